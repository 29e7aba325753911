"""A bound on a plan's gap under the process behind the data, from rows that it has not seen.

It is bagging [1]. On each resample of the rows, a replicate is the plan's score less the proved
optimum. Every row of a resample is a draw from the process, so the replicates' mean errs high, as
in MRP. The thresholds, and the mixture of a supremum, come from the program's own law.

The variance of that mean is the infinitesimal jackknife's, which sums each row's squared influence.
[1] estimates the influences by covariances, over hundreds of resamples. We read them off each
solve: by the envelope theorem, a row's influence is the plan's score in that row less the optimum's
score there. The resamples are also balanced [2], so about 20 are enough. Everything here minimises.

References:
    [1] Lam and Qian, "Bounding optimality gap in stochastic optimization via bagging".
    [2] Davison, Hinkley and Schechtman, "Efficient bootstrap simulation".
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._checks import Array
from ..backend import Outcomes
from ..errors import InputError, sentences
from ..parallel.tasks import outcomes_of_plans
from ..parallel.workers import Workers
from ..risk.measure import risk_of, without_minus_inf
from ..risk.scores import has_supremum
from ..sampling.points.basic import MonteCarlo
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose
from ..solving.job import Job
from ..solving.row_labels import failure_note
from .confidence_bounds import chance_upper_bound, mean_upper_bound
from .gap_bounds import GapOptions, all_agree, unknown_gap, with_figures
from .gap_result import Gap
from .gap_samples import Procedure
from .held_out_rows import doubts_about_rows, serial_doubt, unseen_caveat
from .replication import Failures, Replicate, Replication
from .thresholds import FixedThresholds, best_integrand, heavy_tail_doubt

# The share of the allowed error rate that the margin is set for. A few dozen skewed rows hide their
# skew just when their mean is too low: at the full rate, a 95% bound on 30 rows may cover only 90%.
_ERROR_SHARE = 0.5


def holdout_gap(
    job: Job,
    replication: Replication,
    options: GapOptions,
    workers: Workers,
    seed: int,
    given: Any,
    rows: Scenarios,
) -> Gap:
    """Bound the gap under the process behind the `rows`. The caller warns of its `message`.

    `given` is the holdout as the user passed it, which names the rows in messages.
    """
    risk = replication.risk
    if risk.gap_obstacle:
        raise InputError(f"No holdout bounds a gap under this measure: {risk.gap_obstacle}")
    doubts = doubts_about_rows(rows, risk, job.source)
    job.prepare(workers, rows)
    run = Bagging(replication, workers, seed, rows=rows)
    failure = failure_note(given, run.outcomes, rows)
    count = options.replications
    replicates = [] if failure else run.with_fresh_thresholds(count, options.fresh, options.third)
    gaps = [replicate.gap for replicate in replicates] or [math.inf] * count
    bound = run.bound(options.confidence, options.skew_correction)
    trouble = run.trouble("That is under the program's own law, so no bound is given.")
    if failure:
        trouble = f"{failure} Its gap is infinite."
    if bound < math.inf:
        doubts += [run.doubt, serial_doubt(run.influences) or serial_doubt(run.outcomes.costs)]
    unseen = unseen_caveat(len(rows), options.confidence)
    if all_agree([0, bound], run.value):
        doubts.append(f"The plan is optimal in every resample, but that is no proof. {unseen}")
    doubt = sentences(*doubts) if bound < math.inf else ""
    return replace(
        with_figures(unknown_gap(job, risk, replication.sampler, options, seed), job, run, gaps),
        bound=bound,
        assumption=sentences(risk.gap_assumption, unseen, "They may be far worse than any seen."),
        method="bagging",
        n=len(rows),
        doubt=doubt,
        message=sentences(trouble, doubt),
        holdout=len(rows),
    )


@dataclass(kw_only=True)
class Bagging(Procedure):
    """The procedure with resamples of held-out `rows` in place of new samples.

    Attributes:
        outcomes: The plan's cost in each row.
        influences: Each row's share of the gap. Their mean is that of the replicates.
    """

    rows: Scenarios
    outcomes: Outcomes = field(init=False)
    influences: Array = field(init=False)
    _slack: Array = field(init=False)  # How far each solve's proved bound is below its best plan.
    _noise: Array = field(init=False)  # What the influences do not explain of each replicate.

    def __post_init__(self) -> None:
        base = self.replication
        [self.outcomes] = outcomes_of_plans(
            base.backend, [base.plan], self.rows, self.workers, "holdout"
        )
        self.failures.append((MonteCarlo(), Failures.among(self.outcomes, self.rows.weights)))
        self.influences = np.array([math.inf])

    def bound(self, confidence: float, skew_correction: bool) -> float:
        """The mean replicate, with margins for the chance in the rows and in their resampling.

        The influences do not show how an unfinished solve's slack depends on the rows. So it gets a
        margin of its own, from its spread over the resamples, as in the plain bootstrap.
        """
        if not np.isfinite(self.influences).all():
            return math.inf
        if skew_correction:
            confidence = 1 - _ERROR_SHARE * (1 - confidence)
        mean = float(self.influences.mean())
        for_rows = mean_upper_bound(self.influences, confidence, skew_correction) - mean
        for_resampling = mean_upper_bound(self._noise, confidence, skew_correction=False)
        for_slack = float(special.ndtri(confidence) * self._slack.std(ddof=1))
        return mean + math.hypot(for_rows, for_resampling) + for_slack

    def infeasible_bound(self, confidence: float) -> float:
        """The program's own law says nothing of the process, so only the rows count."""
        if self.replication.backend.certain_constraints:
            return self.infeasible_share
        failed = int(np.isposinf(self.outcomes.costs).sum())
        return chance_upper_bound(failed, len(self.rows), confidence)

    def _try_feasibility(self, count: int) -> None:
        """Nothing to do: the plan has been tried on the rows."""

    def _replicates(self, replication: Replication, count: int) -> list[Replicate]:
        assert replication.thresholds
        size = len(self.rows)
        costs = self.outcomes.costs
        generator = self._stream(Purpose.REPLICATION).generator()
        # Balanced resamples: over all of them, each row is drawn equally often.
        resamples = generator.permutation(count * size).reshape(count, size) % size
        counts = np.array([np.bincount(resample, minlength=size) for resample in resamples])
        solve = partial(_replicate_of_resample, replication, self.rows.values, costs)
        replicates = self.workers.map(solve, list(counts), "resamples")
        self._record(replicates)
        self.value = risk_of(replication.risk, costs, self.rows.weights)
        self.value_error = 0.0  # Resamples do not show it. `evaluate` gives an interval.
        doubt = heavy_tail_doubt(replication.risk, costs, self.rows.weights, "held-out rows")
        self.doubt = doubt or self.doubt
        gaps = np.array([replicate.gap for replicate in replicates])
        at_optima = [one.differences for one in replicates if one.differences is not None]
        if len(at_optima) == count and np.isfinite(gaps).all():
            totals = counts * np.array(at_optima)
            differences = _row_scores(replication.thresholds, costs) + totals.mean(axis=0)
            self.influences = differences - differences.mean() + gaps.mean()
            self._noise = gaps - counts @ self.influences / size
            self._slack = -totals.mean(axis=1) - [replicate.lower for replicate in replicates]
        return replicates


