"""Ranking the coordinates of the unit cube by their effect on the cost, for the sampler `Padded`.

This is Jansen's estimator of Sobol's total-effect index: the mean squared change in cost when one
coordinate alone is drawn anew. Only the order matters, so we do not divide by the variance.

References: Jansen, "Analysis of variance designs for model output".
"""

import numpy as np

from .. import tolerances
from ..backend import Backend, SolveOptions, check_deadline
from ..errors import SolveError
from ..risk.polyhedral import Mean
from ..sampling.law import inside_cube
from ..sampling.points.basic import LatinHypercube
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..sampling.streams import Purpose, Stream

_PLAN_SCENARIOS = 32  # Effects are measured at a rough plan, so a small sample will do.
_EVALUATIONS = 4096  # The pilot's budget of recourse solves. Each base point takes d + 1.
_FEWEST_BASES = 16  # Base points, even beyond the budget: fewer would rank by noise.
_MOST_BASES = 256  # A ranking needs no precise estimates.
_BATCH_NUMBERS = 2**22  # 32 MB of points, or of scenario values, at a time.


def ranked_coordinates(backend: Backend, source: Source, deadline: float) -> list[int]:
    """The coordinates by their total effect on the cost of a rough plan, the largest first.

    The pilot has a fixed stream of its own, so it biases no sample and is the same for every seed.
    It raises `OutOfTime` at the deadline.
    """
    d = source.law.coordinates
    if d < 2:
        return list(range(d))
    sample = source.draw(LatinHypercube(), _PLAN_SCENARIOS, Stream(0, Purpose.PILOT, 0))
    options = SolveOptions(tolerance=tolerances.RANKING_GAP, deadline=deadline)
    solved = backend.sampled(sample).solve(Mean(), options)
    check_deadline(deadline)
    if solved.plan is None:
        raise SolveError(
            f"Padded cannot rank the coordinates, because its pilot problem is {solved.status}. "
            f"{solved.message} Or name the coordinates yourself."
        )
    rng = Stream(0, Purpose.PILOT, 1).generator()
    count = int(np.clip(_EVALUATIONS // (d + 1), _FEWEST_BASES, _MOST_BASES))
    bases, redrawn = inside_cube(rng.random((2, count, d)))
    costs = np.empty((count, d + 1))  # At each base point, and then with each coordinate redrawn.
    batch_size = max(_BATCH_NUMBERS // (d + 1) // max(d, source.law.dimension), 1)
    for first in range(0, count, batch_size):
        part = slice(first, first + batch_size)
        points = np.repeat(bases[part, None], d + 1, axis=1)
        points[:, np.arange(1, d + 1), np.arange(d)] = redrawn[part]
        scenarios = Scenarios(source.law.transform(points.reshape(-1, d)))
        outcomes = backend.sampled(scenarios).evaluate(solved.plan, deadline)
        costs[part] = outcomes.costs.reshape(-1, d + 1)
    # A change that makes the recourse infeasible counts as a large one.
    finite = np.append(costs[np.isfinite(costs)], solved.upper)
    costs = np.clip(costs, finite.min() - np.ptp(finite), finite.max() + np.ptp(finite))
    effects = ((costs[:, 1:] - costs[:, :1]) ** 2).mean(axis=0)
    return [int(coordinate) for coordinate in np.argsort(-effects, kind="stable")]
