"""The back end for what the engine cannot take: nonlinear models, builders and other solvers.

It solves the extensive form as one Pyomo model, with the engine's rounds of cuts for a risk
measure that has no linear form. `quadratic` hands that model to HiGHS, and `external` to any other
solver. Results call this back end "general".
"""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..._threads import one_thread
from ...backend import (
    ChanceNames,
    Outcomes,
    OutOfTime,
    RiskConstraint,
    SolveOptions,
    SolveResult,
    SolverOptions,
    Status,
)
from ...engine.extensive.cut_loop import refine
from ...engine.extensive.risk_rows import RiskRows
from ...engine.form.first_stage import broken_constraint, rounded_and_clipped, within_bounds
from ...engine.form.sample import merge_repeats
from ...engine.lp.solver import Solver
from ...errors import InputError, SolveError, warn
from ...policy import Policy
from ...risk.measure import RiskMeasure
from ...sampling.scenarios import Scenarios
from ..access.copier import model_text
from ..access.templates import ModelTemplate, Template
from .extensive_form import ExtensiveForm, bounds_of, integrality_of
from .external import ExternalRelaxation
from .interfaces import interface_of
from .quadratic import QuadraticForm, QuadraticRelaxation
from .scoring import PlanScorer, PyomoRelaxation
from .solver_calls import try_options
from .squares import NotConvexQuadratic

_BATCH_VARIABLES = 2000  # Scenarios are scored together, to spread the cost of calling a solver.
_LARGEST_BATCH = 256  # One infeasible scenario means solving its batch again, in halves.


class PyomoBackend:
    """The `Backend` for any model. Refuses one that is faulty in the `probes`, a few scenarios.

    What the probes agree on is taken to be certain. With `convex` the user vouches for convexity.
    """

    name = "general"
    costly = True
    smallest_batch = (
        512  # Scenarios. Each is a copy of the model, so even these few repay a worker.
    )

    def __init__(self, template: Template, probes: Array, solver: str, convex: bool) -> None:
        self.template = template
        self.solver = solver
        self._interface = interface_of(solver)
        self._solver_options: SolverOptions = {}
        self._probes = probes
        self._convex = convex
        self.plan_names = tuple(variable.name for variable in template.view(probes[0]).plan)
        form = ExtensiveForm(template, self.plan_names, probes)
        if form.recourse_in_limit:
            raise _needs_the_engine(f"A limit on recourse ({form.recourse_in_limit})")
        self.sign = form.sign
        self.used = form.used
        self._box = _agreed(form.plan_lower, -math.inf), _agreed(form.plan_upper, math.inf)
        self._integer = integrality_of(form.plan)
        recourse = list(form.variables())[len(self.plan_names) :]
        self.batch = _batch_size(recourse, len(probes))
        has_params = isinstance(template, ModelTemplate)  # A builder hides where its values go.
        self.certain_constraints = has_params and not form.random_constraints
        # Whether the solver's optimum is a bound only if we see that the model is convex.
        self.needs_convexity = solver != "highs" and not convex and not self._interface.is_global
        self.doubt = self.doubt_about(form)

    def doubt_about(self, form: ExtensiveForm) -> str:
        """Why the solver's optimum of this form proves no bound, or nothing if it does."""
        try:
            QuadraticForm(form)
        except NotConvexQuadratic as reason:
            if self.needs_convexity:
                return (
                    f"{self.solver} finds local optima, which prove no bound, since {reason}. If "
                    "the model is convex in all its variables together, say so with convex=True "
                    "in the Program."
                )
        integers = [variable.index() for variable in form.variables() if variable.is_integer()]
        if integers and not self._interface.solver:
            return (
                f"We do not know at what gap {self.solver} stops, so its optimum proves no bound "
                f"where a variable such as {integers[0]} is integer. The manual lists the solvers "
                "that we know."
            )
        return ""

    def with_options(self, options: SolverOptions) -> "PyomoBackend":
        if self._interface.solver == "highs":
            Solver().with_options(options)  # Refuses an option that HiGHS does not take.
        else:
            try_options(self.solver, options)
        changed = copy.copy(self)
        changed._solver_options = options
        return changed

    def with_chances(self, chances: ChanceNames) -> "PyomoBackend":
        if chances:
            raise _needs_the_engine("A chance constraint")
        return self

    def with_policy(self, policy: Policy | None) -> "PyomoBackend":
        if policy:
            raise _needs_the_engine("A plan with a policy")
        return self

    def warm_started(self, plan: Array, pilot: Scenarios) -> "PyomoBackend":
        return self

    def content(self) -> bytes:
        model = ExtensiveForm(self.template, self.plan_names, self._probes).model
        return f"{self.solver} {self._convex} {self.sign} {model_text(model)}".encode()

    def fixed_values(self) -> dict[str, float]:
        lower, upper = self._box
        return {self.plan_names[at]: float(lower[at]) for at in np.flatnonzero(lower == upper)}

    def checked_plan(self, plan: Array) -> Array:
        plan = within_bounds(self.plan_names, self._box, self._integer, plan)
        form = ExtensiveForm(self.template, self.plan_names, self._probes, plan)
        # A constraint that is violated alike in every probe is taken to be a first-stage one.
        violations = Counter((breach.name, breach.excess) for breach in form.breaches)
        for (name, excess), count in violations.items():
            if count == len(self._probes):
                raise broken_constraint(name, excess)
        return plan

    def sampled(self, scenarios: Scenarios) -> "PyomoProblem":
        return PyomoProblem(self, scenarios)

    def subgradients(self, scenarios: Scenarios) -> NoReturn:
        raise InputError(
            "Stochastic approximation needs subgradients, which only a linear model with Params "
            "gives, on HiGHS. Use method='replications'."
        )

    def relax(self, form: ExtensiveForm, risk_rows: RiskRows) -> PyomoRelaxation:
        """The extensive form and the rows of its risk measures, in the solver."""
        if self.solver != "highs":
            return ExternalRelaxation(form, risk_rows, self.solver, self._solver_options)
        try:
            return QuadraticRelaxation(form, risk_rows, Solver(options=self._solver_options))
        except NotConvexQuadratic as reason:
            raise InputError(
                f"HiGHS takes linear and convex quadratic models, but {reason}. Name a solver for "
                "nonlinear ones, such as solver='ipopt'."
            ) from None


