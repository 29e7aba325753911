"""The risk measure ``min over u of u + E v(cost - u)`` for a user's regret function v.

This is the risk of an expectation quadrangle, and u is its statistic. We replace v by the convex
hull of a fine table of it. Where v becomes infinite, the hull ends in a very steep piece: a wall.

Reference: Rockafellar and Uryasev, "The fundamental risk quadrangle in risk management,
optimization and statistical estimation".
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .. import tolerances
from .._checks import Array, Mask
from ..errors import InputError
from .measure import RiskMeasure, ThresholdForm
from .tabulation import name_of, on_arrays, tabulate

_NEAR = 1e-15  # The table resolves arguments from this size
_FAR = 1e18  # to this one, which covers costs in any units.
_WALL = 1e18  # No scenario is so rare that it could tell this slope from an infinite one.
_UNBOUNDED_SLOPE = 1e9  # A regret that gets this steep is taken to outgrow every line.
_COARSENING = 1.3  # The table's error grows as this power of the slope, which few scenarios meet.


class _Trial(NamedTuple):
    """A threshold, the regret's tangent at each cost, and by how much the mean slope exceeds 1."""

    u: float
    slopes: Array
    intercepts: Array
    surplus: float


class Quadrangle(RiskMeasure):
    """``min over u of u + E regret(cost - u)``, for a regret function of your own.

    CVaR(0.5) is one such measure:

    >>> round(Quadrangle(lambda t: 2 * max(t, 0)).value([1, 2, 3, 4]), 9)
    3.5

    The regret is tabulated once, to about eight digits, and its shape is checked on that table.

    Args:
        regret: A function of one number or of an array. It must be convex, non-decreasing, 0 at 0,
            and at least its argument. It may be infinite beyond some point.
    """

    def __init__(self, regret: Callable[[Any], Any]) -> None:
        self._name = name_of(regret)
        points, values, walled = _table(regret)
        self._kinks, self._slopes, self._intercepts = _hull(points, values, walled)
        round_off = tolerances.REGRET_ROUND_OFF * np.abs(points) * (1 + self._tangents(points)[0])
        _require_regret(points, values, self._regret(points) + round_off)

    @property
    def gap_assumption(self) -> str:
        if self._slopes[-1] < _UNBOUNDED_SLOPE:
            return ""
        return (
            "The bound assumes that the regret has a finite mean and variance, which "
            "heavy-tailed costs may lack."
        )

    def worst_weights(self, costs: Array, weights: Array) -> tuple[Array, float]:
        return self._solved(costs, weights)[1:]

    def threshold_form(self) -> ThresholdForm:
        return ThresholdForm(
            fit=lambda costs, weights: np.array(self._solved(costs, weights)[:1]),
            integrand=lambda costs, u: u[0] + self._regret(costs - u[0]),
            tangents=self._tangents,
        )

    def _tangents(self, points: Array) -> tuple[Array, Array]:
        piece = np.searchsorted(self._kinks, points)
        return self._slopes[piece], self._intercepts[piece]

    def _regret(self, points: Array) -> Array:
        # Just past a wall, round-off may put the wall's line below the one before.
        piece = np.searchsorted(self._kinks, points)
        before = np.maximum(piece - 1, 0)
        lines = [self._slopes[at] * points + self._intercepts[at] for at in (piece, before)]
        return np.asarray(np.maximum(*lines))

    def _solved(self, costs: Array, weights: Array) -> tuple[float, Array, float]:
        """The best threshold, the worst-case weights and the penalty.

        Bisection brackets the threshold at which the slopes have mean 1. The tangents at its two
        ends are then mixed so that they have just that mean, which makes the support exact.
        """
        order = np.argsort(costs)
        top = float(costs.max())
        below = costs[order] - top
        chances = weights[order]
        if not below[0]:
            return top, weights, 0.0

        def trial(u: float) -> _Trial:
            slopes, intercepts = self._tangents(below - u)
            return _Trial(u, slopes, intercepts, float(chances @ slopes) - 1)

        low = trial(2 * below[0])
        high = trial(-below[0])
        allowed = tolerances.QUADRANGLE_BISECTION * float(chances @ np.abs(below - chances @ below))
        while low.surplus > 0 > high.surplus:
            error = (high.u - low.u) * max(low.surplus, -high.surplus)
            middle = (low.u + high.u) / 2
            if not error > allowed or middle in (low.u, high.u):
                break
            halfway = trial(middle)
            low, high = (halfway, high) if halfway.surplus > 0 else (low, halfway)
        fall = low.surplus - high.surplus
        share = min(max(-high.surplus, 0) / fall, 1) if fall > 0 else 0.0
        worst = np.empty(len(costs))
        worst[order] = chances * (share * low.slopes + (1 - share) * high.slopes)
        penalty = -float(chances @ (share * low.intercepts + (1 - share) * high.intercepts))
        u = high.u if low.surplus > 0 else low.u
        # Rounded up, so that no cost lands beyond a wall that it was within.
        u += tolerances.QUADRANGLE_ROUND_UP * (abs(top) - float(below[0]))
        return top + min(max(u, float(below[0])), 0.0), worst / worst.sum(), penalty

    def __str__(self) -> str:
        return f"quadrangle({self._name})"

    def __repr__(self) -> str:
        return f"Quadrangle({self._name})"


