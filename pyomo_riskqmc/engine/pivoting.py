"""The dual simplex method for many LPs of one shape, compiled with numba.

Each LP is ``min cost @ z`` with ``matrix @ z = 0`` and z within bounds, where the last columns of
the matrix are the identity. The inverse of the basis is kept in product form: a list of *etas*,
each of which is one pivot. An answer counts only once it has passed a check against the LP's own
data, so that a failure here costs time and never truth.

It is all one file because numba's cache notices changes to the calling function's file alone.
Plain loops keep the time to compile it short.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import entry, inner, pointers

# A basis gives each variable one of these places.
BASIC, AT_LOWER, AT_UPPER = 0, 1, -1
# How an LP ended. Only the first is a proof.
OPTIMAL, LOOKS_INFEASIBLE, TROUBLED = 0, 1, 2
MOST_UPDATES = 48
_EITHER_WAY = 2
_ZERO, _LEAST_PIVOT, _ROUND_OFF = 1e-14, 1e-7, 1e-14
# Larger terms, as of variables at huge bounds, would drown the small ones in round-off.
_LARGEST_ROW = 1e9


class Lines(NamedTuple):
    """Sparse rows or columns. Line k has the entries from ``starts[k]`` to ``starts[k + 1]``."""

    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class Problem(NamedTuple):
    """The LP at hand, with its numbers of rows and of variables, and each variable's tolerances.

    `sides` has the value at each place, to be read without a branch: `upper`, zeros, and `lower`.
    """

    height: int
    length: int
    columns: Lines
    rows: Lines
    cost: np.ndarray
    sides: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    primal_tolerance: np.ndarray
    dual_tolerance: np.ndarray


class Inverse(NamedTuple):
    """The etas, with `room` for their entries, and the variable that is `basic` in each row.

    The one number in `filled` counts the etas.
    """

    height: int
    room: int
    etas: Lines
    filled: np.ndarray
    pivot_rows: np.ndarray
    reciprocals: np.ndarray
    basic: np.ndarray


class State(NamedTuple):
    """The basis and its solution by variable, then vectors by row, then room to work in.

    `moves` is the direction in which a variable may leave its place, or 0.
    """

    places: np.ndarray
    moves: np.ndarray
    z: np.ndarray
    duals: np.ndarray
    pivot_row: np.ndarray
    excess: np.ndarray
    weights: np.ndarray
    across: np.ndarray
    down: np.ndarray
    counts: np.ndarray
    queue: np.ndarray
    order: np.ndarray
    listed: np.ndarray


class Changes(NamedTuple):
    """For each LP a row of `values`, to be written to the positions `at` of `target`."""

    target: np.ndarray
    at: np.ndarray
    values: np.ndarray


@inner
def _forward(inverse: Inverse, x: np.ndarray) -> None:
    """Multiply a column by the inverse."""
    starts, indices, values = inverse.etas
    for k in range(inverse.filled[0]):
        row = inverse.pivot_rows[k]
        if x[row] != 0:
            step = x[row] * inverse.reciprocals[k]
            x[row] = step
            for e in range(starts[k], starts[k + 1]):
                x[indices[e]] -= values[e] * step


@inner
def _backward(inverse: Inverse, y: np.ndarray) -> None:
    """Multiply a row by the inverse."""
    starts, indices, values = inverse.etas
    for k in range(inverse.filled[0] - 1, -1, -1):
        total = y[inverse.pivot_rows[k]]
        for e in range(starts[k], starts[k + 1]):
            total -= values[e] * y[indices[e]]
        y[inverse.pivot_rows[k]] = total * inverse.reciprocals[k]


@inner
def _nonzeros(x: np.ndarray, length: int, queue: np.ndarray) -> int:
    """List them in `queue`. A branch for each entry would often be mispredicted."""
    count = 0
    for i in range(length):
        queue[count] = i
        count += abs(x[i]) > _ZERO
    return count


@inner
def _add_lines(
    lines: Lines, count: int, y: np.ndarray, sign: float, sums: np.ndarray, queue: np.ndarray
) -> None:
    """Add ``sign * y[i]`` times line i, for all i, to `sums`."""
    starts, indices, values = lines
    for k in range(_nonzeros(y, count, queue)):
        i = queue[k]
        factor = sign * y[i]
        for e in range(starts[i], starts[i + 1]):
            sums[indices[e]] += values[e] * factor


@inner
def _has_room(inverse: Inverse, spare: int) -> bool:
    """Whether one more eta would leave room for `spare` entries."""
    count, etas = inverse.filled[0], inverse.etas
    return bool(etas.starts[count] + inverse.height + spare < inverse.room)


@inner
def _add_eta(inverse: Inverse, row: int, x: np.ndarray) -> None:
    """Pivot on a row of the column `x`, and leave `x` all 0."""
    starts, indices, values = inverse.etas
    k = inverse.filled[0]
    inverse.pivot_rows[k], inverse.reciprocals[k], x[row] = row, 1 / x[row], 0.0
    end = int(starts[k])
    for i in range(inverse.height):
        indices[end], values[end] = i, x[i]
        end += abs(x[i]) > _ZERO
        x[i] = 0.0
    starts[k + 1], inverse.filled[0] = end, k + 1


@inner
def _add_column(inverse: Inverse, columns: Lines, column: int, row: int) -> None:
    """Pivot on a column that no earlier eta changes."""
    starts, indices, values = inverse.etas
    k = inverse.filled[0]
    end = int(starts[k])
    for e in range(columns.starts[column], columns.starts[column + 1]):
        if columns.indices[e] == row:
            inverse.reciprocals[k] = 1 / columns.values[e]
        else:
            indices[end], values[end] = columns.indices[e], columns.values[e]
            end += 1
    inverse.pivot_rows[k], starts[k + 1], inverse.filled[0] = row, end, k + 1


@inner
def _peel_columns(lp: Problem, basic: np.ndarray, state: State) -> int:
    """Give a row to each basic column with only one free row. `order` lists those rows.

    `counts` ends as each other basic column's number of free rows, and is 0 for the rest.
    """
    (starts, indices, values), rows, counts, queue = lp.columns, lp.rows, state.counts, state.queue
    width, members, queued, peeled = lp.length - lp.height, 0, 0, 0
    for i in range(lp.height):
        basic[i] = width + i if state.places[width + i] == BASIC else -1
        counts[width + i] = 0
    for j in range(width):
        counts[j], state.listed[members] = 0, j
        members += state.places[j] == BASIC
    for k in range(members):
        j, count = state.listed[k], 0
        for e in range(starts[j], starts[j + 1]):
            count += basic[indices[e]] < 0
        counts[j], queue[queued] = count, j
        queued += count == 1
    while queued:
        queued -= 1
        j = queue[queued]
        for e in range(starts[j], starts[j + 1]):
            i = indices[e]
            if basic[i] < 0 and abs(values[e]) > _LEAST_PIVOT:
                basic[i], state.order[peeled] = j, i
                peeled += 1
                for f in range(rows.starts[i], rows.starts[i + 1]):
                    other = rows.indices[f]
                    before, queue[queued] = counts[other], other
                    counts[other], queued = max(before - 1, 0), queued + (before == 2)
                break
    return peeled


@inner
def _peel_rows(lp: Problem, inverse: Inverse, state: State, first: int) -> int:
    """Pivot on each column that is alone in a free row, which causes no fill.

    Where there is none, a long column is put off as a *spike*. The spikes go into `order`, from
    `first` to the end that is returned.
    """
    (starts, indices, values), rows, counts, queue = lp.columns, lp.rows, state.counts, state.queue
    basic, queued, end = inverse.basic, 0, first
    width = lp.length - lp.height
    for j in range(width):
        if counts[j] > 0:
            for e in range(starts[j], starts[j + 1]):
                counts[width + indices[e]] -= basic[indices[e]] < 0  # Negative, unlike a column's.
    for i in range(lp.height):
        queue[queued] = i
        queued += counts[width + i] == -1
    while True:
        row, most, chosen = -1, -width - 1, 0
        if queued:
            queued -= 1
            row, most = int(queue[queued]), counts[width + queue[queued]]
        else:
            for i in range(lp.height):
                if most < counts[width + i] < 0:
                    row, most = i, counts[width + i]
        if row < 0:
            return end
        if most == 0:
            continue
        longest, pivot, largest = 0, 0.0, _LEAST_PIVOT
        for e in range(rows.starts[row], rows.starts[row + 1]):
            if counts[rows.indices[e]] > longest:
                chosen, longest, pivot = rows.indices[e], counts[rows.indices[e]], rows.values[e]
        counts[chosen] = 0
        for e in range(starts[chosen], starts[chosen + 1]):
            if basic[indices[e]] < 0:
                largest = max(largest, abs(values[e]))
                counts[width + indices[e]] += 1
                queue[queued] = indices[e]
                queued += counts[width + indices[e]] == -1
        if most == -1 and abs(pivot) >= 0.05 * largest:
            basic[row] = chosen
            _add_column(inverse, lp.columns, chosen, row)
        else:
            state.order[end] = chosen
            end += 1


@inner
def _invert(lp: Problem, inverse: Inverse, state: State) -> bool:
    """Make the etas anew, and say whether they fit. A singular basis is mended with slacks."""
    (starts, indices, values), basic, x = lp.columns, inverse.basic, state.down
    inverse.filled[0], peeled = 0, _peel_columns(lp, basic, state)
    for k in range(peeled, _peel_rows(lp, inverse, state, peeled)):
        if not _has_room(inverse, starts[lp.length]):
            return False
        j, row, largest = state.order[k], -1, _LEAST_PIVOT
        for e in range(starts[j], starts[j + 1]):
            x[indices[e]] = values[e]
        _forward(inverse, x)
        for i in range(lp.height):
            if basic[i] < 0 and abs(x[i]) > largest:
                row, largest = i, abs(x[i])
        if row >= 0:
            basic[row] = j
            _add_eta(inverse, row, x)
        else:
            for i in range(lp.height):
                x[i] = 0.0
    for k in range(peeled - 1, -1, -1):
        _add_column(inverse, lp.columns, basic[state.order[k]], state.order[k])
    for j in range(lp.length):
        state.places[j] = AT_LOWER if state.places[j] == BASIC else state.places[j]
    for i in range(lp.height):
        basic[i] = lp.length - lp.height + i if basic[i] < 0 else basic[i]
        state.places[basic[i]] = BASIC
    return _has_room(inverse, 0)


@inner
def _is_clear(lp: Problem, j: int, dual: float, y: np.ndarray) -> bool:
    """Whether a variable's dual is more than its tolerance and its round-off."""
    (starts, indices, values), size = lp.columns, abs(lp.cost[j])
    for e in range(starts[j], starts[j + 1]):
        size += abs(values[e] * y[indices[e]])
    return not abs(dual) <= lp.dual_tolerance[j] + _ROUND_OFF * size


