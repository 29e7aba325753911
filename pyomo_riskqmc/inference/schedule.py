"""The schedule of `certify`: the target at which it stops, and each round's size and error rate.

Round j has the error rate ``alpha * 0.3 * 0.7^(j - 1)``. These add up to alpha, so by Bonferroni's
inequality all rounds' bounds hold together with the stated confidence. It thus does not matter when
or why the rounds stop, or which one is reported.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress

from .. import tolerances
from ..risk.measure import RiskMeasure
from ..sampling.combinators import Independent
from ..sampling.law import Law
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.sizes import power_of_two_above, power_of_two_below
from ..solving.job import Job
from ..solving.samples import size_for_tail
from .gap_bounds import GapOptions, all_agree
from .gap_result import Gap

FIRST_IMPORTANCE_SIZE = 128  # Importance sampling fills any tail, but splits a sample in sixteen.
TRUSTED_SIZE = 1024  # Smaller samples that all agree may just have missed the same rare outcome.
_ERROR_SHARE = 0.3  # What each round spends of the error rate that is left.
_FIRST_SIZE = 32  # Scenarios in a replication. A thin tail or a rare outcome raises it.
_FEWEST_IN_TAIL = 3  # Scenarios of a replication, in the thinnest tail of any measure.
_FEWEST_FAILURES = 8  # Scenarios of a replication, in which a chance constraint may fail.
_FEWEST_RAREST = 5  # Scenarios of a whole round, with the rarest outcome of a finite law.
_MOST_ATOMS = 20 * TRUSTED_SIZE  # A law with more outcomes is treated as a continuous one.
_MOST_GROWTH = 8  # From one round to the next, since an early bound is a rough guide.


@dataclass(frozen=True)
class Target:
    """The gap at which to stop: a share of the plan's value, or an amount, whichever is larger."""

    relative: float | None
    absolute: float | None

    def size(self, value: float) -> float:
        """The largest bound that will do for a plan with this value."""
        share = (self.relative or 0.0) * abs(value) if math.isfinite(value) else 0.0
        return max(share, self.absolute or 0.0)

    def tolerance(self, value: float | None) -> float:
        """The solves' tolerance, so that their slack takes a fiftieth of the target."""
        if value is None or math.isinf(value):
            return tolerances.DEFAULT_GAP
        finest, loosest = tolerances.CERTIFY_GAPS
        return min(max(self.size(value) / 50 / max(abs(value), 1), finest), loosest)

    def mip_gap(self, value: float | None) -> float:
        """What a hard MIP may leave open, so that it takes a quarter of the target at most."""
        if value is None:
            return min((self.relative or tolerances.ROUGH_GAP) / 4, tolerances.REPLICATION_MIP_GAP)
        share = self.size(value) / 4 / abs(value) if value else 0.0
        return min(share, tolerances.REPLICATION_MIP_GAP)

    def met(self, gap: Gap) -> bool:
        return gap.bound <= self.size(gap.value) and is_certified(gap)


def is_certified(gap: Gap) -> bool:
    """Whether the plan is proved to meet all its limits."""
    return all(check.certified for check in gap.limits)


def is_trusted(gap: Gap) -> bool:
    """Whether the replicates show a spread, or come from samples large enough to need none."""
    return gap.n >= TRUSTED_SIZE or not all_agree(gap.replicates, gap.value)


def round_options(options: GapOptions, finished: int) -> GapOptions:
    """The options of the round after so many `finished` ones, with its share of the error rate."""
    error_rate = (1 - options.confidence) * _ERROR_SHARE * (1 - _ERROR_SHARE) ** finished
    return replace(options, confidence=1 - error_rate)


def first_size(job: Job, risk: RiskMeasure, sampler: Sampler, replications: int) -> int:
    """The size of the first round's replications: the least that shows what decides the risk."""
    chances = compress(job.constraints, job.limits.is_chance)
    least_chance = min((constraint.bound for constraint in chances), default=1.0)
    for_chances = size_for_tail(_FEWEST_FAILURES, least_chance)
    if isinstance(sampler, Importance):
        return power_of_two_above(max(FIRST_IMPORTANCE_SIZE, for_chances))
    measures = [risk, *(constraint.risk for constraint in job.constraints)]
    thinnest_tail = min(measure.tail_probability or 1.0 for measure in measures)
    for_tail = size_for_tail(_FEWEST_IN_TAIL, thinnest_tail)
    for_atoms = _FEWEST_RAREST / _rarest_atom(job.source.law) / replications
    for_atoms = math.ceil(min(for_atoms, TRUSTED_SIZE))
    return power_of_two_above(max(_FIRST_SIZE, for_tail, for_atoms, for_chances))


def growth(target: Target, gap: Gap | None, affordable: float) -> int:
    """The power of 2 by which the size grows after a round with this gap.

    A bound falls about as 1/n at best. So the size grows at least by the factor by which the bound
    misses the target, unless the time left is only `affordable` times what the round took.
    """
    wanted: float = _MOST_GROWTH
    if gap and target.size(gap.value) and is_trusted(gap) and not gap.doubt:
        wanted = min(gap.bound / target.size(gap.value), _MOST_GROWTH)
        if not is_certified(gap):
            wanted = max(wanted, _MOST_GROWTH / 2)
    most = power_of_two_below(int(min(max(affordable, 2), _MOST_GROWTH)))
    return min(max(power_of_two_above(math.ceil(wanted)), 2), most)


def _rarest_atom(law: Law) -> float:
    """The least probability of an outcome, among the finite laws within this one."""
    if isinstance(law, Independent):
        distinct = {id(part): part for part in law.parts}
        return min(map(_rarest_atom, distinct.values()), default=1.0)
    if law.outcome_count is None or law.outcome_count > _MOST_ATOMS:
        return 1.0
    chances = law.outcomes()[1]
    return float(chances[chances > 0].min())
