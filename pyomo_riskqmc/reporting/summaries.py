"""The figures that a solution, a gap, an interval, a test or an equilibrium prints."""

import math
from dataclasses import replace
from functools import singledispatch

from .. import tolerances
from ..equilibria.equilibrium import Equilibrium
from ..errors import listing, short
from ..inference.certification import Certificate
from ..inference.gap_result import Gap
from ..inference.hypotheses import HypothesisTest
from ..inference.intervals import Interval
from ..risk.measure import RiskMeasure
from ..risk.polyhedral import Mean
from ..sampling.sampler import Sampler
from ..solving.limits import LimitCheck
from ..solving.solution import Solution
from ..studies.out_of_sample import Statistic
from .summary import (
    Row,
    Summary,
    Table,
    and_more,
    by_family,
    counted,
    number,
    percent,
    rounded_up,
    statistic_cells,
    statistic_text,
)

_MOST_WITH_ZEROS = 32  # A plan that fits on one screen shows its zeros too.
_MOST_THRESHOLDS = 10  # About a line of them. A spectral measure may have hundreds.
_NOTABLE_GAP = 1e-4  # Of the objective. A solve that stopped further from its bound says so.
_METHODS = {"extensive": "as one extensive form", "decomposition": "by decomposition"}
POLICY = (
    "To keep the limits, the later decisions follow a policy, which is saved with the plan. To get "
    "them for given values, evaluate the plan on those as scenarios, and call by_scenario."
)


def parts(result: object) -> list[object]:
    """The results to show for one: a certificate, which shows its gap too, and then its plan."""
    return [result, result.solution] if isinstance(result, Certificate) else [result]


@singledispatch
def summarise(result: object, most: int | None) -> Summary:
    """A result's title and figures. A plan of more than `most` variables is cut short."""
    return Summary(repr(result))


@summarise.register
def _solution(solution: Solution, most: int | None) -> Summary:
    where = "in-sample, so optimistic: these chose the plan"
    if solution.sampler is not None and not solution.sampler.unbiased:
        where = "in-sample, from a biased sampler"
    elif solution.sampler is not None and solution.sampler.exact:
        where = "over all outcomes"
    how = _METHODS.get(solution.method, solution.method)
    if solution.backend == "general":
        how += f", on the general back end with {solution.solver}"

    title = f"Solution: {solution.status}"
    bound = ""
    left_open = abs(solution.objective - solution.sample_bound)
    if math.isfinite(solution.objective) and math.isinf(left_open):
        bound = "none proved"
    elif math.isfinite(left_open) and left_open > _NOTABLE_GAP * max(abs(solution.objective), 1):
        title += f" to within {rounded_up(left_open, 2)}" if solution.status == "optimal" else ""
        bound = f"{number(solution.sample_bound)} (no plan is better on these scenarios)"
    rows = [
        *risk_rows(solution.risk, solution.sense),
        ("solved on", f"{sample_text(solution.n, solution.sampler, solution.seed)}, {how}"),
        ("objective", f"{number(solution.objective)} ({where})"),
        ("sample bound", bound),
        *limit_rows(solution.limits, most),
        ("recourse", POLICY if solution.policy else ""),
    ]
    return Summary(title, rows, [plan_table("Plan", solution.plan, most)], [solution.message])


@summarise.register
def _gap(gap: Gap, most: int | None) -> Summary:
    if not gap.n:
        return Summary("Gap: unknown", doubts=[gap.message])
    finite = math.isfinite(gap.bound)
    meaning = f"No plan{rivals_text(gap)} beats this one by more than that."
    rows = [
        ("meaning", meaning if finite and gap.valid else ""),
        ("plan's value", _value_text(gap)),
        *limit_rows(gap.limits, most),
        ("their cost" if len(gap.limits) > 1 else "its cost", cost_of_limits_text(gap)),
        ("scope", gap.scope if finite else ""),
        ("feasibility", feasibility_text(gap)),
    ]
    doubts = [gap.message, gap.assumption if finite else ""]
    return Summary(_gap_title(gap), rows, doubts=doubts, details=_gap_details(gap))


