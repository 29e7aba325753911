"""Run the library beside its baselines, and write the tables in results/speed.md.

    python benchmarks/speed.py [case ...]

A group such as `scale` stands for all of `scale:lands`, `scale:ssn` and so on. A case replaces only
its own rows, so cases may run apart or at once, but `cores` and `shared` need two idle cores.

A case whose public instance is absent is skipped. instances/README.md says where to put them.

The exit code is 1 if a target is missed, and 2 if a case fails, as when objectives disagree.
"""

import argparse
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import speed_auto
import speed_cases
import speed_limits
import speed_scale
import speed_shapes
from instances import BUNDLED, PUBLIC, Skipped
from public_instances import MANIFEST
from speed_tables import Row, line, write
from threadpoolctl import threadpool_limits
from timing import ONE_THREAD

import pyomo_riskqmc as rq

PAGE = Path(__file__).resolve().parent / "results" / "speed.md"

Case = Callable[[bool], Iterator[Row]]


def all_cases() -> dict[str, Case]:
    cases: dict[str, Case] = {name: partial(speed_cases.against_sppy, name) for name in BUNDLED}
    cases |= {name: partial(speed_cases.against_highs, name) for name in PUBLIC}
    cases["certify"] = speed_cases.certified
    cases["day_ahead"] = speed_cases.day_ahead
    cases["cores"] = speed_cases.two_cores
    cases["scoring"] = speed_shapes.against_scoring
    cases["early_stop"] = speed_shapes.early_stop
    cases["quadratic"] = speed_shapes.quadratic_recourse
    cases["measures"] = speed_shapes.other_measures
    cases["shed_load"] = speed_limits.shed_load
    cases["chance"] = speed_limits.joint_chance
    for group, case, names in [
        ("sppy", speed_cases.against_decomposition, [*BUNDLED, *PUBLIC]),
        ("scale", speed_scale.growth, speed_scale.SIZES),
        ("memory", speed_scale.memory, speed_scale.PEAKS),
        ("auto", speed_auto.method_choice, sorted(MANIFEST)),
        ("extensive", speed_shapes.against_extensive_form, speed_shapes.EXTENSIVE_TARGETS),
        ("portfolio", speed_shapes.portfolio, speed_shapes.PORTFOLIOS),
        ("wide", speed_shapes.wide_plan, speed_shapes.PRODUCTS),
        ("long", speed_shapes.long_horizon, speed_shapes.HOURS),
        ("shared", speed_shapes.shared_solve, speed_shapes.SHARED),
    ]:
        cases |= {f"{group}:{name}": partial(case, name) for name in names}
    return cases


def run(name: str, case: Case, quick: bool, page: Path) -> int:
    """Print and write a case's rows as they come. Returns its exit code."""
    missed = False
    try:
        for row in case(quick):
            print(line(row.cells), flush=True)
            if not quick:
                write(page, [row])
                missed |= row.missed
    except Skipped as reason:
        print(f"Skipping {name}: {reason}", file=sys.stderr)
    except Exception:  # The other cases are still worth their time.
        print(f"The case {name} failed.\n{traceback.format_exc()}", file=sys.stderr)
        return 2
    return int(missed)


def main() -> int:
    cases = all_cases()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=f"by default all of: {' '.join(cases)}")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--output", type=Path, default=PAGE, help="the page to write to")
    where.add_argument("--quick", action="store_true", help="only print, at tiny sizes")
    options = parser.parse_args()
    if not options.output.parent.is_dir():
        parser.error(f"{options.output.parent} is not a folder")
    chosen: dict[str, Case] = {}
    for asked in options.cases or cases:
        found = {name: case for name, case in cases.items() if asked in (name, name.split(":")[0])}
        if not found:
            parser.error(f"there is no case {asked}: choose from {' '.join(cases)}")
        chosen |= found

    warnings.simplefilter("ignore", rq.RiskQMCWarning)  # The cases check each status themselves.
    os.environ.update(ONE_THREAD)  # For the libraries that are yet to be loaded.
    with threadpool_limits(1):
        return max(run(name, case, options.quick, options.output) for name, case in chosen.items())


if __name__ == "__main__":
    sys.exit(main())
