"""The matrix form of a two-stage program. It holds no Pyomo object, and it pickles.

    minimise    the risk of  constant + c @ x + q @ y + squares
    subject to  A @ x         within bounds    (first_stage_rows)
                T @ x + W @ y within bounds    (recourse_rows)

x is the `plan`, y the `recourse`, T the `technology` matrix and W the `recourse_matrix`, as in
Birge and Louveaux, "Introduction to Stochastic Programming". Unlike there, rows and variables have
both bounds, and c may be random. Only A and the first stage's bounds must be certain. Each random
number is a column of the table that `coefficients` computes from the scenarios.

A continuous program may have convex quadratic costs: `plan_squares` in x alone, and the recourse's
`curvature` on each ``y[j]**2``. The square of any other linear form has a y and a row of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._checks import Array, Indices, Mask
from ..lp.solver import Solver

_TINY_SIZE = 320  # Columns, rows and entries. Up to here, testing a basis costs next to nothing.

# HiGHS refuses larger matrix entries, and soon after takes bounds and costs for infinite.
LARGEST_ENTRY = 1e15


class CoefficientSource(Protocol):
    """Turns scenarios into the *table*: a row for each scenario, a column for each coefficient.

    The engine reads nothing else of a scenario. A source must pickle, so that workers can have it.
    The compiler's source is in `formulas`.
    """

    @property
    def places(self) -> Sequence[str]:
        """For each column of the table, where it first appears in the model, for messages."""

    def table(self, values: Array) -> Array:
        """The table for the scenarios with these uncertain values. It is NaN where undefined."""


@dataclass(frozen=True)
class Vector:
    """A random vector: `base`, plus column ``entry[i]`` of the table at position ``at[i]``.

    `base` is 0 at those positions.
    """

    base: Array
    at: Indices
    entry: Indices

    def realised(self, table: Array) -> Array:
        """The vector in every scenario, one row each."""
        rows = np.tile(self.base, (len(table), 1))
        rows[:, self.at] = table[:, self.entry]
        return rows

    def zeroed(self) -> "Vector":
        """The same vector with every finite number, random or not, set to 0."""
        return Vector(np.where(np.isinf(self.base), self.base, 0.0), self.at[:0], self.entry[:0])

    @classmethod
    def certain(cls, numbers: ArrayLike) -> "Vector":
        nowhere = np.empty(0, np.int32)
        return cls(np.asarray(numbers, float), nowhere, nowhere)

    @property
    def is_zero(self) -> bool:
        return not (self.base.any() or len(self.at))

    def taken(self, positions: Indices) -> "Vector":
        """The numbers at these positions, which must be sorted."""
        kept = np.isin(self.at, positions)
        at = np.searchsorted(positions, self.at[kept]).astype(np.int32)
        return Vector(self.base[positions], at, self.entry[kept])

    def products(self, table: Array, points: Array) -> Array:
        """Its inner product in each scenario with one point, or with a row of `points` each."""
        random = table[:, self.entry] * points[..., self.at]
        return np.asarray(points @ self.base + random.sum(axis=1))

    def followed_by(self, other: "Vector") -> "Vector":
        return Vector(
            np.concatenate([self.base, other.base]),
            np.concatenate([self.at, other.at + len(self.base)]),
            np.concatenate([self.entry, other.entry]),
        )


@dataclass(frozen=True)
class Matrix:
    """A random matrix: `base`, plus column ``entry[i]`` of the table at ``rows[i], columns[i]``."""

    base: sparse.csr_array
    rows: Indices
    columns: Indices
    entry: Indices

    @classmethod
    def certain(cls, entries: Any) -> "Matrix":
        """From a matrix of any kind, or from a shape for one of zeros."""
        nowhere = np.empty(0, np.int32)
        return cls(sparse.csr_array(entries), nowhere, nowhere, nowhere)

    @property
    def size(self) -> int:
        """The number of entries that are not always 0."""
        return int(self.base.nnz) + len(self.entry)

    def followed_by(self, other: "Matrix") -> "Matrix":
        """This matrix above the other."""
        return Matrix(
            sparse.vstack([self.base, other.base], format="csr"),
            np.concatenate([self.rows, other.rows + self.base.shape[0]]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.entry, other.entry]),
        )

    def row(self, position: int) -> Vector:
        random = self.rows == position
        base = self.base[[position]].toarray()[0]
        return Vector(base, self.columns[random], self.entry[random])

    def taken(self, positions: Indices) -> "Matrix":
        """The rows at these positions, which must be sorted."""
        kept = np.isin(self.rows, positions)
        rows = np.searchsorted(positions, self.rows[kept]).astype(np.int32)
        return Matrix(self.base[positions], rows, self.columns[kept], self.entry[kept])

    def cells(self, table: Array) -> tuple[Indices, Indices, Array]:
        """The entries' rows and columns, the random ones first, and their values by scenario."""
        base = self.base
        rows = np.repeat(np.arange(base.shape[0]), np.diff(base.indptr))
        values = np.hstack([table[:, self.entry], np.tile(base.data, (len(table), 1))])
        return np.append(self.rows, rows), np.append(self.columns, base.indices), values

    def stacked(self, table: Array, *, diagonal: bool = False) -> sparse.coo_array:
        """The matrix in every scenario, one below the other, or along the diagonal."""
        rows, columns, data = self.cells(table)
        height, width = self.base.shape
        block = np.arange(len(table))[:, None]
        rows = rows + block * height
        columns = columns + block * (width if diagonal else 0)
        shape = (height * len(table), width * len(table) if diagonal else width)
        return sparse.coo_array((data.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


@dataclass(frozen=True)
class Columns:
    """The variables of one stage."""

    names: tuple[str, ...]
    lower: Vector
    upper: Vector
    cost: Vector
    integer: Mask
    curvature: Vector | None = None

    def __len__(self) -> int:
        return len(self.names)

    def inexact_sizes(self, values: Array) -> Array:
        """The size of each value, or 0 if it is free of round-off: at a bound, or an integer."""
        exact = (values == self.lower.base) | (values == self.upper.base)
        return np.where(exact | (self.integer & (values == np.round(values))), 0, np.abs(values))


@dataclass(frozen=True)
class Rows:
    """The constraints of one stage. In the first, `technology` is A and `recourse_matrix` is 0."""

    names: tuple[str, ...]
    lower: Vector
    upper: Vector
    technology: Matrix
    recourse_matrix: Matrix

    def __len__(self) -> int:
        return len(self.names)

    def followed_by(self, other: "Rows") -> "Rows":
        return Rows(
            self.names + other.names,
            self.lower.followed_by(other.lower),
            self.upper.followed_by(other.upper),
            self.technology.followed_by(other.technology),
            self.recourse_matrix.followed_by(other.recourse_matrix),
        )

    def taken(self, positions: Indices) -> "Rows":
        """The rows at these positions, which must be sorted."""
        return Rows(
            tuple(self.names[at] for at in positions),
            self.lower.taken(positions),
            self.upper.taken(positions),
            self.technology.taken(positions),
            self.recourse_matrix.taken(positions),
        )


@dataclass(frozen=True)
class LinearFunction:
    """``constant + on_plan @ x + on_recourse @ y``."""

    constant: Vector
    on_plan: Vector
    on_recourse: Vector

    def values(self, table: Array, plan: Array, recourse: Array | None = None) -> Array:
        """Its value in each scenario. `recourse` has a row for each. With None, y is left out."""
        values = self.constant.realised(table)[:, 0] + self.on_plan.products(table, plan)
        return values if recourse is None else values + self.on_recourse.products(table, recourse)


@dataclass(frozen=True)
class Squares:
    """The cost ``weights @ (roots @ x + shifts)**2``."""

    weights: Vector
    roots: Matrix
    shifts: Vector

    @property
    def is_certain(self) -> bool:
        return not (len(self.weights.entry) or len(self.roots.entry) or len(self.shifts.entry))

    def costs(self, table: Array, plan: Array) -> Array:
        """Its value in each scenario or, if it is certain, in one."""
        table, roots = self._roots_at(table, plan)
        return np.asarray((self.weights.realised(table) * roots**2).sum(axis=1))

    def gradients(self, table: Array, plan: Array) -> Array:
        """Its gradient in each scenario or, if it is certain, in one."""
        table, roots = self._roots_at(table, plan)
        slopes = 2 * self.weights.realised(table) * roots
        gradients = slopes @ self.roots.base
        random = slopes[:, self.roots.rows] * table[:, self.roots.entry]
        np.add.at(gradients.T, self.roots.columns, random.T)
        return np.asarray(gradients)

    def _roots_at(self, table: Array, plan: Array) -> tuple[Array, Array]:
        table = table[:1] if self.is_certain else table
        roots = self.shifts.realised(table) + self.roots.base @ plan
        random = table[:, self.roots.entry] * plan[self.roots.columns]
        np.add.at(roots.T, self.roots.rows, random.T)
        return table, roots


@dataclass(frozen=True)
class MatrixForm:
    """A compiled program. `value_names` name the columns of the scenario values.

    Its `solver`, with the user's options, gets every LP and MIP that is made from it.

    Attributes:
        root_count: How many of the last recourse variables and rows only stand for a square's root.
        expressions: The constrained expressions, on which risk constraints may be put.
    """

    plan: Columns
    recourse: Columns
    first_stage_rows: Rows
    recourse_rows: Rows
    constant: Vector
    coefficients: CoefficientSource
    value_names: tuple[str, ...]
    solver: Solver = field(default_factory=Solver)
    plan_squares: tuple[Squares, ...] = ()
    root_count: int = 0
    expressions: tuple[LinearFunction, ...] = ()

    def function(self, expression: int | None) -> LinearFunction:
        """The constrained expression with this index, or with None the cost without its squares."""
        if expression is None:
            return LinearFunction(self.constant, self.plan.cost, self.recourse.cost)
        return self.expressions[expression]

    @property
    def expressions_on_recourse(self) -> list[int]:
        """The indices of the constrained expressions that hold recourse variables."""
        numbered = enumerate(self.expressions)
        return [at for at, expression in numbered if not expression.on_recourse.is_zero]

    def with_cost(self, cost: LinearFunction) -> "MatrixForm":
        """The program that minimises this, with no squares."""
        return replace(
            self,
            constant=cost.constant,
            plan=replace(self.plan, cost=cost.on_plan),
            recourse=replace(self.recourse, cost=cost.on_recourse, curvature=None),
            plan_squares=(),
        )

    @property
    def is_quadratic(self) -> bool:
        return bool(self.plan_squares or self.recourse.curvature)

    @property
    def square_weights(self) -> Indices:
        """The columns of the table that weigh a square, and so must not be negative."""
        weights = [self.recourse.curvature, *(squares.weights for squares in self.plan_squares)]
        return np.array([entry for vector in weights if vector for entry in vector.entry], int)

    @property
    def fixed_recourse(self) -> bool:
        """Whether W and q are certain, so that all scenarios have the same dual polyhedron."""
        return not (self.recourse_rows.recourse_matrix.entry.size or self.recourse.cost.entry.size)

    @property
    def shares_bases(self) -> bool:
        """Whether one scenario's optimal basis may be optimal for others."""
        return self.fixed_recourse and not (self.recourse.integer.any() or self.recourse.curvature)

    @property
    def is_tiny(self) -> bool:
        """Whether scenarios share their bases, and are so small that testing one costs little."""
        return self.shares_bases and self.scenario_size <= _TINY_SIZE

    @property
    def certain_constraints(self) -> bool:
        """Whether only costs are random, so that a plan feasible once is feasible always."""
        rows = self.recourse_rows
        bounds = [rows.lower, rows.upper, self.recourse.lower, self.recourse.upper]
        parts: list[Vector | Matrix] = [*bounds, rows.technology, rows.recourse_matrix]
        return not any(len(part.entry) for part in parts)

    @property
    def scenario_size(self) -> int:
        """The columns, rows and entries that each scenario adds to the extensive form."""
        rows = self.recourse_rows
        entries = rows.technology.size + rows.recourse_matrix.size + len(self.plan.cost.entry)
        entries += sum(part.roots.size for part in self.plan_squares if not part.is_certain)
        return 1 + len(self.recourse) + len(rows) + entries

    def relaxed(self) -> "MatrixForm":
        """The program with continuous variables only."""
        return replace(
            self,
            plan=replace(self.plan, integer=np.zeros_like(self.plan.integer)),
            recourse=replace(self.recourse, integer=np.zeros_like(self.recourse.integer)),
        )

    def wait_and_see(self) -> "MatrixForm":
        """The relaxed program in which the plan, too, is chosen once the scenario is known."""
        plan = self.plan
        first = self.first_stage_rows
        second = self.recourse_rows
        technology = second.technology
        recourse_matrix = second.recourse_matrix
        blocks = [[first.technology.base, None], [technology.base, recourse_matrix.base]]
        matrix = Matrix(
            sparse.block_array(blocks, format="csr"),
            np.append(technology.rows, recourse_matrix.rows) + len(first),
            np.append(technology.columns, recourse_matrix.columns + len(plan)),
            np.append(technology.entry, recourse_matrix.entry),
        )
        height, width = matrix.base.shape
        empty = Vector.certain([])
        blank = Matrix.certain
        return replace(
            self,
            plan=Columns((), empty, empty, empty, np.empty(0, bool)),
            recourse=Columns(
                plan.names + self.recourse.names,
                plan.lower.followed_by(self.recourse.lower),
                plan.upper.followed_by(self.recourse.upper),
                plan.cost.followed_by(self.recourse.cost),
                np.zeros(width, bool),
            ),
            first_stage_rows=Rows((), empty, empty, blank((0, 0)), blank((0, width))),
            recourse_rows=Rows(
                first.names + second.names,
                first.lower.followed_by(second.lower),
                first.upper.followed_by(second.upper),
                blank((height, 0)),
                matrix,
            ),
            expressions=(),
        )

    def recession(self, reach: Array) -> "MatrixForm":
        """The recession problem: over the directions in which a plan can move for ever.

        They are cut off at `reach`. A feasible program is unbounded exactly if its optimum is < 0.
        """
        form = self.relaxed()
        plan = _homogeneous(form.plan)
        lower = replace(plan.lower, base=np.maximum(plan.lower.base, -reach))
        upper = replace(plan.upper, base=np.minimum(plan.upper.base, reach))
        return replace(
            form,
            plan=replace(plan, lower=lower, upper=upper),
            recourse=_homogeneous(form.recourse),
            first_stage_rows=_homogeneous(form.first_stage_rows),
            recourse_rows=_homogeneous(form.recourse_rows),
            constant=form.constant.zeroed(),
        )


_Bounded = TypeVar("_Bounded", Columns, Rows)


def _homogeneous(part: _Bounded) -> _Bounded:
    return replace(part, lower=part.lower.zeroed(), upper=part.upper.zeroed())