def _value_text(gap: Gap) -> str:
    """The plan's value, with no more digits than its samples support."""
    if gap.exact:
        return f"{number(gap.value)} (over all outcomes)"
    if gap.holdout:
        return f"{short(gap.value, 4)} (estimated on the held-out rows)"
    error = gap.value_error
    value, interval = statistic_cells(Statistic(gap.value, gap.value - error, gap.value + error))
    accuracy = f", with a standard error of {short(error, 2)}" if interval else ""
    return f"{value} (estimated on new scenarios{accuracy})"


def _gap_title(gap: Gap) -> str:
    if math.isinf(gap.bound):
        return "Gap: infinite"
    if not gap.valid:
        return f"Gap: no valid bound (the same-sample figure is {short(gap.bound, 4)})"
    title = f"Gap: at most {bound_text(gap)}, {_certainty(gap.exact, gap.confidence)}"
    if all(check.certified for check in gap.limits):
        return title
    return f"{title}, but a limit is not certified"


def _gap_details(gap: Gap) -> list[Row]:
    samples = sample_text(gap.n, gap.sampler, gap.seed)
    estimate = f"{short(gap.estimate, 4)} for the gap, before allowing for sampling error"
    thresholds = listing([number(value) for value in gap.thresholds], _MOST_THRESHOLDS)
    thresholds += " (for a CVaR, where its tail begins)"
    if gap.holdout:
        resamples = counted(len(gap.replicates), "resample")
        samples = f"{resamples} of {gap.holdout:,} held-out rows, seed {gap.seed}"
        thresholds += ", from the program's own law"
    elif not gap.exact:
        method = "" if gap.method == "mrp" else f" ({gap.method})"
        samples = f"{counted(len(gap.replicates), 'replication')}{method} of {samples}"
    if gap.fresh and not gap.holdout:
        error = short(gap.fresh_excess, 2)
        thresholds += (
            f", from {gap.fresh:,} fresh scenarios. Their error may add {error} to the gap."
        )
    return [
        *risk_rows(gap.risk, gap.sense),
        ("checked on", samples),
        ("estimate", estimate if math.isfinite(gap.bound) and not gap.exact else ""),
        ("thresholds", thresholds if gap.thresholds else ""),
        ("mixture", f"{_mixture(gap.mixture)} (from {gap.third:,} more)" if gap.mixture else ""),
    ]


def rivals_text(gap: Gap) -> str:
    """What follows "no plan", to say which plans the gap compares with."""
    if not gap.limits:
        return ""
    return f" that meets the {'limit' if len(gap.limits) == 1 else 'limits'}"


def feasibility_text(gap: Gap) -> str:
    """What a finite bound assumes about scenarios that no sample held, if anything."""
    if math.isinf(gap.bound) or not gap.infeasible_bound:
        return ""
    chance = rounded_up(100 * gap.infeasible_bound, 2)
    return (
        "The bound assumes that the plan can always be carried out. It never failed here: with "
        f"{percent(gap.confidence)} confidence, the chance of a failure is at most {chance}%."
    )


def _certainty(exact: bool, confidence: float) -> str:
    return "from all outcomes" if exact else f"with {percent(confidence)} confidence"


def _mixture(risk: RiskMeasure) -> str:
    return " + ".join(
        f"{short(factor, 4)}*{term}".removeprefix("1*") for factor, term in risk.terms()
    )


def bound_text(gap: Gap) -> str:
    """A finite bound, also as a share of the plan's value where that means something."""
    if 0 < gap.bound < tolerances.SAME_COST * abs(gap.value):
        return "round-off"
    if gap.bound >= abs(gap.value):
        return rounded_up(gap.bound, 4)
    share = rounded_up(100 * gap.bound / abs(gap.value), 2)
    return f"{rounded_up(gap.bound, 4)} ({share}% of the plan's value)"


