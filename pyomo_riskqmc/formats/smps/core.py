"""The SMPS core file: the linear program of one scenario, in MPS format."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError, listing, warn
from ...modeling.access.structure import INFINITE_BOUND
from .lines import Line, Section, brief, is_number, sections

_UNSUPPORTED = ["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS"]
_VALUED_BOUNDS = {"UP", "LO", "FX", "UI", "LI"}
# The lower and the upper bound that each other type sets. None leaves a bound as it is.
_PLAIN_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


@dataclass
class Column:
    """A variable: its bounds, and its entries by row.

    `bound_types` has the types (UP, LO, ...) of its lines in BOUNDS, by bound vector's name or "".
    """

    integer: bool
    lower: float | None = None
    upper: float = math.inf
    entries: dict[str, float] = field(default_factory=dict)
    bound_types: dict[str, set[str]] = field(default_factory=dict)


@dataclass
class Core:
    """What a core file says. Rows and columns are in the file's order.

    `rows` maps each name to N, E, L or G, and `vectors` maps RHS, RANGES and BOUNDS to the
    names that their lines go by, if any.
    """

    name: str
    maximise: bool = False
    objective: str = ""
    rows: dict[str, str] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    rhs: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    vectors: dict[str, set[str]] = field(default_factory=dict)

    def row(self, line: Line, name: str) -> str:
        """The name, if it is that of a row."""
        return _known(line, name, self.rows, "row")

    def column(self, line: Line, name: str) -> str:
        """The name, if it is that of a column."""
        return _known(line, name, self.columns, "column")


def _known(line: Line, name: str, known: Mapping[str, object], kind: str) -> str:
    if name in known:
        return name
    raise line.error(f"the core file has no {kind} {brief(name)}.{case_hint(name, known)}")


def case_hint(name: str, known: Iterable[str]) -> str:
    """A sentence that offers a known name in other letter case, or nothing."""
    upper = name.upper()
    alike = next((other for other in known if other.upper() == upper), None)
    return f" Names are case-sensitive: did you mean {alike}?" if alike else ""


def read_core(path: Path) -> Core:
    """Read an MPS file whose fields are separated by blanks."""
    core = Core(path.stem)
    for section in sections(path, [*_READERS, *_UNSUPPORTED]):
        if section.name in _UNSUPPORTED:
            raise section.header.error(
                f"a {section.name} section is not supported: the problem must be linear."
            )
        _READERS[section.name](core, section)
    free_rows = (row for row, kind in core.rows.items() if kind == "N")
    core.objective = core.objective or next(free_rows, "")
    if core.rows.get(core.objective) != "N":
        wanted = f"no row of type N {brief(core.objective)}".strip()
        hint = case_hint(core.objective, core.rows.keys() - {core.objective})
        raise InputError(f"{path} has no objective: {wanted}.{hint}")
    if not core.columns:
        raise InputError(f"{path} has no columns.")
    _warn_of_case_twins(path, core)
    _fill_in_bounds(path, core)
    return core


def _fill_in_bounds(path: Path, core: Core) -> None:
    """Fill in the bounds that the file leaves out, by the conventions of LP solvers."""
    binary = []
    for name, column in core.columns.items():
        if column.integer and not column.bound_types:
            binary.append(name)
            column.upper = 1.0
        if column.lower is None and column.upper < 0:
            warn(
                f"{path}: {name} has a negative upper bound and no lower one. It is taken as -inf."
            )
            column.lower = -math.inf
        elif column.lower is None:
            column.lower = 0.0
    if binary:
        warn(
            f"{path}: an integer column that BOUNDS does not name is taken as 0 or 1, as solvers "
            f"take it: {listing(binary)}. For any whole number from 0 up, give it a bound PL."
        )


def _warn_of_case_twins(path: Path, core: Core) -> None:
    """No list declares the columns, so a slip in case would silently make a second one."""
    first: dict[str, str] = {}
    for name in core.columns:
        twin = first.setdefault(name.upper(), name)
        if twin != name:
            warn(
                f"{path}: the columns {brief(twin)} and {brief(name)} differ only in letter case, "
                "and are taken as two. If they are one, spell it one way."
            )
            return


def _read_name(core: Core, section: Section) -> None:
    if section.lines:
        raise section.lines[0].error("expected the section ROWS.")
    core.name = " ".join(section.header.fields[1:]) or core.name


def _setting(section: Section) -> str:
    """The one word of a section, on its header or below it."""
    words = section.header.fields[1:] + [word for line in section.lines for word in line.fields]
    if len(words) != 1:
        raise section.header.error(f"{section.name} takes one word, got {len(words)}.")
    return words[0]


def _read_sense(core: Core, section: Section) -> None:
    sense = _setting(section).upper()
    if sense not in ("MIN", "MAX", "MINIMIZE", "MAXIMIZE", "MINIMISE", "MAXIMISE"):
        raise section.header.error(f"OBJSENSE must be MIN or MAX, got {brief(sense)}.")
    core.maximise = sense.startswith("MAX")


def _read_objective(core: Core, section: Section) -> None:
    core.objective = _setting(section)


def _read_rows(core: Core, section: Section) -> None:
    for line in section.lines:
        line.expect([2], "a type and a row")
        if line.word(0) not in ("N", "E", "L", "G"):
            raise line.error(f"a row's type must be N, E, L or G, got {brief(line.fields[0])}.")
        if line.fields[1] in core.rows:
            raise line.error(f"the row {line.fields[1]} is declared twice.")
        core.rows[line.fields[1]] = line.word(0)


def _read_columns(core: Core, section: Section) -> None:
    integer = False
    for line in section.lines:
        if len(line.fields) == 3 and line.word(1) == "MARKER" and not is_number(line.fields[2]):
            if line.word(2) not in ("INTORG", "INTEND"):
                raise line.error(f"a marker must be INTORG or INTEND, got {brief(line.fields[2])}.")
            integer = line.word(2) == "INTORG"
            continue
        line.expect([3, 5], "a column and one or two pairs of a row and a number")
        column = core.columns.setdefault(line.fields[0], Column(integer))
        for row, number in line.pairs(1):
            _store(line, column.entries, core.row(line, row), number)


def _read_vector(core: Core, section: Section) -> None:
    """RHS or RANGES. The vector's name may be left out."""
    numbers = core.rhs if section.name == "RHS" else core.ranges
    names = core.vectors.setdefault(section.name, set())
    for line in section.lines:
        line.expect([2, 3, 4, 5], "a name and one or two pairs of a row and a number")
        named = len(line.fields) % 2 == 1
        if named and names and line.word(0) not in names:
            raise line.error(
                f"{brief(line.fields[0])} is a second {section.name} vector, after {min(names)}. "
                "Keep only the one that is meant."
            )
        if named:
            names.add(line.word(0))
        for row, number in line.pairs(1 if named else 0):
            _store(line, numbers, core.row(line, row), number)


