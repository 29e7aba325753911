"""Wait-and-see values, and the bounds on the best plan that follow from them.

The mpi-sppy bridge needs both to keep its subproblems bounded. We relax integer variables, so
these values are lower bounds.

References: Madansky, "Inequalities for stochastic linear programming problems".
"""

import math
from dataclasses import replace

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..._threads import one_thread
from ...backend import RiskConstraint
from ...risk.polyhedral import Mean
from ...sampling.scenarios import Scenarios
from ..backend import MatrixBackend
from ..extensive.build import extensive_model
from ..extensive.risk_rows import RiskRows
from ..form.matrix_form import MatrixForm
from ..form.sample import Sample
from ..lp.model import Box, LPStatus

_MAX_SCENARIOS = 8  # More would tighten the box little, and each of its bounds takes an LP.
_MAX_LP_SIZE = 20_000  # Columns, rows and entries. Large scenarios come in fewer numbers.
_LARGEST_BOUND = 1e9  # A larger one would do a solver more harm than none.
_MARGIN = 1e-2  # Bounds are widened by this share, far more than the LP's error.


def wait_and_see(form: MatrixForm, scenarios: Scenarios) -> Array:
    """A lower bound on any plan's cost in each scenario: that scenario's own relaxed optimum."""
    return MatrixBackend(form.wait_and_see()).sampled(scenarios).evaluate(np.empty(0)).costs


def plan_box(form: MatrixForm, scenarios: Scenarios, optima: Array, max_mean: float) -> Box:
    """Bounds on all plans whose mean cost is at most `max_mean`, where the form itself has none.

    The other scenarios cost at least their wait-and-see `optima`, which limits the cost of a few.
    Each variable is minimised and maximised subject to that limit.
    """
    count = int(np.clip(_MAX_LP_SIZE // form.scenario_size, 1, _MAX_SCENARIOS))
    few = np.argsort(-scenarios.weights, kind="stable")[:count]
    weights = scenarios.weights[few]
    spare = max(max_mean - float(scenarios.weights @ optima), 0)
    limit = (weights @ optima[few] + spare) / weights.sum()
    limit += tolerances.DEFAULT_GAP * max(abs(limit), 1)
    sample = Sample.of(form.relaxed(), scenarios.values[few], weights / weights.sum())
    risk_rows = RiskRows(Mean(), sample.weights, [RiskConstraint(Mean(), limit)])
    program = replace(extensive_model(sample, risk_rows).program, offset=0.0)
    model = form.solver.load(program, presolve=False)
    columns = np.arange(len(program.cost))
    lower, upper = form.plan.lower.base.copy(), form.plan.upper.base.copy()
    with one_thread():
        for side, sign in (lower, 1.0), (upper, -1.0):
            for at in np.flatnonzero(np.isinf(side)):
                model.set_costs(columns, np.where(columns == at, sign, 0.0))
                least = model.objective_value() if model.solve() is LPStatus.OPTIMAL else -math.inf
                if abs(least) < _LARGEST_BOUND:
                    side[at] = sign * (least - _MARGIN * max(abs(least), 1))
    return lower, upper
