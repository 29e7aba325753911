"""Feasibility cuts, from the LP that minimises a subproblem's total violation.

This is the phase-one problem of Van Slyke and Wets, "L-shaped linear programs with applications to
optimal control and stochastic programming". Unlike a dual ray it has a scale. We use that to
forgive a violation so small that round-off in the plan explains it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ...errors import SolveError
from ..form.first_stage import FeasibilityCut
from .batch import Batch
from .layout import Duals
from .scenario_lp import ScenarioLP

_ONLY = np.zeros(1, int)  # Chooses the one dual solution of a certificate.
_MARGIN = 1.01  # Forgiven rows move a little further than needed, to be safely feasible.


@dataclass(frozen=True)
class Violation:
    """The least total violation of one scenario's rows.

    Attributes:
        by_row: How far each row's activity falls short (+) or goes over (-).
        certificate: A lower bound on the violation in every scenario with the same W.
        negligible: The violation that round-off in the plan can explain.
        names: The constraints at fault, the most violated first.
    """

    total: float
    by_row: Array
    certificate: Duals
    negligible: float
    names: tuple[str, ...]


def solve_scenario(
    lp: ScenarioLP, batch: Batch, scenario: int, deadline: float = math.inf, basis: object = None
) -> tuple[float, Violation | None]:
    """A scenario's cost, and its violation if it has one. A negligible one leaves the cost finite.

    The scenario's bounds must not cross.
    """
    lp.load(batch, scenario)
    if basis is not None:
        lp.model.set_basis(basis)
    cost = lp.solve(deadline)
    if cost < math.inf:
        return cost, None
    violation = _least_violation(lp.elastic, batch, scenario, deadline)
    if violation.total <= violation.negligible:
        cost = _solve_with_rows_moved(lp, batch, scenario, violation.by_row, deadline)
    return cost, violation


def _least_violation(lp: ScenarioLP, batch: Batch, scenario: int, deadline: float) -> Violation:
    layout = batch.layout
    lp.load(batch, scenario)
    total = lp.solve(deadline)
    by_row = lp.violations() if np.isfinite(total) else np.zeros(layout.height)
    multipliers = np.zeros((1, len(layout.dual_positions))) if lp.is_integer else lp.multipliers()
    certificate = batch.duals(np.array([total]), multipliers, [scenario])

    _, gradients = batch.cuts(certificate, _ONLY, np.array([scenario]))
    sensitivity = float(np.abs(gradients[0]) @ layout.form.plan.inexact_sizes(batch.plan))
    negligible = tolerances.SOLVER_VIOLATION + batch.round_off * sensitivity

    row_duals = multipliers[0, len(layout.random_columns) :]
    blamed = np.flatnonzero(np.maximum(abs(by_row), abs(row_duals)) > tolerances.SOLVER_ZERO)
    blamed = blamed[np.argsort(-np.abs(by_row[blamed]), kind="stable")]
    names = tuple(layout.name(layout.width + row) for row in blamed.tolist())
    return Violation(total, by_row, certificate, negligible, names or ("the integer bounds",))


def _solve_with_rows_moved(
    lp: ScenarioLP, batch: Batch, scenario: int, by_row: Array, deadline: float
) -> float:
    lower, upper = batch.bounds(scenario)
    rows = slice(batch.layout.width, None)
    lower[rows] -= _MARGIN * np.maximum(by_row, 0)
    upper[rows] -= _MARGIN * np.minimum(by_row, 0)
    # The elastic LP may have hidden some of the violation within its own tolerance.
    for room in 0.0, tolerances.SOLVER_FEASIBILITY:
        lower[rows] -= room
        upper[rows] += room
        lp.set_bounds(lower, upper)
        lp.model.reset()
        cost = lp.solve(deadline)
        if cost < math.inf:
            return cost
    raise SolveError(
        "The solver finds a scenario's recourse infeasible, yet its constraints can be met. "
        "The likely cause is numbers too far apart in size: choose other units."
    )


def feasibility_cut(violation: Violation, batch: Batch, scenario: int) -> FeasibilityCut:
    """The cut that requires the certificate to show no violation in this scenario."""
    values, gradients = batch.cuts(violation.certificate, _ONLY, np.array([scenario]))
    bound = float(gradients[0] @ batch.plan - values[0])
    return FeasibilityCut(gradients[0], bound, batch.start + scenario, violation.names)


def screen(violation: Violation, batch: Batch, scenarios: Indices) -> tuple[Indices, int]:
    """Those of the scenarios that the certificate proves infeasible, and the worst one."""
    totals = violation.certificate.values(batch.plan, batch.features[scenarios])[:, 0]
    return scenarios[totals > violation.negligible], int(scenarios[totals.argmax()])


def crossed_bounds_cuts(batch: Batch) -> list[FeasibilityCut]:
    """If the bounds of some scenario cross, the one cut that no plan meets."""
    if not batch.crossed.any():
        return []
    scenario = int(batch.crossed.argmax())
    lower, upper = batch.bounds(scenario)
    name = batch.layout.name(int(np.argmax(lower - upper)))
    return [FeasibilityCut(np.zeros(len(batch.plan)), -1.0, batch.start + scenario, (name,))]
