"""The rounds of `certify`: each solves for a plan on a larger sample, and bounds its gap."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._progress import Listener, Progress, logger, silent
from ..backend import (
    OutOfTime,
    RiskConstraint,
    SampledProblem,
    SolveOptions,
    SolveResult,
    Status,
    check_deadline,
)
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..sampling.gauss import within_grid
from ..sampling.parsing import UNNAMED
from ..sampling.rare.importance import FEWEST_POINTS, Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.sizes import power_of_two_below
from ..sampling.streams import Purpose, Stream
from ..solving.candidate import scoring_sampler
from ..solving.doubts import doubt_about_bound
from ..solving.impossible_limits import explain_infeasible
from ..solving.job import Job
from ..solving.limits import LimitCheck
from ..solving.solution import Solution, limit_checks, solution_of
from .gap_bounds import GapOptions, gap_of, unknown_gap
from .gap_result import Gap
from .limit_bounds import LimitBounds
from .limited_gaps import bound_limits, limited_gap, sampler_for_limits
from .margins import with_margin
from .replication import Replication
from .schedule import (
    TRUSTED_SIZE,
    Target,
    first_size,
    growth,
    is_certified,
    is_trusted,
    round_options,
)

_PLAN_MULTIPLE = 4  # The plan's sample is solved only once, so it can be larger than the others.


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
    """The rounds of one call. They share the compiled model and the workers.

    Attributes:
        finished: The rounds that ended with a bound.
        _latest: The last solution, which may have no plan or no bound.
        _start: The last plan, from which the next solve starts.
    """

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
        """Run the rounds. Return why the target was not met, or nothing if it was."""
        try:
            return self._run(max_n)
        except OutOfTime:
            if self.finished or self._start is None:
                return "The time limit ran out."
            return (
                "The time limit ran out. To bound this plan anyway, give it to gap with a small n."
            )
        except KeyboardInterrupt:
            if self._latest is None or self.workers.shared:
                raise
            return "The search was interrupted."

    def _run(self, max_n: int) -> str:
        exact = scoring_sampler(self.sampler).exact
        largest = power_of_two_below(max_n)
        n = min(first_size(self.job, self.risk, self.sampler, self.options.replications), largest)
        while True:
            began = time.monotonic()
            is_last = n >= largest or exact
            solved = self._solve(min(_PLAN_MULTIPLE * n, largest), n, is_last)
            gap = None if solved.plan is None else self._bound_gap(solved, n)
            if gap is None and (is_last or not self._may_be_too_small(solved, n)):
                return f"A sampled problem ended as {solved.status}. {solved.message}".strip()
            if gap and self.target.met(gap):
                if not gap.doubt and (is_last or is_trusted(gap)):
                    return ""
                if gap.doubt and (is_last or self._doubt_at(largest)):
                    return "The bound is small enough, but cannot be trusted."
            if is_last:
                if exact:
                    return "All outcomes were used, so the target is below round-off."
                return f"The samples stopped growing because max_n is {max_n:,}."
            now = time.monotonic()
            duration = max(now - began, 1e-9)  # A coarse clock may not have moved.
            affordable = self.workers.first((self.deadline - now) / duration)
            if affordable < 1:
                return "The time limit leaves too little for another round."
            n = min(n * growth(self.target, gap, affordable), largest)

    def _may_be_too_small(self, solved: SolveResult, n: int) -> bool:
        """Whether a sample without a plan may just have been too small."""
        if solved.status is Status.INFEASIBLE:  # A few bad scenarios can put a limit out of reach.
            return bool(self.job.constraints) and _PLAN_MULTIPLE * n < TRUSTED_SIZE
        return solved.status is Status.UNBOUNDED

    def _doubt_at(self, n: int) -> str:
        """The doubt that the laws would still raise in a round of this size."""
        sampler = scoring_sampler(self.sampler)
        return doubt_about_bound(self.job.source, sampler, self.risk, n, self.options.replications)

    def _fitted(self, job: Job, plans: list[Array]) -> Sampler:
        """The sampler, with a new proposal for these plans if it is `Importance`."""
        if isinstance(self.sampler, Importance):
            fitted = job.suited(self.sampler, None, self.risk, plans, self.deadline)
            return self.workers.first(fitted)  # A time limit may cut each rank's fit elsewhere.
        return self.sampler

    def _solve(self, size: int, n: int, is_last: bool) -> SolveResult:
        """Find a plan on `size` scenarios, for the round whose replications have n."""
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
            if solved.status is Status.INFEASIBLE and (
                is_last or not self._may_be_too_small(solved, n)
            ):
                solved = replace(solved, message=explain_infeasible(job, problem, options))
        else:
            solved = problem.solve(self.risk, replace(options, crew=self.workers), self._start)
            solved = self.workers.first(solved)
            checks = ()
        self._latest = solution_of(job, solved, self.risk, sample, checks)
        if not self.workers.shared:  # Ranks must stop together, so only between rounds.
            self.progress.deadline = self.deadline  # From now on there is a result to give.
        if solved.plan is not None:
            self._start = solved.plan
        return solved

    def _solve_with_margin(
        self, problem: SampledProblem, sample: Scenarios, options: SolveOptions, n: int
    ) -> tuple[SolveResult, tuple[LimitCheck, ...]]:
        """Solve under limits tight enough to be certified, and check them on the sample."""
        job = self.job
        crew = None if self.workers.shared else self.workers
        last_objective = self.finished[-1].solution.objective if self.finished else None
        mip_gap = self.target.mip_gap(last_objective)  # Closing it fully could take hours.
        options = replace(options, finds_policy=True, crew=crew, mip_gap=mip_gap)

        def solve(constraints: Sequence[RiskConstraint]) -> SolveResult:
            return self.workers.first(problem.solve(self.risk, options, self._start, constraints))

        pilots: list[LimitBounds] = []

        def pilot(solved: SolveResult) -> LimitBounds:
            scorer, replication = self._replication(solved, n)
            if not self.workers.shared:
                replication = replace(replication, scoring_deadline=self.deadline)
            stream = Stream(self.seed, Purpose.MARGIN, (len(self.finished),))
            bounds = bound_limits(scorer, replication, self._round_options(), self.workers, stream)
            pilots.append(bounds)
            return bounds

        if scoring_sampler(self.sampler).exact:
            solved = solve(job.constraints)
            margins = np.zeros(len(job.constraints))
        else:
            solved, margins = with_margin(job, solve, pilot)
        if self.sampler is UNNAMED and any(run.is_rare for run in pilots) and n >= FEWEST_POINTS:
            self.sampler = Importance()  # It is fitted before its next use.
        checks = self.workers.first(limit_checks(job, sample, solved, options))
        pairs = zip(checks, margins.tolist(), strict=False)
        return solved, tuple(replace(check, margin=margin) for check, margin in pairs)

    def _replication(self, solved: SolveResult, n: int) -> tuple[Job, Replication]:
        """The job that scores a solve's plan, and the replications that do so in this round."""
        assert solved.plan is not None
        job = self.job.following(solved.policy)
        sampler = sampler_for_limits(job, scoring_sampler(self.sampler))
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

    def _round_options(self) -> GapOptions:
        return round_options(self.options, len(self.finished))

    def _bound_gap(self, solved: SolveResult, n: int) -> Gap:
        """Bound the gap of the latest plan, which finishes its round."""
        assert self._latest is not None and solved.plan is not None
        self.sampler = self._fitted(self.job.following(solved.policy), [solved.plan])
        job, replication = self._replication(solved, n)
        bound_gap = limited_gap if job.constraints else gap_of
        key = (Purpose.ROUND, len(self.finished))
        gap = bound_gap(job, replication, self._round_options(), self.workers, self.seed, key)
        gap = replace(gap, confidence=self.options.confidence)
        self.finished.append(Round(self._latest, gap))
        return gap

    def best(self) -> Round:
        """The round to report: the tightest that met the target, or else the tightest.

        Before that, a trusted bound is preferred, then one without a doubt, then certified limits.
        """
        assert self._latest is not None
        # The plans before one that failed were never tried on the scenario at fault.
        failed = [at for at, (_, gap) in enumerate(self.finished) if gap.infeasible_share]
        rounds = self.finished[max(failed, default=0) :]
        if not rounds or self._latest.status is Status.INFEASIBLE:
            sampler = scoring_sampler(self.sampler)
            gap = unknown_gap(self.job, self.risk, sampler, self.options, self.seed)
            return Round(self._latest, gap)
        rounds = [one for one in rounds[:-1] if is_trusted(one.gap)] + rounds[-1:]
        rounds = [one for one in rounds if not one.gap.doubt] or rounds[-1:]
        rounds = [one for one in rounds if is_certified(one.gap)] or rounds
        rounds = [one for one in rounds if self.target.met(one.gap)] or rounds
        return min(reversed(rounds), key=lambda one: one.gap.bound)
