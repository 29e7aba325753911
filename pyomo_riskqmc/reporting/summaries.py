"""The figures that a solution, a gap, an interval, a test or an equilibrium prints."""

import math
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
from .summary import Row, Summary, Table, and_more, counted, number, percent, rounded_up

_MOST_WITH_ZEROS = 24  # A plan that fits on one screen shows its zeros too.
_MOST_THRESHOLDS = 10  # About a line of them. A spectral measure may have hundreds.
_POLICY = (
    "It follows a policy that keeps the limits. That is part of the plan, and is saved with it."
)


def parts(result: object) -> list[object]:
    """The results to show for one: a certificate follows its solution and its gap."""
    return [result.solution, result.gap, result] if isinstance(result, Certificate) else [result]


@singledispatch
def summarise(result: object, most: int | None) -> Summary:
    """A result's title and figures. A plan of more than `most` variables is cut short."""
    return Summary(repr(result))


@summarise.register
def _solution(solution: Solution, most: int | None) -> Summary:
    where = "in-sample, so optimistic"
    if solution.sampler is not None and not solution.sampler.unbiased:
        where = "in-sample, from a biased sampler"
    elif solution.sampler is not None and solution.sampler.exact:
        where = "over all outcomes"
    bound = f"{number(solution.sample_bound)} (proved, for these scenarios only)"
    if math.isinf(solution.sample_bound) and math.isfinite(solution.objective):
        bound = "none proved"
    general = f", general back end, {solution.solver}" if solution.backend == "general" else ""
    rows = [
        *risk_rows(solution.risk, solution.sense),
        ("scenarios", sample_text(solution.n, solution.sampler, solution.seed)),
        ("objective", f"{number(solution.objective)} ({where})"),
        ("sample bound", bound),
        *limit_rows(solution.limits, most),
        ("recourse", _POLICY if solution.policy else ""),
        ("note", solution.message),
    ]
    title = f"Solution: {solution.status} ({solution.method}{general})"
    return Summary(title, rows, [plan_table("Plan", solution.plan, most)])


@summarise.register
def _gap(gap: Gap, most: int | None) -> Summary:
    if not gap.n:
        return Summary("Gap: unknown", [("note", gap.message)])
    finite = math.isfinite(gap.bound)
    samples = sample_text(gap.n, gap.sampler, gap.seed)
    method = "" if gap.method == "mrp" else f" ({gap.method})"
    replications = f"{counted(len(gap.replicates), 'replication')}{method} of {samples}"
    estimate = short(gap.estimate, 4)
    thresholds = listing([number(value) for value in gap.thresholds], _MOST_THRESHOLDS)
    where = "" if gap.exact else " (out of sample)"
    if gap.holdout:
        resamples = counted(len(gap.replicates), "resample")
        replications = f"{resamples} of {gap.holdout:,} held-out rows, seed {gap.seed}"
        thresholds += " (from the program's own law)"
        where = " (an estimate from those rows)"
    elif gap.fresh:
        estimate += f", of which the thresholds' error may make {short(gap.fresh_excess, 2)}"
        thresholds += f" (from {gap.fresh:,} fresh scenarios)"
    feasibility = (
        "The bound assumes that the plan's recourse is always feasible. No failure was seen; with "
        f"{percent(gap.confidence)} confidence the chance of one is at most "
        f"{rounded_up(100 * gap.infeasible_bound, 2)}%."
    )
    rows = [
        *risk_rows(gap.risk, gap.sense),
        ("scenarios", samples if gap.exact else replications),
        ("estimate", estimate if finite and not gap.exact else ""),
        ("plan's value", number(gap.value) + where),
        *limit_rows(gap.limits, most),
        ("their cost", cost_of_limits_text(gap)),
        ("thresholds", thresholds if gap.thresholds else ""),
        ("mixture", f"{_mixture(gap.mixture)} (from {gap.third:,} more)" if gap.mixture else ""),
        ("caveat", gap.assumption if finite else ""),
        ("feasibility", feasibility if finite and gap.infeasible_bound else ""),
        ("laws", gap.scope if finite else ""),
        ("note", gap.message),
    ]
    if math.isinf(gap.bound):
        return Summary("Gap: infinite", rows)
    if not gap.valid:
        return Summary(
            f"Gap: no valid bound (the same-sample figure is {short(gap.bound, 4)})", rows
        )
    title = f"Gap: at most {bound_text(gap)}, {_certainty(gap.exact, gap.confidence)}"
    if not all(check.certified for check in gap.limits):
        title += ", but a limit is not certified"
    return Summary(title, rows)


def _certainty(exact: bool, confidence: float) -> str:
    return "from all outcomes" if exact else f"with {percent(confidence)} confidence"


def _mixture(risk: RiskMeasure) -> str:
    return " + ".join(
        f"{short(factor, 4)}*{term}".removeprefix("1*") for factor, term in risk.terms()
    )


