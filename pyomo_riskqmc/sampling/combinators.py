"""Laws made of other laws: the joint law of independent ones, and a function of one."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from .._checks import Array
from ..errors import InputError
from .law import Law, product

_BLOCK = 2**14  # Rows transformed at once: few enough to stay in the processor's cache.
_TRANSPOSED_ROWS = 256  # Short runs of rows transpose much faster than long ones.


class Independent(Law):
    """Independent laws whose numbers stand side by side."""

    def __init__(self, parts: Sequence[Law], labels: tuple[str, ...] | None = None) -> None:
        self.parts = tuple(parts)
        self.labels = labels
        self.dimension = sum(part.dimension for part in self.parts)
        self._surely_finite = all(part._surely_finite for part in self.parts)

    @property
    def coordinates(self) -> int:
        return sum(part.coordinates for part in self.parts)

    def _wrapped(self) -> Sequence[Law]:
        return self.parts

    def _expectation(self) -> Array:
        distinct = {id(part): part for part in self.parts}
        means = {key: part._expectation() for key, part in distinct.items()}
        return np.concatenate([np.empty(0), *(means[id(part)] for part in self.parts)])

    def _layout(self) -> Iterator[tuple[Law, slice, slice]]:
        """Each part, with its coordinates and its columns."""
        coordinate = column = 0
        for part in self.parts:
            coordinates = slice(coordinate, coordinate + part.coordinates)
            yield part, coordinates, slice(column, column + part.dimension)
            coordinate += part.coordinates
            column += part.dimension

    def transform(self, points: Array) -> Array:
        return self._fill(np.empty((len(points), self.dimension), order="F"), _by_column(points))

    def _consume(self, points: Array) -> Array:
        if any(part.coordinates != part.dimension for part in self.parts):
            return self.transform(points)
        points = _by_column(points)
        return self._fill(points, points)

    def _fill(self, values: Array, points: Array) -> Array:
        for part, coordinates, columns in self._layout():
            for start in range(0, len(points), _BLOCK):
                block = points[start : start + _BLOCK, coordinates]
                drawn = np.asarray(part.transform(block))
                if drawn.shape != (len(block), part.dimension):
                    raise InputError(
                        f"{type(part).__name__}.transform must return an array of shape "
                        f"{(len(block), part.dimension)}, got {drawn.shape}."
                    )
                values[start : start + _BLOCK, columns] = drawn
        return values

    @property
    def outcome_count(self) -> int | None:
        counts = [part.outcome_count for part in self.parts]
        return None if None in counts else math.prod(filter(None, counts))

    def outcomes(self) -> tuple[Array, Array]:
        return product([part.outcomes() for part in self.parts])

    def smoothed(self, delta: float) -> Law:
        return Independent([part.smoothed(delta) for part in self.parts])

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        return product([part.gauss_rule(counts[span]) for part, span, _ in self._layout()])

    def _coordinates_behind(self, column: int) -> range:
        part, span, columns = next(place for place in self._layout() if column < place[2].stop)
        inside = part._coordinates_behind(column - columns.start)
        return range(span.start + inside.start, span.start + inside.stop)


def parts_of(law: Law) -> tuple[Law, ...]:
    """The laws that stand side by side in this one, or else the law alone."""
    return law.parts if isinstance(law, Independent) else (law,)


def _by_column(points: Array) -> Array:
    """The points in Fortran order, in which each coordinate is contiguous."""
    if points.flags.f_contiguous:
        return points
    copied = np.empty(points.shape, order="F")
    for start in range(0, len(points), _TRANSPOSED_ROWS):
        copied[start : start + _TRANSPOSED_ROWS] = points[start : start + _TRANSPOSED_ROWS]
    return copied


class Derived(Law):
    """A function of another law's values. A subclass fills in `_apply`.

    Unless the function works number by number, it also overrides `_destinations`.
    """

    def __init__(self, law: Law, dimension: int) -> None:
        self._law = law
        self.dimension = dimension

    @abstractmethod
    def _apply(self, values: Array) -> Array:
        """This law's values, from the other's."""

    def _destinations(self) -> Sequence[int]:
        """For each of the other law's numbers, one of ours that it enters. Messages name that."""
        return range(self.dimension)

    def _wrapped(self) -> Sequence[Law]:
        return (self._law,)

    def _expectation(self) -> Array:
        """A subclass whose function is not affine overrides this."""
        return np.asarray(self._apply(self._law._expectation()[None])[0])

    @property
    def coordinates(self) -> int:
        return self._law.coordinates

    def transform(self, points: Array) -> Array:
        return self._apply(self._law.transform(points))

    @property
    def outcome_count(self) -> int | None:
        return self._law.outcome_count

    def outcomes(self) -> tuple[Array, Array]:
        values, chances = self._law.outcomes()
        return self._apply(values), chances

    def smoothed(self, delta: float) -> Law:
        twin = copy.copy(self)
        twin._law = self._law.smoothed(delta)
        return twin

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        values, weights = self._law.gauss_rule(counts)
        return self._apply(values), weights

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.dimension}>"


class Reordered(Derived):
    """A law whose numbers are handed out in another order."""

    def __init__(self, law: Law, order: Sequence[int]) -> None:
        super().__init__(law, len(order))
        self._order = list(order)

    def _apply(self, values: Array) -> Array:
        return values[:, self._order]

    def _destinations(self) -> Sequence[int]:
        return np.argsort(self._order).tolist()

    def __repr__(self) -> str:
        return repr(self._law)
