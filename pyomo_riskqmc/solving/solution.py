"""`Solution`: the best plan for one sample, in the model's own sense and names."""

import math
import os
from contextlib import suppress
from dataclasses import KW_ONLY, InitVar, dataclass
from pathlib import Path
from typing import Any

from .. import tolerances
from ..backend import OutOfTime, SolveOptions, SolveResult, Status
from ..errors import InputError, sentences, short, shown
from ..formats.saved_plans import write_saved
from ..modeling.readers import Reader
from ..parallel.launcher import is_first_rank
from ..policy import Policy
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.parsing import as_sampler
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from .job import Job
from .limits import Chance, Limit, LimitCheck
from .result import Plotted
from .stated_limits import AnyLimit, with_prices

_SAVED_SETTINGS = ("plan", "sense", "risk", "sampler", "n", "seed", "solver", "limits")
_SAVED_OUTCOME = ("status", "objective", "sample_bound")
_SAVED_OF_LIMIT = ("risk", "on", "relation", "bound", "value", "met", "unnamed", "constraints")


@dataclass(frozen=True)
class _Origin:
    """What a solution knows of the program that it was found for. None means unknown."""

    uncertain: tuple[str, ...] | None = None
    reader: Reader | None = None
    limits: tuple[AnyLimit, ...] | None = None


@dataclass(frozen=True)
class Solution(Plotted):
    """The best plan found for one sample. Numbers are in the model's own sense and units.

    Attributes:
        objective: The plan's risk on the scenarios that chose it, and so optimistic. `evaluate`
            gives an out-of-sample value. Infinite if there is no plan.
        sample_bound: No plan does better on these scenarios. It says nothing of others: `gap` does.
        status: How the solve ended. It compares equal to its text, such as ``"optimal"``.
        plan: Each first-stage variable's value by its full name. Empty if there is no plan.
        n: The number of scenarios.
        sampler, seed: What drew them. None where that does not apply.
        method: The method that ran: ``"extensive"`` or ``"decomposition"``.
        backend, solver: ``"matrix"`` for a model that was compiled, or else ``"general"``;
            and the solver that it used.
        limits: Each limit, with the plan's risk on these scenarios and the limit's shadow price.
        sense: ``"minimize"`` or ``"maximize"``.
        message: What went wrong, unless the status is optimal. Also any doubt that the scenarios
            stand for the laws, as when those hold rare outcomes or heavy tails.
        policy: For limits on recourse, the prices, thresholds and shares by which each scenario
            chooses its recourse. It is part of the plan, so pass the whole Solution on.
    """

    objective: float
    sample_bound: float
    status: Status
    plan: dict[str, float]
    risk: RiskMeasure
    n: int
    sampler: Sampler | None
    seed: int | None
    method: str
    backend: str
    solver: str
    limits: tuple[LimitCheck, ...]
    sense: str
    message: str
    policy: Policy | None = None
    # The origin is no field, so that equality, `asdict` and `replace` leave it out.
    _: KW_ONLY
    _found_for: InitVar[_Origin] = _Origin()
    _origin = _Origin()

    def __post_init__(self, _found_for: _Origin) -> None:
        object.__setattr__(self, "_origin", _found_for)

    def __getstate__(self) -> dict[str, object]:
        # A model with lambda rules would not pickle, so a copy keeps only the names.
        return vars(self) | {"_origin": _Origin(self._origin.uncertain)}

    def to_dict(self) -> dict[str, Any]:
        """The fields in JSON's types. Text that would not read back is in angle brackets."""
        fields = super().to_dict()
        fields["risk"] = _risk_text(self.risk)
        fields["sampler"] = None if self.sampler is None else _sampler_text(self.sampler)
        # A failed solve has limits but no checks.
        for entry, limit in zip(fields["limits"], stated_limits(self), strict=False):
            if isinstance(limit, Chance):
                continue
            entry["risk"] = _risk_text(limit.risk)
            if not isinstance(limit.on, str | None):  # A bare expression, which no name finds.
                entry["unnamed"] = True
        return fields

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan and its settings as JSON, whole or not at all.

        The path then serves wherever a plan is taken, in this release and all later ones. Under
        MPI only the first rank writes, and the others do not wait for it.

        Notes:
            Within one MPI job, pass on the Solution and not the path. A rank with a plan of its own
            can write `to_dict` as JSON.

            The file cannot lend a measure or a sampler of your own class, a measure made from a
            function, or a limit under such a measure or on a bare expression. Nor does it lend a
            solver that Pyomo has not registered, such as a path, since a file must not choose a
            program to run. A call that needs one of these asks for it. A policy needs the same
            expressions among the limits that you then pass.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"save takes the path of a file, got {shown(path)}.")
        required_plan(self)
        if is_first_rank():
            fields = self.to_dict()
            content = {key: fields[key] for key in (*_SAVED_SETTINGS, *_SAVED_OUTCOME)}
            content["limits"] = [
                {key: entry[key] for key in entry if key in _SAVED_OF_LIMIT and entry[key] != []}
                for entry in fields["limits"]
            ]
            if self.policy:
                content["policy"] = fields["policy"]
            content["uncertain"] = self._origin.uncertain
            write_saved(Path(os.path.expanduser(path)), content)

    def load(self) -> None:
        """Set the model's first-stage variables to the plan. Nothing is fixed."""
        if self._origin.reader is None:
            raise InputError("A copied or unpickled Solution has no model to load. Use its plan.")
        self._origin.reader.load(required_plan(self))


