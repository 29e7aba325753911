"""Fitting a proposal to the pilot points that matter, as in the cross-entropy method.

Mixtures of several sizes are fitted by weighted k-means++ and expectation maximisation (EM). They,
their components and the law itself then compete for the proposal's eight equal shares: each share
goes to the one that lowers the estimated variance most.

References: Rubinstein and Kroese, "The Cross-Entropy Method". Arthur and Vassilvitskii,
"k-means++: the advantages of careful seeding".
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._checks import Array
from .proposal import Component, Cube, Position, Proposal

_SHARES = 8  # A power of 2, so that each is a net. More would make those nets too small.
# Mixtures of the first sizes are fitted to the targets. Those of the second are then fitted to the
# variance that the best choice so far leaves.
_MIXTURE_SIZES = [(1, 3, 12), (3,)]
_EM_STEPS = 6  # Any proposal is unbiased, so EM need not converge.
_RARE_APART = 4.0  # For seeding, a rare cell is as far from the others as this many normal scores.
_NOISE = 2.0  # A shift is dropped if its square is below this many times its variance.
_STRETCHES = (1.0, 2.5)  # A narrower component would leave its own far tail to the others.
_STRETCH_MARGIN = 1.5  # Times the points' own deviation, which is too small in a truncated tail.
# A component's chances are this share of the frequencies among its own points. The rest comes from
# the frequencies among all the points that matter.
_OWN_CHANCE = 0.7
_LEAST_ORDINARY = 0.1  # A component keeps this share of the law's own chances.
# A mixture is less even than one quasi-random set, so it must lower the variance by this factor.
_LEAST_GAIN = 5.0


def fitted_proposal(
    cube: Cube,
    position: Position,
    weights: Array,
    targets: Sequence[Array],
    trends: Sequence[Array],
    must_pay: bool,
) -> Proposal:
    """The proposal for estimating the integrals of some functions that are not negative.

    Args:
        position, weights: The pilot points, and their probabilities under the law.
        targets: Each function at those points.
        trends: Directions among the normal scores in which the functions are likely to grow.
        must_pay: Whether to give up the components for the law itself, if they gain little.
    """
    law = [cube.component()]
    # These groups of components get a share each, whatever the pilot shows.
    required = [law, *filter(None, [cube.guards()])]
    scaled = np.array([target / (weights @ target) for target in targets if weights @ target > 0])
    if not len(scaled):
        return Proposal.of(cube, [law] * (_SHARES - len(required)) + required)
    mass = weights * scaled.mean(axis=0)  # The ideal proposal, on the pilot points.
    rows = np.flatnonzero(mass)
    position = position[rows]
    mass = mass[rows]
    # A proposal with the density q has the second moment sum(squares / q).
    squares = (weights * np.sum(scaled**2, axis=0))[rows]
    overall = _frequencies(cube, position, mass)
    candidates = required + [[_component(cube, position, mass, overall, trend)] for trend in trends]
    densities: list[Array] = []
    for sizes in _MIXTURE_SIZES:
        for size in sizes:
            mixture = _mixture(cube, position, mass, size)
            candidates += [[component] for component in mixture]
            if len(mixture) > 1:
                candidates.append(mixture)
        new = candidates[len(densities) :]
        densities += [Proposal.of(cube, [group]).density(position) for group in new]
        chosen = _best_shares(np.array(densities), squares, len(required))
        mass = squares / np.mean([densities[at] for at in chosen], axis=0)  # What variance is left.
    plain = [*range(len(required)), *[0] * (_SHARES - len(required))]
    plain_moment = squares @ (1 / np.mean([densities[at] for at in plain], axis=0))
    if must_pay and plain_moment < _LEAST_GAIN * mass.sum():
        chosen = plain
    return Proposal.of(cube, [candidates[at] for at in sorted(chosen)])


def _best_shares(densities: Array, squares: Array, required: int) -> list[int]:
    """Which candidate gets each share, for the least second moment.

    The first `required` candidates get one each. The other shares are given greedily, in two
    sweeps.
    """
    chosen = [*range(required), *[0] * (_SHARES - required)]
    for share in [*range(required, _SHARES)] * 2:
        others = np.delete(densities[chosen], share, axis=0).sum(axis=0)
        chosen[share] = int(np.argmin((1 / (others + densities)) @ squares))
    return chosen


def _mixture(cube: Cube, position: Position, mass: Array, size: int) -> list[Component]:
    """Up to `size` components for points with this much mass each."""
    overall = _frequencies(cube, position, mass)
    masses = _seeded(cube, position, mass, size)
    for _ in range(_EM_STEPS if size > 1 else 0):
        components = [_component(cube, position, cluster, overall) for cluster in masses]
        mixture = Proposal(cube, tuple(components), masses.sum(axis=1))
        belonging = special.softmax(mixture.log_ratios(position) + np.log(mixture.shares), axis=1)
        masses = mass * belonging.T
        masses = masses[(masses**2).sum(axis=1) > 0]
    return [_component(cube, position, cluster, overall) for cluster in masses]


def _seeded(cube: Cube, position: Position, mass: Array, size: int) -> Array:
    """A row of mass for each of up to `size` clusters, around centres that k-means++ picks."""
    rng = np.random.default_rng(size)
    distances = np.empty((0, len(mass)))
    chances = mass
    while len(distances) < size and chances.sum() > 0:
        centre = rng.choice(len(mass), p=chances / chances.sum())
        apart = np.sum((position.scores - position.scores[centre]) ** 2, axis=1)
        apart += _RARE_APART**2 * np.sum(position.cells != position.cells[centre], axis=1)
        distances = np.vstack([distances, apart])
        chances = mass * distances.min(axis=0)
    return np.asarray(mass * (distances.argmin(axis=0) == np.arange(len(distances))[:, None]))


def _frequencies(cube: Cube, position: Position, mass: Array) -> list[Array]:
    """For each coordinate with cells, the share of the mass in each."""
    shares = mass / mass.sum()
    pairs = zip(position.cells.T, cube.chances, strict=True)
    return [np.bincount(cells, shares, len(chances)).astype(float) for cells, chances in pairs]


def _component(
    cube: Cube, position: Position, mass: Array, overall: list[Array], trend: Array | None = None
) -> Component:
    """The component for points with this much mass each, shifted along the `trend` if any."""
    shares = mass / mass.sum()
    mean = shares @ position.scores
    # Noise in the shifts of many idle coordinates would make the weights vary wildly.
    noise = _NOISE * float(shares @ shares)
    shift = np.where(mean**2 > noise, mean - noise / np.where(mean, mean, 1), 0)
    if trend is not None:
        shift = trend * (mean @ trend) / (trend @ trend or 1)
    along = position.scores @ shift / (np.linalg.norm(shift) or 1)
    deviation = float(np.sqrt(shares @ (along - shares @ along) ** 2))
    chances = []
    frequencies = _frequencies(cube, position, mass)
    for original, here, everywhere in zip(cube.chances, frequencies, overall, strict=True):
        seen = _OWN_CHANCE * here + (1 - _OWN_CHANCE) * everywhere
        chances.append((1 - _LEAST_ORDINARY) * seen + _LEAST_ORDINARY * original)
    return cube.component(shift, float(np.clip(_STRETCH_MARGIN * deviation, *_STRETCHES)), chances)
