"""The search for the prices of limits, and for the mix of their responses that meets the limits.

This is Dantzig-Wolfe decomposition. Each response to some prices gives a cut on the Lagrangian
dual function, and a column of the master problem. The next prices maximise the cuts within a box
around the best so far, as in Marsten, Hogan and Blankenship, "The boxstep method for large-scale
optimization".
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..lp.model import LinearProgram, LPStatus
from ..lp.solver import Solver

SMALLEST_RADIUS = 1e-3  # Of the prices. In a smaller box, a solver could not tell them apart.
_FIRST_WORTH = (
    1e-2  # Without a known price, a limit's whole size is tried at this share of the cost.
)
_LARGEST_WORTH = 1e8  # At so many times the cost, the cost itself is lost to round-off.
_GROWTH = 4  # Of the box, when the best prices lie beyond it.
_WIDEST_RANGE = 1e6  # Of the slopes that the solver is to tell apart.
_EDGE = 0.999  # Of the box. Prices this far out have reached it, but for round-off.

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Response(Generic[_Answer]):
    """An `answer` to some prices, its cost, and by how much it exceeds each limit.

    `bound` is what it proves of the dual function at those prices.
    """

    prices: Array
    cost: float
    excess: Array
    bound: float
    answer: _Answer


@dataclass(frozen=True)
class Mix(Generic[_Answer]):
    """Answers with positive shares. By convexity their average costs at most `cost`."""

    answers: list[_Answer]
    shares: list[float]
    cost: float


class PriceSearch(Generic[_Answer]):
    """The responses so far. `radius` is that of the first box, as a share of the prices."""

    def __init__(self, bounds: Array, radius: float) -> None:
        self._bounds = bounds
        self._radius = radius
        self._responses: list[Response[_Answer]] = []
        self._is_at_edge = False

    @property
    def best(self) -> Response[_Answer]:
        """The response with the highest bound."""
        return max(self._responses, key=lambda response: response.bound)

    @property
    def most_rounds(self) -> int:
        """A safeguard. One limit takes about ten, and each other a few more."""
        return 60 + 20 * len(self._bounds)

    def add(self, response: Response[_Answer]) -> bool:
        """Take in a response, and say whether it differs from all others."""
        if self._responses and response.bound > -np.inf:
            if response.bound <= self.best.bound:
                if len(self._bounds) > 1:  # One price alone is bracketed by now.
                    self._radius = max(self._radius / 2, SMALLEST_RADIUS)
            elif self._is_at_edge:
                self._radius *= _GROWTH
        round_off = tolerances.SUM_ROUND_OFF
        is_new = not any(
            np.allclose([old.cost, *old.excess], [response.cost, *response.excess], round_off, 0)
            for old in self._responses
        )
        self._responses.append(response)
        return is_new

    @property
    def _sizes(self) -> Array:
        """That of each limit's values."""
        first = self._responses[0].excess + self._bounds
        sizes = np.maximum(np.abs(self._bounds), np.abs(first))
        return np.where(sizes > 0, sizes, 1.0)

    def next_prices(self, least_gain: float) -> Array | None:
        """The most promising prices, or None if none promise to raise the bound by that much."""
        centre = self.best.prices
        worth = max(abs(self._responses[0].cost), 1) / self._sizes
        start = self._responses[0].prices
        scales = np.maximum(centre, np.where(start > 0, start, _FIRST_WORTH * worth))
        while (self._radius * scales < _LARGEST_WORTH * worth).all():
            reach = self._radius * scales
            steps, gain = self._best_step(centre, reach)
            self._is_at_edge = bool((np.abs(steps) > _EDGE).any())
            if gain > least_gain:
                return np.asarray(np.maximum(centre + reach * steps, 0))
            if not self._is_at_edge:
                break
            self._radius *= _GROWTH
        return None

    def _best_step(self, centre: Array, reach: Array) -> tuple[Array, float]:
        """Maximise the lowest cut. The steps are shares of the `reach`."""
        slopes = np.array([one.excess for one in self._responses]) * reach
        heights = np.array([one.cost + centre @ one.excess for one in self._responses])
        lowest = heights.min()
        rises = np.abs(slopes).sum(axis=1)
        unit = float(max(rises[heights.argmin()], rises.max() / _WIDEST_RANGE)) or 1.0
        count = len(centre)
        program = LinearProgram.continuous(
            np.append(np.zeros(count), -1.0),
            (
                np.append(np.maximum(-centre / reach, -1), -np.inf),
                np.append(np.ones(count), np.inf),
            ),
            np.column_stack([-slopes / unit, np.ones(len(heights))]),
            (np.full(len(heights), -np.inf), (heights - lowest) / unit),
        )
        point = _optimum(program)
        if point is None:
            return np.zeros(count), 0.0
        return point[:-1], lowest + unit * point[-1] - self.best.bound

    def best_mix(self, slack: Array | float = 0.0) -> Mix[_Answer] | None:
        """The cheapest that exceeds no limit by more than its `slack`, if there is one."""
        costs = np.array([one.cost for one in self._responses])
        excesses = np.array([one.excess for one in self._responses]) - slack
        excesses /= np.maximum(np.abs(excesses).max(axis=0), tolerances.TINY_DIVISOR)
        count = len(costs)
        shares = _optimum(
            LinearProgram.continuous(
                (costs - costs.min()) / (np.ptp(costs) or 1.0),
                (np.zeros(count), np.ones(count)),
                np.vstack([np.ones(count), excesses.T]),
                (
                    np.append(1, np.full(excesses.shape[1], -np.inf)),
                    np.eye(1, 1 + excesses.shape[1])[0],
                ),
            )
        )
        if shares is None:
            return None
        used = np.flatnonzero(shares > 0)
        shares = shares[used] / shares[used].sum()
        answers = [self._responses[at].answer for at in used]
        return Mix(answers, shares.tolist(), float(shares @ costs[used]))

    def best_single(self, slack: Array | float = 0.0) -> Mix[_Answer] | None:
        """The same for answers that cannot be averaged."""
        feasible = [one for one in self._responses if (one.excess <= slack).all()]
        best = min(feasible, key=lambda one: one.cost, default=None)
        return None if best is None else Mix([best.answer], [1.0], best.cost)


def _optimum(program: LinearProgram) -> Array | None:
    model = Solver().load(program, presolve=False, simplex=True)
    model.configure(feasibility_tolerance=tolerances.STRICT_FEASIBILITY)
    return model.values() if model.solve() is LPStatus.OPTIMAL else None
