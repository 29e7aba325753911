"""The bounded dual simplex method for many LPs of one shape, compiled with numba.

Each LP is ``min cost @ z`` with ``matrix @ z = 0`` and z within bounds, where the last columns of
the matrix are the identity. Pricing is by Devex: steepest edge saved too few pivots to pay. In
place of a dual phase one, missing bounds are put at a large `box`. An answer counts only once it
has been recomputed from the LP's own data, and no LP is declared infeasible or unbounded.

Plain loops keep the time to compile short. ``count += test`` avoids a branch that would often be
mispredicted.

References: Koberstein, "The dual simplex method, techniques for a fast and stable implementation";
Harris, "Pivot selection methods of the Devex LP code".
"""

import math

import numpy as np

from ... import tolerances
from ...tolerances import KERNEL_ROUND_OFF, KERNEL_ZERO, PIVOT_AGREEMENT, SMALLEST_PIVOT
from . import arrays, factorisation
from .arrays import AT_LOWER, AT_UPPER, BASIC, MAX_UPDATES, Changes, Inverse, Problem, State
from .factorisation import add_eta, btran, factorise, ftran, ftran_column, has_room
from .jit import entry, inner, pointers

# How an LP ended. Only the first is a proof.
OPTIMAL, LOOKS_INFEASIBLE, FAILED = range(3)
_EITHER_WAY = 2  # The direction of a free variable.
_LARGEST_ROW = 1e9  # Larger terms, as of variables at huge bounds, would drown the small ones.
_HARRIS_SHARE = 0.1  # Of the dual tolerance. More would make the final check fail too often.
_MAX_SETBACKS = 4  # Failed checks and inaccurate pivots, before the LP is left to HiGHS.
_BOX_GROWTH = 100  # After a failed check, since the optimum may lie outside the box.


@inner
def _nonzeros(x: np.ndarray, length: int, queue: np.ndarray) -> int:
    """List the positions of x's nonzero entries in `queue`, and return their number."""
    count = 0
    for i in range(length):
        queue[count] = i
        count += abs(x[i]) > KERNEL_ZERO
    return count


@inner
def _subtract_multiples(
    vectors: arrays.SparseVectors, count: int, y: np.ndarray, sums: np.ndarray, queue: np.ndarray
) -> None:
    """Subtract ``y[i]`` times vector i, for all i, from `sums`."""
    starts, indices, values = vectors
    for k in range(_nonzeros(y, count, queue)):
        i = queue[k]
        factor = y[i]
        for e in range(starts[i], starts[i + 1]):
            sums[indices[e]] -= values[e] * factor


@inner
def _is_significant(lp: Problem, j: int, reduced_cost: float, y: np.ndarray) -> bool:
    """Whether a reduced cost is more than its tolerance and its round-off."""
    starts, indices, values = lp.columns
    size = abs(lp.cost[j])
    for e in range(starts[j], starts[j + 1]):
        size += abs(values[e] * y[indices[e]])
    return not abs(reduced_cost) <= lp.dual_tolerance[j] + KERNEL_ROUND_OFF * size


@inner
def _compute_duals(lp: Problem, inverse: Inverse, state: State, box: float) -> bool:
    """Compute the reduced costs, and move nonbasic variables to the bounds that they ask for.

    Returns whether the basis is dual feasible for the LP itself, without the `box`.
    """
    y = state.btran_vector
    for i in range(lp.height):
        y[i] = lp.cost[inverse.basic[i]]
    btran(inverse, y)
    for j in range(lp.length):
        state.reduced_costs[j] = lp.cost[j]
    _subtract_multiples(lp.rows, lp.height, y, state.reduced_costs, state.queue)
    feasible = True
    for j in range(lp.length):
        status = state.basis_status[j]
        reduced_cost = state.reduced_costs[j]
        lower, upper = lp.lower[j], lp.upper[j]
        value = lp.value_by_status[(status + 1) * lp.length + j]
        direction = status if lower < upper else 0
        wrong_by = max(-status * reduced_cost, (1 - abs(status)) * abs(reduced_cost))
        if not ((wrong_by <= lp.dual_tolerance[j]) & (abs(value) < math.inf)):
            significant = _is_significant(lp, j, reduced_cost, y)
            if status == BASIC:
                feasible &= not significant
            else:
                if significant:
                    status = AT_LOWER if reduced_cost > 0 else AT_UPPER
                elif abs(value) == math.inf:
                    status = -status
                value = lower if status == AT_LOWER else upper
                direction = status if lower < upper else 0
                if abs(value) == math.inf:
                    feasible &= not significant
                    value = -status * box if significant else 0.0
                    direction = status if significant else _EITHER_WAY
        state.basis_status[j] = status
        state.directions[j] = direction
        state.z[j] = value
        state.reduced_costs[j] = reduced_cost * abs(status)
    return feasible


