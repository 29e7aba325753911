"""Samplers that send points of the unit cube through the laws."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.stats import qmc

from .. import _checks
from .._checks import Array
from ..errors import InputError, warn
from .law import Law
from .sampler import MAX_VALUES, Sampler
from .streams import Stream, chosen_seed

_EDGE = 2.0**-53


@dataclass(frozen=True, kw_only=True)
class PointSet(Sampler):
    """A sampler that needs only the laws' dimension. A subclass fills in `generate`.

    With `randomize=False` the points may pick a plan, but cannot certify one.
    """

    randomize: bool = True
    name: ClassVar[str] = ""

    def __post_init__(self) -> None:
        _checks.flag("randomize", self.randomize)

    @abstractmethod
    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """Return n points of the closed unit cube, each of them uniform if `randomize` is set."""

    @property
    def unbiased(self) -> bool:
        return self.randomize

    def points(self, n: int, d: int, seed: int | None = None) -> Array:
        """n points strictly inside the d-dimensional unit cube: those behind this seed's scenarios.

        >>> Sobol(randomize=False).points(4, 1).ravel()
        array([0.125, 0.625, 0.875, 0.375])
        """
        n, d = _checks.whole("n", n), _checks.whole("d", d)
        if n * d > MAX_VALUES:
            raise InputError(f"n * d is {n * d:,}, but the limit is {MAX_VALUES:,}.")
        if advice := self.advice(n):
            warn(advice)
        return self._inside(n, d, Stream(chosen_seed(seed)).generator())

    def draw(self, law: Law, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return law.transform(self._inside(n, law.coordinates, rng)), np.full(n, 1 / n)

    def _inside(self, n: int, d: int, rng: np.random.Generator) -> Array:
        # An inverse CDF is infinite on the cube's faces. Dropping such a point would spoil the set.
        return np.clip(self.generate(n, d, rng), _EDGE, 1 - _EDGE) if d else np.empty((n, 0))

    def __str__(self) -> str:
        return (self.name or super().__str__()) + ("" if self.randomize else "(randomize=False)")


class MonteCarlo(PointSet):
    """Independent draws. The slowest to converge; use it where a method needs iid scenarios."""

    name = "mc"

    def __post_init__(self) -> None:
        if not _checks.flag("randomize", self.randomize):
            raise InputError("Monte Carlo points are always random. To repeat them, give a seed.")

    @property
    def iid(self) -> bool:
        return True

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        return rng.random((n, d))


class LatinHypercube(PointSet):
    """One point in each of n strata of every coordinate. Any n will do.

    It removes the additive part of the variance, but converges no faster than Monte Carlo. With
    `randomize=False` the points are the strata's midpoints, paired in one fixed way.
    """

    name = "lhs"

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        pairing = rng if self.randomize else np.random.default_rng(0)
        return np.asarray(qmc.LatinHypercube(d, scramble=self.randomize, rng=pairing).random(n))


class Sobol(PointSet):
    """Scrambled Sobol points, the default. n should be a power of 2."""

    def advice(self, n: int) -> str | None:
        if n & (n - 1) == 0:
            return None
        below = 1 << (n.bit_length() - 1)
        return (
            f"Sobol points are balanced only if n is a power of 2, got {n}. "
            f"The nearest are {below} and {2 * below}."
        )

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        if d > qmc.Sobol.MAXDIM:
            raise InputError(
                f"Sobol points have at most {qmc.Sobol.MAXDIM} dimensions, got {d}. "
                "Use the sampler 'lhs'."
            )
        # With scipy's default of 30 bits, independent samples now and then share a point.
        engine = qmc.Sobol(d, scramble=self.randomize, bits=52, rng=rng)
        # Starting with one point keeps scipy from warning of the size a second time.
        points = np.vstack([engine.random(1), engine.random(n - 1)])
        if not self.randomize:
            points += 0.5 / (1 << (n - 1).bit_length())  # From the corners of cells to the centres.
        return points