def _replicate_of_resample(
    replication: Replication, values: Array, costs: Array, counts: Array
) -> Replicate:
    """The replicate of the resample that holds each row `counts` times.

    Its `differences` are minus the optimum's score in each row, or 0 in a row that was not drawn.
    """
    assert replication.thresholds
    drawn = counts > 0
    weights = counts[drawn] / len(counts)
    risk = replication.mixture or replication.risk
    problem = replication.backend.sampled(Scenarios(values[drawn], weights))
    solved = problem.solve(risk, replication.options(), start=replication.plan)
    best_costs = costs[drawn] if solved.plan is None else problem.evaluate(solved.plan).costs
    at_optimum = best_integrand(risk, best_costs, weights)
    differences = None
    if at_optimum is not None:
        differences = np.zeros(len(counts))
        differences[drawn] = -at_optimum
    score = replication.thresholds.score(costs[drawn], weights)
    failures = Failures(len(weights), 0, 0.0, "")
    return Replicate(score, solved.lower, solved.status, failures, [], differences)


def _row_scores(thresholds: FixedThresholds, costs: Array) -> Array:
    """Each row's share of the plan's score, up to a constant.

    A supremum has no integrand, so its shares are the jackknife's pseudo-values.
    """
    costs = without_minus_inf(costs)
    if not has_supremum(thresholds.risk):
        return thresholds.fitted.integrand(costs)
    others = len(costs) - 1
    weights = np.full(others, 1 / others)
    without = [thresholds.fitted(np.delete(costs, row), weights) for row in range(len(costs))]
    return -others * np.array(without)
