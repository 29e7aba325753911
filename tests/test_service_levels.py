"""Limits on recourse and chance constraints in `solve`, and the policy that keeps them."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

import pyomo_riskqmc as rq

from .limited_programs import Random, cover, fuels, fuels_model, orders, shortage
from .small_programs import highs_optimum

CAP = [rq.Limit("mean", 12, on="emission")]
TENS = rq.Discrete(range(10, 101, 10))
VERSION_2 = Path(__file__).parent / "plans" / "version_2.json"
both_methods = pytest.mark.parametrize("method", ["extensive", "decomposition"])


@both_methods
def test_the_least_stock_for_a_mean_shortage(method):
    """The mean shortage is (100 - x)^2 / 200, and so falls by 0.1 for each unit at x = 90."""
    limits = [rq.Limit("mean", 0.5, on="short")]
    solution = rq.solve(shortage(), limits=limits, seed=1, method=method)
    assert (solution.method, solution.plan["x"]) == (method, approx(90, abs=0.01))
    assert solution.limits[0].price == approx(10, rel=0.02)


@both_methods
@pytest.mark.parametrize(
    ("free", "capacity", "cost", "price"), [(False, 8, 40, 2.5), (True, 30, 36, 2)]
)
def test_an_emission_cap_also_where_the_fuels_tie(method, free, capacity, cost, price):
    program = fuels(free=free)
    solution = rq.solve(program, limits=CAP, sampler="exact", method=method)
    assert [solution.plan["capacity"], solution.objective] == approx([capacity, cost])
    assert solution.limits[0].price == approx(price)
    found = rq.evaluate(program, solution)
    assert [found.value, found.limits[0].value] == approx([cost, 12])
    assert found.by_scenario("coal", "gas").mean().tolist() == approx([12, 8])


def test_new_scenarios_follow_the_shares():
    program = fuels(free=True)
    solution = rq.solve(program, limits=CAP, sampler="exact")
    for limits in None, [], [rq.Limit("cvar(0.5)", 0, on="gas")]:
        found = rq.evaluate(program, solution, scenarios=rq.Scenarios([5, 25]), limits=limits)
        assert found.by_scenario("coal")["coal"].tolist() == approx([3, 15])
    with pytest.raises(rq.InputError, match="follows a policy"):
        found.by_scenario("balance")


def test_plain_values_have_the_cheapest_recourse_and_compare_tells_them_apart():
    program = fuels(free=True)
    solution = rq.solve(program, limits=CAP, sampler="exact")
    (check,) = rq.evaluate(program, solution.plan, sampler="exact", limits=CAP).limits
    assert (check.value, check.met) == (approx(20), False)
    found = rq.compare(program, {"plain": solution.plan, "capped": solution})
    assert [found.values[name].estimate for name in ("plain", "capped")] == approx([20, 36])


def test_recourse_that_costs_nothing_is_not_wasted():
    program = shortage(rq.Discrete([10, 30]))
    program.model.short.setub(1000)
    limits = [rq.Limit("mean", 500, on=1000 - program.model.short)]
    assert rq.evaluate(program, {"x": 20}, sampler="exact", limits=limits).limits[0].value == 0


@pytest.mark.parametrize("by_name", [False, True])
def test_an_indexed_limit_is_one_for_each_member(by_name):
    data = Random(0)
    program = data.program()
    limits = [rq.Limit("mean", 12, on="emission" if by_name else program.model.emission)]
    solution = rq.solve(program, limits=limits, scenarios=data.scenarios)
    assert [check.on for check in solution.limits] == ["emission[0]", "emission[1]"]
    assert solution.objective == approx(data.optimum("mean", [("mean", 0, 12), ("mean", 1, 12)]))


def test_a_quadratic_objective():
    """Gas costs its square, so the cap is cheapest with 8 of it in both scenarios."""
    m = fuels_model(free=True)
    m.cost.expr = m.coal + m.gas**2
    program = rq.Program(m, first_stage=["capacity"], uncertainty={"demand": rq.Discrete([10, 30])})
    solution = rq.solve(program, limits=CAP, sampler="exact")
    assert [solution.objective, solution.limits[0].price] == approx([76, 15], rel=1e-4)
    assert rq.evaluate(program, solution).value == approx(solution.objective)
    with pytest.raises(rq.InputError, match="quadratic objective takes only the mean"):
        rq.solve(program, risk="cvar(0.5)", limits=CAP, sampler="exact")


def test_integer_recourse_has_a_policy_only_if_one_rule_is_optimal():
    solution = rq.solve(fuels(whole=True), limits=CAP, sampler="exact")
    assert [solution.objective, rq.evaluate(fuels(whole=True), solution).value] == approx([40, 40])
    with pytest.raises(rq.InputError, match="cannot be averaged.* 24 short"):
        rq.solve(fuels(whole=True, free=True), limits=CAP, sampler="exact")


def test_a_spectrum_on_many_scenarios_is_scored_exactly_and_says_what_is_open():
    program, risk = shortage(), rq.Spectral.power(2)
    with pytest.warns(rq.RiskQMCWarning, match="a mix of CVaRs stood in"):
        solution = rq.solve(program, limits=[rq.Limit(risk, 5, on="short")], n=256, seed=1)
    demands = program.scenarios(256, seed=1).values[:, 0]

    def level(stock):
        return risk.value(np.maximum(demands - stock, 0))

    assert level(solution.objective) == approx(solution.limits[0].value)
    assert 4.99 < level(solution.objective) <= 5 <= level(solution.sample_bound)


def test_a_start_keeps_its_policy():
    program = fuels(free=True)
    start = rq.solve(program, limits=CAP, sampler="exact")
    solution = rq.solve(program, limits=CAP, sampler="exact", start=start, time_limit=0)
    assert [solution.objective, rq.evaluate(program, solution).value] == approx([36, 36])


def test_a_start_that_breaks_a_limit_in_small_units_is_left_out():
    program = fuels()
    limits = [rq.Limit("mean", 12e-8, on=1e-8 * program.model.coal)]
    with pytest.warns(rq.RiskQMCWarning, match="It breaks limit 1"):
        solution = rq.solve(program, limits=limits, sampler="exact", start={"capacity": 0})
    assert solution.objective == approx(40)


def test_recourse_that_only_its_limit_bounds_is_refused():
    program = shortage(TENS)
    program.model.cost.expr = program.model.x - 3 * program.model.short
    options = {"limits": [rq.Limit("mean", 100, on="short")], "sampler": "exact"}
    with pytest.raises(rq.InputError, match="Give the recourse variables bounds"):
        rq.solve(program, **options)
    program.model.short.setub(1000)
    assert rq.solve(program, **options).objective == approx(-300)


def test_the_rarest_scenarios_count_in_a_limit():
    scenarios = rq.Scenarios([10, 1e10], [1 - 1e-13, 1e-13])
    limits = [rq.Limit("mean", 1e-4, on="short")]
    solution = rq.solve(shortage(), limits=limits, scenarios=scenarios)
    assert solution.objective == approx(9e9)


def test_the_least_stock_that_suffices_with_a_chance():
    solution = rq.solve(cover(TENS), limits=[rq.Chance("covered", 0.8)], sampler="exact")
    (check,) = solution.limits
    assert [solution.objective, check.value] == approx([80, 0.8])
    assert (check.rule, check.met) == ("chance of meeting covered >= 0.8", True)


@pytest.mark.parametrize(("each", "level"), [(False, 0.9**0.5), (True, 0.9)])
def test_two_demands_together_and_each(each, level):
    law = stats.norm(100, 10)
    limits = [rq.Chance("covered", 0.9, each=each)]
    solution = rq.solve(cover(law, 2), limits=limits, n=4096, seed=1)
    assert solution.objective == approx(2 * law.ppf(level), abs=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_random_coefficients_against_every_choice_of_failures(seed):
    """Nothing bounds the plan from above but the other scenarios' own rows."""
    rng = np.random.default_rng(seed)
    uses = rng.uniform(0.5, 2, (8, 2))

    def build(rows):
        m = pyo.ConcreteModel()
        m.use = pyo.Param(range(2), mutable=True, initialize=1)
        m.x = pyo.Var(range(2), bounds=(0, None))
        m.fits = pyo.ConstraintList()
        for use in rows or [m.use]:
            m.fits.add((1, use[0] * m.x[0] + use[1] * m.x[1], 10))
        m.gain = pyo.Objective(expr=2 * m.x[0] + 3 * m.x[1], sense=pyo.maximize)
        return m

    truth = max(highs_optimum(build(kept)) for kept in itertools.combinations(uses.tolist(), 6))
    program = rq.Program(build(None), first_stage=["x"], uncertainty={"use": rq.Empirical(uses)})
    options = {"limits": [rq.Chance("fits", 0.75)], "sampler": "exact"}
    assert rq.solve(program, **options).objective == approx(truth)
    assert highs_optimum(rq.extensive_form(program, **options)) == approx(truth, rel=1e-4)


