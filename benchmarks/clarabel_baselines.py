"""Clarabel on matrices built by hand from a table of scenarios. Each gives the optimum."""

from typing import Any

import clarabel
import numpy as np
import shaped_models
from scipy import sparse

from pyomo_riskqmc.models import markowitz as markowitz_model


def markowitz(returns: np.ndarray) -> float:
    mean = markowitz_model.MEAN
    covariance = (returns - mean).T @ (returns - mean) / len(returns)
    matrix = np.vstack([np.ones(len(mean)), -mean, -np.eye(len(mean))])
    sides = np.concatenate([[1, -markowitz_model.LEAST_RETURN], np.zeros(len(mean))])
    cones = [clarabel.NonnegativeConeT(len(sides))]
    return _optimum(2 * covariance, np.zeros(len(mean)), matrix, sides, cones)


def bernoulli_portfolio(losses: np.ndarray) -> float:
    """The variables are the threshold, the shares, and each scenario's excess."""
    n, assets = losses.shape
    hessian = sparse.diags_array(np.repeat([4.0, 0], [1 + assets, n]))
    costs = np.concatenate([[0.1], 0.9 * losses.mean(axis=0), np.full(n, 1 / n)])
    invested = np.repeat([0, 1, 0], [1, assets, n])[None]
    beyond = sparse.hstack([-np.ones((n, 1)), losses, -sparse.eye_array(n)])
    at_least = -sparse.eye_array(1 + assets + n)
    matrix = sparse.vstack([invested, beyond, at_least, sparse.eye_array(1, 1 + assets + n)])
    sides = np.repeat([1.0, 0, 1, 0, 1], [1, n, 1, assets + n, 1])
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(sides) - 1)]
    return _optimum(hessian, costs, matrix, sides, cones)


def quadratic_dispatch(demands: np.ndarray) -> float:
    """Under mean-CVaR. The variables are the capacities, the threshold, and a block a scenario.

    A block holds the outputs, the load that is shed, the sum of squares and the excess cost.
    """
    n, hours = demands.shape
    units = len(shaped_models.RENT)
    outputs = units * hours
    block = np.eye(outputs + hours + 2)
    output, shed, squares, excess = np.split(block, np.cumsum([outputs, hours, 1]))
    capacity, threshold = np.split(np.eye(units + 1), [units])
    typical = 1e4  # A sum of squares. Clarabel fails on cones that are not scaled.
    cost = np.repeat(shaped_models.FUEL, hours) @ output + typical * squares
    cost += shaped_models.SHEDDING_COST * shed.sum(axis=0)
    change = np.kron(np.eye(units), np.diff(np.eye(hours), axis=0)) @ output
    ramps = np.repeat(shaped_models.RAMP, hours - 1)
    roots = np.sqrt(np.repeat(shaped_models.CURVATURE, hours) / typical)[:, None] * output

    def each(on_block: np.ndarray, on_plan: Any = 0) -> Any:
        on_plan = np.broadcast_to(on_plan, (len(on_block), units + 1))
        blocks = sparse.kron(sparse.eye_array(n), sparse.csr_array(on_block))
        return sparse.hstack([np.tile(on_plan, (n, 1)), blocks])

    on_capacity = sparse.eye_array(units, units + 1 + n * len(block))
    linear = [
        (
            sparse.vstack([on_capacity, -on_capacity]),
            np.repeat([shaped_models.LARGEST_UNIT, 0], units),
        ),
        (each(output, -np.repeat(capacity, hours, axis=0)), np.zeros(n * outputs)),
        (each(np.vstack([change, -change])), np.tile(ramps, 2 * n)),
        (each(-np.tile(np.eye(hours), units) @ output - shed), -demands.ravel()),
        (each(-np.vstack([output, shed, excess])), np.zeros(n * (len(block) - 1))),
        (each(cost - excess, -threshold), np.zeros(n)),
    ]
    conic = each(-np.vstack([squares, squares, 2 * roots]))
    matrix = sparse.vstack([*(rows for rows, _ in linear), conic])
    sides = np.concatenate([side for _, side in linear])
    cones = [clarabel.NonnegativeConeT(len(sides)), *[clarabel.SecondOrderConeT(outputs + 2)] * n]
    sides = np.append(sides, np.tile(np.repeat([1.0, -1, 0], [1, 1, outputs]), n))
    block_costs = (0.5 * cost + 0.5 / 0.1 * excess)[0] / n
    costs = np.concatenate([shaped_models.RENT, [0.5], np.tile(block_costs, n)])
    return _optimum(sparse.csc_array((len(costs), len(costs))), costs, matrix, sides, cones)


def _optimum(hessian: Any, costs: Any, matrix: Any, sides: Any, cones: list[Any]) -> float:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    problem = sparse.triu(hessian, format="csc"), costs, sparse.csc_array(matrix), sides, cones
    solution = clarabel.DefaultSolver(*problem, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"Clarabel ended as {solution.status}.")
    return float(solution.obj_val)
