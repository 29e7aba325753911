"""Results as matplotlib figures. matplotlib is imported only here, and only when asked for."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..studies.rates import Convergence
from ..tables.files import replacing, require_writable
from .text import slope_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "os^DvP*X"
_FORMATS = (".png", ".svg", ".pdf")


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("Plots need matplotlib: pip install matplotlib") from None
    return pyplot


def require_plottable(path: Path) -> None:
    """Refuse now what `save` would refuse after the work."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"A plot's file must end in one of {', '.join(_FORMATS)}, got {path}.")
    require_writable(path)
    _pyplot()


def save(figure: "Figure", path: Path) -> None:
    """Write a figure whole or not at all, and close it."""
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130, format=path.suffix[1:].lower())
    _pyplot().close(figure)


def plot_convergence(study: Convergence, axes: Any = None) -> "Figure":
    """The spread and the RMSE against the size, one line for each sampler."""
    if axes is None:
        axes = _pyplot().subplots(1, 2, figsize=(11, 5.8), sharey=True, layout="constrained")[1]
        axes[0].figure.suptitle(_literal(f"The sampled optimum: {study.sense} {study.risk}"))
    if not hasattr(axes, "__len__") or len(axes) != 2:
        raise InputError("axes must be two matplotlib Axes: for the spread and for the RMSE.")
    panels = [
        ("spread", f"Spread over {study.replications} samples", study.slopes, study.slope_errors),
        (
            "rmse",
            f"RMSE, against {study.reference:.7g}",
            study.rmse_slopes,
            study.rmse_slope_errors,
        ),
    ]
    for ax, (measure, title, slopes, errors) in zip(axes, panels, strict=True):
        ax.set(title=title, xlabel="scenarios", yscale="log")
        ax.set_xscale("log", base=2)
        ax.grid(alpha=0.3)
        for position, text in enumerate(slopes):
            rows = [row for row in study.rows if row.sampler == text and getattr(row, measure) > 0]
            slope = (
                "" if slopes[text] is None else f": slope {slope_text(slopes[text], errors[text])}"
            )
            if rows:
                ax.plot(
                    [row.n for row in rows],
                    [getattr(row, measure) for row in rows],
                    color=f"C{position}",
                    marker=_MARKERS[position % len(_MARKERS)],
                    markersize=4,
                    label=_literal(text + slope),
                )
        if ax.lines:
            ax.legend(
                fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False
            )
    axes[0].set_ylabel("error, in the objective's units")
    figure: Figure = axes[0].figure
    return figure


def _literal(text: str) -> str:
    """Text that matplotlib will not take for a formula."""
    return text.replace("$", r"\$")
