"""The figures that a check, an evaluation, a comparison or another study prints."""

import math
from collections.abc import Sequence

from .. import tolerances
from ..errors import listing, short
from ..solving.samples import FEWEST_IN_TAIL
from ..studies.check.checking import Check
from ..studies.check.stages import Families
from ..studies.comparison import Comparison
from ..studies.convergence_rates import Convergence, is_random
from ..studies.evaluation import Evaluation
from ..studies.frontiers import Frontier, FrontierPoint
from ..studies.information import InformationValue
from ..studies.out_of_sample import Statistic
from .summaries import limit_rows, plan_table, risk_rows, sample_text, summarise
from .summary import (
    Row,
    Summary,
    Table,
    and_more,
    counted,
    number,
    percent,
    shown_drivers,
    slope_text,
    statistic_cells,
    statistic_text,
)

_OVERLAPPING_SHARES = 1.1  # A total that sampling error does not explain.
# Lists are cut at these lengths, so that a large model's report stays about a page long.
_MOST_FAMILIES = 40
_MOST_PLACES = 8
_MOST_ROWS = 40


@summarise.register
def _statistic(statistic: Statistic, most: int | None) -> Summary:
    return Summary(statistic_text(statistic))


@summarise.register
def _check(check: Check, most: int | None) -> Summary:
    verdict = {True: "Looks complete.", False: "Not complete.", None: "Unknown."}[check.complete]
    entries = [f"{name} is in {_places(places)}" for name, places in check.uncertain.items()]
    scenarios = sample_text(check.n, check.sampler, None)
    if 0 < check.tail_scenarios < check.n:
        scenarios += f", about {short(check.tail_scenarios)} of them in the tail"
    rows = [
        ("first stage", _with_sizes(check.first_stage)),
        ("  subject to", _with_sizes(check.first_stage_constraints)),
        ("recourse", _with_sizes(check.recourse)),
        ("  subject to", _with_sizes(check.recourse_constraints)),
        *_listed("uncertain", entries),
        *_listed("limits", check.limits),
        ("laws", check.laws),
        ("feasibility", f"{verdict} {check.evidence}" if check.complete else verdict),
        ("back end", f"{check.backend}, {check.method}: {check.reason}"),
        *risk_rows(check.risk, check.sense),
        ("sample", scenarios),
    ]
    doubts = counted(len(check.doubts), "doubt") if check.doubts else "no doubts"
    return Summary(f"Check: {doubts}", rows, doubts=_cut_short(check.doubts))


def _with_sizes(families: Families) -> str:
    """Each component with its number of members, or its one member by name."""
    names = [
        f"{name} ({len(members):,})" if len(members) > 1 else members[0]
        for name, members in families.items()
    ]
    return listing(names, _MOST_FAMILIES) or "nothing"


def _places(places: Sequence[str]) -> str:
    return listing(places, _MOST_PLACES) or "no active component"


def _listed(label: str, texts: Sequence[str]) -> list[Row]:
    """A row for each text, of which only the first has the label."""
    return [("" if at else label, text) for at, text in enumerate(_cut_short(texts))]


def _cut_short(texts: Sequence[str]) -> list[str]:
    return [*texts[:_MOST_FAMILIES], *and_more(len(texts) - _MOST_FAMILIES)]


def _interval_row(result: Evaluation | Comparison | Frontier, shown: Sequence[Statistic]) -> Row:
    if result.confidence is None:
        return "intervals", f"None, since {result.basis}."
    if all(figure.low == figure.high == figure.estimate for figure in shown):
        return "intervals", ""
    text = f"{percent(result.confidence)} each, {result.basis}."
    if any(figure.low is None for figure in shown):
        text += (
            f" A figure has none if it rests on fewer than {FEWEST_IN_TAIL} unlike scenarios, if "
            "an outcome is infinite, or if its measure has no central limit."
        )
    return "intervals", text


@summarise.register
def _evaluation(evaluation: Evaluation, most: int | None) -> Summary:
    outcomes = evaluation.outcomes[evaluation.weights > 0]
    stats = evaluation.statistics
    figures = _figures(evaluation)
    rows = [
        *risk_rows(evaluation.risk, evaluation.sense),
        *limit_rows(evaluation.limits, most),
        ("infeasible", listing(evaluation.infeasible_rows, _MOST_ROWS)),
    ]
    details = [
        ("sample", sample_text(evaluation.n, evaluation.sampler, evaluation.seed)),
        ("outcomes", f"from {number(outcomes.min())} to {number(outcomes.max())}"),
        _interval_row(evaluation, [stats["value"], *figures.values()]),
    ]
    tables = [_figure_table(figures, "Outcomes")]
    if part := evaluation._feasible_part:
        title = f"Outcomes in the {counted(part.n, 'feasible scenario')} only"
        figures = {str(part.risk): part.statistics["value"]} | _figures(part)
        tables.append(
            _figure_table(figures, title, "These leave out the failures, and so flatter the plan.")
        )
    tables.append(_drivers(evaluation))
    title = f"Evaluation: the plan's value is {statistic_text(stats['value'])}"
    return Summary(title, rows, tables, [evaluation.message], details)


