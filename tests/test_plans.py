"""Plans in files: saved ones, a command's output, and tables that a person typed."""

import json
import os
import pickle
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.cli.main import main
from pyomo_riskqmc.solving.candidate import Candidate
from pyomo_riskqmc.solving.job import Job

from .small_programs import HALF, must_serve, newsvendor, newsvendor_model

VERSION_1 = Path(__file__).parent / "plans" / "version_1.json"  # Never change this file.


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan"


def saved(path, program=None, **options):
    solution = rq.solve(program or newsvendor(), **{"risk": HALF, "n": 64, "seed": 1} | options)
    solution.save(path)
    return solution


def edited(path, **changes):
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | changes))
    return path


def test_version_1_opens():
    found = rq.evaluate(newsvendor(), VERSION_1, seed=1)
    assert (str(found.risk), str(found.sampler), found.n) == (HALF, "lhs", 64)
    assert found.value == pytest.approx(41.25)
    assert [(check.rule, check.met) for check in found.limits] == [
        ("worstcase of the objective >= 5", True)
    ]


def test_what_is_saved(path):
    saved(path, sampler="lhs", limits=[rq.Limit("worstcase", 5)])
    own, first = json.loads(path.read_text()), json.loads(VERSION_1.read_text())
    assert set(own.pop("versions")) == set(first.pop("versions"))
    assert own == first


@pytest.mark.parametrize(
    "sampler", ["mc", "sobol(smoothing=0.01)", "gauss(3)", "padded", "lattice(randomize=False)"]
)
def test_a_file_scores_exactly_as_its_solution(path, sampler):
    program = newsvendor(stats.uniform(0, 40))
    solution = saved(path, program, sampler=sampler, risk=1 * rq.CVaR(1 / 3), n=32)
    assert json.loads(path.read_text())["plan"] == solution.plan
    for score, options in (rq.evaluate, {}), (rq.gap, {"replications": 3, "workers": 1}):
        one, other = (score(program, plan, seed=2, **options) for plan in (solution, str(path)))
        assert str(one) == str(other) and one.value == other.value


def test_exact_and_given_scenarios(path):
    saved(path, sampler="exact")
    assert rq.gap(newsvendor(), path).exact
    rq.solve(newsvendor(), scenarios=rq.Scenarios([10, 20, 30])).save(path)
    assert (Candidate.of(path).sampler, Candidate.of(path).n) == (rq.Sobol(), 4)


class Doubled(rq.CVaR):
    """It inherits the text of a measure with other values."""

    def worst_weights(self, costs, weights):
        return rq.CVaR(self.alpha / 2).worst_weights(costs, weights)

    def threshold_form(self):
        return rq.CVaR(self.alpha / 2).threshold_form()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Doubled(0.5),
        lambda: rq.Supremum([rq.Mean(), 0.5 * rq.Mean() + 0.5 * Doubled(0.5)]),
        lambda: rq.Spectral.from_spectrum(lambda p: 2 * p),
    ],
)
def test_a_measure_without_text_is_not_lent(path, make):
    solution = saved(path, risk=(risk := make()), sampler="exact")
    (dumped := path.with_name("dumped")).write_text(json.dumps(solution.to_dict()))
    for score in rq.evaluate, rq.gap:
        for file in path, dumped:
            with pytest.raises(rq.InputError, match="cannot lend its risk.*Pass risk="):
                score(newsvendor(), file)
    assert rq.evaluate(newsvendor(), path, risk=risk).value == pytest.approx(solution.objective)


def test_a_sampler_without_text_is_not_lent(path):
    class Sobol(rq.MonteCarlo):
        _name = "sobol"

    saved(path, sampler=Sobol())
    with pytest.raises(rq.InputError, match="Pass sampler="):
        rq.gap(newsvendor(), path)
    assert rq.gap(newsvendor(), path, sampler="exact").exact


@pytest.mark.parametrize("solver", ["./run_me", "true", ""])
def test_a_file_cannot_choose_a_program_to_run(path, solver):
    with pytest.raises(rq.InputError, match="Pass solver="):
        rq.evaluate(newsvendor(), edited(path, solver=solver))
    assert rq.evaluate(newsvendor(), path, solver="highs").value == pytest.approx(41.25)


