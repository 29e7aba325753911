"""Scoring a given plan in the Pyomo back end, by optimising the recourse in every scenario.

With the plan fixed the scenarios are independent, so a batch of them is solved as one sum. A batch
without an optimum is halved until the scenarios at fault stand alone. Elastic constraints then
show which constraints such a scenario cannot meet.

References: Chinneck, "Feasibility and Infeasibility in Optimization", for elastic constraints.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ... import tolerances
from ..._checks import Array
from ..._threads import one_thread
from ...backend import Outcomes, SolveOptions, check_deadline, no_duals
from ...engine.extensive.risk_rows import RiskRows
from ...errors import SolveError, listing
from ...risk.polyhedral import Mean
from ..access.templates import Template
from .extensive_form import ExtensiveForm
from .external import ExternalRelaxation
from .quadratic import QuadraticRelaxation

PyomoRelaxation = ExternalRelaxation | QuadraticRelaxation
# Some scenarios' outcomes, and their form if its variables hold the optimal recourse.
_Scored = tuple[Outcomes, ExtensiveForm | None]


@dataclass(frozen=True)
class PlanScorer:
    """Scores `plan`, `batch` scenarios at a time. `relax` hands a form to the solver.

    `with_duals` leaves the scenarios' own dual values in each solved model's ``dual`` Suffix.
    At the `deadline` it raises `OutOfTime`.
    """

    template: Template
    names: Sequence[str]
    relax: Callable[[ExtensiveForm, RiskRows], PyomoRelaxation]
    batch: int
    plan: Array
    deadline: float = math.inf
    with_duals: bool = False

    def outcomes(self, values: Array) -> Outcomes:
        """The costs in these scenarios, with the recourse optimised in each."""
        with one_thread():
            return Outcomes.joined([outcomes for outcomes, _ in self._batches(values)])

    def decisions(self, values: Array) -> dict[str, Array]:
        """Each recourse variable's value in these scenarios, or NaN where it has none."""
        return self._by_name(values, lambda block: block.recourse.extract_values())

    def duals(self, values: Array) -> dict[str, Array]:
        """Each recourse constraint's dual value in these scenarios. It needs `with_duals`."""

        def duals_in(block: Any) -> dict[str, float]:
            return {name: block.model().dual[row] for name, row in block.constraints.items()}

        return self._by_name(values, duals_in)

    def _by_name(self, values: Array, read: Callable[[Any], dict[str, float]]) -> dict[str, Array]:
        """What `read` finds in the block of each scenario that has an optimum."""
        by_name: defaultdict[str, Array] = defaultdict(lambda: np.full(len(values), np.nan))
        first = 0
        with one_thread():
            for outcomes, solved in self._batches(values):
                blocks = solved.model.scenario.items() if solved else ()
                for index, block in blocks:
                    for name, number in read(block).items():
                        by_name[name][first + index] = number
                first += len(outcomes.costs)
        return dict(by_name)

    def _form(self, values: Array) -> ExtensiveForm:
        check_deadline(self.deadline)
        return ExtensiveForm(self.template, self.names, values, self.plan)

    def _batches(self, values: Array) -> Iterator[_Scored]:
        for first in range(0, len(values), self.batch):
            yield from self._bisect(values[first : first + self.batch])

    def _bisect(self, values: Array) -> Iterator[_Scored]:
        """Score a batch in one solve or, if that finds no optimum, in two halves."""
        form = self._form(values)
        try:
            result = math.inf if form.breaches else self._optimised(form)
        except SolveError:
            if len(values) == 1:
                raise
            result = math.inf
        if isinstance(result, Outcomes):
            yield result, form
        elif len(values) > 1:
            yield from self._bisect(values[: len(values) // 2])
            yield from self._bisect(values[len(values) // 2 :])
        else:
            yield self._without_optimum(form, result)

    def _optimised(self, form: ExtensiveForm) -> Outcomes | float:
        """The outcomes, or else inf if a scenario is infeasible and -inf if one is unbounded."""
        if next(form.variables(), None) is None:
            return form.outcomes()
        count = len(form.model.scenario)
        relaxation = self.relax(form, RiskRows(Mean(), np.full(count, 1 / count)))
        tolerance = tolerances.SCORING_GAP
        if self.with_duals:
            if integers := [var.index() for var in form.variables() if var.is_integer()]:
                raise no_duals(integers[0])
            form.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            tolerance = tolerances.FINEST_GAP  # A tangent's slope is good to the root of this.
        answer = relaxation.solve(SolveOptions(tolerance=tolerance, deadline=self.deadline))
        check_deadline(self.deadline)  # A solve that was cut short has not found the best recourse.
        if answer.point is None:
            return answer.value
        if self.with_duals:
            for (_, row), dual in zip(form.constraints(), relaxation.duals(), strict=True):
                form.model.dual[row] = count * dual  # The solve was of the scenarios' mean.
        return relaxation.outcomes()

    def _without_optimum(self, form: ExtensiveForm, cost: float) -> _Scored:
        """One scenario's infinite cost, unless only round-off in the plan makes it infeasible."""
        constrained = tuple(np.array(copies, float) for copies in form.constrained_expressions)
        if cost == -math.inf:
            return Outcomes(np.array([cost]), "", constrained), None
        blamed = [breach.name for breach in form.breaches]
        violations = {} if blamed else self._least_violations(form.values)
        if violations:
            size = 1 + float(np.abs(self.plan).max(initial=0))
            allowed = tolerances.GIVEN_PLAN_ROUND_OFF * size
            blamed = [name for name, violation in violations.items() if violation > allowed]
            if not blamed:
                widening = 2 * max(*violations.values(), tolerances.LEAST_WIDENING)
                return self._widened(form.values, widening)
        fault = f"In {form.describe(0)}, {listing(blamed) or 'the constraints'} cannot be met."
        return Outcomes(np.array([cost]), fault, constrained), None

    def _least_violations(self, values: Array) -> dict[str, float]:
        """Each constraint's violation when their sum is least, or nothing if that solve fails."""
        elastic = self._form(values)
        block = elastic.model.scenario[0]
        slacks = {}
        for name, constraint in block.constraints.items():
            under = block.recourse[name, 0]
            over = block.recourse[name, 1]
            slacks[name] = under, over
            under.bounds = over.bounds = (0, None)
            under.value = over.value = 0
            low, body, high = constraint.to_bounded_expression()
            constraint.set_value((low, body + under - over, high))
        total = pyo.quicksum(slack for pair in slacks.values() for slack in pair)
        block.outcome.expr = elastic.sign * total
        if not isinstance(self._optimised(elastic), Outcomes):
            return {}
        return {name: float(under.value + over.value) for name, (under, over) in slacks.items()}

    def _widened(self, values: Array, widening: float) -> _Scored:
        """Score one scenario with both sides of each constraint moved outwards by `widening`."""
        form = self._form(values)
        for _, constraint in form.constraints():
            low, body, high = constraint.to_bounded_expression()
            low = None if low is None else low - widening
            high = None if high is None else high + widening
            constraint.set_value((low, body, high))
        result = self._optimised(form)
        if isinstance(result, Outcomes):
            return result, form
        raise SolveError(
            f"The solver finds no optimum in {form.describe(0)}, yet its constraints can be "
            "met. Give the recourse bounds, and starting values."
        )
