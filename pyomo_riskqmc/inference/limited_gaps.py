"""The gap of a plan under limits, and whether it meets them, with one confidence for both.

For any prices, the least ``risk + price * (limited risk - bound)`` is at most the optimum. So each
replication minimises that, with prices from a separate solve. The average of sampled optima under
the limits themselves would not do: it can err high. A replicate is

    the plan's score with the limits at their prices, less the sample's minimum of the same,
    plus each price times (the bound less the plan's limited risk on a further sample).

The first line has no noise from the limits, since both of its terms have the same. The second
comes from the larger samples that certify the limits, and errs high on average.

A chance constraint is a limit on the mean of its failures. It is not convex: at any price, giving
it up altogether may be cheapest. So its failures in a replication are also capped, at a count that
the best plan exceeds in none of them, but with a small part of the error rate. That count is a
binomial quantile, and so needs independent draws. This step is our own. Unlike the order statistics
of Luedtke and Ahmed ("A sample approximation approach for optimization with probabilistic
constraints"), it holds for a random objective too.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from .. import tolerances
from .._checks import Array
from ..backend import SampledProblem, Status
from ..engine.limits.lagrangian import maximise_dual
from ..errors import listing, sentences
from ..parallel.workers import Workers
from ..risk.measure import risk_of
from ..sampling.points.basic import MonteCarlo
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.streams import Purpose, Stream
from ..solving.job import Job
from ..solving.limits import LimitCheck
from ..solving.stated_limits import with_prices
from .gap_bounds import GapOptions, gap_of
from .gap_result import Gap
from .limit_bounds import LimitBounds, LimitCheckRun
from .replication import Replication

# The shares of the error rate.
_LIMITS_SHARE = 0.5  # The limits have equal parts of this, and the gap has the rest.
_CAPS_SHARE = 0.05  # Taken from the gap's, if there are chance constraints.

_PRICE_GAP = 2e-4  # Relative. An error in the prices costs the bound only its square.
_PRICE_MIP_GAP = 0.05  # The same for a hard MIP.
_PRICE_ROUNDS = 12  # For each limit. Any prices give a valid bound.


def for_limits(job: Job, sampler: Sampler) -> Sampler:
    """The sampler that checks the limits. A chance constraint takes no quasi-random points."""
    is_kept = sampler.iid or sampler.exact or isinstance(sampler, Importance)
    return sampler if is_kept or not job.has_chance else MonteCarlo()


def limit_bounds(
    job: Job, replication: Replication, options: GapOptions, workers: Workers, stream: Stream
) -> LimitBounds:
    """Those with the limits' share of the error rate."""
    error_rate = _LIMITS_SHARE * (1 - options.confidence) / len(job.constraints)
    return LimitCheckRun(
        job, replication, options.replications, error_rate, workers, stream
    ).bounds()


def limited_gap(
    job: Job,
    replication: Replication,
    options: GapOptions,
    workers: Workers,
    seed: int,
    key: tuple[int, ...] = (),
) -> Gap:
    """As `gap_of`, for a job with limits."""
    if replication.sampler.exact:
        return _exact_gap(job, replication, options, workers, seed)
    found = limit_bounds(job, replication, options, workers, Stream(seed, Purpose.LIMITS, key))
    if job.has_chance and not replication.sampler.iid:
        replication = replace(replication, sampler=MonteCarlo())
    error_rate = 1 - options.confidence
    caps = _caps(job, replication.n, _CAPS_SHARE * error_rate / options.replications)
    error_rate *= 1 - _LIMITS_SHARE - _CAPS_SHARE * job.has_chance

    prices = np.zeros(len(caps))
    cost = None
    if np.isfinite(found.risks).all():
        sample = job.source.draw(
            replication.sampler, replication.n, Stream(seed, Purpose.PRICES, key)
        )
        problem = job.sampled(sample, workers)
        prices = workers.first(_prices(job, problem, replication, caps))
        cost = workers.first(_cost_of_limits(problem, replication, sample.weights))
    triples = zip(job.constraints, caps, prices.tolist(), strict=True)
    priced = tuple(replace(one, bound=cap, price=price) for one, cap, price in triples)
    replication = replace(replication, constraints=priced, limit_thresholds=found.thresholds)
    bounds = np.array([one.bound for one in job.constraints])
    shifts = np.where(prices > 0, bounds - found.risks, 0) @ prices
    inner = replace(options, confidence=1 - error_rate)
    gap = gap_of(job, replication, inner, workers, seed, key, shifts, found.failures)

    checks = []
    for at, constraint in enumerate(job.constraints):
        round_off = tolerances.SAME_COST * constraint.unit * (at in found.unmoved)
        most = constraint.bound + round_off
        check = job.limits.check(
            at, job.sign, float(found.values[at]), bool(found.values[at] <= most)
        )
        worst = job.limits.in_own_terms(at, job.sign, float(found.upper[at]))
        checks.append(
            replace(check, confidence_bound=worst, certified=bool(found.upper[at] <= most))
        )
    assumptions = [gap.assumption, *(one.risk.gap_assumption for one in job.constraints)]
    if unmoved := [checks[at].subject for at in found.unmoved]:
        assumptions.append(
            f"No scenario moved {listing(unmoved)}, so nothing is allowed there for outcomes too "
            "rare to be among those drawn."
        )
    return replace(
        _with_checks(gap, with_prices(checks, prices.tolist()), cost),
        confidence=options.confidence,
        assumption=sentences(*assumptions),
        doubt=sentences(gap.doubt, found.doubt),
        message=sentences(gap.message, found.doubt, _uncertified(checks)),
    )


