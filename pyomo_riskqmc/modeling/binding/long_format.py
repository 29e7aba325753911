"""Noticing a history in long format: a row for each hour or area, and one column of values."""

from collections.abc import Sequence
from typing import Any

from ...errors import warn
from ...sampling.laws.history import WEIGHT_COLUMNS, History
from ...tables.dates import DATE
from ...tables.labels import label_text


def warn_of_long_format(history: History, params: Sequence[Any]) -> None:
    """Warn if Params all draw from one column, though the others may assign rows to members."""
    table = history.table
    component = params[0].parent_component()
    name = component.local_name
    value_label = next(
        (label for label in table.labels if label.casefold() == name.casefold()), name
    )
    first = 0 if history.labels else 1  # The values of a Series or an array have no label.
    others = {
        heading or "index": table.column(at)
        for at, heading in enumerate(table.headings)
        if at >= first and heading.lower() not in (value_label.lower(), *WEIGHT_COLUMNS)
    }
    if others.get("index") == list(map(str, range(len(table)))):
        del others["index"]  # It merely numbers the rows.
    members = {label_text(index).casefold() for index in component}
    keys = [heading for heading, cells in others.items() if _name_members(cells, members)]
    if keys or (others and len(params) > 1):
        warn(
            f"{table.title} has one column for all of {component.name}, so its members are drawn "
            "independently from that column, whatever else a row says. To give each its own, take "
            "the rows as a DataFrame without an index, and make it wide: "
            f"{_pivot_call(others, keys, value_label)}. If they are independent and alike, pass "
            f"the values alone: rows[{value_label!r}].to_numpy()."
        )


def _name_members(cells: list[str], members: set[str]) -> bool:
    """Whether a column holds several of the members' indices, each again and again."""
    distinct = {cell.casefold() for cell in cells}
    return len(distinct & members) > 1 and len(distinct) <= len(members) < len(cells)


def _pivot_call(others: dict[str, list[str]], keys: list[str], value: str) -> str:
    """The pandas call that would make the table wide, as text for a message."""
    time = next((heading for heading, cells in others.items() if DATE.match(cells[0])), None)
    if time and not keys and ":" in others[time][0]:
        stamps = f"pandas.to_datetime(rows[{time!r}]).dt"
        return (
            f"rows.assign(day={stamps}.date, hour={stamps}.hour)"
            f".pivot(index='day', columns='hour', values={value!r})"
        )
    key = keys[0] if keys else "..."
    index = time or next((heading for heading in others if heading != key), "...")
    return f"rows.pivot(index={index!r}, columns={key!r}, values={value!r})"
