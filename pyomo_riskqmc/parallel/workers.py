"""The executor: independent tasks, run here, in other processes, or by the ranks of an MPI job.

The processes come from loky. It does not fork, which can hang HiGHS, and it does not run the
user's script again, so scripts need no ``if __name__ == "__main__"``.
"""

import multiprocessing
import operator
import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import resource_tracker
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from .. import _checks
from .._progress import Listener, Progress, logger
from ..backend import THIS_THREAD
from ..errors import SolveError
from ..sampling.streams import chosen_seed
from .launcher import place
from .ranks import Team

_WORTH_SHARING_SECONDS = 3.0  # Less work would not repay the second that processes take to start.
_DIED = "A worker process died, most likely for lack of memory. Try workers=1."

_Task = TypeVar("_Task")
_Outcome = TypeVar("_Outcome")


class Workers:
    """Runs lists of tasks in `count` processes. With None, it starts some if the work looks long.

    Leaving the ``with`` block ends the processes, also on an error or Ctrl-C.

    Under MPI, a `count` of None starts no processes. The ranks share the tasks instead, if each
    gives the same `identity` for the call. If not, they get a warning, unless they `may_differ`.
    """

    def __init__(
        self,
        count: int | None,
        progress: Listener,
        identity: Callable[[], str] | None = None,
        may_differ: bool = False,
    ) -> None:
        self._may_differ = may_differ
        self._count = None if count is None else _checks.whole("workers", count)
        self._progress = progress
        self._identity = identity
        self._executor: Any = None
        self._other_processes = 0
        self._team: Team | None = None

    def __enter__(self) -> Self:
        if self._count is None and place()[1] > 1:
            self._count = 1
            if self._identity:
                self._team = Team.gather(self._identity, may_differ=self._may_differ)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=True, kill_workers=True)
        if self._team:
            self._team.leave(error)

    @property
    def shared(self) -> bool:
        """Whether the ranks of an MPI job are in this call together."""
        return self._team is not None

    def first(self, value: _Outcome) -> _Outcome:
        """The first rank's value, on every rank."""
        return self._team.exchange(value)[0] if self._team else value

    def seed(self, given: int | None) -> int:
        """The user's seed, or a new one that all ranks have."""
        return self.first(chosen_seed(given))

    def map(
        self, function: Callable[[_Task], _Outcome], tasks: Sequence[_Task], name: str
    ) -> list[_Outcome]:
        """The function's value for each task, in their order."""

        def report(done: int) -> None:
            logger.info("%s: %d of %d tasks done", name, done, len(tasks))
            self._progress(Progress(name, done, len(tasks)))

        began = time.monotonic()
        report(0)
        if self._team:
            return self._team.map(function, tasks, report)
        results: list[_Outcome] = []
        for done, task in enumerate(tasks):
            left = len(tasks) - done
            seconds_left = left * (time.monotonic() - began) / done if done else 0.0
            if left > 1 and self._processes_ready(function, left, seconds_left):
                return results + self._share(function, tasks, done, report)
            results.append(function(task))
            report(done + 1)
        return results

    def lead(
        self,
        work: Callable[[Callable[[Any], list[Any]]], _Outcome],
        tasks: Callable[[Any], Sequence[Callable[[], Any]]],
        *,
        threads: bool,
    ) -> _Outcome:
        """Run ``work(ask)``, as `Crew` describes. Threads suffice: the solvers release the GIL."""
        if self._team:
            return self._team.lead(work, tasks)
        count = (self._count or _cores()) if threads else 1
        if count == 1:
            return work(lambda request: [task() for task in tasks(request)])
        dismissed = threading.Event()
        helpers = ThreadPoolExecutor(
            count, initializer=setattr, initargs=(THIS_THREAD, "is_dismissed", dismissed.is_set)
        )
        try:
            return work(lambda request: list(helpers.map(operator.call, tasks(request))))
        finally:
            dismissed.set()
            helpers.shutdown(wait=False, cancel_futures=True)

    def _processes_ready(self, function: object, tasks: int, seconds: float) -> bool:
        """Whether there are other processes. It starts them if they were asked for or would pay."""
        if self._executor is None and (self._count or seconds > _WORTH_SHARING_SECONDS):
            import loky

            if not self._count and _pickled(function) is None:
                self._count = 1
            cores = _cores()
            count = min(self._count or cores, max(tasks, cores))
            if count > 1 and (self._count or not multiprocessing.current_process().daemon):
                self._other_processes = count - 1
                self._executor = loky.ProcessPoolExecutor(
                    self._other_processes, initializer=_start_worker, initargs=(os.getpid(),)
                )
        return self._executor is not None

    def _share(
        self,
        function: Callable[[_Task], _Outcome],
        tasks: Sequence[_Task],
        done: int,
        report: Callable[[int], None],
    ) -> list[_Outcome]:
        """The results of the tasks from number `done` on, from all processes.

        A thread feeds each other process one task at a time. This process takes tasks too, and so
        loses no time while the others start.
        """
        # Pickled now, since running it here may change it while another thread would read it.
        pickled = _pickled(function)
        if pickled is None:
            raise SolveError("A model, law, sampler or measure cannot be pickled. Use workers=1.")
        waiting = deque(range(done, len(tasks)))
        finished: SimpleQueue[tuple[int, Any, BaseException | None]] = SimpleQueue()

        def feed(index: int | None) -> None:
            try:
                while index is not None:
                    result = self._executor.submit(_call, pickled, tasks[index]).result()
                    finished.put((index, result, None))
                    index = _next(waiting)
            except BaseException as error:
                finished.put((0, None, error))

        # The threads inherit the signal mask, and the first of them starts the processes.
        with _children_ignoring_ctrl_c():
            feeders = min(self._other_processes, len(waiting) - 1)
            for index in [waiting.popleft() for _ in range(feeders)]:
                threading.Thread(target=feed, args=(index,), daemon=True).start()
        results: dict[int, _Outcome] = {}
        try:
            while done + len(results) < len(tasks):
                taken = _next(waiting) if finished.empty() else None
                if taken is not None:
                    finished.put((taken, function(tasks[taken]), None))
                index, result, error = finished.get()
                if isinstance(error, BrokenExecutor):
                    raise SolveError(_DIED) from error
                if error:
                    raise error
                results[index] = result
                report(done + len(results))
        finally:
            waiting.clear()
        return [results[index] for index in sorted(results)]


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _cores() -> int:
    import loky

    return int(loky.cpu_count())


def _pickled(function: object) -> bytes | None:
    from loky.backend.reduction import dumps

    try:
        return bytes(dumps(function))
    except Exception:  # Pickling runs the user's code.
        return None


def _call(pickled: bytes, task: object) -> Any:
    return pickle.loads(pickled)(task)  # noqa: S301 (the parent process made it)


@contextmanager
def _children_ignoring_ctrl_c() -> Iterator[None]:
    """Processes started here never see Ctrl-C, which would make each print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it would undo the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