def test_limits_are_lent_if_they_have_names(path):
    program = newsvendor()
    m = program.model
    m.waste = pyo.Expression(expr=m.x - m.demand)
    saved(path, program, limits=[rq.Limit("worstcase", 5, on=m.waste)])
    assert [(c.on, c.value) for c in rq.evaluate(program, path).limits] == [("waste", 5)]
    saved(path, program, limits=[rq.Limit("worstcase", 5, on=m.x - m.demand)])
    with pytest.raises(rq.InputError, match="not a named Expression. Pass limits="):
        rq.evaluate(program, path)
    assert not rq.evaluate(program, path, limits=[]).limits
    with pytest.raises(rq.InputError, match="not a named Expression. Pass limits="):
        rq.gap(program, path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    solution, before = saved(path), path.read_bytes()
    with pytest.warns(rq.RiskQMCWarning, match="infeasible"):
        failed = rq.solve(must_serve(rq.Discrete([120])), sampler="exact")
    with pytest.raises(rq.InputError, match="no plan"):
        failed.save(path)

    def full(self, data):
        self.write_text("{")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(rq.InputError, match="No space left"):
        replace(solution, plan={"x": 1.0}).save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_a_pickled_solution_saves_the_same_and_only_on_the_first_rank(path, monkeypatch):
    copy = pickle.loads(pickle.dumps(saved(path)))
    copy.save(other := path.with_name("other"))
    assert other.read_bytes() == path.read_bytes()
    monkeypatch.setattr("pyomo_riskqmc.parallel.launcher.place", lambda: (1, 2))
    copy.save(third := path.with_name("third"))
    assert not third.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_output_of_the_command_is_a_plan(path, capsys, encoding):
    assert main(["solve", "lands", "--risk", HALF, "-n", "32", "--no-gap", "--json"]) == 0
    path.write_text(capsys.readouterr().out, encoding, newline="\r\n")
    found = rq.evaluate(rq.load("lands"), path)
    assert (str(found.risk), found.n) == (HALF, 32)


def test_bare_names_and_numbers_lend_nothing(path):
    path.write_text('\n {"X": 20}')
    assert rq.evaluate(newsvendor(), path, sampler="exact").value == pytest.approx(47.5)
    with pytest.raises(rq.InputError, match="needs risk="):
        rq.gap(newsvendor(), path)


def test_unknown_keys_are_ignored(path):
    assert rq.evaluate(newsvendor(), edited(path, later={"a": [1]})).value == pytest.approx(41.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 3, "plan": []}, "version 3 .* up to version 2. Upgrade"),
        ({"format_version": "1"}, "format_version.* whole number"),
        ({"format": "other"}, "format must be"),
        ({"risk": None}, 'must have "risk"'),
        ({"risk": "expectile(0.9)"}, "'expectile' is unknown.*Pass risk="),
        ({"plan": {"x": "20"}}, "value of 'x' must be a finite number"),
        ({"plan": {"x": True}}, "value of 'x' must be a finite number"),
        ({"plan": {"x": float("nan")}}, "holds NaN"),
        ({"plan": {"X": 20}}, "'X', which is not the name"),
        ({"n": 0}, '"n" must be a whole number'),
        ({"sense": "max"}, "'minimize' or 'maximize'"),
        ({"limits": [{"risk": "mean"}]}, "a limit must have"),
        ({"plan": {}, "objective": "Infinity", "status": "infeasible"}, "no plan.*infeasible"),
    ],
)
def test_bad_saved_plans(path, changes, message):
    with pytest.raises(rq.InputError, match=message):
        rq.evaluate(newsvendor(), edited(path, **changes))


def test_one_error_names_all_changes_to_the_model(path):
    m = newsvendor_model(maximise=False)
    m.capacity, m.shifts = pyo.Var(), pyo.Var()
    program = rq.Program(
        m, first_stage=[m.x, m.capacity, m.shifts], uncertainty={"demand": stats.norm()}
    )
    with pytest.raises(rq.InputError) as caught:
        rq.evaluate(program, edited(path, plan={"x": 1, "capacty": 2, "old": 3}))
    for part in (
        "made to maximize, but the model is to minimize",
        "sets 'capacty', 'old', which are not",
        "Did you mean capacity for 'capacty'?",
        "omits capacity, shifts",
    ):
        assert part in str(caught.value)


def test_new_laws_are_no_change_and_new_params_are_a_warning(path):
    assert rq.evaluate(newsvendor(rq.Discrete([30])), VERSION_1).value == pytest.approx(60)
    with pytest.warns(rq.RiskQMCWarning, match="Now uncertain: demand. No longer .*'price'"):
        assert rq.evaluate(newsvendor(), edited(path, uncertain=["price"])).n == 64


@pytest.fixture(scope="module")
def job():
    m = pyo.ConcreteModel()
    m.flow, m.size = pyo.Var([(1, 2), ("Köln Süd", "a,b")]), pyo.Var()
    m.add_component("=1+1", pyo.Var())
    m.cost = pyo.Objective(expr=m.size)
    return Job.of(rq.Program(m, first_stage=list(m.component_objects(pyo.Var)), uncertainty=[]))


