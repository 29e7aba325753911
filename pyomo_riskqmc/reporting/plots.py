"""Making and saving figures. matplotlib is imported only here, and only when one is asked for."""

import io
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, listing
from ..modeling.names import suggestion
from ..sampling.scenarios import Scenarios
from ..tables.writing import replacing
from .pictures import BLUE, Picture, picture, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")  # One each for the screen, the web and print.
_USUAL_COLUMNS = 4  # Their pairs fit on a screen.
_MOST_COLUMNS = 10  # Their pairs already take 100 Axes.
_MOST_POINTS = 4096  # More would only blacken a scatter plot, and swell its file.
_PLAIN_POWERS = (-6, 12)  # Ticks between these powers of ten are written out.
MISSING = "Plots need matplotlib: pip install matplotlib"


def can_plot() -> bool:
    """Whether matplotlib is installed."""
    try:
        import_module("matplotlib.figure")
    except ImportError:
        return False
    return True


def _pyplot() -> Any:
    try:
        return import_module("matplotlib.pyplot")
    except ImportError:
        raise InputError(MISSING) from None


def require_plottable(path: Path) -> None:
    """Refuse an unknown format, or the lack of matplotlib, before the work."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"A plot's file must end in one of {', '.join(_FORMATS)}, got {path}.")
    _pyplot()


def save(figure: "Figure", path: Path) -> None:
    """Write a figure whole or not at all, and close it."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130, format=path.suffix[1:].lower())
    _pyplot().close(figure)


def plot(result: object, axes: Any = None) -> "Figure":
    """A result's picture, on a new figure or on the given Axes."""
    drawing = picture(result)
    assert drawing is not None
    if axes is None:
        return _drawn(drawing, _pyplot().figure(figsize=drawing.size, layout="constrained"))
    given = list(np.ravel(np.asarray(axes, object)))
    if len(given) != len(drawing.panels) or not all(hasattr(ax, "axhline") for ax in given):
        wanted = ("one", "two")[len(drawing.panels) - 1]
        raise InputError(f"axes must be {wanted} matplotlib Axes for this {type(result).__name__}.")
    for panel, ax in zip(drawing.panels, given, strict=True):
        panel(ax)
    return given[0].figure


def svg(drawing: Picture) -> bytes:
    """A picture as a file's content, drawn without pyplot and so without any window."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    file = io.BytesIO()
    with rc_context({"svg.hashsalt": "riskqmc"}):  # The same result then gives the same bytes.
        figure = _drawn(drawing, Figure(drawing.size, layout="constrained"))
        figure.savefig(file, format="svg", metadata={"Date": None})
    return file.getvalue()


def _drawn(drawing: Picture, figure: "Figure") -> "Figure":
    axes = figure.subplots(1, len(drawing.panels), sharey=drawing.share_y, squeeze=False)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.ticklabel_format(useOffset=False, scilimits=_PLAIN_POWERS)
    for panel, ax in zip(drawing.panels, axes, strict=True):
        panel(ax)
    return figure


def plot_pairs(scenarios: Scenarios, wanted: Sequence[str]) -> "Figure":
    """Each pair of columns as points, with each column's histogram on the diagonal."""
    names = list(scenarios.names or (f"column {at}" for at in range(scenarios.values.shape[1])))
    columns = _columns(names, wanted)
    count = len(columns)
    rows = np.arange(len(scenarios))
    if len(rows) > _MOST_POINTS:
        rows = np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
    weights = scenarios.weights
    areas = np.clip(4000 / len(rows), 1.5, 30) * weights[rows] / weights[rows].mean()
    figure = _pyplot().figure(figsize=[1.6 + 1.9 * count] * 2, layout="constrained")
    axes = figure.subplots(count, count, sharex="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        across, up = scenarios.values[:, [columns[column], columns[row]]].T
        ax.spines[["top", "right"]].set_visible(False)
        if row == column:
            ax.hist(across, 30, weights=weights, color=BLUE)
            ax.set_yticks([])
        elif row > column:
            ax.scatter(across[rows], up[rows], areas, color=BLUE, alpha=0.7, linewidths=0)
        ax.set_visible(row >= column)
        ax.set_xlabel(shortened(names[columns[column]]) if row == count - 1 else "")
        ax.set_ylabel(shortened(names[columns[row]]) if row and not column else "")
    cut = f", of which {len(rows):,} are shown as points" if len(rows) < len(scenarios) else ""
    sample = shortened(f"{len(scenarios):,} {scenarios.sampler or 'given'}")
    figure.suptitle(f"{sample} scenarios{cut}")
    return figure


def _columns(names: list[str], wanted: Sequence[str]) -> list[int]:
    """The named columns. A component's name stands for all its members."""
    columns = []
    for name in map(str, wanted):
        found = [at for at, full in enumerate(names) if full == name or full.startswith(name + "[")]
        if not found:
            hint = suggestion(name, names)
            raise InputError(f"The scenarios have no column {name}, but {listing(names)}.{hint}")
        columns += found
    columns = columns or list(range(len(names)))[:_USUAL_COLUMNS]
    if not 0 < len(columns) <= _MOST_COLUMNS:
        raise InputError(f"A plot takes 1 to {_MOST_COLUMNS} columns, got {len(columns):,}.")
    return columns
