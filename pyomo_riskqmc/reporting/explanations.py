"""The prose of the HTML report: what each result means, for one who did not build the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch

from ..equilibria.equilibrium import Equilibrium
from ..errors import InputError, listing, sentences, short, shown
from ..inference.certification import Certificate
from ..inference.gap_result import Gap
from ..inference.hypotheses import HypothesisTest
from ..inference.intervals import Interval
from ..risk.measure import RiskMeasure
from ..risk.polyhedral import CVaR, Mean
from ..solving.limits import LimitCheck
from ..solving.solution import Solution
from ..studies.check.checking import Check
from ..studies.comparison import Comparison
from ..studies.convergence_rates import Convergence
from ..studies.evaluation import Evaluation
from ..studies.frontiers import Frontier
from ..studies.information import InformationValue
from .study_summaries import information_texts, lead_text
from .summaries import (
    POLICY,
    bound_text,
    cost_of_limits_text,
    feasibility_text,
    is_too_close,
    rivals_text,
    shortfall_text,
    standing_text,
    target_text,
)
from .summary import and_more, by_family, counted, number, percent, statistic_text

_MOST_NAMES = 8  # Of each kind, so that the model fits in three short sentences.
_MOST_VALUES = 4  # A plan this small is spelt out in its finding.


@dataclass(frozen=True)
class Reading:
    """A heading, the finding, a guide to the figures, and what to beware of.

    `promises` has a sentence or two on each service level.
    """

    heading: str
    finding: str
    guide: str = ""
    cautions: Sequence[str] = ()
    promises: Sequence[str] = ()


@singledispatch
def reading(result: object) -> Reading:
    """What a result means. Anything but a result is refused."""
    raise InputError(
        f"A report takes results, such as a Solution, a Gap or an Evaluation, got {shown(result)}."
    )


def _in_words(risk: RiskMeasure) -> str:
    """Means and CVaRs are spelt out. Any other measure keeps its text form."""
    words = []
    for factor, term in risk.terms():
        text = "the average" if term == Mean() else str(term)
        if isinstance(term, CVaR):
            text = f"the average of the worst {percent(term.tail_probability)}"
        words.append(text if factor == 1 else f"{short(factor, 4)} times {text}")
    return " plus ".join(words)


def _promise(check: LimitCheck) -> str:
    if check.constraints:
        return f"the chance of meeting {check.on} is at least {percent(check.bound)}"
    side = "most" if check.relation == "<=" else "least"
    subject = check.on or "the objective"
    return f"{_in_words(check.risk)} of {subject} is at {side} {number(check.bound)}"


def _decisions(solution: Solution) -> str:
    """A few decisions with their values, or else their number and names."""
    if 0 < len(solution.plan) <= _MOST_VALUES:
        values = [f"{name} = {short(value, 5)}" for name, value in solution.plan.items()]
        return f"The plan is {', '.join(values)}."
    names = listing(list(by_family(solution.plan)), _MOST_NAMES)
    return f"The plan fixes {counted(len(solution.plan), 'decision')} now: {names or 'none'}."


@reading.register
def _solution(solution: Solution) -> Reading:
    if math.isinf(solution.objective):
        return Reading("The plan", "No plan was found.", cautions=[solution.message])
    best = "low" if solution.sense == "minimize" else "high"
    finding = (
        f"{_decisions(solution)} It was chosen on {solution.n:,} scenarios, to make this as {best} "
        f"as possible: {_in_words(solution.risk)}."
    )
    guide = "Everything else in the model is decided later, once the uncertain values are known."
    if solution.limits:
        finding += " It meets the service levels on those scenarios."
    if solution.policy:
        guide += f" {POLICY}"
    return Reading("The plan", finding, guide, [solution.message])


@reading.register
def _gap(gap: Gap) -> Reading:
    heading = "How close it is to the best plan" + (", on held-out rows" if gap.holdout else "")
    if math.isinf(gap.bound) or not gap.valid:
        finding = "Nothing bounds how far the plan is from the best one."
        return Reading(heading, finding, cautions=[gap.message])
    sure = "Over all outcomes" if gap.exact else f"With {percent(gap.confidence)} confidence"
    claim = f"no plan{rivals_text(gap)} is better by more than {bound_text(gap)}."
    finding = f"{sure}, {claim} {gap.scope}"
    scenarios = "a resample of the held-out rows" if gap.holdout else "other scenarios"
    guide = (
        f"Each replication solves the problem anew on {scenarios}, and measures how much better "
        "it could do there with hindsight. The bound allows for sampling error in their average. "
        "A law is a probability distribution."
    )
    guide = "" if gap.exact else sentences(guide, feasibility_text(gap))
    return Reading(heading, finding, guide, [gap.message, gap.assumption], _promises(gap))


def _promises(gap: Gap) -> list[str]:
    """Each limit with its verdict, those that fail first, and what they all cost."""
    sure = "" if gap.exact else f" with the same {percent(gap.confidence)} confidence"
    under = f" under {gap.laws}" if gap.laws else ""
    checks = sorted(gap.limits, key=lambda check: bool(check.certified))
    texts = []
    for check in checks[:_MOST_NAMES]:
        verdict = f"Holds{under}{sure}" if check.certified else "Not certified"
        standing = standing_text(check, in_percent=bool(check.constraints))
        texts.append(f"{verdict}: {_promise(check)}. {standing}")
    texts += and_more(len(checks) - len(texts), "more, which the details list")
    return list(filter(None, [*texts, cost_of_limits_text(gap)]))


@reading.register
def _certificate(certificate: Certificate) -> Reading:
    of_gap = reading(certificate.gap)
    verdict = "met" if certificate.met else "not met"
    return replace(
        of_gap,
        finding=f"The target of {target_text(certificate)} was {verdict}. {of_gap.finding}",
        cautions=[shortfall_text(certificate), *of_gap.cautions],
    )


@reading.register
def _evaluation(evaluation: Evaluation) -> Reading:
    given = evaluation.sampler is None
    where = f"{evaluation.n:,} {'given scenarios' if given else 'scenarios'}"
    mean, cvar = (statistic_text(evaluation.statistics[name]) for name in ("mean", "cvar"))
    finding = (
        f"Over {where}, {evaluation.objective_name} averages {mean}. "
        f"In the worst {percent(1 - evaluation.alpha, 3)} it averages {cvar}."
    )
    if share := evaluation.infeasible_share:
        finding = f"The plan cannot be carried out in {percent(share, 3)} of {where}."
    if rows := evaluation.infeasible_rows:
        finding = f"{finding[:-1]}: {listing(rows)}."
    if others := evaluation.feasible_statistics:
        average = statistic_text(others["mean"])
        finding += f" In the feasible ones alone, {evaluation.objective_name} averages {average}."
    guide = (
        "The picture shows how likely each outcome is under this plan. The bad outcomes are red."
    )
    broken = [
        f"On these scenarios it is not true that {_promise(one)}."
        for one in evaluation.limits
        if not (one.met or is_too_close(one))
    ]
    if close := [_promise(one) for one in evaluation.limits if is_too_close(one)]:
        finding += f" These scenarios alone are too few to tell whether {listing(close, 3)}."
    heading = "What to expect" + (" on the given scenarios" if given else "")
    return Reading(heading, finding, guide, [evaluation.message, *broken])


@reading.register
def _comparison(comparison: Comparison) -> Reading:
    finding = f"Of the {len(comparison.values)} plans compared, {lead_text(comparison)}."
    guide = "All plans meet the same scenarios, so their differences are surer than their values."
    return Reading("The plans side by side", finding, guide, [comparison.message])


@reading.register
def _frontier(frontier: Frontier) -> Reading:
    first, *_, last = frontier.points
    finding = (
        f"Raising the weight on bad outcomes from {first.weight:g} to {last.weight:g} gives up "
        f"{statistic_text(last.mean_lost)} on average, and improves {_in_words(frontier.tail)} by "
        f"{statistic_text(last.tail_gained)}."
    )
    guide = (
        "A weight of 0 cares for the average alone, and 1 for the bad outcomes alone. A move of "
        "the plan means something only if it is larger than what another seed would make."
    )
    return Reading("The price of caution", finding, guide, [frontier.message])


@reading.register
def _information(value: InformationValue) -> Reading:
    evpi, vss = information_texts(value)
    finding = (
        f"A perfect forecast would be worth {evpi}. Planning for average values alone would lose "
        f"{vss}."
    )
    guide = "The first is the EVPI: no forecast is worth more. The second is the VSS."
    return Reading("What the uncertainty costs", finding, guide, [value.message])


@reading.register
def _check(check: Check) -> Reading:
    finding = (
        f"Decided now: {listing(list(check.first_stage), _MOST_NAMES) or 'nothing'}. "
        f"Uncertain: {listing(list(check.uncertain), _MOST_NAMES) or 'nothing'}. "
        f"Decided later: {listing(list(check.recourse), _MOST_NAMES) or 'nothing'}."
    )
    return Reading("The model", finding, cautions=check.doubts)


@reading.register
def _equilibrium(found: Equilibrium) -> Reading:
    verdict = "An equilibrium was found" if found.converged else "No equilibrium was found"
    finding = f"{verdict} on {found.n:,} scenarios: the residual is {short(found.residual, 2)}."
    return Reading("The equilibrium", finding, cautions=[found.message])


@reading.register
def _interval(interval: Interval) -> Reading:
    finding = (
        f"With {percent(interval.confidence)} confidence, the {interval.quantity} lies between "
        f"{number(interval.low)} and {number(interval.high)}."
    )
    return Reading(f"The {interval.quantity}", finding, cautions=[interval.message])


@reading.register
def _test(test: HypothesisTest) -> Reading:
    return Reading("The test", test.conclusion, cautions=[test.message])


@reading.register
def _convergence(study: Convergence) -> Reading:
    last = {row.sampler: row for row in study.rows}.values()
    best = min(last, key=lambda row: row.rmse)
    finding = (
        f"The sampler {best.sampler} has the least error: {short(best.rmse)} at n = {best.n:,}."
    )
    guide = "The steeper a line, the more that further scenarios buy."
    return Reading("What more scenarios buy", finding, guide, [study.message])
