"""Limits in `gap` and `certify`, in `check`, in the command and in the bridge."""

import json

import pytest
from pytest import approx
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.cli.main import main
from pyomo_riskqmc.models import bakery
from pyomo_riskqmc.sppy import ready_made

from .limited_programs import cover, fuels, orders, shortage

SHORT = [rq.Limit("mean", 0.5, on="short")]
CAP = [rq.Limit("mean", 12, on="emission")]
NORMAL = stats.norm(100, 10)
OPTIONS = {"seed": 1, "workers": 1}


def mean_shortage(stock):
    return (100 - stock) ** 2 / 200


def test_a_safe_plan_is_certified_and_its_gap_is_to_the_best_that_meets_the_limit():
    gap = rq.gap(shortage(), {"x": 92}, risk="mean", limits=SHORT, n=128, **OPTIONS)
    (check,) = gap.limits
    assert check.certified
    assert mean_shortage(92) <= check.confidence_bound < 1.02 * mean_shortage(92)
    assert 2 <= gap.bound < 2.1
    assert gap.cost_of_limits == approx(92)
    assert "mean of short <= 0.5: certified" in str(gap)


def test_a_plan_that_breaks_its_limit_is_not_certified():
    with pytest.warns(rq.RiskQMCWarning, match="not proved to meet mean of short <= 0.5"):
        gap = rq.gap(shortage(), {"x": 89.9}, risk="mean", limits=SHORT, n=128, **OPTIONS)
    assert (gap.bound, gap.limits[0].certified) == (0, False)
    assert "a limit is not certified" in str(gap)


def test_small_units_forgive_no_failure():
    options = {"risk": "mean", "limits": [rq.Chance("covered", 0.9)], "n": 32, **OPTIONS}
    with pytest.warns(rq.RiskQMCWarning, match="not proved"):
        gap = rq.gap(cover(stats.uniform(0, 1e-6)), {"x[0]": 0.8e-6}, **options)
    assert gap.limits[0].value == approx(0.8, abs=0.01)


def test_all_outcomes_settle_a_limit_that_is_met_exactly():
    found = rq.certify(fuels(free=True), limits=CAP, relative_gap=1e-4)
    assert found.met
    assert [found.gap.value, found.gap.bound, found.gap.cost_of_limits] == approx([36, 0, 16])
    looser = [rq.Limit("mean", 13, on="emission")]
    assert rq.gap(fuels(free=True), found.solution, limits=looser).bound == approx(2)


@pytest.mark.parametrize("sampler", ["sobol", "mc"])
def test_certify_finds_the_margin(sampler):
    found = rq.certify(shortage(), limits=SHORT, relative_gap=0.02, sampler=sampler, **OPTIONS)
    stock = found.solution.plan["x"]
    assert found.met
    assert 0 < stock - 90 <= found.gap.bound
    (check,) = found.solution.limits
    assert (check.bound, check.met) == (0.5, True)
    assert check.value <= 0.5 - check.margin + 1e-9


def test_a_limit_on_the_objective_in_the_general_back_end():
    limits = [rq.Limit("cvar(0.5)", 1e3)]
    options = {"risk": "mean", "n": 8, "replications": 4, "solver": "appsi_highs", **OPTIONS}
    gap = rq.gap(shortage(), {"x": 3}, limits=limits, **options)
    assert (gap.bound, gap.limits[0].certified) == (approx(3), True)


def test_a_joint_chance_constraint():
    limits = [rq.Chance("covered", 0.9)]
    found = rq.certify(cover(NORMAL, 2), limits=limits, relative_gap=0.03, **OPTIONS)
    stocks = list(found.solution.plan.values())
    assert found.met
    assert 0.9 <= found.gap.limits[0].confidence_bound <= NORMAL.cdf(stocks).prod()
    assert 0 < sum(stocks) - 232.644 <= found.gap.bound
    assert str(found.gap.sampler) == "mc"


