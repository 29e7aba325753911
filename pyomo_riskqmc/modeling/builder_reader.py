"""A program whose uncertain values are the arguments of a function that builds its model."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._defaults import DEFAULT_SIZE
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

_FEW_OUTCOMES = 8  # A law with at most this many is checked at all of them, which costs little.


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
    """Reads a builder's models. If `tracing` succeeds, one model serves all scenarios.

    The *middle* scenario is the one at the centre of the unit cube.
    """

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
        extremes = [row for pair in self._extremes.values() for row in pair]
        checks = [self._middle, *self.probes(), *extremes, *self._joint_checks()]
        is_random = any((row != self._middle).any() for row in checks)
        # Trace before building the checks, in case the builder keeps its last arguments somewhere.
        self._traced = traced(builds, checks) if is_random else None
        self._compiled: dict[object, Compiled] = {}
        self._start(builds)
        self.backend("highs")  # Refuses a faulty model at once.

    def _joint_checks(self) -> list[Array]:
        """All outcomes if they are few, or else all arguments low together and high together."""
        law = self.source.law
        if (law.outcome_count or math.inf) <= _FEW_OUTCOMES:
            return list(law.outcomes()[0])
        rows = np.concatenate([[self._middle], *self._extremes.values()])
        return [rows.min(axis=0), rows.max(axis=0)]

    @cached_property
    def _extremes(self) -> dict[str, Array]:
        """By argument: the middle scenario with that argument at a sample's minimum and maximum."""
        sample = self.source.draw(LatinHypercube(), DEFAULT_SIZE, Stream(0)).values
        extremes = {}
        for name, columns in self.inputs().items():
            pair = np.array([self._middle, self._middle])
            pair[:, columns] = sample[:, columns].min(axis=0), sample[:, columns].max(axis=0)
            extremes[name] = pair
        return extremes

    def _warn_of_ignored(self) -> None:
        """Warn of an argument without effect. It is no error, since a rarer value may matter."""
        for name, (low, high) in self._extremes.items():
            with suppress(InputError):  # A builder that fails at a value does not ignore it.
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
