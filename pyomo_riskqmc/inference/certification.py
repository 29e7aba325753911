"""`certify`: sequential sampling for a plan whose gap is proved to meet a target.

Round j solves for a plan and bounds its gap by MRP on new samples, with the error rate
``alpha * 0.3 * 0.7^(j - 1)``. These add up to alpha, so all rounds' bounds hold together with the
stated confidence, and it does not matter when or why the rounds stop, or which one is reported.
"""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from .._defaults import DEFAULT_SAMPLER
from .._progress import Listener, Progress, logger, silent
from ..backend import (
    METHODS,
    OutOfTime,
    RiskConstraint,
    SampledProblem,
    SolveOptions,
    SolveResult,
    SolverOptions,
    Status,
    check_deadline,
)
from ..errors import InputError, warn
from ..modeling.program import Program
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.combinators import Independent
from ..sampling.gauss import within_grid
from ..sampling.law import Law
from ..sampling.parsing import UNNAMED, as_sampler
from ..sampling.rare.importance import FEWEST_POINTS, Importance
from ..sampling.sampler import Exact, Sampler, most_scenarios
from ..sampling.scenarios import Scenarios
from ..sampling.sizes import power_of_two_above, power_of_two_below
from ..sampling.streams import Purpose, Stream
from ..solving.call_identity import workers_for
from ..solving.candidate import scoring_sampler
from ..solving.doubts import calls_for_importance, doubt_about_bound
from ..solving.impossible_limits import explain_infeasible
from ..solving.job import Job, checked_seconds, size_for_tail
from ..solving.limits import Chance, Limit, LimitCheck
from ..solving.result import Result
from ..solving.solution import Solution, limit_checks, solution_of
from .confidence_bounds import checked_confidence, checked_replications
from .gap_bounds import GapOptions, all_agree, gap_of, unknown_gap
from .gap_result import Gap
from .limit_bounds import LimitBounds, require_sampled_bounds
from .limited_gaps import for_limits, limit_bounds, limited_gap
from .margins import with_margin
from .replication import Replication
from .requirements import require_proved_bounds
from .thresholds import FixedThresholds

_ERROR_SHARE = 0.3  # What each round spends of the error rate that is left.
_FIRST_SIZE = 32  # Scenarios in a replication. A thin tail or a rare outcome raises it.
_FIRST_IMPORTANCE_SIZE = 128  # It fills any tail, but splits a sample into sixteen point sets.
_TRUSTED_SIZE = 1024  # Smaller samples that all agree may just have missed the same rare outcome.
_MOST_ATOMS = 20 * _TRUSTED_SIZE  # A law with more outcomes is treated as a continuous one.
_MOST_GROWTH = 8  # From one round to the next, since an early bound is a rough guide.
_PLAN_MULTIPLE = 4  # The plan's sample is solved only once, so it can be larger than the others.
_FEW_OUTCOMES = 4096  # No sample can certify a limit that is met exactly, so these are all taken.
_FEWEST_FAILURES = 8  # That a chance constraint allows in a replication.


@dataclass(frozen=True)
class Certificate(Result):
    """A plan, a bound on its gap, and whether that meets the target.

    Attributes:
        solution, gap: Those of the round that met the target, or else of the tightest round. The
            bound holds with its stated confidence although several were looked at.
        met: Whether the bound meets the target, and every limit is certified.
        rounds: Each finished round's sample size and bound.
        message: Why the target was not met, if it was not.
    """

    solution: Solution
    gap: Gap
    met: bool
    relative_gap: float | None
    absolute_gap: float | None
    rounds: tuple[tuple[int, float], ...]
    message: str


