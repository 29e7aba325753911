"""The picture of each kind of result, as panels that draw on the matplotlib Axes they are given."""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any

import numpy as np

from .. import tolerances
from ..errors import short
from ..inference.certification import Certificate
from ..inference.gap_result import Gap
from ..sampling.rare.importance import Importance
from ..solving.solution import Solution
from ..studies.comparison import Comparison
from ..studies.convergence_rates import Convergence
from ..studies.evaluation import Evaluation
from ..studies.frontiers import Frontier
from .summary import by_family, percent, rounded_up, shown_drivers, slope_text, statistic_cells

BLUE = "#3572a5"
_RED = "#c8442f"
_GREY = "#9aa4ad"
_DARK = "#22292f"
_MARKERS = "os^DvP*X"  # They tell lines apart without colour.

# These keep the pictures legible at their sizes.
_MOST_BARS = 30
_MOST_LINES = 6
_SHORTEST_SERIES = 12
_MOST_DRIVERS = 3
_TITLE_WIDTH = 80
_LONGEST_NAME = 36
_FEWEST_BINS = 12
_MOST_BINS = 60
_LABEL_DISTANCE = 0.06  # As a share of the plot's size. Closer points share a label.


@dataclass(frozen=True)
class Picture:
    """Panels side by side, their size in inches, and words for those who cannot see them."""

    panels: Sequence[Callable[[Any], None]]
    size: tuple[float, float]
    description: str
    share_y: bool = False


@singledispatch
def picture(result: object) -> Picture | None:
    """The result's picture, if its kind has one."""
    return None


