"""HiGHS as an `LPModel`. No other module imports highspy.

HiGHS reports errors as return codes, and after a rejected change it solves the old data. So every
call that changes the model is checked.
"""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Unpack

import highspy
import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array, Indices
from ..._progress import logger
from ...backend import OutOfTime, SolverOptions
from ...errors import InputError, SolveError
from .matrices import csr_arrays
from .model import RESCALE, LinearProgram, LPStatus, Settings, StoppingRule

_ERROR = highspy.HighsStatus.kError
_STATUSES = {
    highspy.HighsModelStatus.kOptimal: LPStatus.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: LPStatus.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: LPStatus.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: LPStatus.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: LPStatus.STOPPED,
    highspy.HighsModelStatus.kSolutionLimit: LPStatus.STOPPED,
    highspy.HighsModelStatus.kInterrupt: LPStatus.STOPPED,
}
_NO_OPTIMUM = (LPStatus.INFEASIBLE, LPStatus.UNBOUNDED)
_OPTION_NAMES = {
    "presolve": "presolve",
    "simplex": "solver",
    "devex_pricing": "simplex_dual_edge_weight_strategy",
    "feasibility_tolerance": "primal_feasibility_tolerance",
    "integrality_tolerance": "mip_feasibility_tolerance",
    "relative_gap": "mip_rel_gap",
    "absolute_gap": "mip_abs_gap",
    "node_limit": "mip_max_nodes",
    "feasibility_heuristic": "mip_heuristic_run_feasibility_jump",
}
_SWITCHES: dict[str, Any] = {  # An option's values for False and for True.
    "presolve": ("off", "on"),
    "simplex": ("choose", "simplex"),  # After interior points, asking for the basis may crash.
    "devex_pricing": (-1, 1),
}
_DEFAULTS = {
    "output_flag": False,
    "parallel": "off",  # Results must not depend on the number of cores.
    "small_matrix_value": tolerances.MATRIX_ZERO,
    "dual_feasibility_tolerance": tolerances.DUAL_FEASIBILITY,
}
_LOOSE = {
    "primal_feasibility_tolerance": tolerances.SOLVER_FEASIBILITY,
    "dual_feasibility_tolerance": tolerances.SOLVER_FEASIBILITY,
}
# After a numerical failure: a cold start, the primal simplex method, presolve, interior points.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 4, "presolve": "off"},
    {"presolve": "on", **_LOOSE},
    {"solver": "ipm", **_LOOSE},
)


def _checked(code: Any) -> None:
    if code == _ERROR:
        raise SolveError(f"HiGHS rejected the problem's data. {RESCALE}")


def _log_message(event: Any) -> None:
    if message := event.message.rstrip():
        logger.debug("%s", message)


