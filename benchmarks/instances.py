"""The measure, the seed and the programs that the speed benchmarks share."""

import os
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pyomo_riskqmc as rq

RISK = "0.5*mean + 0.5*cvar(0.9)"
SEED = 1

_SHARED = Path(__file__).resolve().parents[2] / "shared"
SMPS = Path(os.environ.get("RISKQMC_SMPS_DIR", _SHARED / "smps")).resolve()
MODELS = Path(os.environ.get("RISKQMC_MODELS_DIR", _SHARED / "user_models")).resolve()
FOLDERS = {"RISKQMC_SMPS_DIR": str(SMPS), "RISKQMC_MODELS_DIR": str(MODELS)}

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
    """A bundled model, ``day_ahead``, or an instance in the SMPS folder."""
    if name in BUNDLED:
        return rq.load(name)
    if name == "day_ahead":
        source = day_ahead()
        model, law = source.build(), rq.Copula(source.marginals(), source.correlation())
        uncertainty = [(source.uncertain(model), law)]
        return rq.Program(model, first_stage=source.first_stage(model), uncertainty=uncertainty)
    if not (SMPS / name).is_dir():
        raise Skipped(f"{name} is not in {SMPS}. Set RISKQMC_SMPS_DIR.")
    return rq.load(SMPS / name)


@cache
def day_ahead() -> SimpleNamespace:
    if not (path := MODELS / "day_ahead.py").is_file():
        raise Skipped(f"{path.name} is not in {MODELS}. Set RISKQMC_MODELS_DIR.")
    return SimpleNamespace(**runpy.run_path(str(path)))


def solve(program: rq.Program, name: str, n: int, sampler: str = "sobol") -> rq.Solution:
    """Our solve on one core. One that stops short of its tolerance must not count as fast."""
    solution = rq.solve(
        program, risk=RISK, n=n, sampler=sampler, seed=SEED, tolerance=tolerance(name), workers=1
    )
    if solution.status != "optimal":
        raise RuntimeError(f"Our solve of {name} with n = {n} ended as {solution.status}.")
    return solution


def require_agreement(ours: float, theirs: float, within: float) -> None:
    """`within` is the sum of both sides' relative tolerances."""
    if not abs(ours - theirs) <= 1.1 * within * max(1, abs(ours)):
        raise RuntimeError(f"The objectives differ: {ours} against the baseline's {theirs}.")
