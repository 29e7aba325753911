"""The manual's code runs, prints what the page shows, and gives the right numbers.

Each page has a function here that gets the objects it printed. They are checked by arithmetic that
uses no solver, or against the optima of test_reference_values.py. All seeds are fixed, so an
interval that holds the truth once always does.
"""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.models import bakery

from .conftest import ROOT
from .scripts import cvar, draws, mean_cvar, run_script

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text(encoding="utf-8")
]
LANDS_MEAN_OPTIMUM = 225.6294001
LANDS_MEAN_CVAR_OPTIMUM = 274.9937918
APL1P_MEAN_OPTIMUM = 24642.320581
NEWSVENDOR_DEMAND = stats.gamma(9, scale=10)

CHECKS = {}


def checks(page):
    return lambda function: CHECKS.setdefault(page, function)


def test_every_page_with_code_has_its_numbers_checked():
    assert {page.name for page in PAGES} == set(CHECKS)


@pytest.mark.integration
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    Path("page.py").write_text(code, encoding="utf-8")
    run = run_script("page.py")
    out = capsys.readouterr().out
    assert out
    for shown in re.findall(r"```\n\n```text\n(.*?)```", text, re.S):  # Right below its code.
        assert shown in out
    CHECKS[page.name](run)


def lands_costs(plan, demands=None):
    """A plan's cost in LandS, for rows of demands or else in all 10^6 scenarios.

    An operating cost is a plant's rate times a mode's duration, which is 1, 0.6 or 0.1. So the best
    recourse is the merit order: the plants with the lowest rates serve the longest modes.
    """
    capacity = np.array([plan[f"capacity[{plant}]"] for plant in (1, 2, 3, 4)])
    rates = np.array([40, 45, 32, 55])
    merit_order = np.argsort(rates)
    supplied = np.cumsum([0, *capacity[merit_order]])
    paid = np.cumsum([0, *(rates * capacity)[merit_order]])
    if demands is None:
        demands = 0.04 * np.indices([100] * 3).reshape(3, -1).T
    cumulative_costs = np.interp(np.cumsum(demands, axis=1), supplied, paid)
    operation = np.diff(cumulative_costs, prepend=0) @ [1, 0.6, 0.1]
    return capacity @ [10, 7, 16, 6] + operation


def lands_demands(n):
    """The scenarios that ``solve(..., n=n, seed=1)`` takes."""
    return rq.load("lands").scenarios(n, "sobol", 1).values


def assert_bounds_the_lands_gap(gap, plan):
    value = mean_cvar(lands_costs(plan))
    assert gap.value == approx(value, abs=0.2)
    assert 0 <= value - LANDS_MEAN_CVAR_OPTIMUM <= gap.bound < 0.001 * value


def newsvendor_value(order):
    """Under ``0.5*mean + 0.5*cvar(0.9)``."""
    (demand,) = draws(NEWSVENDOR_DEMAND)
    return -mean_cvar(2 * order - 5 * np.minimum(order, demand))


# One more paper earns 5 with the weight 0.5 P(demand > order), and costs 2.
BEST_ORDER = NEWSVENDOR_DEMAND.isf(0.8)


@checks("README.md")
def readme(run):
    (certificate,) = run.printed
    order, gap = certificate.solution.plan["order"], certificate.gap
    assert certificate.met and round(order) == round(BEST_ORDER) == 64
    assert gap.value == approx(newsvendor_value(order), rel=0.005)
    assert 0 <= newsvendor_value(BEST_ORDER) - newsvendor_value(order) <= gap.bound < 0.14


@checks("tutorial.md")
def tutorial(run):
    assert run.names["neutral"].plan["order"] == approx(NEWSVENDOR_DEMAND.ppf(0.6), abs=0.2)
    assert run.names["cautious"].plan["order"] == approx(BEST_ORDER, abs=0.2)
    order = run.names["plan"].plan["order"]
    best = newsvendor_value(BEST_ORDER)
    assert best - newsvendor_value(order) <= run.names["gap"].bound <= 0.001 * best
    assert run.names["m"].order.value == order
    assert json.loads(Path("plan.json").read_text())["plan"] == {"order": order}


