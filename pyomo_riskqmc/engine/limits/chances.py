"""Which rows of a matrix form each chance constraint lets fail."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices, Mask
from ...backend import ChanceNames
from ...errors import InputError
from ..form.matrix_form import MatrixForm

MAX_ON_RECOURSE = 6  # A scenario tries all ways to drop some, and each one more doubles those.


def is_among(name: str, names: Iterable[str]) -> bool:
    """Whether a constraint has one of these names, or is a member of one that has."""
    return any(name == one or name.startswith(f"{one}[") for one in names)


@dataclass(frozen=True, eq=False)
class Chances:
    """A form with all its rows, and the positions among the recourse rows of each one's own.

    A row that is certain and first-stage holds in all scenarios or in none, so it simply stays.
    """

    form: MatrixForm
    rows: tuple[Indices, ...] = ()

    @classmethod
    def of(cls, form: MatrixForm, chances: ChanceNames) -> "Chances":
        positions: dict[str, list[int]] = {}  # Under a row's name, and that of its component.
        for at, name in enumerate(form.recourse_rows.names):
            for end in [len(name), *(cut for cut, letter in enumerate(name) if letter == "[")]:
                positions.setdefault(name[:end], []).append(at)
        rows = [[at for name in names for at in positions.get(name, ())] for names in chances]
        found = cls(form, tuple(np.unique(np.array(own, int)) for own in rows))
        if form.is_quadratic:
            raise InputError(
                "A chance constraint needs integer variables, which cannot stand beside a "
                "quadratic objective. Limit the CVaR of the shortfall instead, which is convex."
            )
        if len(found.on_recourse) > MAX_ON_RECOURSE:
            raise InputError(
                f"At most {MAX_ON_RECOURSE} chance constraints may hold recourse variables, got "
                f"{len(found.on_recourse)}. Join some, state them in first-stage variables, or "
                "limit the mean or the CVaR of each shortfall instead."
            )
        return found

    @cached_property
    def on_recourse(self) -> tuple[int, ...]:
        """Those that hold recourse variables, so that a scenario may choose to keep them."""
        matrix = self.form.recourse_rows.recourse_matrix
        return tuple(at for at, rows in enumerate(self.rows) if matrix.taken(rows).size)

    @cached_property
    def choices(self) -> list[tuple[int, ...]]:
        """Each set of those that a scenario may drop, the smaller first."""
        sizes = range(len(self.on_recourse) + 1)
        return [one for size in sizes for one in itertools.combinations(self.on_recourse, size)]

    def keeping(self, kept: Sequence[int]) -> MatrixForm:
        """The form without the rows of the other chance constraints."""
        if not self.rows:
            return self.form
        present = np.ones(len(self.form.recourse_rows), bool)
        present[np.concatenate(self.rows)] = False
        for chance in kept:
            present[self.rows[chance]] = True
        rows = self.form.recourse_rows.taken(np.flatnonzero(present))
        return replace(self.form, recourse_rows=rows)

    def dropping(self, dropped: Sequence[int]) -> MatrixForm:
        """The recourse problem of a scenario that makes this choice."""
        return self.keeping([chance for chance in self.on_recourse if chance not in dropped])

    def fails(self, chance: int, table: Array, plan: Array) -> Mask:
        """For one without recourse variables: the scenarios in which the plan breaks it."""
        rows = self.form.recourse_rows.taken(self.rows[chance])
        technology = rows.technology
        activities = np.tile(technology.base @ plan, (len(table), 1))
        # A failure that is forgiven would count as a success, so only arithmetic's error is.
        magnitudes = np.abs(plan) + tolerances.CHANCE_ZERO
        sizes = np.tile(abs(technology.base) @ magnitudes, (len(table), 1))
        random = table[:, technology.entry]
        np.add.at(activities.T, technology.rows, (random * plan[technology.columns]).T)
        np.add.at(sizes.T, technology.rows, np.abs(random * magnitudes[technology.columns]).T)
        excess = np.maximum(
            rows.lower.realised(table) - activities, activities - rows.upper.realised(table)
        )
        return np.asarray((excess > tolerances.CHANCE_ROUND_OFF * sizes).any(axis=1))
