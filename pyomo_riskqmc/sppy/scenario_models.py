"""Builds the Pyomo models that a `scenario_creator` of ours returns, one at a time.

`DrawnModels` gives a `Program` our draws. `OwnModels` keeps the scenarios of a user's creator.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._defaults import DEFAULT_SIZE
from ..errors import InputError, listing, warn
from ..modeling.access.copier import model_text
from ..modeling.program import Program
from ..modeling.transformation.rewriting import root_node
from ..sampling.parsing import UNNAMED
from ..sampling.rare.importance import Importance
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Stream
from ..solving.doubts import doubt_about_plan
from ..solving.job import Job
from ..solving.samples import warn_of_thin_tail
from .caller import current_caller
from .derived_bounds import DerivedBounds, derive
from .methods import attend_to
from .option_checks import check_caller
from .safeguards import plan_costs, safeguard
from .scenario_names import NameRange, drawn
from .scenario_risk import ScenarioRisk


@dataclass(frozen=True)
class Settings:
    """What the arguments and the flags choose."""

    risk: ScenarioRisk
    sampler: Sampler
    seed: int


@dataclass(frozen=True)
class _Prepared:
    """What all the models of a sample share.

    Every objective shows the first scenario's first-stage `costs`. Rho setters read those, and a
    rho that differed by scenario would make Lagrangian bounds false.
    """

    names: NameRange
    risk: ScenarioRisk
    bounds: DerivedBounds
    costs: list[float]

    def finish(self, model: Any, may_vary: Callable[[Any], bool], lshaped: bool) -> Any:
        """The model with the measure, the safeguards and the bounds."""
        caller = current_caller()
        check_caller(caller)
        attend_to(caller.method)
        self.risk.apply(model, self.bounds.thresholds)
        safeguard(model, may_vary, self.costs, lshaped=lshaped)
        for variable in root_node(model).nonant_vardata_list:
            lower, upper = self.bounds.plan.get(variable.name, (-math.inf, math.inf))
            if variable.lb is None and lower > -math.inf:
                variable.setlb(lower)
            if variable.ub is None and upper < math.inf:
                variable.setub(upper)
        return model


class DrawnModels:
    """The scenarios of `solve`, or an independent sample of the program for a batch."""

    _scenarios: Scenarios

    def __init__(self, program: Program, settings: Settings) -> None:
        self._job = Job.of(program)
        self._settings = settings
        self._prepared: _Prepared | None = None

    @cached_property
    def _sampler(self) -> Sampler:
        """Importance sampling is fitted once, for the plan's sample and all batches."""
        sampler = self._settings.sampler
        if isinstance(sampler, Importance):
            return self._job.suited(sampler, None, self._settings.risk.measure)
        return sampler

    def natural_size(self, n: int | None) -> int | None:
        """The number of scenarios, if the sampler settles it."""
        sampler = self._settings.sampler
        if sampler is UNNAMED:  # A creator's listed scenarios are all used, if there are at most n.
            sampler = self._job.reader.suited(sampler, n or DEFAULT_SIZE)
        if sampler.uses_n:
            return None
        scenarios = self._job.reader.draw(1, sampler, Stream(self._settings.seed))
        return int(np.count_nonzero(scenarios.weights))

    def prepare(self, names: NameRange) -> _Prepared:
        """Draw a sample and bound its optimum, unless that has just been done."""
        if self._prepared is None or self._prepared.names != names:
            settings = self._settings
            measure = settings.risk.measure
            scenarios = drawn(self._job.reader.draw, self._sampler, settings.seed, names)
            warn_of_thin_tail(measure, scenarios)
            if doubt := doubt_about_plan(self._job.source, scenarios.sampler, measure, names.size):
                warn(doubt)
            bounds = derive(self._job, scenarios, settings.risk, training=not names.start)
            first, _ = self._instance(scenarios.values[0])
            self._scenarios = scenarios
            self._prepared = _Prepared(names, settings.risk, bounds, plan_costs(first))
        return self._prepared

    def model(self, name: str, names: NameRange, position: int, lshaped: bool) -> Any:
        """The scenario at this position in the sample."""
        prepared = self.prepare(names)
        model, may_vary = self._instance(self._scenarios.values[position])
        model.name = name
        model._mpisppy_probability = float(self._scenarios.weights[position])
        return prepared.finish(model, may_vary, lshaped)

    def _instance(self, values: Any) -> tuple[Any, Callable[[Any], bool]]:
        from mpisppy.utils.sputils import attach_root_node

        model, plan, may_vary = self._job.reader.instance(values)
        # A creator's model has a root node, whose other lists and cost expression must stay.
        nodes = getattr(model, "_mpisppy_node_list", None)
        if not nodes or not _states_plan(nodes[0], plan):
            attach_root_node(model, 0, plan)
            root = root_node(model)
            terms = zip(plan_costs(model), root.nonant_vardata_list, strict=True)
            root.cost_expression = sum(cost * variable for cost, variable in terms)
        return model, may_vary


