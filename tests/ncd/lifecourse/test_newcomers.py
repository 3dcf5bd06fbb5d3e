"""What people bring to their first year, and what policies can see of it."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim import InputError, ncd
from jaxsim.ncd import Change, RelativeRisk, RiskFactor, Tabulated
from tests.ncd.making import SEXES, model_of, yearly
from tests.support import assert_share

COUNTS = Tabulated(np.ones((2, 2, 2)), sex=SEXES, age=[60, 61], work=["desk", "field"])
QUIT = Change("smoking", to="former", among={"cigarettes": ">= 10"})


@pytest.fixture(scope="module")
def first_year():
    risk = RelativeRisk("work", Tabulated([1, 3], level=["desk", "field"]), form="category")
    model = model_of(
        ncd.Population(COUNTS),
        RiskFactor("bmi", ncd.Normal(25, 0), effects={"chd": 3}),
        RiskFactor("score", ncd.Normal(0, 1), persistence=0.5, lasting=0.5),
        ncd.Smoking(0.5, 0.5, cigarettes=20),
        ncd.ChronicDisease("chd", js.Probability(0.05, per="year"), prevalence=0.3, risks=[risk]),
        ncd.Histories(),
        ages=(60, 61),
    )
    policies = Change("bmi", add=-1, among={"smoking": "never"}), QUIT
    treated = Change("bmi", add=10, among={"chd": True}, name="treated")
    result = js.simulate(model.with_components(*policies, treated), 40_000, js.years(1), start=-1)
    return result.table("histories")


@pytest.mark.slow
def test_a_scenarios_model_still_levels_by_the_populations_strata(first_year):
    assert_share(first_year["chd_years"] > 1, 0.3)
    assert_share(first_year.query("chd_years < 2")["chd"], 0.05)


@pytest.mark.slow
def test_factors_and_policies_see_this_years_factors_and_the_diseases_brought(first_year):
    expected = 25 + 13 * (first_year["chd_years"] > 1) - (first_year["smoking"] == "never")
    assert (first_year["bmi"] == expected).all()


@pytest.mark.slow
def test_a_policy_does_not_rewrite_a_smokers_past(first_year):
    assert not (first_year["smoking"] == "current").any()
    quitters = first_year.query("quit_years == 1 and age == 60")
    assert_share(first_year.query("age == 60")["quit_years"] == 1, 0.5 + 0.25 / 40)
    assert (quitters["pack_years"] == 39).all()


@pytest.mark.slow
def test_lifelong_draws_are_no_years_draws(first_year):
    assert first_year["score"].std() == pytest.approx(1, abs=0.015)


def test_a_bands_count_is_shared_among_its_ages():
    bands = Tabulated([[50, 20, 10]] * 2, sex=SEXES, age=[30, 35, 45], fill="previous")
    found = model_of(ncd.Population(bands)).plugin("population")._by_cell([2000])[0, 0]
    assert found.sum() == pytest.approx(80) and found.sel(age=[34, 35, 54, 55]).values.tolist() == [
        10,
        2,
        1,
        0,
    ]


SBP = RiskFactor("raw", ncd.Normal(130, 15)), RiskFactor("drug", ncd.Binary(0.1))
SBP += (ncd.Treated("sbp", "raw", "drug", lowers_by=9),)
BY_DURATION = Tabulated(yearly([0.1, 0.2], duration=[0, 1]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [Change("drug", to=True, among={"sbp": ">= 140"})], "circle.*before treatment"),
        (lambda: [Change("drug", to=True, among={"raw": (140, 160)})], "never equal"),
        (lambda: [ncd.HeldAt(2000, ["sbp"])], "no trend.*raw, drug"),
        (lambda: [ncd.OtherDeaths(yearly(1), risks=[RelativeRisk("sbp", 2)])], "who is exposed"),
        (lambda: [ncd.Medication("statin", yearly(0.02))], "nobody stops"),
        (lambda: [ncd.OtherDeaths(ncd.Uncertain(yearly(0.01), 8, 12))], "own unit"),
        (
            lambda: [
                ncd.Population(Tabulated(np.ones((2, 2)), sex=SEXES, age=[30, 35], fill="nearest"))
            ],
            "would copy its counts",
        ),
        (
            lambda: [
                ncd.Condition("htn", {"sbp": ">= 140"}),
                ncd.ChronicDisease("kidney", BY_DURATION, requires="htn"),
            ],
            "goes by duration",
        ),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        model_of(*SBP, *make())
