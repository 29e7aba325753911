"""`Scenarios`: a sample, as a read-only table of the uncertain values with a weight per row."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _upcalls
from .._checks import Array
from ..errors import InputError, listing
from ..tables.labels import Labels, column_labels, in_order_of
from ..tables.writing import replacing, write_csv
from .laws.history import WEIGHT_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    _index = None  # The index of a DataFrame or Series, by which messages name its rows.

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
        labels = column_labels(values) if names is None else tuple(map(str, names))
        if labels is not None and len(labels) != table.shape[1]:
            raise InputError(f"Scenarios have {table.shape[1]} columns but {len(labels)} names.")
        weights = in_order_of(values, weights, "The scenarios and their weights")
        self._set_fields(table, weights, names=labels, sampler=sampler, seed=seed)
        if hasattr(values, "iloc"):
            object.__setattr__(self, "_index", cast(Any, values).index)

    @classmethod
    def _without_copy(
        cls, table: Array, weights: Array, names: Labels, sampler: "Sampler", seed: int | None
    ) -> "Scenarios":
        """Scenarios that take over a new table, without copying or checking it."""
        scenarios = cls.__new__(cls)
        scenarios._set_fields(table.view(), weights, names=names, sampler=sampler, seed=seed)
        return scenarios

    def _set_fields(self, values: Array, weights: Any, **others: Any) -> None:
        weights = _checks.probabilities("weights", weights, len(values))
        values.flags.writeable = weights.flags.writeable = False
        for field, value in dict(values=values, weights=weights, **others).items():
            object.__setattr__(self, field, value)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        columns = f"{self.values.shape[1]} values" if not self.names else listing(self.names)
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"<{len(self):,} {self.sampler or 'given'} scenarios of {columns}{seed}>"

    def to_csv(self, file: str | os.PathLike[str] | TextIO) -> None:
        """Write the table, with a last column ``weight``. `Empirical` reads it back without loss.

        Args:
            file: A path, which is written whole or not at all, or an open text file.
        """
        if self.names is None:
            raise InputError("A CSV file needs the names of its columns. Give Scenarios names=.")
        if isinstance(file, str | os.PathLike):
            path = Path(os.path.expanduser(file))
            with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as opened:
                return self.to_csv(opened)
        taken = WEIGHT_COLUMNS[0] in map(str.lower, self.names)
        header = [*self.names, WEIGHT_COLUMNS[1 if taken else 0]]
        return write_csv(file, header, np.column_stack([self.values, self.weights]))

    def plot(self, *names: str) -> "Figure":
        """Draw pairs of the named columns, or of the first four. A Param stands for its members."""
        return _upcalls.plot_scenarios(self, names)

    def to_dict(self) -> dict[str, Any]:
        """The table and its record, in types that JSON takes."""
        return {
            "names": None if self.names is None else list(self.names),
            "values": self.values.tolist(),
            "weights": self.weights.tolist(),
            "sampler": None if self.sampler is None else str(self.sampler),
            "seed": self.seed,
        }
