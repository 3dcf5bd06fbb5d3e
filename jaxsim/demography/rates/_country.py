"""A country's rates and population, from the embedded UN tables or from the UN's full files."""

from __future__ import annotations

import re
import unicodedata
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.data import wpp
from jaxsim.demography._shared.spelling import if_misspelt
from jaxsim.demography.rates import _un_estimates as estimates
from jaxsim.demography.rates._life_table import closed, yearly
from jaxsim.demography.rates._projection import Reals, Vital, rates_by_cell
from jaxsim.demography.rates._un_download import download_wpp
from jaxsim.demography.rates._un_tables import (
    AGES,
    BIRTH_AGES,
    DEATH_AGES,
    FIRST_PROJECTED,
    YEARS,
    altered_in,
    locations,
    read_location,
)
from jaxsim.kit.inputs import names_wrong_types, whole
from jaxsim.kit.people import SEX

Data = str | PathLike[str]

_FULL_CREDIT = "UN World Population Prospects 2024, CC BY 3.0 IGO"
_HOW = "For the full data, give data='full' or run `jaxsim data`"
_EXTRACT_LACKS = (
    "The embedded extract has no migration or sex ratio, births of the 2022 revision, and deaths "
    f"only for every tenth year, so it misses crises such as COVID-19. {_HOW}."
)
_FULL_LACKS = "Yearly death rates by age, and migrants' ages before 2020, are jaxsim's estimates."
_NO_PYRAMID = (
    " So is this location's population before 2024, which is taken to be stable in 1950 and can be"
    " far from the UN's where migration was large."
)
_MALE_SHARE = 0.5112  # SOCSIM's, which is also the default of `Fertility`


class Country:
    """The UN's estimates and medium projection for a country or region, from 1950 to 2100.

    Args:
        name: a name or an ISO code of two or three letters, as `countries` lists them. With the
            full data it can also be the UN's number for a location.
        data: "embedded", the default, for the extract that ships with jaxsim, which `limits`
            describes; "full" for the UN's 2024 revision, which is downloaded the first time; or a
            folder that holds that revision, as `download_wpp` leaves it or as the UN's repository
            has it.

    Attributes:
        population: [year, sex, age] people on 1 July of every tenth year, in five-year bands.
        credit: the source, to cite with any result.
        limits: what the data lack, to state with any result.

    >>> Country("ken").name
    'Kenya'
    """

    credit = wpp.CREDIT

    @names_wrong_types
    def __init__(self, name: str | int, data: Data = "embedded") -> None:
        folder = _folder_of(data)
        altered = [] if folder is None else altered_in(folder)
        place = _identify(str(name), folder)
        self.code, self.name = place["iso3"] or str(place["code"]), place["name"]
        self.limits, self._un = _EXTRACT_LACKS, None
        pyramids = wpp.table("population", place["iso3"]) if place["iso3"] else None
        if folder is not None:
            self.credit = _FULL_CREDIT + (f", with {', '.join(altered)} altered" if altered else "")
            self.limits = _FULL_LACKS + _NO_PYRAMID * (pyramids is None)
            self._un = read_location(folder, int(place["code"]))
            self._deaths = estimates.yearly_deaths(self._un)
            self._migrants, vital = estimates.scheduled_migrants(self._un), self._vital()
            if pyramids is None:
                people = estimates.reconstructed_pyramids(self._un, vital, self._migrants)
                pyramids = _by_sex_and_age(people, YEARS[::10], AGES)
            else:
                self._migrants = estimates.fitted_migrants(self._migrants, vital, pyramids.values)
        assert pyramids is not None
        self.population = self._credited(pyramids.rename("population"))

    def __repr__(self) -> str:
        if self._un is None:
            return f"Country({self.name!r})  # {self.limits}"
        return f"Country({self.name!r}, data='full')"

    @names_wrong_types
    def death_rates(self, period: int = 1) -> xr.DataArray:
        """The death rates of each sex, in the ages 0, 1-4, 5-9, ..., 100+.

        With the full data, each year's rates give the UN's life expectancy for that year. In the
        embedded extract they are log-linear between the UN's rates for every tenth year.

        Args:
            period: the years for which a value holds, counted from 1950. The default is 1. A longer
                one has their mean or, in the extract, the rate at their middle.

        Returns:
            Deaths per person per year, by `year`, `sex` and `age`.
        """
        if self._un is not None:
            rates = _by_period(_by_sex_and_age(self._deaths, YEARS, DEATH_AGES), period)
            return self._credited(yearly(rates, "death_rate"))
        tabled = wpp.table("deaths", self.code)
        years, period = tabled["year"].values, whole(period, "period", 1, 150)
        starts = np.arange(years[0], years[-1] + 1, period)
        # A tabled rate is for its whole year, and so centred half a year in.
        middles = np.minimum(starts + period / 2 - 0.5, years[-1])
        logs = tabled.copy(data=np.log(tabled.values)).interp(year=middles)
        rates = logs.copy(data=np.exp(logs.values)).assign_coords(year=starts)
        return self._credited(yearly(rates, "death_rate"))

    @names_wrong_types
    def birth_rates(self, period: int = 1) -> xr.DataArray:
        """Women's birth rates, in the ages 10-14, ..., 50-54, and a last band of 0.

        Args:
            period: the years for which a value holds, counted from 1950. The default is 1. A longer
                one has their mean.

        Returns:
            Births per woman per year, by `year` and `age`.
        """
        if self._un is None:
            tabled = wpp.table("births", self.code) / 1000
        else:
            tabled = xr.DataArray(self._un.births, {"year": YEARS, "age": BIRTH_AGES})
        rates = closed(_by_period(tabled, period), int(tabled["age"][-1]) + wpp.BAND)
        return self._credited(yearly(rates, "birth_rate"))

    @names_wrong_types
    def male_share(self, period: int = 1) -> xr.DataArray:
        """The share of births that are boys. It needs the full data.

        Args:
            period: the years for which a value holds, counted from 1950. The default is 1. A longer
                one has their mean.

        Returns:
            Shares from 0 to 1, by `year`.
        """
        self._need_full("sex ratio")
        return self._male_share(period)

    @names_wrong_types
    def net_migration(self, period: int = 1) -> xr.DataArray:
        """Arrivals less departures. Each year's total is the UN's. It needs the full data.

        Args:
            period: the years for which a value holds, counted from 1950. The default is 1. A longer
                one has their mean.

        Returns:
            Real people per year, by `year`, `sex` and `age`, with a last band of 0.
        """
        self._need_full("migration")
        flows = _by_period(_by_sex_and_age(self._migrants, YEARS, AGES), period)
        flows = closed(flows, AGES[-1] + wpp.BAND).rename("net_migration")
        return self._credited(flows.assign_attrs(units="people per year"))

    @names_wrong_types
    def people(self, year: int, count: int) -> pd.DataFrame:
        """A table of people without kin, with the country's shares by `sex` and `age`.

        Args:
            year: 1950, 1960, ..., or 2100.
            count: the number of people. They are spread evenly through each band of age.

        Returns:
            The columns `sex` and `age`, in years, as `simulate` takes them.
        """
        if year not in self.population["year"].values.tolist():
            remedy = "Give one of 1950, 1960, ..., 2100"
            raise InputError("people(year=)", f"there is no population for {year!r}", remedy)
        return wpp.spread(self.population.sel(year=year), whole(count, "people(count=)", 1))

    def _credited(self, table: xr.DataArray) -> xr.DataArray:
        return table.assign_attrs(source=self.credit, limits=self.limits)

    def _need_full(self, what: str) -> None:
        if self._un is None:
            raise InputError(f"Country({self.name!r})", f"the embedded extract has no {what}", _HOW)

    def _male_share(self, period: int = 1) -> xr.DataArray:
        shares = np.full(YEARS.size, _MALE_SHARE)
        if self._un is not None:
            shares = self._un.sex_ratio / (1 + self._un.sex_ratio)
        table = _by_period(xr.DataArray(shares, {"year": YEARS}), period)
        return self._credited(table.rename("male_share"))

    def _vital(self) -> Vital:
        """Each year's rates, in the cells of a projection."""
        deaths, births = self.death_rates(), self.birth_rates()
        by_cell = (rates_by_cell(rates.values, rates["age"].values) for rates in (deaths, births))
        return Vital(*by_cell, self._male_share().values)  # type: ignore[call-arg]

    def _known_totals(self) -> pd.Series[float]:
        """The UN's whole population, by date."""
        totals = self.population.sum(["sex", "age"]).to_series().rename(lambda year: year + 0.5)
        if self._un is None:
            return totals
        projected = pd.Series(self._un.totals, YEARS[YEARS >= FIRST_PROJECTED] + 1.0)
        return pd.concat([totals[totals.index < FIRST_PROJECTED], projected])


