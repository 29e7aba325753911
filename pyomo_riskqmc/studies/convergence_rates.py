"""`convergence`: how the errors of the sampled optimum and plan fall with the size, by sampler.

References:
    Homem-de-Mello, "On rates of convergence for stochastic optimization problems under non-i.i.d.
    sampling", for the spread. Melnikov and Milz, "Randomized quasi-Monte Carlo methods for
    risk-averse stochastic optimization", for the bias and the RMSE.
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .. import _checks
from .._checks import Array
from .._defaults import DEFAULT_SIZE
from .._progress import Listener
from ..backend import SolverOptions
from ..engine.analysis.smoothed_recourse import SmoothedBackend
from ..errors import InputError, sentences, warn
from ..inference.confidence_bounds import checked_replications
from ..modeling.program import Program
from ..parallel.tasks import Draw, sampled_optimum
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.gauss import within_grid
from ..sampling.parsing import as_sampler
from ..sampling.points.basic import MonteCarlo, Sobol
from ..sampling.sampler import Exact, Sampler, checked_size, most_scenarios
from ..sampling.streams import Purpose, Stream
from ..solving.call_identity import workers_for
from ..solving.candidate import Candidate, Plan
from ..solving.doubts import doubt_about_bound
from ..solving.job import Job
from ..solving.result import Plotted, Result
from ..solving.samples import balanced_size
from ..solving.solver_options import checked_tolerance
from .best_plan import TIED, BestPlan

_REFERENCE_REPLICATIONS = 8  # Enough to show the standard error of a sampled reference.
_REFERENCE_GROWTH = 4  # Its samples are larger than any that is studied, and so less biased.
_RESAMPLES = 400  # For the bootstrap. They give a standard error to about 4%.


@dataclass(frozen=True)
class ConvergenceRow(Result):
    """The sampled optima of one sampler at one size, in the model's own sense.

    Attributes:
        bias: Their mean less the reference. Its standard error is ``spread / sqrt(len(values))``.
        spread: Their standard deviation: 0 for a sampler that is not random.
        rmse: Their root mean square distance from the reference.
        variance_ratio: Monte Carlo's variance at this size over this sampler's: higher is better.
            None if Monte Carlo was not in the study, or if there is no spread.
        distance: The root mean square of the plans' Euclidean `distances` from the best plan.
            None if that is not known.
        wrong_share: The share of the plans in which some variable is over 0.1% from its best
            value. None unless the best plan is known that well.
    """

    sampler: str
    n: int
    mean: float
    bias: float
    spread: float
    rmse: float
    variance_ratio: float | None
    values: tuple[float, ...] = field(repr=False)
    distance: float | None = None
    wrong_share: float | None = None
    distances: tuple[float, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Convergence(Plotted):
    """The error of the sampled optimum and of its plan, by sampler and size.

    `plot` draws the optimum's spread and RMSE, in two log-log panels.

    Attributes:
        slopes: By each sampler's text, the fitted r in ``spread ~ n^r``. Monte Carlo has -1/2. For
            a sampler that is not random it is that of the RMSE. None if nothing can be fitted.
        slope_errors: Their standard errors.
        rmse_slopes, rmse_slope_errors: The same for the RMSE, which includes the bias.
        reference: The true optimum, or an estimate of it.
        reference_source: ``"given"``, ``"exact"`` or ``"sampled"``.
        reference_error: The standard error of a sampled reference, and otherwise 0.
        recourse_smoothing: As given.
        dual_vertices: How many the smoothing ran over, or 0 without it.
        message: Why the errors may be understated, if the laws hold rare outcomes or heavy tails.
        best_plan: The reference's plan. None if only its value was given, or if the study found
            another plan that is as good. It looks for one only if the reference is exact.
        best_plan_error: The standard error of a sampled `best_plan`, as a distance. Distances of
            about this size mean nothing.
        distance_slopes, distance_slope_errors: As `slopes`, for the distance to the best plan.
    """

    rows: tuple[ConvergenceRow, ...]
    slopes: dict[str, float | None]
    slope_errors: dict[str, float | None]
    rmse_slopes: dict[str, float | None]
    rmse_slope_errors: dict[str, float | None]
    reference: float
    reference_source: str
    reference_error: float
    recourse_smoothing: float
    dual_vertices: int
    risk: RiskMeasure
    replications: int
    seed: int
    sense: str
    message: str = ""
    best_plan: dict[str, float] | None = None
    best_plan_error: float = 0.0
    distance_slopes: dict[str, float | None] = field(default_factory=dict)
    distance_slope_errors: dict[str, float | None] = field(default_factory=dict)


def convergence(
    program: Program,
    samplers: Iterable[Sampler | str] | Sampler | str = ("mc", "lhs", "sobol"),
    *,
    sizes: Iterable[int] = (32, 64, 128, 256, 512, 1024),
    replications: int = 25,
    risk: RiskMeasure | str = "mean",
    reference: float | str | None = None,
    reference_plan: Plan | None = None,
    recourse_smoothing: float = 0.0,
    seed: int | None = None,
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    tolerance: float = 1e-9,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Convergence:
    """Solve the program on many independent samples, to see what each sampler buys.

    Args:
        samplers: Include ``"mc"`` to get variance ratios. One that is not random is solved once for
            each size.
        reference: The true optimum, or ``"exact"`` to compute it from all outcomes. By default it
            is exact if that takes no more scenarios than the study does. Otherwise it is the mean
            of 8 Sobol samples of four times the largest size, whose own bias goes unseen.
        reference_plan: The one optimal plan, if you know it. By default it is the reference's.
        recourse_smoothing: A temperature t in the objective's units. The recourse cost, which is
            the highest of its dual vertices' values v, becomes ``t log(mean(exp(v / t)))``. It is
            for small linear programs with certain recourse costs and coefficients. The reference
            stays the true optimum, so the bias shows. It never certifies a plan.
        tolerance: For each solve. It must lie well below the errors that are to be measured.

    Notes:
        A slope's standard error is the larger of that from the fit's residuals and that from
        resampling.

        Recourse smoothing is equation 4.8 of Homem-de-Mello, with ``tau = 1 / t`` and equal weights
        on the r vertices. It lowers each cost by up to ``t log r``. The vertices come from trying
        every basis. They say nothing of infeasibility, so the study stops if a plan that it finds
        has infeasible recourse.
    """
    risk = as_risk(risk)
    replications = checked_replications(replications)
    if reference is not None and not (isinstance(reference, str) and reference == "exact"):
        reference = _checks.number("reference, unless it is 'exact',", reference)
    job = Job.of(program, solver, options=solver_options)
    sizes = _checked_sizes(sizes)
    suited = {text: job.suited(sampler, None, risk) for text, sampler in _by_text(samplers).items()}
    tolerance = checked_tolerance(tolerance)
    if _checks.number("recourse_smoothing", recourse_smoothing) < 0:
        raise InputError(f"recourse_smoothing must not be negative, got {recourse_smoothing:g}.")
    temperature = float(recourse_smoothing)
    smoothed = SmoothedBackend.of(job.backend, temperature) if temperature else None
    optimum = partial(sampled_optimum, job.backend, job.source, risk, tolerance)
    studied = partial(sampled_optimum, smoothed or job.backend, job.source, risk, tolerance)
    known = None if reference_plan is None else job.vector(Candidate.of(reference_plan).plan, risk)
    resolved = {"program": job, "samplers": suited, "reference_plan": known}
    with workers_for(convergence, locals(), may_differ=False, **resolved) as pool:
        seed = pool.seed(seed)
        cells = {
            (text, n): draws
            for text, sampler in suited.items()
            for n, draws in _draws(job, sampler, text, sizes, replications, seed).items()
        }
        source, reference_draws = _reference_draws(job, reference, cells, seed)
        reference_optima, reference_plans = _unzipped(
            pool.map(optimum, reference_draws, "reference")
        )
        references = job.sign * reference_optima
        truth = reference if isinstance(reference, float) else float(references.mean())
        # Differences within the solver's tolerance are noise, as a rate fitted to them would be.
        noise = 2 * tolerance * max(1.0, abs(truth))

        draws = [draw for cell in cells.values() for draw in cell]
        optima, plans = _unzipped(pool.map(studied, draws, "solves"))
        best = BestPlan.among(reference_plans) if reference_draws else None
        best = best if known is None else BestPlan(known)
        is_tied = False
        if best and source == "exact":
            (exact,) = reference_draws
            most = max(sum(draw.n for draw in draws) // exact.n, 1)  # As many LPs as the study.
            is_tied = best.is_tied(plans, job, risk, exact, job.sign * truth + noise, most, pool)
            best = None if is_tied else best

    error = references.std(ddof=1) / np.sqrt(len(references)) if source == "sampled" else 0.0
    ends = np.cumsum([len(cell) for cell in cells.values()])[:-1]
    rows = _rows(dict(zip(cells, np.split(job.sign * optima, ends), strict=True)), truth, noise)
    of_distance = {}
    if best:
        rows = tuple(map(partial(_with_distances, best), rows, np.split(plans, ends)))
        for text in suited:
            distances = {row.n: np.array(row.distances) for row in rows if row.sampler == text}
            of_distance[text] = fitted_slope(distances, 0.0, max(best.noise, best.error))
    of_rmse = {}
    of_spread = {}
    for text in suited:
        samples = {row.n: np.array(row.values) for row in rows if row.sampler == text}
        of_rmse[text] = fitted_slope(samples, truth, noise)
        random = is_random(rows, text)
        of_spread[text] = fitted_slope(samples, None, noise) if random else of_rmse[text]
    doubts = (
        doubt_about_bound(job.source, one, risk, sizes[-1], replications) for one in suited.values()
    )
    if message := next(filter(None, doubts), ""):
        warn(message)
    return Convergence(
        rows=rows,
        slopes={text: slope for text, (slope, _) in of_spread.items()},
        slope_errors={text: error for text, (_, error) in of_spread.items()},
        rmse_slopes={text: slope for text, (slope, _) in of_rmse.items()},
        rmse_slope_errors={text: error for text, (_, error) in of_rmse.items()},
        reference=truth,
        reference_source=source,
        reference_error=float(error),
        recourse_smoothing=temperature,
        dual_vertices=len(smoothed.vertices) if smoothed else 0,
        risk=risk,
        replications=replications,
        seed=seed,
        sense=job.sense,
        message=sentences(message, TIED if is_tied else ""),
        best_plan=job.named(best.values) if best else None,
        best_plan_error=best.error if best else 0.0,
        distance_slopes={text: slope for text, (slope, _) in of_distance.items()},
        distance_slope_errors={text: error for text, (_, error) in of_distance.items()},
    )


def _unzipped(solves: Sequence[tuple[float, Array]]) -> tuple[Array, Array]:
    """The optimal costs, and the plans as rows."""
    return np.array([cost for cost, _ in solves]), np.array([plan for _, plan in solves])


def _with_distances(best: BestPlan, row: ConvergenceRow, plans: Array) -> ConvergenceRow:
    distances = best.distances(plans)
    return replace(
        row,
        distance=float(np.sqrt(np.mean(distances**2))),
        wrong_share=None if best.error else float(best.differs_from(plans).mean()),
        distances=tuple(distances.tolist()),
    )


def _by_text(samplers: Iterable[Sampler | str] | Sampler | str) -> dict[str, Sampler]:
    if isinstance(samplers, str) or not isinstance(samplers, Iterable):
        samplers = [samplers]
    found: dict[str, Sampler] = {}
    for sampler in map(as_sampler, samplers):
        if found.setdefault(str(sampler), sampler) is not sampler:
            raise InputError(f"The sampler '{sampler}' is listed twice.")
    if not found:
        raise InputError("samplers is empty. Try ['mc', 'sobol'].")
    return found


def _checked_sizes(sizes: Iterable[int]) -> list[int]:
    listed = {_checks.whole("A size", n) for n in sizes} if isinstance(sizes, Iterable) else set()
    if not listed:
        raise InputError(f"sizes must be a list such as [64, 256, 1024], got {sizes!r}.")
    return sorted(listed)


def _draws(
    job: Job, sampler: Sampler, text: str, sizes: Sequence[int], count: int, seed: int
) -> dict[int, list[Draw]]:
    """The samples to solve, by their true size. Adding a sampler or a size changes no other's."""
    law = job.source.law
    key = zlib.crc32(text.encode())
    actual = sorted({checked_size(sampler, law, within_grid(sampler, law, n)) for n in sizes})
    if advice := next(filter(None, (sampler.advice(law, n) for n in actual)), None):
        warn(advice)
    repeats = range(count if sampler.random else 1)
    return {
        n: [Draw(sampler, n, Stream(seed, Purpose.STUDY, (key, n, at))) for at in repeats]
        for n in actual
    }


