"""`load`: a program from a bundled name, a Python file or SMPS files."""

import os
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError, shown, warn
from ..formats import sppy_module
from ..formats.python_file import running
from ..formats.smps.reader import SUFFIXES, read_smps
from ..modeling.program import Program
from .limits import Chance, Limit

_BUNDLED = "pyomo_riskqmc.models"


def load(spec: str | os.PathLike[str], *, args: str = "", sampled: bool = False) -> Program:
    """A program from a bundled name, a Python file, or an SMPS folder or file.

    The Python file is run, so load only files that you trust. It must define ``program``: a
    `Program`, or a function without arguments that returns one. Or it is an mpi-sppy module: it
    defines ``scenario_creator``, and `args` and `sampled` are as for `sppy.program`.
    Only the command reads the file's ``limits``: in Python, pass them to each call.

    >>> load("lands").first_stage
    ('capacity[1]', 'capacity[2]', 'capacity[3]', 'capacity[4]')
    """
    return load_with_limits(spec, args, sampled)[0]


def load_with_limits(
    spec: str | os.PathLike[str], args: str, sampled: bool
) -> tuple[Program, list[Any]]:
    """The program, and the ``limits`` that stand beside it in its module."""
    if not isinstance(spec, str | os.PathLike) or not os.fspath(spec):
        raise InputError(f"load takes a bundled name or a path, got {shown(spec)}.")
    modules = pkgutil.iter_modules(import_module(_BUNDLED).__path__)
    bundled = sorted(module.name for module in modules)
    path = Path(os.path.expanduser(spec))
    if isinstance(spec, str) and spec.lower() in bundled:
        _require_no_flags(f"The bundled model {spec}", args, sampled)
        if os.path.isdir(path):
            warn(f"{spec} is taken as the bundled model. For the folder, write ./{spec}.")
        module = import_module(f"{_BUNDLED}.{spec.lower()}")
        return module.program(), limits_in(module)
    if not os.path.exists(path):
        raise InputError(
            f"{spec} is not a file, a folder or a bundled model ({', '.join(bundled)})."
        )
    if path.is_dir() or path.suffix.lower() in SUFFIXES:
        _require_no_flags(path, args, sampled)
        return read_smps(path), []
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is neither a .py file nor an SMPS file ({', '.join(SUFFIXES)}).")
    return _from_python(path, args, sampled)


def _from_python(path: Path, args: str, sampled: bool) -> tuple[Program, list[Any]]:
    with running(path) as module:
        program = getattr(module, "program", None)
        program = program() if callable(program) else program
    if program is None and hasattr(module, "scenario_creator"):
        return sppy_module.program(module, args, sampled=sampled), limits_in(module)
    if not isinstance(program, Program):
        got = "it has none" if program is None else f"got {shown(program)}"
        raise InputError(
            f"{path} must define `program` as a Program, or as a function that returns one, but "
            f"{got}. Add: program = rq.Program(model, first_stage=[...], uncertainty=[...]). An "
            "mpi-sppy module, with its scenario_creator, needs none."
        )
    _require_no_flags(path, args, sampled)
    return program, limits_in(module)


def limits_in(module: object) -> list[Any]:
    """A module's ``limits``, unless that name stands for something else there."""
    given = getattr(module, "limits", None)
    listed = list(given) if isinstance(given, list | tuple) else [given]
    return listed if any(isinstance(one, Limit | Chance) for one in listed) else []


def _require_no_flags(spec: object, args: str, sampled: bool) -> None:
    if args or sampled:
        raise InputError(
            f"{spec} is no mpi-sppy module, so it takes neither args (--model-args) nor sampled "
            "(--sampled). For a module, give the path of its .py file."
        )
