"""``riskqmc solve``: find a plan, then bound its gap."""

import argparse
import math
import warnings
from typing import Any

from ..errors import SolveError
from .terminal import chatter_to_stderr, print_json, progress_bars

_EXAMPLES = """examples:
  riskqmc solve lands
  riskqmc solve my_model.py --risk "0.5*mean + 0.5*cvar(0.9)" -n 512 --seed 1
  riskqmc solve path/to/smps_folder --sampler exact --json"""


def add_to(commands: Any) -> None:
    """Declare the command and its options."""
    parser = commands.add_parser(
        "solve",
        help="find a plan and bound its optimality gap",
        description="Find the best plan for a sample, and bound how far it is from optimal.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("model", metavar="MODEL", help="a bundled name, a .py file, or an SMPS folder or file")
    add("--risk", default="mean", metavar="R", help="such as 'cvar(0.9)' (default: mean)")
    add("--sampler", default="sobol", metavar="S", help="sobol (default), lhs, mc or exact")
    add("-n", type=int, default=1024, help="scenarios in each sample (default: 1024)")
    add("--seed", type=int, metavar="K", help="repeats a run (default: drawn, and reported)")
    add("--replications", type=int, default=20, metavar="M", help="for the gap (default: 20)")
    add("--confidence", type=float, default=0.95, metavar="C", help="of the bound (default: 0.95)")
    add("--no-gap", action="store_true", help="find the plan only")
    add("--method", default="auto", help="auto (default), extensive or decomposition")
    add("--tolerance", type=float, metavar="T", help="relative, for each solve")
    add("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    add("--workers", type=int, metavar="W", help="processes (default: all cores, where that pays)")
    add("--json", action="store_true", help="print one JSON object in place of the report")


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from ..inference.gaps import checked_confidence, checked_replications, gap
    from ..reporting.text import solution_report
    from ..sampling.streams import chosen_seed
    from ..solving.loading import load
    from ..solving.solution import solve

    # Bad options for the gap are refused now, and not after a long solve.
    replications = checked_replications(options.replications)
    confidence = checked_confidence(options.confidence)
    shared = {"seed": chosen_seed(options.seed), "workers": options.workers}
    shared["time_limit"] = options.time_limit
    if options.tolerance is not None:
        shared["tolerance"] = options.tolerance

    with chatter_to_stderr(), progress_bars() as progress:
        program = load(options.model)
        # A failure is reported once, as the error below.
        warnings.filterwarnings("ignore", "The sampled problem is (infeasible|unbounded)\\.")
        solution = solve(
            program,
            risk=options.risk,
            n=options.n,
            sampler=options.sampler,
            method=options.method,
            progress=progress,
            **shared,
        )
    result = solution.to_dict() | {"seed": shared["seed"], "gap": None}
    failed = math.isinf(solution.objective)
    if not options.json and not failed:
        print(solution_report(solution, most=None), flush=True)
    if not options.no_gap and not failed:
        with chatter_to_stderr(), progress_bars() as progress:
            bound = gap(
                program,
                solution,
                replications=replications,
                confidence=confidence,
                progress=progress,
                **shared,
            )
        result["gap"] = bound.to_dict()
        if not options.json:
            print(bound)
    if options.json:
        print_json(result)
    if failed:
        raise SolveError(solution.message)
    return 0