def test_a_chance_constraint_on_recourse_with_a_random_objective():
    """Without a policy, a capacity of 125 makes every order that fits."""
    limits = [rq.Chance("filled", 0.9)]
    gap = rq.gap(orders(NORMAL), {"capacity": 125}, risk="mean", limits=limits, n=128, **OPTIONS)

    def cost(capacity):
        return capacity + 2 * NORMAL.expect(ub=capacity)

    assert gap.limits[0].certified
    truth = cost(125) - cost(NORMAL.ppf(0.9))
    assert truth <= gap.bound < 1.3 * truth


def test_a_rare_violation_is_bounded_by_importance_sampling():
    """Independent draws would need 500,000 to certify this even without a failure."""
    stock, limits = NORMAL.isf(2e-6), [rq.Chance("covered", 1 - 6e-6)]
    gap = rq.gap(cover(NORMAL), {"x[0]": stock}, risk="mean", limits=limits, n=32, **OPTIONS)
    assert gap.limits[0].certified
    assert 2e-6 <= 1 - gap.limits[0].confidence_bound < 3e-6


def test_certify_turns_to_importance_sampling_for_a_rare_shortage():
    limits = [rq.Limit("mean", 0.002, on="short")]
    found = rq.certify(shortage(NORMAL), limits=limits, relative_gap=0.01, **OPTIONS)
    stock = found.solution.plan["x"]
    assert (found.met, str(found.gap.sampler)) == (True, "importance")
    assert 0.0015 < NORMAL.expect(lambda demand: demand - stock, lb=stock) <= 0.002


def test_a_plan_that_cannot_be_carried_out_keeps_no_promise():
    program = shortage()
    program.model.short.setub(5)
    with pytest.warns(rq.RiskQMCWarning, match="no feasible recourse"):
        gap = rq.gap(program, {"x": 92}, risk="mean", limits=SHORT, n=32, **OPTIONS)
    assert (gap.bound, gap.limits[0].certified) == (float("inf"), False)


@pytest.mark.integration
def test_workers_change_no_number():
    program = fuels(stats.uniform(10, 20))
    found = [rq.certify(program, limits=CAP, relative_gap=0.01, seed=1, workers=w) for w in (1, 2)]
    assert found[0].to_dict() == found[1].to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "sobol"}, "needs independent scenarios"),
        ({"method": "srp", "sampler": "mc"}, "only by method='mrp'"),
        ({"holdout": [1, 2, 3]}, "A holdout bounds no gap under limits"),
        ({"limits": []}, "must have a Chance for the same"),
        ({"limits": [rq.Chance("covered", 0.9), rq.Limit("semideviation(1)", 9)]}, "supremum"),
    ],
)
def test_what_gap_refuses(options, message):
    program = cover(NORMAL)
    solution = rq.solve(program, limits=[rq.Chance("covered", 0.9)], n=64, seed=1)
    with pytest.raises(rq.InputError, match=message):
        rq.gap(program, solution, **options)


def test_check_lists_the_limits_and_doubts_them():
    with pytest.warns(rq.RiskQMCWarning) as caught:
        found = cover(NORMAL, most=110).check(limits=[rq.Chance("covered", 0.999)])
    assert found.limits == ("chance of meeting covered >= 0.999",)
    impossible, thin = (str(warning.message) for warning in caught)
    assert "rests on only 1.02 of 1,024 scenarios" in thin
    assert "the best that any plan achieves is 0.8" in impossible


@pytest.fixture
def model_file(tmp_path):
    path = tmp_path / "capped.py"
    path.write_text(
        "import pyomo_riskqmc as rq\n"
        "from tests.limited_programs import fuels\n"
        "program = fuels(free=True)\n"
        "limits = [rq.Limit('mean', 12, on=1 * program.model.coal + 0 * program.model.gas)]\n"
    )
    return path


