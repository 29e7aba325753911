"""How often `gap(holdout=)` covers the true gap.

Each trial draws a history, plans on one half, and bounds the gap from the other half. An
argument sets the number of trials. The exit code is 1 if a cell covers too rarely.
"""

import sys
import warnings
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from calibration import LEAST_COVERAGE, table
from scipy import optimize, stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.backend import MatrixProblem

TRIALS = 400
SIZES = 30, 100, 250
LEVEL = 0.9
RISKS = {"mean": 0.0, f"0.5*mean + 0.5*cvar({LEVEL})": 0.5}  # With the weight of the CVaR.


class Reserve:
    """A reserve costs 1 and a shortfall 3. Demand is lognormal, so the costs are skewed."""

    SIGMA = 0.4
    law = stats.lognorm(SIGMA, scale=100)
    poor = np.array([80.0])

    def __init__(self):
        m = self.model = pyo.ConcreteModel()
        m.data = pyo.Param(mutable=True, initialize=100)
        m.x = pyo.Var([0], bounds=(0, 1000))
        m.short = pyo.Var(within=pyo.NonNegativeReals)
        m.cover = pyo.Constraint(expr=m.x[0] + m.short >= m.data)
        m.cost = pyo.Objective(expr=m.x[0] + 3 * m.short)

    def shortfall(self, reserve):
        score = np.log(100 / reserve) / self.SIGMA
        demand_above = self.law.mean() * stats.norm.cdf(score + self.SIGMA)
        return demand_above - reserve * stats.norm.cdf(score)

    def value(self, plan, weight):
        [reserve] = plan
        start = max(reserve, self.law.ppf(LEVEL))
        tail = start - reserve + self.shortfall(start) / (1 - LEVEL)
        return reserve + 3 * ((1 - weight) * self.shortfall(reserve) + weight * tail)

    def optimum(self, weight):
        return optimize.minimize_scalar(lambda x: self.value([x], weight), bounds=(1, 1000)).fun


class Portfolio:
    """Five assets with jointly normal returns, and no short sales. It maximises."""

    MEANS = np.array([104.0, 106, 108, 110, 112])
    DEVIATIONS = np.array([4.0, 8, 12, 16, 24])
    CORRELATION = 0.3 + 0.7 * np.eye(5)
    law = stats.multivariate_normal(MEANS, np.outer(DEVIATIONS, DEVIATIONS) * CORRELATION)
    poor = np.array([0.5, 0, 0, 0, 0.5])

    def __init__(self):
        m = self.model = pyo.ConcreteModel()
        m.data = pyo.Param(range(5), mutable=True, initialize=100)
        m.x = pyo.Var(range(5), bounds=(0, 1))
        m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
        m.wealth = pyo.Objective(expr=sum(m.data[i] * m.x[i] for i in m.x), sense=pyo.maximize)

    def value(self, plan, weight):
        depth = stats.norm.pdf(stats.norm.ppf(LEVEL)) / (1 - LEVEL)
        return weight * depth * np.sqrt(plan @ self.law.cov @ plan) - self.MEANS @ plan

    def optimum(self, weight):
        budget = optimize.LinearConstraint(np.ones(5), 1, 1)
        start = np.full(5, 0.2)
        return optimize.minimize(
            self.value, start, (weight,), bounds=[(0, 1)] * 5, constraints=budget, tol=1e-12
        ).fun


def solving_each_sample_once():
    """Both plans of a trial meet the same resamples, so sharing the optima halves the time."""
    solve = MatrixProblem.solve
    solved = {}

    def remembered(problem, *arguments, **keywords):
        key = problem._support.table.tobytes(), problem._support.weights.tobytes()
        if key not in solved:
            solved[key] = solve(problem, *arguments, **keywords)
        return solved[key]

    return mock.patch.object(MatrixProblem, "solve", remembered)


def trial(problem, risk, size, seed):
    """The true value as a cost and the bound, of the history's own plan and of the poor one."""
    rows = problem.law.rvs(2 * size, random_state=np.random.default_rng([size, seed]))
    past, holdout = rq.Empirical(rows).split(size)
    m = problem.model
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.data, past)])
    own = rq.solve(program, risk=risk, sampler="exact").plan
    found = []
    with solving_each_sample_once():
        for plan in own, dict(zip(own, problem.poor, strict=True)):
            gap = rq.gap(program, plan, risk=risk, holdout=holdout, seed=seed, workers=1)
            found.append([problem.value(np.array([*plan.values()]), RISKS[risk]), gap.bound])
    return found


def main() -> int:
    warnings.simplefilter("ignore", rq.RiskQMCWarning)  # A trial counts, even if it was warned of.
    trials = int(sys.argv[1]) if sys.argv[1:] else TRIALS
    rows = []
    coverages = []
    for problem in Reserve(), Portfolio():
        for risk, weight in RISKS.items():
            optimum = problem.optimum(weight)
            for size in SIZES:
                found = np.array([trial(problem, risk, size, seed) for seed in range(trials)])
                cells = [type(problem).__name__, "blend" if weight else "mean", str(size)]
                for values, bounds in found.transpose(1, 2, 0):
                    gaps = np.maximum(values - optimum, 0)
                    coverages.append(np.mean(bounds >= gaps - 1e-7))
                    cells.append(f"{coverages[-1]:.3f}")
                    cells += [f"{np.median(one) / abs(optimum):.1%}" for one in (gaps, bounds)]
                rows.append(cells)
    of_plans = ["Own: covers", "Gap", "Bound", "Poor: covers", "Gap", "Bound"]
    print(table(["Model", "Risk", "Rows", *of_plans], rows))
    return int(min(coverages) < LEAST_COVERAGE)


if __name__ == "__main__":
    sys.exit(main())
