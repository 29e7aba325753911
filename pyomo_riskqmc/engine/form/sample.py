"""The data of a sample average approximation: a matrix form on fixed, weighted scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._checks import Array, Indices
from ...errors import InputError, describe_scenario
from ...sampling.sampler import MAX_VALUES
from ..lp.scaling import cost_unit
from .matrix_form import LARGEST_ENTRY, MatrixForm

_ILL_SCALED = 1e7  # If costs span more, a solver's tolerances on the large blur the small ones.
_TYPICAL_SCENARIOS = 256  # Enough to tell a coefficient's order of magnitude.


@dataclass(frozen=True, eq=False)
class Sample:
    """Scenarios as their values, the table of random coefficients, and their probabilities."""

    form: MatrixForm
    values: Array
    table: Array
    weights: Array

    @classmethod
    def of(cls, form: MatrixForm, values: Array, weights: Array) -> "Sample":
        """Compute the random coefficients, and refuse a scenario in which one is undefined."""
        width = max(len(form.coefficients.places), 1)
        if len(values) * width > MAX_VALUES:
            raise InputError(
                f"The limit is {MAX_VALUES // width:,} scenarios for a model with {width:,} random "
                f"coefficients, got {len(values):,}. Use a smaller sample."
            )
        sample = cls(form, values, form.coefficients.table(values), weights)
        usable = np.abs(sample.table) < LARGEST_ENTRY
        if not usable.all():
            scenario, entry = np.argwhere(~usable)[0]
            raise InputError(
                f"Numbers in the model must be finite and below {LARGEST_ENTRY:g} in size, but "
                f"{form.coefficients.places[entry]} is {sample.table[scenario, entry]:g} in "
                f"{sample.describe(scenario)}. Choose laws that keep it defined, "
                "or larger units."
            )
        if (negative := sample.table[:, form.square_weights] < 0).any():
            scenario, at = np.argwhere(negative)[0]
            raise InputError(
                f"The cost is not convex: {form.coefficients.places[form.square_weights[at]]} has "
                f"the wrong sign in {sample.describe(scenario)}. Choose laws that keep its sign, "
                "or name a solver for nonlinear models, such as solver='ipopt'."
            )
        return sample

    def __len__(self) -> int:
        return len(self.weights)

    def rows(self, chosen: Indices | slice) -> "Sample":
        """Some of the scenarios, with their probabilities as they are."""
        return Sample(self.form, self.values[chosen], self.table[chosen], self.weights[chosen])

    def part(self, chosen: Indices | slice) -> "Sample":
        """Some of the scenarios, with their probabilities scaled to add up to 1."""
        part = self.rows(chosen)
        return replace(part, weights=part.weights / part.weights.sum())

    def averaged(self, groups: Sequence[Indices]) -> "Sample":
        """One scenario for each group, with the group's mean coefficients and its probability."""
        parts = [self.part(group) for group in groups]
        values = np.array([part.weights @ part.values for part in parts])
        table = np.array([part.weights @ part.table for part in parts])
        weights = np.array([self.weights[group].sum() for group in groups])
        return Sample(self.form, values, table, weights)

    def support(self) -> "Sample":
        """The scenarios whose probability is not 0."""
        return self if self.weights.all() else self.part(np.flatnonzero(self.weights))

    def describe(self, scenario: int) -> str:
        """A scenario by its values, for messages."""
        return describe_scenario(self.form.value_names, self.values[scenario])

    def certain_cost(self, plan: Array) -> float:
        """The linear part of a plan's cost that is the same in every scenario."""
        return float(self.form.plan.cost.base @ plan + self.form.constant.base[0])

    def random_plan_costs(self, plan: Array) -> Array:
        """The part of the cost that depends on the scenario but not on the recourse.

        All the plan's squares count here, the certain ones too.
        """
        costs = self.random_constants() + self.random_prices @ plan[self.form.plan.cost.at]
        for squares in self.form.plan_squares:
            costs += squares.costs(self.table, plan)
        return np.asarray(costs)

    def random_constants(self) -> Array:
        return np.asarray(self.table[:, self.form.constant.entry].sum(axis=1))

    def cost_sizes(self) -> Array:
        """The typical size of each variable's cost, the plan's first."""
        costs = self.form.plan.cost.followed_by(self.form.recourse.cost)
        return np.abs(costs.realised(self.entry_sizes[None])).ravel()

    def recourse_cost_unit(self) -> float:
        """What to divide the costs of the subproblems by."""
        sizes = self.cost_sizes()[len(self.form.plan) :]
        if curvature := self.form.recourse.curvature:
            sizes = np.append(sizes, curvature.realised(self.entry_sizes[None]))
        return cost_unit(sizes)

    def is_ill_scaled(self) -> bool:
        """Whether the costs that are not 0 differ too much in size for a solver's tolerances."""
        sizes = self.cost_sizes()
        return bool(sizes.max(initial=0) > _ILL_SCALED * sizes[sizes > 0].min(initial=np.inf))

    @cached_property
    def entry_sizes(self) -> Array:
        """The typical size of each random coefficient, from the first scenarios."""
        return np.asarray(np.abs(self.table[:_TYPICAL_SCENARIOS]).mean(axis=0))

    @cached_property
    def random_prices(self) -> Array:
        """The random costs of first-stage variables, in the order of ``form.plan.cost.at``."""
        return self.table[:, self.form.plan.cost.entry]


def merge_repeats(values: Array, weights: Array) -> tuple[Indices, Indices, Array]:
    """The first of each distinct row, each row's place among those, and their total weights."""
    # Sorting one hash per row is many times faster than sorting the rows.
    mixer = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads the bits.
    hashes = np.zeros(len(values), np.uint64)
    for column in values.T:
        bits = column.view(np.uint64)
        hashes = (hashes ^ bits ^ (bits >> 32)) * mixer
        hashes ^= hashes >> 29
    _, first, kind = np.unique(hashes, return_index=True, return_inverse=True)
    if len(first) == len(values) or not np.array_equal(values[first[kind]], values):
        return np.arange(len(values)), np.arange(len(values)), weights
    order = np.argsort(first)
    place = np.argsort(order)[kind]
    return first[order], place, np.bincount(place, weights).astype(float)
