"""scipy.stats distributions as laws."""

import copyreg
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from ... import tolerances
from ..._checks import Array
from ...errors import InputError, shown
from ..combinators import Independent
from ..law import Law
from .discrete import FiniteLaw
from .normal import Normal, hermite_rule
from .quantiles import InverseCDF, faster_inverse_cdf

_MOST_SMOOTHED_ATOMS = 10**6  # Smoothing keeps two polynomials in memory for each atom.

# `stats.Normal.__new__` without arguments makes a StandardNormal, and that is how pickle calls it.
# So a worker would silently get N(0, 1), also inside a truncated law or a mixture.
copyreg.pickle(stats.Normal, lambda normal: (object.__new__, (stats.Normal,), vars(normal)))


class _Marginal(Law):
    """One number, by the inverse CDF of a frozen distribution or of a scipy random variable."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        low, high = distribution.support()
        if np.ndim(low):
            raise InputError(f"{self!r} has array parameters. Give a list of laws instead.")
        if np.isnan(low) or np.isnan(high):
            raise InputError(
                f"{self!r} has invalid parameters. For a number without spread, give "
                "stats.norm(value, 0) or Discrete([value])."
            )
        self._low = float(low)
        self._high = float(high)
        self._table: Law | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: held for name, held in vars(self).items() if name != "_inverse_cdf"}

    @cached_property
    def _inverse_cdf(self) -> InverseCDF:
        if not hasattr(self._distribution, "dist"):
            return self._distribution.icdf
        shapes, loc, scale = _parameters(self._distribution)
        standard = faster_inverse_cdf(self._distribution.dist, shapes)
        if standard is None:
            return self._distribution.ppf
        return lambda points: standard(points) * scale + loc

    def transform(self, points: Array) -> Array:
        return np.asarray(self._inverse_cdf(points))

    @property
    def outcome_count(self) -> int | None:
        if not math.isfinite(self._high - self._low) or not self._is_discrete():
            return None
        return round(self._high - self._low) + 1

    def outcomes(self) -> tuple[Array, Array]:
        if self.outcome_count is None:
            return super().outcomes()
        return self._between(self._low, self._high).outcomes()

    def _between(self, low: float, high: float) -> Law:
        """A discrete law, clipped to [low, high], as a table."""
        atoms = low + np.arange(round(high - low) + 1)
        # Only integer arguments are safe: between the atoms some CDFs interpolate, or give NaN.
        unshifted, loc = _without_loc(self._distribution)
        cdf = unshifted.cdf(np.round(atoms[:-1] - loc))
        chances = np.maximum(np.diff(cdf, prepend=0, append=1), 0)
        return FiniteLaw(atoms[:, None].astype(float), chances)

    def smoothed(self, delta: float) -> Law:
        if not self._is_discrete():
            return self
        if self._table is None:
            tail = tolerances.SMOOTHED_TAIL
            low, high = self.transform(np.array([tail, 1 - tail]))
            if not high - low < _MOST_SMOOTHED_ATOMS:
                raise InputError(
                    f"At most {_MOST_SMOOTHED_ATOMS:,} atoms are smoothed, but {self!r} has more. "
                    "Give a continuous law in its place."
                )
            self._table = self._between(low, high)
        return self._table.smoothed(delta)

    def gauss_rule(self, counts: Sequence[int]) -> tuple[Array, Array]:
        frozen = self._distribution
        if isinstance(getattr(frozen, "dist", None), type(stats.norm)):
            deviation = frozen.std()
        elif isinstance(frozen, stats.Normal):
            deviation = frozen.standard_deviation()
        else:
            return super().gauss_rule(counts)
        scores, weights = hermite_rule(counts)
        return frozen.mean() + deviation * scores, weights

    def _expectation(self) -> Array:
        mean = float(self._distribution.mean())
        if not math.isfinite(mean):
            raise InputError(f"{self!r} has no finite mean, so there is no mean scenario.")
        return np.array([mean])

    def _is_discrete(self) -> bool:
        given = self._distribution
        if hasattr(given, "dist"):
            return isinstance(given.dist, stats.rv_discrete)
        # scipy does not export these classes, and `pmf` of a transformed variable never returns.
        if {"ContinuousDistribution", "Mixture"} & {kind.__name__ for kind in type(given).mro()}:
            return False
        return hasattr(given, "pmf") and given.pmf(given.median()) > 0

    def __repr__(self) -> str:
        frozen = self._distribution
        if not hasattr(frozen, "dist"):
            return repr(frozen)
        arguments = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(arguments)})"


def _without_loc(discrete: Any) -> tuple[Any, float]:
    """A discrete distribution on the integers, and what was added to it."""
    if not hasattr(discrete, "dist"):
        return discrete, 0.0
    shapes, loc, _ = _parameters(discrete)
    return discrete.dist(*shapes), float(loc)


def _parameters(frozen: Any) -> tuple[list[Any], Any, Any]:
    """A frozen distribution's shapes, loc and scale, whether given by position or by name."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return [given[name] for name in shapes], given.get("loc", 0), given.get("scale", 1)


