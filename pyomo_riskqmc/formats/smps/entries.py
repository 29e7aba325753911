"""Which number of the SMPS core (a coefficient, right-hand side, range or bound) a line means."""

from collections.abc import Iterator
from typing import NamedTuple

from .core import Core, case_hint
from .lines import Line, brief, is_number

_BOUND_KINDS = {"UP": "upper", "LO": "lower", "FX": "fixed", "UI": "upper", "LI": "lower"}


class Entry(NamedTuple):
    """One number of the core: its kind, and as its `key` its column, its row, or both."""

    kind: str
    key: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.kind}[{','.join(self.key)}]"

    def in_core(self, core: Core) -> float:
        """Its value in the core, where an absent entry is 0."""
        if self.kind in ("rhs", "range"):
            vector = core.rhs if self.kind == "rhs" else core.ranges
            return vector.get(self.key[0], 0.0)
        column = core.columns[self.key[0]]
        if self.kind == "coefficient":
            return column.entries.get(self.key[1], 0.0)
        return column.upper if self.kind == "upper" else column.lower or 0.0

    def unchanged(self, core: Core, mode: str) -> float:
        """The number that leaves the core as it is, under REPLACE, ADD or MULTIPLY."""
        return {"ADD": 0.0, "MULTIPLY": 1.0}.get(mode, self.in_core(core))


def leading_entry(line: Line, core: Core) -> tuple[Entry, int]:
    """The entry that a line starts with, and the position of the number that follows it."""
    line.expect_at_least(3, "a column, a row and a number")
    first, second, third, fourth = [*line.fields, ""][:4]
    as_column = first in core.columns and second in core.rows and is_number(third)
    if line.word(0) not in _BOUND_KINDS or as_column:
        return _entry(line, core, second), 2
    # The name of the bounds may be left out, as in the core.
    unnamed = second in core.columns and third not in core.columns and is_number(third)
    if not unnamed and not is_number(fourth):
        return _entry(line, core, second), 2
    column = core.column(line, second if unnamed else third)
    if line.word(0) in ("UI", "LI") and not core.columns[column].integer:
        raise line.error(f"a bound {line.word(0)} needs a column that is integer in the core.")
    return Entry(_BOUND_KINDS[line.word(0)], (column,)), 2 if unnamed else 3


def valued_entries(line: Line, core: Core) -> Iterator[tuple[Entry, float]]:
    """The one or two entries on a line of a block or a scenario, with their numbers."""
    entry, position = leading_entry(line, core)
    line.expect([3, 5] if position == 2 else [4], "one or two entries, each with its number")
    yield entry, line.value(position)
    if len(line.fields) == 5:
        yield _entry(line, core, line.fields[3]), line.value(4)


def _entry(line: Line, core: Core, row: str) -> Entry:
    """The entry in this row that the line's first field names: a column's, or a vector's."""
    name = line.fields[0]
    word = line.word(0)
    if row not in core.rows:
        for column, bounds in (name, row), (row, name):
            if column in core.columns and bounds.upper() in core.vectors.get("BOUNDS", ()):
                return _untyped_bound(line, core, column, bounds)
    if core.rows[core.row(line, row)] == "N" and row != core.objective:
        raise line.error(f"the row {row} is neither the objective nor a constraint.")
    if name in core.columns:
        if word in core.vectors.get("RHS", ()):
            raise line.error(f"{name} names both a column and the right-hand side. Rename one.")
        return Entry("coefficient", (name, row))
    if word in core.vectors.get("RHS", ()):
        return Entry("rhs", (row,))
    if word in core.vectors.get("RANGES", ()):
        if core.rows[row] not in "LG":
            raise line.error(f"a random range needs a row of type L or G, unlike {row}.")
        return Entry("range", (row,))
    if word == "RHS":
        return Entry("rhs", (row,))
    known = " or ".join(sorted({"RHS", *core.vectors.get("RHS", ())}))
    hint = case_hint(name, core.columns)
    raise line.error(f"{brief(name)} is neither a column nor the right-hand side ({known}).{hint}")


def _untyped_bound(line: Line, core: Core, column: str, bounds: str) -> Entry:
    """The one bound that the core gives this column under the name `bounds`."""
    types = core.columns[column].bound_types.get(bounds.upper(), set()) & _BOUND_KINDS.keys()
    if len(types) != 1:
        raise line.error(
            f"it is unclear which bound of {column} is meant, since {bounds} gives it "
            f"{' and '.join(sorted(types)) or 'no number'} in the core. Start the line with the "
            f"type, as in UP {bounds} {column}."
        )
    return Entry(_BOUND_KINDS[types.pop()], (column,))
