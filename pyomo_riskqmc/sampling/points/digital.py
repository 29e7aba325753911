"""Digital sequences that scipy lacks: those of Faure and of Niederreiter.

In base b, a coordinate's digits are a matrix times the digits of the point's index. Both families
have upper-triangular matrices with a unit diagonal, so each coordinate of the first b^m points
has one point in every cell of width b^-m, and m digits are all that need computing. Faure's
matrices are the powers of Pascal's, and Niederreiter's come from irreducible polynomials.

References: Niederreiter, "Random Number Generation and Quasi-Monte Carlo Methods". For the
scrambling, Matoušek, "On the L2-discrepancy for anchored boxes".
"""

import math
from bisect import bisect_left
from functools import cache
from itertools import count

import numpy as np

from ..._checks import Array, Indices
from ..sizes import prime_above
from .base import PointSet, power_of_two_advice


class Faure(PointSet):
    """Faure points: in theory the most even, but only from n of about d^2 on.

    The base b is the first prime of at least d. n should be a power of b, or a multiple of one.
    """

    def imbalance(self, n: int, d: int) -> str | None:
        base = prime_above(d)
        if not self.randomize and d > 1 and 1 < n < base**2:
            return (
                f"Plain Faure points in {d} dimensions lie along the diagonal, and are balanced "
                f"only from n = {base**2} on, got {n}. Randomise them, or use Sobol points."
            )
        step = base ** max(_digit_count(n + 1, base) - 1, 1)
        if n % step == 0 or n == 1:
            return None
        sizes = sorted({n // step * step, n // step * step + step} - {0})
        return (
            f"Faure points in {d} dimensions are balanced only if n is a power of {base} (such as "
            f"{step} or {step * base}) or a small multiple of one, got {n}. The nearest "
            f"{'are' if len(sizes) > 1 else 'is'} {' and '.join(map(str, sizes))}."
        )

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        base = prime_above(d)
        digits = _digit_count(n, base)
        pascal = np.array([[math.comb(c, r) % base for c in range(digits)] for r in range(digits)])
        matrices = [np.eye(digits, dtype=int)]
        while len(matrices) < d:
            matrices.append(matrices[-1] @ pascal % base)
        return _net(matrices, base, n, rng if self.randomize else None)


class Niederreiter(PointSet):
    """Niederreiter's points in base 2. n should be a power of 2.

    Beyond some dozens of dimensions its pairs of coordinates are less even than Sobol's.
    """

    _most_dimensions = 4720  # The irreducible polynomials up to degree 15.

    def imbalance(self, n: int, d: int) -> str | None:
        return power_of_two_advice("Niederreiter", n)

    def generate(self, n: int, d: int, rng: np.random.Generator) -> Array:
        digits = _digit_count(n, 2)
        matrices = [_niederreiter_matrix(polynomial, digits) for polynomial in _irreducibles(d)]
        return _net(matrices, 2, n, rng if self.randomize else None)


def _digit_count(n: int, base: int) -> int:
    """How many digits the indices below n have."""
    return next(digits for digits in count(1) if base**digits >= n)


def _net(matrices: list[Indices], base: int, n: int, rng: np.random.Generator | None) -> Array:
    """The first n points, at the centres of their cells or scrambled.

    Scrambling is Matoušek's: a random lower-triangular matrix and a digital shift. Within its cell
    each point is then uniform, as under Owen's scrambling.
    """
    digits = len(matrices[0])
    points = np.empty((n, len(matrices)), order="F")
    for column, matrix in enumerate(matrices):
        shift = np.zeros(digits, int)
        if rng is not None:
            mixer = np.tril(rng.integers(base, size=(digits, digits)), -1)
            mixer += np.diag(rng.integers(1, base, size=digits))
            matrix = mixer @ matrix % base
            shift = rng.integers(base, size=digits)
        inside = 0.5 if rng is None else rng.random(n)
        points[:, column] = (_cells(matrix, shift, base, n) + inside) / float(base**digits)
    return points


def _cells(matrix: Indices, shift: Indices, base: int, n: int) -> Indices:
    """Each point's digits as one number. Every further digit of the index repeats the list."""
    places = base ** np.arange(len(matrix))[::-1]
    if base == 2:
        cells = np.array([places @ shift])
        for step in places @ matrix:
            cells = np.concatenate([cells, cells ^ step])
        return cells[:n]
    rows = shift[:, None].astype(np.int32)
    for step in matrix.T:
        copies = np.arange(min(base, math.ceil(n / rows.shape[1])))
        moves = (np.outer(step, copies) % base).astype(np.int32)
        rows = ((rows[:, None, :] + moves[:, :, None]) % base).reshape(len(matrix), -1)
    return np.asarray(places @ rows[:, :n])


# Polynomials over the field of two elements are the bits of integers.


def _times(left: int, right: int) -> int:
    total = 0
    for power in range(right.bit_length()):
        if (right >> power) & 1:
            total ^= left << power
    return total


def _quotient_and_remainder(top: int, bottom: int) -> tuple[int, int]:
    quotient = 0
    while (excess := top.bit_length() - bottom.bit_length()) >= 0:
        quotient |= 1 << excess
        top ^= bottom << excess
    return quotient, top


@cache
def _irreducibles(wanted: int) -> tuple[int, ...]:
    irreducibles: list[int] = []
    candidate = 2
    while len(irreducibles) < wanted:
        # A reducible polynomial has a factor of at most half its degree.
        half_degree = (candidate.bit_length() - 1) // 2
        divisors = irreducibles[: bisect_left(irreducibles, 2 ** (half_degree + 1))]
        if all(_quotient_and_remainder(candidate, divisor)[1] for divisor in divisors):
            irreducibles.append(candidate)
        candidate += 1
    return tuple(irreducibles)


@cache
def _niederreiter_matrix(polynomial: int, digits: int) -> Indices:
    """Row ``q e + u`` is the expansion of ``x^(e-u-1) / p^(q+1)`` in 1/x, for p of degree e."""
    degree = polynomial.bit_length() - 1
    denominator = 1
    rows = []
    for row in range(digits):
        if row % degree == 0:
            denominator = _times(denominator, polynomial)
        top = 1 << (degree - row % degree - 1 + digits)
        rows.append(_quotient_and_remainder(top, denominator)[0])
    return np.array(rows)[:, None] >> np.arange(digits)[::-1] & 1
