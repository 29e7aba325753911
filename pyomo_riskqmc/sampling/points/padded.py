"""Padding: quasi-Monte Carlo on the coordinates that matter, and cheaper points on the rest.

Reference: Owen, "Latin supercube sampling for very high-dimensional simulations".
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ... import _checks, _upcalls
from ..._checks import Array
from ...errors import InputError, listing
from ..sampler import Sampler, Subject
from .base import PointSet
from .basic import LatinHypercube, MonteCarlo, Sobol

_PADDINGS = {"lhs": LatinHypercube(), "mc": MonteCarlo()}


@dataclass(frozen=True)
class Padded(PointSet):
    """`core` points on some coordinates, and `padding` on the others.

    It pays where a few of many uncertain numbers drive the cost, and are not declared first.

    Attributes:
        coordinates: The coordinates for `core`, most important first: Params, their names, or
            positions in the cube. A Param of a joint law stands for all of that law's coordinates.
            If None, a pilot sample ranks them by their effect on the cost, and the first `count`
            are taken. Without a program, as in `points`, they are the first `count`.
        count: How many coordinates to take if none are named.
        core: A point set or its text.
        padding: ``"lhs"`` or ``"mc"``.

    Notes:
        The pilot finds a rough plan, redraws one coordinate at a time, and ranks them by the mean
        squared change in cost. It takes about 4000 recourse solves, or 16 for each coordinate if
        that is more, and is the same for every seed. The result's sampler shows what it chose.
    """

    coordinates: Any = None
    count: int = field(default=8, kw_only=True)
    core: Any = field(default=Sobol(), kw_only=True)
    padding: Any = field(default="lhs", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        core = _upcalls.as_sampler(self.core)
        padding = str(self.padding).lower()
        if not isinstance(core, PointSet) or isinstance(core, Padded) or not core.unbiased:
            raise InputError(
                f"core must be a point set such as 'sobol', got '{core}'. Give randomize and "
                "smoothing to Padded itself."
            )
        if padding not in _PADDINGS:
            raise InputError(f"padding must be 'lhs' or 'mc', got {self.padding!r}.")
        object.__setattr__(self, "core", core)
        object.__setattr__(self, "padding", padding)
        object.__setattr__(self, "count", _checks.whole("count", self.count))
        if self.coordinates is not None:
            object.__setattr__(self, "coordinates", _listed(self.coordinates))

    def suited_to(self, subject: Subject) -> Sampler:
        if self.coordinates is None:
            chosen = subject.ranked_coordinates()[: self.count]
        else:
            positions = []
            for item in self.coordinates:
                positions += [item] if isinstance(item, int) else subject.coordinates_of(item)
            chosen = list(dict.fromkeys(positions))
        return replace(self, coordinates=chosen, count=Padded.count) if chosen else self

    def _chosen(self, d: int) -> list[int]:
        if self.coordinates is None:
            return list(range(min(self.count, d)))
        if names := [c for c in self.coordinates if isinstance(c, str)]:
            raise InputError(f"Only a program knows {listing(names)}. For points, give positions.")
        if max(self.coordinates) >= d:
            raise InputError(
                f"There are {d} coordinates, from 0 on, but Padded names {max(self.coordinates)}."
            )
        return list(self.coordinates)

    def imbalance(self, n: int, d: int) -> str | None:
        return self.core.imbalance(n, len(self._chosen(d)))

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        chosen = self._chosen(d)
        points = np.empty((n, d))
        core = self.core if self.randomize else replace(self.core, randomize=False)
        points[:, chosen] = core._interior_points(n, len(chosen), rng)
        rest = np.setdiff1d(np.arange(d), chosen)
        source = rng if self.randomize else np.random.default_rng(0)
        points[:, rest] = _PADDINGS[self.padding]._interior_points(n, len(rest), source)
        return points


def _listed(given: Any) -> tuple[int | str, ...]:
    """Positions and names. A component is kept as its name, so that the sampler holds no model."""
    if isinstance(given, str) or hasattr(given, "parent_block"):
        given = [given]
    if not isinstance(given, list | tuple | range | np.ndarray) or not len(given):
        raise InputError(
            f"coordinates must be a list of Params, names or positions, got {given!r}. To let a "
            "pilot sample choose some number of them, write count=."
        )
    names = [getattr(item, "name", item) for item in given]
    listed = [c if isinstance(c, str) else _checks.whole("A coordinate", c, least=0) for c in names]
    if twice := [item for item, times in Counter(listed).items() if times > 1]:
        raise InputError(f"coordinates names {listing(twice)} more than once.")
    return tuple(listed)
