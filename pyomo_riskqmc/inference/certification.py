"""`certify`: sequential sampling for a plan whose gap is proved to meet a target.

Each of the `rounds` solves for a plan, and bounds its gap by MRP on new samples. The `schedule`
gives each round its size and its share of the error rate.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

from .. import _checks
from .._defaults import DEFAULT_SAMPLER
from .._progress import Listener, silent
from ..backend import (
    METHODS,
    SolverOptions,
)
from ..errors import InputError, warn
from ..modeling.program import Program
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.parsing import UNNAMED, as_sampler
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Exact, Sampler, most_scenarios
from ..solving.call_identity import workers_for
from ..solving.doubts import calls_for_importance
from ..solving.job import Job
from ..solving.limits import Chance, Limit
from ..solving.result import Result
from ..solving.solution import Solution
from ..solving.solver_options import checked_seconds
from .confidence_bounds import checked_confidence, checked_replications
from .gap_bounds import GapOptions
from .gap_result import Gap
from .limit_bounds import require_sampled_bounds
from .requirements import require_proved_bounds
from .rounds import Clock, Rounds
from .schedule import FIRST_IMPORTANCE_SIZE, Target
from .thresholds import require_score

# No sample can certify a limit that is met exactly. So under limits, a law with up to this many
# outcomes is taken whole.
_FEW_OUTCOMES = 4096


@dataclass(frozen=True)
class Certificate(Result):
    """A plan, a bound on its gap, and whether that meets the target.

    Attributes:
        solution, gap: From the round that met the target, or else from the round with the tightest
            bound. The bound has its stated confidence, although it was chosen among several.
        met: Whether the bound meets the target, and every limit is certified.
        relative_gap, absolute_gap: The target, as it was given.
        rounds: Each finished round's sample size and bound.
        message: Why the target was not met, if it was not.
    """

    solution: Solution
    gap: Gap
    met: bool
    relative_gap: float | None
    absolute_gap: float | None
    rounds: tuple[tuple[int, float], ...]
    message: str


def certify(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    relative_gap: float | None = None,
    absolute_gap: float | None = None,
    limits: Iterable[Limit | Chance] = (),
    sampler: Sampler | str = DEFAULT_SAMPLER,
    confidence: float = 0.95,
    max_n: int = 65_536,
    seed: int | None = None,
    time_limit: float | None = None,
    replications: int = 20,
    solve_method: str = "auto",
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    workers: int | None = None,
    progress: Listener | None = None,
) -> Certificate:
    """Solve on ever larger samples, until the plan's gap is proved to meet either target.

    At `max_n`, the time limit or Ctrl-C, it returns the best plan so far with its bound, and warns.
    A bound with a `Gap.doubt` meets no target.

    Args:
        relative_gap: The target as a share of the plan's out-of-sample value, such as 0.001.
        absolute_gap: The target in the objective's units. Give it if the value may be near 0.
        limits: The plan is proved to meet them under the laws, with the same confidence. To that
            end each bound is tightened by a margin. If the laws have at most 4096 outcomes, the
            default sampler is then ``"exact"``.
        sampler: By default Sobol points, or `Importance` if the laws hold rare outcomes or heavy
            tails, or if a limit turns on rare scenarios. A biased sampler only picks the plans, and
            Sobol points then bound their gaps.
        max_n: The most scenarios in a sample that is solved.
        time_limit: In seconds, for all rounds together.
        solve_method: `solve`'s `method`, for the plans and the replications.

    Notes:
        n starts at 32, or more for a thin tail or a rare atom, or 128 with importance sampling. It
        grows two to eightfold, as the bound suggests. Each plan is solved on 4 n scenarios,
        starting from the one before. A round whose replicates all agree counts only from n = 1024,
        since no sample sees outcomes much rarer than one in its size. If no round has finished, the
        bound is infinite. Ctrl-C is passed on if it comes before the first plan, or under MPI.
    """
    deadline = time.monotonic() + checked_seconds(time_limit)
    if relative_gap is None and absolute_gap is None:
        raise InputError("certify needs a target, such as relative_gap=0.001, or absolute_gap=.")
    target = Target(
        None if relative_gap is None else _checks.fraction("relative_gap", relative_gap),
        None if absolute_gap is None else _checks.positive("absolute_gap", absolute_gap),
    )
    options = GapOptions(checked_replications(replications), checked_confidence(confidence))
    _checks.one_of("solve_method", solve_method, METHODS)
    risk = as_risk(risk)
    job = Job.of(program, solver, limits, options=solver_options)
    max_n = min(_checks.whole("max_n", max_n, least=2), most_scenarios(job.source.law))
    sampler = as_sampler(sampler)
    has_few_outcomes = (job.source.law.outcome_count or math.inf) <= min(max_n, _FEW_OUTCOMES)
    if sampler is UNNAMED and job.constraints and has_few_outcomes:
        sampler = Exact()
    if not isinstance(sampler, Importance):  # Each round fits its proposal anew.
        sampler = job.suited(sampler, max_n, risk, deadline=deadline)
    require_proved_bounds(job.backend)
    if not sampler.exact:
        require_score(risk)
        require_sampled_bounds(constraint.risk for constraint in job.constraints)
    clock = Clock(progress or silent)
    with workers_for(
        certify, locals(), program=job, progress=clock, limits=job.constraints
    ) as pool:
        if sampler is UNNAMED and max_n >= FIRST_IMPORTANCE_SIZE:
            sampler = Importance() if calls_for_importance(job.source, sampler, risk) else sampler
        rounds = Rounds(
            job,
            risk,
            sampler,
            target,
            options,
            pool,
            pool.seed(seed),
            deadline,
            clock,
            solve_method,
        )
        failure = rounds.run(max_n)
    solution, gap = rounds.best()
    message = f"The target was not met. {failure} {gap.message}".strip() if failure else ""
    if message or gap.message:
        warn(message or gap.message)
    return Certificate(
        solution=solution,
        gap=gap,
        met=not failure,
        relative_gap=target.relative,
        absolute_gap=target.absolute,
        rounds=tuple((finished.gap.n, finished.gap.bound) for finished in rounds.finished),
        message=message,
    )
