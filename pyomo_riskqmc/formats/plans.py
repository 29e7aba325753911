"""Plans in text files: a name and a value on each line, as mpi-sppy writes them."""

import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from ..errors import InputError, shown
from ..modeling.components import plain
from ..modeling.rewriting import BLOCK
from ..tables.files import read_text

_NUMBER = r"[+-]?(?:\d+(?:{0}\d*)?|{0}\d+)(?:[eE][+-]?\d+)?"
# A name may hold commas, as in x[1,2], so the value is what follows the last separator.
_LINES = [
    re.compile(rf"(.+?)[ \t]*[;\t][ \t]*\"?({_NUMBER.format('[.,]')})\"?[;\s]*", re.ASCII),
    re.compile(rf"(.+?) *, *\"?({_NUMBER.format('[.]')})\"?[,\s]*", re.ASCII),
]
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_THRESHOLD = re.compile(rf"(?:^|\.){BLOCK}(?:_\d+)?\.threshold\[\d+\]$")
_LONGEST_LINE = 2000


def is_threshold_name(name: object) -> bool:
    """Whether this is one of the variables that the bridge adds to mpi-sppy's first stage."""
    return isinstance(name, str) and bool(_THRESHOLD.search(name))


def read_plan(path: Path, names: Collection[str]) -> dict[str, float]:
    """The values by name, for a program whose first-stage variables are `names`."""
    if path.suffix.lower() == ".npy":
        raise InputError(
            f"{path} has no names, so its values could go to the wrong variables. Use the .csv "
            "file that mpi-sppy's --solution-base-name writes."
        )
    plan: dict[str, float] = {}
    for line, name, value in _entries(path):
        if name in plan:
            raise InputError(f"{path}, line {line} sets {name} a second time.")
        plan[name] = value
    if not plan:
        raise InputError(f"{path} must have a name and a value on each line, but has none.")
    # With bundles, mpi-sppy leaves a scenario's name in front.
    known, scenarios = set(map(plain, names)), {name.partition(".")[0] for name in plan}
    inner = {name.partition(".")[2]: value for name, value in plan.items()}
    nested = known.isdisjoint(map(plain, plan)) and not known.isdisjoint(map(plain, inner))
    return inner if nested and len(scenarios) == 1 else plan


def _entries(path: Path) -> Iterator[tuple[int, str, float]]:
    lines = enumerate(map(str.strip, read_text(path).splitlines()), start=1)
    rows = ((at, line) for at, line in lines if line.strip(",;\t") and not line.startswith("#"))
    for count, (at, line) in enumerate(rows):
        short = len(line) <= _LONGEST_LINE
        found = next(filter(None, (short and own.fullmatch(line) for own in _LINES)), None)
        if not found and not count and not re.search(r"[\d\[]", line):
            continue  # The columns' titles.
        if not found or not math.isfinite(value := float(found[2].replace(",", "."))):
            raise InputError(f"{path}, line {at} must be a name and a number, got {shown(line)}.")
        if _EITHER.fullmatch(found[2]):
            raise InputError(
                f"{path}, line {at}: the comma in {found[2]} may mark decimals or thousands. "
                "Write a point, or no mark."
            )
        name = re.sub(r"^ROOT *[,;\t] *", "", found[1])
        yield at, name[1:-1].replace('""', '"') if name[0] == name[-1] == '"' else name, value
