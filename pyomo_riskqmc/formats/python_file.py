"""Running a user's Python file as a module."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from ..errors import InputError


@contextmanager
def running(path: Path) -> Iterator[ModuleType]:
    """Run the file, and give it as a module.

    Like a script, it can import the files beside it. It does not see our command line. An error in
    it, or in the ``with`` block, becomes an `InputError` that gives its line.
    """
    module = ModuleType(f"riskqmc_model_{path.stem}")
    module.__file__ = str(path)
    folder = str(path.resolve().parent)
    arguments = sys.argv
    sys.path.insert(0, folder)
    sys.modules[module.__name__] = module
    sys.argv = [str(path)]
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
        yield module
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(path, error)}: {cause_of(error)}") from error
    finally:
        # Once the module is gone, its classes are sent to the workers by value.
        sys.modules.pop(module.__name__, None)
        sys.argv = arguments
        if folder in sys.path:
            sys.path.remove(folder)
        # A creator runs later, also in workers, and may import its neighbours then.
        if hasattr(module, "scenario_creator") and folder not in sys.path:
            sys.path.append(folder)


def _place(path: Path, error: BaseException) -> str:
    """The file, with the last of its lines that the error passed through."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines.append(error.lineno)
    return f"{path}, line {lines[-1]}" if lines else str(path)


def cause_of(error: BaseException) -> str:
    """An error from a user's code, for a message."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
