"""A model's values by scenario, as DataFrames under its own indices."""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from .. import tolerances
from .._checks import Array
from ..errors import InputError, short
from ..modeling.access.components import members
from ..modeling.access.readout import readable, readout
from ..sampling.sampler import MAX_VALUES
from ..sampling.scenarios import Scenarios
from ..solving.job import Job

if TYPE_CHECKING:
    from pandas import DataFrame

_CHUNK = 512  # Scenarios whose recourse variables are all held in memory at once.


def scenario_frame(table: Array, columns: Any, rows: Any = None) -> "DataFrame":
    """A table whose rows are numbered as the scenarios are."""
    import pandas

    return pandas.DataFrame(table, rows, columns).rename_axis("scenario")


def replayed(
    job: Job, plan: Array, given: Sequence[Any], values: Array, outcomes: Array
) -> "DataFrame":
    """The `given` components under a plan, in the scenarios with these values and outcomes."""
    components = readable(job.reader.model, given)
    wanted = [member for component in components for member in members(component)]
    if not wanted:
        raise InputError("by_scenario needs a Var, Expression, Param or Constraint with members.")
    if len(wanted) * len(values) > MAX_VALUES:
        raise InputError(
            f"A table of {len(values):,} scenarios by {len(wanted):,} values is past the limit "
            f"of {MAX_VALUES:,} cells. Ask for fewer components, or evaluate with a smaller n."
        )
    is_constraint = np.array([member.ctype is pyo.Constraint for member in wanted])
    constraints = [member.name for member in compress(wanted, is_constraint)]
    others = list(compress(wanted, ~is_constraint))
    table = np.empty((len(values), len(wanted)))
    objectives = np.empty(len(values))
    for start in range(0, len(values), _CHUNK):
        span = slice(start, start + _CHUNK)
        chunk = values[span]
        problem = job.backend.sampled(Scenarios(chunk))
        if constraints:
            duals = problem.duals(plan)
            unknown = np.full(len(chunk), np.nan)
            table[span, is_constraint] = job.sign * np.transpose(
                [duals.get(row, unknown) for row in constraints]
            )
        variables = problem.decisions(plan)
        for name, number in job.named(plan).items():
            variables[name] = np.broadcast_to(number, len(chunk))
        readings = readout(job.reader.template(()), others, chunk, variables)
        objectives[span] = readings[:, 0]
        table[span, ~is_constraint] = readings[:, 1:]
    _require_same(objectives, outcomes)
    if constraints and np.isfinite(outcomes).any():
        has_dual = is_constraint & ~np.isnan(table).all(axis=0)
        _require_duals(components, {member.name for member in compress(wanted, has_dual)})
        # A scenario's cost does not change with a constraint that its own model lacks.
        solved = np.ix_(np.isfinite(outcomes), has_dual)
        table[solved] = np.nan_to_num(table[solved]) + 0.0
    return scenario_frame(table, _columns(components, wanted))


def _require_duals(components: Sequence[Any], with_duals: set[str]) -> None:
    """Refuse a Constraint none of whose members has a dual value."""
    for component in components:
        if component.ctype is not pyo.Constraint:
            continue
        if not with_duals.isdisjoint(member.name for member in members(component)):
            continue
        if not any(member.active for member in members(component)):
            raise InputError(f"{component.name} has no dual value, since it is not active.")
        raise InputError(
            f"{component.name} has no dual value in a scenario. It is a first-stage constraint: "
            "it restricts no recourse variable, and the plan is fixed. To price it, solve again "
            "with a changed right-hand side."
        )


def _require_same(objectives: Array, outcomes: Array) -> None:
    """The model's own objective at those decisions must be the outcome that was reported."""
    finite = np.isfinite(outcomes) & ~np.isnan(objectives)
    misses = np.abs(objectives[finite] - outcomes[finite])
    size = np.abs(outcomes[finite]).max(initial=1)
    if misses.max(initial=0) > tolerances.REPLAYED_OBJECTIVE * size:
        raise InputError(
            f"The objective is now up to {short(misses.max())} away from the evaluated outcomes. "
            "Either the model has changed since, so evaluate again, or a local solver has found "
            "other recourse."
        )


def _columns(components: Sequence[Any], wanted: Sequence[Any]) -> Any:
    """The indices of one indexed component, and otherwise the members' full names."""
    import pandas

    if len(components) > 1 or not components[0].is_indexed() or components[0].is_reference():
        return [member.name for member in wanted]
    index = pandas.Index([member.index() for member in wanted])
    sets = components[0].index_set().subsets()
    names = [one.local_name if one.parent_block() else None for one in sets]
    return index.set_names(names) if len(names) == index.nlevels else index
