"""Three kinds of estimate of one unknown cost, each of which gives bounds at any error rate.

They rest on the central limit theorem for a risk (Guigues, Krätschmer and Shapiro, see `optimum`),
on independent replications, and on the inequality of Dvoretzky, Kiefer and Wolfowitz.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import tolerances
from .._checks import Array
from ..errors import InputError, short
from ..risk.influence import influence, kinks
from ..risk.measure import RiskMeasure, risk_of
from .confidence_bounds import mean_upper_bound, unseen_allowance
from .thresholds import heavy_tail_doubt

_FEW_IN_TAIL = 30  # Observations. With fewer, the estimate of a tail is far from normal.
_FEW_UNUSUAL = 10  # Likewise if all but so few observations have the same influence.
_SKEWED = 0.15  # An estimate with more skewness than this gets a note.


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(ABC):
    """An estimate of one unknown cost.

    Its `doubts` call for a warning, and its `notes` only for a line in the report.
    """

    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    @abstractmethod
    def centre(self) -> float:
        """The best guess."""

    @abstractmethod
    def bounds(self, error_rate: float) -> tuple[float, float]:
        """A lower and an upper bound, each of which is wrong with at most this chance."""


@dataclass(frozen=True)
class NormalEstimate(Estimate):
    """An estimate that lies between `lower` and `upper`, and has a normal error.

    `error` is the standard error, as estimated with `freedom` degrees of freedom.
    """

    lower: float
    upper: float
    error: float
    freedom: float = math.inf

    @classmethod
    def of(cls, risk: RiskMeasure, costs: Array, lower: float, upper: float) -> "NormalEstimate":
        """For the risk of these iid costs, or for an optimum whose plan has these costs."""
        count = len(costs)
        if count < 2:
            raise InputError(f"An interval needs at least 2 observations, got {count}.")
        weights = np.full(count, 1 / count)
        influences = influence(risk, costs, weights)
        spread = float(influences.std(ddof=1)) if np.ptp(costs) else 0.0
        standardised = (influences - influences.mean()) / (spread or math.inf)
        skew = float((standardised**3).mean())
        doubts = [f"{kink} The estimate is then not normal." for kink in kinks(risk, costs)]
        tail = count * risk.tail_probability
        if tail < _FEW_IN_TAIL - tolerances.TAIL_COUNT_ROUND_OFF:
            doubts.append(
                f"{risk} rests on about {short(tail)} of the {count:,} observations, and with "
                f"fewer than {_FEW_IN_TAIL} the interval covers far less often than stated."
            )
        doubts += filter(None, [heavy_tail_doubt(risk, costs, weights, "observations")])
        unusual = count - int(np.unique(influences, return_counts=True)[1].max())
        if 0 < unusual < _FEW_UNUSUAL <= count // 3 and not doubts:
            doubts.append(
                f"All but {unusual} of the observations count alike, so the interval covers far "
                "less often than stated. If the costs have bounds, use method='dkw'."
            )
        notes = []
        if abs(skew) / math.sqrt(count) > _SKEWED and not doubts:
            notes.append(
                "The estimate is skewed, so the interval covers a little less often than stated."
            )
        if not unusual:
            notes.append("All observations count alike, so nothing is allowed for rarer outcomes.")
        notes += filter(None, [risk.gap_assumption])
        error = spread / math.sqrt(count)
        kurtosis = float((standardised**4).mean())
        # The variance of a sample's variance grows with the kurtosis, so a thin tail leaves few.
        freedom = min(2 * count / max(kurtosis - 1, 2), count - 1)
        return cls(lower, upper, error, freedom, doubts=tuple(doubts), notes=tuple(notes))

    @property
    def centre(self) -> float:
        return self.upper

    def bounds(self, error_rate: float) -> tuple[float, float]:
        reach = -float(special.ndtri(error_rate)) * self.error
        return self.lower - reach, self.upper + reach


@dataclass(frozen=True, eq=False)
class Replicated(Estimate):
    """An estimate from independent replicates: `lowers` err low on average, and `uppers` high.

    Stratified samples of a discrete law may all agree and yet be off. So a side without spread gets
    the `unseen_allowance` for `one_scenario_effect`.
    """

    lowers: Array
    uppers: Array
    one_scenario_effect: float = 0.0
    stratified: bool = False

    @property
    def centre(self) -> float:
        sides = [float(side.mean()) for side in (self.lowers, self.uppers)]
        finite = list(filter(math.isfinite, sides))
        return sum(finite) / len(finite) if finite else sides[1]

    def bounds(self, error_rate: float) -> tuple[float, float]:
        low = -self._upper_bound(-self.lowers, error_rate)
        return low, self._upper_bound(self.uppers, error_rate)

    def _upper_bound(self, sample: Array, error_rate: float) -> float:
        bound = mean_upper_bound(sample, 1 - error_rate, stratified=self.stratified)
        negligible = tolerances.AGREEING_REPLICATES * self.one_scenario_effect
        if bound < math.inf and np.ptp(sample) < negligible:
            return bound + unseen_allowance(self.one_scenario_effect, error_rate, len(sample))
        return bound


@dataclass(frozen=True, eq=False)
class DKWBand(Estimate):
    """The risk of iid costs, from the band of Dvoretzky, Kiefer and Wolfowitz on their CDF.

    Every measure here is monotone, so its extremes in the band are at the band's two edges: the
    laws that move a little probability from one end of the sample to the other end of the support.
    """

    risk: RiskMeasure
    sorted_costs: Array
    support: tuple[float, float]

    @property
    def centre(self) -> float:
        return self.risk.value(self.sorted_costs)

    def bounds(self, error_rate: float) -> tuple[float, float]:
        count = len(self.sorted_costs)
        moved = min(math.sqrt(-math.log(error_rate) / (2 * count)), 1.0)
        weights = np.append(np.clip(np.arange(1, count + 1) / count - moved, 0, 1 / count), moved)
        weights /= weights.sum()
        low = risk_of(self.risk, np.append(self.sorted_costs[::-1], self.support[0]), weights)
        high = risk_of(self.risk, np.append(self.sorted_costs, self.support[1]), weights)
        return low, high
