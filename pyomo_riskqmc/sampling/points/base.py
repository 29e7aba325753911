"""The base class of samplers that send equally weighted points of the unit cube through a law."""

from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from ... import _checks, tolerances
from ..._checks import Array
from ..._notation import call_text
from ...errors import InputError, warn
from ..law import Law, inside_cube
from ..sampler import MAX_VALUES, Sampler
from ..sizes import power_of_two_below
from ..streams import Stream, chosen_seed


@dataclass(frozen=True, kw_only=True)
class PointSet(Sampler):
    """A sampler that needs only the laws' dimension. A subclass fills in `generate`.

    Plain points (`randomize=False`) and smoothed laws may pick a plan, but cannot certify one.

    Attributes:
        randomize: Whether the points are scrambled or shifted at random, which makes them unbiased.
        smoothing: Spreads each jump of a discrete law's inverse CDF over this much probability on
            either side. That speeds up convergence and keeps the mean, but lowers the variance.

    Notes:
        Smoothing by delta turns the jump at cumulative probability c into the ramp ``s^3 (10 - 15 s
        + 6 s^2)`` over ``[c - delta, c + delta]``, narrowed where it would leave [0, 1]. It applies
        to `Discrete`, to an `Empirical` of one column, and to scipy's discrete laws, also within a
        `Copula` or an `Affine`.

        Sobol, Niederreiter and Faure points are randomised by a linear scramble and a digital
        shift. Halton and Hammersley points have their digits permuted, and Hammersley's first
        coordinate is shifted. A lattice is shifted modulo 1. A Latin hypercube has a random
        pairing, and a random place within each stratum. Plain Faure points are balanced only from
        the square of their base on.
    """

    randomize: bool = True
    smoothing: float = 0.0
    _name: ClassVar[str] = ""
    _most_dimensions: ClassVar[int] = MAX_VALUES
    _strictly_inside: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "randomize", _checks.flag("randomize", self.randomize))
        object.__setattr__(self, "smoothing", _checks.number("smoothing", self.smoothing))
        if self.smoothing and not tolerances.LEAST_SMOOTHING <= self.smoothing <= 0.5:
            raise InputError(
                f"smoothing is a probability: 0, or from {tolerances.LEAST_SMOOTHING:g} to 0.5. "
                f"Got {self.smoothing:g}. A good start is 0.005."
            )

    @abstractmethod
    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """Return a new array of n points (n by d) in the closed unit cube, drawn with `rng`.

        If `randomize` is set, an average over them must be unbiased for the cube's integral.
        """

    def imbalance(self, n: int, d: int) -> str | None:
        """Why n points in d dimensions are not balanced, with the nearest sizes that are.

        It is None if they are balanced. Otherwise `points` and every draw warn with this text.
        """
        return None

    @property
    def unbiased(self) -> bool:
        return self.randomize and not self.smoothing

    @property
    def random(self) -> bool:
        return self.randomize

    def advice(self, law: Law, n: int) -> str | None:
        return self.imbalance(n, law.coordinates) if law.coordinates else None

    def points(self, n: int, d: int, seed: int | None = None) -> Array:
        """The n points, strictly inside the unit cube, from which this seed's scenarios are made.

        Args:
            n: The number of points.
            d: The number of coordinates.
            seed: Reproduces the points. With None they differ from call to call.

        >>> from pyomo_riskqmc import Sobol
        >>> Sobol(randomize=False).points(4, 1).ravel()
        array([0.125, 0.625, 0.875, 0.375])
        """
        n = _checks.whole("n", n)
        d = _checks.whole("d", d)
        if n * d > MAX_VALUES:
            raise InputError(f"n * d is {n * d:,}, but the limit is {MAX_VALUES:,}.")
        points = self._interior_points(n, d, Stream(chosen_seed(seed)).generator())
        if advice := self.imbalance(n, d):
            warn(advice)
        return points

    def draw(self, law: Law, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points = self._interior_points(n, law.coordinates, rng)
        law = law.smoothed(self.smoothing) if self.smoothing else law
        # A user's subclass may hand out an array that it keeps, which must not be overwritten.
        built_in = type(self).generate.__module__.startswith(__package__)
        values = law._consume(points) if built_in else law.transform(points)
        return values, np.full(n, 1 / n)

    def _interior_points(self, n: int, d: int, rng: np.random.Generator) -> Array:
        if d > self._most_dimensions:
            raise InputError(
                f"The sampler '{self}' has at most {self._most_dimensions:,} dimensions, got "
                f"{d:,}. Use the sampler 'padded' or 'lhs'."
            )
        points = np.require(self.generate(n, d, rng), float, "W") if d else np.empty((n, 0))
        if points.shape != (n, d):
            raise InputError(
                f"{type(self).__name__}.generate must give {n} by {d} points, got {points.shape}."
            )
        return points if self._strictly_inside else inside_cube(points)

    def __str__(self) -> str:
        shared_last = sorted(fields(self), key=lambda f: f.name in ("randomize", "smoothing"))
        changed = [f.name for f in shared_last if getattr(self, f.name) != f.default]
        options = {name: getattr(self, name) for name in changed}
        return call_text(self._name or super().__str__(), options)


def power_of_two_advice(family: str, n: int) -> str | None:
    """Why n is a poor size for a point set in base 2, or None."""
    below = power_of_two_below(n)
    if n == below:
        return None
    return (
        f"{family} points are balanced only if n is a power of 2, got {n}. "
        f"The nearest are {below} and {2 * below}."
    )
