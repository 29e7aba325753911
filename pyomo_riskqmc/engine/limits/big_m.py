"""The rows of chance constraints with their big-M values, and implied rows that tighten them.

Each side of a row reads ``body >= level`` in the scenarios that keep it. Scenarios of at most the
allowed probability may fail. So a body that is the same in all of them is at least a quantile of
the levels. For any other, an LP proves how low it can be within those quantiles.

Big-M rows alone give a weak bound, so we add two kinds that they imply. One is the least value that
each scenario allows a linear function of the plan [1]. The other is an optimality cut on the cost
of keeping the constraints, which gives way by no more than dropping them can save [2].

References:
    [1] Luedtke, "A branch-and-cut decomposition algorithm for solving chance-constrained
        mathematical programs with finite support".
    [2] Liu, Küçükyavuz and Luedtke, "Decomposition algorithms for two-stage chance-constrained
        programs".
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ...errors import InputError, listing, short
from ..form.matrix_form import CoefficientSource, LinearFunction, Matrix, MatrixForm, Rows, Vector
from ..form.sample import Sample
from ..subproblems.linear_recourse import LinearRecourse
from .chances import Chances

_MAX_DIRECTIONS = 32  # At a time. Each takes an LP for every scenario.
_DIRECTION_DIGITS = 9  # Directions that agree in so many are the same.


@dataclass(frozen=True)
class Side:
    """``factors @ (x, y)[columns] >= levels`` in each scenario that keeps the chance constraint.

    Attributes:
        factors: A row for each scenario, or one for all.
        floors: What the body is proved to reach in each scenario, kept or not.
        name, sign: The model's constraint, and 1 for its lower side or -1. An implied row has none.
    """

    columns: Indices
    factors: Array
    levels: Array
    floors: Array | None = None
    name: str = ""
    sign: float = 1.0

    @classmethod
    def of(cls, factors: Array, levels: Array) -> "Side":
        """From the factors of all the variables, or of the first."""
        columns = np.flatnonzero(factors.any(axis=0))
        factors = factors[:, columns]
        return cls(columns, factors if np.ptp(factors, axis=0).any() else factors[:1], levels)

    def is_certain(self, width: int) -> bool:
        """Whether the body is the same in all scenarios, for a plan of this width."""
        return len(self.factors) == 1 and bool((self.columns < width).all())

    @property
    def big_m(self) -> Array:
        assert self.floors is not None
        return np.maximum(self.levels - self.floors, 0)


@dataclass(frozen=True)
class _Widened:
    """The `CoefficientSource` of one sample, with more columns."""

    source: CoefficientSource
    columns: Array

    @property
    def places(self) -> Sequence[str]:
        return [*self.source.places, *["a number of a chance constraint"] * self.columns.shape[1]]

    def table(self, values: Array) -> Array:
        return np.hstack([self.source.table(values), self.columns])


class BigM:
    """The sides on one sample. `allowed` is each chance constraint's probability of failure."""

    def __init__(
        self, chances: Chances, sample: Sample, allowed: Mapping[int, float], deadline: float
    ) -> None:
        self._chances = chances
        self._sample = sample
        self._allowed = {at: share + tolerances.SAME_PROBABILITY for at, share in allowed.items()}
        self._deadline = deadline
        self._width = len(sample.form.plan)
        self._known: set[tuple[int, bytes]] = set()
        self._sides = {chance: list(self._stated(chance)) for chance in allowed}
        self.uncertain = [
            chance
            for chance, sides in self._sides.items()
            if not all(side.is_certain(self._width) for side in sides)
        ]
        for chance in self.uncertain:
            self._add_directions(chance, self._first_directions(chance))

    def sides(self) -> dict[int, list[Side]]:
        """Those of each chance constraint, with the floors that can be proved so far."""
        found = {
            chance: [self._by_quantile(side, chance) for side in sides]
            for chance, sides in self._sides.items()
        }
        loosest = self._with_floors(side for sides in found.values() for side in sides)
        return {
            chance: [self._by_lp(side, chance, loosest) for side in sides]
            for chance, sides in found.items()
        }

    def add_cuts(self, plan: Array, prices: Mapping[int | None, float]) -> None:
        """Add implied rows that are tight at this plan, for the costs and expressions so priced."""
        form = self._sample.form
        table = self._sample.table
        costs = np.zeros((len(table), self._width + len(form.recourse)))
        for expression, price in prices.items():
            costs[:, self._width :] += price * form.function(expression).on_recourse.realised(table)
        for chance in self.uncertain:
            kept = self._costing(self._chances.keeping([chance]), Side.of(costs, np.empty(0)))
            found = LinearRecourse(kept).costs_and_cuts(kept, plan, self._deadline)
            self._add_directions(chance, [-cut.gradient for cut in found.feasibility_cuts])
            if chance in self._chances.on_recourse and costs.any():
                factors = np.hstack([-found.cuts.gradients, costs[:, self._width :]])
                levels = found.costs - found.cuts.gradients @ plan
                self._sides[chance].append(
                    Side.of(factors, np.where(np.isfinite(levels), levels, -np.inf))
                )

    def _stated(self, chance: int) -> Iterator[Side]:
        rows = self._chances.form.recourse_rows.taken(self._chances.rows[chance])
        table = self._sample.table
        for sign, bounds in (1.0, rows.lower), (-1.0, rows.upper):
            for at, levels in enumerate(sign * bounds.realised(table).T):
                is_small = 0 < np.abs(levels).max() < tolerances.SMALLEST_CHANCE_LEVEL
                if is_small and chance in self._chances.on_recourse:
                    raise InputError(
                        f"The right-hand side of {rows.names[at]} is at most "
                        f"{short(np.abs(levels).max(), 2)} in size, so the solver's tolerance "
                        "would hide failures of its chance constraint. Multiply it, or use "
                        "smaller units."
                    )
                if np.isfinite(levels).all():
                    body = rows.technology.row(at).followed_by(rows.recourse_matrix.row(at))
                    factors = sign * body.realised(table if len(body.at) else table[:1])
                    yield replace(Side.of(factors, levels), name=rows.names[at], sign=sign)

    def _first_directions(self, chance: int) -> Iterator[Array]:
        """The plan's mean cost, its mean terms in the rows, and each variable in a random row."""
        form = self._chances.keeping([chance])
        means = (self._sample.weights @ self._sample.table)[None]
        yield form.plan.cost.realised(means)[0]
        for side in self._sides[chance]:
            mean = np.zeros(self._width + len(form.recourse))
            mean[side.columns] = side.factors.mean(axis=0)
            yield mean[: self._width]
        _, linked, _ = form.recourse_rows.technology.cells(means)
        for column in np.unique(linked).tolist():
            yield from np.outer([1, -1], np.eye(1, self._width, column))

    def _add_directions(self, chance: int, directions: Iterable[Array]) -> None:
        form = self._chances.keeping([chance])
        added: list[Side] = []
        for direction in filter(np.any, directions):
            scaled = np.round(direction / np.abs(direction).max(), _DIRECTION_DIGITS) + 0.0
            if (chance, scaled.tobytes()) not in self._known and len(added) < _MAX_DIRECTIONS:
                self._known.add((chance, scaled.tobytes()))
                side = Side.of(scaled[None], np.empty(0))
                added.append(replace(side, levels=self._least(form, side)))
        self._sides[chance] += added

    def _by_quantile(self, side: Side, chance: int) -> Side:
        if not side.is_certain(self._width):
            return side
        order = np.argsort(-side.levels)
        reached = np.cumsum(self._sample.weights[order])
        failing = np.searchsorted(reached, self._allowed[chance], side="right")
        if failing == len(order) or side.levels[order[failing]] == -math.inf:
            return side
        return replace(side, floors=np.full(len(order), side.levels[order[failing]]))

    def _with_floors(self, sides: Iterable[Side]) -> MatrixForm:
        """The form without chance constraints, and with these floors as first-stage rows."""
        form = self._chances.keeping(())
        known = [(side, side.floors[0]) for side in sides if side.floors is not None]
        known = [(side, floor) for side, floor in known if floor < math.inf]
        bodies = np.zeros((len(known), self._width))
        for body, (side, _) in zip(bodies, known, strict=True):
            body[side.columns] = side.factors[0]
        rows = Rows(
            ("a chance constraint",) * len(known),
            Vector.certain([floor for _, floor in known]),
            Vector.certain(np.full(len(known), np.inf)),
            Matrix.certain(bodies),
            Matrix.certain((len(known), len(form.recourse))),
        )
        return replace(form, first_stage_rows=form.first_stage_rows.followed_by(rows))

    def _by_lp(self, side: Side, chance: int, form: MatrixForm) -> Side:
        """An implied row may be left without a floor, in some scenarios or in all."""
        if side.floors is not None or (side.is_certain(self._width) and not side.name):
            return side
        floors = np.minimum(self._least(form, side), side.levels)
        floors = np.where(self._sample.weights > self._allowed[chance], side.levels, floors)
        if side.name and np.isinf(floors).any():
            raise self._unbounded(side, int(floors.argmin()))
        return replace(side, floors=floors)

    def _costing(self, form: MatrixForm, side: Side) -> Sample:
        """The relaxed form whose cost is the side's body."""
        sample = self._sample
        cost = Vector.certain(np.zeros(self._width + len(form.recourse)))
        table = sample.table
        if len(side.factors) == 1:
            cost.base[side.columns] = side.factors[0]
        else:
            entries = table.shape[1] + np.arange(len(side.columns), dtype=np.int32)
            cost = replace(cost, at=side.columns.astype(np.int32), entry=entries)
            form = replace(form, coefficients=_Widened(form.coefficients, side.factors))
            table = np.hstack([table, side.factors])
        on_plan, on_recourse = map(cost.taken, np.split(np.arange(len(cost.base)), [self._width]))
        form = form.relaxed().with_cost(LinearFunction(Vector.certain([0]), on_plan, on_recourse))
        return Sample(form, sample.values, table, sample.weights)

    def _least(self, form: MatrixForm, side: Side) -> Array:
        """A bound on the side's body in each scenario, over all plans and all recourse."""
        sample = self._costing(form, side)
        sample = replace(sample, form=sample.form.wait_and_see())
        least, _ = LinearRecourse(sample).costs(sample, np.empty(0), self._deadline)
        size = np.abs(np.where(np.isfinite(least), least, 0))
        return np.asarray(least - tolerances.BIG_M_MARGIN * (1 + size))

    def _unbounded(self, side: Side, scenario: int) -> InputError:
        plan, recourse = self._sample.form.plan, self._sample.form.recourse
        table = self._sample.table[[scenario]]
        factors = side.factors[scenario % len(side.factors)]
        names = np.array(plan.names + recourse.names)[side.columns]
        wanted = []
        for kind, bounds, hurts in [
            ("a lower", plan.lower.followed_by(recourse.lower), factors > 0),
            ("an upper", plan.upper.followed_by(recourse.upper), factors < 0),
        ]:
            is_lacking = hurts & np.isinf(bounds.realised(table)[0, side.columns])
            wanted += [f"{name} {kind} bound" for name in names[is_lacking]]
        return InputError(
            f"Nothing limits by how much {side.name} can fail in "
            f"{self._sample.describe(scenario)}, so no big-M value can be proved for its chance "
            f"constraint. Give {listing(wanted)}."
        )
