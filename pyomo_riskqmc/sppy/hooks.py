"""The optional functions of an mpi-sppy model module, and how a user's join ours.

MMW is mpi-sppy's name for its confidence interval on a gap, after Mak, Morton and Wood, "Monte
Carlo bounding techniques for determining solution quality in stochastic programs".
"""

import atexit
import inspect
import os
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, listing, shown
from ..formats.sppy_module import HELPER
from .methods import rhos, thresholds_hidden
from .option_checks import BYPASSES, bypass_error
from .safeguards import forget_stale_bounds

Functions = dict[str, Callable[..., Any]]

_NEEDED = ("scenario_creator", "scenario_names_creator")
_CHAINED = ("scenario_denouement", "_rho_setter", "hub_and_spoke_dict_callback", "custom_writer")
# These only get models that our creator has made, so they stay as they are.
_KEPT = (
    "ef_dict_callback",
    "ef_root_nonants_solution_writer",
    "ef_tree_solution_writer",
    "first_stage_solution_writer",
    "id_fix_list_fct",
    "tree_solution_writer",
)


def is_module(module: Any) -> bool:
    """Whether this is meant as an mpi-sppy model module."""
    return hasattr(module, "scenario_creator") or hasattr(module, HELPER)


def functions_of(module: Any) -> Functions:
    """The module's functions that mpi-sppy would look up.

    They are fetched now, since ours may soon replace them in that very module.
    """
    names = ("inparser_adder", "kw_creator", *_NEEDED, HELPER, *_CHAINED, *_KEPT)
    functions = {
        name: getattr(module, name) for name in names if callable(getattr(module, name, None))
    }
    missing = [name for name in _NEEDED if name not in functions]
    error = InputError(
        f"Expected a whole mpi-sppy model module, but {getattr(module, '__name__', shown(module))} "
        f"lacks {listing(missing)}. For a creator alone, use with_risk."
    )
    if missing and HELPER not in functions:
        raise error
    return functions | dict.fromkeys(missing, partial(_refuse, error))


def chained_hooks(theirs: Functions) -> Functions:
    """Every optional function: the user's followed by ours, or a refusal."""
    hooks: Functions = {name: theirs[name] for name in _KEPT if name in theirs}
    hooks |= {name: partial(_refuse, bypass_error(name)) for name in BYPASSES}
    hooks["scenario_denouement"] = partial(_denouement, theirs.get("scenario_denouement"))
    hooks["_rho_setter"] = rho_setter
    if "_rho_setter" in theirs:
        hooks["_rho_setter"] = partial(rhos, theirs["_rho_setter"])
    for ours in hub_and_spoke_dict_callback, custom_writer:
        first = theirs.get(ours.__name__, ours)
        # A module that uses `with_draws` has imported ours already.
        is_ours = inspect.unwrap(first) is ours
        hooks[ours.__name__] = ours if is_ours else partial(_both, first, ours)
    return hooks


def _refuse(error: InputError, /, *args: Any, **kwargs: Any) -> NoReturn:
    raise error


def _both(first: Callable[..., Any], second: Callable[..., Any], *args: Any) -> None:
    first(*args)
    second(*args)


def _denouement(theirs: Any, rank: int, scenario_name: str, scenario: Any) -> None:
    if theirs:
        with thresholds_hidden(scenario):
            theirs(rank, scenario_name, scenario)


def rho_setter(scenario: Any, **options: Any) -> list[tuple[int, float]]:
    """The thresholds' rho alone, which leaves the plan's to ``--default-rho``."""
    return rhos(None, scenario)


def hub_and_spoke_dict_callback(hub: Any, spokes: list[Any], cfg: Any) -> None:
    """A hook for an mpi-sppy model module: keeps a bundle's failed solve from reporting a bound.

    mpi-sppy makes the bundles itself, so they lack the safeguard that the scenarios have.
    `wrap` and `callbacks` include this hook. Import it if you use `with_draws` or `with_risk`.

    Args:
        hub: The hub's dict, which is changed in place.
        spokes: The spokes' dicts, which are changed in place.
        cfg: mpi-sppy's configuration.
    """
    for cylinder in hub, *spokes:
        options = cylinder["opt_kwargs"]
        if cfg.default_rho is None and options.get("rho_setter") is rho_setter:
            raise InputError("Progressive hedging needs --default-rho, for the plan's variables.")
        options["scenario_creator"] = partial(_without_stale_bounds, options["scenario_creator"])


def _without_stale_bounds(create: Callable[..., Any], name: str, **keywords: Any) -> Any:
    return forget_stale_bounds(create(name, **keywords))


def custom_writer(solved: Any, cfg: Any) -> None:
    """A hook for an mpi-sppy model module: hands the plan on to MMW, in one file for each rank.

    MMW is mpi-sppy's confidence interval on the gap. Without this hook, the first rank deletes the
    plan's file while others still look for it, and they hang. Also, MMW is skipped after an
    extensive form. `wrap` and `callbacks` include this hook. Import it if you use `with_draws` or
    `with_risk`.

    Args:
        solved: The cylinders or the extensive form, after the solve.
        cfg: mpi-sppy's configuration, which gets the file's name.
    """
    from mpisppy import MPI
    from mpisppy.utils.sputils import nonant_cache_from_ef

    if cfg.get("mmw_num_batches") is None or cfg.get("mmw_xhat_input_file_name") is not None:
        return
    plans = [nonant_cache_from_ef(solved.ef)["ROOT"]] if hasattr(solved, "ef") else []

    def keep(path: str, scenario: Any, bundling: bool) -> None:
        plans.append([var.value for var in scenario._mpisppy_node_list[0].nonant_vardata_list])

    handle, path = tempfile.mkstemp(".npy")
    os.close(handle)
    atexit.register(os.remove, path)
    if not plans:
        solved.write_first_stage_solution(path, first_stage_solution_writer=keep)
        plans = MPI.COMM_WORLD.allreduce(plans)
    if plans:
        np.save(path, plans[0])
        cfg.mmw_xhat_input_file_name = path
