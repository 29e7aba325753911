"""The portfolio of least variance, whose optimum is known exactly. Solve it under ``mean``: the
objective is already a squared deviation.

From Pennanen and Koivu, "Epi-convergent discretizations of stochastic programs via integration
quadratures". The paper withholds its data, so this is data of the stated form from a fixed seed.
"""

import math

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, stats

import pyomo_riskqmc as rq

ASSETS = 10
LEAST_RETURN = 1.08

_rng = np.random.default_rng(0)
MEAN = _rng.uniform(1.0, 1.2, ASSETS)
LOADINGS = _rng.uniform(-0.05, 0.1, (ASSETS, ASSETS))


def build() -> pyo.ConcreteModel:
    """The model for known returns."""
    m = pyo.ConcreteModel("Markowitz")
    m.assets = pyo.RangeSet(0, ASSETS - 1)
    m.returns = pyo.Param(m.assets, initialize=dict(enumerate(MEAN)), mutable=True)
    m.share = pyo.Var(m.assets, within=pyo.NonNegativeReals)
    m.within_budget = pyo.Constraint(expr=sum(m.share[i] for i in m.assets) <= 1)
    mean_return = sum(MEAN[i] * m.share[i] for i in m.assets)
    m.enough_return = pyo.Constraint(expr=mean_return >= LEAST_RETURN)
    deviation = sum((m.returns[i] - MEAN[i]) * m.share[i] for i in m.assets)
    m.squared_deviation = pyo.Objective(expr=deviation**2)
    return m


def program() -> rq.Program:
    """The shares are decided now. The returns are linear in independent uniform numbers."""
    m = build()
    shock = stats.uniform(-math.sqrt(3), math.sqrt(12))  # Mean 0 and variance 1.
    returns = rq.Affine(shock, LOADINGS, MEAN)
    return rq.Program(m, first_stage=[m.share], uncertainty=[(m.returns, returns)])


def exact_value() -> float:
    """The least variance, from the returns' true covariance."""
    covariance = LOADINGS @ LOADINGS.T
    within_budget = optimize.LinearConstraint(np.ones(ASSETS), ub=1)
    enough_return = optimize.LinearConstraint(MEAN, lb=LEAST_RETURN)
    best = optimize.minimize(
        lambda share: (share @ covariance @ share, 2 * covariance @ share),
        np.full(ASSETS, 1 / ASSETS),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * ASSETS,
        constraints=[within_budget, enough_return],
        options={"ftol": 1e-16},
    )
    return float(best.fun)
