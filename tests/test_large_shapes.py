"""Wide plans, long scenarios and shared passes, beside the extensive form and one thread."""

import json
import threading
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_riskqmc as rq
from benchmarks.shaped_models import hourly_storage, many_products, quadratic_dispatch
from pyomo_riskqmc.engine import backend
from pyomo_riskqmc.engine.lshaped.proximal import ProximalMaster
from pyomo_riskqmc.engine.subproblems import lanes, layout

from .launching import launch
from .random_programs import PARTS, RandomProgram
from .small_programs import MEAN_CVAR
from .test_agreement import check
from .test_branch_and_cut import depots


def assert_methods_agree(program, risk, n):
    solve = partial(rq.solve, program, risk=risk, n=n, seed=1)
    truth, found = solve(method="extensive"), solve(method="decomposition")
    assert (truth.status, found.status) == ("optimal", "optimal")
    assert [found.objective, found.sample_bound] == pytest.approx([truth.objective] * 2, rel=2e-6)


@pytest.mark.parametrize(
    "risk", [MEAN_CVAR, "semideviation(0.8)", rq.Spectral.exponential(5), "entropic(0.01)"], ids=str
)
@pytest.mark.parametrize("products", [20, pytest.param(130, marks=pytest.mark.integration)])
def test_a_wide_plan(risk, products):
    assert_methods_agree(many_products(products), risk, 32)


def test_the_box_takes_over_where_the_proximal_master_fails(monkeypatch):
    calls = []
    monkeypatch.setattr(ProximalMaster, "solve_near", lambda *arguments: calls.append(1))
    assert_methods_agree(many_products(40), MEAN_CVAR, 16)
    assert calls


def test_a_long_horizon():
    assert_methods_agree(hourly_storage(192), "cvar(0.5)", 8)


def test_a_row_that_became_a_bound_keeps_its_tolerance(monkeypatch):
    monkeypatch.setattr(layout, "_LONG", 0)
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.x = pyo.Var(bounds=(0, None))
    m.y = pyo.Var(bounds=(m.demand, None))
    m.within = pyo.Constraint(expr=1e-3 * m.y <= m.x)
    m.cost = pyo.Objective(expr=m.x + m.y)
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, rq.Discrete([1, 3]))])
    found = rq.evaluate(program, {"x": 3e-3 - 1e-9}, risk="mean", sampler="exact")
    assert found.value == pytest.approx(2.003)


def test_a_rare_disaster_among_the_groups_of_a_spectrum():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(16), mutable=True)
    m.price = pyo.Param(mutable=True)
    m.x = pyo.Var(range(16), bounds=(0, 30))
    m.y = pyo.Var(range(16), bounds=(0, None))
    m.cover = pyo.Constraint(range(16), rule=lambda m, at: m.x[at] + m.y[at] >= m.demand[at])
    m.cost = pyo.Objective(expr=sum(m.x.values()) + m.price * sum(m.y.values()))
    values = np.c_[np.random.default_rng(1).uniform(0, 10, (40, 16)), np.full(40, 3.0)]
    values[0] += [*[10] * 16, 3e8 - 3]
    law = rq.Empirical(values, [1e-9, *[(1 - 1e-9) / 39] * 39])
    program = rq.Program(m, first_stage=[m.x], uncertainty=[([m.demand, m.price], law)])
    solve = partial(rq.solve, program, risk=rq.Spectral.exponential(2), sampler="exact")
    found = solve(method="decomposition")
    assert found.status == "optimal"
    assert found.objective == pytest.approx(solve(solver="appsi_highs").objective, rel=2e-6)


