"""Intervals for observed costs and for optimal values."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.risk.influence import influence

from .definitions import MEASURES
from .small_programs import HALF, MEAN_CVAR, exposure, insurance, must_serve, newsvendor, summed

PAPER = "0.1*mean + 0.9*cvar(0.9)"
WITHOUT_A_LIMIT_LAW = {"worst", "steep spectrum", "supremum"}
LANDS = 274.9937918


def truncated(mean, variance):
    """The paper's N(mean, variance; 0, 30)."""
    spread = math.sqrt(variance)
    return stats.truncnorm(-mean / spread, (30 - mean) / spread, mean, spread)


def at_least(share, trials):
    return share - 3 * math.sqrt(share * (1 - share) / trials)


@pytest.mark.parametrize(
    ("size", "trials", "clt", "rsa"),
    [
        (10**3, 60, (11.49, 11.67), (-68.65, 41.71)),
        (10**4, 12, (11.55, 11.61), (-13.79, 21.11)),
        (10**5, 4, (11.57, 11.59), (3.56, 14.59)),
    ],
)
def test_table_2_of_guigues_kraetschmer_and_shapiro(size, trials, clt, rsa):
    samples = truncated(10, 1).rvs((trials, size), random_state=size)
    for published, options in (clt, {}), (rsa, {"method": "rsa", "support": (0, 30)}):
        found = [rq.risk_interval(costs, PAPER, confidence=0.9, **options) for costs in samples]
        ends = np.array([(one.low, one.high) for one in found])
        error = 1.8 / math.sqrt(size * trials)  # The influence function's spread is about 1.8.
        assert ends.mean(axis=0) == pytest.approx(published, abs=0.005 + 4 * error)


@pytest.mark.parametrize("name", sorted(MEASURES.keys() - WITHOUT_A_LIMIT_LAW))
def test_the_influence_function_is_the_measures_derivative(name):
    risk, costs = MEASURES[name][0], np.random.default_rng(1).gamma(3, 10, 401)
    weights = np.full(len(costs), 1 / len(costs))
    moves = influence(risk, costs, weights)
    for at in costs.argmin(), costs.argmax(), 0, 1:
        tilted = (1 - 1e-7) * weights + 1e-7 * (np.arange(len(costs)) == at)
        slope = (risk.value(costs, tilted) - risk.value(costs)) / 1e-7
        assert moves[at] - moves.mean() == pytest.approx(slope, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["cvar", "power", "entropic", "semideviation 1", "semideviation 2"]
)
def test_central_limit_intervals_cover(name):
    risk, law = MEASURES[name][0], stats.uniform(0, 40)
    truth = risk.value(law.ppf((np.arange(10**5) + 0.5) / 10**5))
    covered = [truth in rq.risk_interval(costs, risk) for costs in law.rvs((600, 400), 1)]
    assert at_least(0.95, 600) <= np.mean(covered) <= 1.9 - at_least(0.95, 600)


@pytest.mark.parametrize("name", MEASURES)
def test_the_band_covers_for_every_measure_with_few_observations(name):
    risk, values, chances = MEASURES[name][0], [0, 3, 30], [0.7, 0.27, 0.03]
    samples = np.random.default_rng(1).choice(values, (200, 15), p=chances)
    found = [rq.risk_interval(costs, risk, method="dkw", support=(0, 30)) for costs in samples]
    truth = risk.value(values, chances)
    assert np.mean([one.low - 1e-9 <= truth <= one.high + 1e-9 for one in found]) >= 0.95


def test_the_band_is_far_narrower_than_stochastic_approximation():
    costs, options = truncated(10, 1).rvs(1000, 1), {"support": (0, 30), "confidence": 0.9}
    band, steps = (rq.risk_interval(costs, PAPER, method=m, **options) for m in ("dkw", "rsa"))
    assert 10 * (band.high - band.low) < steps.high - steps.low
    assert 11.58 in band
    open_ended = rq.risk_interval(costs, "cvar(0.9)", method="dkw", support=(-math.inf, math.inf))
    assert (11 < open_ended.low < 11.75, open_ended.high) == (True, math.inf)