@summarise.register
def _certificate(certificate: Certificate, most: int | None) -> Summary:
    gap = summarise(certificate.gap, most)
    verdict = "met" if certificate.met else "not met"
    rounds = ", ".join(f"{short(bound, 2)} at n = {n:,}" for n, bound in certificate.rounds)
    return replace(
        gap,
        title=f"Target of {target_text(certificate)}: {verdict}\n{gap.title}",
        doubts=[shortfall_text(certificate), *gap.doubts],
        details=[*gap.details, ("rounds", rounds and f"a gap of {rounds}")],
    )


def shortfall_text(certificate: Certificate) -> str:
    """Why the target was missed. The verdict itself stands elsewhere."""
    return certificate.message.removeprefix("The target was not met. ")


def target_text(certificate: Certificate) -> str:
    """The gap that was asked for."""
    targets = [percent(certificate.relative_gap)] if certificate.relative_gap else []
    if certificate.absolute_gap:
        targets.append(number(certificate.absolute_gap))
    return " or ".join(targets)


@summarise.register
def _interval(interval: Interval, most: int | None) -> Summary:
    exact = interval.sampler is not None and interval.sampler.exact
    observed = interval.sampler is None
    rows = [
        *risk_rows(interval.risk, "" if observed else interval.sense),
        ("estimate", number(interval.estimate)),
        ("method", "" if exact else interval.method),
        ("observations", f"{interval.n:,}" if observed else ""),
        ("sample", "" if observed else sample_text(interval.n, interval.sampler, interval.seed)),
    ]
    ends = f"{number(interval.low)} to {number(interval.high)}"
    name = interval.quantity[0].upper() + interval.quantity[1:]
    title = f"{name}: {ends}, {_certainty(exact, interval.confidence)}"
    return Summary(title, rows, doubts=[interval.message])


@summarise.register
def _test(test: HypothesisTest, most: int | None) -> Summary:
    rows = [
        ("conclusion", test.conclusion),
        *risk_rows(test.risk, test.sense),
        ("estimates", ", ".join(map(number, test.estimates))),
        ("method", test.method + ("" if test.seed is None else f", seed {test.seed}")),
    ]
    verdict = "rejected" if test.reject else "not rejected"
    title = f"Hypothesis {test.hypothesis}: {verdict} (p = {short(test.p_value, 2)})"
    return Summary(title, rows, doubts=[test.message])


@summarise.register
def _equilibrium(found: Equilibrium, most: int | None) -> Summary:
    fresh = (
        ""
        if found.fresh_residual is None
        else f", and {short(found.fresh_residual, 2)} on new ones"
    )
    rows = [
        ("sample", sample_text(found.n, found.sampler, found.seed)),
        ("residual", f"{short(found.residual, 2)} on these scenarios{fresh}"),
    ]
    cells = [
        (str(at), str(risk), number(found.point[at]), number(found.costs[at]))
        for at, risk in enumerate(found.risk[:most])
    ]
    footer = and_more(len(found.risk) - len(cells))
    table = Table(("", "risk", "x", "cost"), cells, "Components", footer, words=2)
    verdict = "converged" if found.converged else "not converged"
    title = f"Equilibrium: {verdict} after {found.evaluations:,} evaluations"
    return Summary(title, rows, [table], [found.message])


@summarise.register
def _limit(check: LimitCheck, most: int | None) -> Summary:
    if check.certified is None or check.confidence_bound is None:
        verdict = "met" if check.met else "not met"
        notes = [f"{verdict} here, but too close to tell" if is_too_close(check) else verdict]
        if check.margin:
            notes.append(f"with the bound tightened by {short(check.margin)}")
        if check.price:
            notes.append(f"at a shadow price of {short(check.price, 4)}")
        value = statistic_text(Statistic(check.value, *check.interval or ()))
        return Summary(f"{check.rule}: {value}, {', '.join(notes)}")
    verdict = "certified" if check.certified else "not certified"
    return Summary(f"{check.rule}: {verdict}. {standing_text(check)}")


