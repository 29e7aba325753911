"""The correlation of a fit's normal scores, from few rows.

References:
    Cario and Nelson, "Modeling and generating random vectors with arbitrary marginal distributions
    and correlation matrix" (NORTA). Chow and Liu, "Approximating discrete probability distributions
    with dependence trees".
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ... import tolerances
from ..._checks import Array
from ..law import Law

_TERMS = 24  # Of Mehler's expansion, whose k-th term shrinks as the correlation to the power k.
_BISECTIONS = 24  # A smooth series has correlations within 1e-5 of 1.
_SCORES = np.linspace(-7, 7, 2801)  # Where a marginal is read. They are close, to find its jumps.
_PAIRS = 2**13  # Solved at once: few enough to stay in the processor's cache.
_ROWS_PER_FACTOR = 3  # A short history supports only a few factors.


def effective_rows(chances: Array) -> float:
    """How many equally likely rows these weighted ones are worth (Kish's effective sample size)."""
    return 1 / np.sum(chances**2)


def correlation_of(values: Array, chances: Array) -> Array:
    """The columns' correlation, with a column that is constant taken as independent."""
    standard = _standardised(values, chances)
    sample = (standard.T * chances) @ standard
    np.fill_diagonal(sample, 1)
    return np.asarray(sample)


def _standardised(values: Array, chances: Array) -> Array:
    centred = values - chances @ values
    centred /= np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    deviations = np.sqrt(chances @ centred**2)
    return np.asarray(centred / np.maximum(deviations, tolerances.ZERO_DEVIATION))


def matching(wanted: Array, marginals: Sequence[Law]) -> Array:
    """The Gaussian copula's correlation under which the marginals have the `wanted` one (NORTA).

    If a and b are two marginals' series in Hermite polynomials, and r is the correlation of their
    scores, the marginals' correlation is ``sum(a[k] b[k] r^k)``. That rises with r.
    """
    hermite = np.polynomial.hermite_e.hermevander(_SCORES, _TERMS)[:, 1:]
    hermite /= np.sqrt(special.factorial(np.arange(1, _TERMS + 1)))
    density = special.softmax(-(_SCORES**2) / 2)
    curves = np.hstack([law.transform(special.ndtr(_SCORES)[:, None]) for law in marginals])
    series = (hermite.T * density) @ _standardised(curves, density)
    first, second = np.triu_indices(len(wanted), 1)
    matrix = np.eye(len(wanted))
    for start in range(0, len(first), _PAIRS):
        left = first[start : start + _PAIRS]
        right = second[start : start + _PAIRS]
        terms = series[:, left] * series[:, right]
        matrix[left, right] = matrix[right, left] = _root(terms, wanted[left, right])
    return _valid(matrix)


def _root(terms: Array, wanted: Array) -> Array:
    """Where in [-1, 1] each rising power series without a constant reaches its value."""
    roots = np.zeros(len(wanted))
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        reached = roots * np.polynomial.polynomial.polyval(roots, terms, tensor=False)
        roots += np.where(reached < wanted, step, -step)
    return roots


def shrinkage(sample: Array, rows: float) -> Array:
    """The change that shrinks a correlation to its main factors, with a Markov tree for the rest.

    The sample alone would offer hedges that look riskless only because there are few rows. The
    factors keep the variance of sums, and the tree that of differences between neighbours. The
    usual target, the identity, would understate the first and overstate the second.
    """
    eigenvalues, vectors = np.linalg.eigh(sample)
    most_factors = int(rows / _ROWS_PER_FACTOR + tolerances.EFFECTIVE_ROWS)
    factors = min(int(np.sum(eigenvalues > 1)), most_factors)  # Kaiser's rule.
    minor = max(len(sample) - factors, 1)
    excess = eigenvalues[minor:] - eigenvalues[:minor].mean()
    main = (vectors[:, minor:] * excess) @ vectors[:, minor:].T
    rest = sample - main
    deviations = np.sqrt(np.maximum(rest.diagonal(), tolerances.ZERO_DEVIATION))
    scale = np.outer(deviations, deviations)
    target = _valid(main + scale * _markov_tree((rest / scale).clip(-1, 1), rows - factors))
    return len(sample) / (len(sample) + rows) * (target - sample)


def _markov_tree(sample: Array, rows: float) -> Array:
    """The correlations that follow from the strongest links alone, by Prim's algorithm.

    A link is cut if chance alone would make some link as strong, by Fisher's z transformation.
    """
    count = len(sample)
    by_chance = np.tanh(np.sqrt(2 * np.log(count) / max(rows - 3, 1)))
    tree = np.eye(count)
    outside = np.arange(count) > 0
    parents = np.zeros(count, int)
    for _ in range(count - 1):
        strengths = np.abs(sample[parents, np.arange(count)])
        column = int(np.argmax(np.where(outside, strengths, -1)))
        if strengths[column] > by_chance:
            linked = sample[parents[column], column] * tree[parents[column], ~outside]
            tree[column, ~outside] = tree[~outside, column] = linked
        outside[column] = False
        parents[outside & (np.abs(sample[column]) > strengths)] = column
    return tree


def _valid(matrix: Array) -> Array:
    """The matrix without negative eigenvalues, scaled to a unit diagonal."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    factor = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return np.asarray(factor @ factor.T)