@inner
def _price(lp: Problem, inverse: Inverse, state: State, far: float) -> bool:
    """Compute the duals, and put each other variable at the bound that its dual asks for.

    A missing bound is taken to be `far` away. Returns whether the duals prove a lower bound: they
    are accurate, and none asked for a missing bound.
    """
    y, duals, proof = state.across, state.duals, True
    for i in range(lp.height):
        y[i] = lp.cost[inverse.basic[i]]
    _backward(inverse, y)
    for j in range(lp.length):
        duals[j] = lp.cost[j]
    _add_lines(lp.rows, lp.height, y, -1.0, duals, state.queue)
    for j in range(lp.length):
        place, dual, lower, upper = state.places[j], duals[j], lp.lower[j], lp.upper[j]
        value, move = lp.sides[(place + 1) * lp.length + j], place * (lower < upper)
        wrong = max(-place * dual, (1 - abs(place)) * abs(dual))
        if not ((wrong <= lp.dual_tolerance[j]) & (abs(value) < math.inf)):
            clear = _is_clear(lp, j, dual, y)
            if place == BASIC:
                proof &= not clear
            else:
                if clear:
                    place = AT_LOWER if dual > 0 else AT_UPPER
                elif abs(value) == math.inf:
                    place = -place
                value, move = lower if place == AT_LOWER else upper, place if lower < upper else 0
                if abs(value) == math.inf:
                    proof &= not clear
                    value, move = (-place * far, place) if clear else (0.0, _EITHER_WAY)
        state.places[j], state.moves[j], state.z[j] = place, move, value
        duals[j] = dual * abs(place)
    return proof


