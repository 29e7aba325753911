"""The gap of a plan under limits, and whether it meets them, with one confidence for both.

The lower bound is a Lagrangian one: for any prices, the least ``risk + price * (limited risk -
bound)`` is at most the optimum. Each replication minimises that, with prices from a separate solve.
The average of sampled optima under the limits themselves would not do: it can err high. A
replicate is the sum of two parts:

1. The plan's score with the limits at their prices, less the sample's minimum of the same. Both
   terms have the same noise from the limits, so that cancels.
2. Each price times (the bound less the plan's limited risk). That risk comes from one of the larger
   samples that certify the limits, so this part errs high on average.

A chance constraint is a limit on the mean of its failures. It is not convex: at any price, giving
it up altogether may be cheapest. So its failures in a replication are also *capped*. The best plan
exceeds the cap in some replication only with a small chance, which is taken from the error rate.
The cap is a binomial quantile, and so needs independent draws. This step is our own. Unlike the
order statistics of Luedtke and Ahmed ("A sample approximation approach for optimization with
probabilistic constraints"), it holds for a random objective too.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from .. import tolerances
from .._checks import Array
from ..backend import OutOfTime, SampledProblem, Status
from ..engine.limits.lagrangian import maximise_dual
from ..errors import listing, sentences
from ..parallel.workers import Workers
from ..risk.measure import risk_of
from ..sampling.parsing import UNNAMED
from ..sampling.points.basic import MonteCarlo
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.streams import Purpose, Stream
from ..solving.job import Job
from ..solving.limits import LimitCheck
from ..solving.stated_limits import with_prices
from .confidence_bounds import mean_and_error
from .gap_bounds import GapOptions, gap_of
from .gap_result import Gap
from .limit_bounds import LimitBounds, LimitSamples, scoring_size
from .replication import Replication

# The shares of the error rate.
_LIMITS_SHARE = 0.5  # The limits have equal parts of this, and the gap has the rest.
_CAPS_SHARE = 0.05  # Taken from the gap's, if there are chance constraints.

_PRICE_GAP = 2e-4  # Relative. An error in the prices costs the bound only its square.
_PRICE_MIP_GAP = 0.05  # What a hard MIP may leave open in the search for prices.
_PRICE_ROUNDS = 12  # For each of up to three limits. Any prices give a valid bound.


def sampler_for_limits(job: Job, sampler: Sampler) -> Sampler:
    """The sampler that checks the limits. A chance constraint takes no quasi-random points."""
    is_kept = sampler.iid or sampler.exact or isinstance(sampler, Importance)
    return sampler if is_kept or not job.has_chance else MonteCarlo()


def bound_limits(
    job: Job, replication: Replication, options: GapOptions, workers: Workers, stream: Stream
) -> LimitBounds:
    """Bounds on the plan's limits, which together take their share of the error rate."""
    error_rate = _LIMITS_SHARE * (1 - options.confidence) / len(job.constraints)
    samples = LimitSamples(job, replication, options.replications, error_rate, workers, stream)
    return samples.bounds()


def limited_gap(
    job: Job,
    replication: Replication,
    options: GapOptions,
    workers: Workers,
    seed: int,
    key: tuple[int, ...] = (),
) -> Gap:
    """`gap_of` for a job with limits. The result also says whether each limit is certified."""
    if replication.sampler.exact:
        return _exact_gap(job, replication, options, workers, seed)
    limits = bound_limits(job, replication, options, workers, Stream(seed, Purpose.LIMITS, key))
    if job.has_chance and not replication.sampler.iid:
        replication = replace(replication, sampler=MonteCarlo())
    error_rate = 1 - options.confidence
    caps = _caps(job, replication.n, _CAPS_SHARE * error_rate / options.replications)
    error_rate *= 1 - _LIMITS_SHARE - _CAPS_SHARE * job.has_chance

    prices = np.zeros(len(caps))
    if np.isfinite(limits.risks).all():
        sample = job.source.draw(
            replication.sampler, replication.n, Stream(seed, Purpose.PRICES, key)
        )
        problem = job.sampled(sample, workers)
        prices = workers.first(_prices(job, problem, replication, caps))
    triples = zip(job.constraints, caps, prices.tolist(), strict=True)
    priced = tuple(
        replace(constraint, bound=cap, price=price) for constraint, cap, price in triples
    )
    lagrangian = replace(replication, constraints=priced, limit_thresholds=limits.thresholds)
    bounds = np.array([constraint.bound for constraint in job.constraints])
    shifts = np.where(prices > 0, bounds - limits.risks, 0) @ prices
    gap_options = replace(options, confidence=1 - error_rate)
    gap = gap_of(job, lagrangian, gap_options, workers, seed, key, shifts, limits.failures)

    cost = None
    if math.isfinite(gap.value):  # The limits' samples are larger, and so show the value better.
        value, error = mean_and_error(limits.objectives)
        gap = replace(gap, value=job.objective(value), value_error=error)
        # Each round of `certify` pays for this, since a time limit can make any round the last.
        cost = _cost_of_limits(job, replication, workers, Stream(seed, Purpose.PRICES, key))

    checks = [_certified(job, limits, at) for at in range(len(job.constraints))]
    assumptions = [
        gap.assumption,
        *(constraint.risk.gap_assumption for constraint in job.constraints),
    ]
    if unmoved := [checks[at].subject for at in limits.unmoved]:
        assumptions.append(
            f"No scenario moved {listing(unmoved)}, so nothing is allowed there for outcomes too "
            "rare to be among those drawn."
        )
    return replace(
        _with_checks(gap, with_prices(checks, prices.tolist()), cost),
        confidence=options.confidence,
        assumption=sentences(*assumptions),
        doubt=sentences(gap.doubt, limits.doubt),
        message=sentences(gap.message, limits.doubt, _uncertified(checks)),
    )


