"""The ranks of an MPI job, all running one script, as a team that shares the work of a call.

They form a team only if all of them make the same call. Otherwise each works alone, which gives the
same numbers. mpi4py is imported only under a launcher such as mpiexec.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from ..errors import InputError, RiskQMCError, SolveError, warn
from .launcher import is_independent
from .startup import start_mpi

_HANDSHAKE = 32_101  # Message tags: near the largest that MPI promises, away from the user's.
_STOP = 32_102
_LEAST_WAIT_SECONDS = 20.0  # For the other ranks to make a call. A long job waits longer.
_FIRST_PAUSE_SECONDS = 1e-5  # Pauses between polls double from this, so short waits stay short.
_LONGEST_PAUSE_SECONDS = 2e-3
_BEGAN = time.monotonic()

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")


class _World:
    """What lasts from call to call: the communicator, or that there is none to use."""

    comm: Any = None
    team: "Team | None" = None
    _tried = False

    def open(self) -> Any:
        if is_independent():
            return None
        if not self._tried:
            self._tried = True
            self.comm = start_mpi(patience=_LEAST_WAIT_SECONDS)
        return self.comm


_WORLD = _World()


def _waited(ready: Callable[[], Any], deadline: float = float("inf")) -> bool:
    """Poll until `ready`, and return False if the deadline comes first.

    It sleeps between polls. MPI's blocking calls spin, which starves other ranks on the same core.
    """
    pause = _FIRST_PAUSE_SECONDS
    while not ready():
        if time.monotonic() > deadline:
            return False
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        time.sleep(pause)
    return True


def _received(comm: Any, source: int, deadline: float = float("inf")) -> Any:
    arrived = _waited(lambda: comm.iprobe(source, _HANDSHAKE), deadline)
    return comm.recv(source=source, tag=_HANDSHAKE) if arrived else None


def _all_here(comm: Any) -> bool:
    """Whether every rank makes a call soon. All who do get the same answer.

    A rank may give up until it has answered the first rank's roll call, and never after.
    """
    now = time.monotonic()
    deadline = now + max(_LEAST_WAIT_SECONDS, now - _BEGAN)
    if comm.rank:
        called = _received(comm, 0, deadline)
        comm.send(bool(called), 0, _HANDSHAKE)
        return bool(called and _received(comm, 0))
    others = range(1, comm.size)
    for rank in others:
        comm.send(True, rank, _HANDSHAKE)
    here = all(_received(comm, rank, deadline) for rank in others)
    for rank in others:
        comm.send(here, rank, _HANDSHAKE)
    return here


class Team:
    """All ranks, inside one call. An error on any of them is raised on all at the next exchange."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._failed = False
        self._depth = 0  # Calls nest: the command is one, and makes others.

    @classmethod
    def gather(cls, identity: Callable[[], str], *, may_differ: bool = False) -> "Team | None":
        """The team for the call with this identity, or None if this process has to work alone.

        Ranks with different identities get a warning, unless they `may_differ`.
        """
        comm = _WORLD.open()
        if comm is None:
            return None
        digest = identity()
        way_out = "If that is meant, pass workers=1 from Python, or set RISKQMC_MPI=0."
        # Within a team's call all ranks are known to come, or to report an error.
        if _WORLD.team is None and not _all_here(comm):
            _WORLD.comm = None
            warn(f"Not every rank made this call, so from now on each works alone. {way_out}")
            return None
        team = _WORLD.team or cls(comm)
        if len(set(team.exchange(digest))) > 1:
            if _WORLD.team:
                way_out = "The result is the first rank's. For one from each, set RISKQMC_MPI=0."
            if not may_differ:
                warn(f"The ranks differ in this call's arguments, so each works alone. {way_out}")
            return None
        team._depth += 1
        _WORLD.team = team
        return team

    def exchange(self, value: _Outcome, error: BaseException | None = None) -> list[_Outcome]:
        """Every rank's value, by rank. If one reports an `error`, all others raise it."""
        comm = self._comm
        notices = []
        if error is not None:  # The others need not finish their tasks.
            others = (rank for rank in range(comm.size) if rank != comm.rank)
            notices = [comm.isend(None, rank, _STOP) for rank in others]
        _waited(comm.Ibarrier().Test)
        gathered = comm.allgather((value, error and _described(error)))
        values, reports = zip(*gathered, strict=True)
        failed = [rank for rank, report in enumerate(reports) if report]
        for rank in set(failed) - {comm.rank}:
            comm.recv(source=rank, tag=_STOP)
        for notice in notices:
            notice.wait()
        self._failed = bool(failed)
        if failed and error is None:
            kind, message = reports[failed[0]]
            raise kind(f"On rank {failed[0]}: {message}")
        return list(values)

    def map(
        self,
        function: Callable[[_Task], _Outcome],
        tasks: Sequence[_Task],
        report: Callable[[int], None],
    ) -> list[_Outcome]:
        """The function's value for each task, on every rank. The tasks are dealt out in turn."""
        size = self._comm.size
        done = []
        for task in tasks[self._comm.rank :: size]:
            if self._comm.iprobe(tag=_STOP):
                break
            done.append(function(task))
            report(min(len(done) * size, len(tasks)))
        return _in_task_order(self.exchange(done), len(tasks))

    def lead(
        self,
        work: Callable[[Callable[[Any], list[Any]]], _Outcome],
        tasks: Callable[[Any], Sequence[Callable[[], Any]]],
    ) -> _Outcome:
        """Run ``work(ask)`` on the first rank, while the others serve its requests. See `Crew`.

        Only the first rank decides what comes next, so the ranks' clocks need not agree.
        """

        def answer(request: Any) -> list[Any]:
            all_tasks = tasks(request)
            done = [task() for task in all_tasks[self._comm.rank :: self._comm.size]]
            self.exchange(None)  # Any error is raised here, and not while the first rank gathers.
            by_rank = self._comm.gather(done)
            return _in_task_order(by_rank, len(all_tasks)) if by_rank else []

        def ask(request: Any) -> list[Any]:
            self.exchange((request, None))
            return answer(request)

        if self._comm.rank == 0:
            result = work(ask)
            self.exchange((None, result))
            return result
        while True:
            request, result = self.exchange(cast(Any, None))[0]
            if request is None:
                return result
            answer(request)

    def leave(self, error: BaseException | None) -> None:
        """End the call, with the error that ended it here, if any."""
        self._depth -= 1
        _WORLD.team = self if self._depth else None
        if not self._failed:
            self.exchange(None, error)


def _in_task_order(by_rank: Sequence[list[_Outcome]], count: int) -> list[_Outcome]:
    """The results of `count` tasks that were dealt out to the ranks in turn."""
    size = len(by_rank)
    return [by_rank[task % size][task // size] for task in range(count)]


def _described(error: BaseException) -> tuple[type[RiskQMCError], str]:
    if isinstance(error, RiskQMCError):
        return InputError if isinstance(error, InputError) else SolveError, str(error)
    return SolveError, f"{type(error).__name__}: {error}"
