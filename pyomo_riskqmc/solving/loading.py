"""Programs by name or from files."""

import os
import pkgutil
import reprlib
import runpy
import sys
import traceback
from importlib import import_module
from pathlib import Path

from ..errors import InputError, warn
from ..formats.smps.reader import SUFFIXES, read_smps
from ..modeling.program import Program

_BUNDLED = "pyomo_riskqmc.models"


def load(spec: str | os.PathLike[str]) -> Program:
    """A program from a bundled name, a Python file, or an SMPS folder or file.

    The Python file is run, so load only files that you trust. It must define ``program``: a
    `Program`, or a function without arguments that returns one.

    >>> load("lands").first_stage
    ('capacity[1]', 'capacity[2]', 'capacity[3]', 'capacity[4]')
    """
    if not isinstance(spec, str | os.PathLike) or not os.fspath(spec):
        raise InputError(f"load takes a bundled name or a path, got {reprlib.repr(spec)}.")
    bundled = sorted(
        module.name for module in pkgutil.iter_modules(import_module(_BUNDLED).__path__)
    )
    path = Path(os.path.expanduser(spec))
    if isinstance(spec, str) and spec.lower() in bundled:
        if os.path.isdir(path):
            warn(f"{spec} is taken as the bundled model. For the folder, write ./{spec}.")
        program: Program = import_module(f"{_BUNDLED}.{spec.lower()}").program()
        return program
    if not os.path.exists(path):
        raise InputError(
            f"{spec} is not a file, a folder or a bundled model ({', '.join(bundled)})."
        )
    if path.is_dir() or path.suffix.lower() in SUFFIXES:
        return read_smps(path)
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is neither a .py file nor an SMPS file ({', '.join(SUFFIXES)}).")
    return _from_python(path)


def _from_python(path: Path) -> Program:
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # As for a script: the file may import its neighbours.
    try:
        found = runpy.run_path(str(path), run_name=f"riskqmc_model_{path.stem}").get("program")
        found = found() if callable(found) else found
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(path, error)}: {_cause(error)}") from error
    finally:
        if folder in sys.path:
            sys.path.remove(folder)
    if not isinstance(found, Program):
        got = "it has none" if found is None else f"got {reprlib.repr(found)}"
        raise InputError(
            f"{path} must define `program` as a Program, or as a function that returns one, but "
            f"{got}. Add: program = rq.Program(model, first_stage=[...], uncertainty=[...])"
        )
    return found


def _place(path: Path, error: BaseException) -> str:
    """The file, with the last of its lines that the error passed through."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines.append(error.lineno)
    return f"{path}, line {lines[-1]}" if lines else str(path)


def _cause(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
