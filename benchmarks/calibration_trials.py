"""One trial of every procedure, through the library's own inference code.

Within a trial the procedures share their samples, and each sample is solved once. Trials are
independent.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from known_problems import NAMES, problem
from threadpoolctl import threadpool_limits

from pyomo_riskqmc._progress import silent
from pyomo_riskqmc.inference.certification import Rounds, Target
from pyomo_riskqmc.inference.gap_bounds import GapOptions, gap_of
from pyomo_riskqmc.inference.intervals import estimate_of_costs
from pyomo_riskqmc.inference.optimum import Optimum
from pyomo_riskqmc.inference.replication import Replication
from pyomo_riskqmc.parallel.workers import Workers
from pyomo_riskqmc.sampling.parsing import as_sampler

CONFIDENCE, REPLICATIONS, LARGEST = 0.95, 20, 1024
ALONE = Workers(1, silent)
Cell = tuple[str, str, int]  # A problem, a sampler, and a size, which is 0 for certify.
CELLS = list(product(NAMES, ("mc", "lhs", "sobol"), (0, 256, 1024)))


class _Shared:
    """A source and a back end that remember the samples of one trial, and their optima."""

    certain_constraints, costly, doubt, smallest_batch = True, False, "", 512

    def __init__(self, job: Any) -> None:
        self._job = job
        self.law, self.names, self.extremes = job.source.law, job.source.names, job.source.extremes
        self.subgradients = job.backend.subgradients
        self._samples: dict[Any, Any] = {}
        self._problems: dict[int, Any] = {}

    def draw(self, sampler: Any, n: int, stream: Any) -> Any:
        key = n, stream.purpose, np.ravel(stream.index)[-1]
        if key not in self._samples:
            self._samples[key] = self._job.source.draw(sampler, n, stream)
        return self._samples[key]

    def warm_started(self, plan: Any, pilot: Any) -> "_Shared":
        return self

    def sampled(self, scenarios: Any) -> Any:
        if not any(scenarios is known for known in self._samples.values()):
            return self._job.backend.sampled(scenarios)
        if id(scenarios) not in self._problems:
            own, solved = self._job.backend.sampled(scenarios), []
            solve = own.solve

            def once(*arguments: Any, **options: Any) -> Any:
                if not solved:
                    solved.append(solve(*arguments, **options))
                return solved[0]

            own.solve, self._problems[id(scenarios)] = once, own
        return self._problems[id(scenarios)]


@cache
def truths(name: str) -> dict[str, float]:
    """The true risk of each of the problem's plans."""
    return {kind: problem(name).risk_of(plan) for kind, plan in problem(name).plans.items()}


def fixed_size_trial(name: str, sampler_name: str, n: int, seed: int) -> dict[str, Any]:
    """Gap bounds by their procedure and plan, and estimates by their method."""
    known, sampler = problem(name), as_sampler(sampler_name)
    shared, found = _Shared(known.job), {}
    job = replace(known.job, backend=shared, source=shared)
    for kind, plan in known.plans.items():
        replication = Replication(shared, shared, plan, known.risk, sampler, n)
        for method in ["mrp"] + ["same_sample"] * (kind == "worse") + ["srp", "a2rp"] * sampler.iid:
            gap_options = GapOptions(REPLICATIONS, CONFIDENCE, method)
            found[f"{method} {kind}"] = gap_of(job, replication, gap_options, ALONE, seed).bound
    optimum = Optimum(job, known.risk, sampler, n, seed, 0)
    found["replications"] = optimum.by_replications(REPLICATIONS, ALONE)
    if sampler.iid:
        found["clt"] = optimum.by_clt(ALONE)
        costs = shared.sampled(optimum.sample(n)).evaluate(known.plans["worse"]).costs
        support = known.support or {"APL1P": (11_000, 48_000)}.get(name)
        found["observed clt"] = estimate_of_costs(costs, known.risk, "clt", None)
        for method in ["dkw", "rsa"] * bool(support):
            found[f"observed {method}"] = estimate_of_costs(costs, known.risk, method, support)
        if known.support:
            found["rsa"] = optimum.by_rsa(known.support, None)
    return found


def certify_trial(name: str, sampler_name: str, seed: int) -> dict[str, Any]:
    """Whether the target was met, the bound, and the true gap of the plan."""
    known = problem(name)
    target = Target(known.target.get("relative"), known.target.get("absolute"))
    gap_options = GapOptions(REPLICATIONS, CONFIDENCE)
    sampler = as_sampler(sampler_name)
    rounds = Rounds(known.job, known.risk, sampler, target, gap_options, ALONE, seed)
    met = not rounds.run(LARGEST)
    solution, gap = rounds.best()
    plan = np.array(list(solution.plan.values()))
    true_gap = _rough_gap(name, plan) if name == "LandS" else np.inf
    if true_gap > gap.bound / 2:
        true_gap = known.risk_of(plan) - truths(name)["optimal"]
    return {"met": met, "bound": gap.bound, "gap": true_gap, "rounds": len(rounds.finished)}


@cache
def _large_sample(name: str) -> Any:
    return problem(name).job.backend.sampled(problem(name).program.scenarios(2**14, seed=0))


def _rough_gap(name: str, plan: np.ndarray) -> float:
    """From a sample, with a margin. It spares a million outcomes unless the bound is near."""
    known = problem(name)
    own, best = (_large_sample(name).evaluate(x).costs for x in (plan, known.plans["optimal"]))
    return known.risk.value(own) - known.risk.value(best) + 0.01


def run_of_trials(cell: Cell, seeds: range) -> list[dict[str, Any]]:
    name, sampler, n = cell
    # No two cells share a seed, so none shares another's luck.
    offset = 10**6 * CELLS.index(cell)
    with threadpool_limits(1):
        return [
            fixed_size_trial(name, sampler, n, offset + seed)
            if n
            else certify_trial(name, sampler, offset + seed)
            for seed in seeds
        ]
