"""Run every measurement that has not yet been made on the present code, and keep what it prints.

    python benchmarks/measure.py [--list] [--again] [benchmark | calibration | papers | STEP ...]

Each finished step is entered in results/runs.md with a digest of the library's code, so a run that
was stopped goes on where it was. Two runs may share the steps, but the steps that `--list` marks
need two idle cores. The exit code is 1 if a target is missed, and 2 if a step fails.
"""

import argparse
import ast
import hashlib
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from speed import all_cases
from speed_tables import Row, Table, write
from timing import cpu_seconds

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benchmarks" / "results"
RECORD = RESULTS / "runs.md"
RUNS = Table("runs", ("Step", "Code", "Targets", "CPU minutes"))
VERDICTS = ("met", "missed", "failed")  # By exit code.

SPEED_SCRIPTS = (
    "first_call",
    "time_shares",
    "risk_speed",
    "builder_speed",
    "mpi_speed",
    "time_limits",
    "gap_tightness",
    "importance_gain",
    "sampling_speed",
    "table_speed",
)
BY_WALL_CLOCK = ("cores", "shared", "mpi_speed", "time_limits")


@dataclass(frozen=True)
class Step:
    """A script with its arguments. What it prints goes to `output`, unless that is None."""

    group: str
    arguments: tuple[str, ...]
    output: Path | None = None


def code_digest() -> str:
    """It changes with the library's code, but not with comments, docstrings or `reporting`.

    That package only shows the figures that the others compute.
    """
    digest = hashlib.sha256()
    for path in sorted([*ROOT.glob("pyomo_riskqmc/**/*.py"), *ROOT.glob("models/*.py")]):
        if path.parent.name == "reporting":
            continue
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            has_docstring = ast.Module | ast.ClassDef | ast.FunctionDef
            if isinstance(node, has_docstring) and ast.get_docstring(node) is not None:
                del node.body[0]
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:8]


def all_steps(code: str) -> dict[str, Step]:
    steps = {case: Step("benchmark", ("benchmarks/speed.py", case)) for case in all_cases()}
    for name in SPEED_SCRIPTS:
        steps[name] = Step("benchmark", (f"benchmarks/{name}.py",), RESULTS / f"{name}.txt")
    keep = "--keep", f"build/trials/{code}"
    for name, options in [
        ("calibration", keep),
        ("calibration_rare", keep),
        ("calibration_limits", keep),
        ("calibration_holdout", ()),
        ("history_fit", ()),
    ]:
        script = f"benchmarks/{name}.py"
        step = "calibration_procedures" if name == "calibration" else name
        steps[step] = Step("calibration", (script, *options), RESULTS / f"{step}.md")
    for path in sorted(ROOT.glob("examples/papers/*_*.py")):
        arguments = str(path), "--figures", "docs/figures"
        steps[path.stem] = Step("papers", arguments, RESULTS / f"{path.stem}.md")
    return steps


def verdicts(code: str) -> dict[str, str]:
    """Those of the steps that have run to their end on this code."""
    rows = RUNS.rows_in(RECORD.read_text("utf-8")) if RECORD.exists() else []
    return {name: verdict for name, on, verdict, _ in rows if on == code and verdict != "failed"}


def run(name: str, step: Step, code: str) -> str:
    """Run a step, record it, and return its verdict. A failure leaves the old output in place."""
    print(f"Running {name}", flush=True)
    began = cpu_seconds()
    done = subprocess.run(
        [sys.executable, *step.arguments], cwd=ROOT, capture_output=True, encoding="utf-8"
    )
    print(done.stdout, done.stderr, sep="", flush=True)
    if "Skipping " in done.stderr and not done.stdout:  # Its public instance is absent.
        return "met"
    has_failed = done.returncode not in (0, 1) or "Traceback" in done.stderr
    verdict = "failed" if has_failed else VERDICTS[done.returncode]
    if step.output and not has_failed:
        step.output.write_text(done.stdout, "utf-8")
    minutes = f"{(cpu_seconds() - began) / 60:.1f}"
    write(RECORD, [Row(RUNS, (name, code, verdict, minutes))])
    return verdict


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("wanted", nargs="*", help="groups or steps; by default all")
    parser.add_argument("--list", action="store_true", help="only say which steps are still to run")
    parser.add_argument("--again", action="store_true", help="also run those that are done")
    options = parser.parse_args()
    code = code_digest()
    steps = all_steps(code)

    chosen: dict[str, Step] = {}
    for asked in options.wanted or steps:
        found = {
            name: step
            for name, step in steps.items()
            if asked in (name, name.partition(":")[0], step.group)
        }
        if not found:
            parser.error(f"there is no step {asked}: choose from {' '.join(steps)}")
        chosen |= found

    worst = 0
    for name, step in chosen.items():
        verdict = None if options.again else verdicts(code).get(name)
        if verdict is None and options.list:
            print(name, "(two idle cores)" if name.partition(":")[0] in BY_WALL_CLOCK else "")
        else:
            worst = max(worst, VERDICTS.index(verdict or run(name, step, code)))
    return worst


if __name__ == "__main__":
    sys.exit(main())