@inner
def _infeasibility(lp: Problem, j: int, value: float) -> float:
    """How far a value is above (+) or below (-) its bounds, if beyond the tolerance."""
    excess = value - min(max(value, lp.lower[j]), lp.upper[j])
    return float(excess if abs(excess) > lp.primal_tolerance[j] else 0.0)


@inner
def _compute_primals(lp: Problem, inverse: Inverse, state: State) -> bool:
    """Compute the basic variables, and say whether all are within their bounds."""
    x = state.ftran_vector
    _subtract_multiples(lp.columns, lp.length, state.z, x, state.queue)
    ftran(inverse, x)
    feasible = True
    for i in range(lp.height):
        j = inverse.basic[i]
        state.z[j] = x[i]
        state.infeasibilities[i] = _infeasibility(lp, j, x[i])
        feasible &= state.infeasibilities[i] == 0
        x[i] = 0.0
    return feasible


@inner
def _meets_rows(lp: Problem, z: np.ndarray) -> bool:
    starts, indices, values = lp.rows
    for i in range(lp.height):
        total = size = 0.0
        for e in range(starts[i], starts[i + 1]):
            term = values[e] * z[indices[e]]
            total += term
            size += abs(term)
        allowed = lp.primal_tolerance[lp.length - lp.height + i] + KERNEL_ROUND_OFF * size
        if size > _LARGEST_ROW or not abs(total) <= allowed:
            return False
    return True


@inner
def _leaving_row(lp: Problem, state: State) -> int:
    """Devex pricing: the row with the largest weighted infeasibility, or -1 if all are feasible."""
    row = -1
    best = 0.0
    for i in range(lp.height):
        square = state.infeasibilities[i] * state.infeasibilities[i]
        if square > best * state.devex_weights[i]:
            row = i
            best = square / state.devex_weights[i]
    return row


@inner
def _compute_pivot_row(lp: Problem, inverse: Inverse, state: State, row: int) -> int:
    """Compute a row of the tableau. Lists the variables that may be in it, some repeatedly."""
    y = state.btran_vector
    for i in range(lp.height):
        y[i] = 0.0
    y[row] = 1.0
    btran(inverse, y)
    starts, indices, values = lp.rows
    count = 0
    for k in range(_nonzeros(y, lp.height, state.queue)):
        i = state.queue[k]
        factor = y[i]
        for e in range(starts[i], starts[i + 1]):
            state.listed[count] = indices[e]
            state.pivot_row[indices[e]] += values[e] * factor
            count += 1
    if count > lp.length:
        count = lp.length
        for j in range(count):
            state.listed[j] = j
    return count


@inner
def _entering_column(lp: Problem, state: State, listed: int, sign: float) -> int:
    """Harris's ratio test: the largest pivot among the reduced costs that reach 0 first, or -1."""
    alpha = state.pivot_row
    count = 0
    for k in range(listed):
        j = state.queue[count] = state.listed[k]
        direction = state.directions[j]
        # The second term is positive only for a variable that may move either way.
        count += max(sign * alpha[j] * direction, abs(alpha[j]) * (direction - 1)) > SMALLEST_PIVOT
    max_step = math.inf
    for k in range(count):
        j = state.queue[k]
        ratio = max(sign * state.reduced_costs[j] / alpha[j], 0.0)
        max_step = min(max_step, ratio + _HARRIS_SHARE * lp.dual_tolerance[j] / abs(alpha[j]))
    entering = -1
    largest = 0.0
    for k in range(count):
        j = state.queue[k]
        size = abs(alpha[j]) if sign * state.reduced_costs[j] / alpha[j] <= max_step else 0.0
        if size > largest:
            entering = j
            largest = size
    return entering


