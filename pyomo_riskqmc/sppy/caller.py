"""What mpi-sppy is doing when it calls a creator, read from the call stack.

mpi-sppy hands a creator only the keywords that its own module chose. Most modules leave out the
configuration, and then nothing else shows an option that would make the answer wrong.
"""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Caller:
    """The innermost configuration and method (PH, L-shaped, ...), and the modules that run.

    Attributes:
        names: The names of all the problem's scenarios, or None if unknown or in bundles.
    """

    cfg: Any = None
    method: Any = None
    names: Sequence[str] | None = None
    modules: set[str] = field(default_factory=set)

    @property
    def options(self) -> Any:
        """The method's options."""
        return getattr(self.method, "options", {})

    @property
    def hedging(self) -> bool:
        """Whether the method is progressive hedging, or one of its spokes and variants."""
        return hasattr(self.method, "PH_Prep")

    @property
    def lshaped(self) -> bool:
        """Whether the method is the L-shaped one."""
        return hasattr(self.method, "lshaped_algorithm")


def current_caller() -> Caller:
    """What mpi-sppy is doing now. All fields are empty if it is not on the call stack."""
    caller = Caller()
    frame = inspect.currentframe()
    while frame:
        module = getattr(frame.f_globals.get("__spec__"), "name", "")
        if module.startswith("mpisppy."):
            caller.modules.add(module)
            if caller.cfg is None:
                caller.cfg = frame.f_locals.get("cfg")
            if caller.method is None and module in ("mpisppy.spbase", "mpisppy.opt.lshaped"):
                caller.method = frame.f_locals.get("self")
            if frame.f_code.co_name == "create_EF":
                caller.names = frame.f_locals["scenario_names"]
        frame = frame.f_back
    caller.names = getattr(caller.method, "all_scenario_names", caller.names)
    if "mpisppy.utils.proper_bundler" in caller.modules:
        caller.names = None
    return caller
