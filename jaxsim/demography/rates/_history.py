"""A country's rates and expected population, from a run-in before 1950 up to 2100.

The UN's figures begin in 1950. Before that, death rates are held, and the level of fertility and
the share of boys are those that lead to the UN's population of 1950. So whoever was lost to a war
or to emigration before 1950 counts as never born.
"""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from jaxsim.demography.rates._country import Country
from jaxsim.demography.rates._projection import (
    MIDDLES,
    STEP,
    Reals,
    Vital,
    advanced,
    counts_by_cell,
    growth_rate,
    survivorship,
)
from jaxsim.demography.rates._un_estimates import first_people, projected, usual_rates
from jaxsim.demography.rates._un_tables import AGES, FIRST_YEAR, YEARS

_PERIOD = 5  # years, before 1950. Each period's births make one band of the population of 1950.
# The oldest people whose births are worked back from. They are few and their ages doubtful, and
# where they are too few to be everyone's ancestors, a lower age serves better.
_OLDEST_COUNTED = (90, 80, 70, 60, 50)
_TOTAL_FERTILITY = (1.0, 11.5)  # the least and most in the run-in
_MALE_SHARE = (0.25, 0.75)


class History:
    """The expected course of a country.

    Args:
        begins: the date from which it is needed.
        migration: whether people migrate after 1950.

    Attributes:
        deaths, births, male_share, migrants: tables by `year`, in periods of `period` years from
            1950. `migrants` is None without migration.
    """

    def __init__(self, country: Country, begins: float, period: int, migration: bool) -> None:
        vital, self._country = country._vital(), country
        usual = usual_rates(vital)
        flows = np.zeros((YEARS.size, 2, MIDDLES.size))
        if migration:
            flows = counts_by_cell(country.net_migration().values[..., :-1], AGES)
        # The UN's population is that of 1 July, when half of the year's migrants have moved.
        in_1950 = first_people(country.population.values[0], vital) - flows[0] / 2
        periods = max(math.ceil((FIRST_YEAR + STEP - begins) / _PERIOD), 1)
        starts = FIRST_YEAR + STEP - _PERIOD * np.arange(periods, 0, -1)
        tries = (_run_in(np.maximum(in_1950, 1e-9), usual, periods, age) for age in _OLDEST_COUNTED)
        path, levels, shares = min(tries, key=lambda found: np.abs(found[0][-1] - in_1950).sum())
        later = projected(path[-2], vital, flows, 0, round(YEARS.size / STEP))
        self._people = np.concatenate([path[:-2], later])  # [dates, sex, cells]
        self._dates = starts[0] + STEP * np.arange(len(self._people))

        def extended(table: xr.DataArray, earlier: xr.DataArray) -> xr.DataArray:
            earlier = earlier.transpose("year", ...)
            return xr.concat([earlier, table], "year").assign_attrs(table.attrs)

        def held(table: xr.DataArray) -> xr.DataArray:
            return table.isel(year=slice(5)).median("year").expand_dims(year=starts[:1])

        by_period = {"year": starts}
        pattern = held(country.birth_rates()).squeeze("year", drop=True)
        self.deaths = extended(country.death_rates(period), held(country.death_rates()))
        self.births = extended(
            country.birth_rates(period), xr.DataArray(levels, by_period) * pattern
        )
        self.male_share = extended(country._male_share(period), xr.DataArray(shares, by_period))
        self.migrants = None
        if migration:
            migrants = country.net_migration(period)
            self.migrants = extended(migrants, 0 * held(migrants))

    def people(self, date: float) -> Reals:
        """[sex, cells] those expected at the nearest half year."""
        return self._people[np.abs(self._dates - date).argmin()]

    def totals(self, first: float, last: float) -> Reals:
        """The expected population at each half year between two dates."""
        inside = (self._dates > first - STEP) & (self._dates < last + STEP)
        return self._people[inside].sum(axis=(1, 2))

    def entrants(self, first: float, last: float) -> float:
        """About how many are born or arrive between two dates."""
        inside = (self._dates > first) & (self._dates < last + STEP)
        born = 1.1 * self._people[inside, :, 0].sum()
        if self.migrants is None:
            return float(born)
        years = np.arange(math.floor(first), last)
        return float(born + abs(self.migrants.sel(year=years, method="ffill")).sum())

    def real_total(self, date: float) -> float:
        """The UN's population. Between the dates for which it is known, it follows the expected."""
        known = self._country._known_totals()
        totals = self._people.sum(axis=(1, 2))
        ratios = known.to_numpy() / np.interp(known.index, self._dates, totals)
        return float(np.interp(date, self._dates, totals) * np.interp(date, known.index, ratios))


def _run_in(in_1950: Reals, usual: Vital, periods: int, oldest: int) -> tuple[Reals, Reals, Reals]:
    """The [dates, sex, cells] people up to 1 July 1950; and for each period, the multiple of the
    usual birth rates and the share of boys. This is an inverse projection."""
    steps, counted = round(_PERIOD / STEP), round(oldest / STEP)
    surviving = survivorship(usual.deaths)
    # [sex, half years back from 1950] the births that those people are the survivors of
    born = in_1950[:, :counted] / surviving[:, :counted]
    earlier = STEP * np.arange(1, periods * steps + MIDDLES.size) + _PERIOD / 2
    trend = np.exp(-np.clip(growth_rate(usual), 0, 0.015) * earlier)
    born = np.append(born, born[:, -steps:].mean(axis=1, keepdims=True) * trend, axis=1)
    path, levels, shares = [born[:, periods * steps :][:, : MIDDLES.size] * surviving], [], []
    limits = np.array(_TOTAL_FERTILITY) / (STEP * usual.births.sum())

    def through_period(vital: Vital) -> list[Reals]:
        people = [path[-1]]
        for _ in range(steps):
            people.append(advanced(people[-1], vital))
        return people[1:]

    for period in reversed(range(periods)):
        wanted = born[:, period * steps :][:, :steps].sum(axis=1)
        usually = (through_period(usual)[-1] / surviving)[:, :steps].sum()
        levels.append(np.clip(wanted.sum() / usually, *limits))
        shares.append(np.clip(wanted[0] / wanted.sum(), *_MALE_SHARE))
        path += through_period(Vital(usual.deaths, levels[-1] * usual.births, shares[-1]))
    return np.array(path), np.array(levels), np.array(shares)
