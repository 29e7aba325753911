"""A user's function together with all the data that it can reach, as bytes.

A plain pickle holds only the name of a function or a module, so a worker would import it afresh,
without what the user has set since. A snapshot holds the user's own modules by value. Its digest
also tells whether those data have changed, without a call of the function.
"""

import dis
import io
import os
import pickle
import sys
import sysconfig
from contextlib import ExitStack
from functools import cache, lru_cache
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

_PACKAGE = __name__.partition(".")[0]


def snapshot(function: object) -> bytes | None:
    """The function and its data, or None if they do not pickle.

    Files, and the state of installed packages, are left out.
    """
    modules = set(filter(_is_user_module, list(sys.modules)))
    file = io.BytesIO()
    with ExitStack() as stack:
        try:
            for name in modules - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            pickler = _Pickler(file)
            pickler.dump(function)
            pickler.dump({name: sys.modules[name] for name in sorted(pickler.words & modules)})
            pickler.dump([os.environ[name] for name in sorted(pickler.words & set(os.environ))])
        except Exception:  # Pickling runs the user's code.
            return None
    return file.getvalue()


def restored(taken: bytes) -> Any:
    """In a worker: the function, with the modules that it imports as they were in the parent."""
    unpickler = pickle.Unpickler(io.BytesIO(taken))  # noqa: S301 (the parent process made it)
    function = unpickler.load()
    sys.modules.update(unpickler.load())
    return function


def fingerprint(function: object) -> bytes | None:
    """A digest of the function's snapshot, or None if there is none."""
    taken = snapshot(function)
    return taken and sha256(taken).digest()


class _Pickler(cloudpickle.Pickler):
    """Also notes the words by which the functions may reach a module or the environment."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.words: set[str] = set()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, FunctionType):
            self.words.update(_words(item.__code__))
        return super().reducer_override(item)


@lru_cache(maxsize=4096)
def _words(code: CodeType) -> frozenset[str]:
    """The strings in a function's code, and what it imports when it is called."""
    words = {constant for constant in code.co_consts if isinstance(constant, str)}
    package = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            package = instruction.argval
            words.add(package)
        elif instruction.opname == "IMPORT_FROM":  # It may be a module of that package.
            words.add(f"{package}.{instruction.argval}")
        elif isinstance(instruction.argval, CodeType):
            words |= _words(instruction.argval)
    return frozenset(words)


@cache
def _is_user_module(name: str) -> bool:
    attributes = getattr(sys.modules[name], "__dict__", {})  # getattr may set off a lazy import.
    file = attributes.get("__file__")
    if not file or attributes.get("__name__") != name or name.partition(".")[0] == _PACKAGE:
        return False
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return not is_installed and not file.startswith(sysconfig.get_path("stdlib"))