def test_a_sorted_sample_does_not_mislead_stochastic_approximation():
    costs = np.sort(truncated(10, 1).rvs(10**4, 1))
    found = rq.risk_interval(costs, PAPER, method="rsa", support=(0, 30))
    assert found.estimate == pytest.approx(11.58, abs=0.15)


DIE = np.random.default_rng(1).integers(1, 7, 3000)
NORMAL = np.random.default_rng(1).normal(size=3000)


@pytest.mark.parametrize(
    ("costs", "risk", "message"),
    [
        (DIE, "cvar(0.5)", "at the edge of an atom"),
        (DIE[DIE < 6], "semideviation(1)", "lies at an atom"),
        (NORMAL, "supremum([cvar(0.5), 0.545*mean + 0.455*cvar(0.9)])", "may be tied"),
        (NORMAL[:100], "cvar(0.95)", "rests on about 5 of the 100"),
        (np.exp(NORMAL), "entropic(2)", "rests on about"),
    ],
)
def test_doubts_about_normality(costs, risk, message):
    with pytest.warns(rq.RiskQMCWarning, match=message):
        assert message in rq.risk_interval(costs, risk).message


@pytest.mark.parametrize("risk", ["cvar(0.6)", "semideviation(1)", "supremum([mean, cvar(0.6)])"])
def test_atoms_elsewhere_do_no_harm(risk):
    found = rq.risk_interval(DIE, risk, confidence=0.999)
    assert found.risk.value(range(1, 7)) in found
    assert str(found).startswith("Risk: ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "worstcase"}, "no central limit interval.*dkw"),
        ({"risk": "supremum([entropic(9), 0.01*worstcase + 0.99*mean])"}, "no central limit"),
        ({"method": "dkw"}, "needs support"),
        ({"method": "dkw", "support": (2, 9)}, "outside the support"),
        ({"method": "rsa", "support": (0, math.inf)}, "finite support"),
        ({"method": "rsa", "support": (9, 0)}, "low, high"),
        ({"method": "rsa", "support": (0, 9), "risk": "entropic(1)"}, "takes the mean, CVaRs"),
        ({"support": (0, 9)}, "support= is for"),
        ({"method": "bootstrap"}, "one of clt, dkw, rsa"),
        ({"confidence": 95}, "For 95% write"),
        ({"costs": [1]}, "at least 2"),
    ],
)
def test_bad_risk_intervals(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.risk_interval(**{"costs": DIE, "risk": "mean"} | options)


@pytest.mark.parametrize(
    ("options", "widest"),
    [
        ({}, 0.6),
        ({"sampler": "lhs"}, 9),
        ({"method": "clt"}, 35),
        ({"method": "rsa", "support": (72, 490)}, 900),
    ],
)
def test_the_optimal_value_of_lands(options, widest):
    found = rq.value_interval(
        rq.load("lands"), risk=MEAN_CVAR, n=512, confidence=0.999, seed=1, **options
    )
    assert LANDS in found
    assert found.high - found.low < widest
    assert found.to_dict()["estimate"] in found


@pytest.mark.parametrize("method", ["replications", "clt", "rsa"])
@pytest.mark.parametrize("sampler", ["mc", "exact"])
def test_an_interval_is_in_the_models_sense(method, sampler):
    options = {"risk": HALF, "method": method, "sampler": sampler, "n": 128, "seed": 1}
    both = []
    for sign in 1, -1:
        support = sorted([-80 * sign, 120 * sign]) if method == "rsa" else None
        program = newsvendor(maximise=sign > 0)
        both.append(rq.value_interval(program, support=support, confidence=0.999, **options))
    assert pytest.approx(np.clip(41.25, both[0].low, both[0].high)) == 41.25
    assert (both[0].low, both[0].high) == pytest.approx((-both[1].high, -both[1].low))


def test_the_papers_variance_for_an_optimal_value():
    """Buying 20, profit is 10 or 60, and the threshold of cvar(0.5) is at 60."""
    found = rq.value_interval(newsvendor(), risk=HALF, method="clt", n=2**14, seed=1)
    spread = 1.5 * 50 * math.sqrt(0.25 * 0.75)
    assert found.high - found.low == pytest.approx(2 * 1.96 * spread / 2**7, rel=0.02)


def test_replications_take_a_supremum_and_an_infeasible_plan():
    program, risk = newsvendor(stats.uniform(0, 40)), "semideviation(1)"
    found = rq.value_interval(program, risk=risk, n=128, confidence=0.999, seed=1)
    assert rq.solve(program, risk=risk, n=2**16, seed=1).objective in found
    with pytest.warns(rq.RiskQMCWarning, match="That side of the interval is infinite"):
        found = rq.value_interval(must_serve(stats.uniform(0, 40)), risk=risk, n=16, seed=1)
    assert (80 < found.low < 90, found.high) == (True, math.inf)


def test_stochastic_approximation_with_the_users_constants():
    """For x Z with Z uniform on [-1, 0.5] and x in [0, 1], the optimum is -0.25."""
    options = {"method": "rsa", "support": (-1, 0.5), "n": 2048, "seed": 1, "confidence": 0.9}
    program, constants = (
        exposure(stats.uniform(-1, 1.5)),
        {"D": 0.5, "L": 0.25, "M1": 0.75, "M2": 0.75},
    )
    found = rq.value_interval(program, constants=constants, **options)
    assert -0.25 in found
    assert found.high - found.estimate == pytest.approx(2 * math.sqrt(math.log(20) / 2048) * 0.75)
    assert found.estimate == pytest.approx(-0.25, abs=0.04)
    for wrong, message in (
        ({"L": 0.01, "M2": 0.1}, "L . M2 must bound"),
        ({"D": 0.2}, "D must bound"),
    ):
        with pytest.raises(rq.InputError, match=message):
            rq.value_interval(program, constants=constants | wrong, **options)


def test_without_a_plan_stochastic_approximation_has_the_papers_constants():
    program = summed(1, lambda p: [(p, truncated(10, 1))])
    options = {"method": "rsa", "support": (0, 30), "confidence": 0.9}
    found = rq.value_interval(program, risk=PAPER, n=1000, seed=1, **options)
    assert found.high - found.low == pytest.approx(41.71 + 68.65, abs=0.03)


RSA = {"method": "rsa", "support": (-200, 200)}


@pytest.mark.parametrize(
    ("program", "options", "message"),
    [
        (newsvendor, {"method": "clt", "sampler": "sobol"}, "method='replications'"),
        (newsvendor, {"sampler": "gauss"}, "is biased"),
        (newsvendor, {"risk": "worstcase"}, "No sample bounds"),
        (newsvendor, {"method": "rsa"}, "needs support"),
        (newsvendor, {"method": "rsa", "support": (0, 10)}, "support must hold"),
        (newsvendor, RSA | {"constants": {"L": 1}}, "dict of D, L, M1, M2"),
        (lambda: newsvendor(domain=pyo.Integers), RSA, "x is integer"),
        (lambda: exposure(bounds=(0, None)), RSA, "bounded plans, but x"),
        (lambda: must_serve(stats.uniform(0, 90)), RSA | {"support": (0, 300)}, "a finite cost"),
    ],
)
def test_bad_value_intervals(program, options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.value_interval(program(), n=32, seed=1, **options)


def test_samples_that_all_agree_do_not_give_an_interval_without_width():
    """Nearly every scramble of 1024 points has 41 hits, where 40.96 are expected."""
    found = [rq.value_interval(insurance(0.04, 100, 50), replications=5, seed=s) for s in range(8)]
    assert all(4 in one and one.high - one.low < 0.4 for one in found)


def test_observations_that_show_no_spread_are_remarked_on():
    assert "rarer outcomes" in rq.risk_interval(np.zeros(500), "mean").message
    with pytest.warns(rq.RiskQMCWarning, match="All but 2 of the observations"):
        rq.risk_interval([0] * 498 + [1, 1], "mean")
