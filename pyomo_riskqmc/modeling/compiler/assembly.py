"""Assembling a matrix form from a linear program's columns and rows, wherever they were read.

A row is first-stage if it is certain and holds first-stage variables only. Any other row is part
of the recourse problem, with its entries in the technology matrix T and the recourse matrix W.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...engine.form.matrix_form import (
    LARGEST_ENTRY,
    Columns,
    LinearFunction,
    Matrix,
    MatrixForm,
    Rows,
    Squares,
    Vector,
)
from ...errors import InputError
from ..access.structure import INFINITE_BOUND
from .algebra import ONE, Algebra, Coefficient, add_to, certain
from .linear import CONSTANT

NO_LOWER: Coefficient = {ONE: -math.inf}
NO_UPPER: Coefficient = {ONE: math.inf}


@dataclass(frozen=True)
class Column:
    """A variable. Rows know it by its `key`."""

    key: Hashable
    name: str
    lower: Coefficient
    upper: Coefficient
    cost: Coefficient
    integer: bool


@dataclass(frozen=True)
class Row:
    """``lower <= body <= upper``, from a Constraint, or from a Var with uncertain bounds."""

    name: str
    lower: Coefficient
    body: Mapping[Any, Coefficient]
    upper: Coefficient
    component: Any = None


@dataclass(frozen=True)
class Square:
    """The cost ``weight * root**2``. The root is a row's body, and may have a `CONSTANT` too."""

    weight: Coefficient
    root: Mapping[Any, Coefficient]

    @property
    def is_certain(self) -> bool:
        return None not in map(certain, [self.weight, *self.root.values()])


def by_stage(rows: Sequence[Row], plan: Sequence[Column]) -> tuple[list[Row], list[Row]]:
    """The rows of the first stage, and those of the recourse."""
    planned = {column.key for column in plan}
    first_stage: list[Row] = []
    recourse: list[Row] = []
    for row in rows:
        numbers = [row.lower, row.upper, *row.body.values()]
        is_first = row.body.keys() <= planned and None not in map(certain, numbers)
        (first_stage if is_first else recourse).append(row)
    return first_stage, recourse