@checks("decisions.md")
def decisions(run):
    evaluation, (tail, quantile), worst, output, described = run.printed[:5]
    comparison, least_difference, frontier, information, cautious_evpi = run.printed[5:]
    plan = run.names["solution"].plan
    costs = lands_costs(plan)
    demands = evaluation.scenarios.values
    assert evaluation.outcomes == approx(lands_costs(plan, demands))
    assert evaluation.value == approx(mean_cvar(costs), rel=0.001)
    assert cvar(costs, 0.95) in tail
    assert np.quantile(costs, 0.99) in quantile
    assert list(worst["outcome"]) == approx(sorted(evaluation.outcomes, reverse=True)[:3])
    assert output.sum() == approx(demands.sum(axis=1).mean())
    investment = lands_costs(plan, np.zeros((1, 3)))[0]
    assert described.loc["mean", "operation"] == approx(evaluation.mean - investment)

    difference = mean_cvar(lands_costs(run.names["plans"]["even"])) - mean_cvar(costs)
    assert comparison.best == "cautious"
    assert difference - 0.1 < least_difference <= difference

    assert frontier.points[0].mean.estimate == approx(LANDS_MEAN_OPTIMUM, rel=0.001)
    for point in frontier.points:
        costs = lands_costs(point.plan)
        assert point.mean.estimate == approx(costs.mean(), rel=0.002)
        assert point.tail.estimate == approx(cvar(costs, 0.9), rel=0.005)

    # Birge and Louveaux, section 1.1. Foresight earns 59,950 in the worst year, and then 118,600.
    assert [information.evpi.estimate, information.vss.estimate] == approx([7015.556, 1150])
    low_half_with_foresight = (2 * 59_950 + 118_600) / 3
    best_low_half = rq.solve(rq.load("farmer"), risk="cvar(0.5)", sampler="exact").objective
    assert cautious_evpi == approx(low_half_with_foresight - best_low_half)

    gap = run.names["gap"]
    assert_bounds_the_lands_gap(gap, plan)
    k = 20
    t = stats.t.ppf(0.95, k - 1)
    skew = max(stats.skew(gap.replicates, bias=False), 0) + 2 * math.sqrt(6 / k)
    multiple = t + skew * (2 * t**2 + 1) / (6 * math.sqrt(k))  # The formula in method.md.
    assert gap.bound == approx(np.mean(gap.replicates) + multiple * stats.sem(gap.replicates))
    assert Path("outcomes.png").read_bytes().startswith(b"\x89PNG")
    report = Path("plan.html").read_text(encoding="utf-8")
    for part in "Plants", "no plan is better", f"{run.names['solution'].objective:.7g}":
        assert part in report


@checks("equilibria.md")
def equilibria(run):
    """The page prints its formula beside the result. Here all routes must be equally bad."""
    flows = run.names["found"].point
    times = run.names["travel_times"](flows, np.transpose(draws(*[stats.norm()] * 5)))
    risks = [cvar(route, 0.9) for route in times.T]
    assert sum(flows) == approx(6)
    assert risks == approx([risks[0]] * 3, abs=0.05)


@checks("service-levels.md")
def service_levels(run):
    """Only the rack oven bakes cakes. After those it gains most on rolls, and then on bread."""
    bread, rolls, cakes = draws(*bakery.ORDERS.values())

    def chance(plan):
        spare = plan["booked[rack]"] - cakes / 3
        rolls_left = np.maximum(rolls - 7 * spare, 0)
        bread_left = np.maximum(bread - 5 * np.maximum(spare - rolls / 7, 0), 0)
        return np.mean((spare >= 0) & (rolls_left + bread_left <= 4 * plan["booked[deck]"]))

    _, on_new_scenarios, gap, unfilled = run.printed
    assert 0.95 > chance(run.names["solution"].plan) == approx(on_new_scenarios.value, abs=0.003)
    assert 0.95 <= gap.limits[0].confidence_bound <= chance(run.names["certificate"].solution.plan)
    assert unfilled.value == approx(0.4) and unfilled.price > 0


@checks("rare-events.md")
def rare_events_page(run):
    certificate, gap = run.printed
    assert certificate.met and certificate.solution.plan == approx({"contract": 1})
    true_gap = 200_000 * 1e-5 / 0.05 - 10
    assert true_gap <= gap.bound < 1.05 * true_gap


