"""The one place that chooses which solver stands behind `LPModel`."""

from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any, Unpack

import numpy as np
from scipy import sparse

from ... import tolerances
from ...backend import SolverOptions
from .highs import HighsModel
from .model import LinearProgram, LPModel, LPStatus, Settings


def serves_the_engine(solver: str) -> bool:
    """Whether the solver with this name in Pyomo has an `LPModel` here."""
    return solver == "highs" or (solver == "gurobi" and find_spec("gurobipy") is not None)


@dataclass(frozen=True)
class Solver:
    """An LP and MIP solver by its name, and the user's options for it. It pickles."""

    name: str = "highs"
    options: SolverOptions = field(default_factory=dict)

    @property
    def kind(self) -> type[LPModel]:
        """Its implementation of `LPModel`, which says what it supports."""
        if self.name == "highs":
            return HighsModel
        from .gurobi import GurobiModel  # Few users have gurobipy.

        return GurobiModel

    def with_options(self, options: SolverOptions) -> "Solver":
        """The solver with these options. Refuses a name or a value that it does not take."""
        self.kind.require_options(options)
        return replace(self, options=options)

    def load(self, program: LinearProgram, **settings: Unpack[Settings]) -> LPModel:
        """The program in the solver, ready to be solved. The `settings` override the options."""
        model = self.kind(program)
        if self.options:
            model.set_user_options(self.options)
        model.configure(**settings)
        return model

    def finds_ray(self, program: LinearProgram, held: Any) -> bool:
        """Whether the objective falls for ever in a direction d for which ``held @ d`` is 0."""
        lower, upper = (np.where(np.isinf(side), np.sign(side), 0) for side in program.bounds)
        low, high = (
            np.pad(np.where(np.isinf(side), side, 0), (0, held.shape[0]))
            for side in program.row_bounds
        )
        matrix = sparse.vstack([program.matrix, held])
        recession = LinearProgram.continuous(program.cost, (lower, upper), matrix, (low, high))
        rays = self.load(recession)
        smallest_cost = np.abs(program.cost[program.cost != 0]).min(initial=np.inf)
        round_off = tolerances.SOLVER_FEASIBILITY * smallest_cost
        return rays.solve() is LPStatus.OPTIMAL and bool(rays.objective_value() < -round_off)