def bound_text(gap: Gap) -> str:
    """A finite bound, also as a share of the plan's value where that means something."""
    if gap.bound >= abs(gap.value):
        return rounded_up(gap.bound, 4)
    share = rounded_up(100 * gap.bound / abs(gap.value), 2)
    return f"{rounded_up(gap.bound, 4)} ({share}% of the plan's value)"


@summarise.register
def _certificate(certificate: Certificate, most: int | None) -> Summary:
    targets = [percent(certificate.relative_gap)] if certificate.relative_gap else []
    if certificate.absolute_gap:
        targets.append(number(certificate.absolute_gap))
    title = f"Target of {' or '.join(targets)}: {'met' if certificate.met else 'not met'}"
    rounds = ", ".join(f"{short(bound, 2)} at n = {n:,}" for n, bound in certificate.rounds)
    return Summary(title, [("rounds", rounds), ("note", certificate.message)])


@summarise.register
def _interval(interval: Interval, most: int | None) -> Summary:
    exact = interval.sampler is not None and interval.sampler.exact
    observed = interval.sampler is None
    rows = [
        *risk_rows(interval.risk, "" if observed else interval.sense),
        ("estimate", number(interval.estimate)),
        ("method", "" if exact else interval.method),
        ("observations", f"{interval.n:,}" if observed else ""),
        ("scenarios", "" if observed else sample_text(interval.n, interval.sampler, interval.seed)),
        ("note", interval.message),
    ]
    ends = f"{number(interval.low)} to {number(interval.high)}"
    name = interval.quantity[0].upper() + interval.quantity[1:]
    return Summary(f"{name}: {ends}, {_certainty(exact, interval.confidence)}", rows)


@summarise.register
def _test(test: HypothesisTest, most: int | None) -> Summary:
    rows = [
        ("conclusion", test.conclusion),
        *risk_rows(test.risk, test.sense),
        ("estimates", ", ".join(map(number, test.estimates))),
        ("method", test.method + ("" if test.seed is None else f", seed {test.seed}")),
        ("note", test.message),
    ]
    verdict = "rejected" if test.reject else "not rejected"
    return Summary(f"Hypothesis {test.hypothesis}: {verdict} (p = {short(test.p_value, 2)})", rows)


@summarise.register
def _equilibrium(found: Equilibrium, most: int | None) -> Summary:
    fresh = (
        ""
        if found.fresh_residual is None
        else f", and {short(found.fresh_residual, 2)} on new ones"
    )
    rows = [
        ("scenarios", sample_text(found.n, found.sampler, found.seed)),
        ("residual", f"{short(found.residual, 2)} on these scenarios{fresh}"),
        ("note", found.message),
    ]
    cells = [
        (str(at), str(risk), number(found.point[at]), number(found.costs[at]))
        for at, risk in enumerate(found.risk[:most])
    ]
    footer = and_more(len(found.risk) - len(cells))
    table = Table(("", "risk", "x", "cost"), cells, "Components", footer, words=2)
    verdict = "converged" if found.converged else "not converged"
    return Summary(f"Equilibrium: {verdict} after {found.evaluations:,} evaluations", rows, [table])


@summarise.register
def _limit(check: LimitCheck, most: int | None) -> Summary:
    if check.certified is None or check.confidence_bound is None:
        notes = ["met" if check.met else "not met"]
        if check.margin:
            notes.append(f"with a margin of {short(check.margin)}")
        if check.price:
            notes.append(f"at a shadow price of {short(check.price, 4)}")
        return Summary(f"{check.rule}: {number(check.value)}, {', '.join(notes)}")
    verdict = "certified" if check.certified else "not certified"
    if check.confidence_bound == check.value:
        return Summary(f"{check.rule}: {verdict}. It is {number(check.value)}.")
    worst = rounded_up(check.confidence_bound, 5)
    if check.relation == ">=":
        worst = number(-float(rounded_up(-check.confidence_bound, 5)) + 0.0)
    side = "least" if check.relation == ">=" else "most"
    return Summary(
        f"{check.rule}: {verdict}. It is about {short(check.value, 5)}, and at {side} {worst}."
    )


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
    cost = short(gap.cost_of_limits)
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
    return f"{n:,} {sampler or 'given'}" + ("" if seed is None else f", seed {seed}")


def plan_table(title: str, plan: dict[str, float], most: int | None) -> Table:
    """A plan by name. A long one leaves out its zeros."""
    round_off = tolerances.SHOWN_AS_ZERO * max(map(abs, plan.values()), default=0)
    plan = {name: value if abs(value) > round_off else 0.0 for name, value in plan.items()}
    listed = [name for name in plan if plan[name] or len(plan) <= _MOST_WITH_ZEROS]
    rows = [(name, number(plan[name])) for name in listed[:most]]
    footer = and_more(len(listed) - len(rows)) + and_more(len(plan) - len(listed), "at 0")
    return Table((), rows, title, footer, words=2)
