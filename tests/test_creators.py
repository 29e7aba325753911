"""Scenario creators and whole mpi-sppy modules as programs."""

import json
import sys
import textwrap
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.tests.examples import aircond, apl1p, farmer
from mpisppy.utils import sputils
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.cli.main import main
from pyomo_riskqmc.sppy import program as module_program

from .launching import launch
from .real_models import cvar_optimum, outcomes_at

RISK = "0.5*mean + 0.5*cvar(0.8)"
WEATHER = {"calm": (10, 0.5), "breezy": (20, 0.3), "stormy": (45, 0.2), "unheard of": (900, 0)}


def shop(demand, probability=None, price=5):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.x = pyo.Var(bounds=(0, 100))
    m.sold = pyo.Var(within=pyo.NonNegativeReals)
    m.stock = pyo.Constraint(expr=m.sold <= m.x)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    m.left = pyo.Expression(expr=m.x - m.demand)
    m.profit = pyo.Objective(expr=price * m.sold - 2 * m.x, sense=pyo.maximize)
    sputils.attach_root_node(m, 0, [m.x])
    if probability is not None:
        m._mpisppy_probability = probability
    return m


def by_weather(name):
    return shop(*WEATHER[name])


def drawn(name):
    return shop(np.random.default_rng(sputils.extract_num(name)).uniform(0, 100))


def supply(count, start=None):
    return [f"day{number}" for number in range(start or 1, (start or 1) + count)]


def listed(creator=by_weather, names=tuple(WEATHER), **options):
    return rq.Program.from_scenario_creator(creator, names, **options)


@pytest.mark.parametrize(
    ("module", "kwargs"),
    [(farmer, {}), (farmer, {"use_integer": True}), (farmer, {"sense": pyo.maximize}), (apl1p, {})],
)
def test_the_examples_of_mpi_sppy_agree_with_an_independent_extensive_form(module, kwargs, method):
    names = module.scenario_names_creator(12)
    program = listed(module.scenario_creator, names, kwargs=kwargs)
    solution = rq.solve(program, risk=RISK, method=method)
    models = [module.scenario_creator(name, **kwargs) for name in names]
    optimum = cvar_optimum(models, [1 / 12] * 12, program.first_stage, 0.5, 0.8)
    assert (solution.backend, solution.method, solution.n) == ("matrix", method, 12)
    assert solution.objective == pytest.approx(optimum, rel=2e-6)


def test_uneven_probabilities_and_the_sense_come_from_the_models():
    program = listed()
    assert program.scenarios().weights.tolist() == [0.5, 0.3, 0.2, 0]
    solution = rq.solve(program)
    assert (solution.sense, solution.plan, solution.objective) == ("maximize", {"x": 20}, 35)
    gap = rq.gap(program, {"x": 10}, risk="mean")
    assert (gap.exact, gap.bound) == (True, pytest.approx(5))


def test_all_names_are_used_unless_a_sampler_is_named_or_they_are_more_than_n():
    program = listed(drawn, supply(40))
    assert program.scenarios().values[:, 0].tolist() == list(range(1, 41))
    assert [str(program.scenarios(n).sampler) for n in (32, 40)] == ["sobol", "exact"]
    assert len(program.scenarios(64, "sobol")) == 64


def test_every_call_takes_a_list_of_names(tmp_path):
    program = listed(names=list(WEATHER)[:3])
    solution = rq.solve(program, risk=RISK)
    evaluation = rq.evaluate(program, {"x": 25})
    assert evaluation.outcomes.tolist() == outcomes_at(
        list(map(by_weather, WEATHER))[:3], {"x": 25}
    )
    assert evaluation.by_scenario("sold", "demand").to_numpy().tolist() == [
        [10, 10],
        [20, 20],
        [25, 45],
    ]
    certificate = rq.certify(program, relative_gap=0.01)
    assert certificate.met and certificate.gap.exact and certificate.solution.objective == 35
    interval = rq.value_interval(program)
    assert (interval.low, interval.high) == pytest.approx((35, 35))
    assert rq.compare(program, {"a": {"x": 20}, "b": {"x": 10}}).n == 3
    assert rq.frontier(program, "cvar(0.8)", weights=[0, 1]).points[1].solution.plan == {"x": 10}
    form = rq.extensive_form(program)
    pyo.SolverFactory("highs").solve(form)
    assert pyo.value(form.objective) == pytest.approx(35)
    limited = rq.solve(program, limits=[rq.Limit("mean", -3, on="left")])
    assert limited.plan["x"] == pytest.approx(17)
    study = rq.convergence(program, ["mc"], sizes=[8, 16], replications=3, seed=1)
    assert study.reference == pytest.approx(35)
    check = program.check()
    assert (str(check.sampler), check.backend, check.doubts) == ("exact", "matrix", ())
    rq.write_report(tmp_path / "report.html", solution, evaluation, check)
    solution.save(tmp_path / "plan.json")
    assert rq.gap(program, tmp_path / "plan.json").bound == pytest.approx(0, abs=1e-6)
    solution.load()
    assert program.model.x.value == solution.plan["x"]


