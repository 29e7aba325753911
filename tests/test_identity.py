"""Ranks share a call only if its identity is the same on all. No MPI is needed to see that."""

import inspect
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_riskqmc as rq
from pyomo_riskqmc.parallel import workers

from .small_programs import newsvendor


class Identified(Exception):
    """The call got as far as meeting the other ranks."""


@pytest.fixture(autouse=True)
def as_one_of_two_ranks(monkeypatch):
    def gather(identity, may_differ):
        raise Identified(identity())

    monkeypatch.setattr(workers, "place", lambda: (0, 2))
    monkeypatch.setattr(workers.Team, "gather", gather)


def identity(call, **changes):
    arguments = {name: value for name, value in base().items() if name in options_of(call)}
    with pytest.raises(Identified) as caught:
        call(**arguments | SPECIAL.get(call, {}) | changes)
    return str(caught.value)


def options_of(call):
    return [name for name in inspect.signature(call).parameters if name not in NO_EFFECT]


def base():
    """New objects each time, as on another rank."""
    return {
        "program": newsvendor(),
        "programs": iter([newsvendor(), newsvendor(constant=1)]),
        "plan": {"x": 20},
        "hypothesis": "equal",
        "risk": rq.Quadrangle(lambda z: np.maximum(2 * z, 0)),
        "tail": rq.CVaR(0.5),
        "limits": iter([rq.Limit("mean", 99)]),
        "weights": iter([0, 1]),
        "sizes": iter([8, 16]),
        "samplers": iter([rq.MonteCarlo()]),
        "sampler": rq.MonteCarlo(),
        "relative_gap": 0.1,
        "time_limit": 50,
    }


NO_EFFECT = ("workers", "progress")
RSA = {"method": "rsa", "support": (0, 500)}
SPECIAL = {rq.value_interval: RSA, rq.hypothesis_test: RSA}
METHODS = {
    rq.solve: [{"method": "extensive"}],
    rq.gap: [{"method": "srp"}],
    rq.value_interval: [{"method": "clt", "support": None}],
    rq.hypothesis_test: [{"method": "z", "support": None}],
}
GIVEN = [
    rq.Scenarios([1, 2]),
    rq.Scenarios([1, 3]),
    rq.Scenarios([1, 2], [0.4, 0.6]),
    rq.Empirical([1, 4]),
    rq.Empirical([1, 5]),
]
OTHER_VALUES = {
    "program": [newsvendor(constant=1), newsvendor(rq.Normal(20, 1))],
    "programs": [[newsvendor(), newsvendor(constant=2)]],
    "plan": [{"x": 21}],
    "hypothesis": ["ordered", ([[1, -1]], "<="), ([[1, -2]], "<=")],
    "risk": ["mean", rq.Quadrangle(lambda z: np.maximum(3 * z, 0))],
    "tail": ["cvar(0.6)"],
    "limits": [[], [rq.Limit("mean", 98)], [rq.Limit("cvar(0.5)", 99)]],
    "scenarios": GIVEN,
    "test_scenarios": GIVEN,
    "holdout": GIVEN,
    "sampler": [type("Other", (rq.MonteCarlo,), {"__str__": lambda self: "other"})()],
    "samplers": ["sobol", ["mc", "sobol"]],
    "weights": [[0, 0.5]],
    "sizes": [[8, 32]],
    "support": [(0, 600)],
    "constants": [{"D": 1, "L": 1, "M1": 1, "M2": 1}, {"D": 2, "L": 1, "M1": 1, "M2": 1}],
    "solver": ["appsi_highs"],
    "solver_options": [{"presolve": "off"}, {"presolve": "on"}],
    "start": [{"x": 20}, {"x": 21}],
    "reference_plan": [{"x": 20}, {"x": 21}],
    "sparse": [True],
    "solve_method": ["extensive", "decomposition"],
    "skew_correction": [False],
    "confidence": [0.9],
    **{name: [64] for name in ("n", "test_n", "max_n", "fresh", "third", "replications")},
    **{name: [1, 2] for name in ("seed", "time_limit", "reference", "recourse_smoothing")},
    **{name: [0.01] for name in ("tolerance", "level", "relative_gap", "absolute_gap")},
}
SHARED_CALLS = [
    rq.solve,
    rq.gap,
    rq.certify,
    rq.value_interval,
    rq.hypothesis_test,
    rq.frontier,
    rq.information_value,
    rq.convergence,
]


