"""Which uncertain values a plan's outcome moves with.

A value's share is its first-order Sobol index, estimated from bins of the one sample at hand. A
Param with many members, such as a time series, also gets one share for all of them together: their
closed Sobol index. Their own shares do not add up to it, since correlated members count many times.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import tolerances
from .._checks import Array, Indices, Mask
from .._threads import one_thread
from ..engine.form.sample import merge_repeats
from ..sampling.combinators import parts_of
from ..sampling.law import Law
from ..sampling.rare.importance import Importance
from ..sampling.scenarios import Scenarios
from ..solving.job import Job
from ..solving.result import Result
from ..solving.samples import is_exact

_MOST_BINS = 32  # Each further bin adds noise, and little detail.
_FOR_EDGES = 2**14  # Scenarios that place the bins. Sorting them all would be slow.
_FEWEST_GROUPED = 5  # Fewer members are easily read one by one.
_CASES_PER_TERM = 4  # With fewer, the correction for chance is too noisy.
_MOST_TERMS = 256  # A fit takes time quadratic in this.
_FOR_FIT = 2**14  # Scenarios in a fit. They give a share to about 0.01.
_FOLDS = 8  # Runs of rows to leave out in turn. They are the batches of a quasi-random sample.
_STANDARD_ERRORS = 1.5  # With so many folds, chance passes this about one time in ten.
_KNOTS = (0.5, 0.1, 0.9, 0.3, 0.7)  # The quantiles at which a fitted curve may bend.
_BEYOND_CHANCE = 40  # This over the cases is five standard deviations of a share that is truly 0.


@dataclass(frozen=True)
class Driver(Result):
    """How the outcome goes with one uncertain value, or with all members of one Param.

    A value that is merely correlated with a cause shows too, so shares may add up to more than 1.

    Attributes:
        share: The share of the outcomes' variance that knowing this value alone would remove.
        correlation: The value's correlation with the outcome, in the model's own sense.
        mean, tail_mean: The value's average over all scenarios, and over those in the bad tail.
        members: How many values it stands for. If several, the share is that of knowing them all,
            and the other figures are those of their average.

    Notes:
        A value's share is its first-order Sobol index. It is estimated from up to 32 bins, less
        what those explain by chance.

        A Param or a builder's argument with five or more members is one driver in
        `Evaluation.grouped_drivers`. If the members have few joint outcomes, its share comes from
        the mean outcome for each. Otherwise it is the adjusted R² of a fit on the members, their
        average and their extremes, checked by cross-validation. That misses most interactions, and
        so tends to be low. It is 0 where the sample cannot tell it from chance, which below about
        200 scenarios happens to large shares too.
    """

    name: str
    share: float
    correlation: float
    mean: float
    tail_mean: float
    members: int = 1


@dataclass(frozen=True)
class Explanatory:
    """The columns that determine the outcome, with a row for each scenario.

    Attributes:
        cases: For each column, how many observations stand behind its relation to the others.
        draws: How many rows were drawn, or inf if they are all outcomes of the law.
        groups: The columns of each Param or argument.
    """

    names: Sequence[str]
    table: Array
    cases: Sequence[float]
    draws: float
    groups: Mapping[str, Sequence[int]]

    @classmethod
    def of(cls, job: Job, scenarios: Scenarios) -> "Explanatory":
        """The uncertain values themselves or, for a creator's scenarios, their models' numbers."""
        law = job.source.law
        draws = math.inf if is_exact(scenarios) else len(scenarios)
        if isinstance(scenarios.sampler, Importance):
            draws = 1 / float(scenarios.weights @ scenarios.weights)  # The effective sample size.
        if data := job.reader.data_behind(job.backend, scenarios):
            names, table, groups = data
            draws = min(draws, law.outcome_count or math.inf)  # A list is like a short history.
            return cls(names, table, [draws] * len(names), draws, groups)
        cases = [min(draws, rows) for rows in _observations(scenarios, law)]
        return cls(scenarios.names or (), scenarios.values, cases, draws, job.reader.inputs())


@dataclass(frozen=True)
class Sensitivity:
    """The drivers of some outcomes. `tail` has the weights of their bad tail.

    The shares and correlations leave out the scenarios whose outcome is infinite.
    """

    columns: Explanatory
    outcomes: Array
    weights: Array
    tail: Array

    def drivers(self) -> tuple[Driver, ...]:
        """One for each column, the strongest first."""
        return _strongest_first(self._singles)

    def grouped_drivers(self) -> tuple[Driver, ...]:
        """As `drivers`, but with one driver for all the columns of a large group."""
        groups = self.columns.groups
        large = {
            name: list(group) for name, group in groups.items() if len(group) >= _FEWEST_GROUPED
        }
        grouped = {at for group in large.values() for at in group}
        drivers = [driver for at, driver in enumerate(self._singles) if at not in grouped]
        for name, group in large.items():
            average = self.columns.table[:, group].mean(axis=1)
            drivers.append(self._driver(name, self._group_share(group), average, len(group)))
        return _strongest_first(drivers)

    @cached_property
    def _usable(self) -> Mask:
        return np.isfinite(self.outcomes) & (self.weights > 0)

    @cached_property
    def _chances(self) -> Array:
        return np.asarray(self.weights[self._usable] / (self.weights[self._usable].sum() or 1.0))

    @cached_property
    def _scores(self) -> Array:
        return _standardised(self.outcomes[self._usable], self._chances)

    @cached_property
    def _singles(self) -> list[Driver]:
        columns = self.columns
        drivers = []
        for name, column, cases in zip(columns.names, columns.table.T, columns.cases, strict=True):
            share = 0.0
            if self._scores.any():
                bins = _bins(column[self._usable], cases)
                share = _explained(bins, self._scores, self._chances, cases)
            drivers.append(self._driver(name, share, column, 1))
        return drivers

    def _driver(self, name: str, share: float, column: Array, members: int) -> Driver:
        standardised = _standardised(column[self._usable], self._chances)
        correlation = float(self._chances @ (self._scores * standardised))
        mean = float(self.weights @ column)
        return Driver(name, share, correlation, mean, float(self.tail @ column), members)

    def _group_share(self, group: list[int]) -> float:
        """The closed Sobol index: by bins if the group has few distinct rows, and else by a fit."""
        if not self._scores.any():
            return 0.0
        table = self.columns.table[self._usable]
        others = np.delete(table, group, axis=1)
        others = others[:, np.ptp(others, axis=0) > 0]
        if not others.size:
            return 1.0  # Nothing else varies.
        members = table[:, group]
        distinct, bins, _ = merge_repeats(members, self._chances)
        cases = self.columns.draws
        if (others == others[distinct[bins]]).all(axis=0).any():
            # A short history gives other columns too, whose effect the group may get by chance.
            cases = min(self.columns.cases[at] for at in group)
        if len(distinct) <= cases / _CASES_PER_TERM:
            return _explained(bins, self._scores, self._chances, cases)
        return self._fitted_group_share(group, table, cases)

    def _fitted_group_share(self, group: list[int], table: Array, cases: float) -> float:
        members = table[:, group]
        summaries = [members.mean(axis=1)]
        strongest = max(group, key=lambda at: self._singles[at].share)
        if self._singles[strongest].share > _BEYOND_CHANCE / cases:
            summaries.append(table[:, strongest])
        rows: Any = slice(None)
        if len(table) > _FOR_FIT:
            rows = np.sort(np.random.default_rng(0).choice(len(table), _FOR_FIT, replace=False))
        cases = min(cases, len(table), _FOR_FIT)
        most = min(int(cases / _CASES_PER_TERM), _MOST_TERMS)
        terms = _terms(members[rows], [summary[rows] for summary in summaries], most)
        return _fitted_share(terms, self._scores[rows], self._chances[rows], cases)


def _strongest_first(drivers: Sequence[Driver]) -> tuple[Driver, ...]:
    return tuple(sorted(drivers, key=lambda driver: -driver.share))


def _observations(scenarios: Scenarios, law: Law) -> list[float]:
    """For each column, the rows of the history that it was drawn from with others, or inf.

    All outcomes of a stated law leave nothing to chance. The rows of a history do, however often
    they are drawn.
    """
    cases: list[float] = []
    for part in parts_of(law):
        joint_rows = part._observations if part.outcome_count and part.dimension > 1 else None
        rows = joint_rows if joint_rows and scenarios.sampler is not None else math.inf
        cases += [rows] * part.dimension
    return cases


def _standardised(numbers: Array, weights: Array) -> Array:
    """With mean 0 and variance 1, or all 0 if they differ by round-off only."""
    centred = numbers - weights @ numbers
    spread = math.sqrt(weights @ centred**2)
    round_off = tolerances.SUM_ROUND_OFF * (weights @ np.abs(numbers))
    return centred / spread if spread > round_off else 0 * centred


def _bins(column: Array, cases: float) -> Indices:
    """Each value's bin. The bins are about equally full."""
    sample = column[:: len(column) // _FOR_EDGES + 1]
    count = round(min(math.sqrt(cases), _MOST_BINS))
    edges = np.unique(sample)
    if len(edges) > count:
        edges = np.quantile(sample, np.arange(1, count) / count, method="lower")
    return np.searchsorted(edges, column)


def _explained(bins: Indices, scores: Array, weights: Array, cases: float) -> float:
    """A Sobol index, from the scores' means in the bins."""
    mass = np.bincount(bins, weights)
    sums = np.bincount(bins, weights * scores)
    share = float(np.sum(sums[mass > 0] ** 2 / mass[mass > 0]))
    return _less_chance(share, int(np.sum(mass > 0)), cases)


def _terms(members: Array, summaries: list[Array], most: int) -> list[Array]:
    """At most `most` functions of a group's members to regress on, the likeliest to matter first.

    They are curves in the summaries, the extremes, and then the members with a bend in each. Where
    there is no room for all members, runs of neighbours are averaged.
    """
    terms = list(summaries)
    for summary in summaries:
        terms += [np.maximum(summary, knot) for knot in np.quantile(summary, _KNOTS)]
    terms += [members.max(axis=1), members.min(axis=1)]
    count = min(max(most - len(terms), 1), members.shape[1])
    runs = [run.mean(axis=1) for run in np.array_split(members, count, axis=1)]
    terms += runs
    if len(terms) + count <= most:
        terms += [np.maximum(run, np.median(run)) for run in runs]
    return terms[:most]


def _fitted_share(terms: list[Array], scores: Array, weights: Array, cases: float) -> float:
    """The adjusted R squared of a weighted least-squares fit. It misses what no term describes.

    In a small batch of quasi-random points, some coordinates go together far more than by chance.
    So the share is at most halfway to the cross-validated one, which errs as far the other way. It
    is 0 unless that one is clearly positive.
    """
    weights = weights / weights.sum()
    roots = np.sqrt(weights)
    design = np.column_stack([roots, *(roots * _standardised(term, weights) for term in terms)])
    target = roots * _standardised(scores, weights)
    folds = zip(np.array_split(design, _FOLDS), np.array_split(target, _FOLDS), strict=True)
    with one_thread():
        gram = design.T @ design
        moments = design.T @ target
        fitted = float(moments @ _solved(gram, moments))
        gains = []
        for rows, values in folds:
            factors = _solved(gram - rows.T @ rows, moments - rows.T @ values)
            gains.append(float(values @ values - np.sum((values - rows @ factors) ** 2)))
    validated = sum(gains)
    if validated <= _STANDARD_ERRORS * math.sqrt(_FOLDS) * float(np.std(gains, ddof=1)):
        return 0.0
    return min(_less_chance(fitted, design.shape[1], cases), (fitted + validated) / 2)


def _solved(gram: Array, moments: Array) -> Array:
    """The least-squares factors, of terms that may depend on each other."""
    return np.asarray(np.linalg.lstsq(gram, moments, tolerances.SINGULAR_CORRELATION)[0], float)


def _less_chance(share: float, fitted: int, cases: float) -> float:
    """A share of variance, less what so many fitted numbers explain by chance."""
    share -= (1 - share) * (fitted - 1) / max(cases - fitted, 1)
    return min(max(share, 0.0), 1.0)
