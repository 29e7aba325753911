"""The samples behind one gap estimate, and what they showed. Everything here minimises.

In order: a fresh sample fixes the thresholds, a Monte Carlo sample tries the plan's feasibility,
a third sample mixes the members of a supremum, and the replications are solved. `gaps` has the
method and its sources.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import _checks
from .._checks import Array
from ..backend import Backend, Status
from ..errors import SolveError
from ..parallel.tasks import infeasible_message, outcomes_of_plans
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..risk.scores import has_supremum
from ..sampling.law import Law
from ..sampling.points.basic import MonteCarlo
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream
from ..solving.samples import balanced_size
from .confidence_bounds import chance_upper_bound, mean_and_error
from .replication import Failures, Replicate, Replication
from .supremum_mixture import saddle_mixture
from .thresholds import FixedThresholds, any_member, heavy_tail_doubt, power_law_doubt

_WARM_START_SIZE = 2048  # Scenarios that teach a back end how to score this plan quickly.
_FEASIBILITY_SIZES = (300, 30_000)  # Without a failure, these bound its chance by 1% and 0.01%.
# What to say if some replications end in one of these ways, the gravest first.
_BAD_ENDINGS = {
    Status.INFEASIBLE: "No plan meets the limits in {}, so the bound is infinite. Loosen them.",
    Status.UNBOUNDED: "The sampled problem is unbounded in {}, so the bound is infinite. Bound the "
    "variables, or use a larger n.",
    Status.LOCALLY_OPTIMAL: "The model was not convex in {}, so the solver proved no bound.",
    Status.TIME_LIMIT: "The time limit ran out in {}, which widens the bound.",
    Status.STALLED: "Round-off stopped the solve in {}, which widens the bound.",
}


def fresh_size(risk: RiskMeasure, law: Law, *, least: int, in_tail: int, most_for_tail: int) -> int:
    """The size of a sample that fixes thresholds: `least`, or more for a thin tail.

    The measure's tail is to hold `in_tail` scenarios, if that takes at most `most_for_tail`.
    """
    tail = risk.tail_probability
    for_tail = min(in_tail / tail, most_for_tail) if tail else most_for_tail
    return balanced_size(max(least, for_tail), law)


def costly_fresh_size(risk: RiskMeasure, law: Law, n: int, count: int) -> int:
    """The fresh size for `count` replications of n scenarios that are costly to build or solve.

    The thresholds' error then adds about a quarter of what it adds to one replication's optimum.
    """
    return fresh_size(risk, law, least=4 * n, in_tail=25, most_for_tail=count * n)


@dataclass
class Procedure:
    """Runs the samples, by `with_fresh_thresholds` or `with_same_sample`, and reports on them.

    Attributes:
        key: Sets the streams apart from those of other procedures with the same seed.
        value: The plan's mean score: inf if it failed anywhere.
        value_error: Its standard error.
        fresh, third: The sizes of those samples, or 0 where none was needed.
        fresh_excess: How much the error in the fresh thresholds may add to every score.
        mixture: What the third sample put in place of a supremum.
        doubt: A warning if the plan's costs show a tail that is too heavy.
        failures: For each sample so far, its sampler and the plan's failures in it.
    """

    replication: Replication
    workers: Workers
    seed: int
    key: tuple[int, ...] = ()

    value: float = math.inf
    value_error: float = 0.0
    fresh: int = 0
    third: int = 0
    fresh_excess: float = 0.0
    mixture: RiskMeasure | None = None
    thresholds: list[float] = field(default_factory=list)
    _warm_backend: Backend | None = None
    _endings: list[Status | None] = field(default_factory=list)
    failures: list[tuple[Sampler, Failures]] = field(default_factory=list)
    doubt: str = ""

    def with_same_sample(self, count: int) -> list[Replicate]:
        """Replicates scored with their own sample's thresholds, which is valid on all outcomes."""
        if not self.replication.sampler.exact:
            self._try_feasibility(count)
        replicates = self._replicates(self.replication, count)
        self.thresholds = replicates[0].best_thresholds if count == 1 else []
        return replicates

    def with_fresh_thresholds(
        self, count: int, fresh: int | None = None, third: int | None = None
    ) -> list[Replicate]:
        """Replicates of `count` independent samples, all scored with one fresh sample's thresholds.

        If the plan fails in an earlier sample there are none, unless `solve_after_failure` is set.
        """
        base = self.replication
        risk = base.risk
        thresholds = FixedThresholds.arbitrary(risk)
        fresh = self._size("fresh", fresh, self._default_fresh_size(count))
        third = self._size("third", third, balanced_size(max(4 * base.n, 256), base.source.law))
        if thresholds.fitted.thresholds:
            self.fresh = fresh
            costs, weights = self._costs(base.sampler, fresh, Purpose.FRESH, "fresh sample")
            if not self.fault:
                thresholds = FixedThresholds.of(risk, costs, weights)
                self.doubt = heavy_tail_doubt(risk, costs, weights, "fresh scenarios")
                if not (self.doubt or base.source.extremes.heavy):
                    self.doubt = power_law_doubt(costs, weights)
                self.fresh_excess = thresholds.possible_excess(costs, weights)
        self._try_feasibility(count)
        if has_supremum(risk) and not self.fault:
            self.third = third
            self.mixture = self._mixture(third)
        if self.fault and not base.solve_after_failure:
            return []
        self.thresholds = thresholds.fitted.thresholds
        # Any member will do for a lower bound, if the plan's failure has left no better mix.
        mixture = self.mixture or (any_member(risk) if has_supremum(risk) else None)
        return self._replicates(replace(base, thresholds=thresholds, mixture=mixture), count)

    def _default_fresh_size(self, count: int) -> int:
        base = self.replication
        law = base.source.law
        least = max(16 * base.n, 2048)
        if isinstance(base.sampler, Importance):  # It fills the tail at any size.
            return balanced_size(4 * base.n if base.backend.costly else least, law)
        if base.backend.costly:
            return costly_fresh_size(base.risk, law, base.n, count)
        return fresh_size(base.risk, law, least=least, in_tail=200, most_for_tail=2**20)

    def _stream(self, purpose: Purpose, index: int = 0) -> Stream:
        return Stream(self.seed, purpose, (*map(int, self.key), index))

    def _try_feasibility(self, count: int) -> None:
        """Try the plan on independent draws, since quasi-random points bound no probability."""
        base = self.replication
        if not base.sampler.iid and not base.backend.certain_constraints:
            least, most = _FEASIBILITY_SIZES
            size = min(max(count * base.n // 4, least), most, most_scenarios(base.source.law))
            self._costs(MonteCarlo(), size, Purpose.FEASIBILITY, "feasibility")

    def _size(self, name: str, given: int | None, default: int) -> int:
        if given is None:
            return default
        return self.replication.source.check(self.replication.sampler, _checks.whole(name, given))

    def _mixture(self, n: int) -> RiskMeasure | None:
        base = self.replication
        sample = base.source.draw(base.sampler, n, self._stream(Purpose.MIXTURE))
        problem = base.backend.sampled(sample)
        outcomes = problem.evaluate(base.plan, base.scoring_deadline)
        self.failures.append((base.sampler, Failures.among(outcomes, sample.weights)))
        if self.fault:
            return None
        return saddle_mixture(
            problem, sample.weights, base.risk, base.plan, base.options(), base.scoring_deadline
        )

    def _costs(self, sampler: Sampler, n: int, purpose: Purpose, task: str) -> tuple[Array, Array]:
        """The plan's costs on a new sample, and their weights."""
        base = self.replication
        sample = base.source.draw(sampler, n, self._stream(purpose))
        if self._warm_backend is None:
            pilot = Scenarios(sample.values[:_WARM_START_SIZE])
            self._warm_backend = base.backend.warm_started(base.plan, pilot)
        [outcomes] = outcomes_of_plans(
            self._warm_backend, [base.plan], sample, self.workers, task, base.scoring_deadline
        )
        self.failures.append((sampler, Failures.among(outcomes, sample.weights)))
        return outcomes.costs, sample.weights

    def _replicates(self, replication: Replication, count: int) -> list[Replicate]:
        streams = [self._stream(Purpose.REPLICATION, index) for index in range(count)]
        replication = replace(replication, backend=self._warm_backend or replication.backend)
        replicates = self.workers.map(replication, streams, "replications")
        self.failures += [(replication.sampler, replicate.failures) for replicate in replicates]
        self._record(replicates)
        return replicates

    def _record(self, replicates: list[Replicate]) -> None:
        """Note how the solves ended, and the plan's mean score."""
        self._endings = [replicate.status for replicate in replicates]
        is_infeasible = Status.INFEASIBLE in self._endings and not self.replication.constraints
        if is_infeasible and self.fault:
            raise SolveError(
                "One of the samples has no feasible plan, so the true problem has none."
            )
        if is_infeasible:
            raise SolveError(
                "A replication was reported infeasible although the plan is feasible in it, so the "
                "plan meets a constraint only to within round-off. Give it with more digits."
            )
        if not self.fault:
            scores = [one.score - one.priced_limits for one in replicates]
            self.value, self.value_error = mean_and_error(scores)

    @property
    def fault(self) -> str:
        """The first scenario in which the plan failed, if there is one."""
        return next((failures.fault for _, failures in self.failures if failures.fault), "")

    @property
    def infeasible_share(self) -> float:
        """The share of all scenarios tried in which the plan failed."""
        shares = [failures.share for _, failures in self.failures]
        sizes = [failures.scenarios for _, failures in self.failures]
        return float(np.average(shares, weights=sizes))

    def infeasible_bound(self, confidence: float) -> float:
        """A bound on the chance of infeasible recourse, from the independent draws alone."""
        if self.replication.sampler.exact or self.replication.backend.certain_constraints:
            return self.infeasible_share
        independent = [failures for sampler, failures in self.failures if sampler.iid]
        hits = sum(failures.count for failures in independent)
        trials = sum(failures.scenarios for failures in independent)
        return chance_upper_bound(hits, trials, confidence)

    def trouble(self, consequence: str = "Its gap is infinite.") -> str:
        """Why the bound is infinite or wider than it need be, or nothing."""
        if self.fault:
            return f"{infeasible_message(self.infeasible_share, self.fault)} {consequence}"
        if self.value == math.inf:
            return "A cost far above the fresh threshold scored infinitely. Raise fresh."
        for status, message in _BAD_ENDINGS.items():
            if count := self._endings.count(status):
                return message.format(f"{count} of {len(self._endings)} replications")
        return ""
