"""Rewriting mpi-sppy's models so that minimising their mean objective minimises a risk measure.

As in Rockafellar and Uryasev's formula for CVaR (see `risk_block`), the measure's thresholds become
first-stage variables. mpi-sppy is not imported: its models are known by their attributes.
"""

import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.units_container import UnitsError

from ... import _checks, tolerances
from ..._checks import Array
from ...errors import InputError, shown
from ...risk.formulation import Formulation
from ...risk.measure import RiskMeasure
from ...risk.parsing import as_risk
from ..access.copier import Copier
from ..access.structure import only_objective, require_concrete, sign_of
from ..pyomo_backend.risk_block import RiskBlock, chosen_accuracy, stated_error
from .thresholds import MARK, THEIR_THRESHOLD, FirstStage, two_measures, watch

BLOCK = "_riskqmc"  # The name of the block that holds all that we add.


def rewrite(model: Any, given: Any, accuracy: float | None, threshold_bounds: Any) -> None:
    """Change the model in place, or not at all if it is refused."""
    require_concrete(model)
    if given is None:
        raise InputError("The transformation needs a measure, as in risk='cvar(0.9)'.")
    risk = as_risk(given)
    bounds = checked_bounds(threshold_bounds)
    if not hasattr(model, "_ef_scenario_names"):
        share = chosen_accuracy(accuracy, None)
        thresholds = rewrite_scenario(model, risk, share, 1.0, quiet=bool(accuracy))
    else:
        _require_untouched(model)
        total = only_objective(model)
        outcomes, weights = _scenarios(model, total)
        formulation = Formulation(weights, chosen_accuracy(accuracy, len(outcomes)))
        block, total.expr = _add_block(model, risk, formulation, outcomes, 1.0, bool(accuracy))
        # The objective stays the same component, since mpi-sppy reads it by its name.
        total.doc = block.doc
        thresholds = _thresholds(block)
    if bounds:
        for threshold in thresholds:
            threshold.bounds = bounds
        watch(thresholds, bounds)


def rewrite_scenario(
    model: Any, risk: RiskMeasure, accuracy: float, units: Any, *, quiet: bool
) -> list[Any]:
    """Rewrite one scenario, and return its threshold variables.

    They are in the model's sense, and one unit of each is worth its entry of `units`.
    """
    _require_untouched(model)
    old = only_objective(model)
    root = root_node(model)
    block, new = _add_block(model, risk, Formulation(None, accuracy), [old.expr], units, quiet)
    old.deactivate()
    block.objective = pyo.Objective(expr=new, sense=old.sense, doc=block.doc)
    thresholds = _thresholds(block)
    # mpi-sppy takes nonanticipativity from the second list, which it has made from the first.
    given = root.nonant_list
    if not isinstance(given, list):
        given = [] if given is None else [given]
    root.nonant_list = [*given, *thresholds]
    root.nonant_vardata_list = FirstStage([*root.nonant_vardata_list, *thresholds])
    return thresholds


def _add_block(
    model: Any, risk: RiskMeasure, formulation: Formulation, outcomes: list, units: Any, quiet: bool
) -> tuple[Any, Any]:
    """The measure's block, and the expression that the model should optimise."""
    value = formulation.write(risk)
    sign = sign_of(only_objective(model))
    unit = _unit_of(outcomes[0])
    block = pyo.Block(concrete=True, doc=stated_error(risk, formulation, value, asked=quiet))
    costs = [sign * outcome / unit for outcome in outcomes]
    risk_block = RiskBlock(block, formulation, costs, sign * np.asarray(units))
    setattr(block, MARK, str(risk))
    model.add_component(unique_component_name(model, BLOCK), block)
    return block, sign * risk_block.expression(value) * unit


def _thresholds(block: Any) -> list[Any]:
    return list(block.threshold.values()) if hasattr(block, "threshold") else []


def _unit_of(expression: Any) -> Any:
    """An expression's Pyomo unit, or 1. What we add is kept free of units."""
    if "pint" in sys.modules:  # Else the model has none.
        with suppress(UnitsError, TypeError):
            unit = pyo.units.get_units(expression)
            return 1 if str(unit) == "dimensionless" else unit
    return 1