def test_the_mean_scenario_is_the_mean_of_the_numbers():
    found = rq.information_value(module_program(farmer, "--num-scens 3"))
    assert (found.evpi.estimate, found.vss.estimate) == pytest.approx((7015.5556, 1150))
    assert rq.information_value(listed()).mean_plan == {"x": pytest.approx(20)}


def test_no_vss_is_given_without_a_mean_scenario():
    def uneven_rows(name):
        m = by_weather(name)
        if name == "calm":
            m.market.deactivate()
        return m

    for program, cause in (listed(drawn, supply), "endless"), (listed(uneven_rows), "rows"):
        with pytest.raises(rq.InputError, match=f"needs a mean scenario, but .*{cause}"):
            rq.information_value(program)


def test_an_endless_supply_gives_a_bound_for_the_creators_own_law():
    """Demand is uniform on [0, 100], so the mean profit is 3 x - x^2 / 40."""
    built = Counter()
    program = listed(lambda name: built.update([name]) or drawn(name), supply)
    solution = rq.solve(program, n=64, seed=1, workers=1)
    gap = rq.gap(program, {"x": 30}, risk="mean", n=64, seed=1, workers=1)
    error = np.std(gap.replicates, ddof=1) / np.sqrt(20)
    assert abs(gap.estimate - 22.5) < 4 * error + 2  # Sampled optima err by about 1 at this size.
    assert str(solution.sampler) == str(gap.sampler) == "mc"
    assert len(built) == 4 + 64 + 20 * 64 and set(built.values()) == {1}
    assert rq.solve(listed(drawn, supply), n=64, seed=1).plan == solution.plan


def test_samplers_that_need_laws():
    program = listed(drawn, supply)
    with pytest.warns(rq.RiskQMCWarning, match="no better than Monte Carlo"):
        program.scenarios(8, "sobol")
    with pytest.raises(rq.InputError, match="Gauss rule needs laws"):
        program.scenarios(sampler="gauss(3)")
    with pytest.raises(rq.InputError, match="endless supply of names has no finite list"):
        program.scenarios(sampler="exact")


def test_scenarios_are_written_and_read_by_number(tmp_path):
    program = listed(drawn, supply)
    sample = program.scenarios(8, seed=1)
    sample.to_csv(tmp_path / "names.csv")
    found = rq.evaluate(program, {"x": 100}, scenarios=rq.Empirical(tmp_path / "names.csv"))
    models = [drawn(f"day{number:.0f}") for number in sample.values[:, 0]]
    assert found.outcomes == pytest.approx(outcomes_at(models, {"x": 100}))
    with pytest.raises(rq.InputError, match="No scenario of the creator has the number 7"):
        rq.solve(listed(), scenarios=rq.Scenarios([7]))


def test_an_infeasible_scenario_goes_by_its_name():
    def strict(name):
        m = by_weather(name)
        m.serve = pyo.Constraint(expr=m.sold >= m.demand)
        return m

    with pytest.warns(rq.RiskQMCWarning, match="the scenario stormy"):
        rq.evaluate(listed(strict, list(WEATHER)[:3]), {"x": 30})


