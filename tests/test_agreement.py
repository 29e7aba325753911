"""Decomposition, the extensive form and an independent solver, on random programs."""

import math
import warnings
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pyomo_riskqmc as rq

from .random_programs import PARTS, RandomProgram, kernel_at_once

SEEDS = st.integers(0, 10**6)
RANDOM_PARTS = st.frozensets(st.sampled_from(PARTS), min_size=1)
SHARED_DUALS = st.frozensets(st.sampled_from(["price", "technology", "rhs", "cap"]), min_size=1)
RISKS = st.tuples(st.sampled_from([0, 0.5, 1]), st.sampled_from([0.3, 0.5, 0.9]))


def check(case, risk, truth=None, methods=("extensive", "decomposition"), solver="highs"):
    weight, alpha = risk
    truth = case.optimum(weight, alpha) if truth is None else truth
    status = {math.inf: "infeasible", -math.inf: "unbounded"}.get(truth, "optimal")
    program, measure = case.program(), (1 - weight) * rq.Mean() + weight * rq.CVaR(alpha)
    runs = [(method, nullcontext) for method in methods]
    for method, scenario_solver in runs + [("decomposition", kernel_at_once)] * (
        case.seed % 2 == 0 and len(runs) > 1
    ):
        with (
            warnings.catch_warnings(action="ignore", category=rq.RiskQMCWarning),
            scenario_solver(),
        ):
            solution = rq.solve(
                program, risk=measure, sampler="exact", method=method, solver=solver
            )
        assert solution.status == status, (method, solution.message)
        close = pytest.approx(truth, rel=3e-6, abs=3e-6)
        assert case.sign * solution.objective == close, method
        assert case.sign * solution.sample_bound == close, method
        assert case.sign * solution.sample_bound <= case.sign * solution.objective
        if status == "optimal":
            assert case.sign * rq.evaluate(program, solution).value == close, method
    return status


@settings(max_examples=120)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.booleans())
def test_continuous_programs(seed, random, risk, complete, boxed):
    check(RandomProgram(seed, random, complete=complete, boxed=boxed), risk)


@settings(max_examples=40)
@given(SEEDS, SHARED_DUALS, RISKS, st.booleans(), st.booleans())
@pytest.mark.integration
def test_many_scenarios_that_share_bases(seed, random, risk, complete, boxed):
    check(RandomProgram(seed, random, count=150, complete=complete, boxed=boxed), risk)


@settings(max_examples=50)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.booleans())
def test_integer_first_stages(seed, random, risk, complete, boxed):
    check(RandomProgram(seed, random, integer="plan", complete=complete, boxed=boxed), risk)


@settings(max_examples=30)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans())
def test_integer_recourse(seed, random, risk, complete):
    case = RandomProgram(seed, random, count=4, integer="recourse", complete=complete)
    check(case, risk, methods=["auto"])


@settings(max_examples=50)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.sampled_from([4, 12]))
def test_binary_plans_with_integer_recourse(seed, random, risk, complete, count):
    check(RandomProgram(seed, random, count, "binary", complete, width=2 + seed % 6), risk)


@settings(max_examples=40)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.integers(1, 4))
def test_quadratic_costs(seed, random, risk, complete, squares):
    check(RandomProgram(seed, random, 5, complete=complete, squares=squares), risk)


@settings(max_examples=20)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.booleans(), st.sampled_from([40, 130]))
@pytest.mark.integration
def test_wide_plans(seed, random, risk, complete, boxed, width):
    check(RandomProgram(seed, random, 20, "", complete, boxed, width=width), risk)


@settings(max_examples=40)
@given(SEEDS, RANDOM_PARTS, RISKS, st.sampled_from([1e-4, 1, 1e8]), st.sampled_from([1e-2, 1e5]))
@pytest.mark.integration
def test_units_do_not_matter_among_squares(seed, random, risk, cost_scale, size_scale):
    plain = RandomProgram(seed, random, count=5, squares=3)
    truth = plain.optimum(*risk)
    if abs(truth) > 0.1:  # The reference's error would be scaled up too.
        scaled = replace(plain, cost_scale=cost_scale, size_scale=size_scale)
        check(scaled, risk, truth * cost_scale * size_scale)


