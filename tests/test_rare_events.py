"""Rare outcomes and heavy tails: the doubts that they raise, and importance sampling."""

import json
import pickle
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from benchmarks import rare_problems
from pyomo_riskqmc.cli.main import main

from .small_programs import exposure, highs_optimum

OUTAGE = rq.Discrete([0, 1], [1 - 1e-5, 1e-5])
BACKUP = rare_problems.problem("Outage, 1e-5")
OPTIMUM = 134.871
UNCOVERED = BACKUP.plans["poor"]


def covered(law, count, loss, price):
    """Cover in [0, 1] costs `price`, and takes that share off the `loss` of the law's numbers."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(count), mutable=True)
    m.z = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=price * m.z + (1 - m.z) * loss([m.p[at] for at in range(count)]))
    return rq.Program(m, first_stage=[m.z], uncertainty=[(m.p, law)])


def positive(expression):
    return pyo.Expr_if(expression >= 0, expression, 0)


def normal_excess(level):
    return stats.norm.pdf(level) - level * stats.norm.sf(level)


def doubt_of(law, count=1, n=1024):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        message = rq.solve(covered(law, count, sum, 1), n=n, seed=1).message
    assert [str(one.message) for one in caught] == [message] * bool(message)
    return message


CORRELATED = np.full((3, 3), 0.5) + np.eye(3) / 2


@pytest.mark.parametrize(
    ("law", "count"),
    [
        (stats.norm(100, 10), 1),
        (stats.gamma(0.5), 5),
        (stats.lognorm(1), 5),
        (stats.weibull_min(0.7), 1),
        (stats.t(5), 1),
        (stats.uniform(), 1),
        (stats.poisson(3), 5),
        (stats.binom(200, 0.5), 1),
        (stats.bernoulli(0.05), 10),
        (stats.truncpareto(1.5, 10), 1),
        (stats.lognorm(1.5), 5),
        (rq.clipped(rq.Copula(stats.pareto(1.5), CORRELATED), upper=20), 3),
        (rq.Discrete([7]), 1),
        (rq.Discrete(range(21), stats.binom.pmf(range(21), 20, 0.5)), 3),
        (rq.Empirical(np.maximum(stats.norm.ppf(np.arange(1, 5000) / 5000), 0)), 1),
        (rq.LogNormal(0, CORRELATED / 4), 3),
        (rq.Copula(stats.gamma(2), CORRELATED, df=4), 3),
    ],
)
def test_ordinary_laws_raise_no_alarm(law, count):
    assert doubt_of(law, count) == ""


class Spiked(rq.Law):
    def transform(self, points):
        return np.where(points > 1 - 1e-5, 1000, points)


@pytest.mark.parametrize(
    ("law", "count", "doubt"),
    [
        (OUTAGE, 1, "about 0.00001, which 1,024 scenarios may all miss"),
        (stats.bernoulli(1e-6), 1, "rare outcomes"),
        (stats.bernoulli(1 - 1e-4), 1, "rare outcomes"),
        (stats.poisson(0.001), 1, "rare outcomes"),
        (Spiked(), 1, "rare outcomes"),
        (rq.Discrete([80, 100, 120, 125], [0.3, 0.4, 0.3 - 1e-5, 1e-5]), 1, "rare outcomes"),
        (rq.Discrete([0, 1, 2], [0.5, 1e-6, 0.5 - 1e-6]), 1, "rare outcomes"),
        (rq.Empirical([[1, 1], [2, 1], [1, 90]], weights=[0.5, 0.4999, 1e-4]), 2, r"p\[1\] has"),
        (rq.Copula(OUTAGE, CORRELATED), 3, "rare outcomes"),
        (rq.Affine(OUTAGE, np.ones((2, 3))), 2, "rare outcomes"),
        (stats.bernoulli(0.004), 30, "come 3 at once"),
        (stats.pareto(1.5), 1, "heavy tail, of index 1.5.* sampler='importance'"),
        (stats.truncpareto(1.5, 1e4), 1, "rare outcomes"),
        (rq.clipped(rq.LogNormal(0, 4 * CORRELATED), lower=1), 3, "heavy tail"),
        (stats.t(2.5), 1, "heavy tail, of index 2.5"),
        (stats.lognorm(2), 1, "heavy tail"),
        (rq.LogNormal(0, 4 * CORRELATED), 3, "heavy tail"),
        (stats.genpareto(1.1), 1, "no finite mean"),
        (stats.cauchy(), 1, "no finite mean"),
    ],
)
def test_laws_that_a_sample_would_misrepresent(law, count, doubt):
    with pytest.warns(rq.RiskQMCWarning, match=doubt):
        solution = rq.solve(covered(law, count, sum, 1), seed=1)
    assert solution.status == "optimal" and solution.message[:20] in str(solution)


def test_the_advice_can_be_followed():
    law = rq.Discrete([0, 1], [1 - 1e-4, 1e-4])
    assert "sampler='importance', or sampler='exact', or n of at least 16,384" in doubt_of(law)
    assert doubt_of(law, n=16_384) == ""
    program = covered(law, 1, sum, 1)
    for sampler in "importance", "exact":
        assert rq.solve(program, sampler=sampler, seed=1).message == ""
    assert rq.solve(program, scenarios=rq.Scenarios([0, 1])).message == ""


CALLS = {
    "gap": lambda **how: rq.gap(BACKUP.program, UNCOVERED, replications=4, **how),
    "evaluate": lambda **how: rq.evaluate(BACKUP.program, UNCOVERED, **how),
    "compare": lambda **how: rq.compare(BACKUP.program, list(BACKUP.plans.values()), **how),
    "value_interval": lambda **how: rq.value_interval(BACKUP.program, replications=4, **how),
    "information": lambda **how: rq.information_value(BACKUP.program, replications=4, **how),
    "test": lambda **how: rq.hypothesis_test([BACKUP.program] * 2, "equal", replications=4, **how),
    "hotelling": lambda **how: rq.hypothesis_test(
        [BACKUP.program] * 2, "equal", replications=4, method="hotelling", **how
    ),
    "frontier": lambda risk, **how: rq.frontier(BACKUP.program, risk, weights=[0, 1], **how),
    "convergence": lambda sampler, n, **how: rq.convergence(
        BACKUP.program, [sampler], sizes=[n // 2, n], replications=3, reference=OPTIMUM, **how
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_call_doubts_sobol_points_and_takes_importance_sampling(call):
    options = {"risk": "cvar(0.95)", "n": 256, "seed": 1}
    with pytest.warns(rq.RiskQMCWarning, match="outages has rare outcomes"):
        found = CALLS[call](sampler="sobol", **options)
    assert "rare outcomes" in found.message and "rare outcomes" in " ".join(str(found).split())
    assert "rare" not in CALLS[call](sampler="importance", **options).message


@pytest.mark.parametrize("name", ["Outage, 1e-5", "Poisson(0.001) outages"])
def test_certify_takes_importance_sampling_by_itself(name):
    known = rare_problems.problem(name)
    found = rq.certify(known.program, risk=known.risk, relative_gap=0.01, seed=1)
    assert found.met and found.gap.sampler == rq.Importance()
    assert found.solution.plan["contract"] == pytest.approx(1)
    assert found.gap.value == pytest.approx(OPTIMUM, abs=0.1)
    assert known.gap_of(found.solution.plan) <= found.gap.bound


@pytest.mark.parametrize("seed", range(3))
def test_no_target_is_met_while_a_doubt_stands(seed):
    options = {"risk": BACKUP.risk, "relative_gap": 0.01, "max_n": 1024, "seed": seed}
    with pytest.warns(rq.RiskQMCWarning, match="not met.*rare outcomes"):
        found = rq.certify(BACKUP.program, sampler="sobol", **options)
    assert not found.met and found.gap.doubt


def test_a_doubt_that_a_larger_sample_settles():
    known = rare_problems.problem("Outage, 1e-4")
    found = rq.certify(known.program, risk=known.risk, relative_gap=0.01, sampler="sobol", seed=1)
    assert found.met and 20 * found.gap.n >= 5e4
    assert found.solution.plan["contract"] == pytest.approx(1)


def test_a_loss_without_a_mean_is_never_certified():
    program = covered(stats.genpareto(1.1), 1, sum, 300)
    with pytest.warns(rq.RiskQMCWarning, match="no finite mean"):
        assert not rq.certify(program, relative_gap=0.5, max_n=1024, seed=1).met


def test_heavy_tails_whose_far_values_no_solver_takes():
    def gap_of(scale):
        program = covered(stats.pareto(1.6, scale=scale), 1, sum, scale)
        return rq.gap(program, {"z": 0}, risk="mean", n=256, sampler="importance", seed=1)

    gap = gap_of(1e6)
    assert gap.estimate == pytest.approx(1e6 / 0.6, abs=4 * np.std(gap.replicates) / np.sqrt(20))
    with pytest.warns(rq.RiskQMCWarning, match="heavy tail.*larger units"):
        assert gap_of(1e10).doubt


def test_a_heavy_tail_that_the_model_makes():
    program = covered(stats.uniform(), 1, lambda p: p[0] ** (-1 / 1.2), 10)
    options = {"risk": "cvar(0.9)", "seed": 1}
    with pytest.warns(rq.RiskQMCWarning, match="costs have a heavy tail, of index about 1"):
        assert rq.gap(program, {"z": 0}, n=256, **options).doubt
    with pytest.warns(rq.RiskQMCWarning, match="costs have a heavy tail"):
        rq.evaluate(program, {"z": 0}, n=4096, **options)


@pytest.mark.parametrize("level", [1.5, 2.0, 2.3, 2.6, 2.9, 3.2])
def test_a_steep_penalty_on_a_normal_law_is_no_heavy_tail(level):
    program = covered(stats.norm(), 1, lambda p: p[0] + 300 * positive(p[0] - level), 1)
    assert rq.evaluate(program, {"z": 0}, n=4096, sampler="mc", seed=1).message == ""


@pytest.mark.parametrize("chance", [0.001, 0.002, 0.0108])
def test_replicates_that_all_hold_an_outcome_too_seldom(chance):
    """Without reserve the risk is 100 * 200 * chance / 0.05, and with all of it 200."""
    law = rq.Discrete([0, 200], [1 - chance, chance])
    program = covered(law, 1, lambda p: 100 * p[0], 200)
    gaps = [rq.gap(program, {"z": 0}, risk="cvar(0.95)", seed=seed) for seed in range(4)]
    assert any(np.ptp(gap.replicates) < 1e-6 for gap in gaps)
    assert min(gap.bound for gap in gaps) >= 4e5 * chance - 200


@pytest.mark.parametrize("core", ["sobol", "mc", "lhs"])
@pytest.mark.parametrize("n", [16, 50])
def test_importance_sampling_is_unbiased_and_its_weights_add_up_to_1(core, n):
    """Its averages, of functions that it was not fitted to, beside their true means."""
    program = covered([OUTAGE, stats.norm()], 2, lambda p: 1e5 * p[0] + p[1], 1)
    with warnings.catch_warnings(action="ignore"):
        fitted = program.scenarios(n, rq.Importance(core), 0).sampler
        samples = [program.scenarios(n, fitted, seed) for seed in range(500)]
    assert all(sample.weights.sum() == pytest.approx(1, abs=1e-12) for sample in samples)
    averages = []
    for sample in samples:
        outage, normal = sample.values.T
        averages.append(np.array([outage, normal, normal**2, normal > 1]) @ sample.weights)
    errors = np.std(averages, axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(np.mean(averages, axis=0) - [1e-5, 0, 1, stats.norm.sf(1)]) < 4 * errors).all()


ROWS = np.vstack([np.random.default_rng(0).normal(size=(200, 2)), [[0, 40], [-50, 0]]])
ROW_WEIGHTS = np.append(np.ones(200), [2e-3, 1e-3]) / 200.003
THREE_OUT = stats.binom.pmf(range(9), 100, 1e-4) @ np.maximum(np.arange(9) - 2, 0)
# A law, its count of numbers, a loss, a measure, and the loss's true risk.
LOSSES = {
    "sum of normals": (stats.norm(), 64, sum, "cvar(0.999)", 8e3 * stats.norm.pdf(3.0902323)),
    "far and hidden": (
        stats.norm(),
        3,
        lambda p: p[0] + p[2] + 1e8 * positive(p[1] - 5),
        "mean",
        1e8 * normal_excess(5),
    ),
    "eight ways": (
        stats.norm(),
        4,
        lambda p: sum(1e4 * positive(abs(one) - 4) for one in p),
        "cvar(0.9)",
        8e5 * normal_excess(4),
    ),
    "copula": (rq.Copula(OUTAGE, CORRELATED), 3, lambda p: 1e5 * sum(p), "cvar(0.95)", 60),
    "rows": (
        rq.Empirical(ROWS, weights=ROW_WEIGHTS),
        2,
        lambda p: p[0] ** 4 + p[1] ** 4,
        "spectral([0, 0.9], [0.5, 0.5])",
        rq.Spectral([0, 0.9], [0.5, 0.5]).value((ROWS**4).sum(axis=1), ROW_WEIGHTS),
    ),
    "pareto": (stats.pareto(1.6), 5, sum, "mean", 5 * 1.6 / 0.6),
    "three at once": (
        stats.bernoulli(1e-4),
        100,
        lambda p: 1e6 * positive(sum(p) - 2),
        "cvar(0.99)",
        1e8 * THREE_OUT,
    ),
    "spectrum": (OUTAGE, 1, lambda p: 1e5 * p[0], "spectral.power(3)", 1e5 * (1 - (1 - 1e-5) ** 3)),
    "semideviation": (OUTAGE, 1, lambda p: 1e5 * p[0], "semideviation(0.5)", 1.5),
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_gap_under_importance_sampling_is_near_the_truth(name):
    law, count, loss, risk, truth = LOSSES[name]
    program = covered(law, count, loss, truth / 2)
    gap = rq.gap(program, {"z": 0}, risk=risk, n=256, sampler="importance", seed=1)
    error = np.std(gap.replicates, ddof=1) / np.sqrt(20)
    assert -4 * error < gap.estimate - truth / 2 < 4 * error + gap.fresh_excess + 0.002 * truth
    assert gap.bound < 1.3 * truth / 2


def test_a_rare_gain_that_the_plan_itself_never_meets():
    program = covered(OUTAGE, 1, lambda p: -1e6 * p[0], -4)
    gap = rq.gap(program, {"z": 1}, risk="mean", n=256, sampler="importance", seed=1)
    assert gap.estimate == pytest.approx(6, abs=4 * np.std(gap.replicates) / np.sqrt(20))


@pytest.mark.parametrize("chance", [1e-6, 1e-9])
def test_tiny_weights_give_true_bounds_by_both_methods(chance, method):
    known = rare_problems.outage(chance)
    options = {"risk": known.risk, "n": 256, "sampler": "importance", "seed": 1}
    solution = rq.solve(known.program, method=method, **options)
    sample = known.program.scenarios(256, solution.sampler, 1)
    shortfalls = np.maximum(sample.values[:, [0]] - sample.values[:, 0], 0)
    best = min(
        reserve + 10 + 3 * known.risk.value(short, sample.weights)
        for reserve, short in zip(sample.values[:, 0], shortfalls.T, strict=True)
    )
    assert [solution.sample_bound, solution.objective] == pytest.approx([best] * 2, rel=2e-6)


def test_an_evaluation_has_intervals_that_hold_the_truth():
    found = rq.evaluate(BACKUP.program, UNCOVERED, risk=BACKUP.risk, sampler="importance", seed=1)
    value = found.statistics["value"]
    assert BACKUP.risk_of(UNCOVERED) in value and value.high - value.low < 15
    assert found.drivers[0].name == "outages"
    (ax,) = found.plot().axes
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < 1e-5


def test_where_nothing_is_gained_the_scenarios_are_those_of_the_core():
    plain, weighted = (rq.load("lands").scenarios(64, one, 1) for one in ("sobol", "importance"))
    assert np.array_equal(plain.values, weighted.values)


def test_a_saved_or_pickled_plan_lends_importance_sampling(tmp_path):
    solution = rq.solve(BACKUP.program, risk=BACKUP.risk, n=256, sampler="importance(lhs)", seed=1)
    solution.save(tmp_path / "plan.json")
    for plan in tmp_path / "plan.json", pickle.loads(pickle.dumps(solution)):
        gap = rq.gap(BACKUP.program, plan, replications=4, seed=1)
        assert gap.sampler == rq.Importance("lhs") and gap.bound < 1


def test_the_extensive_forms_get_the_scenarios_of_solve():
    from mpisppy.utils import sputils

    options = {"risk": BACKUP.risk, "sampler": "importance", "seed": 1}
    solution = rq.solve(BACKUP.program, n=64, **options)
    assert highs_optimum(rq.extensive_form(BACKUP.program, n=64, **options)) == pytest.approx(
        solution.objective
    )
    module = rq.sppy.callbacks(BACKUP.program, n=64, **options)
    form = sputils.create_EF(module["scenario_names_creator"](64), module["scenario_creator"])
    assert highs_optimum(form) == pytest.approx(solution.objective)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "worstcase"}, "Importance sampling needs a measure"),
        ({"risk": "semideviation(0.5, 2)"}, "Importance sampling needs a measure"),
        ({"n": 8}, "n, for importance sampling, must be"),
        ({"sampler": "importance(exact)"}, "core must be"),
        ({"sampler": "importance(sobol(smoothing=0.01))"}, "core must be"),
    ],
)
def test_what_importance_sampling_refuses(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.solve(exposure(stats.norm()), **{"sampler": "importance"} | options)


@pytest.mark.parametrize("flags", [["--gap", "0.01"], ["-n", "256"]])
def test_the_command_takes_importance_sampling_by_itself(flags, tmp_path, capfd):
    model = tmp_path / "backup.py"
    model.write_text("from tests.test_rare_events import BACKUP\nprogram = BACKUP.program")
    assert main(["solve", str(model), "--risk", "cvar(0.95)", "--seed", "1", "--json", *flags]) == 0
    out, err = capfd.readouterr()
    found = json.loads(out)
    assert (found["sampler"], found["plan"]["contract"], err) == ("importance", 1, "")
    assert found["gap"]["bound"] < 0.1


@pytest.mark.integration
def test_workers_give_the_same_bound():
    options = {"risk": BACKUP.risk, "n": 64, "sampler": "importance", "seed": 1}
    bounds = {rq.gap(BACKUP.program, UNCOVERED, workers=count, **options).bound for count in (1, 2)}
    assert len(bounds) == 1


@pytest.mark.parametrize("kind", ["copula", "affine"])
def test_a_doubt_about_a_derived_law_names_the_right_param(kind):
    law = rq.Copula({"b": stats.pareto(1.5), "a": stats.norm()}, np.eye(2))
    if kind == "affine":
        rows = np.random.default_rng(0).normal(size=(2000, 3))
        rows[0, 2] = 500
        law = rq.Affine(rq.Empirical(rows), [[1, 0, 0], [0, 1, 1]])
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Param(mutable=True, initialize=1), pyo.Param(mutable=True, initialize=1)
    m.x = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=(m.a + m.b) * m.x)
    program = rq.Program(m, first_stage=[m.x], uncertainty=[([m.a, m.b], law)])
    with pytest.warns(rq.RiskQMCWarning, match="The law of b has"):
        rq.solve(program, n=16, seed=1)
