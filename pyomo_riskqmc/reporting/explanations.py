"""The prose of the HTML report: what each result means, for one who did not build the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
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
from .summaries import bound_text, cost_of_limits_text
from .summary import counted, number, percent, statistic_text

_MOST_NAMES = 8  # Of each kind, so that the model fits in three short sentences.


@dataclass(frozen=True)
class Reading:
    """A heading, the finding, a guide to the figures, and what to beware of."""

    heading: str
    finding: str
    guide: str = ""
    cautions: Sequence[str] = ()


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


@reading.register
def _solution(solution: Solution) -> Reading:
    if math.isinf(solution.objective):
        return Reading("The plan", "No plan was found.", cautions=[solution.message])
    best = "lowest" if solution.sense == "minimize" else "highest"
    finding = (
        f"The plan fixes {counted(len(solution.plan), 'decision')} now. It was chosen for the "
        f"{best} value, over {solution.n:,} scenarios, of {_in_words(solution.risk)}."
    )
    guide = "Everything else in the model is decided later, once the uncertain values are known."
    if solution.limits:
        finding += f" It keeps to {counted(len(solution.limits), 'limit')} on those scenarios."
    if solution.policy:
        guide += " Those decisions must follow the plan's policy, or the limits may not hold."
    return Reading("The plan", finding, guide, [solution.message])


@reading.register
def _gap(gap: Gap) -> Reading:
    heading = "How close it is to the best plan"
    if math.isinf(gap.bound) or not gap.valid:
        finding = "Nothing bounds how far the plan is from the best one."
        return Reading(heading, finding, cautions=[gap.message])
    sure = "Over all outcomes" if gap.exact else f"With {percent(gap.confidence)} confidence"
    claim = f"no plan is better by more than {bound_text(gap)}."
    if gap.limits:
        claim = f"no plan that meets the limits is better by more than {bound_text(gap)}."
        if kept := [_promise(one) for one in gap.limits if one.certified]:
            claim = f"{listing(kept, _MOST_NAMES)}, and {claim}"
        claim = sentences(claim, cost_of_limits_text(gap))
    finding = f"{sure}, {claim} {gap.scope}"
    scenarios = "a resample of the held-out rows" if gap.holdout else "other scenarios"
    guide = (
        f"Each replication solves the problem anew on {scenarios}, and measures how much better "
        "it could do there with hindsight. The bound allows for chance in their average."
    )
    if gap.infeasible_bound:
        guide += " It assumes that the plan can always be carried out, as it could in all of them."
    return Reading(heading, finding, "" if gap.exact else guide, [gap.message, gap.assumption])


@reading.register
def _certificate(certificate: Certificate) -> Reading:
    subject = "the gap and the limits" if certificate.gap.limits else "the gap"
    finding = f"The target for {subject} was {'met' if certificate.met else 'not met'}."
    return Reading("The target", finding, cautions=[certificate.message])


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
        "VaR is where the worst outcomes begin, and CVaR is their average. The drivers are the "
        "uncertain values that the outcome moves with most."
    )
    broken = [
        f"The limit {one.rule} is not met on these scenarios."
        for one in evaluation.limits
        if not one.met
    ]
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
    guide = "The steeper a line, the more they buy."
    return Reading("What more scenarios buy", finding, guide, [study.message])
