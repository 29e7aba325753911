"""An mpi-sppy model module as a `Program`, read the way that mpi-sppy's own driver reads it."""

import argparse
import math
import os
import shlex
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, NoReturn

from .. import _checks
from ..errors import InputError, shown
from ..modeling.program import Program
from .python_file import cause_of, running

HELPER = "get_mpisppy_helper_object"  # It gives an object that takes the module's place.
_HOOKS = ("inparser_adder", "kw_creator", "scenario_creator", "scenario_names_creator", HELPER)


def imported(module: Any) -> Any:
    """A module from its dotted name or its path. Any other object is taken as it is."""
    if not isinstance(module, str | os.PathLike):
        return module
    path = Path(os.path.expanduser(module))
    file = path if path.suffix == ".py" else Path(f"{path}.py")  # mpi-sppy leaves the suffix out.
    if os.path.isfile(file):
        with running(file) as loaded:
            return loaded
    if file == path or not all(map(str.isidentifier, str(module).split("."))):
        raise InputError(f"There is no file {file}.")
    try:
        return import_module(str(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{module} cannot be imported. {cause_of(error)}") from error


def program(
    module: ModuleType | str | os.PathLike[str],
    args: str | Sequence[str] = "",
    *,
    sampled: bool = False,
    uncertainty: Any = None,
    convex: bool = False,
) -> Program:
    """A program from an mpi-sppy model module, which needs no change.

    Args:
        module: The module, its dotted name, or its path. A file is run, so give only one that you
            trust.
        args: The module's command-line flags, such as ``"--num-scens 12"``.
        sampled: Whether the module's scenario names are an endless supply of independent draws.
            Otherwise the scenarios that its flags select are the whole distribution.
        uncertainty, convex: As for `Program.from_scenario_creator`.
    """
    sampled = _checks.flag("sampled", sampled)
    configured = _ConfiguredModule(imported(module), args)
    names: Any = configured.names
    if not sampled:
        names = configured.listed_names(or_supply=uncertainty is not None)
    return Program.from_scenario_creator(
        configured.create, names, uncertainty=uncertainty, convex=convex
    )


class _ConfiguredModule:
    """A module with its flags.

    Many modules keep their flags in globals, which `kw_creator` sets. So it is run again in a
    worker, and after any other program has run its own.
    """

    _in_force = ""  # The token of the instance that was configured last in this process.

    def __init__(self, module: Any, args: str | Sequence[str]) -> None:
        title = getattr(module, "__file__", None) or getattr(module, "__name__", shown(module))
        hooks = {name: getattr(module, name) for name in _HOOKS if hasattr(module, name)}
        # Only the hooks are kept, since the module's other contents may not pickle.
        self._module = SimpleNamespace(__name__=title, **hooks)
        self._args = args
        self._token = uuid.uuid4().hex
        self._configure()

    def _configure(self) -> None:
        cfg = _configured(self._module, self._args)
        self._functions = self._module
        if hasattr(self._module, HELPER):
            self._functions = _called(self._module, HELPER, cfg)
        _function(self._functions, "scenario_creator")
        _function(self._functions, "scenario_names_creator")
        has_keywords = hasattr(self._functions, "kw_creator")
        self._keywords = _called(self._functions, "kw_creator", cfg) if has_keywords else {}
        factors = cfg.get("branching_factors")
        self._count = math.prod(factors) if factors else cfg.get("num_scens")
        _ConfiguredModule._in_force = self._token

    def _current(self) -> Any:
        if _ConfiguredModule._in_force != self._token:
            self._configure()
        return self._functions

    def create(self, name: str) -> Any:
        return self._current().scenario_creator(name, **self._keywords)

    def names(self, count: int, start: int) -> Any:
        return self._current().scenario_names_creator(count, start=start)

    def listed_names(self, or_supply: bool) -> Any:
        """The names that the flags ask for. If they give no count, `or_supply` allows a supply."""
        if self._count is not None:
            count = _checks.whole("--num-scens", self._count)
            return _called(self._functions, "scenario_names_creator", count)
        with suppress(InputError):  # A module that reads files may know their number itself.
            return _called(self._functions, "scenario_names_creator", None)
        if or_supply:
            return self.names
        raise InputError(
            "Say how many scenarios the module has, as in args='--num-scens 12' (--model-args in a "
            "command). Or, if it can draw any number of them, pass sampled=True (--sampled)."
        )


def _function(module: Any, name: str) -> Callable[..., Any]:
    function = getattr(module, name, None)
    if not callable(function):
        title = getattr(module, "__name__", "its helper object")
        raise InputError(
            f"An mpi-sppy module needs the function {name}, but {title} has none. For a creator "
            "alone, use Program.from_scenario_creator."
        )
    return function


def _called(module: Any, name: str, *arguments: Any) -> Any:
    function = _function(module, name)
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"The module's {name} failed. {cause_of(error)}") from error


def _configured(module: Any, args: str | Sequence[str]) -> Any:
    """mpi-sppy's configuration, with the module's own flags set from `args`."""
    from mpisppy.generic.parsing import add_decomp_args
    from mpisppy.utils.config import Config

    cfg = Config()
    if hasattr(module, "inparser_adder"):
        _called(module, "inparser_adder", cfg)
    if "--num-scens" in str(args):  # Some modules leave it to the driver, and some set it later.
        cfg.num_scens_optional()
    parser = _Parser("module", add_help=False, allow_abbrev=False, conflict_handler="resolve")
    cfg.initialize_argparse(parser)
    try:
        cfg.import_argparse(parser.parse_args(_words(args)))
    except ValueError as error:
        flags = " ".join(parser.format_usage().split()[2:])
        raise InputError(
            "The module's flags (args=, or --model-args in a command) are wrong: "
            f"{' '.join(str(error).split())}. It takes {flags}"
        ) from None
    # A module may read the driver's options. They keep their defaults, since we would ignore them.
    cfg.proper_bundle_config()
    cfg.EF_base()
    add_decomp_args(cfg)
    cfg.mmw_args()
    return cfg


def _words(args: str | Sequence[str]) -> list[str]:
    if isinstance(args, str):
        return shlex.split(args, posix=os.name == "posix")
    if not isinstance(args, list | tuple):
        raise ValueError(f"they must be text, such as '--num-scens 12', got {shown(args)}")
    return list(map(str, args))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)  # argparse would print it, and exit.
