"""The engine runs on other implementations of its three interfaces, and finds the same optima."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, sparse

import pyomo_riskqmc as rq
from pyomo_riskqmc.backend import SolveOptions
from pyomo_riskqmc.engine.backend import MatrixBackend
from pyomo_riskqmc.engine.lp import solver
from pyomo_riskqmc.engine.lp.model import LinearProgram, LPStatus
from pyomo_riskqmc.engine.subproblems.oracle import CostsAndCuts, ScenarioCuts
from pyomo_riskqmc.solving.job import Job

RISK = 0.5 * rq.Mean() + 0.5 * rq.CVaR(0.75)
DEMANDS = np.linspace(5, 44, 40)


class ScipyModel:
    """An `LPModel` on scipy's `linprog`, which has no basis, no warm start and no integers."""

    supports_integers = supports_basis = False

    def __init__(self, program):
        self.cost = program.cost.copy()
        self.bounds = np.array(program.bounds)
        self.row_bounds = np.array(program.row_bounds)
        self.matrix = sparse.csr_array(program.matrix).toarray()
        self.offset = program.offset

    def configure(self, **settings):
        pass

    reset = configure

    def set_column_bounds(self, columns, lower, upper):
        self.bounds[:, columns] = lower, upper

    def set_row_bounds(self, rows, lower, upper):
        self.row_bounds[:, rows] = lower, upper

    def set_costs(self, columns, costs):
        self.cost[columns] = costs

    def set_entries(self, rows, columns, values):
        self.matrix[rows, columns] = values

    def add_rows(self, matrix, lower, upper):
        rows = sparse.csr_array(matrix).toarray()
        rows = np.pad(rows, ((0, 0), (0, len(self.cost) - rows.shape[1])))
        self.matrix = np.vstack([self.matrix, rows])
        self.row_bounds = np.hstack([self.row_bounds, [lower, upper]])

    def delete_rows(self, rows):
        self.matrix = np.delete(self.matrix, rows, axis=0)
        self.row_bounds = np.delete(self.row_bounds, rows, axis=1)

    def program(self):
        return LinearProgram.continuous(self.cost, self.bounds, self.matrix, self.row_bounds)

    def solve(self, deadline=math.inf):
        height = len(self.matrix)
        self.result = optimize.linprog(
            np.append(self.cost, np.zeros(height)),
            A_eq=np.hstack([self.matrix, -np.eye(height)]),
            b_eq=np.zeros(height),
            bounds=np.hstack([self.bounds, self.row_bounds]).T,
            options={"presolve": False},
        )
        statuses = {0: LPStatus.OPTIMAL, 2: LPStatus.INFEASIBLE, 3: LPStatus.UNBOUNDED}
        return statuses[self.result.status]

    solve_decisively = solve

    def objective_value(self):
        return self.result.fun + self.offset

    def values(self):
        return self.result.x[: len(self.cost)]

    def row_duals(self):
        return self.result.eqlin.marginals

    def reduced_costs(self):
        return self.cost - self.row_duals() @ self.matrix

    def dual_infeasibility(self):
        return 0.0


def stocking(domain=pyo.Reals, most_bought=None):
    """Stock costs 1. Demand beyond it is bought at 3, if so much can be bought."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.stock = pyo.Var(within=domain, bounds=(0, 100))
    m.bought = pyo.Var(bounds=(0, most_bought))
    m.cover = pyo.Constraint(expr=m.stock + m.bought >= m.demand)
    m.cost = pyo.Objective(expr=m.stock + 3 * m.bought)
    return rq.Program(m, first_stage=[m.stock], uncertainty=[(m.demand, rq.Discrete(DEMANDS))])


def least_risk(costs_of, stocks):
    return min(RISK.value(costs_of(stock)) for stock in stocks)


def solved(backend, program, method):
    problem = backend.sampled(program.scenarios(sampler="exact"))
    result = problem.solve(RISK, SolveOptions(method))
    assert (result.status, result.method) == ("optimal", method)
    return result.upper


@pytest.mark.parametrize("most_bought", [None, 2], ids=["complete", "with feasibility cuts"])
def test_another_lp_solver(monkeypatch, method, most_bought):
    monkeypatch.setattr(solver, "HighsModel", ScipyModel)
    program = stocking(most_bought=most_bought)
    feasible = DEMANDS[DEMANDS.max() - (most_bought or math.inf) <= DEMANDS]
    truth = least_risk(lambda stock: stock + 3 * np.maximum(DEMANDS - stock, 0), feasible)
    assert solved(Job.of(program).backend, program, method) == pytest.approx(truth)


def test_a_solver_that_takes_no_integers_is_not_given_any(monkeypatch):
    monkeypatch.setattr(solver, "HighsModel", ScipyModel)
    with pytest.raises(rq.InputError, match="integer variables, which this solver does not take"):
        rq.solve(stocking(pyo.Integers), sampler="exact")


class QuadraticShortage:
    """Both oracles for the recourse cost ``max(demand - stock, 0) ** 2``, in closed form."""

    work = 0

    def costs(self, sample, plan, deadline=math.inf):
        return np.maximum(sample.values[:, 0] - plan, 0) ** 2, ""

    def costs_and_cuts(self, sample, plan, deadline):
        costs, _ = self.costs(sample, plan)
        return CostsAndCuts(costs, ScenarioCuts(plan, costs, -2 * np.sqrt(costs)[:, None]))

    def cheap_cuts(self, sample, plan):
        return None


def test_another_kind_of_recourse(monkeypatch):
    monkeypatch.setattr(MatrixBackend, "oracle", lambda backend, sample: QuadraticShortage())
    program = stocking()
    stocks = np.linspace(30, 44, 1401)
    truth = least_risk(lambda stock: stock + np.maximum(DEMANDS - stock, 0) ** 2, stocks)
    found = solved(Job.of(program).backend, program, "decomposition")
    assert found == pytest.approx(truth, abs=1e-4)


@dataclass(frozen=True)
class Doubled:
    """A `CoefficientSource` that has no formulas of its own."""

    source: object
    places = ("the doubled demand",)

    def table(self, values):
        return self.source.table(2 * values)


def test_another_source_of_coefficients(method):
    program = stocking()
    form = Job.of(program).backend.form
    backend = MatrixBackend(replace(form, coefficients=Doubled(form.coefficients)))
    truth = least_risk(lambda stock: stock + 3 * np.maximum(2 * DEMANDS - stock, 0), 2 * DEMANDS)
    assert solved(backend, program, method) == pytest.approx(truth)
