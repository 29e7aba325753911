"""Plans in the ``.npy`` files that mpi-sppy writes: numbers without names, in a known order."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from pyomo.common.sorting import sorted_robust

from .._checks import Array
from ..errors import InputError, listing, warn
from ..modeling.pyomo_backend.risk_block import chosen_accuracy
from ..risk.formulation import Formulation
from ..risk.measure import RiskMeasure
from .plan_names import NamedPlan

_USE_CSV = "The .csv file that mpi-sppy's --solution-base-name writes has names, and is safer."


@dataclass(frozen=True)
class PlanArray:
    """A file's values, which get their names once the model's are known."""

    path: Path
    values: Array

    @classmethod
    def load(cls, path: Path, limit: int) -> "PlanArray":
        """Refuses all but one row of finite numbers, in at most `limit` bytes."""
        try:
            with path.open("rb") as file:
                data = file.read(limit + 1)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        if len(data) > limit:
            raise InputError(f"{path} has over {limit:,} bytes, the limit.")
        if fault := _fault_in_header(data):
            raise InputError(f"{path} {fault}. Write it again with numpy.save.")
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.load(io.BytesIO(data), allow_pickle=False).astype(float)
        if not np.isfinite(values).all():
            at = int(np.isfinite(values).argmin())
            raise InputError(
                f"{path} has {values[at]} at position {at}, but a plan must be finite."
            )
        return cls(path, values)

    def warn_if_unsorted(self, plan: Sequence[Any]) -> None:
        """Warn if the plan's order is not mpi-sppy's, which sorts the members of each Var."""
        for _, members in groupby(plan, lambda variable: id(variable.parent_component())):
            indices = [variable.index() for variable in members]
            if indices != sorted_robust(indices):
                warn(
                    f"{self.path} has no names, and is read in the order of the first stage. That "
                    "is right for a run on the bridge's models. A separate module would have "
                    f"sorted the indices {listing(indices)}. {_USE_CSV}"
                )
                return

    def read(self, names: Sequence[str], risk: RiskMeasure | None) -> NamedPlan:
        """The values by name. The thresholds that a run under `risk` appends are dropped."""
        surplus = len(self.values) - len(names)
        if surplus and surplus != _threshold_count(risk):
            raise InputError(
                f"{self.path} has {len(self.values):,} values, but the first stage has "
                f"{len(names):,}: {listing(names)}. {_cause(surplus, risk)} {_USE_CSV}"
            )
        values = self.values[: len(names)].tolist()
        return NamedPlan(dict(zip(names, values, strict=True)), f"The plan in {self.path}")


def _fault_in_header(data: bytes) -> str:
    """What is wrong with a header, or "". numpy would allocate whatever size a header claims."""
    file = io.BytesIO(data)
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    except Exception:  # Parsing a broken header raises errors of many kinds.
        return "is not a .npy file, or its header is broken"
    if dtype.kind not in "fiub":
        return f"must hold real numbers, but its type is {dtype.name}"
    if len(shape) != 1:
        return f"must hold one row of values, but its shape is {shape}"
    held = len(data) - file.tell()
    if held != shape[0] * dtype.itemsize:
        return f"is cut short or damaged: it claims {shape[0]:,} values, in {held:,} bytes"
    return ""


def _threshold_count(risk: RiskMeasure | None) -> int:
    """How many variables the bridge adds to the first stage for this measure."""
    if risk is None:
        return 0
    formulation = Formulation(None, chosen_accuracy(None, None))
    try:
        formulation.write(risk)
    except InputError:  # mpi-sppy cannot have run under it.
        return 0
    return formulation.rows.kinds.count("threshold")


def _cause(surplus: int, risk: RiskMeasure | None) -> str:
    if surplus < 0:
        return "Check that the model and its flags are those of the run."
    return (
        f"A run under a risk measure appends that measure's thresholds, but {risk} has "
        f"{_threshold_count(risk)} and not {surplus:,}. Pass the run's measure as risk= "
        "(--risk), or check that the model is the same."
    )
