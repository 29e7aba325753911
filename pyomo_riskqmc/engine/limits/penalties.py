"""A risk measure as a penalty on each scenario, and the program that minimises such penalties.

Once its threshold u is fixed, CVaR is the mean of ``u + max(v - u, 0) / tail`` (Rockafellar and
Uryasev, "Optimization of conditional value-at-risk"). So is a spectral measure, with more kinks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array
from ...policy import Penalty
from ...risk.measure import RiskMeasure
from ..form.matrix_form import Matrix, MatrixForm, Rows, Vector
from .arithmetic import Arithmetic, with_columns

# Values and weights to fit thresholds to, where only the number of thresholds matters.
_TRIAL = np.array([0.0, 1.0]), np.full(2, 0.5)


def _slopes(term: RiskMeasure) -> tuple[float, float] | None:
    """For the mean or a CVaR, its slopes below and above the threshold. None for other terms."""
    form = term.threshold_form()
    pieces = sorted(form.pieces or ()) if form else []
    if not 0 < len(pieces) <= 2 or any(shift or slope == math.inf for slope, shift in pieces):
        return None
    return pieces[0][0], pieces[-1][0]


def has_few_kinks(risk: RiskMeasure) -> bool:
    """Whether a measure is a sum of means and CVaRs."""
    return all(_slopes(term) for _, term in risk.terms())


def has_penalty(risk: RiskMeasure) -> bool:
    """Whether a measure is a sum of means, CVaRs and bounded spectra."""

    def is_spectrum(term: RiskMeasure) -> bool:
        form = term.threshold_form()
        return form is not None and not term.gap_obstacle and np.ndim(form.fit(*_TRIAL)) == 2

    return all(_slopes(term) or is_spectrum(term) for _, term in risk.terms())


def penalty_of(
    risk: RiskMeasure, expression: int | None, values: Array | None, weights: Array
) -> Penalty:
    """The measure with the best thresholds for these values or, with None, with arbitrary ones."""
    if values is None or not np.isfinite(values).all():
        values, weights = _TRIAL
    slope = 0.0
    thresholds: list[float] = []
    jumps: list[float] = []
    for factor, term in risk.terms():
        form = term.threshold_form()
        assert form is not None
        kinks = fit = form.fit(values, weights)
        if end_slopes := _slopes(term):
            slopes = np.unique(end_slopes)
        else:  # A spectrum's integrand is linear between its kinks.
            kinks = _distinct(fit[0])
            reach = 1 + np.ptp(kinks)
            points = np.r_[kinks[0] - reach, kinks, kinks[-1] + reach]
            slopes = np.diff(form.integrand(points, fit)) / np.diff(points)
            slopes = np.maximum.accumulate(np.maximum(slopes, 0))
        slope += factor * float(slopes[0])
        thresholds += kinks[: len(slopes) - 1].tolist()
        jumps += (factor * np.diff(slopes)).tolist()
    return Penalty(expression, slope, tuple(thresholds), tuple(jumps))


def _distinct(rising: Array) -> Array:
    """Sorted values, without those that only round-off sets apart from the one before."""
    round_off = tolerances.SAME_THRESHOLD * max(np.abs(rising).max(), 1)
    return rising[np.diff(rising, prepend=-np.inf) > round_off]


def threshold_costs(risk: RiskMeasure) -> list[float]:
    """For a sum of means and CVaRs: the factor on each of its penalty's thresholds."""
    terms = [(factor, _slopes(term) or (1, 1)) for factor, term in risk.terms()]
    return [factor * (1 - below) for factor, (below, above) in terms if below < above]


def penalised(
    form: MatrixForm, penalties: Sequence[Penalty], threshold_costs: Sequence[float] = ()
) -> MatrixForm:
    """The program whose cost is the sum of these penalties. Any squares stay as they are.

    With `threshold_costs`, the thresholds are not fixed, but become the plan's last variables.
    """
    arithmetic = Arithmetic(form)
    linear = [(penalty.slope, form.function(penalty.expression)) for penalty in penalties]
    changed = form.with_cost(arithmetic.function(linear))
    if any(penalty.expression is None for penalty in penalties):
        recourse = replace(changed.recourse, curvature=form.recourse.curvature)
        changed = replace(changed, recourse=recourse, plan_squares=form.plan_squares)

    # Each penalty with kinks gets a variable for its value v, and each kink one for its excess.
    kinked = [penalty for penalty in penalties if penalty.thresholds]
    if not kinked:
        return replace(arithmetic.finished(changed), expressions=())
    jumps = np.concatenate([penalty.jumps for penalty in kinked])
    changed = with_columns(
        changed,
        plan_costs=np.array(threshold_costs),
        recourse_costs=np.append(np.zeros(len(kinked)), jumps),
        recourse_lower=np.append(np.full(len(kinked), -np.inf), np.zeros(len(jumps))),
    )
    rows = changed.recourse_rows
    for number, penalty in enumerate(kinked):  # The equation that defines its v.
        function = form.function(penalty.expression)
        side = arithmetic.vector([(-1.0, function.constant)])
        on_value = -np.eye(1, len(kinked) + len(jumps), number)[0]
        on_plan = function.on_plan.followed_by(Vector.certain(np.zeros(len(threshold_costs))))
        on_recourse = function.on_recourse.followed_by(Vector.certain(on_value))
        rows = rows.followed_by(Rows(("a limit",), side, side, _row(on_plan), _row(on_recourse)))
    rows = rows.followed_by(_excess_rows(form, kinked, is_free=bool(threshold_costs)))
    return replace(arithmetic.finished(changed), recourse_rows=rows, expressions=())


def _row(vector: Vector) -> Matrix:
    base = sparse.csr_array(vector.base[None])
    return Matrix(base, np.zeros_like(vector.at), vector.at, vector.entry)


def _excess_rows(form: MatrixForm, kinked: Sequence[Penalty], is_free: bool) -> Rows:
    """``v - excess <= threshold``, for every kink. If `is_free`, the thresholds are variables."""
    thresholds = np.concatenate([penalty.thresholds for penalty in kinked])
    count = len(thresholds)
    owners = np.repeat(np.arange(len(kinked)), [len(penalty.thresholds) for penalty in kinked])
    on_values = sparse.eye_array(len(kinked), format="csr")[owners]
    on_recourse = [
        sparse.csr_array((count, len(form.recourse))),
        on_values,
        -sparse.eye_array(count),
    ]
    on_plan = [sparse.csr_array((count, len(form.plan)))]
    if is_free:
        on_plan.append(-sparse.eye_array(count))
    return Rows(
        ("a limit",) * count,
        Vector.certain(np.full(count, -np.inf)),
        Vector.certain(np.zeros(count) if is_free else thresholds),
        Matrix.certain(sparse.hstack(on_plan)),
        Matrix.certain(sparse.hstack(on_recourse)),
    )
