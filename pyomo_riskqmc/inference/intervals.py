"""`value_interval` and `risk_interval`: confidence intervals for an optimum and for a risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, finite_array, one_of
from .._defaults import DEFAULT_SIZE
from .._progress import Listener
from ..backend import SolverOptions
from ..errors import InputError, short, warn
from ..modeling.program import Program
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.sampler import Sampler
from ..solving.call_identity import workers_for
from ..solving.job import Job
from ..solving.result import Result
from . import optimum, stochastic_approximation
from .confidence_bounds import checked_confidence, checked_replications
from .estimates import DKWBand, Estimate, NormalEstimate
from .optimum import Optimum
from .requirements import checked_support, sampler_for


@dataclass(frozen=True)
class Interval(Result):
    """A range that holds a true value with the stated `confidence`, in the model's own sense.

    Attributes:
        quantity: What it is a range for: ``"optimal value"``, ``"risk"``, ``"EVPI"`` or ``"VSS"``.
        low, high: The ends. Each is wrong with a chance of at most ``(1 - confidence) / 2``.
        estimate: The best guess, which need not be in the middle.
        n: The size of each sample.
        sampler, seed: What drew the samples. None for observed costs.
        message: What the confidence assumes, or why it is doubtful.
    """

    quantity: str
    low: float
    high: float
    estimate: float
    confidence: float
    method: str
    risk: RiskMeasure
    n: int
    sampler: Sampler | None
    seed: int | None
    sense: str
    message: str

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high


def require_unused(method: str, takers: Sequence[str], **options: object) -> None:
    """Refuse options that only the methods `takers` read, since the user expects an effect."""
    for name, value in options.items():
        if value is not None and method not in takers:
            raise InputError(
                f"{name}= is for method={' or '.join(map(repr, takers))}, not {method!r}."
            )


def remarks(*estimates: Estimate, other_doubts: Sequence[str] = ()) -> str:
    """The doubts and the notes of these estimates, each once. The doubts are also a warning."""
    doubts = dict.fromkeys(doubt for estimate in estimates for doubt in estimate.doubts)
    doubts |= dict.fromkeys(other_doubts)
    if doubts:
        warn(" ".join(doubts))
    notes = dict.fromkeys(note for estimate in estimates for note in estimate.notes)
    return " ".join(doubts | notes)


def value_interval(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    n: int = DEFAULT_SIZE,
    sampler: Sampler | str | None = None,
    method: str = "replications",
    confidence: float = 0.95,
    seed: int | None = None,
    replications: int = 20,
    support: tuple[float, float] | None = None,
    constants: Mapping[str, float] | None = None,
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Interval:
    """An interval for the optimal value under the program's true laws.

    Args:
        method: ``"replications"`` takes any unbiased sampler, and allows for the optimism of
            sampled optima. ``"clt"``, by the central limit theorem, solves one iid sample and
            ignores that optimism. ``"rsa"``, robust stochastic approximation, holds at any sample
            size, and is very wide.
        sampler: By default Sobol points for replications, and else Monte Carlo.
        support: For ``"rsa"``, a range that holds the objective of every plan in every scenario.
        constants: For ``"rsa"``, the D, L, M1 and M2 of Guigues, Krätschmer and Shapiro, for their
            formula. Without them the bounds follow from `support` alone.

    Notes:
        ``"rsa"`` takes one subgradient step for each scenario. It needs a sum of the mean and
        CVaRs, and a continuous linear model with bounded plans and complete recourse. With
        `constants` it gives that paper's bounds (49) and (50). They are for the plan and the
        thresholds together:

        - D bounds the distance from the start. That is the plan nearest to the middle of the plans'
          box, with thresholds in the middle of the support.
        - L bounds the norm of the mean subgradient.
        - M1 and M2 bound how far a value, and a subgradient, can be from its mean. Bounds on
          variances are not enough.

        Without constants the steps adapt to the subgradients. The optimistic end is then the least
        of the mean of their tangents, and both ends add Hoeffding's margin. A step that disproves
        your support or constants is an error, but not every false claim shows.
    """
    risk = as_risk(risk)
    one_of("method", method, optimum.METHODS)
    sampler = sampler_for(method, sampler)
    confidence = checked_confidence(confidence)
    replications = checked_replications(replications)
    require_unused(method, ["rsa"], support=support, constants=constants)
    job = Job.of(program, solver, options=solver_options)
    sampler = job.suited(sampler, n, risk)
    n = job.source.check(sampler, n)
    with workers_for(value_interval, locals(), program=job) as pool:
        seed = pool.seed(seed)
        optimal_value = Optimum(job, risk, sampler, n, seed, key=0)
        estimate = optimal_value.estimate(method, replications, pool, support, constants)
    low, high = sorted(map(job.objective, estimate.bounds((1 - confidence) / 2)))
    return Interval(
        quantity="optimal value",
        low=low,
        high=high,
        estimate=job.objective(estimate.centre),
        confidence=confidence,
        method=method,
        risk=risk,
        n=n,
        sampler=sampler,
        seed=None if sampler.exact else seed,
        sense=job.sense,
        message=remarks(estimate),
    )


def risk_interval(
    costs: ArrayLike,
    risk: RiskMeasure | str,
    *,
    confidence: float = 0.95,
    method: str = "clt",
    support: tuple[float, float] | None = None,
) -> Interval:
    """An interval for the risk of the law behind independent observations. High costs are bad.

    Do not use it on a time series with memory, or on the outcomes of quasi-random scenarios.

    Args:
        method: ``"clt"``, by the central limit theorem, is narrow but needs many observations in
            the tail. ``"dkw"``, by the Dvoretzky-Kiefer-Wolfowitz inequality, holds for any number
            of observations and any measure. ``"rsa"``, robust stochastic approximation, also holds
            for any number, and is far wider.
        support: For ``"dkw"`` and ``"rsa"``, a range that holds every possible cost.

    >>> found = risk_interval(range(1000), "cvar(0.5)", method="dkw", support=(0, 1000))
    >>> round(found.low), found.estimate, round(found.high)
    (707, 749.5, 791)

    Notes:
        ``"clt"`` uses the variance of the influence function. It takes all measures but the worst
        case and unbounded spectra. ``"dkw"`` takes the best and the worst law in a band around the
        sample's CDF, and an end of its support may be infinite. ``"rsa"`` takes sums of the mean
        and CVaRs, with the constants (56) of Guigues, Krätschmer and Shapiro. On their example
        ``"dkw"`` is over ten times narrower.
    """
    sample = checked_costs(costs)
    risk = as_risk(risk)
    confidence = checked_confidence(confidence)
    one_of("method", method, ("clt", "dkw", "rsa"))
    require_unused(method, ["dkw", "rsa"], support=support)
    estimate = estimate_of_costs(sample, risk, method, support)
    low, high = estimate.bounds((1 - confidence) / 2)
    return Interval(
        quantity="risk",
        low=low,
        high=high,
        estimate=estimate.centre,
        confidence=confidence,
        method=method,
        risk=risk,
        n=len(sample),
        sampler=None,
        seed=None,
        sense="minimize",
        message=remarks(estimate),
    )


def checked_costs(costs: Any) -> Array:
    """A sample of at least two numbers."""
    sample = finite_array("costs", costs)
    if sample.ndim != 1 or len(sample) < 2:
        raise InputError(
            f"costs must be a 1-D array of at least 2 numbers, got shape {sample.shape}."
        )
    return sample


def estimate_of_costs(costs: Array, risk: RiskMeasure, method: str, support: Any) -> Estimate:
    """The risk of the law behind iid costs, by one of the methods of `risk_interval`."""
    if method == "clt":
        value = risk.value(costs)
        return NormalEstimate.of(risk, costs, value, value)
    low, high = checked_support(support, method)
    if costs.min() < low or costs.max() > high:
        raise InputError(
            f"The costs run from {short(costs.min(), 7)} to {short(costs.max(), 7)}, which is "
            f"outside the support [{low:g}, {high:g}]."
        )
    if method == "dkw":
        return DKWBand(risk, np.sort(costs), (low, high))
    return stochastic_approximation.of_costs(risk, costs, (low, high))
