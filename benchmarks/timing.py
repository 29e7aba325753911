"""CPU time, in this process or in a fresh one that a limit may stop."""

import json
import os
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from public_instances import smps_folders

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Run:
    """What some work gave, and its CPU seconds. If it was `stopped`, it needs more than those."""

    result: Any
    seconds: float
    stopped: bool = False
    method: str = ""


def cpu_seconds() -> float:
    """Those of this process and of its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def rounds(most: int, budget: float = 60) -> Iterator[int]:
    """Count up to `most`, but start no further round after `budget` seconds."""
    deadline = time.monotonic() + budget
    for count in range(most):
        yield count
        if time.monotonic() > deadline:
            return


def timed(work: Callable[[], _Result], repeats: int = 1) -> tuple[_Result, float]:
    """The result, and the median CPU seconds. Long work is repeated less often."""
    seconds = []
    for _ in rounds(repeats):
        began = cpu_seconds()
        result = work()
        seconds.append(cpu_seconds() - began)
    return result, statistics.median(seconds)


def warm(work: Callable[[], _Result], repeats: int = 5) -> tuple[_Result, float]:
    """Like `timed`, after one call that is not timed."""
    work()
    return timed(work, repeats)


def isolated(prepare: Callable[..., Callable[[], Any]], *arguments: Any, limit: float = 0) -> Run:
    """Time the work that ``prepare(*arguments)`` returns, in a new process and an empty folder.

    Imports and `prepare` itself are not charged. The work is stopped after `limit` CPU seconds,
    unless that is 0. The arguments and the result must be of JSON's types.
    """
    call = json.dumps([prepare.__module__, prepare.__name__, arguments, limit])
    # A relative path would not hold there.
    instances = {"RISKQMC_SMPS_DIR": os.pathsep.join(map(str, smps_folders()))}
    with tempfile.TemporaryDirectory() as folder:
        child = subprocess.run(
            [sys.executable, Path(__file__).resolve(), call],
            cwd=folder,
            env=os.environ | ONE_THREAD | instances,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        if child.returncode == -signal.SIGPROF:
            return Run(None, limit, stopped=True)
        if child.returncode:
            raise RuntimeError(f"{call} exited with {child.returncode}:\n{child.stderr[-3000:]}")
        return Run(*json.loads(Path(folder, "run.json").read_text()))


def race(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any, methods: Iterable[str], limit: float
) -> Run:
    """The fastest of ``prepare(*arguments, method)``. Each is stopped at the best time so far."""
    best = Run(None, limit, stopped=True)
    for method in methods:
        run = isolated(prepare, *arguments, method, limit=best.seconds)
        if not run.stopped and (best.stopped or run.seconds < best.seconds):
            best = replace(run, method=method)
    return best


def _serve(module: str, function: str, arguments: list[Any], limit: float) -> None:
    work = getattr(import_module(module), function)(*arguments)
    signal.setitimer(signal.ITIMER_PROF, limit)  # Its signal ends the process, even inside HiGHS.
    outcome = timed(work)
    signal.setitimer(signal.ITIMER_PROF, 0)
    Path("run.json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
