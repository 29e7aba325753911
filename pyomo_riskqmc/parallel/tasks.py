"""What workers are given to do: score plans, or draw a sample and solve it. They need no Pyomo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from .. import tolerances
from .._checks import Array
from ..backend import Backend, Outcomes, SolveOptions, SolveResult
from ..errors import SolveError, short
from ..risk.measure import RiskMeasure
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..sampling.streams import Stream
from .workers import Workers

_CHUNKS = 16  # Enough for a few workers. It is fixed, so that no result depends on their number.
_LARGEST_CHUNK = 2**16  # Scenarios. It limits the memory of a worker.
LOCAL_RECOURSE = "The recourse comes from a local solver, which may miss better or feasible ones."


def outcomes_of_plans(
    backend: Backend,
    plans: Sequence[Array],
    scenarios: Scenarios,
    workers: Workers,
    task: str,
    deadline: float = math.inf,
) -> list[Outcomes]:
    """Each plan's cost in each scenario. Equal plans get equal outcomes, to the last digit."""
    distinct = {plan.tobytes(): plan for plan in plans}
    size = min(max(math.ceil(len(scenarios) / _CHUNKS), backend.smallest_batch), _LARGEST_CHUNK)
    chunks = [scenarios.values[start : start + size] for start in range(0, len(scenarios), size)]
    evaluated = partial(_evaluated, backend, list(distinct.values()), deadline)
    by_chunk = workers.map(evaluated, chunks, task)
    by_plan = map(Outcomes.joined, zip(*by_chunk, strict=True))
    outcomes = dict(zip(distinct, by_plan, strict=True))
    return [outcomes[plan.tobytes()] for plan in plans]


def _evaluated(
    backend: Backend, plans: Sequence[Array], deadline: float, values: Array
) -> list[Outcomes]:
    problem = backend.sampled(Scenarios(values))
    return [problem.evaluate(plan, deadline) for plan in plans]


def infeasible_message(share: float, fault: str) -> str:
    """The report on a plan that fails in some scenarios."""
    return f"The plan has no feasible recourse in {short(100 * share)}% of the scenarios. {fault}"


def require_plan(solved: SolveResult, consequence: str) -> None:
    """Stop a study if one of its samples gave no plan."""
    if solved.plan is None:
        raise SolveError(
            f"A sample ended as {solved.status}, so {consequence}. {solved.message}".strip()
        )


@dataclass(frozen=True)
class Draw:
    """What it takes to draw one sample, in any process."""

    sampler: Sampler
    n: int
    stream: Stream


def sampled_optimum(
    backend: Backend, source: Source, risk: RiskMeasure, tolerance: float, draw: Draw
) -> tuple[float, Array]:
    """The optimum and the plan of one SAA. An unsolved one raises, since none may be dropped."""
    problem = backend.sampled(source.draw(draw.sampler, draw.n, draw.stream))
    solved = problem.solve(risk, SolveOptions(tolerance=tolerance))
    good_enough = SolveOptions(tolerance=max(tolerance, tolerances.STALLED_STUDY_GAP))
    if not good_enough.gap_closed(solved.lower, solved.upper):
        way_out = solved.message or "Use larger sizes, or a looser tolerance."
        raise SolveError(
            f"A sample of {draw.n:,} '{draw.sampler}' scenarios ended as {solved.status}, and "
            f"leaving it out would bias the study. {way_out}"
        )
    assert solved.plan is not None
    return solved.upper, solved.plan
