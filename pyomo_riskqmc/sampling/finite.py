"""Laws with finitely many outcomes."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import InputError
from .law import Law


class _Table(Law):
    """Rows with probabilities. One coordinate of the cube picks a row."""

    def __init__(self, rows: Array, chances: Array) -> None:
        rows, chances = rows[chances > 0], chances[chances > 0]
        if rows.shape[1] == 1:
            # Sorted values make the map monotone, which stratified points need to pay off.
            atoms, atom_of = np.unique(rows[:, 0], return_inverse=True)
            rows, chances = atoms[:, None], np.bincount(atom_of, chances).astype(float)
        self.dimension = rows.shape[1]
        self._rows, self._chances = rows, chances
        self._jumps = np.cumsum(chances)[:-1]

    @property
    def coordinates(self) -> int:
        return 1

    def transform(self, points: Array) -> Array:
        return self._rows[np.searchsorted(self._jumps, points[:, 0])]

    @property
    def outcome_count(self) -> int:
        return len(self._chances)

    def outcomes(self) -> tuple[Array, Array]:
        return self._rows.copy(), self._chances.copy()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.outcome_count} outcomes of {self.dimension}>"


class Discrete(_Table):
    """One number that takes `values` with `probabilities`, equal ones by default.

    `smooth=False` marks values between which nothing makes sense, such as on and off.

    >>> Discrete([30, 10, 20], [0.25, 0.5, 0.25]).transform(np.array([[0.4], [0.6], [0.9]]))
    array([[10.],
           [20.],
           [30.]])
    """

    def __init__(
        self, values: ArrayLike, probabilities: ArrayLike | None = None, smooth: bool = True
    ) -> None:
        atoms = _checks.finite_array("The values of Discrete", values)
        if atoms.ndim != 1 or not atoms.size:
            raise InputError(
                f"The values of Discrete must be a non-empty list of numbers, got shape "
                f"{atoms.shape}. For rows of several numbers use Empirical."
            )
        super().__init__(
            atoms[:, None], _checks.probabilities("probabilities", probabilities, len(atoms))
        )
        self.smooth = _checks.flag("smooth", smooth)


class Empirical(_Table):
    """Observed rows, drawn whole so that their columns keep their dependence.

    `rows` has one row per observation and one column per Param. The columns of an array go by
    position, and those of a DataFrame by label. A gap is then relative to these rows, not to the
    process that produced them.

    >>> Empirical([[1, 10], [2, 20]], weights=[0.75, 0.25]).transform(np.array([[0.7], [0.8]]))
    array([[ 1., 10.],
           [ 2., 20.]])
    """

    def __init__(self, rows: Any, weights: ArrayLike | None = None) -> None:
        if isinstance(rows, str | os.PathLike):
            raise InputError(
                f"Empirical takes an array or a DataFrame, got the path {os.fspath(rows)!r}. "
                "Read the file first, for example with pandas.read_csv."
            )
        table = _checks.finite_array("The rows of Empirical", rows)
        if table.ndim not in (1, 2) or not table.size:
            raise InputError(
                f"The rows of Empirical must be a non-empty table, got shape {table.shape}."
            )
        super().__init__(
            table.reshape(len(table), -1), _checks.probabilities("weights", weights, len(table))
        )
        if hasattr(rows, "columns"):
            self.labels = tuple(
                ",".join(map(str, label)) if isinstance(label, tuple) else str(label)
                for label in rows.columns
            )
