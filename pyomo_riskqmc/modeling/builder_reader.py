"""A program whose uncertain values are the arguments of a function that builds its model."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from ..backend import Backend
from ..errors import InputError, warn
from ..sampling.points.basic import LatinHypercube
from ..sampling.streams import Stream
from .access.components import plan_variables
from .access.copier import model_text
from .access.templates import ModelTemplate, Template, restaged
from .binding.arguments import Arguments
from .built.builds import Builds
from .built.tracing import traced
from .built_reader import BuiltReader, require_names
from .compiler.compiler import Compiled, Compiler
from .compiler.self_check import check_against_model

_FEW_OUTCOMES = 8  # So few builds cost next to nothing.
_EXTREMES_OF = 1024  # A law's low and high values are the extremes of a sample of the default size.


@dataclass(frozen=True)
class _Builder:
    """The `Maker` for ``build(**keywords(values))``."""

    build: Callable[..., Any]
    keywords: Callable[[Array], dict[str, Any]]
    value_names: tuple[str, ...]
    first_stage: Any
    title = "builder"

    def model(self, values: Array) -> Any:
        return self.build(**self.keywords(values))

    def plan(self, model: Any) -> list[Any]:
        return plan_variables(model, self.first_stage)

    def probability(self, model: Any) -> None:
        return None


class BuilderReader(BuiltReader):
    """If the builder only does arithmetic on its arguments, one model serves all scenarios."""

    _traced: ModelTemplate | None

    def __init__(
        self, build: Callable[..., Any], first_stage: Any, uncertainty: Any, convex: bool
    ) -> None:
        arguments = Arguments(build, uncertainty)
        super().__init__(arguments, first_stage, convex)
        require_names("first_stage", self._first_stage)
        self._builder = _Builder(build, arguments.keywords, self.source.names, self._first_stage)
        self._middle = self.source.law.transform(np.full((1, self.source.law.coordinates), 0.5))[0]
        self._load()
        self._warn_of_ignored()

    def _load(self) -> None:
        builds = Builds(self._builder, self._middle)
        checks = [
            self._middle,
            *self.probes(),
            *(row for _, pair in self._extremes for row in pair),
        ]
        checks += self._joint_checks()
        # Tracing comes before those builds, in case the builder keeps its last arguments somewhere.
        is_random = any((row != self._middle).any() for row in checks)
        self._traced = traced(builds, checks) if is_random else None
        self._compiled: dict[object, Compiled] = {}
        self._start(builds)
        self.backend("highs")

    def _joint_checks(self) -> list[Array]:
        """All outcomes if they are few, and else all arguments at their lowest and highest."""
        law = self.source.law
        if (law.outcome_count or math.inf) <= _FEW_OUTCOMES:
            return list(law.outcomes()[0])
        rows = np.concatenate([[self._middle], *(pair for _, pair in self._extremes)])
        return [rows.min(axis=0), rows.max(axis=0)]

    @cached_property
    def _extremes(self) -> list[tuple[str, Array]]:
        """For each argument, the middle scenario with that one at its lowest and its highest."""
        sample = self.source.draw(LatinHypercube(), _EXTREMES_OF, Stream(0)).values
        found = []
        for name, columns in self.inputs().items():
            pair = np.array([self._middle, self._middle])
            pair[:, columns] = sample[:, columns].min(axis=0), sample[:, columns].max(axis=0)
            found.append((name, pair))
        return found

    def _warn_of_ignored(self) -> None:
        """A rare value may matter where the extremes of a sample do not, so this is no error."""
        for name, (low, high) in self._extremes:
            with suppress(InputError):  # A builder that fails at them does not ignore them.
                if (low != high).any() and self._are_alike([low, high, self._middle]):
                    warn(f"The builder gives the same model for low and high values of {name}.")

    def _are_alike(self, scenarios: Sequence[Array]) -> bool:
        first, *others = map(self._builds.numbers, scenarios)
        if any(numbers != first for numbers in others):
            return False
        # A value may still be in a named Expression, for a limit.
        return len({model_text(self._builds.view(values).model) for values in scenarios}) == 1

    def template(self, constrained_expressions: Sequence[Any]) -> Template:
        if self._traced is None:
            return super().template(constrained_expressions)
        require_names("A limit", list(constrained_expressions))
        view = restaged(self._traced.shared, self._plan_names(), constrained_expressions)
        return replace(self._traced, shared=view)

    def _linear_backend(self, solver: str, expressions: tuple[Any, ...]) -> Backend:
        template = self.template(expressions)
        if not isinstance(template, ModelTemplate):
            return super()._linear_backend(solver, expressions)
        key = self._plan_names(), expressions
        if key not in self._compiled:
            compiled = Compiler(template).compile()
            check_against_model(compiled, template.params, self.source)
            self._compiled[key] = compiled
        return self._compiled[key].backend(solver)