@inner
def _excess(lp: Problem, j: int, value: float) -> float:
    """How far a value is above (+) or below (-) its bounds, if beyond the tolerance."""
    excess = value - min(max(value, lp.lower[j]), lp.upper[j])
    return float(excess if abs(excess) > lp.primal_tolerance[j] else 0.0)


@inner
def _place_basics(lp: Problem, inverse: Inverse, state: State) -> bool:
    """Compute the basic variables, and say whether all are within their bounds."""
    x, feasible = state.down, True
    _add_lines(lp.columns, lp.length, state.z, -1.0, x, state.queue)
    _forward(inverse, x)
    for i in range(lp.height):
        j = inverse.basic[i]
        state.z[j], state.excess[i], x[i] = x[i], _excess(lp, j, x[i]), 0.0
        feasible &= state.excess[i] == 0
    return feasible


@inner
def _meets_rows(lp: Problem, z: np.ndarray) -> bool:
    starts, indices, values = lp.rows
    for i in range(lp.height):
        total = size = 0.0
        for e in range(starts[i], starts[i + 1]):
            term = values[e] * z[indices[e]]
            total, size = total + term, size + abs(term)
        if not abs(total) <= lp.primal_tolerance[lp.length - lp.height + i] + _ROUND_OFF * size:
            return False
        if size > _LARGEST_ROW:
            return False
    return True


