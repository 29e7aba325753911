"""Writing chance constraints into an extensive form, with big-M values that the engine proves.

Each scenario has a binary variable that relaxes its rows, and the mean of these is then limited.

References: Luedtke and Ahmed, "A sample approximation approach for optimization with probabilistic
constraints".
"""

import math
from collections.abc import Mapping

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types

from ..._checks import Array
from ...backend import ChanceNames
from ...engine.form.sample import merge_repeats
from ...engine.limits.chances import is_among
from .extensive_form import ExtensiveForm


def write_chances(
    form: ExtensiveForm,
    chances: ChanceNames,
    weights: Array,
    big_ms: Mapping[tuple[int, str, float], Array],
) -> None:
    """Add the blocks ``chance[j]``, with ``fails[i]`` and the rows that were set aside.

    `big_ms` has each scenario's M, by chance constraint, row name and sign: 1 for the row's lower
    bound, and -1 for its upper one. The failures join the form's constrained expressions.
    """
    first, distinct, _ = merge_repeats(form.values, weights)
    twins = first[distinct].tolist()  # Equal scenarios must choose alike.
    form.model.chance = pyo.Block(range(len(chances)))
    for number, block in form.model.chance.items():
        block.fails = pyo.Var(first.tolist(), within=pyo.Binary, initialize=0)
        block.rows = pyo.Constraint(pyo.Any)
        form.constrained_expressions.append([block.fails[twin] for twin in twins])
        for scenario, name, lower, body, upper in form.set_aside:
            if not is_among(name, chances[number]):
                continue
            for sign, side, level in (1.0, "lower", lower), (-1.0, "upper", -upper):
                big_m = big_ms.get((number, name, sign))
                relief = 0.0 if big_m is None else float(big_m[scenario])
                fails = block.fails[twins[scenario]]
                if type(body) in native_types and sign * body < level:
                    block.rows[name, side, scenario] = fails >= 1
                elif type(body) not in native_types and level > -math.inf:
                    block.rows[name, side, scenario] = sign * body + relief * fails >= level