@pytest.mark.parametrize("kind", ["surrogate_nonant_list", "nonant_ef_suppl_list"])
def test_the_plan_is_what_the_extensive_form_of_mpi_sppy_ties(kind):
    def creator(name):
        m = by_weather(name)
        sputils.attach_root_node(m, 0, [m.x], **{kind: [m.sold]})
        return m

    names = list(WEATHER)[:3]
    form = sputils.create_EF(names, creator)
    pyo.SolverFactory("highs").solve(form)
    assert rq.solve(listed(creator, names)).objective == pytest.approx(pyo.value(form.EF_Obj))


def test_drivers_are_the_numbers_in_which_the_models_differ():
    def creator(name):
        rng = np.random.default_rng(sputils.extract_num(name))
        return shop(rng.uniform(0, 100), price=rng.uniform(4.99, 5.01))

    found = rq.evaluate(listed(creator, supply), {"x": 100}, n=256, seed=1)
    demand, price = found.drivers
    assert (demand.name, price.name) == ("demand", "cost of sold")
    assert demand.share > 0.98 > 0.1 > price.share
    assert (demand.mean, price.mean) == pytest.approx(((found.mean + 200) / 5, 5), rel=1e-3)


def test_an_array_is_read_in_the_order_of_mpi_sppy_or_with_a_warning(tmp_path):
    np.save(tmp_path / "plan.npy", [80, 250, 170])
    program = module_program(farmer, "--num-scens 3")
    assert rq.evaluate(program, tmp_path / "plan.npy").value == pytest.approx(-108390)
    model = farmer.scenario_creator("scen1")
    laws = {"Yield": rq.Discrete([3])}
    by_hand = rq.Program(model, first_stage=[model.DevotedAcreage], uncertainty=laws)
    with pytest.warns(rq.RiskQMCWarning, match="would have sorted the indices WHEAT0, CORN0"):
        rq.evaluate(by_hand, tmp_path / "plan.npy")


def test_a_quadratic_creator_takes_the_general_back_end():
    def creator(name):
        m = by_weather(name)
        m.profit.expr -= m.x**2 / 50
        return m

    solution = rq.solve(listed(creator))
    assert solution.backend == "general"
    assert rq.evaluate(listed(creator), solution).to_dict()["drivers"] == []
    assert solution.objective == pytest.approx(25 + 0.5 * 12.5 - 12.5**2 / 50, rel=1e-5)


def spoilt(change):
    def creator(name):
        m = drawn(name)
        return change(m) if name == "day7" else m

    return creator


def without_root(m):
    del m._mpisppy_node_list
    return m


def with_attribute(name, value):
    return lambda m: setattr(m, name, value) or m


@pytest.mark.parametrize("laws", [None, {"demand": stats.uniform(0, 100)}])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: 1 / 0, "creator failed in the scenario day7, with ZeroDivisionError"),
        (lambda m: None, "scenario day7 .* must be a Pyomo ConcreteModel"),
        (without_root, "scenario day7 .* no root node"),
        (lambda m: sputils.attach_root_node(m, 0, [m.x, m.sold]) or m, "(?=.*day7).*first-stage"),
        (lambda m: m.profit.set_sense(pyo.minimize) or m, "(?=.*day7).*same sense"),
        (lambda m: m._mpisppy_node_list.append(m._mpisppy_node_list[0]) or m, "day7 .* 3 stages"),
    ],
)
def test_a_faulty_scenario_is_named(change, message, laws):
    with pytest.raises(rq.InputError, match=message):
        rq.solve(listed(spoilt(change), supply(9), uncertainty=laws))


@pytest.mark.parametrize(
    ("creator", "names", "message"),
    [
        (by_weather, ["calm", "breezy"], "add up to 0.8"),
        (by_weather, ["calm", "calm"], "repeats calm"),
        (by_weather, [], "names must be a list"),
        (by_weather, "calm", "names must be a list"),
        (by_weather, 3, "names must be a list"),
        (shop(1), ["calm"], "must be a function"),
        (spoilt(with_attribute("_mpisppy_probability", -1)), supply(9), "day7 .* negative"),
        (spoilt(with_attribute("_mpisppy_probability", "x")), supply(9), "day7 .* finite number"),
        (drawn, lambda count, start: ["day1"], "another name for each start"),
        (drawn, lambda count, start: supply(9)[start : start + count], "list them all"),
        (lambda name: shop(1, 1 / sputils.extract_num(name)), supply, "equally likely draws"),
    ],
)
def test_bad_names_and_probabilities(creator, names, message):
    with pytest.raises(rq.InputError, match=message):
        rq.solve(listed(creator, names), n=8)


