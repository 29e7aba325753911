"""One call of a solver through Pyomo, and what its answer says, alike for every interface."""

import logging
import math
import subprocess
import time
from contextlib import ExitStack
from dataclasses import dataclass
from enum import Enum, auto
from io import StringIO
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept, LogStream
from pyomo.common.tee import capture_output
from pyomo.opt import SolverStatus, TerminationCondition

from ..._progress import logger
from ...backend import SolveOptions, SolverOptions
from ...errors import InputError, SolveError, shown
from ..access.structure import INFINITE_BOUND
from .interfaces import Interface, interface_of

_LEAST_SECONDS = 0.01  # A solver needs a positive time limit.
_LOG_SHOWN = 300  # Characters. A solver says why it failed in its last few lines.


class Ending(Enum):
    """How a call ended. Solvers confuse infeasible and unbounded, so those two are one."""

    CONVERGED = auto()
    OUT_OF_TIME = auto()
    NO_OPTIMUM = auto()
    FAILED = auto()


_ENDINGS = {
    TerminationCondition.optimal: Ending.CONVERGED,
    TerminationCondition.locallyOptimal: Ending.CONVERGED,
    TerminationCondition.globallyOptimal: Ending.CONVERGED,
    TerminationCondition.maxTimeLimit: Ending.OUT_OF_TIME,
    TerminationCondition.infeasible: Ending.NO_OPTIMUM,
    TerminationCondition.unbounded: Ending.NO_OPTIMUM,
    TerminationCondition.infeasibleOrUnbounded: Ending.NO_OPTIMUM,
}


@dataclass(frozen=True)
class Answer:
    """What the solver said. `value` and `bound` are None where it gave none.

    Attributes:
        condition, message: The ending in Pyomo's word, and in the solver's own words.
        has_point: Whether the model's variables now hold the solver's point.
    """

    ending: Ending
    condition: str = ""
    message: str = ""
    has_point: bool = False
    value: float | None = None
    bound: float | None = None
    is_error: bool = False


def quiet() -> LoggingIntercept:
    """A context that mutes Pyomo, which logs to the terminal what we put in a status or error."""
    return LoggingIntercept(StringIO(), "pyomo", logging.WARNING)


def require_solver(name: str) -> None:
    """Refuse a name under which Pyomo finds no solver."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"solver must be the name of a Pyomo solver, got {shown(name)}.")
    if name == "highs":
        return
    with quiet(), capture_output():  # Some solvers print a banner about their licence.
        is_available = pyo.SolverFactory(name).available(exception_flag=False)
    if not is_available:
        raise InputError(
            f"Pyomo finds no solver named {name!r}. Install it and put it on the PATH, or use "
            "solver='highs' if the model is linear or convex quadratic."
        )


def try_options(name: str, options: SolverOptions) -> None:
    """Refuse an option with which the solver fails on a trivial LP that it otherwise solves."""
    for option, value in options.items():
        complaint = _complaint(name, {option: value})
        if complaint and not _complaint(name, {}):
            raise InputError(f"{name} does not take the option {option} = {value!r}. {complaint}")


def _complaint(name: str, options: SolverOptions) -> str:
    """What a solver says if it fails on a trivial LP, or else nothing."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.row = pyo.Constraint(expr=model.x >= 1)
    model.objective = pyo.Objective(expr=model.x)
    try:
        answer = call_solver(name, model, SolveOptions(), options)
    except SolveError as error:
        return str(error)
    return f"It ends with an error. {answer.message}" if answer.is_error else ""


def solver_gap(options: SolveOptions) -> float:
    """The relative gap at which the solver is told to stop: half of our own tolerance."""
    return min(options.tolerance, 1.0) / 2


def call_solver(
    name: str, model: Any, options: SolveOptions, user_options: SolverOptions
) -> Answer:
    """Minimise the model, with the user's options, and load any point that comes back."""
    interface = interface_of(name)
    arguments = _arguments(interface, options)
    arguments["options"] |= user_options
    solver = None
    try:
        with quiet(), ExitStack() as stack:
            is_logged = logger.isEnabledFor(logging.DEBUG)
            log = LogStream(logging.DEBUG, logger) if is_logged else None
            stack.enter_context(capture_output(log))
            # A new one each time, since some keep the last call's options, model or clock.
            solver = pyo.SolverFactory(name)
            if interface.needs_instance:
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False, tee=is_logged, **arguments)
    except subprocess.TimeoutExpired:  # Pyomo has killed the solver.
        return Answer(Ending.OUT_OF_TIME)
    except Exception as error:
        raise SolveError(
            f"{name} failed with {type(error).__name__}: {error}.{_end_of_log(solver)}"
        ) from error
    return _answer(interface, results, model, solver, options)


def _arguments(interface: Interface, options: SolveOptions) -> dict[str, Any]:
    """The keywords that tell a solver's `solve` of the tolerance and the deadline."""
    settings = dict(interface.settings)
    if interface.gap_option:
        settings[interface.gap_option] = solver_gap(options)
    if options.deadline == math.inf:
        return {"options": settings}
    seconds = max(options.deadline - time.monotonic(), _LEAST_SECONDS)
    if interface.time_option:
        return {"options": settings | {interface.time_option: seconds}}
    needs_integer = interface.solver == "glpk"  # It takes no fractions of a second.
    return {"options": settings, "timelimit": math.ceil(seconds) if needs_integer else seconds}


def _answer(
    interface: Interface, results: Any, model: Any, solver: Any, options: SolveOptions
) -> Answer:
    condition = results.solver.termination_condition
    ending = _ENDINGS.get(condition, Ending.FAILED)
    if interface.solver == "glpk" and condition == TerminationCondition.other:
        ending = Ending.NO_OPTIMUM
    if interface.stopped_at_gap and interface.stopped_at_gap in _log(solver):
        ending = Ending.CONVERGED
    if ending is not Ending.CONVERGED and options.expired():  # Interfaces have many words for it.
        ending = Ending.OUT_OF_TIME

    is_error = results.solver.status == SolverStatus.error
    may_have_point = ending in (Ending.CONVERGED, Ending.OUT_OF_TIME) and not is_error
    has_point = may_have_point and len(results.solution) > 0
    if has_point:
        with quiet():
            model.solutions.load_from(results)
    # Short of the optimum, SCIP's two bounds are in fields of their own.
    value = _finite(getattr(results.solver, "primal_bound", results.problem.upper_bound))
    bound = _finite(getattr(results.solver, "dual_bound", results.problem.lower_bound))
    message = str(results.solver.message or "").replace("\\x3a", ":")
    if is_error:
        message += _end_of_log(solver)
    return Answer(ending, str(condition), message.strip(), has_point, value, bound, is_error)


def _finite(number: object) -> float | None:
    if isinstance(number, int | float) and abs(number) < INFINITE_BOUND:
        return float(number)
    return None


def _log(solver: Any) -> str:
    """The log of a solver that runs as a program, on one line."""
    return " ".join(str(getattr(solver, "_log", None) or "").split())


def _end_of_log(solver: Any) -> str:
    log = _log(solver)
    return f" Its log ends: {log[-_LOG_SHOWN:]}" if log else ""