def _table(function: Callable[[Any], Any]) -> tuple[Array, Array, bool]:
    """The regret's points and values, up to its wall, and whether it has a wall."""
    regret = on_arrays(function, "regret")
    sizes = np.geomspace(_NEAR, _FAR, 265)  # Eight points in each decade.
    start = np.concatenate([-sizes[::-1], [0.0], sizes])
    # Round-off in a formula such as exp(t) - 1 shows as a bend the wrong way, close to 0.
    even_grids = np.linspace(0, 1, 65) * np.geomspace(_NEAR, 1e-3, 13)[:, None]
    close = np.array([-even_grids, even_grids])
    with np.errstate(all="ignore"):
        bends = -np.diff(regret(close.ravel()).reshape(close.shape), 2)
    noise = min(float(bends[np.isfinite(bends)].max(initial=0)), tolerances.REGRET_NOISE)

    def too_coarse(ends: Array, values: Array, miss: Array) -> Mask:
        size = np.abs(ends).max(axis=0)
        steepness = 1 + np.abs(values).min(axis=0) / size
        allowed = tolerances.REGRET_TABLE_ERROR * size * steepness**_COARSENING + noise
        wide = (ends[1] - ends[0] > tolerances.REGRET_ROUND_OFF * size) & (size > _NEAR)
        return np.asarray(wide & (values[0] < _WALL * size) & ~(miss <= allowed))

    points, values = tabulate(regret, start, too_coarse, "regret")
    undefined = points[(points <= 0) & ~np.isfinite(values)]
    beyond = np.flatnonzero((points > 0) & ~(np.abs(values) < _WALL * points))
    for point in [*undefined[-1:], *points[beyond[:1]]]:
        if _overflows(function, float(point)):
            raise InputError(
                f"The regret's formula overflows at {point:.6g}, before the regret itself is "
                "large. Write it another way, such as with numpy's logaddexp."
            )
    if len(undefined):
        raise InputError(f"The regret must be finite up to 0, but is not at {undefined[-1]:g}.")
    end = beyond[0] if len(beyond) else len(points)
    return points[:end], values[:end], bool(len(beyond))


def _overflows(function: Callable[[Any], Any], point: float) -> bool:
    """Whether the function has no finite value there merely because a step on the way has none."""
    undefined = (ZeroDivisionError, ValueError, TypeError)
    with np.errstate(all="ignore", over="raise"), suppress(*undefined):
        try:
            function(np.float64(point))
        except (OverflowError, FloatingPointError):
            return not np.isfinite(on_arrays(function, "regret")(np.array([point]))[0])
    return False


def _hull(points: Array, values: Array, walled: bool) -> tuple[Array, Array, Array]:
    """The kinks of the table's convex hull, and the slopes and intercepts between them."""
    from scipy.optimize import isotonic_regression

    widths = np.diff(points)
    # Pooling neighbouring slopes until they rise gives the greatest convex function below.
    pooled = isotonic_regression(np.diff(values) / widths, weights=widths)
    knots = points[pooled.blocks]
    heights = values[pooled.blocks]
    slopes = np.maximum(pooled.x[pooled.blocks[:-1]], 0)
    # Far out an intercept is mostly round-off. So each comes from its piece's end nearer to 0,
    # and a straight stretch keeps only its innermost piece.
    pieces = np.arange(len(slopes))
    inner = np.where(np.abs(knots[1:]) < np.abs(knots[:-1]), pieces + 1, pieces)
    intercepts = heights[inner] - slopes * knots[inner]
    straight = np.diff(slopes) <= tolerances.SAME_REGRET_SLOPE * slopes[1:]
    left = knots[1:] < 0
    right = knots[:-1] > 0
    kept = pieces[~(left & np.append(straight, False) | right & np.append(False, straight))]
    kinks = np.where(left[kept[:-1]], knots[kept[:-1] + 1], knots[kept[1:]])
    if not walled:
        return kinks, slopes[kept], intercepts[kept]
    wall = max(slopes[-1], _WALL)
    intercepts = np.append(intercepts[kept], heights[-1] - wall * knots[-1])
    return np.append(kinks, knots[-1]), np.append(slopes[kept], wall), intercepts


def _require_regret(points: Array, values: Array, hull: Array) -> None:
    size = np.maximum(np.abs(values), np.abs(hull))
    slack = tolerances.REGRET_NOISE + tolerances.TABULATED_SHAPE * size
    rules = {
        "be 0 at 0": (points == 0) & (np.abs(values) > tolerances.REGRET_ROUND_OFF),
        "be at least its argument": values < points - slack,
        "not decrease": values > np.minimum.accumulate(values[::-1])[::-1] + slack,
        "be convex": values > hull + slack,
    }
    for rule, broken in rules.items():
        if broken.any():
            at = np.flatnonzero(broken)
            at = at[np.argmax(np.abs(values - hull)[at] / (1 + points[at] ** 2))]
            raise InputError(
                f"The regret must {rule}, but it breaks that at {points[at]:.6g}, where it is "
                f"{values[at]:.6g}. The measure would not be monotone and convex. If "
                "round-off is at fault, write exp(t) - 1 as expm1(t)."
            )
