"""`gap(holdout=)`: a bound for the process behind the data."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.cli.main import main
from pyomo_riskqmc.engine.backend import MatrixProblem

BLEND = "0.5*mean + 0.5*cvar(0.8)"
DEMAND = stats.lognorm(0.4, scale=100)
PAST = DEMAND.rvs(40, random_state=1)
HELD = DEMAND.rvs(60, random_state=2)
POOR = {"x": 60}


def model(demand=100.0, sign=1, most_short=None):
    """Reserve costs 1, and shortfall 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=demand)
    m.x = pyo.Var(bounds=(0, 1000))
    m.short = pyo.Var(bounds=(0, most_short))
    m.cover = pyo.Constraint(expr=m.x + m.short >= m.demand)
    m.cost = pyo.Objective(expr=sign * (m.x + 3 * m.short), sense=sign)
    return m


def reserve(law=None, **options):
    m = model(**options)
    law = rq.Empirical(PAST) if law is None else law
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law)])


def bound(program=None, plan=POOR, **options):
    options = {"risk": BLEND, "holdout": HELD, "seed": 1} | options
    return rq.gap(program or reserve(), plan, **options)


def costs(x, demands):
    return x + 3 * np.maximum(demands - x, 0)


def test_with_two_plans_to_choose_from_it_is_the_paired_t_bound():
    program = reserve()
    program.model.x.bounds = (0, 30)  # Every resample's optimum is 30.
    rows = np.random.default_rng(1).uniform(15, 60, 80)
    found = bound(program, {"x": 10}, risk="mean", holdout=rows, skew_correction=False)
    differences = costs(10, rows) - costs(30, rows)
    expected = stats.ttest_1samp(differences, 0, alternative="less").confidence_interval().high
    assert found.bound == pytest.approx(expected)
    assert found.value == pytest.approx(costs(10, rows).mean())


def test_the_threshold_comes_from_the_programs_law_and_not_from_the_rows():
    found = bound(reserve(stats.uniform(0, 100)))
    assert found.thresholds == pytest.approx([costs(60, 80)], abs=0.5)
    assert found.value == pytest.approx(found.risk.value(costs(60, HELD)))  # It needs no threshold.


def test_every_form_of_the_rows_and_both_senses_give_the_same_bound(tmp_path):
    frame = pd.DataFrame({"other": 1.5, "demand": HELD})
    frame.to_csv(tmp_path / "held.csv", index=False)
    expected = bound()
    for rows in frame, tmp_path / "held.csv", rq.Empirical(HELD), rq.Scenarios(HELD), list(HELD):
        assert bound(holdout=rows).bound == expected.bound
    mirrored = bound(reserve(sign=-1))
    assert mirrored.bound == pytest.approx(expected.bound)
    assert mirrored.value == pytest.approx(-expected.value)


@pytest.mark.integration
def test_workers_and_builders_give_the_same_bound():
    expected = bound()
    assert bound(workers=2) == expected
    built = rq.Program.from_builder(
        lambda demand: model(demand), first_stage=["x"], uncertainty={"demand": rq.Empirical(PAST)}
    )
    assert bound(built).bound == pytest.approx(expected.bound, rel=0.05)


@pytest.mark.parametrize(
    "risk",
    [
        "mean",
        BLEND,
        "entropic(0.002)",
        rq.MeanSemideviation(0.5),
        rq.Supremum([rq.Mean(), rq.CVaR(0.5)]),
    ],
)
def test_the_bound_is_above_the_gap_on_the_rows_themselves(risk):
    on_rows = rq.gap(reserve(rq.Empirical(HELD)), POOR, risk=risk, sampler="exact").bound
    found = bound(risk=risk)
    assert 0.99 * on_rows < found.estimate < found.bound < 2 * on_rows


