"""Histories as laws: matching columns, splitting, fitting, and ordering rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pyomo_riskqmc as rq

from .small_programs import newsvendor, newsvendor_model, summed

DAYS = pd.date_range("2023-12-29", periods=16)
FRAME = pd.DataFrame({"note": "x", "b": np.arange(16.0) ** 2, "a": np.arange(16.0) % 5}, index=DAYS)
LEVELS = ((np.arange(2**15) + 0.5) / 2**15)[:, None]


def rows_of(law, index=("a", "b")):
    return summed(list(index), lambda p: [(p, law)]).scenarios(sampler="exact").values.tolist()


def drawn(law, n=2**13):
    return law.transform(rq.Sobol().points(n, law.coordinates, seed=1))


@pytest.mark.parametrize(
    "labels", [["note", "b", "a"], ["note", "p[b]", "p[a]"], ["", "P[B]", "A"]]
)
def test_columns_go_by_label(labels):
    assert (
        rows_of(rq.Empirical(FRAME.set_axis(labels, axis=1))) == FRAME[["a", "b"]].values.tolist()
    )


@pytest.mark.parametrize("cell", [np.nan, None, "n/a", "1,5", np.inf])
def test_a_bad_cell_of_a_frame_is_named_by_its_row_and_column(cell):
    frame = pd.DataFrame({"a": [1, 2], "b": [3, cell]}, index=["mon", "tue"])
    with pytest.raises(rq.InputError, match="row tue, column b: expected a number"):
        rows_of(rq.Empirical(frame))
    assert rows_of(rq.Empirical(frame), ["a"]) == [[1], [2]]


def test_hours_that_count_from_another_start_are_noticed():
    hours = pd.DataFrame([[5, 6, 7], [8, 9, 4]], columns=["0", "1", "2"])
    with pytest.raises(rq.InputError, match=r"Nothing is labelled p\[3\]"):
        rows_of(rq.Empirical(hours), [1, 2, 3])
    with pytest.warns(rq.RiskQMCWarning, match="column 0 is ignored"):
        rows_of(rq.Empirical(hours), [1, 2])


@pytest.mark.parametrize("law", [rq.Empirical(FRAME), rq.Empirical(FRAME).fitted()], ids=repr)
def test_one_table_for_several_targets_warns_that_dependence_is_lost(law):
    with pytest.warns(rq.RiskQMCWarning, match="dependence between its columns is lost"):
        summed(["a", "b"], lambda p: [(p["a"], law), (p["b"], law)])
    summed(["a", "b"], lambda p: [([p["a"], p["b"]], law)])


@pytest.mark.parametrize(("holdout", "count"), [(0.25, 4), (0.3, 5), (1, 1), (15, 15)])
def test_a_split_parts_the_rows(holdout, count):
    past, latest = rq.Empirical(FRAME).split(holdout)
    rows = FRAME[["a", "b"]].values.tolist()
    assert (rows_of(past), rows_of(latest)) == (rows[:-count], rows[-count:])


@pytest.mark.parametrize("holdout", [0, 16, 0.01, 1.0, -0.5, True])
def test_both_parts_need_a_row(holdout):
    with pytest.raises(rq.InputError, match="holdout"):
        rq.Empirical(FRAME).split(holdout)


def test_each_part_rescales_its_weights():
    past, latest = rq.Empirical([1, 2, 3, 4], [0.1, 0.3, 0.45, 0.15]).split(2)
    assert past.outcomes()[1] == pytest.approx([0.25, 0.75])
    assert latest.outcomes()[1] == pytest.approx([0.75, 0.25])


MONTHS = pd.date_range("2023-11-01", periods=16, freq="MS")
TIMES = [
    *({"when": DAYS.strftime(form)} for form in ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y"]),
    *({"when": MONTHS.strftime(form)} for form in ["%Y-%m", "%b-%y", "%B %Y", "%G-W%V"]),
    {"when": [f"Q{at % 4 + 1} {2020 + at // 4}" for at in range(16)]},
    {"Trade date": range(45000, 45016)},
    {"weekday": DAYS.strftime("%a"), "day": DAYS.strftime("%Y%m%d")},
    {"year": 2024, "week": range(1, 17)},
    {"month": MONTHS.month, "year": MONTHS.year},
]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("times", TIMES)
def test_the_holdout_is_the_latest_rows_whichever_way_time_runs(tmp_path, times, step):
    FRAME.assign(**times)[::step].to_csv(tmp_path / "h.csv", index=False)
    _, latest = rq.Empirical(tmp_path / "h.csv").split(2)
    assert sorted(rows_of(latest, ["b"])) == [[14**2], [15**2]]


@pytest.mark.parametrize("index", [DAYS, pd.Index(range(2000, 2016), name="year")])
def test_time_may_run_backwards_in_an_index(index):
    assert rows_of(rq.Empirical(FRAME.set_axis(index)[::-1]).split(1)[1], ["b"]) == [[15**2]]


def test_dates_whose_order_is_unclear():
    with pytest.warns(rq.RiskQMCWarning, match="out of order"):
        rq.Empirical(FRAME.sample(frac=1, random_state=1)).split()
    either = pd.DataFrame({"date": ["01/02/2024", "02/01/2024"], "a": [1, 2]})
    with pytest.raises(rq.InputError, match="which part is the day"):
        rq.Empirical(either).split(1)


def test_a_holdout_scores_a_plan():
    demands = np.array([10, 20, 30, 40, 12, 35, 18])
    past, holdout = rq.Empirical(pd.DataFrame({"other": -1, "Demand": demands})).split(3)
    scored = rq.evaluate(newsvendor(past), {"x": 25}, scenarios=holdout)
    assert scored.outcomes == pytest.approx(5 * np.minimum(demands[-3:], 25) - 50)
    with pytest.raises(rq.InputError, match="Nothing is labelled demand"):
        rq.evaluate(newsvendor(past), {"x": 25}, scenarios=rq.Empirical(FRAME))


def test_a_builder_takes_columns_by_name_and_families_as_dicts():
    def build(demand, fee):
        m = newsvendor_model(constant=fee[1] - 10 * fee[2])
        m.demand = demand
        return m

    frame = pd.DataFrame({"fee[2]": [1, 2, 3], "DEMAND": [10, 30, 20], "fee[1]": [7, 5, 4], "z": 9})
    past, holdout = rq.Empirical(frame).split(1)
    program = rq.Program.from_builder(
        build, first_stage=["x"], uncertainty={("demand", "fee"): past}
    )
    for rows, profits in (past, [-3, 60]), (holdout, [24]):
        assert rq.evaluate(program, {"x": 25}, scenarios=rows).outcomes == pytest.approx(profits)
    assert rq.evaluate(program, {"x": 25}, sampler="exact").value == pytest.approx(28.5)


DEMAND = rq.Empirical([10.5, 14, 19, 22, 31, 38])


@pytest.mark.parametrize(
    ("law", "named"),
    [
        (DEMAND, "6 observed rows"),
        (DEMAND.split(2)[0], "4 observed rows"),
        (DEMAND.fitted(), "a distribution fitted to 6 observed rows"),
        (rq.Empirical([10, 30], [0.3, 0.7]), "2 weighted rows"),
        (stats.uniform(10, 30), ""),
    ],
)
def test_a_gap_names_the_data_that_it_is_relative_to(law, named):
    gap = rq.gap(newsvendor(law), {"x": 20}, risk="mean", n=16, replications=4, seed=1)
    assert gap.laws == named
    words = f"{named}, not to the process behind the data" if named else "the laws given"
    assert f"relative to {words}" in " ".join(str(gap).split())


COLUMNS = {
    "normal": lambda rng: rng.normal(size=40),
    "far from 0": lambda rng: 1e9 + rng.normal(size=40),
    "lognormal": lambda rng: rng.lognormal(size=40),
    "negative": lambda rng: -rng.gamma(2, size=40),
    "share": lambda rng: rng.beta(0.7, 2, size=40),
    "often 0": lambda rng: np.maximum(rng.normal(size=40), 0),
    "capped": lambda rng: np.minimum(rng.normal(95, 10, 40), 100),
    "counts": lambda rng: rng.poisson(40, 40).astype(float),
    "on or off": lambda rng: (rng.random(40) < 0.3).astype(float),
    "a spike": lambda rng: np.append(rng.normal(50, 1, 39), 5000),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_fit_keeps_the_moments_the_body_the_bounds_and_the_atoms(kind):
    column = COLUMNS[kind](np.random.default_rng(1))
    values = rq.Empirical(column).fitted().transform(LEVELS)[:, 0]
    assert (np.diff(values) >= 0).all()
    assert values.mean() == pytest.approx(column.mean(), abs=0.01 * column.std())
    assert values.std() == pytest.approx(column.std(ddof=1), rel=0.03)
    assert stats.ks_2samp(column, values, method="asymp").pvalue > 0.05
    for holds in lambda x: x >= 0, lambda x: x <= 0, lambda x: abs(x - 0.5) <= 0.5:
        assert holds(values).all() or not holds(column).all()
    assert (values % 1).any() == (column % 1).any()
    for atom in 0, 100:
        assert np.mean(values == atom) == pytest.approx(np.mean(column == atom), abs=1e-4)


def test_a_fit_goes_beyond_the_data_and_heeds_weights():
    rng = np.random.default_rng(2)
    column, weights = rng.normal(size=30), rng.dirichlet(np.full(30, 3))
    values = rq.Empirical(column, weights).fitted().transform(LEVELS)
    assert values.mean() == pytest.approx(weights @ column, abs=1e-3)
    assert values.min() < column.min() and values.max() > column.max()


def test_a_fit_recovers_a_known_correlation():
    count, truth = 2000, np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])
    scores = np.random.default_rng(3).multivariate_normal(np.zeros(3), truth, count)
    rows = np.column_stack([np.exp(scores[:, 0]), special.ndtr(scores[:, 1]), scores[:, 2]])
    ranks = stats.spearmanr(drawn(rq.Empirical(rows).fitted())).statistic
    errors = np.abs(2 * np.sin(np.pi * ranks / 6) - truth)
    assert (errors <= 4 * (1 - truth**2) / np.sqrt(count) + 1e-9).all()


def test_ties_do_not_weaken_the_fitted_dependence():
    count = 2000
    scores = np.random.default_rng(4).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], count)
    both = drawn(rq.Empirical((scores > 0).astype(float)).fitted()).all(axis=1).mean()
    chance = 0.25 + np.arcsin(0.6) / (2 * np.pi)
    assert both == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / count))


def test_fewer_rows_than_columns_keep_the_risk_of_a_sum_and_offer_no_riskless_hedge():
    rng, count, width = np.random.default_rng(5), 15, 40
    rows = rng.normal(size=(count, 1)) + rng.normal(size=(count, width))
    values = drawn(rq.Empirical(rows).fitted(), 2048)
    observed = rows.sum(axis=1).std(ddof=1)
    assert values.sum(axis=1).std() == pytest.approx(observed, rel=1 / np.sqrt(2 * count))
    # The rows alone have 26 directions without variance. The truth has 1 in each.
    assert np.linalg.eigvalsh(np.cov(values.T))[0] > 0.05


def test_a_fit_keeps_constant_columns_and_the_labels():
    law = rq.Empirical(FRAME.assign(a=7)).fitted(df=4)
    values = summed(["a", "b"], lambda p: [(p, law)]).scenarios(1024, seed=1).values
    assert (values[:, 0] == 7).all()
    assert values[:, 1].mean() == pytest.approx(FRAME.b.mean(), abs=4 * FRAME.b.std() / 32)


def test_a_fit_needs_five_rows():
    for law in rq.Empirical([1, 2, 3, 4]), rq.Empirical(range(6), [0.95] + [0.01] * 5):
        with pytest.raises(rq.InputError, match="at least 5 rows"):
            law.fitted()


def test_ordering_the_rows_lowers_the_error_of_sobol():
    rng, count, n, seeds = np.random.default_rng(6), 1000, 64, 40
    rows = (rng.normal(size=(count, 1)) + 0.5 * rng.normal(size=(count, 6))) * [1, -1, 9, 1, 50, 1]
    costs, law = np.array([1, -1, 0.1, 1, 0.02, 1]), rq.Empirical(rows)
    points = [rq.Sobol().points(n, 1, seed=seed) for seed in range(seeds)]
    errors = np.array([(law.transform(p) @ costs).mean() for p in points]) - (rows @ costs).mean()
    rmse = np.sqrt(np.mean(errors**2))
    assert rmse < 0.25 * (rows @ costs).std() / np.sqrt(n)  # Which rows in any order would have.
    assert abs(errors.mean()) < 4 * rmse / np.sqrt(seeds)


def test_ordered_rows_keep_their_weights():
    rows, weights = [[3, 1], [1, 5], [2, 2], [9, 9]], [0.5, 0.125, 0.375, 0]
    found, counts = np.unique(
        rq.Empirical(rows, weights).transform(LEVELS), axis=0, return_counts=True
    )
    assert found.tolist() == [[1, 5], [2, 2], [3, 1]]
    assert (counts / len(LEVELS)).tolist() == [0.125, 0.375, 0.5]
