"""The rows of chance constraints with their big-M values, and implied rows that tighten them.

Each side of a row reads ``body >= level`` in the scenarios that keep it. Its big M is the level
less a *floor*, which the body is proved to reach even where the row fails. Scenarios of at most the
allowed probability may fail. So if the body is the same in all of them, a quantile of the levels is
its floor. For any other body, an LP finds the least value that those quantiles permit.

Big-M rows alone give a weak bound, so we add two kinds of implied rows. One is the least value that
each scenario allows a linear function of the plan, which we call a *direction* [1]. The other is an
optimality cut on the cost of keeping the constraints. Its big M is what dropping them can save [2].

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
_DIRECTION_DIGITS = 9  # Directions that agree in so many decimals are the same.


@dataclass(frozen=True)
class Side:
    """``factors @ (x, y)[columns] >= levels`` in each scenario that keeps the chance constraint.

    Attributes:
        factors: A row for each scenario, or one for all.
        floors: What the body is proved to reach in each scenario, kept or not.
        name: The model's constraint. An implied row has none.
        sign: 1 for the constraint's lower side, and -1 for its upper side.
    """

    columns: Indices
    factors: Array
    levels: Array
    floors: Array | None = None
    name: str = ""
    sign: float = 1.0

    @classmethod
    def of(cls, factors: Array, levels: Array) -> "Side":
        """The side with these dense factors, on the plan alone or on all the variables."""
        columns = np.flatnonzero(factors.any(axis=0))
        factors = factors[:, columns]
        is_random = np.ptp(factors, axis=0).any()
        return cls(columns, factors if is_random else factors[:1], levels)

    @property
    def is_implied(self) -> bool:
        return not self.name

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
    """The sides on one sample. `allowed` is each chance constraint's probability of failure.

    Attributes:
        uncertain: The chance constraints with a body that differs between scenarios. Only they
            get implied rows.
    """

    def __init__(
        self, chances: Chances, sample: Sample, allowed: Mapping[int, float], deadline: float
    ) -> None:
        self._chances = chances
        self._sample = sample
        round_off = tolerances.SAME_PROBABILITY
        self._allowed = {chance: share + round_off for chance, share in allowed.items()}
        self._deadline = deadline
        self._width = len(sample.form.plan)
        self._known_directions: set[tuple[int, bytes]] = set()
        self._sides = {chance: list(self._stated_sides(chance)) for chance in allowed}
        self.uncertain = [
            chance
            for chance, sides in self._sides.items()
            if not all(side.is_certain(self._width) for side in sides)
        ]
        for chance in self.uncertain:
            self._add_directions(chance, self._first_directions(chance))

    def sides(self) -> dict[int, list[Side]]:
        """The sides of each chance constraint, with the floors that can be proved so far."""
        by_quantile = {
            chance: [self._with_quantile_floor(side, chance) for side in sides]
            for chance, sides in self._sides.items()
        }
        form = self._form_with_floors(side for sides in by_quantile.values() for side in sides)
        return {
            chance: [self._with_lp_floors(side, chance, form) for side in sides]
            for chance, sides in by_quantile.items()
        }

    def add_cuts(self, plan: Array, prices: Mapping[int | None, float]) -> None:
        """Add implied rows that are tight at this plan.

        The optimality cuts are on a sum of the costs and the expressions, weighted by `prices`.
        """
        form = self._sample.form
        table = self._sample.table
        costs = np.zeros((len(table), self._width + len(form.recourse)))
        for expression, price in prices.items():
            costs[:, self._width :] += price * form.function(expression).on_recourse.realised(table)
        for chance in self.uncertain:
            kept = self._minimising(self._chances.keeping([chance]), Side.of(costs, np.empty(0)))
            solved = LinearRecourse(kept).costs_and_cuts(kept, plan, self._deadline)
            self._add_directions(chance, [-cut.gradient for cut in solved.feasibility_cuts])
            if chance in self._chances.on_recourse and costs.any():
                factors = np.hstack([-solved.cuts.gradients, costs[:, self._width :]])
                levels = solved.costs - solved.cuts.gradients @ plan
                levels = np.where(np.isfinite(levels), levels, -np.inf)
                self._sides[chance].append(Side.of(factors, levels))

    def _stated_sides(self, chance: int) -> Iterator[Side]:
        """The finite sides of the model's own rows."""
        rows = self._chances.form.recourse_rows.taken(self._chances.rows[chance])
        table = self._sample.table
        for sign, bounds in (1.0, rows.lower), (-1.0, rows.upper):
            for at, levels in enumerate(sign * bounds.realised(table).T):
                size = np.abs(levels).max()
                is_small = 0 < size < tolerances.SMALLEST_CHANCE_LEVEL
                if is_small and chance in self._chances.on_recourse:
                    raise InputError(
                        f"The right-hand side of {rows.names[at]} is at most {short(size, 2)} in "
                        "size, so the solver's tolerance would hide failures of its chance "
                        "constraint. Multiply it, or use smaller units."
                    )
                if np.isfinite(levels).all():
                    body = rows.technology.row(at).followed_by(rows.recourse_matrix.row(at))
                    factors = sign * body.realised(table if len(body.at) else table[:1])
                    yield replace(Side.of(factors, levels), name=rows.names[at], sign=sign)

    def _first_directions(self, chance: int) -> Iterator[Array]:
        """The plan's mean cost, its mean factors in each side, and ± each variable that is in T."""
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
            key = chance, scaled.tobytes()
            if key not in self._known_directions and len(added) < _MAX_DIRECTIONS:
                self._known_directions.add(key)
                side = Side.of(scaled[None], np.empty(0))
                added.append(replace(side, levels=self._least(form, side)))
        self._sides[chance] += added

    def _with_quantile_floor(self, side: Side, chance: int) -> Side:
        """A certain body's floor is the highest level left once the allowed share has failed."""
        if not side.is_certain(self._width):
            return side
        order = np.argsort(-side.levels)
        reached = np.cumsum(self._sample.weights[order])
        failing = np.searchsorted(reached, self._allowed[chance], side="right")
        if failing == len(order) or side.levels[order[failing]] == -math.inf:
            return side
        return replace(side, floors=np.full(len(order), side.levels[order[failing]]))

    def _form_with_floors(self, sides: Iterable[Side]) -> MatrixForm:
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

    def _with_lp_floors(self, side: Side, chance: int, form: MatrixForm) -> Side:
        """The side with floors from LPs over the form. Only an implied row may be left without."""
        if side.floors is not None or (side.is_certain(self._width) and side.is_implied):
            return side
        floors = np.minimum(self._least(form, side), side.levels)
        too_likely_to_fail = self._sample.weights > self._allowed[chance]
        floors = np.where(too_likely_to_fail, side.levels, floors)
        if not side.is_implied and np.isinf(floors).any():
            raise self._unbounded(side, int(floors.argmin()))
        return replace(side, floors=floors)

    def _minimising(self, form: MatrixForm, side: Side) -> Sample:
        """The sample on the form's relaxation, with the side's body as its cost."""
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
        on_plan = cost.taken(np.arange(self._width))
        on_recourse = cost.taken(np.arange(self._width, len(cost.base)))
        form = form.relaxed().with_cost(LinearFunction(Vector.certain([0]), on_plan, on_recourse))
        return Sample(form, sample.values, table, sample.weights)

    def _least(self, form: MatrixForm, side: Side) -> Array:
        """A lower bound on the side's body in each scenario, over all plans and all recourse."""
        sample = self._minimising(form, side)
        sample = replace(sample, form=sample.form.wait_and_see())
        least, _ = LinearRecourse(sample).costs(sample, np.empty(0), self._deadline)
        size = np.abs(np.where(np.isfinite(least), least, 0))
        return np.asarray(least - tolerances.BIG_M_MARGIN * (1 + size))

    def _unbounded(self, side: Side, scenario: int) -> InputError:
        """The error for a side that has no floor. It names the bounds that would give one."""
        plan = self._sample.form.plan
        recourse = self._sample.form.recourse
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
            f"constraint. Give {listing(wanted)}. If you mean that a shortage variable stays at 0, "
            "write that as a constraint, and give that one to Chance."
        )
