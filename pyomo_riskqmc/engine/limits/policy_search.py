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
from .following import Follower, digests, picked, priced_totals, tie_breaker
from .penalties import has_penalty, penalty_of
from .prices import SMALLEST_RADIUS, Mix, PriceSearch, Response

# Relative, and far below the box of the search. The next is taken if a try teaches nothing.
_JITTERS = np.geomspace(2e-5, 2e-6, 12)

_Answer = TypeVar("_Answer")


def in_policy(form: MatrixForm, constraints: Sequence[RiskConstraint]) -> list[int]:
    """The positions of the constraints that recourse must trade off. Often there are none."""
    holding = [at for at, one in enumerate(form.expressions) if not one.on_recourse.is_zero]
    if not any(one.expression in holding for one in constraints):
        return []
    return [at for at, one in enumerate(constraints) if one.expression in (None, *holding)]


def require_rule(
    form: MatrixForm, risk: RiskMeasure, constraints: Sequence[RiskConstraint]
) -> None:
    """Refuse the measures under which no rule could tell a scenario its recourse."""
    traded = [constraints[at] for at in in_policy(form, constraints)]
    for one in [RiskConstraint(risk, math.inf), *traded] if traded else []:
        if not has_penalty(one.risk):
            raise InputError(
                "With a limit on recourse, each scenario follows a rule that weighs its cost "
                f"against the limit. {one.risk} gives no such rule: the objective and those limits "
                "need the mean, CVaRs or bounded spectra. For what must hold always, write a "
                "constraint."
            )
        has_kinks = penalty_of(one.risk, None, None, np.empty(0)).thresholds
        if form.is_quadratic and one.expression is None and has_kinks:
            raise InputError(
                "With a limit on recourse, a quadratic objective takes only the mean, not "
                f"{one.risk}: the rule for each scenario would need a quadratic constraint."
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
    policy = Policy()
    if traded := in_policy(follower.sample.form, constraints):
        prices = np.nan_to_num([solved.prices[at] if solved.prices else 0.0 for at in traded])
        chosen = [constraints[at] for at in traded]
        policy = _with_rules(follower, risk, chosen, prices, choices, solved, options)
    follower = replace(follower, deadline=options.with_grace().deadline)
    by_choice = follower.by_choice(policy)
    if follower.chances.on_recourse:
        if not traded and has_penalty(risk):
            objective = penalty_of(risk, None, solved.outcomes.costs, weights)
            policy = Policy(
                (objective, Penalty(None, 1.0)), (Rule(1.0, (1.0, tolerances.TIE_BREAKER)),)
            )
        policy = _with_drop_rules(follower, policy, constraints, by_choice, choices)

    outcomes = picked(by_choice, follower.choices(policy, by_choice))
    upper = risk_of(risk, outcomes.costs, weights)
    round_off = tolerances.SOLVER_VIOLATION
    for one in constraints:
        if upper == math.inf or not one.met(
            outcomes.of(one.expression), weights, options.tolerance, round_off
        ):
            raise _no_rule(follower)
    found = SolveResult.between(
        min(solved.lower, upper), upper, solved.plan, solved.method, options
    )
    if found.status is not Status.OPTIMAL:
        loss = upper - solved.upper
        if loss <= options.allowed_gap(upper) / 2:  # Then the solve is the cause, not the policy.
            found = replace(found, status=solved.status)
        elif found.status is Status.STALLED and traded and _is_integer(follower):
            message = (
                "Whole-number recourse cannot be averaged, and the best single rule for it falls "
                f"{short(loss)} short of the sampled optimum."
            )
            if not options.mip_gap:  # The caller wants no less than the optimum.
                raise InputError(f"{message} To accept that rule, give a looser tolerance.")
            found = replace(found, message=message)
    risks = upper, *(one.value(outcomes, weights) for one in constraints)
    return replace(found, policy=policy, prices=solved.prices, risks=risks, outcomes=outcomes)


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
        agree = [(failures[at] > 0.5) == (at in dropped) for at in chances.on_recourse]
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
        penalty_of(one.risk, one.expression, optimal.of(one.expression), weights)
        for one in [RiskConstraint(risk, math.inf), *constraints]
    ]
    # Below its threshold a CVaR is indifferent, and so is a limit whose price is 0.
    tie_breakers = {None: tolerances.TIE_BREAKER} | {
        at: tie_breaker(sample, at) for at in follower.on_recourse
    }
    penalties += [Penalty(expression, 1.0) for expression in tie_breakers]
    bounds = np.array([one.bound for one in constraints])

    def respond(prices: Array) -> tuple[float, Array, tuple[float, ...]]:
        stated = (1.0, *prices.tolist(), *tie_breakers.values())
        found = follower.given_choices(Policy(tuple(penalties), (Rule(1.0, stated),)), choices)
        values = np.array([one.value(found, weights) for one in constraints])
        return risk_of(risk, found.costs, weights), values - bounds, stated

    # The solve may itself have used the solver's tolerance.
    slack = np.array(
        [
            one.slack(optimal.of(one.expression), weights, *tolerances.RULE_SLACK)
            + max(one.value(optimal, weights) - one.bound, 0)
            for one in constraints
        ]
    )
    target = solved.upper + options.allowed_gap(solved.upper) / 4
    least_gain = options.allowed_gap(solved.upper) / 100
    mix = _search(respond, prices, bounds, slack, target, least_gain, not _is_integer(follower))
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
    """The policy with prices for the chance constraints, and with exceptions where those differ."""
    chances = follower.chances
    weights = follower.sample.weights
    on_recourse = list(chances.on_recourse)
    first = len(chances.form.expressions)
    bounds = np.array(
        [
            min([1.0, *(one.bound for one in constraints if one.expression == first + chance)])
            for chance in on_recourse
        ]
    )
    totals = priced_totals(policy, by_choice)
    drops = np.array([[chance in one for chance in on_recourse] for one in chances.choices], float)
    scenarios = np.arange(len(weights))

    def respond(prices: Array) -> tuple[float, Array, tuple[float, ...]]:
        stated = np.zeros(len(chances.rows))
        stated[on_recourse] = prices
        choices = follower.cheapest_choices(totals, stated.tolist())
        excess = weights @ drops[choices] - bounds
        return float(weights @ totals[scenarios, choices]), excess, tuple(stated.tolist())

    least_gain = tolerances.SAME_COST * max(abs(float(weights @ totals[scenarios, optimal])), 1)
    slack = np.full(len(bounds), tolerances.SAME_PROBABILITY)
    mix = _search(respond, np.zeros(len(bounds)), bounds, slack, -math.inf, least_gain, True)
    if mix:
        policy = replace(policy, drop_rules=tuple(map(Rule, mix.shares, mix.answers)))

    # The solver may have dropped a constraint that holds anyway.
    tables = np.array([[one.costs, *one.constrained_values[:first]] for one in by_choice])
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
    target: float,
    least_gain: float,
    can_average: bool,
) -> Mix[_Answer] | None:
    """Try prices until a mix of the responses meets the limits, and costs no more than `target`."""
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
                tolerant = best(slack)
                mix = tolerant if mix is None or (tolerant and tolerant.cost <= target) else mix
            following = search.next_prices(least_gain if mix else 0.0)
            if (mix and mix.cost <= target) or following is None:
                break
            if not np.allclose(following, prices, _JITTERS[0], 0):
                idle_rounds = 0
            if idle_rounds == len(_JITTERS):
                break
            prices = following
    return mix
