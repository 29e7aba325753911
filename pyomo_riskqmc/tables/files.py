"""Opening a file: unpacking it, and reading its text in whatever encoding it was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

# Latin-1 takes the five bytes that Windows-1252 lacks, which a note in another code page may hold.
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]
_EXTRAS = {".xlsx": "excel", ".xlsm": "excel", ".parquet": "parquet"}
# How zip (and so xlsx and ods), xls, Parquet, gzip, bzip2, xz and Zstandard files start.
_SIGNATURES = (b"PK", b"\xd0\xcf", b"PAR1", b"\x1f\x8b", b"BZh", b"\xfd7zX", b"(\xb5/\xfd")


def packed_suffix(path: Path) -> str:
    """The suffix of a binary file, or "" for text, which is often saved as export.xls."""
    with reading(path), path.open("rb") if path.is_file() else io.BytesIO() as file:
        return path.suffix.lower() if file.read(4).startswith(_SIGNATURES) else ""


def require_size(path: Path, size: int, limit: int) -> None:
    """Refuse a file of more than `limit` bytes."""
    if size > limit:
        raise InputError(f"{path} has too many bytes: the limit is {limit:,}.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file, and any missing extra, in an error from the library that reads it."""
    try:
        yield
    except ImportError as error:
        extra = _EXTRAS.get(path.suffix.lower())
        way_out = f"Run: pip install 'pyomo-riskqmc[{extra}]'" if extra else error
        raise InputError(f"Reading {path} needs a package that is missing. {way_out}") from None
    except Exception as error:  # A damaged archive or workbook raises errors of many kinds.
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"Cannot read {path}: {cause}.") from None


def read_text(path: Path, limit: int) -> str:
    """A file's text, unpacked: in UTF-8, UTF-16 with a byte-order mark, or else Windows-1252."""
    from charset_normalizer import from_bytes
    from pandas.io.common import get_handle

    packing = "infer" if packed_suffix(path) else None
    with reading(path), get_handle(path.absolute(), "rb", compression=packing, is_text=False) as f:
        data = f.handle.read(limit + 1)
    require_size(path, len(data), limit)
    data = data.removeprefix(codecs.BOM_UTF8)
    # A table cannot be judged as prose. With no chunk to judge, the first encoding that fits wins.
    match = from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if match is None or (b"\0" in data and match.encoding != "utf_16"):
        raise InputError(f"{path} is not plain text. Give it its usual suffix, or save it as text.")
    return str(match)


def filled_lines(text: str, padding: str = "") -> Iterator[tuple[int, str]]:
    r"""The number and the text of each line that has more than blanks and `padding`.

    It searches for them, so millions of blank lines cost neither time nor memory.

    >>> list(filled_lines("a\r\n ;\r b \n\x1a", padding=";"))
    [(1, 'a'), (3, ' b')]
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\x1a", " ")  # DOS's end of file.
    number = 1
    previous_start = 0
    for match in re.finditer(rf"[^\s{re.escape(padding)}][^\n]*", text):
        start = text.rfind("\n", previous_start, match.start()) + 1
        number += text.count("\n", previous_start, start)
        previous_start = start
        yield number, text[start : match.end()].rstrip()
