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
    under the laws themselves. If it is on recourse variables, the plan comes with a policy, by
    which each scenario chooses its recourse.

    Args:
        risk: A measure or its text.
        bound: The risk must be at most this. For the objective of a model that maximises, it must
            be at least this.
        on: What is limited: by default the objective, or else a Pyomo expression, an Expression or
            a Var, or the name of one. If it is indexed, each member has the limit. It counts as a
            loss whatever the model's sense: high is bad.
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
        constraints: A Constraint, a member, a name, or a list of these.
        probability: The least probability with which they all hold at once, such as 0.95.
        each: Whether each member must hold with that probability by itself: individual chance
            constraints in place of a joint one.

    Notes:
        The big-M values come from each scenario's own constraints, and from quantiles of the other
        scenarios. So that no failure hides in the solver's tolerance, a chance constraint on
        recourse is refused if its right-hand side is below 0.001 in size, unless it is 0.

        A gap checks each limit on `replications` further samples of 16 n scenarios, or of fewer
        where n is large or scenarios are costly. If fewer than 20 fresh scenarios matter to a
        limit, the check turns to importance sampling and a t bound. So does `certify` for its
        plans, unless you name a sampler.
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
        risk: The limit's measure. For a chance constraint it is the mean.
        on: The expression's name or text, or None for the objective. For a chance constraint, the
            constraints' names.
        relation: ``"<="`` or ``">="``: how `value` should stand to `bound`.
        value: The risk on these scenarios, or the probability that the constraints hold.
        met: Whether `value` meets `bound`, up to a millionth of the outcomes' spread or the solve's
            tolerance.
        constraints: The names of the constraints that may fail. Empty for a `Limit`.
        price: The shadow price: what the objective gains for each unit by which the bound is
            loosened, with any integer variables held where they are. `solve` gives None for a
            chance constraint, on the general back end, and if it was cut short.
        margin: By how much `certify` tightened the bound for its solve.
        confidence_bound: In a `Gap`, the true value is no worse than this, with the gap's
            confidence. Elsewhere it is None.
        certified: In a `Gap`, whether `confidence_bound` meets `bound`. Elsewhere it is None.
        interval: In an `Evaluation`, a confidence interval for the true value, if the sample
            gives one.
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
    interval: tuple[float, float] | None = None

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
