"""The subproblems at one plan, in batches that bound the memory, and the cuts from their duals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices, Mask
from ...tolerances import GIVEN_PLAN_ROUND_OFF, SOLVER_FEASIBILITY
from ..form.sample import Sample
from ..lp.model import Box
from .layout import Duals, Layout

_MAX_NUMBERS = 2**22  # In any one array of a batch: 32 MB.
_MIN_SCENARIOS = 16  # Fewer would leave bunching and the dual pool nothing to share.
_MAX_SCENARIOS = 2**15  # More would no longer save calls to numpy.


@dataclass(eq=False)
class Batch:
    """The subproblems for some rows of the table, which begin at scenario `start` of the sample.

    Scenarios are counted from the batch's first. `lower` and `upper` are as in `Layout.bounds`.
    `round_off` is the relative error that the plan may have.
    """

    layout: Layout
    table: Array
    plan: Array
    start: int = 0
    round_off: float = GIVEN_PLAN_ROUND_OFF

    def __post_init__(self) -> None:
        self.rows = slice(self.start, self.start + len(self.table))
        self.features = self.layout.features(self.table, self.plan)
        self.lower, self.upper = self.layout.bounds(self.plan)

    @cached_property
    def random_bounds(self) -> Box:
        """The bounds at the layout's random positions, one row per scenario."""
        layout = self.layout
        lower = self.features @ layout.lower_map.T + self.lower[layout.random_positions]
        upper = self.features @ layout.upper_map.T + self.upper[layout.random_positions]
        return np.ascontiguousarray(lower), np.ascontiguousarray(upper)

    def bounds(self, scenario: int) -> Box:
        """All bounds on z in one scenario."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.layout.random_positions] = self.random_bounds[0][scenario]
        upper[self.layout.random_positions] = self.random_bounds[1][scenario]
        return lower, upper

    @cached_property
    def crossed(self) -> Mask:
        """The scenarios in which a lower bound exceeds its upper one, which no plan can mend."""
        certain = np.delete(self.lower - self.upper, self.layout.random_positions).max(initial=0)
        lower, upper = self.random_bounds
        return np.asarray((lower - upper).max(1, initial=certain) > SOLVER_FEASIBILITY)

    def duals(self, values: Array, multipliers: Array, scenarios: Indices | list[int]) -> Duals:
        """The duals of LPs with these optimal values, and multipliers at `dual_positions`."""
        layout = self.layout
        # A positive multiplier belongs to a lower bound, and a negative one to an upper bound.
        random = multipliers[:, layout.random_duals]
        feature_slopes = np.maximum(random, 0) @ layout.lower_map
        feature_slopes += np.minimum(random, 0) @ layout.upper_map
        plan_slopes = -(multipliers[:, len(layout.random_columns) :] @ layout.technology)
        from_features = np.einsum("kf,kf->k", feature_slopes, self.features[scenarios])
        return Duals(values - plan_slopes @ self.plan - from_features, plan_slopes, feature_slopes)

    def cuts(
        self, duals: Duals, chosen: Indices, scenarios: Indices | slice = slice(None)
    ) -> tuple[Array, Array]:
        """Each scenario's cut from its chosen dual solution: the value, and the gradient -T'pi."""
        feature_slopes = duals.feature_slopes.take(chosen, 0)
        values = (duals.intercepts + duals.plan_slopes @ self.plan)[chosen]
        values += np.einsum("sf,sf->s", feature_slopes, self.features[scenarios])
        gradients = duals.plan_slopes.take(chosen, 0)
        entries = self.layout.form.recourse_rows.technology.entry
        if len(entries):
            coefficients = self.table[scenarios][:, entries]
            by_entry = feature_slopes[:, self.layout.feature_of_entry] * coefficients
            gradients += by_entry @ self.layout.sum_by_column
        return values, gradients


@dataclass(frozen=True)
class KernelResult:
    """The scenarios that a kernel solved, each with its cost, multipliers and basis.

    `failures` counts the unsolved scenarios that did not even look infeasible. `points` has
    each solved one's recourse, if that was asked for.
    """

    scenarios: Indices
    costs: Array
    multipliers: Array
    bases: np.ndarray
    failures: int
    pivots: int = 0
    points: Array | None = None


def batches(
    layout: Layout, sample: Sample, plan: Array, round_off: float = GIVEN_PLAN_ROUND_OFF
) -> Iterator[Batch]:
    """All scenarios of a sample, in order."""
    widest = max(layout.height, len(plan), layout.feature_count, layout.basis_size, 1)
    size = min(max(_MAX_NUMBERS // widest, _MIN_SCENARIOS), _MAX_SCENARIOS)
    for start in range(0, len(sample), size):
        yield Batch(layout, sample.table[start : start + size], plan, start, round_off)
