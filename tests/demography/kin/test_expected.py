"""The matrix method, against closed forms and against simulation."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxsim as js
from jaxsim import batch
from jaxsim import demography as dm
from jaxsim.demography import kin, rates
from tests.support import UNLIKELY

pytestmark = pytest.mark.filterwarnings("error")
KENYA = rates.Country("Kenya")
BLOOD = ["parents", "grandparents", "great_grandparents", "children", "grandchildren"]
BLOOD += ["great_grandchildren", "siblings", "niblings", "aunts_uncles", "cousins"]
BLOOD += ["great_aunts_uncles"]


def by_age(values, ages, **axes):
    return xr.DataArray(values, {**axes, "age": ages})


@settings(max_examples=5)
@given(st.floats(0.04, 0.08), st.floats(0.1, 0.3))
def test_a_constant_hazard_has_closed_forms(hazard, fertility):
    """Every ancestor survives from the ego's birth with the chance exp(-hazard x age)."""
    deaths, births = by_age([hazard, hazard], [0, 1]), by_age([fertility, 0], [20, 40])
    kinds = ["mothers", "grandmothers", "daughters", "sisters"]
    options = {"male_share": 0.5, "female_line": True, "by_sex": True}
    found = kin.expected_kin(deaths, births, 0, kinds, [30, 30.5], **options)
    found = found.sel(year=0, sex="female", age=30)
    age, m = 30.25, np.arange(20.005, 40, 0.01)

    def mothers_ages(growth):
        return fertility / 2 * np.exp(-(hazard + growth) * m) * 0.01

    share = mothers_ages(optimize.brentq(lambda r: mothers_ages(r).sum() - 1, -1, 1))
    mothers = np.exp(-hazard * age)
    daughters = fertility / 2 * -np.expm1(-hazard * (age - 20)) / hazard
    older = mothers * fertility / 2 * -np.expm1(-hazard * (m - 20)) / hazard
    younger = mothers * fertility / 2 * (40 - m)  # the mother's wait is the sister's lost years
    exact = [mothers, mothers * share @ np.exp(-hazard * m), daughters, share @ (older + younger)]
    assert found["living"].values == pytest.approx(exact, rel=1e-3)
    assert found["lost"].sel(kin="mothers") == pytest.approx(1 - mothers, rel=1e-3)
    lately = mothers * np.expm1(hazard)
    assert found["lost_last_year"].sel(kin="mothers") == pytest.approx(lately, rel=1e-3)


@pytest.fixture(scope="module")
def kenya():
    tables = KENYA.death_rates(5), KENYA.birth_rates(5)
    options = {"by_sex": True, "kin_ages": [0, 20, 60], "age_gap": js.years(5)}
    return kin.expected_kin(*tables, [2020, 2020.3], BLOOD, [0, 20, 60], **options)


def test_every_tie_is_counted_from_both_ends(kenya):
    ties = (kenya["living"] * kenya["people"]).sum(["sex", "age"])
    for older, younger in [*zip(BLOOD[:3], BLOOD[3:6], strict=True), ("aunts_uncles", "niblings")]:
        assert ties.sel(kin=older).values == pytest.approx(ties.sel(kin=younger), rel=2e-3)
    by_both = (kenya["living_by_age"] * kenya["people"]).sum("sex").sel(kin="cousins")[0].values
    assert by_both == pytest.approx(by_both.T, rel=2e-3)
    xr.testing.assert_allclose(kenya["living_by_age"].sum("kin_age"), kenya["living"])


def test_a_given_population_sets_the_parents_ages():
    deaths, births = by_age([1e-3, 1.0], [0, 90]), by_age([0.1, 0], [20, 40])
    young = by_age([1, 1, 0, 0], [0, 20, 30, 40])
    found = kin.expected_kin(deaths, births, 0, "mothers", [0, 1], kin_ages=[0], population=young)
    assert found["mean_age"][0, 0].item() == pytest.approx(25.5, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kinds": "spouses"}, "depend on unions"),
        ({"births": by_age([0.1, 0.1], [15, 45])}, "never end"),
        ({"deaths": js.Gompertz(js.Rate(1e-4, per="year"), 0.09)}, "cannot take"),
        ({"deaths": KENYA.death_rates(50).sel(sex=["male"])}, "female sex"),
        ({"male_births": KENYA.birth_rates(50), "age_gap": js.years(2)}, "Give one of them"),
        ({"years": 20_200}, "calendar years"),
        ({"population": KENYA.population.sum("age")}, "not a population by age"),
    ],
)
def test_bad_input(changes, message):
    usual = {"deaths": KENYA.death_rates(50), "births": KENYA.birth_rates(50), "years": 2020}
    with pytest.raises(js.InputError, match=message):
        kin.expected_kin(**usual | changes)


def test_the_first_rates_have_held_for_ever():
    tables = KENYA.death_rates(50), KENYA.birth_rates(50)
    early, late = (kin.expected_kin(*tables, year, "sons")["living"] for year in (20, 1950))
    np.testing.assert_allclose(early, late, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_simulated_kin_are_those_expected_under_changing_rates():
    """A baby boom, a bust, a crisis and falling mortality, after a run-in of 240 years."""
    ages, sexes = [0, 1, 15, 45, 65, 80], ["male", "female"]
    table = np.outer([1.2, 1], [0.1, 0.006, 0.007, 0.02, 0.07, 0.25])
    levels = {1700: 1, 1950: 0.6, 1975: 2.5, 1978: 0.35}
    deaths = by_age(np.multiply.outer([*levels.values()], table), ages, year=[*levels], sex=sexes)
    levels = {1700: 1, 1945: 1.5, 1965: 0.9, 1985: 0.6}
    births = by_age(
        np.outer([*levels.values()], [0.08, 0.16, 0.06, 0]), [15, 22, 33, 42], year=[*levels]
    )
    fathers = by_age([[1, 3, 1, 0], [1, 2, 3, 0]], [18, 26, 38, 55], year=[1700, 1960]) / 20
    model = js.Model(
        dm.Mortality(js.Rate(deaths, per="year")),
        dm.Fertility(js.Rate(births, per="year")),
        dm.RandomFathers(rates=js.Rate(fathers, per="year")),
        step=js.months(1),
    )
    people = {"age": np.linspace(0, 60, 10_000), "sex": sexes * 5000}
    options = {"start": 1700, "report_every": js.years(300), "keep": "people"}
    runs = batch.run(model, people, js.years(300), seeds=range(12), **options)
    asked = {"years": [1980, 2000], "kinds": BLOOD, "ages": [0, 15, 40, 65], "kin_ages": [0, 30]}
    found = kin.kin_by_age(runs, **asked, by_sex=True, complete=0)
    given = {"male_births": fathers, "random_fathers": True, "by_sex": True}
    expected = kin.expected_kin(deaths, births, **asked, **given)
    stable = kin.expected_kin(deaths[:1], births[:1], **asked, **given)

    def misfits(means, name):
        own, enough = found[name], expected["living" if name == "mean_age" else name] > 0.05
        z = ((own.mean("seed") - means[name]) / (own.std("seed", ddof=1) / 12**0.5)).values
        return np.abs(z[enough.transpose(*means[name].dims).values])

    for name in ("living", "lost", "living_by_age", "mean_age"):
        z = misfits(expected, name)
        assert z.size > 100 and z.max() < stats.t.isf(UNLIKELY / z.size, 11), name
        assert np.median(z) < 1.5 and np.median(misfits(stable, name)) > 5, name
