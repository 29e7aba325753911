"""How often `certify` is right about a plan's limits and its gap, on problems with known optima.

    python benchmarks/calibration_limits.py [--trials 400] [--keep FOLDER] [--workers W]

With --keep, a run that was stopped goes on where it was. The exit code is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import loky
import numpy as np
import pyomo.environ as pyo
from calibration import LEAST_COVERAGE, share, table, width
from joblib import Memory
from scipy import optimize, stats

import pyomo_riskqmc as rq

LEAST_CERTIFIED = 0.9
TARGET = 0.05  # For the gap.
RUN = 20  # Trials in one task.
DEMAND = stats.gamma(16, scale=1.25)

# Cells of the demand's law, ever finer toward its tail, each as its mean and its probability.
_TAILS = np.r_[np.linspace(1, 0.02, 4901), np.geomspace(0.02, 1e-12, 4000)[1:], 0]
CHANCES = -np.diff(_TAILS)
DEMANDS = -np.diff(DEMAND.mean() * stats.gamma(17, scale=1.25).sf(DEMAND.isf(_TAILS))) / CHANCES


@dataclass(frozen=True)
class Problem:
    """`truth` gives a solution's true cost, and the true value of its limit."""

    program: rq.Program
    limit: rq.Limit | rq.Chance
    optimum: float
    truth: Callable[[rq.Solution], tuple[float, float]]


def excess(level: float) -> float:
    """The mean demand above a level."""
    return float(CHANCES @ np.maximum(DEMANDS - level, 0))


def level_with(mean_excess: float) -> float:
    return optimize.brentq(lambda level: excess(level) - mean_excess, -100, 200, xtol=1e-12)


def fuels(limit: rq.Limit, optimum: float) -> Problem:
    """Coal costs 1 and is limited. Gas costs 3, within a capacity that costs 0.5."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=20)
    m.capacity, m.coal, m.gas = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.balance = pyo.Constraint(expr=m.coal + m.gas == m.demand)
    m.within = pyo.Constraint(expr=m.gas <= m.capacity)
    m.cost = pyo.Objective(expr=0.5 * m.capacity + m.coal + 3 * m.gas)
    program = rq.Program(m, first_stage=[m.capacity], uncertainty=[(m.demand, DEMAND)])

    def truth(solution: rq.Solution) -> tuple[float, float]:
        """The policy is followed in every cell."""
        found = rq.evaluate(program, solution, scenarios=rq.Scenarios(DEMANDS, CHANCES), workers=1)
        return found.value, found.limits[0].value

    return Problem(program, limit, optimum, truth)


def mean_limit() -> Problem:
    """Gas runs at its capacity, and coal makes the rest."""
    return fuels(rq.Limit("mean", 3, on="coal"), 0.5 * level_with(3) + 3 + 3 * (DEMAND.mean() - 3))


def cvar_limit() -> Problem:
    """Coal runs up to a threshold, then gas up to its capacity, and then coal again."""

    def cost(threshold: float) -> float:
        top = level_with(0.1 * (20 - threshold))
        gas = excess(threshold) - excess(top)
        return 0.5 * (top - threshold) + DEMAND.mean() + 2 * gas

    best = optimize.minimize_scalar(cost, bounds=(10, 19.999), options={"xatol": 1e-9})
    return fuels(rq.Limit("cvar(0.9)", 20, on="coal"), best.fun)


def rare_limit() -> Problem:
    """The least stock whose mean shortage is 0.002% of the demand."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=20)
    m.stock, m.short = (pyo.Var(bounds=(0, None)) for _ in range(2))
    m.balance = pyo.Constraint(expr=m.stock + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.stock)
    program = rq.Program(m, first_stage=[m.stock], uncertainty=[(m.demand, DEMAND)])
    bound = 2e-5 * DEMAND.mean()
    return Problem(
        program,
        rq.Limit("mean", bound, on="short"),
        level_with(bound),
        lambda solution: (solution.plan["stock"], excess(solution.plan["stock"])),
    )


def joint_chance() -> Problem:
    """The least stocks that cover two independent demands together."""
    law = stats.norm(100, 10)
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(2), mutable=True, initialize=100)
    m.stock = pyo.Var(range(2))
    m.covered = pyo.Constraint(range(2), rule=lambda m, i: m.stock[i] >= m.demand[i])
    m.cost = pyo.Objective(expr=m.stock[0] + m.stock[1])
    program = rq.Program(m, first_stage=[m.stock], uncertainty=[(m.demand, law)])

    def truth(solution: rq.Solution) -> tuple[float, float]:
        stocks = list(solution.plan.values())
        return sum(stocks), float(law.cdf(stocks).prod())

    return Problem(program, rq.Chance("covered", 0.9), 2 * law.ppf(0.9**0.5), truth)


