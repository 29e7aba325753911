"""Dual solutions kept from earlier LPs. With fixed recourse, each bounds every scenario's cost."""

import numpy as np

from .._checks import Array, Indices
from .layout import Duals, Layout

_MOST = 4096
_BLOCK = 2**18


class DualPool:
    """At most a few thousand distinct dual solutions. Those unused for longest make way."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        plan, features = len(layout.form.plan), layout.feature_count
        self.duals = Duals(np.empty(0), np.empty((0, plan)), np.empty((0, features)))
        self.bases = np.empty(0, object)
        self._last_used = np.empty(0, int)
        self._keys: np.ndarray = np.empty(0, np.float32)
        self._clock = 0
        rng = np.random.default_rng(0)
        self._probe = rng.uniform(1, 2, plan), rng.uniform(1, 2, features)

    def __len__(self) -> int:
        return len(self.duals)

    def add(self, duals: Duals, bases: np.ndarray) -> None:
        """Take in new solutions, with the bases that gave them."""
        self._clock += 1
        # Solutions whose slopes agree in one random direction are taken to be the same. A
        # mistake costs a little speed and no correctness.
        keys = duals.on_plan @ self._probe[0] + duals.on_features @ self._probe[1]
        keys = np.concatenate([keys.astype(np.float32), self._keys])
        last_used = np.concatenate([np.full(len(duals), self._clock), self._last_used])
        distinct = np.unique(keys, return_index=True)[1]
        kept = distinct[np.lexsort((distinct, -last_used[distinct]))[:_MOST]]
        self.duals = duals.followed_by(self.duals)[kept]
        self.bases = np.concatenate([bases, self.bases])[kept]
        self._keys, self._last_used = keys[kept], last_used[kept]

    def best(self, plan: Array, features: Array) -> Indices:
        """For each scenario, the solution that bounds its cost highest."""
        chosen = np.empty(len(features), int)
        levels = self.duals.level + self.duals.on_plan @ plan
        # Single precision may choose a slightly worse solution, whose bound holds all the same.
        centre = features.mean(axis=0)
        levels += self.duals.on_features @ centre
        slopes = np.column_stack([self.duals.on_features, levels - levels.max()]).T.astype(
            np.float32
        )
        points = np.column_stack([features - centre, np.ones(len(features))]).astype(np.float32)
        step = max(_BLOCK // len(self), 16)
        for start in range(0, len(features), step):
            chosen[start : start + step] = (points[start : start + step] @ slopes).argmax(axis=1)
        self._last_used[chosen] = self._clock
        return chosen
