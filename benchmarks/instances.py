"""The measure, the seed and the programs that the speed benchmarks share."""

from typing import Any

import day_ahead_model
import public_instances
import shaped_models

import pyomo_riskqmc as rq

RISK = "0.5*mean + 0.5*cvar(0.9)"
SEED = 1

BUNDLED = {"lands": "LandS", "apl1p": "APL1P"}
PUBLIC = ("storm", "ssn", "20term")


class Skipped(Exception):
    """A case cannot run, because its input is absent."""


def title(name: str) -> str:
    return BUNDLED.get(name, name)


def tolerance(name: str) -> float:
    """The one that the targets state, or else the default of `rq.solve`."""
    return 1e-5 if name in PUBLIC else 1e-6


def load(name: str) -> rq.Program:
    """A bundled model, the benchmarks' ``day_ahead``, a public instance, or a shaped model.

    The name of a shaped model ends in its size, as in ``many_products_300``.
    """
    shape, _, size = name.rpartition("_")
    if shape in shaped_models.BY_NAME:
        return shaped_models.BY_NAME[shape](int(size))
    if name in BUNDLED:
        return rq.load(name)
    if name == "day_ahead":
        return _day_ahead()
    try:
        folder = public_instances.find(name)
    except FileNotFoundError as error:
        raise Skipped(str(error)) from error
    return rq.load(folder)


def _day_ahead() -> rq.Program:
    model = day_ahead_model.build()
    law = rq.Copula(day_ahead_model.marginals(), day_ahead_model.correlation())
    uncertainty = [(day_ahead_model.uncertain(model), law)]
    first_stage = day_ahead_model.first_stage(model)
    return rq.Program(model, first_stage=first_stage, uncertainty=uncertainty)


def sampling(n: int, sampler: str = "sobol") -> dict[str, Any]:
    """The arguments for n scenarios, where 0 stands for all that there are."""
    return {"n": n, "sampler": sampler, "seed": SEED} if n else {"sampler": "exact"}


def solve(
    program: rq.Program, name: str, n: int, sampler: str = "sobol", method: str = "auto"
) -> rq.Solution:
    """Our solve on one core. One that stops short of its tolerance must not count as fast."""
    options = {"method": method, "tolerance": tolerance(name), "workers": 1}
    solution = rq.solve(program, risk=RISK, **sampling(n, sampler), **options)
    if solution.status != "optimal":
        raise RuntimeError(f"Our solve of {name} with n = {n} ended as {solution.status}.")
    return solution


def require_agreement(ours: float, theirs: float, within: float) -> None:
    """`within` is the sum of both sides' relative tolerances."""
    if not abs(ours - theirs) <= 1.1 * within * max(1, abs(ours)):
        raise RuntimeError(f"The objectives differ: {ours} against the baseline's {theirs}.")