def checked_bounds(given: Any) -> tuple[float, float] | None:
    """The user's ``threshold_bounds=`` as a (low, high) pair of floats, or None."""
    if given is None:
        return None
    ends = _checks.finite_array("threshold_bounds", given)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"threshold_bounds must be a (low, high) pair, got {shown(given)}.")
    return float(ends[0]), float(ends[1])


def _require_untouched(model: Any) -> None:
    for block in model.block_data_objects():
        if hasattr(block, THEIR_THRESHOLD):
            raise two_measures()
        if hasattr(block, MARK):
            raise InputError(
                f"{block.parent_block().name} has been rewritten already, for "
                f"{getattr(block, MARK)}. A second measure would be one of the first one's "
                "auxiliary variables. Start from a new model, with a sum of measures if need be."
            )


def root_node(model: Any) -> Any:
    """The root of a scenario's tree. Refuses a model whose first stage can no longer be changed."""
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise InputError(
            "Expected an mpi-sppy scenario model or extensive form, but this model "
            "has no scenario tree. Call sputils.attach_root_node first, or use extensive_form."
        )
    if hasattr(getattr(model, "_mpisppy_data", None), "nonant_indices"):
        raise InputError(
            "mpi-sppy has read this scenario's first stage already, and would miss the thresholds. "
            "Apply the transformation inside the scenario_creator."
        )
    if model.parent_block() is not None and hasattr(model.parent_block(), "_ef_scenario_names"):
        raise InputError(f"{model.name} is part of an extensive form. Transform that instead.")
    return nodes[0]


def _scenarios(form: Any, total: Any) -> tuple[list[Any], Array]:
    """Each possible scenario's objective in an extensive form, and the probabilities."""
    blocks = [form.component(name) for name in form._ef_scenario_names]
    if len(blocks) == 1 and blocks[0] is None:  # mpi-sppy then returns the scenario itself.
        return [total.expr], np.ones(1)
    chances = [block._mpisppy_probability for block in blocks]
    weights = _checks.probabilities("The scenarios' probabilities", chances, len(blocks))
    outcomes = _averaged_objectives(total, blocks, weights)
    return [outcomes[at] for at in np.flatnonzero(weights)], weights[weights > 0]


def _averaged_objectives(total: Any, blocks: list[Any], weights: Array) -> list[Any]:
    """The scenarios' objectives, whose mean is the extensive form's objective `total`.

    mpi-sppy has deactivated them, and kept no record of which of a scenario's several was active.
    So the candidates are compared with the form's objective at a random point.
    """
    candidates = [list(block.component_data_objects(pyo.Objective)) for block in blocks]
    rng = np.random.default_rng(0)
    # The point is away from 0 and 1, where different objectives are likeliest to agree.
    value = Copier(total, {}, lambda variable: rng.uniform(0.25, 0.75)).copy
    mean = value(total.expr, total.name)
    matches: dict[bytes | int, list[Any]] = {}
    # Try each scenario's first objective, then each one's second, and so on, and each one's last.
    for position in [*range(min(map(len, candidates))), -1]:
        outcomes = [objectives[position] for objectives in candidates if objectives]
        if len(outcomes) < len(blocks) or any(outcome.sense != total.sense for outcome in outcomes):
            continue
        values = np.array([value(outcome.expr, outcome.name) for outcome in outcomes])
        if abs(weights @ values - mean) <= tolerances.SAME_OBJECTIVE * (weights @ np.abs(values)):
            matches[values.tobytes()] = outcomes
        elif math.isnan(mean) and np.isnan(values).any():  # As a logarithm may be, at that point.
            matches[id(outcomes[0])] = outcomes
    if len(matches) != 1:
        raise InputError(
            f"{total.name} must be the mean of one Objective of the scenarios, but "
            f"{'several' if matches else 'none'} fit it. Leave it as mpi-sppy made it, and delete "
            "the scenarios' other Objectives."
        )
    return [outcome.expr for outcome in matches.popitem()[1]]
