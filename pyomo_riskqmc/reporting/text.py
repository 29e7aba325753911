"""Results as short plain-text reports."""

import math
import textwrap
from decimal import ROUND_CEILING, Context, Decimal
from functools import singledispatch

from ..inference.gaps import Gap
from ..risk.measure import RiskMeasure
from ..sampling.sampler import Sampler
from ..solving.evaluation import Evaluation
from ..solving.solution import Solution

_WIDTH = 88
_LABEL = 14
_MOST_VARIABLES = 24

_Row = tuple[str, str]


@singledispatch
def report(result: object) -> str:
    """The report that a result prints as."""
    return repr(result)


@report.register
def _solution(solution: Solution) -> str:
    return solution_report(solution, _MOST_VARIABLES)


def solution_report(solution: Solution, most: int | None) -> str:
    """A solution's report. A plan of more than `most` variables is cut short."""
    exact = solution.sampler is not None and solution.sampler.exact
    where = "over all outcomes" if exact else "in-sample, so optimistic"
    rows = [
        *_risk_rows(solution.risk, solution.sense),
        ("scenarios", _scenarios(solution.n, solution.sampler, solution.seed)),
        ("objective", f"{_number(solution.objective)} ({where})"),
        ("sample bound", f"{_number(solution.sample_bound)} (proved, for these scenarios only)"),
        ("note", solution.message),
    ]
    head = _block(f"Solution: {solution.status} ({solution.method})", rows)
    return head + _plan(solution.plan, most)


@report.register
def _evaluation(evaluation: Evaluation) -> str:
    outcomes = evaluation.outcomes[evaluation.weights > 0]
    rows = [
        *_risk_rows(evaluation.risk, evaluation.sense),
        ("scenarios", _scenarios(evaluation.n, evaluation.sampler, evaluation.seed)),
        ("mean", _number(evaluation.mean)),
        ("outcomes", f"from {_number(outcomes.min())} to {_number(outcomes.max())}"),
        ("note", evaluation.message),
    ]
    return _block(f"Evaluation: {_number(evaluation.value)}", rows)


@report.register
def _gap(gap: Gap) -> str:
    confidence = f"{100 * gap.confidence:g}% confidence"
    finite = math.isfinite(gap.bound)
    relative = ""
    if finite and gap.bound < abs(gap.value):
        relative = f" ({_rounded_up(100 * gap.bound / abs(gap.value), 2)}% of the plan's value)"
    title = f"Gap: at most {_rounded_up(gap.bound, 4)}{relative}, "
    title += "from all outcomes" if gap.exact else f"with {confidence}"
    samples = _scenarios(gap.n, gap.sampler, gap.seed)
    fresh = f" (from {gap.fresh:,} fresh scenarios)" if gap.fresh else ""
    assumption = (
        "The bound assumes that the plan's recourse is always feasible. No failure was seen; with "
        f"{confidence} the chance of one is at most {_rounded_up(100 * gap.infeasible_bound, 2)}%."
    )
    rows = [
        *_risk_rows(gap.risk, gap.sense),
        ("scenarios", samples if gap.exact else f"{len(gap.replicates)} replications of {samples}"),
        ("estimate", "" if gap.exact or not finite else f"{gap.estimate:.4g}"),
        ("plan's value", _number(gap.value) + ("" if gap.exact else " (out of sample)")),
        ("thresholds", (gap.thresholds and ", ".join(map(_number, gap.thresholds)) + fresh) or ""),
        ("feasibility", assumption if finite and gap.infeasible_bound else ""),
        ("note", gap.message),
    ]
    return _block(title if finite else "Gap: infinite", rows)


def _block(title: str, rows: list[_Row]) -> str:
    """A title and its labelled rows, without the empty ones."""
    lines = [
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"  {label:<{_LABEL}}",
            subsequent_indent=" " * (2 + _LABEL),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in rows
        if text
    ]
    return "\n".join([title, *lines])


def _plan(plan: dict[str, float], most: int | None) -> str:
    if not plan:
        return ""
    shown = list(plan.items())
    if len(shown) > _MOST_VARIABLES:
        shown = [(name, value) for name, value in shown if value]
    zeros, hidden = len(plan) - len(shown), len(shown[most:]) if most else 0
    shown = shown[:most]
    width = max((len(name) for name, _ in shown), default=0)
    lines = [f"  {name:<{width}}  {_number(value)}" for name, value in shown]
    lines += [f"  and {hidden:,} more, in .plan"] * bool(hidden)
    lines += [f"  and {zeros:,} at 0"] * bool(zeros)
    return "\n".join(["", "Plan", *lines])


def _risk_rows(risk: RiskMeasure, sense: str) -> list[_Row]:
    low = sense == "maximize" and risk.tail_probability < 1
    scaled = f"The weights add up to {risk.total_weight:g}, which scales constants too."
    return [
        ("risk", f"{sense} {risk}" + " (of the low outcomes)" * low),
        ("", "" if math.isclose(risk.total_weight, 1) else scaled),
    ]


def _scenarios(n: int, sampler: Sampler | None, seed: int | None) -> str:
    return f"{n:,} {sampler or 'given'}" + ("" if seed is None else f", seed {seed}")


def _number(value: float) -> str:
    return f"{value:.10g}" if abs(value) >= 1e6 else f"{value:.7g}"


def _rounded_up(value: float, digits: int) -> str:
    """An upper bound in few digits. Rounding to the nearest could print a false one."""
    rounded = Context(digits, ROUND_CEILING).create_decimal(Decimal(f"{value:.12g}"))
    return f"{float(rounded):.12g}"
