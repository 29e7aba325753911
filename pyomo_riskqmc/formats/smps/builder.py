"""Building a Pyomo model and its `Program` from what the three SMPS files say."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from ...modeling.program import Program
from .core import Core
from .entries import Entry
from .stoch import RandomGroup


def build_program(core: Core, first_stage: Sequence[str], groups: Sequence[RandomGroup]) -> Program:
    """The program that the files describe.

    Its model has the Vars ``x`` and ``y``, the Constraint ``row``, and a Param for each kind of
    random entry, all indexed by the files' names.
    """
    model = pyo.ConcreteModel(core.name)
    params = _add_params(model, core, groups)
    random = {
        entry: _combined(params[entry], entry, core, group)
        for group in groups
        for entry in group.entries
    }
    variables = _add_variables(model, core, first_stage, random)
    terms: dict[str, dict[str, Any]] = {row: {} for row in core.rows}
    for name, column in core.columns.items():
        for row, number in column.entries.items():
            terms[row][name] = number
    for entry, number in random.items():
        if entry.kind == "coefficient":
            name, row = entry.key
            terms[row][name] = number

    def activity(row: str) -> Any:
        # A row without terms still needs a variable, or Pyomo takes it for a truth value.
        row_terms = terms[row] or {first_stage[0]: 0.0}
        return pyo.quicksum(number * variables[name] for name, number in row_terms.items())

    def rhs(row: str) -> Any:
        return random.get(Entry("rhs", (row,)), core.rhs.get(row, 0.0))

    def constraint(model: Any, row: str) -> Any:
        width = random.get(Entry("range", (row,)), core.ranges.get(row))
        return _relation(core.rows[row], activity(row), rhs(row), width)

    rows = [row for row, kind in core.rows.items() if kind != "N"]
    model.row = pyo.Constraint(rows, rule=constraint)
    model.objective = pyo.Objective(
        expr=activity(core.objective) - rhs(core.objective),
        sense=pyo.maximize if core.maximise else pyo.minimize,
    )
    uncertainty = [([params[entry] for entry in group.entries], group.law) for group in groups]
    return Program(model, first_stage=[model.x], uncertainty=uncertainty)


def _add_params(model: Any, core: Core, groups: Sequence[RandomGroup]) -> dict[Entry, Any]:
    """Mutable Params that start at the values that leave the core as it is."""
    start: dict[str, dict[Any, float]] = {}
    for group in groups:
        for entry in group.entries:
            index = entry.key if len(entry.key) > 1 else entry.key[0]
            start.setdefault(entry.kind, {})[index] = entry.unchanged(core, group.mode)
    for kind, values in start.items():
        param = pyo.Param(list(values), initialize=values, mutable=True, within=pyo.Any)
        model.add_component(kind, param)
    entries = [entry for group in groups for entry in group.entries]
    return {entry: model.component(entry.kind)[entry.key] for entry in entries}


def _combined(param: Any, entry: Entry, core: Core, group: RandomGroup) -> Any:
    """The expression that stands for a random entry in the model."""
    if group.mode == "REPLACE":
        return param
    base = entry.in_core(core)
    if group.mode == "MULTIPLY" and not base:
        raise group.line.error(f"{entry} is 0 in the core, so MULTIPLY would leave it 0.")
    if not math.isfinite(base):
        raise group.line.error(f"{entry} is infinite in the core, so {group.mode} cannot apply.")
    return base + param if group.mode == "ADD" else base * param


def _add_variables(
    model: Any, core: Core, first_stage: Sequence[str], random: dict[Entry, Any]
) -> dict[str, Any]:
    model.x = pyo.Var(list(first_stage))
    model.y = pyo.Var([name for name in core.columns if name not in model.x])
    variables = dict(model.x.items()) | dict(model.y.items())
    for name, column in core.columns.items():
        fixed = random.get(Entry("fixed", (name,)))
        lower = random.get(Entry("lower", (name,)), column.lower if fixed is None else fixed)
        upper = random.get(Entry("upper", (name,)), column.upper if fixed is None else fixed)
        variables[name].bounds = (lower, upper)
        variables[name].domain = pyo.Integers if column.integer else pyo.Reals
    return variables


def _relation(kind: str, activity: Any, rhs: Any, width: Any) -> Any:
    """A row of type L, G or E as (lower, body, upper). `width` is its entry in RANGES, if any."""
    if width is None:
        return (None if kind == "L" else rhs, activity, None if kind == "G" else rhs)
    upward = kind == "G" or (kind == "E" and width > 0)
    return (rhs, activity, rhs + abs(width)) if upward else (rhs - abs(width), activity, rhs)
