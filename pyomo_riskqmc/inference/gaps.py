"""`gap`: a confidence bound on a plan's optimality gap. docs/method.md says why it is valid.

The default is the multiple replications procedure (MRP) [1]. On each of k samples, a *replicate* is
the plan's value less the sample's optimum, and their mean is bounded from above. The single and the
averaged two-replication procedures (SRP, A2RP) take the variance from within 1 or 2 samples [2].
Under risk, all three value the plan with thresholds from a fresh sample [3]. Unlike the papers, we
take the solver's lower bound for each optimum, and correct the t bound for skew.

References:
    [1] Mak, Morton and Wood, "Monte Carlo bounding techniques for determining solution quality in
        stochastic programs".
    [2] Bayraksan and Morton, "Assessing solution quality in stochastic programs".
    [3] van Beesten, Koning and Morton, "Assessing solution quality in risk-averse stochastic
        programs".
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .. import _checks, backend, tolerances
from .._progress import Listener
from ..backend import SolverOptions
from ..errors import InputError, warn
from ..modeling.program import Program
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.parsing import UNNAMED
from ..sampling.sampler import Sampler
from ..solving.call_identity import workers_for
from ..solving.candidate import Candidate, Plan, lent
from ..solving.job import Job
from ..solving.limits import Chance, Limit
from ..solving.solver_options import checked_seconds, checked_tolerance
from .confidence_bounds import checked_confidence, checked_replications
from .gap_bounds import SAMPLES_SOLVED, GapOptions, gap_of
from .gap_result import Gap
from .held_out_rows import as_rows
from .holdout import holdout_gap
from .limit_bounds import require_sampled_bounds
from .limited_gaps import limited_gap, sampler_for_limits
from .replication import Replication
from .requirements import require_proved_bounds, sampler_for

METHODS = ("mrp", "srp", "a2rp", "same_sample")
_THRESHOLD_BASE_SIZE = 64  # With a holdout, the n behind the defaults of `fresh` and `third`.


def gap(
    program: Program,
    plan: Plan,
    *,
    risk: RiskMeasure | str | None = None,
    n: int | None = None,
    sampler: Sampler | str | None = None,
    replications: int = 20,
    fresh: int | None = None,
    third: int | None = None,
    confidence: float = 0.95,
    method: str = "mrp",
    solve_method: str = "auto",
    holdout: Any = None,
    limits: Iterable[Limit | Chance] | None = None,
    seed: int | None = None,
    sparse: bool = False,
    workers: int | None = None,
    skew_correction: bool = True,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    progress: Listener | None = None,
) -> Gap:
    """A confidence bound on how much worse a plan's true risk is than the best plan's.

    The bound is for the program's laws or, with `holdout`, for the process behind the data.

    Do not repeat this with new seeds or sizes until the bound looks good: the best of several
    bounds has less than the stated confidence.

    Args:
        plan: A `Solution` or the path of a saved one, whose risk, size, sampler and solver are
            the defaults. Or, with `risk`, a dict or a file with a name and a value on each line.
        sparse: Whether the first-stage variables that the plan leaves out are 0.
        n, sampler: Each replication's sample. The sampler must be unbiased. With ``"exact"`` the
            gap is computed, not estimated.
        replications: How many independent samples to solve.
        fresh: The size of the sample that sets the thresholds: by default 16 n, at least 2048, and
            enough for 200 scenarios in the measure's tail. Where scenarios are costly to build or
            to solve it is 4 n, or enough for 25. A small one only widens the bound.
        third: The size of the sample that mixes the members of a supremum: by default 4 n, and at
            least 256.
        method: ``"mrp"`` is the multiple replications procedure. ``"srp"`` and ``"a2rp"``, the
            single and the averaged two-replication procedures, need iid samples and cover less
            surely. ``"same_sample"`` is MRP without a fresh sample: invalid under risk, and there
            for study.
        solve_method: `solve`'s `method`, for the replications.
        holdout: Independent rows with no part in the plan or in the program's laws: `Scenarios`,
            an `Empirical`, or what that takes. The bound is then for the process behind them. Each
            replication resamples them, so `n`, `sampler` and `method` do not apply.
        limits: By default the plan's own. Each is checked on further samples of up to 16 n. A
            chance constraint needs independent draws, so it takes Monte Carlo in place of the
            plan's sampler.
        seed: It may be the solve's, since the samples come from streams of their own.
        workers: How many processes to use. By default, all cores if the work takes some seconds, or
            under MPI the ranks, all of which should then make this call.
        skew_correction: False gives the textbook t bound, which covers too rarely.
        tolerance, time_limit: For each replication's solve. A loose one only widens the bound. By
            default the tolerance is 1e-7, but a costly solve ends sooner, once it could lower its
            replicate by no more than 5%. A hard MIP ends within 0.8% of the objective.
        progress: Called with a `Progress` now and then.

    Notes:
        **Costly scenarios** are built one by one, have integer or large quadratic recourse, take
        the general back end, or have over 20,000 columns, rows and entries. To fill a thin tail,
        the fresh sample grows to at most 2^20 scenarios, or if they are costly to the replications'
        total. A hard chance constraint may end within 1.6% before any branching. The result says if
        such stops made up much of the bound, and `certify` allows them a quarter of its target.

        **Feasibility.** `Gap.infeasible_bound` needs independent draws. With other samplers it
        comes from an extra Monte Carlo sample of ``replications * n / 4`` scenarios, at least 300
        and at most 30,000. It is 0 if only costs are uncertain.

        **A holdout** is refused if it has fewer than 10 rows, or fewer than 1 in the measure's
        tail. So are uneven weights, quasi-random rows, and a measure without a sampled bound. Rows
        that are also in the program's `Empirical` or its fit are refused, or warned of if chance
        may explain them. A row without feasible recourse makes the gap infinite, and is named.
        These cases get a warning:

        - Fewer than 30 rows, or fewer than 3 in the tail.
        - Successive rows whose costs have a correlation above both 0.25 and ``2.5 / sqrt(rows)``.
        - Rare outcomes or a heavy tail in the program's law, which the rows may not show.
        - A plan that is optimal in every resample, and so has the bound 0.
    """
    candidate = Candidate.of(plan)
    limits = lent(candidate.limits) if limits is None else limits
    risk = lent(candidate.risk) if risk is None else as_risk(risk)
    if risk is None:
        raise InputError(
            "A gap depends on the measure, so a plan of names and values alone needs risk= "
            "(--risk in a command)."
        )
    _checks.one_of("method", method, METHODS)
    _checks.one_of("solve_method", solve_method, backend.METHODS)
    if holdout is not None:
        if n is not None or sampler is not None or method != "mrp":
            raise InputError(
                "With a holdout, each replication resamples its rows. Leave out n, sampler and "
                "method."
            )
        holdout = as_rows(holdout)
        candidate = replace(candidate, n=_THRESHOLD_BASE_SIZE, sampler=UNNAMED)
    is_sampler_given = sampler is not None
    if sampler is None and (candidate.risk is not None or method not in SAMPLES_SOLVED):
        sampler = lent(candidate.sampler)
    sampler = sampler_for(method, sampler)
    replications = checked_replications(replications)
    confidence = checked_confidence(confidence)
    skew_correction = _checks.flag("skew_correction", skew_correction)
    options = GapOptions(replications, confidence, method, fresh, third, skew_correction)
    solver = lent(candidate.solver) if solver is None else solver
    job = Job.of(program, solver, limits, candidate.followed, options=solver_options)
    if job.constraints or candidate.followed:
        _require_for_limits(job, method, holdout, sampler, is_sampler_given)
    n = candidate.n if n is None else n
    require_proved_bounds(job.backend)
    vector = job.vector(candidate.plan, risk, sparse)
    sampler = job.suited(sampler, n if holdout is None else None, risk, [vector])
    sampler = sampler_for_limits(job, sampler)
    n = job.source.check(sampler, n)
    replication = Replication(
        job.backend,
        job.source,
        vector,
        risk,
        sampler,
        n,
        tolerances.REPLICATION_GAP if tolerance is None else checked_tolerance(tolerance),
        seconds=checked_seconds(time_limit),
        stop_early=tolerance is None,
        method=solve_method,
    )
    rows = None if holdout is None else job.reader.aligned(holdout)
    with workers_for(
        gap, locals(), program=job, plan=vector, holdout=rows, limits=job.constraints
    ) as pool:
        if job.constraints:
            result = limited_gap(job, replication, options, pool, pool.seed(seed))
        elif rows is None:
            result = gap_of(job, replication, options, pool, pool.seed(seed))
        else:
            result = holdout_gap(job, replication, options, pool, pool.seed(seed), holdout, rows)
    if result.message:
        warn(result.message)
    return result


def _require_for_limits(
    job: Job, method: str, holdout: Any, sampler: Sampler, is_sampler_given: bool
) -> None:
    """Refuse options under which limits cannot be certified."""
    if holdout is not None:
        raise InputError(
            "A holdout bounds no gap under limits. To see how the limits fare on those rows, with "
            "intervals, give them to evaluate as scenarios= (--scenarios)."
        )
    if method != "mrp":
        raise InputError(f"Limits are certified only by method='mrp', got {method!r}.")
    stated = {tuple(one.constraints) for one in job.limits.limits if isinstance(one, Chance)}
    if stated != set(job.limits.chances):
        raise InputError(
            "The plan lets some constraints fail, so limits= must have a Chance for the same ones."
        )
    if is_sampler_given and sampler_for_limits(job, sampler) is not sampler:
        raise InputError(
            f"A chance constraint needs independent scenarios, which '{sampler}' does not give. "
            "Use sampler='mc', or leave it out."
        )
    if not sampler.exact:
        require_sampled_bounds(one.risk for one in job.constraints)
