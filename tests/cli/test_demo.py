import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxsim.data import _japan
from jaxsim.demography.rates import Country
from jaxsim.ncd import Burden
from tests.support import ROOT, command


def projected(country, until):
    """A deterministic cohort projection of the same tables, in tenths of a year."""
    ages, step, un = np.arange(0, 130, 0.1) + 0.05, 0.1, Country(country)
    deaths, births = un.death_rates(5), un.birth_rates(5)

    def by_age(table, year):
        return table.sel(year=year).reindex(age=ages, method="ffill").fillna(0).values

    people = by_age(un.population, 1950) * (ages < 105)
    people = people / people.sum()
    for period in range(1950, until, 5):
        survival, fertility = np.exp(-step * by_age(deaths, period)), by_age(births, period)
        for _ in range(50):
            born = step * fertility @ people[1] * np.array([0.5112, 0.4888])
            people = np.column_stack([born * survival[:, 0] ** 0.5, (people * survival)[:, :-1]])
    return people.sum()


@pytest.mark.parametrize(
    "country", [None, pytest.param("Kenya", marks=[pytest.mark.slow, pytest.mark.exhaustive])]
)
def test_the_demo_follows_a_cohort_projection(country, tmp_path, capsys):
    assert command("demo", "--out", tmp_path, *(["--country", country] if country else [])) == 0
    summary, country = capsys.readouterr().out, country or "Japan"
    assert summary.startswith(country) and "nan" not in summary
    assert "World Population Prospects" in summary and "Illustrative" in summary
    assert "no migration" in summary and "jaxsim data" in " ".join(summary.split())
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    series = xr.load_dataset(tmp_path / "series.nc")
    # Five times Japan's standard deviation over 12 seeds.
    for year, tolerance in ((1970, 0.03), (2000, 0.05), (2050, 0.1)):
        expected = projected(country, year)
        assert series["population"].sel(time=year) / series["population"][0] == pytest.approx(
            expected, rel=tolerance
        )
    deaths = pd.read_csv(tmp_path / "people.csv", usecols=["death"])["death"]
    assert deaths.isna().sum() == series["simulated_population"][-1]
    real = Country(country).population.sel(year=1950).sum().item()
    assert series["population"][0].item() == pytest.approx(real, rel=0.02)  # half a year earlier


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--country", "Kenia"], "meant 'Kenya'"), (["ncd", "--country", "Kenya"], "no --country")],
)
def test_the_demo_refuses_a_country_that_it_cannot_run(arguments, message, tmp_path, capsys):
    assert command("demo", *arguments, "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_series_of_format_1_opens():
    series = xr.load_dataset(ROOT / "tests" / "formats" / "series-1.nc")
    assert series.attrs["jaxsim_format"] == 1
    np.testing.assert_array_equal(series["by_age"].sum(["sex", "age"]), series["population"])


@pytest.mark.slow
def test_the_epidemic_demo_pairs_its_scenarios(tmp_path, capsys):
    assert command("demo", "epidemic", "--out", tmp_path) == 0
    assert "Illustrative" in capsys.readouterr().out
    assert (tmp_path / "epidemic.png").read_bytes().startswith(b"\x89PNG")
    series = xr.load_dataset(tmp_path / "epidemic.nc")
    infections, deaths = series["infections"], series["disease_deaths"].cumsum("time")
    assert (series["prevalence"].sum("state") + deaths == 50_000).all()
    before = infections.where(~series["closure"], 0).sel(time=slice(0, 30))
    assert (before == before.sel(scenario="no action")).all() and before.sum() > 1000
    assert (
        not infections.where(series["closure"], 0)
        .sel(scenario="schools close", route="school")
        .any()
    )
    final = deaths.isel(time=-1)
    assert (final.sel(scenario="vaccination") < final.sel(scenario="no action")).all()


@pytest.mark.slow
def test_the_mosquito_demo_pairs_its_scenarios(tmp_path, capsys):
    assert command("demo", "mosquito", "--out", tmp_path) == 0
    assert "Illustrative" in capsys.readouterr().out
    assert (tmp_path / "mosquito.png").read_bytes().startswith(b"\x89PNG")
    series = xr.load_dataset(tmp_path / "mosquito.nc")
    assert (series["humans"].sum("status") == 2000).all()
    before = series["humans"].sel(time=slice(0, 730))
    assert (before == before.sel(scenario="no action")).all()
    assert (series["human_infections"].sum(["time", "stratum"]).diff("scenario") < 0).all()


@pytest.mark.slow
def test_the_malaria_demo_shares_its_run_in_and_each_programme_averts_cases(tmp_path, capsys):
    assert command("demo", "malaria", "--out", tmp_path) == 0
    assert "Illustrative" in capsys.readouterr().out
    assert (tmp_path / "malaria.png").read_bytes().startswith(b"\x89PNG")
    cases = xr.load_dataset(tmp_path / "malaria.nc")["clinical_cases_under_5"]
    averted = cases.sel(scenario="baseline") - cases.drop_sel(scenario="baseline")
    assert not averted.sel(time=slice(0, 730)).any() and (averted.sum("time") > 0).all()


@pytest.mark.slow
def test_the_chronic_disease_demo_prevents_lung_cancer_and_keeps_the_uns_deaths(tmp_path, capsys):
    assert command("demo", "ncd", "--out", tmp_path) == 0
    assert "Illustrative: every risk factor" in capsys.readouterr().out
    assert (tmp_path / "ncd.png").read_bytes().startswith(b"\x89PNG")
    burden = Burden.load(tmp_path / "ncd.nc")
    prevented = burden.prevented("new_cases").sel(disease=["chd", "copd", "lung_cancer"])
    assert not prevented.sel(year=slice(2024)).any() and (prevented.sum(["year", "draw"]) > 0).all()
    rates = (
        _japan.tabled_death_rates()
        .query("year == 2020")
        .set_index(["age", "sex"])
        .iloc[:, -1]
        .unstack()
    )
    alive = np.exp(-rates.reindex(np.arange(300, 1300) / 10, method="ffill").cumsum() / 10)
    found = burden.life_expectancy(open_age=90).sel(scenario="baseline", year=2020)
    np.testing.assert_allclose(found.mean("draw"), alive.sum()[["male", "female"]] / 10, atol=0.7)
