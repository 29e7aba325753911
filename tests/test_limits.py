"""Constraints on risk."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_riskqmc as rq

from .definitions import MEASURES
from .small_programs import (
    CHANCES,
    DEMANDS,
    from_builder,
    highs_optimum,
    must_serve,
    newsvendor_model,
)

LAW = rq.Discrete(DEMANDS, CHANCES)


def losses(x):
    return 2 * x - 5 * np.minimum(x, DEMANDS)


def vendor(route="params", maximise=True):
    def build(demand=0):
        m = newsvendor_model(maximise=maximise)
        m.demand = demand
        m.left = pyo.Expression(expr=m.x - m.demand)
        return m

    declared = {"first_stage": ["x"], "uncertainty": {"demand": LAW}}
    if route == "params":
        return rq.Program(build(), **declared)
    return from_builder(build, general=route == "general", **declared)


@pytest.mark.parametrize("name", ["cvar", "levels", "exponential", "entropic", "semideviation 2"])
@pytest.mark.parametrize("on", [None, "left"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("route", ["params", "built", "general"])
def test_a_limit_binds_where_arithmetic_says(name, on, sign, route):
    """The mean profit rises up to x = 26. Each bound is set to the risk of x = 23.5."""
    risk, definition = MEASURES[name]
    outcomes = (lambda x: x - DEMANDS) if on else losses
    if on is None and definition(losses(26), CHANCES) <= definition(losses(23.5), CHANCES):
        risk, definition = rq.CVaR(0.8), lambda c, p: rq.CVaR(0.8).value(c, p)
    bound = (1 if on else sign) * definition(outcomes(23.5), CHANCES)
    program, limits = vendor(route, maximise=sign < 0), [rq.Limit(risk, bound, on=on)]
    solution = rq.solve(program, sampler="exact", limits=limits)
    truth = sign * CHANCES @ losses(23.5)
    assert solution.plan["x"] == pytest.approx(23.5, abs=1e-3)
    assert solution.objective == pytest.approx(truth, rel=1e-5)
    (check,) = solution.limits
    assert (check.met, check.on, check.relation) == (True, on, "<=" if on or sign > 0 else ">=")
    assert check.value == pytest.approx(bound, abs=1e-4)
    form = rq.extensive_form(program, sampler="exact", limits=limits, accuracy=1e-4)
    assert highs_optimum(form) == pytest.approx(truth, rel=2e-3)


def portfolio(law):
    """The returns stand only in the Expression that the limit is on."""
    m = pyo.ConcreteModel()
    m.r, m.w = pyo.Param(range(3), mutable=True), pyo.Var(range(3), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.loss = pyo.Expression(expr=-sum(m.r[i] * m.w[i] for i in m.w))
    m.gain = pyo.Objective(expr=m.w[0] + 5 * m.w[1] + 9 * m.w[2], sense=pyo.maximize)
    return rq.Program(m, first_stage=[m.w], uncertainty=[(m.r, law)])


def test_the_cvar_portfolio_and_its_limit_out_of_sample():
    mean, spread = np.array([1, 5, 9]), np.array([0.5, 8, 20])
    program = portfolio(rq.Normal(mean, np.diag(spread**2)))
    solution = rq.solve(
        program, n=1024, seed=1, limits=rq.Limit("cvar(0.9)", 5, program.model.loss)
    )
    factor = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1

    def tail(w):
        return factor * np.linalg.norm(spread * w) - mean @ w

    rules = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 5 - tail(w)},
    ]
    best = optimize.minimize(lambda w: -mean @ w, [1, 0, 0], bounds=[(0, 1)] * 3, constraints=rules)
    assert solution.objective == pytest.approx(-best.fun, rel=0.01)
    for plan in solution, pickle.loads(pickle.dumps(solution)):
        found = rq.evaluate(portfolio(rq.Normal(mean, np.diag(spread**2))), plan, n=2**16, seed=1)
        (check,) = found.limits
        assert check.value == pytest.approx(tail(np.array(list(plan.plan.values()))), abs=0.005)
        assert check.met == (check.value <= 5)
    assert "cvar(0.9) of loss <= 5" in str(found)
    assert found.to_dict()["limits"][0]["bound"] == 5
    with pytest.warns(rq.RiskQMCWarning, match="r has no effect"):
        rq.solve(program, n=4)


def test_a_quadratic_expression_without_a_name():
    program = vendor()
    limit = rq.Limit(
        "worstcase", 13**2, on=program.model.left**2 * pyo.Expr_if(program.model.demand <= 20, 1, 0)
    )
    solution = rq.solve(program, sampler="exact", limits=[limit])
    assert solution.backend == "general"
    assert solution.plan["x"] == pytest.approx(23)
    assert rq.evaluate(program, solution).limits[0].value == pytest.approx(169)


@pytest.mark.parametrize(
    ("program", "limit", "message"),
    [
        (vendor, rq.Limit("worstcase", 31), "is 31, but the best that any plan achieves is 30"),
        (vendor, rq.Limit("mean", -100, "left"), f"achieves is {-CHANCES @ DEMANDS:g}"),
        (lambda: must_serve(LAW, most=30), rq.Limit("mean", 1e9), "capacity"),
    ],
)
def test_limits_that_cannot_be_met(program, limit, message):
    with pytest.warns(rq.RiskQMCWarning, match=message):
        assert rq.solve(program(), sampler="exact", limits=[limit]).status == "infeasible"


@pytest.mark.parametrize(
    ("on", "message"),
    [
        (lambda m: m.sold**2, "holds sold. needs linear"),
        (lambda m: "lift", "Did you mean left"),
        (lambda m: m.stock, "must be on an Expression"),
        (lambda m: vendor().model.left, "not part of this model"),
    ],
)
def test_bad_targets(on, message):
    program = vendor()
    with pytest.raises(rq.InputError, match=message):
        rq.solve(program, n=4, limits=[rq.Limit("mean", 1, on(program.model))])
