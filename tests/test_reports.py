"""Plots, notebook display, and the HTML report as a real browser shows it."""

import json
import math
import os
import re
import shutil
import warnings

import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from scipy import stats
from selenium import webdriver

import pyomo_riskqmc as rq

from .small_programs import HALF, must_serve

NASTY = "<script>document.title='hit'</script><img src=x onerror=alert(1)> $\\frac$ =1+1"


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def program():
    m = pyo.ConcreteModel(NASTY)
    m.demand = pyo.Param([NASTY, "b"], initialize=0, mutable=True)
    m.x, m.sold = pyo.Var([NASTY], bounds=(0, 40)), pyo.Var(bounds=(0, sum(m.demand.values())))
    m.stock = pyo.Constraint(expr=m.sold <= m.x[NASTY])
    m.add_component("<b>", pyo.Objective(expr=5 * m.sold - 2 * m.x[NASTY], sense=pyo.maximize))
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, stats.uniform(0, 20))])


@pytest.fixture(scope="module")
def results(program):
    small = {"n": 128, "seed": 1}
    solution = rq.solve(program, risk=HALF, **small)
    return {
        "solution": solution,
        "gap": rq.gap(program, solution, replications=5, seed=1),
        "evaluation": rq.evaluate(program, solution, seed=1),
        "comparison": rq.compare(
            program, {NASTY: solution, "_none": dict.fromkeys(solution.plan, 0)}, seed=1
        ),
        "frontier": rq.frontier(program, "cvar(0.5)", weights=[0, 1], **small),
        "convergence": rq.convergence(
            program, ["mc"], sizes=[8, 16], replications=3, reference=40, seed=1
        ),
        "information": rq.information_value(program, n=32, seed=1),
        "check": program.check(),
        "interval": rq.risk_interval(range(100), "mean"),
    }


def test_every_result_has_text_json_and_notebook_forms(results):
    for result in results.values():
        html = result._repr_html_()
        assert "<table" in html and not any(tag in html for tag in ("<script", "<img", "<b>"))
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert "nan" not in str(result).split()
    assert "&lt;script&gt;" in results["solution"]._repr_html_()


def test_the_distribution_has_all_the_probability_with_var_and_cvar(results):
    evaluation = results["evaluation"]
    (ax,) = evaluation.plot().axes
    masses = [sum(bar.get_height() for bar in bars) for bars in ax.containers]
    assert masses == pytest.approx([1, 0.5])
    marked = [evaluation.statistics[name].estimate for name in ("mean", "var", "cvar")]
    assert [line.get_xdata()[0] for line in ax.lines] == marked


def test_the_gap_and_the_frontier_draw_their_own_numbers(results):
    gap, points = results["gap"], results["frontier"].points
    dots, _, bound = gap.plot().axes[0].lines
    assert (list(dots.get_ydata()), bound.get_ydata()[0]) == (list(gap.replicates), gap.bound)
    drawn = results["frontier"].plot().axes[0].lines[-1].get_xydata()
    assert drawn.tolist() == [[point.tail.estimate, point.mean.estimate] for point in points]


def test_plots_go_on_given_axes(results):
    figure, axes = pyplot.subplots(1, 2)
    assert results["frontier"].plot(axes) is figure
    with pytest.raises(rq.InputError, match="one matplotlib Axes"):
        results["gap"].plot(axes)


def test_scenario_pairs(program):
    scenarios = program.scenarios(64, seed=1)
    figure = scenarios.plot("demand")
    figure.canvas.draw()
    assert figure.axes[2].collections[0].get_offsets().tolist() == scenarios.values.tolist()
    with pytest.raises(rq.InputError, match="no column price"):
        scenarios.plot("price")


