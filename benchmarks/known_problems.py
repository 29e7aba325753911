"""Problems whose truth is known, each with a small back end of its own that is exact and quick.

A calibration solves over half a million samples. How a sampled optimum is found has no bearing on
the statistics, so these back ends stand in for the engine, against which the tests check them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.backend import Outcomes, SolveOptions, SolveResult
from pyomo_riskqmc.engine.form.sample import Sample
from pyomo_riskqmc.engine.lp.model import LinearProgram
from pyomo_riskqmc.engine.lp.solver import Solver
from pyomo_riskqmc.engine.subproblems.linear_recourse import LinearRecourse
from pyomo_riskqmc.engine.subproblems.stochastic_gradients import LinearSubgradients
from pyomo_riskqmc.solving.job import Job

MEAN_CVAR = 0.5 * rq.Mean() + 0.5 * rq.CVaR(0.9)
# Levels (n by V) and slopes (d by n or 1 by V) of the affine functions whose highest is the cost.
Pieces = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class QuickBackend:
    """Cutting planes on costs that are known in closed form, under one mix of mean and CVaR."""

    engine: Any
    pieces: Callable[[np.ndarray], Pieces]
    tail_weight: float
    tail: float
    certain_constraints = True  # LinearRecourse is complete in all of these problems.
    doubt, smallest_batch, costly = "", 512, False
    name = "quick"

    @property
    def plan_names(self) -> Any:
        return self.engine.plan_names

    def with_policy(self, policy: None) -> "QuickBackend":
        return self

    def warm_started(self, plan: np.ndarray, pilot: Any) -> "QuickBackend":
        return self

    def sampled(self, scenarios: rq.Scenarios) -> "QuickProblem":
        return QuickProblem(self, *self.pieces(scenarios.values))

    def subgradients(self, scenarios: rq.Scenarios) -> Any:
        oracle = self.engine.subgradients(scenarios)
        levels, slopes = self.pieces(scenarios.values)

        def cost_and_subgradient(at: int, plan: np.ndarray) -> tuple[float, np.ndarray]:
            own = slopes[:, at % slopes.shape[1]]
            values = levels[at] + plan @ own
            return float(values.max()), own[:, values.argmax()]

        oracle.cost_and_subgradient = cost_and_subgradient
        return oracle


class QuickProblem:
    def __init__(self, backend: QuickBackend, levels: np.ndarray, slopes: np.ndarray) -> None:
        self._backend, self._levels, self._slopes = backend, levels, slopes
        self._flat, self._each = slopes.reshape(len(slopes), -1), np.arange(len(levels))

    def _values(self, plan: np.ndarray) -> np.ndarray:
        return self._levels + (plan @ self._flat).reshape(self._slopes.shape[1:])

    def evaluate(self, plan: np.ndarray, deadline: float = math.inf) -> Outcomes:
        values = self._values(plan)
        return Outcomes(values[self._each, values.argmax(axis=1)])

    def _tangent(self, plan: np.ndarray) -> tuple[float, np.ndarray]:
        own, values, count = self._backend, self._values(plan), len(self._each)
        costs = values[self._each, active := values.argmax(axis=1)]
        whole, part = divmod(own.tail * count, 1)
        order = np.argpartition(-costs, int(whole))
        weights = np.full(count, (1 - own.tail_weight) / count)
        weights[order[: int(whole)]] += own.tail_weight / (own.tail * count)
        weights[order[int(whole)]] += part * own.tail_weight / (own.tail * count)
        if self._slopes.shape[1] == 1:
            return weights @ costs, self._flat @ np.bincount(active, weights, values.shape[1])
        return weights @ costs, self._slopes[:, self._each, active] @ weights

    def solve(
        self, risk: rq.RiskMeasure, options: SolveOptions, start: Any = None, limits: Any = ()
    ) -> SolveResult:
        assert not limits
        solver, width = _master(self._backend), len(self._slopes)
        first, columns = solver.getNumRow(), np.arange(width + 1, dtype=np.int32)
        lower, upper, best, plan = -math.inf, math.inf, None, start
        if start is None:
            solver.run()
            plan = np.array(solver.getSolution().col_value[:width])
        while not options.gap_closed(lower, upper):
            value, slope = self._tangent(plan)
            upper, best = (value, plan) if value < upper else (upper, best)
            solver.addRow(value - slope @ plan, math.inf, width + 1, columns, np.append(-slope, 1))
            solver.run()
            *point, lower = solver.getSolution().col_value
            plan = np.array(point)
        cuts = np.arange(first, solver.getNumRow(), dtype=np.int32)
        solver.deleteRows(len(cuts), cuts)
        solver.clearSolver()
        return SolveResult.between(lower, float(upper), best, "quick", options)


_MASTERS: dict[int, Any] = {}


def _master(backend: QuickBackend) -> Any:
    if id(backend.engine) not in _MASTERS:
        form = backend.engine.form
        rows = form.first_stage_rows
        matrix = np.pad(rows.technology.base.toarray(), ((0, 0), (0, 1)))
        box = np.append(form.plan.lower.base, -1e6), np.append(form.plan.upper.base, np.inf)
        cost = np.eye(len(box[0]))[-1]
        program = LinearProgram.continuous(cost, box, matrix, (rows.lower.base, rows.upper.base))
        model: Any = Solver().load(program, presolve=False, feasibility_tolerance=1e-9)
        _MASTERS[id(backend.engine)] = model.highs  # HiGHS's own calls are quicker for single rows.
    return _MASTERS[id(backend.engine)]


def _dual_vertices(job: Job, program: rq.Program, box: tuple[float, float]) -> Any:
    """The pieces of a small fixed-recourse problem, from the duals that many plans meet."""
    form = job.backend.form
    scenarios = program.scenarios(2048, seed=0)
    rng = np.random.default_rng(0)
    sample = Sample.of(form, scenarios.values, scenarios.weights)
    recourse, plans, active = LinearRecourse(sample), LinearSubgradients(sample), set()
    for plan in (tried := [plans.project(rng.uniform(*box, len(form.plan))) for _ in range(200)]):
        recourse.costs(sample, plan)
    layout, duals = recourse.layout, recourse.solvers.pool.duals
    for plan in tried:
        active |= set(duals.values(plan, layout.features(sample.table, plan)).argmax(axis=1))
    duals, axes = duals[sorted(active)], np.eye(len(form.plan))

    def pieces(values: np.ndarray) -> Pieces:
        table = form.coefficients.table(values)
        levels = duals.values(0 * axes[0], layout.features(table, 0 * axes[0]))
        slopes = duals.plan_slopes.T[:, None]
        if len(form.recourse_rows.technology.entry):
            slopes = np.array([duals.values(x, layout.features(table, x)) - levels for x in axes])
        return levels, slopes + form.plan.cost.base[:, None, None]

    return pieces


@dataclass(frozen=True)
class Problem:
    """`risk_of` gives a plan's true risk. `target` is for `certify`. `support` holds all costs."""

    program: rq.Program
    job: Job
    risk: rq.RiskMeasure
    plans: dict[str, np.ndarray]
    risk_of: Callable[[np.ndarray], float]
    target: dict[str, float]
    support: tuple[float, float] | None = None


