"""Which of a solver's own options a user may set: those that leave every bound and score true.

We read a solver's "optimal" as a proof, and solve changed models: scaled, split, or with the plan
fixed. Solvers have hundreds of options, and many break that. So we list those that only steer the
search or its log, and refuse all others. Names are compared in lower case, without punctuation.
Our own `tolerance` and `time_limit` take the place of some, and are checked here too.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks, tolerances
from ..backend import SolverOptions
from ..errors import InputError, listing, shown
from ..modeling.pyomo_backend.interfaces import interface_of


@dataclass(frozen=True)
class _Allowed:
    """One solver's harmless options.

    Attributes:
        free: Patterns, separated by blanks, for the names that may have any value.
        loosest: The tolerances, each with the value that we would otherwise solve with.
        choices: The options of which only some values are harmless.
    """

    free: str
    loosest: Mapping[str, float] = field(default_factory=dict)
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


_ALLOWED = {
    "highs": _Allowed(
        "presolve presolveruleoff parallel threads randomseed simplexstrategy simplexupdatelimit "
        "simplex(scale|crash|price|dualize|(dual|primal)edgeweight)strategy simplexm..concurrency "
        "mip(heuristic|allow|pool|min).* mip(lp|ipm)solver mipdetectsymmetry miplpagelimit "
        "mippscostminreliable mipliftingforprobing miprootpresolveonly mipfindanalyticcentre "
        "mipmaxstartnodes mipreportlevel hipo.* outputflag log.* timelesslog write.* solutionfile",
        {
            "primalfeasibilitytolerance": tolerances.SOLVER_FEASIBILITY,
            "dualfeasibilitytolerance": tolerances.DUAL_FEASIBILITY,
            "mipfeasibilitytolerance": tolerances.SOLVER_FEASIBILITY,
            "ipmoptimalitytolerance": 1e-8,
        },
        {"solver": ("choose", "simplex", "ipm", "ipx", "hipo"), "runcrossover": ("on",)},
    ),
    "ipopt": _Allowed(
        "maxiter linearsolver linearsystemscaling (ma[0-9]+|mumps|pardiso|spral|wsmp).* hsllib "
        "mu(strategy|init|oracle) mehrotraalgorithm hessianapproximation limitedmemory.* "
        "nlpscalingmethod (slack)?bound(push|frac) boundmultinit.* leastsquareinit.* warmstart.* "
        "linesearchmethod alphafory maxsoc watchdog.* fixedvariabletreatment derivativetest.* "
        "print.* fileprintlevel outputfile sb haltonamplerror",
        {
            "tol": tolerances.IPOPT_OPTIMALITY,
            "acceptabletol": tolerances.IPOPT_ACCEPTABLE,
            "constrvioltol": tolerances.IPOPT_FEASIBILITY,
            "boundrelaxfactor": tolerances.IPOPT_BOUND_RELAXATION,
            "dualinftol": 1.0,
            "complinftol": 1e-4,
        },
    ),
    "glpk": _Allowed(
        "seed simplex primal dual (no)?(scale|steep|relax|presol|intopt) luf btf ft cbg cgr std "
        "adv bib flip exact xcheck first last mostf drtom pcost dfs bfs best[pb] fpump gomory mir "
        "cover clique cuts log"
    ),
    "cbc": _Allowed(
        "threads random(cbc)?seed presolve preprocess .*cuts(onoff)? heuristics(onoff)? rins rens "
        "dins feasibilitypump proximitysearch (node)?strategy strongbranching scaling "
        "perturbation log(level)?",
        {"primaltolerance": 1e-7, "dualtolerance": 1e-7, "integertolerance": 1e-7},
    ),
    "gurobi": _Allowed(
        "threads seed (node|sift|miqcp|concurrent)?method concurrentmip sifting presolve "
        "pre(crush|deprow|dual|passes|sparsify|qlinearize|miqcpform) aggregate aggfill "
        "(mip|numeric|integrality)focus heuristics norelheur.* rins pumppasses improvestart.* "
        "(submip|minrel|zeroobj)nodes .*cuts (cut|cutagg|gomory)passes varbranch branchdir "
        "symmetry disconnected degenmoves simplexpricing normadjust scaleflag quad obbt nonconvex "
        "bar(order|homogeneous|correctors) crossoverbasis dualreductions nodefile(start|dir) "
        "outputflag logfile logtoconsole displayinterval",
        {
            "feasibilitytol": 1e-6,
            "optimalitytol": 1e-6,
            "intfeastol": 1e-5,
            "barconvtol": 1e-8,
            "barqcpconvtol": 1e-6,
        },
    ),
    "cplex": _Allowed(
        "threads parallel randomseed [lq]pmethod (emphasis|preprocessing|mipstrategy|mipcuts).* "
        "simplex[pd]gradient barrier(algorithm|ordering) readscale work(mem|dir) .*display "
        "mipinterval",
        {
            "simplextolerancesfeasibility": 1e-6,
            "simplextolerancesoptimality": 1e-6,
            "miptolerancesintegrality": 1e-5,
        },
    ),
    "xpress": _Allowed(
        ".*threads randomseed (mip)?presolve defaultalg cutstrategy (tree)?(cover|gom)cuts heur.* "
        "(node|var)selection symmetry scaling (output|mip|lp)log logfile",
        {"feastol": 1e-6, "optimalitytol": 1e-6, "miptol": 5e-6},
    ),
    "scip": _Allowed(
        "(presolving|separating|heuristics|branching|nodeselection|propagating|conflict).* "
        "(display|randomization|parallel).* lp(threads|(init|resolve)algorithm|pricing|scaling)",
        {"numericsfeastol": 1e-6, "numericsdualfeastol": 1e-7},
    ),
}
_ANY_SOLVER = _Allowed(".*threads .*seed (log|print|pr)level outlev")

# These only word a refusal. The first pattern that occurs in the name gives the reason.
_REASONS = {
    "gap": "a solve that it ends would be read as optimal. Use tolerance= (--tolerance)",
    "time|tmlim|^sec": "a solve that it ends would be misread. Use time_limit= (--time-limit)",
    "cutoff|target|obj.*(bound|stop|lim)|objbnd": "it cuts off solutions, and the solver's "
    "objective is not in the model's units. To make use of a known plan, pass start= (--start)",
    "relax|nomip": "the relaxation's value is not the model's. Change the Vars' domains instead",
    "tol|eps": "it changes what counts as feasible or optimal. For a faster solve, loosen "
    "tolerance= (--tolerance)",
    "inf|matrixvalue|scal": "it changes which numbers count as infinite or as 0. Change the "
    "model's units instead",
    "lim|max": "a solve that it ends would be misread. Use time_limit= (--time-limit)",
    "": "it is misspelt, or not known to leave bounds and scores true. The manual lists the "
    "options that are. For full control, solve the model from extensive_form yourself",
}


def checked_options(solver: str, given: SolverOptions | None) -> dict[str, Any]:
    """The options as plain values, sorted by name. Refuses one that could make a result false."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"solver_options must be a dict by name, got {shown(given)}.")
    allowed = _ALLOWED.get(interface_of(str(solver)).solver, _ANY_SOLVER)
    options = {name: _plain(name, given[name]) for name in sorted(given)}
    for name, value in options.items():
        if reason := _objection(allowed, name, value):
            raise InputError(f"The option {name} = {value!r} of {solver} is refused: {reason}.")
    return options


