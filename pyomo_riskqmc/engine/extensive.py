"""The extensive form: all scenarios in one linear or mixed-integer program.

Its columns are the plan, each scenario's recourse, and for each term of the measure that has a
threshold, that threshold and one excess per scenario.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from ..errors import InputError
from ..risk.measure import RiskMeasure
from . import highs
from .contract import Effort, Solved
from .integer import optimise
from .region import Region
from .sample import Sample

MAX_SIZE = 30_000_000
_METHOD = "extensive"
_Pieces = tuple[tuple[float, float], ...]


def linear_terms(risk: RiskMeasure) -> list[tuple[float, _Pieces]] | None:
    """Each term's factor and affine pieces, or None if one of them is not polyhedral."""
    terms = [(factor, term.threshold_form()) for factor, term in risk.terms()]
    linear = [(factor, form.pieces) for factor, form in terms if form and form.pieces]
    return linear if len(linear) == len(terms) else None


def extensive_problem(sample: Sample, risk: RiskMeasure) -> tuple[highs.Problem, float]:
    """The problem, and what one unit of its objective is worth."""
    terms = linear_terms(risk)
    if terms is None:
        raise InputError(
            f"The extensive form, which integer recourse needs, takes polyhedral measures only, "
            f"but {risk} has no affine pieces."
        )
    if (size := len(sample) * sample.form.scenario_size) > MAX_SIZE:
        raise InputError(
            f"The extensive form of {len(sample):,} scenarios would have {size:,} columns, rows "
            f"and entries, but the limit is {MAX_SIZE:,}. Use fewer scenarios or, if the "
            "recourse is continuous, method='decomposition'."
        )
    builder = _Builder(sample, risk.total_weight)
    for factor, pieces in terms:
        builder.add_term(factor, pieces)
    return builder.problem(), builder.unit / len(sample)


class _Builder:
    """Costs are divided by `unit`, and the objective is multiplied by the number of scenarios,
    so that its coefficients stay clear of HiGHS's tolerances however many there are."""

    def __init__(self, sample: Sample, total_weight: float) -> None:
        form, table, count = sample.form, sample.table, len(sample)
        plan, recourse = form.plan, form.recourse
        prices = recourse.cost.realised(table)
        self.unit = highs.cost_unit(sample.cost_sizes())
        self._weights = sample.weights * count
        self._constants = sample.random_plan_costs(np.zeros(len(plan))) / self.unit
        own = len(plan) + np.arange(prices.size).reshape(prices.shape)
        columns = np.hstack([np.tile(plan.cost.at, (count, 1)), own])
        data = np.hstack([sample.random_prices, prices]) / self.unit
        rows = np.broadcast_to(np.arange(count)[:, None], data.shape)
        self._costs = rows[data != 0], columns[data != 0], data[data != 0]
        self._objective = [
            np.append(plan.cost.base * (total_weight * count / self.unit), np.zeros(prices.size))
        ]
        self._offset = float(form.constant.base[0]) * total_weight * count / self.unit
        self._lower = [plan.lower.base, recourse.lower.realised(table).ravel()]
        self._upper = [plan.upper.base, recourse.upper.realised(table).ravel()]
        self._integer = np.concatenate([plan.integer, np.tile(recourse.integer, count)])
        self._entries: list[tuple[Any, Any, Any]] = []
        self._row_lower: list[Array] = []
        self._row_upper: list[Array] = []
        rules = form.rules.on_plan.base.tocoo()
        self._add_rows(
            [(rules.row, rules.col, rules.data)], form.rules.lower.base, form.rules.upper.base
        )
        left = form.links.on_plan.stacked(table)
        right = form.links.on_recourse.stacked(table, diagonal=True)
        self._add_rows(
            [(left.row, left.col, left.data), (right.row, right.col + len(plan), right.data)],
            form.links.lower.realised(table).ravel(),
            form.links.upper.realised(table).ravel(),
        )

    def _add_rows(self, entries: list[tuple[Any, Any, Any]], lower: Array, upper: Array) -> None:
        first = sum(map(len, self._row_lower))
        self._entries += [(rows + first, columns, data) for rows, columns, data in entries]
        self._row_lower.append(lower)
        self._row_upper.append(upper)

    def add_term(self, factor: float, pieces: _Pieces) -> None:
        """Add ``factor * (u + E excess)``, with ``excess >= slope * (cost - u) + intercept``."""
        (rows, columns, data), weights = self._costs, self._weights
        count = len(weights)
        if len(pieces) == 1:  # The slope is then 1, and u cancels.
            np.add.at(self._objective[0], columns, factor * weights[rows] * data)
            self._offset += factor * float(
                weights @ self._constants + count * pieces[0][1] / self.unit
            )
            return
        threshold, each = sum(map(len, self._objective)), np.arange(count)
        floor = max((level for slope, level in pieces if not slope), default=-math.inf)
        self._objective.append(factor * np.append(count, weights))
        self._lower.append(np.append(-np.inf, np.full(count, floor / self.unit)))
        self._upper.append(np.full(count + 1, np.inf))
        for slope, level in pieces:
            if slope:
                entries = [
                    (rows, columns, -data),
                    (each, np.full(count, threshold), np.ones(count)),
                    (each, threshold + 1 + each, np.full(count, 1 / slope)),
                ]
                lower = self._constants + level / (slope * self.unit)
                self._add_rows(entries, lower, np.full(count, np.inf))

    def problem(self) -> highs.Problem:
        """All that was added, and a spare column, so that HiGHS never sees an empty model."""
        cost, lower, upper = (
            np.concatenate([*parts, [0.0]]) for parts in (self._objective, self._lower, self._upper)
        )
        rows, columns, data = map(np.concatenate, zip(*self._entries, strict=True))
        limits = np.concatenate(self._row_lower), np.concatenate(self._row_upper)
        matrix = sparse.coo_array((data, (rows, columns)), shape=(len(limits[0]), len(cost)))
        integer = np.concatenate([self._integer, np.zeros(len(cost) - len(self._integer), bool)])
        return highs.Problem(cost, (lower, upper), matrix, limits, integer, self._offset)


def solve_extensive(sample: Sample, risk: RiskMeasure, effort: Effort) -> Solved:
    """Solve with HiGHS. The upper bound is HiGHS's own value for the plan."""
    problem, worth = extensive_problem(sample, risk)
    solver = problem.load(
        mip_rel_gap=effort.tolerance / 2, mip_abs_gap=effort.tolerance / 2 / worth
    )
    assert problem.integer is not None
    answer = optimise(solver, problem.cost, problem.integer, effort.deadline)
    if answer.bound == math.inf:
        return Solved.infeasible(_METHOD)
    if answer.value == -math.inf:
        return Solved.unbounded(_METHOD)
    region, plan = Region(sample.form), None
    if answer.point is not None:
        plan = region.tidied(answer.point[: len(region.integer)], region.bounds, region.integer)
    return Solved.between(worth * answer.bound, worth * answer.value, plan, _METHOD, effort)
