"""The extensive form under risk constraints and chance constraints.

If a chance constraint holds recourse or random coefficients, the LP relaxation is solved a few
times first. Its plans show which implied rows to add, and its last solution is rounded to a
start. Branching then gains little for much time, so it is left out where a rough bound will do.
"""

import math
from collections.abc import Sequence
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

_MAX_ROUNDS = 8  # Of implied rows. Each makes the relaxation larger, and gains less than the last.
_LEAST_GAIN = 0.05  # The rounds end once one brings less than this share of their total gain.
_ROUNDS_SHARE = 0.5  # Of the time. The rest is for branching.
_ROUGH = 2  # Times `mip_gap`. If the rounds leave no larger gap, there is no branching.


@dataclass(frozen=True)
class _Root:
    """What is known before branching: the rows, a bound, and a rounded solution with its value."""

    rows: ChanceRows | None
    bound: float = -math.inf
    point: Array | None = None
    value: float = math.inf


@dataclass(frozen=True)
class LimitedForm:
    """The extensive form of one sample under these `constraints`."""

    sample: Sample
    chances: Chances
    risk: RiskMeasure
    constraints: Sequence[RiskConstraint]
    options: SolveOptions

    def solve(self, score: Scorer) -> SolveResult:
        """The result, with the shadow prices if it is optimal."""
        options = replace(self.options, proves_bounds=not self.sample.is_ill_scaled())

        # 1. Write the chance constraints, and tighten them by rounds of implied rows.
        try:
            root = self._solve_root() if self.chances.rows else _Root(None)
        except OutOfTime:
            return SolveResult.between(-math.inf, math.inf, None, "extensive", options)
        program = root.rows.program() if root.rows else self._parts[0]
        model, risk_rows = self._model(program, root.rows)
        model.start = None if root.point is None else root.point.round()

        # 2. Solve, unless the root's rounded solution is near enough to its bound.
        rough = options.with_relative_gap(_ROUGH * options.mip_gap, root.value)
        root_suffices = risk_rows.complete and rough.gap_closed(root.bound, root.value)
        lower = root.bound
        integer_point = None
        if root_suffices:
            options = rough
            integer_point = root.point
        else:
            if program.integer.any() and options.mip_gap:
                options = model.stop_on_bound(options)
            solved = refine(risk_rows, model, score, options)
            if solved.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return solved
            lower = max(lower, solved.lower)
            if risk_rows.complete and model.point.any():
                integer_point = model.point

        # 3. Fix the integers and solve the LP. Unlike a MIP, it does not use a row's tolerance.
        if root.rows and integer_point is not None:
            stated = root.rows.as_chosen(integer_point)
            fixed = stated.program().with_integers_fixed(integer_point)
            lp, risk_rows = self._model(fixed, stated)
            vertex = refine(risk_rows, lp, score, replace(options.with_grace(), sign=None))
            if root_suffices or vertex.plan is not None:
                solved = vertex
                model = lp
        if root.rows:
            lower = min(lower, solved.upper)
            result = SolveResult.between(lower, solved.upper, solved.plan, solved.method, options)
            solved = replace(result, risks=solved.risks, outcomes=solved.outcomes)

        # 4. Read the shadow prices. A chance constraint has none.
        is_priced = any(constraint.price for constraint in self.constraints)
        if solved.status is not Status.OPTIMAL or is_priced:
            return solved
        duals = model.limit_prices(options.with_grace().deadline)
        prices = [
            math.nan if self._is_chance(constraint) else dual
            for constraint, dual in zip(self.constraints, duals, strict=False)
        ]
        return replace(solved, prices=tuple(prices))

    def _is_chance(self, constraint: RiskConstraint) -> bool:
        return self.chances.index_of(constraint) is not None

    def _in_whole_scenarios(self, constraint: RiskConstraint) -> RiskConstraint:
        """Round a chance constraint's bound down to a count of equally likely scenarios."""
        is_uniform = np.ptp(self.sample.weights) <= tolerances.UNIFORM_WEIGHTS
        if not (self._is_chance(constraint) and is_uniform):
            return constraint
        count = len(self.sample)
        failing = math.floor(count * (min(constraint.bound, 1) + tolerances.SAME_PROBABILITY))
        return replace(constraint, bound=failing / count)

    @cached_property
    def _allowed(self) -> dict[int, float]:
        return self.chances.allowed_failures(self.constraints)

    @cached_property
    def _parts(self) -> tuple[LinearProgram, list[ScenarioCosts], Epigraphs | None]:
        return extensive_parts(self.sample)

    def _model(
        self, program: LinearProgram, rows: ChanceRows | None
    ) -> tuple[ExtensiveModel, RiskRows]:
        form = self.sample.form
        _, costs, epigraphs = self._parts
        if rows:
            costs = costs + [
                rows.as_costs(chance, self._allowed.get(chance, 1.0))
                for chance in range(len(self.chances.rows))
            ]
        ignores = self.options.ignores_objective
        constraints = list(map(self._in_whole_scenarios, self.constraints))
        risk_rows = RiskRows(self.risk, self.sample.weights, constraints, None, ignores)
        model = ExtensiveModel(program, len(form.plan), risk_rows, costs, form.solver, epigraphs)
        return model, risk_rows

    def _solve_root(self) -> _Root:
        """Add implied rows while they raise the LP's bound, and then dive for a solution."""
        big_m = BigM(self.chances, self.sample, self._allowed, self.options.deadline)
        rows = ChanceRows(self._parts[0], self.sample, big_m.sides())
        options = self.options.with_share_of_time(_ROUNDS_SHARE)
        bounds: list[float] = []
        while big_m.uncertain:
            program = rows.program()
            relaxation, _ = self._model(program.relaxed(), rows)
            solved = relaxation.solve(options)
            if solved.point is None or math.isinf(solved.bound):
                break
            bounds.append(solved.bound)
            gains = np.diff(bounds)
            has_tailed_off = len(gains) > 0 and gains[-1] <= _LEAST_GAIN * gains.sum()
            if has_tailed_off or len(gains) == _MAX_ROUNDS:
                integers = np.flatnonzero(program.integer)
                point, value = relaxation.dive(integers, self.options.deadline)
                return _Root(rows, max(bounds), point, value)
            big_m.add_cuts(solved.point, self._prices(relaxation))
            rows = ChanceRows(self._parts[0], self.sample, big_m.sides())
        return _Root(rows, max(bounds, default=-math.inf))

    def _prices(self, relaxation: ExtensiveModel) -> dict[int | None, float]:
        """The weight of the costs, and of each expression, in the relaxation's optimum."""
        objective = 0.0 if self.options.ignores_objective else self.risk.total_weight
        prices: dict[int | None, float] = {None: objective}
        shadow_prices = relaxation.limit_prices(self.options.deadline)
        for constraint, shadow_price in zip(self.constraints, shadow_prices, strict=True):
            if not self._is_chance(constraint):
                weight = (constraint.price + shadow_price) * constraint.risk.total_weight
                prices[constraint.expression] = prices.get(constraint.expression, 0.0) + weight
        return prices
