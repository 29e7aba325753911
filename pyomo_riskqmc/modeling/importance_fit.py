"""Fitting `Importance` to a program: finding the outcomes that decide the risk of good plans.

This is adaptive importance sampling. Each of three pilot samples is drawn from the proposal so far,
beginning with a wide one, and the proposal is then fitted to the points of all pilots together.

Unlike the textbook's, the proposal must suit every plan that a sampled problem may choose. A fully
hedged plan has no tail, so a proposal for it alone would miss the disaster, and the next solve
would drop the hedge. So we fit to several plans: the caller's, the optimum of a plain sample, which
has seen no disaster, and the pilots' own optima.

The pilots have fixed streams of their own, so they bias no sample, and are the same for every seed.

References: Cornuet, Marin, Mira and Robert, "Adaptive multiple importance sampling".
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse import linalg

from .. import tolerances
from .._checks import Array
from .._threads import one_thread
from ..backend import (
    Backend,
    Outcomes,
    OutOfTime,
    RiskConstraint,
    SampledProblem,
    SolveOptions,
    check_deadline,
)
from ..errors import InputError
from ..risk.influence import influence
from ..risk.measure import RiskMeasure
from ..risk.scores import fitted_score
from ..sampling.points.basic import Sobol
from ..sampling.rare.importance import Importance, weighted_points
from ..sampling.rare.mixture_fit import fitted_proposal
from ..sampling.rare.proposal import Cube, Proposal
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..sampling.streams import Purpose, Stream

_PILOTS = 3  # Each climbs further into the tail. All but the last are also solved.
_PILOT_SIZE = 1024  # A power of 2, at which Sobol points are balanced.
_COSTLY_PILOT_SIZE = 256  # Where each scenario is slow to build or to solve.
_SOLVED_DIVISOR = 4  # A pilot's plan is chosen on a quarter of its points: a rough one will do.
_ELITE = 0.05  # As in the cross-entropy method: the share of worst points that a pilot aims at.
_TREND_STEPS = 20  # Iterations of LSMR. The scores are nearly uncorrelated, so few will do.
_PILOT_KEY = 4  # Sets these streams apart from those of other pilots.


@dataclass(frozen=True)
class Goal:
    """What a sampler is fitted to. `plans` are those that it is to score, if any are known.

    At the `deadline` the fit ends with the proposal so far. Any proposal gives valid weights.
    """

    backend: Backend
    risk: RiskMeasure
    plans: Sequence[Array] = ()
    deadline: float = math.inf
    constraints: Sequence[RiskConstraint] = ()

    @property
    def aims(self) -> list[RiskConstraint]:
        """The objective and the constraints, each as a measure of some outcomes."""
        return [RiskConstraint(self.risk, math.inf), *self.constraints]


def obstacle(risk: RiskMeasure) -> str:
    """Why importance sampling cannot serve this measure, or "" if it can."""
    if risk.gap_obstacle:
        return risk.gap_obstacle
    try:
        fitted_score(risk, np.array([0.0, 1.0]), np.full(2, 0.5))
    except InputError:
        return f"{risk} has no threshold_form."
    return ""


def fitted_importance(sampler: Importance, source: Source, goal: Goal) -> Importance:
    """A copy of the sampler, with a proposal that is fitted to the goal."""
    if reason := next(filter(None, (obstacle(aim.risk) for aim in goal.aims)), ""):
        raise InputError(
            f"Importance sampling needs a measure that a weighted sample can score, but {reason} "
            "Use another sampler."
        )
    cube = Cube(source.law.coordinates, source.extremes)
    size = _COSTLY_PILOT_SIZE if goal.backend.costly else _PILOT_SIZE
    pool = _Pool(goal)
    pool.add_optimum(source.draw(Sobol(), size // _SOLVED_DIVISOR, _stream(0)))
    proposal = cube.probe()
    for pilot in range(1, _PILOTS + 1):
        is_last = pilot == _PILOTS
        with one_thread():
            points, weights = weighted_points(proposal, Sobol(), size, _stream(pilot).generator())
        values = source.values_at(points)
        pool.add_pilot(proposal, points, values)
        if not is_last:
            few = slice(size // _SOLVED_DIVISOR)
            pool.add_optimum(Scenarios(values[few], weights[few] / weights[few].sum()))
        try:
            with one_thread():
                proposal = pool.proposal(cube, is_last)
        except OutOfTime:
            break
    return sampler._with(proposal)


def _stream(index: int) -> Stream:
    return Stream(0, Purpose.PILOT, (_PILOT_KEY, index))


class _Pool:
    """All pilot points so far, and each plan's outcomes at each."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._plans = list(goal.plans)
        self._proposals: list[Proposal] = []
        self._points: list[Array] = []
        self._problems: list[SampledProblem] = []
        self._outcomes: dict[tuple[bytes, int], Outcomes] = {}  # By plan and pilot.

    def add_optimum(self, sample: Scenarios) -> None:
        start = self._plans[-1] if self._plans else None
        rough = SolveOptions(tolerance=tolerances.ROUGH_PLAN_GAP, deadline=self._goal.deadline)
        problem = self._goal.backend.sampled(sample)
        plan = problem.solve(self._goal.risk, rough, start, self._goal.constraints).plan
        if plan is not None:  # An infeasible or unbounded problem is the caller's to report.
            self._plans.append(plan)

    def add_pilot(self, proposal: Proposal, points: Array, values: Array) -> None:
        self._proposals.append(proposal)
        self._points.append(points)
        self._problems.append(self._goal.backend.sampled(Scenarios(values)))

    def proposal(self, cube: Cube, is_last: bool) -> Proposal:
        """The proposal that best suits all the plans.

        The pilots' points are weighted as one sample from the mixture of their proposals, which is
        the balance heuristic of Veach and Guibas.
        """
        check_deadline(self._goal.deadline)
        position = cube.position_of(np.concatenate(self._points))
        weights = 1 / np.sum([proposal.density(position) for proposal in self._proposals], axis=0)
        weights /= weights.sum()
        targets: list[Array] = []
        trends = []
        for plan in {plan.tobytes(): plan for plan in self._plans}.values():
            outcomes = self._outcomes_of(plan)
            for aim in self._goal.aims:
                values = outcomes.of(aim.expression)
                targets += _targets(aim.risk, values, weights, is_last)
                trends.append(_trend(position.scores, values))
        return fitted_proposal(cube, position, weights, targets, trends, must_pay=is_last)

    def _outcomes_of(self, plan: Array) -> Outcomes:
        keys = [(plan.tobytes(), pilot) for pilot in range(len(self._problems))]
        for key, problem in zip(keys, self._problems, strict=True):
            if key not in self._outcomes:
                self._outcomes[key] = problem.evaluate(plan, self._goal.deadline)
        return Outcomes.joined([self._outcomes[key] for key in keys])