@checks("history.md")
def history(run):
    """The true demand is uniform on [10, 40]."""

    def value(order, demand, price):
        return -mean_cvar(2 * order - price * np.minimum(order, demand))

    def gap_under(demand, price):
        best = max(value(order, demand, price) for order in np.linspace(10, 25, 301))
        return best - value(run.names["plan"].plan["order"], demand, price)

    fitted = run.names["program"].scenarios(2**14, seed=2).values.T
    assert gap_under(*fitted) <= run.names["certificate"].gap.bound
    (demand,) = draws(stats.uniform(10, 30))
    gap = run.names["gap"]
    assert gap.holdout == 500 and gap_under(demand, 4 + demand / 40) < gap.bound
    later = run.names["demand"][500:]
    order = run.names["plan"].plan["order"]
    assert run.names["scored"].value == approx(value(order, later, 4 + later / 40))


@checks("inference.md")
def inference(run):
    (met, plan, _), optimum, clt, dkw, conclusion = run.printed
    assert met
    assert_bounds_the_lands_gap(run.names["certificate"].gap, plan)
    assert LANDS_MEAN_CVAR_OPTIMUM in optimum
    assert optimum.high - optimum.low < 1
    # The highest tenth of a uniform law on [0, 30] has the mean 28.5.
    assert dkw.low < clt.low < 28.5 < clt.high < dkw.high < 30
    assert clt.estimate == approx(cvar(run.names["costs"], 0.9))
    # The first program pays more for a plant that the best plan builds.
    assert "it is false that the first is at least as good" in conclusion


@checks("laws.md")
def laws(run):
    (plan,) = run.printed
    price, wind = np.hsplit(run.names["program"].scenarios(2**14, seed=2).values, 2)
    assert [price.mean(), wind.mean()] == approx([60 * math.exp(0.3**2 / 2), 0.4], rel=0.001)
    tau = stats.kendalltau(price[:, 0], wind[:, 0]).statistic
    assert math.sin(math.pi / 2 * tau) == approx(-0.45, abs=0.02)  # So for any t copula.

    def risk(hedged):
        return cvar(-(price * wind + (60 - price) * hedged).sum(axis=1), 0.9)

    assert plan["hedged"] == approx(min(np.linspace(0, 1, 101), key=risk), abs=0.02)


@checks("creators.md")
def creators(run):
    assert (
        json.loads(Path("plan.json").read_text())["plan"] == run.names["certificate"].solution.plan
    )
    tight = run.names["tight"]
    sample = run.names["with_laws"].scenarios(2**14, seed=2)
    crops = ["WHEAT0", "CORN0", "SUGAR_BEETS0"]
    acres = np.array([tight.solution.plan[f"DevotedAcreage[{crop}]"] for crop in crops])
    columns = [sample.names.index(f"Yield[{crop}]") for crop in crops]
    wheat, corn, beets = (sample.values[:, columns] * acres - [200, 240, 0]).T
    revenue = np.minimum(170 * wheat, 238 * wheat) + np.minimum(150 * corn, 210 * corn)
    revenue += np.minimum(36 * beets, 26 * 6000 + 10 * beets)
    costs = acres @ [150, 230, 260] - revenue
    assert tight.gap.value == approx(0.5 * costs.mean() + 0.5 * cvar(costs, 0.8), rel=0.002)


@checks("modelling.md")
def modelling(run):
    check, (status, plan, objective), (value, mean, _), quadratic, built_plan = run.printed
    assert (list(check.first_stage), list(check.recourse)) == (["capacity"], ["bought"])
    assert check.complete and check.tail_scenarios == approx(0.1 * 256)
    north, high, price = draws(
        stats.uniform(400, 200), stats.bernoulli(0.5), stats.lognorm(0.3, scale=60)
    )

    def costs(capacity, square=0):
        bought = np.maximum(north + 450 + 100 * high - capacity, 0)
        return 30 * capacity + price * bought + square * bought**2

    capacities = range(1050, 1151)
    best = min(mean_cvar(costs(capacity)) for capacity in capacities)
    found = costs(plan["capacity"])
    assert status == "optimal"
    assert [objective, value, mean_cvar(found)] == approx([best] * 3, rel=5e-4)
    assert mean == approx(found.mean(), rel=5e-4)
    best = min(cvar(costs(capacity, 0.01), 0.9) for capacity in capacities)
    assert quadratic.objective == approx(best, rel=0.002)
    assert built_plan["order"] == approx(NEWSVENDOR_DEMAND.ppf(0.6 * 0.5), abs=1)


