"""Finding the rare outcomes and the heavy tails that a law declares. It needs no model.

An outcome is *rare* if it is unlikely and stands apart, so that the others do not foreshadow it.
The far tail of a normal or a Poisson(20) law is unlikely, but does not stand apart. A tail is
*heavy* if the law has no third moment, without which a t bound covers too rarely at any size.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import stats

from ... import tolerances
from ..._checks import Array, Indices
from ..combinators import Derived, Independent, parts_of
from ..law import Law
from ..laws.copula import Copula
from ..laws.discrete import FiniteLaw
from ..laws.fitted_kernel import Kernel
from ..laws.history import HistoryLaw
from ..laws.normal import LogNormal, Normal
from ..laws.rounding import Adjusted
from ..laws.scipy_laws import as_law

UNLIKELY = 0.02  # Any sample of a useful size holds outcomes that are likelier than this.
_NEGLIGIBLE = 1e-13  # The cube cannot resolve a smaller chance, which is often mere round-off.
_APART = 0.5  # A value stands apart if the step to it is more than this share of the range so far.
_CHANCE_APART = 100  # Or, in a table, if the next likelier outcome is this many times as likely.
# The tail probabilities at which a law is looked at: four to a power of ten, down to 1e-10.
_TAILS = 10.0 ** -(np.arange(7, 41) / 4)
_DECADES = [9, 21, 33]  # The positions of 1e-4, 1e-7 and 1e-10 among them.
_POWER_LAW_STEP = 0.33  # Between neighbouring tails, a quantile of index 2 grows by this share.
# Quantiles grow as the tail probability to the power -1 / index. This is 1 / 3, less round-off.
_NO_THIRD_MOMENT = 0.33
_LARGEST_VALUE = 1e14  # A tenth of the largest number that a model may hold.

Interval = tuple[float, float]


@dataclass(frozen=True)
class Axis:
    """The direction, among the cube's normal scores, in which one number rises.

    Attributes:
        start, weights: A unit vector, which is 0 outside the coordinates from `start` on.
        is_own: Whether the number has one coordinate to itself.
    """

    start: int
    weights: Array
    is_own: bool = False

    def dense(self, coordinates: int) -> Array:
        return np.pad(self.weights, (self.start, coordinates - self.start - len(self.weights)))


@dataclass(frozen=True)
class Rare:
    """The rare outcomes of one number, or of one table.

    Attributes:
        column: The position of that number among the law's numbers.
        chance: The probability of the rarest group of outcomes that stands apart from the others.
        cells: Where the outcomes are, as intervals of probability along the `axis`.
    """

    column: int
    chance: float
    axis: Axis
    cells: tuple[Interval, ...]

    @property
    def total_chance(self) -> float:
        return sum(end - start for start, end in self.cells)


@dataclass(frozen=True)
class Heavy:
    """A tail with moments below `index` only.

    Attributes:
        side: 1 for the upper tail, and -1 for the lower.
        reach: The tail probability beyond which the values are too large for a solver.
    """

    column: int
    axis: Axis
    index: float
    side: int
    reach: float

    @property
    def mean_out_of_reach(self) -> float:
        """The share of the mean that lies beyond the `reach`, or beyond the cube's digits."""
        return float(max(self.reach, tolerances.CUBE_EDGE) ** (1 - 1 / self.index))


