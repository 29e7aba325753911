"""The feasible plans: checks of a given plan, and the polyhedron that feasibility cuts shrink."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array, Mask
from ...backend import OutOfTime
from ...errors import InputError, short
from ..lp.matrices import compact
from ..lp.mip import solve_mip
from ..lp.model import Box, LinearProgram
from .matrix_form import MatrixForm

_NEAREST_PLAN_GAP = 0.5  # Any plan that is about as near will do.


def rounded_and_clipped(plan: Array, box: Box, integer: Mask | None = None) -> Array:
    """A solver's plan without the round-off that takes it past a bound or off an integer."""
    rounded = plan if integer is None else np.where(integer, np.round(plan), plan)
    return np.clip(rounded, *box) + 0.0  # Adding 0 turns -0.0 into 0.0.


def box_within(box: Box, reach: float) -> Box:
    """The part of a box within `reach` of its point nearest to the origin."""
    nearest = np.clip(0, *box)
    return np.maximum(box[0], nearest - reach), np.minimum(box[1], nearest + reach)


def within_bounds(names: Sequence[str], box: Box, integer: Mask, plan: Array) -> Array:
    """A user's plan, rounded and clipped. Refuses one that this moves by more than round-off."""
    lower, upper = box
    tidy = rounded_and_clipped(plan, box, integer)
    allowed = tolerances.PLAN_FEASIBILITY * (1 + np.abs(tidy))
    moved = np.abs(tidy - plan) > np.where(integer, tolerances.PLAN_INTEGRALITY, allowed)
    if moved.any():
        at = int(moved.argmax())
        rule = f"must be in [{lower[at]:g}, {upper[at]:g}]"
        if lower[at] == upper[at]:
            rule = f"is fixed at {lower[at]:g}"
        elif lower[at] <= plan[at] <= upper[at]:
            rule = "must be a whole number"
        raise InputError(f"The plan sets {names[at]} to {short(plan[at], 10)}, but it {rule}.")
    return tidy


def broken_constraint(name: str, excess: float) -> InputError:
    return InputError(f"The plan breaks the first-stage constraint {name} by {short(excess, 6)}.")


def checked_plan(form: MatrixForm, plan: Array) -> Array:
    """A user's plan, rounded and clipped. Refuses one that breaks the first stage."""
    columns = form.plan
    rows = form.first_stage_rows
    box = columns.lower.base, columns.upper.base
    tidy = within_bounds(columns.names, box, columns.integer, plan)
    activity = rows.technology.base @ tidy
    excess = np.maximum(rows.lower.base - activity, activity - rows.upper.base)
    row_sizes = 1 + abs(rows.technology.base) @ columns.inexact_sizes(tidy)
    broken = excess > tolerances.PLAN_FEASIBILITY * row_sizes
    if broken.any():
        at = int(broken.argmax())
        raise broken_constraint(rows.names[at], excess[at])
    return tidy


@dataclass(frozen=True)
class FeasibilityCut:
    """Unless ``gradient @ plan <= bound``, the constraints in `names` fail in `scenario`."""

    gradient: Array
    bound: float
    scenario: int
    names: tuple[str, ...]


class FeasibleRegion:
    """The plans that meet the first-stage constraints and the feasibility cuts found so far."""

    def __init__(self, form: MatrixForm) -> None:
        self.form = form
        self.integer = form.plan.integer
        lower, upper = form.plan.lower.base, form.plan.upper.base
        self.bounds: Box = (
            np.where(self.integer, np.ceil(lower - tolerances.SOLVER_ZERO), lower),
            np.where(self.integer, np.floor(upper + tolerances.SOLVER_ZERO), upper),
        )
        self._cuts: list[FeasibilityCut] = []

    def without_round_off(self, plan: Array) -> Array:
        """A solver's plan, rounded where it is integer and clipped to the bounds."""
        return rounded_and_clipped(plan, self.bounds, self.integer)

    def add(self, cuts: Sequence[FeasibilityCut]) -> int:
        """Take in feasibility cuts, and return how many of them are new."""
        before = len(self._cuts)
        distinct = {(cut.gradient.tobytes(), cut.bound): cut for cut in [*self._cuts, *cuts]}
        self._cuts = list(distinct.values())
        return len(self._cuts) - before

    def rows(self, start: int = 0) -> tuple[Any, Array, Array]:
        """The first-stage rows and then the cuts, from row `start` on: a matrix and its bounds."""
        rows = self.form.first_stage_rows
        cuts = self._cuts[max(start - len(rows), 0) :]
        gradients = np.array([cut.gradient for cut in cuts]).reshape(len(cuts), len(self.integer))
        matrix = compact(rows.technology.base)[start:]
        if isinstance(matrix, np.ndarray):
            matrix = np.vstack([matrix, gradients])
        else:
            matrix = sparse.vstack([matrix, sparse.csr_array(gradients)], format="csr")
        lower = np.concatenate([rows.lower.base[start:], np.full(len(cuts), -np.inf)])
        upper = np.concatenate([rows.upper.base[start:], [cut.bound for cut in cuts]])
        return matrix, lower, upper

    def program(self) -> LinearProgram:
        """The region as a continuous program without costs."""
        matrix, lower, upper = self.rows()
        no_cost = np.zeros(len(self.integer))
        return LinearProgram.continuous(no_cost, self.bounds, matrix, (lower, upper))

    def nearest(
        self, target: Array, deadline: float, box: Box | None = None, *, integer: bool = False
    ) -> Array | None:
        """The plan nearest to `target` in the 1-norm, or None if there is no plan.

        It keeps to the `box` if one is given, and to integer values only if `integer`.
        """
        matrix, lower, upper = self.rows()
        width = len(target)
        if not width:
            violation = np.maximum(lower, -upper).max(initial=0)
            return target if violation <= tolerances.SOLVER_FEASIBILITY else None
        at_target = LinearProgram(
            np.zeros(width),
            box or self.bounds,
            sparse.vstack([sparse.csr_array(matrix), sparse.eye_array(width)]),
            (np.concatenate([lower, target]), np.concatenate([upper, target])),
            self.integer & integer,
        )
        program = at_target.elastic(width)
        model = self.form.solver.load(program, relative_gap=_NEAREST_PLAN_GAP)
        result = solve_mip(model, program.integer, deadline)
        if result.bound == np.inf:
            return None
        if result.point is None:
            raise OutOfTime
        return rounded_and_clipped(result.point[:width], at_target.bounds, at_target.integer)

    def decisive_cut(self, deadline: float) -> FeasibilityCut:
        """In a region that its cuts have emptied, the first cut after which no plan was left."""

        def is_empty_after(position: int) -> bool:
            region = FeasibleRegion(self.form)
            region.add(self._cuts[: position + 1])
            return region.nearest(np.zeros(len(self.integer)), deadline) is None

        return self._cuts[bisect_left(range(len(self._cuts) - 1), True, key=is_empty_after)]
