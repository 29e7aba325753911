"""The lines and sections that all three SMPS files are made of."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ...tables.files import filled_lines, read_text

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.A)
_LARGEST = 1e100  # Products of two such numbers do not overflow.
_MAX_BYTES = 2**28  # The whole file is held in memory.
_MOST_FIELDS = 100  # No valid line has so many, so a longer one need not be split to its end.
_LONGEST_MESSAGE = 500  # A message quotes the file, whose names may be of any length.
_LONGEST_FIELD = 40  # Enough to recognise it by.
_ONE_WORD_SECTIONS = {"OBJSENSE", "OBJNAME", "PERIODS"}  # Their lines may be a single word.


@dataclass(frozen=True, slots=True)
class Line:
    """The fields of one line, and where it stands."""

    path: Path
    number: int
    fields: list[str]

    def error(self, message: str) -> InputError:
        """An error that names the file and the line. Unseen characters are spelled out."""
        seen = (c if c.isprintable() else ascii(c)[1:-1] for c in message[:_LONGEST_MESSAGE])
        return InputError(f"{self.path}, line {self.number}: {''.join(seen)}")

    def expect(self, counts: Collection[int], layout: str) -> None:
        """Refuse a line with another number of fields."""
        if len(self.fields) not in counts:
            raise self.error(
                f"expected {layout}, got {' '.join(self.fields)[:80]!r}. "
                "A name cannot hold a blank, and a comment needs a line of its own."
            )

    def expect_at_least(self, count: int, layout: str) -> None:
        """Refuse a line with fewer fields."""
        self.expect(range(count, _MOST_FIELDS), layout)

    def word(self, position: int) -> str:
        """A field that is a keyword, in upper case and without quotes."""
        return self.fields[position].upper().strip("'\"")

    def value(self, position: int, *, bound: bool = False) -> float:
        """A field that is a number. Fortran's D exponent will do. A `bound` may be of any size."""
        text = self.fields[position]
        if not is_number(text):
            hint = " Write a decimal point, and no separators." if "," in text else ""
            raise self.error(f"expected a number, got {brief(text)!r}.{hint}")
        number = float(text.lower().replace("d", "e"))
        if not bound and abs(number) >= _LARGEST:
            raise self.error(f"expected a number below {_LARGEST:g} in size, got {brief(text)!r}.")
        return number

    def pairs(self, start: int) -> Iterator[tuple[str, float]]:
        """The (name, number) pairs from field `start` on."""
        for position in range(start, len(self.fields), 2):
            yield self.fields[position], self.value(position + 1)


@dataclass(frozen=True)
class Section:
    """A header and the lines below it."""

    header: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The header's keyword."""
        return self.header.word(0)


def brief(text: str) -> str:
    """As much of a field as a message shows."""
    return text[:_LONGEST_FIELD]


def is_number(text: str) -> bool:
    """Whether a field is a number, as opposed to a name."""
    return _NUMBER.fullmatch(text) is not None


def sections(path: Path, keywords: Collection[str]) -> list[Section]:
    """The sections before ENDATA. A header is one of `keywords`, at or near the left margin."""
    so_far: list[Section] = []
    lines = _lines(path)
    for line, indent in lines:
        if not so_far:
            margin = indent  # A file pasted from a document is indented whole.
        indent = max(indent - margin, 0)
        if line.word(0) == "ENDATA" and len(line.fields) == 1:
            for late, _ in lines:
                if late.word(0) in keywords:
                    raise late.error(f"{late.word(0)} stands after ENDATA, on line {line.number}.")
            return so_far
        like_header = not indent and len(line.fields) == 1
        if _is_header(line, indent, keywords, first=not so_far):
            so_far.append(Section(line))
        elif not so_far or (like_header and so_far[-1].name not in _ONE_WORD_SECTIONS):
            raise line.error(
                f"expected one of the sections {', '.join(keywords)}, "
                f"got {brief(line.fields[0])!r}."
            )
        else:
            so_far[-1].lines.append(line)
    if not so_far:
        raise InputError(f"{path} is empty.")
    raise InputError(f"{path} has no ENDATA line, so it may be cut short. If it is whole, add one.")


def _is_header(line: Line, indent: int, keywords: Collection[str], first: bool) -> bool:
    if line.word(0) not in keywords:
        return False
    if first or len(line.fields) == 1:
        return True
    # A line of data may start with a name such as RHS, but then it holds a number too.
    return indent <= 1 and not any(map(is_number, line.fields[2:]))


def _lines(path: Path) -> Iterator[tuple[Line, int]]:
    """The lines that are not comments, each with its indent."""
    for number, text in filled_lines(read_text(path, _MAX_BYTES)):
        fields = text.split(maxsplit=_MOST_FIELDS)
        if not text.startswith("*") and fields[0].strip("*"):
            margin = text[: len(text) - len(text.lstrip())]
            yield Line(path, number, fields), len(margin.expandtabs())