def recourse_chance() -> Problem:
    """Capacity costs 1, and making a unit 2. The best orders to refuse are the largest."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=20)
    m.capacity, m.made = (pyo.Var(bounds=(0, None)) for _ in range(2))
    m.within = pyo.Constraint(expr=m.made <= m.capacity)
    m.filled = pyo.Constraint(expr=m.made >= m.demand)
    m.cost = pyo.Objective(expr=m.capacity + 2 * m.made)
    program = rq.Program(m, first_stage=[m.capacity], uncertainty=[(m.demand, DEMAND)])
    largest = DEMAND.ppf(0.9)

    def truth(solution: rq.Solution) -> tuple[float, float]:
        found = rq.evaluate(program, solution, scenarios=rq.Scenarios(DEMANDS, CHANCES), workers=1)
        return found.value, found.limits[0].value

    optimum = largest + 2 * (DEMAND.mean() - excess(largest) - 0.1 * largest)
    return Problem(program, rq.Chance("filled", 0.9), optimum, truth)


CELLS = {
    ("Mean emission", "default"): mean_limit,
    ("Mean emission", "mc"): mean_limit,
    ("CVaR of the emission", "default"): cvar_limit,
    ("CVaR of the emission", "mc"): cvar_limit,
    ("Mean shortage of 0.002%", "default"): rare_limit,
    ("Joint chance, on the plan", "default"): joint_chance,
    ("Chance, on recourse", "default"): recourse_chance,
}
Cell = tuple[str, str]
# Whether both bounds hold, and the limit is certified. The plan's excess cost and its bound, in %.
Trial = tuple[bool, bool, float, float]


def trial(known: Problem, sampler: str, seed: int) -> Trial:
    options = {"relative_gap": TARGET, "seed": seed, "workers": 1}
    options |= {} if sampler == "default" else {"sampler": sampler}
    with warnings.catch_warnings(action="ignore"):
        found = rq.certify(known.program, limits=[known.limit], **options)
        cost, value = known.truth(found.solution)
    (check,) = found.gap.limits
    room = check.confidence_bound - value
    limit_holds = (room if check.relation == "<=" else -room) >= 0
    gap_holds = cost - known.optimum <= found.gap.bound + 1e-7 * known.optimum
    percents = 100 * (cost / known.optimum - 1), 100 * found.gap.bound / known.optimum
    return bool(limit_holds and gap_holds), bool(check.certified), *percents


def run_of_trials(cell: Cell, first: int, count: int) -> list[Trial]:
    offset = 10**6 * list(CELLS).index(cell)  # No two cells share a seed.
    known = CELLS[cell]()
    return [trial(known, cell[1], offset + seed) for seed in range(first, first + count)]


def simulate(trials: int, keep: str | None, workers: int | None) -> dict[Cell, list[Trial]]:
    firsts = range(0, trials, RUN)
    tasks = [(cell, first, min(RUN, trials - first)) for first in firsts for cell in CELLS]
    work = Memory(keep, verbose=0).cache(run_of_trials)
    found = defaultdict(list)
    with loky.ProcessPoolExecutor(workers) as pool:
        for task, results in zip(tasks, pool.map(work, *zip(*tasks, strict=True)), strict=True):
            found[task[0]] += results
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--keep", help="a folder for finished trials")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    rows = []
    missed = []
    for cell, trials in simulate(options.trials, options.keep, options.workers).items():
        hold, certified, costs, bounds = map(np.array, zip(*trials, strict=True))
        percents = [f"{width(column)}%" for column in (costs, bounds)]
        rows.append([cell[0], cell[1], share(hold), f"{certified.mean():.3f}", *percents])
        if hold.mean() < LEAST_COVERAGE or certified.mean() < LEAST_CERTIFIED:
            missed.append(cell)
    titles = ["Limit", "Sampler", "Both hold", "Certified", "Price of the margin", "Gap's bound"]
    text = table(titles, rows)
    print(f"{text}\n")
    print("\n".join(f"Missed: {cell}" for cell in missed) or "All targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