class PyomoProblem:
    """The `SampledProblem` of this back end. Repeated scenarios are solved once."""

    def __init__(self, backend: PyomoBackend, scenarios: Scenarios) -> None:
        self._backend = backend
        distinct, self._place, self._weights = merge_repeats(scenarios.values, scenarios.weights)
        self._values = scenarios.values[distinct]

    def evaluate(self, plan: Array, deadline: float = math.inf) -> Outcomes:
        return self._scorer(plan, deadline).outcomes(self._values).rows(self._place)

    def decisions(self, plan: Array) -> dict[str, Array]:
        by_name = self._scorer(plan).decisions(self._values)
        return {name: values[self._place] for name, values in by_name.items()}

    def duals(self, plan: Array) -> dict[str, Array]:
        by_name = replace(self._scorer(plan), with_duals=True).duals(self._values)
        return {name: values[self._place] for name, values in by_name.items()}

    def can_share(self, risk: RiskMeasure, method: str) -> bool:
        return False

    def route(
        self, risk: RiskMeasure, risk_constraints: Sequence[RiskConstraint] = ()
    ) -> tuple[str, str]:
        return "extensive", "the general back end has no other"

    def _scorer(self, plan: Array, deadline: float = math.inf) -> PlanScorer:
        backend = self._backend
        names = backend.plan_names
        return PlanScorer(backend.template, names, backend.relax, backend.batch, plan, deadline)

    def solve(
        self,
        risk: RiskMeasure,
        options: SolveOptions,
        start: Array | None = None,
        risk_constraints: Sequence[RiskConstraint] = (),
    ) -> SolveResult:
        if options.method == "decomposition":
            warn("The general back end has no decomposition, so the extensive form is used.")
        backend = self._backend
        possible = self._weights > 0
        values = self._values[possible]
        risk_rows = RiskRows(
            risk, self._weights[possible], risk_constraints, None, options.ignores_objective
        )
        form = ExtensiveForm(backend.template, backend.plan_names, values)
        if form.breaches:
            return SolveResult.infeasible("extensive", form.explain(form.breaches[0]))
        box = bounds_of(form.plan)
        integer = integrality_of(form.plan)

        def scored(point: Array, outcomes: Outcomes, deadline: float) -> tuple[Array, Outcomes]:
            """The solver's plan and its outcomes, with the recourse optimised anew if need be."""
            plan = rounded_and_clipped(point, box, integer)
            is_optimised = risk_rows.complete or _all_weighted(risk_rows, outcomes)
            if options.expired() or not is_optimised:
                with suppress(OutOfTime):
                    best = self._scorer(plan, deadline).outcomes(values)
                    outcomes = replace(outcomes, costs=np.minimum(outcomes.costs, best.costs))
            return plan, outcomes

        doubt = backend.doubt_about(form) if backend.needs_convexity else backend.doubt
        options = replace(options, proves_bounds=not doubt)
        if options.warm_start and start is not None:
            with suppress(OutOfTime):
                form.start_from(start, self._scorer(start, options.deadline).decisions(values))
        with one_thread():
            solved = refine(risk_rows, backend.relax(form, risk_rows), scored, options)
        if solved.status is Status.INFEASIBLE and doubt and backend.needs_convexity:
            raise SolveError(
                f"{backend.solver} found no feasible plan near its start, but the model is not "
                "known to be convex, so one may lie elsewhere. Give the Vars feasible values."
            )
        if solved.status is Status.INFEASIBLE:
            return replace(solved, message="No plan has feasible recourse in every scenario.")
        if not doubt or solved.status is Status.UNBOUNDED:
            return solved
        status = Status.LOCALLY_OPTIMAL if solved.status is Status.OPTIMAL else solved.status
        return replace(solved, status=status, lower=-math.inf, message=doubt)


def _batch_size(recourse: list[Any], scenarios: int) -> int:
    """How many scenarios to score in one solve, given the recourse variables of a few."""
    if integrality_of(recourse).any():  # Branching on a sum of MIPs multiplies their trees.
        return 1
    return min(_BATCH_VARIABLES * scenarios // max(len(recourse), 1) + 1, _LARGEST_BATCH)


def _needs_the_engine(subject: str) -> InputError:
    return InputError(
        f"{subject} needs linear constraints and limits, a linear or convex quadratic objective, "
        "and the solver 'highs' or 'gurobi'. Otherwise no rule can be had that tells the recourse "
        "of a new scenario how to keep to the limit. Limit the objective, or the plan, instead."
    )


def _agreed(bounds: Array, otherwise: float) -> Array:
    """For each variable, its finite bound if all scenarios have the same, or else `otherwise`."""
    same = (bounds == bounds[0]).all(axis=0)
    return np.where(same & np.isfinite(bounds[0]), bounds[0], otherwise)


def _all_weighted(risk_rows: RiskRows, outcomes: Outcomes) -> bool:
    """Whether every scenario weighs enough for the solver to have optimised its recourse."""
    weights, _ = risk_rows.risk.worst_weights(outcomes.costs, risk_rows.weights)
    return bool((weights > tolerances.NEGLIGIBLE_WEIGHT * risk_rows.weights).all())
