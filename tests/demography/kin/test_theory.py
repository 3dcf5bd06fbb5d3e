"""Runs on real rates, against those rates and the kin that they imply. They compile once."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import jaxsim as js
from jaxsim.demography import Fertility, Mortality, kin, rates
from tests.support import UNLIKELY

FOUNDERS, GIRLS, STEP = 250_000, 0.4888, 0.1


def run(country, deaths, births, years, interval):
    model = js.Model(
        Mortality(js.Rate(deaths, per="year")),
        Fertility(js.Rate(births, per="year"), min_interval=js.months(interval)),
        step=js.years(1),
    )
    options = {"start": 1990, "seed": 1, "capacity": {"people": 2**20 - 1, "archive": 2**22 - 1}}
    return js.simulate(model, country.people(1990, FOUNDERS), js.years(years), **options)


@pytest.mark.parametrize("name", ["Japan", "Kenya", "Brazil"])
def test_a_countrys_rates_are_realised(name):
    country = rates.Country(name)
    deaths, births = country.death_rates(40), country.birth_rates(40)
    lives = kin.Genealogy(run(country, deaths, births, 40, interval=9))
    found = rates.total_fertility(rates.realised_birth_rates(lives, [1990, 2030]))
    np.testing.assert_allclose(found, rates.total_fertility(births).sel(year=1990), rtol=0.02)
    found = rates.life_expectancy(rates.realised_death_rates(lives, [1990, 2030]))
    np.testing.assert_allclose(found, rates.life_expectancy(deaths).sel(year=[1990]), atol=0.5)


def goodman_keyfitz_pullum(deaths, births):
    """Ages, the stable population's density at each, and a woman's expected kin through women."""
    x = np.arange(0, 130, STEP) + STEP / 2
    hazard = deaths.reindex(age=x, method="ffill").values
    girls = GIRLS * births.reindex(age=x, method="ffill").fillna(0).values

    def survival(age):
        return np.exp(
            -np.interp(age, np.append(0, x + STEP / 2), np.append(0, hazard.cumsum() * STEP))
        )

    growth = optimize.brentq(lambda r: np.exp(-r * x) @ (survival(x) * girls) * STEP - 1, -0.1, 0.1)
    stable = np.exp(-growth * x) * survival(x)
    fertile, girls = x[girls > 0], girls[girls > 0] * STEP
    at_birth = np.exp(-growth * fertile) * survival(fertile) * girls  # the mother's age

    def mothers(age):
        return survival(np.add.outer(age, fertile)) / survival(fertile) @ at_birth

    def born_ago(years):
        return np.where(years > 0, survival(years), 0) + 0.5 * (np.abs(years) < 1e-9)

    def sisters(age):
        then, other = fertile[:, None], fertile[None, :]
        mother_lived = np.minimum(survival(other) / survival(then), 1)
        return at_birth @ (mother_lived * born_ago(age + then - other)) @ girls

    ages = np.arange(0.5, 80)
    expected = {
        "daughters": born_ago(ages[:, None] - fertile) @ girls,
        "mothers": mothers(ages),
        "sisters": [sisters(age) for age in ages],
        "grandmothers": [mothers(age + fertile) @ at_birth for age in ages],
    }
    return ages, np.interp(ages, x, stable), expected


@pytest.mark.filterwarnings("ignore:100% of births have no known father")
@pytest.mark.slow
def test_kin_in_a_stable_population():
    country = rates.Country("Brazil")
    # High mortality with enough births to grow slowly, so that every term of the equations counts.
    deaths, births = country.death_rates(40), country.birth_rates(40)
    held = deaths.sel(year=1950, drop=True), 0.55 * births.sel(year=1950, drop=True)
    result = run(country, 0 * deaths + held[0], 0 * births + held[1], 200, interval=0)
    ages, weights, expected = goodman_keyfitz_pullum(held[0].sel(sex="female"), held[1])
    lives, bands = kin.Genealogy(result), range(0, 90, 10)
    means = kin.kin_by_age(lives, 2190, expected, bands, by_sex=True)["living"][0].sel(sex="female")
    # Relatives' counts are alike, so the error comes from maternal lines, which are independent.
    people = result.arrays("people")
    line = np.append(0, np.where(people["mother"] > 0, people["mother"], people["id"]))
    for _ in range(5):
        line = line[line]
    counts = kin.living_kin(lives, 2190, expected)
    women = counts.isel(person=np.flatnonzero(counts["sex"] == "female"))
    limit = stats.norm.isf(UNLIKELY / 2 / (8 * len(expected)))
    for age in bands[:-1]:
        band = women.isel(person=np.flatnonzero(women["age"] // 10 * 10 == age))
        for name, curve in expected.items():
            theory = np.average(curve, weights=weights * (ages // 10 * 10 == age))
            residuals = np.bincount(line[band["person"]], band.sel(kin=name).values - theory)
            # The second term is the Poisson error of a count too rare to show its spread.
            error = np.sqrt(max(residuals @ residuals, 1)) / len(band)
            assert error < 0.015 and abs(means.sel(age=age, kin=name) - theory) < limit * error
    population = result.series["population"]
    dates = population["time"].values[::50].tolist()
    xr.testing.assert_equal(
        kin.census(lives, dates).sum(["sex", "age"]).rename(year="time"), population.sel(time=dates)
    )
