"""A Pyomo model with its first stage and its uncertainty."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import pyomo.environ as pyo

from ..errors import InputError, listing
from ..sampling.points.basic import MonteCarlo
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream, chosen_seed
from ..sampling.text import as_sampler
from .compiler import Compiled, compile_model, warn_of_estimated_big_m
from .components import Finder, members, require_concrete, settled
from .pilot import ranked_coordinates
from .self_check import check_against_model
from .uncertainty import declare, label_order

_CHECKED_DRAWS = 3


class Program:
    """A two-stage stochastic program: a Pyomo model, what is decided now, and what is uncertain.

    Every other variable is recourse, decided once the uncertain values are known. The model is
    read anew by each solve, so later changes to it count, and it is never written to.

    Args:
        model: A linear ConcreteModel with one active objective, of either sense.
        first_stage: Vars, members of Vars, slices, or names.
        uncertainty: ``(target, law)`` pairs, or a dict keyed by name. A target is a mutable Param,
            a member, a name, or a list of these. A law of one number gives each entry of its
            target an independent copy; a dict of laws goes by index and a list by position; a
            joint law covers the entries together. Different pairs are independent.

    >>> import pyomo_riskqmc as rq
    >>> m = pyo.ConcreteModel("newsvendor")
    >>> m.demand = pyo.Param(mutable=True)
    >>> m.order = pyo.Var(bounds=(0, 40))
    >>> m.sold = pyo.Var(bounds=(0, m.demand))
    >>> m.stock = pyo.Constraint(expr=m.sold <= m.order)
    >>> m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    >>> program = Program(
    ...     m, first_stage=[m.order], uncertainty=[(m.demand, rq.Discrete([10, 20, 30, 40]))]
    ... )
    >>> rq.solve(program, sampler="exact").plan
    {'order': 30.0}
    """

    def __init__(self, model: Any, *, first_stage: Any, uncertainty: Any) -> None:
        require_concrete(model)
        self._model, self._given_first_stage = model, settled(first_stage)
        self._uncertainty = declare(model, uncertainty)
        self._checked = b""
        self._ranking: list[int] | None = None
        self._compile()

    @property
    def model(self) -> Any:
        """The Pyomo model."""
        return self._model

    @property
    def first_stage(self) -> tuple[str, ...]:
        """The full names of the first-stage variables: the keys of a plan."""
        return tuple(variable.name for variable in self._plan_variables())

    @property
    def uncertain(self) -> tuple[str, ...]:
        """The full names of the uncertain Params: the columns of the scenarios."""
        return self._uncertainty.source.names

    def scenarios(
        self, n: int = 1024, sampler: Sampler | str = "sobol", seed: int | None = None
    ) -> Scenarios:
        """The scenarios that `solve` uses when it is given the same three arguments."""
        return self._draw(n, as_sampler(sampler), Stream(chosen_seed(seed), Purpose.PLAN))

    def __repr__(self) -> str:
        return (
            f"<Program {self._model.name}: first stage {listing(self.first_stage, 3) or 'empty'}; "
            f"uncertain {listing(self.uncertain, 3) or 'nothing'}>"
        )

    def _plan_variables(self) -> list[Any]:
        """Resolved anew each time: a member that was missed would silently become recourse."""
        found = Finder(self._model, pyo.Var, "first_stage").components(self._given_first_stage)
        return list({id(var): var for component in found for var in members(component)}.values())

    def _suited(self, sampler: Sampler) -> Sampler:
        return sampler.suited_to(_Subject(self))

    def _draw(self, n: int, sampler: Sampler, stream: Stream) -> Scenarios:
        sampler.size(self._uncertainty.source.law, n)  # A bad n is refused before any pilot runs.
        sampler = self._suited(sampler)
        self._uncertainty.source.check(sampler, n)
        scenarios = self._uncertainty.source.draw(sampler, n, stream)
        self._uncertainty.warn_outside_domains(scenarios)
        return scenarios

    def _aligned(self, given: Scenarios) -> Scenarios:
        """Given scenarios, with their columns in this program's order."""
        if not isinstance(given, Scenarios):
            raise InputError(
                f"scenarios must be a Scenarios object, got {type(given).__name__}. "
                "Use program.scenarios(...) or Scenarios(values, weights)."
            )
        if given.names == self.uncertain:
            return given
        values = given.values
        if given.names is not None:
            values = values[:, label_order(given.names, self._uncertainty.params)]
        elif values.shape[1] != len(self.uncertain):
            raise InputError(
                f"The scenarios have {values.shape[1]} columns, but the program has "
                f"{len(self.uncertain)} uncertain values: {listing(self.uncertain)}."
            )
        aligned = Scenarios(
            values, given.weights, self.uncertain, sampler=given.sampler, seed=given.seed
        )
        self._uncertainty.warn_outside_domains(aligned)
        return aligned

    def _compile(self) -> Compiled:
        """The model as it stands now, checked against Pyomo unless that form was checked before."""
        compiled = compile_model(self._model, self._plan_variables(), self._uncertainty)
        digest = sha256(pickle.dumps(compiled.form)).digest()
        if digest != self._checked:
            self._uncertainty.warn_of_unused(compiled.used)
            warn_of_estimated_big_m(compiled.form)
            draws = self._uncertainty.source.draw(MonteCarlo(), _CHECKED_DRAWS, Stream(0))
            check_against_model(compiled, self._uncertainty.params, draws.values)
            self._checked, self._ranking = digest, None
        return compiled

    def _load(self, plan: Mapping[str, float]) -> None:
        variables = self._plan_variables()
        if missing := [variable.name for variable in variables if variable.name not in plan]:
            raise InputError(f"The model has changed: the plan omits {listing(missing)}.")
        for variable in variables:
            if not variable.fixed:
                variable.set_value(plan[variable.name], skip_validation=True)


@dataclass(frozen=True)
class _Subject:
    """A program as a sampler sees it."""

    program: Program

    def coordinates_of(self, name: str) -> list[int]:
        return self.program._uncertainty.coordinates_of(self.program.model, name)

    def ranked_coordinates(self) -> list[int]:
        program, compiled = self.program, self.program._compile()
        if program._ranking is None:
            program._ranking = ranked_coordinates(compiled.backend(), program._uncertainty.source)
        return program._ranking
