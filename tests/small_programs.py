"""Programs whose answers can be worked out by hand."""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.modeling.compiler.linear import NotLinear
from pyomo_riskqmc.modeling.program import reader_of

MEAN_CVAR = "0.5*mean + 0.5*cvar(0.9)"
HALF = "0.5*mean + 0.5*cvar(0.5)"
DEMANDS, CHANCES = np.array([10.0, 18, 26, 31, 40]), np.array([0.07, 0.23, 0.35, 0.19, 0.16])


def from_builder(build, *, general, **declared):
    """A builder's program. If `general`, it takes the general back end although it is linear."""

    def refuse(solver, expressions):
        raise NotLinear("A test says so.")

    program = rq.Program.from_builder(build, **declared)
    if general:
        reader_of(program)._linear_backend = refuse
    return program


def newsvendor_model(*, maximise=True, constant=0, domain=pyo.Reals):
    m = pyo.ConcreteModel("newsvendor")
    m.demand = pyo.Param(initialize=25, mutable=True)
    m.x = pyo.Var(bounds=(0, 40), within=domain)
    m.sold = pyo.Var(within=pyo.NonNegativeReals)
    m.stock = pyo.Constraint(expr=m.sold <= m.x)
    m.market = pyo.Constraint(expr=m.sold <= m.demand)
    profit = 5 * m.sold - 2 * m.x + constant
    m.goal = pyo.Objective(
        expr=profit if maximise else -profit, sense=pyo.maximize if maximise else pyo.minimize
    )
    return m


def newsvendor(law=None, **options):
    """Buy at 2 and sell at 5. Under HALF the best order is 20, worth 41.25."""
    m = newsvendor_model(**options)
    law = rq.Discrete([10, 20, 30, 40]) if law is None else law
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law)])


def sppy_scenario(name, change=None, chances=CHANCES, **options):
    """The newsvendor as someone who knows only mpi-sppy writes it."""
    from mpisppy.utils import sputils

    m, at = newsvendor_model(**options), int(name[1:])
    m.demand = DEMANDS[at]
    sputils.attach_root_node(m, 2 * m.x, [m.x])
    m._mpisppy_probability = float(chances[at])
    if change:
        change(m)
    return m


def sppy_form(change=None, count=5, **options):
    from mpisppy.utils import sputils

    names, options = [f"s{at}" for at in range(count)], options | {"change": change}
    return sputils.create_EF(names, sppy_scenario, options, suppress_warnings=True)


def highs_optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


def must_serve(law, most=100):
    """Capacity at 1 each must cover all demand, which costs 2 each to serve."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.x = pyo.Var(bounds=(0, most))
    m.y = pyo.Var()
    m.capacity = pyo.Constraint(expr=m.y <= m.x)
    m.serve = pyo.Constraint(expr=m.y >= m.demand)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law)])


def exposure(law=None, bounds=(0, 1)):
    """Minimise x * Z, with Z standard normal unless given."""
    m = pyo.ConcreteModel()
    m.z = pyo.Param(mutable=True)
    m.x = pyo.Var(bounds=bounds)
    m.cost = pyo.Objective(expr=m.x * m.z)
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.z, law or stats.norm())])


def summed(index, uncertainty):
    """Minimise the sum of the Param p. `uncertainty` makes the laws from p."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(index) if isinstance(index, int) else index, mutable=True)
    m.cost = pyo.Objective(expr=sum(m.p[i] for i in m.p.index_set()))
    return rq.Program(m, first_stage=[], uncertainty=uncertainty(m.p))


def insurance(chance, loss, premium, base=0.0):
    """Pay the premium for a share x of a loss that has this chance."""
    m = pyo.ConcreteModel()
    m.hit, m.x, m.open = pyo.Param(mutable=True), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.x + m.open >= m.hit)
    m.cost = pyo.Objective(expr=base + premium * m.x + loss * m.open)
    law = rq.Discrete([0, 1], [1 - chance, chance]) if isinstance(chance, float) else chance
    return rq.Program(m, first_stage=[m.x], uncertainty=[(m.hit, law)])
