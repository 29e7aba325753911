"""One member of a supremum, or a mix of members, to take its place in the sampled optimum.

The highest of several sampled risks errs high, so the sampled optimum under a supremum bounds
nothing. Any mix that was fixed on another sample is valid, and the saddle point's is the tightest.
Fixing it on a third sample is from van Beesten, Koning and Morton (see `gaps`), section 6. We take
the saddle point in place of their mix (14), which can leave a gap at any sample size.
"""

import math
from collections.abc import Sequence

import numpy as np

from .. import tolerances
from .._checks import Array
from ..backend import SampledProblem, SolveOptions
from ..risk.measure import RiskMeasure, WeightedSum, risk_of, without_minus_inf
from ..risk.scores import tight_member

_MOST_SOLVES = 16  # Any mix is valid, so stopping sooner only widens the bound.
_SMALL_LOSS = 0.02  # A mix that adds at most this share to the plan's gap needs no further solve.
_LARGEST_PAYOFF = 1e9  # After scaling. An LP solver cannot take infinite ones.


def saddle_mixture(
    problem: SampledProblem,
    weights: Array,
    risk: RiskMeasure,
    plan: Array,
    options: SolveOptions,
    scoring_deadline: float = math.inf,
) -> RiskMeasure:
    """The mix of members with about the highest optimum on this sample.

    Members and plans play a matrix game, which grows as in a double oracle method. We solve the
    sample under the game's best mix. The new plan joins the game, and so does the member that is
    worst for it. This ends when a solve reaches the game's value.
    """
    chances = weights[weights > 0]
    outcomes: list[Array] = []
    members: list[RiskMeasure] = []

    def join(new: Array) -> None:
        costs = problem.evaluate(new, scoring_deadline).costs[weights > 0]
        if not np.isposinf(costs).any():
            outcomes.append(without_minus_inf(costs))
            members.append(tight_member(risk, outcomes[-1], chances))

    join(plan)
    best = members[0]
    highest = -math.inf
    for _ in range(_MOST_SOLVES):
        payoffs = np.array(
            [[risk_of(member, costs, chances) for member in members] for costs in outcomes]
        )
        shares, value = _maximin(payoffs)
        small = max(_SMALL_LOSS * (payoffs[0, 0] - value), 2 * options.allowed_gap(value))
        if value - highest <= small:
            break
        mix = _mixed(shares, members)
        solved = problem.solve(mix, options, start=plan)
        if solved.lower > highest:
            best = mix
            highest = solved.lower
        if solved.plan is None:
            break
        join(solved.plan)
    return best


def _maximin(table: Array) -> tuple[Array, float]:
    """The shares of the columns that make the least row highest, and that row's value."""
    from scipy.optimize import linprog

    rows, columns = table.shape
    level = float(table.max(axis=1).min())
    round_off = max(tolerances.MIXTURE_ROUND_OFF * abs(level), tolerances.SUM_ROUND_OFF)
    scaled = (table - level) / max(float(np.median(np.abs(table - level))), round_off)
    game = linprog(
        np.append(np.zeros(columns), -1),
        A_ub=np.column_stack([-np.clip(scaled, -_LARGEST_PAYOFF, _LARGEST_PAYOFF), np.ones(rows)]),
        b_ub=np.zeros(rows),
        A_eq=[np.append(np.ones(columns), 0)],
        b_eq=[1],
        bounds=[(0, 1)] * columns + [(None, None)],
    )
    if game.success:
        shares = np.where(game.x[:-1] > tolerances.MIXTURE_ROUND_OFF, game.x[:-1], 0)
    else:
        shares = np.eye(columns)[-1]  # The newest member alone.
    shares /= shares.sum()
    return shares, float((table @ shares).min())


def _mixed(shares: Array, members: Sequence[RiskMeasure]) -> RiskMeasure:
    """The mix, with equal terms joined."""
    factors: list[float] = []
    terms: list[RiskMeasure] = []
    for factor, term in WeightedSum(tuple(zip(shares.tolist(), members, strict=True))).terms():
        if term in terms:
            factors[terms.index(term)] += factor
        else:
            factors.append(factor)
            terms.append(term)
    return WeightedSum(tuple(zip(factors, terms, strict=True)))