def test_laws_for_the_params_of_the_farmer():
    yields = {"WHEAT0": stats.uniform(2, 1), "CORN0": stats.uniform(2.4, 1.2)}
    yields["SUGAR_BEETS0"] = stats.uniform(16, 8)
    program = module_program(farmer, "--num-scens 3", uncertainty={"Yield": yields})
    solution = rq.solve(program, risk=RISK, n=16, seed=1)
    models = [farmer.scenario_creator("scen0") for _ in range(16)]
    sample = program.scenarios(16, seed=1)
    for model, values in zip(models, sample.values, strict=True):
        for name, value in zip(sample.names, values, strict=True):
            model.find_component(name).set_value(value)
    optimum = cvar_optimum(models, sample.weights, program.first_stage, 0.5, 0.8)
    assert (str(solution.sampler), solution.objective) == ("sobol", pytest.approx(optimum))


def partly_baked(name):
    m = drawn(name)
    m.sold.setub(1.5 * pyo.value(m.demand))
    return m


def baked_into_an_expression(name):
    m = drawn(name)
    m.left.expr = m.x - pyo.value(m.demand)
    return m


def other_data_differ(name):
    return shop(30, price=6 if name == "day8" else 5)


def hidden_by_zero(name):
    m = shop(0)
    m.profit.expr -= sputils.extract_num(name) * m.demand
    return m


@pytest.mark.parametrize("names", [supply, supply(9)], ids=["endless", "listed"])
@pytest.mark.parametrize(
    ("creator", "place"),
    [
        (partly_baked, "day2 still differ: the upper bound of sold"),
        (baked_into_an_expression, "day2 still differ: the constant in left"),
        (other_data_differ, "day8 still differ: the cost of sold is 5 in one and 6"),
        (hidden_by_zero, "day2 still differ: the constant in the objective"),
    ],
)
def test_laws_are_refused_if_the_real_models_differ_in_more(creator, place, names):
    with pytest.raises(rq.InputError, match=place):
        listed(creator, names, uncertainty={"demand": stats.uniform(0, 100)})


def test_an_immutable_param_takes_no_law():
    with pytest.raises(rq.InputError, match="Demand is immutable"):
        module_program(apl1p, uncertainty={"Demand": stats.uniform(900, 300)})


def grid(name):
    """As Egret does, it keeps the loads in fixed Vars."""
    m = pyo.ConcreteModel()
    m.load_at = pyo.Var(["north", "south"], within=pyo.NonNegativeReals)
    m.load_at.fix(sputils.extract_num(name))
    m.x, m.peaker = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.x + m.peaker >= sum(m.load_at.values()))
    m.cost = pyo.Objective(expr=m.x + 3 * m.peaker + 0 * m.peaker**2)
    sputils.attach_root_node(m, 0, [m.x])
    return m


@pytest.mark.parametrize("quadratic", [False, True])
def test_fixed_vars_take_laws(quadratic):
    program = listed(grid, supply, uncertainty={"load_at": rq.Discrete([10, 20])})
    if quadratic:
        program.model.cost.expr += 1e-12 * program.model.x**2
    solution = rq.solve(program, sampler="exact")
    assert solution.backend == "matrix"
    assert solution.objective == pytest.approx(30 + 3 * 10 / 4)
    table = rq.evaluate(program, solution).by_scenario("load_at")
    assert table.to_numpy().tolist() == [[10, 10], [10, 20], [20, 10], [20, 20]]
    assert program.check(sampler="exact").uncertain == {
        "load_at": ("the right-hand side of balance",)
    }
    assert program.model.load_at["north"].value == 1


def test_a_var_with_a_law_must_be_fixed_and_not_planned():
    m = grid("day1")
    with pytest.raises(rq.InputError, match="both decided now and uncertain"):
        rq.Program(m, first_stage=[m.x, m.load_at], uncertainty={"load_at": stats.norm()})
    m.load_at["south"].unfix()
    with pytest.raises(rq.InputError, match=r"load_at\[south\] is a Var, and is not fixed"):
        rq.Program(m, first_stage=[m.x], uncertainty={"load_at": stats.norm()})
    program = rq.Program(m, first_stage=[m.x], uncertainty={"load_at[north]": rq.Discrete([7])})
    assert rq.solve(program, sampler="exact").objective == 7


