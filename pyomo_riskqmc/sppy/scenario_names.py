"""Which sample a scenario's name belongs to. Every rank works that out alike, with no messages.

The first `num_scens` names are the training sample, which chooses the plan. Later ones form the
independent batches of MMW.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from .. import _checks
from ..errors import InputError, shown
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream
from .option_checks import require_apart, require_batches_from


@dataclass(frozen=True)
class NameRange:
    """The scenarios numbered from `start`, which are one sample. The training one starts at 0."""

    start: int
    size: int
    names: tuple[str, ...] = field(default=(), compare=False)


class Names:
    """A module's scenario names.

    It remembers each run of names that was asked for: nothing else shows where a batch starts.
    """

    def __init__(self, names_creator: Callable[..., Any]) -> None:
        self._names_creator = names_creator
        self._runs: dict[int, list[NameRange]] = defaultdict(list)
        self._training: dict[int, tuple[NameRange, dict[str, int]]] = {}

    def total(self) -> int | None:
        """The number of scenarios, or None if the module cannot list them all."""
        with suppress(Exception):  # Most modules need a count, and fail in their own way.
            return len(self._names_creator(None))
        return None

    def create(self, size: int, start: int | None = None) -> NameRange:
        """The names that the module gives for these arguments."""
        run = self._run(size, start)
        self._runs[size].append(run)
        if not start:
            self._training.pop(size, None)
        return run

    def confirm(self, first_number: int, size: int) -> None:
        """Prefer the run that starts with this number.

        For names that count from 1, MMW goes on to ask for a run that is off by one.
        """
        start = first_number - self._first_number()
        self._runs[size] += [run for run in self._runs[size] if run.start == start][-1:]

    def locate(self, name: str, size: int, batch: bool) -> tuple[NameRange, int]:
        """The sample of this size that holds a scenario, and its position there."""
        if size not in self._training:
            run = self._run(size, None)
            self._training[size] = run, {name: at for at, name in enumerate(run.names)}
        training, positions = self._training[size]
        position = positions[name] if name in positions else self._position(name)
        if position < training.size and not batch:
            return training, position
        known = (run for run in self._runs[size][::-1] if 0 <= position - run.start < run.size)
        run = next(known, None) or self._run(size, position - position % size)
        if not batch:
            require_apart(run.start, size)
        return run, position - run.start

    def _run(self, size: int, start: int | None) -> NameRange:
        names = self._names_creator(size, start=start) if start else self._names_creator(size)
        names = tuple(names)
        if not names:
            raise InputError(f"The module has no scenario names from number {start or 0} on.")
        return NameRange(self._position(names[0]) if start else 0, len(names), names)

    def _position(self, name: str) -> int:
        position = number_in(name) - self._first_number()
        if position < 0:
            raise InputError(f"The module's scenarios start at {self._first_number()}, got {name}.")
        return position

    def _first_number(self) -> int:
        return number_in(self._names_creator(1)[0])


def numbered(count: int, start: int | None = None) -> list[str]:
    """The names of a `Program`'s scenarios."""
    first = start or 0
    return [f"scen{number}" for number in range(first, first + count)]


def number_in(name: Any) -> int:
    """The integer that a scenario's name ends in."""
    digits = isinstance(name, str) and re.search(r"[0-9]{1,18}$", name)
    if not digits:
        raise InputError(f"A scenario's name must end in its number, got {shown(name)}.")
    return int(digits[0])


def checked_count(count: Any) -> int:
    """The number of scenarios in a sample."""
    if count is None:
        raise InputError(
            "A scenario depends on the size of its sample. Give --num-scens, or from Python "
            "scenario_creator_kwargs={'num_scens': ...}."
        )
    return _checks.whole("num_scens", count)


def drawn(
    draw: Callable[[int, Sampler, Stream], Scenarios], sampler: Sampler, seed: int, names: NameRange
) -> Scenarios:
    """The scenarios with these names: those of `solve`, or for a batch an independent sample."""
    stream = Stream(seed, Purpose.PLAN)
    if names.start:
        require_batches_from(sampler)
        stream = Stream(seed, Purpose.BATCH, (names.start, names.size))
    sample = draw(names.size, sampler, stream)
    if not sample.weights.all():  # mpi-sppy would hold a plan to those that cannot happen.
        possible = sample.weights > 0
        sample = Scenarios(sample.values[possible], sample.weights[possible], sample.names)
    if len(sample) != names.size:
        raise InputError(
            f"The sampler '{sampler}' gives {len(sample):,} scenarios, but {names.size:,} were "
            f"asked for. Use --num-scens {len(sample)}."
        )
    return sample
