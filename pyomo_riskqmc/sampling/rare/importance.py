"""Importance sampling on randomised point sets, with weights that add up to exactly 1.

Weights from a density ratio add up to 1 only on average, and dividing them by their sum would bias
every average. So the sample is drawn as two independent halves, and what one half's weights lack is
spread over the other half's points. That lack has mean 0, and is independent of those points. Every
weighted average thus stays unbiased, which is all that a gap's proof needs. This step is our own.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _checks, _upcalls
from ..._checks import Array
from ..._notation import call_text
from ...errors import InputError
from ..law import Law
from ..points.base import PointSet
from ..points.basic import Sobol
from ..points.padded import Padded
from ..sampler import Sampler
from .extremes import Extremes
from .proposal import Cube, Proposal

FEWEST_POINTS = 16  # One for each share of the proposal, in each half.


@dataclass(frozen=True)
class Importance(Sampler):
    """Draws the outcomes that decide the risk more often, and gives them smaller weights.

    Use it for rare disasters, heavy tails, and CVaR at levels such as 0.99. Each call fits it to
    its own program, measure and plan, on a few pilot samples. Where that gains little, the
    scenarios are those of `core`. It is unbiased, so it can certify a plan.

    Attributes:
        core: The randomised point set that is moved toward those outcomes, or its text.

    Notes:
        It needs n of at least 16, and a measure with a sampled gap. The three pilots have 1024
        scenarios each, or 256 costly ones, and are the same for every seed. The first looks far out
        along each axis. The proposal is dropped unless it lowers the variance fivefold, since it is
        less even than one Sobol set.

        - Beyond the first 64 uncertain numbers, the first pilot looks only at all of them together.
          Declare the dangerous ones first.
        - Chances below 1e-13 are beyond the digits of the unit cube, and so is a noticeable part of
          a tail with an index below 1.3. The doubt about the law then stays.
        - Heavy tails are cut at 1e14, since solvers take no larger numbers. If that loses over
          0.02% of a mean, the doubt stays, and asks for larger units.
        - Within a copula, only the rare outcomes at the ends of a marginal law are sure to be
          shown. For others the doubt stays.
    """

    core: Any = "sobol"
    _proposal: Proposal | None = field(default=None, init=False, repr=False, compare=False)
    unbiased = True

    def __post_init__(self) -> None:
        core = _upcalls.as_sampler(self.core)
        if not isinstance(core, PointSet) or isinstance(core, Padded) or not core.unbiased:
            raise InputError(
                f"core must be a randomised point set without smoothing, such as 'sobol', got "
                f"'{core}'."
            )
        object.__setattr__(self, "core", core)

    def _with(self, proposal: Proposal) -> "Importance":
        fitted = Importance(self.core)
        object.__setattr__(fitted, "_proposal", proposal)
        return fitted

    def _suits(self, law: Law) -> bool:
        """Whether there is a proposal with as many coordinates as this law has."""
        return self._proposal is not None and self._proposal.cube.coordinates == law.coordinates

    def size(self, law: Law, n: int) -> int:
        return _checks.whole("n, for importance sampling,", n, least=FEWEST_POINTS)

    def advice(self, law: Law, n: int) -> str | None:
        return self.core.imbalance(n, law.coordinates + 1)

    def draw(self, law: Law, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        proposal = self._proposal
        if proposal is None or not self._suits(law):  # There was no program to fit it to.
            proposal = Cube(law.coordinates, Extremes.of(law)).probe()
        if proposal.is_the_law:
            return self.core.draw(law, n, rng)
        halves = [weighted_points(proposal, self.core, size, rng) for size in (n // 2, n - n // 2)]
        (first, first_weights), (second, second_weights) = halves
        weights = [
            _topped_up(first_weights, second_weights),
            _topped_up(second_weights, first_weights),
        ]
        joined = np.concatenate(weights)
        return law.transform(np.concatenate([first, second])), joined / joined.sum()

    def __str__(self) -> str:
        return call_text("importance", {} if self.core == Sobol() else {"core": self.core})


def weighted_points(
    proposal: Proposal, core: PointSet, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """n points of the proposal, and weights with which averages are unbiased for the law."""
    cube = proposal.cube
    points = proposal.moved(core._interior_points(n, cube.coordinates + 1, rng))
    return cube.within_reach(points), 1 / (n * proposal.density(cube.position_of(points)))


def _topped_up(weights: Array, others: Array) -> Array:
    """These weights, and what the `others` lack of 1.

    The lack goes to the large weights, which are the ordinary scenarios, and leaves the tail alone.
    It makes a weight negative only in the smallest samples, and seldom. We then take that as 0.
    """
    shares = weights**2 / np.sum(weights**2)
    return np.asarray(np.maximum(weights + (1 - others.sum()) * shares, 0))
