"""Gaps under the measures beyond CVaR."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, stats

import pyomo_riskqmc as rq

from .definitions import MEASURES, NO_SAMPLED_GAP, least
from .small_programs import CHANCES, DEMANDS, exposure, newsvendor


def discrete():
    return newsvendor(rq.Discrete(DEMANDS, CHANCES))


@pytest.mark.parametrize("name", sorted(MEASURES.keys() - NO_SAMPLED_GAP))
def test_a_sampled_gap_is_just_above_the_exact_one(name):
    options = {"risk": MEASURES[name][0], "workers": 1}
    exact = rq.gap(discrete(), {"x": 35}, sampler="exact", **options)
    gap = rq.gap(discrete(), {"x": 35}, n=1024, replications=8, confidence=0.999, seed=1, **options)
    assert exact.bound <= gap.bound <= exact.bound + 0.25
    assert gap.value == pytest.approx(exact.value, abs=0.25)
    assert bool(gap.assumption) == (name in ("entropic", "smooth regret", "sum"))
    assert bool(gap.mixture) == bool(gap.third) == (name in ("semideviation 1", "sum"))
    assert len(gap.thresholds) <= 20
    assert gap.to_dict()["risk"] in " ".join(str(gap).split())


@pytest.mark.parametrize("name", sorted(NO_SAMPLED_GAP))
def test_measures_without_an_estimator_are_refused(name):
    with pytest.raises(rq.InputError, match="No sample bounds a gap.*sampler='exact'"):
        rq.gap(discrete(), {"x": 35}, risk=0.5 * rq.Mean() + 0.5 * MEASURES[name][0])


def test_a_threshold_function_is_shown_at_the_deciles_in_the_models_sense():
    program = newsvendor(stats.uniform(0, 40))
    gap = rq.gap(program, {"x": 40}, risk="spectral.power(2)", n=64, replications=2, seed=1)
    assert gap.thresholds == pytest.approx(200 * np.arange(0.9, 0, -0.1) - 80, abs=0.2)


def test_an_entropic_bound_on_heavy_tails_is_doubted():
    with pytest.warns(rq.RiskQMCWarning, match="rests on about"):
        gap = rq.gap(exposure(stats.lognorm(1)), {"x": 1}, risk="entropic(1)", n=64, seed=1)
    assert "lognormal" in str(gap)


def two_tails():
    """x costs a normal amount, and 1 - x a rare loss. Each member fears one, so the best x is
    where they cross, and neither alone has an optimum near the supremum's."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = pyo.Param(mutable=True), pyo.Param(mutable=True), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x * m.a + (1 - m.x) * m.b)
    law = rq.Empirical([[0, 0], [4, 0], [4, 20]], [0.5, 0.4375, 0.0625])
    return rq.Program(m, first_stage=[m.x], uncertainty=[([m.a, m.b], law)])


CROSSING = "supremum([cvar(0.5), 0.8*mean + 0.2*cvar(0.9375)])"


def test_the_saddle_mixture_closes_a_gap_that_one_member_leaves_open():
    solution = rq.solve(two_tails(), risk=CROSSING, sampler="exact")
    members = [rq.solve(two_tails(), risk=m, sampler="exact") for m in solution.risk.measures]
    one_member = solution.objective - max(member.objective for member in members)
    gap = rq.gap(two_tails(), solution, sampler="sobol", n=256, seed=1)
    assert one_member > 0.3
    assert gap.bound < 1e-5
    assert len(gap.mixture.terms()) == 3


def true_risk(name, x):
    """For demand uniform on [0, 40], from the quantiles of the loss."""

    def loss(p):
        return 2 * x - 5 * min(x, 40 * (1 - p))

    def mean(function, low=0.0):
        kink = [1 - x / 40] if low < 1 - x / 40 < 1 else None
        return integrate.quad(function, low, 1, points=kink)[0] / (1 - low)

    if name == "spectral":
        return mean(lambda p: loss(p) * 3 * math.exp(3 * p) / (math.exp(3) - 1))
    if name == "entropic":
        return math.log(mean(lambda p: math.exp(0.03 * loss(p)))) / 0.03
    if name == "supremum":
        return max(mean(loss, 0.4), 0.7 * mean(loss) + 0.3 * mean(loss, 0.9))
    centre = mean(loss)
    return centre + mean(lambda p: max(loss(p) - centre, 0))


TEXTS = {
    "spectral": "spectral.exponential(3)",
    "entropic": "entropic(0.03)",
    "supremum": "supremum([cvar(0.4), 0.7*mean + 0.3*cvar(0.9)])",
    "semideviation": "semideviation(1)",
}


def simulate(name, trials):
    program, plan = newsvendor(stats.uniform(0, 40)), {"x": 22}
    truth = true_risk(name, 22) - least(lambda x: true_risk(name, x), 0, 40)
    options = {"risk": TEXTS[name], "n": 256, "sampler": "mc", "workers": 1}
    gaps = [rq.gap(program, plan, seed=seed, **options) for seed in range(trials)]
    bounds, estimates = np.array([(gap.bound, gap.estimate) for gap in gaps]).T
    error = estimates.std(ddof=1) / math.sqrt(trials)
    return (bounds >= truth).mean(), estimates.mean() - truth, error


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.integration
def test_coverage_in_a_few_trials(name):
    coverage, bias, error = simulate(name, 20)
    assert coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 20)
    assert bias > -3 * error


@pytest.mark.slow
@pytest.mark.parametrize("name", TEXTS)
def test_coverage(name):
    coverage, bias, error = simulate(name, 1000)
    print(f"Coverage: {coverage:.3f}")  # noqa: T201
    assert coverage >= 0.92
    assert bias > 3 * error


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.integration
def test_the_bound_shrinks_at_an_optimal_plan(name):
    """It falls as 1/n at a smooth optimum, and as 1/sqrt(n) where members cross."""
    program = newsvendor(stats.uniform(0, 40))
    best = rq.solve(program, risk=TEXTS[name], n=2**15, seed=1)
    small, large = (rq.gap(program, best, n=n, sampler="mc", seed=1).bound for n in (64, 4096))
    assert large < small / 4
    assert large < 0.01 * abs(best.objective)
