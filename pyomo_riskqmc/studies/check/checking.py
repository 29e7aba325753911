"""A look at a program before it is solved: how it was read, and what may go wrong."""

from collections.abc import Iterator
from dataclasses import dataclass

from ... import tolerances
from ...backend import SolverOptions
from ...engine.limits.policy_search import require_rule
from ...errors import InputError, SolveError, listing, short, warn
from ...modeling.built.backend import matrix_form_on
from ...modeling.program import Program
from ...risk.measure import RiskMeasure
from ...risk.parsing import as_risk
from ...sampling.law import Law
from ...sampling.parsing import UNNAMED, as_sampler
from ...sampling.rare.importance import Importance
from ...sampling.sampler import Sampler
from ...sampling.scenarios import Scenarios
from ...sampling.sizes import power_of_two_above
from ...sampling.streams import Stream
from ...solving.doubts import doubt_about_score
from ...solving.job import Job
from ...solving.result import Result
from ...solving.samples import FEWEST_IN_TAIL, size_for_tail
from ...solving.stated_limits import GivenLimits
from .pilots import Pilot
from .stages import Families, Stages

_MOST_SUSPECTS = 8  # Each takes a pilot solve.


@dataclass(frozen=True)
class Check(Result):
    """How a program was read, and the doubts that its structure and a pilot sample raise.

    The first four fields hold full names by component. ``unit[*].p`` stands for the component
    ``p`` in every member of the Block ``unit``.

    Attributes:
        recourse: The variables that may differ by scenario. Fixed and unused ones are left out.
        first_stage_constraints: The constraints that are certain and hold first-stage variables
            only.
        uncertain: For each uncertain Param or argument, the places that it enters, in words.
        laws: The data that the laws stand on, if any.
        backend, method, reason: What `solve` would run, as a `Solution` names it, and why.
        complete: Whether all plans tried had feasible recourse in all scenarios tried, which is no
            proof. None if no plan was found. `evidence` says what was seen.
        suspects: The recourse variables that look like forgotten first-stage ones.
        tail_scenarios: How many of the n scenarios the measure's thinnest tail holds.
        doubts: What deserves a look. Each is also a warning.
        limits: Each limit in words.
    """

    first_stage: Families
    recourse: Families
    first_stage_constraints: Families
    recourse_constraints: Families
    uncertain: Families
    laws: str
    backend: str
    method: str
    reason: str
    complete: bool | None
    evidence: str
    suspects: tuple[str, ...]
    tail_scenarios: float
    doubts: tuple[str, ...]
    risk: RiskMeasure
    n: int
    sampler: Sampler
    sense: str
    limits: tuple[str, ...] = ()


def checked_program(
    program: Program,
    risk: RiskMeasure | str,
    n: int,
    sampler: Sampler | str,
    solver: str,
    solver_options: SolverOptions | None,
    limits: GivenLimits,
) -> Check:
    """See `Program.check`."""
    risk = as_risk(risk)
    job = Job.of(program, solver, limits, options=solver_options)
    reader = job.reader
    sampler = as_sampler(sampler)
    if sampler is UNNAMED or isinstance(sampler, Importance):
        sampler = job.suited(sampler, n, risk)
    sample = reader.draw(n, sampler, Stream(0))
    stages = Stages.of(reader.template(()), reader.inputs(), reader.probes())
    if form := matrix_form_on(job.backend, Scenarios(reader.probes())):
        require_rule(form, risk, job.constraints)
    method, why = job.backend.sampled(sample).route(risk, job.constraints)
    try:
        pilot = Pilot.of(job)
        complete, evidence = pilot.completeness()
        suspects = _suspects(stages, pilot)
    except (InputError, SolveError) as error:
        complete = None
        evidence = f"The pilot problem was not solved. {error}"
        suspects = {}
    doubts = list(suspects.values())
    if not stages.first_stage:
        doubts.append("There is no first stage, so every variable gets to see the future.")
    if not complete:
        doubts.append(evidence if complete is None else f"The recourse is not complete. {evidence}")
    doubts += filter(None, [job.backend.doubt])
    if not (sampler.exact or isinstance(sampler, Importance)):
        doubts += _thin_tail(risk, len(sample))
        doubts += _thin_limits(job, len(sample))
    doubts += filter(None, [doubt_about_score(job.source, sample, risk)])
    doubts += _short_history(risk, job.source.law)
    for doubt in doubts:
        warn(doubt)
    return Check(
        first_stage=stages.first_stage,
        recourse=stages.recourse,
        first_stage_constraints=stages.first_stage_constraints,
        recourse_constraints=stages.recourse_constraints,
        uncertain=stages.uncertain,
        laws=job.source.law.origin,
        backend=job.backend.name,
        method=method,
        reason=f"{reader.reason(solver)}, and {why}",
        complete=complete,
        evidence=evidence,
        suspects=tuple(suspects),
        tail_scenarios=len(sample) * risk.tail_probability,
        doubts=tuple(doubts),
        risk=risk,
        n=len(sample),
        sampler=sampler,
        sense=job.sense,
        limits=tuple(job.limit_rules),
    )