MODULE = """
    import json
    from pathlib import Path

    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    def inparser_adder(cfg):
        cfg.add_to_config("folder", "where the data are", str, None)
        cfg.add_to_config("fee", "for opening", float, 30.0)

    def kw_creator(cfg):
        return {"folder": cfg.folder, "fee": cfg.fee, "verbose": cfg.verbose}

    def scenario_names_creator(count, start=None):
        return [f"Scenario{number + 1}" for number in range(start or 0, (start or 0) + count)]

    def scenario_creator(name, folder, fee, verbose):
        from neighbour_of_sites import SITES

        data = json.loads(Path(folder, f"{name}.json").read_text())
        m = pyo.ConcreteModel()
        m.site = pyo.Block(SITES)
        for at, site in m.site.items():
            site.open = pyo.Var(within=pyo.Binary)
            site.sold = pyo.Var(bounds=(0, data["demand"] / at))
            site.limit = pyo.Constraint(expr=site.sold <= 50 * site.open)
        m.cost = pyo.Objective(expr=sum(fee * b.open - 3 * b.sold for b in m.site.values()))
        sputils.attach_root_node(m, 0, [m.site[:].open])
        m._mpisppy_probability = data["chance"]
        return m
"""


@pytest.fixture
def sites(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    folder = tmp_path / "my data"
    folder.mkdir()
    for number, (demand, chance) in enumerate([(10, 0.5), (20, 0.3), (45, 0.2)], start=1):
        (folder / f"Scenario{number}.json").write_text(
            json.dumps({"demand": demand, "chance": chance})
        )
    (tmp_path / "neighbour_of_sites.py").write_text("SITES = [1, 2, 3]")
    (tmp_path / "sites.py").write_text(textwrap.dedent(MODULE))
    return tmp_path / "sites.py", f"--folder '{folder}' --num-scens 3"


def test_a_module_with_data_files_blocks_binaries_and_names_from_1(sites):
    path, flags = sites
    for program in (
        rq.load(path, args=f"{flags} --fee 25"),
        module_program(path, f"{flags} --fee=25"),
    ):
        solution = rq.solve(program)
        assert solution.plan == {"site[1].open": 1, "site[2].open": 1, "site[3].open": 0}
        assert solution.objective == pytest.approx(50 - 3 * 20 * 1.5)


@pytest.mark.parametrize(
    ("args", "sampled", "message"),
    [
        ("", False, "Say how many scenarios"),
        ("--num-scens three", False, "flags .* are wrong.* It takes .*--fee"),
        ("--num-scens 3 --cvar", False, "unrecognized arguments: --cvar"),
        ("--num-scens '3", False, "No closing quotation"),
        ("--num-scens 0", False, "--num-scens must be"),
        ("{flags} --num-scens 4", False, "Scenario4, with FileNotFoundError"),
        ("{flags}", True, "FileNotFoundError|equally likely"),
    ],
)
def test_bad_flags(sites, args, sampled, message):
    with pytest.raises(rq.InputError, match=message):
        rq.load(sites[0], args=args.format(flags=sites[1]), sampled=sampled)


def test_what_is_no_two_stage_module(tmp_path):
    with pytest.raises(rq.InputError, match="3 stages"):
        module_program(aircond, "--branching-factors '2 2'")
    with pytest.raises(rq.InputError, match="needs the function scenario_creator"):
        module_program("json")
    with pytest.raises(rq.InputError, match="cannot be imported"):
        module_program("no_such.module")
    with pytest.raises(rq.InputError, match="no file"):
        module_program(tmp_path / "absent.py")
    with pytest.raises(rq.InputError, match="bundled model farmer is no mpi-sppy module"):
        rq.load("farmer", args="--num-scens 12")


FLAG_IN_A_NEIGHBOUR = """
    import storm_settings
    from tests.test_creators import shop, supply as scenario_names_creator

    def inparser_adder(cfg):
        cfg.add_to_config("storm", "the demand in a storm", float, 10.0)

    def kw_creator(cfg):
        storm_settings.DEMAND = cfg.storm
        return {}

    def scenario_creator(name):
        return shop(storm_settings.DEMAND if name.endswith("7") else 10)
"""


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.integration)])
def test_flags_that_a_module_keeps_in_globals_reach_workers_and_stay_apart(
    tmp_path, monkeypatch, workers
):
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.delitem(sys.modules, "storm_settings", raising=False)
    (tmp_path / "storm_settings.py").write_text("DEMAND = 10")
    (tmp_path / "storms.py").write_text(textwrap.dedent(FLAG_IN_A_NEIGHBOUR))
    programs = {
        storm: module_program(tmp_path / "storms.py", f"--num-scens 100 --storm {storm}")
        for storm in (20, 50)
    }
    for storm, program in programs.items():
        mean = rq.evaluate(program, {"x": 100}, workers=workers).mean
        assert mean == pytest.approx(5 * (9 + 0.1 * storm) - 200)


