"""Behaviour of the dependencies that the library works around. A release that changes it shows."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.lp.model import LinearProgram, LPStatus
from pyomo_riskqmc.engine.lp.solver import Solver

ROW = np.zeros(1, int)


@pytest.fixture
def model():
    """Minimise z for z in [0, 9] and 2 z >= 2."""
    bounds = np.zeros(1), np.full(1, 9.0)
    row_bounds = np.full(1, 2.0), np.full(1, np.inf)
    program = LinearProgram.continuous(np.ones(1), bounds, np.array([[2.0]]), row_bounds)
    return Solver().load(program, presolve=False)


def test_highs_solves_the_old_data_after_rejecting_new(model):
    with pytest.raises(rq.SolveError, match="rejected"):
        model.set_row_bounds(ROW, [math.nan], [math.nan])
    assert (model.solve(), model.objective_value()) == (LPStatus.OPTIMAL, 1)


def test_highs_gives_a_finite_value_for_an_infeasible_problem(model):
    model.set_row_bounds(ROW, [99], [math.inf])
    assert model.solve() is LPStatus.INFEASIBLE
    assert math.isfinite(model.objective_value())


def test_highs_numbers_basic_rows_downward_and_gives_slacks_a_plus_sign(model):
    model.set_row_bounds(ROW, [-2], [math.inf])
    model.solve()
    assert model.highs.getBasicVariables()[1].tolist() == [-1]
    assert model.highs.getBasisSolve(np.ones(1))[1].tolist() == [1]
    assert model.basic_variables().tolist() == [1]
    assert model.basis_solve(np.ones((1, 1))).tolist() == [[-1]]


def test_the_clock_of_highs_adds_up_over_runs(model):
    times = []
    for _ in range(5):
        model.reset()
        model.solve()
        times.append(model.highs.getRunTime())
    assert times == sorted(set(times))


def test_pyomo_keeps_a_components_members_by_index():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([2, 1]), pyo.Var()
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] >= 0 if i > 1 else pyo.Constraint.Skip)
    for component in m.x, m.y, m.rows:
        assert [(index, id(one)) for index, one in component._data.items()] == [
            (index, id(one)) for index, one in component.items()
        ]


def test_pyomo_calls_a_choice_of_coefficients_nonlinear():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(mutable=True, initialize=1), pyo.Var()
    expression = pyo.Expr_if(m.p >= 0, 1, 2) * m.x
    assert not generate_standard_repn(expression, compute_values=False, quadratic=False).is_linear()
