"""Section 6 of Guigues, Krätschmer and Shapiro, "A central limit theorem and hypotheses testing for
risk-averse stochastic programs".

Central limit and finite-sample (RSA) intervals and tests, for the risks of truncated normal laws
and for the optimal values of problem (61). Tables carry the paper's numbers.

RSA is not run on (61), since the library has it for linear models only. Its width needs no sample,
and is computed.

    python examples/papers/guigues_kraetschmer_shapiro.py [--quick] [--figures FOLDER]
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import count, product

import numpy as np
from experiment import options, save, table
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import optimize, stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.models import bernoulli_portfolio

LEVEL, SUPPORT = 0.1, (0, 30)
MEAN_WEIGHT, TAIL_WEIGHT, TAIL, PENALTY = 0.9, 0.1, 0.1, 2.0
CONSTANTS = {1: 0, 2: 0, 3: -3, 4: 0, 5: 0, 6: -3}
PAIRS = (1, 2), (1, 3), (4, 5), (4, 6)
RNG, SEEDS = np.random.default_rng(1), count()
program = cache(bernoulli_portfolio.program)


@dataclass(frozen=True)
class Scale:
    """How much is run. `sizes` and `trials` are for (61)."""

    cost_sizes: tuple[int, ...]
    cost_trials: int
    rsa_sizes: tuple[int, ...]
    weights: tuple[float, ...]
    z_sizes: tuple[int, ...]
    instances: tuple[int, ...]
    sizes: tuple[int, ...]
    trials: int
    reference: int


QUICK = Scale(
    cost_sizes=(50,),
    cost_trials=2,
    rsa_sizes=(5000,),
    weights=(0.8, 0.9),
    z_sizes=(20, 100),
    instances=(1, 2),
    sizes=(20, 100),
    trials=4,
    reference=2**10,
)
FULL = Scale(
    cost_sizes=(50, 1000, 10_000, 100_000),
    cost_trials=400,
    rsa_sizes=(5000, 10_000, 20_000, 50_000, 100_000, 130_000, 150_000),
    weights=tuple(tenths / 10 for tenths in range(10)),
    z_sizes=(20, 50, 100, 200, 1000, 5000),
    instances=(1, 2, 3, 4, 5, 6),
    sizes=(20, 50, 100, 1000),
    trials=200,
    reference=2**13,
)


def share(events: Iterable[bool]) -> str:
    """How often something happened, with the standard error."""
    item = np.fromiter(events, float)
    return f"{item.mean():.2f} ± {stats.sem(item):.2f}"


def mean_ends(intervals: list[rq.Interval], digits: int) -> str:
    low, high = np.mean([(item.low, item.high) for item in intervals], axis=0)
    return f"[{low:.{digits}f}, {high:.{digits}f}]"


# Section 6.1: truncated normal laws.


def mixed(weight: float, tail: float = 0.1) -> rq.RiskMeasure:
    """The measure with this weight on the mean, and the rest on CVaR."""
    return weight * rq.Mean() + (1 - weight) * rq.CVaR(1 - tail) if weight else rq.CVaR(1 - tail)


def drawn(mean: float, variance: float, n: int, trials: int) -> np.ndarray:
    """A row of truncated normal costs for each trial."""
    law = stats.norm(mean, math.sqrt(variance))
    return law.ppf(RNG.uniform(*law.cdf(SUPPORT), (trials, n)))


def both_intervals(risk: rq.RiskMeasure, n: int, most: int) -> list[list[rq.Interval]]:
    """By the CLT and by RSA, for N(10, 1). Large samples vary little, so they get fewer trials."""
    samples = drawn(10, 1, n, min(most, max(200_000 // n, 4)))
    return [
        [rq.risk_interval(costs, risk, confidence=1 - LEVEL, **how) for costs in samples]
        for how in ({}, {"method": "rsa", "support": SUPPORT})
    ]


def estimates_and_bounds(scale: Scale) -> None:
    found = {
        (weight, tail, n): both_intervals(mixed(weight, tail), n, scale.cost_trials)
        for weight, tail, n in product((0.1, 0.9), (0.01, 0.1, 0.5), scale.cost_sizes)
    }
    table(
        "Table 1: the mean estimate of the risk of N(10, 1)",
        ["w0", "1 - alpha", "Method", *scale.cost_sizes],
        (
            [weight, tail, method]
            + [
                f"{np.mean([item.estimate for item in found[weight, tail, n][at]]):.2f}"
                for n in scale.cost_sizes
            ]
            for weight, tail in product((0.1, 0.9), (0.01, 0.1, 0.5))
            for at, method in enumerate(["SAA", "RSA"])
        ),
    )
    table(
        "Tables 2 and 3: the mean 90% interval for that risk, with w0 = 0.1",
        ["1 - alpha", "N", "CLT", "RSA"],
        (
            [tail, n, *(mean_ends(item, 2) for item in found[0.1, tail, n])]
            for tail, n in product((0.1, 0.5), scale.cost_sizes)
        ),
    )


def type_two_errors(
    laws: list[tuple[float, float]], scale: Scale, sizes: Iterable[int], trials: int, **how: object
) -> np.ndarray:
    """How often a test misses that two laws' risks differ, by weight and then by size."""

    def missed(weight: float, n: int) -> float:
        pairs = zip(*(drawn(*law, n, trials) for law in laws), strict=True)
        tests = (
            rq.hypothesis_test(p, "equal", risk=mixed(weight), level=LEVEL, **how) for p in pairs
        )
        return float(np.mean([not test.reject for test in tests]))

    return np.array([[missed(weight, n) for n in sizes] for weight in scale.weights])


