"""One-sided confidence bounds on a mean and on a probability, and checks of their arguments."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .. import _checks
from .._checks import Array
from ..errors import InputError

MAX_REPLICATIONS = 100_000  # Each is a solve, so more is surely a mistake.
_HUGE = 1e150  # The square of a larger number overflows.


def mean_upper_bound(
    sample: Array, confidence: float, skew_correction: bool = True, *, stratified: bool = False
) -> float:
    """A bound on the mean of the law behind an iid sample.

    The t bound covers too rarely for a law that is skewed to the right, as gap estimates are. The
    correction adds the first Edgeworth term to t: ``max(skew, 0) * (2 t^2 + 1) / (6 sqrt(k))``.

    With `stratified`, each number is a mean over stratified points, such as Sobol's. Such a mean
    owes most of its error to the last stratum, and stays skewed at any size. A few of them tend to
    hide their skew just when they are too low, so we raise it by two of its standard errors.

    >>> round(mean_upper_bound(np.array([1.0, 2, 3, 4]), 0.95), 3)  # 2.5 + 2.353 * 1.291 / 2
    4.019
    """
    if not (np.abs(sample) < _HUGE).all():
        return math.inf
    count = len(sample)
    mean = float(sample.mean())
    spread = float(sample.std(ddof=1))
    if spread == 0:
        return mean
    quantile = float(special.stdtrit(count - 1, confidence))
    if skew_correction and count > 2:
        # The adjusted Fisher-Pearson coefficient, since the plain one is biased toward 0.
        skew = float((((sample - mean) / spread) ** 3).sum()) * count / (count - 1) / (count - 2)
        skew = max(skew, 0) + (2 * math.sqrt(6 / count) if stratified else 0)
        quantile += skew * (2 * quantile**2 + 1) / (6 * math.sqrt(count))
    return mean + quantile * spread / math.sqrt(count)


def chance_upper_bound(hits: int, trials: int, confidence: float) -> float:
    """The Clopper-Pearson bound on the chance of an event, from independent trials.

    >>> round(chance_upper_bound(0, 300, 0.95), 4)  # About 3 / trials.
    0.0099
    """
    return 1.0 if hits == trials else float(special.betaincinv(hits + 1, trials - hits, confidence))


def unseen_allowance(effect: float, error_rate: float, count: int) -> float:
    """What to add to a bound on the mean of `count` replicates that show no spread.

    An event may occur in a share ``ln(1 / error_rate) / count`` of all samples, and yet in none of
    ours. That is the "rule of three" at any error rate. The event adds `effect` to a replicate.
    """
    return -effect * math.log(error_rate) / count


def checked_replications(replications: int) -> int:
    """A number of replications from which a spread can be estimated."""
    if _checks.whole("replications", replications, least=2) > MAX_REPLICATIONS:
        raise InputError(
            f"replications must be at most {MAX_REPLICATIONS:,}, got {replications:,}."
        )
    return int(replications)


def checked_confidence(confidence: float) -> float:
    """A confidence level, as opposed to a percentage or an error rate."""
    if _checks.fraction("confidence", confidence) < 0.5:
        raise InputError(
            f"confidence must be at least 0.5, got {confidence:g}. For an error rate of "
            f"{confidence:g} write {1 - confidence:g}."
        )
    return float(confidence)


def mean_and_error(values: Sequence[float]) -> tuple[float, float]:
    """The mean of independent values, and its standard error. That is 0 if they show none."""
    shows_spread = len(values) > 1 and np.isfinite(values).all()
    error = np.std(values, ddof=1) / math.sqrt(len(values)) if shows_spread else 0.0
    return float(np.mean(values)), float(error)
