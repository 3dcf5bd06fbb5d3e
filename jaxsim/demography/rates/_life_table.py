"""Life tables and total fertility, from yearly rates that are constant within bands of age."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError, Rate
from jaxsim.demography._shared.plausibility import UNSCALED, by_year_of_age, doubt_unscaled_deaths
from jaxsim.demography.kin._genealogy import ages_of
from jaxsim.kit.inputs import caution, names_wrong_types
from jaxsim.kit.rates import as_grid
from jaxsim.kit.time import YEAR

_MOST_CHILDREN = 30  # beyond the married, and the chance extremes of a small run

_COLUMNS = {
    "mx": "deaths per person per year",
    "qx": "probability of dying in the band",
    "ax": "years lived in the band by those who die in it",
    "lx": "share who reach the band",
    "dx": "share who die in the band",
    "Lx": "years lived in the band",
    "Tx": "years lived in and above the band",
    "ex": "years of life left",
}


def yearly(rates: xr.DataArray, name: str) -> xr.DataArray:
    return rates.rename(name).assign_attrs(units="per year")


def closed(births: xr.DataArray, age: int) -> xr.DataArray:
    """Birth rates with a last band of 0, from the age at which childbearing ends."""
    return births.reindex(age=[*births["age"].values, age], fill_value=0.0)


def by_age(rates: xr.DataArray | Rate, where: str) -> xr.DataArray:
    """Yearly rates, checked, with age as their last axis."""
    if isinstance(rates, Rate) and "age" in rates.cell_labels:
        grid = as_grid(rates, where)
        years = {} if grid.periods is None else {"year": grid.periods / YEAR}
        axes = {name: list(labels) for name, labels in grid.axes.items()} | years
        values = YEAR * (grid.hazards if years else grid.hazards[..., 0, :])
        rates = xr.DataArray(values, axes | {"age": grid.edges / YEAR})
    if not isinstance(rates, xr.DataArray) or "age" not in rates.indexes:
        remedy = "Give a DataArray of yearly rates whose `age` holds each band's lower bound"
        raise InputError(where, "the rates have no labelled axis of age", remedy)
    if rates["age"].dtype.kind in "iuf":
        rates = rates.sortby("age")
    ages_of(rates["age"].values, f"{where}, axis 'age'")
    if rates.dtype.kind not in "iuf" or (rates < 0).any() or np.isinf(rates.values).any():
        raise InputError(where, "a rate is negative, infinite or not a number", "Correct it")
    return rates.transpose(..., "age").astype(float)


def years_lived(rates: NDArray[np.float64], ages: NDArray[Any]) -> NDArray[np.float64]:
    """[..., bands] a life table's Lx. The last is NaN if its band has no deaths."""
    widths, last = np.diff(ages), rates[..., -1:]
    hazard = rates[..., :-1] * widths
    reach = np.exp(-np.concatenate([np.zeros_like(last), hazard.cumsum(-1)], -1))
    with np.errstate(all="ignore"):
        share = np.where(hazard == 0, 1, -np.expm1(-hazard) / hazard)  # of the band's width
    return reach * np.concatenate([share * widths, 1 / np.where(last > 0, last, np.nan)], -1)


@names_wrong_types
def life_table(rates: xr.DataArray | Rate) -> xr.Dataset:
    """The period life table of some death rates, with a radix of 1.

    The hazard is constant within a band, as in a run, and the last band is open. Where a band has
    no rate, or the last has no deaths, what depends on it is NaN.

    Args:
        rates: deaths per person per year, by `age` and any other axes. `age` holds each band's
            lower bound, in years. It may also be a `Rate`.

    Returns:
        The usual columns `mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx` and `ex`, on the same axes.

    >>> from jaxsim.demography import rates
    >>> japan = rates.Country("Japan")
    >>> table = rates.life_table(japan.death_rates().sel(year=2020, sex="female"))
    >>> round(table["lx"].sel(age=65).item(), 2)
    0.95
    """
    rates = by_age(rates, "life_table").reset_coords(drop=True)
    mx, widths = rates.values, np.diff(rates["age"].values)
    doubt_unscaled_deaths(by_year_of_age(rates["age"].values, mx), "life_table")
    hazard, last = mx[..., :-1] * widths, mx[..., -1:]
    years = years_lived(mx, rates["age"].values)
    last = np.where(last > 0, last, np.nan)
    qx = np.concatenate([-np.expm1(-hazard), np.ones_like(last)], -1)
    lx = np.exp(-np.concatenate([np.zeros_like(last), hazard.cumsum(-1)], -1))
    with np.errstate(all="ignore"):
        # Shares of the band's width. The series replaces a difference that loses its digits.
        dying = np.where(hazard < 1e-4, 0.5 - hazard / 12, 1 / hazard - 1 / np.expm1(hazard))
        left = years[..., ::-1].cumsum(-1)[..., ::-1]
        ax = np.concatenate([dying * widths, 1 / last], -1)
        columns = (mx, qx, ax, lx, lx * qx, years, left, left / lx)
    if np.isnan(left[..., 0]).any():
        cause = "it has a band with nobody in it, or no deaths in its last, so some of it is NaN"
        caution("life_table", cause, "Use wider periods, or a lower last age")
    named = zip(_COLUMNS.items(), columns, strict=True)
    table = {name: (rates.dims, values, {"long_name": about}) for (name, about), values in named}
    return xr.Dataset(table, rates.coords)


@names_wrong_types
def life_expectancy(rates: xr.DataArray | Rate, age: float = 0) -> xr.DataArray:
    """The period life expectancy of some death rates.

    Args:
        rates: as for `life_table`.
        age: in years, at which one of the bands begins. The default is 0.

    Returns:
        The years of life left, by the rates' other axes.

    >>> from jaxsim.demography import rates
    >>> japan = rates.Country("Japan")
    >>> round(rates.life_expectancy(japan.death_rates()).sel(year=2020, sex="female").item())
    88
    """
    rates = by_age(rates, "life_expectancy")
    if isinstance(age, bool) or age not in rates["age"].values.tolist():
        raise InputError("life_expectancy(age=)", f"no band begins at {age!r}", "Give a bound")
    left = life_table(rates.sel(age=slice(age, None)))["ex"].sel(age=age, drop=True)
    return left.rename("life_expectancy").assign_attrs(units="year")


@names_wrong_types
def total_fertility(rates: xr.DataArray | Rate) -> xr.DataArray:
    """The total fertility rate of some birth rates.

    Args:
        rates: births per woman per year, as for `life_table`. The last band must be 0.

    Returns:
        Births per woman, by the rates' other axes.

    >>> from jaxsim.demography import rates
    >>> japan = rates.Country("Japan")
    >>> round(rates.total_fertility(japan.birth_rates()).sel(year=2020).item(), 1)
    1.3
    """
    rates = by_age(rates, "total_fertility").reset_coords(drop=True)
    if (rates.isel(age=-1) > 0).any():
        remedy = "Add a band of 0 where childbearing ends; for realised rates, give higher `ages`"
        raise InputError("total_fertility", "the last band of age is open and not 0", remedy)
    births = rates.isel(age=slice(-1)) * np.diff(rates["age"].values)
    total = births.sum("age", skipna=False, keep_attrs=False)
    if (total > _MOST_CHILDREN).any():
        cause = f"it comes to {total.max().item():,.0f} births a woman"
        caution("total_fertility", cause, UNSCALED)
    return total.rename("total_fertility").assign_attrs(units="births per woman")
