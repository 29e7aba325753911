"""`rq.solve` beside its baselines, as ratios of CPU time in one run, on one core.

    python benchmarks/solve_speed.py [lands] [storm] [ssn] [20term]

The public instances are read from RISKQMC_SMPS_DIR (default ../shared/smps). The exit code is 1
if a target is missed.
"""

import math
import os
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from threadpoolctl import threadpool_limits

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine import highs
from pyomo_riskqmc.engine.extensive import extensive_relaxation
from pyomo_riskqmc.engine.goal import Goal
from pyomo_riskqmc.engine.sample import Sample
from pyomo_riskqmc.models import lands

RISK = 0.5 * rq.Mean() + 0.5 * rq.CVaR(0.9)
SMPS = Path(os.environ.get("RISKQMC_SMPS_DIR", Path(__file__).parents[2] / "shared" / "smps"))
TARGETS = {"lands": 100, "storm": 10, "ssn": 10, "20term": None}
SEED = 1
# HiGHS's own dual tolerance, not our stricter one, and no more accuracy than we are asked for.
BASELINE_OPTIONS = {
    "dual_feasibility_tolerance": 1e-7,
    "ipm_optimality_tolerance": 1e-5,
    "run_crossover": "off",
}


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the median CPU seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return result, statistics.median(seconds)


def against_sppy() -> tuple[float, float, str]:
    """LandS from model to plan, against mpi-sppy's extensive form with its own CVaR."""
    from mpisppy.utils import cvar, sputils

    demands = lands.program().scenarios(4096, seed=SEED).values

    def scenario(name: str) -> Any:
        model = lands.build()
        model.demand.store_values(dict(zip(lands.MODES, demands[int(name[4:])], strict=True)))
        model._mpisppy_probability = 1 / len(demands)
        sputils.attach_root_node(model, model.investment, [model.capacity])
        cvar.add_cvar(model, cvar_weight=0.5, cvar_alpha=0.9, cvar_mean_weight=0.5)
        return model

    def theirs() -> float:
        form = sputils.create_EF([f"scen{at}" for at in range(len(demands))], scenario)
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(form))
        return pyo.value(form.EF_Obj)

    ours, seconds = timed(
        lambda: rq.solve(lands.program(), risk=RISK, n=4096, seed=SEED).objective, 5
    )
    objective, baseline = timed(theirs)
    require_agreement(ours, objective, 1e-6)
    return seconds, baseline, "mpi-sppy's extensive form"


def against_highs(name: str) -> tuple[float, float, str]:
    """Against the faster of HiGHS's simplex and interior-point methods on the extensive form.

    Building that form is not charged to the baseline. Compiling the model is charged to us.
    """
    program = rq.load(SMPS / name)
    options = {"risk": RISK, "n": 1024, "seed": SEED, "tolerance": 1e-5}
    ours, seconds = timed(lambda: rq.solve(program, **options).objective, 3)
    scenarios = program.scenarios(1024, seed=SEED)
    sample = Sample.of(program._reader.compile().form, scenarios.values, scenarios.weights)
    whole = extensive_relaxation(sample, Goal(RISK, sample.weights))
    problem, worth = whole.problem, whole.worth
    times = {}
    for method in ("simplex", "ipm"):
        limit = min(times.values(), default=math.inf)  # A slower method need not finish.
        solver = problem.load(solver=method, time_limit=limit, **BASELINE_OPTIONS)
        _, taken = timed(solver.run)
        if solver.getModelStatus() == highs.Ending.kOptimal:
            require_agreement(ours, worth * solver.getObjectiveValue(), 2e-5)
            times[method] = taken
    fastest = min(times, key=times.__getitem__)
    return seconds, times[fastest], f"HiGHS on the extensive form ({fastest})"


def require_agreement(ours: float, theirs: float, tolerance: float) -> None:
    if abs(ours - theirs) > 1.1 * tolerance * max(1, abs(theirs)):
        raise SystemExit(f"The objectives differ: {ours} against the baseline's {theirs}.")


def main(names: list[str]) -> int:
    rows, missed = [], False
    for name in names:
        if name != "lands" and not (SMPS / name).is_dir():
            print(f"Skipping {name}: it is not in {SMPS}. Set RISKQMC_SMPS_DIR.", file=sys.stderr)
            continue
        with threadpool_limits(1):
            ours, theirs, baseline = against_sppy() if name == "lands" else against_highs(name)
        missed |= theirs / ours < (TARGETS[name] or 0)
        cells = name, baseline, f"{theirs:.3g} s", f"{ours:.3g} s", f"{theirs / ours:.0f}"
        rows.append(" | ".join(["", *cells, str(TARGETS[name] or ""), ""]).strip())
    print(
        "| Problem | Baseline | Its time | `rq.solve` | Ratio | Target |\n|---|---|---|---|---|---|"
    )
    print("\n".join(rows))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TARGETS)))
