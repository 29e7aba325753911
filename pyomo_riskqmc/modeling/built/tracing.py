"""Calling a builder once with symbols in place of numbers.

Where it only does arithmetic on its arguments, that gives one model for all scenarios, like one
with mutable Params. A symbol has no value, and notes any attempt to get one, or to treat it as
other than an operand. So a builder that bakes a number in, or branches on one, is found out even
where no test scenario would show it.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numvalue import NumericValue

from ..._checks import Array
from ..access.templates import ModelTemplate
from .builds import Builds
from .makers import made
from .numbers import difference
from .reading import numbers_of


class _Symbol(NumericValue):
    """One uncertain value. To Pyomo it is a mutable Param without a value."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.was_read = False

    def _refuse(self, *_: object) -> NoReturn:
        self.was_read = True
        raise ValueError(f"{self._name} has no value.")

    __float__ = __int__ = __bool__ = __hash__ = _refuse

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Note a test of the symbol's type, as by `isinstance`, unless Pyomo or `copy` makes it."""
        frame = sys._getframe(1)
        while frame.f_globals.get("__name__") == "abc" and frame.f_back:
            frame = frame.f_back
        if not frame.f_globals.get("__name__", "").startswith(("pyomo", "copy")):
            self.was_read = True
        return _Symbol

    def __call__(self, exception: Any = True) -> None:
        self.was_read = True
        if exception:
            self._refuse()

    value = property(__call__)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # A builder may clone its model.

    def __repr__(self) -> str:
        return self.getname()

    def getname(self, *_: object, **__: object) -> str:
        self.was_read = True  # Its text may serve as a key.
        return self._name

    def model(self) -> None:
        return None

    def is_fixed(self) -> bool:
        return True

    def is_parameter_type(self) -> bool:
        return True

    def is_potentially_variable(self) -> bool:
        return False

    def _compute_polynomial_degree(self, result: Any) -> int:
        return 0


def traced(builds: Builds, checks: Sequence[Array]) -> ModelTemplate | None:
    """One model for all scenarios, or None unless it matches real builds at all the `checks`."""
    names = builds.maker.value_names
    symbols = [_Symbol(name) for name in names]
    try:
        no_warnings = warnings.catch_warnings(action="ignore")
        with builds.calling_maker(), LoggingIntercept(module="pyomo"), no_warnings:
            view = made(builds.maker, np.fromiter(symbols, object))
        if view.model is builds.model or any(_symbols_in_params(view.model)):
            return None
        if any(symbol.was_read for symbol in symbols):
            return None
        template = ModelTemplate(view, symbols, names)
        for values in checks:
            if difference(builds.numbers(values), numbers_of(template.view(values))):
                return None
    except Exception:  # The user's code may raise anything at a symbol. Real builds will tell.
        return None
    return template


def _symbols_in_params(model: Any) -> Iterator[bool]:
    """For each value of a Param, whether it is an expression, which may hide a symbol."""
    for param in model.component_objects(pyo.Param):
        for held in param.sparse_values():
            value = held(exception=False) if isinstance(held, ParamData) else held
            yield isinstance(value, NumericValue)
        yield isinstance(param.default(), NumericValue)