def test_the_best_orders_to_refuse_need_not_be_the_largest():
    """The order of 30 is too likely to be refused, so no price on refusals gives this policy."""
    program = orders(rq.Discrete([10, 20, 30], [0.5, 0.2, 0.3]))
    solution = rq.solve(program, limits=[rq.Chance("filled", 0.75)], sampler="exact")
    found = rq.evaluate(program, solution)
    assert [solution.objective, found.value, found.limits[0].value] == approx([58, 58, 0.8])
    assert found.by_scenario("made")["made"].tolist() == approx([10, 0, 30])


def test_where_dropping_saves_the_same_everywhere_a_share_of_new_scenarios_drops():
    m = pyo.ConcreteModel()
    m.noise = pyo.Param(mutable=True, initialize=0)
    m.served = pyo.Var(bounds=(0, 1))
    m.promise = pyo.Constraint(expr=m.served >= 1)
    m.cost = pyo.Objective(expr=5 * m.served + m.noise)
    program = rq.Program(m, first_stage=[], uncertainty={"noise": stats.norm()})
    solution = rq.solve(program, limits=[rq.Chance(m.promise, 0.75)], n=64, seed=1)
    (check,) = rq.evaluate(program, solution, n=4096, seed=1).limits
    assert check.value == approx(0.75, abs=4 * (0.75 * 0.25 / 4096) ** 0.5)


