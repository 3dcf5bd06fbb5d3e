"""Fathers by men's birth rates, and by an age gap."""

import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import demography as dm
from tests.support import UNLIKELY, assert_follows

pytestmark = pytest.mark.filterwarnings("error")
# There are three times as many men of 20 to 40 as of each later twenty years.
MEN = np.r_[np.linspace(20, 40, 6000), np.linspace(40, 80, 4000)]
PEOPLE = {
    "age": np.r_[MEN, np.linspace(38, 42, 20_000)],
    "sex": ["male"] * 10_000 + ["female"] * 20_000,
}


def parents_ages(fathers):
    births = dm.Fertility(js.Rate([0.2, 0], per="year", age=[15, 50]))
    model = js.Model(births, fathers, step=js.months(1))
    people = js.simulate(model, PEOPLE, js.years(2), start=2000).people.set_index("id")
    born = people[people["mother"] > 0]
    mother, father = (
        born["birth"].values - people.loc[born[n], "birth"].values for n in ("mother", "father")
    )
    return born["birth"].values, mother, father


@pytest.mark.slow
def test_a_mans_chance_is_in_proportion_to_his_rate():
    table, ages = np.array([[0.1, 0.3, 0], [0.2, 0.05, 0.05]]), [30, 45, 60]
    rates = js.Rate(table, per="year", year=[2000, 2001], age=ages)
    dates, _, father = parents_ages(dm.RandomFathers(rates=rates))
    for year, own in zip((2000, 2001), table, strict=True):
        found = np.histogram(father[np.floor(dates) == year], [29.9, 45, 60.1, 200])[0]
        weights = own * np.histogram(MEN + year - 1999.5, [*ages, 200])[0]
        assert not found[weights == 0].any()
        found, weights = found[weights > 0], weights[weights > 0]
        assert stats.chisquare(found, weights / weights.sum() * found.sum()).pvalue > UNLIKELY


@pytest.mark.slow
def test_age_gaps_are_normal_whatever_the_numbers_of_men():
    gap = js.years(3), js.years(4)
    _, mother, father = parents_ages(dm.RandomFathers(age_gap=gap))
    assert_follows(father - mother, stats.norm(3, 4).cdf)
    _, mother, father = parents_ages(
        dm.RandomFathers(age_gap=gap, limits=(js.years(-1), js.years(6)))
    )
    assert_follows(father - mother, stats.truncnorm(-1 - 1 / 96, 0.75 + 1 / 96, 3, 4).cdf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": js.Rate(0.1, per="year")}, "which men"),
        (
            {"rates": js.Rate([[0.1, 0]], per="year", sex=["female"], age=[20, 50])},
            "no rates for men",
        ),
        ({"age_gap": js.years(3)}, "not a pair"),
        ({"age_gap": (js.years(3), js.years(0))}, "standard deviation"),
        ({"age_gap": (js.years(3),) * 2, "rates": js.Rate(0.1, per="year")}, "both"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(js.InputError, match=message):
        dm.RandomFathers(**options)
