"""Weighted sums of a matrix form's random numbers, as new columns of its table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import Array
from ..form.matrix_form import (
    CoefficientSource,
    Columns,
    LinearFunction,
    Matrix,
    MatrixForm,
    Rows,
    Vector,
)


@dataclass(frozen=True)
class _Extended:
    """A `CoefficientSource` with more columns: ``constants + factors @ (the source's columns)``."""

    source: CoefficientSource
    factors: Any
    constants: Array

    @property
    def places(self) -> Sequence[str]:
        return [*self.source.places, *["a number of a limit"] * len(self.constants)]

    def table(self, values: Array) -> Array:
        table = self.source.table(values)
        return np.hstack([table, (self.factors @ table.T).T + self.constants])


class Arithmetic:
    """Adds up a form's vectors. Pass the form that is made of the sums through `finished`."""

    def __init__(self, form: MatrixForm) -> None:
        self._source = form.coefficients
        self._width = len(form.coefficients.places)
        self._factors = [sparse.csr_array((0, self._width))]
        self._constants = np.empty(0)

    def vector(self, terms: Sequence[tuple[float, Vector]]) -> Vector:
        """The sum of at least one vector, each times its factor."""
        base = np.sum([factor * vector.base for factor, vector in terms], axis=0)
        factors = np.concatenate([np.full(len(vector.at), factor) for factor, vector in terms])
        entries = np.concatenate([vector.entry for _, vector in terms])
        positions = np.concatenate([vector.at for _, vector in terms])
        # Each position that is random in some term gets a new column of the table.
        at, rows = np.unique(positions, return_inverse=True)
        new_entries = self._width + len(self._constants) + np.arange(len(at), dtype=np.int32)
        self._factors.append(sparse.csr_array((factors, (rows, entries)), (len(at), self._width)))
        self._constants = np.append(self._constants, base[at])
        base[at] = 0
        return Vector(base, at.astype(np.int32), new_entries)

    def function(self, terms: Sequence[tuple[float, LinearFunction]]) -> LinearFunction:
        """The sum of at least one linear function, each times its factor."""
        return LinearFunction(
            self.vector([(factor, function.constant) for factor, function in terms]),
            self.vector([(factor, function.on_plan) for factor, function in terms]),
            self.vector([(factor, function.on_recourse) for factor, function in terms]),
        )

    def finished(self, form: MatrixForm) -> MatrixForm:
        """The form, with a table that has all the sums."""
        if not len(self._constants):
            return form
        factors = sparse.vstack(self._factors, format="csr")
        return replace(form, coefficients=_Extended(self._source, factors, self._constants))


def with_columns(
    form: MatrixForm, *, plan_costs: Array, recourse_costs: Array, recourse_lower: Array
) -> MatrixForm:
    """The form with more continuous variables, in no row yet. The plan's new ones are free."""

    def widened(matrix: Matrix, added: int) -> Matrix:
        base = matrix.base.copy()
        base.resize((base.shape[0], base.shape[1] + added))
        return replace(matrix, base=base)

    def rows(old: Rows) -> Rows:
        technology = widened(old.technology, len(plan_costs))
        recourse_matrix = widened(old.recourse_matrix, len(recourse_costs))
        return replace(old, technology=technology, recourse_matrix=recourse_matrix)

    def columns(old: Columns, costs: Array, lower: Array) -> Columns:
        return replace(
            old,
            names=(*old.names, *["a variable of a limit"] * len(costs)),
            lower=old.lower.followed_by(Vector.certain(lower)),
            upper=old.upper.followed_by(Vector.certain(np.full(len(costs), np.inf))),
            cost=old.cost.followed_by(Vector.certain(costs)),
            integer=np.pad(old.integer, (0, len(costs))),
        )

    return replace(
        form,
        plan=columns(form.plan, plan_costs, np.full(len(plan_costs), -np.inf)),
        recourse=columns(form.recourse, recourse_costs, recourse_lower),
        first_stage_rows=rows(form.first_stage_rows),
        recourse_rows=rows(form.recourse_rows),
    )