def test_two_chance_constraints_that_share_a_capacity():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(2), mutable=True, initialize=1)
    m.capacity, m.made = pyo.Var(bounds=(0, None)), pyo.Var(range(2), bounds=(0, None))
    m.within = pyo.Constraint(expr=m.made[0] + m.made[1] <= m.capacity)
    m.filled = pyo.Constraint(range(2), rule=lambda m, i: m.made[i] >= m.demand[i])
    m.cost = pyo.Objective(expr=m.capacity + 2 * m.made[0] + 3 * m.made[1])
    program = rq.Program(m, first_stage=[m.capacity], uncertainty={"demand": stats.uniform(0, 10)})
    scenarios = program.scenarios(10, "mc", seed=1)
    masks = [~np.isin(range(10), pair) for pair in itertools.combinations(range(10), 2)]
    made = [scenarios.values * np.transpose(kept) for kept in itertools.product(masks, masks)]
    truth = min(one.sum(axis=1).max() + one.mean(axis=0) @ [2, 3] for one in made)
    limits = [rq.Chance(m.filled, 0.8, each=True)]
    assert rq.solve(program, limits=limits, scenarios=scenarios).objective == approx(truth)


def test_a_chance_constraint_in_tiny_units_is_solved_on_the_plan_and_refused_on_recourse():
    law = rq.Discrete(1e-8 * np.arange(1, 11))
    solution = rq.solve(cover(law), limits=[rq.Chance("covered", 0.8)], sampler="exact")
    assert solution.objective >= 8e-8 * (1 - 1e-9)
    with pytest.raises(rq.InputError, match="tolerance would hide failures"):
        rq.solve(orders(law), limits=[rq.Chance("filled", 0.8)], sampler="exact")


def test_a_big_m_that_cannot_be_proved_asks_for_the_bound():
    program = shortage(TENS)
    program.model.served = pyo.Constraint(expr=program.model.short <= 0)
    options = {"limits": [rq.Chance("served", 0.8)], "sampler": "exact"}
    for call in rq.solve, rq.extensive_form:
        with pytest.raises(rq.InputError, match="served can fail .* Give short an upper bound"):
            call(program, **options)
    program.model.short.setub(program.model.demand)
    assert rq.solve(program, **options).objective == approx(80)


@pytest.mark.parametrize(
    ("program", "limits", "message"),
    [
        (shortage(TENS, 80), [rq.Limit("mean", 1, on="short")], "is 1, but the best .* is 3[.]"),
        (cover(TENS, most=65), [rq.Chance("covered", 0.9)], "is 0.9, but the best .* is 0.6[.]"),
        (
            shortage(TENS),
            [rq.Limit("mean", 1, on="short"), rq.Limit("mean", 80)],
            "short is 1, but beside the other limits the best .* is 3[.]",
        ),
    ],
)
def test_an_impossible_limit_is_told_its_best_level(program, limits, message):
    with pytest.warns(rq.RiskQMCWarning, match=message):
        assert rq.solve(program, limits=limits, sampler="exact").status == "infeasible"
    with pytest.warns(rq.RiskQMCWarning, match=message):
        assert not rq.certify(program, limits=limits, relative_gap=0.01).met