@pytest.mark.parametrize("seed", range(30))
def test_rows_as_bounds_and_many_lanes_in_random_programs(monkeypatch, seed):
    monkeypatch.setattr(layout, "_LONG", 0)
    monkeypatch.setattr(backend, "_TINY_ROWS", -1)
    monkeypatch.setattr(backend, "lane_count", lambda layout, scenarios: 1 + seed % 4)
    random = frozenset(PARTS) - ({"recourse"} if seed % 3 else set())
    check(RandomProgram(seed, random, complete=seed % 2 == 0, boxed=seed % 5 > 0), (0.5, 0.5))


@pytest.fixture
def threads(monkeypatch):
    """Even small problems get lanes. It gives the threads that have run one."""
    seen = set()
    answer = lanes._answer
    monkeypatch.setattr(lanes, "_SHORTEST_PASS", 1)
    monkeypatch.setattr(lanes, "_answer", lambda *a: seen.add(threading.get_ident()) or answer(*a))
    return seen


SHAPES = {
    "linear": lambda: hourly_storage(24),
    "quadratic": lambda: quadratic_dispatch(3),
    "integer": lambda: depots(rq.Normal(20, 4)),
}
OPTIONS = {"risk": MEAN_CVAR, "n": 64, "seed": 1, "method": "decomposition"}


@pytest.mark.parametrize("shape", SHAPES)
def test_workers_share_a_solve_and_change_no_number(threads, shape):
    program = SHAPES[shape]()
    alone = rq.solve(program, workers=1, **OPTIONS)
    assert threads == {threading.get_ident()}
    assert rq.solve(program, workers=3, **OPTIONS).to_dict() == alone.to_dict()
    assert len(threads) > 1


@pytest.mark.parametrize("error", [rq.SolveError("lost"), KeyboardInterrupt()], ids=repr)
def test_an_error_in_a_lane_ends_the_solve(threads, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(lanes, "_answer", fail)
    with pytest.raises(type(error)):
        rq.solve(hourly_storage(24), workers=2, **OPTIONS)


SCRIPT = """
import json, pathlib, pyomo_riskqmc as rq
from mpi4py import MPI
from pyomo_riskqmc.engine.subproblems import lanes
from tests.test_large_shapes import OPTIONS, SHAPES

rank, calls, answer = MPI.COMM_WORLD.rank, [], lanes._answer

def counted(*arguments):
    calls.append(1)
    if {fails} and len(calls) == 9:
        raise rq.SolveError("lost")
    return answer(*arguments)

lanes._answer, lanes._SHORTEST_PASS = counted, 1
try:
    found = [rq.solve(make(), **OPTIONS | {changes}).to_dict() for make in SHAPES.values()]
except rq.SolveError as error:
    found = str(error)
pathlib.Path(f"{{rank}}.json").write_text(json.dumps([len(calls), found]))
"""


def on_ranks(folder, ranks, fails="False", changes="{}"):
    done = launch(ranks, "-c", SCRIPT.format(fails=fails, changes=changes), cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    results = [json.loads((folder / f"{rank}.json").read_text()) for rank in range(ranks)]
    return tuple(zip(*results, strict=True))


@pytest.mark.integration
@pytest.mark.parametrize("changes", ["{}", "{'time_limit': 500 + rank}"])
def test_ranks_share_a_solve_and_change_no_number(tmp_path, changes):
    (total,), (alone,) = on_ranks(tmp_path, 1, changes=changes)
    calls, found = on_ranks(tmp_path, 3, changes=changes)
    assert found == (alone,) * 3
    assert min(calls) > 0 and sum(calls) == total


@pytest.mark.integration
def test_ranks_with_different_problems_solve_alone(tmp_path):
    _, (alone,) = on_ranks(tmp_path, 1)
    _, found = on_ranks(tmp_path, 2, changes="{'seed': 1 + rank}")
    assert found[0] == alone != found[1]


@pytest.mark.integration
@pytest.mark.parametrize("rank", [0, 1])
def test_an_error_in_one_ranks_lane_reaches_all(tmp_path, rank):
    _, found = on_ranks(tmp_path, 2, fails=f"rank == {rank}")
    assert all("lost" in message for message in found)
