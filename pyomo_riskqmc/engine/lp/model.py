"""The interface between the engine and an LP or MIP solver. `highs` and `gurobi` implement it."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar, Protocol, TypedDict, Unpack

import numpy as np
from scipy import sparse

from ..._checks import Array, Indices, Mask
from ...backend import SolverOptions

Box = tuple[Array, Array]  # Lower and upper bounds.
# Asked again and again during a MIP's solve, with its best value and its bound. True stops it.
StoppingRule = Callable[[float, float], bool]
RESCALE = (
    "The likely cause is numbers too far apart in size: choose units that bring them between "
    "1e-6 and 1e9."
)


@dataclass(frozen=True)
class LinearProgram:
    """Minimise ``cost @ z + offset`` with z in `bounds` and ``matrix @ z`` in `row_bounds`."""

    cost: Array
    bounds: Box
    matrix: Any
    row_bounds: Box
    integer: Mask
    offset: float = 0.0

    @classmethod
    def continuous(cls, cost: Array, bounds: Box, matrix: Any, row_bounds: Box) -> "LinearProgram":
        """A program without integer variables."""
        return cls(cost, bounds, matrix, row_bounds, np.zeros(len(cost), bool))

    def relaxed(self) -> "LinearProgram":
        """The LP relaxation."""
        return replace(self, integer=np.zeros_like(self.integer))

    def with_integers_fixed(self, point: Array) -> "LinearProgram":
        """The LP in which the integer variables keep a point's values. The point may be longer."""
        values = point[: len(self.cost)].round()
        lower, upper = (np.where(self.integer, values, side) for side in self.bounds)
        return replace(self.relaxed(), bounds=(lower, upper))

    def elastic(self, count: int) -> "LinearProgram":
        """The program that minimises the total violation of the last `count` rows."""
        height = self.matrix.shape[0]
        slacks = sparse.eye_array(height, count, k=count - height)
        added = (0, 2 * count)
        return LinearProgram(
            np.pad(np.zeros(len(self.cost)), added, constant_values=1),
            (np.pad(self.bounds[0], added), np.pad(self.bounds[1], added, constant_values=np.inf)),
            sparse.hstack([sparse.csr_array(self.matrix), slacks, -slacks]),
            self.row_bounds,
            np.pad(self.integer, added),
        )


class LPStatus(Enum):
    """How a solve ended. `STOPPED` is by a limit on time or nodes, or by a `StoppingRule`."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STOPPED = auto()


class Settings(TypedDict, total=False):
    """What the engine may ask of a solver. From `integrality_tolerance` on, it is for a MIP."""

    presolve: bool
    simplex: bool
    devex_pricing: bool
    feasibility_tolerance: float
    integrality_tolerance: float
    relative_gap: float
    absolute_gap: float
    node_limit: int
    feasibility_heuristic: bool
    stopping_rule: StoppingRule | None


class LPModel(Protocol):
    """A `LinearProgram` in a solver, which can be changed and solved again from where it ended.

    Attributes:
        supports_integers: Whether it solves MIPs.
        supports_basis: Whether it has the last four methods. Without them there is no bunching.
        supports_threads: Whether several models may be solved at once, each in its own thread.
    """

    supports_integers: ClassVar[bool]
    supports_basis: ClassVar[bool]
    supports_threads: ClassVar[bool]

    def __init__(self, program: LinearProgram) -> None: ...

    @staticmethod
    def without_helpers() -> AbstractContextManager[None]:
        """A block in which the solver starts no threads. Beside small MIPs they only spin."""

    @staticmethod
    def require_options(options: SolverOptions) -> None:
        """Refuse a name that the solver does not know, or a value that it does not take."""

    def set_user_options(self, options: SolverOptions) -> None:
        """Set options by the solver's own names. What `configure` sets afterwards prevails."""

    def configure(self, **settings: Unpack[Settings]) -> None: ...

    def set_column_bounds(self, columns: Indices, lower: Array, upper: Array) -> None: ...
    def set_row_bounds(self, rows: Indices, lower: Array, upper: Array) -> None: ...
    def set_costs(self, columns: Indices, costs: Array) -> None: ...
    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None: ...

    def add_half_squared_norm(self) -> None:
        """Add ``z @ z / 2`` to the objective. Only stochastic approximation needs it."""

    def add_rows(self, matrix: Any, lower: Array, upper: Array) -> None:
        """Append rows. The matrix, dense or sparse, may leave out the last columns."""

    def delete_rows(self, rows: Indices) -> None: ...

    def program(self) -> LinearProgram:
        """The LP relaxation of what it holds now, without the offset."""

    def largest_entry(self, column: int) -> float:
        """The largest absolute value in a column of the matrix."""

    def reset(self) -> None:
        """Make the next solve a cold start."""

    def set_start(self, columns: Indices, values: Array) -> None:
        """Offer the next solve of a MIP these values for all of its integer variables."""

    def solve(self, deadline: float = math.inf) -> LPStatus:
        """Solve an LP, or stop at the deadline. It may mix up infeasible and unbounded."""

    def solve_decisively(self, deadline: float = math.inf) -> LPStatus:
        """Solve an LP or a MIP, and tell infeasible from unbounded. It may raise `OutOfTime`."""

    def objective_value(self) -> float: ...

    def has_feasible_point(self) -> bool:
        """Whether `values` are feasible, after a solve that was stopped."""

    def mip_bound(self) -> float | None:
        """The lower bound that branch and bound proved, if it ran."""

    def values(self) -> Array: ...
    def row_activities(self) -> Array: ...
    def reduced_costs(self) -> Array: ...

    def row_duals(self) -> Array:
        """The rate at which the optimum rises with each row's binding bound."""

    def dual_infeasibility(self) -> float:
        """The largest reduced cost of the wrong sign that the solver took for 0."""

    def basis(self) -> object:
        """The optimal basis, in a form that only `set_basis` needs to understand."""

    def set_basis(self, basis: object) -> None: ...

    def basic_variables(self) -> Indices:
        """Positions in (z, row activities), in the order of the basis matrix's columns."""

    def basis_solve(self, right_hand_sides: Array) -> Array:
        """Solve with the basis matrix, whose columns are those of ``[matrix, -identity]``."""
