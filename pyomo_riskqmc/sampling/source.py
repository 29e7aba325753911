"""A program's uncertainty without its model: what workers need to draw scenarios."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..errors import InputError, warn
from .law import Law
from .sampler import Sampler, checked_size
from .scenarios import Scenarios
from .streams import Stream


@dataclass(frozen=True)
class Source:
    """A joint law, and the name of each number that it gives."""

    law: Law
    names: tuple[str, ...]

    def check(self, sampler: Sampler, n: int) -> int:
        """The size of the sample to come. Refuses one past the limits, and warns of a poor one."""
        size = checked_size(sampler, self.law, n)
        if advice := sampler.advice(size):
            warn(advice)
        return size

    def draw(self, sampler: Sampler, n: int, stream: Stream) -> Scenarios:
        """Scenarios from one stream. `check` comes first."""
        values, weights = sampler.draw(self.law, sampler.size(self.law, n), stream.generator())
        self._require_finite(values)
        seed = None if sampler.exact else stream.seed
        return Scenarios(values, weights, self.names, sampler=sampler, seed=seed)

    def _require_finite(self, values: Array) -> None:
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"The law of {self.names[column]} gave {values[row][column]}, but scenario values "
                "must be finite. Check the law's parameters."
            )
