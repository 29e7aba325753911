"""A weighted table of scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..errors import InputError, listing

if TYPE_CHECKING:
    from .sampler import Sampler


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenarios:
    """Values of the uncertain Params, one row per scenario, with their probabilities.

    `Program.scenarios` draws them. Make your own to pass as ``scenarios=``:

    >>> Scenarios([[10], [20]], weights=[0.75, 0.25], names=["demand"])
    <2 given scenarios of demand>

    Attributes:
        values: n by d, read-only.
        weights: n probabilities.
        names: The Param of each column. If None, columns are in the order declared.
        sampler: What drew them, or None if they were given.
        seed: The seed that they were drawn from, or None.
    """

    values: Array
    weights: Array
    names: tuple[str, ...] | None
    sampler: "Sampler | None"
    seed: int | None

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        *,
        sampler: "Sampler | None" = None,
        seed: int | None = None,
    ) -> None:
        table = _checks.finite_array("Scenario values", values)
        if table.ndim not in (1, 2) or not len(table):
            raise InputError(f"Scenario values must be a non-empty table, got shape {table.shape}.")
        table = table[:, None] if table.ndim == 1 else table
        chances = _checks.probabilities("weights", weights, len(table))
        labels = getattr(values, "columns", None) if names is None else names
        if labels is not None and len(labels) != table.shape[1]:
            raise InputError(f"Scenarios have {table.shape[1]} columns but {len(labels)} names.")
        table.flags.writeable = chances.flags.writeable = False
        fields: dict[str, Any] = {
            "values": table,
            "weights": chances,
            "names": None if labels is None else tuple(map(str, labels)),
            "sampler": sampler,
            "seed": seed,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        columns = f"{self.values.shape[1]} values" if not self.names else listing(self.names)
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"<{len(self):,} {self.sampler or 'given'} scenarios of {columns}{seed}>"

    def to_dict(self) -> dict[str, Any]:
        """The table and its record, in types that JSON takes."""
        return {
            "names": None if self.names is None else list(self.names),
            "values": np.asarray(self.values).tolist(),
            "weights": self.weights.tolist(),
            "sampler": None if self.sampler is None else str(self.sampler),
            "seed": self.seed,
        }
