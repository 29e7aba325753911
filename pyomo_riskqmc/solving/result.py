"""What all results share: a short report, and a form that JSON takes."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np


class Result:
    """The base of the frozen dataclasses that the library returns."""

    def to_dict(self) -> dict[str, Any]:
        """The public fields in JSON's types. An infinite number is ``"Infinity"`` or its negative.

        A string compares as no number does, whereas many tools take null for 0.
        """
        names = [field.name for field in fields(self) if not field.name.startswith("_")]  # type: ignore[arg-type]
        return {name: _plain(getattr(self, name)) for name in names}

    def __str__(self) -> str:
        from ..reporting.text import report

        return report(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.to_dict() if isinstance(value, Result) else str(value)
