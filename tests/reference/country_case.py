"""A country from 1950 to 2050 on the UN's files, from 50,000 founders.

    python tests/reference/country_case.py COUNTRY FOLDER [SEED]

It prints JSON: for each year the simulated "millions" on 1 July, to which the UN's usual totals
refer, and the "male_e0" of the model's rates.
"""

import json
import sys

from jaxsim.demography import CountryModel
from jaxsim.demography.rates import life_expectancy

YEARS = range(1950, 2051)


def run(country, folder, seed=0, size=50_000):
    ready = CountryModel(country, size, data=folder, end=YEARS[-1] + 1, seed=seed)
    people = ready.simulate(seed=seed).series["population"]
    # Each year's emigrants leave on 1 July, so the mean of its two ends is the fairer figure.
    middles = (people.values[:-1] + people.values[1:]) / 2e6
    male = life_expectancy(ready.deaths.sel(year=list(YEARS), sex="male"))
    return {
        "millions": dict(zip(map(str, YEARS), middles.tolist(), strict=True)),
        "male_e0": dict(zip(map(str, YEARS), male.values.tolist(), strict=True)),
    }


if __name__ == "__main__":
    print(json.dumps(run(*sys.argv[1:3], *map(int, sys.argv[3:4]))))
