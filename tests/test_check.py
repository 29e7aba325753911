"""`Program.check`: how a program was read, and the doubts that it raises."""

import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_riskqmc as rq
from pyomo_riskqmc.models import day_ahead

from .small_programs import exposure, must_serve, newsvendor, newsvendor_model


def doubted(program, pattern, **options):
    with pytest.warns(rq.RiskQMCWarning) as caught:
        found = program.check(**options)
    assert found.doubts == tuple(str(warning.message) for warning in caught)
    assert pattern in " ".join(found.doubts)
    return found


def test_the_farmers_stages_and_uncertainty():
    found = rq.load("farmer").check(sampler="exact")
    assert list(found.first_stage) == ["acres"]
    assert set(found.recourse) == {"bought", "sold", "over_quota"}
    assert found.first_stage_constraints == {"land": ("land",)}
    assert list(found.recourse_constraints) == ["feed", "beet_sales"]
    assert found.uncertain == {
        "crop_yield": ("the coefficients of feed", "the coefficients of beet_sales")
    }
    assert (found.complete, found.doubts) == (True, ())


def test_each_kind_of_place_is_told_apart():
    m = newsvendor_model()
    m.price, m.most, m.fee = (pyo.Param(mutable=True) for _ in range(3))
    m.sold.setub(m.most)
    m.goal.expr = m.price * m.sold - 2 * m.x - m.fee
    law = [([m.demand, m.price, m.most, m.fee], stats.uniform(5, 20))]
    assert rq.Program(m, first_stage=[m.x], uncertainty=law).check().uncertain == {
        "demand": ("the right-hand side of market",),
        "price": ("the cost of sold",),
        "most": ("the bounds of sold",),
        "fee": ("the constant in goal",),
    }


def built(demand):
    m = newsvendor_model()
    m.demand = demand
    return m


def quadratic():
    program = newsvendor()
    program.model.goal.expr -= 0.01 * program.model.sold**2
    return program


@pytest.mark.parametrize(
    ("program", "n", "reason"),
    [
        (newsvendor(), 32, "linear"),
        (rq.load("lands"), 4096, "linear"),
        (quadratic(), 32, "convex quadratic"),
        (
            rq.Program.from_builder(
                built, first_stage=["x"], uncertainty={"demand": rq.Discrete([10, 20])}
            ),
            32,
            "build",
        ),
    ],
)
def test_the_route_is_the_one_that_solve_takes(program, n, reason):
    found, solution = program.check(n=n), rq.solve(program, n=n, seed=1)
    assert (found.backend, found.method) == (solution.backend, solution.method)
    assert reason in found.reason and any(found.uncertain.values())


def test_a_forgotten_first_stage_variable_is_named_with_what_it_gains():
    """Knowing the demand earns 3 times its mean of 25. The best fixed order earns 52.5."""
    m = newsvendor_model()
    m.spare = pyo.Var(bounds=(0, 1))
    law = [(m.demand, rq.Discrete([10, 20, 30, 40]))]
    program = rq.Program(m, first_stage=[m.spare], uncertainty=law)
    assert doubted(program, "from about 52.5 to 75 (43%)").suspects == ("x",)


def test_a_forgotten_member_is_named():
    m = (full := rq.load("lands")).model
    law = [(m.demand, stats.uniform(0, 4))]
    program = rq.Program(m, first_stage=full.first_stage[:2], uncertainty=law)
    assert doubted(program, "capacity[3], capacity[4]").suspects == ("capacity",)


def test_the_forgotten_bid_of_a_day_ahead_model():
    m = day_ahead.build()
    program = rq.Program(m, first_stage=[m.running], uncertainty=[(m.wind, stats.beta(3, 4))])
    assert doubted(program, "Is bid decided now?").suspects == ("bid",)


def test_a_forward_purchase_is_a_suspect_and_a_needed_penalty_is_none():
    m = pyo.ConcreteModel()
    m.demand, m.price = pyo.Param(mutable=True), pyo.Param(mutable=True)
    m.fee, m.forward, m.spot = (pyo.Var(bounds=ends) for ends in [(0, 1), (0, 5), (-5, 5)])
    m.unserved = pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.forward + m.spot + m.unserved == m.demand)
    m.cost = pyo.Objective(expr=m.fee + 10 * m.forward + m.price * m.spot + 99 * m.unserved)
    law = [([m.demand, m.price], stats.uniform(0, 20))]
    program = rq.Program(m, first_stage=[m.fee], uncertainty=law)
    assert doubted(program, "its price is known").suspects == ("forward",)


def test_incomplete_recourse_is_shown_with_its_constraints():
    found = doubted(must_serve(stats.uniform(0, 50)), "not complete")
    assert found.complete is False and "serve" in found.evidence


def test_an_infeasible_pilot_is_a_doubt_and_no_error():
    assert doubted(must_serve(stats.uniform(0, 50), most=5), "infeasible").complete is False


def test_thin_tails():
    found = doubted(exposure(), "at least 1,024", risk="cvar(0.99)", n=256)
    assert found.tail_scenarios == pytest.approx(2.56)
    assert not exposure().check(risk="cvar(0.99)", n=1024).doubts
    doubted(exposure(rq.Empirical(range(30))), "3 of the 30 observed rows", risk="cvar(0.9)")
    doubted(exposure(rq.Discrete([0, 1, 1e6], [0.5, 0.49999, 1e-5])), "may all miss")
