"""Scoring a plan on scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._checks import Array
from .._progress import Listener, silent
from ..engine.contract import Backend, Outcomes
from ..errors import warn
from ..modeling.program import Program
from ..risk.measure import RiskMeasure, risk_of
from ..risk.polyhedral import Mean
from ..risk.text import as_risk
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream, chosen_seed
from ..sampling.text import as_sampler
from .job import Job, scenarios_for, warn_of_thin_tail
from .result import Result
from .solution import Candidate, Solution
from .tasks import chunk_outcomes, chunks
from .workers import Workers


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """A plan's objective in each scenario, with the recourse optimised in every one.

    A scenario without feasible recourse has the worst outcome there is: an infinite one.

    Attributes:
        value: The risk of the outcomes.
        mean: Their weighted mean.
        outcomes, weights: The whole objective in each scenario, and its probability.
        infeasible_share: The probability of the scenarios without feasible recourse.
        message: One such scenario and the constraints at fault, if there is one.
    """

    value: float
    mean: float
    outcomes: Array = field(repr=False)
    weights: Array = field(repr=False)
    infeasible_share: float
    risk: RiskMeasure
    n: int
    sampler: Sampler | None
    seed: int | None
    sense: str
    message: str


def evaluate(
    program: Program,
    plan: Solution | Mapping[str, float],
    *,
    risk: RiskMeasure | str | None = None,
    n: int | None = None,
    sampler: Sampler | str | None = None,
    seed: int | None = None,
    scenarios: Scenarios | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Evaluation:
    """Score a plan on new scenarios, which share none with a solve from the same seed.

    A `Solution` lends its risk, size and sampler as defaults. With a dict they are the mean and
    1024 Sobol points. The risk of a sample leans to the optimistic side, so for a guarantee use
    `gap`.
    """
    candidate = Candidate.of(plan)
    measure = (candidate.risk or Mean()) if risk is None else as_risk(risk)
    drawer = candidate.sampler if sampler is None else as_sampler(sampler)
    stream = Stream(chosen_seed(seed), Purpose.EVALUATION)
    job = Job.of(program)
    vector = job.vector(candidate.plan)
    with Workers(workers, progress or silent) as pool:
        size = candidate.n if n is None and scenarios is None else n
        sample = scenarios_for(program, scenarios, size, drawer, stream)
        warn_of_thin_tail(measure, sample)
        found = plan_outcomes(job.backend, vector, sample, pool, "evaluate")
    share = found.infeasible_share(sample.weights)
    message = infeasible_message(share, found.fault) if share else ""
    if message:
        warn(message)
    outcomes = job.sign * found.costs + 0.0
    outcomes.flags.writeable = False
    return Evaluation(
        value=job.own(risk_of(measure, found.costs, sample.weights)),
        mean=job.own(risk_of(Mean(), found.costs, sample.weights)),
        outcomes=outcomes,
        weights=sample.weights,
        infeasible_share=share,
        risk=measure,
        n=len(sample),
        sampler=sample.sampler,
        seed=sample.seed,
        sense=job.sense,
        message=message,
    )


def plan_outcomes(
    backend: Backend, plan: Array, scenarios: Scenarios, workers: Workers, task: str
) -> Outcomes:
    """The plan's cost in each scenario, computed in chunks that the workers share."""
    parts = workers.map(partial(chunk_outcomes, backend, plan), chunks(scenarios.values), task)
    fault = next((part.fault for part in parts if part.fault), "")
    return Outcomes(np.concatenate([part.costs for part in parts]), fault)


def infeasible_message(share: float, fault: str) -> str:
    """The report on a plan that fails in some scenarios."""
    return f"The plan has no feasible recourse in {100 * share:.3g}% of the scenarios. {fault}"
