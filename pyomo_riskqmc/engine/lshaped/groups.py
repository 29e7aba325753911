"""The groups of scenarios whose cuts are added up, so that the master stays small."""

import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array, Indices

_NARROW = 8  # numpy is slow along rows this short, so they are transposed for summing.
_RANK_DRIFT = 0.06  # The share of the probability that a scenario's rank may soon move by.
_EVEN_SHARE = 0.25  # So many of the groups are spread evenly, and the rest where weights change.


class Groups:
    """Runs of consecutive scenarios of about equal probability. A tiny one would scale badly."""

    def __init__(self, probabilities: Array, count: int) -> None:
        self._starts = _starts(probabilities, count)

    def __len__(self) -> int:
        return len(self._starts)

    def sums(self, numbers: Array) -> Array:
        """Each group's sum of its scenarios' numbers."""
        return np.asarray(np.add.reduceat(numbers, self._starts))

    def weighted_sums(self, weights: Array, rows: Array) -> Array:
        """Each group's sum of its scenarios' rows, times their weights."""
        if rows.shape[1] <= _NARROW:
            return np.add.reduceat(np.multiply(rows.T, weights, order="C"), self._starts, axis=1).T
        groups = map(slice, self._starts, [*self._starts[1:], None])
        return np.array([weights[group] @ rows[group] for group in groups])


class RankGroups:
    """Groups of like cost. They are smallest where a measure's `worst` weights change most."""

    def __init__(self, costs: Array, probabilities: Array, worst: Array, count: int) -> None:
        self._probabilities = probabilities
        self._order = order = np.argsort(costs, kind="stable")
        ranked = probabilities[order]
        if len(order) <= count:  # Each is a group, except that a rare one would scale badly.
            self._starts = _starts(ranked, int(len(order) / _EVEN_SHARE))
        else:
            levels = np.cumsum(ranked) - ranked / 2
            densities = np.maximum.accumulate(worst[order] / ranked)
            rises = np.interp(levels + _RANK_DRIFT, levels, densities)
            rises = ranked * (rises - np.interp(levels - _RANK_DRIFT, levels, densities))
            sizes = _EVEN_SHARE * ranked + (1 - _EVEN_SHARE) * rises / (rises.sum() or 1.0)
            self._starts = _starts(sizes / sizes.sum(), count)
        self._group_of = np.searchsorted(self._starts, np.argsort(order), side="right") - 1
        self._masses = np.bincount(self._group_of, probabilities)
        shares = probabilities / self._masses[self._group_of]
        self._averages = sparse.csr_array((shares, (self._group_of, np.arange(len(order)))))

    def __len__(self) -> int:
        return len(self._starts)

    def means(self, numbers: Array) -> Array:
        """Each group's conditional mean of its scenarios' numbers, or of their rows."""
        return np.asarray(self._averages @ numbers)

    def split(self, weights: Array) -> tuple[Array, Array]:
        """Weights on scenarios, as the largest ones on the groups' means and what is left."""
        densities = weights / self._probabilities
        least = np.minimum.reduceat(densities[self._order], self._starts)
        return least * self._masses, (densities - least[self._group_of]) * self._probabilities


def _starts(sizes: Array, count: int) -> Indices:
    """Where up to `count` runs of about equal size start. The sizes add up to 1."""
    cumulative = np.cumsum(sizes)
    share = (1 - tolerances.GROUP_PROBABILITY) / count
    starts = [0]
    before = 0.0
    while True:
        last = int(np.searchsorted(cumulative, before + share))
        if last >= len(sizes) or cumulative[-1] - cumulative[last] < 0.5 / count:
            return np.array(starts)
        starts.append(last + 1)
        before = cumulative[last]
