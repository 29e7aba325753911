"""`compare`: several plans on the same scenarios, that is, with common random numbers."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from .._checks import Array
from .._progress import Listener, silent
from ..backend import Outcomes, SolverOptions
from ..errors import InputError, listing, shown, warn
from ..modeling.program import Program
from ..parallel.tasks import LOCAL_RECOURSE, outcomes_of_plans
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..risk.polyhedral import Mean
from ..sampling.parsing import as_sampler
from ..sampling.sampler import Sampler
from ..sampling.streams import chosen_seed
from ..solving.candidate import Candidate, Plan, lent
from ..solving.doubts import doubt_about_score
from ..solving.job import Job
from ..solving.result import Plotted
from ..solving.row_labels import failure_note
from ..solving.samples import warn_of_thin_tail
from .out_of_sample import ScoringSample, Statistic


@dataclass(frozen=True, eq=False)
class Comparison(Plotted):
    """Plans scored on common scenarios, which makes their differences surer than their values.

    Attributes:
        values, means: Each plan's risk and mean, by its name.
        differences: Each other plan's risk less the `baseline` plan's, in the model's own sense.
        baseline: The name of the first plan.
        best: The name of the plan with the best estimate. `difference` shows if its lead is clear.
        confidence: The confidence level of each interval by itself. None if there are none.
        basis: What the intervals rest on, or why there are none.
        message: Which plans have infeasible recourse, or a doubt about the solver.
    """

    values: dict[str, Statistic]
    means: dict[str, Statistic]
    differences: dict[str, Statistic]
    baseline: str
    best: str
    confidence: float | None
    basis: str
    risk: RiskMeasure
    n: int
    sampler: Sampler | None
    seed: int | None
    sense: str
    message: str
    _sample: ScoringSample = field(repr=False)
    _costs: dict[str, Array] = field(repr=False)

    def difference(self, name: str, other: str) -> Statistic:
        """The risk of one plan less that of another."""
        names = list(self._costs)
        if unknown := [given for given in (name, other) if given not in names]:
            raise InputError(f"No plan is named {unknown[0]!r}. They are {listing(names)}.")
        return self._sample.risk(self.risk, self._costs[name], self._costs[other])


def compare(
    program: Program,
    plans: Mapping[str, Plan] | Iterable[Plan],
    *,
    risk: RiskMeasure | str | None = None,
    n: int | None = None,
    sampler: Sampler | str | None = None,
    seed: int | None = None,
    scenarios: Any = None,
    confidence: float | None = 0.95,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    sparse: bool = False,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Comparison:
    """Score plans on the scenarios that `evaluate` would use, and pair their differences.

    Each plan's recourse follows its own policy, if it has one.

    Args:
        plans: A dict of plans by name, or a list, whose names are ``"plan 1"`` and so on.
        sparse: Whether the first-stage variables that a plan leaves out are 0.
        risk: By default the measure that the solutions among them share, or else the mean.
        n, sampler, solver: By default those of the solution with the largest sample.
        scenarios, confidence: As in `evaluate`.
    """
    candidates = {name: Candidate.of(plan) for name, plan in _by_name(plans).items()}
    risk = _shared_risk(candidates.values()) if risk is None else as_risk(risk)
    largest = max(candidates.values(), key=lambda one: (one.risk is not None, one.n))
    sampler = lent(largest.sampler) if sampler is None else as_sampler(sampler)
    solver = lent(largest.solver) if solver is None else solver
    # The plans without a policy or a chance constraint share one job.
    followed = [one.followed for one in candidates.values()]
    distinct = {id(one): one for one in followed}
    jobs = {
        key: Job.of(program, solver, (), distinct[key], options=solver_options) for key in distinct
    }
    job = jobs[id(followed[0])]
    vectors = [_vector(job, name, one, risk, sparse) for name, one in candidates.items()]
    n = largest.n if n is None and scenarios is None else n
    with Workers(workers, progress or silent) as pool:  # Under MPI each rank does it all.
        if scenarios is None:
            job.prepare(pool)
            sampler = job.suited(sampler, n, risk, vectors)
        sample = ScoringSample.of(job, scenarios, n, sampler, chosen_seed(seed), confidence)
        warn_of_thin_tail(risk, sample.scenarios)
        outcomes: dict[int, Outcomes] = {}
        for key, scorer in jobs.items():
            positions = [at for at, one in enumerate(followed) if id(one) == key]
            group = [vectors[at] for at in positions]
            scored = outcomes_of_plans(scorer.backend, group, sample.scenarios, pool, "compare")
            outcomes.update(zip(positions, scored, strict=True))
    costs = {}
    notes = []
    for at, name in enumerate(candidates):
        costs[name] = outcomes[at].costs
        if note := failure_note(scenarios, outcomes[at], sample.scenarios):
            notes.append(f"{name}: {note}")
    notes += filter(None, [doubt_about_score(job.source, sample.scenarios, risk)])
    if notes:
        warn(" ".join(notes))
    values = {name: sample.risk(risk, costs[name]) for name in costs}
    baseline, *others = costs
    return Comparison(
        values=values,
        means={name: sample.risk(Mean(), costs[name]) for name in costs},
        differences={name: sample.risk(risk, costs[name], costs[baseline]) for name in others},
        baseline=baseline,
        best=min(values, key=lambda name: job.sign * values[name].estimate),
        confidence=sample.confidence,
        basis=sample.basis,
        risk=risk,
        n=len(sample.scenarios),
        sampler=sample.scenarios.sampler,
        seed=sample.scenarios.seed,
        sense=job.sense,
        message=" ".join([*notes, LOCAL_RECOURSE] if job.backend.doubt else notes),
        _sample=sample,
        _costs=costs,
    )


def _by_name(plans: Any) -> dict[str, Plan]:
    if isinstance(plans, str | os.PathLike) or not isinstance(plans, Iterable):
        raise InputError(f"plans must be a dict or a list of plans, got {shown(plans)}.")
    if not isinstance(plans, Mapping):
        plans = {f"plan {at}": plan for at, plan in enumerate(plans, start=1)}
    if len(plans) < 2 or any(isinstance(plan, Real) for plan in plans.values()):
        raise InputError("compare needs at least two plans. For one, use evaluate.")
    if not all(isinstance(name, str) for name in plans):
        raise InputError(f"The names of the plans must be text, got {listing(list(plans))}.")
    return dict(plans)


def _shared_risk(candidates: Iterable[Candidate]) -> RiskMeasure:
    risks = [lent(candidate.risk) for candidate in candidates if candidate.risk is not None]
    if any(risk != risks[0] for risk in risks):
        raise InputError(
            f"The plans were solved under different measures ({listing(risks)}), so say with "
            "risk= which one they are to be compared under."
        )
    return risks[0] if risks else Mean()


def _vector(job: Job, name: str, candidate: Candidate, risk: RiskMeasure, sparse: bool) -> Array:
    try:
        return job.vector(candidate.plan, risk, sparse)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