@inner
def _pivot_row(lp: Problem, state: State) -> int:
    """Multiply the matrix by `across`. Lists the variables that may be in it, some repeatedly."""
    (starts, indices, values), alpha, listed = lp.rows, state.pivot_row, state.listed
    count = 0
    for k in range(_nonzeros(state.across, lp.height, state.queue)):
        i = state.queue[k]
        factor = state.across[i]
        for e in range(starts[i], starts[i + 1]):
            listed[count] = indices[e]
            alpha[indices[e]] += values[e] * factor
            count += 1
    if count > lp.length:
        count = lp.length
        for j in range(count):
            listed[j] = j
    return count


@inner
def _entering(lp: Problem, state: State, listed: int, sign: float) -> int:
    """Harris's ratio test: the largest pivot among the variables whose dual reaches 0 first."""
    alpha, queue, count = state.pivot_row, state.queue, 0
    for k in range(listed):
        j = queue[count] = state.listed[k]
        move = state.moves[j]
        count += max(sign * alpha[j] * move, abs(alpha[j]) * (move - 1)) > _LEAST_PIVOT
    reach, entering, largest = math.inf, -1, 0.0
    for k in range(count):
        j = queue[k]
        room = max(sign * state.duals[j] / alpha[j], 0.0)
        reach = min(reach, room + 0.1 * lp.dual_tolerance[j] / abs(alpha[j]))
    for k in range(count):
        j = queue[k]
        size = abs(alpha[j]) * (sign * state.duals[j] / alpha[j] <= reach)
        if size > largest:
            entering, largest = j, size
    return entering


