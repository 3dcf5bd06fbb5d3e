"""An open population, with risks that are levelled, under policies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import ncd
from jaxsim.core._tables.cause_of_death import CAUSE, cause_column
from jaxsim.ncd import Change, RelativeRisk, Tabulated
from jaxsim.ncd._lifecourse.counts import is_counted_death
from tests.ncd.making import SEXES, model_of, scenario_model, yearly

SIZE, YEARS, AGES = 60_000, (2020, 2034), np.arange(50, 60)
INCIDENCE, PREVALENCE, DEATHS = 0.01 * 1.1 ** (AGES - 50), 0.2, 0.01
REAL = ncd.ipf(
    [Tabulated(np.linspace(12e4, 8e4, 10), age=AGES), Tabulated([4e5, 6e5], sex=SEXES)]
) * xr.DataArray(np.linspace(1, 1.3, 15), {"year": range(2020, 2035)})
SCENARIOS = {
    "nothing": [Change("sbp", add=0), ncd.Prevention("chd", fatality=1)],
    "salt": Change("sbp", add=-10, start=2025),
    "care": ncd.Prevention("chd", fatality=0.5, start=2025),
    "quit": Change("smoking", to="former", among={"smoking": "current"}, coverage=0.4, start=2025),
    "held": ncd.HeldAt(2022, ["sbp"]),
}


@pytest.fixture(scope="module")
def model():
    def falling(*values):
        return Tabulated(values, year=[2020, 2034], fill="linear")

    smoking = Tabulated([1, 1.2, 2.5], level=["never", "former", "current"])
    risks = [
        RelativeRisk("sbp", 1.8, ci=2, form="log_linear", step=20, ideal=110, lag=2),
        RelativeRisk("smoking", smoking, form="category"),
    ]
    return model_of(
        ncd.Population(REAL),
        ncd.RiskFactor("sbp", ncd.Normal(falling(140, 126), 15), persistence=0.95),
        ncd.Smoking(falling(0.4, 0.12)),
        ncd.ChronicDisease(
            "chd",
            js.Probability(INCIDENCE, per="year", age=AGES),
            incidence_of="population",
            prevalence=PREVALENCE,
            risks=risks,
            mortality=yearly(DEATHS),
            risks_on_fatality=True,
        ),
        ncd.OtherDeaths(yearly(0.03), risks=risks[1:], all_causes=True),
        ncd.Scaling(),
        ncd.Histories(0.1),
        ages=(50, 59),
        oldest="leave",
    )


@pytest.fixture(scope="module")
def burden(model):
    return ncd.compare(model, SIZE, YEARS, SCENARIOS, draws=3)


def lives(model, scenario, **options):
    variant = scenario_model(model, SCENARIOS, scenario)
    return js.simulate(variant, SIZE, js.years(15), start=2020, seed=1, **options)


@pytest.mark.slow
def test_a_scenario_that_changes_nothing_gives_identical_lives(model, burden):
    same, baseline = (lives(model, name) for name in ("nothing", "baseline"))
    for table in ("people", "histories"):
        pd.testing.assert_frame_equal(same.table(table), baseline.table(table), check_exact=True)
    xr.testing.assert_equal(
        *(burden.counts.sel(scenario=s, drop=True) for s in ("nothing", "baseline"))
    )


@pytest.mark.parametrize(
    ("name", "last"), [("salt", 2024), ("care", 2024), ("quit", 2024), ("held", 2022)]
)
@pytest.mark.slow
def test_a_policy_changes_nothing_before_it_starts(burden, name, last):
    policy, baseline = (burden.counts.sel(scenario=s, drop=True) for s in (name, "baseline"))
    xr.testing.assert_equal(policy.sel(year=slice(last)), baseline.sel(year=slice(last)))
    assert not policy.sel(year=last + 1).equals(baseline.sel(year=last + 1))


@pytest.mark.slow
def test_lower_pressure_acts_after_its_lag_and_never_brings_an_onset_forward(model, burden):
    fewer = burden.prevented("expected_cases").sel(scenario="salt", disease="chd")
    assert not fewer.sel(year=slice(2025)).any() and (fewer.sel(year=slice(2027, None)) > 0).all()
    salt, baseline = (
        lives(model, name).table("histories").set_index(["person", "year"])
        for name in ("salt", "baseline")
    )
    salt, baseline = salt.align(baseline, join="inner")
    assert (salt["chd_years"] <= baseline["chd_years"]).all()
    expected = -10 * (salt.index.get_level_values("year") >= 2025)
    np.testing.assert_allclose(salt["sbp"] - baseline["sbp"], expected, atol=1e-4)


@pytest.mark.slow
def test_no_smoker_becomes_a_never_smoker_when_smoking_falls(model, burden):
    rows = lives(model, "quit").table("histories")
    never = (rows["smoking"] == "never").groupby(rows["person"])
    assert (never.cummin() == (rows["smoking"] == "never")).all()
    smokers = burden.rate("exposure_sums", ["year", "age"], band=1).sel(exposure="smoking.current")
    smokers = smokers.sel(age=50).mean("draw")  # older smokers have been thinned by death
    for scenario, kept in (("baseline", 1), ("quit", 0.6)):
        expected = np.linspace(0.4, 0.12, 15) * np.where(smokers["year"] >= 2025, kept, 1)
        np.testing.assert_allclose(smokers.sel(scenario=scenario), expected, atol=2 / 21_600**0.5)


@pytest.mark.slow
def test_secondary_prevention_halves_fatality_and_saved_lives_keep_their_weight(burden):
    deaths = burden.total("expected_deaths").sel(cause="chd", year=2025)
    ratio = deaths.sel(scenario="care") / deaths.sel(scenario="baseline")
    assert ((ratio > 0.5) & (ratio < 0.53)).all()  # a chance is a little less than its hazard
    people = burden.total("person_years", ["year", "sex", "age"], band=1)
    assert abs(people.sel(scenario="baseline") / REAL - 1).max() < 1e-12
    assert (burden.prevented("person_years", ()).sel(scenario="care") < 0).all()


@pytest.mark.slow
def test_held_exposures_stay_at_that_years_level(burden):
    means = burden.rate("exposure_sums").sel(exposure="sbp", year=2034).mean("draw")
    assert means.sel(scenario="held") - means.sel(scenario="baseline") == pytest.approx(12, abs=0.2)


@pytest.mark.slow
def test_every_draw_meets_the_first_years_inputs_without_calibration(burden):
    def first(name, by="age", **label):
        return burden.rate(name, ["year", *[by] * bool(by)], band=1).sel(
            scenario="baseline", year=2020, **label
        )

    # A reference sample of 1,024 leaves a cell about 2% off, and the mean of 20 cells 0.5%.
    ratio = first("expected_cases", disease="chd") / INCIDENCE
    assert abs(ratio - 1).max() < 0.08 and abs(ratio.mean("age") - 1).max() < 0.02
    carried = first("case_years", None, disease="chd") - first("new_cases", None, disease="chd")
    np.testing.assert_allclose(carried, PREVALENCE, atol=4 * 0.4 / SIZE**0.5)
    deaths = first("expected_deaths", None)
    np.testing.assert_allclose(deaths.sum("cause"), -np.expm1(-0.03), 0.025)
    np.testing.assert_allclose(deaths.sel(cause="chd"), DEATHS / 0.03 * -np.expm1(-0.03), 0.05)


@pytest.mark.slow
def test_each_year_brings_a_cohort_as_large_as_the_first(burden):
    youngest = burden.counts["person_years"].sel(age=50, scenario="baseline")
    assert abs(youngest - SIZE * 0.12 * xr.DataArray([0.4, 0.6], dims="sex")).max() <= 1


@pytest.mark.slow
def test_unpaired_scenarios_differ_by_luck_alone_and_nothing_compiles_again(
    model, burden, compilations
):
    apart = ncd.compare(model, SIZE, YEARS, SCENARIOS, paired=False)
    gap = apart.prevented("new_cases").sel(scenario="nothing", disease="chd")
    assert gap.any() and abs(gap.mean()) < 4 * gap.std() / 15**0.5
    assert not any("chunk" in name or "begin" in name for name in compilations)


@pytest.mark.slow
def test_capacity_changes_no_life(model):
    small, large = (lives(model, "salt", capacity=c) for c in ({"people": 90_000}, None))
    assert small.capacity != large.capacity
    pd.testing.assert_frame_equal(small.people, large.people, check_exact=True)
    xr.testing.assert_allclose(small.series, large.series, rtol=1e-12)


@pytest.mark.parametrize("name", ["a cap", "the cap"])
def test_a_scenario_acts_after_the_models_own_changes_whatever_its_name(name):
    model = model_of(ncd.RiskFactor("sbp", ncd.Normal(140, 15)), Change("sbp", add=10))
    variant = scenario_model(model, {name: Change("sbp", at_most=140)}, name)
    assert [list(change._steps) for change in variant.components_of(Change)] == [
        ["add"],
        ["at_most"],
    ]


def test_leaving_alive_is_no_death_whichever_component_names_it():
    column = cause_column(["chd", "aged out", "emigration"])
    labels = np.array(column.labels[1:])

    class Leavers(dict):
        index = np.arange(1, labels.size + 1)

        def column(self, name):
            return column

        def has(self, name, label):
            return labels == label

    counted = is_counted_death(Leavers({CAUSE: Leavers.index, "_cell": Leavers.index}))
    assert labels[counted].tolist() == ["chd", "unstated"]
