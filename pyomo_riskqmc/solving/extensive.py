"""`extensive_form`: the sample average approximation, handed over as one Pyomo model."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from .._defaults import DEFAULT_SAMPLER, DEFAULT_SIZE
from ..engine.backend import MatrixProblem
from ..engine.extensive.risk_rows import RiskRows
from ..engine.limits.chances import is_among
from ..errors import InputError, warn
from ..modeling.program import Program, reader_of
from ..modeling.pyomo_backend.chance_block import write_chances
from ..modeling.pyomo_backend.extensive_form import ExtensiveForm
from ..modeling.pyomo_backend.risk_block import chosen_accuracy, stated_error, write_risk
from ..risk.measure import RiskMeasure
from ..risk.parsing import as_risk
from ..sampling.parsing import as_sampler
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import chosen_seed
from .doubts import doubt_about_plan
from .job import Job
from .limits import Chance, Limit
from .samples import scenarios_to_solve, warn_of_thin_tail
from .stated_limits import Limits


def extensive_form(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    n: int = DEFAULT_SIZE,
    sampler: Sampler | str = DEFAULT_SAMPLER,
    seed: int | None = None,
    limits: Iterable[Limit | Chance] = (),
    accuracy: float | None = None,
    scenarios: Scenarios | None = None,
) -> Any:
    """The problem that `solve` solves for the same arguments, as a plain Pyomo model.

    The measure adds linear rows only, so any solver that takes the model takes this. It has
    ``objective``, in the model's own sense, ``plan[name]``, and for each scenario of positive
    probability a block ``scenario[i]`` with ``recourse[name]``, ``outcome`` and ``probability``.
    A chance constraint adds ``chance[j].fails[i]``, which is binary, and rows with big-M values.
    Its `doc` gives the sample's seed, and says whether the measures are written exactly.

    Args:
        accuracy: For a measure without an exact linear form, the error allowed, as a share of the
            range of the outcomes. By default it depends on n, and a warning states it.

    Notes:
        The model also has ``first_stage`` and ``scenario[i].constraints[name]`` for your
        constraints, and ``risk`` and ``limit[i]`` for the measures' variables and rows.

        `accuracy` may be 1e-7 to 0.1. The default is 1e-6 up to 8 scenarios, grows as n², and stays
        at 1e-3 from about 250. For a single mpi-sppy scenario it is 1e-4. The error bound leaves
        out scenarios of probability below 1e-8. Each scenario gets about this many rows, at 1e-3
        and at 1e-6:

        - A continuous spectrum, as a mix of CVaRs from chords of its integral: 30 and 1000, but at
          most n.
        - An entropic or a quadrangle measure, as tangents to the regret: 160 and 5000.
        - A semideviation of order 2, as the polyhedron of Ben-Tal and Nemirovski: 20 and 35.
    """
    risk = as_risk(risk)
    reader = reader_of(program)
    stated = Limits(reader.model, limits)
    template = reader.template(stated.expressions)
    seed = chosen_seed(seed)
    sampler = as_sampler(sampler)
    if scenarios is None and isinstance(sampler, Importance):
        sampler = Job.of(program, limits=stated.limits).suited(sampler, n, risk)
    sample = scenarios_to_solve(reader, scenarios, n, sampler, seed)
    if doubt := doubt_about_plan(reader.source, sample.sampler, risk, len(sample)):
        warn(doubt)
    possible = sample.weights > 0
    weights = sample.weights[possible]
    allowed_error = chosen_accuracy(accuracy, len(weights))
    may_fail = partial(is_among, names=[name for names in stated.chances for name in names])
    form = ExtensiveForm(template, program.first_stage, sample.values[possible], None, may_fail)
    if form.breaches:
        raise InputError(f"The sampled problem is infeasible. {form.explain(form.breaches[0])}")
    constraints = stated.risk_constraints(form.sign)
    if stated.chances:
        backend = Job.of(program, limits=stated.limits).backend
        problem = backend.sampled(Scenarios(form.values, weights))
        assert isinstance(problem, MatrixProblem)  # Any other back end has refused them.
        write_chances(form, stated.chances, weights, problem.big_ms(constraints))
    risk_rows = RiskRows(risk, weights, constraints, allowed_error)
    statements = [f"{len(weights):,} scenarios ({sample.sampler or 'given'}, seed {sample.seed})."]
    measures = [risk, *(constraint.risk for constraint in constraints)]
    for measure, part in zip(measures, risk_rows.parts, strict=True):
        warn_of_thin_tail(measure, sample)
        statements.append(stated_error(measure, part.formulation, part.value, asked=bool(accuracy)))
    model = form.model
    for block, weight in zip(model.scenario.values(), weights.tolist(), strict=True):
        block.probability = pyo.Param(initialize=weight)
    model.doc = " ".join(statements)
    sense = pyo.minimize if form.sign > 0 else pyo.maximize
    cost, _ = write_risk(form, risk_rows)
    model.objective = pyo.Objective(expr=form.sign * cost, sense=sense, doc=model.doc)
    return model
