"""The commands and their options, as argparse reads them and ``--help`` shows them."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from .._defaults import DEFAULT_SAMPLER, DEFAULT_SIZE
from . import commands

_SAMPLERS = "sobol, lhs, mc, halton, faure, niederreiter, hammersley, lattice, padded"
_SAMPLERS += ", importance, gauss, exact; with options, such as 'sobol(smoothing=0.005)'"


def _name_and_value(text: str) -> tuple[str, Any]:
    """A solver's option. The value is a number or a bool if it reads as one."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, such as presolve=off, got {text!r}")
    for number in int, float:
        with suppress(ValueError):
            return name, number(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


_SHARED: dict[str, dict[str, Any]] = {
    "--risk": {"default": "mean", "metavar": "R", "help": "such as 'cvar(0.9)' (default: mean)"},
    "--sampler": {
        "default": DEFAULT_SAMPLER,
        "metavar": "S",
        "help": f"{_SAMPLERS} (default: sobol)",
    },
    "-n": {
        "type": int,
        "default": DEFAULT_SIZE,
        "help": "scenarios in each sample (default: 1024)",
    },
    "--seed": {"type": int, "metavar": "K", "help": "repeats a run (default: drawn, and reported)"},
    "--tolerance": {"type": float, "metavar": "T", "help": "relative, for each solve"},
    "--solver": {"metavar": "NAME", "help": "a Pyomo solver, such as ipopt (default: highs)"},
    "--solver-option": {
        "type": _name_and_value,
        "action": "append",
        "dest": "solver_options",
        "metavar": "NAME=VALUE",
        "help": "for the solver, by its own name; may be repeated",
    },
    "--workers": {"type": int, "metavar": "W", "help": "processes (default: all, where that pays)"},
    "--replications": {
        "type": int,
        "default": 20,
        "metavar": "M",
        "help": "for the gap (default: 20)",
    },
    "--confidence": {
        "type": float,
        "default": 0.95,
        "metavar": "C",
        "help": "of each bound or interval (default: 0.95)",
    },
    "--time-limit": {"type": float, "metavar": "SECONDS", "help": "for each solve, or for --gap"},
    "--model-args": {
        "default": "",
        "metavar": "FLAGS",
        "help": 'those of an mpi-sppy module, as in --model-args="--num-scens 12"',
    },
    "--sampled": {
        "action": "store_true",
        "help": "a module's names are an endless supply of draws",
    },
    "--json": {"action": "store_true", "help": "print one JSON object"},
    "--plot": {"type": Path, "metavar": "FILE", "help": "write a plot: .png, .svg or .pdf"},
    "--report": {"type": Path, "metavar": "FILE.html", "help": "write a self-contained web page"},
}


def add_commands(main_parser: argparse.ArgumentParser) -> None:
    """Declare each command, with the options that it shares and then those of its own."""
    main_parser.add_argument("--version", action="version", version=f"pyomo-riskqmc {__version__}")
    subparsers = main_parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[..., None], summary: str, shared: str, *examples: str) -> Any:
        """Declare a command under the name of `run`. Returns the function that adds an option."""
        name = run.__name__
        parser = subparsers.add_parser(
            name,
            help=summary,
            description=summary.capitalize() + ".",
            epilog="examples:" + "".join(f"\n  riskqmc {name} {example}" for example in examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        parser.set_defaults(run=run)
        add = parser.add_argument
        add("model", metavar="MODEL", help="a bundled name, a .py file, or an SMPS folder or file")
        for option in *shared.split(), "--model-args", "--sampled":
            add(option, **_SHARED[option])
        if "--solver" in shared:
            add("-v", "--verbose", action="count", help="log the bounds; -vv adds the solver's log")
        return add

    command(
        commands.check,
        "show the stages, the uncertainty and what may go wrong",
        "--risk --sampler -n --solver --solver-option --json --report",
        "farmer",
        "my_model.py --risk 'cvar(0.99)' -n 256",
    )

    add = command(
        commands.solve,
        "find a plan and bound its optimality gap",
        "--risk --sampler -n --seed --solver --solver-option --tolerance --workers --json "
        "--replications --confidence --time-limit --report",
        "lands",
        'my_model.py --risk "0.5*mean + 0.5*cvar(0.9)" -n 512 --seed 1',
        "lands --gap 0.001 --save plan.json --report plan.html",
        "path/to/smps_folder --sampler exact --json",
        'sppy_module.py --model-args="--num-scens 12" --risk "cvar(0.8)"',
    )
    add("--gap", type=float, metavar="RELATIVE", help="grow the sample until this is proved")
    add("--max-n", type=int, metavar="N", help="the largest sample for --gap (default: 65536)")
    add("--no-gap", action="store_true", help="find the plan only")
    add("--method", default="auto", help="auto (default), extensive or decomposition")
    add("--start", type=Path, metavar="FILE", help="a plan to start from, and to do no worse than")
    add("--sparse", action="store_true", help="the variables that the start leaves out are 0")
    add("--save", type=Path, metavar="FILE", help="write the plan as JSON, for gap and evaluate")

    add = command(
        commands.gap,
        "bound the optimality gap of a given plan",
        "--seed --solver --solver-option --tolerance --workers --replications --confidence "
        "--time-limit --json --plot --report",
        "lands --plan plan.json",
        "my_model.py --plan plan.json --holdout last_year.csv",
        'lands --plan plan.csv --risk "0.5*mean + 0.5*cvar(0.9)"',
    )
    _add_plan(add)
    add("--method", help="mrp (default), or with --sampler mc also srp or a2rp")
    add("--solve-method", metavar="METHOD", help="auto (default), extensive or decomposition")
    add(
        "--holdout",
        type=Path,
        metavar="FILE",
        help="unseen CSV rows, for the data's own gap",
    )

    add = command(
        commands.evaluate,
        "score a given plan: its mean, its tail, and what drives them",
        "--seed --solver --solver-option --workers --confidence --json --plot --report",
        "lands --plan plan.json -n 4096",
        "my_model.py --plan plan.csv --scenarios last_year.csv",
    )
    _add_plan(add)
    add("--scenarios", type=Path, metavar="FILE", help="a CSV table to score on, such as a holdout")
    add("-o", "--output", type=Path, metavar="FILE", help="write each scenario's outcome as CSV")

    add = command(
        commands.frontier,
        "solve from risk-neutral to risk-averse, and score the plans out of sample",
        "-n --seed --solver --solver-option --tolerance --workers --confidence "
        "--json --plot --report",
        "lands --plot frontier.png",
        "my_model.py --tail 'cvar(0.95)' --weights 0 0.1 0.5",
    )
    add("--tail", "--risk", default="cvar(0.9)", metavar="R", help="(default: 'cvar(0.9)')")
    add("--weights", nargs="+", metavar="W", help="on the tail (default: 0 0.25 0.5 0.75 1)")
    add("--sampler", metavar="S", help=f"{_SAMPLERS} (default: exact if that is few, or sobol)")
    add("--replications", type=int, metavar="M", help="samples for each weight (default: 4)")
    add("--test-n", type=int, metavar="N", help="scenarios that score the plans (default: 4 n)")

    add = command(
        commands.scenarios,
        "write a weighted table of scenarios",
        "--sampler -n --seed --json --plot",
        "lands -n 256 --seed 1 -o scenarios.csv",
        "my_model.py --sampler 'gauss(3)'",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="a CSV file (default: standard output)")

    add = command(
        commands.convergence,
        "measure how the sampled optimum converges under each sampler",
        "--risk --seed --solver --solver-option --tolerance --workers --json --plot --report",
        "lands --plot rates.png",
        "my_model.py --samplers mc sobol 'sobol(smoothing=0.005)' --sizes 64 256 1024",
    )
    many = {"nargs": "+", "action": "extend"}
    add("--samplers", "--sampler", metavar="S", help=f"{_SAMPLERS} (default: mc lhs sobol)", **many)
    add("--sizes", metavar="N", help="scenarios in a sample (default: 32 64 ... 1024)", **many)
    add("--replications", type=int, metavar="M", help="samples of each kind (default: 25)")
    add("--reference", metavar="VALUE", help="the true optimum, or 'exact' (default: computed)")
    add("--recourse-smoothing", type=float, metavar="T", help="by log-sum-exp, in units of cost")


def _add_plan(add: Callable[..., Any]) -> None:
    """Take a plan's file, and the options whose defaults a saved plan supplies."""
    add("--plan", type=Path, required=True, metavar="FILE", help="from --save, or names and values")
    add("--sparse", action="store_true", help="the variables that the plan leaves out are 0")
    add("--risk", metavar="R", help="such as 'cvar(0.9)' (default: a saved plan's)")
    add("--sampler", metavar="S", help=f"{_SAMPLERS} (default: a saved plan's, or sobol)")
    add("-n", type=int, help="scenarios in each sample (default: a saved plan's, or 1024)")
