"""What a builder and a scenario creator have in common: each scenario has a model of its own."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from .._checks import Array
from ..backend import Backend
from ..engine.backend import MatrixBackend
from ..engine.lp.solver import Solver, serves_the_engine
from ..errors import InputError
from ..parallel.launcher import place
from ..parallel.workers import Workers
from ..sampling.scenarios import Scenarios
from .access.templates import BuiltTemplate, Template
from .built.backend import BuiltBackend
from .built.builds import Builds
from .compiler.linear import NotLinear
from .pyomo_backend.backend import PyomoBackend
from .readers import Reader


class BuiltReader(Reader):
    """Keeps what was built from call to call, for as long as the data behind it stay the same."""

    _builds: Builds

    @abstractmethod
    def _load(self) -> None:
        """Forget all built models, call `_start` with new `Builds`, and refuse a faulty model."""

    def _start(self, builds: Builds) -> None:
        self._builds = builds
        # Keep the old model while it fits, since the user may hold its components.
        if not hasattr(self, "model") or self._plan_names() != builds.plan_names:
            self.model = builds.model
        # A maker that draws from one random stream would give all ranks the same samples. With
        # the probes built in opposite orders, the ranks see that they differ, and work alone.
        rank, _ = place()
        builds.changes(self.probes()[::-1] if rank % 2 else self.probes())

    def refresh(self) -> None:
        if not self._builds.is_current():
            self._load()

    def _plan_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.plan())

    def template(self, constrained_expressions: Sequence[Any]) -> Template:
        require_names("A limit", list(constrained_expressions))
        names = self._builds.maker.value_names
        expressions = tuple(constrained_expressions)
        return BuiltTemplate(self._builds.view, names, self._plan_names(), expressions)

    def backend(
        self, solver: str, constrained_expressions: Sequence[Any] = ()
    ) -> tuple[Backend, float]:
        if serves_the_engine(solver):
            with suppress(NotLinear):
                backend = self._linear_backend(solver, tuple(constrained_expressions))
                return backend, self._builds.sign
        return super().backend(solver, constrained_expressions)

    def _linear_backend(self, solver: str, expressions: tuple[Any, ...]) -> Backend:
        return self._built_backend(solver, expressions)

    def _built_backend(self, solver: str, expressions: tuple[Any, ...]) -> BuiltBackend:
        probes = self.probes()
        general = partial(PyomoBackend, self.template(expressions), probes, solver, convex=False)
        names = self._plan_names()
        return BuiltBackend(self._builds, names, expressions, probes, general, Solver(solver))

    def reason(self, solver: str) -> str:
        if not serves_the_engine(solver):
            return f"the solver is {solver}"
        try:
            backend = self._linear_backend(solver, ())
        except NotLinear as error:
            return f"the models are not linear ({str(error).rstrip('.')})"
        is_quadratic = isinstance(backend, MatrixBackend) and backend.form.is_quadratic
        kind = "convex quadratic" if is_quadratic else "linear"
        return f"the {self._builds.maker.title}'s models are {kind}"

    def prepare(self, backend: Backend, workers: Workers, scenarios: Scenarios | None) -> None:
        if scenarios is not None and isinstance(backend, BuiltBackend):
            backend.prepare(scenarios.values, workers)

    def instance(self, values: Array) -> tuple[Any, list[Any], Callable[[Any], bool]]:
        view = self._builds.new_view(values)
        return view.model, list(view.plan), lambda expression: True


def require_names(role: str, given: Any) -> None:
    """Refuse components, which belong to one scenario's model only."""
    if isinstance(given, list):
        for item in given:
            require_names(role, item)
    elif not isinstance(given, str):
        raise InputError(
            f"{role} must go by names, since each scenario has a model of its own, but holds "
            f"{given}."
        )