class HighsModel:
    """See `LPModel` for the methods."""

    supports_integers: ClassVar[bool] = True
    supports_basis: ClassVar[bool] = True
    supports_threads: ClassVar[bool] = True

    @staticmethod
    def require_options(options: SolverOptions) -> None:
        highs = highspy.Highs()
        name_and_version = f"HiGHS {highs.version()}"
        for name, value in options.items():
            highs.setOptionValue("output_flag", False)
            code, default = highs.getOptionValue(name)
            if code == _ERROR:
                raise InputError(f"{name_and_version} has no option {name}. Check the spelling.")
            if highs.setOptionValue(name, value) == _ERROR:
                raise InputError(
                    f"{name_and_version} does not take {value!r} for its option {name}, whose "
                    f"default is {default!r}."
                )

    @staticmethod
    @contextmanager
    def without_helpers() -> Iterator[None]:
        """The first run after a reset fixes the number of threads for all models in this thread."""
        highspy.Highs.resetGlobalScheduler(True)
        first = highspy.Highs()
        first.setOptionValue("output_flag", False)
        first.setOptionValue("threads", 1)
        first.run()
        try:
            yield
        finally:
            highspy.Highs.resetGlobalScheduler(True)  # The user's own models may want more.

    def __init__(self, program: LinearProgram) -> None:
        self.highs = highspy.Highs()
        self.set_options(**_DEFAULTS)
        self._user_options: SolverOptions = {}
        self._is_mip = bool(program.integer.any())
        self._deadline = math.inf  # That of the latest solve.
        self._stopping_rule: StoppingRule | None = None
        if logger.isEnabledFor(logging.DEBUG):
            # HiGHS 1.13 calls back only if its log also has a place to go.
            self.set_options(log_to_console=False, log_file=os.devnull, output_flag=True)
            self.highs.cbLogging.subscribe(_log_message)
        height, width = program.matrix.shape
        starts, columns, values = csr_arrays(program.matrix)
        header = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset
        vectors = program.cost, *program.bounds, *program.row_bounds
        arrays = starts, columns, values, program.integer.astype(np.int32)
        _checked(self.highs.passModel(width, height, len(values), *header, *vectors, *arrays))

    def set_options(self, **options: object) -> None:
        """Set options by HiGHS's own names."""
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) == _ERROR:
                version = self.highs.version()
                raise SolveError(f"HiGHS {version} rejected the option {name} = {value}.")

    def set_user_options(self, options: SolverOptions) -> None:
        self._user_options = options
        if "log_file" in options or "log_to_console" in options:  # Both need the output on.
            self.set_options(log_to_console=False, output_flag=True)
        self.set_options(**options)

    def configure(self, **settings: Unpack[Settings]) -> None:
        self._stopping_rule = settings.pop("stopping_rule", self._stopping_rule)
        for name, value in settings.items():
            option: Any = _SWITCHES[name][value] if name in _SWITCHES else value
            if name.endswith("tolerance"):  # The user may have asked for a tighter one.
                option = min(option, self._user_options.get(_OPTION_NAMES[name], option))
            self.set_options(**{_OPTION_NAMES[name]: option})

    def set_column_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        _checked(self.highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Indices, lower: Array, upper: Array) -> None:
        _checked(self.highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_costs(self, columns: Indices, costs: Array) -> None:
        _checked(self.highs.changeColsCost(len(columns), columns, costs))

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            _checked(self.highs.changeCoeff(*entry))

    def add_half_squared_norm(self) -> None:
        width = self.highs.getNumCol()
        triangular = int(highspy.HessianFormat.kTriangular)
        identity = csr_arrays(sparse.eye_array(width))
        _checked(self.highs.passHessian(width, width, triangular, *identity))
        loose = tolerances.SOLVER_FEASIBILITY
        self.set_options(qp_regularization_value=0.0, dual_feasibility_tolerance=loose)

    def add_rows(self, matrix: Any, lower: Array, upper: Array) -> None:
        starts, columns, values = csr_arrays(matrix)
        _checked(self.highs.addRows(len(lower), lower, upper, len(values), starts, columns, values))

    def delete_rows(self, rows: Indices) -> None:
        _checked(self.highs.deleteRows(len(rows), rows))

    def program(self) -> LinearProgram:
        lp = self.highs.getLp()
        matrix = lp.a_matrix_
        kind = sparse.csc_array if matrix.format_.name == "kColwise" else sparse.csr_array
        return LinearProgram.continuous(
            np.array(lp.col_cost_),
            (np.array(lp.col_lower_), np.array(lp.col_upper_)),
            kind((matrix.value_, matrix.index_, matrix.start_), shape=(lp.num_row_, lp.num_col_)),
            (np.array(lp.row_lower_), np.array(lp.row_upper_)),
        )

    def largest_entry(self, column: int) -> float:
        return float(np.abs(self.highs.getColEntries(column)[2]).max(initial=0))

    def reset(self) -> None:
        self.highs.clearSolver()

    def set_start(self, columns: Indices, values: Array) -> None:
        self.highs.setSolution(len(columns), columns.astype(np.int32), values)  # It may decline.

    def _run(self) -> None:
        if self._deadline < math.inf:
            # For LPs, HiGHS's clock adds up over all runs of one model. A MIP's starts anew.
            spent = 0.0 if self._is_mip else self.highs.getRunTime()
            self.set_options(time_limit=spent + max(self._deadline - time.monotonic(), 0))
        # HiGHS keeps its threads from one model to the next, and refuses another number of them.
        if self.highs.run() == _ERROR and "threads" in self._user_options:
            highspy.Highs.resetGlobalScheduler(True)
            self.highs.run()

    def solve(self, deadline: float = math.inf) -> LPStatus:
        if deadline > self._deadline:
            self.set_options(time_limit=math.inf)
        self._deadline = deadline
        self._run()
        if status := _STATUSES.get(self.highs.getModelStatus()):
            return status
        for options in _RETRIES:
            if status := self._solve_cold_with(**options):
                return status
        failure = self.highs.modelStatusToString(self.highs.getModelStatus())
        raise SolveError(f"HiGHS ended with the status '{failure}'. {RESCALE}")

    def _solve_cold_with(self, **options: object) -> LPStatus | None:
        """Solve once from no basis under other options. None is a numerical failure."""
        usual = {name: self.highs.getOptionValue(name)[1] for name in options}
        self.set_options(**options)
        self.reset()
        self._run()
        self.set_options(**usual)
        status = _STATUSES.get(self.highs.getModelStatus())
        if options.get("solver") == "ipm" and status is LPStatus.OPTIMAL and not self._is_mip:
            self.set_basis(self.basis())  # Otherwise asking for the basic variables may crash.
        return status

    def solve_decisively(self, deadline: float = math.inf) -> LPStatus:
        with self._following_the_stopping_rule(), self._interruptible():
            status = self.solve(deadline)
            return self._infeasible_or_unbounded(status) if status in _NO_OPTIMUM else status

    def _infeasible_or_unbounded(self, reported: LPStatus) -> LPStatus:
        """Presolve and branching may confuse the two, so feasibility is settled without costs."""
        cost = np.array(self.highs.getLp().col_cost_)
        columns = np.arange(len(cost))
        self.set_costs(columns, np.zeros(len(cost)))
        without_costs = self.solve(self._deadline) if cost.any() else reported
        self.set_costs(columns, cost)
        if without_costs in _NO_OPTIMUM:
            return LPStatus.INFEASIBLE
        if without_costs is LPStatus.STOPPED:
            raise OutOfTime  # The solver's values are now those of the problem without costs.
        if reported is LPStatus.INFEASIBLE:
            reported = self._solve_cold_with(presolve="off") or LPStatus.STOPPED
        return LPStatus.UNBOUNDED if reported in _NO_OPTIMUM else reported

    @contextmanager
    def _following_the_stopping_rule(self) -> Iterator[None]:
        rule = self._stopping_rule
        if rule is None:
            yield
            return

        def ask(event: Any) -> None:
            event.interrupt(rule(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound))

        self.highs.cbMipInterrupt.subscribe(ask)
        try:
            yield
        finally:
            self.highs.cbMipInterrupt.unsubscribe(ask)

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """Let Ctrl-C end a long solve. Python would otherwise see it only once HiGHS returns."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        pressed: list[int] = []

        def poll(event: Any) -> None:
            if pressed:
                event.interrupt()

        highs = self.highs
        callbacks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
        for callback in callbacks:
            callback.subscribe(poll)
        signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            for callback in callbacks:
                callback.unsubscribe(poll)
            if pressed:
                raise KeyboardInterrupt

    def objective_value(self) -> float:
        return float(self.highs.getObjectiveValue())

    def has_feasible_point(self) -> bool:
        feasible = highspy.SolutionStatus.kSolutionStatusFeasible
        return bool(self.highs.getInfo().primal_solution_status == int(feasible))

    def mip_bound(self) -> float | None:
        info = self.highs.getInfo()
        return info.mip_dual_bound if info.mip_node_count >= 0 else None

    def values(self) -> Array:
        return np.array(self.highs.getSolution().col_value)

    def row_activities(self) -> Array:
        return np.array(self.highs.getSolution().row_value)

    def reduced_costs(self) -> Array:
        return np.array(self.highs.getSolution().col_dual)

    def row_duals(self) -> Array:
        return np.array(self.highs.getSolution().row_dual)

    def dual_infeasibility(self) -> float:
        return float(self.highs.getInfoValue("max_dual_infeasibility")[1])

    def basis(self) -> object:
        return self.highs.getBasis()

    def set_basis(self, basis: object) -> None:
        _checked(self.highs.setBasis(basis))

    def basic_variables(self) -> Indices:
        code, basic = self.highs.getBasicVariables()
        _checked(code)
        return np.where(basic < 0, self.highs.getNumCol() - 1 - basic, basic)  # Row i is -1 - i.

    def basis_solve(self, right_hand_sides: Array) -> Array:
        solutions = right_hand_sides.T.copy()
        for at in np.flatnonzero(solutions.any(axis=1)).tolist():
            code, solutions[at] = self.highs.getBasisSolve(solutions[at])
            _checked(code)
        # HiGHS's slack variables are minus the rows' activities.
        solutions[:, self.highs.getBasicVariables()[1] < 0] *= -1
        return solutions.T
