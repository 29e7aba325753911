"""Mixed-integer solves whose integer variables are really integer.

A solver takes 1e-7 for 0. Beside a big-M coefficient that is a facility which is open for free. So
if rounding a solution would move a row, we solve again more strictly, and then branch ourselves.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices, Mask
from ...backend import GRACE_SECONDS, OutOfTime
from ...errors import InputError
from .model import Box, LPModel, LPStatus

_MAX_NODES = 1000  # Each is a whole MIP. What is left unexplored counts in the bound.
_DIVING_SHARE = 0.3  # Of the sum of the fractions: so many variables are rounded up at a time.
_MAX_DIVING_STEPS = 40  # Enough for a sum of thousands.


@dataclass(frozen=True)
class SolverResult:
    """The best point found, if any, its value, and a lower bound.

    Both are inf for an infeasible problem and -inf for an unbounded one.
    """

    point: Array | None
    value: float
    bound: float


def solve_mip(model: LPModel, integer: Mask, deadline: float) -> SolverResult:
    """Solve a model, with or without integer variables, as far as the deadline allows."""
    columns = np.flatnonzero(integer)
    if len(columns) and not model.supports_integers:
        raise InputError("The model has integer variables, which this solver does not take.")
    model.configure(integrality_tolerance=tolerances.SOLVER_FEASIBILITY)
    first = _solve_once(model, columns, deadline)
    if first.point is None or _fractional_column(model, first.point, columns) is None:
        return first
    model.configure(integrality_tolerance=tolerances.STRICT_FEASIBILITY)
    strict = _solve_once(model, columns, deadline)
    if _fractional_column(model, strict.point, columns) is not None:
        strict = _branch(model, columns, deadline, strict)
    if time.monotonic() < deadline:
        return strict
    # Time has run out, so the first solution, once rounded, may be the best that there is.
    fixed = np.round(first.point[columns])
    rounded = _solve_within(model, columns, columns, (fixed, fixed), deadline + GRACE_SECONDS)
    is_better = (
        rounded.value < strict.value and _fractional_column(model, rounded.point, columns) is None
    )
    best = rounded if is_better and rounded.point is not None else strict
    return replace(best, bound=max(first.bound, strict.bound))


def branch_briefly(
    model: LPModel, columns: Indices, box: Box, max_nodes: int, deadline: float
) -> tuple[float | None, int]:
    """Depth-first branch and bound on an LP whose `columns` are to be integer within their `box`.

    Returns the optimum, or None if it has not found and proved one, and the nodes that it solved.
    """
    best = math.inf
    nodes = [box]
    solved = 0
    while nodes and solved < max_nodes:
        lower, upper = nodes[-1]
        if solved:
            model.set_column_bounds(columns, lower, upper)
        solved += 1
        status = model.solve(deadline)
        if status in (LPStatus.UNBOUNDED, LPStatus.STOPPED):
            break
        if status is LPStatus.INFEASIBLE or model.objective_value() > best - tolerances.SOLVER_ZERO:
            nodes.pop()
            continue
        point = model.values()
        values = point[columns]
        fractions = np.abs(values - np.round(values))
        at = int(fractions.argmax())
        if fractions[at] > tolerances.SOLVER_ZERO:
            down = lower, np.where(columns == columns[at], np.floor(values), upper)
            up = np.where(columns == columns[at], np.ceil(values), lower), upper
            nodes[-1:] = (up, down) if values[at] % 1 < 0.5 else (down, up)
        elif _fractional_column(model, point, columns) is None:
            best = model.objective_value()
            nodes.pop()
        else:
            break
    if solved > 1:
        model.set_column_bounds(columns, *box)
    is_proved = not nodes and best < math.inf
    return (best if is_proved else None), solved


def dive(model: LPModel, columns: Indices, deadline: float) -> Array | None:
    """Diving in a solved LP: round up the `columns` with the largest fractions, and solve again.

    Once no more can be rounded up, the rest are rounded down. The bounds stay changed.
    """
    share = _DIVING_SHARE
    for _ in range(_MAX_DIVING_STEPS):
        values = model.values()[columns]
        floors = np.floor(values + tolerances.SOLVER_FEASIBILITY)
        fractions = values - floors
        if fractions.sum() < 0.5:
            break
        lower, upper = (side[columns] for side in model.program().bounds)
        raised = np.argsort(-fractions, kind="stable")[: math.ceil(share * fractions.sum())]
        least = np.maximum(lower, floors)
        least[raised] += 1
        model.set_column_bounds(columns, least, upper)
        if model.solve(deadline) is not LPStatus.OPTIMAL:
            model.set_column_bounds(columns, lower, upper)
            if model.solve(deadline) is not LPStatus.OPTIMAL:
                return None
            if len(raised) == 1:
                break
            share /= 2
    floors = np.floor(model.values()[columns] + tolerances.SOLVER_FEASIBILITY)
    model.set_column_bounds(columns, floors, floors)
    return model.values() if model.solve(deadline) is LPStatus.OPTIMAL else None


def _solve_within(
    model: LPModel, columns: Indices, changed: Indices, box: Box, deadline: float
) -> SolverResult:
    """Solve with other bounds on the `changed` columns, and then put theirs back."""
    lower, upper = model.program().bounds
    model.set_column_bounds(changed, *box)
    result = _solve_once(model, columns, deadline)
    model.set_column_bounds(changed, lower[changed], upper[changed])
    return result


def _solve_once(model: LPModel, columns: Indices, deadline: float) -> SolverResult:
    try:
        status = model.solve_decisively(deadline)
    except OutOfTime:
        return SolverResult(None, math.inf, -math.inf)
    if status is LPStatus.INFEASIBLE:
        return SolverResult(None, math.inf, math.inf)
    if status is LPStatus.UNBOUNDED:
        return SolverResult(None, -math.inf, -math.inf)
    bound = model.mip_bound() if len(columns) else None
    if bound is None:
        bound = model.objective_value() if status is LPStatus.OPTIMAL else -math.inf
    if status is LPStatus.STOPPED and not model.has_feasible_point():
        return SolverResult(None, math.inf, bound)
    return SolverResult(model.values(), model.objective_value(), bound)


def _fractional_column(model: LPModel, point: Array | None, columns: Indices) -> int | None:
    """The integer variable whose rounding moves a row most, if that is by more than round-off."""
    if point is None:
        return None
    fractions = np.abs(point - np.round(point))
    fractional = columns[fractions[columns] > 0].tolist()
    moves = [fractions[column] * model.largest_entry(column) for column in fractional]
    if max(moves, default=0) <= tolerances.SOLVER_FEASIBILITY:
        return None
    return int(fractional[np.argmax(moves)])


def _branch(model: LPModel, columns: Indices, deadline: float, root: SolverResult) -> SolverResult:
    """Depth-first branch and bound. A node has new bounds for some columns, and a lower bound."""
    lower, upper = model.program().bounds
    best = SolverResult(None, math.inf, math.inf)
    bound = math.inf  # The least among the nodes that are closed.
    nodes: list[tuple[dict[int, tuple[float, float]], float]] = [({}, root.bound)]
    for _ in range(_MAX_NODES):
        if not nodes:
            break
        changes, parent_bound = nodes.pop()
        result = root
        if changes:
            changed = np.array(sorted(changes))
            lows, highs = np.array([changes[at] for at in changed]).T
            result = _solve_within(model, columns, changed, (lows, highs), deadline)
        node_bound = max(result.bound, parent_bound)
        column = _fractional_column(model, result.point, columns)
        if column is None and result.value < best.value:
            best = result
        if column is None or result.point is None or node_bound >= best.value:
            bound = min(bound, node_bound)
            continue
        low, high = changes.get(column, (lower[column], upper[column]))
        nearest = float(np.round(result.point[column]))
        for child in (nearest, nearest), (low, nearest - 1), (nearest + 1, high):
            if child[0] <= child[1] and child != (low, high):
                nodes.append((changes | {column: child}, node_bound))
        if low == high:
            bound = min(bound, node_bound)
    return SolverResult(best.point, best.value, min([bound, *(node[1] for node in nodes)]))
