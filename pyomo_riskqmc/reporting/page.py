"""Results as HTML: in a notebook, or on one page that needs no other file, network or script."""

import os
from base64 import b64encode
from collections.abc import Iterator, Sequence
from pathlib import Path

import jinja2

from .. import __version__
from ..errors import InputError, warn
from ..tables.writing import replacing
from . import plots
from .explanations import Reading, reading
from .pictures import picture
from .summaries import parts, summarise
from .summary import Row, Summary, each_once
from .text import summary_of

_MOST_VARIABLES = 2000  # Of a plan's table, so that the page stays small enough to mail.
_PIXELS_PER_INCH = 96  # As CSS defines it.
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,  # So a user's names stay text.
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _render(template: str, **values: object) -> str:
    """A filled template. What UTF-8 cannot hold, as in an undecodable file name, becomes "?"."""
    return _TEMPLATES.get_template(template).render(values).encode("utf-8", "replace").decode()


def fragment(result: object) -> str:
    """A result as a notebook shows it."""
    return _render("notebook.html", summary=summary_of(result))


def write_report(path: str | os.PathLike[str], *results: object, title: str = "Plan") -> None:
    """Write results as one self-contained HTML page, whole or not at all.

    The page opens with every doubt, and with each result's finding in plain words. A section with
    its picture and tables follows for each, in the order given. Without matplotlib there are no
    pictures, and a warning says so.
    """
    if not isinstance(path, str | os.PathLike) or not results:
        raise InputError("write_report takes a path, and then at least one result.")
    results = tuple(_flattened(results))
    readings = [reading(result) for result in results]
    can_plot = plots.can_plot()
    if not can_plot:
        warn(f"The report has no pictures. {plots.MISSING}")
    full_summaries = [summarise(result, _MOST_VARIABLES) for result in results]
    facts = map(_unsaid, full_summaries, readings)
    images = [_image(result) if can_plot else None for result in results]
    page = _render(
        "page.html",
        title=str(title),
        version=__version__,
        readings=readings,
        cautions=each_once(text for one in readings for text in one.cautions),
        sections=zip(readings, full_summaries, facts, images, strict=True),
    )
    with replacing(Path(os.path.expanduser(path))) as draft:
        draft.write_text(page + "\n", encoding="utf-8")


def _flattened(results: Sequence[object]) -> Iterator[object]:
    for result in results:
        yield from _flattened(result) if isinstance(result, list | tuple) else parts(result)


def _unsaid(summary: Summary, prose: Reading) -> list[Row]:
    """The summary's rows, without the sentences that the prose has already."""
    said = " ".join([prose.finding, prose.guide, *prose.promises])
    rows = [*summary.rows, *summary.details]
    return [(label, text) for label, text in rows if not (text.endswith(".") and text in said)]


def _image(result: object) -> dict[str, object] | None:
    """The attributes of an img tag that holds the result's picture, if it has one."""
    drawing = picture(result)
    if drawing is None:
        return None
    source = "data:image/svg+xml;base64," + b64encode(plots.svg(drawing)).decode()
    width = round(_PIXELS_PER_INCH * drawing.size[0])
    return {"src": source, "alt": drawing.description, "width": width}
