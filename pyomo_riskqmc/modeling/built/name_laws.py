"""The laws of a scenario creator's names: a list of them, or an endless supply."""

from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from ... import tolerances
from ..._checks import Array
from ...errors import InputError
from ...sampling.law import Law
from ...sampling.laws.discrete import FiniteLaw
from .builds import Builds
from .creators import SUPPLY


class _NameLaw(Law):
    _surely_finite = True

    def gauss_rule(self, counts: Sequence[int]) -> NoReturn:
        raise InputError(
            "A Gauss rule needs laws, but a scenario creator's names are all that is known. Give "
            "the laws as uncertainty=, or leave the sampler out."
        )


class ListedNames(_NameLaw):
    """All scenarios of a list. Their probabilities come from their models, once those are needed.

    Attributes:
        values: A row for each scenario.
    """

    def __init__(self, builds: Builds, values: Array) -> None:
        self._builds = builds
        self.values = values
        self._population = f"the {len(values):,} listed scenarios"

    @cached_property
    def _probabilities(self) -> Array:
        count = len(self.values)
        stated = [changes.probability for changes in self._builds.changes(self.values)]
        chances = np.array([1 / count if chance is None else chance for chance in stated])
        if abs(chances.sum() - 1) > tolerances.STATED_PROBABILITIES:
            raise InputError(
                f"The probabilities of the {count:,} scenarios must add up to 1, but their models' "
                f"_mpisppy_probability add up to {chances.sum():.6g}. List all the names, and tell "
                "the creator their number, if it asks for it."
            )
        return np.asarray(chances / chances.sum())

    @cached_property
    def _finite(self) -> FiniteLaw:
        return FiniteLaw(self.values, self._probabilities)

    def transform(self, points: Array) -> Array:
        return self._finite.transform(points)

    @property
    def outcome_count(self) -> int:
        return len(self.values)

    def _table_by_cell(self) -> tuple[Array, Array]:
        rows, chances = self._finite._table_by_cell()
        return rows[:, :0], chances  # A name's number is no value, so only its chance can be rare.

    def outcomes(self) -> tuple[Array, Array]:
        return self.values.copy(), self._probabilities.copy()


class EndlessNames(_NameLaw):
    """Names drawn uniformly from a `SUPPLY` so large that it stands for the creator's own law."""

    _population = "what the scenario creator draws"

    def transform(self, points: Array) -> Array:
        return 1 + np.floor(points * SUPPLY)

    def __repr__(self) -> str:
        return "an endless supply of names"
