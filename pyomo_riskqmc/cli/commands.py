"""What each command does: it calls the library with the options given, and delivers the result."""

import math
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pyomo_riskqmc as rq

from .._defaults import DEFAULT_SAMPLER, DEFAULT_SIZE
from ..errors import InputError, SolveError, warn
from ..parallel.launcher import is_first_rank
from .outputs import deliver, save_outcomes, save_plot, save_report
from .terminal import chatter_to_stderr, print_json, print_message, print_result, printing, working


def _load_program(options: Namespace, ranks: Any) -> Any:
    """The command's program. Under MPI, no rank goes on unless all have loaded it."""
    program = _loaded(options)
    ranks.first(None)
    return program


def _loaded(options: Namespace) -> Any:
    """The program. Any limits in its file join the options."""
    from ..solving.loading import load_with_limits

    program, limits = load_with_limits(options.model, options.model_args, options.sampled)
    options.limits = limits or None
    return program


def _given(options: Namespace, names: str) -> dict[str, Any]:
    """Those of the blank-separated options that were given, so that the library's defaults hold."""
    values = {name: getattr(options, name) for name in names.split()}
    if values.get("solver_options"):  # Of two with the same name, the later counts.
        values["solver_options"] = dict(values["solver_options"])
    return {name: value for name, value in values.items() if value is not None}


def _items(words: list[str]) -> list[str]:
    """Items that blanks or commas separate, except for commas within parentheses."""
    found: list[str] = []
    for piece in ",".join(words).split(","):
        if found and found[-1].count("(") > found[-1].count(")"):
            found[-1] += f",{piece}"
        else:
            found.append(piece)
    return [item for item in found if item.strip()]


def _number(text: str) -> float | str:
    """The number, or else the text, for the library to refuse or to understand."""
    try:
        return float(text)
    except ValueError:
        return text


def _call(function: Callable[..., Any], options: Namespace, ranks: Any, **keywords: Any) -> Any:
    """The result of a library function for the command's program."""
    with working() as progress:
        program = _load_program(options, ranks)
        if options.limits and function in (rq.frontier, rq.convergence):
            raise InputError(
                f"{function.__name__} takes no limits, but {options.model} has some. Give it a "
                "file without them."
            )
        return function(program, progress=progress, **keywords, **_given(options, "limits"))


def check(options: Namespace, ranks: Any) -> None:
    with chatter_to_stderr():
        program = _load_program(options, ranks)
        with warnings.catch_warnings(record=True) as caught:
            result = program.check(**_given(options, "risk sampler n solver solver_options limits"))
    for warning in caught:
        if str(warning.message) not in result.doubts:  # Those are printed with the result.
            warnings.warn(warning.message, stacklevel=1)
    deliver(options, result)


def gap(options: Namespace, ranks: Any) -> None:
    keywords = _given(options, "plan sparse risk sampler n seed solver solver_options workers")
    keywords |= _given(options, "tolerance replications confidence time_limit method holdout")
    keywords |= _given(options, "solve_method")
    deliver(options, _call(rq.gap, options, ranks, **keywords))


def evaluate(options: Namespace, ranks: Any) -> None:
    keywords = _given(options, "plan sparse risk sampler n solver solver_options")
    keywords |= _given(options, "workers confidence")
    keywords["seed"] = ranks.seed(options.seed)
    if options.scenarios:
        keywords["scenarios"] = rq.Empirical(options.scenarios)
    result = _call(rq.evaluate, options, ranks, **keywords)
    save_outcomes(options, result)
    deliver(options, result)


def frontier(options: Namespace, ranks: Any) -> None:
    keywords = _given(options, "tail sampler n seed solver solver_options tolerance workers")
    keywords |= _given(options, "confidence replications test_n")
    if options.weights:
        keywords["weights"] = [_number(weight) for weight in _items(options.weights)]
    deliver(options, _call(rq.frontier, options, ranks, **keywords))


def scenarios(options: Namespace, ranks: Any) -> None:
    if not is_first_rank():
        return
    with chatter_to_stderr():
        sample = _loaded(options).scenarios(options.n, options.sampler, options.seed)
    save_plot(options, sample)
    if options.output:
        sample.to_csv(options.output)
    elif not (options.json or options.plot):
        with printing(sys.stdout):
            sample.to_csv(sys.stdout)
    if options.json:
        print_json(sample.to_dict())
    elif options.seed is None and sample.seed is not None:
        print_message(f"drawn with --seed {sample.seed}")


def convergence(options: Namespace, ranks: Any) -> None:
    keywords = _given(options, "risk seed solver solver_options tolerance workers")
    keywords |= _given(options, "replications recourse_smoothing")
    if options.samplers:
        keywords["samplers"] = _items(options.samplers)
    if options.sizes:
        keywords["sizes"] = [_number(size) for size in _items(options.sizes)]
    if options.reference is not None:
        keywords["reference"] = _number(options.reference)
    deliver(options, _call(rq.convergence, options, ranks, **keywords))


