"""Building each distinct scenario once in a process, and sharing that work among processes."""

import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept

from ... import tolerances
from ..._checks import Array
from ...errors import InputError, describe_scenario, listing
from ...parallel.workers import Workers
from ..access.components import limit_target, without_repeats
from ..access.structure import sign_of
from ..access.templates import View
from ..binding.baked import require_unbaked
from .makers import Maker, made, naming_scenario
from .memory import Changes, Memory, Request, memory_of_worker, request_for
from .numbers import Numbers
from .reading import numbers_of, quick_name
from .snapshot import fingerprint, restored, snapshot

_TASKS = 32  # Parts of one sample: enough for a few workers, and for a progress bar.


class Builds:
    """The models of one program. All must have the first stage and the sense of the `first`.

    Attributes:
        model: The first scenario's model, which the user may see and change.
        reference: That model's numbers. Other scenarios are kept as changes to them.
    """

    def __init__(self, maker: Maker, first: Array) -> None:
        self.maker = maker
        self._first = first
        self._token = uuid.uuid4().hex
        self._memory = Memory(trusted=True)
        # Digests of the maker's data before the first build and after the last. None in a worker.
        self._data_before = fingerprint(maker)
        view = made(maker, first)
        self._data_after = fingerprint(maker)
        self._is_calling = False
        self.model = view.model
        self.plan_names = tuple(variable.name for variable in view.plan)
        self._plan_addresses = _addresses(view.plan)
        self.sign = sign_of(view.objective)
        with naming_scenario(maker, first):
            self.reference = numbers_of(view)
            require_unbaked(view.model)
            probability = maker.probability(view.model)
        self._memory.add({request_for(first): Changes((), np.empty(0), probability)})
        self._memory.note_model(view.model)
        if self._memory.has_room_for_model(len(self.reference)):
            self._memory.views[request_for(first)] = _cloned(view)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "maker": snapshot(self.maker) or self.maker,
            "model": None,
            "_memory": self._memory.changes,
            "_data_before": None,
            "_data_after": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _memory=memory_of_worker(state["_token"]))
        self._memory.add(state["_memory"])
        if isinstance(self.maker, bytes):
            self.maker = restored(self.maker)

    def is_current(self) -> bool:
        """Whether the maker's data are as they were, so that all that we kept is still true."""
        known = {self._data_before, self._data_after} - {None}
        return bool(known) and fingerprint(self.maker) in known

    @contextmanager
    def calling_maker(self) -> Iterator[None]:
        """Within this block, changes that the maker makes to its own data do not count.

        Otherwise a maker that seeds a generator would make `is_current` false with every build.
        """
        changes_its_data = self._data_before != self._data_after
        if self._is_calling or not (changes_its_data and self.is_current()):
            yield
            return
        self._is_calling = True
        try:
            yield
        finally:
            self._is_calling = False
            self._data_after = fingerprint(self.maker)

    def new_view(self, values: Array) -> View:
        """A model that is the caller's to change."""
        view = made(self.maker, values)
        self._memory.note_model(view.model)
        with naming_scenario(self.maker, values):
            require_unbaked(view.model)  # A Param may have been set after a transformation.
        if sign_of(view.objective) != self.sign:
            raise self._unlike_first(values, "sense", f"that of {view.objective.name}")
        if _addresses(view.plan) == self._plan_addresses:
            return view
        by_name = {variable.name: variable for variable in view.plan}
        if differing := sorted(by_name.keys() ^ set(self.plan_names)):
            raise self._unlike_first(values, "first-stage variables", listing(differing))
        return replace(view, plan=[by_name[name] for name in self.plan_names])

    def _unlike_first(self, values: Array, what: str, where: str) -> InputError:
        return InputError(
            f"Every scenario must have the same {what}, but {self.describe(values)} differs from "
            f"{self.describe(self._first)} in {where}."
        )

    def describe(self, values: Array) -> str:
        """A scenario, for messages."""
        return describe_scenario(self.maker.value_names, values)

    def view(self, values: Array) -> View:
        """A model to be read at once, and left as it is."""
        memory = self._memory
        if not memory.trusted:
            self._require_repeatable()
        request = request_for(values)
        if request in memory.views or not memory.has_room_for_model(len(self.reference)):
            return memory.views.get(request) or self.new_view(values)
        with self.calling_maker():
            view = self.new_view(values)
        if memory.has_room_for_model(len(self.reference)):  # Unless that model is reused.
            memory.views[request] = view
        return view

    def numbers(self, values: Array) -> Numbers:
        """All the numbers of one scenario."""
        return self.changes(values[None])[0].applied_to(self.reference)

    def changes(self, table: Array, expressions: tuple[str, ...] = ()) -> list[Changes]:
        """The `Changes` of each row's scenario, with the constrained `expressions` included."""
        requests = [request_for(row, expressions) for row in table]
        if missing := self._missing(requests):
            with self.calling_maker():
                self._read_all(missing)
            self._memory.make_room(set(requests))
        return [self._memory.changes[request] for request in requests]

    def prepare(self, table: Array, expressions: tuple[str, ...], workers: Workers) -> None:
        """Have the workers build what `changes` will need for the same arguments."""
        requests = [request_for(row, expressions) for row in table]
        missing = workers.first(self._missing(requests))  # All ranks must have the same tasks.
        if missing:
            size = math.ceil(len(missing) / _TASKS)
            tasks = [missing[start : start + size] for start in range(0, len(missing), size)]
            with self.calling_maker():
                for built in workers.map(self._read_all, tasks, "building"):
                    self._memory.add(built)
            self._memory.make_room(set(requests))

    def _missing(self, requests: Sequence[Request]) -> list[Request]:
        return [
            request for request in dict.fromkeys(requests) if request not in self._memory.changes
        ]

    def _read_all(self, requests: Sequence[Request]) -> dict[Request, Changes]:
        for request in self._missing(requests):
            self._memory.add({request: self._read(request)})
        return {request: self._memory.changes[request] for request in requests}

    def _read(self, request: Request) -> Changes:
        expressions, content = request
        values = np.frombuffer(content)
        view = self.view(values)
        with naming_scenario(self.maker, values):
            constrained = [limit_target(view.model, name) for name in expressions]
            view = replace(view, constrained_expressions=constrained) if constrained else view
            probability = self.maker.probability(view.model)
            return self._memory.compared(view, self.reference, probability)

    def _require_repeatable(self) -> None:
        """In a worker, build one of the parent's scenarios, and compare.

        A maker that takes its numbers from one random stream would start every task at the same
        point of it, and samples that should be independent would be copies.
        """
        self._memory.trusted = True
        request, in_parent = next(reversed(self._memory.changes.items()))
        # Sorted, since another process may go through a set, and number its rows, in another order.
        here = sorted(self._read(request).applied_to(self.reference).values())
        there = sorted(in_parent.applied_to(self.reference).values())
        slack = tolerances.SAME_BUILT_NUMBER
        if len(here) != len(there) or not np.allclose(here, there, rtol=slack, atol=slack**2):
            self._memory.trusted = False
            raise InputError(
                f"In a worker process, the {self.maker.title} gives another model for "
                f"{self.describe(np.frombuffer(request[1]))}. Let its data and its random "
                "numbers depend on its arguments alone, or use workers=1."
            )


def _addresses(variables: Sequence[Any]) -> list[tuple[str, Any]]:
    """Each variable's component name and index, which Pyomo gives much faster than its name."""
    components = [variable.parent_component() for variable in variables]
    names = {id(component): quick_name(component) for component in without_repeats(components)}
    pairs = zip(components, variables, strict=True)
    return [(names[id(component)], variable.index()) for component, variable in pairs]


def _cloned(view: View) -> View:
    copies: dict[Any, Any] = {}
    with LoggingIntercept(module="pyomo"):  # It logs attributes that it cannot copy. We read none.
        model = view.model.clone(copies)
    return View(model, copies[id(view.objective)], [copies[id(var)] for var in view.plan], (), {})
