"""The extensive form under risk constraints and chance constraints.

If a chance constraint holds recourse or random coefficients, the LP relaxation is solved a few
times first. Its plans show which implied rows to add, and its last solution is rounded to a
start. Branching then gains little for much time, so it is left out where a rough bound will do.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import tolerances
from ..._checks import Array
from ...backend import OutOfTime, RiskConstraint, SolveOptions, SolveResult, Status
from ...risk.measure import RiskMeasure
from ..extensive.build import extensive_parts
from ..extensive.cut_loop import Scorer, refine
from ..extensive.model import ExtensiveModel, ScenarioCosts
from ..extensive.risk_rows import RiskRows
from ..form.sample import Sample
from ..lp.epigraphs import Epigraphs
from ..lp.model import LinearProgram
from .big_m import BigM
from .chance_rows import ChanceRows
from .chances import Chances

_MOST_ROUNDS = 8
_LEAST_GAIN = 0.05  # Of all that the rounds have raised the bound. After less, they end.
_ROUNDS_SHARE = 0.5  # Of the time.
_ROUGH = 2  # Times `mip_gap`: so near, the rounds' own bound and solution will do.


@dataclass(frozen=True)
class _Relaxed:
    """What the rounds found: the rows, a bound, and a rounded solution with its value."""

    rows: ChanceRows | None
    bound: float = -math.inf
    point: Array | None = None
    value: float = math.inf


def _held(program: LinearProgram, point: Array) -> LinearProgram:
    """The LP in which the integer variables are held at the point's values."""
    values = point[: len(program.cost)].round()
    lower, upper = (np.where(program.integer, values, side) for side in program.bounds)
    return LinearProgram.continuous(
        program.cost, (lower, upper), program.matrix, program.row_bounds
    )


@dataclass(frozen=True)
class LimitedForm:
    """`allowed` is the probability of failure of each chance constraint among the `constraints`."""

    sample: Sample
    chances: Chances
    risk: RiskMeasure
    constraints: Sequence[RiskConstraint]
    allowed: Mapping[int, float]
    options: SolveOptions

    def solve(self, score: Scorer) -> SolveResult:
        """The result, with the shadow prices if it is optimal."""
        options = replace(self.options, proves_bounds=not self.sample.is_ill_scaled())
        try:
            relaxed = self._rounds() if self.chances.rows else _Relaxed(None)
        except OutOfTime:
            return SolveResult.between(-math.inf, math.inf, None, "extensive", options)
        program = relaxed.rows.program() if relaxed.rows else self._parts[0]
        model, risk_rows = self._model(program, relaxed.rows)
        model.start = None if relaxed.point is None else relaxed.point.round()

        size = min(abs(relaxed.value), 1)  # Below 1 the tolerance is an absolute one.
        rough = replace(options, tolerance=max(options.tolerance, _ROUGH * options.mip_gap * size))
        is_near = risk_rows.complete and rough.gap_closed(relaxed.bound, relaxed.value)
        lower = relaxed.bound
        whole = relaxed.point if is_near else None
        if is_near:
            options = rough
        else:
            if program.integer.any() and options.mip_gap:
                options = model.stop_on_bound(options)
            solved = refine(risk_rows, model, score, options)
            if solved.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return solved
            lower = max(lower, solved.lower)
            if relaxed.rows and risk_rows.complete and model.point.any():
                whole = model.point
        if relaxed.rows and whole is not None:
            # A MIP's solution may use the tolerance on a row. This LP's vertex does not.
            stated = relaxed.rows.as_chosen(whole)
            model, risk_rows = self._model(_held(stated.program(), whole), stated)
            vertex = refine(risk_rows, model, score, replace(options.with_grace(), sign=None))
            solved = vertex if is_near or vertex.plan is not None else solved
        if relaxed.rows:
            found = SolveResult.between(
                min(lower, solved.upper), solved.upper, solved.plan, solved.method, options
            )
            solved = replace(found, risks=solved.risks, outcomes=solved.outcomes)
        if solved.status is not Status.OPTIMAL or any(one.price for one in self.constraints):
            return solved
        pairs = zip(
            self.constraints, model.limit_prices(options.with_grace().deadline), strict=False
        )
        return replace(
            solved,
            prices=tuple(math.nan if self._is_chance(one) else price for one, price in pairs),
        )

    def _is_chance(self, constraint: RiskConstraint) -> bool:
        at = constraint.expression
        return at is not None and at >= len(self.sample.form.expressions)

    def _in_whole_scenarios(self, constraint: RiskConstraint) -> RiskConstraint:
        """If they are equally likely, the relaxation need not let a part of one more fail."""
        count = len(self.sample)
        if (
            not self._is_chance(constraint)
            or np.ptp(self.sample.weights) > tolerances.UNIFORM_WEIGHTS
        ):
            return constraint
        failing = math.floor(count * (min(constraint.bound, 1) + tolerances.SAME_PROBABILITY))
        return replace(constraint, bound=failing / count)

    @cached_property
    def _parts(self) -> tuple[LinearProgram, list[ScenarioCosts], Epigraphs | None]:
        return extensive_parts(self.sample)

    def _model(
        self, program: LinearProgram, rows: ChanceRows | None
    ) -> tuple[ExtensiveModel, RiskRows]:
        form = self.sample.form
        _, costs, epigraphs = self._parts
        if rows:
            chances = range(len(self.chances.rows))
            costs = costs + [rows.as_costs(at, self.allowed.get(at, 1.0)) for at in chances]
        ignores = self.options.ignores_objective
        constraints = list(map(self._in_whole_scenarios, self.constraints))
        risk_rows = RiskRows(self.risk, self.sample.weights, constraints, None, ignores)
        model = ExtensiveModel(program, len(form.plan), risk_rows, costs, form.solver, epigraphs)
        return model, risk_rows

    def _rounds(self) -> _Relaxed:
        big_m = BigM(self.chances, self.sample, self.allowed, self.options.deadline)
        rows = ChanceRows(self._parts[0], self.sample, big_m.sides())
        options = self.options.with_share_of_time(_ROUNDS_SHARE)
        bounds: list[float] = []
        while big_m.uncertain:
            program = rows.program()
            relaxed = replace(program, integer=np.zeros_like(program.integer))
            relaxation, _ = self._model(relaxed, rows)
            solved = relaxation.solve(options)
            if solved.point is None or math.isinf(solved.bound):
                break
            bounds.append(solved.bound)
            gains = np.diff(bounds)
            if len(gains) and (
                gains[-1] <= _LEAST_GAIN * gains.sum() or len(gains) == _MOST_ROUNDS
            ):
                point, value = relaxation.dive(
                    np.flatnonzero(program.integer), self.options.deadline
                )
                return _Relaxed(rows, max(bounds), point, value)
            big_m.add_cuts(solved.point, self._prices(relaxation))
            rows = ChanceRows(self._parts[0], self.sample, big_m.sides())
        return _Relaxed(rows, max(bounds, default=-math.inf))

    def _prices(self, relaxation: ExtensiveModel) -> dict[int | None, float]:
        """The weight of the costs, and of each expression, in the relaxation's optimum."""
        objective = 0.0 if self.options.ignores_objective else self.risk.total_weight
        prices: dict[int | None, float] = {None: objective}
        shadow_prices = relaxation.limit_prices(self.options.deadline)
        for one, shadow_price in zip(self.constraints, shadow_prices, strict=True):
            if not self._is_chance(one):
                weight = (one.price + shadow_price) * one.risk.total_weight
                prices[one.expression] = prices.get(one.expression, 0.0) + weight
        return prices
