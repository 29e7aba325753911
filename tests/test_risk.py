import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_riskqmc as rq
from pyomo_riskqmc.risk.text import as_risk

ONE_TO_TEN = np.arange(1, 11)
MEASURES = ["mean", "cvar(0)", "cvar(0.3)", "cvar(0.999)", "0.25*mean + 2*cvar(0.8) + cvar(0.5)"]


@st.composite
def outcomes(draw):
    costs = draw(st.lists(st.integers(-5, 5), min_size=1, max_size=12))
    counts = draw(st.lists(st.integers(1, 9), min_size=len(costs), max_size=len(costs)))
    return np.array(costs, float), np.array(counts) / sum(counts)


@pytest.mark.parametrize(
    ("costs", "weights", "alpha", "expected"),
    [
        (ONE_TO_TEN, None, 0.9, 10),
        (ONE_TO_TEN, None, 0.1, 6),
        (ONE_TO_TEN, None, 0, 5.5),
        (ONE_TO_TEN, None, 0.75, 9.2),
        ([0] * 9 + [100], None, 0.8, 50),
        ([-40, -30, -20, -10], None, 0.5, -15),
        ([0, 10, 100], [0.7, 0.25, 0.05], 0.9, 55),
        ([0, 10, 1e9], [0.5, 0.5, 0], 0.9, 10),
    ],
)
def test_cvar_by_hand(costs, weights, alpha, expected):
    assert rq.CVaR(alpha).value(costs, weights) == pytest.approx(expected, rel=1e-14)


@given(outcomes(), st.floats(0, 0.99))
def test_cvar_is_the_least_of_the_threshold_formula(sample, alpha):
    costs, weights = sample
    least = min(u + weights @ np.maximum(costs - u, 0) / (1 - alpha) for u in costs)
    assert rq.CVaR(alpha).value(costs, weights) == pytest.approx(least, abs=1e-10)


@pytest.mark.parametrize("text", MEASURES)
class TestContract:
    @given(sample=outcomes(), seed=st.integers(0, 99))
    def test_worst_weights_support_the_measure(self, text, sample, seed):
        risk, (costs, weights) = as_risk(text), sample
        worst, penalty = risk.worst_weights(costs, weights)
        other = np.random.default_rng(seed).normal(size=len(costs))
        assert worst.min() >= 0
        assert worst.sum() == pytest.approx(risk.total_weight)
        assert worst @ other - penalty <= risk.value(other, weights) + 1e-10

    @given(sample=outcomes())
    def test_threshold_form_gives_the_value_and_its_pieces_give_the_form(self, text, sample):
        costs, weights = sample
        for _, term in as_risk(text).terms():
            form = term.threshold_form()
            u = form.fit(costs, weights)
            scores = form.integrand(costs, u)
            assert weights @ scores == pytest.approx(term.value(costs, weights), abs=1e-9)
            assert weights @ form.integrand(costs, u + 0.5) >= weights @ scores - 1e-9
            pieces = [slope * (costs - u.sum()) + level for slope, level in form.pieces]
            assert u.sum() + np.max(pieces, axis=0) == pytest.approx(scores, abs=1e-9)

    def test_text_reads_back(self, text):
        assert str(as_risk(text)) == text
        assert as_risk(str(as_risk(text))) == as_risk(text)

    @pytest.mark.parametrize(
        ("weights", "message"),
        [([1, 1, 1], "add up to 1"), ([1.5, -0.5, 0], "negative"), ([0.5, 0.5], "each of 3")],
    )
    def test_bad_weights(self, text, weights, message):
        with pytest.raises(rq.InputError, match=message):
            as_risk(text).value([0, 10, 100], weights)


def test_sums_are_taken_as_written():
    assert (rq.Mean() + rq.CVaR(0.8)).value(ONE_TO_TEN) == pytest.approx(5.5 + 9.5)
    mixed = sum(np.float64(0.5) * part for part in [rq.Mean(), rq.CVaR(0.9)])
    assert mixed == as_risk(" 0.5 * MEAN + cvar(alpha=.9)/2") == (rq.Mean() + rq.CVaR(0.9)) / 2


@pytest.mark.parametrize("costs", [[], [1, np.nan], [np.inf], [[1, 2]], ["a"], [1j]])
def test_bad_costs(costs):
    with pytest.raises(rq.InputError, match="costs must"):
        rq.Mean().value(costs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cvar(90)", "For 90% write 0.9"),
        ("cvar(1)", r"\[0, 1\)"),
        ("cvar", "alpha"),
        ("cvar(0,9)", "too many"),
        ("var(0.9)", "'var' is unknown"),
        ("mean - cvar(0.9)", "must not be negative"),
        ("0*mean", "weight above 0"),
        ("mean*mean", "write it like"),
        ("mean + 1", "write it like"),
        ("1e999*mean", "finite"),
        ("0.5", "write it like"),
        ("", "write it like"),
        ("__import__('os').getcwd()", "write it like"),
        ("(" * 900 + "mean" + ")" * 900, "write it like"),
        ("-" * 500 + "mean", "nested"),
        ("mean+" * 1000 + "mean", "2000 characters"),
        (rq.Mean, "Call it"),
        (0.9, "must be a RiskMeasure"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_text(text, message):
    with pytest.raises(rq.InputError, match=message):
        as_risk(text)


@given(st.lists(st.sampled_from([*"()*+-/,=.09 e\0é", "mean", "cvar", "alpha", "true", "0.5"])))
def test_any_text_gives_a_measure_or_our_error(words):
    try:
        risk = as_risk("".join(words))
    except rq.InputError:
        return
    assert as_risk(str(risk)).value([1, 2]) == risk.value([1, 2])
