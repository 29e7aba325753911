"""Rank-1 lattice rules: the points ``k z / n`` modulo 1, for a generating vector z.

z is chosen for a small worst-case error in a weighted Korobov space of smoothness 1. But for
constants, that is the sum over the points of the product over j of ``1 + weight_j * kernel(x_j)``.
Unlike the published search, ours repeats no component while an unused one is left, and where the
FFT does not apply it tries only a sample of the candidates.

References: Sloan and Joe, "Lattice Methods for Multiple Integration". Nuyens and Cools, "Fast
algorithms for component-by-component construction of rank-1 lattice rules in shift-invariant
reproducing kernel Hilbert spaces".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ... import _checks, tolerances
from ..._checks import Array, Indices, Mask
from ...errors import InputError
from ..sizes import is_prime, power_of_two_above, power_of_two_below, prime_above, prime_factors
from .base import PointSet

# Where there is no fast search, candidates are tried until about this many terms are summed.
_BUDGET = 2**26
_FEWEST_CANDIDATES = 8  # Tried whatever the budget, since a single one may be very poor.
_FIRST_WEIGHT = 0.3  # Coordinate j weighs this over j: the first ones are taken to matter most.


@dataclass(frozen=True)
class Lattice(PointSet):
    """A rank-1 lattice with a random shift. n should be a prime or a power of 2, and above 4 d.

    Attributes:
        method: ``"cbc"`` chooses the generating vector component by component. ``"korobov"`` takes
            the best of the form ``(1, a, a^2, ...)``.
        tent: Folds each coordinate at 1/2, which speeds up convergence on smooth costs. Under laws
            without bounds it tends to do harm.

    Notes:
        Primes above 2 d are balanced too. The search gives coordinate j the weight ``0.3 / j``.
        Once n is in the thousands, Korobov's search tries only some candidates, as does the search
        for an unbalanced n.
    """

    method: str = "cbc"
    tent: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.flag("tent", self.tent)
        if self.method not in ("cbc", "korobov"):
            raise InputError(f"method must be 'cbc' or 'korobov', got {self.method!r}.")

    def imbalance(self, n: int, d: int) -> str | None:
        if d < 2 or n < 2:
            return None
        if _has_fast_search(n):
            if d <= _unit_count(n):
                return None
            return (
                f"A lattice of {n} points repeats some of its {d} coordinates. The smallest "
                f"balanced sizes are {prime_above(2 * d)} and {power_of_two_above(4 * d)}."
            )
        below = next(size for size in range(n, 0, -1) if is_prime(size))
        power = power_of_two_below(n)
        return (
            f"Lattices are best balanced if n is a prime or a power of 2, got {n}. The nearest are "
            f"{below} and {prime_above(n)}, or {power} and {2 * power}."
        )

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        # The plain shift puts each coordinate, after any folding, at the centres of n cells.
        plain_shift = 0.25 / n if self.tent else 0.5 / n
        shift = rng.random(d) if self.randomize else plain_shift
        points = (np.outer(np.arange(n), generating_vector(n, d, self.method)) % n / n + shift) % 1
        return np.asarray(1 - np.abs(2 * points - 1) if self.tent else points)


@lru_cache(maxsize=64)
def generating_vector(n: int, d: int, method: str) -> tuple[int, ...]:
    """The best vector found. Its entries are coprime to n, so each coordinate takes n values."""
    if n < 5 or d == 1:
        return (1,) * d
    x = np.arange(n) / n
    kernel = 2 * np.pi**2 * (x * x - x + 1 / 6)  # The Bernoulli polynomial of degree 2, scaled.
    weights = _FIRST_WEIGHT / np.arange(1, d + 1)
    search = _korobov if method == "korobov" else _component_by_component
    return tuple(search(kernel, weights))


def _has_fast_search(n: int) -> bool:
    return n.bit_count() == 1 or is_prime(n)


def _unit_count(n: int) -> int:
    """``len(_units(n))``, for an odd prime or a power of 2."""
    return n // 2 if n % 2 else n // 4


def _units(n: int) -> Indices:
    """The candidates: those that share no factor with n. z and n - z give the same error."""
    return np.flatnonzero(np.gcd(np.arange(n // 2 + 1), n) == 1)


def _affordable(choices: Indices, n: int, d: int, rng: np.random.Generator) -> Indices:
    most = max(_BUDGET // (n * d), _FEWEST_CANDIDATES)
    return choices if len(choices) <= most else np.sort(rng.choice(choices, most, replace=False))


def _column(kernel: Array, component: int) -> Array:
    return kernel[np.arange(len(kernel)) * component % len(kernel)]


def _first_best(errors: Array) -> int:
    slack = tolerances.SAME_LATTICE_ERROR * np.ptp(errors[np.isfinite(errors)])
    return int(np.argmax(errors <= errors.min() + slack))


def _korobov(kernel: Array, weights: Array) -> list[int]:
    n = len(kernel)

    def vector(base: int) -> list[int]:
        return [pow(base, power, n) for power in range(len(weights))]

    def error(base: int) -> float:
        products = np.ones(n)
        for weight, component in zip(weights, vector(base), strict=True):
            products *= 1 + weight * _column(kernel, component)
        return float(products[1:].sum())

    bases = _affordable(_units(n), n, len(weights), np.random.default_rng(n)).tolist()
    return vector(bases[_first_best(np.array([error(base) for base in bases]))])


def _component_by_component(kernel: Array, weights: Array) -> list[int]:
    """Each component in turn is the best one, given those before it."""
    n = len(kernel)
    search = _by_fft(kernel) if _has_fast_search(n) else _by_sums(kernel, len(weights))
    candidates, errors_for = search
    vector: list[int] = []
    products = np.ones(n)
    uses = np.zeros(len(candidates), int)
    for weight in weights:
        # A repeated component would put two coordinates on one line, so all others come first.
        allowed = uses == uses.min()
        errors = np.where(allowed, errors_for(products, allowed), np.inf)
        best = _first_best(errors) if vector else 0
        uses[best] += 1
        vector.append(int(candidates[best]))
        products *= 1 + weight * _column(kernel, vector[-1])
    return vector


_Search = tuple[Indices, Callable[[Array, Mask], Array]]


def _by_sums(kernel: Array, d: int) -> _Search:
    """A few candidates for each component, drawn anew from the allowed ones."""
    n = len(kernel)
    units = _units(n)
    rng = np.random.default_rng(n)

    def errors(products: Array, allowed: Mask) -> Array:
        sums = np.full(len(units), np.inf)
        for at in _affordable(np.flatnonzero(allowed), n, d, rng):
            sums[at] = np.sum(products * _column(kernel, units[at]))
        return sums

    return units, errors


def _by_fft(kernel: Array) -> _Search:
    """All candidates at once, after Nuyens and Cools.

    Up to sign, the units are the powers of one number. In that order, the sum over the points that
    share one factor with n is a cyclic correlation.
    """
    n = len(kernel)
    root = _primitive_root(n) if n % 2 else 5
    count = _unit_count(n)
    powers = np.ones(1, np.int64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * pow(root, len(powers), n) % n])[:count]
    factors = [1] if n % 2 else [1 << shift for shift in range(n.bit_length() - 3)]
    levels = [powers[: count // factor] * factor % n for factor in factors]
    spectra = [fft.rfft(kernel[points]) for points in levels]

    def errors(products: Array, allowed: Mask) -> Array:
        total = np.zeros(1)
        for points, spectrum in zip(levels[::-1], spectra[::-1], strict=True):
            correlation = fft.irfft(spectrum * fft.rfft(products[points]).conj(), len(points))
            total = correlation + np.tile(total, len(points) // len(total))
        return total

    return powers, errors


def _primitive_root(prime: int) -> int:
    """The least number whose powers give every non-zero residue."""
    orders = [(prime - 1) // factor for factor in prime_factors(prime - 1)]
    return next(r for r in range(1, prime) if all(pow(r, order, prime) != 1 for order in orders))