@inner
def _pivot(lp: Problem, inverse: Inverse, state: State, row: int) -> int:
    """Take the basic variable of a row to the bound that it breaks. Returns an ending."""
    y, x, alpha, moves = state.across, state.down, state.pivot_row, state.moves
    for i in range(lp.height):
        y[i] = 0.0
    y[row] = 1.0
    _backward(inverse, y)
    listed, excess, leaving = _pivot_row(lp, state), state.excess[row], inverse.basic[row]
    entering, pivot, step = _entering(lp, state, listed, 1.0 if excess > 0 else -1.0), 1.0, 0.0
    if entering >= 0:
        pivot = alpha[entering]
        step = state.duals[entering] / pivot if state.duals[entering] * pivot * excess > 0 else 0.0
    for k in range(listed):
        j = state.listed[k]
        state.duals[j], alpha[j] = state.duals[j] - step * alpha[j], 0.0
    if entering < 0:
        return LOOKS_INFEASIBLE
    starts, indices, values = lp.columns
    for e in range(starts[entering], starts[entering + 1]):
        x[indices[e]] = values[e]
    _forward(inverse, x)
    place = AT_UPPER if excess > 0 else AT_LOWER
    state.places[leaving], state.places[entering], inverse.basic[row] = place, BASIC, entering
    moves[leaving], moves[entering] = place if lp.lower[leaving] < lp.upper[leaving] else 0, 0
    state.duals[leaving], state.duals[entering] = -step, 0.0
    state.z[leaving] = lp.upper[leaving] if excess > 0 else lp.lower[leaving]
    length, agrees = excess / pivot, abs(x[row] - pivot) <= 1e-6 * abs(pivot)
    weight = max(state.weights[row] / (pivot * pivot), 1.0)
    state.z[entering] += length * (1 + x[row])
    for k in range(_nonzeros(x, lp.height, state.queue)):
        i = state.queue[k]
        j = inverse.basic[i]
        state.z[j] -= length * x[i]
        state.excess[i] = _excess(lp, j, state.z[j])
        state.weights[i] = max(state.weights[i], weight * x[i] * x[i])
    state.weights[row] = weight
    _add_eta(inverse, row, x)
    return OPTIMAL if agrees else TROUBLED


@inner
def _optimise(lp: Problem, inverse: Inverse, state: State, far: float, updates: int) -> int:
    """Solve from the basis in `state`. Returns the updates since inversion, or minus the ending.

    `updates` is their number so far, or `MOST_UPDATES` if the etas are not those of this basis.
    """
    pivots_left, setbacks = 200 + 10 * lp.height, 0
    for i in range(lp.height):
        state.weights[i] = 1.0
    while pivots_left > 0 and setbacks < 4:
        if updates >= MOST_UPDATES or not _has_room(inverse, 0):
            updates = 0
            if not _invert(lp, inverse, state):
                break
        proof = _price(lp, inverse, state, far)
        if _place_basics(lp, inverse, state):
            if proof and _meets_rows(lp, state.z):
                return updates
            updates, setbacks, far = MOST_UPDATES, setbacks + 1, 100 * far
        pivots_left -= 1
        while updates < MOST_UPDATES and _has_room(inverse, 0):
            row, best = -1, 0.0
            for i in range(lp.height):
                if state.excess[i] * state.excess[i] > best * state.weights[i]:
                    row, best = i, state.excess[i] * state.excess[i] / state.weights[i]
            if row < 0:
                break
            ending = _pivot(lp, inverse, state, row)
            if ending == LOOKS_INFEASIBLE and not updates:
                return -LOOKS_INFEASIBLE
            updates = updates + 1 if ending == OPTIMAL else MOST_UPDATES
            pivots_left, setbacks = pivots_left - 1, setbacks + (ending == TROUBLED)
    return -TROUBLED


@entry
def solve_each(
    lp: Problem,
    inverse: Inverse,
    state: State,
    changes: tuple[Changes, ...],
    far: float,
    bases: np.ndarray,
    started: np.ndarray,
    endings: np.ndarray,
    costs: np.ndarray,
    wanted: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Solve one LP for each row of `bases`, and leave its optimal basis there.

    An LP starts from that row if `started` says so, and otherwise where the last one ended.
    `duals` gets those of the `wanted` variables.
    """
    own, places = (pointers(lp), pointers(inverse), pointers(state)), state.places
    updates = MOST_UPDATES
    for s in range(len(bases)):
        for target, at, values in changes:
            for k in range(len(at)):
                target[at[k]] = values[s, k]
        stale = len(changes[-1].at) > 0 or updates > MOST_UPDATES // 4
        if started[s]:
            for j in range(len(places)):
                stale |= (places[j] == BASIC) != (bases[s, j] == BASIC)
                places[j] = bases[s, j]
        updates = _optimise(own[0], own[1], own[2], far, MOST_UPDATES if stale else updates)
        endings[s], total = max(-updates, OPTIMAL), 0.0
        updates = MOST_UPDATES if updates < 0 else updates
        for j in range(len(places)):
            bases[s, j] = places[j]
            total += lp.cost[j] * state.z[j]
        costs[s] = total
        for k in range(len(wanted)):
            duals[s, k] = state.duals[wanted[k]]
