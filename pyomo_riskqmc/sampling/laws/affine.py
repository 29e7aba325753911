"""The law of an affine function of another law's numbers, such as a factor model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ...errors import InputError
from ...tables.labels import column_labels, numbering, positions, row_labels, unlabelled
from ..combinators import Derived, Independent
from ..law import Law
from .scipy_laws import as_law, as_laws


class Affine(Derived):
    """``shift + matrix @ draw``, as in a factor model.

    Args:
        law: It gives one number for each column of `matrix`. A list or dict of laws is
            independent, and so are the copies made of a law of one number.
        matrix: One row for each result. A DataFrame's index labels the results, and its columns
            are matched to the labels of `law`.
        shift: One number for each result, or one for all.

    >>> from pyomo_riskqmc import Discrete
    >>> Affine(Discrete([-1, 1]), [[1], [2]], [10, 20]).outcomes()[0]
    array([[ 9., 18.],
           [11., 22.]])
    """

    def __init__(self, law: Any, matrix: Any, shift: Any = 0.0) -> None:
        self._matrix = _checks.finite_array("The matrix", matrix)
        shape = self._matrix.shape
        if len(shape) != 2 or 0 in shape:
            raise InputError(f"The matrix must have rows and columns, got shape {shape}.")
        height, width = shape
        if isinstance(law, Mapping | list | tuple):
            inner: Law = Independent(as_laws(unlabelled(law)), row_labels(law))
        else:
            inner = as_law(law)
            if inner.dimension == 1 < width:
                inner = Independent([inner] * width)
        if inner.dimension != width:
            raise InputError(
                f"The matrix has {width} columns, but the law gives {inner.dimension} numbers."
            )
        columns = column_labels(matrix)
        if inner.labels and columns:
            order = positions(columns, inner.labels, "The law and the matrix's columns")
            if inner._hints == inner.labels and order != sorted(order):
                raise InputError(
                    "Only some of the law's inputs have labels, and in another order than the "
                    "matrix's columns. Label the others too."
                )
            self._matrix = self._matrix[:, order]
        super().__init__(inner, height)
        self._set_shift(shift, matrix)
        if not self.labels:
            axes = getattr(matrix, "index", None), getattr(shift, "index", None)
            self._hints = numbering(*axes) or inner.labels or inner._hints

    def _set_shift(self, shift: Any, matrix: Any) -> None:
        self._shift = _checks.finite_array("The shift", unlabelled(shift))
        if self._shift.shape not in [(), (self.dimension,)]:
            raise InputError(
                f"The shift must hold {self.dimension} numbers, as the matrix has that many rows, "
                f"but has shape {self._shift.shape}."
            )
        rows = row_labels(matrix)
        shifted = row_labels(shift)
        self.labels = rows or shifted
        if rows and shifted:
            self._shift = self._shift[positions(shifted, rows, "The shift and the matrix's rows")]
        elif shifted or (rows and np.ptp(self._shift)):
            self._hints = self.labels

    def _apply(self, values: Array) -> Array:
        return self._shift + values @ self._matrix.T

    def _destinations(self) -> Sequence[int]:
        return np.abs(self._matrix).argmax(axis=0).tolist()
