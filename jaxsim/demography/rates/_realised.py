"""The rates that a run realised: events over years lived."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.demography.kin._genealogy import Genealogy, Lives, ages_of, bounds_of, checked
from jaxsim.demography.kin._links import NOBODY
from jaxsim.demography.kin._runs import for_each_run
from jaxsim.demography.rates._life_table import yearly
from jaxsim.kit.inputs import names_wrong_types
from jaxsim.kit.people import SEX
from jaxsim.kit.time import SLACK

_ABRIDGED = (0, 1, *range(5, 105, 5))


@names_wrong_types
@for_each_run
def realised_death_rates(
    genealogy: Lives, years: Sequence[float], ages: Sequence[float] = _ABRIDGED
) -> xr.DataArray:
    """The death rates that a run realised: its deaths divided by its years lived.

    Args:
        genealogy: a `Genealogy`, or a result, batch or people table to make one from.
        years: the bounds of the periods: one more than there are periods. Only time within the run
            counts, after immigrating and before emigrating.
        ages: the lower bounds of bands, in years. The last is open. The default is 0, 1, 5, ...,
            100.

    Returns:
        Rates per year by `year`, `sex` and `age`, which are NaN where nobody lived. The coordinates
        `events` and `exposure` hold the two parts, and `since` and `until` the part of each period
        that is within the run.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin, rates
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> deaths = rates.realised_death_rates(lives, [1980, 2020], ages=[0]).sel(sex="male")
    >>> deaths["events"].item(), deaths["exposure"].item()
    (1, 15.0)
    """
    where, sexes = "realised_death_rates", []
    genealogy = checked(genealogy, where)
    female, death = genealogy._links.female, genealogy._death
    for at_risk in (~female, female):
        dead = np.flatnonzero(at_risk & np.isfinite(death))
        sexes.append(_rates(genealogy, where, years, ages, at_risk, dead, death[dead]))
    rates = xr.concat(sexes, "sex", coords=["events", "exposure"], compat="equals")
    rates = rates.assign_coords(sex=list(SEX.labels)).transpose("year", "sex", "age")
    return yearly(rates, "death_rate")


@names_wrong_types
@for_each_run
def realised_birth_rates(
    genealogy: Lives, years: Sequence[float], ages: Sequence[float] = range(10, 65, 5)
) -> xr.DataArray:
    """The birth rates that a run realised: its births divided by women's years lived.

    Args:
        genealogy, years: as for `realised_death_rates`.
        ages: the lower bounds of bands, in years. The last is open. The default is 10, 15, ..., 60.

    Returns:
        Rates per year by `year` and `age`, with the coordinates of `realised_death_rates`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin, rates
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1970, end=2020)
    >>> rates.realised_birth_rates(lives, [1970, 1990], ages=[20, 40]).sel(age=20).item()
    0.05
    """
    where = "realised_birth_rates"
    genealogy = checked(genealogy, where)
    links = genealogy._links
    born = np.flatnonzero((links.mother != NOBODY) & np.isinf(genealogy._immigrated))
    mothers, dates = links.mother[born], genealogy._birth[born]
    return yearly(_rates(genealogy, where, years, ages, links.female, mothers, dates), "birth_rate")


def _rates(
    genealogy: Genealogy,
    where: str,
    years: Sequence[float],
    ages: Sequence[float],
    at_risk: NDArray[np.bool_],
    rows: NDArray[np.intp],
    dates: NDArray[np.float64],
) -> xr.DataArray:
    """[year, age] rates among those `at_risk`, of events that befell `rows` at `dates`."""
    periods = bounds_of(years, f"{where}(years=)", least=2)
    bounds = ages_of(ages, f"{where}(ages=)")
    within = periods.astype(float).clip(genealogy.start, genealogy.end)
    if within[0] == within[-1]:
        raise genealogy._outside("they are", f"{where}(years=)")
    birth, until = genealogy._aged_from[at_risk], genealogy._followed_until[at_risk]
    since = np.maximum(birth, genealogy._immigrated[at_risk])
    # What is dated at the very start, such as the birth of a founder aged 0, was given to the run.
    in_run = dates > genealogy.start + SLACK
    rows, dates = rows[in_run], dates[in_run]
    age = dates - genealogy._aged_from[rows] + SLACK
    events, exposure = np.zeros((2, periods.size - 1, bounds.size))
    for period in np.flatnonzero(np.diff(within)):
        first, last = within[period : period + 2]
        present = (since < last) & (until > first)
        born = birth[present]
        youngest = np.maximum(since[present], first) - born
        oldest = np.minimum(until[present], last) - born
        exposure[period] = _lived(oldest, bounds) - _lived(youngest, bounds)
        bands = np.searchsorted(bounds, age[(dates >= first) & (dates < last)], "right")
        events[period] = np.bincount(bands, minlength=bounds.size + 1)[1:]
    exposure[exposure < 1e-6] = 0  # what is left of a difference between equal sums
    axes = ("year", "age")
    labels = {"year": periods[:-1], "age": bounds}
    spans = {"since": ("year", within[:-1]), "until": ("year", within[1:])}
    counts = {"events": (axes, events.astype(int)), "exposure": (axes, exposure)}
    rates = events / np.where(exposure > 0, exposure, np.nan)
    return xr.DataArray(rates, labels | spans | counts, axes)


def _lived(ages: NDArray[np.float64], bounds: NDArray[Any]) -> NDArray[np.float64]:
    """[bands] the years that people have lived in each band by these ages."""
    ages = ages[ages >= bounds[0]]
    band = np.searchsorted(bounds, ages, "right") - 1
    beyond = ages.size - np.cumsum(np.bincount(band, minlength=bounds.size))
    partly = np.bincount(band, ages - bounds[band], bounds.size)
    return partly + beyond * np.append(np.diff(bounds), 0)
