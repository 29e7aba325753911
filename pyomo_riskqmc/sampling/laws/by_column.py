"""An argument that has a number for each of a law's columns: one for all, a list, or by label."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._checks import Array
from ...errors import InputError, listing, shown
from ...tables.labels import label_text, row_labels
from ..law import Law
from .history import HistoryLaw


def by_column(name: str, given: Any, law: Law) -> Array:
    """A number for each column, or NaN if none is given. A history has its table's columns."""
    labels = law.labels
    used = list(range(law.dimension))
    if isinstance(law, HistoryLaw):
        labels = law._history.labels
        used = list(law._history.numeric)
    numbers = np.full(len(labels or used), np.nan)
    if isinstance(given, Mapping) or row_labels(given):
        titles = labels or tuple(map(str, used))
        chosen = [(_columns(name, key, titles), value) for key, value in given.items()]
        for columns, value in sorted(chosen, key=lambda pair: -len(pair[0])):  # A member wins.
            numbers[columns] = _number(name, value)
    elif isinstance(given, list | tuple) or np.ndim(given):
        if len(given) != len(used):
            raise InputError(
                f"{name} has {len(given)} numbers, but the law gives {len(used)}. Give one number "
                "for all, one for each, or a dict by label."
            )
        numbers[used] = [_number(name, value) for value in given]
    else:
        numbers[:] = _number(name, given)
    return numbers


def bounds_by_column(law: Law, lower: Any, upper: Any) -> Array:
    """The lower and the upper bounds, as two rows."""
    bounds = np.array([by_column("lower", lower, law), by_column("upper", upper, law)])
    for low, high in bounds.T:
        if low > high or low == np.inf or high == -np.inf:
            raise InputError(f"No number is at least lower={low:g} and at most upper={high:g}.")
    return bounds


def _columns(name: str, key: Any, labels: tuple[str, ...]) -> list[int]:
    """The columns with this label, or of this family: ``wind`` stands for ``wind[3]`` too."""
    text = label_text(key)
    for spelt in str, str.casefold:
        wanted = spelt(text)
        names = [(spelt(label), spelt(label).partition("[")[0]) for label in labels]
        if columns := [at for at, both in enumerate(names) if wanted and wanted in both]:
            return columns
    known = listing([label for label in labels if label])
    raise InputError(f"{name} names {shown(key)}, but the law's columns are {known}.")


def _number(name: str, given: Any) -> float:
    if given is None:
        return np.nan
    is_number = isinstance(given, int | float | np.integer | np.floating)
    if not is_number or isinstance(given, bool) or np.isnan(float(given)):
        raise InputError(f"{name} must hold numbers or None, got {shown(given)}.")
    return float(given)