@dataclass
class Extremes:
    """The rare outcomes and the heavy tails of a law.

    Attributes:
        joint_axes: The axes of the numbers that share their coordinates.
        steps: The levels at which each discrete law's inverse CDF jumps, or NaN if not known.
    """

    rare: list[Rare] = field(default_factory=list)
    heavy: list[Heavy] = field(default_factory=list)
    joint_axes: list[Axis] = field(default_factory=list)
    steps: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, law: Law) -> "Extremes":
        extremes = cls()
        known: dict[int, tuple[Law, _Findings]] = {}  # One law often stands for many numbers.
        for marginal, columns, axis in _marginals(law, range(law.dimension), 0):
            if not axis.is_own:
                extremes.joint_axes.append(axis)
            if marginal is None:
                continue
            if id(marginal) not in known:
                known[id(marginal)] = marginal, _examined(marginal)
            findings = known[id(marginal)][1]
            extremes.heavy += [Heavy(columns[0], axis, *tail) for tail in findings.heavy]
            if findings.steps is not None:
                extremes.steps.append(findings.steps if axis.is_own else np.array([np.nan]))
            if findings.cells:
                cells = tuple(sorted(findings.cells))
                extremes.rare.append(Rare(columns[findings.column], findings.chance, axis, cells))
        return extremes

    def splits_a_stratum(self, n: int) -> bool:
        """Whether some outcome takes up only a part of one of n equal strata."""
        positions = n * np.concatenate([[0], *self.steps])
        return not (np.abs(positions - np.round(positions)) < n * _NEGLIGIBLE).all()

    def coincidence(self) -> tuple[int, float]:
        """How many numbers, up to three, may be rare at once, and the chance of so many or more."""
        count = min(len(self.rare), 3)
        exactly = np.eye(count + 1)[0]  # The chances of 0, 1, ..., and of `count` or more.
        for chance in (rare.total_chance for rare in self.rare):
            moved = chance * exactly[:-1]
            exactly[:-1] -= moved
            exactly[1:] += moved
        return count, float(exactly[-1])


def _marginals(
    law: Law, columns: Sequence[int], start: int
) -> Iterator[tuple[Law | None, Sequence[int], Axis]]:
    """Each law of one coordinate within this one, with its columns and its axis.

    A normal marginal has no extremes, and is given as None. `columns` has the place of each of the
    law's numbers in the joint law, and `start` is its first coordinate there.
    """
    if isinstance(law, Independent):
        for part, coordinates, numbers in law._layout():
            yield from _marginals(part, columns[numbers], start + coordinates.start)
    elif isinstance(law, Copula):
        factor = law._factor if law._df is None else np.insert(law._factor, 1, 0, axis=1)
        for at, (part, row) in enumerate(zip(law._marginals._wrapped(), factor, strict=True)):
            yield part, [columns[at]], Axis(start, row / np.linalg.norm(row))
    elif isinstance(law, Normal | LogNormal):
        normal: Any = law if isinstance(law, Normal) else law._law
        for at, row in enumerate(normal._factor):
            if deviation := float(np.linalg.norm(row)):
                marginal = None
                if isinstance(law, LogNormal):
                    marginal = as_law(stats.lognorm(deviation, scale=np.exp(normal._mean[at])))
                yield marginal, [columns[at]], Axis(start, row / deviation)
    elif isinstance(law, Kernel):
        yield law._observed, columns, Axis(start, np.ones(1), is_own=True)
    elif isinstance(law, HistoryLaw):
        yield from _marginals(law._all_columns, columns, start)
    elif law.coordinates == 1 and (law.dimension == 1 or isinstance(law, FiniteLaw)):
        yield law, columns, Axis(start, np.ones(1), is_own=True)
    elif isinstance(law, Adjusted) and _has_marginals(law._law):
        for marginal, [at], axis in _marginals(law._law, range(law.dimension), start):
            yield marginal and law.on_marginal(marginal, at), [columns[at]], axis
    elif isinstance(law, Derived):
        yield from _marginals(law._law, [columns[at] for at in law._destinations()], start)


def _has_marginals(law: Law) -> bool:
    """Whether `_marginals` gives the law of each of its numbers."""
    joint = Copula | Normal | LogNormal
    return all(
        isinstance(part, joint) or part.coordinates == part.dimension == 1 for part in parts_of(law)
    )


@dataclass
class _Findings:
    """The extremes of one marginal, before they are given a place in the joint law.

    Attributes:
        cells, chance, column: As in `Rare`.
        steps: As in `Extremes`, or None for a continuous law.
        heavy: The `index`, `side` and `reach` of each `Heavy` tail.
    """

    cells: list[Interval] = field(default_factory=list)
    chance: float = 1.0
    column: int = 0
    steps: Array | None = None
    heavy: list[tuple[float, int, float]] = field(default_factory=list)