def tests_on_laws(scale: Scale) -> np.ndarray:
    """Prints tables 4 and 6, and returns the second."""
    # RSA's verdicts hardly vary, and cost a step for each observation.
    by_rsa = type_two_errors(
        [(10, 1), (20, 1)], scale, scale.rsa_sizes, 2, method="rsa", support=SUPPORT
    )
    by_z = type_two_errors([(10, 49), (14, 0.25)], scale, scale.z_sizes, scale.cost_trials)
    for title, sizes, errors in (
        ("Table 4: type II errors of RSA in case I, in 2 trials", scale.rsa_sizes, by_rsa),
        (
            f"Table 6: type II errors of the z test in case III, in {scale.cost_trials} trials",
            scale.z_sizes,
            by_z,
        ),
    ):
        rows = zip(scale.weights, errors, strict=True)
        table(title, ["w0", *sizes], ([w, *(f"{item:.2f}" for item in row)] for w, row in rows))
    return by_z


# Section 6.2: problem (61).


def optimal_costs(instance: int, n: int) -> np.ndarray:
    """Each scenario's cost at the optimum of a new Monte Carlo sample."""
    problem = program(instance)
    sample = problem.scenarios(n, "mc", next(SEEDS))
    solution = rq.solve(problem, scenarios=sample, workers=1)
    return rq.evaluate(problem, solution, scenarios=sample, workers=1).outcomes


def true_optimum(instance: int, n: int) -> float:
    """Little but the assets' means matters, which a Latin hypercube has right to within 2 / n."""
    return rq.solve(program(instance), n=n, sampler="lhs", seed=next(SEEDS), workers=1).objective


def rsa_width(assets: int, n: int) -> float:
    """That of (49) and (50), with the paper's L, M1 and M2, from the middle of the plans."""
    steep = TAIL_WEIGHT / TAIL
    slope, d = MEAN_WEIGHT + steep, math.sqrt(2 - 1 / assets)
    big_l = math.hypot(steep * (1 - TAIL), math.sqrt(assets) * slope) + 2 * PENALTY
    m1, m2 = 2 * slope, math.hypot(steep, 2 * math.sqrt(assets) * slope)
    speed = math.sqrt(2) * math.hypot(m2, big_l)
    first, third = (2 * math.sqrt(math.log(ways / LEVEL)) for ways in (2, 4))
    second = optimize.brentq(lambda t: math.exp(1 - t * t) + math.exp(-t * t / 4) - LEVEL / 4, 0, 9)
    drift, noise = d * (m2**2 + 2 * big_l**2) / speed, d * m2**2 / speed + 2 * d * m2
    return (drift + second * noise + (first + third) * m1) / math.sqrt(n)


def rsa_widths() -> None:
    sizes = 20, 1000, 100_000
    table(
        "Table 12: the width of RSA's 90% interval, from its formula",
        ["Assets", *sizes],
        ([assets, *(f"{rsa_width(assets, n):.2f}" for n in sizes)] for assets in (100, 500)),
    )


Costs = dict[tuple[int, int], list[np.ndarray]]  # By instance and size, then by trial.
Shares = dict[str, list[list[bool]]]  # By label, then by size, then by trial.