def _reference_draws(
    job: Job, reference: float | str | None, cells: dict[tuple[str, int], list[Draw]], seed: int
) -> tuple[str, list[Draw]]:
    """Where the true optimum is to come from, and the samples to solve for it."""
    if isinstance(reference, float):
        return "given", []
    law = job.source.law
    studied = sum(n * len(draws) for (_, n), draws in cells.items())
    if reference == "exact" or (law.outcome_count or np.inf) <= min(studied, most_scenarios(law)):
        return "exact", [Draw(Exact(), checked_size(Exact(), law, 1), Stream(seed))]
    n = balanced_size(max(_REFERENCE_GROWTH * max(n for _, n in cells), DEFAULT_SIZE), law)
    streams = (Stream(seed, Purpose.REFERENCE, at) for at in range(_REFERENCE_REPLICATIONS))
    return "sampled", [Draw(Sobol(), n, stream) for stream in streams]


def _rows(
    cells: dict[tuple[str, int], Array], truth: float, noise: float
) -> tuple[ConvergenceRow, ...]:
    spreads = {
        key: float(values.std(ddof=1)) if len(values) > 1 else 0.0 for key, values in cells.items()
    }

    def ratio(text: str, n: int) -> float | None:
        baseline = spreads.get((str(MonteCarlo()), n))
        if baseline is None or spreads[text, n] <= noise:
            return None
        return (baseline / spreads[text, n]) ** 2

    return tuple(
        ConvergenceRow(
            sampler=text,
            n=n,
            mean=float(values.mean()),
            bias=float(values.mean() - truth),
            spread=spreads[text, n],
            rmse=float(np.sqrt(np.mean((values - truth) ** 2))),
            variance_ratio=ratio(text, n),
            values=tuple(values.tolist()),
        )
        for (text, n), values in cells.items()
    )


