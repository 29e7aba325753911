"""A candidate plan as `gap`, `evaluate` and `compare` take it, with the defaults that it lends."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pyomo.environ as pyo

from .._defaults import DEFAULT_SIZE
from ..errors import InputError, shown
from ..formats.plan_arrays import PlanArray
from ..formats.plan_names import NamedPlan, quoted
from ..formats.plan_tables import PlanTable
from ..formats.saved_plans import SavedLimit, SavedPlan, read_plan
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.parsing import LENT_EXACT, UNNAMED, as_sampler
from ..sampling.sampler import Sampler
from ..sampling.sizes import power_of_two_above
from .limits import Chance, Limit
from .solution import Solution, required_plan, stated_limits
from .stated_limits import AnyLimit, Followed, followed_by

Plan = Solution | Mapping[str, float] | str | os.PathLike[str]

_Lent = TypeVar("_Lent")


@dataclass(frozen=True)
class Candidate:
    """A plan to be scored, with the options of the solve that found it.

    The plan *lends* those options to a call as its defaults. One that cannot be rebuilt from the
    plan's file is kept as an error, which `lent` raises. So call that only if the user gave no such
    option. `risk` is None unless the plan comes from a solve.
    """

    plan: Mapping[str, float] | PlanTable | PlanArray
    n: int = DEFAULT_SIZE
    risk: RiskMeasure | InputError | None = None
    sampler: Sampler | InputError = UNNAMED
    solver: str | InputError = "highs"
    limits: tuple[AnyLimit, ...] | InputError = ()
    followed: Followed | None = None

    @classmethod
    def of(cls, plan: Plan) -> "Candidate":
        """A solution, saved or not, lends its risk, size, solver, limits and unbiased sampler."""
        if isinstance(plan, Mapping):
            return cls(plan)
        if isinstance(plan, Solution):
            values = NamedPlan(required_plan(plan), sense=plan.sense)
            size, sampler = for_scoring(plan.n, plan.sampler)
            limits = stated_limits(plan)
            targets = [
                (one.on, isinstance(one.on, str)) for one in limits if isinstance(one, Limit)
            ]
            chances = tuple(tuple(one.constraints) for one in limits if isinstance(one, Chance))
            followed = followed_by(targets, chances, plan.policy)
            return cls(values, size, plan.risk, sampler, plan.solver, limits, followed)
        if not isinstance(plan, str | os.PathLike):
            raise InputError(
                f"The plan must be a Solution, a dict by name or a file, got {shown(plan)}."
            )
        content = read_plan(Path(os.path.expanduser(plan)))
        return _from_saved(content) if isinstance(content, SavedPlan) else cls(content)


def lent(option: _Lent | InputError) -> _Lent:
    """A candidate's option, if it could be rebuilt."""
    if isinstance(option, InputError):
        raise option
    return option


def scoring_sampler(sampler: Sampler | None) -> Sampler:
    """The sampler that picked a plan if it is unbiased, and else Sobol."""
    return sampler if sampler is not None and sampler.unbiased else UNNAMED


def for_scoring(n: int, sampler: Sampler | None) -> tuple[int, Sampler]:
    """The size and the sampler that score a plan, if n scenarios of this sampler chose it."""
    size = n if sampler is None or sampler.uses_n else DEFAULT_SIZE
    if sampler == LENT_EXACT:
        return size, LENT_EXACT
    scoring = scoring_sampler(sampler)
    return size if scoring is sampler else power_of_two_above(size), scoring


def _from_saved(saved: SavedPlan) -> Candidate:
    def rebuilt(option: str, read: Callable[[Any], _Lent], given: Any) -> _Lent | InputError:
        try:
            return read(given)
        except InputError as error:
            way_out = ", which may be []." if option == "limits" else f" (--{option} in a command)."
            problem = f"{saved.plan.title} cannot lend its {option}. {error}"
            return InputError(f"{problem} Pass {option}= yourself{way_out}")

    risk = None if saved.risk is None else rebuilt("risk", _measure, saved.risk)
    sampler = None if saved.sampler is None else rebuilt("sampler", _sampler, saved.sampler)
    size = saved.n or DEFAULT_SIZE
    if not isinstance(sampler, InputError):
        size, sampler = for_scoring(size, sampler)
    solver = rebuilt("solver", _registered, "highs" if saved.solver is None else saved.solver)
    limits = rebuilt("limits", lambda given: tuple(map(_limit, given)), saved.limits)
    targets = [(one.on, not one.unnamed) for one in saved.limits if not one.constraints]
    chances = tuple(one.constraints for one in saved.limits if one.constraints)
    followed = followed_by(targets, chances, saved.policy)
    return Candidate(saved.plan, size, risk, sampler, solver, limits, followed)


def _parsable(text: str) -> str:
    if text.startswith("<"):
        raise InputError(f"No text can rebuild {quoted(text[1:-1])}, which was made in Python.")
    return text


def _measure(text: str) -> RiskMeasure:
    return as_risk(_parsable(text))


def _sampler(text: str) -> Sampler:
    return as_sampler(_parsable(text))


def _registered(solver: str) -> str:
    # Pyomo runs any other name as a program, which a file from elsewhere must not choose.
    if solver != "highs" and solver not in pyo.SolverFactory:
        raise InputError(f"{quoted(solver)} is not a solver that Pyomo has registered.")
    return solver


def _limit(saved: SavedLimit) -> AnyLimit:
    if saved.constraints:
        return Chance(saved.constraints, saved.bound)
    if saved.unnamed:
        raise InputError(f"One is on {quoted(saved.on)}, which is not a named Expression.")
    return Limit(_measure(saved.risk), saved.bound, saved.on)
