"""An extensive form in a solver other than our own HiGHS, whose answers we check before use."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import polynomial_degree
from pyomo.repn import generate_standard_repn

from ... import tolerances
from ...backend import Outcomes, SolveOptions, SolverOptions
from ...engine.extensive.risk_rows import RiskRows
from ...engine.form.first_stage import box_within
from ...engine.lp.mip import SolverResult
from ...errors import InputError, SolveError
from .extensive_form import ExtensiveForm, bounds_of
from .interfaces import interface_of
from .risk_block import write_risk
from .solver_calls import Answer, Ending, call_solver, quiet, solver_gap

_NOTHING_FOUND = SolverResult(None, math.inf, -math.inf)


class ExternalRelaxation:
    """The `Relaxation` that hands the whole Pyomo model to the solver in each round.

    A local solver's value is given as the bound, which holds only if the model is convex. The
    caller knows whether it is.
    """

    def __init__(
        self, form: ExtensiveForm, risk_rows: RiskRows, solver: str, solver_options: SolverOptions
    ) -> None:
        self._form = form
        self._solver_options = solver_options
        self._name = solver
        self._interface = interface_of(solver)
        self._integers = [variable for variable in form.variables() if variable.is_integer()]
        self._is_linear = self._checked_degree() <= 1
        self._cost, self._blocks = write_risk(form, risk_rows)
        self._complete = risk_rows.complete
        self._count = len(risk_rows.weights)
        self._bounds = bounds_of(form.plan)
        model = form.model
        # Some solvers fail on a model without a row, so it gets a spare one.
        model.spare = pyo.Var(bounds=(0, 1), initialize=0)
        model.spare_row = pyo.Constraint(expr=model.spare <= 0.5)
        # Small probabilities would drown in tolerances, so the risk is scaled by the sample size.
        model.objective = pyo.Objective(expr=self._count * self._cost + model.spare)
        with quiet():
            for block in self._blocks:
                block.start()

    def _checked_degree(self) -> float:
        """The model's degree. Refuses what the solver would fail on or, worse, leave out."""
        if self._integers and not self._interface.takes_integers:
            raise InputError(
                f"{self._integers[0].index()} is integer, which {self._interface.solver.title()} "
                "would ignore. Use a solver for mixed-integer nonlinear models, such as SCIP."
            )
        highest = 0.0
        for name, expression in self._form.expressions():
            highest = max(highest, _degree(expression))
            if highest > self._interface.degree:
                kinds = "linear" if self._interface.degree == 1 else "linear and quadratic"
                raise InputError(
                    f"{self._name} takes only {kinds} models, but {name} is not one of that kind. "
                    "Name a solver for nonlinear ones, such as solver='ipopt' or solver='scip'."
                )
        return highest

    def solve(self, options: SolveOptions, reach: float = math.inf) -> SolverResult:
        for block in self._blocks:
            block.write_new_rows()
        box = box_within(self._bounds, reach)
        for variable, lower, upper in zip(self._form.plan, *box, strict=True):
            variable.bounds = float(lower), float(upper)
        answer = self._run(options)
        if answer.ending is Ending.NO_OPTIMUM:
            return self._without_optimum(answer, options, final=self._complete or reach < math.inf)
        if answer.ending is Ending.OUT_OF_TIME:
            return self._unfinished(answer, options)
        if not answer.has_point:
            raise self._failure(answer)
        return self._finished(answer, options)

    def _run(self, options: SolveOptions) -> Answer:
        try:
            return call_solver(self._name, self._form.model, options, self._solver_options)
        except SolveError as error:
            raise SolveError(
                f"{error} Check that it takes this kind of model, and that every function is "
                "defined at the variables' starting values."
            ) from error.__cause__

    def _finished(self, answer: Answer, options: SolveOptions) -> SolverResult:
        """The result of a solver that says it has reached the gap."""
        value = self._checked_objective(answer)
        for variable in self._integers:
            if abs(variable.value - round(variable.value)) > tolerances.EXTERNAL_INTEGRALITY:
                raise SolveError(f"{self._name} ignored that {variable.index()} is integer.")
        if not self._interface.solver and not self._is_feasible(tolerances.EXTERNAL_DISAGREEMENT):
            raise SolveError(f"{self._name} calls a point optimal that breaks the constraints.")
        bound = self._proved_bound(answer)
        if bound == -math.inf:  # Then the solver's word on its gap is all that we have.
            may_branch = bool(self._integers) or not self._is_linear
            gap = solver_gap(options) if may_branch and self._interface.gap_option else 0.0
            bound = (value - abs(value) * gap / (1 - gap)) / self._count
        if self._integers and not self._round_integers(options):
            return SolverResult(None, math.inf, bound)
        return self._result(bound)

    def _unfinished(self, answer: Answer, options: SolveOptions) -> SolverResult:
        """The result at the deadline. The solver's point counts if we find it feasible."""
        bound = self._proved_bound(answer)
        if answer.has_point and self._round_integers(options):
            return self._result(bound)
        return SolverResult(None, math.inf, bound)

    def _result(self, bound: float) -> SolverResult:
        value = float(pyo.value(self._cost))
        plan = np.array([variable.value for variable in self._form.plan], float)
        return SolverResult(plan, value, min(bound, value))

    def _proved_bound(self, answer: Answer) -> float:
        """The solver's own bound on the risk if it can be trusted, or else -inf."""
        trusted = ("always", "with integers") if self._integers else ("always",)
        if answer.bound is None or self._interface.true_bound not in trusted:
            return -math.inf
        return answer.bound / self._count

    def _checked_objective(self, answer: Answer) -> float:
        """The objective at the solver's point. Refuses an answer that has another value for it."""
        objective = self._form.model.objective.expr
        value = float(pyo.value(objective))
        if answer.value is None:
            return value
        if not _within(abs(value - answer.value), tolerances.EXTERNAL_DISAGREEMENT, objective):
            raise SolveError(
                f"{self._name} reports a cost of {answer.value / self._count:.10g}, but its "
                f"solution costs {value / self._count:.10g}. So it has solved another problem. Use "
                "another solver."
            )
        return min(value, answer.value)

    def _round_integers(self, options: SolveOptions) -> bool:
        """Round the integer variables, and say whether the model then holds a feasible point.

        Beside a big-M coefficient, what a solver takes for 0 may open a facility for free. So if
        rounding breaks a constraint, the other variables are optimised again.
        """
        for variable in self._integers:
            variable.set_value(float(round(variable.value)), skip_validation=True)
        rows = self._form.model.component_data_objects(pyo.Constraint, active=True)
        try:
            if all(row.slack() >= -tolerances.EXTERNAL_FEASIBILITY for row in rows):
                return self._is_within_bounds()
        except (ArithmeticError, ValueError):
            pass
        if not self._integers:
            return False
        with _held(self._integers):
            answer = self._run(options.with_grace())
        return answer.ending is Ending.CONVERGED and answer.has_point

    def _is_within_bounds(self) -> bool:
        variables = list(self._form.variables())
        values = np.array([variable.value for variable in variables], float)
        excess = np.abs(values - np.clip(values, *bounds_of(variables)))
        return bool((excess <= tolerances.EXTERNAL_FEASIBILITY * (1 + np.abs(values))).all())

    def _is_feasible(self, tolerance: float) -> bool:
        rows = self._form.model.component_data_objects(pyo.Constraint, active=True)
        meets_rows = all(_within(-row.slack(), tolerance, row.body) for row in rows)
        return meets_rows and self._is_within_bounds()

    def _without_optimum(self, answer: Answer, options: SolveOptions, final: bool) -> SolverResult:
        """Tell infeasible from unbounded, which solvers confuse, by a solve without the objective.

        Unless the round is `final`, later cuts or a box on the plan may yet bound the problem.
        """
        # Ipopt does not confuse them. But its "unbounded" only means that a variable ran away.
        if self._interface.solver == "ipopt":
            if final and answer.condition != "infeasible":
                raise self._failure(answer)
            is_feasible = answer.condition != "infeasible"
        else:
            objective = self._form.model.objective
            cost = objective.expr
            objective.expr = self._form.model.spare
            feasibility = self._run(options)
            objective.expr = cost
            if feasibility.ending is Ending.OUT_OF_TIME:
                return _NOTHING_FOUND
            is_feasible = feasibility.ending is Ending.CONVERGED
            if feasibility.ending is Ending.FAILED:
                raise self._failure(answer)
        value = -math.inf if is_feasible else math.inf
        return SolverResult(None, value, value)

    def _failure(self, answer: Answer) -> SolveError:
        return SolveError(
            f"{self._name} ended as '{answer.condition}'. {answer.message} Give the variables "
            "bounds, and starting values at which every function is defined."
        )

    def outcomes(self) -> Outcomes:
        return self._form.outcomes()

    def duals(self) -> list[float]:
        """The rate at which the risk rises with the bounds of each of the form's `constraints`.

        The model must have had a ``dual`` Suffix in the solve.
        """
        duals = []
        for name, constraint in self._form.constraints():
            dual = self._form.model.dual.get(constraint) if self._interface.gives_duals else None
            # Pyomo does not hand over a constraint whose coefficients are all 0.
            if dual is None and not generate_standard_repn(constraint.body).is_constant():
                raise InputError(
                    f"{self._name} gives no dual value for {name} that we can rely on. Evaluate "
                    "with solver='highs' or, for a nonlinear model, solver='ipopt'."
                )
            duals.append((dual or 0.0) / self._count)
        return duals


def _degree(expression: Any) -> float:
    """An expression's degree as a polynomial, or inf. Above 1, terms that cancel do not count."""
    degree = polynomial_degree(expression)
    if degree not in (0, 1):
        degree = generate_standard_repn(expression).polynomial_degree()
    return math.inf if degree is None else float(degree)


def _within(error: float, tolerance: float, expression: Any) -> bool:
    """Whether an error is small beside the expression's terms, which may cancel in their sum."""
    if error <= tolerance:
        return True
    terms = generate_standard_repn(expression)
    values = [terms.constant, pyo.value(terms.nonlinear_expr or 0)]
    for factor, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True):
        values.append(factor * variable.value)
    for factor, (left, right) in zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True):
        values.append(factor * left.value * right.value)
    return bool(error <= tolerance * np.abs(values).sum())


@contextmanager
def _held(variables: list[Any]) -> Iterator[None]:
    """A context in which the variables' bounds hold them at their values."""
    bounds = [variable.bounds for variable in variables]
    for variable in variables:
        variable.bounds = variable.value, variable.value
    try:
        yield
    finally:
        for variable, ends in zip(variables, bounds, strict=True):
            variable.bounds = ends
