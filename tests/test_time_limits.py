"""A time limit may run out in any phase. Nothing is timed: the clock jumps at a chosen reading."""

import itertools
import math
import time
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse, stats

import pyomo_riskqmc as rq
from benchmarks.shaped_models import many_products
from pyomo_riskqmc.engine.lp.highs import HighsModel
from pyomo_riskqmc.engine.lp.model import LinearProgram

from .small_programs import HALF
from .test_branch_and_cut import depots
from .test_general import shortage, square

LIMIT = 1000.0
DEMAND = stats.uniform(5, 30)


class Clock:
    """It stands still for some `readings`, and then jumps far past the limit.

    It counts the runs of HiGHS that start after the jump.
    """

    def __init__(self, monkeypatch):
        self.stop_after(math.inf)
        run = HighsModel._run

        def counted_run(model):
            self.late_runs += self.count > self.readings
            run(model)

        monkeypatch.setattr(time, "monotonic", self.read)
        monkeypatch.setattr(HighsModel, "_run", counted_run)

    def stop_after(self, readings):
        self.readings = readings
        self.count = self.late_runs = 0

    def read(self):
        self.count += 1
        return 0.0 if self.count <= self.readings else 10 * LIMIT

    def some_readings(self, most=25):
        """Readings from all over the call that has just been made."""
        return np.unique(np.linspace(1, self.count, most).astype(int))


@pytest.fixture
def clock(monkeypatch):
    with warnings.catch_warnings(action="ignore", category=rq.RiskQMCWarning):
        yield Clock(monkeypatch)


def linear(domain=pyo.Reals):
    return shortage(lambda short: 7 * short, law=DEMAND, domain=domain)


def integer_recourse():
    program = linear()
    program.model.short.domain = pyo.NonNegativeIntegers
    return program


def big_m():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.x = pyo.Var(within=pyo.Binary)
    m.made, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.open = pyo.Constraint(expr=m.made <= 1e9 * m.x)
    m.serve = pyo.Constraint(expr=m.made + m.short >= m.demand)
    m.cost = pyo.Objective(expr=100 * m.x + m.made + 50 * m.short)
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, DEMAND)])