def certify(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    relative_gap: float | None = None,
    absolute_gap: float | None = None,
    limits: Iterable[Limit | Chance] = (),
    sampler: Sampler | str = DEFAULT_SAMPLER,
    confidence: float = 0.95,
    max_n: int = 65_536,
    seed: int | None = None,
    time_limit: float | None = None,
    replications: int = 20,
    solve_method: str = "auto",
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Certificate:
    """Solve on ever larger samples, until the plan's gap is proved to meet either target.

    At `max_n`, the time limit or Ctrl-C, it returns the best plan so far with its bound, and warns.
    A bound with a `Gap.doubt` meets no target.

    Args:
        relative_gap: A share of the size of the plan's out-of-sample value, such as 0.001.
        absolute_gap: In the objective's units. Give it if the value may be near 0.
        limits: The plan is proved to meet them under the laws, with the same confidence. For that
            it is solved with a margin. Laws of up to 4096 outcomes are taken whole by default.
        sampler: By default Sobol points, or `Importance` if the laws hold rare outcomes or heavy
            tails, or if a limit turns on rare scenarios. A biased one picks the plans, and Sobol
            points then bound their gaps.
        max_n: The most scenarios in a sample that is solved.
        time_limit: In seconds, for all rounds together.
        solve_method: `solve`'s `method`, for the plans and the replications.
    """
    deadline = time.monotonic() + checked_seconds(time_limit)
    if relative_gap is None and absolute_gap is None:
        raise InputError("certify needs a target, such as relative_gap=0.001, or absolute_gap=.")
    target = Target(
        None if relative_gap is None else _checks.fraction("relative_gap", relative_gap),
        None if absolute_gap is None else _checks.positive("absolute_gap", absolute_gap),
    )
    options = GapOptions(checked_replications(replications), checked_confidence(confidence))
    _checks.one_of("solve_method", solve_method, METHODS)
    risk = as_risk(risk)
    job = Job.of(program, solver, limits, options=solver_options)
    max_n = min(_checks.whole("max_n", max_n, least=2), most_scenarios(job.source.law))
    sampler = as_sampler(sampler)
    has_few_outcomes = (job.source.law.outcome_count or math.inf) <= min(max_n, _FEW_OUTCOMES)
    if sampler is UNNAMED and job.constraints and has_few_outcomes:
        sampler = Exact()
    if not isinstance(sampler, Importance):  # Each round fits that one anew.
        sampler = job.suited(sampler, max_n, risk, deadline=deadline)
    require_proved_bounds(job.backend)
    if not sampler.exact:
        FixedThresholds.arbitrary(risk)  # Refuses a measure without a sampled bound at once.
        require_sampled_bounds(one.risk for one in job.constraints)
    clock = Clock(progress or silent)
    with workers_for(
        certify, locals(), program=job, progress=clock, limits=job.constraints
    ) as pool:
        if sampler is UNNAMED and max_n >= _FIRST_IMPORTANCE_SIZE:
            sampler = Importance() if calls_for_importance(job.source, sampler, risk) else sampler
        rounds = Rounds(
            job,
            risk,
            sampler,
            target,
            options,
            pool,
            pool.seed(seed),
            deadline,
            clock,
            solve_method,
        )
        failure = rounds.run(max_n)
    solution, gap = rounds.best()
    message = f"The target was not met. {failure} {gap.message}".strip() if failure else ""
    if message or gap.message:
        warn(message or gap.message)
    sizes = tuple((one.gap.n, one.gap.bound) for one in rounds.finished)
    return Certificate(solution, gap, not failure, target.relative, target.absolute, sizes, message)


@dataclass(frozen=True)
class Target:
    """A gap that is small enough."""

    relative: float | None
    absolute: float | None

    def size(self, value: float) -> float:
        """The largest bound that will do for a plan with this value."""
        share = (self.relative or 0.0) * abs(value) if math.isfinite(value) else 0.0
        return max(share, self.absolute or 0.0)

    def tolerance(self, value: float | None) -> float:
        """The solves' tolerance, so that their slack takes a fiftieth of the target."""
        if value is None or math.isinf(value):
            return tolerances.DEFAULT_GAP
        finest, loosest = tolerances.CERTIFY_GAPS
        return min(max(self.size(value) / 50 / max(abs(value), 1), finest), loosest)

    def mip_gap(self, value: float | None) -> float:
        """What a hard MIP may leave open, so that it takes a quarter of the target at most."""
        if value is None:
            return min((self.relative or tolerances.ROUGH_GAP) / 4, tolerances.REPLICATION_MIP_GAP)
        share = self.size(value) / 4 / abs(value) if value else 0.0
        return min(share, tolerances.REPLICATION_MIP_GAP)

    def met(self, gap: Gap) -> bool:
        return gap.bound <= self.size(gap.value) and _is_certified(gap)


def _is_certified(gap: Gap) -> bool:
    return all(check.certified for check in gap.limits)


def _rarest_atom(law: Law) -> float:
    """The least chance of an outcome of any one finite law."""
    if isinstance(law, Independent):
        return min(map(_rarest_atom, {id(part): part for part in law.parts}.values()), default=1.0)
    if law.outcome_count is None or law.outcome_count > _MOST_ATOMS:
        return 1.0
    chances = law.outcomes()[1]
    return float(chances[chances > 0].min())


def _trusted(gap: Gap) -> bool:
    return gap.n >= _TRUSTED_SIZE or not all_agree(gap.replicates, gap.value)


@dataclass
class Clock:
    """A listener that ends a round's samples at the deadline. Solves watch it themselves."""

    listener: Listener
    deadline: float = math.inf

    def __call__(self, progress: Progress) -> None:
        self.listener(progress)
        if progress.total is not None and progress.done < progress.total:
            check_deadline(self.deadline)


class Round(NamedTuple):
    """A plan, and the bound on its gap."""

    solution: Solution
    gap: Gap


@dataclass
class Rounds:
    """The rounds of one call. They share the compiled model, the workers, and their plans."""

    job: Job
    risk: RiskMeasure
    sampler: Sampler
    target: Target
    options: GapOptions
    workers: Workers
    seed: int
    deadline: float = math.inf
    progress: Clock = field(default_factory=lambda: Clock(silent))
    method: str = "auto"

    finished: list[Round] = field(default_factory=list)
    _latest: Solution | None = None
    _start: Array | None = None

    def run(self, max_n: int) -> str:
        """Run them, and say why the target was not met, or nothing if it was."""
        try:
            return self._run(max_n)
        except OutOfTime:
            return "The time limit ran out."
        except KeyboardInterrupt:
            if self._latest is None or self.workers.shared:
                raise
            return "It was interrupted."

    def _run(self, max_n: int) -> str:
        exact = scoring_sampler(self.sampler).exact
        largest = power_of_two_below(max_n)
        n = min(self._first_size(), largest)
        while True:
            began = time.monotonic()
            last = n >= largest or exact
            solved = self._solve(min(_PLAN_MULTIPLE * n, largest), n, last)
            gap = None if solved.plan is None else self._bound_gap(solved, n)
            if gap is None and (last or not self._may_pass(solved, n)):
                return f"A sampled problem ended as {solved.status}. {solved.message}".strip()
            if gap and self.target.met(gap):
                if not gap.doubt and (last or _trusted(gap)):
                    return ""
                if gap.doubt and (last or self._doubt_at(largest)):
                    return "The bound is small enough, but cannot be trusted."
            if last:
                return "It is below round-off." if exact else f"max_n is {max_n:,}."
            now = time.monotonic()
            duration = max(now - began, 1e-9)  # A coarse clock may not have moved.
            affordable = self.workers.first((self.deadline - now) / duration)
            if affordable < 1:
                return "The time limit leaves too little for another round."
            n = min(n * self._growth(gap, affordable), largest)

    def _may_pass(self, solved: SolveResult, n: int) -> bool:
        """Whether a sample without a plan may just have been too small."""
        is_unlucky = solved.status is Status.INFEASIBLE and bool(self.job.constraints)
        return solved.status is Status.UNBOUNDED or (
            is_unlucky and _PLAN_MULTIPLE * n < _TRUSTED_SIZE
        )

    def _doubt_at(self, n: int) -> str:
        """The doubt that the laws would still raise in a round of this size."""
        sampler = scoring_sampler(self.sampler)
        return doubt_about_bound(self.job.source, sampler, self.risk, n, self.options.replications)

    def _first_size(self) -> int:
        """Enough for 3 scenarios in each sample's tail, and 5 of the rarest outcome in a round."""
        job = self.job
        chances = [one.bound for at, one in enumerate(job.constraints) if job.limits.is_chance(at)]
        for_chances = size_for_tail(_FEWEST_FAILURES, min(chances, default=1.0))
        if isinstance(self.sampler, Importance):
            return power_of_two_above(max(_FIRST_IMPORTANCE_SIZE, for_chances))
        measures = [self.risk, *(one.risk for one in job.constraints)]
        for_tail = size_for_tail(3, min(one.tail_probability or 1.0 for one in measures))
        for_atoms = 5 / _rarest_atom(self.job.source.law) / self.options.replications
        for_atoms = math.ceil(min(for_atoms, _TRUSTED_SIZE))
        return power_of_two_above(max(_FIRST_SIZE, for_tail, for_atoms, for_chances))

    def _growth(self, gap: Gap | None, affordable: float) -> int:
        """A bound falls about as 1/n at best, so a smaller step would be a wasted look."""
        wanted: float = _MOST_GROWTH
        if gap and self.target.size(gap.value) and _trusted(gap) and not gap.doubt:
            wanted = min(gap.bound / self.target.size(gap.value), _MOST_GROWTH)
            wanted = wanted if _is_certified(gap) else max(wanted, _MOST_GROWTH / 2)
        most = power_of_two_below(int(min(max(affordable, 2), _MOST_GROWTH)))
        return min(max(power_of_two_above(math.ceil(wanted)), 2), most)

    def _fitted(self, job: Job, plans: list[Array]) -> Sampler:
        if isinstance(self.sampler, Importance):
            fitted = job.suited(self.sampler, None, self.risk, plans, self.deadline)
            return self.workers.first(fitted)  # A time limit may cut each rank's fit elsewhere.
        return self.sampler

    def _solve(self, size: int, n: int, is_last: bool) -> SolveResult:
        """Find a round's plan on a sample of this size, starting from the last one."""
        job = self.job
        if self._latest is None:  # Later rounds take the proposal that scored the plan before.
            self.sampler = self._fitted(job, [])
        size = within_grid(self.sampler, job.source.law, size)
        job.source.check(self.sampler, size)
        sample = job.source.draw(self.sampler, size, Stream(self.seed, Purpose.PLAN))
        tolerance = self.target.tolerance(self._latest.objective if self._latest else None)
        options = SolveOptions(self.method, tolerance, self.deadline, self.progress, sign=job.sign)
        logger.info("certify: solving %d scenarios", len(sample))
        problem = job.sampled(sample, self.workers)
        if job.constraints:
            solved, checks = self._solve_with_margin(problem, sample, options, n)
            if solved.status is Status.INFEASIBLE and (is_last or not self._may_pass(solved, n)):
                solved = replace(solved, message=explain_infeasible(job, problem, options))
        else:
            solved = problem.solve(self.risk, replace(options, crew=self.workers), self._start)
            solved, checks = self.workers.first(solved), ()
        self._latest = solution_of(job, solved, self.risk, sample, checks)
        if not self.workers.shared:  # Ranks must stop together, so only between rounds.
            self.progress.deadline = self.deadline  # From now on there is a result to give.
        if solved.plan is not None:
            self._start = solved.plan
        return solved

    def _solve_with_margin(
        self, problem: SampledProblem, sample: Scenarios, options: SolveOptions, n: int
    ) -> tuple[SolveResult, tuple[LimitCheck, ...]]:
        job = self.job
        crew = None if self.workers.shared else self.workers
        options = replace(options, finds_policy=True, crew=crew)
        known = self.finished[-1].solution.objective if self.finished else None
        options = replace(options, mip_gap=self.target.mip_gap(known))  # The rest could take hours.

        def solve(constraints: Sequence[RiskConstraint]) -> SolveResult:
            return self.workers.first(problem.solve(self.risk, options, self._start, constraints))

        pilots: list[LimitBounds] = []

        def pilot(solved: SolveResult) -> LimitBounds:
            follower, replication = self._replication(solved, n)
            if not self.workers.shared:
                replication = replace(replication, scoring_deadline=self.deadline)
            stream = Stream(self.seed, Purpose.MARGIN, (len(self.finished),))
            pilots.append(
                limit_bounds(follower, replication, self._options(), self.workers, stream)
            )
            return pilots[-1]

        if scoring_sampler(self.sampler).exact:
            solved, margins = solve(job.constraints), np.zeros(len(job.constraints))
        else:
            solved, margins = with_margin(job, solve, pilot)
        if self.sampler is UNNAMED and any(one.is_rare for one in pilots) and n >= FEWEST_POINTS:
            self.sampler = Importance()  # It is fitted before its next use.
        checks = self.workers.first(limit_checks(job, sample, solved, options))
        pairs = zip(checks, margins.tolist(), strict=False)
        return solved, tuple(replace(check, margin=margin) for check, margin in pairs)

    def _replication(self, solved: SolveResult, n: int) -> tuple[Job, Replication]:
        """The job that scores a solve's plan, and the replications that do so in this round."""
        assert solved.plan is not None
        job = self.job.following(solved.policy)
        sampler = for_limits(job, scoring_sampler(self.sampler))
        objective = job.objective(solved.upper)
        return job, Replication(
            job.backend,
            job.source,
            solved.plan,
            self.risk,
            sampler,
            sampler.size(job.source.law, n),
            self.target.tolerance(objective),
            deadline=self.deadline,
            scoring_deadline=self.progress.deadline,
            stop_early=True,
            mip_gap=self.target.mip_gap(objective),
            method=self.method,
        )

    def _options(self) -> GapOptions:
        """Those of this round, with its share of the error rate."""
        done = len(self.finished)
        rate = (1 - self.options.confidence) * _ERROR_SHARE * (1 - _ERROR_SHARE) ** done
        return replace(self.options, confidence=1 - rate)

    def _bound_gap(self, solved: SolveResult, n: int) -> Gap:
        """Finish a round."""
        assert self._latest is not None and solved.plan is not None
        self.sampler = self._fitted(self.job.following(solved.policy), [solved.plan])
        job, replication = self._replication(solved, n)
        bound_gap = limited_gap if job.constraints else gap_of
        key = (Purpose.ROUND, len(self.finished))
        gap = bound_gap(job, replication, self._options(), self.workers, self.seed, key)
        gap = replace(gap, confidence=self.options.confidence)
        self.finished.append(Round(self._latest, gap))
        return gap

    def best(self) -> Round:
        """The round to report: the tightest that met the target, or else the tightest."""
        assert self._latest is not None
        # The plans before one that failed were never tried on the scenario at fault.
        failed = [at for at, one in enumerate(self.finished) if one.gap.infeasible_share]
        since = self.finished[max(failed, default=0) :]
        if since and self._latest.status is not Status.INFEASIBLE:
            trusted = [one for one in since[:-1] if _trusted(one.gap)] + since[-1:]
            trusted = [one for one in trusted if not one.gap.doubt] or trusted[-1:]
            trusted = [one for one in trusted if _is_certified(one.gap)] or trusted
            met = [one for one in trusted if self.target.met(one.gap)]
            return min(reversed(met or trusted), key=lambda one: one.gap.bound)
        sampler = scoring_sampler(self.sampler)
        gap = unknown_gap(self.job, self.risk, sampler, self.options, self.seed)
        return Round(self._latest, gap)