def _states_plan(root: Any, plan: list[Any]) -> bool:
    """Whether a root node lists exactly this plan, apart from surrogate variables."""
    stated = [var for var in root.nonant_vardata_list if var not in root.surrogate_vardatas]
    return list(map(id, stated)) == list(map(id, plan))


class OwnModels:
    """A creator's scenarios, with its probabilities. To derive bounds, all of them are built."""

    def __init__(self, creator: Callable[[str], Any], risk: ScenarioRisk) -> None:
        self._creator = creator
        self._risk = risk
        self._prepared: _Prepared | None = None
        self._digests: dict[str, int] = {}
        self._first_stage: list[str] | None = None

    def prepare(self, names: NameRange) -> _Prepared:
        """Bound the optimum of a sample, unless that has just been done."""
        if self._prepared is None or self._prepared.names != names:
            bounds = self._derived(names) if self._risk.lacks_bounds else DerivedBounds()
            costs = plan_costs(self._built(names.names[0]))
            self._prepared = _Prepared(names, self._risk, bounds, costs)
        return self._prepared

    def model(self, name: str, names: NameRange, position: int, lshaped: bool) -> Any:
        """The scenario with this name."""
        asked = current_caller().names or names.names
        is_same = name in names.names[position : position + 1] and len(asked) == names.size
        if self._risk.lacks_bounds and not is_same:
            raise InputError(
                f"Derived bounds would hold for the module's {names.size:,} scenarios "
                f"{listing(names.names, 3)}, but {name} is asked for as one of {len(asked):,}. Use "
                "the names of its scenario_names_creator, all of them, or give threshold_bounds."
            )
        return self.prepare(names).finish(self._built(name), lambda expression: True, lshaped)

    def _derived(self, names: NameRange) -> DerivedBounds:
        program = Program.from_scenario_creator(self._built, list(names.names))
        scenarios = program.scenarios(sampler="exact")
        if len(scenarios) < names.size or not scenarios.weights.all():
            raise InputError(
                "mpi-sppy holds a plan to scenarios of probability 0, which derived bounds would "
                "ignore. Leave those scenarios out, or give threshold_bounds."
            )
        return derive(Job.of(program), scenarios, self._risk, training=not names.start)

    def _built(self, name: str) -> Any:
        model = self._creator(name)
        if len(getattr(model, "_mpisppy_node_list", None) or ()) > 1:
            raise InputError(f"{name} has more than two stages, but we take only two.")
        if getattr(model, "_mpisppy_node_list", None):
            self._require_same_first_stage(name, model)
        if self._risk.lacks_bounds and hasattr(model, "_mpisppy_node_list"):
            digest = hash(model_text(model))
            if self._digests.setdefault(name, digest) != digest:
                raise InputError(
                    f"The creator gave two different models for {name}, so bounds that are derived "
                    "from one do not hold for the other. Seed its draws by the scenario's number."
                )
        return model

    def _require_same_first_stage(self, name: str, model: Any) -> None:
        """mpi-sppy ties the scenarios' variables by position, whatever their names."""
        names = [variable.name for variable in model._mpisppy_node_list[0].nonant_vardata_list]
        self._first_stage = self._first_stage or names
        if names != self._first_stage:
            raise InputError(
                f"Every scenario must list the same first-stage variables in the same order, but "
                f"{name} has {listing(names)}, and another {listing(self._first_stage)}."
            )
