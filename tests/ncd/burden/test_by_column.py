"""A burden by people's columns, its valuation, remission and diagnosis. All is illustrative."""

import functools

import numpy as np
import pytest

import jaxsim as js
from jaxsim import economics as ec
from jaxsim import ncd

pytestmark = pytest.mark.slow
SIZE = 30_000


def yearly(chance, **axes):
    return js.Probability(chance, per="year", **axes)


@functools.cache
def burden():
    model = js.Model(
        ncd.Lifecourse((50, 70), by="income"),
        ncd.ChronicDisease(
            "chd",
            yearly([0.2, 0.1], income=["low", "high"]),
            remission=yearly(0.3),
            diagnosis=yearly(0.5),
        ),
        ncd.ChronicDisease("gout", yearly(0.1), fatality=yearly(0.2)),
        columns=[js.Column("income", labels=["low", "high"])],
        step=js.years(1),
    )
    people = {"age": [50] * SIZE, "sex": np.arange(SIZE) % 2, "income": np.arange(SIZE) // 2 % 2}
    scenarios = {
        "statin": ncd.Prevention("chd", remission=50, among={"chd_diagnosed": True}),
        "known gout": ncd.Prevention("gout", fatality=0, among={"gout_diagnosed": True}),
    }
    return ncd.compare(model, people, (2020, 2029), scenarios)


def test_prevalence_by_income_follows_incidence_and_remission():
    found = (
        burden()
        .rate("case_years", ["year", "income"])
        .sel(disease="chd", scenario="baseline")
        .squeeze()
    )
    onset, share = np.array([0.2, 0.1]), 0
    for year in found.transpose("year", ...):
        share = 0.7 * share + (1 - 0.7 * share) * onset
        np.testing.assert_allclose(year, share, atol=4.5 * (0.25 / 10_000) ** 0.5)
    assert ec.inequality(found[-1], "income")["ratio"] == pytest.approx(
        share[1] / share[0], abs=0.04
    )
    whole = burden().total("deaths", ())
    np.testing.assert_allclose(burden().total("deaths", "income").sum("income"), whole)


def test_among_can_ask_for_the_diagnosed():
    totals = {
        n: burden().total(n).squeeze() for n in ("case_years", "diagnosed_years", "new_cases")
    }
    cases, known, new = (
        own.sel(scenario="statin", disease="chd").values for own in totals.values()
    )
    np.testing.assert_allclose((cases - new)[1:], 0.7 * (cases - known)[:-1], rtol=0.1)
    assert not burden().total("deaths").sel(scenario="known gout").any()


def test_a_valuation_agrees_with_the_burdens_own_economics():
    valuation = ec.Valuation(
        ec.StateCost("case_years", {"chd": 2000}),
        ec.Utility("person_years", 0.9),
        ec.Utility("case_years", {"chd": -0.1}),
        discount_costs=0.03,
        discount_effects=0.03,
        half_cycle=False,
        by="income",
    )
    found = valuation.of(burden()).outcomes("income")
    qalys = burden().qalys(ncd.Utilities(0.9, {"chd": -0.1}), "income", discount=0.03)
    costs = burden().costs([ncd.Cost("chd", 2000)], "income", discount=0.03).sum("cost")
    np.testing.assert_allclose(found["qalys"], qalys.transpose(*found["qalys"].dims))
    np.testing.assert_allclose(found["cost"], costs.transpose(*found["cost"].dims))
    assert valuation.of(burden()).data["people"].values.ravel().tolist() == [SIZE / 2] * 2
