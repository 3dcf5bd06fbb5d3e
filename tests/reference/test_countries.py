"""Simulated countries against the UN's totals and life expectancy."""

import numpy as np
import pytest

import jaxsim as js
from jaxsim.demography import CountryModel, kin
from jaxsim.demography.rates import Country
from tests.demography.rates.test_un_data import published
from tests.reference import country_case
from tests.support import shared

pytestmark = pytest.mark.slow
OTHERS = [pytest.param(name, marks=pytest.mark.exhaustive) for name in ("Mexico", "Kenya", "China")]


@pytest.mark.parametrize("name", ["Germany", *OTHERS])
def test_a_country_keeps_to_the_uns_figures(name):
    found = country_case.run(name, shared("wpp2024"))
    totals = Country(name).population.sum(["sex", "age"]).to_series().loc[:2050] / 1e6
    np.testing.assert_allclose([found["millions"][str(y)] for y in totals.index], totals, rtol=0.03)
    lives = published(["e0M", "e0Mproj"], name).loc[:2050]
    np.testing.assert_allclose(list(found["male_e0"].values()), lives, atol=0.2)


def test_the_founders_have_the_countrys_ages_and_have_kin():
    germany = CountryModel("Germany", 50_000, data=shared("wpp2024"), end=2051)
    result = germany.simulate(duration=js.months(6))
    real = germany.country.population.sel(year=1950, age=slice(80))
    found = result.series["by_age"].isel(time=-1).sel(age=real["age"])
    # Brothers and sisters are of like ages, so cells vary somewhat more than Poisson counts do.
    assert abs((found - real) / np.sqrt(2 * real * germany.scale)).max() < 4
    assert found.sum().item() == pytest.approx(real.sum().item(), rel=0.005)
    kinds = ["mothers", "fathers", "grandmothers", "siblings"]
    children = kin.kin_by_age(result, 1950, kinds, [0, 20]).sel(year=1950, age=0)
    # The matrix method counts the mother's children, and not those of a widower's next wife.
    pairs = kin.kin_pairs(result, 1950, "siblings", columns="mother")
    hers = pairs.query("age < 20 and state == 'living' and mother == relative_mother")
    means = [[*children["living"].values[:3], len(hers) / children["people"].item()]]
    tables = germany.deaths, germany.births
    options = {"male_share": germany.male_share, "age_gap": js.years(2)}
    expected = kin.expected_kin(*tables, 1950, kinds, [0, 20], **options)["living"].sel(age=0)
    np.testing.assert_allclose(means, expected, rtol=0.04)
