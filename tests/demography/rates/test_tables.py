"""Life tables, the embedded UN tables, and rates written for SOCSIM."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate

import jaxsim as js
from jaxsim.data import wpp
from jaxsim.demography import rates, rsocsim
from jaxsim.demography.kin import Genealogy
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.parser import parse
from tests.demography.families import rsocsims
from tests.support import ROOT, shared


def table(values, ages):
    return xr.DataArray(np.array(values, float), {"age": ages})


def test_a_life_table_against_integrals():
    ages, hazards = [0, 1, 5, 30, 60], [0.1, 0, 1e-7, 0.02, 0.2]
    found = rates.life_table(table(hazards, ages))

    def alive(age):
        return np.exp(-np.clip(age - np.array(ages), 0, np.diff([*ages, np.inf])) @ hazards)

    years = [integrate.quad(alive, *band)[0] for band in zip(ages, [*ages[1:], 400], strict=True)]
    np.testing.assert_allclose(found["Lx"], years, rtol=1e-9)
    np.testing.assert_allclose(found["lx"], [alive(age) for age in ages])
    np.testing.assert_allclose(found["dx"] / found["Lx"], hazards)
    mean_age_at_death = (found["dx"] * (found["ax"] + ages)).sum()
    assert [found["ex"][0], mean_age_at_death] == pytest.approx([sum(years)] * 2)
    assert rates.life_expectancy(table(hazards, ages), 60) == pytest.approx(5)


def test_what_cannot_be_known_is_not_given():
    for hazards in ([0.1, np.nan, 0.1], [0.1, 0.1, 0]):
        with pytest.warns(match="NaN"):
            assert np.isnan(rates.life_expectancy(table(hazards, [0, 1, 5])))
    assert rates.total_fertility(table([0.1, 0.2, 0], [15, 20, 30])) == pytest.approx(2.5)
    assert np.isnan(rates.total_fertility(table([0.1, np.nan, 0], [15, 20, 30])))
    with pytest.raises(js.InputError, match="open and not 0"):
        rates.total_fertility(table([0.1, 0.2], [15, 20]))
    with pytest.raises(js.InputError, match="no band begins at 3"):
        rates.life_expectancy(table([0.1, 0.2], [0, 5]), 3)


def test_events_and_exposure_month_by_month():
    opop = rsocsims()[0]
    lives, last = Genealogy(opop, final_year=2020), max(opop["dob"].max(), opop["dod"].max())
    found = rates.realised_death_rates(lives, [1800, 1980, 2021], [1, 50])
    first = opop["dob"][opop["mom"] > 0].min()
    first = min(first, opop["dod"][opop["dod"] > 0].min())
    events, months = np.zeros((2, 2, 2, 2))
    dob, dod, fem = (opop[name].to_numpy() for name in ("dob", "dod", "fem"))
    for month in range(first, last + 1):
        here = (month - dob >= 12) & ((dod == 0) | (dod >= month))
        cell = (int(month > last - 41 * 12), fem[here], (month - dob[here] >= 600) * 1)
        np.add.at(events, cell, dod[here] == month)
        np.add.at(months, cell, np.where(dod[here] == month, 0.5, 1))
    np.testing.assert_array_equal(found["events"], events)
    np.testing.assert_allclose(found, 12 * events / months, rtol=1e-9)


def test_the_extract_is_whole_and_small():
    known = rates.countries()
    assert (
        len(known) == 187
        and sum(f.stat().st_size for f in (ROOT / "jaxsim/data").glob("*.*")) < 5e6
    )
    for name, years, sexes in (("deaths", 16, 2), ("population", 16, 2), ("births", 151, 1)):
        rows = wpp._file(name)
        assert rows["iso3"].tolist() == known["iso3"].repeat(years * sexes).tolist()
        in_order = np.linspace(1950, 2100, years).repeat(sexes).tolist()
        assert rows["year"].tolist() == in_order * 187
        assert (rows.select_dtypes("number") >= (1e-9 if name == "deaths" else 0)).all(axis=None)
    names = ["NA", "cote d'ivoire", " Viet Nam", "türkiye", "usa"]
    assert [rates.Country(name).code for name in names] == ["NAM", "CIV", "VNM", "TUR", "USA"]


def test_japan_is_the_uns_and_is_interpolated_between_decades():
    def read(name):
        rows = pd.read_csv(shared(f"ncd/data/wpp/japan_{name}.csv"))
        rows = rows.replace({"men": "male", "women": "female"})
        return rows.set_index(list(rows)[:-1]).iloc[:, 0].to_xarray()

    japan, mx, asfr = rates.Country("Japan"), read("mx"), read("asfr")
    deaths = japan.death_rates()
    np.testing.assert_allclose(deaths.reindex_like(mx), mx, rtol=1e-12)
    np.testing.assert_array_equal(
        japan.population.reindex_like(read("population")), read("population")
    )
    np.testing.assert_allclose(japan.birth_rates().reindex_like(asfr), asfr, rtol=1e-12)
    between = mx.sel(year=1950) ** 0.8 * mx.sel(year=1960) ** 0.2
    for found in (deaths.sel(year=1952), japan.death_rates(5).sel(year=1950)):
        np.testing.assert_allclose(found.reindex_like(between), between)
    np.testing.assert_allclose(japan.birth_rates(5)[1, :-1], asfr[5:10].mean("year"))


DEATHS = js.Probability([[0.1, 0.5], [0.2, 1]], per="year", sex=["Female", "male"], age=[0, 80.5])
BIRTHS = js.Rate([[0.12, 0], [0.24, 0]], per="year", year=[1990, 2002], age=[20, 40])


@pytest.mark.filterwarnings("error")
def test_rates_are_written_in_socsims_units(tmp_path):
    path = rates.write_socsim(tmp_path, DEATHS, BIRTHS, (2000, 2004), run_in=js.years(10))
    segments = parse(path, allow_execute=False).segments
    assert [segment.duration for segment in segments] == [120, 24, 36]
    for segment, monthly in zip(segments, (0.01, 0.01, 0.02), strict=True):
        for status in (0, 3):
            block = segment.blocks["birth", 1, 1, status, 0]
            assert (block.bounds, block.values) == ([240, 480, 2400], [0, monthly, 0])
        men, women = (segment.blocks["death", 1, sex, 0, 0] for sex in (0, 1))
        assert men.bounds == [966, 2400]
        survival = (1 - np.array([men.values, women.values])) ** 12
        np.testing.assert_allclose(survival, [[0.8, 0], [0.9, 0.5]])
    rsocsim.create_initial_population(tmp_path, 10)
    with pytest.warns(UserWarning, match="life expectancy is [49] years"):
        Study(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deaths": table([0.1], [0])}, "rates or probabilities"),
        ({"deaths": js.Rate([0.1], per="year", age=[30])}, "no rate from age 0"),
        ({"deaths": js.Rate([0.1], per="year", sex=["male"])}, "male and female"),
        ({"deaths": js.Rate([0.1], per="year", group=[1])}, "other axes"),
        ({"births": js.Rate([0.1], per="year", age=[20])}, "open and not 0"),
        ({"years": (1980, 2000)}, "begins in 1990"),
        ({"name": "../up"}, "file's name"),
        ({"run_in": 100}, "no unit"),
    ],
)
def test_rates_that_socsim_would_misread_are_refused(change, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        rates.write_socsim(
            tmp_path, **{"deaths": DEATHS, "births": BIRTHS, "years": (2000, 2001)} | change
        )
    assert not list(tmp_path.iterdir())


def test_files_go_to_the_home_folder_like_the_founders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert rates.write_socsim("~/a", DEATHS, BIRTHS, (2000, 2001)) == tmp_path / "a" / "socsim.sup"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Japan", "Kenya", "Brazil"])
def test_a_countrys_socsim_files_return_its_rates(name, tmp_path):
    country = rates.Country(name)
    deaths, births = country.death_rates(40), country.birth_rates(40)
    given = (js.Rate(each, per="year") for each in (deaths, births))
    path = rates.write_socsim(tmp_path, *given, (1990, 2029))
    people = country.people(1990, 250_000)
    founders = rsocsim.read_opop(fn=rsocsim.create_initial_population(tmp_path, len(people)))
    founders["fem"], founders["dob"] = people["sex"] == "female", 1300 - people["age"] * 12 // 1
    founders.astype(int).to_csv(tmp_path / "presim.opop", sep=" ", header=False, index=False)
    result = Study(path).simulate(1, capacity=2**20 - 1)
    lives = Genealogy(result, final_year=2029)
    assert lives.start == 1990 and lives._aged_from[-1] == pytest.approx(lives._birth[-1] - 1 / 24)
    found = rates.total_fertility(rates.realised_birth_rates(lives, [1990, 2030]))
    np.testing.assert_allclose(found, rates.total_fertility(births).sel(year=1990), rtol=0.02)
    found = rates.life_expectancy(rates.realised_death_rates(lives, [1990, 2030]))
    np.testing.assert_allclose(found, rates.life_expectancy(deaths).sel(year=[1990]), atol=0.5)
