"""Seeded random programs, and an extensive form for them that shares no code with the library."""

import warnings
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_riskqmc as rq
from pyomo_riskqmc.engine.subproblems.solver_choice import SolverChoice

PARTS = ("price", "cost", "technology", "recourse", "rhs", "cap")


def kernel_at_once():
    """A block in which the compiled kernel gets every scenario first, however small the job."""
    return patch.object(
        SolverChoice, "kernel_pays", lambda self, expected_lps: self.kernel_is_usable
    )


@dataclass
class RandomProgram:
    """Small integers throughout, so that ties and degeneracy are the rule."""

    seed: int
    random: frozenset
    count: int = 8
    integer: str = ""  # "plan", "recourse", "" or "binary": a binary plan and integer recourse.
    complete: bool = True
    boxed: bool = True
    cost_scale: float = 1.0
    size_scale: float = 1.0
    penalty: float = 20.0
    units: tuple = (1,)  # The model counts its recourse variables in these, by turns.
    squares: int = 0  # Convex squares in the cost. The first holds the plan alone.
    width: int = 0  # Of the plan. By default it is drawn.

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.nx, self.ny, self.rows = nx, ny, rows = rng.integers(1, 5, 3)
        if self.width:
            self.nx = nx = self.width

        def data(part, low, high, *shape):
            drawn = rng.integers(low, high, (self.count, *shape)).astype(float)
            varies = rng.random(shape) < 0.6 if part in self.random else False
            return np.where(varies, drawn, drawn[0])

        self.data = {
            "price": data("price", -2, 5, nx) * self.cost_scale,
            "cost": data("cost", -2, 6, ny) * self.cost_scale,
            "technology": data("technology", -2, 3, rows, nx),
            "recourse": data("recourse", -2, 3, rows, ny),
            "rhs": data("rhs", -4, 9, rows) * self.size_scale,
            "cap": data("cap", 1, 9, ny) * self.size_scale,
        }
        self.below = rng.choice([0, 0, 2, np.inf], rows) * self.size_scale
        self.above = np.where(np.isinf(self.below), 0, rng.choice([0, np.inf, np.inf], rows))
        self.capped = rng.random(ny) < (1 if self.boxed else 0.7)
        self.x_low = rng.choice([0, -3] if self.boxed else [0, -np.inf], nx) * self.size_scale
        self.x_high = (
            rng.choice([6, 1] if self.boxed else [6, np.inf, np.inf], nx) * self.size_scale
        )
        self.rule, self.budget = rng.integers(-1, 3, nx), rng.integers(0, 12) * self.size_scale
        self.whole_x = (rng.random(nx) < 0.7) & (self.integer == "plan")
        self.whole_y = (rng.random(ny) < 0.7) & (self.integer == "recourse")
        self.weights = rng.dirichlet(np.full(self.count, 2.0))
        self.constant = float(rng.integers(-9, 9)) * self.cost_scale * self.size_scale
        self.sign = rng.choice([1, -1])
        if self.integer == "binary":
            self.x_low, self.x_high, self.whole_x = np.zeros(nx), np.ones(nx), np.ones(nx, bool)
            self.whole_y = (rng.random(ny) < 0.7) | (np.arange(ny) == 0)
            self.data["recourse"] *= 1.5
        if self.squares:
            roots = data("technology", -2, 3, self.squares, nx + ny)
            roots *= rng.random(roots.shape[1:]) < 0.5
            roots[:, 0, nx:] = 0
            factor = self.cost_scale / self.size_scale / 4
            self.data["roots"] = roots
            self.data["shifts"] = data("rhs", -3, 4, self.squares) * self.size_scale
            self.data["shifts"] *= rng.random(self.squares) < 0.5
            self.data["curvature"] = data("cost", 0, 4, self.squares) * factor

    def program(self):
        m = pyo.ConcreteModel()
        varying = [
            (part, index)
            for part, array in self.data.items()
            for index in np.ndindex(array.shape[1:])
            if np.ptp(array[:, *index]) and (part != "cap" or self.capped[index])
        ]
        m.p = pyo.Param(range(len(varying)), mutable=True)

        def at(part, *index):
            if (part, index) in varying:
                return m.p[varying.index((part, index))]
            return float(self.data[part][0, *index])

        xs, ys, rows = range(self.nx), range(self.ny), range(self.rows)
        m.x = pyo.Var(xs, bounds=lambda m, j: (self.x_low[j], self.x_high[j]))
        unit = [self.units[j % len(self.units)] for j in ys]
        m.y = pyo.Var(
            ys, bounds=lambda m, j: (0, at("cap", j) / unit[j] if self.capped[j] else None)
        )
        y = [unit[j] * m.y[j] for j in ys]
        for variables, whole in (m.x, self.whole_x), (m.y, self.whole_y):
            for j in np.flatnonzero(whole):
                variables[j].domain = pyo.Integers
        m.slack = pyo.Var(rows, [1, -1], bounds=(0, None if self.complete else 0))
        m.rule = pyo.Constraint(expr=sum(int(self.rule[j]) * m.x[j] for j in xs) <= self.budget)

        def link(m, i):
            body = sum(at("technology", i, j) * m.x[j] for j in xs) + m.slack[i, 1] - m.slack[i, -1]
            body += sum(at("recourse", i, j) * y[j] for j in ys) - at("rhs", i)
            return (-self.below[i], body, self.above[i])

        m.link = pyo.Constraint(rows, rule=link)
        cost = sum(at("price", j) * m.x[j] for j in xs) + sum(at("cost", j) * y[j] for j in ys)
        cost += self.penalty * self.cost_scale * sum(m.slack.values()) + self.constant
        for k in range(self.squares):
            root = sum(at("roots", k, j) * z for j, z in enumerate([*m.x.values(), *y]))
            cost += at("curvature", k) * (root + at("shifts", k)) ** 2
        m.goal = pyo.Objective(expr=int(self.sign) * cost, sense=int(self.sign))
        if not varying:
            return rq.Program(m, first_stage=[m.x], uncertainty=[])
        table = np.column_stack([self.data[part][:, *index] for part, index in varying])
        law = rq.Empirical(table, self.weights)
        with warnings.catch_warnings():  # A square with a factor of 0 drops out, with its Params.
            warnings.filterwarnings("ignore", "No active component uses")
            return rq.Program(m, first_stage=[m.x], uncertainty=[(m.p, law)])

    def optimum(self, tail_weight, alpha):
        """The optimum of (1 - w) mean + w CVaR as a cost: inf if infeasible, -inf if unbounded."""
        data, count, eye = self.data, self.count, np.eye(self.rows)
        penalties = np.full(2 * self.rows, self.penalty * self.cost_scale)
        own_costs = block_diag(*(np.append(cost, penalties) for cost in data["cost"]))
        costs = np.hstack([data["price"], own_costs])
        blocks = block_diag(*(np.hstack([matrix, eye, -eye]) for matrix in data["recourse"]))
        links = np.hstack([np.vstack(data["technology"]), blocks])
        links = np.pad(links, ((0, 0), (0, 1 + count)))
        excess = np.hstack([costs, -np.ones((count, 1)), -np.eye(count)])
        rule = np.pad(self.rule, (0, links.shape[1] - self.nx))
        constraints = [
            LinearConstraint(
                links, (data["rhs"] - self.below).ravel(), (data["rhs"] + self.above).ravel()
            ),
            LinearConstraint(excess, ub=0),
            LinearConstraint(rule, ub=self.budget),
        ]
        slack_cap = np.full((count, 2 * self.rows), np.inf if self.complete else 0)
        caps = np.hstack([np.where(self.capped, data["cap"], np.inf), slack_cap]).ravel()
        lower = np.concatenate([self.x_low, np.zeros(caps.size), [-np.inf], np.zeros(count)])
        upper = np.concatenate([self.x_high, caps, np.full(count + 1, np.inf)])
        own_whole = np.tile(np.pad(self.whole_y, (0, 2 * self.rows)), count)
        whole = np.pad(np.append(self.whole_x, own_whole), (0, count + 1))
        tail = tail_weight * np.append(1, self.weights / (1 - alpha))
        objective = np.append((1 - tail_weight) * self.weights @ costs, tail)

        def run(objective, whole):
            return milp(
                objective,
                constraints=constraints,
                bounds=Bounds(lower, upper),
                integrality=whole,
                options={"mip_rel_gap": 0, "presolve": False},
            )

        if run(0 * objective, whole).status != 0:
            return np.inf
        if self.squares:
            return self._with_tangents(objective, constraints, lower, upper, tail_weight)
        if run(objective, 0 * whole).status != 0:
            return -np.inf
        return run(objective, whole).fun + self.constant

    def _with_tangents(self, objective, constraints, lower, upper, tail_weight):
        """Kelley's method on a boxed program, with a new variable for each square in a scenario."""
        data, count, width = self.data, self.count, len(objective)
        added = count * self.squares
        own = np.pad(data["roots"][:, :, self.nx :], ((0, 0), (0, 0), (0, 2 * self.rows)))
        roots = np.hstack([np.vstack(data["roots"][:, :, : self.nx]), block_diag(*own)])
        roots = np.pad(roots, ((0, 0), (0, 1 + count + added)))
        shifts = data["shifts"].ravel()
        squares = np.eye(added, width + added, k=width)
        costs = block_diag(*data["curvature"]) @ squares
        rows = [
            LinearConstraint(np.pad(row.A, ((0, 0), (0, added))), row.lb, row.ub)
            for row in constraints
        ]
        rows[1] = LinearConstraint(rows[1].A + costs, ub=0)
        objective = np.pad(objective, (0, added)) + (1 - tail_weight) * self.weights @ costs
        bounds = Bounds(np.pad(lower, (0, added)), np.append(upper, np.full(added, np.inf)))
        for _ in range(200):
            found = milp(objective, constraints=rows, bounds=bounds)
            at = roots @ found.x + shifts
            short = at**2 - squares @ found.x > 1.5e-6 / 2
            if not short.any():
                return found.fun + self.constant
            tangents = squares - 2 * at[:, None] * roots
            rows.append(LinearConstraint(tangents[short], lb=(at * (2 * shifts - at))[short]))
        raise AssertionError("The reference did not converge.")
