"""Seeded calls over every back end and command, printed with all their digits.

A change that is meant to change no result must leave this output as it is:

    python benchmarks/digits.py > before.txt    # And again after the change. Then compare them.
    python benchmarks/digits.py gap solve       # Only the calls whose names hold these words.

It uses the public interface alone, so it also runs against an installed earlier release.
"""

import contextlib
import io
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import public_instances
import pyomo.environ as pyo
from scipy import optimize, stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.cli.main import main as riskqmc
from pyomo_riskqmc.models import day_ahead

RISK = "0.5*mean + 0.5*cvar(0.9)"
MEASURES = [
    rq.CVaR(0.8),
    rq.Entropic(0.05),
    rq.MeanSemideviation(0.5),
    rq.MeanSemideviation(0.5, 2),
    rq.Spectral([0.5, 0.9], [0.5, 0.5]),
    rq.Supremum([rq.CVaR(0.5), 0.7 * rq.Mean() + 0.3 * rq.WorstCase()]),
    rq.Quadrangle(lambda z: np.maximum(z, 0) ** 2 / 50 + z),
]
SAMPLERS = ["mc", "lhs", "sobol", "halton", "hammersley", "faure", "niederreiter", "lattice"]
SAMPLERS += ["padded", "gauss", "sobol(smoothing=0.005)"]
COMMANDS = [
    "check apl1p",
    "solve lands --risk cvar(0.9) -n 256 --seed 1 --save plan.json",
    "solve newsvendor --gap 0.01 --seed 1 --json",
    "gap lands --plan plan.json -n 64 --seed 2 --json",
    "evaluate lands --plan plan.json -n 512 --seed 3",
    "frontier farmer --tail cvar(0.6) --seed 1",
    "convergence newsvendor --sizes 16,32,64 --replications 4 --seed 1",
    "scenarios apl1p -n 4 --seed 1",
]
Call = Callable[[], Any]


