"""`hypothesis_test`: tests on the optima of several programs, or the risks of several samples."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._defaults import DEFAULT_SIZE
from .._progress import Listener
from ..backend import SolverOptions
from ..errors import InputError, shown
from ..modeling.program import Program
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.sampler import Sampler
from ..solving.call_identity import workers_for
from ..solving.job import Job
from ..solving.result import Result
from .confidence_bounds import checked_replications
from .contrasts import NullHypothesis, by_intervals, by_replicates, by_z
from .intervals import checked_costs, estimate_of_costs, remarks, require_unused
from .optimum import Optimum
from .requirements import sampler_for

MAX_COMPARED = 100  # There is a contrast for every pair.
# The methods for each kind of input, the default first.
_FOR_PROGRAMS = ("intervals", "z", "rsa", "hotelling", "cone")
_FOR_COSTS = ("z", "dkw", "rsa", "hotelling", "cone")
# The estimator behind each method. Any other method works on replicates.
_ESTIMATED_BY = {"intervals": "replications", "z": "clt", "rsa": "rsa", "dkw": "dkw"}


@dataclass(frozen=True)
class HypothesisTest(Result):
    """The verdict on a null hypothesis. Failing to reject it does not show that it is true.

    Attributes:
        reject: Whether the data speak against the hypothesis, at `level`.
        p_value: The least level at which the hypothesis would be rejected.
        statistic: z, Hotelling's T^2, the cone's distance, or how far intervals are from allowing
            the hypothesis. Large values speak against it.
        estimates: Each program's optimal value, or each sample's risk, in its own sense.
        conclusion: What may be concluded, in a sentence.
        message: What the test assumes, or why it is doubtful.
    """

    reject: bool
    p_value: float
    statistic: float
    estimates: tuple[float, ...]
    conclusion: str
    hypothesis: str
    level: float
    method: str
    risk: RiskMeasure
    seed: int | None
    sense: str
    message: str


@dataclass(frozen=True)
class _Evidence:
    """An estimate of each cost, or else a row of costs for each replication."""

    subject: str
    estimates: Sequence[Any] = ()
    replicates: Array | None = None
    seed: int | None = None
    doubts: tuple[str, ...] = ()


def hypothesis_test(
    programs: Iterable[Any],
    hypothesis: Any,
    *,
    risk: RiskMeasure | str = "mean",
    n: int = DEFAULT_SIZE,
    sampler: Sampler | str | None = None,
    method: str | None = None,
    level: float = 0.05,
    seed: int | None = None,
    replications: int = 20,
    support: tuple[float, float] | None = None,
    constants: Mapping[str, float] | None = None,
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> HypothesisTest:
    """Test a null hypothesis. To show that A beats B, reject ``([B, A], "first_is_best")``.

    Args:
        programs: Programs that all minimise or all maximise, or independent samples of costs.
        hypothesis: ``"equal"``, ``"first_is_best"``, ``"ordered"`` (from best to worst), or
            ``(A, "==")`` or ``(A, "<=")`` for a matrix times the values against 0.
        method: ``"intervals"``, the default for programs, compares the bounds of `value_interval`.
            ``"z"``, the default for costs, rests on the central limit theorem. ``"hotelling"`` (for
            an equality) and ``"cone"`` compare *sampled* optima, or the risks of batches, which
            are biased. ``"rsa"`` and, for costs, ``"dkw"`` hold at any size, and need `support`.
        level: The significance level: the allowed chance of rejecting a true hypothesis.

    Notes:
        ``"intervals"``, ``"rsa"`` and ``"dkw"`` reject if no values within the bounds meet the
        hypothesis, and share the level among the bounds. ``"z"`` shares it among the contrasts.
        Since a thin tail makes the variances unsure, its p-value is Student's, with Satterthwaite's
        degrees of freedom. ``"hotelling"`` and ``"cone"``, which is Perlman's test, take the
        contrasts of `replications` sampled optima, or of as many batches of the costs.
    """
    risk = as_risk(risk)
    replications = checked_replications(replications)
    compared = _listed(programs)
    if _checks.fraction("level", level) > 0.5:
        raise InputError(f"level is an error rate, such as 0.05, got {level:g}.")
    of_programs = isinstance(compared[0], Program)
    methods = _FOR_PROGRAMS if of_programs else _FOR_COSTS
    method = _checks.one_of("method", methods[0] if method is None else method, methods)
    require_unused(method, ["rsa", "dkw"], support=support)
    require_unused(method, ["rsa"], constants=constants)
    if constants is not None and not of_programs:
        raise InputError("constants= is for programs. For observed costs, support= settles them.")
    jobs = (
        [Job.of(program, solver, options=solver_options) for program in compared]
        if of_programs
        else []
    )
    if len({job.sign for job in jobs}) > 1:
        raise InputError("The programs must all minimise or all maximise, or 'best' means nothing.")
    sign = jobs[0].sign if jobs else 1.0
    null = NullHypothesis.of(hypothesis, len(compared), sign)
    estimator = _ESTIMATED_BY.get(method)
    if estimator is None and null.equality != (method == "hotelling"):
        raise InputError("method='hotelling' tests an equality, and method='cone' an inequality.")
    if not of_programs:
        evidence = _of_costs(compared, risk, estimator, replications, support)
        return _verdict(null, evidence, method, float(level), risk, sign)
    samplers = [job.suited(sampler_for(method, sampler), n, risk) for job in jobs]
    resolved: dict[str, Any] = {"programs": jobs, "hypothesis": null.name, "sampler": samplers}
    with workers_for(hypothesis_test, locals(), **resolved) as pool:
        seed = pool.seed(seed)
        optima = [
            Optimum(job, risk, suited, job.source.check(suited, n), seed, key)
            for key, (job, suited) in enumerate(zip(jobs, samplers, strict=True))
        ]
        if estimator:
            estimates = [
                optimum.estimate(estimator, replications, pool, support, constants)
                for optimum in optima
            ]
            evidence = _Evidence("true optimal values", estimates, seed=seed)
        else:
            replicates = np.column_stack(
                [optimum.sampled_optima(replications, pool) for optimum in optima]
            )
            subject = f"expected optima of {optima[0].n:,} scenarios, which are not the true optima"
            doubts = tuple(filter(None, (optimum.doubt(replications) for optimum in optima)))
            evidence = _Evidence(subject, replicates=replicates, seed=seed, doubts=doubts)
    return _verdict(null, evidence, method, float(level), risk, sign)


def _listed(given: Any) -> list[Any]:
    if hasattr(given, "columns") or isinstance(given, Mapping):
        given = [_checked(name, column) for name, column in given.items()]
    if isinstance(given, np.ndarray) and given.ndim == 2 and len(given) > given.shape[1]:
        raise InputError(
            f"Each row is one sample, but the shape is {given.shape}. Pass its transpose."
        )
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"Expected a list of Programs or of samples, got {shown(given)}.")
    listed = list(given)
    if not 2 <= len(listed) <= MAX_COMPARED:
        raise InputError(
            f"A test compares 2 to {MAX_COMPARED} programs or samples, got {len(listed):,}."
        )
    if len({isinstance(one, Program) for one in listed}) > 1:
        raise InputError("A test compares Programs, or samples of costs, but got some of each.")
    return listed


def _checked(name: object, given: Any) -> Any:
    return given if isinstance(given, Program) else _checks.finite_array(f"The costs {name}", given)


def _of_costs(
    given: list[Any], risk: RiskMeasure, estimator: str | None, count: int, support: Any
) -> _Evidence:
    samples = list(map(checked_costs, given))
    if estimator:
        estimates = [estimate_of_costs(sample, risk, estimator, support) for sample in samples]
        return _Evidence("true risks", estimates)
    size = min(map(len, samples)) // count
    if size < 1:
        raise InputError(f"Each sample must have a cost for each of the {count} replications.")
    # Batches of one size have alike biases. They are shuffled, in case a sample was sorted.
    rng = np.random.default_rng(0)
    batched = (rng.permutation(sample)[: count * size].reshape(count, size) for sample in samples)
    replicates = np.column_stack([list(map(risk.value, batches)) for batches in batched])
    subject = f"expected risks of {size:,} observations, which are not the true risks"
    return _Evidence(subject, replicates=replicates)


def _verdict(
    null: NullHypothesis,
    evidence: _Evidence,
    method: str,
    level: float,
    risk: RiskMeasure,
    sign: float,
) -> HypothesisTest:
    centres = [estimate.centre for estimate in evidence.estimates]
    if evidence.replicates is not None:
        statistic, p_value = by_replicates(null, evidence.replicates)
        centres = evidence.replicates.mean(axis=0).tolist()
    elif method == "z":
        statistic, p_value = by_z(null, evidence.estimates)
    else:
        statistic, p_value = by_intervals(null, evidence.estimates, level)
    reject = statistic > 0 and p_value <= level
    if reject:
        finding = f"it is false that {null.words}"
    else:
        finding = f"the data do not rule out that {null.words}, nor do they show it"
    return HypothesisTest(
        reject=reject,
        p_value=p_value,
        statistic=statistic,
        estimates=tuple(sign * centre + 0.0 for centre in centres),
        conclusion=f"At the {100 * level:g}% level, judged by the {evidence.subject}, {finding}.",
        hypothesis=null.name,
        level=level,
        method=method,
        risk=risk,
        seed=evidence.seed,
        sense="minimize" if sign > 0 else "maximize",
        message=remarks(*evidence.estimates, other_doubts=evidence.doubts),
    )
