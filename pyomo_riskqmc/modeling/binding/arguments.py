"""Binding the laws in ``uncertainty=`` to the arguments of a function that builds the model.

Unlike a Param, an argument has no shape beforehand: its law makes it a number, a dict or an array.
"""

import inspect
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._checks import Array
from ...errors import InputError, listing, shown
from ...sampling.law import Law
from ...sampling.laws.history import HistoryLaw
from ...sampling.laws.scipy_laws import as_law
from ...tables.labels import label_text
from ..names import plain, suggestion
from . import targets

_INTEGER = re.compile("0|-?[1-9][0-9]{0,17}")  # As Python prints one, and within 64 bits.


@dataclass(frozen=True)
class _Argument:
    """One uncertain argument: a dict if it has `keys`, else an array if `indexed`, else a float."""

    name: str
    columns: range
    indexed: bool = False
    keys: tuple[Hashable, ...] | None = None

    def value(self, scenario: Array) -> Any:
        values = scenario[self.columns.start : self.columns.stop]
        if self.keys is not None:
            return dict(zip(self.keys, values.tolist(), strict=True))
        return values.copy() if self.indexed else values.tolist()[0]

    def aliases(self) -> list[tuple[str, ...]]:
        if not self.indexed:
            return [(self.name,)]
        return [
            targets.member_aliases(f"{self.name}[{label_text(key)}]", self.name, key)
            for key in self.keys or range(len(self.columns))
        ]


class Arguments:
    """A builder's uncertain arguments, in the order of the scenario columns, and their `source`.

    With `complete`, they must include every argument that the builder requires.
    """

    def __init__(
        self, build: Callable[..., Any], uncertainty: Any, *, complete: bool = True
    ) -> None:
        if not callable(build):
            raise InputError(f"The builder must be a function, got {shown(build)}.")
        if not isinstance(uncertainty, Mapping):
            raise InputError(
                f"uncertainty must be a dict from argument names to laws, got {shown(uncertainty)}."
            )
        self._arguments: list[_Argument] = []
        laws = []
        for key, given in uncertainty.items():
            names = key if isinstance(key, tuple) else (key,)
            if not names or not all(isinstance(name, str) for name in names):
                raise InputError(f"uncertainty must be keyed by argument names, got {shown(key)}.")
            bind = self._bind_several if isinstance(key, tuple) else self._bind_one
            with targets.binding_to(listing(names)):
                laws += bind(key, given)
        bound = [argument.name for argument in self._arguments]
        _require_accepted(build, bound, complete)
        aliases = [names for argument in self._arguments for names in argument.aliases()]
        self.source = targets.joint_source("argument", bound, laws, aliases)

    def _add(self, name: str, count: int = 1, **shape: Any) -> None:
        start = self._arguments[-1].columns.stop if self._arguments else 0
        self._arguments.append(_Argument(name, range(start, start + count), **shape))

    def _bind_one(self, name: str, given: Any) -> list[Law]:
        if isinstance(given, Mapping | list | tuple):
            keys = tuple(given) if isinstance(given, Mapping) else None
            laws = list(map(as_law, given.values() if isinstance(given, Mapping) else given))
            if not laws or any(law.dimension != 1 for law in laws):
                raise InputError("A dict or list must hold laws of one number each.")
            self._add(name, len(laws), indexed=True, keys=keys)
            return laws
        law = as_law(given)
        if isinstance(law, HistoryLaw) and law._history.labels:
            return self._bind_table((name,), law)
        indexed = law.dimension > 1
        self._add(name, law.dimension, indexed=indexed, keys=law.labels if indexed else None)
        return [law]

    def _bind_several(self, names: tuple[str, ...], given: Any) -> list[Law]:
        law = as_law(given)
        if isinstance(law, HistoryLaw) and law._history.labels:
            return self._bind_table(names, law)
        if law.dimension != len(names):
            raise InputError(f"It gives {law.dimension} numbers for {len(names)} arguments.")
        if law.labels and sorted(law.labels) != sorted(names):
            raise InputError(f"Its numbers are labelled {listing(law.labels)}.")
        hints = law._hints
        if hints and hints != names and sorted(hints) == sorted(names):
            raise InputError(f"Its inputs go by {listing(hints)}. List the names in that order.")
        for name in law.labels or names:
            self._add(name)
        return [law]

    def _bind_table(self, names: tuple[str, ...], law: HistoryLaw) -> list[Law]:
        """Each argument takes the column with its name, or as a dict those such as ``name[3]``.

        A lone argument that has neither takes all columns of numbers, by their labels.
        """
        for name in names:
            if keys := _keys_of(name, law._history.labels or ()):
                self._add(name, len(keys), indexed=True, keys=keys)
            elif len(names) > 1 or law.dimension < 2 or targets.has_column(law, name):
                self._add(name)
            else:
                self._add(name, law.dimension, indexed=True, keys=law.labels)
        added = self._arguments[-len(names) :]
        wanted = [aliases for argument in added for aliases in argument.aliases()]
        return [targets.law_of_columns(law, wanted)]

    @property
    def keywords(self) -> Callable[[Array], dict[str, Any]]:
        """A function from one scenario's values to the builder's keywords.

        It pickles without the laws.
        """
        return partial(_keywords, self._arguments)

    def inputs(self) -> dict[str, list[int]]:
        """The columns of each argument."""
        return {argument.name: list(argument.columns) for argument in self._arguments}

    def columns_of(self, name: str) -> list[int]:
        """The columns of an argument, or of one of its entries."""
        names = self.source.names
        return self.inputs().get(name, [names.index(name)] if name in names else [])


def _keywords(arguments: list[_Argument], values: Array) -> dict[str, Any]:
    return {argument.name: argument.value(values) for argument in arguments}


def _keys_of(name: str, labels: Sequence[str]) -> tuple[Hashable, ...]:
    """The indices in labels such as ``name[north,3]``. Digits give ints."""
    for flags in re.NOFLAG, re.IGNORECASE:
        member = re.compile(rf"{re.escape(name)}\[(.+)\]", flags)
        matches = [member.fullmatch(plain(label)) for label in labels]
        if indices := dict.fromkeys(match[1] for match in matches if match):
            return tuple(map(_key, indices))
    return ()


def _key(index: str) -> Hashable:
    parts = [int(part) if _INTEGER.fullmatch(part) else part for part in index.split(",")]
    return tuple(parts) if len(parts) > 1 else parts[0]


def _require_accepted(build: Callable[..., Any], names: list[str], complete: bool) -> None:
    try:
        signature = inspect.signature(build)
    except ValueError:  # Some callables have no signature.
        return
    try:
        signature.bind_partial(**dict.fromkeys(names))
        if complete:
            signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        unknown = next((name for name in names if name not in signature.parameters), "")
        raise InputError(
            f"The builder takes {signature}, and uncertainty names {listing(names) or 'nothing'}: "
            f"{error}.{suggestion(unknown, signature.parameters)}"
        ) from None
