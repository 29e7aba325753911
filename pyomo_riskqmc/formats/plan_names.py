"""Matching the names in a plan to a model's first-stage variables, and saying where they differ."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from functools import cached_property

from ..errors import InputError, listing
from ..modeling.names import NameIndex, loose, shortened, suggestion
from ..modeling.transformation.rewriting import BLOCK

_THRESHOLD = re.compile(rf"(?:^|\.){BLOCK}(?:_\d+)?\.threshold\[\d+\]$")
_MOST_LISTED = 20  # Enough names to show a pattern, in a message that can still be read.
_MOST_COMPARED = 500  # Searching for the nearest name is slow.


@dataclass(frozen=True, eq=False, repr=False)
class NamedPlan(dict[str, float]):
    """Values by name, with what is known of their file and of the model that they were made for."""

    by_name: InitVar[Mapping[str, float]]
    title: str = "The plan"
    typed: bool = False  # Whether a person may have written the names.
    sense: str | None = None
    uncertain: tuple[str, ...] | None = None
    lines: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self, by_name: Mapping[str, float]) -> None:
        self.update(by_name)


def is_threshold_name(name: object) -> bool:
    """Whether this is one of the variables that the bridge adds to mpi-sppy's first stage."""
    return isinstance(name, str) and bool(_THRESHOLD.search(name))


def quoted(text: object) -> str:
    """Text from a file as a message shows it: short, and without control characters."""
    return repr(shortened(str(text)))


@dataclass(frozen=True)
class Spellings:
    """Matches text to `names`, ignoring quotes and blanks, and also letter case if `typed`."""

    names: Sequence[str]
    typed: bool

    @cached_property
    def _exact(self) -> frozenset[str]:
        return frozenset(self.names)

    @cached_property
    def _index(self) -> NameIndex:
        return NameIndex(self.names, loose, any_case=self.typed)

    def matches(self, given: object) -> list[str]:
        """The names that `given` comes closest to spelling."""
        if not isinstance(given, str):
            return []
        for name in given, given.removeprefix("'"):  # A spreadsheet's mark for text.
            if name in self._exact:
                return [name]
        return [self.names[at] for at in self._index.find(given)]


def matched(plan: NamedPlan, names: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """The plan's key for each variable that it sets, and its unknown keys, thresholds aside."""
    known = Spellings(names, plan.typed)
    keys: dict[str, str] = {}
    unknown = []
    for key in (key for key in plan if not is_threshold_name(key)):
        variables = known.matches(key)
        if len(variables) > 1:
            raise InputError(
                f"{plan.title} sets {_with_line(plan, key)}, which may be any of "
                f"{listing(variables)}. Write the name exactly as the model does."
            )
        if not variables:
            unknown.append(key)
        elif keys.setdefault(variables[0], key) != key:
            raise InputError(
                f"{plan.title} sets {variables[0]} twice: as "
                f"{_with_line(plan, keys[variables[0]])} and as {_with_line(plan, key)}. Keep one."
            )
    return keys, unknown


def require_fit(
    plan: NamedPlan, unknown: list[str], missing: list[str], names: Sequence[str], sense: str
) -> None:
    """Refuse a plan that is not for this model, with all the differences in one message."""
    faults = []
    if plan.sense not in (None, sense):
        faults.append(f"It was made to {plan.sense}, but the model is to {sense}.")
    if unknown:
        faults.append(_unknown_keys(plan, unknown, missing or names))
    if missing:
        faults.append(f"It omits {listing(missing, _MOST_LISTED)}.")
    elif unknown:
        faults.append(f"The first stage is {listing(names) or 'empty'}.")
    if faults:
        zeros = " If those left out are 0, say so with sparse=True (--sparse)." if missing else ""
        raise InputError(
            f"{plan.title} does not fit the model. {' '.join(faults)} Give each first-stage "
            f"variable a value by its name or, if the model has changed, solve it again.{zeros}"
        )


def _unknown_keys(plan: NamedPlan, unknown: list[str], open_names: Sequence[str]) -> str:
    first = [_with_line(plan, key) for key in unknown[:_MOST_LISTED]]
    listed = listing(first + unknown[_MOST_LISTED:], _MOST_LISTED)
    if len(unknown) == 1:
        what = "is not the name of a first-stage variable"
    else:
        what = "are not names of first-stage variables"
    hints = ((key, suggestion(str(key), open_names[:_MOST_COMPARED])) for key in unknown[:3])
    asked = [f"{hint[:-1]} for {quoted(key)}?" for key, hint in hints if hint]
    return f"It sets {listed}, which {what}.{''.join(asked)}"


def _with_line(plan: NamedPlan, key: str) -> str:
    shown = quoted(key) if isinstance(key, str) else f"the {type(key).__name__} {quoted(key)}"
    return shown + (f" (line {plan.lines[key]})" if key in plan.lines else "")
