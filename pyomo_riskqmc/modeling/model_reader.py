"""A program whose uncertain values are mutable Params, and the choice of its back end."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .._checks import Array
from .._defaults import DEFAULT_SIZE
from ..backend import Backend
from ..engine.lp.solver import serves_the_engine
from ..errors import InputError, listing, warn
from ..sampling.law import inside_cube
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Stream
from .access.components import limit_target
from .access.structure import active_objective, require_concrete
from .access.templates import ModelTemplate, View
from .binding.baked import may_have_baked, require_unbaked
from .binding.params import UncertainParams, data_leaves
from .compiler.compiler import Compiled, Compiler
from .compiler.linear import NotLinear
from .compiler.self_check import check_against_model
from .readers import Reader

_FAR_TAIL = 1e-6  # Numbers that Pyomo has baked in must suit each law up to this tail probability.


class ModelReader(Reader):
    """A model with uncertain Params. It is compiled if the engine can take it and its solver."""

    _uncertain: UncertainParams

    def __init__(self, model: Any, first_stage: Any, uncertainty: Any, convex: bool) -> None:
        require_concrete(model)
        super().__init__(UncertainParams(model, uncertainty), first_stage, convex)
        self.model = model
        self._checked_digest = b""
        self._warned: list[str] = []
        self._read("highs", ())  # Refuses a faulty model at once.

    def template(self, constrained_expressions: Sequence[Any]) -> ModelTemplate:
        self._uncertain.require_current()
        plan = self.plan()
        uncertain = set(map(id, self._uncertain.params))
        if both := [variable.name for variable in plan if id(variable) in uncertain]:
            raise InputError(f"{listing(both)} cannot be both decided now and uncertain.")
        constrained = [limit_target(self.model, on) for on in constrained_expressions]
        shared = View(self.model, active_objective(self.model), plan, constrained, {})
        if may_have_baked(self.model):
            require_unbaked(self.model, self._uncertain.params, self._wide_sample().T)
        return ModelTemplate(shared, self._uncertain.params, self.source.names)

    def _wide_sample(self) -> Array:
        """Values that stand for all samples that workers may draw, out to both far tails."""
        coordinates = np.arange(self.source.law.coordinates)
        points = inside_cube(Stream(0).generator().random((DEFAULT_SIZE, len(coordinates))))
        points[points.argmin(axis=0), coordinates] = _FAR_TAIL
        points[points.argmax(axis=0), coordinates] = 1 - _FAR_TAIL
        return self.source.values_at(points)

    def warn_outside_domains(self, scenarios: Scenarios) -> None:
        """Warn as `Reader` does, and refuse values for which a baked number is wrong."""
        require_unbaked(self.model, self._uncertain.params, scenarios.values.T)
        self._uncertain.warn_outside_domains(scenarios)

    def backend(
        self, solver: str, constrained_expressions: Sequence[Any] = ()
    ) -> tuple[Backend, float]:
        backend, sign, used = self._read(solver, constrained_expressions)
        if unused := listing(self._uncertain.unused_components(used)):
            warn(f"The uncertain {unused} has no effect: only an unused Expression holds it.")
        return backend, sign

    def _read(self, solver: str, expressions: Sequence[Any]) -> tuple[Backend, float, set[int]]:
        """The back end, the objective's sign, and the scenario columns that are used."""
        if serves_the_engine(solver):
            with suppress(NotLinear):
                compiled = self.compile(expressions)
                used = compiled.used | compiled.used_in_limits
                return compiled.backend(solver), compiled.sign, used
        backend = self._pyomo_backend(solver, expressions)
        self._checked_digest = b""  # The next matrix form is checked anew.
        self._check_use(backend.used)
        return backend, backend.sign, backend.used

    def reason(self, solver: str) -> str:
        if not serves_the_engine(solver):
            return f"the solver is {solver}"
        try:
            form = self.compile().backend(solver).form
        except NotLinear as error:
            return f"the model is not linear ({str(error).rstrip('.')})"
        return "the model is convex quadratic" if form.is_quadratic else "the model is linear"

    def compile(self, constrained_expressions: Sequence[Any] = ()) -> Compiled:
        """The model as it stands now, checked against Pyomo unless that form was checked before."""
        compiled = Compiler(self.template(constrained_expressions)).compile()
        self._check_use(compiled.used)
        digest = sha256(pickle.dumps(compiled.form)).digest()
        if digest != self._checked_digest:
            check_against_model(compiled, self._uncertain.params, self.source)
            self._checked_digest = digest
        return compiled

    def _check_use(self, used: set[int]) -> None:
        unused = self._uncertain.unused_members(used)
        if unused and unused != self._warned:
            warn(f"No active component uses the uncertain {listing(unused)}.")
        self._warned = unused

    def instance(self, values: Array) -> tuple[Any, list[Any], Callable[[Any], bool]]:
        copies: dict[Any, Any] = {}
        model = self.model.clone(copies)
        params = [copies[id(param)] for param in self._uncertain.params]
        for param, value in zip(params, values.tolist(), strict=True):
            # Values outside the domain, or against the rule, have had their warning.
            if param.is_variable_type():
                param.set_value(value, skip_validation=True)
            else:
                param.parent_component().domain = pyo.Any
                param.parent_component()._validate = None
                param.set_value(value)
        uncertain = set(map(id, params))

        def may_vary(expression: Any) -> bool:
            return not uncertain.isdisjoint(map(id, data_leaves(expression)))

        return model, [copies[id(variable)] for variable in self.plan()], may_vary
