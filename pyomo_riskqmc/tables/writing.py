"""Writing files whole or not at all, and CSV whose names stay text."""

import csv
import os
import re
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from .._checks import Array
from ..errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet would run such a cell.
# What `kill`, a batch system and a closed terminal send. They skip Python's ``finally`` blocks.
_ENDING_SIGNALS = [s for s in signal.Signals if s.name in ("SIGTERM", "SIGXCPU", "SIGHUP")]


def write_csv(file: TextIO, names: Sequence[str], rows: Array) -> None:
    """Write numbers with all their digits. A name that a spreadsheet would run is made text."""
    header = [f"'{name}" if name.startswith(_FORMULA_STARTS) else name for name in names]
    if re.search("[;|\t\r]", "".join(header)):
        # Other programs split at these marks too, which could lay bare a formula within a name.
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    else:
        writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(row.tolist() for row in rows)


def require_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before the work whose result is to go there."""
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only if the block ends without error."""
    require_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe cannot be replaced.
            yield path
            return
        with _removed_at_the_end(draft):
            yield draft
            with suppress(OSError):  # There may be no old file, or no modes on this disk.
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def _removed_at_the_end(draft: Path) -> Iterator[None]:
    """Remove a file when the block ends, or when a signal ends the process within the block."""

    def remove() -> None:
        with suppress(OSError):
            draft.unlink()

    def remove_and_end(number: int, frame: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    # Only the main thread may handle signals, and the user's own handlers stay.
    in_main_thread = threading.current_thread() is threading.main_thread()
    handled = [
        ending
        for ending in _ENDING_SIGNALS
        if in_main_thread and signal.getsignal(ending) is signal.SIG_DFL
    ]
    try:
        for number in handled:
            signal.signal(number, remove_and_end)
        yield
    finally:
        remove()
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