def _suspects(stages: Stages, pilot: Pilot) -> dict[str, str]:
    """Each suspect that could be decided now, and gains by waiting, with a question about it."""
    if pilot.solved.plan is None:
        return {}
    job = pilot.job
    questions = {}
    for family in list(stages.suspects)[:_MOST_SUSPECTS]:
        variant = pilot.if_decided_now(job.reader.with_first_stage(stages.suspects[family]))
        if variant is None or (family in stages.contracts and not variant.completeness()[0]):
            continue
        name = family
        clue = "none of its own numbers is uncertain"
        if family in stages.contracts:
            clue = "its price is known and the other recourse can do without it"
        elif family in stages.first_stage:
            name = listing(stages.recourse[family], 3)
            clue = f"the rest of {family} is"
        cost = variant.solved.upper
        gain = cost - pilot.solved.upper
        share = f" ({short(100 * gain / abs(cost), 2)}%)" if gain < 10 * abs(cost) else ""
        questions[family] = (
            f"Is {name} decided now? It is not in first_stage, though {clue}. So it sees the "
            f"future, which improves the mean from about {short(job.objective(cost), 5)} to "
            f"{short(job.objective(pilot.solved.upper), 5)}{share}."
        )
    return questions


def _thin_tail(risk: RiskMeasure, n: int) -> Iterator[str]:
    tail = risk.tail_probability
    if risk.gap_obstacle:
        yield f"No sample bounds a gap under this measure: {risk.gap_obstacle}"
    elif enough := _size_to_fill(tail, n):
        yield (
            f"The tail of {risk} holds only {short(n * tail)} of {n:,} scenarios, so the plan will "
            f"fit those few. Use n of at least {enough:,}."
        )


def _thin_limits(job: Job, n: int) -> Iterator[str]:
    """One doubt, for the limit that rests on the fewest scenarios."""
    tails = [
        constraint.bound if is_chance else constraint.risk.tail_probability or 1.0
        for constraint, is_chance in zip(job.constraints, job.limits.is_chance, strict=True)
    ]
    tail = min(tails, default=1.0)
    if enough := _size_to_fill(tail, n):
        yield (
            f"The limit {job.limit_rules[tails.index(tail)]} rests on only {short(n * tail)} of "
            f"{n:,} scenarios, so the plan will fit those few. Use n of at least {enough:,}."
        )


def _size_to_fill(tail: float, n: int) -> int | None:
    """A size at which a tail of this probability holds enough scenarios, or None if n does."""
    if 0 < tail < 1 and n * tail < FEWEST_IN_TAIL - tolerances.TAIL_COUNT_ROUND_OFF:
        return power_of_two_above(size_for_tail(FEWEST_IN_TAIL, tail))
    return None


def _short_history(risk: RiskMeasure, law: Law) -> Iterator[str]:
    rows = law._observations
    tail = risk.tail_probability
    if rows and 0 < tail < 1 and rows * tail < FEWEST_IN_TAIL / 2:
        yield (
            f"The tail of {risk} is about {short(rows * tail, 2)} of the {rows:,} observed rows. "
            "No sample size mends that: use a longer history, or a lower level."
        )
