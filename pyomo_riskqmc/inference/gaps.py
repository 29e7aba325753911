"""How far a plan is from optimal, by multiple replications with a threshold from a fresh sample.

The method is that of van Beesten, Koning and Morton; docs/gap.md says why it is valid.
"""

from dataclasses import dataclass
from functools import partial

from .. import _checks
from .._progress import Listener, silent
from ..errors import InputError, warn
from ..modeling.program import Program
from ..risk.measure import RiskMeasure
from ..risk.text import as_risk
from ..sampling.sampler import Sampler
from ..sampling.text import as_sampler
from ..solving.job import Job, checked_seconds, checked_tolerance
from ..solving.result import Result
from ..solving.solution import Candidate, Plan
from ..solving.workers import Workers
from .bounds import mean_upper_bound
from .procedure import Procedure
from .replication import Replication

MAX_REPLICATIONS = 100_000


@dataclass(frozen=True)
class Gap(Result):
    """A bound on how much worse a plan's true risk is than the best plan's. Never negative.

    Attributes:
        bound: The gap is at most this, with the stated `confidence`. It is infinite if the plan
            was seen to have infeasible recourse.
        estimate: The mean of the replicates. It leans high.
        value: The plan's out-of-sample risk, in the model's sense. It leans to the bad side.
        replicates: The gap estimate of each replication.
        thresholds: The thresholds u from the fresh sample, in the model's sense, by term. A
            threshold function is given at the levels 0.1 to 0.9.
        mixture: For a supremum, the mix of its members that the replications optimised.
        assumption: What the measure needs of the costs' tail for the bound to hold, if anything.
        infeasible_bound: The chance that the plan's recourse is infeasible is at most this, with
            the same confidence. Unless it is 0, `bound` assumes that the recourse never is.
        infeasible_share: The share of the scenarios tried that had infeasible recourse.
        exact: Whether every outcome was used, so that the gap is known.
        n, fresh, third: The sizes of each replication's sample, of the one for the thresholds, and
            of the one for the mixture (0 if none is needed).
        message: Why the bound is infinite, wider than it need be, or doubtful, if it is.
    """

    bound: float
    estimate: float
    confidence: float
    value: float
    replicates: tuple[float, ...]
    thresholds: tuple[float, ...]
    mixture: RiskMeasure | None
    assumption: str
    infeasible_bound: float
    infeasible_share: float
    exact: bool
    risk: RiskMeasure
    method: str
    n: int
    fresh: int
    third: int
    sampler: Sampler
    seed: int | None
    sense: str
    message: str