def _literal(text: str) -> str:
    """A user's text, which matplotlib will neither take for a formula nor hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$").replace("\n", " ")


def shortened(name: str) -> str:
    """A name that leaves room for the plot."""
    return _literal(name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :])


def _better(sense: str) -> str:
    return f"({'lower' if sense == 'minimize' else 'higher'} is better)"


def _legend(ax: Any, columns: int) -> None:
    if ax.get_legend_handles_labels()[0]:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
        ax.legend(fontsize="small", frameon=False, ncols=columns, **place)


def _say_instead(ax: Any, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


@picture.register
def _solution(solution: Solution) -> Picture:
    families = by_family(solution.plan)
    series = {name: members for name, members in families.items() if _periods(members)}
    others = len(solution.plan) - sum(map(len, series.values()))
    if 0 < len(series) <= _MOST_LINES and others <= _MOST_LINES:
        return Picture([partial(_series, solution.plan, series)], (8, 4), "The plan, as lines.")
    return _bars(solution)


def _periods(members: Sequence[str]) -> list[int]:
    """The indices of a Var that is a series: many whole numbers in a row. Otherwise none."""
    matches = [re.fullmatch(r"[^\[]*\[(\d{1,9})\]", name) for name in members]
    indices = [int(match[1]) for match in matches if match]
    is_series = len(indices) == len(members) >= _SHORTEST_SERIES and (np.diff(indices) == 1).all()
    return indices if is_series else []


def _series(plan: dict[str, float], series: dict[str, list[str]], ax: Any) -> None:
    for name, members in series.items():
        values = [plan[member] for member in members]
        ax.step(_periods(members), values, where="mid", label=shortened(name))
    others = [name for name in plan if name.partition("[")[0] not in series]
    values_text = ", ".join(f"{shortened(name)} = {short(plan[name], 5)}" for name in others)
    title = "\n".join(["The plan", *textwrap.wrap(values_text, _TITLE_WIDTH)])
    ax.set(title=title, xlabel="index")
    ax.locator_params(axis="x", integer=True)
    ax.axhline(0, color=_GREY, linewidth=0.8)
    _legend(ax, _MOST_LINES)


def _bars(solution: Solution) -> Picture:
    largest = set(sorted(solution.plan, key=lambda name: -abs(solution.plan[name]))[:_MOST_BARS])
    shown = {name: value for name, value in solution.plan.items() if name in largest}

    def draw(ax: Any) -> None:
        count = len(solution.plan)
        cut = f": the {len(shown)} largest of its {count:,} values" if len(shown) < count else ""
        ax.set_title(f"The plan{cut}")
        if not shown:
            return _say_instead(ax, "There are no values.")
        bars = ax.barh(range(len(shown)), list(shown.values()), color=BLUE)
        ax.bar_label(bars, [short(value, 5) for value in shown.values()], padding=3, size="small")
        ax.set_yticks(range(len(shown)), map(shortened, shown))
        ax.set_ylim(len(shown) - 0.4, -0.6)
        ax.margins(x=0.12)

    return Picture([draw], (8, 1.2 + 0.24 * max(len(shown), 3)), "The plan's values, as bars.")


@picture.register
def _evaluation(evaluation: Evaluation) -> Picture:
    description = "The distribution of the outcomes, with their mean, VaR and CVaR."
    return Picture([partial(_distribution, evaluation)], (8, 4.2), description)


def _distribution(evaluation: Evaluation, ax: Any) -> None:
    usable = np.isfinite(evaluation.outcomes) & (evaluation.weights > 0)
    title = f"Outcomes in {evaluation.n:,} scenarios"
    if share := float(evaluation.weights[~usable].sum()):
        title += f", without the {percent(share, 3)} that are infinite"
    objective = f"{shortened(evaluation.objective_name)} {_better(evaluation.sense)}"
    if drivers := shown_drivers(evaluation.grouped_drivers, _MOST_DRIVERS):
        shares = ", ".join(f"{shortened(name)} {one.share:.0%}" for name, one in drivers.items())
        title += "\n" + textwrap.fill(f"Variance explained: {shares}", _TITLE_WIDTH)
    ax.set(title=title, xlabel=objective, ylabel="probability")
    if not usable.any():
        return _say_instead(ax, "No outcome is finite.")
    middles, width, bins = _bins(evaluation.outcomes[usable])
    mass = np.bincount(bins, evaluation.weights[usable])
    tail_mass = np.bincount(bins, evaluation._tail_weights()[usable] * (1 - evaluation.alpha))
    worst = f"the worst {percent(1 - evaluation.alpha, 3)}"
    ax.bar(middles, mass, width, linewidth=0, color=BLUE)
    ax.bar(middles, tail_mass, width, linewidth=0, color=_RED, label=worst)
    if isinstance(evaluation.sampler, Importance) and np.ptp(evaluation.weights):
        ax.set(yscale="log", ylim=(mass[mass > 0].min() / 10, 1))  # Or no disaster would show.
    for name, dashes in ("mean", "-"), ("VaR", ":"), ("CVaR", "--"):
        figure = evaluation.statistics[name.lower()]
        if math.isfinite(figure.estimate):
            label = f"{name} {statistic_cells(figure)[0]}"
            ax.axvline(figure.estimate, color=_DARK, linestyle=dashes, linewidth=1.3, label=label)
    _legend(ax, 4)


def _bins(outcomes: Any) -> tuple[Any, float, Any]:
    """The bars' middles and width, and each outcome's bar. A few atoms get one each."""
    low = outcomes.min()
    span = float(np.ptp(outcomes))
    if span <= tolerances.SHOWN_AS_EQUAL * abs(low):
        return np.array([low]), max(abs(low), 1) / 100, np.zeros(len(outcomes), int)
    atoms, bins = np.unique(np.round((outcomes - low) / span, 2), return_inverse=True)
    if len(atoms) <= _FEWEST_BINS:
        return np.bincount(bins, outcomes) / np.bincount(bins), span / 50, bins
    count = min(max(round(1.5 * math.sqrt(len(outcomes))), _FEWEST_BINS), _MOST_BINS)
    bins = np.minimum((outcomes - low) / span * count, count - 1).astype(int)
    return low + (np.arange(count) + 0.5) * span / count, 0.94 * span / count, bins


@picture.register
def _gap(gap: Gap) -> Picture:
    def draw(ax: Any) -> None:
        ax.set(title="The gap in each replication", xlabel="replication", ylabel="gap")
        if not math.isfinite(gap.bound):
            return _say_instead(ax, "The gap is infinite.")
        places = range(1, len(gap.replicates) + 1)
        ax.plot(places, gap.replicates, "o", color=BLUE, clip_on=False)
        if gap.exact:
            ax.set(title=f"The gap from all outcomes: {rounded_up(gap.bound, 4)}")
        else:
            valid = f"{percent(gap.confidence)} bound on their mean"
            ax.axhline(
                gap.estimate, color=_DARK, linewidth=1, label=f"mean {short(gap.estimate, 4)}"
            )
            label = f"{valid if gap.valid else 'no valid bound'}: {rounded_up(gap.bound, 4)}"
            ax.axhline(gap.bound, color=_RED, linestyle="--", label=label)
        ax.set_ylim(bottom=0)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        _legend(ax, 2)

    return Picture([draw], (8, 3.6), "The gap estimate of each replication, and the bound.")


@picture.register
def _certificate(certificate: Certificate) -> Picture | None:
    return picture(certificate.gap)


@picture.register
def _comparison(comparison: Comparison) -> Picture:
    differences = comparison.differences

    def draw(ax: Any) -> None:
        ax.axvline(0, color=_GREY, linewidth=1)
        for at, one in enumerate(differences.values()):
            if math.isinf(one.estimate):
                ax.text(0, at, f" {one.estimate:+}", va="center", color=_RED)
                continue
            ax.plot(one.estimate, at, "o", color=BLUE)
            if one.low is not None:
                ax.plot([one.low, one.high], [at, at], "|-", color=BLUE)
        ax.set_yticks(range(len(differences)), map(shortened, differences))
        ax.set(title=f"Each plan minus “{shortened(comparison.baseline)}”, on common scenarios")
        ax.set_xlabel(f"difference in {_literal(str(comparison.risk))} {_better(comparison.sense)}")
        ax.set_ylim(len(differences) - 0.5, -0.5)

    description = "Each plan's difference from the first, with its interval."
    return Picture([draw], (8, 1.6 + 0.4 * len(differences)), description)


@picture.register
def _frontier(frontier: Frontier) -> Picture:
    description = "The mean against the tail for each weight, and how the plan changes with it."
    return Picture([partial(_trade_off, frontier), partial(_moves, frontier)], (11, 5), description)


def _trade_off(frontier: Frontier, ax: Any) -> None:
    better = _better(frontier.sense)
    tail = _literal(str(frontier.tail))
    ax.set(title="Out of sample", xlabel=f"{tail} {better}", ylabel=f"mean {better}")
    tails = np.array([point.tails for point in frontier.points])
    means = np.array([point.means for point in frontier.points])
    if not np.isfinite(tails + means).any():
        return _say_instead(ax, "No plan has a finite value.")
    for at in range(1, frontier.replications):
        label = "plans from other samples" if at == 1 else None
        ax.plot(tails[:, at], means[:, at], ".-", color=_GREY, linewidth=0.7, label=label)
    ax.plot(tails[:, 0], means[:, 0], "o-", color=BLUE, label="the plans, with their weights")
    spots = np.column_stack([tails[:, 0], means[:, 0]])
    for group in _close_groups(spots):
        first, last = (f"{frontier.points[at].weight:g}" for at in (group[0], group[-1]))
        text = first if first == last else f"{first} to {last}"
        ax.annotate(text, spots[group[0]], (6, 6), textcoords="offset points", color=BLUE)
    ax.margins(0.14)
    ax.locator_params(nbins=5)
    _legend(ax, 1)


def _close_groups(spots: Any) -> list[list[int]]:
    """The finite points, in runs that lie too close together to be labelled one by one."""
    scaled = np.nan_to_num(spots, posinf=0, neginf=0)
    scaled /= np.maximum(np.ptp(scaled, axis=0), tolerances.SHOWN_AS_EQUAL)
    groups: list[list[int]] = []
    for at in np.flatnonzero(np.isfinite(spots).all(axis=1)).tolist():
        if not groups or math.dist(scaled[at], scaled[groups[-1][0]]) > _LABEL_DISTANCE:
            groups.append([])
        groups[-1].append(at)
    return groups


def _moves(frontier: Frontier, ax: Any) -> None:
    weights = [point.weight for point in frontier.points]
    names = list(frontier.points[0].plan)
    plans = np.array([[list(plan.values()) for plan in point.plans] for point in frontier.points])
    moving = np.argsort(-np.ptp(plans, axis=(0, 1)), kind="stable")[:_MOST_LINES]
    for line, at in enumerate(sorted(moving)):
        values = plans[:, :, at]  # By weight and by sample.
        colour = f"C{line}"
        ax.fill_between(weights, values.min(1), values.max(1), alpha=0.2, linewidth=0, color=colour)
        label = shortened(names[at])
        ax.plot(weights, values[:, 0], marker=_MARKERS[line], ms=4, label=label, color=colour)
    title = "The plan" if len(names) <= _MOST_LINES else "The variables that move most"
    if frontier.replications > 1:
        title += f"\nwith the range over {frontier.replications} samples"
    ax.set(title=title, xlabel="weight on the tail")
    _legend(ax, 3)


@picture.register
def _convergence(study: Convergence) -> Picture:
    spread = f"Spread over {study.replications} samples", study.slopes, study.slope_errors
    rmse = f"RMSE, against {short(study.reference, 7)}", study.rmse_slopes, study.rmse_slope_errors
    panels = [partial(_rates, study, "spread", *spread), partial(_rates, study, "rmse", *rmse)]
    description = "The error of the sampled optimum against the sample's size, for each sampler."
    return Picture(panels, (11, 5.8), description, share_y=True)


def _rates(study: Convergence, measure: str, title: str, slopes: Any, errors: Any, ax: Any) -> None:
    ax.set(title=title, xlabel="scenarios", yscale="log")
    ax.set_xscale("log", base=2)
    ax.grid(alpha=0.3)
    if measure == "spread":
        ax.set_ylabel(_literal(f"error in the optimum of {study.risk}"))
    for at, text in enumerate(slopes):
        rows = [row for row in study.rows if row.sampler == text and getattr(row, measure) > 0]
        slope = "" if slopes[text] is None else f": slope {slope_text(slopes[text], errors[text])}"
        if rows:
            sizes = [row.n for row in rows]
            style = {"color": f"C{at}", "marker": _MARKERS[at % len(_MARKERS)], "markersize": 4}
            label = _literal(text + slope)
            ax.plot(sizes, [getattr(row, measure) for row in rows], label=label, **style)
    _legend(ax, 1)
