"""Convex quadratic costs in the matrix form, beside closed forms and the general back end."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.subproblems import layout, scenario_lp
from pyomo_riskqmc.models import markowitz

from .definitions import MEASURES, least
from .small_programs import CHANCES, DEMANDS, HALF
from .test_general import LAW, quadratic, shortage, shortage_risk, square


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure_by_each_method(name, method):
    found = rq.solve(shortage(square), risk=MEASURES[name][0], sampler="exact", method=method)
    truth = pytest.approx(least(lambda x: shortage_risk(name, square, x), 0, 50), rel=1.1e-6)
    assert (found.backend, found.status) == ("matrix", "optimal")
    assert [found.objective, found.sample_bound] == [truth, truth]


def test_subproblems_too_large_for_the_dense_solver(monkeypatch):
    monkeypatch.setattr(layout, "_MAX_DENSE_CELLS", 0)
    found = rq.solve(shortage(square), risk="cvar(0.6)", sampler="exact", method="decomposition")
    truth = least(lambda x: shortage_risk("cvar", square, x), 0, 50)
    assert found.objective == pytest.approx(truth, rel=1.1e-6)


def test_decisions_and_prices():
    found = rq.evaluate(shortage(square), {"x": 20}, risk="mean", sampler="exact")
    short = np.maximum(DEMANDS - 20, 0)
    table = found.by_scenario("short", "cover")
    assert table["short"].to_numpy() == pytest.approx(short, abs=1e-4)
    assert np.abs(table.iloc[:, -1].to_numpy()) == pytest.approx(0.8 * short, abs=1e-4)


def test_a_limit_on_a_quadratic_cost():
    def risk(name, x):
        return shortage_risk(name, square, x)

    limit = (risk("worst", 24) + risk("worst", 36)) / 2
    best = least(lambda x: risk("mean", x) + 1e3 * max(risk("worst", x) - limit, 0), 0, 50)
    found = rq.solve(shortage(square), sampler="exact", limits=[rq.Limit("worstcase", limit)])
    assert found.objective == pytest.approx(best, rel=1e-5)
    assert best > 1.01 * least(lambda x: risk("mean", x), 0, 50)


def test_a_builder_that_only_does_arithmetic_is_compiled():
    def build(demand):
        m = pyo.ConcreteModel()
        m.x = pyo.Var()
        m.cost = pyo.Objective(expr=(m.x - demand) ** 2)
        return m

    program = rq.Program.from_builder(build, first_stage=["x"], uncertainty={"demand": LAW})
    found = rq.solve(program, sampler="exact")
    assert found.backend == "matrix"
    assert found.objective == pytest.approx(CHANCES @ (DEMANDS - CHANCES @ DEMANDS) ** 2)
    assert "convex quadratic" in str(program.check())


def test_an_uncertain_factor_must_not_make_a_square_concave():
    m = pyo.ConcreteModel()
    m.factor = pyo.Param(mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=m.x + m.factor * m.y**2)
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.factor, rq.Discrete([-1, 2, 3]))])
    with pytest.raises(rq.InputError, match="not convex"):
        rq.solve(program, sampler="exact")


def test_the_least_variance_is_that_of_the_sample():
    program = rq.load("markowitz")
    found = rq.solve(program, n=4096, seed=1)
    deviations = (program.scenarios(4096, seed=1).values - markowitz.MEAN) @ [*found.plan.values()]
    assert found.objective == pytest.approx(np.mean(deviations**2), rel=1e-9)
    assert found.objective == pytest.approx(markowitz.exact_value(), rel=5e-3)


def test_a_gap_is_the_same_by_each_method():
    program = shortage(square, law=stats.uniform(5, 30))
    options = {"risk": HALF, "n": 32, "replications": 3, "seed": 1, "tolerance": 1e-7}
    first, second = (
        rq.gap(program, {"x": 20}, solve_method=method, **options)
        for method in ("extensive", "decomposition")
    )
    assert first.replicates == pytest.approx(second.replicates, abs=1e-4)


@pytest.mark.parametrize("dense_cells", [0, 10**5], ids=["interior points", "active sets"])
@pytest.mark.parametrize("penalty", [1e4, 1e8])
def test_an_unused_penalty_costs_no_digits(monkeypatch, dense_cells, penalty):
    monkeypatch.setattr(layout, "_MAX_DENSE_CELLS", dense_cells)
    program = shortage(square)
    m = program.model
    m.shed = pyo.Var(bounds=(0, None))
    m.cover.set_value(m.x + m.short + m.shed >= m.demand)
    m.cost.expr += penalty * m.shed
    found = rq.evaluate(program, {"x": 20}, risk="mean", sampler="exact")
    assert found.value == pytest.approx(shortage_risk("mean", square, 20), rel=1e-7)


def test_a_tiny_cost_that_falls_for_ever_is_seen_beside_a_large_square():
    program = quadratic(lambda m: 1e6 * (m.y - m.d) ** 2 - 1e-5 * m.x + m.y, [1, 3], y=(0, 1))
    with pytest.warns(rq.RiskQMCWarning, match="unbounded"):
        assert rq.solve(program, sampler="exact").status == "unbounded"


def test_a_singular_hessian_stays_with_the_active_set_solver(monkeypatch):
    program = shortage(lambda short: 7 * short, law=stats.uniform(5, 30))
    m = program.model
    m.follower = pyo.Var()
    m.cost.expr += (m.follower - m.x - m.demand) ** 2
    linear = rq.solve(shortage(lambda short: 7 * short, law=stats.uniform(5, 30)), n=64, seed=1)
    monkeypatch.setattr(scenario_lp, "ConicModel", None)
    found = rq.solve(program, n=64, seed=1, method="decomposition")
    assert found.objective == pytest.approx(linear.objective, rel=2e-6)
