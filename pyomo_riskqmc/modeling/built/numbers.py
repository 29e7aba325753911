"""All the numbers of one scenario's model, keyed by name, so that models can be compared.

Models of one program may hold their rows and variables in different orders, and a coefficient that
is 0 drops out of a model. So a key names the role, the row and the variable, and a number that is
absent has the default of its role.
"""

import math

from ... import tolerances

Key = tuple[str, str, str]  # A role, a row or "", and a variable or "".
Numbers = dict[Key, float]

# The roles, as messages call them. A row's sides and a variable's bounds are both LOWER and UPPER.
LOWER = "the lower bound of"
UPPER = "the upper bound of"
ENTRY = "the coefficient of"
COST = "the cost of"  # Its row is "" in the objective, and else a constrained expression's name.
CONSTANT = "the constant in"  # Its row is as for COST.
DOMAIN = "the domain of"  # CONTINUOUS or INTEGER, for a variable that is in use.
NONLINEAR = "the nonlinear part of"  # Its value at a point that depends on the variables' names.
CONTINUOUS = 1.0
INTEGER = 2.0
_DEFAULTS = {LOWER: -math.inf, UPPER: math.inf}


def default_of(key: Key) -> float:
    """The number that a model has if it lacks this key."""
    return _DEFAULTS.get(key[0], 0.0)


def place_of(key: Key) -> str:
    """Where a number stands, for messages."""
    role, row, variable = key
    if row and variable:
        return f"{role} {variable} in {row}"
    return f"{role} {row or variable or 'the objective'}"


def difference(first: Numbers, second: Numbers) -> str:
    """A place at which two models differ by more than round-off, with its numbers. Or nothing."""
    slack = tolerances.SAME_BUILT_NUMBER
    for key in first | second:
        one = first.get(key, default_of(key))
        other = second.get(key, default_of(key))
        if not math.isclose(one, other, rel_tol=slack, abs_tol=slack**2):
            return f"{place_of(key)} is {one:.10g} in one and {other:.10g} in the other"
    return ""
