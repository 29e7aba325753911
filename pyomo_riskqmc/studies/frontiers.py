"""`frontier`: the efficient frontier of the mean against a tail measure, scored out of sample."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from .._defaults import DEFAULT_SIZE
from .._progress import Listener
from ..backend import Backend, Outcomes, SolveOptions, SolveResult, SolverOptions, Status
from ..errors import InputError, listing, short, warn
from ..inference.confidence_bounds import checked_replications
from ..modeling.program import Program
from ..parallel.tasks import Draw, infeasible_message, outcomes_of_plans, require_plan
from ..risk.measure import RiskMeasure, risk_of
from ..risk.parsing import as_risk
from ..risk.polyhedral import Mean
from ..sampling.points.basic import Sobol
from ..sampling.sampler import Sampler
from ..sampling.source import Source
from ..sampling.streams import Purpose, Stream
from ..solving.call_identity import workers_for
from ..solving.candidate import scoring_sampler
from ..solving.doubts import doubt_about_plan, doubt_about_score
from ..solving.job import Job
from ..solving.result import Plotted, Result
from ..solving.samples import balanced_size, warn_of_thin_tail
from ..solving.solution import Solution, solution_of
from ..solving.solver_options import checked_tolerance
from .out_of_sample import ScoringSample, Statistic, sampler_or_best

_NEGLIGIBLE = 1e-3  # Noise below this share of the plan's own size is not worth a warning.
_MOST_WEIGHTS = 101  # Steps of 0.01.


@dataclass(frozen=True)
class FrontierPoint(Result):
    """The plan for one weight on the tail. Figures are out of sample, in the model's own sense.

    Attributes:
        solution: What `solve` gives for this measure, with the same size, sampler and seed.
        mean, tail: That plan's mean, and its value under the tail measure.
        mean_lost, tail_gained: What it gives up and what it wins, against the first point's plan.
        plans: The plan of each replication, the solution's first.
        plan_change: How far this weight moves the plan from the first point's, net of the noise.
        plan_spread: How far another seed moves it: the root of the variables' summed variances.
            Both are Euclidean distances, so variables in large units count most.
        means, tails: The mean and the tail value of each replication's plan, on the same scenarios.
    """

    weight: float
    solution: Solution = field(repr=False)
    mean: Statistic
    tail: Statistic
    mean_lost: Statistic
    tail_gained: Statistic
    plans: tuple[dict[str, float], ...] = field(repr=False)
    plan_change: float
    plan_spread: float
    means: tuple[float, ...] = field(repr=False)
    tails: tuple[float, ...] = field(repr=False)

    @property
    def plan(self) -> dict[str, float]:
        """The solution's plan."""
        return self.solution.plan


@dataclass(frozen=True)
class Frontier(Plotted):
    """Plans under ``(1 - weight) * mean + weight * tail``. `plot` draws their trade-off.

    Attributes:
        points: One for each weight, the lowest first.
        n, sampler, replications: The samples that each weight was solved on.
        test_n, test_sampler: The scenarios that scored all plans. The sampler is None if they were
            given.
        confidence: The confidence level of each interval by itself. None if there are none.
        basis: What the intervals rest on, or why there are none.
        message: Why the plans or their figures are in doubt, if they are.
    """

    points: tuple[FrontierPoint, ...]
    tail: RiskMeasure
    n: int
    sampler: Sampler
    replications: int
    test_n: int
    test_sampler: Sampler | None
    confidence: float | None
    basis: str
    seed: int
    sense: str
    message: str

    def solution(self, weight: float) -> Solution:
        """The solution at one of the weights, for `gap`, `evaluate` or `save`."""
        wanted = _checks.number("weight", weight)
        for point in self.points:
            if math.isclose(point.weight, wanted, abs_tol=tolerances.FRONTIER_ROUND_OFF):
                return point.solution
        known = listing([f"{point.weight:g}" for point in self.points], most=12)
        raise InputError(f"The frontier has the weights {known}, but not {weight:g}.")


