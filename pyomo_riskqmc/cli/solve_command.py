"""``riskqmc solve``: find a plan, then bound its gap."""

import argparse
import math
import warnings
from typing import Any

from ..errors import InputError, SolveError, warn
from .options import add_command, given, loaded
from .terminal import chatter_to_stderr, print_json, progress_bars


def add_to(commands: Any) -> None:
    """Declare the command and its options."""
    parser = add_command(
        commands,
        "solve",
        "find a plan and bound its optimality gap",
        [
            "lands",
            'my_model.py --risk "0.5*mean + 0.5*cvar(0.9)" -n 512 --seed 1',
            "lands --gap 0.001",
            "path/to/smps_folder --sampler exact --json",
        ],
        shared="--risk --sampler -n --seed --solver --tolerance --workers --json "
        "--replications --confidence --time-limit",
    )
    add = parser.add_argument
    add("--gap", type=float, metavar="RELATIVE", help="grow the sample until this is proved")
    add("--max-n", type=int, metavar="N", help="the largest sample for --gap (default: 65536)")
    add("--no-gap", action="store_true", help="find the plan only")
    add("--method", default="auto", help="auto (default), extensive or decomposition")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from ..inference.bounds import checked_confidence, checked_replications
    from ..inference.gaps import gap
    from ..reporting.text import solution_report
    from ..solving.solution import solve

    if options.gap is not None:
        return _certify(options)
    if options.max_n is not None:
        raise InputError("--max-n is for --gap. For a sample of one size, give -n.")
    # Bad options for the gap are refused now, and not after a long solve.
    replications = checked_replications(options.replications)
    confidence = checked_confidence(options.confidence)
    shared = given(options, "solver", "workers", "time_limit", "tolerance")
    shared["seed"] = options.ranks.seed(options.seed)

    with chatter_to_stderr(), progress_bars() as progress:
        program = loaded(options)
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
    solution = options.ranks.first(solution)  # Other processors may give other last digits.
    result = solution.to_dict() | {"seed": shared["seed"], "gap": None}
    failed = math.isinf(solution.objective)
    if not options.json and not failed:
        print(solution_report(solution, most=None), flush=True)
    wanted = not options.no_gap and not failed
    exact = solution.sampler is not None and solution.sampler.exact
    if wanted and solution.risk.gap_obstacle and not exact:
        warn(f"No gap is given, since no sample bounds one: {solution.risk.gap_obstacle}")
    elif wanted and solution.status != "locally_optimal":  # That has had its warning.
        with chatter_to_stderr(), progress_bars() as progress:
            bound = gap(
                program,
                solution,
                n=None if solution.sampler and solution.sampler.uses_n else options.n,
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


def _certify(options: argparse.Namespace) -> int:
    from ..inference.certification import certify
    from ..reporting.text import certificate_report

    fixed = {"-n": options.n != 1024, "--no-gap": options.no_gap, "--tolerance": options.tolerance}
    fixed["--method"] = options.method != "auto"
    for flag in filter(fixed.get, fixed):
        raise InputError(f"--gap chooses the samples and their solves itself. Leave out {flag}.")
    chosen = given(options, "risk", "sampler", "seed", "solver", "workers", "max_n", "time_limit")
    chosen |= given(options, "replications", "confidence")
    with chatter_to_stderr(), progress_bars() as progress:
        found = certify(loaded(options), relative_gap=options.gap, progress=progress, **chosen)
    if options.json:
        own = found.to_dict()
        message = " ".join(filter(None, [found.solution.message, found.message]))
        print_json(own.pop("solution") | own | {"seed": found.gap.seed, "message": message})
    elif math.isfinite(found.solution.objective):
        print(certificate_report(found, most=None))
    if math.isinf(found.solution.objective):
        raise SolveError(found.solution.message)
    return 0
