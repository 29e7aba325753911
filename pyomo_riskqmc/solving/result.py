"""What all results share: a short report, and a form that JSON takes."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _upcalls
from ..policy import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The base of the frozen dataclasses that the library returns."""

    # What `to_dict` adds to the fields: properties that are worked out when first read.
    _derived: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The public fields in JSON's types. An infinite number is ``"Infinity"`` or its negative.

        It is not null, which many tools would read as 0.
        """
        names = [field.name for field in fields(self) if not field.name.startswith("_")]  # type: ignore[arg-type]
        return {name: _plain(getattr(self, name)) for name in [*names, *self._derived]}

    def __str__(self) -> str:
        return _upcalls.result_as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return _upcalls.result_as_html(self)


class Plotted(Result):
    """A result that has a picture."""

    def plot(self, axes: Any = None) -> "Figure":
        """Draw it on a new figure, or on the given matplotlib Axes: one for each of its panels."""
        return _upcalls.plot_result(self, axes)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Policy):
        return _plain(asdict(value))
    return value.to_dict() if isinstance(value, Result) else str(value)
