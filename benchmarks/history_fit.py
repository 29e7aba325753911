"""What ordering the rows of a history gains, and how well a short history is fitted.

The histories are drawn from known laws, so the truth is known.
"""

import warnings

import numpy as np
import pyomo.environ as pyo
from calibration import table
from calibration_holdout import Portfolio, Reserve
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.models import day_ahead

TAIL = rq.CVaR(0.9)
BLEND = "0.5*mean + 0.5*cvar(0.9)"
HISTORIES = 20  # Of each length.
SEEDS = 300  # The samples behind each RMSE.


def statistics(profits):
    return np.array([profits.mean(), -TAIL.value(-profits)])


def show(titles, rows):
    print(f"\n{table(titles, rows)}", flush=True)


def ordering(values, profits, n=256):
    """The RMSE of the mean and the CVaR of the profit, when n of the rows are drawn."""
    count = len(values)
    law = rq.Empirical(values)
    row_of = {day.tobytes(): at for at, day in enumerate(values)}
    sobol = [rq.Sobol().points(n, 1, seed=seed) for seed in range(SEEDS)]
    draws = {
        "Monte Carlo": np.random.default_rng(1).integers(count, size=(SEEDS, n)),
        "Sobol, file order": [(points[:, 0] * count).astype(int) for points in sobol],
        "Sobol, ordered": [[row_of[day.tobytes()] for day in law.transform(p)] for p in sobol],
    }
    lines = []
    for name, samples in draws.items():
        errors = np.array([statistics(profits[rows]) - statistics(profits) for rows in samples])
        lines.append([name, *(f"{rmse:.0f}" for rmse in np.sqrt(np.mean(errors**2, axis=0)))])
    show(["Sampler", "RMSE of the mean profit", "Of its CVaR(0.9)"], lines)


def drawn(rows, n, seed):
    law = rq.Empirical(rows).fitted()
    return law.transform(rq.Sobol().points(n, law.coordinates, seed=seed))


def smooth_days(count, rng, rho=0.99):
    """Days of 24 hours from an AR(1) process with deviation 10."""
    return rng.multivariate_normal(np.full(24, 100), 100 * rq.time_correlation(24, rho), count)


def spiky_days(count, rng):
    """The same around 15, so at times negative, with a spike in one hour of 50."""
    spikes = (rng.random((count, 24)) < 0.02) * rng.lognormal(4, 0.7, (count, 24))
    return smooth_days(count, rng, 0.95) - 85 + spikes


def random_walks(count, rng):
    return np.hstack([rng.normal(70, 25, (count, 1)), rng.normal(0, 2, (count, 23))]).cumsum(axis=1)


def roughness():
    """Two figures that rest on the steps from hour to hour, over their true values."""
    cases = {
        "90% quantile of a fall": (
            smooth_days,
            lambda days: np.quantile(-np.diff(days), 0.9, axis=0).mean(),
            stats.norm.ppf(0.9) * np.sqrt(2),
        ),
        "sum of the rises": (
            random_walks,
            lambda days: np.maximum(np.diff(days), 0).sum(axis=1).mean(),
            23 * 2 * stats.norm.pdf(0),
        ),
    }
    lines = []
    for name, (days, figure, truth) in cases.items():
        for count in 30, 120, 365:
            histories = [days(count, np.random.default_rng(seed)) for seed in range(HISTORIES)]
            found = [[figure(rows), figure(drawn(rows, 4096, 1))] for rows in histories]
            ratios = np.median(found, axis=0) / truth
            lines.append([name, count, *(f"{ratio:.2f}" for ratio in ratios)])
    show(["Figure", "Rows", "From the rows", "From `fitted()`"], lines)


def known(problem):
    """A model of the holdout's calibration under BLEND, with its exact true gap."""
    m = problem.model
    optimum = problem.optimum(0.5)

    def gap(plan):
        return (problem.value(np.array([*plan.values()]), 0.5) - optimum) / abs(optimum)

    def program(law):
        return rq.Program(m, first_stage=[m.x], uncertainty=[(m.data, law)])

    return lambda count, rng: problem.law.rvs(count, random_state=rng), program, BLEND, gap