def read(job, path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return job.vector(Candidate.of(path).plan).tolist()


ROWS = [("flow[1,2]", "20.5"), ("flow[Köln Süd,'a,b']", "-3"), ("size", "1e3"), ("=1+1", "0.125")]
VALUES = [20.5, -3, 1000, 0.125]


def table(layout="{0},{1}", head="", mark=".", name=str):
    rows = enumerate((name(key), value.replace(".", mark)) for key, value in ROWS)
    return head + "".join(layout.format(*row, at) + "\n" for at, row in rows)


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table('"{0}","{1}"', "name,value\n"),
        table('"{0}","{1}"', mark=","),
        table("{0};{1}", "sep=;\nVariable;Wert\n", ","),
        table("{0}\t{1}\t\t"),
        table("  {0} ,\t{1}  "),
        table("{0};{1};\n;;\n", "Plan for 2027, draft [2\n\n;\nmade on;1.2.2027\n\nname;MW\n"),
        table(head='[Draft] "Best plan\n# x,1\n,0\n') + "\x1a",
        table(name=str.upper),
        table(name=lambda key: key.replace(",", ", ").replace("[", " [ ")),
        table(name=lambda key: "'" + key),
        table("{2},{0},{1}"),
        table("2027-01-31,{0},{1},MW"),
        table("{0};{1};31.01.2027;see note, page 2"),
        table("{0},{1},see [note"),
        table("{0};{1};,5"),
        table("{0};{1};-,5"),
        table("{0},0,{1},99", "Name,Lower,Value,Upper\n"),
        table("{1};{0}", "value;name\n"),
        table().replace("-", "\N{MINUS SIGN}"),
        table().replace("\n", "\r"),
    ],
)
def test_tables_as_people_type_them(job, path, text):
    assert read(job, path, text) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_tables_from_windows(job, path, encoding):
    assert read(job, path, table("{0};{1}\r", mark=","), encoding) == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().replace("20.5", ""), r"line 1 .* after 'flow\[1,2\]' column 2 is blank"),
        (table(head="size,n/a\n"), "line 1 .* column 2 holds 'n/a'"),
        (table(head="flow[9,9],\n"), "line 1 .* column 2 is blank"),
        (table(head="sise,4\n"), r"'sise' \(line 1\).*Did you mean size"),
        (table().replace("1e3", "nan"), "line 3 .* column 2 holds 'nan'"),
        (table().replace("1e3", "1e999"), "line 3 .* column 2 holds '1e999'"),
        (table().replace("1e3", "1 000"), "line 3 .* column 2 holds '1 000'"),
        (table().replace("1e3", "50%"), "line 3 .* column 2 holds '50%'"),
        (table() + ",7", "line 5 .* column 1 is blank"),
        (table() + "SIZE,7", r"size twice: as 'size' \(line 3\) and as 'SIZE' \(line 5\)"),
        (table(mark=","), "line 1 has numbers in column 2 .* and column 3, .*decimal point"),
        (table(mark=",", head="name,value\n"), "line 2 has numbers in column 2"),
        (table(mark=",", head="name,value,note\n"), "line 2 has numbers in column 2"),
        (table("{0},{1},7"), "its value is unclear.*title 'value'"),
        (table("{0}\t\t{1}"), "line 1 .* column 2 is blank.*one separator"),
        (table("{0},,{1}"), "line 1 .* column 2 is blank.*title 'value'"),
        (table("{0},2027-01-31,{1}"), "column 2 holds '2027-01-31'.*title 'value'"),
        (table("{0};{1}", mark=",").replace("1e3", "1.000"), "line 3, column 2: .*thousands"),
        (table("{0};{1}").replace("1e3", "1,000"), "line 3, column 2: .*Write 1,0000 or 1000"),
        (table("{0} = {1}"), "a comma, a semicolon or a tab"),
        ("size,=1+1\n1,2", "line 1 must be a name and a number.*each variable a line"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_tables(job, path, text, message):
    with pytest.raises(rq.InputError, match=message):
        read(job, path, text)


def test_exact_case_wins_and_a_clash_is_an_error(path):
    m = pyo.ConcreteModel()
    m.ab, m.AB = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.ab)
    job = Job.of(rq.Program(m, first_stage=[m.ab, m.AB], uncertainty=[]))
    assert read(job, path, "AB,2\nab,1") == [1, 2]
    with pytest.raises(rq.InputError, match=r"'Ab' \(line 1\), which may be any of ab, AB"):
        read(job, path, "Ab,2\nab,1")
