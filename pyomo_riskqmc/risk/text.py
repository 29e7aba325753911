"""Risk measures from their text form."""

from .._notation import Notation
from .measure import RiskMeasure
from .polyhedral import CVaR, Mean

_NOTATION = Notation(
    "risk measure", RiskMeasure, {"mean": Mean, "cvar": CVaR}, "0.5*mean + 0.5*cvar(0.9)"
)


def as_risk(risk: RiskMeasure | str) -> RiskMeasure:
    """The measure itself, or the one that the text stands for.

    >>> as_risk("CVaR(0.9)")
    CVaR(alpha=0.9)
    """
    measure: RiskMeasure = _NOTATION.read(risk)
    measure.terms()  # Refuses a sum whose weights are all 0.
    return measure
