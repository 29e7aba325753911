"""Two MPI ranks beside one, by the wall clock: a gap run from launch to exit, and single solves.

    python benchmarks/mpi_speed.py

It needs two idle cores. The exit code is 1 if the target is missed, or if the numbers differ.
"""

import json
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import instances
import public_instances
from instances import RISK
from speed_shapes import SHARED

import pyomo_riskqmc as rq
from pyomo_riskqmc.parallel.launcher import place

TARGET = 1.6  # The speed-up on two ranks.
MANY = 64  # The ranks for which the speed-up is extrapolated.
SIZE = 1024
REPLICATIONS = 20
RANK, RANKS = place()
WORKERS = 1 if RANKS == 1 else None  # One rank would start local workers.


def gap_rank(model: str, plan: str, report: str) -> None:
    """What each rank runs. The shared stretches are those for which progress has a total."""
    began: dict[str, float] = {}
    shared: list[tuple[float, int]] = []

    def clock(progress: rq.Progress) -> None:
        began.setdefault(progress.task, time.monotonic())
        if progress.done == progress.total:
            shared.append((time.monotonic() - began[progress.task], progress.done))

    options = {"n": SIZE, "replications": REPLICATIONS, "seed": 1, "workers": WORKERS}
    gap = rq.gap(rq.load(model), plan, risk=RISK, progress=clock, **options)
    write(report, {"gap": gap.to_dict(), "shared": shared})


def solve_rank(name: str, report: str) -> None:
    """The same for one solve, which is timed after a first call."""
    program = instances.load(name)
    seconds = []
    for _ in range(4):
        began = time.monotonic()
        solution = rq.solve(program, risk=RISK, n=SHARED[name], seed=1, workers=WORKERS)
        seconds.append(time.monotonic() - began)
    write(report, {"solution": solution.to_dict(), "seconds": statistics.median(seconds[1:])})


def write(report: str, found: dict[str, Any]) -> None:
    if RANK == 0:
        Path(report).write_text(json.dumps(found))


def launched(ranks: int, folder: str, *arguments: object) -> tuple[float, dict[str, Any]]:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    report = Path(folder, f"{ranks}.json")
    began = time.monotonic()
    command = [launcher, "-np", ranks, sys.executable, __file__, *arguments, report]
    subprocess.run(list(map(str, command)), check=True)
    return time.monotonic() - began, json.loads(report.read_text())


def show(work: str, alone: float, paired: float) -> None:
    print(f"| {work} | {alone:.2f} s | {paired:.2f} s | {alone / paired:.2f} |")


def solve_misses(name: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        first, second = (launched(ranks, folder, "solve", name)[1] for ranks in (1, 2))
    alone, paired = first["seconds"], second["seconds"]
    show(f"One solve of {name}", alone, paired)
    return alone / paired < TARGET or first["solution"] != second["solution"]


def main() -> int:
    try:
        model = public_instances.find("storm")
    except FileNotFoundError as reason:
        print(f"Skipping storm: {reason}", file=sys.stderr)
        return 0
    values = rq.solve(rq.load(model), risk=RISK, n=SIZE, seed=1).plan
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder) / "plan.csv"
        plan.write_text("".join(f"{name},{value!r}\n" for name, value in values.items()))
        alone, first = launched(1, folder, "gap", model, plan)
        paired, second = launched(2, folder, "gap", model, plan)
    serial = 1 - sum(seconds for seconds, _ in first["shared"]) / alone
    rounds = sum(seconds * math.ceil(tasks / MANY) / tasks for seconds, tasks in first["shared"])
    print("| Work | 1 rank | 2 ranks | Ratio |\n|---|---|---|---|")
    show("A gap on storm, from launch to exit", alone, paired)
    misses = [solve_misses(name) for name in SHARED]
    print(f"\nThe gap's serial share is {serial:.0%}.")
    at_many = 1 / (serial + rounds / alone)
    print(f"Its tasks would let {MANY} ranks run it {at_many:.1f} times faster.")
    return int(alone / paired < TARGET or first["gap"] != second["gap"] or any(misses))


if __name__ == "__main__":
    on_rank = {"gap": gap_rank, "solve": solve_rank}
    sys.exit(on_rank[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main())
