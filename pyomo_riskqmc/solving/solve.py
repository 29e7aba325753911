"""`solve`: the best plan for one sample, which is the sample average approximation (SAA).

The risk under the true laws is replaced by the risk on n scenarios, and a back end minimises that.
"""

import math
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

from .._checks import one_of
from .._defaults import DEFAULT_SAMPLER, DEFAULT_SIZE
from .._progress import Listener, silent
from ..backend import METHODS, SolveOptions, SolverOptions, Status
from ..errors import warn
from ..modeling.built.backend import BuiltBackend
from ..modeling.program import Program
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.parsing import as_sampler
from ..sampling.points.padded import Padded
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from .call_identity import workers_for
from .candidate import Candidate, Plan
from .doubts import doubt_about_plan
from .impossible_limits import explain_infeasible
from .job import Job
from .limits import Chance, Limit
from .samples import scenarios_to_solve, warn_of_thin_tail
from .solution import Solution, limit_checks, solution_of
from .solver_options import checked_seconds, checked_tolerance
from .start import Start, first_stage_feasible


def solve(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    n: int = DEFAULT_SIZE,
    sampler: Sampler | str = DEFAULT_SAMPLER,
    seed: int | None = None,
    method: str = "auto",
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    start: Plan | None = None,
    sparse: bool = False,
    solver: str = "highs",
    solver_options: SolverOptions | None = None,
    workers: int | None = None,
    limits: Iterable[Limit | Chance] = (),
    scenarios: Scenarios | None = None,
    progress: Listener | None = None,
) -> Solution:
    """Find the plan with the best risk on `n` scenarios.

    The result always has a status and both bounds. Any status but optimal comes with a warning.

    Args:
        risk: A measure or its text. It applies to the whole objective, and to its low outcomes if
            the model maximises.
        n, sampler, seed: The scenarios, as in `Program.scenarios`. With no seed, one is drawn.
        method: ``"extensive"``, ``"decomposition"``, or ``"auto"`` to choose by size and shape.
        tolerance: The bounds end within ``tolerance * max(1, abs(objective))`` of each other.
        time_limit: In seconds. It may be overrun by two seconds, and by the time that it takes to
            build the model.
        start: A plan, in any form that `gap` takes. The result is no worse on the sample, whatever
            the time limit. One that is infeasible there, or breaks a limit, is left out with a
            warning.
        sparse: Whether the first-stage variables that `start` leaves out are 0.
        solver: The name of a Pyomo solver. The default takes linear and convex quadratic models.
        solver_options: By the solver's own names. One that could make a bound false is refused.
        limits: Each a `Limit` or a `Chance`. They hold on these scenarios. For a plan that meets
            them under the laws, use `certify`.
        workers: The most cores to use, by default all. They share the subproblems of a large
            decomposition, and the building of a builder's or a creator's models. Under MPI the
            ranks share that work, and all get the first rank's seed and plan. The result does not
            depend on how many there are.
        scenarios: Scenarios to use in place of `n`, `sampler` and `seed`. `n` must then be their
            count, or its default.
        progress: Called with a `Progress` now and then.

    Notes:
        A `start` lends only its values, and its policy if the limits are on the same things. It is
        scored in every scenario first. If time runs out even for that, it comes back as it was,
        with an infinite objective and a warning. Decomposition makes its first pass there. A
        compiled MIP takes it as the first incumbent, and a solver such as Ipopt starts from it and
        its recourse. Any other extensive form ignores it, and the better plan is returned.

        Of `solver_options`, these kinds are taken:

        - HiGHS: ``presolve``, ``solver`` (not ``pdlp``), ``threads``, ``parallel``,
          ``random_seed``, ``simplex_strategy``, ``mip_heuristic_*``, ``mip_detect_symmetry``,
          ``mip_lp_solver``, ``log_file``. With ``parallel`` on, a seed may not repeat a result.
        - Ipopt: ``max_iter``, ``linear_solver``, ``mu_strategy``, ``hessian_approximation``,
          ``nlp_scaling_method``, ``bound_push``, ``warm_start_*``, ``print_level``,
          ``output_file``.
        - GLPK: ``seed``, ``primal``, ``dual``, ``exact``, ``nopresol``, ``cuts``, ``fpump``,
          ``log``, and the rules for branching and backtracking. A switch has an empty value, as in
          ``{"cuts": ""}``.
        - Gurobi: ``Threads``, ``Seed``, ``Method``, ``Presolve``, ``MIPFocus``, ``NumericFocus``,
          ``Heuristics``, ``*Cuts``, ``NonConvex``, ``LogFile``.
        - CPLEX: ``threads``, ``randomseed``, ``lpmethod``, ``emphasis_*``, ``preprocessing_*``,
          ``mip_strategy_*``, ``mip_cuts_*``.
        - Xpress: ``threads``, ``randomseed``, ``presolve``, ``defaultalg``, ``cutstrategy``,
          ``heur*``.
        - SCIP: ``presolving/*``, ``separating/*``, ``heuristics/*``, ``branching/*``,
          ``randomization/*``, ``display/*``.
        - CBC: ``threads``, ``randomSeed``, ``presolve``, ``preprocess``, ``*cuts``, ``heuristics``,
          ``strategy``.
        - Any other solver: its threads, seed and log level.

        A few of each list are tested against the solver itself. Decomposition keeps the simplex
        method without presolve for its small LPs, whatever the options.
    """
    deadline = time.monotonic() + checked_seconds(time_limit)
    risk = as_risk(risk)
    sampler = as_sampler(sampler)
    one_of("method", method, METHODS)
    options = SolveOptions(method, checked_tolerance(tolerance), deadline, progress or silent)
    job = Job.of(program, solver, limits, options=solver_options)
    options = replace(options, sign=job.sign, finds_policy=True)
    plan = None
    policy = None
    if start is not None:
        candidate = Candidate.of(start)
        plan = first_stage_feasible(job.backend, job.unchecked_vector(candidate.plan, risk, sparse))
        policy = job.limits.policy_of(candidate.followed)
        job = job.following(policy)
    constraints = job.constraints
    # All MPI ranks take the first one's result, so their time limits may differ.
    resolved = {"program": job, "limits": constraints, "start": plan, "time_limit": None}
    arguments = locals() | resolved
    # The ranks meet only where they would end with different plans, or have work to share.
    is_unseeded = seed is None and scenarios is None and sampler.random
    meet_now = is_unseeded or deadline < math.inf or isinstance(job.backend, BuiltBackend)
    with ExitStack() as stack:
        team = workers_for(solve, arguments) if meet_now else Workers(workers, silent)
        ranks = stack.enter_context(team)
        if scenarios is None and isinstance(sampler, Importance | Padded):  # They run pilots.
            plans = [] if plan is None else [plan]
            sampler = ranks.first(job.suited(sampler, n, risk, plans, deadline))
        sample = scenarios_to_solve(job.reader, scenarios, n, sampler, ranks.seed(seed))
        for measure in risk, *(constraint.risk for constraint in constraints):
            warn_of_thin_tail(measure, sample)
        problem = job.sampled(sample, ranks)
        if not meet_now and not constraints and problem.can_share(risk, method):
            ranks = stack.enter_context(workers_for(solve, arguments, may_differ=True))
        # Limits take a series of solves, between which the ranks could not agree when time is up.
        options = replace(options, crew=None if constraints and ranks.shared else ranks)
        known = None
        if plan is not None:
            known = Start.scored(plan, policy, problem, sample.weights, risk, constraints, options)
        if known is None:
            solved = problem.solve(risk, options, risk_constraints=constraints)
        else:
            solved = known.improved(problem, risk, constraints, options)
        solved = ranks.first(solved)
    options = replace(options, crew=None)
    options.log_bounds(solved.status, solved.lower, solved.upper)
    if constraints and solved.status is Status.INFEASIBLE:
        solved = replace(solved, message=explain_infeasible(job, problem, options))
    checks = limit_checks(job, sample, solved, options)
    doubt = doubt_about_plan(job.source, sample.sampler, risk, len(sample))
    doubt = "" if solved.plan is None else doubt
    solution = solution_of(job, solved, risk, sample, checks, doubt)
    if solution.message:
        warn(solution.message)
    return solution
