"""Programs that trip a naive bridge to mpi-sppy."""

import pyomo.environ as pyo
from scipy import stats

import pyomo_riskqmc as rq


def awkward():
    """Maximised, with a constant and random first-stage costs. A bound and a constraint on the
    plan alone are random and bind, the objective sits in a block, a constraint has a name
    that mpi-sppy takes, and one variable is unused."""
    m = pyo.ConcreteModel()
    m.demand, m.price, m.room = (pyo.Param(mutable=True) for _ in range(3))
    m.x, m.extra, m.idle = (
        pyo.Var(bounds=(0, 40)),
        pyo.Var(bounds=(0, m.room)),
        pyo.Var(bounds=(1, 2)),
    )
    m.ad, m.sold = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, m.demand))
    m.obj = pyo.Constraint(expr=m.sold <= m.x + m.extra)
    m.space = pyo.Constraint(expr=m.ad <= m.room / 2)
    m.money = pyo.Block()
    m.money.obj = pyo.Objective(
        expr=100 + 5 * m.sold - m.price * m.x - 0.5 * m.extra + m.ad, sense=pyo.maximize
    )
    laws = [
        (m.demand, stats.uniform(10, 30)),
        (m.price, stats.uniform(1, 2)),
        (m.room, stats.uniform(4, 4)),
    ]
    return rq.Program(m, first_stage=[m.x, m.extra, m.ad, m.idle], uncertainty=laws)


def bake(scenario_name, demand, price=2.0):
    """A scenario creator as its author wrote it, knowing nothing of us."""
    from mpisppy.utils import sputils

    m = pyo.ConcreteModel(scenario_name)
    m.x, m.sold = pyo.Var(bounds=(0, 40)), pyo.Var(bounds=(0, demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.x)
    m.obj = pyo.Objective(expr=100 + 5 * m.sold - price * m.x, sense=pyo.maximize)
    sputils.attach_root_node(m, -price * m.x, [m.x])
    return m


LAWS = {"demand": stats.uniform(10, 30), "price": stats.uniform(1, 2)}


def built():
    return rq.Program.from_builder(
        lambda demand, price: bake("any", demand, price), first_stage=["x"], uncertainty=LAWS
    )
