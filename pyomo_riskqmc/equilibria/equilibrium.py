"""`equilibrium`: the sample average approximation of a risk-averse variational inequality.

Reference: Melnikov and Milz, "Randomized quasi-Monte Carlo methods for risk-averse stochastic
optimization", section 5.1. Their convex function is here the indicator of a polyhedron.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from .. import _checks
from .._checks import Array
from .._defaults import DEFAULT_SIZE
from ..engine.form.projection import Polyhedron
from ..errors import InputError, describe_scenario, listing, short, shown, warn
from ..risk.measure import RiskMeasure, risk_of
from ..risk.parsing import as_risk
from ..sampling.combinators import Independent
from ..sampling.laws.scipy_laws import as_laws
from ..sampling.parsing import as_sampler
from ..sampling.sampler import MAX_VALUES, Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..sampling.streams import Purpose, Stream, chosen_seed
from ..solving.candidate import for_scoring
from ..solving.result import Result
from ..solving.samples import warn_of_thin_tail
from ..solving.solver_options import checked_tolerance
from .extragradient import Extragradient, natural_residual

# The largest polyhedron, since every step projects on it with dense matrices.
_MOST_COMPONENTS = 500
_MOST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Equilibrium(Result):
    """A point from which no move is worthwhile, on one sample of scenarios.

    Attributes:
        point: The solution x or, if the search has not `converged`, the best point found.
        costs: G(x): each component's cost under its own measure.
        residual: The largest entry of ``|x - P(x - G(x))|``, where P projects on the set. It is 0
            only at a solution.
        fresh_residual: The residual on new, unbiased scenarios, which shows the error of sampling.
            None for given scenarios, and for all outcomes.
        converged: Whether `residual` meets the tolerance.
        evaluations: How often the search called the map.
        risk: The measure of each component.
        n: The number of scenarios.
        sampler: What drew them, or None if they were given.
        seed: The seed of the sample and of the fresh one, or None if there is neither.
        message: Why the search has not converged, if it has not.
    """

    point: Array
    costs: Array
    residual: float
    fresh_residual: float | None
    converged: bool
    evaluations: int
    risk: tuple[RiskMeasure, ...]
    n: int
    sampler: Sampler | None
    seed: int | None
    message: str


def equilibrium(
    costs: Callable[[Array, Array], ArrayLike],
    uncertainty: Any,
    *,
    start: ArrayLike,
    risk: RiskMeasure | str | Sequence[RiskMeasure | str] = "mean",
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    constraints: Any = (),
    n: int = DEFAULT_SIZE,
    sampler: Sampler | str = "sobol",
    seed: int | None = None,
    tolerance: float = 1e-8,
    max_evaluations: int = 10_000,
) -> Equilibrium:
    """Find an x in a box or a polyhedron with ``G(x) @ (y - x) >= 0`` for every y in it.

    Component j of G is the risk of the j-th cost. The search converges if G is monotone and a
    solution exists, and often otherwise. If it does not, a warning says so. Where there are several
    solutions it gives one. To minimise one risk, use `solve`, which also proves a bound.

    Args:
        costs: ``costs(x, values)`` gets all scenarios, one row each, and returns a row of costs for
            each, with a column for each component of x. High costs are bad. It is called at
            points of the set only.
        uncertainty: A law, a list of independent laws, or `Scenarios`.
        start: Where the search begins. It gives the number of components, and may be infeasible.
        risk: One measure for all components, or a list with one for each.
        lower: Bounds on x from below: one number for all components, or one for each.
        upper: Bounds on x from above, in the same form.
        constraints: A `scipy.optimize.LinearConstraint`, or a list of them.
        n: The number of scenarios.
        sampler: What draws them.
        seed: Repeats a result. With none, one is drawn.
        tolerance: Each entry of the residual must fall to ``tolerance * max(1, abs(x[j]))``.
        max_evaluations: How often `costs` may be called in the search.

    Two roads share a flow of 4. The first takes 3 plus its flow, and the second its flow plus a
    delay of 1, 2, 3 or 4, whose worse half averages 3.5:

    >>> import numpy as np
    >>> from scipy.optimize import LinearConstraint
    >>> from pyomo_riskqmc import Discrete
    >>> def times(flow, delay):
    ...     return flow + np.column_stack([np.full(len(delay), 3), delay])
    >>> found = equilibrium(
    ...     times, Discrete([1, 2, 3, 4]), start=[4, 0], risk="cvar(0.5)", sampler="exact",
    ...     lower=0, constraints=LinearConstraint([1, 1], 4, 4),
    ... )
    >>> found.point.round(6), found.costs.round(6)
    (array([2.25, 1.75]), array([5.25, 5.25]))

    Notes:
        Extragradient steps of adaptive length converge if G is monotone and Lipschitz. Under risk,
        G need not be monotone although every scenario's costs are. Between ever longer runs of
        those steps, Levenberg and Marquardt's method tries for a zero of the normal map, by finite
        differences. That ends most searches, and is left out above 500 components. The tolerance
        allows for round-off, and must also hold for a step that is scaled to G's units.
    """
    if not callable(costs):
        raise InputError(f"costs must be a function of x and the scenarios, got {shown(costs)}.")
    first = np.atleast_1d(_checks.finite_array("start", start))
    if first.ndim != 1 or not first.size:
        raise InputError(f"start must be a list of numbers, got shape {first.shape}.")
    measures = _measures(risk, len(first))
    region = _region(len(first), lower, upper, constraints)
    tolerance = checked_tolerance(tolerance)
    max_evaluations = _checks.whole("max_evaluations", max_evaluations)
    sample, fresh = _samples(uncertainty, n, as_sampler(sampler), chosen_seed(seed))
    if len(sample) * len(first) > MAX_VALUES:
        raise InputError(f"Scenarios times components must be at most {MAX_VALUES:,}.")
    for measure in {str(measure): measure for measure in measures}.values():
        warn_of_thin_tail(measure, sample)
    risk_map = partial(_risks, costs, measures, sample)
    search = Extragradient(risk_map, region.nearest, tolerance, max_evaluations)
    best = search.solve(first)
    if message := _failure_message(search, best.residual):
        warn(message)
    fresh_residual = None
    if fresh is not None:
        fresh_costs = _risks(costs, measures, fresh, best.point)
        fresh_residual = natural_residual(region.nearest, best.point, fresh_costs)
    return Equilibrium(
        point=best.point + 0.0,  # Turns -0.0 into 0.0.
        costs=best.value,
        residual=best.residual,
        fresh_residual=fresh_residual,
        converged=search.converged,
        evaluations=search.evaluations,
        risk=measures,
        n=len(sample),
        sampler=sample.sampler,
        seed=(fresh or sample).seed,
        message=message,
    )


def _measures(risk: Any, count: int) -> tuple[RiskMeasure, ...]:
    if not isinstance(risk, list | tuple):
        return (as_risk(risk),) * count
    if len(risk) != count:
        raise InputError(
            f"risk must list a measure for each of {count} components, got {len(risk)}."
        )
    return tuple(map(as_risk, risk))


def _region(count: int, lower: Any, upper: Any, constraints: Any) -> Polyhedron:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(rows, optimize.LinearConstraint) for rows in listed):
        raise InputError(
            f"constraints must be scipy.optimize.LinearConstraint(A, low, high), or a list of "
            f"them, got {shown(constraints)}."
        )
    row_count = sum(rows.A.shape[0] for rows in listed)
    if listed and (count > _MOST_COMPONENTS or row_count > _MOST_ROWS):
        raise InputError(
            f"A polyhedron may have at most {_MOST_COMPONENTS} components and {_MOST_ROWS} rows."
        )
    blocks = [np.empty((0, count))]
    lows = [np.empty(0)]
    highs = [np.empty(0)]
    for rows in listed:
        if rows.A.shape[1] != count:
            raise InputError(f"A constraint has {rows.A.shape[1]} columns, but start has {count}.")
        block = _checks.finite_array("A", rows.A.toarray() if sparse.issparse(rows.A) else rows.A)
        blocks.append(block)
        lows.append(_side("A constraint's lower limit", rows.lb, len(block), -np.inf))
        highs.append(_side("A constraint's upper limit", rows.ub, len(block), np.inf))
    bounds = _side("lower", lower, count, -np.inf), _side("upper", upper, count, np.inf)
    return Polyhedron(bounds, np.vstack(blocks), (np.concatenate(lows), np.concatenate(highs)))


def _side(name: str, given: Any, count: int, default: float) -> Array:
    try:
        side = np.broadcast_to(np.asarray(default if given is None else given, float), count)
    except (TypeError, ValueError):
        side = np.full(1, np.nan)
    if np.isnan(side).any():
        raise InputError(
            f"{name} must be a number, or {count} of them, got {shown(given)}. "
            "For no limit use inf."
        )
    return side


def _names(count: int) -> tuple[str, ...]:
    return tuple(f"values[{at}]" for at in range(count))


def _samples(
    uncertainty: Any, n: int, sampler: Sampler, seed: int
) -> tuple[Scenarios, Scenarios | None]:
    """The scenarios to solve on, and fresh ones to check on if there can be any."""
    if isinstance(uncertainty, Scenarios):
        return uncertainty, None
    listed = uncertainty if isinstance(uncertainty, list | tuple) else [uncertainty]
    law = Independent(as_laws(listed))
    source = Source(law, _names(law.dimension))
    sample = source.draw(sampler, source.check(sampler, n), Stream(seed))
    if sampler.exact:
        return sample, None
    size, scorer = for_scoring(len(sample), sampler)
    return sample, source.draw(scorer, size, Stream(seed, Purpose.EVALUATION))


def _risks(costs: Any, measures: Sequence[RiskMeasure], sample: Scenarios, point: Array) -> Array:
    """The map G on one sample: the risk of each component's cost at a point."""
    values = sample.values
    shape = (len(values), len(point))
    returned = costs(point.copy(), values)
    try:
        table = np.asarray(returned, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"costs must return a table of numbers: {error}") from None
    if table.shape != shape and not (len(point) == 1 and table.shape == shape[:1]):
        raise InputError(
            f"costs must return a row for each scenario and a column for each component: shape "
            f"{shape}, got {table.shape}."
        )
    table = table.reshape(shape)
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        names = _names(values.shape[1])
        raise InputError(
            f"costs must be finite, but component {column} is {table[row, column]} at x = "
            f"[{listing(point.tolist())}], in {describe_scenario(names, values[row])}."
        )
    pairs = zip(measures, np.ascontiguousarray(table.T), strict=True)
    return np.array([risk_of(risk, column, sample.weights) for risk, column in pairs])


def _failure_message(search: Extragradient, residual: float) -> str:
    if search.converged:
        return ""
    if search.diverged:
        return "The search has not converged: it runs off without end. Give x bounds."
    return (
        f"The search has not converged: after {search.evaluations:,} evaluations the residual is "
        f"{short(residual)}. The map may jump or not be monotone, or there may be no solution. Try "
        "another start, or raise max_evaluations."
    )
