"""Laws with finitely many outcomes."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ...errors import InputError, listing, warn
from ...tables.csv_files import read_csv
from ...tables.labels import Labels, column_labels, in_order_of, numbering, row_labels
from ..law import Law
from .smoothing import Smoothed
from .steps import Steps

# The second is for tables in which a Param is called "weight".
WEIGHT_COLUMNS = ("weight", "scenario weight")


class _Table(Law):
    """Rows with probabilities. One coordinate of the cube picks a row."""

    _surely_finite = True

    def __init__(self, rows: Array, chances: Array, smooth: bool) -> None:
        rows, chances = rows[chances > 0], chances[chances > 0]
        if rows.shape[1] == 1:
            # Sorted values make the map monotone, which stratified points need to pay off.
            atoms, atom_of = np.unique(rows[:, 0], return_inverse=True)
            rows, chances = atoms[:, None], np.bincount(atom_of, chances).astype(float)
        self.dimension = rows.shape[1]
        self._rows, self._chances = rows, chances
        self._steps = Steps(np.cumsum(chances)[:-1], rows[:, 0] if self.dimension == 1 else None)
        self._smooth = _checks.flag("smooth", smooth)
        self._latest: tuple[float, Law] | None = None

    @property
    def coordinates(self) -> int:
        return 1

    def transform(self, points: Array) -> Array:
        found = self._steps(points[:, 0])
        return found[:, None] if self.dimension == 1 else self._rows[found]

    @property
    def outcome_count(self) -> int:
        return len(self._chances)

    def outcomes(self) -> tuple[Array, Array]:
        return self._rows.copy(), self._chances.copy()

    def smoothed(self, delta: float) -> Law:
        if not self._smooth or self.dimension > 1 or not delta:
            return self
        if self._latest is None or self._latest[0] != delta:
            self._latest = delta, Smoothed(self._rows[:, 0], self._steps.breaks, delta)
        return self._latest[1]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.outcome_count} outcomes of {self.dimension}>"


class Discrete(_Table):
    """One number that takes `values` with `probabilities`, equal ones by default.

    A sampler with `smoothing` gives values in between. Where those make no sense, as between on
    and off, opt out with `smooth=False`.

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
        matched = in_order_of(values, probabilities, "The values and their probabilities")
        if row_labels(probabilities) and not hasattr(values, "iloc"):
            matched = _by_value(atoms, probabilities)
        if (
            probabilities is None
            and row_labels(values)
            and abs(atoms.sum() - 1) < 1e-9 <= atoms.min()
        ):
            warn(
                "The values of Discrete are a labelled Series that adds up to 1. If it holds "
                "probabilities, write Discrete(series.index, series)."
            )
        chances = _checks.probabilities("probabilities", matched, len(atoms))
        super().__init__(atoms[:, None], chances, smooth)


def _by_value(atoms: Array, probabilities: Any) -> Any:
    """Probabilities in the values' order, if those are their labels, as from `value_counts`."""
    chances = dict(probabilities.items())
    if len(chances) == len(atoms) and set(chances) == set(atoms.tolist()):
        return [chances[atom] for atom in atoms.tolist()]
    return probabilities


class Empirical(_Table):
    """Observed rows, drawn whole so that their columns keep their dependence.

    A gap is then relative to these rows, not to the process that produced them.

    Args:
        rows: One row per observation and one column per Param. An array's columns go by position.
            Those of a DataFrame or a CSV file go by label.
        weights: The rows' probabilities, the label of the column that holds them, or ``"equal"``.
            By default they are in the column ``weight`` if there is one, and else equal.
        smooth: As in `Discrete`. Rows of several numbers are never smoothed.

    >>> Empirical([[1, 10], [2, 20]], weights=[0.75, 0.25]).transform(np.array([[0.7], [0.8]]))
    array([[ 1., 10.],
           [ 2., 20.]])
    """

    def __init__(
        self, rows: Any, weights: ArrayLike | str | None = None, *, smooth: bool = True
    ) -> None:
        labels: Labels | None = column_labels(rows)
        self._hints = numbering(getattr(rows, "columns", None))
        weights = in_order_of(rows, weights, "The rows and their weights")
        if isinstance(rows, str | os.PathLike):
            labels, rows = read_csv(Path(os.path.expanduser(rows)))
        table = _checks.finite_array("The rows of Empirical", rows)
        if table.ndim not in (1, 2) or not table.size:
            raise InputError(
                f"The rows of Empirical must be a non-empty table, got shape {table.shape}."
            )
        table, name = table.reshape(len(table), -1), "weights"
        if labels and (column := _weight_column(labels, weights)) is not None:
            name = f"The column {labels[column]}, unless you pass weights='equal',"
            weights, table = table[:, column], np.delete(table, column, axis=1)
            labels = labels[:column] + labels[column + 1 :]
        if not table.size:
            raise InputError("The rows of Empirical hold nothing but their weights.")
        equal = isinstance(weights, str) and weights == "equal"
        super().__init__(
            table, _checks.probabilities(name, None if equal else weights, len(table)), smooth
        )
        self.labels = labels


def _weight_column(labels: Labels, weights: Any) -> int | None:
    if isinstance(weights, str) and weights != "equal":
        if weights not in labels:
            raise InputError(f"There is no column {weights!r}. The columns are {listing(labels)}.")
        return labels.index(weights)
    folded = [label.lower() for label in labels] if weights is None else []
    return next((folded.index(name) for name in WEIGHT_COLUMNS[::-1] if name in folded), None)