def _bundled(name: str, box: Any, worse: list[float], support: Any) -> Problem:
    program = rq.load(name)
    job = Job.of(program)
    backend = QuickBackend(job.backend, _dual_vertices(job, program, box), 0.5, 0.1)
    outcomes = program.scenarios(sampler="exact")
    best = job.vector(rq.solve(program, risk=MEAN_CVAR, sampler="exact", tolerance=1e-9).plan)

    def risk_of(plan: np.ndarray) -> float:
        runs = np.array_split(outcomes.values, math.ceil(len(outcomes) / 4096))
        costs = [QuickProblem(backend, *backend.pieces(run)).evaluate(plan).costs for run in runs]
        return MEAN_CVAR.value(np.concatenate(costs), outcomes.weights)

    plans, target = {"optimal": best, "worse": np.array(worse)}, {"relative": 0.003}
    return Problem(
        program, replace(job, backend=backend), MEAN_CVAR, plans, risk_of, target, support
    )


def _exposure() -> Problem:
    m = pyo.ConcreteModel()
    m.z, m.x = pyo.Param(mutable=True), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x * m.z)
    job = Job.of(program := rq.Program(m, first_stage=[m.x], uncertainty=[(m.z, stats.norm())]))
    backend = QuickBackend(job.backend, lambda z: (0 * z, z[None]), 1.0, 0.05)
    whole = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    plans = {"optimal": np.zeros(1), "worse": np.ones(1)}
    job = replace(job, backend=backend)
    return Problem(program, job, rq.CVaR(0.95), plans, lambda x: whole * x[0], {"absolute": 0.01})


def _newsvendor() -> Problem:
    m, law = pyo.ConcreteModel(), stats.lognorm(1)
    m.demand = pyo.Param(mutable=True)
    m.x, m.short = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.x + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.x + 3 * m.short)
    job = Job.of(program := rq.Program(m, first_stage=[m.x], uncertainty=[(m.demand, law)]))
    slopes = np.array([[[1.0, -2.0]]])
    job = replace(job, backend=QuickBackend(job.backend, lambda d: (d * [0, 3], slopes), 0.5, 0.1))

    def short(x: float, beyond: float) -> float:
        """E of the shortage, over demands beyond a point that is at least x."""
        return math.exp(0.5) * stats.norm.sf(math.log(beyond) - 1) - x * law.sf(beyond)

    def risk_of(plan: np.ndarray) -> float:
        x = plan[0]
        return x + 1.5 * short(x, x) + 15 * short(x, max(x, law.ppf(0.9)))

    plans = {"optimal": law.isf([1 / 16.5]), "worse": np.array([3.0])}
    return Problem(program, job, MEAN_CVAR, plans, risk_of, {"relative": 0.02})


_MAKERS: dict[str, Callable[[], Problem]] = {
    # The worse plans of these two are the risk-neutral ones.
    "LandS": lambda: _bundled("lands", (0, 7), [0.84, 3.4, 1.88, 5.88], (72, 490)),
    "APL1P": lambda: _bundled("apl1p", (1000, 4000), [1800, 1571.4286], None),
    "Normal": _exposure,
    "Newsvendor": _newsvendor,
}
NAMES = tuple(_MAKERS)


@cache
def problem(name: str) -> Problem:
    """The problem of that name."""
    return _MAKERS[name]()
