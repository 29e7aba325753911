"""Where a solve spends its time, and that time beside one warm LP in HiGHS for each scenario.

python benchmarks/time_shares.py
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import instances
from instances import SEED, Skipped, title
from speed_tables import duration
from threadpoolctl import threadpool_limits
from timing import timed, warm

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.form.sample import Sample
from pyomo_riskqmc.engine.lshaped.master import Master
from pyomo_riskqmc.engine.lshaped.method import LShapedMethod
from pyomo_riskqmc.engine.lshaped.proximal import ProximalMaster
from pyomo_riskqmc.engine.subproblems.batch import Batch
from pyomo_riskqmc.engine.subproblems.layout import Layout
from pyomo_riskqmc.engine.subproblems.linear_recourse import LinearRecourse
from pyomo_riskqmc.engine.subproblems.scenario_lp import ScenarioLP
from pyomo_riskqmc.solving.job import Job

SIZES = {"lands": 4096, "apl1p": 4096, "storm": 1024, "ssn": 1024, "20term": 1024, "day_ahead": 256}
PARTS = {
    "Passes": [(LinearRecourse, "costs_and_cuts")],
    "Master": [(Master, "solve"), (Master, "solve_integer"), (ProximalMaster, "solve_near")],
    "Cheap cuts": [
        (LShapedMethod, "cut_off_by_stored_cuts"),
        (LinearRecourse, "cheap_cuts"),
    ],
}


def shares(solve: Callable[[], rq.Solution]) -> list[float]:
    """Those of the parts, and then of the rest."""
    seconds: dict[str, float] = Counter()

    def clocked(part: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.process_time()
            result = method(*arguments)
            seconds[part] += time.process_time() - began
            return result

        return call

    with ExitStack() as stack:
        for part, methods in PARTS.items():
            for owner, name in methods:
                stack.enter_context(patch.object(owner, name, clocked(part, getattr(owner, name))))
        total = timed(solve)[1]
    parts = [seconds[part] / total for part in PARTS]
    return [*parts, 1 - sum(parts)]


def warm_lps(program: rq.Program, solution: rq.Solution) -> float:
    """The seconds for all scenarios at the best plan, each from the basis of the one before."""
    job, scenarios = Job.of(program), program.scenarios(solution.n, seed=SEED)
    sample = Sample.of(job.backend.form, scenarios.values, scenarios.weights)
    layout = Layout(sample.form)
    lp = ScenarioLP(layout, sample.recourse_cost_unit())
    batch = Batch(layout, sample.table, job.vector(solution.plan))

    def solve_each() -> None:
        for scenario in range(len(sample)):
            lp.load(batch, scenario)
            lp.solve()

    return timed(solve_each, 3)[1]


def row(name: str, n: int) -> list[str]:
    program = instances.load(name)

    def solve() -> rq.Solution:
        return instances.solve(program, name, n)

    solution, seconds = warm(solve)
    floor = warm_lps(program, solution)
    parts = [f"{share:.0%}" for share in shares(solve)]
    return [f"{title(name)}, n = {n}", *parts, duration(floor), f"{seconds / floor:.1f}"]


def main() -> None:
    head = ["Solve", *PARTS, "The rest", "One warm LP per scenario", "The solve over that"]
    print("|", " | ".join(head), "|\n" + "|---" * len(head) + "|")
    for name, n in SIZES.items():
        try:
            with threadpool_limits(1):
                print("|", " | ".join(row(name, n)), "|", flush=True)
        except Skipped as reason:
            print(f"Skipping {name}: {reason}", file=sys.stderr)


if __name__ == "__main__":
    main()
