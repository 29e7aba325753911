"""What one process keeps of the scenarios that it has built, and the bounds on that.

Of every scenario it keeps the numbers in which the model differs from a reference. Of the first few
it keeps the Pyomo models too, for the calls that read a model itself.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..access.templates import View
from .numbers import Key, Numbers, default_of
from .reading import Shape, read, require_usable

_KEPT_BYTES = 2**28  # The memory for scenarios' numbers, unless the sample in use needs more.
_BYTES_PER_SCENARIO = 500  # Python's overhead for each, whatever its numbers.
_KEPT_MODELS = 256  # A small Pyomo model takes about 50 kB.
_NUMBERS_IN_KEPT_MODELS = 500_000  # In a large one, each number takes about 200 bytes.
_KEPT_SHAPES = 8  # Most programs have one. Where zeros come and go, each scenario may have its own.

Request = tuple[tuple[str, ...], bytes]  # The constrained expressions, and a scenario's values.


class _Alignment(NamedTuple):
    """How the numbers of all models with one `Shape` line up with the reference's."""

    keys: list[Key]  # The shape's keys, and then those that only the reference has.
    unchanged: Array  # The reference's number for each key.
    absent: Array  # The defaults for the keys that only the reference has.


def request_for(values: Array, expressions: tuple[str, ...] = ()) -> Request:
    """The key under which a scenario's numbers are kept, with those of these Expressions."""
    return expressions, (values + 0.0).tobytes()  # Adding 0.0 turns -0.0 into 0.0.


@dataclass(frozen=True, slots=True)
class Changes:
    """The numbers in which a scenario differs from the reference, and its stated probability."""

    keys: tuple[Key, ...]
    values: Array
    probability: float | None

    @property
    def size(self) -> int:
        """In bytes. Each number may have a key that no other scenario shares."""
        return _BYTES_PER_SCENARIO + 2 * self.values.nbytes

    def applied_to(self, reference: Numbers) -> Numbers:
        """All the scenario's numbers."""
        numbers = reference | dict(zip(self.keys, self.values.tolist(), strict=True))
        return {key: number for key, number in numbers.items() if number != default_of(key)}


@dataclass
class Memory:
    """The built scenarios of one program.

    Attributes:
        trusted: Whether the user's function is known to give here what it gives in the parent.
    """

    trusted: bool
    changes: dict[Request, Changes] = field(default_factory=dict)
    views: dict[Request, View] = field(default_factory=dict)
    _size: int = 0
    _shared: dict[Any, Any] = field(default_factory=dict)  # One copy of each key or tuple of keys.
    _shapes: dict[Shape, _Alignment] = field(default_factory=dict)
    _last_model: Any = None
    _model_is_reused: bool = False

    def add(self, built: Mapping[Request, Changes]) -> None:
        self._size += sum(built[key].size for key in built if key not in self.changes)
        self.changes |= built

    def make_room(self, needed: Collection[Request]) -> None:
        """Past `_KEPT_BYTES`, forget the oldest scenarios that are not `needed`, down to half."""
        if self._size <= _KEPT_BYTES:
            return
        self._shared.clear()
        for request in list(self.changes):
            if request not in needed and self._size > _KEPT_BYTES // 2:
                self._size -= self.changes.pop(request).size

    def compared(self, view: View, reference: Numbers, probability: float | None) -> Changes:
        """Read a model, and return the numbers in which it differs from the reference."""
        shape, values = read(view)
        keys, unchanged, absent = self._shapes.get(shape) or self._aligned(shape, reference)
        values = np.concatenate([values, absent])
        changed = np.flatnonzero(values != unchanged)
        values = values[changed]
        changed_keys = tuple([keys[at] for at in changed.tolist()])
        if not np.isfinite(values).all():
            require_usable(dict(zip(changed_keys, values.tolist(), strict=True)))
        return Changes(self._shared.setdefault(changed_keys, changed_keys), values, probability)

    def _aligned(self, shape: Shape, reference: Numbers) -> _Alignment:
        present = dict.fromkeys(self._shared.setdefault(key, key) for key in shape.number_keys())
        absent = [key for key in reference if key not in present]
        keys = [*present, *absent]
        unchanged = np.array([reference.get(key, default_of(key)) for key in keys])
        if len(self._shapes) == _KEPT_SHAPES:
            self._shapes.clear()
        self._shapes[shape] = _Alignment(keys, unchanged, np.array(list(map(default_of, absent))))
        return self._shapes[shape]

    def note_model(self, model: Any) -> None:
        """Notice a function that changes and returns the same model each time, and keep none."""
        if model is self._last_model:
            self._model_is_reused = True
            self.views.clear()
        self._last_model = model

    def has_room_for_model(self, numbers: int) -> bool:
        """Whether one more model with so many numbers may be kept."""
        most = min(_KEPT_MODELS, _NUMBERS_IN_KEPT_MODELS // max(numbers, 1))
        return len(self.views) < most and not self._model_is_reused


@lru_cache(maxsize=8)
def memory_of_worker(program: str) -> Memory:
    """A worker unpickles each task anew, but finds here what it built for the tasks before."""
    return Memory(trusted=False)
