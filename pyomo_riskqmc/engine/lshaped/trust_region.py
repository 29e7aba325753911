"""The box around the best plan to which the master's next candidate is confined.

The rules follow Linderoth and Wright, "Decomposition algorithms for stochastic programming on a
computational grid". Unlike theirs, our box is scaled by variable, and shrinks after one bad step.
"""

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..lp.model import Box

FIRST_RADIUS = 0.1  # The starting plan is usually near the optimum.
_GOOD_RATIO = 0.5  # A step to the edge that gains this share of its prediction doubles the radius.
_BAD_RATIO = -1  # A step that loses more than it should have gained shrinks the radius.
_EDGE = 0.99  # A step of this share of the radius has reached the edge, but for round-off.
_MAX_FACTOR = 4  # The most by which the radius is widened or narrowed at once.
_GENTLE_FACTOR = 1.3  # A bad proximal step gives useful cuts, so the next may be nearly as long.
_FAR = 1e3  # Each growth by this factor is a reason to suspect an unbounded problem.
_HUGE = 1e15  # Beyond this radius, the centre is lost to round-off.


class TrustRegion:
    """Each variable may move by `radius` times its entry of `sizes`."""

    def __init__(self, radius: float) -> None:
        self.radius = radius
        self.sizes = np.empty(0)  # Known once there is a master.
        self._far = _FAR

    def rescale(self, sizes: Array, *, reset: bool) -> None:
        self.sizes = sizes
        if reset:
            self.radius = FIRST_RADIUS

    def around(self, centre: Array, box: Box) -> Box:
        """The part of a box that is trusted."""
        reach = self.radius * self.sizes
        return np.maximum(box[0], centre - reach), np.minimum(box[1], centre + reach)

    def resize(self, step: Array, ratio: float) -> None:
        """Adapt to a step whose actual gain was `ratio` times the predicted one."""
        length = float((np.abs(step) / self.sizes).max(initial=0))
        if ratio > _GOOD_RATIO and length > _EDGE * self.radius:
            self.radius *= 2
        elif ratio < _BAD_RATIO:
            shorter = length / min(max(-ratio, 2), _MAX_FACTOR)
            self.radius = max(shorter, tolerances.STRICT_FEASIBILITY)

    def resize_penalty(self, ratio: float) -> None:
        """`resize`, for a radius that only scales a proximal term. No step then has an edge."""
        if ratio > _GOOD_RATIO:
            self.radius *= 2
        elif ratio < _BAD_RATIO / 2:
            self.radius /= _GENTLE_FACTOR

    def widen(self) -> None:
        self.radius *= _MAX_FACTOR

    def narrow(self) -> None:
        self.radius /= _MAX_FACTOR

    def has_grown_far(self) -> bool:
        """True once for every thousandfold growth."""
        if self.radius <= self._far:
            return False
        self._far *= _FAR
        return True

    @property
    def is_huge(self) -> bool:
        return self.radius >= _HUGE
