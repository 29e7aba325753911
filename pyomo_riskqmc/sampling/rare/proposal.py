"""A proposal for importance sampling: a mixture of laws on the unit cube.

Every law is a map from the cube, so one kind of proposal serves them all. In each component, a
coordinate that holds rare outcomes has raised chances for their cells. The other coordinates are
taken as normal scores, which are shifted and stretched along one direction.

A point's weight is the law's density over that of the whole mixture, as in the balance heuristic.
So it is bounded, provided that one component is the law itself.

References: Owen and Zhou, "Safe and effective importance sampling". Veach and Guibas, "Optimally
combining sampling techniques for Monte Carlo rendering".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ... import tolerances
from ..._checks import Array, Indices
from ..law import inside_cube
from .extremes import Extremes

_PROBE_DISTANCE = 4.0  # In normal scores. With the stretch it reaches chances from 1e-2 to 1e-9.
_PROBE_STRETCH = 1.25  # The standard deviation along a probed direction.
_MOST_AXES = 64  # So many are probed. With more, each would get only a point or two.
_HEAVY_DISTANCE = 3.0  # The shift, in normal scores, of the component for a heavy tail.
_HEAVY_STRETCH = 2.5  # It gives the weighted costs a third moment, down to a tail index of 1.12.
_RARE_AT_ONCE = 2  # The mean number of rare outcomes in a point of the component for them.


@dataclass(frozen=True)
class Component:
    """One law on the cube.

    Attributes:
        direction, distance, stretch: Along the unit vector `direction`, the normal scores have the
            mean `distance` and the standard deviation `stretch`.
        chances: For each coordinate with cells, the probability of each.
    """

    direction: Array
    distance: float
    stretch: float
    chances: tuple[Array, ...]


@dataclass(frozen=True)
class Position:
    """Points of the cube, as their normal scores, and as their cells in the other coordinates."""

    scores: Array
    cells: Indices

    def __getitem__(self, rows: Indices) -> "Position":
        return Position(self.scores[rows], self.cells[rows])


class Cube:
    """The cube of a law, whose coordinates with rare outcomes are cut into cells.

    Attributes:
        cut: The coordinates that are cut into cells.
        scored: The other coordinates, which are taken as normal scores.
        edges, chances, is_rare: For each cut coordinate, its cells' edges, their probabilities
            under the law, and which of them hold rare outcomes.
    """

    def __init__(self, coordinates: int, extremes: Extremes) -> None:
        self.coordinates = coordinates
        self.extremes = extremes
        separate = [rare for rare in extremes.rare if rare.axis.is_own]
        self.cut = [rare.axis.start for rare in separate]
        self.scored = np.setdiff1d(np.arange(coordinates), self.cut)
        self.edges = [np.unique([0, 1, *np.ravel(rare.cells)]) for rare in separate]
        self.chances = tuple(np.diff(edges) for edges in self.edges)
        self.is_rare = [
            np.isin(edges[:-1], [start for start, _ in rare.cells])
            for rare, edges in zip(separate, self.edges, strict=True)
        ]

    def position_of(self, points: Array) -> Position:
        cells = np.empty((len(points), len(self.cut)), np.intp)
        for at, edges in enumerate(self.edges):
            cells[:, at] = np.searchsorted(edges[1:-1], points[:, self.cut[at]])
        return Position(special.ndtri(points[:, self.scored]), cells)

    def component(
        self, shift: Array | None = None, stretch: float = 1.0, chances: Sequence[Array] = ()
    ) -> Component:
        """The component with this shift, stretch and chances. By default it is the law itself."""
        shift = np.zeros(len(self.scored)) if shift is None else shift
        distance = float(np.linalg.norm(shift))
        if not distance:
            return Component(shift, 0.0, 1.0, tuple(chances) or self.chances)
        return Component(shift / distance, distance, stretch, tuple(chances) or self.chances)

    def guards(self) -> list[Component]:
        """Components that show each of the law's declared extremes, whatever the model."""
        guards = [self.component(chances=self._raised_chances())] if self.cut else []
        for heavy in self.extremes.heavy:
            shift = heavy.side * _HEAVY_DISTANCE * heavy.axis.dense(self.coordinates)
            guards.append(self.component(shift[self.scored], _HEAVY_STRETCH))
        for rare in self.extremes.rare:
            for start, end in () if rare.axis.is_own else {rare.cells[0], rare.cells[-1]}:
                shift = special.ndtri((start + end) / 2) * rare.axis.dense(self.coordinates)
                guards.append(self.component(shift[self.scored]))
        return guards

    def _raised_chances(self) -> list[Array]:
        """The cells' probabilities in the component that draws rare outcomes often."""
        total = min(0.5, _RARE_AT_ONCE / len(self.cut))
        by_coordinate = []
        for chances, is_rare in zip(self.chances, self.is_rare, strict=True):
            shares = np.where(is_rare, chances ** (1 / 8), 0)  # The rarer get less, but not much.
            raised = np.maximum(total * shares / shares.sum(), chances * is_rare)
            by_coordinate.append(
                raised + (1 - raised.sum()) * chances * ~is_rare / chances[~is_rare].sum()
            )
        return by_coordinate

    def within_reach(self, points: Array) -> Array:
        """These points, with those pulled back whose values would be too large for a solver."""
        for heavy in self.extremes.heavy:
            if heavy.reach > tolerances.CUBE_EDGE:
                axis = heavy.side * heavy.axis.dense(self.coordinates)
                scores = special.ndtri(points)
                beyond = scores @ axis + special.ndtri(heavy.reach)
                pulled = special.ndtr(scores - np.outer(beyond, axis))
                points = inside_cube(np.where(np.outer(beyond > 0, axis != 0), pulled, points))
        return points

    def probe(self) -> "Proposal":
        """The first proposal: half the law itself, and half toward wherever a disaster may lie.

        A fit that starts from the law alone climbs the everyday tail, and misses the disasters.
        """
        axes = [np.eye(1, len(self.scored), at)[0] for at in range(len(self.scored))[:_MOST_AXES]]
        for axis in self.extremes.joint_axes[:_MOST_AXES]:
            axes.append(axis.dense(self.coordinates)[self.scored])
        far = [side * _PROBE_DISTANCE * axis for axis in axes for side in (1, -1)]
        searches = [self.component(shift, _PROBE_STRETCH) for shift in far]
        if len(self.scored) > 1:  # All numbers high at once, or all low.
            diagonal = np.full(len(self.scored), _PROBE_DISTANCE / np.sqrt(len(self.scored)))
            both = [self.component(side * diagonal, _PROBE_STRETCH) for side in (1, -1)]
            searches += both * max(len(searches) // 8, 1)
        groups = [group for group in (self.guards(), searches) if group]
        return Proposal.of(self, [[self.component()]] * max(len(groups), 1) + groups)


@dataclass(frozen=True)
class Proposal:
    """A mixture, in which each component has a share of the points."""

    cube: Cube
    components: tuple[Component, ...]
    shares: Array

    @classmethod
    def of(cls, cube: Cube, groups: Sequence[Sequence[Component]]) -> "Proposal":
        """The mixture in which the groups have equal shares, and so have the members of each."""
        components = tuple(component for group in groups for component in group)
        shares = [1 / len(groups) / len(group) for group in groups for _ in group]
        return cls(cube, components, np.array(shares))

    @cached_property
    def is_the_law(self) -> bool:
        return all(not one.distance and one.chances is self.cube.chances for one in self.components)

    @cached_property
    def _shifts(self) -> tuple[Array, Array, Array]:
        """The components' directions, distances and stretches."""
        directions = np.array([one.direction for one in self.components])
        distances = np.array([one.distance for one in self.components])
        return directions, distances, np.array([one.stretch for one in self.components])

    @cached_property
    def _chances(self) -> list[Array]:
        """For each coordinate with cells, a row for each component."""
        return list(map(np.array, zip(*(one.chances for one in self.components), strict=True)))

    def log_ratios(self, position: Position) -> Array:
        """The log of each component's density (a column) at each point (a row)."""
        directions, distances, stretches = self._shifts
        along = position.scores @ directions.T
        ratios = (along**2 - ((along - distances) / stretches) ** 2) / 2 - np.log(stretches)
        for cells, raised, original in zip(
            position.cells.T, self._chances, self.cube.chances, strict=True
        ):
            ratios += np.log(raised / original).T[cells]
        return np.asarray(ratios)

    def density(self, position: Position) -> Array:
        """The mixture's density at each point: the likelihood ratio, since the law's is 1."""
        return np.asarray(np.exp(self.log_ratios(position)) @ self.shares)

    def moved(self, uniform: Array) -> Array:
        """Points of the mixture, from uniform ones whose extra, first coordinate picks a component.

        Each of 2^k equal shares of a Sobol net is thus a net itself.
        """
        cube = self.cube
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[:, 0])
        points = np.array(uniform[:, 1:])
        directions, distances, stretches = self._shifts
        rows = np.flatnonzero(distances[chosen])
        if len(rows):
            place = np.ix_(rows, cube.scored)
            scores = special.ndtri(points[place])
            scores[:, 0] = distances[chosen[rows]] + stretches[chosen[rows]] * scores[:, 0]
            points[place] = special.ndtr(_reflected(scores, directions[chosen[rows]]))
        for coordinate, edges, chances in zip(cube.cut, cube.edges, self._chances, strict=True):
            # The components' inverse CDFs, laid end to end.
            starts = np.arange(len(chances))[:, None]
            levels = starts + np.minimum(np.pad(chances.cumsum(axis=1), [(0, 0), (1, 0)]), 1)
            ends = np.tile(edges, len(chances))
            points[:, coordinate] = np.interp(chosen + points[:, coordinate], levels.ravel(), ends)
        return inside_cube(points)


def _reflected(scores: Array, directions: Array) -> Array:
    """Each row under the Householder reflection that takes the first axis to its direction.

    The direction that matters most thus gets the most even coordinate of a quasi-random point.
    """
    normals = np.eye(1, scores.shape[1]) - directions
    lengths = np.sum(normals**2, axis=1)
    along = np.sum(scores * normals, axis=1) / np.where(lengths > 0, lengths, 1)
    return np.asarray(scores - 2 * along[:, None] * normals)