def _store(line: Line, numbers: dict[str, float], row: str, number: float) -> None:
    if numbers.setdefault(row, number) != number:
        raise line.error(f"the entry in row {row} was {numbers[row]:g}, and is now {number:g}.")


def _read_bounds(core: Core, section: Section) -> None:
    for line in section.lines:
        kind = line.word(0)
        if kind in _VALUED_BOUNDS:
            line.expect([3, 4], "a type, a name, a column and a number")
            named = len(line.fields) == 4
        elif kind in _PLAIN_BOUNDS:
            line.expect([2, 3, 4], "a type, a name and a column")
            # The last of three fields is the column, or else a number to be ignored.
            ends_in_column = line.fields[-1] in core.columns or not is_number(line.fields[-1])
            named = len(line.fields) == 4 or (len(line.fields) == 3 and ends_in_column)
        else:
            raise line.error(f"the bound type {brief(kind)} is not supported.")
        column = core.columns[core.column(line, line.fields[2 if named else 1])]
        lower, upper = _PLAIN_BOUNDS.get(kind) or _valued_bounds(line, kind)
        column.lower = column.lower if lower is None else lower
        column.upper = column.upper if upper is None else upper
        column.integer |= kind in ("UI", "LI", "BV")
        vector = line.word(1) if named else ""
        column.bound_types.setdefault(vector, set()).add(kind)
        core.vectors.setdefault("BOUNDS", set()).add(vector)


def _valued_bounds(line: Line, kind: str) -> tuple[float | None, float | None]:
    number = line.value(-1, bound=True)
    if abs(number) >= INFINITE_BOUND:
        number = math.copysign(math.inf, number)
    lower = None if kind in ("UP", "UI") else number
    upper = None if kind in ("LO", "LI") else number
    if lower == math.inf or upper == -math.inf:
        raise line.error(f"no value meets a bound {kind} of {number}.")
    return lower, upper


_READERS = {
    "NAME": _read_name,
    "OBJSENSE": _read_sense,
    "OBJNAME": _read_objective,
    "ROWS": _read_rows,
    "COLUMNS": _read_columns,
    "RHS": _read_vector,
    "RANGES": _read_vector,
    "BOUNDS": _read_bounds,
}
