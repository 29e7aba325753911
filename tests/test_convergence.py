import itertools
import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.models import portfolio
from pyomo_riskqmc.studies.convergence_rates import fitted_slope

from .small_programs import HALF, exposure, must_serve, newsvendor

LANDS = 225.6294001
SMOOTHED = "sobol(smoothing=0.005)"


def assert_slope(study, text, expected):
    assert abs(study.slopes[text] - expected) < 3.5 * study.slope_errors[text]


def test_rows_by_hand_on_a_mean_whose_variances_are_known():
    program, sizes = exposure(stats.uniform(), bounds=(1, 1)), [4, 16, 64]
    study = rq.convergence(
        program, ["mc", "lhs"], sizes=sizes, replications=60, reference=0.5, seed=1
    )
    assert [(row.sampler, row.n) for row in study.rows] == [
        (s, n) for s in ("mc", "lhs") for n in sizes
    ]
    for row, plain in zip(study.rows, study.rows[:3] * 2, strict=True):
        values = np.array(row.values)
        truth = math.sqrt(1 / 12 / row.n ** (1 if row.sampler == "mc" else 3))
        assert row.spread == pytest.approx(truth, rel=4 / math.sqrt(2 * 59))
        assert row.bias == pytest.approx(values.mean() - 0.5)
        assert row.rmse == pytest.approx(math.hypot(row.bias, values.std()))
        assert row.variance_ratio == pytest.approx(np.var(plain.values) / values.var())
    assert_slope(study, "mc", -0.5)
    assert_slope(study, "lhs", -1.5)
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False))["rows"][0]["n"] == 4


