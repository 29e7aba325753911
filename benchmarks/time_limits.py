"""How far calls that need minutes overrun a short time limit, by the wall clock.

    python benchmarks/time_limits.py [--seconds 5] [NAME ...]

The target is two seconds, or a tenth of the limit. Building the model counts here too. The exit
code is 1 if a call misses the target or returns no plan.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import public_instances
import pyomo.environ as pyo
from instances import RISK
from scipy import stats
from shaped_models import hourly_storage, many_products, quadratic_dispatch

import pyomo_riskqmc as rq


def market_split(*, is_recourse: bool) -> rq.Program:
    """Cornuéjols and Dawande's hard MIP, with its choices in either stage."""
    weights = np.random.default_rng(1).integers(0, 100, (6, 50))
    m = pyo.ConcreteModel()
    m.shift = pyo.Param(range(6), mutable=True)
    m.reserve = pyo.Var(bounds=(0, 1))
    m.x = pyo.Var(range(50), within=pyo.Binary)
    m.off = pyo.Var(range(6), ["under", "over"], bounds=(0, None))
    m.split = pyo.ConstraintList()
    for row in range(6):
        taken = sum(int(weight) * m.x[item] for item, weight in enumerate(weights[row]))
        half = weights[row].sum() / 2 + m.shift[row]
        m.split.add(taken + m.reserve + m.off[row, "under"] - m.off[row, "over"] == half)
    m.cost = pyo.Objective(expr=sum(m.off.values()) + m.reserve)
    first_stage = [m.reserve] if is_recourse else [m.reserve, m.x]
    return rq.Program(m, first_stage=first_stage, uncertainty=[(m.shift, stats.uniform())])


def hard_plan() -> rq.Program:
    return market_split(is_recourse=False)


def hard_recourse() -> rq.Program:
    return market_split(is_recourse=True)


def ssn() -> rq.Program:
    return rq.load(public_instances.find("ssn"))


def binary_plan() -> rq.Program:
    program = hard_recourse()
    program.model.reserve.domain = pyo.Binary
    return program


def servers() -> rq.Program:
    return rq.load(public_instances.find("sslp_10_50_500"))


def portfolio() -> rq.Program:
    return rq.load("bernoulli_portfolio")


def lands() -> rq.Program:
    return rq.load("lands")


# A name, its program, and the call's arguments. With a target the call is `certify`.
CASES: list[tuple[str, Callable[[], rq.Program], dict[str, Any]]] = [
    ("decomposition", ssn, {"n": 8192}),
    ("extensive LP", ssn, {"n": 256, "method": "extensive"}),
    ("integer master", hard_plan, {"n": 256, "method": "decomposition"}),
    ("MIP in rounds", hard_plan, {"n": 16, "method": "extensive", "risk": "entropic(0.5)"}),
    ("integer recourse", hard_recourse, {"n": 4}),
    ("with a start", hard_recourse, {"n": 4, "start": {"reserve": 0.5}}),
    ("with a limit", hard_recourse, {"n": 4, "limits": [rq.Limit("cvar(0.5)", 1e4)]}),
    ("importance pilots", hard_plan, {"n": 256, "sampler": "importance"}),
    ("ranking pilot", hard_plan, {"n": 16, "sampler": "padded(count=2)"}),
    ("branch and cut", servers, {"n": 128}),
    ("branch and cut, hard MIPs", binary_plan, {"n": 16}),
    ("quadratic", portfolio, {"n": 16384, "risk": "mean"}),
    ("quadratic recourse", partial(quadratic_dispatch, 12), {"n": 16384}),
    ("wide plan", partial(many_products, 1000), {"n": 1024}),
    ("long horizon", partial(hourly_storage, 2400), {"n": 64}),
    ("general, rounds", lands, {"n": 1024, "risk": "entropic(0.1)", "solver": "appsi_highs"}),
    ("general, start", hard_recourse, {"n": 4, "start": {"reserve": 0.5}, "solver": "appsi_highs"}),
    ("certify", ssn, {"relative_gap": 1e-4}),
    ("certify, integer", hard_recourse, {"relative_gap": 1e-4}),
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", rq.RiskQMCWarning)
    missed = False
    print("| Case | Status | Plan | Overrun |")
    print("|---|---|---|---|")
    for name, load, arguments in CASES:
        if options.names and name not in options.names:
            continue
        try:
            program = load()
        except FileNotFoundError as reason:
            print(f"| {name} | Skipped: {reason} |")
            continue
        arguments = {"risk": RISK, "seed": 1, "time_limit": options.seconds} | arguments
        began = time.monotonic()
        if "relative_gap" in arguments:
            solution = rq.certify(program, **arguments).solution
        else:
            solution = rq.solve(program, **arguments)
        overrun = time.monotonic() - began - options.seconds
        missed |= overrun > max(2, options.seconds / 10) or not solution.plan
        has_plan = "yes" if solution.plan else "none"
        print(f"| {name} | {solution.status} | {has_plan} | {overrun:.1f} s |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
