"""``riskqmc convergence``: see what each sampler buys on a model."""

import argparse
import re
from pathlib import Path
from typing import Any

from .options import SAMPLER_HELP, add_command, given, loaded
from .terminal import chatter_to_stderr, print_json, progress_bars


def add_to(commands: Any) -> None:
    """Declare the command and its options."""
    parser = add_command(
        commands,
        "convergence",
        "measure how the sampled optimum converges under each sampler",
        [
            "lands --plot rates.png",
            "my_model.py --samplers mc sobol 'sobol(smoothing=0.005)' --sizes 64 256 1024",
        ],
        shared="--risk --seed --solver --tolerance --workers --json",
    )
    add, several = parser.add_argument, {"nargs": "+", "action": "extend"}
    add(
        "--samplers",
        "--sampler",
        metavar="S",
        help=f"{SAMPLER_HELP} (default: mc lhs sobol)",
        **several,
    )
    add("--sizes", metavar="N", help="scenarios in a sample (default: 32 64 ... 1024)", **several)
    add("--replications", type=int, metavar="M", help="samples of each kind (default: 25)")
    add("--reference", metavar="VALUE", help="the true optimum, or 'exact' (default: computed)")
    add("--plot", type=Path, metavar="FILE", help="write a log-log plot: .png, .svg or .pdf")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from ..reporting import plots
    from ..studies.rates import convergence

    if options.plot:
        plots.require_plottable(options.plot)
    chosen = given(options, "risk", "seed", "solver", "tolerance", "workers", "replications")
    if options.samplers:
        chosen["samplers"] = _items(options.samplers)
    if options.sizes:
        chosen["sizes"] = [_number(size) for size in _items(options.sizes)]
    if options.reference is not None:
        chosen["reference"] = _number(options.reference)
    with chatter_to_stderr(), progress_bars() as progress:
        study = convergence(loaded(options), progress=progress, **chosen)
    if options.json:
        print_json(study.to_dict())
    else:
        print(study)
    if options.plot and not options.rank:
        plots.save(study.plot(), options.plot)
    return 0


def _items(words: list[str]) -> list[str]:
    """Items that blanks or commas separate, except for commas within parentheses."""
    items = [""]
    for piece in re.split("(,)", ",".join(words)):
        if piece == "," and items[-1].count("(") <= items[-1].count(")"):
            items.append("")
        else:
            items[-1] += piece
    return [item for item in items if item.strip()]


def _number(text: str) -> float | str:
    """The number, or else the text, for the library to refuse or to understand."""
    try:
        return float(text)
    except ValueError:
        return text