@dataclass(frozen=True)
class Assembler:
    """Writes one matrix form. `algebra` collects its random coefficients.

    Attributes:
        expressions: The name of each constrained expression, and its body with its `CONSTANT`.
    """

    algebra: Algebra
    plan: Sequence[Column]
    recourse: Sequence[Column]
    expressions: Sequence[tuple[str, Mapping[Any, Coefficient]]] = ()

    def form(
        self, name: str, constant: Coefficient, rows: Sequence[Row], value_names: tuple[str, ...]
    ) -> MatrixForm:
        """The form with these rows, whose objective has this name and this constant."""
        first_stage_rows, recourse_rows = by_stage(rows, self.plan)
        return MatrixForm(
            plan=self._columns(self.plan),
            recourse=self._columns(self.recourse),
            first_stage_rows=self._rows(first_stage_rows),
            recourse_rows=self._rows(recourse_rows),
            constant=self._vector([constant], [name], "the constant in"),
            expressions=tuple(self._function(*expression) for expression in self.expressions),
            coefficients=self.algebra.formulas(),
            value_names=value_names,
        )

    def quadratic_form(
        self,
        name: str,
        constant: Coefficient,
        rows: Sequence[Row],
        value_names: tuple[str, ...],
        squares: Sequence[Square],
    ) -> MatrixForm:
        """As `form`, with these squares added to the objective.

        A square in the plan alone is kept apart. The square of one recourse variable becomes that
        variable's curvature. Any other gets a new recourse variable, and a row that equates it to
        the square's root.
        """
        planned = {CONSTANT, *(column.key for column in self.plan)}
        curvature: dict[Hashable, Coefficient] = {}
        root_columns = []
        root_rows = []
        in_plan: dict[bool, list[Square]] = {}  # By whether they are certain.
        place = f"a square in {name}"
        for square in squares:
            (key, factor), *more = square.root.items()
            if square.root.keys() <= planned:
                in_plan.setdefault(square.is_certain, []).append(square)
            elif not more:
                weight = self.algebra.product(square.weight, self.algebra.product(factor, factor))
                add_to(curvature.setdefault(key, {}), weight)
            else:
                key = object()
                side = add_to({}, square.root.get(CONSTANT, {}), -1)
                root_columns.append(Column(key, place, NO_LOWER, NO_UPPER, {}, integer=False))
                root_rows.append(Row(place, side, {**square.root, key: {ONE: -1.0}}, side))
                curvature[key] = square.weight

        recourse = [*self.recourse, *root_columns]
        form = replace(self, recourse=recourse).form(
            name, constant, [*rows, *root_rows], value_names
        )
        if curvature:
            weights = [curvature.get(column.key, {}) for column in recourse]
            vector = self._vector(weights, form.recourse.names, "the factor on the square of")
            form = replace(form, recourse=replace(form.recourse, curvature=vector))
        plan_squares = tuple(self._squares(group, place) for group in in_plan.values())
        formulas = self.algebra.formulas()
        return replace(
            form, coefficients=formulas, plan_squares=plan_squares, root_count=len(root_rows)
        )

    def _function(self, name: str, body: Mapping[Any, Coefficient]) -> LinearFunction:
        def factors(columns: Sequence[Column]) -> Vector:
            numbers = [body.get(column.key, {}) for column in columns]
            places = [f"{column.name} in {name}" for column in columns]
            return self._vector(numbers, places, "the coefficient of")

        constant = self._vector([body.get(CONSTANT, {})], [name], "the constant in")
        return LinearFunction(constant, factors(self.plan), factors(self.recourse))

    def _squares(self, squares: Sequence[Square], place: str) -> Squares:
        places = [place] * len(squares)
        shifts = [square.root.get(CONSTANT, {}) for square in squares]
        return Squares(
            self._vector([square.weight for square in squares], places, "the factor on"),
            self._matrix([Row(place, {}, square.root, {}) for square in squares], self.plan),
            self._vector(shifts, places, "the constant in"),
        )

    def _columns(self, columns: Sequence[Column]) -> Columns:
        names = tuple(column.name for column in columns)
        return Columns(
            names,
            self._vector([column.lower for column in columns], names, "the lower bound of"),
            self._vector([column.upper for column in columns], names, "the upper bound of"),
            self._vector([column.cost for column in columns], names, "the cost of"),
            np.array([column.integer for column in columns], dtype=bool),
        )

    def _rows(self, rows: Sequence[Row]) -> Rows:
        names = tuple(row.name for row in rows)
        return Rows(
            names,
            self._vector([row.lower for row in rows], names, "the right-hand side of"),
            self._vector([row.upper for row in rows], names, "the right-hand side of"),
            self._matrix(rows, self.plan),
            self._matrix(rows, self.recourse),
        )

    def _vector(self, numbers: Sequence[Coefficient], names: Sequence[str], role: str) -> Vector:
        base = np.zeros(len(numbers))
        random = []  # Each random number's position, and its column in the coefficient table.
        for position, (number, name) in enumerate(zip(numbers, names, strict=True)):
            known = certain(number)
            if known is None:
                random.append((position, self.algebra.entry(number, f"{role} {name}")))
                continue
            if number is not NO_LOWER and number is not NO_UPPER:
                _require_below(INFINITE_BOUND, known, f"{role} {name}")
            base[position] = known
        return Vector(base, *_unzipped(random, 2))

    def _matrix(self, rows: Sequence[Row], columns: Sequence[Column]) -> Matrix:
        column_of = {column.key: at for at, column in enumerate(columns)}
        cells: dict[tuple[int, int], float] = {}
        random = []  # Each random entry's row and column, and its column in the coefficient table.
        for position, row in enumerate(rows):
            for key, number in row.body.items():
                if key not in column_of:
                    continue
                column = column_of[key]
                known = certain(number)
                if known is None or not abs(known) < LARGEST_ENTRY:
                    place = f"the coefficient of {columns[column].name} in {row.name}"
                    _require_below(LARGEST_ENTRY, known or 0.0, place)
                    random.append((position, column, self.algebra.entry(number, place)))
                elif known != 0:
                    cells[position, column] = known
        entries = list(cells.values()), _unzipped(list(cells), 2)
        base = sparse.csr_array(entries, shape=(len(rows), len(columns)), dtype=float)
        return Matrix(base, *_unzipped(random, 3))


def _unzipped(indices: Sequence[tuple[int, ...]], width: int) -> tuple[np.ndarray, ...]:
    """Tuples of `width` indices as that many arrays."""
    return tuple(np.array(indices, np.int32).reshape(-1, width).T.copy())


def _require_below(limit: float, number: float, place: str) -> None:
    if not abs(number) < limit:
        raise InputError(
            f"Numbers in the model must be finite and below {limit:g} in size, but {place} "
            f"is {number:g}."
        )