def _figures(evaluation: Evaluation) -> dict[str, Statistic]:
    stats = evaluation.statistics
    level = f"{evaluation.alpha:.6g}"
    worst = percent(1 - evaluation.alpha, 3)
    figures = {
        "mean": stats["mean"],
        f"VaR({level}): where the worst {worst} begin": stats["var"],
        f"CVaR({level}): their average": stats["cvar"],
    }
    return figures | {f"{percent(at)} quantile": one for at, one in evaluation.quantiles.items()}


def _figure_table(figures: dict[str, Statistic], title: str, *footer: str) -> Table:
    cells = [(name, *statistic_cells(one)) for name, one in figures.items()]
    header = "", "estimate", "interval" if any(row[2] for row in cells) else ""
    return Table(header, cells, title, footer)


def _drivers(evaluation: Evaluation) -> Table:
    rows = []
    drivers = shown_drivers(evaluation.grouped_drivers)
    for name, driver in drivers.items():
        means = short(driver.mean, 4), short(driver.tail_mean, 4)
        rows.append((name, f"{driver.share:.0%}", f"{driver.correlation:+.2f}", *means))
    footer = []
    if any(driver.members > 1 for driver in drivers.values()):
        footer.append(
            "For several values, the correlation and the means are those of their average."
        )
    if sum(driver.share for driver in drivers.values()) > _OVERLAPPING_SHARES:
        footer.append("Values that move together explain the same variance, so the shares overlap.")
    header = "", "variance explained", "correlation", "mean", "mean in the tail"
    return Table(header, rows, "Drivers: what the outcome moves with", footer)


@summarise.register
def _comparison(comparison: Comparison, most: int | None) -> Summary:
    differences = comparison.differences
    rows = [
        *risk_rows(comparison.risk, comparison.sense),
        ("sample", sample_text(comparison.n, comparison.sampler, comparison.seed)),
        _interval_row(comparison, [*comparison.values.values(), *differences.values()]),
    ]
    cells = [[name, statistic_text(value), "", ""] for name, value in comparison.values.items()]
    for row, difference in zip(cells[1:], differences.values(), strict=True):
        row[2:] = statistic_text(difference), _verdict(difference, comparison.sense)
    header = "", "value", f"difference from {comparison.baseline}", ""
    title = f"Comparison: {lead_text(comparison)}"
    return Summary(title, (), [Table(header, cells, "Plans")], [comparison.message], rows)


def _verdict(difference: Statistic, sense: str) -> str:
    if difference.low is None or difference.high is None:
        return ""
    if max(abs(difference.low), abs(difference.high)) < tolerances.SHOWN_AS_EQUAL:
        return "the same"
    if 0 in difference:
        return "not clear"
    return "better" if (difference.estimate < 0) == (sense == "minimize") else "worse"


def lead_text(comparison: Comparison) -> str:
    """Which plan scores best, and whether that could be chance."""
    best = comparison.best
    sense = comparison.sense
    if comparison.values[best].estimate == (math.inf if sense == "minimize" else -math.inf):
        return "none is feasible in every scenario"
    close = [
        name
        for name in comparison.values
        if name != best and _verdict(comparison.difference(best, name), sense) != "better"
    ]
    return f"{best} scores best" + (f", with no clear lead on {listing(close)}" if close else "")


@summarise.register
def _frontier(frontier: Frontier, most: int | None) -> Summary:
    points = frontier.points
    count = frontier.replications
    solved = sample_text(frontier.n, frontier.sampler, frontier.seed if count > 1 else None)
    rows = [
        ("risk", f"{frontier.sense} (1 - weight)*mean + weight*tail, with tail = {frontier.tail}"),
        ("solved on", f"{count} samples of {solved}" if count > 1 else solved),
        ("scored on", sample_text(frontier.test_n, frontier.test_sampler, None)),
        _interval_row(frontier, [one for at in points for one in (at.mean, at.tail)]),
    ]
    header = ["weight", "mean", "tail", "mean lost", "tail gained"]
    cells = [_trade_cells(point, first=point is points[0]) for point in points]
    trade = Table(header, cells, "What caution costs")
    header = ["weight", "by risk aversion", "by another seed", ""]
    cells = [_move_cells(point, first=point is points[0]) for point in points]
    moves = Table(header, cells, "How far the plan moves")
    title = f"Frontier: {len(points)} plans, scored out of sample"
    return Summary(title, (), [trade, moves], [frontier.message], rows)


def _trade_cells(point: FrontierPoint, first: bool) -> list[str]:
    levels = (statistic_cells(one)[0] for one in (point.mean, point.tail))
    changes = ("" if first else statistic_text(one) for one in (point.mean_lost, point.tail_gained))
    return [f"{point.weight:g}", *levels, *changes]


