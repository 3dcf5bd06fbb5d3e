"""Decisions against worked examples, and the value of information against closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim import economics as ec
from tests.support import ROOT

DRAWS = 20_000
PRICES = [500.0, 1000.0, 1500.0]


def of(costs, effects, kind="qalys"):
    labels = {"scenario": list("abcdef"[: len(costs)])}
    return ec.Evaluation(xr.DataArray(costs, labels), **{kind: xr.DataArray(effects, labels)})


def test_the_frontier_leaves_out_the_dominated_and_the_extendedly_dominated():
    costs, qalys = [0, 100, 150, 300, 320, 700], np.array([0, 1, 0.9, 1.5, 3, 4])
    for table in (of(costs, qalys).table(), of(costs, 9 - qalys, "dalys").table()):
        assert table["status"].tolist() == [
            "frontier",
            "frontier",
            "dominated",
            "extendedly dominated",
            "frontier",
            "frontier",
        ]
        assert table["icer"].dropna().to_dict() == pytest.approx({"b": 100, "e": 110, "f": 380})


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), min_size=1, max_size=6),
    st.floats(0.01, 50),
)
def test_the_best_at_any_price_is_on_the_frontier(pairs, price):
    evaluation = of(*np.array(pairs, float).T)
    table, benefit = evaluation.table(), evaluation.net_benefit(price).to_series()
    frontier = table[table["status"] == "frontier"]
    assert benefit[frontier.index].max() == pytest.approx(benefit.max())
    assert frontier["icer"].dropna().is_monotonic_increasing


def normal():
    """The further QALYs are 1 + 0.3 x + 0.2 (y^2 - 1) / sqrt(2) or 1 + 0.3 x; see each test."""
    x, y, idle = stats.norm.ppf(stats.qmc.Halton(3, seed=1).random(DRAWS)).T
    drawn = {"draw_x": ("draw", x), "draw_y": ("draw", y), "draw_idle": ("draw", idle)}

    def both(further):
        labels = {"scenario": ["old", "new"], **drawn}
        return xr.DataArray([5 + idle, 5 + idle + further], labels, ["scenario", "draw"])

    return both, x, y


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def test_acceptability_evpi_and_evppi_for_normal_net_benefits():
    both, x, y = normal()
    evaluation = ec.Evaluation(both(1100 + 200 * y), both(1 + 0.3 * x), willingness=PRICES)
    price = np.array(PRICES)
    mean, sd = price - 1100, np.hypot(0.3 * price, 200)
    chance = evaluation.acceptability()
    np.testing.assert_allclose(chance.sel(scenario="new"), stats.norm.cdf(mean / sd), atol=0.003)
    assert chance["best"].values.tolist() == ["old", "old", "new"]
    np.testing.assert_allclose(evaluation.evpi(), normal_loss(mean, sd), rtol=0.01, atol=0.05)
    each = evaluation.evppi()
    np.testing.assert_allclose(
        each.sel(parameter="x"), normal_loss(mean, 0.3 * price), rtol=0.01, atol=0.05
    )
    np.testing.assert_allclose(
        each.sel(parameter="y"), normal_loss(mean, 200), rtol=0.02, atol=0.05
    )
    np.testing.assert_allclose(each.sel(parameter="idle"), 0, atol=1e-9)
    together = evaluation.evppi(parameters={"both": ["x", "y"]})
    np.testing.assert_allclose(together[0], evaluation.evpi(), rtol=1e-6)
    for kind in ("frontier", "net_benefit", "acceptability", "evpi", "evppi"):
        assert evaluation.plot(kind).axes[0].has_data()


def test_evppi_finds_a_curved_effect_and_an_interaction():
    both, x, y = normal()
    curved = ec.Evaluation(both(y), both(x**2 - 1)).evppi(1, "x")
    assert curved == pytest.approx(2 * stats.norm.pdf(1), rel=0.01)  # the mean of (x^2 - 1)+
    product = ec.Evaluation(both(0 * x), both(x * y)).evppi(1, {"x": ["x"], "both": ["x", "y"]})
    np.testing.assert_allclose(product, [0, 1 / np.pi], atol=0.005)


def test_inequality_is_a_weighted_regression_on_ranks():
    values, people = (
        xr.DataArray(own, {"group": list("cab")}) for own in ([9.0, 7, 4], [1.0, 3, 6])
    )
    found = ec.inequality(values, "group", people.sortby("group"))
    ranks = [0.05, 0.25, 0.7]
    slope, mean = np.polyfit(ranks, values, 1, w=people.values**0.5)[0], 5.4
    assert found["slope_index"] == pytest.approx(slope) and found[
        "relative_index"
    ] == pytest.approx(slope / mean)
    # Twice the area between the diagonal and the concentration curve.
    curve = np.trapezoid(np.cumsum([0, 0.9, 2.1, 2.4]) / mean, [0, 0.1, 0.4, 1])
    assert found["concentration_index"] == pytest.approx(1 - 2 * curve)
    assert (found["gap"], found["ratio"]) == (-5, 4 / 9)


def test_it_is_saved_whole_and_needs_draws_for_a_chance(tmp_path):
    evaluation = of([0, 100], [1, 2])
    evaluation.save(tmp_path / "one.nc")
    assert ec.Evaluation.load(tmp_path / "one.nc").table().equals(evaluation.table())
    with pytest.raises(js.InputError, match="needs draws"):
        evaluation.acceptability(100)


def test_an_evaluation_of_format_1_opens():
    stored = ec.Evaluation.load(ROOT / "tests" / "formats" / "economics-1.nc")
    assert stored.table()["icer"]["drug"] == pytest.approx(8048.2888)
    assert stored.parameters.shape == (20, 1)
    assert stored.acceptability().sel(scenario="drug").values.tolist() == [0, 1]


def test_groups_in_the_order_of_the_alphabet_are_doubted():
    life = xr.DataArray([80.0, 70, 75], {"income": ["high", "low", "middle"]})
    with pytest.warns(UserWarning, match="alphabet"):
        ec.inequality(life, "income")
    found = ec.inequality(life, "income", order=["low", "middle", "high"])
    assert found["gap"] == 10 and found["slope_index"] == pytest.approx(15)
