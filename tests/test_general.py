"""The general back end: quadratic and nonlinear models, builders, and other solvers."""

import math
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.modeling import model_reader

from .definitions import MEASURES, least
from .small_programs import CHANCES, DEMANDS, HALF, must_serve, newsvendor, newsvendor_model
from .solvers import needs, where_installed

LAW = rq.Discrete(DEMANDS, CHANCES)
SOME = ["mean", "cvar", "power", "entropic", "semideviation 2", "supremum"]


OTHER_SOLVERS = where_installed(
    "appsi_highs", "ipopt", "cbc", "scip", "glpk", "gurobi_direct", "cplex_direct", "xpress"
)


def shortage(penalty, *, sign=1, domain=pyo.Reals, law=LAW, **options):
    """Capacity costs 3 each, and a shortage costs `penalty` of it."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.x, m.short = pyo.Var(bounds=(0, 50), within=domain), pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.x + m.short >= m.demand)
    m.cost = pyo.Objective(expr=sign * (3 * m.x + penalty(m.short)), sense=sign)
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law)], **options)


def shortage_risk(name, penalty, x):
    costs = [3 * x + penalty(max(demand - x, 0)) for demand in DEMANDS]
    return MEASURES[name][1](np.array(costs), CHANCES)


def square(short):
    return 0.4 * short**2


def steep(short):
    return 10 * pyo.exp(short / 8)


@pytest.fixture(params=["matrix", "general"])
def backend(request, monkeypatch):
    """Each of the two that can take a continuous model with a quadratic cost."""
    if request.param == "general":
        monkeypatch.setattr(model_reader, "serves_the_engine", lambda solver: False)
    return request.param


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_quadratic_model_on_highs(name, sign, backend):
    truth = pytest.approx(sign * least(lambda x: shortage_risk(name, square, x), 0, 50), rel=1.1e-6)
    solution = rq.solve(
        program := shortage(square, sign=sign), risk=MEASURES[name][0], sampler="exact"
    )
    assert (solution.backend, solution.solver, solution.status) == (backend, "highs", "optimal")
    assert ("general back end with highs" in " ".join(str(solution).split())) == (
        backend == "general"
    )
    assert solution.objective == truth
    assert solution.sample_bound == truth
    assert rq.evaluate(program, solution).value == truth


@pytest.mark.parametrize("name", SOME)
def test_a_quadratic_model_with_integers(name):
    solution = rq.solve(
        shortage(square, domain=pyo.Integers), risk=MEASURES[name][0], sampler="exact"
    )
    assert solution.objective == pytest.approx(
        min(shortage_risk(name, square, x) for x in range(51)), 2e-6
    )


@pytest.mark.parametrize("scale", [1e-3, 1, 1e5])
def test_least_squares_with_free_variables(scale, backend):
    m = pyo.ConcreteModel()
    m.d, m.x = pyo.Param(mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - scale * m.d) ** 2 - scale * m.x)
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.d, LAW)])
    solution, mean = rq.solve(program, sampler="exact"), CHANCES @ DEMANDS
    truth = scale**2 * (CHANCES @ (DEMANDS - mean) ** 2 - mean - 0.25)
    assert solution.objective == pytest.approx(truth, rel=1e-6, abs=1e-9)
    assert solution.plan["x"] == pytest.approx(scale * (mean + 0.5), rel=1e-3)


@pytest.mark.parametrize("solver", ["highs", pytest.param("ipopt", marks=needs("ipopt"))])
def test_a_quadratic_constraint_and_a_first_stage_equation(solver):
    rng = np.random.default_rng(1)
    returns = rng.normal([0.02, 0.05, 0.09], [0.02, 0.1, 0.2], (12, 3))
    cov = np.cov(returns.T)
    m = pyo.ConcreteModel()
    m.r, m.w = pyo.Param(range(3), mutable=True), pyo.Var(range(3), bounds=(0, None))
    m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.calm = pyo.Constraint(
        expr=sum(cov[i, j] * m.w[i] * m.w[j] for i, j in np.ndindex(3, 3)) <= 0.003
    )
    m.gain = pyo.Objective(expr=sum(m.r[i] * m.w[i] for i in m.w), sense=pyo.maximize)
    program = rq.Program(m, first_stage=[m.w], uncertainty=[(m.r, rq.Empirical(returns))])
    best = optimize.minimize(
        lambda w: math.log(np.exp(-2 * returns @ w).mean()) / 2,
        [1, 0, 0],
        method="SLSQP",
        bounds=[(0, 1)] * 3,
        constraints=[
            {"type": "eq", "fun": lambda w: w.sum() - 1},
            {"type": "ineq", "fun": lambda w: 0.003 - w @ cov @ w},
        ],
        tol=1e-13,
    )
    solution = rq.solve(program, risk="entropic(2)", sampler="exact", solver=solver)
    assert best.x @ cov @ best.x == pytest.approx(0.003)
    assert solution.objective == pytest.approx(-best.fun, abs=1.1e-6)
    assert rq.gap(program, solution).bound < 2e-6
    with pytest.raises(rq.InputError, match="first-stage constraint calm"):
        rq.evaluate(program, {"w[0]": 0, "w[1]": 0, "w[2]": 1})


def test_a_sampled_gap_of_a_quadratic_model_is_the_same_from_workers():
    program, plan = shortage(square), {"x": 20}
    truth = shortage_risk("cvar", square, 20) - least(
        lambda x: shortage_risk("cvar", square, x), 0, 50
    )
    options = {"risk": "cvar(0.6)", "n": 256, "replications": 6, "confidence": 0.999, "seed": 1}
    alone, shared = (rq.gap(program, plan, workers=count, **options) for count in (1, 2))
    assert truth <= alone.bound <= 1.1 * truth
    assert alone == shared


@pytest.mark.parametrize(
    ("penalty", "message"),
    [(lambda y: -(y**2), "not convex"), (steep, "neither linear nor quadratic.*ipopt")],
)
def test_highs_refuses_what_it_could_get_wrong(penalty, message):
    with pytest.raises(rq.InputError, match=message):
        rq.solve(shortage(penalty), sampler="exact")


def test_one_rare_concave_scenario_is_noticed():
    m = pyo.ConcreteModel()
    m.q, m.x = pyo.Param(mutable=True), pyo.Var(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=m.q * m.x**2)
    law = rq.Discrete([1, -1e4], [0.999, 0.001])
    with pytest.raises(rq.InputError, match="not convex"):
        rq.solve(rq.Program(m, first_stage=[m.x], uncertainty=[(m.q, law)]), sampler="exact")


@needs("ipopt")
@pytest.mark.parametrize("name", SOME)
@pytest.mark.integration
def test_a_nonlinear_model_on_ipopt(name):
    truth = least(lambda x: shortage_risk(name, steep, x), 0, 50)
    options = {"risk": MEASURES[name][0], "sampler": "exact", "solver": "ipopt"}
    with pytest.warns(rq.RiskQMCWarning, match="local optima, which prove no bound"):
        local = rq.solve(shortage(steep), **options)
    assert (local.status, local.sample_bound) == ("locally_optimal", -math.inf)
    assert local.objective == pytest.approx(truth, rel=1.1e-6)
    assert "local solver" in rq.evaluate(shortage(steep), local).message
    with pytest.raises(rq.InputError, match="convex=True"):
        rq.gap(shortage(steep), local)
    gap = rq.gap(shortage(steep, convex=True), {"x": 20}, **options)
    assert gap.bound == pytest.approx(shortage_risk(name, steep, 20) - truth, abs=1e-4)


@needs("ipopt")
def test_ipopt_is_not_given_integers():
    with pytest.raises(rq.InputError, match="x is integer, which Ipopt would ignore"):
        rq.solve(shortage(square, domain=pyo.Integers), sampler="exact", solver="ipopt")


@pytest.mark.parametrize("solver", OTHER_SOLVERS)
class TestOtherSolvers:
    @pytest.mark.parametrize("risk", [HALF, "entropic(0.05)"])
    @pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
    def test_they_agree_with_the_engine(self, solver, risk, domain):
        solver = "appsi_highs" if (solver, domain) == ("ipopt", pyo.Integers) else solver
        program = newsvendor(constant=1000, domain=domain)
        truth = pytest.approx(rq.solve(program, risk=risk, sampler="exact").objective, rel=2e-6)
        solution = rq.solve(program, risk=risk, sampler="exact", solver=solver)
        assert (solution.backend, solution.status) == ("general", "optimal")
        assert solution.objective == truth
        assert solution.sample_bound == truth
        assert rq.evaluate(program, solution).value == truth

    def test_infeasible_recourse_is_counted_and_blamed(self, solver):
        with pytest.warns(rq.RiskQMCWarning, match="35% .* demand = 31, (capacity|serve)"):
            found = rq.evaluate(must_serve(LAW), {"x": 26}, sampler="exact", solver=solver)
        assert found.outcomes == pytest.approx([46, 62, 78, math.inf, math.inf])

    def test_a_big_m_opens_nothing_for_free(self, solver):
        m = pyo.ConcreteModel()
        m.d, m.x = pyo.Param(mutable=True), pyo.Var(within=pyo.Binary)
        m.y, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        m.open = pyo.Constraint(expr=m.y <= 1e9 * m.x)
        m.serve = pyo.Constraint(expr=m.y + m.short >= m.d)
        m.cost = pyo.Objective(expr=100 * m.x + m.y + 50 * m.short)
        program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.d, rq.Discrete([2, 8]))])
        with warnings.catch_warnings(action="ignore"):
            found = rq.solve(program, sampler="exact", solver=solver.replace("ipopt", "highs"))
        assert found.objective == pytest.approx(105 if found.plan["x"] else 250)

    def test_endings_without_an_optimum(self, solver):
        with pytest.warns(rq.RiskQMCWarning, match="infeasible"):
            found = rq.solve(must_serve(LAW, most=30), sampler="exact", solver=solver)
        assert found.status == "infeasible"
        program = newsvendor()
        program.model.x.setub(None)
        program.model.goal.expr += 3 * program.model.x
        if solver == "ipopt":
            with pytest.raises(rq.SolveError, match="might be unbounded"):
                rq.solve(program, sampler="exact", solver=solver)
            return
        with pytest.warns(rq.RiskQMCWarning, match="unbounded"):
            assert rq.solve(program, sampler="exact", solver=solver).status == "unbounded"


def test_an_unknown_solver_is_refused_silently(capfd):
    with pytest.raises(rq.InputError, match="no solver named 'nonesuch'"):
        rq.solve(newsvendor(), solver="nonesuch")
    assert capfd.readouterr() == ("", "")


def bake(demand, price=5):
    m = pyo.ConcreteModel()
    m.x, m.sold = pyo.Var(bounds=(0, 40)), pyo.Var(bounds=(0, demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.x)
    m.profit = pyo.Objective(expr=price * m.sold - 2 * m.x, sense=pyo.maximize)
    return m


def test_a_builder_sees_the_scenarios_of_a_model_with_params():
    law, options = stats.gamma(9, scale=3), {"risk": HALF, "n": 32, "seed": 4}
    program = rq.Program.from_builder(bake, first_stage="x", uncertainty={"demand": law})
    built, compiled = rq.solve(program, **options), rq.solve(newsvendor(law), **options)
    assert built.objective == pytest.approx(compiled.objective)
    built.load()
    assert program.model.x.value == pytest.approx(compiled.plan["x"])
    gaps = [
        rq.gap(p, compiled, replications=3, fresh=64, seed=1) for p in (program, newsvendor(law))
    ]
    assert gaps[0].replicates == pytest.approx(gaps[1].replicates, abs=1e-5)


def test_the_shapes_of_a_builders_arguments():
    seen = []

    def build(**values):
        seen.append(values)
        return bake(10)

    one = rq.Discrete([1])
    table = rq.Empirical(pd.DataFrame({"b": [2], "a": [3]}))
    laws = {
        "number": one,
        "keyed": {7: one},
        "listed": [one, one],
        "labelled": table,
        ("a", "b"): table,
    }
    program = rq.Program.from_builder(build, first_stage=["x"], uncertainty=laws)
    assert seen[0].pop("listed").tolist() == [1, 1]
    assert seen[0] == {"number": 1, "keyed": {7: 1}, "labelled": {"a": 3, "b": 2}, "a": 3, "b": 2}
    assert program.uncertain[:3] == ("number", "keyed[7]", "listed[0]")


def test_a_builder_may_change_the_recourse_and_the_first_stages_bounds():
    def build(demand):
        m = bake(demand)
        if demand == 40:
            m.x.setub(15)
            m.bonus = pyo.Var(bounds=(0, 100))
            m.profit.expr += m.bonus
        return m

    program = rq.Program.from_builder(build, first_stage=["x"], uncertainty={"demand": LAW})
    assert rq.solve(program, sampler="exact").objective == pytest.approx(45 - 0.07 * 25 + 16)


def flipped(demand):
    m = newsvendor_model(maximise=demand < 20)
    m.demand = demand
    return m


@pytest.mark.parametrize(
    ("build", "first_stage", "name", "message"),
    [
        (bake, ["x"], "demnd", "Did you mean demand"),
        (bake, ["y"], "demand", "no such Var"),
        (bake, [bake(1).x], "demand", "must go by names"),
        (lambda demand: None, ["x"], "demand", "What the builder returns must be"),
        (lambda demand: 1 / 0, ["x"], "demand", "scenario with demand = .* ZeroDivisionError"),
        (flipped, ["x"], "demand", "same sense"),
        (bake(1), ["x"], "demand", "must be a function"),
    ],
)
def test_bad_builders(build, first_stage, name, message):
    with pytest.raises(rq.InputError, match=message):
        rq.Program.from_builder(build, first_stage=first_stage, uncertainty={name: LAW})


def test_a_plan_with_seven_digits_is_feasible():
    program = must_serve(rq.Discrete([10, 100 / 3]))
    program.model.cost.expr += program.model.y**2
    found = rq.evaluate(program, {"x": 33.33333}, sampler="exact")
    assert found.outcomes[1] == pytest.approx(100 + (100 / 3) ** 2)


def test_the_users_model_is_left_alone():
    program = shortage(square)
    rq.evaluate(program, rq.solve(program, risk="cvar(0.5)", sampler="exact"))
    model = program.model
    assert [model.x.value, model.short.value, model.demand(exception=False)] == [None] * 3
    assert not model.x.fixed


def quadratic(objective, values, *rows, x=(None, None), y=(None, None)):
    m = pyo.ConcreteModel()
    m.d, m.x, m.y = pyo.Param(mutable=True), pyo.Var(bounds=x), pyo.Var(bounds=y)
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda m, at: rows[at](m))
    m.cost = pyo.Objective(expr=objective(m))
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.d, rq.Discrete(values))])


@pytest.mark.parametrize("radius", [1e-5, 1, 1e7])
def test_a_ball_of_any_size(radius):
    program = quadratic(
        lambda m: -m.d * (m.x + m.y) / radius, [1, 3], lambda m: m.x**2 + m.y * m.y <= radius**2
    )
    assert rq.solve(program, sampler="exact").objective == pytest.approx(-(8**0.5), rel=2e-6)


@pytest.mark.parametrize(
    ("objective", "values", "truth"),
    [
        (lambda m: (m.x / 1e7 - m.y) ** 2 + (m.y - m.d) ** 2 + (m.x / 1e7) ** 2, [1, 3], 11 / 6),
        (lambda m: 2 * (m.x / 1e7) ** 2 + 2 * m.y * (m.y - m.x / 1e7 - m.d), [1, 3], 11 / 6 - 5),
        (lambda m: 1e8 * (m.x - m.y) ** 2 + 1e-6 * m.x**2 - m.d * m.x, [1, 3], -1e6),
        (lambda m: 0.3 * (m.x - m.d) ** 2, 1e6 + np.array([1.1, 2.3, 3.7, 4.9]), 0.615),
        (lambda m: m.x**2 + m.x * m.y + m.y**2 - m.d * m.x, [1, 3], -4 / 3),
    ],
)
def test_badly_scaled_squares(objective, values, truth, backend):
    found = rq.solve(quadratic(objective, values), sampler="exact")
    assert [found.objective, found.sample_bound] == pytest.approx([truth, truth], rel=2e-6)


def test_small_units_do_not_hide_a_saddle():
    program = quadratic(lambda m: m.y**2 + 4 * m.y * m.x / 1e7 + (m.x / 1e7) ** 2 + m.d, [1, 3])
    with pytest.raises(rq.InputError, match="not convex"):
        rq.solve(program, sampler="exact")


def test_a_quadratic_model_that_is_unbounded(backend):
    with pytest.warns(rq.RiskQMCWarning, match="unbounded"):
        rq.solve(quadratic(lambda m: (m.x - m.y) ** 2 - m.d * m.x, [1, 3]), sampler="exact")


@needs("ipopt")
def test_ipopts_failure_to_find_a_plan_is_no_proof_that_there_is_none():
    program = quadratic(lambda m: m.x + m.y, [2, 3], lambda m: m.y**2 >= m.d, x=(0, 5), y=(-1, 4))
    program.model.y.value = -0.5
    with pytest.raises(rq.SolveError, match="may lie elsewhere"):
        rq.solve(program, sampler="exact", solver="ipopt")


def test_a_builder_that_ignores_an_argument():
    with pytest.warns(rq.RiskQMCWarning, match="low and high values of price"):
        rq.Program.from_builder(
            lambda demand, price: bake(demand),
            first_stage=["x"],
            uncertainty={"demand": LAW, "price": LAW},
        )


def test_a_total_is_spread_over_more_squares_than_there_are_rounds(backend):
    m = pyo.ConcreteModel()
    m.price = pyo.Param(mutable=True)
    m.x = pyo.Var(range(400), bounds=(0, None))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.cost = pyo.Objective(expr=m.price + 400 * sum(x**2 for x in m.x.values()))
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.price, rq.Discrete([-1, 1]))])
    solution = rq.solve(program, sampler="exact")
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1, abs=1e-6)


def test_a_range_whose_sides_cross_by_round_off_still_holds():
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, initialize=0.2)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 100))
    m.within = pyo.Constraint(expr=pyo.inequality(0.1 + m.d, m.y, 0.3))
    m.cost = pyo.Objective(expr=m.x - m.y)
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.d, rq.Discrete([0.1, 0.2]))])
    assert rq.solve(program, sampler="exact", solver="appsi_highs").objective == pytest.approx(-0.3)
