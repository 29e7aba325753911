"""Starting MPI, or saying why it does not start."""

import os
import select
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import warn
from .launcher import place, running_mpi

_WAITING = (
    "riskqmc: rank {rank} is waiting for the other ranks, since MPI starts only when all of them "
    "start it. If they will not, cancel the job and set RISKQMC_MPI=0, so that each works alone.\n"
)
# The program of `_printed_after`. It ends with its input, even if MPI aborts the caller.
_TIMER = """
import os, sys, threading
threading.Timer(float(sys.argv[1]), os.write, [2, sys.argv[2].encode()]).start()
sys.stdin.read()
os._exit(0)
"""


def start_mpi(patience: float) -> Any:
    """The communicator of all ranks, or None and a warning. It waits for all of them.

    If that takes more than `patience` seconds, it says why. MPI offers no way to give up.
    """
    if _launcher_has_hung_up():
        reason = "MPI starts only once in a rank, and it has already ended in this one"
        way_out = "Give each program its own mpiexec or srun"
    else:
        notice = _WAITING.format(rank=place()[0])
        with suppress(ImportError, RuntimeError), _printed_after(patience, notice):
            import mpi4py.MPI  # noqa: F401  (It returns when all ranks have come here.)
        mpi = running_mpi()
        if mpi and mpi.COMM_WORLD.size > 1:
            return mpi.COMM_WORLD
        reason = "mpi4py is missing or belongs to another MPI than the launcher"
        way_out = "Install pyomo-riskqmc[mpi], with that MPI"
    warn(
        f"The ranks cannot share the work, since {reason}. So each works alone. {way_out}, or set "
        "RISKQMC_MPI=0 if that is meant."
    )
    return None


def _launcher_has_hung_up() -> bool:
    """Whether the launcher has closed this rank's socket. Starting MPI would then crash."""
    if running_mpi() or "PMI_FD" not in os.environ:
        return False
    readable, _, _ = select.select([int(os.environ["PMI_FD"])], [], [], 0)
    return bool(readable)  # The launcher never speaks first, so this is the end of the stream.


@contextmanager
def _printed_after(seconds: float, notice: str) -> Iterator[None]:
    """Print a notice if the block lasts this long. MPI_Init holds the GIL, so a process does it."""
    command = [sys.executable, "-I", "-S", "-c", _TIMER, str(seconds), notice]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        yield