def depot(demand: Any = None, plan: Any = pyo.Reals, trucks: Any = pyo.Reals, **shape: Any) -> Any:
    """Stock two depots, and truck goods to three towns. Too little stock is infeasible."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(3), mutable=True, initialize=1)
    demand = m.demand if demand is None else demand
    m.stock = pyo.Var(range(2), within=plan, bounds=(0, shape.get("most", 90)))
    m.trips = pyo.Var(range(2), range(3), within=trucks, bounds=(0, None))
    m.supply = pyo.Constraint(range(2), rule=lambda m, i: sum(m.trips[i, :]) <= m.stock[i])
    m.serve = pyo.Constraint(range(3), rule=lambda m, j: sum(m.trips[:, j]) >= demand[j])
    m.outlay = pyo.Expression(expr=shape.get("price", 3) * m.stock[0] + 2.5 * m.stock[1])
    travel = sum((1 + 2 * i + (i - 0.5) * j) * m.trips[i, j] for i, j in m.trips)
    m.cost = pyo.Objective(expr=m.outlay + travel + shape.get("curve", 0) * m.stock[0] ** 2)
    return m


def depots(**shape: Any) -> rq.Program:
    laws = {"demand": rq.Discrete([4.5, 9.25, 12, 17.5])}
    return rq.Program(depot(**shape), first_stage=["stock"], uncertainty=laws)


def solves() -> Iterator[tuple[str, Call]]:
    solve = partial(rq.solve, risk=RISK, seed=1)
    lands = rq.load("lands")
    shapes = {
        "plain": {},
        "integer plan": {"plan": pyo.Integers},
        "integer recourse": {"trucks": pyo.Integers},
        "infeasible": {"most": 20},
        "unbounded": {"most": None, "price": -1},
        "ill scaled": {"price": 1e-8},
        "quadratic": {"curve": 0.05},
    }
    for method in "extensive", "decomposition":
        for name, shape in shapes.items():
            yield f"solve {name} {method}", partial(solve, depots(**shape), n=32, method=method)
        for at, risk in enumerate(MEASURES):
            yield f"solve risk {at} {method}", partial(solve, lands, risk=risk, n=64, method=method)
    for name, n in {"lands": 4096, "apl1p": 4096, "day_ahead": 128, "markowitz": 64}.items():
        yield f"solve {name}", partial(solve, rq.load(name), n=n)
    yield "solve glpk", partial(solve, lands, n=16, solver="glpk")
    # The report alone, since Ipopt's last digits vary from run to run.
    yield "solve ipopt", lambda: str(solve(lands, n=16, solver="ipopt"))
    limits = [rq.Limit("cvar(0.9)", 375), rq.Limit("mean", 150, on="outlay")]
    yield "solve limits", partial(solve, lands, risk="mean", n=64, limits=limits[:1])
    yield "solve limit on outlay", partial(solve, depots(), n=16, limits=limits[1:])
    laws = {"demand": [stats.uniform(5, 10)] * 3}
    built = rq.Program.from_builder(depot, first_stage=["stock"], uncertainty=laws)
    yield "solve builder", partial(solve, built, n=16)
    if os.environ.get("RISKQMC_SMPS_DIR"):
        for name, n in {"storm": 128, "20term": 64, "sslp_5_25_5": 4, "prod_mix": 512}.items():
            yield f"solve smps {name}", partial(solve, rq.load(public_instances.find(name)), n=n)


def studies() -> Iterator[tuple[str, Call]]:
    lands, options = rq.load("lands"), {"risk": RISK, "seed": 1, "workers": 1}
    plan = rq.solve(lands, n=64, **options)
    other = rq.solve(lands, n=16, seed=2)
    for method in "mrp", "srp", "a2rp":
        sampler = "sobol" if method == "mrp" else "mc"
        yield f"gap {method}", partial(rq.gap, lands, plan, sampler=sampler, method=method, seed=1)
    for at, risk in enumerate(MEASURES):
        yield f"gap risk {at}", partial(rq.gap, lands, plan, risk=risk, replications=4, seed=1)
    short = {"stock[0]": 25, "stock[1]": 22}
    for trucks in pyo.Reals, pyo.Integers:
        program = depots(trucks=trucks)
        yield f"evaluate infeasible {trucks}", partial(rq.evaluate, program, short, n=64, **options)
    yield "gap workers", partial(rq.gap, lands, plan, replications=4, seed=1, workers=2)
    yield "certify", partial(rq.certify, lands, relative_gap=0.002, **options)
    yield "evaluate", partial(rq.evaluate, lands, plan, n=2048, **options)
    yield "compare", partial(rq.compare, lands, [plan, other], n=1024, **options)
    yield "frontier", partial(rq.frontier, lands, "cvar(0.9)", n=64, seed=1, workers=1)
    yield "information", partial(rq.information_value, lands, n=32, replications=4, **options)
    yield "check", rq.load("farmer").check
    rates = partial(rq.convergence, lands, sizes=(16, 32, 64), replications=3, **options)
    yield "convergence", rates
    yield "convergence smoothed", partial(rates, recourse_smoothing=1.0)
    interval = partial(rq.value_interval, lands, n=128, **options)
    yield "interval replications", partial(interval, replications=4)
    yield "interval clt", partial(interval, method="clt")
    yield "interval rsa", partial(interval, method="rsa", support=(72, 490))
    costs = np.random.default_rng(1).gamma(3, size=(2, 500))
    yield "interval of costs", partial(rq.risk_interval, costs[0], RISK)
    yield "test", partial(rq.hypothesis_test, [lands, depots()], "equal", n=32, **options)
    yield "test of costs", partial(rq.hypothesis_test, list(costs), "ordered", risk=RISK)


def times(flows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return (1 + flows) * (2 + noise * [1, 0.5, 0.1])


def rest() -> Iterator[tuple[str, Call]]:
    lands = rq.load("lands")
    for sampler in SAMPLERS:
        yield f"scenarios {sampler}", partial(lands.scenarios, 8, sampler, 1)
    rows = np.random.default_rng(1).gamma(3, size=(60, 3)).cumsum(axis=1)
    for name, law in {
        "fitted": rq.Empirical(rows).fitted(),
        "copula": rq.Copula([stats.expon()] * 3, rq.time_correlation(range(3), 0.7), df=5),
        "lognormal": rq.LogNormal(np.zeros(3), np.cov(rows.T) / 20),
    }.items():
        program = rq.Program(depot(), first_stage=["stock"], uncertainty={"demand": law})
        yield f"scenarios {name}", partial(program.scenarios, 8, seed=1)
    day_ahead.write_history("history.csv", days=20)
    yield "scenarios file", lambda: Path("history.csv").read_text(encoding="utf-8")[:400]
    total = optimize.LinearConstraint([1, 1, 1], 6, 6)
    network = {"start": [2, 2, 2], "lower": 0, "constraints": total, "risk": RISK, "seed": 1}
    yield "equilibrium", partial(rq.equilibrium, times, [stats.norm()] * 3, **network)
    yield "extensive form", lambda: written(rq.extensive_form(lands, risk=RISK, n=2, seed=1))
    with contextlib.redirect_stdout(io.StringIO()):  # mpi-sppy prints a banner with the time.
        creator = rq.sppy.callbacks(lands, risk=RISK, n=64)["scenario_creator"]
        scenario = creator("scen1", num_scens=64)
    yield "sppy scenario", partial(written, scenario)
    for line in COMMANDS:
        yield f"command {line}", partial(printed, line.split())


def written(model: Any) -> str:
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


def printed(arguments: list[str]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as text:
        code = riskqmc(arguments)
    return f"{text.getvalue()}exit code {code}"


def show(name: str, call: Call) -> None:
    print(f"== {name}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rq.RiskQMCWarning)
        try:
            result = call()
            print(result)
            if hasattr(result, "to_dict"):
                print(json.dumps(result.to_dict()))
        except rq.RiskQMCError as error:
            print("error:", error)
    for warning in caught:
        print("warning:", warning.message)


def main(words: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for group in solves, studies, rest:
            for name, call in group():
                if not words or any(word in name for word in words):
                    show(name, call)


if __name__ == "__main__":
    main(sys.argv[1:])