def test_decomposition_proves_a_limit_impossible():
    limits = [rq.Limit("cvar(0.5)", 1, on="short")]
    with pytest.warns(rq.RiskQMCWarning, match="the best .* is 6[.]"):
        rq.solve(shortage(TENS, 80), limits=limits, sampler="exact", method="decomposition")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": [rq.Chance("balanse", 0.9)]}, "Did you mean balance"),
        ({"limits": [rq.Chance("coal", 0.9)]}, "takes Constraints, but coal is a Var"),
        ({"limits": [rq.Chance([], 0.9)]}, "needs active constraints"),
        ({"limits": [rq.Limit("entropic(1)", 9, on="coal")]}, "gives no such rule"),
        ({"limits": [rq.Limit("worstcase", 9, on="coal")]}, "write a constraint"),
        ({"limits": CAP, "risk": "semideviation(1)"}, "gives no such rule"),
        ({"limits": CAP, "solver": "appsi_highs"}, "emission holds coal.*'highs' or 'gurobi'"),
        ({"limits": [rq.Chance("within", 0.9)], "solver": "appsi_highs"}, "A chance constraint"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.solve(fuels(), sampler="exact", **options)


def test_a_percentage_is_told_what_to_write():
    with pytest.raises(rq.InputError, match="write 0.95"):
        rq.Chance("covered", 95)


def test_decomposition_hands_a_chance_constraint_to_the_extensive_form():
    limits = [rq.Chance("covered", 0.8)]
    with pytest.warns(rq.RiskQMCWarning, match="not convex, so the extensive form"):
        solution = rq.solve(cover(TENS), limits=limits, sampler="exact", method="decomposition")
    assert solution.objective == approx(80)


def test_version_2_opens_and_is_what_we_save(tmp_path):
    limits = [*CAP, rq.Chance("balance", 0.5)]
    law = rq.Discrete([10, 20, 30], [0.3, 0.1, 0.6])
    solution = rq.solve(fuels(law, free=True), limits=limits, sampler="exact")
    # The smaller orders are refused, and a third of the largest is made from gas.
    truth = 0.6 * (20 + 3 * 10)
    solution.save(tmp_path / "plan.json")
    (tmp_path / "dict.json").write_text(json.dumps(solution.to_dict()))
    for plan in VERSION_2, *tmp_path.iterdir(), pickle.loads(pickle.dumps(solution)):
        found = rq.evaluate(fuels(law, free=True), plan)
        assert [found.value, *(one.value for one in found.limits)] == approx([truth, 12, 0.6])
    saved, first = (json.loads(path.read_text()) for path in (tmp_path / "plan.json", VERSION_2))
    assert (saved["format_version"], set(saved)) == (2, set(first))
    assert set(saved["policy"]) == set(first["policy"])


def test_a_saved_policy_on_a_bare_expression_needs_that_expression(tmp_path):
    program = fuels(free=True)
    limits = [rq.Limit("mean", 24, on=2 * program.model.coal)]
    rq.solve(program, limits=limits, sampler="exact").save(path := tmp_path / "plan.json")
    assert rq.evaluate(program, path, limits=limits).value == approx(36)
    for wrong in None, []:
        with pytest.raises(rq.InputError, match=r"2\*coal"):
            rq.evaluate(program, path, limits=wrong)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rules": []}, "one price for each penalty"),
        ({"rules": [{"share": 0.5, "prices": [1]}]}, "must add up to 1"),
        ({"penalties": [{"expression": 7}]}, "more limits"),
        ({"penalties": [{"expression": None, "thresholds": [1], "jumps": []}]}, "one jump"),
        ({"drop_rules": [{"share": 1, "prices": [-1]}]}, "must not be negative"),
        ({"exceptions": {"a": 1}}, "lacks a proper 'a'"),
    ],
)
def test_a_damaged_policy_is_refused(tmp_path, change, message):
    content = json.loads(VERSION_2.read_text())
    content["policy"] |= change
    (path := tmp_path / "plan.json").write_text(json.dumps(content))
    with pytest.raises(rq.InputError, match=message):
        rq.evaluate(fuels(), path)


def test_limits_that_conflict_on_a_large_sample_get_the_best_level():
    limits = [rq.Limit("mean", 5, on="emission"), rq.Limit("mean", 5, on="gas")]
    with pytest.warns(rq.RiskQMCWarning, match="the best that any plan achieves is 15"):
        solution = rq.solve(fuels(stats.uniform(10, 20)), limits=limits, n=8192, seed=1)
    assert solution.status == "infeasible"
