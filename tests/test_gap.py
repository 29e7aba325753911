import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.inference.confidence_bounds import chance_upper_bound, mean_upper_bound

from .small_programs import HALF, MEAN_CVAR, exposure, must_serve, newsvendor

TRUE_GAP = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05


def test_a_time_limit_only_widens_the_replicates():
    program, options = rq.load("lands"), {"n": 1024, "replications": 3, "seed": 1}
    solution = rq.solve(program, risk=MEAN_CVAR, n=16, seed=1)
    with pytest.warns(rq.RiskQMCWarning, match="time limit"):
        hurried = rq.gap(program, solution, time_limit=0, **options)
    assert (np.array(hurried.replicates) > rq.gap(program, solution, **options).replicates).all()


class Recorder(rq.Law):
    def __init__(self):
        self.samples = []

    def transform(self, points):
        self.samples.append(stats.norm.ppf(points[:, 0]))
        return stats.norm.ppf(points)


@pytest.mark.parametrize("sampler", ["mc", "lhs", "sobol"])
def test_replicates_by_hand(sampler):
    law, risk = Recorder(), rq.CVaR(0.75)
    program = exposure(law, bounds=(-1, 1))
    law.samples.clear()
    solution = rq.solve(program, risk=risk, n=32, sampler=sampler, seed=7)
    gap = rq.gap(program, replace(solution, plan={"x": 1}), replications=5, seed=7, workers=1)
    _, _, fresh, *samples = law.samples  # After the plan's sample, and a look at the law's tails.
    u = np.quantile(fresh, 0.75, method="inverted_cdf")
    expected = [
        u + np.maximum(z - u, 0).mean() / 0.25 - min(0, risk.value(z), risk.value(-z))
        for z in samples
    ]
    assert gap.thresholds == pytest.approx([u]) and gap.fresh == len(fresh) == 2048
    assert gap.replicates == pytest.approx(expected)
    assert gap.infeasible_bound == 0  # Only costs are random.


def test_thresholds_are_in_the_models_sense():
    gap = rq.gap(newsvendor(stats.uniform(0, 40)), {"x": 40}, risk="cvar(0.75)", n=16, seed=1)
    assert gap.thresholds == pytest.approx([5 * 10 - 80], abs=0.2)


def test_the_bound_by_hand():
    sample = np.array([0.0, 0, 1, 2, 9])
    t, error = stats.t.ppf(0.9, 4), stats.sem(sample)
    term = stats.skew(sample, bias=False) * (2 * t**2 + 1) / (6 * math.sqrt(5))
    assert mean_upper_bound(sample, 0.9) == pytest.approx(2.4 + (t + term) * error)
    assert mean_upper_bound(sample, 0.9, skew_correction=False) == pytest.approx(2.4 + t * error)
    assert mean_upper_bound(-sample, 0.9) == pytest.approx(-2.4 + t * error)
    assert stats.binom.cdf(3, 50, chance_upper_bound(3, 50, 0.95)) == pytest.approx(0.05)


@pytest.mark.parametrize(
    "trials",
    [pytest.param(100, marks=pytest.mark.integration), pytest.param(4000, marks=pytest.mark.slow)],
)
def test_coverage_where_the_same_sample_estimator_fails(trials):
    program = exposure()
    options = {"risk": "cvar(0.95)", "n": 20, "replications": 30, "fresh": 2000, "sampler": "mc"}
    gaps = [rq.gap(program, {"x": 1}, seed=seed, workers=1, **options) for seed in range(trials)]
    ours = np.mean([gap.bound >= TRUE_GAP for gap in gaps])
    # With u from the sample that it scores, a replicate is the sample's own CVaR: its maximum.
    samples = np.random.default_rng(1).normal(size=(trials, 30, 20)).max(axis=2)
    bounds = [mean_upper_bound(sample, 0.95, skew_correction=False) for sample in samples]
    usual = np.mean(np.array(bounds) >= TRUE_GAP)
    print(f"Coverage: ours {ours:.3f}, the usual bound's {usual:.3f}")  # noqa: T201
    assert ours >= 0.94 - 3 * math.sqrt(0.94 * 0.06 / trials)
    assert usual == pytest.approx(0.37, abs=3 * math.sqrt(0.37 * 0.63 / trials))