def test_a_plan_that_fails_gets_a_report_that_says_so(tmp_path):
    program = must_serve(stats.uniform(0, 40))
    with warnings.catch_warnings(action="ignore", category=rq.RiskQMCWarning):
        found = [
            rq.evaluate(program, {"x": 30}, n=64, seed=1),
            rq.evaluate(program, {"x": 0}, n=64, seed=1),
            rq.gap(program, {"x": 30}, risk="mean", n=16, seed=1),
            rq.frontier(program, "cvar(0.5)", weights=[0, 1], n=16, seed=1),
            rq.solve(must_serve(stats.uniform(0, 40), most=1), n=16, seed=1),
        ]
    rq.write_report(tmp_path / "r.html", found)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert math.isinf(found[2].bound) and "Nothing bounds" in page
    assert "cannot be carried out in 25%" in page and "Take care" in page and "nan " not in page


def test_a_missed_target_is_said_first_and_each_sentence_once(tmp_path):
    program = rq.load("apl1p")
    options = {"relative_gap": 1e-9, "sampler": "mc", "max_n": 32, "seed": 1, "workers": 1}
    with pytest.warns(rq.RiskQMCWarning, match="not met"):
        certificate = rq.certify(program, risk=HALF, **options)
    target, gap, doubt, *_ = str(certificate).splitlines()
    assert target.endswith("not met") and gap.startswith("Gap: at most") and "TAKE CARE" in doubt
    rq.write_report(path := tmp_path / "r.html", certificate)
    page = re.sub("<style>.*</style>|<img[^>]*>", "", path.read_text(encoding="utf-8"), flags=re.S)
    assert page.index("Take care") < page.index("In short")
    for text in " ".join(str(certificate).split()), page:
        assert not re.search(r"\de[+-]0[0-6]", text)
        sentences = re.findall(r"[A-Z][^.<>]{20,}\.", text)
        assert len(sentences) == len(set(sentences)) > 1


def test_a_long_plan_shows_every_variable_s_family_and_draws_its_series():
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=1, mutable=True)
    m.bid = pyo.Var(range(1, 169), bounds=lambda m, hour: (hour, 200))
    m.size = pyo.Var(bounds=(7, 9))
    m.cost = pyo.Objective(expr=m.price * (sum(m.bid.values()) + m.size))
    program = rq.Program(m, first_stage=[m.bid, m.size], uncertainty=[(m.price, stats.uniform(1))])
    solution = rq.solve(program, n=4, seed=1)
    assert re.search(r"size +7\n  and 137 more of bid$", str(solution))
    (ax,) = solution.plot().axes
    assert ax.lines[0].get_xydata().tolist() == [[hour, hour] for hour in range(1, 169)]
    assert "size = 7" in ax.get_title()


def test_a_bad_report_leaves_the_old_file(tmp_path, results):
    (path := tmp_path / "r.html").write_text("old")
    with pytest.raises(rq.InputError, match="takes results"):
        rq.write_report(path, results["check"], {"x": 1})
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = ["--headless=new", "--disable-background-networking", "--disable-dev-shm-usage"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):  # It has none for root.
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as own:
        yield own


@pytest.mark.integration
def test_the_report_in_a_browser(browser, results, tmp_path):
    rq.write_report(path := tmp_path / "report.html", *results.values(), title=NASTY)
    browser.get(path.as_uri())
    ask = browser.execute_script
    assert browser.title == browser.find_element("tag name", "h1").text == NASTY
    assert ask("return document.querySelectorAll('script, b, [onerror]').length") == 0
    assert ask("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * 6
    assert ask("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []
    findings = browser.find_element("id", "findings").text
    assert "With 95% confidence, no plan is better by more than" in findings
    assert "relative to the laws given" in findings

    details = browser.find_element("css selector", "#part-0 details")
    assert "in-sample" not in details.text
    details.find_element("tag name", "summary").click()
    assert "in-sample" in details.text and "onerror=alert(1)" in details.text
    for width in 1200, 400:
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert ask("return document.documentElement.scrollWidth") <= width
