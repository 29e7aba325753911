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
_SEEN_FOR_PLAN = 3  # The same for 5%. Stratified points hardly miss one that is expected once.
_ORDINARY_COUNT = 2560  # So an outcome with a chance below 0.2% calls for importance sampling.
_NO_MEAN = 1.01  # A tail index up to this, which allows for round-off.
_MOST_OUT_OF_REACH = 2e-4  # Of a mean. At a tail index of 1.3, so much is beyond the cube's digits.
_MOST_ADVISED = 2**17  # Outcomes or scenarios, beyond which it is no advice to take them all.


def doubt_about_bound(
    source: Source, sampler: Sampler, risk: RiskMeasure, n: int, samples: int = 1
) -> str:
    """Why a statistic from some samples of n scenarios may be wrong, or nothing."""
    return _doubt(source, sampler, risk, n, _SEEN_FOR_BOUND / samples)


def doubt_about_score(source: Source, scenarios: Scenarios, risk: RiskMeasure) -> str:
    """The same for one sample. Given scenarios raise none: they stand for themselves."""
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
    """The start of a sentence on the outcomes with less than the `least` chance, and the lowest."""
    extremes = source.extremes
    rare = [one for one in extremes.rare if not (weighted and _is_guarded(one))]
    if missed := [one for one in rare if one.chance < least]:
        chance = min(one.chance for one in missed)
        names = _names(source, [one.column for one in missed])
        return (
            f"The law of {names} has rare outcomes, with a chance of about {short(chance, 1)}",
            chance,
        )
    count, chance = extremes.coincidence()
    if count > 1 and rare and chance < least:
        names = _names(source, [one.column for one in rare])
        start = f"The rare outcomes of {names} come {count} at once"
        return f"{start} with a chance of about {short(chance, 1)}", chance
    return "", 1.0


def _is_guarded(rare: Rare) -> bool:
    """Whether importance sampling is sure to show them. In a copula it reaches the tails only."""
    in_tails = (end <= 2 * UNLIKELY or start >= 1 - 2 * UNLIKELY for start, end in rare.cells)
    return rare.axis.is_own or all(in_tails)


def _heavy_tails(source: Source, weighted: bool, ways_out: list[str]) -> str:
    too_far = [one for one in source.extremes.heavy if one.mean_out_of_reach > _MOST_OUT_OF_REACH]
    heavy = too_far if weighted else source.extremes.heavy
    if not heavy:
        return ""
    index = min(one.index for one in heavy)
    names = _names(
        source, [one.column for one in heavy if index > _NO_MEAN or one.index <= _NO_MEAN]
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
    elif any(one.reach > tolerances.CUBE_EDGE for one in too_far):
        advice += ", or state it in larger units, since no solver takes its far values"
    return (
        f"The law of {names} has a heavy tail, of index {short(index, 2)}. Most samples understate "
        f"it, so plans fear it too little, and bounds hold less often than stated. {advice}."
    )


def _names(source: Source, columns: list[int]) -> str:
    return listing([source.names[column] for column in dict.fromkeys(columns)], most=3)
