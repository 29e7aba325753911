"""What the recourse follows when a limit ties the scenarios together. It is plain data.

A limit on the mean of some recourse cannot be checked in one scenario. So each scenario minimises
its cost plus a price times that recourse, as in a Lagrangian relaxation. Where two solutions tie at
that price, the limit may need some of each. The policy then has two rules, with prices just above
and just below the tie, and a share for each. All numbers are costs, whatever the model's sense.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ._checks import Array


@dataclass(frozen=True)
class Penalty:
    """``slope * v + sum(jump * max(v - threshold, 0))``: a measure with its thresholds fixed.

    v is the constrained expression with this index, or with None the cost.
    """

    expression: int | None
    slope: float
    thresholds: tuple[float, ...] = ()
    jumps: tuple[float, ...] = ()

    def __call__(self, values: Array) -> Array:
        total = self.slope * values
        for threshold, jump in zip(self.thresholds, self.jumps, strict=True):
            total = total + jump * np.maximum(values - threshold, 0)
        return total

    def times(self, price: float) -> "Penalty":
        jumps = tuple(price * jump for jump in self.jumps)
        return Penalty(self.expression, price * self.slope, self.thresholds, jumps)


@dataclass(frozen=True)
class Rule:
    """Prices, and the weight that they have in the policy."""

    share: float
    prices: tuple[float, ...]


@dataclass(frozen=True)
class Policy:
    """How every scenario chooses its recourse. By default it takes the cheapest.

    Attributes:
        rules: Each minimises the sum of the `penalties` times its prices. The recourse is the
            average of their solutions.
        drop_rules: Each has a price for every chance constraint, and drops those whose keeping
            would cost more. That cannot be averaged, so a scenario draws one of these rules.
        exceptions: The solve's scenarios whose best choice no prices can state, as happens among
            unequal weights. From a digest of a scenario's values, to the constraints that it drops.
    """

    penalties: tuple[Penalty, ...] = (Penalty(None, 1.0),)
    rules: tuple[Rule, ...] = (Rule(1.0, (1.0,)),)
    drop_rules: tuple[Rule, ...] = ()
    exceptions: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)
