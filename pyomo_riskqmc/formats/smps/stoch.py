"""The SMPS stoch file: independent groups of random entries, and the law of each."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from ... import tolerances
from ...errors import InputError, warn
from ...sampling.laws.discrete import FiniteLaw
from ...sampling.sampler import MAX_VALUES
from .core import Core
from .entries import Entry, leading_entry, valued_entries
from .lines import Line, Section, brief, is_number, sections

_UNSUPPORTED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "simple recourse in short form",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "piecewise quadratic penalties",
    "NODES": "trees given node by node",
    "DISTRIB": "named distributions",
}
_MODES = ("REPLACE", "ADD", "MULTIPLY")  # What a drawn number does to the core's.
_NUMBERED = re.compile(r"[^\W\d]+ \d{1,2}")  # A period such as Stage 1.
_THOUSANDS = re.compile(r"\d{3}(\.\d*)?")  # What follows the blank in 1 500.


def _moderate(*numbers: float) -> bool:
    """Whether these parameters keep well away from underflow and overflow."""
    return all(1e-12 <= number <= 1e12 for number in numbers)


# For each family: the rule for its two numbers, a test of that rule, and the distribution.
_FAMILIES: dict[str, tuple[str, Callable[..., bool], Callable[..., Any]]] = {
    "NORMAL": (
        "a mean and a variance of 0 or more",
        lambda mean, variance: variance >= 0,
        lambda mean, variance: stats.norm(mean, math.sqrt(variance)),
    ),
    "UNIFORM": (
        "a lower and then an upper end",
        lambda low, high: low <= high,
        lambda low, high: stats.uniform(low, high - low),
    ),
    "GAMMA": (
        "a scale and a shape from 1e-12 to 1e12",
        _moderate,
        lambda scale, shape: stats.gamma(shape, scale=scale),
    ),
    "BETA": ("two shapes from 1e-12 to 1e12", _moderate, stats.beta),
    "LOGNORM": (
        "the mean (below 200 in size) and the variance (0 or more, below 200) of the logarithm",
        lambda mean, variance: 0 <= variance < 200 and abs(mean) < 200,
        lambda mean, variance: stats.lognorm(math.sqrt(variance), scale=math.exp(mean)),
    ),
}


@dataclass(frozen=True)
class RandomGroup:
    """Entries with a joint law, which starts at `line`. `mode` is REPLACE, ADD or MULTIPLY."""

    entries: list[Entry]
    law: Any
    mode: str
    line: Line


@dataclass
class _Outcomes:
    """A finite law being read. Each outcome lists what it changes in its parent."""

    title: str
    mode: str
    line: Line
    changes: list[dict[Entry, float]] = field(default_factory=list)
    parents: list[int | None] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)

    def add(self, line: Line, position: int, parent: int | None) -> dict[Entry, float]:
        """Start an outcome whose probability is in this field. Returns its changes, to fill in."""
        probability = line.value(position)
        if not 0 <= probability <= 1 + tolerances.SMPS_PROBABILITY_ERROR:
            raise line.error(f"a probability must be in [0, 1], got {probability:g}.")
        self.probabilities.append(probability)
        self.parents.append(parent)
        self.changes.append({})
        return self.changes[-1]


def read_stoch(path: Path, core: Core, periods: Sequence[str]) -> list[RandomGroup]:
    """Read INDEP, BLOCKS and SCENARIOS sections, in any mix."""
    reader = _Reader(core, periods)
    for section in sections(path, ["STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS", *_UNSUPPORTED]):
        reader.read(section)
    groups = reader.groups()
    if not groups:
        raise InputError(f"{path} makes nothing random.")
    return groups


class _Reader:
    def __init__(self, core: Core, periods: Sequence[str]) -> None:
        self._core = core
        self._periods = {period.upper() for period in periods}
        self._laws: dict[object, _Outcomes | RandomGroup] = {}
        self._scenarios: dict[str, int] = {}
        self._value_count = 0

    def read(self, section: Section) -> None:
        header = section.header
        if section.name in _UNSUPPORTED:
            raise header.error(
                f"a {section.name} section ({_UNSUPPORTED[section.name]}) is not supported. "
                "The sections read are INDEP, BLOCKS and SCENARIOS."
            )
        if section.name in ("STOCH", "NAME"):
            if section.lines:
                raise section.lines[0].error("expected a section INDEP, BLOCKS or SCENARIOS.")
            return
        words = [header.word(position) for position in range(1, len(header.fields))]
        mode = words.pop() if words and words[-1] in _MODES else "REPLACE"
        family = " ".join(words) or "DISCRETE"
        known = ["DISCRETE", *_FAMILIES] if section.name == "INDEP" else ["DISCRETE"]
        if family not in known:
            raise header.error(
                f"{section.name} {brief(family)} is not supported. It takes {', '.join(known)}, "
                f"and then one of {', '.join(_MODES)}."
            )
        if section.name == "INDEP":
            for line in section.lines:
                self._independent(line, family, mode)
        else:
            self._joint(section, mode)

    def _outcomes(self, key: object, title: str, mode: str, line: Line) -> _Outcomes:
        """The finite law being read under this key, which starts at `line` if it is new."""
        law = self._laws.setdefault(key, _Outcomes(title, mode, line))
        if not isinstance(law, _Outcomes) or law.mode != mode:
            raise line.error(f"{title} has a law of another kind on line {law.line.number}.")
        return law

    def _with_period(self, line: Line, start: int, stop: int) -> Line:
        """The line with its fields `start` to `stop` joined, if they make up a period's name.

        The time file need not know the period. But a second entry, a comment or the rest of a
        number must not pass for one.
        """
        words = line.fields[start:stop]
        name = " ".join(words)
        is_known = name.upper() in self._periods
        if not is_known and _THOUSANDS.fullmatch(name) and is_number(line.fields[start - 1]):
            raise line.error(f"the time file has no period {name}. A number cannot hold a blank.")
        is_new = _NUMBERED.fullmatch(name) and not (
            words[0] in self._core.rows or words[0].upper() in self._periods
        )
        if is_known or is_new:
            return replace(line, fields=[*line.fields[:start], name, *line.fields[stop:]])
        return line

    def _independent(self, line: Line, family: str, mode: str) -> None:
        entry, position = leading_entry(line, self._core)
        line = self._with_period(line, position + 1, -1)
        line.expect([position + 2, position + 3], "an entry, a number, a period and a number")
        if family == "DISCRETE":
            outcomes = self._outcomes(entry, str(entry), mode, line)
            outcomes.add(line, -1, None)[entry] = line.value(position)
            return
        rule, valid, distribution = _FAMILIES[family]
        numbers = line.value(position), line.value(-1)
        if not valid(*numbers):
            raise line.error(f"{family} takes {rule}, got {numbers[0]:g} and {numbers[1]:g}.")
        if entry in self._laws:
            raise line.error(f"{entry} has a law on line {self._laws[entry].line.number}.")
        self._laws[entry] = RandomGroup([entry], distribution(*numbers), mode, line)

    def _joint(self, section: Section, mode: str) -> None:
        """BLOCKS or SCENARIOS, in which a line BL or SC starts each outcome."""
        code = "BL" if section.name == "BLOCKS" else "SC"
        changes: dict[Entry, float] | None = None
        for line in section.lines:
            if line.word(0) == code and not self._is_entry(line):
                changes = self._block(line, mode) if code == "BL" else self._scenario(line, mode)
                continue
            if changes is None:
                raise line.error(f"expected a line that starts with {code}.")
            for entry, number in valued_entries(line, self._core):
                if changes.setdefault(entry, number) != number:
                    raise line.error(f"{entry} has two values in one outcome.")

    def _is_entry(self, line: Line) -> bool:
        """Whether a line that starts with BL or SC speaks of a column of that name."""
        column, row, number = [*line.fields, "", ""][:3]
        return column in self._core.columns and row in self._core.rows and is_number(number)

    def _block(self, line: Line, mode: str) -> dict[Entry, float]:
        line = self._with_period(line, 2, -1)
        line.expect([3, 4], "BL, a block, a period and a probability")
        outcomes = self._outcomes(line.fields[1], f"the block {line.fields[1]}", mode, line)
        # A block's later outcomes list only what differs from its first.
        return outcomes.add(line, -1, parent=0 if outcomes.probabilities else None)

    def _scenario(self, line: Line, mode: str) -> dict[Entry, float]:
        line = self._with_period(line, 4, len(line.fields))
        line.expect([4, 5], "SC, a scenario, its parent, a probability and a period")
        name, parent = (text.strip("'\"") for text in line.fields[1:3])
        if name in self._scenarios:
            raise line.error(f"the scenario {name} is declared twice.")
        if parent not in self._scenarios and parent.upper() != "ROOT":
            raise line.error(f"the parent {brief(parent)} is neither ROOT nor an earlier scenario.")
        outcomes = self._outcomes(None, "the scenarios", mode, line)
        changes = outcomes.add(line, 3, self._scenarios.get(parent))
        self._scenarios[name] = len(self._scenarios)
        return changes

    def groups(self) -> list[RandomGroup]:
        """The groups that hold an entry. No entry may be in two."""
        groups: list[RandomGroup] = []
        first_line: dict[Entry, int] = {}
        for law in self._laws.values():
            group = law if isinstance(law, RandomGroup) else self._finite(law)
            for entry in group.entries:
                if first_line.setdefault(entry, group.line.number) != group.line.number:
                    raise group.line.error(f"{entry} has a law on line {first_line[entry]}.")
            if group.entries:
                groups.append(group)
        return groups

    def _finite(self, outcomes: _Outcomes) -> RandomGroup:
        line = outcomes.line
        probabilities = _rescaled(outcomes)
        entries = list({entry: None for changes in outcomes.changes for entry in changes})
        self._value_count += len(entries) * len(probabilities)
        if self._value_count > MAX_VALUES:
            raise line.error(
                f"with {outcomes.title}, the outcomes have over {MAX_VALUES:,} values, the limit."
            )
        column_of = {entry: column for column, entry in enumerate(entries)}
        unchanged = [entry.unchanged(self._core, outcomes.mode) for entry in entries]
        rows = np.empty((len(probabilities), len(entries)))
        for row, changes, parent in zip(rows, outcomes.changes, outcomes.parents, strict=True):
            row[:] = unchanged if parent is None else rows[parent]
            row[[column_of[entry] for entry in changes]] = list(changes.values())
        if not np.isfinite(rows).all():
            entry = entries[np.argwhere(~np.isfinite(rows))[0, 1]]
            raise line.error(f"{entry} is infinite in the core, so every outcome must give it.")
        law = FiniteLaw(rows, probabilities) if entries else None
        return RandomGroup(entries, law, outcomes.mode, line)


def _rescaled(outcomes: _Outcomes) -> list[float]:
    total = math.fsum(outcomes.probabilities)
    error = outcomes.line.error(f"the probabilities of {outcomes.title} add up to {total:.6g}")
    if abs(total - 1) > tolerances.SMPS_PROBABILITY_ERROR:
        raise InputError(f"{error}, but they must add up to 1.")
    if abs(total - 1) > tolerances.SMPS_PROBABILITY_WARNING:
        warn(f"{error}. They are rescaled to 1.")
    return [probability / total for probability in outcomes.probabilities]
