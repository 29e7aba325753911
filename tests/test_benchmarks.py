"""How the speed benchmark reports its ratios and writes its tables. Nothing is timed."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import pytest

PAGE = "Before.\n\n<!-- speed -->\n<!-- /speed -->\n\nAfter.\n"


@pytest.fixture
def tables(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module("speed_tables")


@pytest.fixture
def row(tables):
    def made(work="LandS", theirs=60, target=30, stopped=False, baseline="HiGHS", **more):
        run = tables.Run(None if stopped else 1.0, theirs, stopped)
        return tables.comparison(work, baseline, run, 2, target, **more)

    return made


def test_a_row_gives_both_times_and_their_ratio(row):
    found = row(first_call=2.5)
    assert found.cells == ("LandS", "HiGHS", "60.0 s", "2.00 s", "2.50 s", "30.0", "30", "")
    assert not found.missed


def test_rounding_does_not_hide_a_miss(row):
    found = row(theirs=59.99)
    assert found.missed and found.cells[5:] == ("29.9", "30", "**Missed.**")


def test_a_stopped_baseline_gives_a_lower_bound(row):
    found = row(theirs=2469.9, stopped=True)
    assert not found.missed
    assert found.cells[2].startswith("≥ ") and found.cells[5] == "≥ 1,234"
    assert found.cells[7] == "The baseline was stopped."


def test_a_lower_bound_below_the_target_does_not_meet_it(row):
    found = row(theirs=20, stopped=True)
    assert found.missed and found.cells[7].startswith("**Not shown.**")


def test_a_row_may_miss_for_another_reason_or_have_no_target(row):
    assert row(sound=False).missed and row(sound=False).cells[7] == "**Missed.**"
    assert not row(theirs=1, target=None).missed


def test_a_row_replaces_only_its_namesake(tables, row, tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE)
    others = [row(baseline="Another", target=None), row("ssn")]
    tables.write(page, [*others, row()])
    tables.write(page, [row(theirs=80)])
    text = tables.SPEED.text(each.cells for each in [row(theirs=80), *others])
    assert page.read_text("utf-8") == PAGE.replace("-->\n<!--", f"-->\n\n{text}\n\n<!--")
    assert list(tmp_path.iterdir()) == [page]


def test_rows_stand_in_one_order_with_targets_first(tables, row):
    rows = [row("n = 400"), row("n = 1,000"), row("ssn"), row("APL1P", target=None)]
    page = PAGE
    for each in reversed(rows):
        page = tables.merged(page, each)
    assert tables.SPEED.rows_in(page) == [each.cells for each in rows]


def test_a_missing_table_is_added_and_the_others_stay(tables, row):
    page = tables.merged(PAGE, row())
    added = tables.merged(page, tables.Row(tables.Table("auto", ("A", "B")), ("ssn", "")))
    table = "| A | B |\n|---|---|\n| ssn |  |"
    assert added == f"{page}\n<!-- auto -->\n\n{table}\n\n<!-- /auto -->\n"


def test_an_unclosed_marker_leaves_the_page_alone(tables, row, tmp_path):
    (page := tmp_path / "page.md").write_text("<!-- speed -->\nProse.\n")
    with pytest.raises(ValueError, match="/speed"):
        tables.write(page, [row()])
    assert page.read_text() == "<!-- speed -->\nProse.\n"


def test_a_measurement_runs_again_only_if_it_failed_or_the_code_has_changed(
    tables, tmp_path, monkeypatch
):
    measure = import_module("measure")
    (module := tmp_path / "pyomo_riskqmc" / "a.py").parent.mkdir()
    steps = {
        "good": measure.Step("group", ("-c", "print(1, file=open('log', 'a'))")),
        "bad": measure.Step("group", ("-c", "print(2, file=open('log', 'a')); 1 / 0")),
    }
    monkeypatch.setattr(measure, "ROOT", tmp_path)
    monkeypatch.setattr(measure, "RECORD", tmp_path / "runs.md")
    monkeypatch.setattr(measure, "all_steps", lambda code: steps)
    monkeypatch.setattr("sys.argv", ["measure.py", "group"])
    for code in "x = 1", "'Words.'\nx = 1  # More.", "x = 2":
        module.write_text(code)
        assert measure.main() == 2
    assert (tmp_path / "log").read_text().split() == ["1", "2", "2", "1", "2"]


def test_writers_at_the_same_time_lose_no_rows(tables, row, tmp_path):
    page, rows = tmp_path / "page.md", [row(f"case {at}") for at in range(40)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda each: tables.write(page, [each]), rows))
    assert tables.SPEED.rows_in(page.read_text("utf-8")) == [each.cells for each in rows]
