"""Matching the names that people write to those of components, table columns and plan entries.

A *rule*, such as `plain`, takes out of a name what does not matter. Two names match under it if
it makes them equal.

Pyomo's ``find_component`` is not used, because it unpickles parts of a name.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

Rule = Callable[[str], str]
_BESIDE_PUNCTUATION = re.compile(r" ?([][,]) ?")
_LONGEST_COMPARED = 200  # difflib takes quadratic time.
_LONGEST_SHOWN = 80  # About one line of a terminal.


def plain(name: str) -> str:
    """The rule for code and labels: quotes do not matter, nor does a blank after a comma."""
    return name.replace("'", "").replace('"', "").replace(", ", ",").strip()


def loose(name: str) -> str:
    """The rule for plans: spacing and the way that accents are encoded do not matter either."""
    words = plain(unicodedata.normalize("NFC", name)).split()
    return _BESIDE_PUNCTUATION.sub(r"\1", " ".join(words))


class NameIndex:
    """Finds names under a rule. If `any_case`, other letter case is the second choice.

    >>> index = NameIndex(["x[1,2]", "y", "Y"], plain, any_case=True)
    >>> index.find("X[1, 2]"), index.find("z", "Y"), index.find("z")
    ([0], [2], [])
    """

    def __init__(self, names: Sequence[str], rule: Rule, *, any_case: bool = False) -> None:
        self._rule = rule
        self._same_case: dict[str, list[int]] = {}
        self._any_case: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            if not name:
                continue
            key = rule(name)
            self._same_case.setdefault(key, []).append(position)
            if any_case:
                self._any_case.setdefault(key.casefold(), []).append(position)

    def find(self, *aliases: str) -> list[int]:
        """The positions of the names that match the first of these aliases that has a match."""
        for key in map(self._rule, aliases):
            if positions := self._same_case.get(key) or self._any_case.get(key.casefold()):
                return positions
        return []


def shortened(text: str) -> str:
    """The text, or its start and an ellipsis if it is too long for a message."""
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    nearest = difflib.get_close_matches(name[:_LONGEST_COMPARED], list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""
