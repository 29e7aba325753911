"""A sampler whose scenarios are a product of Gauss quadrature rules, one for each coordinate.

See Pennanen and Koivu, section 2.1. Each law gives its rule in `Law.gauss_rule`. The nodes are
scipy's, after Golub and Welsch, "Calculation of Gauss quadrature rules".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks, tolerances
from .._checks import Array
from .._defaults import DEFAULT_SIZE
from .._notation import value_text
from ..errors import InputError
from .law import Law
from .sampler import Sampler

MAX_POINTS = 256  # Not far beyond, the outermost Gauss-Hermite weights underflow to 0.


@dataclass(frozen=True)
class Gauss(Sampler):
    """A grid with uneven weights: Gauss-Hermite for normal laws, Gauss-Legendre for the others.

    With k points per coordinate it is exact for polynomials up to degree 2k - 1, so it suits smooth
    costs in a few dimensions. It does poorly on tails and on discrete laws. It is not random, so it
    may pick a plan but cannot certify one.

    Attributes:
        points: The points in each coordinate: one number, or a list. `n` is then ignored. If None,
            as many as keep the grid within `n` scenarios. Unlike a point set's `points`, this
            is no method: the grid depends on the laws, and `Program.scenarios` gives it.

    Notes:
        The normal laws are ``stats.norm``, `Normal` and `LogNormal`. Gauss-Legendre points go
        through the inverse CDF. An `n` that asks for more than 256 points in a coordinate is
        refused, unless it is the default.
    """

    points: int | Sequence[int] | None = None
    random = False

    def __post_init__(self) -> None:
        if isinstance(self.points, list | tuple | np.ndarray):
            object.__setattr__(self, "points", tuple(map(_checked, self.points)))
        elif self.points is not None:
            object.__setattr__(self, "points", _checked(self.points))

    @property
    def uses_n(self) -> bool:
        return self.points is None

    def size(self, law: Law, n: int) -> int:
        return math.prod(self._counts(law.coordinates, n))

    def draw(self, law: Law, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return law.gauss_rule(self._counts(law.coordinates, n))

    def _counts(self, d: int, n: int) -> Sequence[int]:
        if isinstance(self.points, int):
            return [self.points] * d
        if self.points is not None:
            if len(self.points) != d:
                raise InputError(
                    f"The laws have {d} coordinates, but '{self}' has {len(self.points)}."
                )
            return self.points
        n = _checks.whole("n", n)
        log_limit = math.log(n) + tolerances.GAUSS_GRID_FIT
        count = max(k for k in range(1, MAX_POINTS + 2) if d * math.log(k) <= log_limit)
        # The default n cannot be told from that number passed on purpose, and must work.
        if count > MAX_POINTS and d > 0 and n != DEFAULT_SIZE:
            raise InputError(
                f"A Gauss rule has at most {MAX_POINTS} points per coordinate, so this grid has at "
                f"most {MAX_POINTS**d:,} scenarios, but n is {n:,}. For more use Sobol points (the "
                "sampler 'sobol')."
            )
        if count < 2:
            raise InputError(
                f"A Gauss grid in {d} dimensions needs at least 2^{d} scenarios, but n is {n:,}. "
                "Use Sobol points (the sampler 'sobol')."
            )
        return [min(count, MAX_POINTS)] * d

    def __str__(self) -> str:
        return "gauss" if self.points is None else f"gauss({value_text(self.points)})"


def within_grid(sampler: Sampler, law: Law, n: int) -> int:
    """A size that we chose, cut down to the largest grid if the sampler is a Gauss rule."""
    return min(n, MAX_POINTS**law.coordinates) if isinstance(sampler, Gauss) else n


def _checked(count: object) -> int:
    points = _checks.whole("points", count)
    if points > MAX_POINTS:
        raise InputError(
            f"A Gauss rule has at most {MAX_POINTS} points per coordinate, got {points:,}. For "
            "more scenarios use Sobol points (the sampler 'sobol')."
        )
    return points