def gap(
    program: Program,
    plan: Plan,
    *,
    risk: RiskMeasure | str | None = None,
    n: int | None = None,
    sampler: Sampler | str | None = None,
    replications: int = 20,
    fresh: int | None = None,
    third: int | None = None,
    confidence: float = 0.95,
    method: str = "mrp",
    seed: int | None = None,
    workers: int | None = None,
    skew_correction: bool = True,
    solver: str | None = None,
    tolerance: float = 1e-7,
    time_limit: float | None = None,
    progress: Listener | None = None,
) -> Gap:
    """Bound a plan's optimality gap under the program's true laws.

    Do not repeat this with new seeds or sizes until the bound looks good: the best of several
    bounds has less than the stated confidence.

    Args:
        plan: A `Solution`, which lends its risk, size, sampler and solver, or else, with
            `risk`, a dict or the path of a file with a name and a value on each line.
        n, sampler: Each replication's sample. The sampler must be unbiased. With ``"exact"`` the
            gap is computed, not estimated.
        replications: How many independent samples to solve.
        fresh: The size of the sample that sets the thresholds: by default 16 n, and at least 2048.
            A small one widens the bound and cannot break it.
        third: Likewise for the sample that mixes the members of a supremum: 4 n, at least 256.
        method: ``"mrp"``, the multiple replications procedure.
        seed: It may be the solve's, since the samples come from streams of their own.
        workers: How many processes to use. By default, all cores if the work takes some seconds, or
            under MPI the ranks, all of which should then make this call.
        skew_correction: False gives the textbook t bound, which covers too rarely.
        tolerance, time_limit: For each replication's solve. A loose one only widens the bound.
        progress: Called with a `Progress` now and then.
    """
    candidate = Candidate.of(plan)
    if candidate.limits:
        raise InputError(
            "The gap theory does not cover limits on risk: a plan that meets one on a sample may "
            "break it under the true laws. Use evaluate, which reports them out of sample. Or pass "
            "solution.plan and risk=, for the gap to the best plan without limits."
        )
    measure = candidate.risk if risk is None else as_risk(risk)
    if measure is None:
        raise InputError(
            "A gap depends on the measure, so a plan given as a dict or a file needs risk=."
        )
    drawer = _unbiased(candidate.sampler if sampler is None else as_sampler(sampler))
    count, confidence = checked_replications(replications), checked_confidence(confidence)
    if method != "mrp":
        raise InputError(f"method must be 'mrp', got {method!r}.")
    skew_correction = _checks.flag("skew_correction", skew_correction)
    job = Job.of(program, candidate.solver if solver is None else solver)
    if job.backend.doubt:
        raise InputError(f"A gap needs a bound on each sampled optimum, but {job.backend.doubt}")
    drawer = program._suited(drawer)
    size = job.source.check(drawer, candidate.n if n is None else n)
    replication = Replication(
        job.backend,
        job.source,
        job.vector(candidate.plan),
        measure,
        drawer,
        size,
        checked_tolerance(tolerance),
        checked_seconds(time_limit),
    )
    options = replication.plan.tolist(), str(drawer), size, count, fresh, third, seed, tolerance
    with Workers(
        workers, progress or silent, partial(job.identity, measure, "gap", *options)
    ) as pool:
        seed = pool.seed(seed)
        run = Procedure(replication, pool, seed)
        gaps = run.exact() if drawer.exact else run.sampled(count, fresh, third)
    bound = estimate = float(gaps.mean())
    if not drawer.exact:
        bound = mean_upper_bound(gaps, confidence, skew_correction=skew_correction)
    if message := run.message():
        warn(message)
    return Gap(
        bound=bound,
        estimate=estimate,
        confidence=confidence,
        value=job.own(run.value),
        replicates=tuple(gaps.tolist()),
        thresholds=tuple(map(job.own, run.thresholds)),
        mixture=run.mixture,
        assumption="" if drawer.exact else measure.gap_assumption,
        infeasible_bound=run.infeasible_bound(confidence),
        infeasible_share=run.infeasible_share,
        exact=drawer.exact,
        risk=measure,
        method=method,
        n=size,
        fresh=run.fresh,
        third=run.third,
        sampler=drawer,
        seed=None if drawer.exact else seed,
        sense=job.sense,
        message=message,
    )


def checked_replications(replications: int) -> int:
    """A number of replications from which a spread can be estimated."""
    if _checks.whole("replications", replications, least=2) > MAX_REPLICATIONS:
        raise InputError(
            f"replications must be at most {MAX_REPLICATIONS:,}, got {replications:,}."
        )
    return int(replications)


def checked_confidence(confidence: float) -> float:
    """A confidence level, as opposed to a percentage or an error rate."""
    if _checks.fraction("confidence", confidence) < 0.5:
        raise InputError(
            f"confidence must be at least 0.5, got {confidence:g}. For an error rate of "
            f"{confidence:g} write {1 - confidence:g}."
        )
    return float(confidence)


def _unbiased(sampler: Sampler) -> Sampler:
    if not sampler.unbiased:
        raise InputError(
            f"The sampler '{sampler}' is biased: it may pick a plan but cannot certify one. "
            "Use sampler='sobol'."
        )
    return sampler
