"""A solve by decomposition from start to finish: a starting plan, the main loop, the status."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ... import tolerances
from ..._checks import Array
from ...backend import OutOfTime, SolveOptions, SolveResult
from ...errors import InputError, SolveError
from ...risk.measure import RiskMeasure
from ...sampling.sampler import MAX_VALUES
from ..extensive.build import mean_value_plan
from ..form.first_stage import FeasibleRegion
from ..form.sample import Sample
from ..subproblems.oracle import CutOracle, Oracle
from .branch_and_cut import BranchAndCut
from .integer_master import close_integer_gap
from .method import Impasse, LShapedMethod, Unbounded
from .unbounded import check_bounded

_METHOD = "decomposition"
_SUBSAMPLE_RATIO = 8  # All the subsamples together then cost a seventh of the sample, per pass.
_LONG_SCENARIO = 10_000  # Columns, rows and entries. Even a very small subsample then pays.
_SMALLEST_SUBSAMPLE = 16  # A smaller one gives no better plan than the mean scenario does.
_TYPICAL_ERRORS = 5  # A random subsample's mean is hardly ever more standard errors off.
_FEW_BINARIES = 16  # With more, it pays to solve the relaxation before branching.
_QUICK_EXTENSIVE_FORM = 100_000  # Up to this size it soon finds a plan, however hard its MIPs.
_CHEAP_PASS = 50_000  # In `CutOracle.work`: a few milliseconds, so polishing is hardly felt.
_POLISHING_PASSES = 6  # Near the optimal vertex, cutting planes reach it soon or not at all.


def decompose(
    sample: Sample, risk: RiskMeasure, options: SolveOptions, oracle: CutOracle, start: Array | None
) -> SolveResult:
    """Minimise the risk by the L-shaped method, from a `start` if one is known."""
    method = _new_method(sample, risk, oracle)
    region = method.region
    try:
        if start is None:
            start = _starting_plan(method, options)
        if start is None:
            return SolveResult.infeasible(_METHOD)
        point = method.feasible_point(start, options.with_grace(), integer=True)
        if point is None:
            return SolveResult.infeasible(_METHOD)
        if region.integer.any():
            close_integer_gap(method, options)
        else:
            method.minimise(point, options)
            is_cheap = oracle.work <= _CHEAP_PASS and not sample.form.is_quadratic
            if options.tolerance <= tolerances.DEFAULT_GAP and is_cheap:
                _polish(method, options)
    except Unbounded as reason:
        return SolveResult.unbounded(_METHOD, str(reason))
    except OutOfTime:
        method.raise_lower_bound(method.reserve_bound)
        with suppress(OutOfTime):
            method.prove_bound(options)
    best = method.incumbent
    if best is None:
        return SolveResult.between(method.lower_bound, math.inf, None, _METHOD, options)
    return SolveResult.between(method.lower_bound, best.risk, best.plan, _METHOD, options)


def decompose_binary(
    sample: Sample,
    risk: RiskMeasure,
    options: SolveOptions,
    oracle: Oracle,
    start: Array | None,
    max_lps: float,
) -> SolveResult:
    """Minimise the risk by the integer L-shaped method, for integer recourse and a binary plan.

    It ends as stalled after `max_lps`, at an `Impasse`, or if most of the time has brought no plan.
    """
    relaxed = replace(sample, form=sample.form.relaxed())
    method = _new_method(relaxed, risk, oracle)
    search = BranchAndCut(sample, method, oracle)
    # A quarter of the time goes to the relaxation and to bounds, and then a plan comes first.
    quarter = options.with_share_of_time(0.25).deadline
    if len(sample) * sample.form.scenario_size <= _QUICK_EXTENSIVE_FORM:
        search.plan_deadline = options.with_share_of_time(0.75).deadline
    rough = replace(options, tolerance=tolerances.ROUGH_GAP, deadline=quarter, sign=None)
    with suppress(OutOfTime, Unbounded, Impasse):
        if start is not None:
            search.start_from(start, options.with_grace())
        plan = _starting_plan(method, rough) if start is None else start
        point = None if plan is None else method.feasible_point(plan, replace(options, sign=None))
        if point is None:
            return SolveResult.infeasible(_METHOD)
        if sample.form.plan.integer.sum() > _FEW_BINARIES:
            with suppress(OutOfTime):
                method.minimise(point, rough)
        search.search(options, max_lps, dive_time=quarter)
    if search.lower_bound == math.inf:
        return SolveResult.infeasible(_METHOD)
    plan = search.incumbent.plan if search.incumbent else None
    return SolveResult.between(search.lower_bound, search.upper_bound, plan, _METHOD, options)


def _new_method(sample: Sample, risk: RiskMeasure, oracle: CutOracle) -> LShapedMethod:
    width = max(len(sample.form.plan), 1)
    if len(sample) * width > MAX_VALUES:
        raise InputError(
            f"Decomposition takes at most {MAX_VALUES // width:,} scenarios for {width:,} "
            f"first-stage variables, got {len(sample):,}. Use a smaller sample."
        )
    check = None if sample.form.is_quadratic else check_bounded
    return LShapedMethod(sample, risk, oracle, FeasibleRegion(sample.form), check)


def _polish(method: LShapedMethod, options: SolveOptions) -> None:
    """Aim at the exact vertex, so that a plan reads 30 and not 29.99998. No bound is lost."""
    assert method.incumbent is not None
    proved = method.lower_bound
    exact = replace(options, tolerance=tolerances.VERTEX_GAP, candidate_value=-math.inf)
    with suppress(OutOfTime, SolveError):
        method.minimise(method.incumbent, exact, max_passes=_POLISHING_PASSES)
    method.raise_lower_bound(proved)


def _starting_plan(method: LShapedMethod, options: SolveOptions) -> Array | None:
    """The mean-value plan, improved on growing subsamples for at most half of the time left.

    None means that no plan is feasible.
    """
    rough = replace(options.with_share_of_time(0.5), tolerance=tolerances.ROUGH_GAP, sign=None)
    deadline = options.with_grace().deadline
    region = method.region
    plan = mean_value_plan(method.sample, rough)
    if plan is None:
        plan = region.nearest(np.zeros(len(region.integer)), deadline)
    with suppress(OutOfTime, Unbounded):
        for subsample in _subsamples(method.sample):
            smaller = replace(method, sample=subsample)  # It shares the oracle and the region.
            point = None if plan is None else smaller.feasible_point(plan, rough)
            if point is None:
                return None
            smaller.minimise(point, rough)
            method.starts_in_a_box = not smaller.is_proximal
            plan = (smaller.centre or point).plan
    if plan is None or not region.integer.any():
        return plan
    return region.nearest(plan, deadline, integer=True)


def _subsamples(sample: Sample) -> list[Sample]:
    """Smaller samples to solve first, the smallest first. They affect the speed only."""
    # Leading Sobol points are balanced, but the leading rows of a full enumeration are not.
    take_leading = _leading_rows_are_typical(sample)
    subsamples = []
    # The passes of a tiny recourse cost so little that fewer subsamples pay.
    ratio = _SUBSAMPLE_RATIO**2 if sample.form.is_tiny else _SUBSAMPLE_RATIO
    size = len(sample) // ratio
    is_long = sample.form.scenario_size > _LONG_SCENARIO
    while size >= (_SMALLEST_SUBSAMPLE // 4 if is_long else _SMALLEST_SUBSAMPLE):
        if take_leading:
            subsamples.append(sample.part(slice(size)))
        else:
            chosen = np.random.default_rng(0).choice(len(sample), size, p=sample.weights)
            subsamples.append(replace(sample.part(chosen), weights=np.full(size, 1 / size)))
        size //= ratio
    return subsamples[::-1]


def _leading_rows_are_typical(sample: Sample) -> bool:
    leading = sample.part(slice(max(len(sample) // _SUBSAMPLE_RATIO, 1)))
    mean = sample.weights @ sample.values
    spread = np.sqrt(sample.weights @ (sample.values - mean) ** 2)
    error = np.abs(leading.weights @ leading.values - mean)
    return bool((error <= _TYPICAL_ERRORS * spread / math.sqrt(len(leading))).all())