@names_wrong_types
def countries(data: Data = "embedded") -> pd.DataFrame:
    """The places that `Country` knows.

    Args:
        data: as for `Country`. The embedded extract has 187 countries and areas. The full data
            have 297 locations, with the small countries, the regions and the world.

    Returns:
        A table of `iso3`, `iso2`, `name` and `un_name`. The full data add the UN's `code`, and
        have no ISO codes for the places that the extract lacks.

    >>> countries().set_index("iso3")["name"]["MEX"]
    'Mexico'
    """
    if (folder := _folder_of(data)) is not None:
        altered_in(folder)
    return _places(folder)


def _folder_of(data: Data) -> Path | None:
    if data == "embedded":
        return None
    return download_wpp() if data == "full" else Path(data).expanduser()


def _places(folder: Path | None) -> pd.DataFrame:
    embedded = wpp.countries()
    if folder is None:
        return embedded
    places = locations(folder)
    known = embedded.set_index(embedded["un_name"].map(_folded))[["iso3", "iso2", "name"]]
    known = known.reindex(places["un_name"].map(_folded)).reset_index(drop=True)
    known["name"] = known["name"].fillna(places["un_name"])
    return pd.concat([known.fillna(""), places[["un_name", "code"]]], axis=1)


def _by_sex_and_age(values: Reals, years: NDArray[np.int_], ages: NDArray[np.int_]) -> xr.DataArray:
    return xr.DataArray(values, {"year": years, "sex": list(SEX.labels), "age": ages})


def _by_period(table: xr.DataArray, period: int) -> xr.DataArray:
    """The means of a yearly table over periods from its first year."""
    years = table["year"].values
    if whole(period, "period", 1, 150) == 1:
        return table.copy()
    return table.assign_coords(year=years - (years - years[0]) % period).groupby("year").mean()


def _folded(name: object) -> str:
    """Without case, accents or punctuation."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", str(name)).casefold())


def _identify(country: str, folder: Path | None) -> pd.Series[str]:
    """The row of `countries` that goes with any name or code. The UN lists two regions twice,
    with the same figures."""
    known = _places(folder)
    rows = np.flatnonzero((known.map(_folded) == (_folded(country) or None)).any(axis=1))
    if rows.size:
        return known.iloc[rows[0]]
    remedy = "Give a name or code that jaxsim.demography.rates.countries(data) lists"
    remedy = if_misspelt(country, known["name"], remedy)
    if folder is None:
        remedy += f". The embedded extract has 187 of the UN's 297 locations. {_HOW}"
    raise InputError("country", f"the UN tables here have no {country!r}", remedy)
