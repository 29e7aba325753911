"""The engine on Gurobi, beside an independent extensive form."""

from functools import partial

import pytest
from hypothesis import given, settings, strategies as st

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.lp.highs import HighsModel

from .random_programs import RandomProgram
from .small_programs import MEAN_CVAR
from .solvers import needs
from .test_agreement import RANDOM_PARTS, RISKS, SEEDS, check
from .test_general import shortage, square

pytestmark = needs("gurobi")


@settings(max_examples=80)
@given(
    SEEDS,
    RANDOM_PARTS,
    RISKS,
    st.booleans(),
    st.booleans(),
    st.sampled_from(["", "plan", "binary"]),
)
def test_random_programs(seed, random, risk, complete, boxed, integer):
    case = RandomProgram(seed, random, 6, integer, complete, boxed or integer == "binary")
    check(case, risk, solver="gurobi")


def test_a_solve_and_its_gap_need_no_highs(monkeypatch):
    program = rq.load("lands")
    solve = partial(rq.solve, program, risk=MEAN_CVAR, n=1024, seed=1)
    gap = partial(rq.gap, program, n=64, replications=3, seed=1, tolerance=1e-8, workers=1)
    truth = solve()
    bound = gap(truth).bound
    monkeypatch.delattr(HighsModel, "_run")
    found = solve(solver="gurobi", solver_options={"NumericFocus": 1})
    assert (found.backend, found.method, found.solver) == ("matrix", "decomposition", "gurobi")
    assert found.objective == pytest.approx(truth.objective, rel=2e-6)
    assert gap(truth, solver="gurobi").bound == pytest.approx(bound, abs=1e-4)


def test_a_quadratic_model_goes_to_gurobi_whole():
    found = rq.solve(shortage(square), sampler="exact", solver="gurobi")
    assert found.backend == "general"
    assert found.objective == pytest.approx(rq.solve(shortage(square), sampler="exact").objective)


@pytest.mark.parametrize("options", [{"NoSuchOption": 1}, {"Presolve": "often"}, {"Cutoff": 0}])
def test_a_bad_option_is_refused(options):
    with pytest.raises(rq.InputError, match=next(iter(options))):
        rq.solve(rq.load("lands"), n=8, solver="gurobi", solver_options=options)
