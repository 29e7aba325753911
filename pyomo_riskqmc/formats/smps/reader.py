"""Finding the three files of an SMPS problem, and reading them."""

from pathlib import Path

from ...errors import InputError, listing
from ...modeling.program import Program
from .builder import build_program
from .core import read_core
from .periods import read_first_stage
from .stoch import read_stoch

_SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}
SUFFIXES = tuple(suffix for suffixes in _SUFFIXES.values() for suffix in suffixes)


def read_smps(path: Path) -> Program:
    """The program in a folder, or the one that a core, time or stoch file belongs to."""
    core_path, time_path, stoch_path = (_find(path, kind) for kind in _SUFFIXES)
    core = read_core(core_path)
    return build_program(core, read_first_stage(time_path, core), read_stoch(stoch_path, core))


def _find(given: Path, kind: str) -> Path:
    """The folder's only file of this kind, or else the one whose stem fits the given file."""
    if given.is_file() and given.suffix.lower() in _SUFFIXES[kind]:
        return given
    folder = given if given.is_dir() else given.parent
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    found = [file for file in files if file.suffix.lower() in _SUFFIXES[kind] and file.is_file()]
    if not found:
        near = [file.name for file in files if Path(file.stem).suffix.lower() in _SUFFIXES[kind]]
        hint = f" Rename or unpack {near[0]}." if near else ""
        raise InputError(f"{folder} has no SMPS {kind} file ({', '.join(_SUFFIXES[kind])}).{hint}")
    if len(found) > 1 and given.is_file():
        found = [file for file in found if file.stem.lower() == given.stem.lower()] or found
    if len(found) > 1:
        raise InputError(
            f"{folder} has several {kind} files: {listing([file.name for file in found])}. "
            "Give the path of the one that is meant, or put the problem in a folder of its own."
        )
    return found[0]
