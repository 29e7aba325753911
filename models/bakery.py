"""A bakery books its ovens' weekly hours before the orders are known. It maximises profit.

It has promised a service level, which is in its `limits`. This is the model of the manual's page on
them.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_riskqmc as rq

RENT = {"deck": 60, "rack": 90}  # For an hour that is booked.
MARGIN = {"bread": 30, "rolls": 22, "cakes": 55}  # Of a batch that is delivered.
BATCHES_PER_HOUR = {
    ("deck", "bread"): 4,
    ("deck", "rolls"): 4,
    ("rack", "bread"): 5,
    ("rack", "rolls"): 7,
    ("rack", "cakes"): 3,
}
ORDERS = {  # Batches in a week.
    "bread": stats.gamma(40, scale=5),
    "rolls": stats.gamma(25, scale=6),
    "cakes": stats.gamma(12, scale=5),
}

limits = [rq.Chance("filled", 0.95)]  # All orders are filled in 95% of the weeks.


def build() -> pyo.ConcreteModel:
    """The model for a week whose orders are known."""
    m = pyo.ConcreteModel("bakery")
    m.ordered = pyo.Param(list(ORDERS), initialize=lambda m, p: ORDERS[p].mean(), mutable=True)
    m.booked = pyo.Var(list(RENT), bounds=(0, 168))
    m.hours = pyo.Var(list(BATCHES_PER_HOUR), bounds=(0, None))

    @m.Expression(list(ORDERS))
    def baked(m: pyo.ConcreteModel, product: str) -> object:
        ways = [way for way in BATCHES_PER_HOUR if way[1] == product]
        return sum(BATCHES_PER_HOUR[way] * m.hours[way] for way in ways)

    m.ovens = pyo.Constraint(list(RENT), rule=lambda m, o: sum(m.hours[o, :]) <= m.booked[o])
    m.wanted = pyo.Constraint(list(ORDERS), rule=lambda m, p: m.baked[p] <= m.ordered[p])
    m.filled = pyo.Constraint(list(ORDERS), rule=lambda m, p: m.baked[p] >= m.ordered[p])
    m.unfilled = pyo.Expression(expr=sum(m.ordered[p] - m.baked[p] for p in ORDERS))
    earned = sum(MARGIN[product] * m.baked[product] for product in ORDERS)
    rent = sum(RENT[oven] * m.booked[oven] for oven in RENT)
    m.profit = pyo.Objective(expr=earned - rent, sense=pyo.maximize)
    return m


def program() -> rq.Program:
    """The booked hours are decided now. Without the `limits`, `filled` must always hold."""
    m = build()
    return rq.Program(m, first_stage=[m.booked], uncertainty=[(m.ordered, ORDERS)])
