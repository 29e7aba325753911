"""Finding a `Policy` that does as well on the sample as the recourse that a solve has found.

With the plan and the thresholds fixed, the limits are means, and only their prices are open. The
best prices lie where some scenario is indifferent. There the solver's last digits would decide, and
might decide otherwise next time. So every price that we try is moved off such ties at random.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ...backend import Outcomes, OutOfTime, RiskConstraint, SolveOptions, SolveResult, Status
from ...errors import InputError, SolveError, short
from ...policy import Penalty, Policy, Rule
from ...risk.measure import RiskMeasure, risk_of
from ..form.matrix_form import MatrixForm
from .following import Follower, chosen_outcomes, digests, priced_totals, tie_breaker
from .penalties import has_penalty, penalty_of
from .prices import SMALLEST_RADIUS, Mix, PriceSearch, Response

# The shares by which prices are moved off ties. They are far below the box of the search. Each try
# that brings no new response goes on to the next, and the search ends after the last.
_JITTERS = np.geomspace(2e-5, 2e-6, 12)

_Answer = TypeVar("_Answer")


def traded_off(form: MatrixForm, constraints: Sequence[RiskConstraint]) -> list[int]:
    """The positions of the constraints that the recourse must weigh against its cost.

    A limit on the cost itself is among them only beside a limit on recourse.
    """
    on_recourse = form.expressions_on_recourse
    limited = [constraint.expression for constraint in constraints]
    if not any(expression in on_recourse for expression in limited):
        return []
    return [at for at, expression in enumerate(limited) if expression in (None, *on_recourse)]


def require_rule(
    form: MatrixForm, risk: RiskMeasure, constraints: Sequence[RiskConstraint]
) -> None:
    """Refuse the measures under which no rule could tell a scenario its recourse."""
    traded = [constraints[at] for at in traded_off(form, constraints)]
    if not traded:
        return
    for term in [RiskConstraint(risk, math.inf), *traded]:
        if not has_penalty(term.risk):
            raise InputError(
                "With a limit on recourse, each scenario follows a rule that weighs its cost "
                f"against the limit. {term.risk} gives no such rule: the objective and those "
                "limits need the mean, CVaRs or bounded spectra. For what must hold always, write "
                "a constraint."
            )
        has_kinks = penalty_of(term.risk, None, None, np.empty(0)).thresholds
        if form.is_quadratic and term.expression is None and has_kinks:
            raise InputError(
                "With a limit on recourse, a quadratic objective takes only the mean, not "
                f"{term.risk}: the rule for each scenario would need a quadratic constraint."
            )


def with_policy(
    follower: Follower,
    risk: RiskMeasure,
    constraints: Sequence[RiskConstraint],
    solved: SolveResult,
    options: SolveOptions,
) -> SolveResult:
    """The solve's result with a policy, and with that policy's own risk."""
    assert solved.outcomes is not None
    weights = follower.sample.weights
    choices = _choices_in(follower, solved.outcomes)

    # 1. Find the prices of the limits on recourse.
    policy = Policy()
    traded = traded_off(follower.sample.form, constraints)
    if traded:
        prices = np.nan_to_num([solved.prices[at] if solved.prices else 0.0 for at in traded])
        limits = [constraints[at] for at in traded]
        policy = _with_rules(follower, risk, limits, prices, choices, solved, options)

    # 2. Find the prices of dropping each chance constraint.
    follower = replace(follower, deadline=options.with_grace().deadline)
    by_choice = follower.by_choice(policy)
    if follower.chances.on_recourse:
        if not traded and has_penalty(risk):
            objective = penalty_of(risk, None, solved.outcomes.costs, weights)
            rule = Rule(1.0, (1.0, tolerances.TIE_BREAKER))
            policy = Policy((objective, Penalty(None, 1.0)), (rule,))
        policy = _with_drop_rules(follower, policy, constraints, by_choice, choices)

    # 3. Score the policy. It must meet the limits.
    outcomes = chosen_outcomes(by_choice, follower.choices(policy, by_choice))
    upper = risk_of(risk, outcomes.costs, weights)
    for constraint in constraints:
        values = outcomes.of(constraint.expression)
        round_off = tolerances.SOLVER_VIOLATION
        if upper == math.inf or not constraint.met(values, weights, options.tolerance, round_off):
            raise _no_rule(follower)
    lower = min(solved.lower, upper)
    result = SolveResult.between(lower, upper, solved.plan, solved.method, options)
    if result.status is not Status.OPTIMAL:
        loss = upper - solved.upper
        if loss <= options.allowed_gap(upper) / 2:  # Then the solve is the cause, not the policy.
            result = replace(result, status=solved.status)
        elif result.status is Status.STALLED and traded and _is_integer(follower):
            message = (
                "Whole-number recourse cannot be averaged, and the best single rule for it falls "
                f"{short(loss)} short of the sampled optimum."
            )
            if not options.mip_gap:  # The caller wants no less than the optimum.
                raise InputError(f"{message} To accept that rule, give a looser tolerance.")
            result = replace(result, message=message)
    risks = outcomes.risks(risk, constraints, weights)
    return replace(result, policy=policy, prices=solved.prices, risks=risks, outcomes=outcomes)


def _is_integer(follower: Follower) -> bool:
    return bool(follower.sample.form.recourse.integer.any())


def _no_rule(follower: Follower) -> Exception:
    if _is_integer(follower):
        return InputError(
            "No rule for the recourse meets the limits: whole-number recourse cannot be averaged, "
            "and all prices break a limit. Make the recourse continuous, or loosen the limits."
        )
    return SolveError(
        "Round-off keeps every rule for the recourse from meeting the limits. Choose units that "
        "bring the model's numbers closer in size, or loosen the limits a little."
    )


def _choices_in(follower: Follower, outcomes: Outcomes) -> Indices:
    """Each scenario's choice in the solve."""
    chances = follower.chances
    failures = outcomes.constrained_values[len(chances.form.expressions) :]
    choices = np.zeros(len(outcomes.costs), int)
    for choice, dropped in enumerate(chances.choices):
        agree = [(failures[chance] > 0.5) == (chance in dropped) for chance in chances.on_recourse]
        choices[np.all(agree, axis=0)] = choice
    return choices


