"""All vertices of the dual of a small recourse problem, found by trying every basis."""

import math
from itertools import combinations, islice

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ...errors import InputError
from ..lp.matrices import dense
from ..lp.scaling import equilibrate
from ..subproblems.batch import Batch
from ..subproblems.layout import Duals, Layout

_MAX_BASES = 2_000_000  # Trying them takes some seconds.
_MAX_ROWS = 30  # A quick refusal, before any dense matrix is formed.
_BLOCK_SIZE = 2**20  # Matrix entries handled at a time, which bounds the memory.
_SCALING_ROUNDS = 8  # These matrices are small, so rounds are cheap.


def dual_vertices(layout: Layout) -> Duals:
    """The affine functions whose highest is the recourse cost, wherever recourse is feasible."""
    if not layout.form.shares_bases:
        raise InputError(
            "Smoothing the recourse needs continuous recourse variables whose costs and "
            "coefficients are certain, since only then do all scenarios share the dual vertices."
        )
    table = np.zeros((1, len(layout.form.coefficients.places)))
    origin = Batch(layout, table, plan=np.zeros(len(layout.form.plan)))
    reduced = _feasible_reduced_costs(layout, origin.lower, origin.upper)
    if not len(reduced):
        raise InputError("The recourse is unbounded wherever it is feasible: its dual is empty.")
    active_bounds = np.select([reduced > 0, reduced < 0], [origin.lower, origin.upper])
    objectives = (active_bounds * reduced).sum(axis=1)
    scenarios = np.zeros(len(reduced), int)  # Each is valued in the batch's only scenario.
    return origin.duals(objectives, reduced[:, layout.dual_positions], scenarios)


def _feasible_reduced_costs(layout: Layout, lower: Array, upper: Array) -> Array:
    """The reduced costs of the variables and the rows, for each distinct dual feasible basis."""
    height, width = layout.height, layout.width
    if height > _MAX_ROWS:
        raise _too_large(layout)
    system = dense(layout.system)
    rows, columns = system[:, :width].nonzero()
    units = equilibrate(rows, columns, system[rows, columns], (height, width), _SCALING_ROUNDS)
    system = system * units / units[width:, None]
    costs = np.append(layout.form.recourse.cost.base, np.zeros(height)) * units
    candidates = _possibly_basic(layout, system)
    if math.comb(len(candidates), height) > _MAX_BASES:
        raise _too_large(layout)
    bases = combinations(candidates.tolist(), height)
    vertices: dict[bytes, Array] = {}
    while block := list(islice(bases, max(_BLOCK_SIZE // max(system.size, 1), 1))):
        reduced = _reduced_costs(system, costs, np.array(block, int).reshape(len(block), height))
        wrong_sign = ((reduced > 0) & np.isinf(lower)) | ((reduced < 0) & np.isinf(upper))
        # A vertex is fixed by which of its reduced costs are 0, whichever basis gave it.
        vertices |= {(vertex == 0).tobytes(): vertex for vertex in reduced[~wrong_sign.any(axis=1)]}
    return np.reshape(list(vertices.values()), (len(vertices), len(units))) / units


def _possibly_basic(layout: Layout, system: Array) -> Indices:
    """The positions that may be basic. An equation's slack is needed only if it is redundant."""
    rows = layout.form.recourse_rows
    # Irregular numbers, so that two bounds are equal only if they are the same coefficient.
    table = np.arange(1.0, 1 + len(layout.form.coefficients.places))[None] * np.pi
    is_equation = (rows.lower.realised(table) == rows.upper.realised(table))[0]
    others = np.flatnonzero(np.append(np.ones(layout.width, bool), ~is_equation))
    spanning = not is_equation.any() or np.linalg.matrix_rank(system[:, others]) == len(system)
    return others if spanning else np.arange(layout.size)


def _reduced_costs(system: Array, costs: Array, bases: Indices) -> Array:
    """The reduced costs under each basis that is not singular. Round-off is set to 0."""
    lengths = np.maximum(np.linalg.norm(system, axis=0), np.finfo(float).tiny)
    bases = bases[np.abs(np.linalg.det((system / lengths).T[bases])) > tolerances.SINGULAR_BASIS]
    duals = np.linalg.solve(system.T[bases], costs[bases][..., None])[..., 0]
    reduced = costs - duals @ system
    noise = tolerances.REDUCED_COST_ZERO * (np.abs(costs) + np.abs(duals) @ np.abs(system))
    noise += tolerances.MULTIPLIER_ZERO * np.abs(duals).max(axis=1, keepdims=True, initial=0)
    return np.where(np.abs(reduced) <= noise, 0, reduced)


def _too_large(layout: Layout) -> InputError:
    return InputError(
        f"Smoothing the recourse tries every basis, and takes at most {_MAX_BASES:,} of them and "
        f"{_MAX_ROWS} constraints. This recourse has {layout.width:,} variables and "
        f"{layout.height:,} constraints, which is too many."
    )
