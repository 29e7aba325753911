"""Continuous spectra beside limits on recourse, on a sample too large for their exact form.

That has a threshold for each scenario, and so would the rule that every scenario solves. So we
solve with a mix of a few CVaRs that never overstates the spectrum. Its bound holds, and the result
is scored by the spectrum itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ... import tolerances
from ..._checks import Array
from ...backend import Outcomes, RiskConstraint, SolveOptions, SolveResult, Status
from ...errors import short
from ...risk.measure import RiskMeasure, WeightedSum, risk_of
from .penalties import has_few_kinks, has_penalty

_MOST_EXACT = 160  # Scenarios. The exact form then takes some seconds, and soon after it minutes.
_ACCURACY = 1e-3  # Of the range of the outcomes. It takes about twenty CVaRs.
_MOST_SOLVES = 5
_OVERSHOOT = 1.1  # A limit is tightened by this times what the mix has understated.


def needs_mixes(measures: Sequence[RiskMeasure], count: int) -> bool:
    """Whether there are spectra among them, and too many scenarios for those."""
    spectra = [one for one in measures if has_penalty(one) and not has_few_kinks(one)]
    return bool(spectra) and count > _MOST_EXACT


def _mix(risk: RiskMeasure, count: int) -> RiskMeasure:
    terms = risk.terms()
    return WeightedSum(
        tuple((factor, term._cvars_below(count, _ACCURACY)) for factor, term in terms)
    )


def solve_with_mixes(
    solve: Callable[[RiskMeasure, Sequence[RiskConstraint]], SolveResult],
    risk: RiskMeasure,
    constraints: Sequence[RiskConstraint],
    weights: Array,
    options: SolveOptions,
) -> SolveResult:
    """Solve again with tighter limits, until the spectra themselves meet them."""
    count = len(weights)
    mixes = [replace(one, risk=_mix(one.risk, count)) for one in constraints]
    first = solved = solve(_mix(risk, count), mixes)
    if not options.finds_policy or first.outcomes is None:
        return first

    def excess(constraint: RiskConstraint, outcomes: Outcomes) -> float:
        values = outcomes.of(constraint.expression)
        is_met = constraint.met(values, weights, *tolerances.RULE_SLACK)
        return 0.0 if is_met else constraint.value(outcomes, weights) - constraint.bound

    for _ in range(_MOST_SOLVES):
        if (outcomes := solved.outcomes) is None:
            break
        excesses = [excess(one, outcomes) for one in constraints]
        if not any(excesses):
            upper = risk_of(risk, outcomes.costs, weights)
            found = SolveResult.between(first.lower, upper, solved.plan, solved.method, options)
            risks = upper, *(one.value(outcomes, weights) for one in constraints)
            found = replace(found, policy=solved.policy, prices=solved.prices, risks=risks)
            return _explained(found, f"which leaves the bounds {short(upper - first.lower)} apart")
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