def is_too_close(check: LimitCheck) -> bool:
    """Whether it may be luck that a sample meets the limit, or that it does not."""
    return check.interval is not None and check.interval[0] < check.bound < check.interval[1]


def standing_text(check: LimitCheck, in_percent: bool = False) -> str:
    """The estimate of a limited value and its confidence bound, which is rounded outward."""
    assert check.confidence_bound is not None
    factor, unit = (100, "%") if in_percent else (1, "")
    value = factor * check.value
    bound = factor * check.confidence_bound
    if bound == value:
        return f"It is {number(value)}{unit}."
    worst = f"at most {rounded_up(bound, 5)}"
    if check.relation == ">=":
        worst = f"at least {number(-float(rounded_up(-bound, 5)))}"
    return f"It is about {short(value, 5)}{unit}, and {worst}{unit}."


def limit_rows(checks: tuple[LimitCheck, ...], most: int | None) -> list[Row]:
    """Each limit, with the plan's risk. If there are too many, those that fail come first."""
    if most is not None and len(checks) > most:
        checks = tuple(sorted(checks, key=lambda one: one.met and one.certified is not False))
    texts = [summarise(check, None).title for check in checks[:most]]
    return [("limit", text) for text in [*texts, *and_more(len(checks) - len(texts))]]


def cost_of_limits_text(gap: Gap) -> str:
    """What the limits cost, as a sentence, or nothing if that is not known."""
    if gap.cost_of_limits is None:
        return ""
    limits = "the limit" if len(gap.limits) == 1 else "the limits"
    cost = short(gap.cost_of_limits, 3 if gap.exact else 2)
    if 0 < gap.cost_of_limits < abs(gap.value):
        cost += f" ({short(100 * gap.cost_of_limits / abs(gap.value), 2)}% of the plan's value)"
    return f"Without {limits}, a plan could be better by {'' if gap.exact else 'about '}{cost}."


def risk_rows(risk: RiskMeasure, sense: str) -> list[Row]:
    """The measure, and what a reader might not expect of it."""
    low = sense == "maximize" and any(term != Mean() for _, term in risk.terms())
    scaled = f"The weights add up to {risk.total_weight:g}, which scales constants too."
    return [
        ("risk", f"{sense} {risk}".strip() + (" (of the low outcomes)" if low else "")),
        ("", "" if math.isclose(risk.total_weight, 1) else scaled),
    ]


def sample_text(n: int, sampler: Sampler | None, seed: int | None) -> str:
    """A sample's size and where it came from."""
    return counted(n, f"{sampler or 'given'} scenario") + ("" if seed is None else f", seed {seed}")


def plan_table(title: str, plan: dict[str, float], most: int | None) -> Table:
    """A plan by name. A long one leaves out its zeros."""
    round_off = tolerances.SHOWN_AS_ZERO * max(map(abs, plan.values()), default=0)
    plan = {name: value if abs(value) > round_off else 0.0 for name, value in plan.items()}
    listed = [name for name in plan if plan[name] or len(plan) <= _MOST_WITH_ZEROS]
    families = by_family(listed)
    # The families take turns, so that a long one hides no other.
    turns = {name: turn for members in families.values() for turn, name in enumerate(members)}
    shown = set(sorted(listed, key=turns.__getitem__)[:most])
    rows = [(name, number(plan[name])) for name in listed if name in shown]
    cut = [family for family, members in families.items() if members[-1] not in shown]
    footer = and_more(len(listed) - len(rows), f"more of {listing(cut)}")
    footer += and_more(len(plan) - len(listed), "at 0")
    return Table((), rows, title, footer, words=2)
