"""The bridge to mpi-sppy: our scenarios and risk measures in its cylinders.

This is also a ready-made model module, for ``--module-name pyomo_riskqmc.sppy``. It takes the model
from ``--riskqmc-model``.
"""

from .module import callbacks as callbacks
from .module import ready_made as _ready_made
from .wrappers import with_draws as with_draws
from .wrappers import with_risk as with_risk

__all__ = ["callbacks", "with_draws", "with_risk"]

globals().update(_ready_made())
