"""Estimates of a program's true optimal value. Everything here minimises.

Replications give the two bounds of Mak, Morton and Wood (see `gaps`): sampled optima err low, and
any one plan's value errs high. The central limit interval and robust SA follow the reference.

References:
    Guigues, Krätschmer and Shapiro, "A central limit theorem and hypotheses testing for risk-averse
    stochastic programs".
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import tolerances
from .._checks import Array
from .._threads import one_thread
from ..backend import SampledProblem, SolveOptions, SolveResult
from ..errors import SolveError, sentences
from ..parallel.tasks import Draw, require_plan, sampled_optimum
from ..parallel.workers import Workers
from ..risk.influence import influence
from ..risk.measure import RiskMeasure
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream
from ..solving.doubts import doubt_about_bound
from ..solving.job import Job
from . import stochastic_approximation
from .estimates import Estimate, NormalEstimate, Replicated
from .gap_samples import Procedure
from .replication import Replication
from .requirements import checked_support, require_proved_bounds
from .thresholds import TRIAL_SAMPLE, require_score

METHODS = ("replications", "clt", "rsa")
_PER_VARIABLE = 5  # With fewer scenarios for each first-stage variable, the bias is not small.
_FEASIBLE = "The pessimistic end assumes that a plan that never failed in the samples never does."
_OPTIMISTIC = "A sampled optimum is optimistic, the more so the larger the plan. This ignores that."


@dataclass(frozen=True)
class Optimum:
    """One program's optimum under a measure. `key` sets its samples apart from any others'."""

    job: Job
    risk: RiskMeasure
    sampler: Sampler
    n: int
    seed: int
    key: int

    def estimate(
        self, method: str, replications: int, workers: Workers, support: Any, constants: Any
    ) -> Estimate:
        """By one of `METHODS`, or to the solver's tolerance if the sampler lists all outcomes."""
        if self.sampler.exact:
            _, solved = self._solved(self.n, workers)
            return NormalEstimate(solved.lower, solved.upper, 0.0)
        if method == "rsa":  # The support bounds even rare outcomes, so there is no doubt.
            return self.by_rsa(support, constants)
        count = 1 if method == "clt" else replications
        estimate = self.by_clt(workers) if method == "clt" else self.by_replications(count, workers)
        return replace(estimate, doubts=tuple(filter(None, [self.doubt(count), *estimate.doubts])))

    def doubt(self, count: int) -> str:
        """Why so many samples may not stand for the laws, or nothing."""
        return doubt_about_bound(self.job.source, self.sampler, self.risk, self.n, count)

    def by_clt(self, workers: Workers) -> Estimate:
        """From one iid sample, with the variance of the integrand at its optimum."""
        influence(self.risk, *TRIAL_SAMPLE)  # Refuses an unfit measure before the solve.
        problem, solved = self._solved(self.n, workers)
        assert solved.plan is not None
        costs = problem.evaluate(solved.plan).costs
        if not np.isfinite(costs).all():
            raise SolveError("The best plan's cost is not finite in every scenario of its sample.")
        estimate = NormalEstimate.of(self.risk, costs, solved.lower, solved.upper)
        doubts = list(estimate.doubts)
        if self.n < _PER_VARIABLE * len(solved.plan):
            doubts.append(
                f"With {self.n:,} scenarios for {len(solved.plan):,} first-stage variables, the "
                "optimism of the sampled optimum can make the interval miss most of the time. Use "
                "a larger n, or the default method."
            )
        return replace(estimate, doubts=tuple(doubts), notes=(*estimate.notes, _OPTIMISTIC))

    def by_replications(self, count: int, workers: Workers) -> Estimate:
        """Sampled optima bound it from below, and a good plan's scores from above."""
        require_score(self.risk)
        job = self.job
        _, solved = self._solved(min(4 * self.n, most_scenarios(job.source.law)), workers)
        plan = workers.first(solved.plan)
        assert plan is not None
        replication = Replication(
            job.backend, job.source, plan, self.risk, self.sampler, self.n, solve_after_failure=True
        )
        run = Procedure(replication, workers, self.seed, (Purpose.INTERVAL, self.key))
        replicates = run.with_fresh_thresholds(count)
        lowers, uppers = np.array([(one.lower, one.score) for one in replicates]).T
        uppers = np.full(count, math.inf) if run.fault else uppers
        assumed = "" if job.backend.certain_constraints or run.fault else _FEASIBLE
        doubt = sentences(run.trouble("That side of the interval is infinite."), run.doubt)
        return Replicated(
            lowers,
            uppers,
            max(one.one_scenario_effect for one in replicates),
            stratified=not self.sampler.iid,
            doubts=(doubt,) if doubt else (),
            notes=tuple(filter(None, [self.risk.gap_assumption, assumed])),
        )

    def by_rsa(self, support: Any, constants: Any) -> Estimate:
        """By robust stochastic approximation. `support` is in the model's own sense."""
        low, high = sorted(self.job.sign * end for end in checked_support(support, "rsa"))
        given = None if constants is None else stochastic_approximation.Constants.given(constants)
        with one_thread():
            oracle = self.job.backend.subgradients(self.sample(self.n))
            return stochastic_approximation.of_program(
                self.risk, oracle, self.n, (low, high), given, self.job.sign
            )

    def sampled_optima(self, count: int, workers: Workers) -> Array:
        """The optima of independent samples."""
        tolerance = tolerances.COMPARED_OPTIMA_GAP
        optimum = partial(sampled_optimum, self.job.backend, self.job.source, self.risk, tolerance)
        streams = (Stream(self.seed, Purpose.INTERVAL, (self.key, at)) for at in range(count))
        draws = [Draw(self.sampler, self.n, stream) for stream in streams]
        return np.array([cost for cost, _ in workers.map(optimum, draws, "solves")])

    def sample(self, n: int) -> Scenarios:
        """The one sample that is not a replication's."""
        return self.job.source.draw(self.sampler, n, Stream(self.seed, Purpose.INTERVAL, self.key))

    def _solved(self, n: int, workers: Workers) -> tuple[SampledProblem, SolveResult]:
        require_proved_bounds(self.job.backend)
        problem = self.job.sampled(self.sample(n), workers)
        solved = problem.solve(self.risk, SolveOptions(tolerance=tolerances.REPLICATION_GAP))
        require_plan(solved, "there is no optimum to estimate")
        return problem, solved