def solve(options: Namespace, ranks: Any) -> None:
    """Find a plan and bound its gap, on one sample size or, with --gap, on growing ones."""
    from ..inference.confidence_bounds import checked_confidence, checked_replications
    from ..reporting.text import report

    if options.gap is not None:
        return _certify(options, ranks)
    if options.max_n is not None:
        raise InputError("--max-n is for --gap. For a sample of one size, give -n.")
    # Bad options for the gap are refused now, and not after a long solve.
    checked_replications(options.replications)
    checked_confidence(options.confidence)
    shared = _given(options, "solver solver_options workers time_limit tolerance")
    shared["seed"] = ranks.seed(options.seed)

    with working() as progress:
        program = _load_program(options, ranks)
        # A failure is reported once, as an error.
        warnings.filterwarnings("ignore", "The sampled problem is (infeasible|unbounded)\\.")
        options.sampler = _best_sampler(program, options)
        keywords = shared | _given(options, "risk n sampler method start sparse limits")
        solution = rq.solve(program, progress=progress, **keywords)
    solution = ranks.first(solution)  # Other processors may give other last digits.
    content = solution.to_dict() | {"seed": shared["seed"], "gap": None}
    _save_or_fail(options, solution, content)
    if not options.json:
        print_result(report(solution, most=None))
    bound = None if options.no_gap else _gap_of(options, program, solution, shared)
    if options.json:
        print_json(content | {"gap": bound.to_dict() if bound else None})
    elif bound:
        print_result(report(bound, after=solution))
    _report(options, program, solution, shared["seed"], [bound, solution] if bound else [solution])


def _best_sampler(program: Any, options: Namespace) -> Any:
    """The one that was named. Otherwise importance sampling, if the laws call for it."""
    from ..modeling.program import reader_of
    from ..risk.parsing import as_risk
    from ..sampling.parsing import UNNAMED
    from ..sampling.rare.importance import FEWEST_POINTS
    from ..solving.doubts import calls_for_importance

    if options.sampler is DEFAULT_SAMPLER and options.n >= FEWEST_POINTS:
        reader = reader_of(program)
        sampler = reader.suited(UNNAMED, options.n)
        if calls_for_importance(reader.source, sampler, as_risk(options.risk)):
            return "importance"
    return options.sampler


def _save_or_fail(options: Namespace, solution: Any, content: dict[str, Any]) -> None:
    """Save the plan before anything else can fail, or end the command if there is none."""
    if math.isinf(solution.objective):
        if options.json:
            print_json(content)
        raise SolveError(solution.message)
    if options.save:
        solution.save(options.save)


def _gap_of(options: Namespace, program: Any, solution: Any, shared: dict[str, Any]) -> Any:
    from ..inference.limit_bounds import require_sampled_bounds

    if solution.risk.gap_obstacle and not solution.sampler.exact:
        return warn(f"No gap is given, since no sample bounds one: {solution.risk.gap_obstacle}")
    try:
        require_sampled_bounds(
            [] if solution.sampler.exact else [one.risk for one in solution.limits]
        )
    except InputError as error:
        return warn(f"No gap is given. {error}")
    if solution.status == "locally_optimal":  # The solve has warned of that.
        return None
    keywords = shared | _given(options, "replications confidence")
    size = None if solution.sampler.uses_n else options.n
    with working() as progress:
        return rq.gap(program, solution, n=size, progress=progress, **keywords)


def _certify(options: Namespace, ranks: Any) -> None:
    from ..reporting.text import report

    for flag, is_given in [
        ("-n", options.n != DEFAULT_SIZE),
        ("--no-gap", options.no_gap),
        ("--tolerance", options.tolerance),
        ("--start", options.start),
    ]:
        if is_given:
            raise InputError(
                f"--gap chooses the samples and their solves itself. Leave out {flag}."
            )
    keywords = _given(options, "risk sampler seed solver solver_options workers max_n time_limit")
    keywords |= _given(options, "replications confidence") | {"solve_method": options.method}
    with working() as progress:
        program = _load_program(options, ranks)
        keywords |= _given(options, "limits")
        certificate = rq.certify(program, relative_gap=options.gap, progress=progress, **keywords)
    # The solution's keys come first and at the top level, as they do without --gap.
    content = certificate.to_dict()
    content = content.pop("solution") | content | {"seed": certificate.gap.seed}
    content["message"] = " ".join(filter(None, [certificate.solution.message, certificate.message]))
    _save_or_fail(options, certificate.solution, content)
    if options.json:
        print_json(content)
    else:
        print_result(report(certificate, most=None))
    _report(options, program, certificate.solution, certificate.gap.seed, [certificate])


def _report(options: Namespace, program: Any, solution: Any, seed: Any, results: list[Any]) -> None:
    """Write the report, if one is wanted. It adds an evaluation and a check of the model."""
    if options.report and is_first_rank():
        shared = _given(options, "solver_options limits")
        keywords = _given(options, "workers confidence") | shared
        with working() as progress:
            evaluation = rq.evaluate(program, solution, seed=seed, progress=progress, **keywords)
            setting = {name: getattr(solution, name) for name in ("risk", "n", "sampler", "solver")}
            save_report(options, *results, evaluation, program.check(**setting, **shared))