def _trend(scores: Array, costs: Array) -> Array:
    """The direction in which the costs' ranks rise: their regression on the normal scores.

    It uses all the points, so in many dimensions it is far less noisy than the mean of the worst.
    """
    ranks = stats.rankdata(costs)
    centred = scores - scores.mean(axis=0)
    return np.asarray(linalg.lsmr(centred, ranks - ranks.mean(), maxiter=_TREND_STEPS)[0])


def _targets(risk: RiskMeasure, costs: Array, weights: Array, is_last: bool) -> Iterator[Array]:
    """Functions that are large at the points which matter for a plan with these costs.

    One is the measure's influence function: how much a point moves the risk. Another is its
    worst-case density, which shows the minor ways to fail too, and decides which plan is best.
    Infeasible points, and until the last pilot the costliest ones, are targets as well.
    """
    finite = costs[np.isfinite(costs)]
    if (costs == np.inf).any():
        yield (costs == np.inf).astype(float)
    if not len(finite) or np.ptp(finite) <= tolerances.SAME_COST * np.abs(finite).max():
        return
    costs = np.clip(costs, finite.min(), finite.max())
    order = np.argsort(costs)
    median = order[np.searchsorted(np.cumsum(weights[order]), 0.5)]
    with np.errstate(over="ignore"):
        influences = influence(risk, costs, weights)
    density = risk.worst_weights(costs, weights)[0] / weights
    for effect in influences, density:
        change = np.abs(np.nan_to_num(effect, posinf=0) - effect[median])
        yield np.where(change > tolerances.SAME_COST * abs(effect[median]), change, 0)
    if not is_last:
        yield (costs > np.quantile(costs, 1 - _ELITE)).astype(float)