CASES = {
    "decomposition": (linear, {"method": "decomposition", "n": 256}),
    "integer master": (lambda: linear(pyo.Integers), {"method": "decomposition"}),
    "rounds of an LP": (linear, {"method": "extensive", "risk": "entropic(0.05)"}),
    "integer recourse": (integer_recourse, {"risk": "entropic(0.05)", "n": 4}),
    "big M": (big_m, {"method": "extensive"}),
    "a limit": (linear, {"risk": "mean", "limits": [rq.Limit("cvar(0.75)", 110)]}),
    "a start": (integer_recourse, {"start": {"x": 40}, "n": 4}),
    "quadratic": (lambda: shortage(square, law=DEMAND), {}),
    "quadratic with a start": (lambda: shortage(square, law=DEMAND), {"start": {"x": 40}}),
    "quadratic recourse": (lambda: shortage(square, law=DEMAND), {"method": "decomposition"}),
    "integer quadratic": (lambda: shortage(square, law=DEMAND, domain=pyo.Integers), {"n": 4}),
    "branch and cut": (lambda: depots(DEMAND), {"method": "decomposition"}),
    "wide plan": (lambda: many_products(40), {"method": "decomposition"}),
    "another solver": (linear, {"solver": "appsi_highs", "risk": "entropic(0.05)", "n": 4}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_solve_stops_with_true_bounds_and_loses_no_plan(clock, case):
    make, arguments = CASES[case]
    program = make()
    arguments = {"risk": HALF, "n": 16, "seed": 1, "time_limit": LIMIT} | arguments
    truth = rq.solve(program, **arguments)
    assert truth.status == "optimal"
    readings = clock.some_readings()
    scenarios = program.scenarios(arguments["n"], seed=1)
    objectives = []
    for reading in readings:
        clock.stop_after(reading)
        found = rq.solve(program, **arguments)
        # Up to two end the extensive form, and three seek a starting plan. None is given time.
        assert clock.late_runs <= 5
        assert found.status in ("time_limit", "optimal")
        assert found.sample_bound <= truth.objective + 1e-4
        assert found.plan or "start" not in arguments
        assert all(check.met for check in found.limits)
        if math.isfinite(found.objective):
            clock.stop_after(math.inf)
            scored = rq.evaluate(program, found, scenarios=scenarios)
            assert found.objective >= scored.value - 1e-4
        objectives.append(found.objective)
    assert objectives[-1] == pytest.approx(truth.objective)
    has_plan = np.isfinite(objectives)
    assert has_plan[:-1].any() or case in ("big M", "branch and cut")
    assert all(later or not earlier for earlier, later in itertools.pairwise(has_plan))


@pytest.mark.parametrize("readings", [60, 120, 240])
def test_branch_and_cut_finds_a_plan_as_time_runs_out(monkeypatch, readings):
    program = depots(DEMAND)
    arguments = {"risk": HALF, "n": 128, "seed": 1, "method": "decomposition"}
    truth = rq.solve(program, **arguments).objective
    ticks = itertools.count(step=LIMIT / readings)
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    with warnings.catch_warnings(action="ignore", category=rq.RiskQMCWarning):
        found = rq.solve(program, time_limit=LIMIT, **arguments)
    assert found.sample_bound - 1e-6 <= truth <= found.objective + 1e-6 < math.inf


def test_a_start_that_there_is_no_time_to_score_is_returned_as_it_came(clock, tmp_path):
    program = integer_recourse()
    clock.stop_after(1)
    with pytest.warns(rq.RiskQMCWarning, match="before the start was scored"):
        found = rq.solve(program, n=8, seed=1, start={"x": 40}, time_limit=LIMIT)
    assert (found.status, found.plan, found.objective) == ("time_limit", {"x": 40}, math.inf)
    assert "time_limit" in str(found)
    with pytest.raises(rq.InputError, match="no objective for its plan"):
        found.save(tmp_path / "plan.json")


@pytest.mark.parametrize("sampler", ["importance", "padded(count=1)"])
def test_pilot_runs_stop_too(clock, sampler):
    program = rq.load("lands")
    rq.solve(program, n=256, seed=1, sampler=sampler, time_limit=LIMIT)
    for reading in clock.some_readings(8):
        clock.stop_after(reading)
        found = rq.solve(rq.load("lands"), n=256, seed=1, sampler=sampler, time_limit=LIMIT)
        assert clock.late_runs <= 8
        assert found.status in ("time_limit", "optimal")


def test_certify_stops_within_a_round(clock):
    arguments = {"absolute_gap": 1e-9, "max_n": 64, "seed": 1, "workers": 1, "time_limit": LIMIT}
    rq.certify(integer_recourse(), replications=2, **arguments)
    for reading in clock.some_readings(4)[1:-1]:
        clock.stop_after(reading)
        found = rq.certify(integer_recourse(), replications=2, **arguments)
        assert clock.late_runs <= 3
        assert found.solution.plan and not found.met


@pytest.mark.parametrize("is_integer", [False, True])
def test_highs_counts_earlier_runs_against_an_lp_but_not_against_a_mip(clock, is_integer):
    box = np.zeros(2), np.full(2, 9.0)
    row = sparse.csr_array([[2.0, 3.0]]), (np.array([7.0]), np.array([np.inf]))
    model = HighsModel(LinearProgram(np.ones(2), box, *row, np.full(2, is_integer)))
    model.solve_decisively()
    spent = model.highs.getRunTime()
    model.solve_decisively(deadline=5.0)
    assert spent > 0
    assert model.highs.getOptionValue("time_limit")[1] == 5 + (0 if is_integer else spent)
    model.solve()
    assert model.highs.getOptionValue("time_limit")[1] == math.inf
