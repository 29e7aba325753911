"""Reads a sampler from text such as ``"sobol(smoothing=0.005)"``."""

from .._defaults import DefaultText
from .._notation import Notation
from .gauss import Gauss
from .points.basic import Halton, Hammersley, LatinHypercube, MonteCarlo, Sobol
from .points.digital import Faure, Niederreiter
from .points.lattice import Lattice
from .points.padded import Padded
from .rare.importance import Importance
from .sampler import Exact, Sampler

_NOTATION = Notation(
    "sampler",
    Sampler,
    {
        "sobol": Sobol,
        "lhs": LatinHypercube,
        "mc": MonteCarlo,
        "halton": Halton,
        "faure": Faure,
        "niederreiter": Niederreiter,
        "hammersley": Hammersley,
        "lattice": Lattice,
        "padded": Padded,
        "importance": Importance,
        "gauss": Gauss,
        "exact": Exact,
    },
    "sobol(smoothing=0.005)",
)


# The sampler of a user who named none. A program that knows a better one replaces it.
UNNAMED = Sobol()
# The sampler that a plan from all outcomes lends to `gap`. On a law that is not finite it counts as
# unnamed, whereas an `Exact` that the user names is refused.
LENT_EXACT = Exact()


def as_sampler(sampler: Sampler | str) -> Sampler:
    """The sampler itself, or the one that the text stands for.

    >>> as_sampler("lhs")
    LatinHypercube(randomize=True, smoothing=0.0)
    """
    if isinstance(sampler, DefaultText):
        return UNNAMED
    parsed: Sampler = _NOTATION.read(sampler)
    return parsed
