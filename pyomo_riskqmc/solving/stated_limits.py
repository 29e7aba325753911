"""What was given as ``limits=``: found in the model, and translated for a back end and back."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase

from .. import tolerances
from .._checks import Array
from ..backend import ChanceNames, Outcomes, RiskConstraint
from ..errors import InputError, listing, shown
from ..formats.saved_plans import MAX_LIMITS
from ..modeling.access.components import Finder, expression_name, limit_target, members
from ..modeling.access.structure import only_objective
from ..policy import Policy
from ..risk.polyhedral import Mean
from .limits import Chance, Limit, LimitCheck

AnyLimit = Limit | Chance
GivenLimits = Iterable[AnyLimit] | AnyLimit | None


@dataclass(frozen=True)
class Followed:
    """How a plan's recourse is chosen, whichever limits the plan is then checked against.

    A policy refers to expressions and chance constraints by position, so their order is kept here.

    Attributes:
        expressions: The limited expressions of the solve that found the plan.
        chances: For each chance constraint of that solve, the constraints that may fail.
    """

    expressions: tuple[Any, ...] = ()
    chances: ChanceNames = ()
    policy: Policy | None = None


class Limits:
    """The limits of one call, with an indexed limit split into one for each member.

    A *bare* expression is one that no name finds, such as ``m.x + m.y``.

    Attributes:
        is_chance: For each limit, whether it is a `Chance`.
        expressions, chances: The limited expressions and the chance constraints, in the order in
            which a back end numbers them. Those of the `followed` plan come first.
    """

    def __init__(self, model: Any, given: GivenLimits, followed: Followed | None = None) -> None:
        self.limits = tuple(one for limit in _listed(given) for one in _by_member(model, limit))
        if len(self.limits) > MAX_LIMITS:
            raise InputError(
                f"There may be {MAX_LIMITS:,} limits, counting each member, got "
                f"{len(self.limits):,}. Limit sums of members instead."
            )
        self.is_chance = tuple(isinstance(limit, Chance) for limit in self.limits)
        followed = followed or Followed()
        bare = [one.on for one in self.limits if isinstance(one, Limit) and _is_bare(one.on)]
        self.expressions = [_take_bare(bare, expression) for expression in followed.expressions]
        self.chances = followed.chances
        # Each limit's place in `chances` or in `expressions`, or None for the objective.
        self._positions: list[int | None] = []
        for limit in self.limits:
            if isinstance(limit, Chance):
                self.chances = tuple(dict.fromkeys([*self.chances, tuple(limit.constraints)]))
                self._positions.append(self.chances.index(tuple(limit.constraints)))
            else:
                self._positions.append(self._position_of(limit.on, len(followed.expressions)))

    def _position_of(self, target: Any, followed_count: int) -> int | None:
        """The target's place in `expressions`, to which it is added if it is new."""
        if target is None:
            return None
        for at, known in enumerate(self.expressions):
            if _is_bare(target) or _is_bare(known):
                is_same = known is target and at < followed_count
            else:
                is_same = expression_name(known) == expression_name(target)
            if is_same:
                self.expressions[at] = target
                return at
        self.expressions.append(target)
        return len(self.expressions) - 1

    def policy_of(self, followed: Followed | None) -> Policy | None:
        """A plan's policy, if it numbers the same expressions and chance constraints as we do."""
        if followed is None or followed.chances != self.chances:
            return None
        theirs = list(map(expression_name, followed.expressions))
        ours = list(map(expression_name, self.expressions))
        return followed.policy if theirs == ours else None

    def portable(self) -> tuple[AnyLimit, ...]:
        """The limits by name where they have one, so that they fit a copy of the model too."""
        return tuple(
            Limit(limit.risk, limit.bound, _by_name(limit.on))
            if isinstance(limit, Limit)
            else limit
            for limit in self.limits
        )

    def risk_constraints(self, sign: float) -> list[RiskConstraint]:
        """The limits in terms of costs, for a model whose objective has this sign."""
        constraints = []
        for limit, at in zip(self.limits, self._positions, strict=True):
            if isinstance(limit, Chance):
                failures = len(self.expressions) + (at or 0)  # See `Outcomes.constrained_values`.
                constraints.append(RiskConstraint(Mean(), 1 - limit.probability, failures))
            else:
                bound = limit.bound * (sign if at is None else 1)
                constraints.append(RiskConstraint(limit.risk, bound, at))
        return constraints

    def in_own_terms(self, position: int, sign: float, risk: float) -> float:
        """The risk of a `RiskConstraint` as a value of its limit, in the model's own sense."""
        if self.is_chance[position]:
            return 1 - risk
        return (sign if self._positions[position] is None else 1) * risk + 0.0

    def check(self, position: int, sign: float, risk: float, met: bool) -> LimitCheck:
        """The report on the limit at this position, given the risk of its `RiskConstraint`."""
        limit = self.limits[position]
        value = self.in_own_terms(position, sign, risk)
        if isinstance(limit, Chance):
            names = tuple(limit.constraints)
            return LimitCheck(Mean(), listing(names, 3), ">=", limit.probability, value, met, names)
        if limit.on is None:
            return LimitCheck(limit.risk, None, "<=" if sign > 0 else ">=", limit.bound, value, met)
        return LimitCheck(limit.risk, expression_name(limit.on), "<=", limit.bound, value, met)

    def checked(
        self, outcomes: Outcomes, weights: Array, sign: float, tolerance: float, round_off: float
    ) -> tuple[LimitCheck, ...]:
        """The report on each limit at these outcomes. See `RiskConstraint.slack`."""
        checks = []
        for at, constraint in enumerate(self.risk_constraints(sign)):
            values = outcomes.of(constraint.expression)
            if self.is_chance[at]:
                met = constraint.met(values, weights, 0.0, tolerances.SAME_PROBABILITY)
            else:
                met = constraint.met(values, weights, tolerance, round_off)
            checks.append(self.check(at, sign, constraint.value(outcomes, weights), met))
        return tuple(checks)


