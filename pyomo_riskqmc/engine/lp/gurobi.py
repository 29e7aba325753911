"""Gurobi as an `LPModel`. No other module imports gurobipy.

Gurobi's rows are equations or have one side. So a row that gets two different finite bounds becomes
the equation ``row @ z - activity = 0``, with those bounds on a new variable.
"""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, ClassVar, Unpack

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse
from scipy.sparse.linalg import splu

from ... import tolerances
from ..._checks import Array, Indices
from ..._progress import logger
from ...backend import OutOfTime, SolverOptions
from ...errors import InputError, SolveError
from .model import RESCALE, LinearProgram, LPStatus, Settings, StoppingRule

_STATUSES = {
    GRB.OPTIMAL: LPStatus.OPTIMAL,
    GRB.INFEASIBLE: LPStatus.INFEASIBLE,
    GRB.UNBOUNDED: LPStatus.UNBOUNDED,
    GRB.INF_OR_UNBD: LPStatus.UNBOUNDED,
    GRB.TIME_LIMIT: LPStatus.STOPPED,
    GRB.NODE_LIMIT: LPStatus.STOPPED,
    GRB.INTERRUPTED: LPStatus.STOPPED,
}
_PARAMETER_NAMES = {
    "presolve": "Presolve",
    "simplex": "Method",
    "devex_pricing": "SimplexPricing",
    "feasibility_tolerance": "FeasibilityTol",
    "integrality_tolerance": "IntFeasTol",
    "relative_gap": "MIPGap",
    "absolute_gap": "MIPGapAbs",
    "node_limit": "NodeLimit",
    "feasibility_heuristic": "PumpPasses",
}
_SWITCHES: dict[str, Any] = {  # A parameter's values for False and for True.
    "presolve": (0, -1),
    "simplex": (-1, 1),
    "devex_pricing": (-1, 2),
    "feasibility_heuristic": (0, -1),
}
_DEFAULTS = {
    "Threads": 1,  # Results must not depend on the number of cores.
    "FeasibilityTol": tolerances.SOLVER_FEASIBILITY,
    "OptimalityTol": tolerances.DUAL_FEASIBILITY,
}
_BASIC = 0  # In the attributes VBasis and CBasis.
_NONBASIC = -1


@contextmanager
def _reported() -> Iterator[None]:
    """Turn Gurobi's errors, such as those of its licence, into ours."""
    try:
        yield
    except gurobipy.GurobiError as error:
        raise SolveError(f"Gurobi failed: {error}") from None


@cache
def _environment() -> Any:
    """One for the process, since each takes a licence."""
    return gurobipy.Env(params={"OutputFlag": 0})