@checks("mpi.md")
def mpi(run):
    """The page says that the scenarios are those of `solve` with the same size and seed."""
    yields, demands, demand = run.printed
    assert list(yields.values()) == [2.5, 3, 20]  # The farmer's own average year.
    assert list(demands.values()) == approx(lands_demands(64)[3])
    assert demand == approx(rq.load("newsvendor").scenarios(64, "sobol", 1).values[3, 0])


@checks("plans.md")
def plans(run):
    evaluation, typed_value = run.printed
    saved = json.loads(Path("plan.json").read_text())["plan"]
    assert mean_cvar(lands_costs(saved)) == approx(LANDS_MEAN_CVAR_OPTIMUM, rel=0.001)
    assert evaluation.value == approx(mean_cvar(lands_costs(saved, evaluation.scenarios.values)))
    typed = {"capacity[1]": 2.5, "capacity[2]": 3.5, "capacity[3]": 2, "capacity[4]": 4}
    assert typed_value == approx(lands_costs(typed).mean(), abs=0.05)


@checks("pyomo-models.md")
def pyomo_models(run):
    (objective, plan), newsvendor_optimum = run.printed
    assert objective == approx(mean_cvar(lands_costs(plan, lands_demands(64))))
    assert objective == approx(LANDS_MEAN_CVAR_OPTIMUM, rel=0.005)
    assert newsvendor_optimum == approx(41.25)  # As the page's comment says.


@checks("risk.md")
def risk_page(run):
    measure, value, *optima, (solution, gap) = run.printed
    assert str(measure) == "0.5*mean + 0.5*cvar(0.9)"
    assert value == approx(0.5 * (2.5 + 5) + 0.5 * (10 + 100) / 2)

    def exponential_spectrum(costs):
        weights = np.diff(np.expm1(np.linspace(0, 5, len(costs) + 1))) / np.expm1(5)
        return weights @ np.sort(costs)

    definitions = {
        "spectral.exponential(5)": exponential_spectrum,
        "entropic(0.02)": lambda costs: special.logsumexp(0.02 * costs, b=1 / len(costs)) / 0.02,
        "semideviation(0.8)": lambda costs: np.mean(costs + 0.8 * (costs - costs.mean()).clip(0)),
    }
    assert [text for text, _ in optima] == list(definitions)
    for text, optimum in optima:
        plan = rq.solve(rq.load("lands"), risk=text, seed=1).plan
        assert optimum == approx(definitions[text](lands_costs(plan, lands_demands(1024))))

    def monotone_mean_variance(costs):
        """The least of ``u + E v(costs - u)``, which is within a step of one of these u."""
        slopes = [np.maximum(1 + 0.02 * (costs - u), 0) for u in range(225, 240)]
        return min(u + np.mean(s**2 - 1) / 0.04 for u, s in enumerate(slopes, 225))

    costs = lands_costs(solution.plan, lands_demands(256))
    assert solution.objective == approx(monotone_mean_variance(costs), abs=0.01)
    assert gap.value == approx(monotone_mean_variance(lands_costs(solution.plan)), abs=0.05)
    assert 0 < gap.bound < 0.05


@checks("samplers.md")
def samplers(run):
    study, (slope, slope_error), (vertices, bias) = run.printed
    assert study.reference == approx(APL1P_MEAN_OPTIMUM)
    for row in study.rows:
        errors = np.array(row.values) - APL1P_MEAN_OPTIMUM
        assert row.rmse == approx(np.sqrt(np.mean(errors**2)), rel=1e-3)
        assert abs(errors.mean()) < 4 * stats.sem(errors)
    # The README says that the error falls as 1/n with Sobol points, and as 1/√n without.
    assert [slope, study.slopes["mc"]] == approx([-1, -0.5], abs=0.2)
    assert slope_error < 0.25
    assert -50 * math.log(vertices) < bias < 0  # Smoothing lowers a cost by up to t log r.


@checks("solving.md")
def solving(run):
    hurried, interior = run.printed
    program = rq.load("lands")
    demands = program.scenarios(4096, seed=2).values
    assert hurried.objective == approx(lands_costs(hurried.plan, demands).mean())
    start = rq.solve(program, n=64, seed=1).plan
    assert hurried.objective <= lands_costs(start, demands).mean() + 1e-9
    assert interior.objective == approx(rq.solve(program, n=256, seed=1).objective)