def as_law(given: Any) -> Law:
    """A `Law` as it is, or the law of a scipy distribution."""
    if isinstance(given, Law):
        return given
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        # Histograms and tables are complete without being frozen. The named families are not.
        if not isinstance(given, stats.rv_histogram) and not hasattr(given, "xk"):
            raise InputError(f"Give the distribution its parameters: stats.{given.name}(...).")
        given = given()
    if isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        return _from_frozen(given)
    if isinstance(given, type(stats.multivariate_normal())):
        return Normal(given.mean, given.cov)
    if hasattr(given, "icdf") and hasattr(given, "support") and not isinstance(given, type):
        return _Marginal(given)
    raise InputError(
        "A law must be a scipy.stats distribution of one number, a multivariate normal, or a Law "
        f"such as Discrete, Empirical or Copula, got {shown(given)}."
    )


def as_laws(given: Iterable[Any]) -> list[Law]:
    """`as_law` of each. A distribution that is listed again gives the same law."""
    listed = list(given)
    distinct = {id(entry): entry for entry in listed}
    laws = {key: as_law(entry) for key, entry in distinct.items()}
    return [laws[id(entry)] for entry in listed]


def _from_frozen(frozen: Any) -> Law:
    with np.errstate(invalid="ignore"):  # A scale of 0 times an infinite end.
        shape = np.shape(frozen.support()[0])
    if shape:
        if any(hasattr(value, "iloc") for value in [*frozen.args, *frozen.kwds.values()]):
            raise InputError(
                f"scipy ignores the labels of the parameters of {frozen.dist.name}. "
                "Give a dict of laws by index instead."
            )
        return Independent([_from_frozen(_member(frozen, shape, at)) for at in np.ndindex(shape)])
    if hasattr(frozen.dist, "xk"):
        shift = frozen.support()[0] - frozen.dist.xk.min()
        return FiniteLaw(np.asarray(frozen.dist.xk + shift, float)[:, None], frozen.dist.pk)
    value = _certain_value(frozen)
    if math.isfinite(value):
        return FiniteLaw(np.array([[value]]), [1.0])
    return _Marginal(frozen)


def _certain_value(frozen: Any) -> float:
    """The only value of a distribution without spread, which scipy calls invalid. Or else NaN."""
    shapes, loc, scale = _parameters(frozen)
    if frozen.dist.name == "lognorm" and shapes[0] == 0 and scale >= 0:
        return float(loc + scale)
    least = frozen.dist.support(*shapes)[0]
    if isinstance(frozen.dist, stats.rv_discrete):  # The quantiles of geom(1) are wrong.
        return float(loc + least) if frozen.dist.pmf(least, *shapes) == 1 else math.nan
    return float(loc) if scale == 0 and not math.isnan(least) else math.nan


def _member(frozen: Any, shape: tuple[int, ...], at: tuple[int, ...]) -> Any:
    """One of the distributions that array parameters stand for."""
    args = [np.broadcast_to(value, shape)[at] for value in frozen.args]
    keywords = {key: np.broadcast_to(value, shape)[at] for key, value in frozen.kwds.items()}
    return frozen.dist(*args, **keywords)