class GurobiModel:
    """See `LPModel` for the methods."""

    supports_integers: ClassVar[bool] = True
    supports_basis: ClassVar[bool] = True
    supports_threads: ClassVar[bool] = False  # The models share one environment.

    @staticmethod
    def without_helpers() -> AbstractContextManager[None]:
        return nullcontext()

    @staticmethod
    def require_options(options: SolverOptions) -> None:
        with _reported():
            model = gurobipy.Model(env=_environment())
        for name, value in options.items():
            try:
                model.setParam(name, value)
            except (gurobipy.GurobiError, ValueError, TypeError) as error:
                raise InputError(
                    f"gurobi does not take the option {name} = {value!r}. {error}"
                ) from None

    @_reported()
    def __init__(self, program: LinearProgram) -> None:
        self._model = model = gurobipy.Model(env=_environment())
        self._set_parameters(**_DEFAULTS)
        self._user_options: SolverOptions = {}
        self._is_logged = logger.isEnabledFor(logging.DEBUG)
        if self._is_logged:
            self._set_parameters(LogToConsole=0, OutputFlag=1)
        self._stopping_rule: StoppingRule | None = None
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        columns = model.addMVar(len(program.cost), *program.bounds, program.cost, kinds)
        self._columns: list[Any] = columns.tolist()
        self._rows: list[Any] = []
        self._activities: list[Any] = []  # Each row's variable, or None.
        self._row_bounds = np.empty((2, 0))
        model.ObjCon = program.offset
        self.add_rows(program.matrix, *program.row_bounds)

    def _set_parameters(self, **parameters: object) -> None:
        for name, value in parameters.items():
            self._model.setParam(name, value)

    def _get(self, attribute: str, of: list[Any]) -> Array:
        return np.array(self._model.getAttr(attribute, of) if of else [], float)

    def _set(self, attribute: str, among: list[Any], chosen: Indices, values: Array) -> None:
        self._model.setAttr(attribute, [among[at] for at in chosen.tolist()], values.tolist())

    def set_user_options(self, options: SolverOptions) -> None:
        self._user_options = {name.lower(): value for name, value in options.items()}
        if self._user_options.keys() & {"logfile", "logtoconsole"}:  # Both need the output on.
            self._set_parameters(LogToConsole=0, OutputFlag=1)
        self._set_parameters(**options)

    def configure(self, **settings: Unpack[Settings]) -> None:
        self._stopping_rule = settings.pop("stopping_rule", self._stopping_rule)
        for name, value in settings.items():
            parameter: Any = _SWITCHES[name][value] if name in _SWITCHES else value
            if name.endswith("tolerance"):  # The user may have asked for a tighter one.
                asked = self._user_options.get(_PARAMETER_NAMES[name].lower(), parameter)
                parameter = min(parameter, asked)
            self._model.setParam(_PARAMETER_NAMES[name], parameter)

    def set_column_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        self._set("LB", self._columns, columns, lower)
        self._set("UB", self._columns, columns, upper)

    def set_row_bounds(self, rows: Indices, lower: Array, upper: Array) -> None:
        self._row_bounds[:, rows] = lower, upper
        for row in rows[(lower < upper) & np.isfinite(upper - lower)].tolist():
            if self._activities[row] is None:
                column = gurobipy.Column([-1.0], [self._rows[row]])
                self._activities[row] = self._model.addVar(column=column)
        ranged = np.array([self._activities[row] is not None for row in rows.tolist()], bool)
        self._set("LB", self._activities, rows[ranged], lower[ranged])
        self._set("UB", self._activities, rows[ranged], upper[ranged])
        senses = np.select([ranged | (lower == upper), np.isfinite(lower)], ["=", ">"], "<")
        self._set("Sense", self._rows, rows, senses)
        self._set("RHS", self._rows, rows, np.select([ranged, senses == "<"], [0, upper], lower))

    def set_costs(self, columns: Indices, costs: Array) -> None:
        self._set("Obj", self._columns, columns, costs)

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        for row, column, value in zip(rows.tolist(), columns.tolist(), values, strict=True):
            self._model.chgCoeff(self._rows[row], self._columns[column], value)

    def add_half_squared_norm(self) -> None:
        self._model.update()
        squares = gurobipy.quicksum(0.5 * column * column for column in self._columns)
        self._model.setObjective(self._model.getObjective() + squares)

    @_reported()
    def add_rows(self, matrix: Any, lower: Array, upper: Array) -> None:
        if not len(lower):
            return
        columns = self._columns[: matrix.shape[1]]
        added = self._model.addMConstr(sparse.csr_array(matrix), columns, "=", np.zeros(len(lower)))
        rows = np.arange(len(lower)) + len(self._rows)
        self._rows += added.tolist()
        self._activities += [None] * len(lower)
        self._row_bounds = np.hstack([self._row_bounds, [lower, upper]])
        self.set_row_bounds(rows, lower, upper)

    def delete_rows(self, rows: Indices) -> None:
        self._row_bounds = np.delete(self._row_bounds, rows, axis=1)
        for row in sorted(rows.tolist(), reverse=True):
            self._model.remove(self._rows.pop(row))
            self._activities.pop(row)

    def _matrix(self) -> Any:
        self._model.update()
        return sparse.csc_array(self._model.getA())[:, : len(self._columns)]

    def program(self) -> LinearProgram:
        matrix = self._matrix()
        cost = self._get("Obj", self._columns)
        bounds = self._get("LB", self._columns), self._get("UB", self._columns)
        lower, upper = self._row_bounds.copy()
        return LinearProgram.continuous(cost, bounds, matrix, (lower, upper))

    def largest_entry(self, column: int) -> float:
        entries = self._model.getCol(self._columns[column])
        return max((abs(entries.getCoeff(at)) for at in range(entries.size())), default=0.0)

    def reset(self) -> None:
        self._model.reset()

    def set_start(self, columns: Indices, values: Array) -> None:
        self._set("Start", self._columns, columns, values)

    def _listen(self, model: Any, where: int) -> None:
        """Gurobi's callback: pass on its log, and ask the stopping rule."""
        codes = GRB.Callback
        if where == codes.MESSAGE and (message := model.cbGet(codes.MSG_STRING).rstrip()):
            logger.debug("%s", message)
        if where == codes.MIP and self._stopping_rule:
            value, bound = model.cbGet(codes.MIP_OBJBST), model.cbGet(codes.MIP_OBJBND)
            if self._stopping_rule(value if value < GRB.INFINITY else math.inf, bound):
                self._met_rule = True
                model.terminate()

    @_reported()
    def _run(self, deadline: float) -> LPStatus | None:
        """None is a numerical failure."""
        self._model.Params.TimeLimit = max(deadline - time.monotonic(), 0)
        self._met_rule = False
        self._model.optimize(self._listen if self._is_logged or self._stopping_rule else None)
        if self._model.Status == GRB.INTERRUPTED and not self._met_rule:
            raise KeyboardInterrupt  # Gurobi catches Ctrl-C itself.
        return _STATUSES.get(self._model.Status)

    def solve(self, deadline: float = math.inf) -> LPStatus:
        if status := self._run(deadline):
            return status
        self.reset()
        self._set_parameters(NumericFocus=3)
        if status := self._run(deadline):
            return status
        raise SolveError(f"Gurobi ended with the status code {self._model.Status}. {RESCALE}")

    def solve_decisively(self, deadline: float = math.inf) -> LPStatus:
        status = self.solve(deadline)
        if status is not LPStatus.UNBOUNDED:
            return status
        # Gurobi's "unbounded" shows only that there is a ray, so feasibility is settled apart.
        columns = np.arange(len(self._columns))
        cost = self._get("Obj", self._columns)
        self.set_costs(columns, np.zeros(len(cost)))
        without_costs = self.solve(deadline)
        self.set_costs(columns, cost)
        if without_costs is LPStatus.STOPPED:
            raise OutOfTime
        return LPStatus.UNBOUNDED if without_costs is LPStatus.OPTIMAL else LPStatus.INFEASIBLE

    def objective_value(self) -> float:
        return float(self._model.ObjVal)

    def has_feasible_point(self) -> bool:
        return bool(self._model.IsMIP and self._model.SolCount)

    def mip_bound(self) -> float | None:
        if not self._model.IsMIP:
            return None
        bound = float(getattr(self._model, "ObjBound", -math.inf))
        return bound if bound > -GRB.INFINITY else -math.inf

    def values(self) -> Array:
        return self._get("X", self._columns)

    def row_activities(self) -> Array:
        return np.asarray(self._matrix() @ self.values())

    def reduced_costs(self) -> Array:
        return self._get("RC", self._columns)

    def row_duals(self) -> Array:
        return self._get("Pi", self._rows)

    def dual_infeasibility(self) -> float:
        return float(self._model.DualVio)

    def basis(self) -> object:
        return self._model.getAttr("VBasis"), self._model.getAttr("CBasis")

    def set_basis(self, basis: Any) -> None:
        self._model.update()
        of_variables, of_rows = basis
        variables = self._model.getVars()
        newer = [_NONBASIC] * (len(variables) - len(of_variables))
        self._model.setAttr("VBasis", variables, of_variables + newer)
        self._model.setAttr("CBasis", self._rows, of_rows)

    @_reported()
    def basic_variables(self) -> Indices:
        of_rows = self._get("CBasis", self._rows) == _BASIC
        of_rows |= [column is not None and column.VBasis == _BASIC for column in self._activities]
        return np.flatnonzero(np.append(self._get("VBasis", self._columns) == _BASIC, of_rows))

    def basis_solve(self, right_hand_sides: Array) -> Array:
        system = sparse.hstack([self._matrix(), -sparse.eye_array(len(self._rows))], format="csc")
        return np.asarray(splu(system[:, self.basic_variables()]).solve(right_hand_sides))
