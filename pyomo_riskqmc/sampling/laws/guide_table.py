"""The inverse CDF of a discrete law, evaluated at a nearly constant cost per point.

A guide table cuts [0, 1] into equal cells, and says for each where a search should start (Chen and
Asau, "On generating random variates from an empirical distribution"). Ours is so fine that most
cells hold no jump, and for those it stores the answer itself.
"""

from functools import cached_property

import numpy as np

from ..._checks import Array

_FEW_POINTS = 2048  # For fewer, a binary search is not worth replacing.
_CELLS_PER_BREAK = 128  # So that under 1% of the points need a search,
_MOST_BITS = 16  # as long as the table, of 2^bits cells, stays small.


class StepFunction:
    """Gives ``levels[i]`` to a point that has i of the sorted `breaks` below it.

    Without `levels` it gives i itself.
    """

    def __init__(self, breaks: Array, levels: Array | None = None) -> None:
        self.breaks = breaks
        self._levels = np.arange(len(breaks) + 1) if levels is None else levels
        self._bits = min(max((_CELLS_PER_BREAK * len(breaks)).bit_length(), 8), _MOST_BITS)

    def __call__(self, points: Array) -> np.ndarray:
        if len(points) < _FEW_POINTS:
            return self._levels[np.searchsorted(self.breaks, points)]
        guide, first, ends = self._guide
        cells = self._cells(points)
        levels = guide.take(cells, mode="wrap")
        unsure = np.flatnonzero(levels < 0 if levels.dtype.kind == "i" else np.isnan(levels))
        near = points[unsure]
        below = first.take(cells[unsure]).astype(np.intp)
        below += near > ends.take(below)  # Most cells hold a single break.
        crowded = np.flatnonzero(near > ends.take(below))
        below[crowded] = np.searchsorted(self.breaks, near[crowded])
        levels[unsure] = self._levels.take(below)
        return levels

    def _cells(self, points: Array) -> np.ndarray:
        """``round(points * 2^bits)``, read off the last bits of a sum, which beats a cast."""
        carrier = np.float64(2.0 ** (52 - self._bits))
        cells = (points + carrier).view(np.int64)
        cells -= carrier.view(np.int64)
        return cells

    @cached_property
    def _guide(self) -> tuple[np.ndarray, np.ndarray, Array]:
        """Each cell's answer (-1 or NaN if it holds a break), its first break, and the breaks."""
        holding = self._cells(np.minimum(self.breaks, 1))
        guide = np.repeat(self._levels, np.diff(holding, prepend=0, append=2**self._bits + 1))
        guide[holding] = -1 if guide.dtype.kind == "i" else np.nan
        first = np.empty(len(guide), np.min_scalar_type(len(holding)))
        leading = np.flatnonzero(np.diff(holding, prepend=-1))
        first[holding[leading]] = leading
        return guide, first, np.append(self.breaks, np.inf)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_guide"}  # It is large.
