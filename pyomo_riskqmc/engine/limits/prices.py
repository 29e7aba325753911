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
# A limit's *worth* is the price at which its typical value would cost as much as the objective.
_FIRST_WORTH = 1e-2  # Where no price is known, this share of the worth sizes the first box.
_LARGEST_WORTH = 1e8  # At so many times the worth, the objective is lost to round-off.
_GROWTH = 4  # Of the box, when the best prices lie beyond it.
_WIDEST_RANGE = 1e6  # Of the slopes that the solver is to tell apart.
_EDGE = 0.999  # Of the box. Prices this far out have reached it, but for round-off.

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Response(Generic[_Answer]):
    """An `answer` to some prices, its cost, and by how much it exceeds each limit.

    `bound` is a lower bound on the dual function at those prices, and so on the optimum.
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
    """The responses so far. `radius` is the size of the first box, as a share of the prices."""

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
        """Take in a response, resize the box, and say whether the response is a new one."""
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
        """The typical size of each limit's value."""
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
        """Maximise the lowest cut. Returns the steps, as shares of the `reach`, and their gain."""
        responses = self._responses
        slopes = np.array([response.excess for response in responses]) * reach
        heights = np.array([response.cost + centre @ response.excess for response in responses])
        lowest = heights.min()
        rises = np.abs(slopes).sum(axis=1)
        unit = float(max(rises[heights.argmin()], rises.max() / _WIDEST_RANGE)) or 1.0
        count = len(centre)
        # The variables are the steps, which keep the prices at least 0, and the lowest cut's rise.
        lower = np.append(np.maximum(-centre / reach, -1), -np.inf)
        upper = np.append(np.ones(count), np.inf)
        program = LinearProgram.continuous(
            np.append(np.zeros(count), -1.0),
            (lower, upper),
            np.column_stack([-slopes / unit, np.ones(len(heights))]),
            (np.full(len(heights), -np.inf), (heights - lowest) / unit),
        )
        point = _optimum(program)
        if point is None:
            return np.zeros(count), 0.0
        return point[:-1], lowest + unit * point[-1] - self.best.bound

    def best_mix(self, slack: Array | float = 0.0) -> Mix[_Answer] | None:
        """The master problem: the cheapest mix that exceeds no limit by more than its `slack`."""
        costs = np.array([response.cost for response in self._responses])
        excesses = np.array([response.excess for response in self._responses]) - slack
        excesses /= np.maximum(np.abs(excesses).max(axis=0), tolerances.TINY_DIVISOR)
        count, limits = excesses.shape
        # The shares add up to 1, and no limit's mixed excess is above 0.
        program = LinearProgram.continuous(
            (costs - costs.min()) / (np.ptp(costs) or 1.0),
            (np.zeros(count), np.ones(count)),
            np.vstack([np.ones(count), excesses.T]),
            (np.append(1, np.full(limits, -np.inf)), np.append(1, np.zeros(limits))),
        )
        shares = _optimum(program)
        if shares is None:
            return None
        used = np.flatnonzero(shares > 0)
        shares = shares[used] / shares[used].sum()
        answers = [self._responses[at].answer for at in used]
        return Mix(answers, shares.tolist(), float(shares @ costs[used]))

    def best_single(self, slack: Array | float = 0.0) -> Mix[_Answer] | None:
        """`best_mix` with one answer only, for answers that cannot be averaged."""
        feasible = [response for response in self._responses if (response.excess <= slack).all()]
        best = min(feasible, key=lambda response: response.cost, default=None)
        return None if best is None else Mix([best.answer], [1.0], best.cost)


def _optimum(program: LinearProgram) -> Array | None:
    model = Solver().load(program, presolve=False, simplex=True)
    model.configure(feasibility_tolerance=tolerances.STRICT_FEASIBILITY)
    return model.values() if model.solve() is LPStatus.OPTIMAL else None
