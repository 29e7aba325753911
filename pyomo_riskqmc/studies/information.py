"""`information_value`: the values of perfect information and of the stochastic solution.

EVPI is RP - WS and VSS is EEV - RP, where RP is the optimum, WS the wait-and-see value, and EEV the
value of the plan for the mean scenario. We put the risk measure in the place of each expectation.

References:
    Birge and Louveaux, "Introduction to Stochastic Programming", chapter 4.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import tolerances
from .._progress import Listener
from ..backend import SolveOptions, SolveResult, SolverOptions
from ..errors import sentences, warn
from ..inference.confidence_bounds import checked_confidence, checked_replications
from ..inference.intervals import Interval
from ..inference.requirements import require_proved_bounds, sampler_for
from ..modeling.program import Program
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..risk.polyhedral import Mean
from ..sampling.points.basic import LatinHypercube, Sobol
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..sampling.streams import Purpose, Stream
from ..solving.call_identity import workers_for
from ..solving.doubts import doubt_about_bound
from ..solving.job import Job
from ..solving.result import Result
from ..solving.samples import balanced_size
from .information_terms import Bracket, InformationTerms, difference, joined
from .out_of_sample import sampler_or_best

_FOR_MEAN = 2**14  # Scenarios that estimate a mean which is not known in closed form.
_FOR_SOBOL = 1000  # With more coordinates than this, a Latin hypercube takes the place of Sobol.


@dataclass(frozen=True)
class InformationValue(Result):
    """What uncertainty costs, and what modelling it gains. Both are at least 0, in either sense.

    Attributes:
        evpi: The value of perfect information: how much better `wait_and_see` is than `optimum`.
        vss: The value of the stochastic solution: how much worse `mean_plan_value` is than
            `optimum`.
        optimum: An estimate of the best plan's risk.
        wait_and_see: An estimate of the risk if each scenario is known before its plan is chosen.
        mean_plan: The best plan if every uncertain value were at its mean. Empty if there is none.
        mean_plan_value: An estimate of that plan's risk. Infinite if its recourse can fail.
        message: Why an interval is infinite or doubtful, if one is.
    """

    evpi: Interval
    vss: Interval
    optimum: float
    wait_and_see: float
    mean_plan: dict[str, float]
    mean_plan_value: float
    risk: RiskMeasure
    n: int
    replications: int
    sampler: Sampler
    seed: int | None
    sense: str
    message: str


def information_value(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    n: int = 256,
    sampler: Sampler | str | None = None,
    replications: int = 10,
    confidence: float = 0.95,
    seed: int | None = None,
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> InformationValue:
    """The values of perfect information (EVPI) and of the stochastic solution (VSS).

    Under risk, the measure takes the place of the expectation in all three terms. With integer
    first-stage variables, foresight takes one integer program for each scenario.

    Args:
        n, replications: The independent samples, on each of which all three terms are found.
        sampler: By default all outcomes if there are at most ``n * replications``, and else Sobol
            points.

    >>> import pyomo_riskqmc as rq
    >>> found = information_value(rq.load("farmer"))
    >>> round(found.evpi.estimate, 1), round(found.vss.estimate, 1)
    (7015.6, 1150.0)

    Notes:
        If several plans are best for the mean scenario, the VSS is that of the one in `mean_plan`.
        The laws' means are exact, except that those of a fitted law or a `Law` of your own come
        from 16,384 points. On samples, each term is bracketed as in `gap`: from below by the
        sample's own figure, and from above with thresholds and a plan from a fresh sample. The
        intervals thus allow for bias, and tend to be wide.
    """
    risk = as_risk(risk)
    job = Job.of(program, solver, options=solver_options)
    replications = checked_replications(replications)
    confidence = checked_confidence(confidence)
    sampler = job.suited(sampler_or_best(sampler, job.source.law, n, replications), None, risk)
    sampler = sampler_for("replications", sampler)
    require_proved_bounds(job.backend)
    n = job.source.check(sampler, n)
    count = 1 if sampler.exact else replications
    foresight = job.variant(job.reader.wait_and_see()).backend
    with workers_for(information_value, locals(), program=job) as pool:
        seed = pool.seed(seed)
        options = SolveOptions(tolerance=tolerances.REPLICATION_GAP)
        mean_problem = job.reader.averaged() or job.backend.sampled(mean_scenario(job.source))
        at_mean = pool.first(mean_problem.solve(Mean(), options))
        terms = InformationTerms(job.backend, foresight, job.source, risk, at_mean.plan)
        if not sampler.exact:
            terms = terms.fitted(sampler, n, count, seed, pool)
        streams = [Stream(seed, Purpose.INFORMATION, (0, at)) for at in range(count)]
        by_sample = pool.map(partial(terms.brackets, sampler, n), streams, "replications")
    by_term = list(zip(*by_sample, strict=True))
    optimum, wait_and_see, mean_plan = map(joined, by_term)
    doubt = doubt_about_bound(job.source, sampler, risk, n, count)
    if message := sentences(_trouble(at_mean, *by_term), doubt):
        warn(message)
    seed = None if sampler.exact else seed
    interval = partial(Interval, confidence=confidence, method="replications", risk=risk, n=n)
    interval = partial(interval, sampler=sampler, seed=seed, sense=job.sense, message=message)
    return InformationValue(
        evpi=interval("EVPI", *difference(optimum, wait_and_see, sampler, confidence)),
        vss=interval("VSS", *difference(mean_plan, optimum, sampler, confidence)),
        optimum=job.objective(optimum.centre),
        wait_and_see=job.objective(wait_and_see.centre),
        mean_plan={} if at_mean.plan is None else job.named(at_mean.plan),
        mean_plan_value=job.objective(mean_plan.centre),
        risk=risk,
        n=n,
        replications=count,
        sampler=sampler,
        seed=seed,
        sense=job.sense,
        message=message,
    )


def mean_scenario(source: Source) -> Scenarios:
    """Every uncertain value at its mean. That of a fitted law, or a user's, is from a sample."""
    means = source.law._expectation()
    if np.isnan(means).any():
        sampler = Sobol() if source.law.coordinates <= _FOR_SOBOL else LatinHypercube()
        size = balanced_size(_FOR_MEAN, source.law)
        sample = source.draw(sampler, size, Stream(0, Purpose.INFORMATION))
        means = np.where(np.isnan(means), sample.weights @ sample.values, means)
    return Scenarios([means])


def _trouble(
    at_mean: SolveResult,
    optimum: Sequence[Bracket],
    wait_and_see: Sequence[Bracket],
    mean_plan: Sequence[Bracket],
) -> str:
    notes = []
    if at_mean.plan is None:
        notes.append(
            f"The problem for the mean scenario is {at_mean.status}, so it gives no plan, and the "
            "VSS counts as infinite."
        )
    elif faults := [bracket.fault for bracket in mean_plan if bracket.fault]:
        notes.append(f"The plan for the mean scenario fails, so the VSS is infinite. {faults[0]}")
    if joined(wait_and_see).centre == -math.inf:
        notes.append("With foresight the objective is unbounded, so the EVPI is infinite.")
    if faults := [bracket.fault for bracket in optimum if bracket.fault]:
        notes.append(
            f"The best plan of one sample fails in others, which widens the intervals. {faults[0]}"
        )
    return " ".join(notes)
