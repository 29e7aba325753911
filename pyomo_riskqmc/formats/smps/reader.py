"""Finding the three files of an SMPS problem, and reading them."""

import os
import string
from pathlib import Path

from ...errors import InputError, listing
from ...modeling.program import Program
from .builder import build_program
from .core import read_core
from .periods import read_periods
from .stoch import read_stoch

_SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}
SUFFIXES = tuple(suffix for suffixes in _SUFFIXES.values() for suffix in suffixes)
_LEAST_SHARED = 3  # Stems that start with fewer letters in common do so by chance.


def read_smps(path: Path) -> Program:
    """The program in a folder, or the one that a core, time or stoch file belongs to."""
    core_path = _find(path, "core", [path])
    time_path = _find(path, "time", [path, core_path])
    stoch_path = _find(path, "stoch", [path, core_path])
    core = read_core(core_path)
    periods = read_periods(time_path, core)
    return build_program(core, periods.first_stage, read_stoch(stoch_path, core, periods.names))


def _find(given: Path, kind: str, partners: list[Path]) -> Path:
    """The folder's only file of this kind, or else the one whose stem best fits its partners'."""
    if given.is_file() and given.suffix.lower() in _SUFFIXES[kind]:
        return given
    folder = given if given.is_dir() else given.parent
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    candidates = [
        file for file in files if file.suffix.lower() in _SUFFIXES[kind] and file.is_file()
    ]
    if not candidates:
        near = [file.name for file in files if Path(file.stem).suffix.lower() in _SUFFIXES[kind]]
        hint = f" Rename or unpack {near[0]}." if near else ""
        raise InputError(f"{folder} has no SMPS {kind} file ({', '.join(_SUFFIXES[kind])}).{hint}")
    if given.is_file():
        candidates = _best_fitting(candidates, partners)
    if len(candidates) > 1:
        raise InputError(
            f"{folder} has several {kind} files: {listing([file.name for file in candidates])}. "
            "Give the path of the one that is meant, or put the problem in a folder of its own."
        )
    return candidates[0]


def _best_fitting(files: list[Path], partners: list[Path]) -> list[Path]:
    """The files whose stems best fit the first partner's. Later partners break ties."""
    for partner in partners:
        best = max(_fit(file, partner) for file in files)
        files = [file for file in files if _fit(file, partner) == best]
    if len({file.stem for file in files}) == 1:
        # Beside a core file of its name, an MPS file tends to be the deterministic equivalent.
        return [file for file in files if file.suffix.lower() != ".mps"] or files
    return files


def _fit(file: Path, partner: Path) -> tuple[int, bool]:
    """The length of the start that two stems share, and whether it is all of the file's stem.

    The shared start may not end in a separator, or within a number.

    >>> [_fit(Path(core), Path("lands_3.sto")) for core in ("lands_30.cor", "lands.cor")]
    [(5, False), (5, True)]
    """
    stems = file.stem.lower(), partner.stem.lower()
    shared = os.path.commonprefix(stems)  # noqa: RUF071 (letters are meant, and not folders)
    if any(stem[len(shared) :][:1].isdigit() for stem in stems):
        shared = shared.rstrip(string.digits)
    if stems[0] != stems[1]:
        shared = shared.rstrip("_-. ")
    if len(shared) < _LEAST_SHARED and shared not in stems:
        return 0, False
    return len(shared), shared == stems[0]