def _examined(law: Law) -> _Findings:
    if table := law._table_by_cell():
        return _of_table(*table)
    # A law's far quantiles may fail, or warn. Then nothing is known of them.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        levels = np.concatenate([_TAILS[::-1], [0.5], 1 - _TAILS])
        return _of_quantiles(np.asarray(law.transform(levels[:, None]), float)[:, 0])
    return _Findings()


def _of_table(rows: Array, chances: Array) -> _Findings:
    """The rare rows of a finite law: those that stand apart in some column, or in their chance."""
    findings = _Findings(steps=np.cumsum(chances))
    if chances.min() > UNLIKELY:
        return findings
    is_rare = np.zeros(len(chances), bool)

    def note(rarest_last: Indices, firsts: Indices, column: int) -> None:
        """The outcomes from each of the positions `firsts` on stand apart."""
        tails = np.cumsum(chances[rarest_last][::-1])[::-1]
        firsts = firsts[(tails[firsts] <= UNLIKELY) & (tails[firsts] > _NEGLIGIBLE)]
        if len(firsts):
            is_rare[rarest_last[firsts[0] :]] = True
            if tails[firsts[-1]] < findings.chance:
                findings.chance = float(tails[firsts[-1]])
                findings.column = column

    for column, side in product(range(rows.shape[1]), (1, -1)):
        order = np.argsort(side * rows[:, column], kind="stable")
        values = side * rows[order, column]
        least = values[np.searchsorted(np.cumsum(chances[order]), UNLIKELY)]
        note(order, _steps_apart(values, least), column)
    order = np.argsort(-chances, kind="stable")
    note(order, 1 + np.flatnonzero(chances[order][:-1] >= _CHANCE_APART * chances[order][1:]), 0)
    edges = np.minimum(np.append(0, np.cumsum(chances)), 1).tolist()
    rare = np.flatnonzero(is_rare & (chances > _NEGLIGIBLE))
    findings.cells = [(edges[at], edges[at + 1]) for at in rare]
    return findings


def _of_quantiles(quantiles: Array) -> _Findings:
    """The extremes that show in the quantiles at the lower `_TAILS`, the median and the upper."""
    findings = _Findings(steps=None if np.diff(quantiles).all() else np.array([np.nan]))
    middle = len(_TAILS)
    direction = 1 if quantiles[-1] >= quantiles[0] else -1  # A transform may fall.
    for side in 1, -1:
        rising = side * direction * quantiles[::side]
        tail = rising[middle + 1 :]
        near, far, furthest = tail[_DECADES] - rising[middle]
        # Both stretches must grow, since one alone may hold a mere step.
        exponents = np.log([far / near, furthest / far]) / math.log(1000) if near > 0 else [0]
        if max(exponents) >= _NO_THIRD_MOMENT and min(exponents) >= _NO_THIRD_MOMENT / 2:
            index = 1 / float(max(exponents))
            reach = float(_TAILS[-1] * (furthest / _LARGEST_VALUE) ** index)
            findings.heavy.append((index, side, min(reach, UNLIKELY)))
            continue
        # A heavy tail that ends at a cap shows as a run of long steps.
        long = _steps_apart(tail, rising[middle - 1], _POWER_LAW_STEP)
        run = long[np.isin(long - 1, long) & (long >= _DECADES[0])]
        steps = np.union1d(_steps_apart(tail, rising[middle - 1]), run)
        # Each step lies between two of the tails, so its cell starts at the larger.
        for larger, smaller in pairwise([*_TAILS[steps - 1].tolist(), 0.0]):
            findings.cells.append((1 - larger, 1 - smaller) if side > 0 else (smaller, larger))
        findings.chance = float(_TAILS[steps].min(initial=findings.chance))
    return findings


def _steps_apart(rising: Array, least: float, apart: float = _APART) -> Indices:
    """The positions of the values that stand apart from those before, which begin at `least`."""
    return 1 + np.flatnonzero(np.diff(rising) > apart * np.maximum(rising[:-1] - least, 0))