def ramps(days):
    """A reserve for each hour's fall costs 1, and a shortfall 10, under the mean."""
    m = pyo.ConcreteModel()
    m.level = pyo.Param(range(24), mutable=True, initialize=0)
    m.x = pyo.Var(range(23), bounds=(0, 1000))
    m.short = pyo.Var(range(23), within=pyo.NonNegativeReals)
    m.cover = pyo.Constraint(
        range(23), rule=lambda m, t: m.x[t] + m.short[t] >= m.level[t] - m.level[t + 1]
    )
    m.cost = pyo.Objective(expr=sum(m.x[t] + 10 * m.short[t] for t in m.x))
    falls = -np.diff(days(2**16, np.random.default_rng(10**6)))

    def cost(reserves):
        return np.sum(reserves + 10 * np.maximum(falls - reserves, 0).mean(axis=0))

    optimum = cost(np.quantile(falls, 0.9, axis=0))

    def program(law):
        return rq.Program(m, first_stage=[m.x], uncertainty=[(m.level, law)])

    return days, program, "mean", lambda plan: cost(np.array([*plan.values()])) / optimum - 1


def wind_farm():
    """The bundled day-ahead model under BLEND. Its optimum is that of 4096 Sobol points."""
    truth = day_ahead.program()
    m = truth.model
    test = truth.scenarios(4096, seed=10**6)
    optimum = rq.solve(truth, risk=BLEND, scenarios=test, tolerance=1e-4).objective

    def gap(plan):
        return 1 - rq.evaluate(truth, plan, risk=BLEND, scenarios=test, workers=1).value / optimum

    def program(law):
        return rq.Program(m, first_stage=[m.bid, m.running], uncertainty=[([m.wind, m.price], law)])

    def days(count, rng):
        return truth.scenarios(count, "mc", int(rng.integers(10**6))).values

    return days, program, BLEND, gap


def true_gaps(name, histories, draw, program, risk, gap):
    """The mean true gap of the plan from the rows, and of that from the fit."""
    for count in 30, 250:
        found = []
        for seed in range(histories):
            law = rq.Empirical(draw(count, np.random.default_rng(seed)))
            options = {"risk": risk, "seed": seed, "tolerance": 1e-4}
            raw = rq.solve(program(law), sampler="exact", **options)
            fit = rq.solve(program(law.fitted()), n=1024, **options)
            found.append([100 * gap(raw.plan), 100 * gap(fit.plan)])
        raw, fit = np.mean(found, axis=0)
        error = stats.sem(np.diff(found)[:, 0])
        yield [name, count, f"{raw:.2f}%", f"{fit:.2f}%", f"{raw - fit:z.2f} ± {error:.2f}"]


def tails():
    """The error of ordered rows, and how deep a tail the rows and the fit have."""
    truth = day_ahead.program()
    plan = rq.solve(truth, n=64, seed=1, tolerance=1e-3).plan

    def profits(values):
        return np.asarray(rq.evaluate(truth, plan, scenarios=rq.Scenarios(values)).outcomes)

    def depth(values):
        """How far the CVaR of the profit lies below its mean."""
        return -np.diff(statistics(profits(values)))[0]

    lines = []
    true_depth = depth(truth.scenarios(2**14, seed=1).values)
    for count in 30, 60, 250:
        ratios = []
        for seed in range(HISTORIES):
            rows = truth.scenarios(count, "mc", seed).values
            ratios.append(np.array([depth(rows), depth(drawn(rows, 1024, seed))]) / true_depth)
        cells = [f"{one.mean():.2f} ± {one.std():.2f}" for one in np.transpose(ratios)]
        lines.append([count, *cells])
    show(["Rows", "Depth of the rows' tail", "Of that of `fitted()`"], lines)
    year = truth.scenarios(365, "mc", 1).values
    ordering(year, profits(year))


def main():
    warnings.filterwarnings("ignore", "The fit stays close", rq.RiskQMCWarning)
    lines = [
        *true_gaps("Reserve", 100, *known(Reserve())),
        *true_gaps("Portfolio", 100, *known(Portfolio())),
        *true_gaps("Ramps, smooth", HISTORIES, *ramps(smooth_days)),
        *true_gaps("Ramps, spiky", HISTORIES, *ramps(spiky_days)),
        *true_gaps("Day ahead", HISTORIES, *wind_farm()),
    ]
    show(["Model", "Rows", "Gap from the rows", "From `fitted()`", "Gain, in points"], lines)
    roughness()
    tails()


if __name__ == "__main__":
    main()
