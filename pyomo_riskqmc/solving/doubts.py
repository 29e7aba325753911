"""Saying when a law holds outcomes that a sample would miss, or tails too heavy for it.

A sample that has missed a disaster shows no trace of it. So these doubts come from the law alone.
"""

import math

from .. import tolerances
from ..errors import listing, short
from ..modeling.importance_fit import obstacle
from ..risk.measure import RiskMeasure
from ..sampling.rare.extremes import UNLIKELY, Rare
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.sizes import power_of_two_above
from ..sampling.source import Source

_SEEN_FOR_BOUND = 5  # An outcome that is expected this often is missed in under 1% of runs.
_SEEN_FOR_PLAN = 3  # This often, in 5%. Stratified points hardly miss one that is expected once.
_ORDINARY_COUNT = 2560  # With this n, an outcome rarer than 0.2% calls for importance sampling.
_NO_MEAN = 1.01  # A tail index of at most 1 gives no finite mean. The rest is for round-off.
# Importance sampling cannot help if a larger share of a mean lies beyond what it can draw. The
# digits of the cube's points leave out this much at a tail index of 1.3.
_MOST_OUT_OF_REACH = 2e-4
_MOST_ADVISED = 2**17  # The largest sample that a message may advise.


def doubt_about_bound(
    source: Source, sampler: Sampler, risk: RiskMeasure, n: int, samples: int = 1
) -> str:
    """Why a statistic from some samples of n scenarios may be wrong, or nothing."""
    return _doubt(source, sampler, risk, n, _SEEN_FOR_BOUND / samples)


def doubt_about_score(source: Source, scenarios: Scenarios, risk: RiskMeasure) -> str:
    """Why a statistic from these scenarios may be wrong. Given ones raise no doubt."""
    sampler = scenarios.sampler
    return "" if sampler is None else doubt_about_bound(source, sampler, risk, len(scenarios))


def doubt_about_plan(source: Source, sampler: Sampler | None, risk: RiskMeasure, n: int) -> str:
    """Why the best plan for n scenarios may be far from the best, or nothing."""
    if sampler is None:
        return ""
    return _doubt(source, sampler, risk, n, _SEEN_FOR_PLAN if sampler.iid else 1)


def calls_for_importance(source: Source, sampler: Sampler, risk: RiskMeasure) -> bool:
    """Whether to take importance sampling in place of this sampler, which the user did not name."""
    return bool(doubt_about_bound(source, sampler, risk, _ORDINARY_COUNT)) and not obstacle(risk)


def _doubt(source: Source, sampler: Sampler, risk: RiskMeasure, n: int, seen: float) -> str:
    """An outcome is taken to be missed if n scenarios hold it less than `seen` times on average."""
    if sampler.exact:
        return ""
    weighted = isinstance(sampler, Importance)
    ways_out = []
    if not weighted and not obstacle(risk):
        ways_out.append("sampler='importance'")
    if (source.law.outcome_count or math.inf) <= _MOST_ADVISED:
        ways_out.append("sampler='exact'")
    heavy = _heavy_tails(source, weighted, ways_out)
    missed, chance = _missed_outcomes(source, weighted, seen / n)
    if not missed:
        return heavy
    if sampler.uses_n and seen / chance <= _MOST_ADVISED:
        ways_out.append(f"n of at least {power_of_two_above(math.ceil(seen / chance)):,}")
    advice = ", or ".join(ways_out) or "a measure that sampler='importance' takes, such as a CVaR"
    return (
        f"{missed}, which {n:,} scenarios may all miss. If that matters to the model, this "
        f"result can be far off, whatever it says. Use {advice}. {heavy}"
    ).strip()


def _missed_outcomes(source: Source, weighted: bool, least: float) -> tuple[str, float]:
    """A clause on the outcomes with less than the `least` chance, and the lowest chance."""
    extremes = source.extremes
    rare = [outcome for outcome in extremes.rare if not (weighted and _is_guarded(outcome))]
    if missed := [outcome for outcome in rare if outcome.chance < least]:
        chance = min(outcome.chance for outcome in missed)
        names = _names(source, [outcome.column for outcome in missed])
        return (
            f"The law of {names} has rare outcomes, with a chance of about {short(chance, 1)}",
            chance,
        )
    count, chance = extremes.coincidence()
    if count > 1 and rare and chance < least:
        names = _names(source, [outcome.column for outcome in rare])
        start = f"The rare outcomes of {names} come {count} at once"
        return f"{start} with a chance of about {short(chance, 1)}", chance
    return "", 1.0


def _is_guarded(rare: Rare) -> bool:
    """Whether importance sampling is sure to draw these outcomes. In a copula, only the tails."""
    in_tails = (end <= 2 * UNLIKELY or start >= 1 - 2 * UNLIKELY for start, end in rare.cells)
    return rare.axis.is_own or all(in_tails)


def _heavy_tails(source: Source, weighted: bool, ways_out: list[str]) -> str:
    """A warning of the heavy tails that the sampler understates, or nothing."""
    too_far = [
        tail for tail in source.extremes.heavy if tail.mean_out_of_reach > _MOST_OUT_OF_REACH
    ]
    heavy = too_far if weighted else source.extremes.heavy
    if not heavy:
        return ""
    index = min(tail.index for tail in heavy)
    names = _names(
        source, [tail.column for tail in heavy if index > _NO_MEAN or tail.index <= _NO_MEAN]
    )
    cap = "cap the law at the largest value that is possible, with rq.clipped"
    if index <= _NO_MEAN:
        return (
            f"The law of {names} has no finite mean. A plan whose cost grows with it has an "
            f"infinite risk, which no sample shows. To get a result that means something, {cap}."
        )
    advice = cap.capitalize()
    if ways_out and not too_far:
        advice = f"Use {ways_out[0]}, or {cap}"
    elif any(tail.reach > tolerances.CUBE_EDGE for tail in too_far):
        advice += ", or state it in larger units, since no solver takes its far values"
    return (
        f"The law of {names} has a heavy tail, of index {short(index, 2)}. Most samples understate "
        f"it, so plans fear it too little, and bounds hold less often than stated. {advice}."
    )


def _names(source: Source, columns: list[int]) -> str:
    return listing([source.names[column] for column in dict.fromkeys(columns)], most=3)
