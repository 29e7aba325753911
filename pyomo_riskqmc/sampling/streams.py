"""Random streams: one for each purpose and index, so that samples from one seed are independent."""

import secrets
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .. import _checks


class Purpose(IntEnum):
    """What a sample is for. The numbers key the streams: changing one changes seeded results."""

    PLAN = 0
    EVALUATION = 1
    FRESH = 2
    REPLICATION = 3
    FEASIBILITY = 4
    PILOT = 5
    STUDY = 6
    REFERENCE = 7
    MIXTURE = 8
    BATCH = 9
    INTERVAL = 10
    ROUND = 11
    FRONTIER = 12
    INFORMATION = 13
    LIMITS = 14
    PRICES = 15
    MARGIN = 16


@dataclass(frozen=True)
class Stream:
    """The address of one random stream."""

    seed: int
    purpose: Purpose = Purpose.PLAN
    index: int | tuple[int, ...] = 0

    def generator(self) -> np.random.Generator:
        """A generator at the start of the stream."""
        indices = self.index if isinstance(self.index, tuple) else (self.index,)
        key = (int(self.purpose), *indices)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def chosen_seed(seed: int | None) -> int:
    """The user's seed, checked, or a new one that is short enough to type."""
    return secrets.randbelow(10**9) if seed is None else _checks.whole("seed", seed, least=0)
