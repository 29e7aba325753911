"""``riskqmc gap``: bound the gap of a plan in a file."""

import argparse
from pathlib import Path
from typing import Any

from .options import add_command, given, loaded
from .terminal import chatter_to_stderr, print_json, progress_bars


def add_to(commands: Any) -> None:
    """Declare the command and its options."""
    parser = add_command(
        commands,
        "gap",
        "bound the optimality gap of a given plan",
        ['lands --plan plan.csv --risk "0.5*mean + 0.5*cvar(0.9)"'],
        shared="--sampler -n --seed --solver --tolerance --workers --json --replications "
        "--confidence --time-limit",
    )
    add = parser.add_argument
    add("--plan", type=Path, required=True, metavar="FILE", help="a name and a value on each line")
    add("--risk", metavar="R", help="the measure that the plan is meant for, such as 'cvar(0.9)'")
    add("--method", help="mrp (default), or with --sampler mc also srp or a2rp")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from ..errors import InputError
    from ..inference.gaps import gap

    if options.risk is None:
        raise InputError("A gap depends on the measure, which the plan's file lacks. Give --risk.")
    chosen = given(options, "risk", "sampler", "n", "seed", "solver", "tolerance", "workers")
    chosen |= given(options, "replications", "confidence", "time_limit", "method")
    with chatter_to_stderr(), progress_bars() as progress:
        bound = gap(loaded(options), options.plan, progress=progress, **chosen)
    if options.json:
        print_json(bound.to_dict())
    else:
        print(bound)
    return 0
