"""From an ordinary Pyomo model to a cautious plan, its cost out of sample, and its gap."""

import pyomo.environ as pyo
from scipy import stats

import pyomo_riskqmc as rq

# Build capacity now. Demand that it does not cover is bought on the market later.
model = pyo.ConcreteModel("capacity")
model.demand = pyo.Param(initialize=1000, mutable=True)
model.price = pyo.Param(initialize=60, mutable=True)
model.capacity = pyo.Var(within=pyo.NonNegativeReals)
model.bought = pyo.Var(within=pyo.NonNegativeReals)
model.cover = pyo.Constraint(expr=model.capacity + model.bought >= model.demand)
model.cost = pyo.Objective(expr=30 * model.capacity + model.price * model.bought)

program = rq.Program(
    model,
    first_stage=[model.capacity],
    uncertainty=[
        (model.demand, rq.Discrete([900, 1000, 1100], [0.2, 0.5, 0.3])),
        (model.price, stats.lognorm(0.3, scale=60)),
    ],
)

if __name__ == "__main__":  # So that `riskqmc solve examples/capacity.py` works too.
    risk = 0.5 * rq.Mean() + 0.5 * rq.CVaR(0.9)
    neutral = rq.solve(program, risk="mean", seed=1)
    cautious = rq.solve(program, risk=risk, seed=1)
    for name, solution in ("risk-neutral", neutral), ("cautious", cautious):
        scored = rq.evaluate(program, solution, risk="cvar(0.9)", n=4096, seed=1)
        print(f"{name:13}{solution.plan}: mean {scored.mean:.0f}, worst tenth {scored.value:.0f}")
    print(cautious)
    print(rq.gap(program, cautious, n=256, seed=1))