def _risk_text(risk: RiskMeasure) -> str:
    """The measure's text. It is in angle brackets, which never parse, unless it reads back.

    A user's subclass may inherit the text of a built-in measure that has other values.
    """
    with suppress(InputError):
        if 1 * as_risk(str(risk)) == 1 * risk:  # A sum of one term has that term's text.
            return str(risk)
    return f"<{risk}>"


def _sampler_text(sampler: Sampler) -> str:
    with suppress(InputError):
        if as_sampler(str(sampler)) == sampler:
            return str(sampler)
    return f"<{sampler}>"


def stated_limits(solution: Solution) -> tuple[AnyLimit, ...]:
    """The limits that a solution was found under. A copy has them by name only."""
    if solution._origin.limits is not None:
        return solution._origin.limits
    return tuple(
        Chance(check.constraints, check.bound)
        if check.constraints
        else Limit(check.risk, check.bound, check.on)
        for check in solution.limits
    )


def required_plan(solution: Solution) -> dict[str, float]:
    """The solution's plan. Refuses one without a plan, or with a start that was never scored."""
    if math.isinf(solution.objective):
        lacks = "no objective for its plan" if solution.plan else "no plan"
        raise InputError(
            f"The solution has {lacks}: its status is {solution.status}. {solution.message}"
        )
    return solution.plan


def limit_checks(
    job: Job, sample: Scenarios, solved: SolveResult, options: SolveOptions
) -> tuple[LimitCheck, ...]:
    """How a solve's plan stands to the limits on its own sample, as `evaluate` would find."""
    if not job.constraints or solved.plan is None:
        return ()
    problem = job.following(solved.policy).backend.sampled(sample)
    try:
        outcomes = problem.evaluate(solved.plan, options.with_grace().deadline)
    except OutOfTime:  # A solve gives an objective only to a plan that meets the limits.
        met = solved.upper < math.inf
        return tuple(
            job.limits.check(at, job.sign, math.nan, met) for at in range(len(job.constraints))
        )
    slack = options.tolerance, tolerances.SOLVER_VIOLATION
    checks = job.limits.checked(outcomes, sample.weights, job.sign, *slack)
    return with_prices(checks, solved.prices)


def solution_of(
    job: Job,
    solved: SolveResult,
    risk: RiskMeasure,
    sample: Scenarios,
    checks: tuple[LimitCheck, ...] = (),
    doubt: str = "",
) -> Solution:
    """A back end's result on a sample, in the model's own sense and names."""
    return Solution(
        objective=job.objective(solved.upper),
        sample_bound=job.objective(solved.lower),
        status=solved.status,
        plan={} if solved.plan is None else job.named(solved.plan),
        risk=risk,
        n=len(sample),
        sampler=sample.sampler,
        seed=sample.seed,
        method=solved.method,
        backend=job.backend.name,
        solver=job.solver,
        limits=checks,
        sense=job.sense,
        message=sentences(_message(solved), doubt),
        policy=solved.policy,
        _found_for=_Origin(job.source.names, job.reader, job.limits.portable()),
    )


def _message(solved: SolveResult) -> str:
    state = f"with the bounds {short(solved.upper - solved.lower)} apart."
    if solved.plan is None:
        state = "before any plan was found."
    elif solved.upper == math.inf:
        state = "before the start was scored. It is returned as it came, and may be infeasible."
    return {
        Status.OPTIMAL: "",
        Status.LOCALLY_OPTIMAL: solved.message,
        Status.TIME_LIMIT: f"The time limit ran out {state}",
        Status.STALLED: solved.message
        or f"Round-off stopped the solve {state} Use a looser tolerance or units "
        "that bring the model's numbers closer in size, and give integer variables bounds.",
        Status.INFEASIBLE: f"The sampled problem is infeasible. {solved.message}",
        Status.UNBOUNDED: f"The sampled problem is unbounded. {solved.message}".strip()
        + " Bound the variables or, if a small sample shows a riskless gain, use more scenarios.",
    }[solved.status]