def _move_cells(point: FrontierPoint, first: bool) -> list[str]:
    change = round(point.plan_change, tolerances.SHOWN_MOVE_DECIMALS)
    spread = round(point.plan_spread, tolerances.SHOWN_MOVE_DECIMALS)
    noise = "within the noise" if not first and spread > point.plan_change else ""
    return [f"{point.weight:g}", "" if first else short(change), short(spread), noise]


@summarise.register
def _information(value: InformationValue, most: int | None) -> Summary:
    samples = sample_text(value.n, value.sampler, value.seed)
    sampled = f"{value.replications} replications of {samples}"
    evpi, vss = information_texts(value)
    rows = [
        *risk_rows(value.risk, value.sense),
        ("sample", samples if value.sampler.exact else sampled),
        ("intervals", "" if value.sampler.exact else f"{percent(value.evpi.confidence)} each"),
    ]
    terms = [
        ("with foresight", number(value.wait_and_see)),
        ("the best plan", number(value.optimum)),
        ("the plan for the mean scenario", number(value.mean_plan_value)),
    ]
    tables = [Table((), terms, "Values"), plan_table("Plan for the mean", value.mean_plan, most)]
    meanings = [
        ("EVPI", "what a perfect forecast would be worth"),
        ("VSS", "what planning for average values alone would lose"),
    ]
    return Summary(f"EVPI: {evpi}; VSS: {vss}", meanings, tables, [value.message], rows)


def information_texts(value: InformationValue) -> list[str]:
    """EVPI and VSS, with their intervals unless they are exact."""
    terms = value.evpi, value.vss
    if value.sampler.exact:
        return [number(term.estimate) for term in terms]
    return [statistic_text(Statistic(term.estimate, term.low, term.high)) for term in terms]


@summarise.register
def _convergence(study: Convergence, most: int | None) -> Summary:
    error = short(study.reference_error, 2)
    source = {
        "given": "given",
        "exact": "from all outcomes",
        "sampled": f"from larger Sobol samples, with standard error {error}",
    }[study.reference_source]
    rows = [
        *risk_rows(study.risk, study.sense),
        ("replications", f"{study.replications}, seed {study.seed}"),
        ("reference", f"{short(study.reference, 10)} ({source})"),
    ]
    if study.recourse_smoothing:
        most_bias = study.recourse_smoothing * math.log(study.dual_vertices)
        smoothing = (
            f"{study.recourse_smoothing:g} over {study.dual_vertices:,} dual vertices, which "
            f"flatters each cost by up to {short(most_bias)}"
        )
        rows.append(("smoothing", smoothing))
    largest = {row.sampler: row for row in study.rows if len(row.values) > 1}.values()
    biased = [row.sampler for row in largest if abs(row.bias) > 2 * row.spread > 0]
    if biased:
        rows.append(("note", f"Bias outweighs spread for {', '.join(biased)}: judge by the RMSE."))
    if study.best_plan_error:
        error = short(study.best_plan_error, 2)
        rows.append(("best plan", f"known only to about {error}, so smaller distances do not show"))
    tables = [_errors(study), _slopes(study)]
    return Summary("Convergence of the sampled optimum", rows, tables, [study.message])


def _errors(study: Convergence) -> Table:
    rows: list[list[str]] = []
    for row in study.rows:
        first = row.sampler not in (cells[0] for cells in rows)
        sizes = row.bias, row.spread, row.rmse, row.variance_ratio, row.distance
        figures = ["" if size is None else short(size) for size in sizes]
        wrong = "" if row.wrong_share is None else f"{row.wrong_share:.0%}"
        rows.append([row.sampler if first else "", f"{row.n:,}", *figures, wrong])
    titles = "sampler", "n", "bias", "spread", "RMSE", "MC variance / own", "distance", "wrong"
    used = [at for at in range(len(titles)) if any(cells[at] for cells in rows)]
    footer = ["Distance: of the sampled plans from the best plan. Wrong: the share that miss it."]
    return Table(
        [titles[at] for at in used],
        [[cells[at] for at in used] for cells in rows],
        footer=footer if study.best_plan else (),
    )


def _slopes(study: Convergence) -> Table:
    rows = []
    for sampler, slope in study.slopes.items():
        spread = slope_text(slope, study.slope_errors[sampler])
        rmse = slope_text(study.rmse_slopes[sampler], study.rmse_slope_errors[sampler])
        cells = [sampler, spread if is_random(study.rows, sampler) else "-", rmse]
        if study.best_plan:
            errors = study.distance_slope_errors
            cells.append(slope_text(study.distance_slopes[sampler], errors[sampler]))
        rows.append(cells)
    header = ["slope of the", "spread", "RMSE"] + (["distance"] if study.best_plan else [])
    return Table(header, rows)