@settings(max_examples=40)
@given(SEEDS, RANDOM_PARTS, RISKS, st.sampled_from([1e-4, 1e8]), st.sampled_from([20, 1e4]))
@pytest.mark.integration
def test_the_size_of_costs_does_not_matter_to_branching(seed, random, risk, cost_scale, penalty):
    plain = RandomProgram(seed, random, 6, "binary", penalty=penalty, width=5)
    truth = plain.optimum(*risk)
    if abs(truth) > 1e-6:
        check(replace(plain, cost_scale=cost_scale), risk, truth * cost_scale)


@settings(max_examples=60)
@given(SEEDS, RANDOM_PARTS, RISKS, st.sampled_from([1e-4, 1, 1e8]), st.sampled_from([1e-2, 1e5]))
@pytest.mark.integration
def test_units_do_not_matter(seed, random, risk, cost_scale, size_scale):
    plain = RandomProgram(seed, random, count=20, boxed=seed % 2 == 0)
    truth = plain.optimum(*risk)
    if abs(truth) > 1e-6:  # Round-off around an optimum of 0 would be scaled up too.
        scaled = replace(plain, cost_scale=cost_scale, size_scale=size_scale)
        check(scaled, risk, truth * cost_scale * size_scale)


@settings(max_examples=60)
@given(SEEDS, RANDOM_PARTS, RISKS)
@pytest.mark.integration
def test_variables_whose_costs_run_from_tiny_to_huge(seed, random, risk):
    plain = RandomProgram(seed, random, count=20)
    check(replace(plain, units=(1e-4, 1e8, 1, 1e4)), risk, plain.optimum(*risk))


@pytest.mark.integration
def test_a_penalty_of_1e8_beside_costs_of_1e_minus_4_acts_as_a_constraint(method):
    """The optimum is at a kink of slope 1e8, where round-off may stop a solve but not fool it."""
    endings = Counter()
    for seed in range(240, 340):
        parts = frozenset(np.random.default_rng(seed).choice(PARTS, 2).tolist())
        weight = 0.5 * (seed % 2)
        if (
            truth := RandomProgram(seed, parts, 3, complete=False).optimum(weight, 0.5)
        ) == math.inf:
            continue
        case = RandomProgram(seed, parts, 3, cost_scale=1e-4, size_scale=1e4, penalty=1e12)
        risk = (1 - weight) * rq.Mean() + weight * rq.CVaR(0.5)
        try:
            with warnings.catch_warnings(action="ignore", category=rq.RiskQMCWarning):
                solution = rq.solve(case.program(), risk=risk, sampler="exact", method=method)
        except rq.SolveError:
            endings["refused"] += 1
            continue
        endings[solution.status] += 1
        leeway = 3e-6 * max(1, abs(truth))
        assert case.sign * solution.sample_bound - leeway <= truth
        assert case.sign * solution.objective + leeway >= truth
    assert endings["optimal"] >= 0.9 * endings.total() > 40


@pytest.mark.integration
def test_the_random_programs_end_in_every_way():
    endings = Counter(
        check(RandomProgram(seed, frozenset(["rhs"]), complete=seed % 2, boxed=False), (0.5, 0.5))
        for seed in range(80)
    )
    assert min(endings[status] for status in ("optimal", "infeasible", "unbounded")) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("block", range(10))
def test_thousands_more(block):
    for seed in range(400 * block, 400 * (block + 1)):
        rng = np.random.default_rng(seed)
        case = RandomProgram(
            seed,
            frozenset(rng.choice(PARTS, 2).tolist()),
            count=rng.choice([3, 12, 140]),
            integer=rng.choice(["", "", "plan"]),
            complete=rng.random() < 0.6,
            boxed=rng.random() < 0.5,
            penalty=rng.choice([3, 20, 1e5]),
        )
        check(case, (rng.choice([0, 0.5, 1]), rng.choice([0.3, 0.9])))
