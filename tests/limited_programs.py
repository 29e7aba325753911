"""Programs with service levels, and their extensive form written out from the definitions."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, stats

import pyomo_riskqmc as rq


def shortage(law=None, most=None):
    """The least stock. Its shortage costs nothing."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=50)
    m.x = pyo.Var(bounds=(0, most))
    m.short = pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.x + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.x)
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law or stats.uniform(0, 100))])


def fuels_model(demand=None, *, free=False, whole=False):
    """Coal costs 1 and emits 1. Gas costs 3, within a capacity that costs 0.5 or is given."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=20) if demand is None else demand
    m.capacity = pyo.Var(bounds=(30, 30) if free else (0, None))
    m.coal = pyo.Var(bounds=(0, 50), within=pyo.Integers if whole else pyo.Reals)
    m.gas = pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.coal + m.gas == m.demand)
    m.within = pyo.Constraint(expr=m.gas <= m.capacity)
    m.emission = pyo.Expression(expr=1 * m.coal)
    m.cost = pyo.Objective(expr=(0 if free else 0.5) * m.capacity + m.coal + 3 * m.gas)
    return m


def fuels(law=None, **options):
    laws = {"demand": law or rq.Discrete([10, 30])}
    return rq.Program(fuels_model(**options), first_stage=["capacity"], uncertainty=laws)


def cover(law, count=1, most=None):
    """The least stocks that cover independent demands."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(count), mutable=True, initialize=1)
    m.x = pyo.Var(range(count), bounds=(None, most))
    m.covered = pyo.Constraint(range(count), rule=lambda m, i: m.x[i] >= m.demand[i])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law)])


