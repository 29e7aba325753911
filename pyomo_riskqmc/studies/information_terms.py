"""The three terms of EVPI and VSS, each bracketed on common samples. Everything here minimises.

They are the optimum, the wait-and-see value, and the value of the plan for the mean scenario. A
sample's own risk errs low on average, and its score with thresholds from elsewhere errs high.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import tolerances
from .._checks import Array
from ..backend import Backend, Outcomes, SampledProblem, SolveOptions, SolveResult
from ..inference.estimates import Replicated
from ..inference.gap_samples import costly_fresh_size, fresh_size
from ..inference.thresholds import FixedThresholds, any_member, one_scenario_effect
from ..parallel.tasks import outcomes_of_plans, require_plan
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure, risk_of, without_minus_inf
from ..risk.scores import has_supremum, tight_member
from ..sampling.sampler import Sampler
from ..sampling.source import Source
from ..sampling.streams import Purpose, Stream

_NO_PLAN = np.empty(0)


@dataclass(frozen=True)
class Bracket:
    """One term on one sample: `lower` errs low on average, and `upper` errs high.

    `fault` describes a scenario in which the plan failed, if there is one.
    """

    lower: float
    upper: float
    one_scenario_effect: float = 0.0
    fault: str = ""


def joined(brackets: Sequence[Bracket]) -> Replicated:
    """The estimate of one term from all samples."""
    lowers = np.array([bracket.lower for bracket in brackets])
    uppers = np.array([bracket.upper for bracket in brackets])
    return Replicated(lowers, uppers, max(bracket.one_scenario_effect for bracket in brackets))


def difference(
    worse: Replicated, better: Replicated, sampler: Sampler, confidence: float
) -> tuple[float, float, float]:
    """A lower end, an upper end and an estimate for a difference that cannot be negative."""
    if math.inf in worse.lowers or -math.inf in better.uppers:
        return math.inf, math.inf, math.inf
    lowers = worse.lowers - better.uppers
    uppers = worse.uppers - better.lowers
    effect = max(worse.one_scenario_effect, better.one_scenario_effect)
    estimate = Replicated(lowers, uppers, effect, stratified=not sampler.iid)
    if sampler.exact:
        low, high = float(lowers[0]), float(uppers[0])
    else:
        low, high = estimate.bounds((1 - confidence) / 2)
    return max(low, 0.0), max(high, 0.0), max(estimate.centre, 0.0)


@dataclass(frozen=True)
class _Estimator:
    """Brackets one term. `member` has no supremum, and never exceeds the measure."""

    member: RiskMeasure
    thresholds: FixedThresholds | None = None

    def bracket(self, outcomes: Outcomes, weights: Array) -> Bracket:
        lower = risk_of(self.member, outcomes.costs, weights)
        if self.thresholds is None:
            return Bracket(lower, lower, fault=outcomes.fault)
        upper = self.thresholds.score(outcomes.costs, weights)
        effect = one_scenario_effect(self.thresholds.risk, outcomes.costs, weights)
        return Bracket(lower, upper, effect, outcomes.fault)


@dataclass(frozen=True)
class InformationTerms:
    """Brackets the three terms. Call `fitted` first, unless the sample holds all outcomes.

    Attributes:
        foresight: The program with no first stage.
        good_plan: A plan whose risk bounds the optimum from above.
    """

    backend: Backend
    foresight: Backend
    source: Source
    risk: RiskMeasure
    mean_plan: Array | None
    good_plan: Array | None = None
    estimators: tuple[_Estimator, ...] = ()

    def fitted(
        self, sampler: Sampler, n: int, count: int, seed: int, workers: Workers
    ) -> "InformationTerms":
        """With a good plan and all thresholds, from a fresh sample for `count` samples of n."""
        risk = self.risk
        arbitrary = FixedThresholds.arbitrary(risk)
        # Smaller than for a gap, since this sample is also solved, and so is each scenario alone.
        size = fresh_size(risk, self.source.law, least=4 * n, in_tail=100, most_for_tail=2**18)
        if self.backend.costly:
            size = costly_fresh_size(risk, self.source.law, n, count)
        sample = self.source.draw(sampler, size, Stream(seed, Purpose.INFORMATION, (1, 0)))
        good_plan = workers.first(_solved(self.backend.sampled(sample), risk, None).plan)

        def estimator(backend: Backend, plan: Array | None) -> _Estimator:
            if plan is not None and arbitrary.fitted.thresholds:
                [outcomes] = outcomes_of_plans(backend, [plan], sample, workers, "fresh sample")
                usable = (outcomes.costs < math.inf) & (sample.weights > 0)
                if usable.any():
                    costs = without_minus_inf(outcomes.costs[usable])
                    weights = sample.weights[usable] / sample.weights[usable].sum()
                    member = tight_member(risk, costs, weights) if has_supremum(risk) else risk
                    return _Estimator(member, FixedThresholds.of(risk, costs, weights))
            return _Estimator(any_member(risk), arbitrary)

        estimators = (
            estimator(self.backend, good_plan),
            estimator(self.foresight, _NO_PLAN),
            estimator(self.backend, self.mean_plan),
        )
        return replace(self, good_plan=good_plan, estimators=estimators)

    def brackets(self, sampler: Sampler, n: int, stream: Stream) -> tuple[Bracket, ...]:
        """The three terms on one sample."""
        sample = self.source.draw(sampler, n, stream)
        weights = sample.weights
        problem = self.backend.sampled(sample)
        of_optimum, of_foresight, of_mean_plan = self.estimators or [_Estimator(self.risk)] * 3
        solved = _solved(problem, of_optimum.member, self.good_plan)
        optimum = Bracket(solved.lower, solved.upper)
        if self.good_plan is not None:
            from_above = of_optimum.bracket(problem.evaluate(self.good_plan), weights)
            optimum = replace(from_above, lower=solved.lower)
        foreseen = self.foresight.sampled(sample).evaluate(_NO_PLAN)
        mean_plan = Bracket(math.inf, math.inf)
        if self.mean_plan is not None:
            mean_plan = of_mean_plan.bracket(problem.evaluate(self.mean_plan), weights)
        return optimum, of_foresight.bracket(foreseen, weights), mean_plan


def _solved(problem: SampledProblem, risk: RiskMeasure, start: Array | None) -> SolveResult:
    solved = problem.solve(risk, SolveOptions(tolerance=tolerances.INFORMATION_GAP), start)
    require_plan(solved, "there is no optimum to set anything against")
    return solved