def ordering(law, underage):
    """The best order is the law's quantile at 1 - 1 / underage."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.order, m.short = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.order + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.order + underage * m.short)
    return rq.Program(m, first_stage=[m.order], uncertainty=[(m.demand, law)])


def test_the_chance_of_a_wrong_plan_is_binomial():
    program = ordering(rq.Discrete([1, 3], [0.6, 0.4]), 2)
    study = rq.convergence(program, "mc", sizes=[5, 45], replications=150, seed=1, workers=1)
    assert study.best_plan == {"order": 1}
    for row in study.rows:
        chance = stats.binom.sf(row.n // 2, row.n, 0.4)  # That most scenarios have the demand 3.
        assert abs(row.wrong_share - chance) < 4 * math.sqrt(chance * (1 - chance) / 150)
        assert row.distance == pytest.approx(2 * math.sqrt(row.wrong_share))
    assert "wrong" in str(study)


def test_the_distance_to_a_given_plan_is_that_of_a_sample_median():
    options = {"sizes": [5, 25, 125], "replications": 60, "reference": 0.75, "seed": 1}
    program = ordering(stats.uniform(), 2)
    study = rq.convergence(program, "mc", reference_plan={"order": 0.5}, workers=1, **options)
    for row in study.rows:
        truth = 0.5 / math.sqrt(row.n + 2)  # The standard deviation of a beta law.
        assert row.distance == pytest.approx(truth, rel=4 / math.sqrt(2 * 60))
    assert abs(study.distance_slopes["mc"] + 0.45) < 3.5 * study.distance_slope_errors["mc"]


def test_no_distance_or_wrong_share_is_given_where_it_would_mislead():
    options = {"sizes": [5, 9], "replications": 10, "seed": 1, "workers": 1}
    tied = rq.convergence(ordering(rq.Discrete([1, 3], [0.5, 0.5]), 2), "mc", **options)
    assert tied.best_plan is tied.rows[0].distance is None
    assert "Several plans are optimal" in tied.message

    smooth = ordering(stats.uniform(), 2)
    assert rq.convergence(smooth, "mc", reference=0.75, **options).rows[0].distance is None
    sampled = rq.convergence(ordering(stats.expon(), 20), "mc", **options)
    assert abs(sampled.best_plan["order"] - math.log(20)) < 5 * sampled.best_plan_error
    assert sampled.rows[0].wrong_share is None


def test_the_standard_error_of_a_slope_is_about_its_spread():
    rng, sizes = np.random.default_rng(1), [16, 64, 256, 1024]
    fits = np.array(
        [fitted_slope({n: rng.normal(0, n**-0.5, 25) for n in sizes}, None) for _ in range(200)]
    )
    slopes, errors = fits.T
    assert abs(slopes.mean() + 0.5) < 4 * stats.sem(slopes)
    assert slopes.std() * (1 - 3 / math.sqrt(400)) < errors.mean() < 1.5 * slopes.std()


def test_the_reference_and_the_bias_are_in_the_models_sense():
    study = rq.convergence(
        newsvendor(), ["mc", "sobol"], sizes=[4, 8], replications=40, risk=HALF, seed=1
    )
    assert (study.reference, study.reference_source) == (pytest.approx(41.25), "exact")
    assert study.rows[0].bias > 0  # A sampled maximum is too high.
    assert (study.slopes["sobol"], study.rows[-1].variance_ratio) == (None, None)  # It is exact.


def test_a_sampled_reference_and_samplers_that_are_not_random():
    program = exposure(stats.expon(), bounds=(1, 1))
    study = rq.convergence(
        program, ["gauss", "gauss(3)", "halton(randomize=False)"], sizes=[4, 16, 64], seed=1
    )
    assert study.reference_source == "sampled"
    assert abs(study.reference - 1) < 5 * study.reference_error
    assert [row.n for row in study.rows] == [4, 16, 64, 3, 4, 16, 64]
    assert all(row.spread == 0 and len(row.values) == 1 for row in study.rows)
    assert (
        study.slopes["gauss"] == study.rmse_slopes["gauss"] < -1
        and study.slopes["gauss(3)"] is None
    )
    assert "gauss(3)" in str(study)


def test_numbers_depend_on_neither_the_workers_nor_the_other_samplers():
    program, options = rq.load("apl1p"), {"replications": 3, "seed": 1, "reference": "exact"}
    alone = rq.convergence(program, "sobol", sizes=[32], workers=1, **options)
    among = rq.convergence(program, ["lhs", "sobol"], sizes=[16, 32], workers=2, **options)
    assert alone.rows[0] == among.rows[-1]


def test_a_sample_without_an_optimum_is_not_dropped():
    with pytest.raises(rq.SolveError, match="'mc' scenarios ended as infeasible"):
        rq.convergence(must_serve(stats.uniform(0, 110)), "mc", sizes=[8], reference=0, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samplers": []}, "empty"),
        ({"samplers": ["mc", rq.MonteCarlo()]}, "twice"),
        ({"sizes": 64}, "list"),
        ({"sizes": [0]}, "at least 1"),
        ({"sizes": [2**40]}, "limit"),
        ({"replications": 1}, "at least 2"),
        ({"reference": "true"}, "reference"),
        ({"reference": "exact"}, "finite laws"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.convergence(exposure(), **options)


def test_the_plot_shows_the_rows_on_log_scales():
    study = rq.convergence(
        rq.load("apl1p"), ["mc", "sobol"], sizes=[16, 64], replications=3, seed=1
    )
    figure = study.plot()
    spread, rmse = figure.axes
    assert (spread.get_xscale(), spread.get_yscale()) == ("log", "log")
    assert spread.lines[1].get_ydata().tolist() == [row.spread for row in study.rows[2:]]
    assert rmse.lines[0].get_ydata().tolist() == [row.rmse for row in study.rows[:2]]
    pyplot.close(figure)


@pytest.mark.parametrize(("delta", "slope", "mean"), [(0, -0.93, 37.037), (0.16, -1.29, 34.78)])
def test_the_published_rates_of_a_smoothed_product(delta, slope, mean):
    law = rq.Discrete([1, 2, 3], [1 / 2, 1 / 3, 1 / 6]).smoothed(delta)

    def estimate(n, seed):
        values = law.transform(rq.Sobol().points(n, 3, seed).reshape(-1, 1)).reshape(n, 3)
        return (values.prod(axis=1) ** 2).mean()

    samples = {
        2**m: np.array([estimate(2**m, 100 * m + k) for k in range(25)]) for m in range(5, 15)
    }
    fitted, error = fitted_slope(samples, None)
    # The published slope is an estimate of about the same precision.
    assert abs(fitted - slope) < 3 * math.sqrt(2) * error
    assert abs(samples[2**14].mean() - mean) < 4 * stats.sem(samples[2**14]) + 0.005


@pytest.mark.parametrize(
    ("largest", "replications"), [(11, 12), pytest.param(13, 100, marks=pytest.mark.slow)]
)
@pytest.mark.integration
def test_the_rates_on_lands(largest, replications):
    study = rq.convergence(
        rq.load("lands"),
        ["mc", "lhs", "sobol", SMOOTHED],
        sizes=[2**m for m in range(5, largest + 1)],
        replications=replications,
        reference=LANDS,
        seed=1,
    )
    for text, expected in ("mc", -0.5), ("sobol", -1.04), (SMOOTHED, -1.27):
        assert abs(study.slopes[text] - expected) < 0.05 + 3.5 * study.slope_errors[text]
    # LHS also removes the steps of the marginals, whose variance fades faster, at small n.
    assert (
        study.slopes["lhs"] + 3.5 * study.slope_errors["lhs"] > -0.65 and study.slopes["lhs"] < -0.3
    )
    assert abs(study.rows[-1].bias) < 1e-5 * LANDS
    if largest == 13:
        assert study.slopes[SMOOTHED] <= -1.15


@pytest.mark.integration
def test_pca_beats_cholesky_and_both_beat_monte_carlo():
    exact, count = portfolio.exact_value(0.9), 60

    def log_error(factor, sampler):
        options = {"sizes": [1024], "replications": count, "reference": exact, "seed": 1}
        study = rq.convergence(portfolio.program(factor), sampler, risk="cvar(0.9)", **options)
        squares = (np.array(study.rows[0].values) - exact) ** 2
        return np.log(squares.mean()), stats.sem(squares) / squares.mean()

    errors = [log_error("pca", "sobol"), log_error("cholesky", "sobol"), log_error("pca", "mc")]
    for (better, noise), (worse, more_noise) in itertools.pairwise(errors):
        assert worse - better > 2 * math.hypot(noise, more_noise)


def test_the_curve_of_a_gauss_rule_ends_at_its_largest_grid():
    study = rq.convergence(exposure(), "gauss", sizes=[16, 512, 2048], seed=1)
    assert [row.n for row in study.rows] == [16, 256]
