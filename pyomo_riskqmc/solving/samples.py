"""The sample of a call: the given scenarios or new ones, and how many a measure needs."""

import math

from .. import tolerances
from .._defaults import DEFAULT_SIZE
from ..errors import InputError, short, warn
from ..modeling.readers import Reader
from ..risk.measure import RiskMeasure
from ..sampling.law import Law
from ..sampling.sampler import Sampler, most_scenarios
from ..sampling.scenarios import Scenarios
from ..sampling.sizes import power_of_two_above, power_of_two_below
from ..sampling.streams import Stream

FEWEST_IN_TAIL = 10  # With fewer scenarios, a plan fits those few and an interval misleads.


def scenarios_for(
    reader: Reader, given: Scenarios | None, n: int | None, sampler: Sampler, stream: Stream
) -> Scenarios:
    """The given scenarios in the program's order, or else n new ones, by default 1024."""
    if given is None:
        return reader.draw(DEFAULT_SIZE if n is None else n, sampler, stream)
    scenarios = reader.aligned(given)
    if n not in (None, len(scenarios)):
        raise InputError(f"n is {n}, but {len(scenarios):,} scenarios were given. Leave n out.")
    return scenarios


def scenarios_to_solve(
    reader: Reader, given: Scenarios | None, n: int, sampler: Sampler, seed: int
) -> Scenarios:
    """The sample of `solve` and `extensive_form`.

    Their default for n is a number, and cannot be told from that number passed on purpose. So
    beside given scenarios it counts as left out, whereas any other n must be their count.
    """
    left_out = given is not None and n == DEFAULT_SIZE
    return scenarios_for(reader, given, None if left_out else n, sampler, Stream(seed))


def is_exact(scenarios: Scenarios) -> bool:
    """Whether the scenarios are the law itself."""
    return scenarios.sampler is not None and scenarios.sampler.exact


def size_for_tail(count: int, tail: float) -> int:
    """The least sample size at which a tail of this probability holds `count` scenarios."""
    return math.ceil(count / tail - tolerances.TAIL_SIZE_ROUND_OFF)


def balanced_size(least: float, law: Law) -> int:
    """The first power of 2 that is at least `least`, or the largest that a sample may have."""
    return min(power_of_two_above(math.ceil(least)), power_of_two_below(most_scenarios(law)))


def warn_of_thin_tail(risk: RiskMeasure, scenarios: Scenarios) -> None:
    """Warn if a sample is too small to tell the measure from its worst scenario."""
    tail = risk.tail_probability
    sampled = scenarios.sampler is not None and not scenarios.sampler.exact
    one_scenario = scenarios.weights.min() * (1 + tolerances.TAIL_COUNT_ROUND_OFF)
    if sampled and 0 < tail < 1 and tail <= one_scenario:
        count = len(scenarios)
        enough = size_for_tail(FEWEST_IN_TAIL, tail)
        warn(
            f"{risk} averages the worst {short(100 * tail, 4)}% of outcomes, but among {count:,} "
            f"scenarios that is just the worst one. Use n of at least {enough:,}."
        )
