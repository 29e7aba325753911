"""Noticing that round-off has stopped the L-shaped method, which would otherwise loop for ever."""

import math

_MAX_IDLE_PASSES = 3  # In exact arithmetic every pass gives a new cut or a better plan.
_MAX_RESTARTS = 4  # If rescaling the master has not helped by then, it will not.
_FLAT_SOLVES_PER_VARIABLE = 20  # A degenerate master needs some cuts in each direction to rise.


class StallDetector:
    """Counts the passes and the master's solves that have brought nothing new."""

    def __init__(self, variables: int) -> None:
        self._max_flat_solves = _FLAT_SOLVES_PER_VARIABLE * (10 + variables)
        self._idle_passes = self._flat_solves = self._restarts = 0
        self._highest: tuple[object, float, float] = (None, 0.0, -math.inf)

    @property
    def stalled(self) -> bool:
        return self._idle_passes >= _MAX_IDLE_PASSES or self._flat_solves > self._max_flat_solves

    @property
    def is_idle(self) -> bool:
        """Whether the last pass brought nothing new, which only round-off can cause."""
        return self._idle_passes > 0

    def reset(self) -> None:
        self._idle_passes = self._flat_solves = 0

    def note_pass(self, *, learned: bool) -> None:
        self._idle_passes = 0 if learned else self._idle_passes + 1

    def note_bound(self, centre: object, radius: float, bound: float) -> None:
        """Count a master's solve as flat if its bound is no new high for this trust region."""
        last_centre, last_radius, highest = self._highest
        if centre is last_centre and radius == last_radius and bound <= highest:
            self._flat_solves += 1
        else:
            self._highest = centre, radius, bound
            self._flat_solves = 0

    def allows_restart(self) -> bool:
        """Count a restart, and say whether it is still worth trying."""
        self._restarts += 1
        return self._restarts <= _MAX_RESTARTS