@inner
def _pivot(lp: Problem, inverse: Inverse, state: State, row: int) -> int:
    """Take the basic variable of a row to the bound that it breaks.

    Returns `OPTIMAL` after an accurate pivot, `FAILED` after an inaccurate one, and
    `LOOKS_INFEASIBLE` if no variable can enter.
    """
    infeasibility = state.infeasibilities[row]
    leaving = inverse.basic[row]
    listed = _compute_pivot_row(lp, inverse, state, row)
    entering = _entering_column(lp, state, listed, 1.0 if infeasibility > 0 else -1.0)

    # The dual step.
    pivot = state.pivot_row[entering] if entering >= 0 else 1.0
    dual_step = 0.0
    if entering >= 0 and state.reduced_costs[entering] * pivot * infeasibility > 0:
        dual_step = state.reduced_costs[entering] / pivot
    for k in range(listed):
        j = state.listed[k]
        state.reduced_costs[j] -= dual_step * state.pivot_row[j]
        state.pivot_row[j] = 0.0
    if entering < 0:
        return LOOKS_INFEASIBLE
    state.reduced_costs[leaving] = -dual_step
    state.reduced_costs[entering] = 0.0

    # The change of basis.
    status = AT_UPPER if infeasibility > 0 else AT_LOWER
    state.basis_status[leaving] = status
    state.directions[leaving] = status if lp.lower[leaving] < lp.upper[leaving] else 0
    state.z[leaving] = lp.upper[leaving] if infeasibility > 0 else lp.lower[leaving]
    state.basis_status[entering] = BASIC
    state.directions[entering] = 0
    inverse.basic[row] = entering

    # The primal step, and the Devex weights.
    x = state.ftran_vector
    ftran_column(lp, inverse, entering, x)
    accurate = abs(x[row] - pivot) <= PIVOT_AGREEMENT * abs(pivot)
    primal_step = infeasibility / pivot
    weight = max(state.devex_weights[row] / (pivot * pivot), 1.0)
    state.z[entering] += primal_step * (1 + x[row])  # The loop takes the second part off again.
    for k in range(_nonzeros(x, lp.height, state.queue)):
        i = state.queue[k]
        j = inverse.basic[i]
        state.z[j] -= primal_step * x[i]
        state.infeasibilities[i] = _infeasibility(lp, j, state.z[j])
        state.devex_weights[i] = max(state.devex_weights[i], weight * x[i] * x[i])
    state.devex_weights[row] = weight
    add_eta(inverse, row, x)
    return OPTIMAL if accurate else FAILED


@inner
def _solve(lp: Problem, inverse: Inverse, state: State, box: float, updates: int) -> int:
    """Solve from the basis in `state`. Returns the updates since factorising, or minus the ending.

    `updates` is their number so far, or `MAX_UPDATES` if the etas are not those of this basis.
    """
    pivots_left = 200 + 10 * lp.height  # Far more than a cold start needs, unless it cycles.
    setbacks = 0
    for i in range(lp.height):
        state.devex_weights[i] = 1.0
    while pivots_left > 0 and setbacks < _MAX_SETBACKS:
        if updates >= MAX_UPDATES or not has_room(inverse, 0):
            updates = 0
            if not factorise(lp, inverse, state):
                break
        dual_feasible = _compute_duals(lp, inverse, state, box)
        if _compute_primals(lp, inverse, state):
            if dual_feasible and _meets_rows(lp, state.z):
                return updates
            updates = MAX_UPDATES
            setbacks += 1
            box *= _BOX_GROWTH
        pivots_left -= 1
        while updates < MAX_UPDATES and has_room(inverse, 0):
            row = _leaving_row(lp, state)
            if row < 0:
                break
            ending = _pivot(lp, inverse, state, row)
            if ending == LOOKS_INFEASIBLE and not updates:
                return -LOOKS_INFEASIBLE
            updates = updates + 1 if ending == OPTIMAL else MAX_UPDATES
            setbacks += ending == FAILED
            state.pivot_count[0] += 1
            pivots_left -= 1
    return -FAILED


@entry(arrays, factorisation, tolerances)
def solve_each(
    lp: Problem,
    inverse: Inverse,
    state: State,
    changes: tuple[Changes, ...],
    box: float,
    bases: np.ndarray,
    has_start: np.ndarray,
    endings: np.ndarray,
    costs: np.ndarray,
    wanted: np.ndarray,
    duals: np.ndarray,
    points: np.ndarray,
) -> None:
    """Solve one LP for each row of `bases`, and leave its optimal basis there.

    An LP starts from that row if `has_start` says so, and otherwise where the last one ended.
    `duals` gets the reduced costs of the `wanted` variables, and `points` the first values.
    """
    bare = pointers(lp), pointers(inverse), pointers(state)
    status = state.basis_status
    updates = MAX_UPDATES
    for s in range(len(bases)):
        for target, at, values in changes:
            for k in range(len(at)):
                target[at[k]] = values[s, k]
        # The etas serve on if they are few, and neither the matrix nor the basis has changed.
        stale = len(changes[-1].at) > 0 or updates > MAX_UPDATES // 4
        if has_start[s]:
            for j in range(len(status)):
                stale |= (status[j] == BASIC) != (bases[s, j] == BASIC)
                status[j] = bases[s, j]
        updates = _solve(bare[0], bare[1], bare[2], box, MAX_UPDATES if stale else updates)
        endings[s] = max(-updates, OPTIMAL)
        if updates < 0:
            updates = MAX_UPDATES
        total = 0.0
        for j in range(len(status)):
            bases[s, j] = status[j]
            total += lp.cost[j] * state.z[j]
        costs[s] = total
        for k in range(len(wanted)):
            duals[s, k] = state.reduced_costs[wanted[k]]
        for j in range(points.shape[1]):
            points[s, j] = state.z[j]