def with_prices(checks: Sequence[LimitCheck], prices: Sequence[float]) -> tuple[LimitCheck, ...]:
    """The checks with a back end's prices, which may be NaN or missing."""
    pairs = zip(checks, prices or [math.nan] * len(checks), strict=True)
    return tuple(replace(one, price=None if math.isnan(price) else price) for one, price in pairs)


def followed_by(
    targets: Iterable[tuple[Any, bool]], chances: ChanceNames, policy: Policy | None
) -> Followed | None:
    """What a plan follows, or None if its recourse is simply the cheapest.

    `targets` has what each `Limit` of its solve was on, and whether that has a name. They are
    numbered as `Limits` numbered them for that solve.
    """
    if not (policy or chances):
        return None
    expressions: list[Any] = []
    names = set()
    for target, is_named in targets if policy else ():
        if target is not None and not (is_named and target in names):
            expressions.append(target)
        if is_named:
            names.add(target)
    return Followed(tuple(expressions), tuple(dict.fromkeys(chances)), policy)


def _listed(given: GivenLimits) -> tuple[AnyLimit, ...]:
    given = () if given is None else given
    limits = tuple(given) if isinstance(given, Iterable) else (given,)
    for limit in limits:
        if not isinstance(limit, Limit | Chance):
            raise InputError(
                f"limits must be a list of Limit or Chance objects, but holds {shown(limit)}."
            )
    return limits


def _by_member(model: Any, limit: AnyLimit) -> Iterator[AnyLimit]:
    """The limit for each member of what it is on. A limit on the objective is on None."""
    if isinstance(limit, Chance):
        yield from _chances_by_name(model, limit)
        return
    if limit.on is None or _is_objective(model, limit.on):
        yield Limit(limit.risk, limit.bound)
        return
    target = limit_target(model, limit.on)
    is_indexed = not _is_bare(target) and target.is_indexed()
    if is_indexed and not len(target):
        raise InputError(f"A limit is on {target.name}, which has no members.")
    for member in members(target) if is_indexed else [target]:
        yield Limit(limit.risk, limit.bound, member.name if isinstance(limit.on, str) else member)


def _chances_by_name(model: Any, chance: Chance) -> list[Chance]:
    """The chance constraint on its constraints' names, or with `each` one for every member."""
    components = list(Finder(model, pyo.Constraint, "Chance").components(chance.constraints))
    active = [[row for row in members(component) if row.active] for component in components]
    if not components or not all(active):
        name = components[active.index([])].name if components else "an empty list"
        raise InputError(f"Chance needs active constraints, but {name} has none.")
    names = []
    for component, rows in zip(components, active, strict=True):
        is_split = chance.each or (component.is_indexed() and component.is_reference())
        names += [row.name for row in rows] if is_split else [component.name]
    names = list(dict.fromkeys(names))
    groups = [[name] for name in names] if chance.each else [names]
    return [Chance(group, chance.probability) for group in groups]


def _take_bare(bare: list[Any], expression: Any) -> Any:
    """Remove and return the first of `bare` with this text, or else return the expression itself.

    A saved plan has only the text of a bare expression.
    """
    for at, one in enumerate(bare if isinstance(expression, str) else ()):
        if expression_name(one) == expression:
            return bare.pop(at)
    return expression


def _is_bare(target: Any) -> bool:
    """Whether it is an expression that no name finds."""
    is_named = isinstance(target, ComponentBase) and target.ctype in (pyo.Var, pyo.Expression)
    return not (is_named or isinstance(target, str | None))


def _by_name(target: Any) -> Any:
    return target if target is None or _is_bare(target) else expression_name(target)


def _is_objective(model: Any, target: Any) -> bool:
    if isinstance(target, str):
        return target == only_objective(model).name
    return (
        getattr(target, "ctype", None) is pyo.Objective
        and not target.is_indexed()
        and target.active
    )
