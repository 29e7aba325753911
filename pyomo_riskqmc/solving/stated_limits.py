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
    """What a plan's recourse goes by, whichever limits it is then checked against.

    Attributes:
        expressions: Those that the policy numbers.
        chances: The constraints that may fail, which the policy numbers too.
    """

    expressions: tuple[Any, ...] = ()
    chances: ChanceNames = ()
    policy: Policy | None = None


class Limits:
    """The limits, one for each member of an indexed one.

    Attributes:
        expressions, chances: As a back end numbers them. Those of the `followed` plan come first.
    """

    def __init__(self, model: Any, given: GivenLimits, followed: Followed | None = None) -> None:
        self.limits = tuple(one for limit in _listed(given) for one in _by_member(model, limit))
        if len(self.limits) > MAX_LIMITS:
            raise InputError(
                f"There may be {MAX_LIMITS:,} limits, counting each member, got "
                f"{len(self.limits):,}. Limit sums of members instead."
            )
        followed = followed or Followed()
        bare = [one.on for one in self.limits if isinstance(one, Limit) and _is_bare(one.on)]
        own = [_among(bare, expression) for expression in followed.expressions]
        self.expressions = list(own)
        self.chances = followed.chances
        self._positions: list[int | None] = []
        for limit in self.limits:
            if isinstance(limit, Chance):
                self.chances = tuple(dict.fromkeys([*self.chances, tuple(limit.constraints)]))
                self._positions.append(self.chances.index(tuple(limit.constraints)))
            else:
                self._positions.append(self._position_of(limit.on, len(own)))

    def _position_of(self, target: Any, own_count: int) -> int | None:
        if target is None:
            return None
        for at, known in enumerate(self.expressions):
            if _is_bare(target) or _is_bare(known):
                is_same = known is target and at < own_count
            else:
                is_same = expression_name(known) == expression_name(target)
            if is_same:
                self.expressions[at] = target
                return at
        self.expressions.append(target)
        return len(self.expressions) - 1

    def policy_of(self, followed: Followed | None) -> Policy | None:
        """A plan's policy, if that numbers the same expressions and chance constraints as we do."""
        if followed is None or followed.chances != self.chances:
            return None
        names = [
            list(map(expression_name, one)) for one in (followed.expressions, self.expressions)
        ]
        return followed.policy if names[0] == names[1] else None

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
        found = []
        for limit, at in zip(self.limits, self._positions, strict=True):
            if isinstance(limit, Chance):
                failures = len(self.expressions) + (at or 0)
                found.append(RiskConstraint(Mean(), 1 - limit.probability, failures))
            else:
                found.append(
                    RiskConstraint(limit.risk, limit.bound * (sign if at is None else 1), at)
                )
        return found

    def is_chance(self, position: int) -> bool:
        return isinstance(self.limits[position], Chance)

    def in_own_terms(self, position: int, sign: float, risk: float) -> float:
        """The risk of a `RiskConstraint` as a value of its limit, in the model's own sense."""
        if self.is_chance(position):
            return 1 - risk
        return (sign if self._positions[position] is None else 1) * risk + 0.0

    def check(self, position: int, sign: float, risk: float, met: bool) -> LimitCheck:
        """A limit, if its `RiskConstraint` has this risk."""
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
        """Each limit at these outcomes."""
        checks = []
        for at, constraint in enumerate(self.risk_constraints(sign)):
            values = outcomes.of(constraint.expression)
            slack = (
                (0.0, tolerances.SAME_PROBABILITY) if self.is_chance(at) else (tolerance, round_off)
            )
            met = constraint.met(values, weights, *slack)
            checks.append(self.check(at, sign, constraint.value(outcomes, weights), met))
        return tuple(checks)


def with_prices(checks: Sequence[LimitCheck], prices: Sequence[float]) -> tuple[LimitCheck, ...]:
    """The checks with a back end's prices, which may be NaN or missing."""
    pairs = zip(checks, prices or [math.nan] * len(checks), strict=True)
    return tuple(replace(one, price=None if math.isnan(price) else price) for one, price in pairs)


def followed_by(
    limits: Iterable[tuple[Any, bool]], chances: ChanceNames, policy: Policy | None
) -> Followed | None:
    """What a plan goes by, from the target of each `Limit` and whether that has a name."""
    if not (policy or chances):
        return None
    expressions: list[Any] = []
    names = set()
    for target, is_named in limits if policy else ():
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
    """A chance constraint goes by its constraints' names, and the objective by None."""
    if isinstance(limit, Chance):
        found = list(Finder(model, pyo.Constraint, "Chance").components(limit.constraints))
        active = [[one for one in members(component) if one.active] for component in found]
        if not found or not all(active):
            name = found[active.index([])].name if found else "an empty list"
            raise InputError(f"Chance needs active constraints, but {name} has none.")
        names = []
        for component, own in zip(found, active, strict=True):
            is_split = limit.each or (component.is_indexed() and component.is_reference())
            names += [one.name for one in own] if is_split else [component.name]
        names = list(dict.fromkeys(names))
        for group in [[name] for name in names] if limit.each else [names]:
            yield Chance(group, limit.probability)
    elif limit.on is None or _is_objective(model, limit.on):
        yield Limit(limit.risk, limit.bound)
    elif _is_bare(target := limit_target(model, limit.on)) or not target.is_indexed():
        is_name = isinstance(limit.on, str)
        yield Limit(limit.risk, limit.bound, target.name if is_name else target)
    elif not len(target):
        raise InputError(f"A limit is on {target.name}, which has no members.")
    else:
        for member in members(target):
            yield Limit(
                limit.risk, limit.bound, member.name if isinstance(limit.on, str) else member
            )


def _among(bare: list[Any], expression: Any) -> Any:
    """A file has only the text of a bare expression. It stands for the next with that text."""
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