def _plain(name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    is_number = isinstance(value, int) or (isinstance(value, float) and not math.isnan(value))
    if not (is_number or (isinstance(value, str) and value.isprintable())):
        raise InputError(
            f"The solver option {name} must be a number, a bool or one line of text, got "
            f"{shown(value)}."
        )
    return value


def _objection(allowed: _Allowed, name: str, value: Any) -> str:
    """Why the option is refused, or nothing."""
    key = re.sub("[_/.]", "", name.removeprefix("OF_").lower())  # OF_ is Pyomo's, for Ipopt.
    if key in allowed.loosest:
        if not isinstance(value, str) and 0 <= value <= allowed.loosest[key]:
            return ""
        return (
            f"bounds and scores hold only if it is a number of at most {allowed.loosest[key]:g}. "
            "For a faster solve, loosen tolerance= (--tolerance)"
        )
    if key in allowed.choices:
        if value in allowed.choices[key]:
            return ""
        return f"bounds and cuts need an exact vertex. Use one of: {listing(allowed.choices[key])}"
    if key.isalnum() and any(re.fullmatch(pattern, key) for pattern in allowed.free.split()):
        return ""
    return next(reason for pattern, reason in _REASONS.items() if re.search(pattern, key))


def checked_tolerance(tolerance: float) -> float:
    """A tolerance that floating point can deliver."""
    finest = tolerances.FINEST_GAP
    if not finest <= _checks.number("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must be in [{finest:g}, 1), got {tolerance:g}.")
    return float(tolerance)


def checked_seconds(time_limit: float | None) -> float:
    """A time limit in seconds, which is infinite if none was given."""
    if time_limit is None or time_limit == math.inf:
        return math.inf
    if _checks.number("time_limit", time_limit) < 0:
        raise InputError(f"time_limit must not be negative, got {time_limit:g}.")
    return float(time_limit)