def frontier(
    program: Program,
    tail: RiskMeasure | str,
    *,
    weights: Iterable[float] = (0, 0.25, 0.5, 0.75, 1),
    n: int = DEFAULT_SIZE,
    sampler: Sampler | str | None = None,
    seed: int | None = None,
    replications: int = 4,
    test_n: int | None = None,
    test_scenarios: Any = None,
    confidence: float | None = 0.95,
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    tolerance: float = 1e-6,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Frontier:
    """Solve under ever more weight on the `tail` measure, and score the plans on new scenarios.

    Each weight is solved on several independent samples. If those plans differ by more than the
    weights make them differ, a warning says so.

    Args:
        weights: Between 0 for the mean alone, and 1 for the tail alone.
        sampler: By default all outcomes if there are at most n, and else Sobol points.
        replications: How many samples to solve. A sampler that is not random has one.
        test_n: How many scenarios score the plans: by default 4 n, or all if all are solved.
        test_scenarios: `Scenarios` or an `Empirical`, such as a holdout, in place of those.
        confidence: As in `evaluate`.
    """
    tail = as_risk(tail)
    weights = _checked_weights(weights)
    job = Job.of(program, solver, options=solver_options)
    replications = checked_replications(replications)
    chosen = job.suited(sampler_or_best(sampler, job.source.law, n), None, _blend(tail, 0.5))
    n = job.source.check(chosen, n)
    count = replications if chosen.random else 1
    risks = [_blend(tail, weight) for weight in weights]
    options = SolveOptions(tolerance=checked_tolerance(tolerance), sign=job.sign)
    solves = partial(_solve_in_turn, job.backend, job.source, risks, options)
    scorer = job.reader.suited(scoring_sampler(chosen))
    if test_n is not None and sampler is None and scorer.exact:
        scorer = Sobol()
    elif test_n is None and test_scenarios is None:
        test_n = balanced_size(4 * (n if chosen.uses_n else DEFAULT_SIZE), job.source.law)
    with workers_for(frontier, locals(), program=job, sampler=[chosen, scorer]) as pool:
        seed = pool.seed(seed)
        test = ScoringSample.of(job, test_scenarios, test_n, scorer, seed, confidence)
        streams = [Stream(seed), *(Stream(seed, Purpose.FRONTIER, at) for at in range(1, count))]
        first_sample = job.reader.draw(n, chosen, streams[0])  # The one that `solve` would draw.
        warn_of_thin_tail(tail, first_sample)
        by_sample = pool.map(solves, [Draw(chosen, n, stream) for stream in streams], "solves")
        solved = [result for results in by_sample for result in results]
        plans = [result.plan for result in solved if result.plan is not None]
        outcomes = outcomes_of_plans(job.backend, plans, test.scenarios, pool, "evaluate")
    scored = _ScoredPlans(job, tail, test, np.array(plans), outcomes, len(weights))
    points = tuple(
        scored.point(at, weight, solution_of(job, solved[at], risks[at], first_sample))
        for at, weight in enumerate(weights)
    )
    unseen = doubt_about_plan(job.source, chosen, tail, n)
    doubts = [
        scored.failure(),
        _noise(points),
        unseen or doubt_about_score(job.source, test.scenarios, tail),
    ]
    if endings := [result.status for result in solved if result.status is not Status.OPTIMAL]:
        doubts.append(f"{len(endings)} of the solves ended as {endings[0]}.")
    if message := " ".join(filter(None, doubts)):
        warn(message)
    return Frontier(
        points=points,
        tail=tail,
        n=n,
        sampler=chosen,
        replications=count,
        test_n=len(test.scenarios),
        test_sampler=test.scenarios.sampler,
        confidence=test.confidence,
        basis=test.basis,
        seed=seed,
        sense=job.sense,
        message=message,
    )


def _checked_weights(weights: Iterable[float]) -> list[float]:
    given = _checks.finite_array("weights", list(weights) if isinstance(weights, Iterable) else [])
    levels = np.unique(given)
    if not 2 <= len(levels) <= _MOST_WEIGHTS or levels[0] < 0 or levels[-1] > 1:
        raise InputError(
            f"weights must be 2 to {_MOST_WEIGHTS} different numbers in [0, 1], such as "
            f"[0, 0.5, 1], got {listing(given.ravel().tolist()) or weights}."
        )
    return levels.tolist()


def _blend(tail: RiskMeasure, weight: float) -> RiskMeasure:
    if weight in (0, 1):
        return tail if weight else Mean()
    return round(1 - weight, 15) * Mean() + weight * tail


def _solve_in_turn(
    backend: Backend, source: Source, risks: list[RiskMeasure], options: SolveOptions, draw: Draw
) -> list[SolveResult]:
    """One sample's solves under each measure in turn, each from the plan before."""
    problem = backend.sampled(source.draw(draw.sampler, draw.n, draw.stream))
    results: list[SolveResult] = []
    for risk in risks:
        results.append(problem.solve(risk, options, start=results[-1].plan if results else None))
        require_plan(results[-1], f"the frontier has no plan under {risk}")
    return results


@dataclass(frozen=True)
class _ScoredPlans:
    """Every plan and its outcomes: replication after replication, each with `width` weights."""

    job: Job
    tail: RiskMeasure
    test: ScoringSample
    plans: Array
    outcomes: Sequence[Outcomes]
    width: int

    def point(self, at: int, weight: float, solution: Solution) -> FrontierPoint:
        job = self.job
        chances = self.test.scenarios.weights
        plans = self.plans[at :: self.width]
        costs = [outcomes.costs for outcomes in self.outcomes[at :: self.width]]
        first_point = self.outcomes[0].costs
        return FrontierPoint(
            weight=weight,
            solution=solution,
            mean=self.test.risk(Mean(), costs[0]),
            tail=self.test.risk(self.tail, costs[0]),
            mean_lost=self.test.cost_risk(Mean(), costs[0], first_point),
            tail_gained=self.test.cost_risk(self.tail, first_point, costs[0]),
            plans=tuple(map(job.named, plans)),
            plan_change=_length_of_mean(plans - self.plans[:: self.width]),
            plan_spread=math.sqrt(plans.var(axis=0, ddof=1).sum()) if len(plans) > 1 else 0.0,
            means=tuple(job.objective(risk_of(Mean(), replicate, chances)) for replicate in costs),
            tails=tuple(
                job.objective(risk_of(self.tail, replicate, chances)) for replicate in costs
            ),
        )

    def failure(self) -> str:
        chances = self.test.scenarios.weights
        failed = [outcomes for outcomes in self.outcomes if outcomes.infeasible_share(chances)]
        if not failed:
            return ""
        example = infeasible_message(failed[0].infeasible_share(chances), failed[0].fault)
        return f"{len(failed)} of the {len(self.outcomes)} plans fail out of sample. One: {example}"


def _length_of_mean(moves: Array) -> float:
    """The length of the true mean of independent rows: that of their mean, less its noise."""
    noise = moves.var(axis=0, ddof=1).sum() / len(moves) if len(moves) > 1 else 0.0
    return math.sqrt(max(np.sum(moves.mean(axis=0) ** 2) - noise, 0))


def _noise(points: Sequence[FrontierPoint]) -> str:
    """A warning if the seed moves the plan more than the weights do."""
    change = max(point.plan_change for point in points)
    spread = max(point.plan_spread for point in points)
    negligible = _NEGLIGIBLE * math.hypot(*points[0].plan.values())
    if spread <= max(change, negligible, tolerances.FRONTIER_ROUND_OFF):
        return ""
    return (
        f"Another seed moves the plan by up to {short(spread)}, and risk aversion by only "
        f"{short(change)}. Read nothing into how these plans differ, or raise n."
    )
