"""The examples and the papers' scripts run, and their numbers are right."""

import math
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

from pyomo_riskqmc.models import day_ahead, markowitz, portfolio

from .conftest import ROOT
from .scripts import cvar, draws, mean_cvar, run_script

EXAMPLES = ROOT / "examples"
PAPERS = EXAMPLES / "papers"
PAPERS_PAGE = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")


def test_every_script_has_a_test():
    scripts = {path.stem for path in EXAMPLES.rglob("*.py")} - {"experiment"}
    assert {f"test_{name}" for name in scripts} <= set(globals())


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        done = run_script(EXAMPLES / f"{name}.py", run_name="__main__")
        assert "Gap: at most" in capsys.readouterr().out
        return done

    return run


@pytest.mark.integration
def test_capacity(run_example):
    neutral, cautious, solution, gap = run_example("capacity").printed
    # A capacity of 1000 lacks 100 with the chance 0.3. The worst tenth is a third of those cases.
    (price,) = draws(stats.lognorm(0.3, scale=60))
    expected = [1000, 30_000 + 0.3 * 100 * price.mean(), 30_000 + 100 * cvar(price, 2 / 3)]
    assert numbers(neutral) == approx(expected, rel=0.001)
    assert numbers(cautious) == approx([1100, 33_000, 33_000])
    assert [solution.objective, gap.value] == approx([33_000, 33_000])
    assert gap.bound == approx(0, abs=1e-6)


@pytest.mark.integration
def test_day_ahead(run_example):
    ((solution, gap, evaluation, frontier, check),) = run_example("day_ahead").printed
    holdout = np.loadtxt("history.csv", delimiter=",", skiprows=1, usecols=range(1, 49))[-120:]
    profits = day_ahead_profits(solution.plan, holdout)
    assert evaluation.outcomes == approx(profits, rel=1e-6)
    assert evaluation.value == approx(-mean_cvar(-profits))
    assert gap.value == approx(solution.objective, rel=0.01)
    assert 0 < gap.bound < 0.002 * gap.value
    means = [point.mean.estimate for point in frontier.points]
    tails = [point.tail.estimate for point in frontier.points]
    assert means == sorted(means, reverse=True)
    assert tails == sorted(tails)
    assert (means[2] + tails[2]) / 2 == approx(gap.value, rel=0.01)
    assert not check.doubts
    assert f"{solution.objective:.7g}" in Path("day_ahead.html").read_text(encoding="utf-8")


def day_ahead_profits(plan, days):
    """By Pyomo alone, one day at a time."""
    m = day_ahead.build()
    for name, value in plan.items():
        m.find_component(name).fix(value)
    solver = pyo.SolverFactory("highs")
    profits = []
    for day in days:
        for param, value in zip([*m.wind.values(), *m.price.values()], day, strict=True):
            param.set_value(value)
        pyo.assert_optimal_termination(solver.solve(m))
        profits.append(pyo.value(m.profit))
    return np.array(profits)


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text)]


def first_number(text):
    return numbers(text)[0]


def cells_in(line):
    return [cell.strip() for cell in line.split("|")[1:-1]]


def tables_in(text):
    """Each Markdown table, after the line that stands before it. A row is a dict by column."""
    for title, table in re.findall(r"^(.+)\n\n((?:\|.*\n)+)", text, re.M):
        header, _, *rows = map(cells_in, table.splitlines())
        yield title, [dict(zip(header, row, strict=True)) for row in rows]


def rows_of(tables, title_start):
    (rows,) = (rows for title, rows in tables.items() if title.startswith(title_start))
    return rows


def page_rows(column):
    """The rows of the one table of docs/papers.md that has this column."""
    (rows,) = (rows for _, rows in tables_in(PAPERS_PAGE) if column in rows[0])
    return rows


@pytest.fixture
def run_paper(tmp_path, monkeypatch, capsys):
    """The tables that a paper's script prints in quick mode."""

    def run(name):
        monkeypatch.syspath_prepend(PAPERS)
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--figures", str(tmp_path)])
        runpy.run_path(str(PAPERS / f"{name}.py"), run_name="__main__")
        out = capsys.readouterr().out
        assert "| --- |" in out
        assert not re.search(r"\bnan\b", out)
        figures = [path.name for path in tmp_path.glob("*.png")]
        assert figures
        assert all(f"(figures/{figure})" in PAPERS_PAGE for figure in figures)
        return dict(tables_in(out))

    return run


