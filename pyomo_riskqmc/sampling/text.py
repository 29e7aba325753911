"""Samplers from their text form."""

from .._notation import Notation
from .point_sets import LatinHypercube, MonteCarlo, Sobol
from .sampler import Exact, Sampler

_NOTATION = Notation(
    "sampler",
    Sampler,
    {"sobol": Sobol, "lhs": LatinHypercube, "mc": MonteCarlo, "exact": Exact},
    "sobol",
)


def as_sampler(sampler: Sampler | str) -> Sampler:
    """The sampler itself, or the one that the text stands for.

    >>> as_sampler("lhs")
    LatinHypercube(randomize=True)
    """
    found: Sampler = _NOTATION.read(sampler)
    return found
