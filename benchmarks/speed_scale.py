"""How our time and memory grow with the number of scenarios."""

import re
import resource
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import instances
from instances import SEED, title
from speed_tables import MISSED, Row, Table, duration
from timing import isolated, timed

import pyomo_riskqmc as rq

SCALE = Table("scale", ("Work", "Time", "Result", "Target", "Note"))
MOST_GROWTH = 12  # The target for the multiple of the time that ten times the scenarios take.
MOST_BYTES = 2e9  # The target for peak memory.
SIZES = {"lands": (10**4, 10**5, 10**6)} | dict.fromkeys(instances.PUBLIC, (400, 4000))
# The instance, its size and sampler, and whether a plan is evaluated instead of found.
PEAKS = {
    "ssn": ("ssn", 16384, "sobol", False),
    "lands": ("lands", 10**6, "exact", False),
    "long": ("hourly_storage_8760", 64, "sobol", False),
    "evaluate": ("lands", 10**7, "mc", True),
}


def growth(name: str, quick: bool) -> Iterator[Row]:
    """On Monte Carlo scenarios, since Sobol points want a power of 2."""
    sizes = [n // 50 if quick else n for n in SIZES[name]]
    solve = partial(instances.solve, instances.load(name), name, sampler="mc")
    solve(sizes[0])
    seconds = {n: timed(partial(solve, n), 5)[1] for n in sizes}
    for small, large in pairwise(sizes):
        multiple = seconds[large] / seconds[small]
        yield _row(
            f"{title(name)}, solve, from n = {small:,} to {large:,}",
            f"{duration(seconds[small])} to {duration(seconds[large])}",
            f"{multiple:.1f} times the time",
            f"{MOST_GROWTH} times",
            missed=multiple > MOST_GROWTH,
        )


def memory(case: str, quick: bool) -> Iterator[Row]:
    """The peak of a fresh process, with the interpreter and the libraries."""
    name, n, sampler, evaluate = PEAKS[case]
    if quick:
        n = max(n // 512, 2)
        sampler = "mc"
    instances.load(name)  # An absent instance is skipped here, and does not fail in the child.
    run = isolated(peak_of, name, n, sampler, evaluate)
    yield _row(
        f"{title(name)}, memory to {'evaluate a plan' if evaluate else 'solve'}, n = {n:,}",
        duration(run.seconds),
        f"{run.result / 1e9:.2f} GB",
        f"{MOST_BYTES / 1e9:g} GB",
        missed=run.result > MOST_BYTES,
    )


def peak_of(name: str, n: int, sampler: str, evaluate: bool) -> Callable[[], int]:
    program = instances.load(name)
    plan = instances.solve(program, name, 1024) if evaluate else None

    def work() -> int:
        if plan is None:
            done = instances.solve(program, name, n, sampler).n
        else:
            done = rq.evaluate(
                program, plan, n=n, sampler=sampler, seed=SEED, workers=1, confidence=None
            ).n
        if done != n:
            raise RuntimeError(f"{name} had {done:,} scenarios in place of {n:,}.")
        return _peak_bytes()

    return work


def _peak_bytes() -> int:
    if sys.platform == "linux":  # There, ru_maxrss starts at the parent's peak.
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def _row(*cells: str, missed: bool) -> Row:
    return Row(SCALE, (*cells, MISSED if missed else ""), missed)