@pytest.mark.integration
def test_van_beesten_koning_morton(run_paper):
    rows = rows_of(run_paper("van_beesten_koning_morton"), "A gap of 2.0627,")
    on_page = {(row["n"], row["m"]): row["Exact bias"] for row in page_rows("Exact bias")}
    assert len(rows) == 5
    for row in rows:
        assert row["Exact bias"] == on_page[row["n"], row["m"]]
        bias, error = numbers(row["Bias"])
        assert abs(bias - float(row["Exact bias"])) < 3 * error < 1
    # The tail of 20 scenarios is their maximum, whose mean is tabulated as 1.8675.
    assert float(rows[0]["Exact bias"]) == approx(1.8675 - 2.0627, abs=0.001)


@pytest.mark.integration
def test_homem_de_mello(run_paper):
    tables = run_paper("homem_de_mello")
    unsmoothed, *_, smoothest = rows_of(tables, "Figures 1 and 2: a mean of 37.037")
    assert unsmoothed["Bias"] == "within noise"
    assert float(smoothest["Spread"]) < 3 * float(unsmoothed["Spread"])
    assert all(0 < float(row["Distance"]) < 3 for row in tables["The plans of LandS"])
    for name in "APL1P", "LandS":
        rows = {row["Sampler"]: row for row in tables[name]}
        assert float(rows["sobol"]["Spread"]) < float(rows["mc"]["Spread"]) / 5
        assert rows["sobol"]["Bias"] == rows["lhs"]["Bias"] == "within noise"
    # The biases of smoothing hardly depend on n, so they are those of the page's full run.
    assert float(tables["APL1P"][-1]["Bias"]) == approx(-27, rel=0.25)
    smoothed = tables["LandS, with the recourse smoothed over 63 dual vertices"]
    biases = [row["Bias"] for row in smoothed if row["t"] == "1"]
    assert biases == [row["Bias"] for row in page_rows("t") if row["t"] == "1"]
    assert -math.log(63) < float(biases[0]) < 0


@pytest.mark.integration
def test_melnikov_milz(run_paper):
    # With only ten supplies, the best plan for `shortfall` buys them all.
    laws = [stats.uniform(50, 50), stats.uniform(2, 2), *[stats.uniform(0.5, 0.5)] * 10]
    products = np.reshape(draws(*laws, *laws), (2, len(laws), -1))
    penalties = sum(penalty * (demand - sum(yields)) for demand, penalty, *yields in products)
    purchases = np.random.default_rng(0).uniform(0, 1, 10).sum()
    optima = [
        approx(portfolio.exact_value(0.9), abs=1e-6),
        approx(portfolio.exact_value(0.9), rel=0.02),  # Uniform shocks with the same moments.
        approx(purchases + cvar(penalties, 0.9), rel=0.02),
    ]
    for (title, rows), expected in zip(run_paper("melnikov_milz").items(), optima, strict=True):
        optimum = first_number(title.partition("the optimum is")[2])
        assert optimum == expected
        for row in rows:
            assert 0 < float(row["RMSE at 64"]) < 0.1 * abs(optimum)
            # No sampled optimum is above the reference plan's cost on the same scenarios.
            assert -0.05 * abs(optimum) < first_number(row["Bias at 64"]) < 0


@pytest.mark.integration
def test_pennanen_koivu(run_paper):
    tables = run_paper("pennanen_koivu")
    assert rows_of(tables, f"markowitz: the optimum is {markowitz.exact_value():.6g}.")
    hedges = rows_of(tables, "super_replication: the optimum is 14.99.")
    errors = {row["Scenarios"]: float(row["Relative error there"]) for row in hedges}
    # The page says that Legendre's rule is within 0.1%, and that Hermite's is still 0.3% low.
    assert errors["Gauss-Legendre"] < 0.001
    assert errors["Gauss-Hermite"] == approx(0.003, abs=0.001)
    assert len(tables) == 3
    for rows in tables.values():
        assert all(float(row["Relative error there"]) < 0.1 for row in rows)


@pytest.mark.integration
def test_guigues_kraetschmer_shapiro(run_paper):
    tables = run_paper("guigues_kraetschmer_shapiro")
    for row in rows_of(tables, "Table 1:"):
        tail = float(row["1 - alpha"])
        risk = 10 + (1 - float(row["w0"])) * stats.norm.pdf(stats.norm.isf(tail)) / tail
        if row["Method"] == "SAA":  # Fifty observations seldom reach a tail of 0.01.
            assert float(row["50"]) == approx(risk, abs=0.8 if tail == 0.01 else 0.3)
    # The page gives the optimum of instance 1, and the widths of RSA's intervals.
    assert float(rows_of(tables, "Tables 11 and 12")[0]["Optimum"]) == approx(-0.6532, abs=0.001)
    assert [row["100000"] for row in rows_of(tables, "Table 12:")] == ["1.96", "4.29"]
