"""The best plan of a convergence study, and how far the sampled plans are from it.

Homem-de-Mello (see `convergence_rates`) proves in his theorem 2.1 that the chance of a plan far
from the optimal set falls exponentially with the sample's size. The distance to one best plan is
the distance to that set only if no other plan ties with it.
"""

from dataclasses import dataclass

import numpy as np

from .. import tolerances
from .._checks import Array, Mask
from ..parallel.tasks import Draw, outcomes_of_plans
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure, risk_of
from ..solving.job import Job

TIED = "Several plans are optimal, so the distance to one of them would mislead, and is left out."


@dataclass(frozen=True)
class BestPlan:
    """The best plan's `values`. Their `error` is 0 unless they are a mean of plans that differ."""

    values: Array
    error: float = 0.0

    @classmethod
    def among(cls, plans: Array) -> "BestPlan":
        """From the plans of the reference samples, which are its rows."""
        first = cls(plans[0])
        if not first.differs_from(plans).any():
            return first
        variance = plans.var(axis=0, ddof=1).sum() / len(plans)
        return cls(plans.mean(axis=0), float(np.sqrt(variance)))

    @property
    def noise(self) -> float:
        """A distance that the solver's tolerance may account for."""
        return tolerances.PLAN_NOISE * float(np.abs(self.values).max(initial=0))

    def distances(self, plans: Array) -> Array:
        """The Euclidean distance of each row."""
        return np.asarray(np.linalg.norm(plans - self.values, axis=1))

    def differs_from(self, plans: Array) -> Mask:
        """Which rows are another plan."""
        same = np.isclose(plans, self.values, rtol=tolerances.SAME_PLAN, atol=self.noise)
        return np.asarray(~same.all(axis=1))

    def is_tied(
        self,
        plans: Array,
        job: Job,
        risk: RiskMeasure,
        all_outcomes: Draw,
        optimal_cost: float,
        most: int,
        workers: Workers,
    ) -> bool:
        """Whether another of these plans costs no more. The `most` frequent ones are scored."""
        others = plans[self.differs_from(plans)]
        if not len(others):
            return False
        cells = np.round(others / (self.noise or 1.0))
        _, firsts, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
        frequent = others[firsts[np.argsort(-counts, kind="stable")[:most]]]
        scenarios = job.source.draw(all_outcomes.sampler, all_outcomes.n, all_outcomes.stream)
        scored = outcomes_of_plans(job.backend, list(frequent), scenarios, workers, "ties")
        return any(
            risk_of(risk, outcomes.costs, scenarios.weights) <= optimal_cost for outcomes in scored
        )
