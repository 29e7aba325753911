"""Decomposition, the extensive form and an independent solver, on random programs."""

import math
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_riskqmc as rq

from .random_programs import PARTS, RandomProgram

SEEDS = st.integers(0, 10**6)
RANDOM_PARTS = st.frozensets(st.sampled_from(PARTS), min_size=1)
SHARED_DUALS = st.frozensets(st.sampled_from(["price", "technology", "rhs", "cap"]), min_size=1)
RISKS = st.tuples(st.sampled_from([0, 0.5, 1]), st.sampled_from([0.3, 0.5, 0.9]))


def check(case, risk, truth=None, methods=("extensive", "decomposition")):
    weight, alpha = risk
    truth = case.optimum(weight, alpha) if truth is None else truth
    status = {math.inf: "infeasible", -math.inf: "unbounded"}.get(truth, "optimal")
    program, measure = case.program(), (1 - weight) * rq.Mean() + weight * rq.CVaR(alpha)
    for method in methods:
        with warnings.catch_warnings(action="ignore", category=rq.RiskQMCWarning):
            solution = rq.solve(program, risk=measure, sampler="exact", method=method)
        assert solution.status == status, (method, solution.message)
        close = pytest.approx(truth, rel=3e-6, abs=3e-6)
        assert case.sign * solution.objective == close, method
        assert case.sign * solution.sample_bound == close, method
        assert case.sign * solution.sample_bound <= case.sign * solution.objective
        if status == "optimal":
            assert case.sign * rq.evaluate(program, solution).value == close, method
    return status


@settings(max_examples=250)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.booleans())
def test_continuous_programs(seed, random, risk, complete, boxed):
    check(RandomProgram(seed, random, complete=complete, boxed=boxed), risk)


@settings(max_examples=60)
@given(SEEDS, SHARED_DUALS, RISKS, st.booleans(), st.booleans())
def test_many_scenarios_that_share_bases(seed, random, risk, complete, boxed):
    check(RandomProgram(seed, random, count=150, complete=complete, boxed=boxed), risk)


@settings(max_examples=100)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans(), st.booleans())
def test_integer_first_stages(seed, random, risk, complete, boxed):
    check(RandomProgram(seed, random, integer="plan", complete=complete, boxed=boxed), risk)


@settings(max_examples=30)
@given(SEEDS, RANDOM_PARTS, RISKS, st.booleans())
def test_integer_recourse(seed, random, risk, complete):
    case = RandomProgram(seed, random, count=4, integer="recourse", complete=complete)
    check(case, risk, methods=["auto"])


@settings(max_examples=100)
@given(SEEDS, RANDOM_PARTS, RISKS, st.sampled_from([1e-4, 1, 1e8]), st.sampled_from([1e-2, 1e5]))
def test_units_do_not_matter(seed, random, risk, cost_scale, size_scale):
    plain = RandomProgram(seed, random, count=20, boxed=seed % 2 == 0)
    truth = plain.optimum(*risk)
    if abs(truth) > 1e-6:  # Round-off around an optimum of 0 would be scaled up too.
        scaled = replace(plain, cost_scale=cost_scale, size_scale=size_scale)
        check(scaled, risk, truth * cost_scale * size_scale)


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