@pytest.mark.parametrize("call", SHARED_CALLS)
def test_every_option_that_can_change_the_result_changes_the_identity(call):
    seen = {identity(call)}
    for name in options_of(call):
        if (call, name) == (rq.solve, "time_limit"):
            continue  # See the test below.
        changes = METHODS[call] if name == "method" else [{name: v} for v in OTHER_VALUES[name]]
        for change in changes:
            if name == "holdout":
                change["sampler"] = None
            if call is rq.gap and name in ("method", "holdout"):  # They take no limits.
                change = change | {"limits": []}
            found = identity(call, **change)
            assert found not in seen, change
            seen.add(found)


@pytest.mark.parametrize("call", SHARED_CALLS)
def test_equal_arguments_and_another_listener_give_the_same_identity(call):
    assert identity(call) == identity(call, progress=lambda progress: None)


@pytest.mark.parametrize(
    ("call", "name", "one", "other"),
    [
        (rq.gap, "time_limit", 5, 5.0),
        (rq.gap, "seed", 5, np.int64(5)),
        (rq.gap, "solver", None, "highs"),
        (rq.gap, "solver_options", None, {}),
        (
            rq.gap,
            "solver_options",
            {"threads": 1, "random_seed": 2},
            {"random_seed": 2, "threads": 1},
        ),
        (rq.certify, "relative_gap", 0.1, np.float64(0.1)),
        (rq.value_interval, "support", (0.5, 500), np.array([0.5, 500], dtype=object)),
    ],
)
def test_the_type_of_an_argument_does_not_change_the_identity(call, name, one, other):
    assert identity(call, **{name: one}) == identity(call, **{name: other})


def test_ranks_that_each_work_out_the_time_left_still_share_a_solve():
    assert identity(rq.solve, time_limit=59.98) == identity(rq.solve, time_limit=59.97)


def test_seeds_that_no_float_tells_apart_have_different_identities():
    assert identity(rq.gap, seed=2**70) != identity(rq.gap, seed=2**70 + 1)


def test_the_identity_does_not_repeat_the_warnings_about_a_holdout():
    program = newsvendor()
    program.model.demand.domain = pyo.UnitInterval
    holdout = rq.Empirical([1, 4])
    with pytest.warns(rq.RiskQMCWarning, match="declared within"):
        rq.evaluate(program, {"x": 20}, scenarios=holdout)
    with warnings.catch_warnings(action="error"):
        identity(rq.frontier, program=program, test_scenarios=holdout)


def test_a_holdout_is_known_by_the_columns_that_the_program_uses(tmp_path):
    found = set()
    for note in "", "7":
        path = tmp_path / "holdout.csv"
        path.write_text(f"demand,other\n10,1\n20,{note}\n")
        found.add(identity(rq.frontier, test_scenarios=rq.Empirical(path)))
    assert len(found) == 1


def test_the_other_calls_with_workers_never_meet_the_ranks():
    public = [getattr(rq, name) for name in rq.__all__]
    functions = [one for one in public if inspect.isfunction(one)]
    with_workers = {one for one in functions if "workers" in inspect.signature(one).parameters}
    assert with_workers - set(SHARED_CALLS) == {rq.evaluate, rq.compare}
    assert rq.evaluate(newsvendor(), {"x": 20}, n=8).n == 8
    assert rq.compare(newsvendor(), [{"x": 20}, {"x": 21}], n=8).n == 8
