"""Service levels on seeded random programs, against an extensive form that is written out here."""

import numpy as np
import pytest

import pyomo_riskqmc as rq

from .limited_programs import MIXES, Random
from .small_programs import highs_optimum

NAMES = list(MIXES)


def check(data, risk, limits, truth, *, built=False, **options):
    """`solve` finds the optimum, and `evaluate` and `by_scenario` give its numbers back."""
    program = data.program(built)
    arguments = {"risk": risk, "limits": limits, "scenarios": data.scenarios}
    if truth == np.inf:
        with pytest.warns(rq.RiskQMCWarning, match="infeasible"):
            assert rq.solve(program, **arguments, **options).status == "infeasible"
        return None
    truth = -truth if data.maximise else truth
    solution = rq.solve(program, **arguments, **options)
    assert solution.objective == pytest.approx(truth, rel=3e-6)
    assert solution.sample_bound == pytest.approx(truth, rel=3e-6)
    again = rq.evaluate(data.program(built), solution, scenarios=data.scenarios)
    assert again.value == pytest.approx(solution.objective, rel=1e-8)
    for before, after in zip(solution.limits, again.limits, strict=True):
        assert before.met
        assert after.met
        assert after.value == pytest.approx(before.value, rel=1e-7)
    table = again.by_scenario("objective", "emission")
    assert table["objective"].to_numpy() == pytest.approx(again.outcomes)
    for one in solution.limits:
        if one.on in table:
            assert one.risk.value(table[one.on], data.weights) == pytest.approx(one.value)
    assert highs_optimum(rq.extensive_form(program, **arguments)) == pytest.approx(truth, rel=2e-4)
    return solution


def emission_limits(data, risk, rng, count):
    """Limits between what the best plan without them emits and the least that any can."""
    program = data.program()
    measures = rng.choice(NAMES, count).tolist()
    loose = [rq.Limit(one, 1e6, on=f"emission[{j}]") for j, one in enumerate(measures)]
    free = rq.solve(program, risk=risk, scenarios=data.scenarios)
    usual = rq.evaluate(program, free, scenarios=data.scenarios, limits=loose).limits
    return [
        (
            one,
            j,
            data.lowest(one, j) + rng.uniform(0.3, 1.1) * (usual[j].value - data.lowest(one, j)),
        )
        for j, one in enumerate(measures)
    ]


def stated(limits):
    return [rq.Limit(measure, bound, on=f"emission[{j}]") for measure, j, bound in limits]


def seeds(quick, more, *, also_quick=()):
    marked = [pytest.param(seed, marks=pytest.mark.integration) for seed in range(quick, more)]
    rest = [seed for seed in range(more, 5 * more) if seed not in also_quick]
    slow = [pytest.param(seed, marks=pytest.mark.slow) for seed in rest]
    return pytest.mark.parametrize("seed", [*range(quick), *also_quick, *marked, *slow])


@seeds(12, 40)
@pytest.mark.parametrize("method", ["extensive", "decomposition"])
def test_limits_on_recourse(seed, method):
    rng = np.random.default_rng(seed)
    data = Random(seed, maximise=bool(rng.integers(2)))
    risk = rng.choice(NAMES).item()
    limits = emission_limits(data, risk, rng, count=rng.integers(1, 3))
    truth = data.optimum(risk, limits)
    solution = check(data, risk, stated(limits), truth, method=method, built=seed % 5 == 0)
    # A shadow price lies between the slopes of the optimum on both sides.
    measure, j, bound = limits[0]
    tighter, looser = (
        data.optimum(risk, [(measure, j, bound + step), *limits[1:]]) for step in (-0.2, 0.2)
    )
    assert (
        (truth - looser) / 0.2 - 0.01 <= solution.limits[0].price <= (tighter - truth) / 0.2 + 0.01
    )


def test_two_limits_whose_best_prices_are_a_narrow_tie():
    data = Random(1033, n=10)
    limits = [(NAMES[2], 0, 11.094264018438965), (NAMES[3], 1, 24.325658150062527)]
    check(data, "mean", stated(limits), data.optimum("mean", limits))


@seeds(4, 12)
def test_limits_on_recourse_with_an_integer_plan(seed):
    rng = np.random.default_rng(seed)
    data = Random(seed, integer=True, maximise=seed % 2)
    risk = rng.choice(NAMES).item()
    limits = emission_limits(data, risk, rng, count=2)
    check(data, risk, stated(limits), data.optimum(risk, limits))


@seeds(3, 8)
@pytest.mark.parametrize("method", ["extensive", "decomposition"])
def test_a_limit_on_the_objective_beside_one_on_recourse(seed, method):
    data = Random(seed, maximise=seed % 2)
    limits = emission_limits(data, "mean", np.random.default_rng(seed), count=1)
    bound = 1.002 * data.optimum("cvar(0.8)", limits)
    truth = data.optimum("mean", [*limits, ("cvar(0.8)", None, bound)])
    on_objective = rq.Limit("cvar(0.8)", -bound if data.maximise else bound)
    check(data, "mean", [*stated(limits), on_objective], truth, method=method)


@seeds(12, 40, also_quick=[118])  # It has a plan at the very edge of a scenario's feasibility.
def test_chance_constraints_on_recourse(seed):
    rng = np.random.default_rng(seed)
    data = Random(seed, maximise=bool(rng.integers(2)), elastic=False)
    risk = rng.choice(NAMES).item()
    p = rng.choice([0.7, 0.75, 0.9]).item()
    chances, given = [
        ([([0, 1], p)], [rq.Chance("order", p)]),
        ([([0], p), ([1], p)], [rq.Chance("order", p, each=True)]),
        (
            [([0, 1], 0.6), ([1], p)],
            [rq.Chance(["order[0]", "order[1]"], 0.6), rq.Chance("order[1]", p)],
        ),
    ][seed % 3]
    limits = emission_limits(Random(seed), risk, rng, count=1) if seed % 4 == 0 else []
    truth = data.optimum(risk, limits, chances)
    check(data, risk, [*given, *stated(limits)], truth, built=seed % 5 == 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("as_limit", [False, True])
def test_a_continuous_spectrum(seed, as_limit):
    """On n equally likely scenarios, that of the worse of two draws is a mix of n CVaRs."""
    data = Random(seed, n=8)
    weights = np.diff((np.arange(9) / 8) ** 2)
    mix = dict(
        zip(np.arange(8) / 8, np.diff(weights, prepend=0) * np.arange(8, 0, -1), strict=True)
    )
    ((_, _, bound),) = emission_limits(data, "mean", np.random.default_rng(0), count=1)
    risk, measure = ("mean", "spectral.power(2)") if as_limit else ("spectral.power(2)", "mean")
    truth = data.optimum(mix, [("mean", 0, bound)])
    if as_limit:
        truth = data.optimum("mean", [(mix, 0, bound)])
    check(data, risk, stated([(measure, 0, bound)]), truth)
