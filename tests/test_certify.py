"""The other gap procedures, and `certify`."""

import json
import math
import warnings

import numpy as np
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.backend import OutOfTime, SolveOptions
from pyomo_riskqmc.cli.main import main

from .conftest import ROOT
from .small_programs import HALF, MEAN_CVAR, exposure, insurance, must_serve, newsvendor

TAIL = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05


@pytest.mark.parametrize(("method", "count"), [("srp", 1), ("a2rp", 2)])
def test_the_variance_within_a_sample(method, count):
    """The sampled optimum is x = 0, so each scenario's share of the gap is CVaR's integrand."""
    options = {"risk": "cvar(0.95)", "n": 2**15, "seed": 1, "skew_correction": False}
    gap = rq.gap(exposure(), {"x": 1}, method=method, **options)
    scores = stats.norm.ppf((np.arange(10**6) + 0.5) / 10**6)
    error = (np.maximum(scores - stats.norm.ppf(0.95), 0) / 0.05).std() / math.sqrt(count * 2**15)
    assert (len(gap.replicates), str(gap.sampler)) == (count, "mc")
    assert gap.bound - gap.estimate == pytest.approx(1.645 * error, rel=0.1)
    assert gap.estimate == pytest.approx(TAIL, abs=4 * error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'sobol' does not give. Use method='mrp'"),
        ({"sampler": "lhs"}, "needs independent scenarios"),
        ({"sampler": "mc", "risk": "semideviation(1)"}, "Use method='mrp'"),
    ],
)
def test_what_a_single_sample_cannot_do(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.gap(newsvendor(), rq.solve(newsvendor(), n=8), method="srp", **options)


@pytest.mark.integration
def test_the_same_sample_estimator_is_too_low_and_says_so():
    options = {"n": 20, "sampler": "mc", "replications": 400, "seed": 1, "method": "same_sample"}
    with pytest.warns(rq.RiskQMCWarning, match="no valid bound"):
        gap = rq.gap(exposure(), {"x": 1}, risk="cvar(0.95)", **options)
    expected_highest_of_20 = 1.8675
    assert gap.estimate == pytest.approx(expected_highest_of_20, abs=4 * 0.53 / 20)
    assert (gap.valid, gap.fresh, str(gap)[:19]) == (False, 0, "Gap: no valid bound")
    assert rq.gap(exposure(), {"x": 1}, risk="mean", **options | {"replications": 2}).valid


def test_the_fresh_sample_follows_the_tail():
    options = {"n": 32, "replications": 2, "seed": 1}
    gaps = [rq.gap(exposure(), {"x": 1}, risk=rq.CVaR(a), **options) for a in (0.9, 0.999)]
    assert [gap.fresh for gap in gaps] == [2048, 2**18]


@pytest.mark.integration
def test_the_reported_excess_of_the_thresholds_is_seldom_exceeded():
    options = {"risk": "cvar(0.95)", "n": 2, "replications": 2, "fresh": 1024, "sampler": "mc"}
    gaps = [rq.gap(exposure(), {"x": 1}, seed=seed, **options) for seed in range(150)]
    u, reported = np.array([(*gap.thresholds, gap.fresh_excess) for gap in gaps]).T
    excess = u + (stats.norm.pdf(u) - u * stats.norm.sf(u)) / 0.05 - TAIL
    assert (excess <= reported).mean() > 0.9 - 3 * math.sqrt(0.09 / 150)
    assert 2 < reported.mean() / excess.mean() < 8


def test_lands_within_a_fiftieth_of_a_percent():
    program = rq.load("lands")
    found = rq.certify(program, risk=MEAN_CVAR, relative_gap=2e-4, seed=1)
    true_gap = rq.evaluate(program, found.solution, sampler="exact").value - 274.9937918
    assert found.met
    assert true_gap <= found.gap.bound <= 2e-4 * found.gap.value
    assert found.rounds[-1] == (found.gap.n, found.gap.bound)
    assert len(found.rounds) > 1
    again = rq.solve(program, risk=MEAN_CVAR, n=found.solution.n, seed=1)
    assert again.objective == pytest.approx(found.solution.objective, rel=1e-5)
    assert "Target of 0.02%: met" in str(found)


def vendor():
    return newsvendor(stats.uniform(0, 40))


def test_each_round_pays_for_its_look():
    found = rq.certify(vendor(), risk=HALF, absolute_gap=9, sampler="mc", seed=1)
    gaps = np.array(found.gap.replicates)
    textbook = gaps.mean() + stats.t.ppf(1 - 0.05 * 0.3, 19) * stats.sem(gaps)
    assert (found.gap.confidence, len(found.rounds)) == (0.95, 1)
    assert found.gap.bound >= textbook


@pytest.mark.parametrize("sampler", ["exact", "gauss", "sobol(smoothing=0.01)"])
def test_samplers_that_need_no_statistics_or_cannot_give_any(sampler):
    found = rq.certify(newsvendor(), risk=HALF, relative_gap=0.01, sampler=sampler, seed=1)
    assert (found.met, found.solution.plan) == (True, pytest.approx({"x": 20}))
    assert str(found.gap.sampler) == ("exact" if sampler == "exact" else "sobol")


def test_the_largest_sample_ends_it():
    with pytest.warns(rq.RiskQMCWarning, match="not met.* because max_n is 100"):
        found = rq.certify(vendor(), absolute_gap=1e-9, sampler="mc", max_n=100, seed=1)
    assert (found.met, found.solution.n, [n for n, _ in found.rounds]) == (False, 64, [32, 64])
    assert found.gap.bound == min(bound for _, bound in found.rounds)


@pytest.mark.parametrize("rounds", [0, 1])
def test_ctrl_c_gives_the_best_so_far(rounds):
    seen = []

    def interrupt(progress):
        seen.append(progress.task == "replications" and progress.done == 3)
        if sum(seen) > rounds:
            raise KeyboardInterrupt

    with pytest.warns(rq.RiskQMCWarning, match="interrupted"):
        found = rq.certify(vendor(), absolute_gap=1e-9, seed=1, progress=interrupt)
    assert (found.met, len(found.rounds), math.isfinite(found.gap.bound)) == (False, rounds, rounds)
    assert found.solution.plan["x"] == pytest.approx(24, abs=1)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["met"] is False
    assert "not met" in str(found)


def test_the_time_limit_ends_it():
    program = rq.load("newsvendor")  # Its law is continuous, so no sample gives a gap of 0.
    with pytest.warns(rq.RiskQMCWarning, match="time limit"):
        found = rq.certify(program, absolute_gap=1e-12, max_n=2**24, time_limit=1, seed=1)
    assert (found.met, len(found.solution.plan)) == (False, 1)


def test_a_plan_whose_first_bound_ran_out_of_time_can_go_to_gap(monkeypatch):
    def out_of_time(*arguments):
        raise OutOfTime

    program = rq.load("newsvendor")
    monkeypatch.setattr("pyomo_riskqmc.inference.rounds.gap_of", out_of_time)
    with pytest.warns(rq.RiskQMCWarning, match="To bound this plan anyway, give it to gap"):
        found = rq.certify(program, relative_gap=0.01, time_limit=60, seed=1)
    assert (found.met, found.gap.bound, found.rounds) == (False, math.inf, ())
    assert rq.gap(program, found.solution, n=64, seed=2).bound < math.inf


def test_plans_that_fail_and_problems_without_a_plan():
    with pytest.warns(rq.RiskQMCWarning, match="no feasible recourse"):
        found = rq.certify(must_serve(stats.expon()), relative_gap=0.1, max_n=64, seed=1)
    assert (found.met, found.gap.bound) == (False, math.inf)
    with pytest.warns(rq.RiskQMCWarning, match="ended as infeasible"):
        found = rq.certify(must_serve(stats.uniform(0, 200)), relative_gap=0.1, seed=1)
    assert (found.met, found.solution.status) == (False, "infeasible")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a target"),
        ({"relative_gap": 5}, "For 5% write 0.05"),
        ({"absolute_gap": 0}, "above 0"),
        ({"absolute_gap": 1, "risk": "worstcase"}, "No sample bounds"),
    ],
)
def test_bad_targets(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.certify(vendor(), **options)


def test_the_command(capsys):
    command = ["solve", "apl1p", "--gap", "0.001", "--seed", "1", "--json"]
    assert main(command) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["met"], found["seed"], found["status"]) == (True, 1, "optimal")
    assert found["gap"]["bound"] <= 0.001 * found["gap"]["value"]
    assert main([*command, "-n", "64"]) == 2


