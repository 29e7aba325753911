"""Integer recourse, quadratic costs, wide plans and long horizons, beside their baselines."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import clarabel_baselines
import highs_baseline
import instances
from highs_baseline import METHODS, MIP_GAP
from instances import RISK, SEED, require_agreement
from speed_tables import Row, Table, comparison
from timing import Run, isolated, race, rounds, timed, warm

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.subproblems import solver_choice

SHAPES = Table(
    "shapes", ("Work", "Baseline", "Its time", "Our time", "Ratio", "Target", "Note"), keys=2
)

# Each target is the least ratio of the baseline's time to ours.
EXTENSIVE_TARGETS = {
    "sslp_5_25_100": 200,
    "sslp_15_45_5": 5,
    "sslp_10_50_50": 30,
    "many_products_300": 5,
}
SCORING_TARGET = 1 / 2
EARLY_STOP_TARGET = 10
QUADRATIC_TARGET = 5
PORTFOLIO_TARGET = 1 / 2
AUTO_TARGET = 1 / 1.5
KERNEL_TARGET = 1 / 1.2
SPECTRUM_TARGET = 1 / 4
CORES_TARGET = 1.6

MOST_WIDENING = 0.01  # Of the objective, by stopping replications on their dual bound.
PORTFOLIO_ALLOWANCE = 0.2  # Seconds beyond the target, for building and compiling a model.
EXTENSIVE_LIMIT = 200  # The baselines' limits, in CPU seconds.
REPLICATIONS_LIMIT = 600

PORTFOLIOS = ("markowitz", "bernoulli_portfolio")
PRODUCTS = ("100", "300", "1000")
HOURS = ("240", "480", "830", "2400")
SHARED = {"hourly_storage_2400": 64, "storm": 4096}


def against_extensive_form(name: str, quick: bool) -> Iterator[Row]:
    """All scenarios of an sslp instance, or 1024 of many_products."""
    n = 16 if quick else 0 if name.startswith("sslp") else 1024
    solution, ours = _our_solve(name, n)
    limit = 10 if quick else EXTENSIVE_LIMIT
    theirs = race(highs_baseline.extensive_form, name, n, methods=METHODS, limit=limit)
    if not theirs.stopped:
        require_agreement(solution.objective, theirs.result, MIP_GAP)
    yield shape_row(
        _title(name, n), "HiGHS on the extensive form", theirs, ours, EXTENSIVE_TARGETS[name]
    )


def against_scoring(quick: bool) -> Iterator[Row]:
    """The extensive form of this instance is out of reach."""
    name = "sslp_10_50_500"
    n = 16 if quick else 0
    solution, ours = _our_solve(name, n)
    theirs = isolated(highs_baseline.scoring, name, n, dict(solution.plan))
    require_agreement(solution.objective, theirs.result, MIP_GAP)
    baseline = "Scoring its best plan, one HiGHS MIP a scenario"
    yield shape_row(_title(name, n), baseline, theirs, ours, SCORING_TARGET)


def early_stop(quick: bool) -> Iterator[Row]:
    """Replications that stop on the extensive form's dual bound."""
    n, replications = (8, 2) if quick else (200, 10)
    name = "dcap233_200"
    solution = instances.solve(instances.load(name), name, 32)
    arguments = name, dict(solution.plan), n, replications
    bound, ours = timed(gap_bound(*arguments, None))
    theirs = isolated(gap_bound, *arguments, MIP_GAP, limit=REPLICATIONS_LIMIT)
    widening = math.inf if theirs.stopped else (bound - theirs.result) / abs(solution.objective)
    yield shape_row(
        f"{name}, a gap with {replications} replications of {n}",
        "Replications solved to HiGHS's own gap of 1e-4",
        theirs,
        ours,
        EARLY_STOP_TARGET,
        note=f"The bound is {widening:.2%} of the objective wider (target {MOST_WIDENING:.0%}).",
        sound=widening <= MOST_WIDENING,
    )


def gap_bound(
    name: str, plan: dict[str, float], n: int, replications: int, tolerance: float | None
) -> Callable[[], float]:
    options = {"n": n, "replications": replications, "tolerance": tolerance, "seed": SEED}
    gap = partial(rq.gap, instances.load(name), plan, risk=RISK, workers=1, **options)
    return lambda: gap().bound


def portfolio(name: str, quick: bool) -> Iterator[Row]:
    """From the model to the plan. The baseline is given its scenarios."""
    n = 64 if quick else 4096
    solution, ours = warm(lambda: rq.solve(rq.load(name), n=n, seed=SEED, workers=1))
    theirs = _by_hand(name, rq.load(name), n, solution)
    target = theirs.seconds / (theirs.seconds / PORTFOLIO_TARGET + PORTFOLIO_ALLOWANCE)
    note = f"The target is twice its time, plus {PORTFOLIO_ALLOWANCE} s."
    work = f"{name}, n = {n}, model to plan"
    yield shape_row(work, "Clarabel on matrices built by hand", theirs, ours, target, note=note)


