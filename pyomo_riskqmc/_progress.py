"""How long work tells its caller where it stands. The library itself never prints."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

logger = logging.getLogger("pyomo_riskqmc")  # INFO has the bounds, and DEBUG the solver's own log.


@dataclass(frozen=True)
class Progress:
    """One report to a ``progress=`` callback.

    `done` of `total` steps of `task` are finished. `total` is None where it is not known.
    """

    task: str
    done: int
    total: int | None = None
    note: str = ""


Listener = Callable[[Progress], None]


def silent(progress: Progress) -> None:
    """The default listener, which does nothing."""
