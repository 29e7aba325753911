"""Which method ``method="auto"`` takes. benchmarks/speed_auto.py measures how well it chooses."""

import math

from ..errors import warn
from ..risk.measure import RiskMeasure
from .extensive.build import fits_extensive_form
from .form.sample import Sample
from .lshaped.branch_and_cut import branching_obstacle
from .subproblems.layout import Layout

# Up to these sizes (columns, rows and entries), the extensive form beats decomposition.
_SMALL_SIZE = 8_000  # With fixed recourse and a continuous plan, which suit decomposition best.
_SMALL_SIZE_OTHERWISE = 15_000  # With random W or q, an integer plan, or quadratic costs.
_SMALL_MIP_SIZE = 2_000  # With integer recourse.
_FEW_SCENARIOS = 16  # So few leave decomposition nothing to share, unless each is long.
_MAX_FEW_SCENARIOS = 100  # A wide plan raises that number, but no further than this.
_NARROW_PLAN = 32  # Variables. Cutting planes need few passes for so few.


def choose_method(sample: Sample, layout: Layout, risk: RiskMeasure) -> tuple[str, str]:
    """The method, and why."""
    form = sample.form
    count = len(sample)
    width = len(form.plan)
    size = count * form.scenario_size
    has_integer_recourse = form.recourse.integer.any()
    if has_integer_recourse and (obstacle := branching_obstacle(form)):
        return "extensive", obstacle
    threshold_forms = [term.threshold_form() for _, term in risk.terms()]
    if not all(threshold_form and threshold_form.pieces for threshold_form in threshold_forms):
        return "decomposition", "the measure has no compact linear form"
    if not fits_extensive_form(sample):
        return "decomposition", "the sampled problem is large"

    if form.plan_squares and (width > _NARROW_PLAN or not len(form.recourse)):
        return "extensive", "cutting planes are slow on a quadratic cost of the plan"
    if form.recourse.curvature and not layout.suits_dense_solver:
        return "extensive", "each scenario is a large quadratic program"
    if count <= min(width / 4, _MAX_FEW_SCENARIOS) and not has_integer_recourse:
        return "extensive", "there are few scenarios for so many first-stage variables"

    if has_integer_recourse:
        is_small = size <= _SMALL_MIP_SIZE or count == 1
    else:
        is_plain = form.fixed_recourse and not (form.plan.integer.any() or form.is_quadratic)
        is_long = layout.is_long and width <= _NARROW_PLAN and count > 2
        is_small = size <= (_SMALL_SIZE if is_plain else _SMALL_SIZE_OTHERWISE)
        is_small |= count <= _FEW_SCENARIOS and not is_long
    if is_small:
        return "extensive", "the sampled problem is small"
    return "decomposition", "the sampled problem is large"


def warn_of_obstacle(obstacle: str) -> None:
    """Tell a user who asked for decomposition why it is not used."""
    warn(f"{obstacle[0].upper()}{obstacle[1:]}, so the extensive form is used.")


def patience_with_branching(sample: Sample) -> float:
    """After how many LPs the integer L-shaped method hands over to the extensive form.

    A weak relaxation or many binaries can defeat it, and no size foretells that. The extensive
    form's work grows much faster than the number of scenarios, so with more we wait longer.
    """
    return 5000 + 20 * len(sample) ** 2 if fits_extensive_form(sample) else math.inf
