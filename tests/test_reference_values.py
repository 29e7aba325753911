"""Published optima, and optima that were computed by other programs."""

import warnings

import pytest
from scipy import stats

import pyomo_riskqmc as rq
from benchmarks.public_instances import MANIFEST
from pyomo_riskqmc.models import newsvendor

from .small_programs import MEAN_CVAR

SOLVED = [name for name, entry in MANIFEST.items() if "optimum" in entry]
BRACKETED = [name for name, entry in MANIFEST.items() if "lower_bound" in entry]


@pytest.mark.parametrize(
    ("name", "risk", "optimum", "plan"),
    [
        ("lands", "mean", 225.6294001, [0.84, 3.40, 1.88, 5.88]),
        ("lands", MEAN_CVAR, 274.9937918, [0.60, 3.68, 3.00, 4.72]),
        ("apl1p", "mean", 24642.320581, [1800, 1571.4286]),
        ("apl1p", MEAN_CVAR, 29604.153513, [1411.7647, 1327.7311]),
    ],
)
@pytest.mark.integration
def test_bundled_models_over_all_outcomes(name, risk, optimum, plan):
    solution = rq.solve(rq.load(name), risk=risk, sampler="exact")
    assert solution.objective == pytest.approx(optimum, rel=1e-7)
    assert solution.sample_bound <= optimum * (1 + 1e-9)
    assert list(solution.plan.values()) == pytest.approx(plan, rel=1e-6)


@pytest.mark.parametrize("name", SOLVED)
@pytest.mark.integration
def test_public_optima(smps_dir, name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*add up to 0.988")
        program = rq.load(smps_dir / name)
    is_large = name in ("lands_million", "gbd") or name.startswith("sslp")
    for method in ["decomposition"] if is_large else ["extensive", "decomposition"]:
        solution = rq.solve(program, sampler="exact", method=method, tolerance=1e-8)
        assert solution.objective == pytest.approx(MANIFEST[name]["optimum"], rel=1e-7)


def test_every_public_instance_is_tested():
    assert len(SOLVED) >= 17
    assert set(BRACKETED) >= {"20term", "ssn", "storm"}
    others = "semi2", "three_stages", "chance", "dcap233_200", "sslp_10_50_500"
    assert set(MANIFEST) == {*SOLVED, *BRACKETED, *others}


@pytest.mark.parametrize(
    ("name", "optimum"), [("sslp_5_25_100", -91.085), ("sslp_15_45_5", -256.6)]
)
@pytest.mark.integration
def test_server_location_under_mean_cvar(smps_dir, name, optimum):
    """The optima are those of the extensive form, in HiGHS."""
    solution = rq.solve(rq.load(smps_dir / name), risk=MEAN_CVAR, sampler="exact")
    assert (solution.status, solution.method) == ("optimal", "decomposition")
    assert solution.objective == pytest.approx(optimum, rel=1e-7)


@pytest.mark.integration
def test_a_rough_solve_of_dcap_brackets_its_optimum(smps_dir):
    solution = rq.solve(rq.load(smps_dir / "dcap233_200"), sampler="exact", tolerance=0.02)
    assert solution.sample_bound <= 1834.57 and solution.objective >= 1834.55
    assert solution.objective - solution.sample_bound <= 0.02 * solution.objective


@pytest.mark.parametrize("name", BRACKETED)
@pytest.mark.parametrize("n", [32, pytest.param(512, marks=pytest.mark.slow)])
@pytest.mark.integration
def test_samples_bracket_the_published_bounds(smps_dir, name, n):
    lower = MANIFEST[name]["lower_bound"]
    upper = MANIFEST[name]["upper_bound"]
    program = rq.load(smps_dir / name)
    solutions = [rq.solve(program, n=n, seed=seed, tolerance=1e-5) for seed in range(5)]
    optima = [solution.sample_bound for solution in solutions]
    value = rq.evaluate(program, solutions[0], n=16 * n, seed=1, confidence=0.998).statistic("mean")
    spread = stats.t.ppf(0.999, 4)
    assert sum(optima) / 5 - spread * stats.sem(optima) <= upper["estimate"] + upper["half_width"]
    assert value.high >= lower["estimate"] - lower["half_width"]
    # A bracket could hold by being wide. That of ssn is wide at small n, and slow to close.
    slack = (1.5 if n == 32 else 0.3) if name == "ssn" else 0.005
    assert [sum(optima) / 5, value.estimate] == pytest.approx([upper["estimate"]] * 2, rel=slack)


@pytest.mark.parametrize(
    ("name", "message"), [("three_stages", "line 5: .*3 stages"), ("chance", "line 2: a CHANCE")]
)
def test_refusals_name_the_cause(smps_dir, name, message):
    with pytest.raises(rq.InputError, match=message):
        rq.load(smps_dir / name)


def test_all_outcomes_of_ssn_are_refused(smps_dir):
    with pytest.raises(rq.InputError, match=r"about 10\^70 scenarios"):
        rq.solve(rq.load(smps_dir / "ssn"), sampler="exact")


def test_add_in_semi2(smps_dir):
    program = rq.load(smps_dir / "semi2")
    scenarios, m = program.scenarios(sampler="exact"), program.model
    sides = []
    for values in scenarios.values:
        m.rhs["R0000009"] = values[scenarios.names.index("rhs[R0000009]")]
        row = m.row["R0000009"]
        sides.append(row.lb if row.has_lb() else row.ub)
    assert sides == pytest.approx([3.6531, 3.6531 + 1.82655])


@pytest.mark.parametrize("weight", [0, 0.5, 0.9, 1])
def test_the_newsvendors_best_order(weight):
    program, risk = rq.load("newsvendor"), (1 - weight) * rq.Mean() + weight * rq.CVaR(0.9)
    orders = [rq.solve(program, risk=risk, seed=seed).plan["order"] for seed in range(8)]
    error = stats.t.ppf(0.9995, 7) * stats.sem(orders)
    assert sum(orders) / 8 == pytest.approx(newsvendor.best_order(weight, 0.9), abs=error + 0.05)