def orders(law):
    """Capacity costs 1 now. Each unit that is made costs 2, and orders may be left unmet."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=1)
    m.capacity = pyo.Var(bounds=(0, None))
    m.made = pyo.Var(bounds=(0, None))
    m.within = pyo.Constraint(expr=m.made <= m.capacity)
    m.filled = pyo.Constraint(expr=m.made >= m.demand)
    m.cost = pyo.Objective(expr=m.capacity + 2 * m.made)
    return rq.Program(m, first_stage=[m.capacity], uncertainty=[(m.demand, law)])


# Each measure as its text, and as weights on the CVaRs of some levels.
MIXES = {
    "mean": {0: 1},
    "cvar(0.8)": {0.8: 1},
    "0.5*mean + 0.5*cvar(0.7)": {0: 0.5, 0.7: 0.5},
    "spectral([0, 0.5, 0.9], [0.2, 0.3, 0.5])": {0: 0.2, 0.5: 0.3, 0.9: 0.5},
}
BIG_M = 500  # Far above what any row of a `Random` program can miss.


@dataclass
class Random:
    """Three capacities, five activities and two orders. Prices, yields and demands are random.

    Two emissions depend on the plan and on the recourse. With `elastic` the orders may fall short
    at a price. Otherwise they are the constraints that a `Chance` is for.
    """

    seed: int
    n: int = 12
    maximise: bool = False
    elastic: bool = True
    integer: bool = False

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        whole = (lambda numbers: np.ceil(numbers)) if self.seed % 2 else (lambda numbers: numbers)
        self.rent = whole(rng.uniform(0.5, 3, 3))
        self.price = whole(rng.uniform(1, 6, 5))
        self.output = whole(rng.uniform(0.5, 2, (2, 5))) * (rng.random((2, 5)) < 0.7) + np.eye(2, 5)
        self.use = whole(rng.uniform(0.3, 1.5, (3, 5))) * (rng.random((3, 5)) < 0.6)
        self.emits = whole(rng.uniform(0, 4, (2, 5)))
        self.footprint = rng.uniform(0, 0.2, (2, 3)) * (self.seed % 3 == 0)
        # Two demands, and factors on a price, on a capacity and on an emission.
        self.values = np.column_stack(
            [whole(rng.uniform(2, 20, (self.n, 2))), rng.uniform(0.6, 1.4, (self.n, 3))]
        )
        self.values[:, 2:] = np.where(rng.random(3) < 0.5, 1, self.values[:, 2:])
        self.weights = rng.dirichlet(np.full(self.n, 5.0)) if self.seed % 4 > 1 else None
        self.scenarios = rq.Scenarios(self.values, self.weights)
        self.weights = self.scenarios.weights

    def build(self, xi):
        m = pyo.ConcreteModel()
        if xi is None:
            m.xi = xi = pyo.Param(range(5), mutable=True, initialize=1)
        m.x = pyo.Var(range(3), bounds=(0, 40), within=pyo.Integers if self.integer else pyo.Reals)
        m.y = pyo.Var(range(5), bounds=(0, 30))
        m.short = pyo.Var(range(2), bounds=(0, 30 * self.elastic))

        def total(factors, variables, random=1):
            first, *others = (
                float(f) * v for f, v in zip(factors, variables.values(), strict=True)
            )
            return random * first + sum(others)

        @m.Constraint(range(2))
        def order(m, i):
            return total(self.output[i], m.y) + m.short[i] >= xi[i]

        @m.Constraint(range(3))
        def capacity(m, k):
            return total(self.use[k], m.y) <= (xi[3] if k == 0 else 1) * m.x[k]

        @m.Expression(range(2))
        def emission(m, j):
            return total(self.emits[j], m.y, xi[4]) + total(self.footprint[j], m.x) + 0.1 * xi[0]

        cost = 7 + total(self.rent, m.x) + total(self.price, m.y, xi[2]) + total([25, 30], m.short)
        sense = pyo.maximize if self.maximise else pyo.minimize
        m.objective = pyo.Objective(expr=-cost if self.maximise else cost, sense=sense)
        return m

    def program(self, built=False):
        law = rq.Empirical(self.values)
        if built:  # The call of float keeps it from being traced.
            return rq.Program.from_builder(
                lambda xi: self.build([float(one) for one in xi]),
                first_stage=["x"],
                uncertainty={"xi": law},
            )
        return rq.Program(self.build(None), first_stage=["x"], uncertainty={"xi": law})

    def optimum(self, risk, limits=(), chances=()):
        """The least cost. A limit is (measure, emission, bound), and a chance (orders, p)."""
        form = _Form()
        x = form.columns(3, 0, 40, self.integer)
        fails = [form.columns(self.n, 0, 1, True) for _ in chances]
        rows = self.values.tolist()
        for z in fails:  # A policy cannot tell equal scenarios apart.
            for s, twin in enumerate(map(rows.index, rows)):
                for sign in (1, -1) if s != twin else ():
                    form.at_least({z[s]: sign, z[twin]: -sign}, 0)
        costs, emissions = [], [[], []]
        for s, xi in enumerate(self.values):
            y, short = form.columns(5, 0, 30), form.columns(2, 0, 30 * self.elastic)
            for i in range(2):
                made = {**dict(zip(y, self.output[i], strict=True)), short[i]: 1}
                own = [z[s] for z, (rows, _) in zip(fails, chances, strict=True) if i in rows]
                for relief in [{z: BIG_M} for z in own] or [{}]:
                    form.at_least(made | relief, xi[i])
            for k in range(3):
                form.at_least(
                    {**dict(zip(y, -self.use[k], strict=True)), x[k]: xi[3] if k == 0 else 1}, 0
                )
            factors = [*self.rent, *(self.price * [xi[2], 1, 1, 1, 1]), 25, 30]
            costs.append((dict(zip([*x, *y, *short], factors, strict=True)), 7))
            for j in range(2):
                factors = [*self.footprint[j], *(self.emits[j] * [xi[4], 1, 1, 1, 1])]
                emissions[j].append((dict(zip([*x, *y], factors, strict=True)), 0.1 * xi[0]))
        for z, (_, probability) in zip(fails, chances, strict=True):
            form.at_least(dict(zip(z, -1e3 * self.weights, strict=True)), 1e3 * (probability - 1))
        for measure, j, bound in limits:
            value = form.risk(measure, costs if j is None else emissions[j], self.weights)
            form.at_least({column: -factor for column, factor in value.items()}, -bound)
        return form.least(form.risk(risk, costs, self.weights))

    def lowest(self, measure, j):
        """The least risk of an emission."""
        return measure_of(measure).value(0.1 * self.values[:, 0], self.weights)


def measure_of(mix):
    return sum(weight * rq.CVaR(level) for level, weight in MIXES.get(mix, mix).items())


class _Form:
    def __init__(self):
        self.bounds, self.integer, self.rows = [], [], []

    def columns(self, count, low=-np.inf, high=np.inf, integer=False):
        self.bounds += [(low, high)] * count
        self.integer += [integer] * count
        return range(len(self.bounds) - count, len(self.bounds))

    def at_least(self, factors, side):
        self.rows.append((factors, side))

    def risk(self, mix, outcomes, weights):
        """Rockafellar and Uryasev's formula, for each level."""
        value = {}
        for level, share in (MIXES[mix] if isinstance(mix, str) else mix).items():
            (u,), excess = self.columns(1), self.columns(len(weights), 0)
            for e, (factors, constant) in zip(excess, outcomes, strict=True):
                self.at_least({e: 1, u: 1} | {k: -v for k, v in factors.items()}, constant)
            value |= {u: share} | dict(zip(excess, share * weights / (1 - level), strict=True))
        return value

    def least(self, objective):
        def dense(factors):
            return np.bincount(list(factors), list(factors.values()), len(self.bounds))

        matrix = np.array([dense(factors) for factors, _ in self.rows])
        found = optimize.milp(
            dense(objective),
            constraints=optimize.LinearConstraint(matrix, [side for _, side in self.rows]),
            bounds=optimize.Bounds(*np.transpose(self.bounds)),
            integrality=self.integer,
            options={"mip_rel_gap": 1e-9},
        )
        return found.fun if found.success else np.inf