def test_the_command_takes_the_limits_of_a_file(model_file, tmp_path, capsys):
    def run(*words):
        assert main([words[0], str(model_file), *map(str, words[1:]), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    plan, page = tmp_path / "plan.json", tmp_path / "plan.html"
    solved = run("solve", "--gap", 0.01, "--save", plan, "--report", page)
    assert (solved["met"], solved["objective"]) == (True, approx(36))
    assert "Holds: the average of coal + 0*gas is at most 12." in page.read_text()
    assert "no plan that meets the limit is better by more than 0 " in page.read_text()
    assert "Without the limit, a plan could be better by 16 " in page.read_text()
    assert run("solve", "--sampler", "exact")["gap"]["limits"][0]["certified"]
    assert run("gap", "--plan", plan)["limits"][0]["certified"]
    assert run("evaluate", "--plan", plan)["value"] == approx(36)
    assert len(run("check")["limits"]) == 1
    assert main(["frontier", str(model_file)]) == 2
    assert "frontier takes no limits" in capsys.readouterr().err


def test_a_file_may_use_that_name_for_something_else(model_file, capsys):
    model_file.write_text(model_file.read_text() + "limits = [0, 100]\n")
    assert main(["solve", str(model_file), "--sampler", "exact", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == approx(20)


def test_the_bridge_refuses_limits(model_file):
    with pytest.raises(rq.InputError, match="cannot take limits"):
        rq.sppy.callbacks(fuels(), limits=CAP)
    for model in str(model_file), "bakery":
        with pytest.raises(rq.InputError, match="cannot take limits"):
            ready_made._functions_for(model)


def test_the_value_and_the_limits_cost_come_from_large_samples():
    program = rq.load("bakery")
    limits = [rq.Chance("filled", 0.9)]
    solution = rq.solve(program, limits=[rq.Chance("filled", 0.97)], n=64, seed=1)
    gap = rq.gap(program, solution, limits=limits, n=32, replications=5, seed=1, workers=1)
    value = rq.evaluate(program, solution, n=2**14, seed=2, confidence=None).value
    assert abs(gap.value - value) < 4 * gap.value_error < 0.02 * value
    assert f"a standard error of {gap.value_error:.0f}" in " ".join(str(gap).split())

    free = bakery.build()
    free.filled.deactivate()
    unlimited = rq.Program(
        free, first_stage=[free.booked], uncertainty=[(free.ordered, bakery.ORDERS)]
    )
    assert gap.cost_of_limits == approx(rq.solve(unlimited, seed=2).objective - value, rel=0.02)


@pytest.mark.parametrize(
    "n, failures, verdict",
    [
        (20, 0, "met here, but too close to tell"),
        (400, 2, "met"),
        (400, 42, "not met here, but too close to tell"),
        (400, 80, "not met"),
    ],
)
def test_evaluate_says_whether_a_limit_is_met_by_luck(n, failures, verdict):
    program = cover(NORMAL)
    limits = [rq.Chance("covered", 0.9)]
    solution = rq.solve(program, limits=limits, n=64, seed=1)
    (stock,) = solution.plan.values()
    rows = rq.Scenarios([stock + 1] * failures + [stock - 1] * (n - failures))
    (check,) = rq.evaluate(program, solution, scenarios=rows).limits
    exact = stats.binomtest(n - failures, n).proportion_ci()
    assert check.interval == approx(exact, abs=0.01)
    assert str(check).endswith(f"), {verdict}")


@pytest.mark.parametrize("failures, is_clear", [(42, False), (80, True)])
def test_a_report_cautions_only_of_a_clear_breach(failures, is_clear, tmp_path):
    program = cover(NORMAL)
    solution = rq.solve(program, limits=[rq.Chance("covered", 0.9)], n=64, seed=1)
    (stock,) = solution.plan.values()
    rows = rq.Scenarios([stock + 1] * failures + [stock - 1] * (400 - failures))
    rq.write_report(tmp_path / "plan.html", rq.evaluate(program, solution, scenarios=rows))
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert ("Take care" in page) == is_clear
    assert ("too few to tell whether the chance of meeting covered" in page) != is_clear
