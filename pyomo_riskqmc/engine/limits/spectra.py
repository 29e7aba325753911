"""Continuous spectra beside limits on recourse, on a sample too large for their exact form.

The exact form has a threshold for each scenario, and every scenario's rule would hold them all. So
we solve with a mix of a few CVaRs that never overstates the spectrum. The mix's lower bound holds
for the spectrum too, and the result is scored by the spectrum itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ... import tolerances
from ..._checks import Array
from ...backend import Outcomes, RiskConstraint, SolveOptions, SolveResult, Status
from ...errors import short
from ...risk.measure import RiskMeasure, WeightedSum
from .penalties import has_few_kinks, has_penalty

_MOST_EXACT = (
    160  # Scenarios. The exact form takes seconds for so many, and minutes for a few more.
)
_ACCURACY = 1e-3  # Of the range of the outcomes. It takes about twenty CVaRs.
_MOST_SOLVES = 5  # A safeguard, since each tightening overshoots.
_OVERSHOOT = 1.1  # A limit is tightened by this times what the mix has understated.


def needs_mixes(measures: Sequence[RiskMeasure], count: int) -> bool:
    """Whether some measure is a continuous spectrum, and `count` scenarios are too many for it."""
    has_spectrum = any(has_penalty(risk) and not has_few_kinks(risk) for risk in measures)
    return has_spectrum and count > _MOST_EXACT


def _mix(risk: RiskMeasure, count: int) -> RiskMeasure:
    """The measure with each continuous spectrum replaced by a mix of CVaRs."""
    terms = [(factor, term._cvars_below(count, _ACCURACY)) for factor, term in risk.terms()]
    return WeightedSum(tuple(terms))


def solve_with_mixes(
    solve: Callable[[RiskMeasure, Sequence[RiskConstraint]], SolveResult],
    risk: RiskMeasure,
    constraints: Sequence[RiskConstraint],
    weights: Array,
    options: SolveOptions,
) -> SolveResult:
    """Solve with mixes of CVaRs, and tighten their limits until the spectra meet their own."""
    count = len(weights)
    mixes = [replace(constraint, risk=_mix(constraint.risk, count)) for constraint in constraints]
    first = solved = solve(_mix(risk, count), mixes)
    if not options.finds_policy or first.outcomes is None:
        return first

    def excess(constraint: RiskConstraint, outcomes: Outcomes) -> float:
        values = outcomes.of(constraint.expression)
        is_met = constraint.met(values, weights, *tolerances.RULE_SLACK)
        return 0.0 if is_met else constraint.value(outcomes, weights) - constraint.bound

    for _ in range(_MOST_SOLVES):
        outcomes = solved.outcomes
        if outcomes is None:
            break
        excesses = [excess(constraint, outcomes) for constraint in constraints]
        if not any(excesses):
            risks = outcomes.risks(risk, constraints, weights)
            upper = risks[0]
            result = SolveResult.between(first.lower, upper, solved.plan, solved.method, options)
            result = replace(result, policy=solved.policy, prices=solved.prices, risks=risks)
            return _explained(result, f"which leaves the bounds {short(upper - first.lower)} apart")
        mixes = [
            replace(mix, bound=mix.value(outcomes, weights) - _OVERSHOOT * over) if over else mix
            for mix, over in zip(mixes, excesses, strict=True)
        ]
        solved = solve(_mix(risk, count), mixes)
    unsolved = SolveResult.between(first.lower, math.inf, None, first.method, options)
    return _explained(unsolved, "which found no plan that meets the limits")


def _explained(solved: SolveResult, consequence: str) -> SolveResult:
    message = (
        f"Beside a limit on recourse, a continuous spectrum is solved exactly for up to "
        f"{_MOST_EXACT} scenarios. Here a mix of CVaRs stood in for it, {consequence}. State the "
        "measure as Spectral(levels, weights), or give a looser tolerance."
    )
    return replace(solved, message=message) if solved.status is Status.STALLED else solved