def test_a_plan_from_all_listed_scenarios_is_scored_on_an_endless_supply():
    solution = rq.solve(listed(drawn, supply(5)))
    assert str(rq.evaluate(listed(drawn, supply), solution, n=16).sampler) == "mc"


def test_wrap_refuses_first_stages_in_different_orders():
    def scenario_creator(name):
        m = drawn(name)
        sputils.attach_root_node(m, 0, [m.x, m.sold][:: 1 if name == "day1" else -1])
        return m

    module = SimpleNamespace(scenario_creator=scenario_creator, scenario_names_creator=supply)
    with pytest.raises(rq.InputError, match="in the same order, but day2 has sold, x"):
        rq.sppy.wrap(module, n=2)["scenario_creator"]("day2")


def run(capfd, command, *flags):
    assert main([command, farmer.__file__, "--model-args=--num-scens 12", "--json", *flags]) == 0
    return json.loads(capfd.readouterr().out)


def test_the_command_solves_an_unchanged_module(capfd):
    found = run(capfd, "solve", "--risk", RISK)
    assert found["objective"] == pytest.approx(-94413.87842, abs=1e-5)
    assert found["gap"]["exact"] and found["gap"]["bound"] < 1e-4
    assert run(capfd, "check")["doubts"] == []
    assert len(run(capfd, "scenarios", "--sampled", "-n", "5")["values"]) == 5


@pytest.mark.integration
def test_the_command_certifies_a_plan_for_an_endless_supply(capfd):
    found = run(capfd, "solve", "--sampled", "--risk", "cvar(0.9)", "--gap", "0.01", "--seed", "1")
    assert found["met"] and found["sampler"] == "mc"


def from_one_stream():
    rng = np.random.default_rng(1)
    return lambda name: shop(rng.uniform(0, 100))


@pytest.mark.integration
def test_a_creator_that_draws_from_one_stream_is_not_shared_among_workers():
    with pytest.raises(rq.InputError, match="depend on its arguments alone"):
        rq.gap(listed(from_one_stream(), supply), {"x": 30}, risk="mean", n=64, workers=2)


RANKS = """
    import json, sys, warnings
    import pyomo_riskqmc as rq
    from tests.test_creators import RISK, drawn, from_one_stream, listed, supply

    built = []
    program = listed(lambda name: built.append(name) or drawn(name), supply(64))
    objective = rq.solve(program, risk=RISK).objective
    with warnings.catch_warnings(record=True) as caught:
        gap = rq.gap(listed(from_one_stream(), supply), {"x": 30}, risk="mean", n=4, seed=1)
    found = objective, len(built), len(set(gap.replicates)), [str(one.message) for one in caught]
    sys.stdout.write("found " + json.dumps(found) + "\\n")
"""


@pytest.mark.integration
def test_ranks_share_the_building():
    done = launch(2, "-c", textwrap.dedent(RANKS))
    assert done.returncode == 0, done.stderr
    lines = [json.loads(line[6:]) for line in done.stdout.splitlines() if line.startswith("found")]
    alone = rq.solve(listed(drawn, supply(64)), risk=RISK).objective
    assert [line[:3] for line in lines] == [[alone, 4 + 30, 20]] * 2
    assert all("each works alone" in line[3][0] for line in lines)