def test_a_solve_that_proves_the_optimum_but_finds_no_better_plan_keeps_the_margin(monkeypatch):
    solve = MatrixProblem.solve

    def unfinished(problem, risk, options, start):
        return replace(solve(problem, risk, options, start), plan=start)

    finished = bound(risk="mean")
    monkeypatch.setattr(MatrixProblem, "solve", unfinished)
    found = bound(risk="mean")
    assert found.estimate == pytest.approx(finished.estimate)
    error = 1 / np.sqrt(2 * len(found.replicates))  # Of the replicates' deviation.
    margin = finished.bound - finished.estimate
    assert found.bound - found.estimate == pytest.approx(margin, rel=3 * error)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"holdout": PAST}, "40 of the 40 held-out rows are also in the program's own history"),
        ({"holdout": np.append(HELD, PAST[7])}, "1 of the 61"),
        ({"holdout": HELD[:9]}, "at least 10 held-out rows"),
        ({"risk": "cvar(0.99)"}, "at least 100 held-out rows"),
        ({"risk": "worstcase"}, "No holdout bounds"),
        ({"holdout": rq.Scenarios(HELD, HELD / HELD.sum())}, "uneven weights"),
        ({"holdout": rq.Scenarios(HELD, sampler=rq.Sobol())}, "must be independent"),
        ({"holdout": 0.25}, "the rows themselves"),
        ({"holdout": rq.Empirical(HELD).fitted()}, "the rows themselves"),
        ({"n": 64}, "Leave out"),
        ({"sampler": "mc"}, "Leave out"),
        ({"method": "srp"}, "Leave out"),
    ],
)
def test_what_would_be_false_or_empty_is_refused(options, reason):
    with pytest.raises(rq.InputError, match=reason):
        bound(**options)


@pytest.mark.parametrize("fit", [False, True])
def test_counts_may_coincide_by_chance_but_not_as_a_run(fit):
    counts = np.random.default_rng(1).poisson(8, 120)
    law = rq.Empirical(counts[:60])
    program = reserve(law.fitted() if fit else law)
    assert not bound(program, {"x": 5}, holdout=counts[60:]).message
    for rows in counts, counts[40:]:
        with pytest.raises(rq.InputError, match="own history"):
            bound(program, {"x": 5}, holdout=rows)


@pytest.mark.parametrize(
    ("rows", "doubt"), [(HELD[:20], "only 20 held-out rows"), (np.repeat(HELD, 3), "serial corr")]
)
def test_doubtful_rows_get_a_warning(rows, doubt):
    with pytest.warns(rq.RiskQMCWarning, match=doubt):
        assert doubt in bound(holdout=rows).message


@pytest.mark.parametrize("law", [rq.Discrete([100, 9e5], [1 - 1e-5, 1e-5]), stats.pareto(1.5)])
def test_what_the_law_declares_and_the_rows_may_not_show_is_a_doubt(law):
    with pytest.warns(rq.RiskQMCWarning, match="rare outcomes or a heavy tail"):
        assert bound(reserve(law)).doubt


def test_a_bound_of_0_comes_with_what_the_rows_cannot_show():
    program = reserve()
    program.model.x.bounds = (0, 30)
    with pytest.warns(rq.RiskQMCWarning, match="no proof. Outcomes with a chance of up to 4.9%"):
        assert bound(program, {"x": 30}, risk="mean").bound == pytest.approx(0, abs=1e-6)


def test_an_infeasible_row_gives_an_infinite_gap_and_is_named():
    frame = pd.DataFrame({"demand": HELD}, index=pd.date_range("2025-01-01", periods=60))
    frame.iloc[33] = 900
    with pytest.warns(rq.RiskQMCWarning, match="row 2025-02-03"):
        found = bound(reserve(most_short=500), holdout=frame)
    assert found.bound == math.inf
    assert found.infeasible_share == pytest.approx(1 / 60)


def test_only_the_rows_bound_the_chance_of_failure():
    found = bound(reserve(most_short=500))
    assert found.infeasible_bound == pytest.approx(1 - 0.05 ** (1 / 60))


def said_everywhere(words, result, path):
    rq.write_report(path, result)
    texts = str(result), json.dumps(result.to_dict()), path.read_text()
    return all(words in " ".join(text.split()) for text in texts)


def test_the_result_says_what_it_is_for(tmp_path):
    assert said_everywhere("for the process behind the data", bound(), tmp_path / "gap.html")


@pytest.mark.parametrize("fit", [False, True])
def test_a_short_history_is_said_to_be_the_larger_error(fit, tmp_path):
    law = rq.Empirical(PAST[:30])
    certificate = rq.certify(reserve(law.fitted() if fit else law), relative_gap=0.01, seed=1)
    words = "only these rows is not in the bound, and is likely the larger. To measure it"
    assert said_everywhere(words, certificate, tmp_path / "plan.html")


def test_the_command_takes_a_file(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "from tests.test_holdout import reserve\nprogram = reserve()"
    )
    (tmp_path / "plan.csv").write_text("x,60")
    pd.DataFrame({"demand": HELD}).to_csv(tmp_path / "held.csv", index=False)
    files = [f"--plan={tmp_path / 'plan.csv'}", f"--holdout={tmp_path / 'held.csv'}"]
    main(["gap", str(tmp_path / "model.py"), *files, "--risk", BLEND, "--seed=1", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert (found["bound"], found["holdout"]) == (bound().bound, 60)