def _with_rules(
    follower: Follower,
    risk: RiskMeasure,
    constraints: Sequence[RiskConstraint],
    prices: Array,
    choices: Indices,
    solved: SolveResult,
    options: SolveOptions,
) -> Policy:
    """A policy with rules for these constraints, if the scenarios make these choices."""
    sample = follower.sample
    weights = sample.weights
    optimal = solved.outcomes
    assert optimal is not None
    penalties = [
        penalty_of(term.risk, term.expression, optimal.of(term.expression), weights)
        for term in [RiskConstraint(risk, math.inf), *constraints]
    ]
    # Below its threshold a CVaR is indifferent, and so is a limit whose price is 0.
    tie_breakers: dict[int | None, float] = {None: tolerances.TIE_BREAKER}
    for expression in sample.form.expressions_on_recourse:
        tie_breakers[expression] = tie_breaker(sample, expression)
    penalties += [Penalty(expression, 1.0) for expression in tie_breakers]
    bounds = np.array([constraint.bound for constraint in constraints])

    def respond(prices: Array) -> tuple[float, Array, tuple[float, ...]]:
        rule = Rule(1.0, (1.0, *prices.tolist(), *tie_breakers.values()))
        outcomes = follower.given_choices(Policy(tuple(penalties), (rule,)), choices)
        cost, *values = outcomes.risks(risk, constraints, weights)
        return cost, np.array(values) - bounds, rule.prices

    # The solve may itself have used the solver's tolerance.
    slack = np.array(
        [
            constraint.slack(optimal.of(constraint.expression), weights, *tolerances.RULE_SLACK)
            + max(constraint.value(optimal, weights) - constraint.bound, 0)
            for constraint in constraints
        ]
    )
    # The solve has left half of the allowed gap open, and the policy may lose a quarter.
    target = solved.upper + options.allowed_gap(solved.upper) / 4
    least_gain = options.allowed_gap(solved.upper) / 100
    can_average = not _is_integer(follower)
    mix = _search(respond, prices, bounds, slack, least_gain, target, can_average)
    if mix is None:
        raise OutOfTime if options.expired() else _no_rule(follower)
    return Policy(tuple(penalties), tuple(map(Rule, mix.shares, mix.answers)))


