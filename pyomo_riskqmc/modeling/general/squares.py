"""Convex quadratic expressions as a linear part plus squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._checks import Array, Indices
from ...errors import InputError

_Terms = dict[int, float]


class NotConvexQuadratic(InputError):
    """An expression is of a higher degree, or curves the wrong way. The argument says which."""


@dataclass(frozen=True)
class Linear:
    """``constant + sum(factor * z[column])``."""

    terms: _Terms
    constant: float


class SquareReader:
    """Reads expressions over the given variables. Each distinct square gets a column after theirs.

    Attributes:
        squares: What each of those columns is the square of.
    """

    def __init__(self, variables: list[Any]) -> None:
        self._column = {id(variable): column for column, variable in enumerate(variables)}
        self._places: dict[tuple[Any, ...], int] = {}
        self._roots: dict[tuple[bytes, bytes], list[tuple[Indices, Array]]] = {}
        self.squares: list[Linear] = []

    @property
    def width(self) -> int:
        """The number of columns so far."""
        return len(self._column) + len(self.squares)

    def read(self, expression: Any, name: str, sign: float = 1.0) -> Linear:
        """``sign * expression``, which must be convex, or linear if `sign` is 0."""
        found = generate_standard_repn(expression, quadratic=True)
        if found.nonlinear_expr is not None:
            raise NotConvexQuadratic(f"{name} is neither linear nor quadratic")
        if found.quadratic_vars and not sign:
            raise NotConvexQuadratic(
                f"{name} is quadratic and limited on both sides, so not convex"
            )
        sign = sign or 1.0
        pairs = zip(found.linear_vars, found.linear_coefs, strict=True)
        terms = {self._column[id(variable)]: sign * factor for variable, factor in pairs}
        constant = sign * float(found.constant)
        for columns, root in self._factored(found, sign, name):
            # Completing the square undoes the cancellation that expanding (x - 1000)^2 made.
            shift = float(root @ [terms.get(at, 0.0) for at in columns] / (2 * root @ root))
            shift = shift if shift**2 < 2 * constant else 0.0
            constant -= shift**2
            for column, factor in zip(columns, root.tolist(), strict=True):
                terms[column] = terms.get(column, 0.0) - 2 * shift * factor
            own = self._place(Linear(dict(zip(columns, root.tolist(), strict=True)), shift))
            terms[own] = terms.get(own, 0.0) + 1
        return Linear(terms, constant)

    def _place(self, square: Linear) -> int:
        key = (square.constant, *square.terms.items())
        if key not in self._places:
            self._places[key] = self.width
            self.squares.append(square)
        return self._places[key]

    def _factored(self, found: Any, sign: float, name: str) -> list[tuple[list[int], Array]]:
        """Columns and orthogonal vectors r, so that the quadratic part is the sum of (r @ z)^2."""
        if not found.quadratic_vars:
            return []
        cells = [self._column[id(variable)] for pair in found.quadratic_vars for variable in pair]
        columns, places = np.unique(cells, return_inverse=True)
        factors = sign * np.array(found.quadratic_coefs, float)
        if (key := (places.tobytes(), factors.tobytes())) not in self._roots:
            self._roots[key] = _roots(places, factors, len(columns), name)
        return [(columns[own].tolist(), root) for own, root in self._roots[key]]


def _roots(places: Any, factors: Array, size: int, name: str) -> list[tuple[Indices, Array]]:
    """Eigenvectors, block by block so that they stay sparse."""
    half = sparse.csr_array((factors / 2, (places[::2], places[1::2])), shape=(size, size))
    matrix, roots = half + half.T, list[tuple[Indices, Array]]()
    count, labels = connected_components(matrix, directed=False)
    for own in (np.flatnonzero(labels == label) for label in range(count)):
        curvatures, vectors = np.linalg.eigh(matrix[own][:, own].toarray())
        negligible = 1e-14 * len(own) * np.abs(curvatures).max()
        if curvatures[0] < -100 * negligible:
            raise NotConvexQuadratic(f"{name} is not convex: it curves the wrong way")
        kept = np.flatnonzero(curvatures > negligible)
        roots += [(own, np.sqrt(curvatures[at]) * vectors[:, at]) for at in kept]
    return roots


def stacked(forms: list[Linear], width: int) -> tuple[Any, Array]:
    """The forms as the rows of a matrix, and their constants."""
    starts = np.cumsum([0, *(len(form.terms) for form in forms)])
    columns = np.array([column for form in forms for column in form.terms], int)
    factors = np.array([factor for form in forms for factor in form.terms.values()], float)
    matrix = sparse.csr_array((factors, columns, starts), shape=(len(forms), width))
    matrix.eliminate_zeros()
    return matrix, np.array([form.constant for form in forms], float)
