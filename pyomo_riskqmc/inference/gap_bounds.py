"""From the replicates of a gap to its bound, with what that assumes and any doubt about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from ..backend import EARLY_STOP_SHARE, SolveOptions
from ..errors import sentences, short
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..risk.polyhedral import Mean
from ..sampling.sampler import Sampler
from ..solving.doubts import doubt_about_bound
from ..solving.job import Job
from .confidence_bounds import mean_upper_bound, unseen_allowance
from .gap_result import Gap
from .gap_samples import Procedure
from .replication import Failures, Replicate, Replication
from .thresholds import FixedThresholds

# How many samples SRP and A2RP solve. They take their variance from within those samples.
SAMPLES_SOLVED = {"srp": 1, "a2rp": 2}
_INVALID = (
    "This is no valid bound: under risk, thresholds from the sample that they score make it too "
    "low. It is for study only. Use method='mrp'."
)
_FEW_SAMPLES = (
    "With so few samples the bound covers less often than stated if a sampled optimum often has "
    "the plan's own outcomes, or if the tail holds few scenarios. method='mrp' is safer."
)


@dataclass(frozen=True)
class GapOptions:
    """The checked options of `gap`, apart from those that a `Replication` holds."""

    replications: int
    confidence: float
    method: str = "mrp"
    fresh: int | None = None
    third: int | None = None
    skew_correction: bool = True


def gap_of(
    job: Job,
    replication: Replication,
    options: GapOptions,
    workers: Workers,
    seed: int,
    key: tuple[int, ...] = (),
    shifts: Array | float = 0.0,
    failures: Sequence[tuple[Sampler, Failures]] = (),
) -> Gap:
    """Run the samples and bound the gap. The caller warns of the result's `message`.

    Args:
        key: Sets the streams apart from those of other gaps with the same seed.
        shifts: What to add to each replicate.
        failures: The plan's failures in samples that the caller drew.
    """
    risk = replication.risk
    sampler = replication.sampler
    count = 1 if sampler.exact else SAMPLES_SOLVED.get(options.method, options.replications)
    paired = options.method in SAMPLES_SOLVED and not sampler.exact
    if paired:
        _checks.whole("n", replication.n, least=2)
        FixedThresholds.arbitrary(risk).fitted.integrand(np.zeros(1))  # Refuses a supremum at once.
    run = Procedure(
        replace(replication, paired=paired), workers, seed, key, failures=list(failures)
    )
    if sampler.exact or options.method == "same_sample":
        replicates = run.with_same_sample(count)
        valid = sampler.exact or all(term == Mean() for _, term in risk.terms())
    else:
        replicates = run.with_fresh_thresholds(count, options.fresh, options.third)
        valid = True
    log = SolveOptions(sign=job.sign)
    for number, replicate in enumerate(replicates, start=1):  # Here, since workers do not log.
        log.log_bounds(f"replication {number}", replicate.lower, replicate.score)
    gaps = [math.inf] * count
    if not run.fault:
        gaps = np.add([replicate.gap for replicate in replicates], shifts).tolist()
    bound = estimate = float(np.mean(gaps))
    if not sampler.exact and estimate < math.inf:
        sample = _scenario_gaps(replicates) if paired else np.array(gaps)
        bound = mean_upper_bound(
            sample, options.confidence, options.skew_correction, stratified=not sampler.iid
        )
        if not sampler.iid:
            bound += _allowance_if_all_agree(
                job, replicates, replication.n, run.value, options.confidence
            )
    doubt = sentences(doubt_about_bound(job.source, sampler, risk, replication.n, count), run.doubt)
    doubt = doubt if bound < math.inf else ""
    return replace(
        with_figures(unknown_gap(job, risk, sampler, options, seed), job, run, gaps),
        bound=max(bound, 0.0),  # A plan that breaks a limit may beat the optimum.
        fresh_excess=run.fresh_excess,
        assumption="" if sampler.exact else _assumptions(run, replicates, gaps, bound),
        valid=valid,
        n=replication.n,
        doubt=doubt,
        message=sentences("" if valid else _INVALID, run.trouble(), doubt),
    )


def _assumptions(
    run: Procedure, replicates: Sequence[Replicate], gaps: Sequence[float], bound: float
) -> str:
    """What a sampled bound takes for granted, and how much of it is the solves' own slack."""
    replication = run.replication
    assumptions = [replication.risk.gap_assumption]
    if replication.paired:
        assumptions.append(_FEW_SAMPLES)
    elif all_agree(gaps, run.value):
        assumptions.append(
            "All replicates agree, so the bound allows nothing for outcomes too rare to be among "
            f"{len(gaps) * replication.n:,} scenarios."
        )
    left_open = sum(replicate.left_open for replicate in replicates) / len(gaps)
    notable = max(2 * EARLY_STOP_SHARE * bound, 2 * replication.tolerance * max(abs(run.value), 1))
    if left_open > notable and not run.trouble():
        assumptions.append(
            f"About {short(left_open)} of the bound is what the replications' integer programs "
            "left open. To solve them further, give gap a tolerance."
        )
    return sentences(*assumptions)


