"""One oracle made of several, each for a fixed range of the scenarios, so that they can be shared.

A *lane* keeps its own solver, warm starts and dual pool. The number of lanes follows from the
problem alone, and no lane depends on another. So the numbers are the same whether one thread runs
them all, or several threads or MPI ranks do.
"""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._checks import Array
from ...backend import Crew, OutOfTime
from ..form.matrix_form import MatrixForm
from ..form.sample import Sample
from .layout import Layout
from .oracle import CostsAndCuts, Oracle, ScenarioCuts

_MAX_LANES = 16  # Each costs a cold start, and leaves the others' dual pools less to share.
_SMALLEST_LANE = 8  # Scenarios.
_SHORTEST_PASS = 20_000  # Estimated microseconds in one lane. Less would not repay the calls.

_Result = TypeVar("_Result")


def lane_count(layout: Layout, scenarios: int) -> int:
    """A power of 2, from a rough estimate of the time for one pass."""
    recourse = layout.form.recourse
    microseconds = layout.size * (0.3 if layout.is_long or recourse.curvature else 0.02)
    if recourse.integer.any():
        microseconds = max(2 * layout.size, microseconds)
    count = min(scenarios * microseconds / _SHORTEST_PASS, scenarios / _SMALLEST_LANE, _MAX_LANES)
    return 1 << max(int(count).bit_length() - 1, 0)


@dataclass(frozen=True)
class _Request:
    """A call of every lane. Samples go by number, and their data are sent the first time only."""

    method: str
    sample: int
    data: tuple[Array, Array, Array] | None
    samples_in_use: frozenset[int]
    plan: Array
    seconds: float | None


class Lanes:
    """An `Oracle`. It runs its lanes one after the other, except within `shared`."""

    def __init__(self, form: MatrixForm, oracles: Sequence[Oracle]) -> None:
        self._form = form
        self._oracles = oracles
        self._numbers: WeakKeyDictionary[Sample, int] = WeakKeyDictionary()
        self._counter = itertools.count()
        self._parts: dict[int, list[Sample]] = {}
        self._ask: Callable[[_Request], list[Any]] = self._run_here
        self.work = 0

    def __len__(self) -> int:
        return len(self._oracles)

    def shared(self, crew: Crew, solve: Callable[[], _Result]) -> _Result:
        """Run a solve in which the crew runs the lanes."""

        def lead(ask: Callable[[_Request], list[Any]]) -> _Result:
            self._ask = ask
            return solve()

        try:
            return crew.lead(lead, self._tasks, threads=self._form.solver.kind.supports_threads)
        finally:
            self._ask = self._run_here

    def costs(self, sample: Sample, plan: Array, deadline: float = math.inf) -> tuple[Array, str]:
        costs, faults = zip(*self._call("costs", sample, plan, deadline), strict=True)
        return np.concatenate(costs), next(filter(None, faults), "")

    def costs_and_cuts(self, sample: Sample, plan: Array, deadline: float) -> CostsAndCuts:
        parts: list[CostsAndCuts] = self._call("costs_and_cuts", sample, plan, deadline)
        starts = np.cumsum([0, *(len(part.costs) for part in parts)]).tolist()
        feasibility_cuts = [
            replace(cut, scenario=start + cut.scenario)
            for start, part in zip(starts, parts, strict=False)
            for cut in part.feasibility_cuts
        ]
        costs = np.concatenate([part.costs for part in parts])
        return CostsAndCuts(costs, _joined([part.cuts for part in parts]), feasibility_cuts)

    def cheap_cuts(self, sample: Sample, plan: Array) -> ScenarioCuts | None:
        parts = self._call("cheap_cuts", sample, plan, None)
        return _joined(parts) if all(parts) else None

    def _call(self, method: str, sample: Sample, plan: Array, deadline: float | None) -> list[Any]:
        """What that method of each lane gives for its part of the sample."""
        data = None
        if sample not in self._numbers:
            self._numbers[sample] = next(self._counter)
            data = sample.values, sample.table, sample.weights
        seconds = None if deadline is None else deadline - time.monotonic()  # Clocks differ.
        in_use = frozenset(self._numbers.values())
        answers = self._ask(_Request(method, self._numbers[sample], data, in_use, plan, seconds))
        if None in answers:
            raise OutOfTime
        self.work = sum(work for _, work in answers)
        return [result for result, _ in answers]

    def _run_here(self, request: _Request) -> list[Any]:
        return [task() for task in self._tasks(request)]

    def _tasks(self, request: _Request) -> list[Callable[[], Any]]:
        """One for each lane that has scenarios. Every process makes them, and runs its share."""
        self._parts = {key: self._parts[key] for key in request.samples_in_use & set(self._parts)}
        if request.data:
            ends = np.unique(np.linspace(0, len(request.data[0]), len(self) + 1).astype(int))
            self._parts[request.sample] = [
                Sample(self._form, *(array[start:end] for array in request.data))
                for start, end in itertools.pairwise(ends)
            ]
        deadline = () if request.seconds is None else (time.monotonic() + request.seconds,)
        return [
            partial(_answer, oracle, request.method, part, request.plan, *deadline)
            for oracle, part in zip(self._oracles, self._parts[request.sample], strict=False)
        ]


def _answer(oracle: Oracle, method: str, *arguments: Any) -> tuple[Any, int] | None:
    try:
        return getattr(oracle, method)(*arguments), oracle.work
    except OutOfTime:
        return None


def _joined(parts: Sequence[ScenarioCuts]) -> ScenarioCuts:
    values = np.concatenate([part.values for part in parts])
    return ScenarioCuts(parts[0].plan, values, np.concatenate([part.gradients for part in parts]))
