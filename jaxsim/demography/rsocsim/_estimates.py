"""rsocsim's calendar, and its estimates of rates from an opop."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxsim.core import InputError
from jaxsim.demography.kin import Genealogy
from jaxsim.demography.kin._links import NOBODY, Ids, whole_columns
from jaxsim.demography.kin._records import last_of
from jaxsim.demography.rates import realised_birth_rates, realised_death_rates
from jaxsim.kit.inputs import caution, names_wrong_types, plain_array, whole
from jaxsim.kit.people import SEX, Columns

Bounds = NDArray[np.int64]
_MAX_AGE, _MAX_YEAR = 200, 100_000


@names_wrong_types
def simulation_time_to_years(
    simulation_time: ArrayLike, pre_simulation_time: ArrayLike, start_year: ArrayLike
) -> Any:
    """Convert simulation months to calendar years, given the length of the run-in.

    Args:
        simulation_time: the months to convert, as a number or an array.
        pre_simulation_time: the number of months before `start_year`.
        start_year: the calendar year at the end of those months.

    Returns:
        `start_year + (simulation_time - pre_simulation_time) / 12`, in years with a fraction.

    >>> from jaxsim.demography import rsocsim as rs
    >>> float(rs.simulation_time_to_years(1230, 1200, 1950))
    1952.5
    """
    months = _numbers(simulation_time, "simulation_time")
    since = np.subtract(months, _numbers(pre_simulation_time, "pre_simulation_time"))
    return np.add(_numbers(start_year, "start_year"), since / 12)


@names_wrong_types
def asYr(month: ArrayLike, last_month: int, final_sim_year: int) -> Any:
    """The calendar year in which a simulation month falls.

    Args:
        month: a simulation month, or an array of them.
        last_month: the simulation month that is December of `final_sim_year`.
        final_sim_year: the last calendar year of the simulation.

    Returns:
        Whole years, in the shape of `month`.

    >>> from jaxsim.demography import rsocsim as rs
    >>> rs.asYr([2388, 2389, 2400], last_month=2400, final_sim_year=2020).tolist()
    [2019, 2020, 2020]
    """
    before = np.subtract(_numbers(last_month, "last_month"), _numbers(month, "month"))
    years = np.trunc(before / 12)
    if not np.any(pd.isna(years)):  # a missing month has no year
        years = years.astype(np.int64)
    return _numbers(final_sim_year, "final_sim_year") - years


@names_wrong_types
def jul(year: ArrayLike, last_month: int, final_sim_year: int) -> Any:
    """The simulation month that is July of a calendar year.

    Args:
        year: a calendar year, or an array of them.
        last_month, final_sim_year: as for `asYr`.

    Returns:
        Simulation months, in the shape of `year`.

    >>> from jaxsim.demography import rsocsim as rs
    >>> int(rs.jul(2020, last_month=2400, final_sim_year=2020))
    2395
    """
    before = np.subtract(_numbers(final_sim_year, "final_sim_year"), _numbers(year, "year"))
    return _numbers(last_month, "last_month") - 5 - 12 * before


def _numbers(values: Any, where: str) -> Any:
    """Numbers with their labels, in a type in which a difference cannot wrap round."""
    array = plain_array(values, where)
    if array.dtype.kind not in "iuf" and not (array.dtype == object and _are_numbers(array)):
        raise InputError(where, f"it holds {array.dtype.name} values", "Give plain numbers")
    if array.dtype.kind in "iu" and array.dtype != np.int64 and hasattr(values, "astype"):
        return values.astype(np.int64)
    return values


def _are_numbers(array: NDArray[Any]) -> bool:
    return pd.api.types.infer_dtype(array.ravel()) in ("integer", "floating", "mixed-integer-float")


@names_wrong_types
def estimate_fertility_rates(
    opop: pd.DataFrame,
    final_sim_year: int,
    year_min: int,
    year_max: int,
    year_group: int = 5,
    age_min_fert: int = 15,
    age_max_fert: int = 50,
    age_group: int = 5,
    *,
    exact: bool = False,
    last_month: int | None = None,
) -> pd.DataFrame:
    """Estimate age-specific fertility rates from a simulated population.

    A last period or age group that would be only partly filled is left out.

    Args:
        opop: the whole table of people, from `read_opop`.
        final_sim_year: the last calendar year of the simulation.
        year_min, year_max: the periods run from `year_min` up to, but not including, `year_max`.
        year_group: the length of each period, in years. By default, 5.
        age_min_fert, age_max_fert: the ages run from the first up to, but not including, the
            second. By default, 15 and 50.
        age_group: the width of each age group, in years. By default, 5.
        exact: if true, use mothers' completed ages and the person-years that women lived. By
            default, as in rsocsim, a mother's age is a difference of calendar years and women are
            counted each July.
        last_month: the simulation month that is December of `final_sim_year`. By default it is that
            of the latest birth or, if `exact`, of the latest birth or death.

    Returns:
        A DataFrame with the columns `year` and `age`, which hold labels such as "[15,20)", and
        `socsim`, the births per woman per year. A cell with no women is NaN.

    Two illustrative women aged 25, of whom one gives birth in 2020:

    >>> import pandas as pd
    >>> from jaxsim.demography import rsocsim as rs
    >>> opop = pd.DataFrame({"pid": [1, 2, 3], "dob": [895, 895, 1200], "mom": [0, 0, 1]})
    >>> rates = rs.estimate_fertility_rates(opop.assign(fem=1, dod=0), 2020, 2020, 2021, 1)
    >>> rates.set_index("age")["socsim"].dropna().to_dict()
    {'[25,30)': 0.5}
    """
    years = _years(final_sim_year, year_min, year_max, year_group)
    ages = _bounds(age_min_fert, age_max_fert, age_group, "age_min_fert age_max_fert age_group")
    if exact:
        lives = Genealogy(opop, final_year=final_sim_year, last_month=last_month)
        rates = realised_birth_rates(lives, years.tolist(), ages.tolist()).values[..., :-1]
        return _table(rates, years, ages)
    people = whole_columns(opop, "opop", ("pid", "fem", "dob", "dod", "mom"))
    calendar = _last(people, last_month), final_sim_year
    born, mothers = asYr(people["dob"], *calendar), Ids(people["pid"], "opop").find(people["mom"])
    known = mothers != NOBODY
    if lost := np.count_nonzero(people["mom"][~known]):
        caution("opop", f"{lost:,} births are left out, as opop lacks the mother", "Give it whole")
    _doubt_early_years(people, known, calendar, years)
    births = _tally(born[known], born[known] - born[mothers[known]], years, ages)
    rates = _over_july(births, people, people["fem"] == 1, calendar, years, ages)
    return _table(rates, years, ages)


@names_wrong_types
def estimate_mortality_rates(
    opop: pd.DataFrame,
    final_sim_year: int,
    year_min: int,
    year_max: int,
    year_group: int,
    age_max_mort: int,
    age_group: int,
    *,
    exact: bool = False,
    last_month: int | None = None,
) -> pd.DataFrame:
    """Estimate death rates by sex and age from a simulated population.

    Args:
        opop, final_sim_year, year_min, year_max: as for `estimate_fertility_rates`.
        year_group: the length of each period, in years.
        age_max_mort: the ages run from 0 up to, but not including, this one.
        age_group: the width of each age group, in years. Infants have a group of their own.
        exact: if true, divide deaths by the person-years lived. By default, as in rsocsim, people
            are counted each July.
        last_month: as for `estimate_fertility_rates`.

    Returns:
        A DataFrame with the columns `year`, `sex`, `age` and `socsim`, the deaths per person per
        year. A cell with nobody in it is NaN.

    Four illustrative men aged 80, of whom one dies late in 2020:

    >>> import pandas as pd
    >>> from jaxsim.demography import rsocsim as rs
    >>> opop = pd.DataFrame({"fem": 0, "dob": 230, "dod": [0, 0, 0, 1199]})
    >>> rates = rs.estimate_mortality_rates(opop, 2020, 2020, 2021, 1, 100, 10, last_month=1200)
    >>> rates.set_index("age")["socsim"].dropna().to_dict()
    {'[80,90)': 0.25}
    """
    years = _years(final_sim_year, year_min, year_max, year_group)
    ages = np.union1d(_bounds(0, age_max_mort, age_group, "0 age_max_mort age_group"), 1)
    if exact:
        lives = Genealogy(opop, final_year=final_sim_year, last_month=last_month)
        rates = realised_death_rates(lives, years.tolist(), ages.tolist()).values[..., :-1]
        return _table(rates, years, ages)
    people = whole_columns(opop, "opop", ("fem", "dob", "dod"))
    calendar, by_sex = (_last(people, last_month), final_sim_year), []
    has_mother = opop["mom"].to_numpy() != 0 if "mom" in opop else np.zeros(len(opop), bool)
    _doubt_early_years(people, has_mother, calendar, years)
    for own in (people["fem"] == 0, people["fem"] == 1):
        dob, dod = (people[name][own & (people["dod"] > 0)] for name in ("dob", "dod"))
        deaths = _tally(asYr(dod, *calendar), (dod - dob) // 12, years, ages)
        by_sex.append(_over_july(deaths, people, own, calendar, years, ages))
    return _table(np.stack(by_sex, axis=1), years, ages)


def _bounds(first: int, last: int, width: int, names: str, limit: int = _MAX_AGE) -> Bounds:
    """The bounds of the whole groups that fit."""
    first_name, last_name, width_name = names.split()
    first = whole(first, first_name, 0 if limit == _MAX_AGE else -limit, limit)
    width = whole(width, width_name, 1, limit)
    return np.arange(first, whole(last, last_name, first + width, limit) + 1, width)


def _years(final: int, first: int, last: int, width: int) -> Bounds:
    years = _bounds(first, last, width, "year_min year_max year_group", _MAX_YEAR)
    if years[-1] > whole(final, "final_sim_year", -_MAX_YEAR, _MAX_YEAR) + 1:
        cause = f"the years after {final} were not simulated, and would lower the rates"
        raise InputError("year_max", cause, f"Give at most {final + 1}")
    return years


def _last(people: Columns, last_month: int | None) -> int:
    if not people["dob"].size:
        raise InputError("opop", "it has no people", "Check that the result's file was found")
    born, died = int(people["dob"].max()), int(people["dod"].max())
    if last_month is not None:
        return last_of(people, last_month)
    if died - born >= 12:
        cause = (
            f"the last birth is taken as the end of final_sim_year, but people die up to "
            f"{died - born} months later, so every year is shifted"
        )
        caution("opop", cause, "Give `last_month`")
    return born


def _doubt_early_years(
    people: Columns, has_mother: NDArray[np.bool_], calendar: tuple[int, int], years: Bounds
) -> None:
    events = np.append(people["dob"][has_mother], people["dod"][people["dod"] > 0])
    if events.size and years[0] < (first := asYr(events.min(), *calendar)):
        cause = f"the run's first event is in {first}, and the years before it lower the rates"
        caution("year_min", cause, f"Give {first} or later, or pass exact=True")


def _tally(year: NDArray[Any], age: NDArray[Any], years: Bounds, ages: Bounds) -> NDArray[Any]:
    """[periods, bands] counts. Half a year keeps whole numbers off the bounds."""
    return np.histogram2d(year + 0.5, age + 0.5, (years, ages))[0]


def _over_july(
    events: NDArray[Any],
    people: Columns,
    counted: NDArray[np.bool_],
    calendar: tuple[int, int],
    years: Bounds,
    ages: Bounds,
) -> NDArray[np.float64]:
    """[periods, bands] events over the summed mid-year populations of those `counted`."""
    dob, dod = people["dob"][counted], people["dod"][counted]
    population = np.zeros(events.shape)
    for year in range(years[0], years[-1]):
        july = jul(year, *calendar)
        age = (july - dob[(dob < july) & ((dod == 0) | (dod >= july))]) // 12
        band = np.bincount(np.searchsorted(ages, age, "right"), minlength=ages.size + 1)
        population[np.searchsorted(years, year, "right") - 1] += band[1:-1]
    return events / np.where(population > 0, population, np.nan)


def _table(rates: NDArray[Any], years: Bounds, ages: Bounds) -> pd.DataFrame:
    """[periods, bands] or [periods, sexes, bands] rates, as a row for each cell."""

    def labels(bounds: Bounds) -> pd.CategoricalIndex[str]:
        names = [f"[{low},{high})" for low, high in pairwise(bounds)]
        return pd.CategoricalIndex(names, names, ordered=True)

    sexes = {"sex": pd.Index(SEX.labels)} if rates.ndim == 3 else {}
    axes = {"year": labels(years), **sexes, "age": labels(ages)}
    cells = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({"socsim": rates.ravel()}, cells).reset_index()
