"""The contract of a law, and laws side by side."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .._checks import Array
from ..errors import InputError


class Law(ABC):
    """The distribution of one or more uncertain numbers, as a map from the unit cube.

    A subclass fills in `transform`, and sets `dimension` if it gives more than one number. A
    finite law also overrides `outcome_count` and `outcomes`, which `Exact` needs.

    Attributes:
        dimension: How many numbers one draw gives.
        labels: Names for those numbers. If given, they are matched to the Params' names.
    """

    dimension: int = 1
    labels: tuple[str, ...] | None = None

    @property
    def coordinates(self) -> int:
        """How many coordinates of the cube one draw uses."""
        return self.dimension

    @abstractmethod
    def transform(self, points: Array) -> Array:
        """Map n points strictly inside the cube (n by `coordinates`) to values (n by `dimension`).

        Uniform points must give draws from the law. The smoother the map, the more that
        quasi-Monte Carlo gains.
        """

    @property
    def outcome_count(self) -> int | None:
        """The number of outcomes, or None if it is not finite."""
        return None

    def outcomes(self) -> tuple[Array, Array]:
        """Every outcome (`outcome_count` by `dimension`), and their probabilities."""
        raise InputError(f"{self!r} has no finite list of outcomes.")


class Independent(Law):
    """Independent laws whose numbers stand side by side."""

    def __init__(self, parts: Sequence[Law]) -> None:
        self.parts = tuple(parts)
        self.dimension = sum(part.dimension for part in self.parts)

    @property
    def coordinates(self) -> int:
        return sum(part.coordinates for part in self.parts)

    def transform(self, points: Array) -> Array:
        values = np.empty((len(points), self.dimension))
        coordinate = column = 0
        for part in self.parts:
            drawn = np.asarray(
                part.transform(points[:, coordinate : coordinate + part.coordinates])
            )
            if drawn.shape != (len(points), part.dimension):
                raise InputError(
                    f"{type(part).__name__}.transform must return an array of shape "
                    f"{(len(points), part.dimension)}, got {drawn.shape}."
                )
            values[:, column : column + part.dimension] = drawn
            coordinate += part.coordinates
            column += part.dimension
        return values

    @property
    def outcome_count(self) -> int | None:
        counts = [part.outcome_count for part in self.parts]
        return None if None in counts else math.prod(filter(None, counts))

    def outcomes(self) -> tuple[Array, Array]:
        tables = [part.outcomes() for part in self.parts]
        count = math.prod(len(chances) for _, chances in tables)
        values, weights = np.empty((count, self.dimension)), np.ones(count)
        column, run = 0, count
        for rows, chances in tables:
            run //= len(chances)
            chosen = np.arange(count) // run % len(chances)
            values[:, column : column + rows.shape[1]] = rows[chosen]
            weights *= chances[chosen]
            column += rows.shape[1]
        return values, weights
