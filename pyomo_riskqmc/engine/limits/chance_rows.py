"""Chance constraints in an extensive form: a binary z for each scenario that may fail.

A side whose body is the same in all scenarios matters only in those above its quantile. For them we
write the extended formulation of Luedtke, Ahmed and Nemhauser, "An integer programming approach for
linear programs with probabilistic constraints". Any other becomes ``body + M z >= level``.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import Array, Indices
from ..extensive.model import ScenarioCosts
from ..form.sample import Sample
from ..lp.model import LinearProgram
from .big_m import Side

_FAILURE_UNIT = 0.01  # Of the allowed probability. The solver's tolerance is relative to this.
_MAX_ENLARGEMENT = 1e9  # Solvers refuse much larger entries.


def _enlarged(side: Side) -> Side:
    """A stated side scaled up to a level of 1, so that the solver's tolerance hides no failure."""
    assert side.floors is not None
    size = np.abs(side.levels[np.isfinite(side.levels)]).max(initial=0)
    if side.is_implied or not 0 < size < 1:
        return side
    factor = min(1 / size, _MAX_ENLARGEMENT)
    return replace(
        side,
        factors=factor * side.factors,
        levels=factor * side.levels,
        floors=factor * side.floors,
    )


class ChanceRows:
    """The `program` of an extensive form, and these sides of its chance constraints.

    Attributes:
        failures: For each chance constraint, the columns of its z.
    """

    def __init__(
        self, program: LinearProgram, sample: Sample, sides: Mapping[int, Sequence[Side]]
    ) -> None:
        self._program = program
        self._sample = sample
        self._sides = sides
        self._is_binary: list[bool] = []  # For each column that was added.
        self._cells: list[tuple[Any, ...]] = []
        self._lower: list[float] = []
        self.failures = {chance: self._columns(len(sample), is_binary=True) for chance in sides}
        for chance, failures in self.failures.items():
            for side in sides[chance]:
                if side.floors is None:
                    continue
                side = _enlarged(side)
                assert side.floors is not None
                if side.is_certain(len(sample.form.plan)) and (side.floors == side.floors[0]).all():
                    self._add_steps(side, float(side.floors[0]), failures)
                else:
                    self._add_big_m(side, failures)

    def as_chosen(self, point: Array) -> "ChanceRows":
        """The model's own rows, without those that the point's z let fail. Each z keeps its column.

        An implied row, or one that its big-M has relaxed, may lie within the solver's tolerance of
        a row that must hold. The solver could then stop on the wrong one of the two.
        """
        stated: dict[int, list[Side]] = {chance: [] for chance in self._sides}
        for chance, sides in self._sides.items():
            fails = point[self.failures[chance]].round() == 1
            for side in sides:
                if side.floors is None or side.is_implied:
                    continue
                if not side.is_certain(len(self._sample.form.plan)):
                    side = replace(side, floors=np.where(fails, -np.inf, side.floors))
                stated[chance].append(side)
        return ChanceRows(self._program, self._sample, stated)

    def _add_steps(self, side: Side, floor: float, failures: Indices) -> None:
        """The extended formulation, with a step from each level above the floor to the next.

        The body may take a step down only if all scenarios from that level up fail.
        """
        hopeless = np.flatnonzero(side.levels == math.inf)
        self._set(self._rows(np.ones(len(hopeless))), failures[hopeless], 1.0)
        if floor == math.inf:  # The hopeless scenarios alone exceed the allowed probability.
            return
        above = np.flatnonzero((side.levels > floor) & (side.levels < math.inf))
        above = above[np.argsort(-side.levels[above], kind="stable")]
        levels = np.append(side.levels[above], floor)
        steps = self._columns(len(above), is_binary=False)
        row = self._rows(levels[:1])
        self._set(row, side.columns, side.factors[0])
        self._set(row, steps, -np.diff(levels))
        for larger, smaller in (failures[above], steps), (steps[:-1], steps[1:]):
            rows = self._rows(np.zeros(len(smaller)))
            self._set(rows, larger, 1.0)
            self._set(rows, smaller, -1.0)

    def _add_big_m(self, side: Side, failures: Indices) -> None:
        assert side.floors is not None
        form = self._sample.form
        scenarios = np.flatnonzero(np.isfinite(side.floors))
        if side.is_implied:  # It says nothing where its floor reaches its level.
            scenarios = scenarios[side.floors[scenarios] < side.levels[scenarios]]
        rows = self._rows(side.levels[scenarios])
        self._set(rows, failures[scenarios], side.levels[scenarios] - side.floors[scenarios])
        # Each scenario has its own copy of the recourse columns.
        shifts = np.outer(len(form.recourse) * scenarios, side.columns >= len(form.plan))
        self._set(rows[:, None], side.columns + shifts, side.factors[scenarios % len(side.factors)])

    def _columns(self, count: int, is_binary: bool) -> Indices:
        """Add columns between 0 and 1, and return their positions."""
        self._is_binary += [is_binary] * count
        return np.arange(self._width - count, self._width)

    @property
    def _width(self) -> int:
        return len(self._program.cost) + len(self._is_binary)

    def _rows(self, lower: Array) -> Indices:
        """Add empty rows with these lower bounds, and return their positions among the added."""
        self._lower += lower.tolist()
        return np.arange(len(self._lower) - len(lower), len(self._lower))

    def _set(self, rows: Any, columns: Any, values: Any) -> None:
        self._cells.append(tuple(map(np.ravel, np.broadcast_arrays(rows, columns, values))))

    def program(self) -> LinearProgram:
        """The extensive form with all that was added."""
        old = self._program
        self._set(np.empty(0, int), 0, 0.0)  # In case there is nothing else.
        rows, columns, values = map(np.concatenate, zip(*self._cells, strict=True))
        added = sparse.csr_array((values, (rows, columns)), (len(self._lower), self._width))
        added.eliminate_zeros()
        matrix = sparse.coo_array(old.matrix)
        matrix.resize((matrix.shape[0], self._width))
        more = (0, len(self._is_binary))
        row_upper = np.pad(old.row_bounds[1], (0, len(self._lower)), constant_values=np.inf)
        return LinearProgram(
            np.pad(old.cost, more),
            (np.pad(old.bounds[0], more), np.pad(old.bounds[1], more, constant_values=1)),
            sparse.vstack([matrix, added]),
            (np.append(old.row_bounds[0], self._lower), row_upper),
            np.append(old.integer, np.array(self._is_binary, bool)),
        )

    def as_costs(self, chance: int, allowed: float) -> ScenarioCosts:
        """A chance constraint's z as its constrained values. If it is not imposed, all are 1."""
        count = len(self._sample)
        shape = count + 1, self._width
        if chance not in self.failures:
            return ScenarioCosts(sparse.csr_array(shape), np.append(np.zeros(count), 1), 1.0)
        cells = np.ones(count), (np.arange(count), self.failures[chance])
        unit = min(1 / count, _FAILURE_UNIT * allowed) if allowed else 1 / count
        return ScenarioCosts(sparse.csr_array(cells, shape), np.zeros(count + 1), unit)