def test_the_bound_covers_a_known_gap_on_apl1p():
    program, plan = rq.load("apl1p"), {"capacity[1]": 1500, "capacity[2]": 1500}
    truth = rq.evaluate(program, plan, risk=MEAN_CVAR, sampler="exact").value - 29604.153513
    assert rq.gap(program, plan, risk=MEAN_CVAR, sampler="exact").bound == pytest.approx(truth)
    gap = rq.gap(program, plan, risk=MEAN_CVAR, n=1024, seed=1)
    assert abs(gap.estimate - truth) < 4 * stats.sem(gap.replicates) + 0.02 * truth


@pytest.mark.parametrize("sampler", ["sobol", "mc", "exact"])
@pytest.mark.parametrize("risk", ["mean", HALF])
def test_infeasible_recourse_makes_the_gap_infinite(sampler, risk):
    program = must_serve(rq.Discrete([10, 20, 30, 40]))
    with pytest.warns(rq.RiskQMCWarning, match="demand = 40.*serve"):
        gap = rq.gap(program, {"x": 35}, risk=risk, n=64, sampler=sampler, seed=1)
    assert gap.bound == gap.estimate == gap.value == math.inf
    assert gap.infeasible_share == pytest.approx(0.25, abs=4 * math.sqrt(0.25 * 0.75 / 320))
    assert gap.infeasible_bound > 0.2 and "infinite" in str(gap)


def test_unseen_failures_are_bounded_from_independent_draws_only():
    program, options = must_serve(stats.uniform(0, 40)), {"risk": "mean", "n": 128, "seed": 1}
    gap = rq.gap(program, {"x": 40}, sampler="mc", **options)
    assert gap.infeasible_bound == pytest.approx(1 - 0.05 ** (1 / (20 * 128)))
    gap = rq.gap(program, {"x": 40}, sampler="sobol", **options)
    assert gap.infeasible_bound == pytest.approx(1 - 0.05 ** (1 / (5 * 128)))
    assert "assumes" in str(gap)


def test_an_unbounded_replication_is_not_dropped():
    with pytest.warns(rq.RiskQMCWarning, match=r"unbounded in \d+ of 20"):
        gap = rq.gap(exposure(bounds=(0, None)), {"x": 0}, risk="mean", n=8, sampler="mc", seed=1)
    assert gap.bound == math.inf and len(gap.replicates) == 20


def test_a_biased_sampler_may_pick_a_plan_but_is_not_lent():
    program = newsvendor()
    solution = rq.solve(program, n=32, sampler="sobol(randomize=False)")
    gap = rq.gap(program, solution, seed=1)
    assert (gap.sampler, gap.n) == (rq.Sobol(), 32)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 0.05}, "write 0.95"),
        ({"replications": 10**9}, "at most"),
        ({"risk": None}, "needs risk="),
        ({"sampler": "sobol(randomize=False)"}, "cannot certify"),
        ({"method": "bootstrap"}, "method"),
        ({"fresh": 0}, "fresh"),
        ({"fresh": 2**40}, "limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.gap(newsvendor(), {"x": 20}, **{"risk": HALF, **options})


def test_stratified_replicates_cover_although_their_skew_hides():
    """Means of CVaR's integrand over 256 strata, of which only the top 14 reach the tail."""
    z, trials = stats.norm.ppf(0.95), 4000
    points = 1 - (np.arange(14) + np.random.default_rng(1).random((trials, 20, 14))) / 256
    samples = z + np.maximum(stats.norm.ppf(points) - z, 0).sum(axis=2) / 256 / 0.05
    plain, raised = (
        np.mean(
            [
                mean_upper_bound(own, 0.95, stratified=flag) >= stats.norm.pdf(z) / 0.05
                for own in samples
            ]
        )
        for flag in (False, True)
    )
    assert raised == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / trials))
    assert plain < raised - 0.01
