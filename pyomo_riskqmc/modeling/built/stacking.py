"""The matrix form of a sample whose scenarios were built one by one. It is always exact.

The form has every row and variable that any scenario has. A number is random if the scenarios
differ in it, and nothing is inferred about scenarios outside the sample. A bound that only some
scenarios have becomes a row of its own, which reads ``0 <= 0`` in the others.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array, Mask
from ...engine.form.matrix_form import MatrixForm
from ...errors import InputError
from ...sampling.sampler import MAX_VALUES
from ..compiler import linear
from ..compiler.algebra import ONE, Algebra, Coefficient
from ..compiler.assembly import NO_LOWER, NO_UPPER, Assembler, Column, Row
from ..compiler.linear import NotLinear
from .memory import Changes, request_for
from .numbers import (
    CONSTANT,
    CONTINUOUS,
    COST,
    DOMAIN,
    ENTRY,
    INTEGER,
    LOWER,
    NONLINEAR,
    UPPER,
    Key,
    Numbers,
    default_of,
    place_of,
)

_Number = float | Array  # The same in all scenarios, or one for each.
_Body = dict[str, _Number]  # Coefficients by the name of their variable.


@dataclass(frozen=True)
class Lookup:
    """The `CoefficientSource` of built scenarios: it knows those of one sample, and no others."""

    places: Sequence[str]
    row_of: dict[object, int]
    rows: Array

    def table(self, values: Array) -> Array:
        return self.rows[[self.row_of[request_for(scenario)] for scenario in values]]


def require_small(scenarios: int, width: int) -> None:
    """Refuse a sample whose table of random numbers would be too large."""
    if scenarios * width > MAX_VALUES:
        raise InputError(
            f"The limit is {MAX_VALUES // width:,} scenarios for models that differ in {width:,} "
            f"numbers, got {scenarios:,}. Use a smaller sample."
        )


def stacked(reference: Numbers, changes: Sequence[Changes]) -> dict[Key, _Number]:
    """Every number that any of these scenarios has: a float, or an array if they differ in it."""
    rows_with_keys = defaultdict(list)
    for row, scenario in enumerate(changes):
        rows_with_keys[scenario.keys].append(row)
    changed = dict.fromkeys(key for keys in rows_with_keys for key in keys)
    require_small(len(changes), len(changed))
    position = {key: at for at, key in enumerate(changed)}
    unchanged = [reference.get(key, default_of(key)) for key in changed]
    table = np.tile(np.array(unchanged)[:, None], len(changes))
    for keys, rows in rows_with_keys.items():
        values = np.array([changes[row].values for row in rows])
        table[np.ix_([position[key] for key in keys], rows)] = values.T
    stack: dict[Key, _Number] = dict(reference)
    for key, numbers in zip(changed, table, strict=True):
        stack[key] = numbers if (numbers != numbers[0]).any() else float(numbers[0])
    return {
        key: number
        for key, number in stack.items()
        if _is_random(number) or number != default_of(key)
    }


def _is_random(number: _Number) -> bool:
    return isinstance(number, np.ndarray)


class Stack:
    """Writes the matrix forms for the `numbers` of the scenarios with these `values`.

    Attributes:
        has_masks: Whether some rows, bounds or variables are those of some scenarios only.

    Raises:
        NotLinear: If a scenario has no matrix form.
    """

    def __init__(
        self, numbers: dict[Key, _Number], values: Array, value_names: tuple[str, ...]
    ) -> None:
        self._numbers = numbers
        self._value_names = value_names
        self._row_of: dict[object, int] = {request_for(row): at for at, row in enumerate(values)}
        self._count = len(values)
        self._features: dict[bytes, int] = {}  # Each distinct random number, and its feature.
        self._bodies: dict[tuple[str, str], _Body] = defaultdict(dict)  # By role and row.
        self._unused: dict[str, Mask] = {}
        self.has_masks = False
        for key, number in numbers.items():
            role, row, variable = key
            if role == NONLINEAR:
                raise NotLinear(f"{row or 'The objective'} is not linear.")
            if role in (COST, ENTRY):
                self._bodies[role, row][variable] = number
            elif role == DOMAIN and np.any(number == default_of(key)):
                self._unused[variable] = np.equal(number, default_of(key))
                self.has_masks = True

    def unused_in(self, values: Array) -> dict[str, Mask]:
        """For each variable that some scenarios lack, whether each of these scenarios lacks it."""
        rows = [self._row_of[request_for(row)] for row in values] if self._unused else []
        return {name: unused[rows] for name, unused in self._unused.items()}

    def random_in(self, values: Array) -> dict[Key, Array]:
        """Each random number's values in these scenarios. Copies, up to sign, are left out."""
        rows = [self._row_of[request_for(row)] for row in values]
        distinct: dict[bytes, tuple[Key, Array]] = {}
        for key, number in self._numbers.items():
            if isinstance(number, np.ndarray) and key[0] != DOMAIN and np.isfinite(number).all():
                sign = np.sign(number[np.flatnonzero(number)[0]])
                distinct.setdefault((sign * number + 0.0).tobytes(), (key, number[rows]))
        return dict(distinct.values())

    def form(
        self, plan_names: Sequence[str], sign: float, expressions: Sequence[str]
    ) -> MatrixForm:
        """The form that minimises ``sign * objective``, with these constrained expressions."""
        planned = set(plan_names)
        in_use = (variable for role, _, variable in self._numbers if role == DOMAIN)
        sides = (row for role, row, _ in self._numbers if row and role in (LOWER, UPPER))
        rows: list[Row] = []
        for name in dict.fromkeys(sides):
            rows += self._rows(name, self._bodies[ENTRY, name], *self._bounds(name, ""))
        plan = [self._column(name, sign, rows, is_planned=True) for name in plan_names]
        recourse = [self._column(name, sign, rows) for name in in_use if name not in planned]
        functions = [(name, self._function(name)) for name in expressions]
        constant = self._coefficient(sign * self._number((CONSTANT, "", "")))
        assembler = Assembler(Algebra(len(self._features)), plan, recourse, functions)
        form = assembler.form("the objective", constant, rows, self._value_names)
        features = np.frombuffer(b"".join(self._features)).reshape(-1, self._count).T
        table = form.coefficients.table(features)
        return replace(form, coefficients=Lookup(form.coefficients.places, self._row_of, table))

    def _function(self, expression: str) -> dict[object, Coefficient]:
        body: dict[object, _Number] = dict(self._bodies[COST, expression].items())
        body[linear.CONSTANT] = self._number((CONSTANT, expression, ""))
        return {key: self._coefficient(number) for key, number in body.items()}

    def _number(self, key: Key) -> _Number:
        return self._numbers.get(key, default_of(key))

    def _bounds(self, row: str, variable: str) -> tuple[_Number, _Number]:
        return self._number((LOWER, row, variable)), self._number((UPPER, row, variable))

    def _coefficient(self, number: _Number) -> Coefficient:
        if isinstance(number, np.ndarray):
            return {self._features.setdefault(number.tobytes(), 1 + len(self._features)): 1.0}
        return {-math.inf: NO_LOWER, math.inf: NO_UPPER}.get(number) or {ONE: number}

    def _column(self, name: str, sign: float, rows: list[Row], is_planned: bool = False) -> Column:
        """A variable. The bounds that its column cannot hold are added to `rows`."""
        lower, upper = self._bounds("", name)
        lower_as_row = _is_random(lower) if is_planned else _is_partial(lower)
        upper_as_row = _is_random(upper) if is_planned else _is_partial(upper)
        if lower_as_row or upper_as_row:
            sides = lower if lower_as_row else -math.inf, upper if upper_as_row else math.inf
            rows += self._rows(f"the bounds of {name}", {name: 1.0}, *sides)
            lower = float(np.min(lower)) if lower_as_row else lower
            upper = float(np.max(upper)) if upper_as_row else upper
        key = DOMAIN, "", name
        domains = self._number(key)
        integer = bool(np.any(domains == INTEGER))
        if integer and not is_planned and np.any(domains == CONTINUOUS):
            raise NotLinear(f"{place_of(key)} differs between scenarios.")
        cost = sign * self._bodies[COST, ""].get(name, 0.0)
        bounds = self._coefficient(lower), self._coefficient(upper)
        return Column(name, name, *bounds, self._coefficient(cost), integer)

    def _rows(self, name: str, body: _Body, lower: _Number, upper: _Number) -> Iterator[Row]:
        """One row, or if only some scenarios have one of its sides, a row for each side."""
        if not _is_partial(lower) and not _is_partial(upper):
            yield self._row(name, body, lower, upper)
            return
        self.has_masks = True
        for side in lower, upper:
            present = np.broadcast_to(np.isfinite(side), self._count)
            if present.any():
                masked = body if present.all() else {key: present * body[key] for key in body}
                bound = np.where(present, side, 0.0)
                sides = (bound, math.inf) if side is lower else (-math.inf, bound)
                yield self._row(name, masked, *sides)

    def _row(self, name: str, body: _Body, lower: _Number, upper: _Number) -> Row:
        factors = {variable: self._coefficient(factor) for variable, factor in body.items()}
        return Row(name, self._coefficient(lower), factors, self._coefficient(upper))


def _is_partial(bound: _Number) -> bool:
    """Whether only some scenarios have this bound."""
    return isinstance(bound, np.ndarray) and not np.isfinite(bound).all()
