"""A country's rates and population, from the embedded UN tables."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.core import InputError
from jaxsim.data import wpp
from jaxsim.demography._shared.spelling import if_misspelt
from jaxsim.demography.rates._life_table import closed, yearly
from jaxsim.kit.inputs import names_wrong_types, whole


class Country:
    """The UN's estimates and medium projection for 1950-2100.

    Args:
        name: a name or an ISO code of two or three letters, as `countries` lists them.

    Attributes:
        population: [year, sex, age] people in every tenth year, in five-year bands.
        credit: the source, to cite with any result.

    >>> Country("ken").name
    'Kenya'
    """

    credit = wpp.CREDIT

    @names_wrong_types
    def __init__(self, name: str) -> None:
        self.code, self.name = _identify(name)
        self.population = wpp.table("population", self.code).rename("population")

    def __repr__(self) -> str:
        return f"Country({self.name!r})"

    @names_wrong_types
    def death_rates(self, period: int = 1) -> xr.DataArray:
        """[year, sex, age] rates at the middle of each `period` years from 1950.

        They are log-linear between the UN's rates for every tenth year.
        """
        tabled = wpp.table("deaths", self.code)
        years, period = tabled["year"].values, whole(period, "period", 1, 150)
        starts = np.arange(years[0], years[-1] + 1, period)
        # A tabled rate is for its whole year, and so centred half a year in.
        middles = np.minimum(starts + period / 2 - 0.5, years[-1])
        logs = tabled.copy(data=np.log(tabled.values)).interp(year=middles)
        rates = logs.copy(data=np.exp(logs.values)).assign_coords(year=starts)
        return yearly(rates, "death_rate").assign_attrs(source=self.credit)

    @names_wrong_types
    def birth_rates(self, period: int = 1) -> xr.DataArray:
        """[year, age] the mean of the UN's yearly rates in each `period` years from 1950."""
        tabled = wpp.table("births", self.code) / 1000
        years, period = tabled["year"].values, whole(period, "period", 1, 150)
        starts = years - (years - years[0]) % period
        means = tabled.assign_coords(year=starts).groupby("year").mean()
        rates = closed(means, int(tabled["age"][-1]) + wpp.BAND)
        return yearly(rates, "birth_rate").assign_attrs(source=self.credit)

    @names_wrong_types
    def people(self, year: int, count: int) -> pd.DataFrame:
        """`count` people's `sex` and `age`, spread evenly through a tabled year's bands."""
        if year not in self.population["year"].values.tolist():
            remedy = "Give one of 1950, 1960, ..., 2100"
            raise InputError("people(year=)", f"there is no population for {year!r}", remedy)
        return wpp.spread(self.population.sel(year=year), whole(count, "people(count=)", 1))


def _folded(name: str) -> str:
    """Without case, accents or punctuation."""
    return re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name).casefold())


def _identify(country: str) -> tuple[str, str]:
    """The three-letter code and the short name that go with any name or code."""
    known = wpp.countries()
    rows = np.flatnonzero((known.map(_folded) == _folded(str(country))).any(axis=1))
    if rows.size:
        return known["iso3"][rows[0]], known["name"][rows[0]]
    remedy = (
        "Give a name or ISO code that jaxsim.demography.rates.countries() lists. For any other "
        "place, download the UN's files and read them with read_wpp"
    )
    cause = f"the UN tables here have no {country!r}"
    raise InputError("country", cause, if_misspelt(country, known["name"], remedy))
