"""The ready-made model module, whose functions are those of the model in ``--riskqmc-model``."""

import argparse
import os
from functools import partial, wraps
from importlib.util import find_spec
from typing import Any

from ..errors import InputError, warn
from ..formats.sppy_module import imported
from ..modeling.program import Program
from ..solving.loading import limits_in, load, load_with_limits
from . import hooks
from .hooks import Functions
from .model_module import add_flags, callbacks, wrap
from .scenario_names import checked_count, numbered

_MODEL = (
    "an mpi-sppy module's path or dotted name, a bundled name, a .py file that defines program, "
    "or an SMPS folder or file"
)
# The public hooks, which users also import into modules of their own.
_SHARED = (hooks.custom_writer, hooks.hub_and_spoke_dict_callback)


class ReadyMade:
    """Hands each call on to the functions of the model that was named last."""

    def __init__(self) -> None:
        self._by_model: dict[str, Functions] = {}
        self._model: str | None = None

    def functions(self) -> Functions:
        """The functions that do not depend on which model is named."""
        functions: Functions = {
            "inparser_adder": self.inparser_adder,
            "kw_creator": self.kw_creator,
            "scenario_names_creator": self.scenario_names_creator,
            "scenario_creator": self.scenario_creator,
            "scenario_denouement": self.scenario_denouement,
        }
        for hook in _SHARED:
            functions[hook.__name__] = wraps(hook)(partial(self._shared, hook))
        return functions

    def optional(self, name: str) -> Any:
        """A function that depends on the model, such as its `id_fix_list_fct`."""
        functions = self._by_model.get(self._model or "") or hooks.chained_hooks({})
        if name not in functions:
            raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
        return functions[name]

    def inparser_adder(self, cfg: Any) -> None:
        # The model's own flags must be declared before mpi-sppy parses the command line.
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("--riskqmc-model")
        model = parser.parse_known_args()[0].riskqmc_model
        cfg.add_to_config("riskqmc_model", _MODEL, str, default=None)
        if model:
            self._chosen(model)["inparser_adder"](cfg)
        add_flags(cfg)

    def kw_creator(self, cfg: Any) -> dict[str, Any]:
        functions = self._chosen(cfg.get("riskqmc_model"))
        return functions["kw_creator"](cfg) | {"riskqmc_model": self._model}

    def scenario_names_creator(self, num_scens: int | None, start: int | None = None) -> list[str]:
        if self._model is None:
            return numbered(checked_count(num_scens), start)
        return self.optional("scenario_names_creator")(num_scens, start)

    def scenario_creator(
        self, scenario_name: str, *, riskqmc_model: Any = None, **keywords: Any
    ) -> Any:
        return self._chosen(riskqmc_model)["scenario_creator"](scenario_name, **keywords)

    def scenario_denouement(self, rank: int, scenario_name: str, scenario: Any) -> None:
        self.optional("scenario_denouement")(rank, scenario_name, scenario)

    def _shared(self, hook: Any, *args: Any, **kwargs: Any) -> None:
        cfg = kwargs.get("cfg") or args[-1]
        model = cfg.get("riskqmc_model")
        (self._chosen(model)[hook.__name__] if model else hook)(*args, **kwargs)

    def _chosen(self, model: str | None) -> Functions:
        if model is None:
            raise InputError("Name the model with --riskqmc-model, such as --riskqmc-model lands.")
        if model not in self._by_model:
            self._by_model[model] = _functions_for(model)
        self._model = model
        return self._by_model[model]


def _functions_for(model: str) -> Functions:
    """The module functions for whatever ``--riskqmc-model`` names: a program or a module."""
    if not model.endswith(".py"):
        try:
            program, limits = load_with_limits(model, "", False)
        except InputError:
            package = model.partition(".")[0]
            is_importable = package.isidentifier() and find_spec(package)
            if os.path.exists(model) or not (is_importable or os.path.exists(f"{model}.py")):
                raise
        else:
            if os.path.exists(f"{model}.py"):  # mpi-sppy's own flag leaves the suffix out.
                warn(f"{model} is not taken as the file {model}.py. For that, write the suffix.")
            return callbacks(program, limits=limits)
    module = imported(model)
    defined = getattr(module, "program", None)
    if defined is None and hooks.is_module(module):
        return wrap(module)
    return callbacks(
        defined if isinstance(defined, Program) else load(model), limits=limits_in(module)
    )
