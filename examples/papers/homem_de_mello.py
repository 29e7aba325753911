"""The experiments of Homem-de-Mello, "On rates of convergence for stochastic optimization problems
under non-i.i.d. sampling".

Everything is done 25 times at each n = 2^5, ..., 2^14. First a plain mean is estimated with
smoothed inverse CDFs (its figures 1 and 2). Then APL1P and LandS are solved with Monte Carlo, Latin
hypercube and scrambled Sobol samples, smoothed or not. Last come two things that the paper does not
try: the convergence of the plans, which it proves, and the smoothed recourse of its (4.8).
"""

from pathlib import Path

import pyomo.environ as pyo
from experiment import options, save, table
from matplotlib import pyplot

import pyomo_riskqmc as rq

SAMPLERS = ["mc", "lhs", "sobol", "sobol(smoothing=0.005)", "sobol(smoothing=0.05)"]
LANDS_OPTIMUM = 225.6294001  # Over all its million outcomes.
LANDS_PLAN = {"capacity[1]": 0.84, "capacity[2]": 3.40, "capacity[3]": 1.88, "capacity[4]": 5.88}
WIDTHS = [0, 0.01, 0.04, 0.16]  # The paper's Delta, which is our `smoothing`.
RECOURSE_SAMPLERS = ["sobol", "sobol(smoothing=0.005)"]


def slope(study: rq.Convergence, sampler: str) -> str:
    return f"{study.slopes[sampler]:.2f} ± {study.slope_errors[sampler]:.2f}"


def last_row(study: rq.Convergence, sampler: str) -> rq.ConvergenceRow:
    return [row for row in study.rows if row.sampler == sampler][-1]


def cells(study: rq.Convergence, sampler: str) -> list[str]:
    """The slope of the spread, and the spread and the bias at the largest size."""
    row = last_row(study, sampler)
    standard_error = row.spread / study.replications**0.5
    bias = "within noise" if abs(row.bias) < 3 * standard_error else f"{row.bias:.2g}"
    return [slope(study, sampler), f"{row.spread:.2g}", bias]


def lines(ax: pyplot.Axes, study: rq.Convergence, samplers: list[str], field: str) -> None:
    """One field of the study's rows against the size, for each sampler."""
    for sampler in samplers:
        points = [(row.n, getattr(row, field)) for row in study.rows if row.sampler == sampler]
        ax.plot(*zip(*points, strict=True), "o-", markersize=4, label=sampler)
    ax.set_xscale("log", base=2)
    ax.set_xlabel("scenarios")
    ax.grid(alpha=0.3)


def pointwise(settings: dict, figures: Path) -> None:
    """The mean of (Y1 Y2 Y3)^2, as a program whose one variable has no choice."""
    m = pyo.ConcreteModel()
    m.y = pyo.Param(range(3), initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(1, 1))
    m.cost = pyo.Objective(expr=m.x * pyo.prod(m.y.values()) ** 2)
    law = rq.Discrete([1, 2, 3], [1 / 2, 1 / 3, 1 / 6])
    program = rq.Program(m, first_stage=[m.x], uncertainty=[(m.y, law)])
    truth = (1 / 2 + 4 / 3 + 9 / 6) ** 3
    samplers = [str(rq.Sobol(smoothing=width)) for width in WIDTHS]
    study = rq.convergence(program, samplers, reference=truth, **settings)
    rows = ([sampler, *cells(study, sampler)] for sampler in samplers)
    table(f"Figures 1 and 2: a mean of {truth:.5g}", ["Sampler", "Slope", "Spread", "Bias"], rows)

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
    lines(left, study, samplers, "spread")
    left.set(title="Spread of the estimates (the paper's figure 1)", yscale="log")
    left.legend(frameon=False)
    lines(right, study, samplers, "mean")
    right.axhline(truth, color="grey", linestyle="--")
    right.set_title("Their mean, beside the true one (its figure 2)")
    save(figure, figures / "homem_de_mello_pointwise.png")


def optima(studies: dict[str, rq.Convergence], figures: Path) -> None:
    figure, axes = pyplot.subplots(2, 2, figsize=(11, 11), sharey="row", layout="constrained")
    for (name, study), pair in zip(studies.items(), axes, strict=True):
        rows = ([sampler, *cells(study, sampler)] for sampler in SAMPLERS)
        table(name, ["Sampler", "Slope", "Spread", "Bias"], rows)
        study.plot(pair)
        for ax in pair:
            ax.set_title(f"{name}: {ax.get_title()}")
    save(figure, figures / "homem_de_mello.png")


def plans(studies: dict[str, rq.Convergence], figures: Path) -> None:
    """The two quantities of the paper's theorem 2.1."""
    figure, axes = pyplot.subplots(2, 2, figsize=(11, 7), layout="constrained")
    samplers = SAMPLERS[:3]
    for (name, study), (left, right) in zip(studies.items(), axes, strict=True):
        rows = [
            [row.sampler, row.n, f"{row.distance:.2g}", f"{row.wrong_share:.2f}"]
            for row in study.rows
            if row.sampler in samplers
        ]
        table(f"The plans of {name}", ["Sampler", "n", "Distance", "Wrong"], rows)
        lines(left, study, samplers, "distance")
        left.set(title=f"{name}: distance to the best plan", ylim=0)
        lines(right, study, samplers, "wrong_share")
        right.set(title=f"{name}: share of wrong plans", ylim=(-0.03, 1.03))
    axes[0, 0].legend(frameon=False)
    save(figure, figures / "homem_de_mello_plans.png")


def smoothed_recourse(settings: dict, temperatures: list[float], figures: Path) -> None:
    program = rq.load("lands")
    settings = settings | {"reference": LANDS_OPTIMUM}
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4.5), sharey=True, layout="constrained")
    rows = []
    for temperature in temperatures:
        study = rq.convergence(
            program, RECOURSE_SAMPLERS, recourse_smoothing=temperature, **settings
        )
        for sampler, ax in zip(RECOURSE_SAMPLERS, axes, strict=True):
            rows.append([sampler, temperature, *cells(study, sampler)])
            points = [(row.n, row.spread) for row in study.rows if row.sampler == sampler]
            label = f"t = {temperature:g}: slope {slope(study, sampler)}"
            ax.loglog(*zip(*points, strict=True), "o-", markersize=4, label=label)
            ax.set(title=f"LandS, {sampler}", xlabel="scenarios")
            ax.set_xscale("log", base=2)
            ax.legend(frameon=False)
    axes[0].set_ylabel("spread of the sampled optimum")
    title = f"LandS, with the recourse smoothed over {study.dual_vertices} dual vertices"
    table(title, ["Sampler", "t", "Slope", "Spread", "Bias"], sorted(rows))
    save(figure, figures / "homem_de_mello_recourse.png")


def main() -> None:
    chosen = options(__doc__)
    sizes = [2**power for power in range(5, 7 if chosen.quick else 15)]
    settings = {"sizes": sizes, "replications": 3 if chosen.quick else 25, "seed": 1}
    pointwise(settings, chosen.figures)
    lands = {"reference": LANDS_OPTIMUM, "reference_plan": LANDS_PLAN}
    studies = {
        "APL1P": rq.convergence(rq.load("apl1p"), SAMPLERS, reference="exact", **settings),
        "LandS": rq.convergence(rq.load("lands"), SAMPLERS, **lands, **settings),
    }
    optima(studies, chosen.figures)
    plans(studies, chosen.figures)
    smoothed_recourse(settings, [0, 1] if chosen.quick else [0, 0.01, 1], chosen.figures)


if __name__ == "__main__":
    main()