def is_random(rows: Sequence[ConvergenceRow], text: str) -> bool:
    """Whether a sampler was solved more than once at each size, and so has a spread."""
    return any(len(row.values) > 1 for row in rows if row.sampler == text)


def fitted_slope(
    samples: dict[int, Array], centre: float | None, noise: float = 0.0
) -> tuple[float | None, float | None]:
    """The slope of log error against log size, and its standard error.

    The error is the root mean square distance from `centre`, or the standard deviation if that is
    None. Sizes whose error is within `noise` are left out. The standard error is the larger of two:
    that from the residuals, which sees a bent line, and that from resampling each size's values.

    >>> round(fitted_slope({1: np.array([-1, 1]), 100: np.array([-0.1, 0.1])}, None)[0], 6)
    -0.5
    """

    def error(values: Array) -> Array:
        if centre is not None:
            return np.asarray(np.sqrt(np.mean((values - centre) ** 2, axis=-1)))
        return np.asarray(values.std(axis=-1, ddof=int(values.shape[-1] > 1)))

    kept = {n: values for n, values in samples.items() if error(values) > noise}
    if len(kept) < 2:
        return None, None
    x = np.log(list(kept))
    y = np.log([error(values) for values in kept.values()])
    x -= x.mean()
    y -= y.mean()
    slope = float(x @ y / (x @ x))
    variances = []
    if len(kept) > 2:
        variances.append(float(((y - slope * x) ** 2).sum() / (len(kept) - 2) / (x @ x)))
    count = min(map(len, kept.values()))
    if count > 1:
        leverage = x / (x @ x)
        rng = np.random.default_rng(0)
        # The delta method, since a resample of few values may have no spread to take the log of.
        relative = [
            (error(rng.choice(values, (_RESAMPLES, len(values)))) / error(values)).var()
            for values in kept.values()
        ]
        normal = 1 / (2 * (count - 1))  # Resampling few values understates even this.
        variances.append(float(leverage**2 @ np.maximum(relative, normal if centre is None else 0)))
    return slope, math.sqrt(max(variances)) if variances else None
