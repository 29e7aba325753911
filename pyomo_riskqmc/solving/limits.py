"""Service levels: `Limit` and `Chance` as the user states them, and `LimitCheck` in a result."""

from dataclasses import dataclass
from typing import Any

from .. import _checks
from ..errors import short
from ..modeling.access.components import as_lists
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from .result import Result


@dataclass(frozen=True, init=False, eq=False)
class Limit:
    """A constraint on the risk of the objective, or of another expression.

    A plan from `solve` meets it on the scenarios that chose the plan. One from `certify` meets it
    under the laws themselves. If it is on recourse variables, the plan comes with a policy.

    Args:
        risk: A measure or its text.
        bound: The objective's risk is at most this or, if the model maximises, at least this.
        on: An expression, an Expression or a Var, or the name of one. If that is indexed, each
            member has the limit. Whatever the model's sense it is a loss: high is bad, and its
            risk is at most `bound`.
    """

    risk: RiskMeasure
    bound: float
    on: Any

    def __init__(self, risk: RiskMeasure | str, bound: float, on: Any = None) -> None:
        object.__setattr__(self, "risk", as_risk(risk))
        object.__setattr__(self, "bound", _checks.number("A limit's bound", bound))
        object.__setattr__(self, "on", on)


@dataclass(frozen=True, init=False, eq=False)
class Chance:
    """A chance constraint: some of the model's constraints need hold only with this probability.

    In the other scenarios they are dropped. Give it in ``limits=``.

    Args:
        constraints: A Constraint, a member, a name, or a list of these. They hold together.
        probability: Such as 0.95.
        each: Whether each member has that probability by itself instead.
    """

    constraints: Any
    probability: float
    each: bool

    def __init__(self, constraints: Any, probability: float, *, each: bool = False) -> None:
        object.__setattr__(self, "constraints", as_lists(constraints))
        object.__setattr__(self, "probability", _checks.fraction("probability", probability))
        object.__setattr__(self, "each", _checks.flag("each", each))


@dataclass(frozen=True)
class LimitCheck(Result):
    """How a plan stands to a limit, or to a chance constraint, on some scenarios.

    Attributes:
        risk: The limit's measure. That of a chance constraint is the mean.
        on: The expression's name or text, or None for the objective. Or the constraints' names.
        relation: ``"<="`` or ``">="``: how `value` should stand to `bound`.
        value: The risk on these scenarios, or the probability that the constraints hold.
        met: Whether it does so, but for a millionth of the outcomes' spread, or the tolerance.
        constraints: Those of a chance constraint. It is empty for a `Limit`.
        price: The shadow price: what the objective gains for each unit by which the bound is
            loosened. `solve` holds any integer variables where they are for this. It gives None
            for a chance constraint, for the general back end, and if it was cut short.
        margin: By how much `certify` tightened the bound for its solve.
        confidence_bound: In a `Gap`: the true value is no worse than this, with its confidence.
        certified: In a `Gap`: whether that meets the bound. Elsewhere it is None.
    """

    risk: RiskMeasure
    on: str | None
    relation: str
    bound: float
    value: float
    met: bool
    constraints: tuple[str, ...] = ()
    price: float | None = None
    margin: float = 0.0
    confidence_bound: float | None = None
    certified: bool | None = None

    @property
    def subject(self) -> str:
        """What is limited, in words."""
        if self.constraints:
            return f"chance of meeting {self.on}"
        return f"{self.risk} of {self.on or 'the objective'}"

    @property
    def rule(self) -> str:
        """The limit in words."""
        return f"{self.subject} {self.relation} {short(self.bound, 10)}"
