"""HiGHS alone, on our scenarios. Building the matrices is not charged to it."""

from collections.abc import Callable
from typing import Any

import highspy
import instances
import numpy as np
from instances import RISK

from pyomo_riskqmc.engine.extensive.build import extensive_model
from pyomo_riskqmc.engine.extensive.risk_rows import RiskRows
from pyomo_riskqmc.engine.form.sample import Sample
from pyomo_riskqmc.engine.lp.highs import HighsModel
from pyomo_riskqmc.engine.subproblems.batch import Batch
from pyomo_riskqmc.engine.subproblems.layout import Layout
from pyomo_riskqmc.engine.subproblems.scenario_lp import ScenarioLP
from pyomo_riskqmc.modeling.program import reader_of
from pyomo_riskqmc.risk.measure import risk_of
from pyomo_riskqmc.risk.parsing import as_risk

SIMPLEX, INTERIOR = METHODS = "simplex", "interior point"
MIP_GAP = 1e-4  # HiGHS's default, which is looser than the tolerance that we solve to.


def options(method: str, tolerance: float, integer: bool = False) -> dict[str, Any]:
    """HiGHS's own dual tolerance, not our stricter one, and no more accuracy than we give."""
    solver = {SIMPLEX: "simplex", INTERIOR: "ipm"}[method]
    if integer:
        return {"threads": 1, "mip_lp_solver": solver, "mip_rel_gap": MIP_GAP}
    return {
        "threads": 1,
        "solver": solver,
        "dual_feasibility_tolerance": 1e-7,
        "ipm_optimality_tolerance": tolerance,
        "run_crossover": "choose",  # Only if the interior point is imprecise.
    }


def extensive_form(name: str, n: int, method: str) -> Callable[[], float]:
    """Work that gives the optimum."""
    sample = _sample(name, n)
    extensive = extensive_model(sample, RiskRows(as_risk(RISK), sample.weights))
    model = HighsModel(extensive.program)
    model.set_options(**options(method, instances.tolerance(name), extensive.program.integer.any()))
    return lambda: extensive.objective_unit * optimum(model.highs)


def scoring(name: str, n: int, plan: dict[str, float]) -> Callable[[], float]:
    """Work that gives a plan's risk, by one MIP for each scenario."""
    sample = _sample(name, n)
    vector = np.array([plan[variable] for variable in sample.form.plan.names])
    layout = Layout(sample.form)
    batch = Batch(layout, sample.table, vector)
    mip = ScenarioLP(layout, 1.0)
    mip.model.set_options(**options(SIMPLEX, 0, integer=True))

    def work() -> float:
        costs = sample.certain_cost(vector) + sample.random_plan_costs(vector)
        for scenario in range(len(sample)):
            mip.load(batch, scenario)
            costs[scenario] += optimum(mip.model.highs)
        return risk_of(as_risk(RISK), costs, sample.weights)

    return work


def _sample(name: str, n: int) -> Sample:
    program = instances.load(name)
    scenarios = program.scenarios(**instances.sampling(n))
    return Sample.of(reader_of(program).compile().form, scenarios.values, scenarios.weights)


def optimum(solver: highspy.Highs) -> float:
    solver.run()
    ending = solver.getModelStatus()
    if ending != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended as {ending}.")
    return float(solver.getObjectiveValue())
