"""Coverage under rare outcomes and heavy tails, by the public calls and through the real engine.

    python benchmarks/calibration_rare.py [--trials 400] [--keep FOLDER] [--workers W]

With --keep, a run that was stopped goes on where it was. The exit code is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from itertools import product

import loky
import numpy as np
from calibration import LEAST_COVERAGE, share, table, width
from joblib import Memory
from rare_problems import NAMES, problem

import pyomo_riskqmc as rq

N = 256
RUN = 50  # Trials in one task.
TARGET = 0.01  # For certify.
OTHER_SAMPLERS = ("sobol", "lhs", "mc")
WITH_IMPORTANCE = ("poor", "certify", "optimal")
CELLS = list(product(NAMES, WITH_IMPORTANCE + OTHER_SAMPLERS))
Trial = tuple[float, bool, bool]  # The bound, whether it holds, and whether the call warned.


def trial(name: str, kind: str, seed: int) -> Trial:
    """A kind that is a sampler bounds the poor plan's gap."""
    known = problem(name)
    options = {"risk": known.risk, "seed": seed, "workers": 1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if kind == "certify":
            found = rq.certify(known.program, relative_gap=TARGET, sampler="importance", **options)
            plan, bound = found.solution.plan, found.gap.bound
        else:
            plan = known.plans["optimal" if kind == "optimal" else "poor"]
            sampler = kind if kind in OTHER_SAMPLERS else "importance"
            bound = rq.gap(known.program, plan, n=N, sampler=sampler, **options).bound
    slack = 1e-7 * known.risk_of(plan)  # The solver's tolerance.
    return bound, bool(bound >= known.gap_of(plan) - slack), bool(caught)


def run_of_trials(name: str, kind: str, first: int, count: int) -> list[Trial]:
    offset = 10**6 * CELLS.index((name, kind))  # No two cells share a seed.
    return [trial(name, kind, offset + seed) for seed in range(first, first + count)]


def warns_by_its_laws(name: str, kind: str) -> bool:
    """Such a warning does not depend on the seed, so one run settles the cell."""
    known = problem(name)
    if kind not in OTHER_SAMPLERS:
        return False
    with warnings.catch_warnings(action="ignore"):
        gap = rq.gap(known.program, known.plans["poor"], risk=known.risk, n=N, sampler=kind, seed=0)
    return gap.doubt.startswith(("The law of", "The rare outcomes of"))


def simulate(
    trials: int, keep: str | None, workers: int | None
) -> dict[tuple[str, str], list[Trial]]:
    cells = [cell for cell in CELLS if not warns_by_its_laws(*cell)]
    tasks = [
        (*cell, first, min(RUN, trials - first))
        for first in range(0, trials, RUN)
        for cell in cells
    ]
    work = Memory(keep, verbose=0).cache(run_of_trials)
    found = defaultdict(list)
    with loky.ProcessPoolExecutor(workers) as pool:
        for task, results in zip(tasks, pool.map(work, *zip(*tasks, strict=True)), strict=True):
            found[task[:2]] += results
    return found


def tables(found: dict[tuple[str, str], list[Trial]]) -> tuple[str, list[tuple[str, str]]]:
    """The text, and the cells that miss their targets."""
    entries = dict.fromkeys(CELLS, "Always warns")
    missed = []
    for (name, kind), trials in found.items():
        bounds, holds, warned = map(np.array, zip(*trials, strict=True))
        right = holds | warned if kind in OTHER_SAMPLERS else holds
        entries[name, kind] = f"{share(right)} ({width(bounds)})"
        if right.mean() < LEAST_COVERAGE:
            missed.append((name, kind))
    gaps = {name: f"{problem(name).gap_of(problem(name).plans['poor']):.3g}" for name in NAMES}
    weighted = table(
        ["Problem", "Poor plan's gap", "`gap`, poor plan", "`certify`", "`gap`, optimal plan"],
        [[name, gaps[name], *(entries[name, kind] for kind in WITH_IMPORTANCE)] for name in NAMES],
    )
    others = table(
        ["Problem", *(f"`{sampler}`" for sampler in OTHER_SAMPLERS)],
        [[name, *(entries[name, kind] for kind in OTHER_SAMPLERS)] for name in NAMES],
    )
    middle = "With other samplers, the share of runs on the poor plan that hold or warn:"
    return f"{weighted}\n\n{middle}\n\n{others}", missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--keep", help="a folder for finished trials")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    text, missed = tables(simulate(options.trials, options.keep, options.workers))
    print(f"{text}\n")
    print("\n".join(f"Missed: {cell}" for cell in missed) or "All targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
