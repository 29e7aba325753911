"""Scoring a plan whose recourse follows a `Policy`, and finding the decisions that it makes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ...backend import Outcomes
from ...policy import Penalty, Policy, Rule
from ..form.sample import Sample
from ..subproblems.decisions import decisions_in_batches
from ..subproblems.layout import Layout
from .chances import Chances
from .penalties import penalised

_FORBIDDING = 1e3  # Times the costs. At such a price, a constraint is dropped only if it must be.
# The price of an expression that is only reported, as a share of its `tie_breaker`. It is lower, so
# that the expression does not move the policy.
_UNPRICED = 0.1

# From a sample, a plan and a deadline, to what a `RecourseOracle` gives for its cheapest recourse.
Cheapest = Callable[[Sample, Array, float], tuple[Array, str]]


def digests(values: Array) -> list[str]:
    """A short name for each scenario, which follows from its values alone."""
    return [blake2b(row.tobytes(), digest_size=6).hexdigest() for row in values + 0.0]


def tie_breaker(sample: Sample, expression: int) -> float:
    """A price on an expression that matters only between equally cheap recourse."""
    costs = sample.cost_sizes()
    on_recourse = sample.form.expressions[expression].on_recourse
    largest = np.abs(on_recourse.realised(sample.entry_sizes[None])).max(initial=0)
    smallest = costs[costs > 0].min() if costs.any() else 1.0
    return float(tolerances.TIE_BREAKER * smallest / (largest or 1.0))


@dataclass(frozen=True)
class Follower:
    """One plan on one sample, whose form lacks the rows of the chance constraints.

    A *choice* is a position in ``chances.choices``: which of them a scenario drops.
    """

    sample: Sample
    chances: Chances
    cheapest: Cheapest
    plan: Array
    deadline: float = math.inf

    def outcomes(self, policy: Policy) -> Outcomes:
        by_choice = self.by_choice(policy)
        return chosen_outcomes(by_choice, self.choices(policy, by_choice))

    def by_choice(self, policy: Policy) -> list[Outcomes]:
        """For each choice, the outcomes if all scenarios made it."""
        return [self._dropping(self.sample, dropped, policy) for dropped in self.chances.choices]

    def given_choices(self, policy: Policy, choices: Indices) -> Outcomes:
        """The outcomes if scenario s makes ``choices[s]``."""
        groups = list(self._groups(choices))
        parts = [self._dropping(sample, dropped, policy) for _, sample, dropped in groups]
        scenarios = np.concatenate([rows for rows, _, _ in groups])
        return Outcomes.joined(parts).rows(np.argsort(scenarios))

    def decisions(self, policy: Policy) -> Array:
        """The recourse of each scenario, as a row. It is NaN where there is none."""
        choices = np.zeros(len(self.sample), int)
        if self.chances.on_recourse:
            choices = self.choices(policy, self.by_choice(policy))
        table = np.zeros((len(self.sample), len(self.sample.form.recourse)))
        for rows, sample, dropped in self._groups(choices):
            for rule in policy.rules:
                for part, points in self._points(self._kept(sample, dropped), policy, rule):
                    table[rows[part]] += rule.share * points
        return table

    def choices(self, policy: Policy, by_choice: Sequence[Outcomes]) -> Indices:
        """Each scenario's choice under the policy."""
        if len(by_choice) == 1:
            return np.zeros(len(self.sample), int)
        totals = priced_totals(policy, by_choice)
        rules = policy.drop_rules or [Rule(1.0, ())]
        by_rule = np.array([self.cheapest_choices(totals, rule.prices) for rule in rules])
        if len(rules) == 1 and not policy.exceptions:
            return by_rule[0]
        # A scenario's digest is its random number, so it draws the same rule in any sample.
        names = digests(self.sample.values)
        draws = np.array([int(name, 16) / 16 ** len(name) for name in names])
        drawn = np.searchsorted(np.cumsum([rule.share for rule in rules])[:-1], draws)
        choices = by_rule[drawn, np.arange(len(names))]
        for scenario, name in enumerate(names):
            if policy.exceptions.get(name) in self.chances.choices:
                choice = self.chances.choices.index(policy.exceptions[name])
                if totals[scenario, choice] < math.inf:
                    choices[scenario] = choice
        return choices

    def cheapest_choices(self, totals: Array, prices: Sequence[float]) -> Indices:
        """Each scenario's cheapest choice, given the `priced_totals` and the prices of dropping.

        A chance constraint without a price is kept wherever it can be. A tie keeps the most.
        """
        choices = self.chances.choices
        priced = len(prices)
        charges = np.array([sum(prices[at] for at in choice if at < priced) for choice in choices])
        unpriced_drops = np.array([sum(at >= priced for at in choice) for choice in choices])
        drops = np.array([len(choice) for choice in choices])
        size = np.abs(np.where(np.isfinite(totals), totals, 0)).max(axis=1, keepdims=True) + 1
        deterrents = size * (_FORBIDDING * unpriced_drops + tolerances.SAME_COST * drops)
        cheapest = (totals + charges + deterrents).argmin(axis=1)
        # Where nothing is feasible, the fault is best shown with all chance constraints dropped.
        return np.where(np.isposinf(totals[:, -1]), len(choices) - 1, cheapest)

    def _groups(self, choices: Indices) -> Iterator[tuple[Indices, Sample, tuple[int, ...]]]:
        """For each choice that is made: its scenarios, their sample, and what they drop."""
        for choice in np.unique(choices).tolist():
            rows = np.flatnonzero(choices == choice)
            sample = self.sample if len(rows) == len(self.sample) else self.sample.rows(rows)
            yield rows, sample, self.chances.choices[choice]

    def _kept(self, sample: Sample, dropped: tuple[int, ...]) -> Sample:
        """The sample with the rows of the chance constraints that are not dropped."""
        if dropped == self.chances.on_recourse:
            return sample
        return replace(sample, form=self.chances.dropping(dropped))

    def _dropping(self, sample: Sample, dropped: tuple[int, ...], policy: Policy) -> Outcomes:
        """The outcomes of scenarios that all drop the same chance constraints."""
        sample = self._kept(sample, dropped)
        form = sample.form
        if form.expressions_on_recourse:
            parts = [self._under_rule(sample, policy, rule) for rule in policy.rules]
            outcomes = Outcomes.mixed(parts, [rule.share for rule in policy.rules])
            if form.is_quadratic and len(parts) > 1:
                costs = self._cost_of_average(sample, policy, outcomes.costs)
                outcomes = replace(outcomes, costs=costs)
        else:
            costs, fault = self.cheapest(sample, self.plan, self.deadline)
            values = [function.values(sample.table, self.plan) for function in form.expressions]
            outcomes = Outcomes(costs + sample.certain_cost(self.plan), fault, tuple(values))
        failures = [
            np.isposinf(outcomes.costs) | (chance in dropped)
            if chance in self.chances.on_recourse
            else self.chances.fails(chance, sample.table, self.plan)
            for chance in range(len(self.chances.rows))
        ]
        values = [*outcomes.constrained_values, *(failed.astype(float) for failed in failures)]
        return replace(outcomes, constrained_values=tuple(values))

    def _under_rule(self, sample: Sample, policy: Policy, rule: Rule) -> Outcomes:
        parts = []
        for rows, points in self._points(sample, policy, rule):
            table = sample.table[rows]
            values = [
                function.values(table, self.plan, None if function.on_recourse.is_zero else points)
                for function in sample.form.expressions
            ]
            parts.append([self._costs(sample, rows, points), *values])
        costs, *values = np.concatenate(parts, axis=1)
        fault = ""
        unsolved = np.flatnonzero(np.isnan(costs))
        if len(unsolved):  # The oracle tells the infeasible from the unbounded.
            cheapest, fault = self.cheapest(sample.rows(unsolved), self.plan, self.deadline)
            costs[unsolved] = np.where(cheapest == math.inf, math.inf, -math.inf)
        values = [np.where(np.isnan(row), math.inf, row) for row in values]
        return Outcomes(costs, fault, tuple(values))

    def _costs(self, sample: Sample, rows: slice, points: Array) -> Array:
        """The total cost of these scenarios, whose recourse is the rows of `points`."""
        form = sample.form
        table = sample.table[rows]
        costs = form.function(None).values(table, self.plan, points)
        costs += sum(squares.costs(table, self.plan) for squares in form.plan_squares)
        if form.recourse.curvature:
            costs += form.recourse.curvature.products(table, points**2)
        return costs

    def _cost_of_average(self, sample: Sample, policy: Policy, costs: Array) -> Array:
        """The cost of the rules' average recourse. With squares it is below the average `costs`."""
        exact = np.empty(len(sample))
        by_rule = [self._points(sample, policy, rule) for rule in policy.rules]
        for batches in zip(*by_rule, strict=True):
            pairs = zip(policy.rules, batches, strict=True)
            average = np.sum([rule.share * points for rule, (_, points) in pairs], axis=0)
            rows, _ = batches[0]
            exact[rows] = self._costs(sample, rows, average)
        return np.where(np.isfinite(costs), exact, costs)

    def _points(self, sample: Sample, policy: Policy, rule: Rule) -> Iterator[tuple[slice, Array]]:
        """The recourse that minimises the rule's penalties, for one batch after another."""
        on_recourse = sample.form.expressions_on_recourse
        if not on_recourse:
            yield from decisions_in_batches(sample, Layout(sample.form), self.plan, self.deadline)
            return
        pairs = zip(policy.penalties, rule.prices, strict=True)
        penalties = [penalty.times(price) for penalty, price in pairs if price]
        # Squares keep their own factors, so all penalties are divided by the cost's weight.
        on_cost = [penalty for penalty in penalties if penalty.expression is None]
        weight = sum(penalty.slope + sum(penalty.jumps) for penalty in on_cost) or 1.0
        for expression in set(on_recourse) - {penalty.expression for penalty in policy.penalties}:
            price = _UNPRICED * weight * tie_breaker(sample, expression)
            penalties.append(Penalty(expression, price))
        form = penalised(sample.form, [penalty.times(1 / weight) for penalty in penalties])
        priced = Sample.of(form, sample.values, sample.weights)
        for rows, points in decisions_in_batches(priced, Layout(form), self.plan, self.deadline):
            yield rows, points[:, : len(sample.form.recourse)]


def priced_totals(policy: Policy, by_choice: Sequence[Outcomes]) -> Array:
    """What each choice (a column) costs each scenario (a row), with the limits at their prices."""
    prices = np.sum([rule.share * np.array(rule.prices) for rule in policy.rules], axis=0)
    columns = []
    for outcomes in by_choice:
        solved = np.isfinite(outcomes.costs)
        total = sum(
            price * penalty(np.where(solved, outcomes.of(penalty.expression), 0))
            for penalty, price in zip(policy.penalties, prices, strict=True)
        )
        columns.append(np.where(solved, total, outcomes.costs))
    return np.column_stack(columns)


def chosen_outcomes(by_choice: Sequence[Outcomes], choices: Indices) -> Outcomes:
    """The outcomes if scenario s makes ``choices[s]``, picked from `Follower.by_choice`."""
    if len(by_choice) == 1:
        return by_choice[0]
    count = len(choices)
    outcomes = Outcomes.joined(by_choice).rows(choices * count + np.arange(count))
    return replace(outcomes, fault=by_choice[-1].fault)
