"""A workbook's sheet as text with tabs, so that it is read by the rules for a CSV file."""

from pathlib import Path

from ..errors import listing, warn
from .cells import TWO_READINGS, has_number
from .files import reading, require_size

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_MOST_BYTES = 2**26  # A workbook of this size takes minutes to read.


def sheet_text(path: Path) -> str:
    """The first sheet that holds numbers, with a line for each row."""
    import pandas as pd

    require_size(path, path.stat().st_size, _MOST_BYTES)
    with reading(path), path.open("rb") as file:
        frames = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    sheets = {name: frame.map(_text) for name, frame in frames.items()}
    names = [name for name, sheet in sheets.items() if has_number(sheet.to_numpy().flat)]
    if len(names) > 1:
        warn(
            f"{path}: the sheet {names[0]} is read, and not {listing(names[1:])}. Choose one with "
            "pandas.read_excel(path, sheet_name=...)."
        )
    return sheets[names[0]].to_csv(sep="\t", header=False, index=False) if names else ""


def _text(cell: object) -> str:
    """A stored number gets a fourth decimal place where three could be taken for thousands."""
    text = " ".join(str(cell).splitlines())
    return f"{text}0" if isinstance(cell, float) and TWO_READINGS.fullmatch(text) else text
