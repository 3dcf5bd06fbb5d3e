"""A result, its saved tables and a batch give the same measures."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsim as js
from jaxsim import batch
from jaxsim import demography as dm
from jaxsim.demography import kin, rates
from tests.demography.kin.test_migrants import family

pytestmark = pytest.mark.filterwarnings("ignore:.*no known father")
MODEL = js.Model(
    dm.Fertility(js.Rate([0.1, 0], per="year", age=[15, 45])),
    dm.Mortality(js.Rate(0.02, per="year")),
    step=js.years(1),
)
PEOPLE = {"age": np.linspace(0, 50, 400), "sex": ["male", "female"] * 200}
RUN = {"people": PEOPLE, "duration": js.years(30), "start": 2000}
MEASURES = [
    lambda lives: kin.kin_by_age(lives, [2015, 2030], ["mothers", "sons"], [0, 10], kin_ages=[0]),
    lambda lives: kin.orphanhood(lives, 2030, by="sex"),
    lambda lives: kin.bereavement(lives, "mothers", by={"cohort": [1900, 2000]}),
    lambda lives: kin.census(lives, 2020),
    lambda lives: rates.realised_birth_rates(lives, [2000, 2030], [15, 45]),
]


@pytest.fixture(scope="module")
def result():
    return js.simulate(MODEL, **RUN, seed=2)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    out, deadly = tmp_path_factory.mktemp("batch") / "runs.nc", {"Mortality.rates*": 3}
    batch.run(MODEL, **RUN, scenarios={"a crisis": deadly}, seeds=[1, 2, 3], keep="people", out=out)
    return batch.Batch.open(out)


@pytest.mark.parametrize("measure", MEASURES)
def test_every_source_gives_the_same(measure, result, runs, tmp_path):
    wanted = measure(kin.Genealogy(result))
    result.people.to_csv(file := tmp_path / "people.csv", index=False)
    shuffled = result.people.sample(frac=1, random_state=0)
    for source in (result, result.people, shuffled, file, str(file)):
        xr.testing.assert_allclose(measure(source), wanted)
    for source in (runs, runs.table("people")):
        found = measure(source)
        assert found["scenario"].values.tolist() == ["baseline", "a crisis"]
        own = found.sel(scenario="baseline", seed=2, drop=True)
        xr.testing.assert_allclose(own.reset_coords(drop=True), wanted.reset_coords(drop=True))


def test_each_persons_measures_of_a_batch(result, runs):
    pairs = kin.kin_pairs(runs, 2030, "mothers").query("scenario == 'baseline' and seed == 2")
    wanted = kin.kin_pairs(result, 2030, "mothers")
    pd.testing.assert_frame_equal(pairs.iloc[:, 2:].reset_index(drop=True), wanted)
    for measure in (lambda x: kin.living_kin(x, 2030), lambda x: kin.kin_lost(x)["losses"]):
        own = measure(runs).sel(scenario="baseline", seed=2).dropna("person")
        np.testing.assert_array_equal(own, measure(result))


def test_intervals_are_students_and_pair_the_scenarios(runs):
    shares = kin.orphanhood(runs, 2030)["maternal"].sel(year=2030, age=0)
    found = kin.intervals(shares, 0.9, against="baseline").sel(scenario="a crisis")
    exact = stats.ttest_rel(shares[1], shares[0]).confidence_interval(0.9)
    assert found.values[1:] == pytest.approx(exact) and found[1] > 0
    spread = kin.intervals(shares, 0.5, of="runs").values[0, 1:]
    assert spread == pytest.approx(np.quantile(shares[0], [0.25, 0.75]))


def test_draws_with_their_own_seeds():
    draws = pd.DataFrame({"Mortality.rates": [0.02, 0.04, 0.06]})
    runs = batch.run(MODEL, **RUN, draws=draws, seeds=[4, 5], seed_per_draw=True, keep="people")
    alive = kin.census(runs, 2030).sum(["year", "sex", "age"])
    np.testing.assert_array_equal(alive, runs["population"].sel(time=2030))
    assert "range of the runs" in kin.intervals(alive).attrs["interval"]
    exact = stats.ttest_1samp(alive.mean("seed"), 0).confidence_interval()
    assert kin.intervals(alive, of="mean").values[1:] == pytest.approx(exact)


def test_migrants_and_unions_in_saved_tables():
    run = family()
    people, unions = run.frames["people"], run.frames["unions"]
    people = people.assign(sex=np.take(["M", "F"], people["sex"]))
    saved = kin.Genealogy(people, unions, start=2000, end=2010)
    for year in (2005, 2006, 2009):
        found = [kin.living_kin(x, year, ["wives", "children"]) for x in (saved, run)]
        xr.testing.assert_identical(*found)


@given(st.sampled_from(["day", "week", "month", "year"]), st.booleans())
def test_the_span_and_the_rounding_are_told_from_the_events(unit, rounded):
    per_year = {"day": 365.25, "week": 365.25 / 7, "month": 12, "year": 1}[unit]
    deaths = np.linspace(2000.001, 2019.999, 3000)
    deaths = np.floor(deaths * 12) / 12 if rounded else deaths
    people = pd.DataFrame({"id": range(1, 3001), "sex": "male", "mother": 0, "birth": 1950.3})
    people = people.assign(birth=people["birth"] * per_year, death=deaths * per_year)
    lives = kin.Genealogy(people, unit=unit)
    assert (lives.start, lives.end) == (2000, 2020)
    assert kin.census(lives, 2010).sum() == 1500


def test_calendar_dates(result):
    people = result.people
    for name in ("birth", "death"):
        year = np.floor(people[name].fillna(2000)).astype(int)
        first, last = (pd.to_datetime(own.astype(str)) for own in (year, year + 1))
        people[name] = first + (last - first) * (people[name] - year)
    for table in (people, people.astype({"birth": str, "death": str}).replace("NaT", "")):
        xr.testing.assert_equal(kin.census(table, 2020), kin.census(result, 2020))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="death"), {}, "no column 'death'"),
        (lambda t: t.assign(birth=t["birth"] * 365, death=t["death"] * 365), {}, "unit='day'"),
        (lambda t: t[t["id"] != t["mother"].max()], {}, r"people.csv:\d+: mother is \d+, but"),
        (lambda t: t.assign(sex=["?", *t["sex"][1:]]), {}, "people.csv:2: sex is"),
        (lambda t: t, {"last_month": 3}, "for an opop"),
        (lambda t: t, {"start": 2050}, "after the end"),
    ],
)
def test_a_bad_table_is_refused(change, options, message, result, tmp_path):
    change(result.people).to_csv(tmp_path / "people.csv", index=False)
    with pytest.raises(js.InputError, match=message):
        kin.Genealogy(tmp_path / "people.csv", **options)


def test_a_batch_must_keep_its_people():
    with pytest.raises(js.InputError, match="keep="):
        kin.Genealogy(batch.run(MODEL, **RUN))