def _certified(job: Job, limits: LimitBounds, at: int) -> LimitCheck:
    """How the limit at this position stands to its estimate and to its confidence bound."""
    constraint = job.constraints[at]
    most = constraint.bound
    if at in limits.unmoved:  # The value is then certain, and may be on the bound itself.
        most += tolerances.SAME_COST * constraint.unit
    value = float(limits.values[at])
    upper = float(limits.upper[at])
    return replace(
        job.limits.check(at, job.sign, value, met=bool(value <= most)),
        confidence_bound=job.limits.in_own_terms(at, job.sign, upper),
        certified=bool(upper <= most),
    )


def _exact_gap(
    job: Job, replication: Replication, options: GapOptions, workers: Workers, seed: int
) -> Gap:
    """The gap and the limits on all outcomes of the law, which needs no statistics."""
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
    cost = _cost_of_limits(job, replication, workers, Stream(seed))
    broken = [f"The plan breaks the limit {check.rule}." for check in checks if not check.met]
    return replace(_with_checks(gap, tuple(checks), cost), message=sentences(gap.message, *broken))


def _with_checks(gap: Gap, checks: tuple[LimitCheck, ...], cost: float | None) -> Gap:
    if gap.infeasible_share:  # A plan that cannot be carried out keeps no promise.
        checks = tuple(replace(check, certified=False) for check in checks)
    return replace(gap, limits=checks, cost_of_limits=cost)


def _uncertified(checks: list[LimitCheck]) -> str:
    if not (rules := [check.rule for check in checks if not check.certified]):
        return ""
    return (
        f"The plan is not proved to meet {listing(rules, 3)}. A plan that just meets a limit on "
        "its own sample often breaks it in truth. certify (--gap in a command) finds one with a "
        "margin."
    )


def _caps(job: Job, n: int, error_rate: float) -> list[float]:
    """For each chance constraint, the share of n draws in which a plan that meets it may fail.

    A `Limit` has no cap, and gets inf.
    """
    chances = [at for at in range(len(job.constraints)) if job.limits.is_chance[at]]
    return [
        float(stats.binom.isf(error_rate / len(chances), n, constraint.bound)) / n
        if at in chances
        else math.inf
        for at, constraint in enumerate(job.constraints)
    ]


def _prices(
    job: Job, problem: SampledProblem, replication: Replication, caps: list[float]
) -> Array:
    """Prices for the limits, from a separate sample.

    They are its shadow prices if those leave no duality gap, and else the best that a search on the
    Lagrangian dual finds.
    """
    risk = replication.risk
    options = replace(replication.options(), tolerance=max(replication.tolerance, _PRICE_GAP))
    options = replace(options, mip_gap=_PRICE_MIP_GAP)
    constraints = job.constraints
    bounds = [one.bound for one in constraints]
    if math.inf in caps:  # Some limit is no chance constraint, and so has a shadow price.
        precise = replace(options, tolerance=max(replication.tolerance, tolerances.DEFAULT_GAP))
        solved = problem.solve(risk, precise, replication.plan, constraints)
        prices = np.nan_to_num(solved.prices or np.zeros(len(caps)))
        constraints = [replace(one, price=float(prices[at])) for at, one in enumerate(constraints)]
        if solved.status is Status.OPTIMAL and not job.has_chance:
            relaxed = [replace(one, bound=math.inf) for one in constraints]
            lower = problem.solve(risk, precise, solved.plan, relaxed).lower - float(
                prices @ bounds
            )
            if options.gap_closed(lower, solved.upper):
                return prices
    solve = partial(problem.solve, risk)
    rounds = _PRICE_ROUNDS * min(len(caps), 3)
    return maximise_dual(solve, constraints, options, replication.plan, caps, rounds).prices


def _cost_of_limits(
    job: Job, replication: Replication, workers: Workers, stream: Stream
) -> float | None:
    """How much better the best plan without limits is than this plan, on one large sample.

    It enters no bound, so quasi-random points may serve even under a chance constraint.
    """
    sampler, size = replication.sampler, replication.n
    if not sampler.exact:
        size = scoring_size(replication)
    if sampler.iid:
        sampler = job.suited(UNNAMED, size, replication.risk)
    sample = job.source.draw(sampler, size, stream)
    problem = job.sampled(sample, workers)
    options = replace(replication.options(), method="auto", tolerance=tolerances.COST_OF_LIMITS_GAP)
    cost = math.inf
    with suppress(OutOfTime):
        costs = problem.evaluate(replication.plan, replication.scoring_deadline).costs
        best = problem.solve(replication.risk, options, replication.plan)
        if best.status is Status.OPTIMAL:
            cost = risk_of(replication.risk, costs, sample.weights) - best.upper
    return workers.first(max(cost, 0.0) if math.isfinite(cost) else None)