def _exact_gap(
    job: Job, replication: Replication, options: GapOptions, workers: Workers, seed: int
) -> Gap:
    sample = job.source.draw(replication.sampler, replication.n, Stream(seed))
    problem = job.sampled(sample, workers)
    outcomes = problem.evaluate(replication.plan)
    slack = tolerances.LIMIT_SPREAD_SHARE, tolerances.SOLVER_VIOLATION
    checks = [
        replace(check, confidence_bound=check.value, certified=check.met)
        for check in job.limits.checked(outcomes, sample.weights, job.sign, *slack)
    ]
    limited = replace(replication, constraints=tuple(job.constraints))
    gap = gap_of(job, limited, options, workers, seed)
    cost = workers.first(_cost_of_limits(problem, replication, sample.weights))
    broken = [f"The plan breaks the limit {one.rule}." for one in checks if not one.met]
    return replace(_with_checks(gap, tuple(checks), cost), message=sentences(gap.message, *broken))


def _with_checks(gap: Gap, checks: tuple[LimitCheck, ...], cost: float | None) -> Gap:
    if gap.infeasible_share:  # A plan that cannot be carried out keeps no promise.
        checks = tuple(replace(check, certified=False) for check in checks)
    return replace(gap, limits=checks, cost_of_limits=cost)


def _uncertified(checks: list[LimitCheck]) -> str:
    if not (rules := [one.rule for one in checks if not one.certified]):
        return ""
    return (
        f"The plan is not proved to meet {listing(rules, 3)}. A plan that just meets a limit on "
        "its own sample often breaks it in truth. certify (--gap in a command) finds one with a "
        "margin."
    )


def _caps(job: Job, n: int, error_rate: float) -> list[float]:
    """For each chance constraint, the share of n draws in which a plan that meets it may fail."""
    chances = [at for at in range(len(job.constraints)) if job.limits.is_chance(at)]
    return [
        float(stats.binom.isf(error_rate / len(chances), n, one.bound)) / n
        if at in chances
        else math.inf
        for at, one in enumerate(job.constraints)
    ]


def _prices(
    job: Job, problem: SampledProblem, replication: Replication, caps: list[float]
) -> Array:
    """The shadow prices on a separate sample or, if it is not convex, those with the best bound."""
    risk = replication.risk
    options = replace(replication.options(), tolerance=max(replication.tolerance, _PRICE_GAP))
    options = replace(options, mip_gap=_PRICE_MIP_GAP)
    constraints = job.constraints
    bounds = [one.bound for one in constraints]
    if math.inf in caps:  # Some are convex.
        exact = replace(options, tolerance=max(replication.tolerance, tolerances.DEFAULT_GAP))
        solved = problem.solve(risk, exact, replication.plan, constraints)
        prices = np.nan_to_num(solved.prices or np.zeros(len(caps)))
        constraints = [replace(one, price=float(prices[at])) for at, one in enumerate(constraints)]
        if solved.status is Status.OPTIMAL and not job.has_chance:
            relaxed = [replace(one, bound=math.inf) for one in constraints]
            lower = problem.solve(risk, exact, solved.plan, relaxed).lower - float(prices @ bounds)
            if options.gap_closed(lower, solved.upper):
                return prices
    solve = partial(problem.solve, risk)
    rounds = _PRICE_ROUNDS * min(len(caps), 3)
    return maximise_dual(solve, constraints, options, replication.plan, caps, rounds).prices


def _cost_of_limits(
    problem: SampledProblem, replication: Replication, weights: Array
) -> float | None:
    """How much better than the plan one without limits does on this sample."""
    costs = problem.evaluate(replication.plan, replication.scoring_deadline).costs
    options = replace(replication.options(), method="auto", tolerance=tolerances.COST_OF_LIMITS_GAP)
    best = problem.solve(replication.risk, options, replication.plan)
    cost = risk_of(replication.risk, costs, weights) - best.upper
    return max(cost, 0.0) if math.isfinite(cost) and best.status is Status.OPTIMAL else None
