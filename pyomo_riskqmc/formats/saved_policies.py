"""Reading the policy of a saved plan. docs/plans.md defines its keys."""

import math
from typing import Any

from .. import _checks, tolerances
from ..errors import InputError, shown
from ..policy import Penalty, Policy, Rule


def read_policy(given: Any, expressions: int) -> Policy:
    """A saved policy, checked. The plan's limits are on this number of `expressions`."""
    penalties = tuple(_penalty(item, expressions) for item in _entry(given, "penalties", list))
    rules = _rules(given, "rules")
    if not rules or any(len(rule.prices) != len(penalties) for rule in rules):
        raise InputError('a policy must have "rules", each with one price for each penalty.')
    exceptions = _entry(given, "exceptions", dict)
    dropped = {
        name: tuple(_checks.whole("an exception", at, 0) for at in _entry(exceptions, name, list))
        for name in exceptions
    }
    return Policy(penalties, rules, _rules(given, "drop_rules"), dropped)


def _entry(given: Any, key: str, kind: type = object) -> Any:
    if not isinstance(given, dict) or key not in given or not isinstance(given[key], kind):
        raise InputError(f"the policy lacks a proper {shown(key)}. Save the plan again.")
    return given[key]


def _weight(given: Any, key: str) -> float:
    if _checks.number(f'"{key}" in the policy', given) < 0:
        raise InputError(f'"{key}" in the policy must not be negative, got {given}.')
    return float(given)


def _weights(given: Any, key: str) -> tuple[float, ...]:
    return tuple(_weight(item, key) for item in _entry(given, key, list))


def _penalty(given: Any, expressions: int) -> Penalty:
    expression = _entry(given, "expression")
    if expression is not None:
        expression = _checks.whole('"expression" in the policy', expression, least=0)
        if expression >= expressions:
            raise InputError('the policy is for more limits than "limits" lists.')
    thresholds = [_checks.number("a threshold", item) for item in _entry(given, "thresholds", list)]
    jumps = _weights(given, "jumps")
    if len(jumps) != len(thresholds):
        raise InputError("a penalty in the policy must have one jump for each threshold.")
    return Penalty(expression, _weight(_entry(given, "slope"), "slope"), tuple(thresholds), jumps)


def _rules(given: Any, key: str) -> tuple[Rule, ...]:
    rules = tuple(
        Rule(_checks.positive("a share", _entry(item, "share")), _weights(item, "prices"))
        for item in _entry(given, key, list)
    )
    if rules and abs(math.fsum(rule.share for rule in rules) - 1) > tolerances.WEIGHT_SUM:
        raise InputError(f'the shares of "{key}" in the policy must add up to 1.')
    return rules