def _with_drop_rules(
    follower: Follower,
    policy: Policy,
    constraints: Sequence[RiskConstraint],
    by_choice: Sequence[Outcomes],
    optimal: Indices,
) -> Policy:
    """The policy with prices for dropping the chance constraints.

    A scenario that those prices do not lead to its `optimal` choice becomes an exception.
    """
    chances = follower.chances
    weights = follower.sample.weights
    on_recourse = list(chances.on_recourse)
    allowed = np.ones(len(chances.rows))
    for constraint in constraints:
        chance = chances.index_of(constraint)
        if chance is not None:
            allowed[chance] = min(allowed[chance], constraint.bound)
    bounds = allowed[on_recourse]
    totals = priced_totals(policy, by_choice)
    # 1 where a choice (a row) drops a chance constraint (a column).
    drops = np.array([np.isin(on_recourse, dropped) for dropped in chances.choices], float)
    scenarios = np.arange(len(weights))

    def respond(prices: Array) -> tuple[float, Array, tuple[float, ...]]:
        all_prices = np.zeros(len(chances.rows))
        all_prices[on_recourse] = prices
        choices = follower.cheapest_choices(totals, all_prices.tolist())
        excess = weights @ drops[choices] - bounds
        return float(weights @ totals[scenarios, choices]), excess, tuple(all_prices.tolist())

    least_gain = tolerances.SAME_COST * max(abs(float(weights @ totals[scenarios, optimal])), 1)
    slack = np.full(len(bounds), tolerances.SAME_PROBABILITY)
    mix = _search(respond, np.zeros(len(bounds)), bounds, slack, least_gain)
    if mix:
        policy = replace(policy, drop_rules=tuple(map(Rule, mix.shares, mix.answers)))

    # The solver may have dropped a constraint that holds anyway. So take the choice that drops the
    # least among those with the same costs and expressions.
    count = len(chances.form.expressions)
    tables = np.array([[given.costs, *given.constrained_values[:count]] for given in by_choice])
    solved = tables[optimal, :, scenarios].T
    for choice in reversed(range(len(drops))):
        is_same = np.isclose(tables[choice], solved, tolerances.SAME_COST, tolerances.SAME_COST)
        drops_less = (drops[choice] <= drops[optimal]).all(axis=1)
        optimal = np.where(is_same.all(axis=0) & drops_less, choice, optimal)
    differing = np.flatnonzero(follower.choices(policy, by_choice) != optimal)
    names = digests(follower.sample.values[differing])
    dropped = [chances.choices[choice] for choice in optimal[differing]]
    return replace(policy, exceptions=dict(zip(names, dropped, strict=True)))


def _search(
    respond: Callable[[Array], tuple[float, Array, _Answer]],
    prices: Array,
    bounds: Array,
    slack: Array,
    least_gain: float,
    target: float = -math.inf,
    can_average: bool = True,
) -> Mix[_Answer] | None:
    """Try prices until a mix of the responses meets the limits, and costs no more than `target`.

    It also stops once no prices promise `least_gain`. `respond` gives the cost, the excess over
    each bound, and the answer, at some prices. A mix uses the `slack` only if it has to.
    """
    search: PriceSearch[_Answer] = PriceSearch(bounds, SMALLEST_RADIUS)
    best = search.best_mix if can_average else search.best_single
    rng = np.random.default_rng(0)
    idle_rounds = 0
    mix = None
    with suppress(OutOfTime):
        for _ in range(search.most_rounds):
            # After an idle try, the same prices are moved the other way, and then any way.
            signs = (-1) ** idle_rounds if idle_rounds < 2 else rng.choice([-1, 1], len(prices))
            moves = signs * rng.uniform(0.2, 1, len(prices))
            tried = prices * (1 + _JITTERS[idle_rounds] * moves)
            cost, excess, answer = respond(tried)
            if cost == -math.inf:
                raise InputError(
                    "Only a limit keeps the recourse from growing without end, so no prices can "
                    "tell a scenario how much to take. Give the recourse variables bounds."
                )
            if not np.isfinite([cost, *excess]).all():
                break
            is_new = search.add(Response(tried, cost, excess, cost + tried @ excess, answer))
            idle_rounds = 0 if is_new else idle_rounds + 1
            mix = best()
            if mix is None or mix.cost > target:
                with_slack = best(slack)
                if mix is None or (with_slack and with_slack.cost <= target):
                    mix = with_slack
            next_prices = search.next_prices(least_gain if mix else 0.0)
            if (mix and mix.cost <= target) or next_prices is None:
                break
            if not np.allclose(next_prices, prices, _JITTERS[0], 0):
                idle_rounds = 0
            if idle_rounds == len(_JITTERS):
                break
            prices = next_prices
    return mix
