"""What we know of each of Pyomo's solver interfaces.

`tests/test_solver_contract.py` runs the `TESTED` ones against the real solvers. An interface that
is not described here gets the cautious defaults of `Interface`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, Literal

from ... import tolerances


@dataclass(frozen=True)
class Interface:
    """How to call a solver through Pyomo, and how far to believe it.

    Attributes:
        solver: The solver behind the interface, or "" if we do not know it.
        degree: The highest degree of polynomial that it takes, or inf for any function.
        takes_integers: False if it would ignore that a variable is integer.
        is_global: Whether it finds global optima of nonconvex models, or else refuses them.
        true_bound: When the bound that Pyomo reports is a proved one. At other times it is
            missing, rounded, or just the incumbent's value.
        gives_duals: Whether its dual values can be trusted. Some interfaces write zeros instead.
        gap_option: Its option for the relative gap.
        stopped_at_gap: Words in its log at that gap, if Pyomo does not then call it optimal.
        time_option: Its option for a limit in seconds, if Pyomo's ``timelimit=`` does not serve.
        settings: Options that we always give it.
        needs_instance: Whether the model must be handed over by ``set_instance`` first.
    """

    solver: str = ""
    degree: float = math.inf
    takes_integers: bool = True
    is_global: bool = False
    true_bound: Literal["always", "with integers", "never"] = "never"
    gives_duals: bool = False
    gap_option: str = ""
    stopped_at_gap: str = ""
    time_option: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    needs_instance: bool = False


_HIGHS = Interface(
    "highs", degree=1, true_bound="with integers", gives_duals=True, gap_option="mip_rel_gap"
)
# Pyomo reads CBC's bound from the log, where it is rounded.
_CBC = Interface("cbc", degree=1, gives_duals=True, gap_option="ratioGap")
_GLPK = Interface(
    "glpk",
    degree=1,
    gives_duals=True,
    gap_option="mipgap",
    stopped_at_gap="RELATIVE MIP GAP TOLERANCE REACHED",
)
_SCIP = Interface(
    "scip",
    is_global=True,
    true_bound="always",
    gap_option="limits/gap",
    stopped_at_gap="gap limit reached",
)
_GUROBI = Interface(
    "gurobi",
    degree=2,
    is_global=True,
    true_bound="always",
    gives_duals=True,
    gap_option="MIPGap",
    time_option="TimeLimit",
)
_CPLEX = Interface(
    "cplex",
    degree=2,
    is_global=True,
    true_bound="with integers",
    gives_duals=True,
    gap_option="mip_tolerances_mipgap",
    time_option="timelimit",
)
_XPRESS = Interface(
    "xpress",
    degree=2,
    true_bound="with integers",
    gives_duals=True,
    gap_option="miprelstop",
    time_option="timelimit",
    # By default it drops the nodes that are nearly as good as the incumbent from its bound.
    settings={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
)
_IPOPT = Interface(
    "ipopt",
    takes_integers=False,
    gives_duals=True,
    time_option="max_wall_time",  # At a timelimit Pyomo would kill it, and lose its point.
    settings={
        "tol": tolerances.IPOPT_OPTIMALITY,
        "acceptable_tol": tolerances.IPOPT_ACCEPTABLE,
        "constr_viol_tol": tolerances.IPOPT_FEASIBILITY,
        "bound_relax_factor": tolerances.IPOPT_BOUND_RELAXATION,
        "honor_original_bounds": "yes",
        "diverging_iterates_tol": 1e13,  # Just beyond the largest box of the cut loop.
    },
)

TESTED = {
    "appsi_highs": _HIGHS,
    "cbc": _CBC,
    "appsi_cbc": _CBC,
    "glpk": _GLPK,
    "scip": _SCIP,
    "gurobi": _GUROBI,
    "gurobi_direct": replace(_GUROBI, true_bound="with integers"),
    "gurobi_persistent": replace(_GUROBI, true_bound="with integers", needs_instance=True),
    "appsi_gurobi": _GUROBI,
    "gurobi_direct_v2": replace(_GUROBI, degree=1),
    "gurobi_persistent_v2": _GUROBI,
    "gurobi_direct_minlp": replace(_GUROBI, degree=math.inf),
    "cplex_direct": _CPLEX,
    "cplex_persistent": replace(_CPLEX, needs_instance=True),
    "appsi_cplex": _CPLEX,
    "xpress": _XPRESS,
    "xpress_direct": _XPRESS,
    "xpress_persistent": replace(_XPRESS, needs_instance=True),
    "xpress_direct_v2": replace(_XPRESS, degree=math.inf),
    "xpress_persistent_v2": replace(_XPRESS, degree=math.inf),
    "ipopt": _IPOPT,
    "appsi_ipopt": _IPOPT,
    "ipopt_v2": _IPOPT,
}
_DESCRIBED = TESTED | {
    "highs": replace(_HIGHS, degree=2),  # We call this one ourselves, and not through Pyomo.
    # These are described from Pyomo's source. We have not run them.
    "cplex": replace(_CPLEX, true_bound="never"),
    "baron": Interface("baron", is_global=True, true_bound="always"),
    "appsi_maingo": Interface("maingo", is_global=True, true_bound="always"),
}


def interface_of(solver: str) -> Interface:
    """The interface with a name such as ``appsi_highs`` or ``/opt/bin/ipopt``."""
    return _DESCRIBED.get(PurePath(solver).stem.lower(), Interface())