def quadratic_recourse(quick: bool) -> Iterator[Row]:
    name = "quadratic_dispatch_6"
    n = 64 if quick else 1024
    solution, ours = _our_solve(name, n)
    theirs = _by_hand("quadratic_dispatch", instances.load(name), n, solution)
    yield shape_row(
        _title(name, n), "Clarabel on the extensive form", theirs, ours, QUADRATIC_TARGET
    )


def wide_plan(products: str, quick: bool) -> Iterator[Row]:
    name = f"many_products_{products}"
    n = 4 if quick else 64
    solution, ours = _our_solve(name, n)
    runs = [Run(*_our_solve(name, n, method)) for method in ("extensive", "decomposition")]
    for run in runs:
        require_agreement(solution.objective, run.result.objective, 2e-6)
    theirs = min(runs, key=lambda run: run.seconds)
    note = (
        f"It chose {'the extensive form' if solution.method == 'extensive' else solution.method}."
    )
    yield shape_row(
        _title(name, n), "The faster of our methods", theirs, ours, AUTO_TARGET, note=note
    )


def long_horizon(hours: str, quick: bool) -> Iterator[Row]:
    """The kernel must not be kept where HiGHS is faster."""
    name = f"hourly_storage_{hours}"
    n = 4 if quick else 64
    solution, ours = _our_solve(name, n)
    with patch.object(solver_choice, "_MAX_KERNEL_ROWS", 0):
        without, seconds = _our_solve(name, n)
    require_agreement(solution.objective, without.objective, 2e-6)
    theirs = Run(without.objective, seconds)
    yield shape_row(_title(name, n), "Ourselves without the kernel", theirs, ours, KERNEL_TARGET)


def other_measures(quick: bool) -> Iterator[Row]:
    n = 16 if quick else 128
    solve = partial(rq.solve, instances.load("ssn"), n=n, seed=SEED, workers=1)
    theirs = Run(*warm(partial(solve, risk=RISK)))
    for words, risk in [
        ("an exponential spectrum", rq.Spectral.exponential(5)),
        ("a semideviation", rq.MeanSemideviation(0.8)),
    ]:
        solution, ours = timed(partial(solve, risk=risk), 5)
        if solution.status != "optimal":
            raise RuntimeError(f"The solve under {risk} ended as {solution.status}.")
        yield shape_row(
            f"ssn, n = {n}, {words}", "Ourselves under mean-CVaR", theirs, ours, SPECTRUM_TARGET
        )


def shared_solve(name: str, quick: bool) -> Iterator[Row]:
    """By the wall clock. It needs two idle cores."""
    n = 16 if quick else SHARED[name]
    solve = partial(rq.solve, instances.load(name), risk=RISK, n=n, seed=SEED)
    expected = solve(workers=1)
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for _ in rounds(5):
        for workers, times in seconds.items():
            began = time.monotonic()
            solution = solve(workers=workers)
            times.append(time.monotonic() - began)
            if (solution.plan, solution.sample_bound) != (expected.plan, expected.sample_bound):
                raise RuntimeError(f"The solve of {name} differs with {workers} workers.")
    yield shape_row(
        f"{_title(name, n)}, one solve on 2 cores",
        "Our own on 1 core",
        Run(None, statistics.median(seconds[1])),
        statistics.median(seconds[2]),
        CORES_TARGET,
        note="By the wall clock. The numbers are identical.",
    )


def _our_solve(name: str, n: int, method: str = "auto") -> tuple[rq.Solution, float]:
    """Compiling the model is charged to us. Building or reading it is not."""
    return timed(partial(instances.solve, instances.load(name), name, n, method=method), 5)


def _by_hand(name: str, program: rq.Program, n: int, solution: rq.Solution) -> Run:
    values = program.scenarios(n, seed=SEED).values
    run = Run(*timed(partial(getattr(clarabel_baselines, name), values), 5))
    require_agreement(solution.objective, run.result, 2e-6)
    return run


def _title(name: str, n: int) -> str:
    return f"{name}, n = {n}" if n else name


def shape_row(
    work: str, baseline: str, theirs: Run, ours: float, target: float, **more: object
) -> Row:
    row = comparison(work, baseline, theirs, ours, target, **more)
    return replace(row, table=SHAPES, cells=row.cells[:4] + row.cells[5:])
