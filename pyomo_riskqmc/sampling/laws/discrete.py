"""Laws with finitely many outcomes: `Discrete`, and the tables behind `Empirical` and SMPS data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks, tolerances
from ..._checks import Array, Indices
from ..._threads import one_thread
from ...errors import InputError, warn
from ...tables.labels import in_order_of, row_labels
from ..law import Evidence, Law
from .guide_table import StepFunction
from .smoothing import Smoothed

_POWER_ITERATIONS = 32  # Few will do: the rows' order affects the variance, and never the law.
_TELLING_ROWS = 2**14  # So many evenly spaced rows show the principal component of a longer table.


class FiniteLaw(Law):
    """Rows with probabilities. One coordinate of the cube picks a row."""

    coordinates = 1
    _surely_finite = True

    def __init__(
        self, rows: Array, probabilities: Any, smooth: bool = True, evidence: Evidence | None = None
    ) -> None:
        chances = _checks.probabilities("probabilities", probabilities, len(rows))
        self._rows = rows[chances > 0]
        self._chances = chances[chances > 0]
        self.dimension = rows.shape[1]
        # Stratified points pay off only if neighbouring points give similar rows.
        if self.dimension == 1:
            atoms, atom_of = np.unique(self._rows[:, 0], return_inverse=True)
            self._rows = atoms[:, None]
            self._chances = np.bincount(atom_of, self._chances).astype(float)
            self._order: Any = np.arange(len(atoms))
            self._steps = StepFunction(np.cumsum(self._chances)[:-1], atoms)
        else:
            self._order = _similar_together(self._rows, self._chances)
            self._steps = StepFunction(np.cumsum(self._chances[self._order])[:-1], self._order)
        self._smooth = _checks.flag("smooth", smooth)
        self._evidence = evidence
        self._last_smoothed: dict[float, Law] = {}

    def transform(self, points: Array) -> Array:
        picked = self._steps(points[:, 0])
        return picked[:, None] if self.dimension == 1 else self._rows[picked]

    @property
    def outcome_count(self) -> int:
        return len(self._chances)

    def outcomes(self) -> tuple[Array, Array]:
        return self._rows.copy(), self._chances.copy()

    def _table_by_cell(self) -> tuple[Array, Array]:
        return self._rows[self._order], self._chances[self._order]

    def smoothed(self, delta: float) -> Law:
        if not self._smooth or self.dimension > 1 or not delta:
            return self
        if delta not in self._last_smoothed:
            law = Smoothed(self._rows[:, 0], self._steps.breaks, delta, self._evidence)
            self._last_smoothed = {delta: law}
        return self._last_smoothed[delta]

    def __repr__(self) -> str:
        name = "Empirical" if self._evidence else "Discrete"
        return f"<{name}: {self.outcome_count} outcomes of {self.dimension}>"


class Discrete(FiniteLaw):
    """One number that takes finitely many values.

    Args:
        values: The values, in any order.
        probabilities: One for each value. They must add up to 1, and are equal by default.
        smooth: Whether a sampler with `smoothing` may give values in between. Opt out where those
            make no sense, as between on and off.

    >>> import numpy as np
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
        unweighted_series = probabilities is None and row_labels(values)
        slack = tolerances.LOOKS_LIKE_PROBABILITIES
        if unweighted_series and abs(atoms.sum() - 1) < slack and atoms.min() >= slack:
            warn(
                "The values of Discrete are a labelled Series that adds up to 1. If it holds "
                "probabilities, write Discrete(series.index, series)."
            )
        super().__init__(atoms[:, None], matched, smooth)


def _by_value(atoms: Array, probabilities: Any) -> Any:
    """Probabilities in the values' order, if those are their labels, as from `value_counts`."""
    chances = dict(probabilities.items())
    if len(chances) == len(atoms) and set(chances) == set(atoms.tolist()):
        return [chances[atom] for atom in atoms.tolist()]
    return probabilities


def _similar_together(rows: Array, chances: Array) -> Indices:
    """The rows' order along the first principal component of their standardised columns.

    Splitting again along further components blurs the tails, which makes CVaR noisier.

    >>> _similar_together(np.array([[3.0, 30], [1, 10], [2, 20]]), np.full(3, 1 / 3)).tolist()
    [1, 2, 0]
    """
    # Round-off depends on the order of a sum's terms, so the columns are put in a fixed one.
    varying = np.flatnonzero((rows != rows[0]).any(axis=0))
    columns = rows.T[sorted(varying, key=lambda at: rows[:_TELLING_ROWS, at].tobytes())]
    columns /= np.maximum(columns.max(axis=1), -columns.min(axis=1))[:, None]
    with one_thread():
        columns -= (columns @ chances)[:, None]
        deviations = np.sqrt([column**2 @ chances for column in columns])
        columns /= np.maximum(deviations, tolerances.ZERO_DEVIATION)[:, None]
        return np.argsort(_principal(columns, chances) @ columns, kind="stable")


def _principal(columns: Array, chances: Array) -> Array:
    """Roughly the direction of most variance, by power iteration, which takes linear time."""
    step = 1 + len(chances) // _TELLING_ROWS
    columns = np.ascontiguousarray(columns[:, ::step])
    chances = chances[::step]
    direction = np.linspace(1, 2, len(columns))
    for _ in range(_POWER_ITERATIONS):
        direction = columns @ (chances * (direction @ columns))
        direction /= np.linalg.norm(direction) or 1
    return direction if direction.sum() >= 0 else -direction