@pytest.mark.integration
def test_the_calibrations_trials_run_on_the_librarys_inference_code(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import calibration_trials as trials

    certified = trials.certify_trial("Newsvendor", "sobol", seed=1)
    assert certified["met"] and 0 <= certified["gap"] <= certified["bound"]
    bounds = trials.fixed_size_trial("Newsvendor", "mc", 256, seed=1)
    truths = trials.truths("Newsvendor")
    true_gap = truths["worse"] - truths["optimal"]
    assert true_gap <= bounds["mrp worse"] < 3 * true_gap


@pytest.mark.parametrize("name", ["LandS", "APL1P", "Normal", "Newsvendor"])
@pytest.mark.integration
def test_the_calibrations_back_ends_agree_with_the_engine(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import known_problems

    known = known_problems.problem(name)
    for seed, n in enumerate([32, 256, 256, 1024]):
        scenarios = known.program.scenarios(n, "mc", seed)
        quick, options = (
            known.job.backend.sampled(scenarios),
            {"risk": known.risk, "scenarios": scenarios},
        )
        truth = rq.solve(known.program, tolerance=1e-8, **options).objective
        assert quick.solve(known.risk, SolveOptions(tolerance=1e-8)).lower == pytest.approx(
            truth, 1e-7
        )
        for plan in known.plans.values():
            outcomes = rq.evaluate(
                known.program, dict(zip(known.program.first_stage, plan, strict=True)), **options
            ).outcomes
            assert quick.evaluate(plan).costs == pytest.approx(outcomes)
    plan = known.plans["worse"]
    sampled = rq.evaluate(
        known.program,
        dict(zip(known.program.first_stage, plan, strict=True)),
        risk=known.risk,
        n=2**16,
        seed=1,
    )
    assert known.risk_of(plan) == pytest.approx(sampled.value, rel=5e-3)


class RareHit(rq.Law):
    """A law that does not tell of its atom."""

    def transform(self, points):
        return (points > 0.9995).astype(float)


@pytest.mark.parametrize("chance", [0.0005, RareHit()], ids=["known", "hidden"])
@pytest.mark.integration
def test_a_rare_loss_is_not_overlooked(chance):
    """Without cover the gap is 80."""
    program = insurance(chance, 200_000, 20, base=100)
    with warnings.catch_warnings(action="ignore"):
        found = [
            rq.certify(program, relative_gap=0.001, max_n=4096, seed=seed) for seed in range(4)
        ]
    assert all(one.solution.plan["x"] == 1 or not one.met for one in found)


def test_an_early_plan_is_not_returned_once_a_later_one_has_failed():
    class Spike(rq.Law):
        def transform(self, points):
            return np.where(abs(points - 0.4) < 0.00015, 90.0, np.floor(10 * points))

    program = must_serve(Spike())
    with warnings.catch_warnings(action="ignore"):
        found = [rq.certify(program, absolute_gap=1e-9, max_n=256, seed=seed) for seed in range(6)]
    late = [one for one in found if one.rounds[0][1] < one.rounds[-1][1] == math.inf]
    assert late
    assert all(one.gap.bound == math.inf and "no feasible recourse" in one.message for one in late)
