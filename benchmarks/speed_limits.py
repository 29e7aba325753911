"""Service levels, beside HiGHS on the extensive form."""

from collections.abc import Callable, Iterator
from functools import partial

import highs_baseline
import numpy as np
import pyomo.environ as pyo
from highs_baseline import METHODS, MIP_GAP
from instances import SEED, require_agreement
from scipy import optimize, sparse
from shaped_models import hourly_storage
from speed_shapes import shape_row
from speed_tables import Row
from timing import isolated, race, timed

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.extensive.build import extensive_model
from pyomo_riskqmc.engine.extensive.risk_rows import RiskRows
from pyomo_riskqmc.engine.form.sample import Sample
from pyomo_riskqmc.engine.lp.highs import HighsModel
from pyomo_riskqmc.solving.job import Job

SHED_TARGET = 10
CHANCE_TARGET = 5
SHED_LIMIT = 700  # The baselines' limits, in CPU seconds.
CHANCE_LIMIT = 200

# 0.002% of the load. Without the limit, the best plan sheds three times as much.
UNSERVED = rq.Limit("mean", 3.4, on="unserved")

# Forty plants serve twenty regions, all of which are to be covered together.
PROBABILITY = 0.95
_RNG = np.random.default_rng(0)
REACH = _RNG.uniform(0.5, 1, (20, 40)) * (_RNG.random((20, 40)) < 0.2) + np.eye(20, 40)
PRICES = REACH.sum(axis=0) * _RNG.uniform(0.8, 1.2, 40)
DEMAND = rq.Normal(np.full(20, 100.0), 15**2 * (0.3 + 0.7 * np.eye(20)))


def storage(hours: int) -> rq.Program:
    program = hourly_storage(hours)
    program.model.unserved = pyo.Expression(expr=pyo.quicksum(program.model.shed.values()))
    return program


def shed_load(quick: bool) -> Iterator[Row]:
    hours, n = (24, 16) if quick else (240, 1024)
    solve = partial(rq.solve, storage(hours), limits=[UNSERVED], n=n, seed=SEED, workers=1)
    solution, ours = timed(solve)
    if solution.status != "optimal" or not (quick or solution.limits[0].price):
        raise RuntimeError(f"The solve ended as {solution.status}, or its limit does not bind.")
    theirs = race(shed_load_form, hours, n, methods=METHODS, limit=SHED_LIMIT)
    if not theirs.stopped:
        require_agreement(solution.objective, theirs.result, 2e-6)
    work = f"hourly_storage_{hours}, n = {n}, a limit on the mean shed load"
    yield shape_row(work, "HiGHS on the extensive form", theirs, ours, SHED_TARGET)


def shed_load_form(hours: int, n: int, method: str) -> Callable[[], float]:
    program = storage(hours)
    job = Job.of(program, limits=[UNSERVED])
    scenarios = program.scenarios(n, seed=SEED)
    sample = Sample.of(job.backend.form, scenarios.values, scenarios.weights)
    extensive = extensive_model(sample, RiskRows(rq.Mean(), sample.weights, job.constraints))
    model = HighsModel(extensive.program)
    model.set_options(**highs_baseline.options(method, 1e-6))
    return lambda: extensive.objective_unit * highs_baseline.optimum(model.highs)


def regions() -> rq.Program:
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(len(REACH)), initialize=100, mutable=True)
    m.size = pyo.Var(range(len(PRICES)), bounds=(0, None))

    @m.Constraint(range(len(REACH)))
    def covered(m, region):
        return sum(REACH[region, at] * m.size[at] for at in m.size) >= m.demand[region]

    m.cost = pyo.Objective(expr=sum(PRICES[at] * m.size[at] for at in m.size))
    return rq.Program(m, first_stage=[m.size], uncertainty=[(m.demand, DEMAND)])


def joint_chance(quick: bool) -> Iterator[Row]:
    n = 40 if quick else 1000
    limits = [rq.Chance("covered", PROBABILITY)]
    solve = partial(rq.solve, regions(), limits=limits, n=n, sampler="mc", seed=SEED, workers=1)
    solution, ours = timed(solve, 5)
    if solution.status != "optimal":
        raise RuntimeError(f"The solve ended as {solution.status}.")
    theirs = isolated(plain_big_m, n, limit=CHANCE_LIMIT)
    if not theirs.stopped:
        require_agreement(solution.objective, theirs.result, MIP_GAP)
    work = f"A joint chance constraint on {len(REACH)} rows, n = {n}"
    yield shape_row(work, "HiGHS on the plain big-M form", theirs, ours, CHANCE_TARGET)


def plain_big_m(n: int) -> Callable[[], float]:
    """``supply + demand * z >= demand``. A column for each supply keeps the matrix small."""
    demands = regions().scenarios(n, "mc", SEED).values
    count, width = REACH.shape
    failures = sparse.block_diag(demands[:, :, None])
    supplies = sparse.vstack([sparse.eye_array(count)] * n)
    matrix = sparse.block_array(
        [[REACH, -np.eye(count), None], [None, supplies, failures], [None, None, -np.ones((1, n))]]
    )
    lower = np.r_[np.zeros(count), demands.ravel(), -round((1 - PROBABILITY) * n)]
    is_binary = np.arange(width + count + n) >= width + count
    solve = partial(
        optimize.milp,
        np.pad(PRICES, (0, count + n)),
        constraints=optimize.LinearConstraint(matrix, lower),
        bounds=optimize.Bounds(0, np.where(is_binary, 1, np.inf)),
        integrality=is_binary,
    )
    return lambda: solve().fun