def with_figures(gap: Gap, job: Job, run: Procedure, gaps: Sequence[float]) -> Gap:
    """The gap with those figures of a run that every method reports alike."""
    return replace(
        gap,
        estimate=max(float(np.mean(gaps)), 0.0),
        value=job.objective(run.value),
        value_error=run.value_error,
        replicates=tuple(gaps),
        thresholds=tuple(map(job.objective, run.thresholds)),
        mixture=run.mixture,
        infeasible_bound=run.infeasible_bound(gap.confidence),
        infeasible_share=run.infeasible_share,
        fresh=run.fresh,
        third=run.third,
    )


def _allowance_if_all_agree(
    job: Job, replicates: list[Replicate], n: int, value: float, confidence: float
) -> float:
    """What to add if stratified replicates agree, although one more scenario could change one.

    Nearly all stratified samples hold an outcome equally often, but a few hold it once more. Ours
    may all have missed that.
    """
    extremes = job.source.extremes
    gaps = [replicate.gap for replicate in replicates]
    effect = max(replicate.one_scenario_effect for replicate in replicates)
    if not extremes.splits_a_stratum(n):
        return 0.0
    if extremes.rare:  # Other numbers add noise, even if all samples hold as many rare outcomes.
        close = tolerances.NEARLY_AGREEING * min(effect, float(np.mean(gaps)))
        agree = all_agree(gaps, value) or np.ptp(gaps) < close
    else:  # One ordinary scenario more hardly moves a plan that is best in every sample.
        agree = all_agree(gaps, value) and not all_agree([0.0, *gaps], value)
    return unseen_allowance(effect, 1 - confidence, len(gaps)) if agree else 0.0


def all_agree(gaps: Sequence[float], value: float) -> bool:
    """Whether finite replicates are all the same, up to round-off in the plan's `value`."""
    round_off = tolerances.SAME_COST * max(abs(value), 1)
    return math.isfinite(max(gaps)) and bool(np.ptp(gaps) <= round_off)


def _scenario_gaps(replicates: list[Replicate]) -> Array:
    """Each scenario's share of the gap, centred on the mean of the proved gaps."""
    parts = [one.differences for one in replicates if one.differences is not None]
    if len(parts) < len(replicates) or not np.isfinite(parts).all():
        return np.array([math.inf])  # The bound on its mean is infinite too.
    mean = np.mean([one.gap for one in replicates])
    return mean + np.concatenate([part - part.mean() for part in parts])


def unknown_gap(
    job: Job, risk: RiskMeasure, sampler: Sampler, options: GapOptions, seed: int
) -> Gap:
    """What can be said of a plan before any sample has scored it."""
    return Gap(
        confidence=options.confidence,
        laws=job.source.law.origin,
        _population=job.source.law._population,
        exact=sampler.exact,
        risk=risk,
        method=options.method,
        sampler=sampler,
        seed=None if sampler.exact else seed,
        sense=job.sense,
        bound=math.inf,
        estimate=math.inf,
        value=job.objective(math.inf),
        replicates=(),
        thresholds=(),
        fresh_excess=0.0,
        mixture=None,
        assumption="",
        infeasible_bound=1.0,
        infeasible_share=0.0,
        valid=True,
        n=0,
        fresh=0,
        third=0,
        message="No round was finished, so nothing bounds the gap.",
    )
