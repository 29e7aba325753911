"""The integer L-shaped method beside brute force, and replications that stop on a MIP's bound."""

import itertools
import math
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine import backend, routes
from pyomo_riskqmc.engine.extensive import model as extensive
from pyomo_riskqmc.engine.lshaped import driver
from pyomo_riskqmc.engine.subproblems import integer_recourse

from .definitions import MEASURES
from .small_programs import CHANCES, DEMANDS, HALF

SIZES = np.array([4, 7, 9, 13, 16])
RENTS = np.array([9, 13, 18, 22, 29])
TRUCK, HIRE = 6, 17


def depots(law=None, trucks=10, domain=pyo.Binary, sign=1):
    """Rent depots now. Hire whole trucks for the demand that they leave."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.open = pyo.Var(range(5), within=domain, bounds=(0, 1))
    m.trucks = pyo.Var(within=pyo.Integers, bounds=(0, trucks))
    room = sum(int(SIZES[at]) * m.open[at] for at in m.open)
    m.serve = pyo.Constraint(expr=room + TRUCK * m.trucks >= m.demand)
    m.not_both = pyo.Constraint(expr=m.open[3] + m.open[4] <= 1)
    rent = sum(int(RENTS[at]) * m.open[at] for at in m.open)
    m.cost = pyo.Objective(expr=sign * (rent + HIRE * m.trucks), sense=sign)
    law = law or rq.Discrete(DEMANDS, CHANCES)
    return rq.Program(m, first_stage=[m.open], uncertainty=[(m.demand, law)])


def brute_force(name, trucks=10):
    risks = []
    for plan in itertools.product([0, 1], repeat=5):
        hired = np.ceil(np.maximum(DEMANDS - SIZES @ plan, 0) / TRUCK)
        if plan[3] + plan[4] <= 1 and hired.max() <= trucks:
            risks.append(MEASURES[name][1](RENTS @ plan + HIRE * hired, CHANCES))
    return min(risks, default=math.inf)


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize(("trucks", "sign"), [(10, 1), (2, -1)], ids=["complete", "incomplete"])
def test_every_measure(name, trucks, sign):
    program = depots(trucks=trucks, sign=sign)
    found = rq.solve(program, risk=MEASURES[name][0], sampler="exact", method="decomposition")
    assert (found.status, found.method) == ("optimal", "decomposition")
    truth = pytest.approx(sign * brute_force(name, trucks), rel=2e-6)
    assert [found.objective, found.sample_bound, rq.evaluate(program, found).value] == [truth] * 3


def test_the_relaxation_may_be_solved_first(monkeypatch):
    monkeypatch.setattr(driver, "_FEW_BINARIES", 0)
    found = rq.solve(depots(), risk="cvar(0.6)", sampler="exact", method="decomposition")
    assert found.objective == pytest.approx(brute_force("cvar"))


def test_no_plan_has_feasible_recourse():
    assert brute_force("mean", trucks=0) == math.inf
    with pytest.warns(rq.RiskQMCWarning, match="infeasible"):
        found = rq.solve(depots(trucks=0), sampler="exact", method="decomposition")
    assert found.status == "infeasible"


def test_only_the_relaxation_is_feasible():
    program = depots()
    m = program.model
    m.odd = pyo.Constraint(expr=2 * m.trucks + 2 * m.open[0] == 3)
    with pytest.warns(rq.RiskQMCWarning, match="infeasible"):
        assert rq.solve(program, sampler="exact", method="decomposition").status == "infeasible"


def test_a_plan_that_is_not_binary_gets_the_extensive_form():
    with pytest.warns(rq.RiskQMCWarning, match=r"open\[0\] is not binary, so the extensive form"):
        found = rq.solve(depots(domain=pyo.Reals), sampler="exact", method="decomposition")
    assert (found.status, found.method) == ("optimal", "extensive")


@pytest.mark.parametrize("patience", [0, 30, 150, math.inf])
def test_auto_hands_over_to_the_extensive_form(monkeypatch, patience):
    program = depots(stats.uniform(5, 35))
    truth = rq.solve(program, risk=HALF, n=128, seed=1, method="extensive")
    monkeypatch.setattr(routes, "_SMALL_MIP_SIZE", 0)
    monkeypatch.setattr(backend, "patience_with_branching", lambda sample: patience)
    found = rq.solve(program, risk=HALF, n=128, seed=1)
    assert found.method == ("decomposition" if patience == math.inf else "extensive")
    assert [found.objective, found.sample_bound] == pytest.approx([truth.objective] * 2, rel=2e-6)


def test_a_start_is_improved_on():
    start = {f"open[{at}]": at < 4 for at in range(5)}
    found = rq.solve(depots(), sampler="exact", method="decomposition", start=start)
    assert found.objective == pytest.approx(brute_force("mean"))


def test_both_methods_give_the_same_gap():
    program = depots(stats.uniform(5, 35))
    plan = {f"open[{at}]": at < 2 for at in range(5)}
    options = {"risk": HALF, "n": 16, "replications": 4, "seed": 1, "tolerance": 1e-8}
    first, second = (
        rq.gap(program, plan, solve_method=method, **options)
        for method in ("extensive", "decomposition")
    )
    assert first.bound == pytest.approx(second.bound) and first.bound > 0


@pytest.mark.integration
def test_stopping_on_the_dual_bound_only_widens_a_gap_and_says_so(smps_dir, monkeypatch):
    monkeypatch.setattr(extensive, "_EASY_MIP", 0)
    program = rq.load(smps_dir / "dcap233_200")
    plan = rq.solve(program, risk=HALF, n=32, seed=1, tolerance=1e-3)
    options = {"n": 16, "replications": 4, "seed": 1, "workers": 1}
    early = rq.gap(program, plan, **options)
    exact = rq.gap(program, plan, tolerance=1e-7, **options)
    widening = np.subtract(early.replicates, exact.replicates) / plan.objective
    assert widening.min() >= -1e-6 and 0 < widening.max() <= 0.01


def test_the_users_own_highs_keeps_its_threads(monkeypatch):
    monkeypatch.setattr(integer_recourse, "_MAX_NODES", 0)  # Every scenario goes to the MIP solver.
    highspy.Highs.resetGlobalScheduler(True)
    own = highspy.Highs()
    own.silent()
    own.setOptionValue("threads", 3)
    try:
        assert own.run() == highspy.HighsStatus.kOk
        rq.evaluate(depots(), {"open[0]": 1}, sparse=True, risk="mean", sampler="exact")
        assert own.run() == highspy.HighsStatus.kOk
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize("count", [-3, 0, 1, 2])
def test_an_integer_that_its_bounds_fix_is_no_binary(count):
    program = depots()
    m = program.model
    m.owned = pyo.Var(within=pyo.Integers, bounds=(count, count))
    m.serve.set_value(m.serve.expr.args[1] + m.owned - count >= m.demand)
    law = rq.Discrete(DEMANDS, CHANCES)
    program = rq.Program(m, first_stage=[m.open, m.owned], uncertainty=[(m.demand, law)])
    for name in "mean", "cvar", "worst":
        found = rq.solve(program, risk=MEASURES[name][0], sampler="exact", method="decomposition")
        assert found.method == "decomposition"
        assert found.objective == pytest.approx(brute_force(name))


def test_a_replication_that_was_handed_over_may_stop_early(monkeypatch):
    def roughly(self, risk, options, start):
        return replace(exact(self, risk, options, start), lower=1.0)

    exact = backend.MatrixProblem._solve_integer_extensive
    monkeypatch.setattr(backend.MatrixProblem, "_solve_integer_extensive", roughly)
    monkeypatch.setattr(backend, "patience_with_branching", lambda sample: 0)
    monkeypatch.setattr(routes, "_SMALL_MIP_SIZE", 0)
    gap = rq.gap(depots(), {"open[0]": 1}, sparse=True, risk="mean", n=16, seed=1, workers=1)
    assert "left open" in gap.assumption and "Round-off" not in gap.message
