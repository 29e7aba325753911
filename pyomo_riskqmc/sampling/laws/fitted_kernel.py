"""A smoothed bootstrap: an observed row, moved by noise that is correlated as the rows are.

It is Silverman's, with the correction that keeps the variance ("Density estimation for statistics
and data analysis"). Unlike his, it moves the rows' normal scores. So values stay within their
bounds, and an ordinary row moves less than a spike. Atoms do not move at all.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._checks import Array, Mask
from ..law import Law
from .discrete import FiniteLaw
from .fitted_marginal import Marginal
from .fitted_spreads import Spreads

_MOST_IDENTITIES = 64  # Each draw solves a system of this order. With more, none is enforced.
_BLOCK = 2**22  # The numbers held at once while identities are restored.
_RIDGE = 1e-12  # It makes that system solvable where no column can move.
_RESTORED = 1e-8  # In deviations: an identity holds if it is missed by less.


class Kernel(Law):
    """The first coordinate picks a row, and the others give its noise, the main direction first.

    Args:
        factor: A root of the noise's correlation.
        bandwidth: The noise's share of a score's deviation, from 0 to 1.
    """

    def __init__(
        self,
        rows: Array,
        chances: Array,
        marginals: Sequence[Marginal],
        factor: Array,
        bandwidth: float,
        spreads: Spreads,
    ) -> None:
        self.dimension = len(marginals)
        self._rows = rows
        self._observed = FiniteLaw(rows, chances)
        self._moves = np.column_stack([marginal.on_curve for marginal in marginals])
        scores = np.column_stack([marginal.scores for marginal in marginals])
        self._centres = np.sqrt(1 - bandwidth**2) * scores
        self._factor = bandwidth * factor
        self._curves = {
            at: marginal.curve_around(self._centres[:, at], bandwidth)
            for at, marginal in enumerate(marginals)
            if marginal.on_curve.any()
        }
        self._integer = np.array([marginal.integer for marginal in marginals])
        self._low = np.array([marginal.low for marginal in marginals])
        self._high = np.array([marginal.high for marginal in marginals])
        self._deviations = spreads.deviations
        self._identities = spreads.identities

    @property
    def coordinates(self) -> int:
        return 1 + int(self._factor.shape[1])

    def transform(self, points: Array) -> Array:
        picked = self._observed._steps(points[:, 0])
        rows = self._rows[picked]
        moves = self._moves[picked]
        scores = self._centres[picked] + special.ndtri(points[:, 1:]) @ self._factor.T
        for at, curve in self._curves.items():
            scores[:, at] = curve(scores[:, at])
        values = np.where(moves, scores, rows)
        if not 0 < self._identities.shape[1] <= _MOST_IDENTITIES:
            return self._rounded(values)
        size = max(_BLOCK // self._identities.size, 1)
        for start in range(0, len(values), size):
            block = slice(start, start + size)
            values[block] = self._balanced(values[block], rows[block], moves[block])
        return values

    def _balanced(self, values: Array, rows: Array, moves: Mask) -> Array:
        """The nearest values that meet the identities as their rows do, or else those rows.

        A value moves in proportion to its room within its bounds, so shares are just rescaled.
        """
        identities = self._identities
        room = np.minimum(values - self._low, self._high - values) / self._deviations
        directions = (moves * np.minimum(room, 1))[:, :, None] * identities
        system = identities.T @ directions + _RIDGE * np.eye(identities.shape[1])
        missed = (rows - values) / self._deviations @ identities
        shifts = directions @ np.linalg.solve(system, missed[:, :, None])
        values = self._rounded(values + self._deviations * shifts[:, :, 0])
        missed = (rows - values) / self._deviations @ identities
        good = (np.abs(missed) < _RESTORED).all(axis=1)
        good &= ((self._low <= values) & (values <= self._high)).all(axis=1)
        return np.where(good[:, None], values, rows)

    def _rounded(self, values: Array) -> Array:
        return np.where(self._integer, values.round(), values)
