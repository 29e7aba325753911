"""The base class of laws: probability distributions, given as maps from the unit cube.

For one number the map is the inverse CDF. So any set of uniform points gives scenarios of any law.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .. import tolerances
from .._checks import Array
from ..errors import InputError

_MOST_SUMMED = 2**20  # A mean over more outcomes than this is left to a sample.


@dataclass(frozen=True)
class Evidence:
    """The observed data behind a law: a phrase for reports, and which part of which table."""

    phrase: str
    rows: int
    table: str | None
    columns: frozenset[int]
    values: Array | None = field(default=None, compare=False, repr=False)


class Law(ABC):
    """The distribution of one or more uncertain numbers, as a map from the unit cube.

    A subclass fills in `transform`, and sets `dimension` if it gives more than one number. A
    finite law also overrides `outcome_count` and `outcomes`, which `Exact` needs. `smoothed` and
    `gauss_rule` have defaults that suit most laws.

    Attributes:
        dimension: How many numbers one draw gives.
        labels: Names for those numbers. If given, they are matched to the Params' names.
    """

    dimension: int = 1
    labels: tuple[str, ...] | None = None
    # The order that inputs without labels are presumed to follow. Params with these names in
    # another order are refused. They equal `labels` if only some of the inputs had labels.
    _hints: tuple[str, ...] | None = None
    # Set if its values need no check, which saves a pass over a large sample.
    _surely_finite: bool = False
    _evidence: Evidence | None = None
    _population: str = "the laws given"  # What a report calls it, if it stands on no data.

    @property
    def coordinates(self) -> int:
        """How many coordinates of the cube one draw uses. By default it is `dimension`."""
        return self.dimension

    @property
    def origin(self) -> str:
        """The data that the law stands on, for reports, such as "90 observed rows". Or empty."""
        if self._evidence:
            return self._evidence.phrase
        phrases = (phrase for law in self._wrapped() for phrase in law.origin.split(" and "))
        return " and ".join(dict.fromkeys(filter(None, phrases)))

    @property
    def _observations(self) -> int | None:
        """The fewest rows that any part of the law stands on, if any stands on data."""
        if self._evidence:
            return self._evidence.rows
        return min(filter(None, (law._observations for law in self._wrapped())), default=None)

    def _expectation(self) -> Array:
        """The mean of each number, or NaN where only a sample can tell."""
        if (self.outcome_count or math.inf) > _MOST_SUMMED:
            return np.full(self.dimension, np.nan)
        values, chances = self.outcomes()
        return np.asarray(chances @ values)

    def _wrapped(self) -> Sequence["Law"]:
        """The laws that this one is made of."""
        return ()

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
        """Every outcome (`outcome_count` by `dimension`), and their probabilities.

        Raises:
            InputError: If the law is not finite.
        """
        raise InputError(f"{self!r} has no finite list of outcomes.")

    def smoothed(self, delta: float) -> "Law":
        """The law with each jump of its inverse CDF spread over ``2 * delta`` of probability.

        A point set with `smoothing` draws from it. By default, it is this law.
        """
        return self

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        """Values and weights from a Gauss rule with this many points in each coordinate.

        By default, these are Gauss-Legendre points sent through `transform`.
        """
        rules = map(special.roots_sh_legendre, counts)
        points, weights = product([(nodes[:, None], weights) for nodes, weights in rules])
        return self.transform(points), weights

    def _coordinates_behind(self, column: int) -> range:
        """The coordinates of the cube that one of the numbers depends on."""
        return range(self.coordinates)

    def _table_by_cell(self) -> tuple[Array, Array] | None:
        """If one coordinate picks from a table: its rows and their chances, along that axis."""
        return None

    def _consume(self, points: Array) -> Array:
        """Like `transform`, but free to overwrite the points."""
        return self.transform(points)


def inside_cube(points: Array) -> Array:
    """Move points off the cube's faces, where an inverse CDF is infinite, in place.

    Dropping them would spoil the set.
    """
    edge = tolerances.CUBE_EDGE
    if points.size and (points.min() < edge or points.max() > 1 - edge):
        np.clip(points, edge, 1 - edge, out=points)
    return points


def product(tables: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Every combination of one row from each table, with the product of their weights."""
    count = math.prod(len(chances) for _, chances in tables)
    values = np.empty((count, sum(rows.shape[1] for rows, _ in tables)), order="F")
    weights = np.ones(count)
    column = 0
    repeats = count  # How many combinations in succession share a row of this table.
    for rows, chances in tables:
        repeats //= len(chances)
        chosen = np.arange(count) // repeats % len(chances)
        values[:, column : column + rows.shape[1]] = rows[chosen]
        weights *= chances[chosen]
        column += rows.shape[1]
    return values, weights
