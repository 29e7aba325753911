"""What the transformation does. It knows mpi-sppy's models by their attributes alone."""

import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.units_container import UnitsError

from .. import _checks
from .._checks import Array
from ..errors import InputError, shown
from ..risk.formulation import Formulation
from ..risk.text import as_risk
from .components import only_objective, require_concrete, sign_of
from .copier import Copier
from .writer import Writer, chosen_accuracy, stated_error

_MARK = "_riskqmc_measure"


def rewrite(model: Any, given: Any, accuracy: float | None, threshold_bounds: Any) -> None:
    """Change the model in place, or not at all if it is refused."""
    require_concrete(model)
    if given is None:
        raise InputError("The transformation needs a measure, as in risk='cvar(0.9)'.")
    risk, bounds = as_risk(given), _checked_bounds(threshold_bounds)
    _require_untouched(model)
    objective, whole = only_objective(model), hasattr(model, "_ef_scenario_names")
    outcomes, weights = _scenarios(model, objective) if whole else ([objective.expr], None)
    root = None if whole else _root_node(model)
    formulation = Formulation(weights, chosen_accuracy(accuracy, len(outcomes) if whole else None))
    value, sign = formulation.write(risk), sign_of(objective)
    unit = _unit_of(outcomes[0])
    block = pyo.Block(
        concrete=True, doc=stated_error(risk, formulation, value, asked=bool(accuracy))
    )
    writer = Writer(block, formulation, [sign * outcome / unit for outcome in outcomes], sign)
    thresholds = list(block.threshold.values()) if hasattr(block, "threshold") else []
    for threshold in thresholds:
        threshold.bounds = bounds
    setattr(block, _MARK, str(risk))
    model.add_component(unique_component_name(model, "_riskqmc"), block)
    if root is None:
        objective.expr = (
            sign * writer.expression(value) * unit
        )  # mpi-sppy reads this one by its name.
        objective.doc = block.doc
        return
    objective.deactivate()
    block.objective = pyo.Objective(
        expr=sign * writer.expression(value) * unit, sense=objective.sense, doc=block.doc
    )
    # mpi-sppy ties together the second list, which it made from the first long ago.
    given_list = root.nonant_list
    listed = given_list if isinstance(given_list, list) else [given_list] * (given_list is not None)
    root.nonant_list = [*listed, *thresholds]
    root.nonant_vardata_list = [*root.nonant_vardata_list, *thresholds]


def _unit_of(expression: Any) -> Any:
    """Its Pyomo unit, or 1. What we add is kept free of units."""
    if "pint" in sys.modules:  # Else the model has none.
        with suppress(UnitsError, TypeError):
            return 1 if str(unit := pyo.units.get_units(expression)) == "dimensionless" else unit
    return 1


def _checked_bounds(given: Any) -> tuple[float | None, float | None]:
    if given is None:
        return None, None
    ends = _checks.finite_array("threshold_bounds", given)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"threshold_bounds must be a (low, high) pair, got {shown(given)}.")
    return float(ends[0]), float(ends[1])


def _require_untouched(model: Any) -> None:
    for block in model.block_data_objects():
        if hasattr(block, _MARK):
            raise InputError(
                f"{block.parent_block().name} has been rewritten already, for "
                f"{getattr(block, _MARK)}. A second measure would be one of the first one's "
                "auxiliary variables. Start from a new model, with a sum of measures if need be."
            )


def _root_node(model: Any) -> Any:
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise InputError(
            "The transformation takes an mpi-sppy scenario model or extensive form, but this model "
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
    outcomes = _behind(total, blocks, weights)
    return [outcomes[at] for at in np.flatnonzero(weights)], weights[weights > 0]


def _behind(total: Any, blocks: list[Any], weights: Array) -> list[Any]:
    """The objectives that the form's is the mean of.

    mpi-sppy has deactivated them, and kept no record of which of a scenario's several was active.
    So the candidates are compared with the form's objective at a random point.
    """
    candidates = [list(block.component_data_objects(pyo.Objective)) for block in blocks]
    rng = np.random.default_rng(0)
    value = Copier(total, {}, lambda variable: rng.uniform(0.25, 0.75)).copy
    mean, matches = value(total.expr, total.name), dict[bytes | int, list[Any]]()
    for position in [*range(min(map(len, candidates))), -1]:
        outcomes = [own[position] for own in candidates if own]
        if len(outcomes) < len(blocks) or any(one.sense != total.sense for one in outcomes):
            continue
        values = np.array([value(outcome.expr, outcome.name) for outcome in outcomes])
        if abs(weights @ values - mean) <= 1e-9 * (weights @ np.abs(values)):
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
