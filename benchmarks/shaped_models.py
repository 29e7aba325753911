"""Models whose shapes the textbook instances lack: a wide plan, a long horizon, quadratic costs."""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_riskqmc as rq

# Of `quadratic_dispatch`: five units, and then six hours.
CURVATURE = [0.02, 0.04, 0.06, 0.10, 0.20]
FUEL = [10.0, 15, 22, 30, 45]
RENT = [150.0, 110, 70, 40, 15]
RAMP = [10.0, 15, 25, 40, 80]
MEAN_DEMAND = np.array([200.0, 240, 300, 340, 310, 250])
LARGEST_UNIT = 150
SHEDDING_COST = 500


def many_products(products: int) -> rq.Program:
    """Order many products now under one budget. Sales share handling capacity in groups of ten."""
    rng = np.random.default_rng(0)
    usual = rng.uniform(50, 150, products).tolist()
    cost = rng.uniform(2, 4, products).tolist()
    price = rng.uniform(5, 9, products).tolist()
    m = pyo.ConcreteModel()
    m.products = pyo.RangeSet(0, products - 1)
    m.factor = pyo.Param(m.products, initialize=1.0, mutable=True)
    m.order = pyo.Var(m.products, bounds=(0, 500))
    m.sold = pyo.Var(m.products, bounds=lambda m, j: (0, usual[j] * m.factor[j]))
    m.budget = pyo.Constraint(expr=sum(cost[j] * m.order[j] for j in m.products) <= 280 * products)
    m.stock = pyo.Constraint(m.products, rule=lambda m, j: m.sold[j] <= m.order[j])
    m.handling = pyo.ConstraintList()
    for first in range(0, products - 9, 10):
        m.handling.add(sum(m.sold[j] for j in range(first, first + 10)) <= 950)
    loss = sum(cost[j] * m.order[j] - price[j] * m.sold[j] for j in m.products)
    m.loss = pyo.Objective(expr=loss)
    laws = [(m.factor, stats.gamma(9, scale=1 / 9))]
    return rq.Program(m, first_stage=[m.order], uncertainty=laws)


def hourly_storage(hours: int) -> rq.Program:
    """Size gas, coal, wind and a store now. Then run them, at six constraints an hour."""
    rent = {"gas": 6, "coal": 20, "wind": 13, "store": 1.5}
    rng = np.random.default_rng(0)
    time = np.arange(hours)
    load = (700 + 200 * np.sin(2 * np.pi * time / 24) + rng.normal(0, 30, hours)).tolist()
    breeze = np.clip(0.35 + 0.3 * np.sin(time / 17) + rng.normal(0, 0.1, hours), 0, 1).tolist()
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(0, hours - 1)
    m.factor = pyo.Param(range(24), initialize=1.0, mutable=True)  # Each for a stretch of hours.
    m.capacity = pyo.Var(list(rent), bounds=(0, 5000))
    for name in "gas", "coal", "wind", "level", "shed":
        m.add_component(name, pyo.Var(m.hours, bounds=(0, None)))
    m.charge = pyo.Var(m.hours, bounds=(0, 300))
    m.discharge = pyo.Var(m.hours, bounds=(0, 300))

    @m.Constraint(m.hours)
    def balance(m, t):
        supply = m.gas[t] + m.coal[t] + m.wind[t] + m.discharge[t] - m.charge[t] + m.shed[t]
        return supply == load[t] * m.factor[t * 24 // hours]

    @m.Constraint(m.hours)
    def stored(m, t):
        return m.level[t] == m.level[(t - 1) % hours] + 0.9 * m.charge[t] - m.discharge[t] / 0.9

    size = m.capacity
    m.gas_limit = pyo.Constraint(m.hours, rule=lambda m, t: m.gas[t] <= size["gas"])
    m.coal_limit = pyo.Constraint(m.hours, rule=lambda m, t: m.coal[t] <= size["coal"])
    m.wind_limit = pyo.Constraint(m.hours, rule=lambda m, t: m.wind[t] <= breeze[t] * size["wind"])
    m.store_limit = pyo.Constraint(m.hours, rule=lambda m, t: m.level[t] <= size["store"])
    running = pyo.quicksum(80 * m.gas[t] + 40 * m.coal[t] + 3000 * m.shed[t] for t in m.hours)
    m.cost = pyo.Objective(expr=hours * sum(rent[k] * size[k] for k in rent) + running)
    return rq.Program(m, first_stage=[size], uncertainty=[(m.factor, stats.norm(1, 0.08))])


def quadratic_dispatch(hours: int) -> rq.Program:
    """Buy capacity now. Then dispatch five units with quadratic costs and ramp limits."""
    mean = np.resize(MEAN_DEMAND, hours)
    m = pyo.ConcreteModel()
    m.units = pyo.RangeSet(0, len(RENT) - 1)
    m.hours = pyo.RangeSet(0, hours - 1)
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate(mean)), mutable=True)
    m.capacity = pyo.Var(m.units, bounds=(0, LARGEST_UNIT))
    m.output = pyo.Var(m.units, m.hours, bounds=(0, None))
    m.shed = pyo.Var(m.hours, bounds=(0, None))

    @m.Constraint(m.units, m.hours)
    def within(m, g, h):
        return m.output[g, h] <= m.capacity[g]

    @m.Constraint(m.units, range(1, hours))
    def ramp(m, g, h):
        return -RAMP[g], m.output[g, h] - m.output[g, h - 1], RAMP[g]

    @m.Constraint(m.hours)
    def balance(m, h):
        return sum(m.output[:, h]) + m.shed[h] >= m.demand[h]

    rent = sum(RENT[g] * m.capacity[g] for g in m.units)
    fuel = sum(CURVATURE[g] * m.output[g, h] ** 2 + FUEL[g] * m.output[g, h] for g, h in m.output)
    m.cost = pyo.Objective(expr=rent + fuel + SHEDDING_COST * sum(m.shed[:]))
    demand = rq.Affine(stats.norm(), np.c_[0.12 * mean, np.diag(0.06 * mean)], mean)
    return rq.Program(m, first_stage=[m.capacity], uncertainty=[(m.demand, demand)])


BY_NAME = {build.__name__: build for build in (many_products, hourly_storage, quadratic_dispatch)}
