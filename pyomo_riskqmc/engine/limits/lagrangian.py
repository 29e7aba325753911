"""Risk constraints by Lagrangian relaxation: a series of solves in which they only have prices.

Each solve gives a lower bound. In a convex program, an average of their plans meets the
constraints and closes the gap. `prices` has the method.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import tolerances
from ..._checks import Array
from ...backend import RiskConstraint, SolveOptions, SolveResult, Status
from .prices import Mix, PriceSearch, Response

_FIRST_RADIUS = 0.25  # About the error in a price from a smaller sample.
_FIRST_GAP = 1e-4  # Relative. Early solves only show which way the prices are to move.
_GAP_SHARE = 0.1  # Later ones may leave this share of the gap that is still open.
_SAME_PRICE = 0.05  # Relative. Trying prices this close again teaches a roughly solved MIP nothing.
_INFEASIBLE_ROUNDS = 4  # After so many without a feasible mix, we try to prove that there is none.

# Solves the sampled problem with these options, from this plan, under these constraints.
PricedSolve = Callable[[SolveOptions, Array | None, Sequence[RiskConstraint]], SolveResult]


@dataclass(frozen=True)
class Dual:
    """The best prices found, the bound that they prove, and the best mix of the solves."""

    prices: Array
    bound: float
    mix: Mix[SolveResult] | None


def maximise_dual(
    solve: PricedSolve,
    constraints: Sequence[RiskConstraint],
    options: SolveOptions,
    start: Array | None,
    caps: Sequence[float] = (),
    most_rounds: int | None = None,
) -> Dual:
    """Maximise the Lagrangian dual function, starting from the constraints' own prices.

    Each solve relaxes the constraints' bounds to `caps`, which by default are inf. If the
    constraints are proved infeasible, the result's bound is inf.
    """
    bounds = np.array([constraint.bound for constraint in constraints])
    caps = caps or [math.inf] * len(bounds)
    search: PriceSearch[SolveResult] = PriceSearch(bounds, _FIRST_RADIUS)
    prices: Array | None = np.array([constraint.price for constraint in constraints])
    dual = Dual(np.array(prices), -math.inf, None)
    inner = replace(options, sign=None, finds_policy=False, candidate_value=-math.inf)
    tolerance = max(options.tolerance / 4, _FIRST_GAP)
    tried = []
    for done in range(1, (most_rounds or search.most_rounds) + 1):
        if prices is None or options.expired():
            break
        priced = [
            replace(constraint, bound=cap, price=price)
            for constraint, cap, price in zip(constraints, caps, prices.tolist(), strict=True)
        ]
        priced_bounds = float(prices @ bounds)

        # 1. Solve at these prices. Now and then ask whether any plan could meet the constraints.
        solved = solve(replace(inner, tolerance=tolerance), start, priced)
        if solved.status is Status.INFEASIBLE:
            return replace(dual, bound=math.inf)
        if not _is_usable(solved):
            break
        search.add(_response(solved, prices, bounds, solved.lower - priced_bounds))
        start = solved.plan
        if dual.mix is None and not done % _INFEASIBLE_ROUNDS and prices.any():
            safest = solve(replace(inner, ignores_objective=True), start, priced)
            if options.checked_bound(safest.lower, priced_bounds) < safest.lower:
                return replace(dual, bound=math.inf)  # Every plan exceeds the priced bounds.
            if _is_usable(safest):
                search.add(_response(safest, prices, bounds, -math.inf))

        # 2. Mix the solves so far, and stop if that is as good as the bound.
        dual = Dual(search.best.prices, search.best.bound, search.best_mix())
        upper = dual.mix.cost if dual.mix else math.inf
        options.log_bounds(f"prices of the limits, round {done}", dual.bound, upper)
        if options.gap_closed(dual.bound, upper):
            break

        # 3. Move the prices, and make the next solve as exact as the gap calls for.
        allowed = options.allowed_gap(solved.risks[0])
        tried.append(prices)
        prices = search.next_prices(allowed / 2)
        is_repeat = prices is not None and np.isclose(tried, prices, _SAME_PRICE, 0).all(1).any()
        if options.mip_gap and is_repeat:
            break  # What a hard MIP leaves open, no prices can close.
        wanted = max(allowed / 4, _GAP_SHARE * (upper - dual.bound)) / max(abs(solved.upper), 1)
        tolerance = max(min(tolerance, wanted), tolerances.FINEST_GAP)
        if dual.mix is None:
            tolerance = max(tolerance / 2, options.tolerance / 4)
    return dual


def _is_usable(solved: SolveResult) -> bool:
    return bool(solved.risks) and bool(np.isfinite(solved.risks).all())


def _response(
    solved: SolveResult, prices: Array, bounds: Array, dual_bound: float
) -> Response[SolveResult]:
    excess = np.array(solved.risks[1:]) - bounds
    return Response(prices, solved.risks[0], excess, dual_bound, solved)