def intervals_on_optima(scale: Scale, optima: dict[int, float], costs: Costs) -> Shares:
    """Prints tables 11 and 12, and returns which intervals covered.

    The CLT interval of an optimal value is that of the mean of the costs at the sampled optimum.
    """
    rows, covered = [], Shares()
    for instance, n in product([item for item in optima if not CONSTANTS[item]], scale.sizes):
        found = [
            rq.risk_interval(item, "mean", confidence=1 - LEVEL) for item in costs[instance, n]
        ]
        hits = [optima[instance] in item for item in found]
        covered.setdefault(f"Instance {instance}", []).append(hits)
        errors = [item.estimate - optima[instance] for item in found]
        bias = f"{np.mean(errors):.4f} ± {stats.sem(errors):.4f}"
        rows.append(
            [instance, f"{optima[instance]:.4f}", n, bias, mean_ends(found, 4), share(hits)]
        )
    table(
        f"Tables 11 and 12: sampled optima of (61) and 90% intervals, in {scale.trials} trials",
        ["Instance", "Optimum", "N", "Bias", "Mean interval", "Coverage"],
        rows,
    )
    return covered


def tests_on_optima(scale: Scale, optima: dict[int, float], costs: Costs) -> Shares:
    """Prints tables 13 and 14, and returns which tests rejected a true hypothesis."""

    def rejections(first: int, second: int, hypothesis: str, shift: float = 0) -> list[list[bool]]:
        return [
            [
                rq.hypothesis_test([one, other + shift], hypothesis, level=LEVEL).reject
                for one, other in zip(costs[first, n], costs[second, n], strict=True)
            ]
            for n in scale.sizes
        ]

    table(
        "Tables 13 and 14: type II errors of the z test",
        ["Hypothesis", *scale.sizes],
        (
            [f"{p} {sign} {q}", *(share(np.logical_not(item)) for item in rejections(p, q, name))]
            for name, sign in (("equal", "="), ("first_is_best", "<="))
            for p, q in PAIRS
            if q in optima
        ),
    )
    # A constant is added to the second instance, so that the true optima are equal.
    wrong = {
        f"{p} = {q} + {shift:.3g}": rejections(p, q, "equal", shift)
        for p, q in ((2, 3), (5, 6), (1, 2), (1, 4))
        if q in optima
        for shift in [CONSTANTS[p] - CONSTANTS[q] or optima[p] - optima[q]]
    }
    table(
        "Not in the paper: how often the z test at the level 0.1 rejects a true hypothesis",
        ["Hypothesis", *scale.sizes],
        ([label, *map(share, item)] for label, item in wrong.items()),
    )
    return wrong


def figure_of(scale: Scale, missed: np.ndarray, covered: Shares, wrong: Shares) -> Figure:
    figure, (left, *others) = pyplot.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    shades = pyplot.colormaps["viridis"](np.linspace(0, 0.85, len(scale.z_sizes)))
    for n, errors, shade in zip(scale.z_sizes, missed.T, shades, strict=True):
        left.plot(scale.weights, errors, "o-", color=shade, label=f"N = {n}")
    left.set(title="Case III: type II error of the z test", xlabel="Weight on the mean, w0")
    titles = "Problem (61): coverage of a 90% interval", "Problem (61): size of a 10% test"
    for ax, title, shares, stated in zip(
        others, titles, (covered, wrong), (1 - LEVEL, LEVEL), strict=True
    ):
        for label, events in shares.items():
            item = np.array(events, float)
            bars = 2 * stats.sem(item, axis=1)
            ax.errorbar(scale.sizes, item.mean(axis=1), bars, fmt="o-", capsize=3, label=label)
        ax.axhline(stated, color="grey", linewidth=0.8)
        ax.set(title=title, xscale="log", xlabel="N (bars are two standard errors)")
        ax.set_xticks(scale.sizes, map(str, scale.sizes))
        ax.minorticks_off()
    for ax in left, *others:
        ax.set_ylim(-0.03, 1.03)
        ax.legend()
    return figure


def main() -> None:
    chosen = options(__doc__)
    scale = QUICK if chosen.quick else FULL
    # The library warns that samples this small cover too rarely, which is what we measure.
    warnings.simplefilter("ignore", rq.RiskQMCWarning)
    estimates_and_bounds(scale)
    missed = tests_on_laws(scale)

    optima = {instance: true_optimum(instance, scale.reference) for instance in scale.instances}
    costs = {
        (instance, n): [optimal_costs(instance, n) for _ in range(scale.trials)]
        for instance, n in product(scale.instances, scale.sizes)
    }
    covered = intervals_on_optima(scale, optima, costs)
    rsa_widths()
    wrong = tests_on_optima(scale, optima, costs)
    figure = figure_of(scale, missed, covered, wrong)
    save(figure, chosen.figures / "guigues_kraetschmer_shapiro.png")


if __name__ == "__main__":
    main()
