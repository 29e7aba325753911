"""Which rows of a matrix form each chance constraint lets fail."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices, Mask
from ...backend import ChanceNames, RiskConstraint
from ...errors import InputError
from ..form.matrix_form import MatrixForm

MAX_ON_RECOURSE = 6  # A scenario tries all ways to drop some, and each one more doubles those.


def is_among(name: str, names: Iterable[str]) -> bool:
    """Whether these names include a constraint, or the indexed constraint that it belongs to."""
    return any(name == listed or name.startswith(f"{listed}[") for listed in names)


@dataclass(frozen=True, eq=False)
class Chances:
    """The chance constraints of a form. A `chance` is the index of one of them.

    A row that is certain and first-stage holds in all scenarios or in none, so it simply stays.

    Attributes:
        form: The form with all its rows.
        rows: For each chance constraint, the positions of its rows among the recourse rows.
    """

    form: MatrixForm
    rows: tuple[Indices, ...] = ()

    @classmethod
    def of(cls, form: MatrixForm, chances: ChanceNames) -> "Chances":
        positions: dict[str, list[int]] = {}  # Under each name that a row `is_among`.
        for row, name in enumerate(form.recourse_rows.names):
            brackets = [at for at, letter in enumerate(name) if letter == "["]
            for end in [len(name), *brackets]:
                positions.setdefault(name[:end], []).append(row)
        rows = [[row for name in names for row in positions.get(name, ())] for names in chances]
        located = cls(form, tuple(np.unique(np.array(listed, int)) for listed in rows))
        if form.is_quadratic:
            raise InputError(
                "A chance constraint needs integer variables, which cannot stand beside a "
                "quadratic objective. Limit the CVaR of the shortfall instead, which is convex."
            )
        if len(located.on_recourse) > MAX_ON_RECOURSE:
            raise InputError(
                f"At most {MAX_ON_RECOURSE} chance constraints may hold recourse variables, got "
                f"{len(located.on_recourse)}. Join some, state them in first-stage variables, or "
                "limit the mean or the CVaR of each shortfall instead."
            )
        return located

    @cached_property
    def on_recourse(self) -> tuple[int, ...]:
        """The chance constraints with recourse variables, which a scenario may keep or drop."""
        matrix = self.form.recourse_rows.recourse_matrix
        return tuple(chance for chance, rows in enumerate(self.rows) if matrix.taken(rows).size)

    @cached_property
    def choices(self) -> list[tuple[int, ...]]:
        """Each set of chance constraints that a scenario may drop, from none to all."""
        sizes = range(len(self.on_recourse) + 1)
        return [subset for size in sizes for subset in combinations(self.on_recourse, size)]

    def index_of(self, constraint: RiskConstraint) -> int | None:
        """The chance constraint whose failures a risk constraint limits, if any."""
        first = len(self.form.expressions)  # In `Outcomes`, the failures follow the expressions.
        if constraint.expression is None or constraint.expression < first:
            return None
        return constraint.expression - first

    def allowed_failures(self, constraints: Sequence[RiskConstraint]) -> dict[int, float]:
        """For each chance constraint among them, the probability with which it may fail."""
        allowed = {}
        for constraint in constraints:
            chance = self.index_of(constraint)
            if chance is not None:
                allowed[chance] = min(constraint.bound, 1.0)
        return allowed

    def keeping(self, kept: Sequence[int]) -> MatrixForm:
        """The form with the rows of these chance constraints, and of no others."""
        if not self.rows:
            return self.form
        present = np.ones(len(self.form.recourse_rows), bool)
        present[np.concatenate(self.rows)] = False
        for chance in kept:
            present[self.rows[chance]] = True
        rows = self.form.recourse_rows.taken(np.flatnonzero(present))
        return replace(self.form, recourse_rows=rows)

    def dropping(self, dropped: Sequence[int]) -> MatrixForm:
        """The form that a scenario solves if it drops these chance constraints."""
        return self.keeping([chance for chance in self.on_recourse if chance not in dropped])

    def fails(self, chance: int, table: Array, plan: Array) -> Mask:
        """The scenarios in which the plan breaks a chance constraint that holds no recourse."""
        rows = self.form.recourse_rows.taken(self.rows[chance])
        technology = rows.technology
        activities = np.tile(technology.base @ plan, (len(table), 1))
        # A forgiven failure would count as a success, so we forgive only the round-off of sums.
        magnitudes = np.abs(plan) + tolerances.CHANCE_ZERO
        sizes = np.tile(abs(technology.base) @ magnitudes, (len(table), 1))
        random = table[:, technology.entry]
        np.add.at(activities.T, technology.rows, (random * plan[technology.columns]).T)
        np.add.at(sizes.T, technology.rows, np.abs(random * magnitudes[technology.columns]).T)
        excess = np.maximum(
            rows.lower.realised(table) - activities, activities - rows.upper.realised(table)
        )
        return np.asarray((excess > tolerances.CHANCE_ROUND_OFF * sizes).any(axis=1))
