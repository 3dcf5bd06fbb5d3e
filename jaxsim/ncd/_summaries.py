"""Arithmetic on yearly counts by sex and age."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.core._column import listed
from jaxsim.core._errors import did_you_mean
from jaxsim.core._units import number, whole
from jaxsim.ncd._tabulated import CELLS, Dense, aligned, dense

PERCENTILES = (2.5, 10, 50, 90, 97.5)


def interval(values: xr.DataArray, percentiles: Sequence[float] = PERCENTILES) -> xr.DataArray:
    """Percentiles over the draws. Take any difference first, so that it is within a draw."""
    found = values.quantile(np.divide(percentiles, 100), "draw", skipna=False, keep_attrs=True)
    return found.rename(quantile="percentile").assign_coords(percentile=list(percentiles))


def difference(values: xr.DataArray) -> xr.DataArray:
    """Each further scenario less the first, within each draw."""
    if values.sizes.get("scenario", 0) < 2:
        raise InputError("difference", "there is only one scenario", "Run one beside the baseline")
    return values.isel(scenario=slice(1, None)) - values.isel(scenario=0, drop=True)


def summed(values: xr.DataArray, by: str | Sequence[str], band: int) -> xr.DataArray:
    """Sums over the cells that `by` leaves out, with ages in bands named by their first."""
    kept = listed(by)
    for axis in (axis for axis in kept if axis not in CELLS):
        raise InputError(
            "by", f"there is no axis {axis!r}", did_you_mean(axis, CELLS, "Use year, sex or age")
        )
    values = values.sum(
        [axis for axis in CELLS if axis not in kept and axis in values.dims], skipna=False
    )
    return in_bands(values, band_starts(values["age"], band)) if "age" in kept else values


def band_starts(ages: Any, band: int) -> Any:
    """For each age the first of its band, counting bands from the youngest."""
    ages = np.asarray(ages)
    return ages - (ages - ages[0]) % whole(band, "band", 1)


def in_bands(values: xr.DataArray, starts: Any) -> xr.DataArray:
    """Sums over runs of ages that have the same entry in `starts`."""
    labels, firsts = np.unique(starts, return_index=True)
    sums = np.add.reduceat(values.to_numpy(), firsts, values.dims.index("age"))
    return values.isel(age=firsts).copy(data=sums).assign_coords(age=labels)


def labelled(values: xr.DataArray, axis: str, label: Any) -> xr.DataArray:
    """The values at one label of an axis."""
    known = values[axis].values.tolist()
    if label not in known:
        names = list(map(str, known))
        remedy = did_you_mean(
            str(label), [] if axis == "year" else names, f"Use {', '.join(names)}"
        )
        raise InputError("Burden", f"it has no {axis} {label!r}", remedy)
    return values.sel({axis: label}, drop=True)


def ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """NaN where there is nobody."""
    return top / bottom.where(bottom > 0)


def on_cells(
    given: Any, where: str, like: xr.DataArray | xr.Dataset, *, counts: bool = False
) -> xr.DataArray:
    """A user's table on the years, sexes and ages of a result."""
    table = dense(given, where, counts=like["age"][-1].item() if counts else None).within(-np.inf)
    for axis in table.ends.keys() - set(CELLS):
        raise InputError(where, f"it varies by '{axis}'", "Use only year, sex and age")
    cells = {axis: like[axis].to_numpy() for axis in table.ends}
    blank = xr.DataArray(np.zeros([len(labels) for labels in cells.values()]), cells, list(cells))
    found = aligned(table, Dense(blank, table.ends, where))[0]
    found = found.having(found.array.sel(cells))
    for place in np.argwhere(np.isnan(found.array.to_numpy()))[:1]:
        raise InputError(
            found.cell(place), "the cell is missing", "Add it, or choose a filling rule"
        )
    return found.array


def cohort_weights(real: xr.DataArray, simulated: xr.DataArray) -> xr.DataArray:
    """[draw, year, sex, age] real people for each of the baseline's. A cohort that has died out
    there keeps its last weight, for those whom a policy keeps alive."""
    weights = ratio(real, simulated).transpose("draw", *CELLS).copy()
    values = weights.values
    for year in range(1, values.shape[1]):
        last = np.concatenate([values[:, year - 1, :, :1], values[:, year - 1, :, :-1]], -1)
        last[..., -1] = np.where(np.isnan(last[..., -1]), values[:, year - 1, :, -1], last[..., -1])
        values[:, year] = np.where(np.isnan(values[:, year]), last, values[:, year])
    if (lost := float((real * (simulated == 0)).sum() / (real + 0 * simulated).sum())) > 1e-3:
        cause = f"{lost:.1%} of the population is in cells where nobody was simulated"
        warnings.warn(f"{cause}, so totals are short. Simulate more people.", stacklevel=4)
    return weights.fillna(0)


def standard_shares(standard: Any, ages: Any, open_ended: bool = True) -> xr.DataArray:
    """For each age of a result: its band's share of a standard population, with the band's first
    age as the coordinate `band`. A band that the ages cut counts in proportion, unless the
    oldest age is `open_ended` and so stands for all above it."""
    table = dense(standard, "standard").within(0).array
    if table.dims != ("age",):
        raise InputError(
            "standard", "it is not by age alone", "Give each band's first age and size"
        )
    table = table.dropna("age")
    starts = table["age"].to_numpy()
    if ages[0] < starts[0]:
        raise InputError(f"standard at age={ages[0]}", "the cell is missing", "Add its band")
    place = np.searchsorted(starts, ages, "right") - 1
    widths = np.diff(
        starts, append=2 * starts[-1] - starts[-2] if starts.size > 1 else ages[-1] + 1
    )
    held = np.bincount(place, minlength=starts.size)
    sizes = table.to_numpy() * np.minimum(held / widths, 1)
    if open_ended:
        sizes[place[-1]], sizes[place[-1] + 1 :] = table[place[-1] :].sum(), 0
    return xr.DataArray(
        (sizes / sizes.sum())[place], {"age": ages, "band": ("age", starts[place])}, ["age"]
    )


def discounted(values: xr.DataArray, rate: float, base_year: int | None) -> xr.DataArray:
    """At their worth in `base_year`, by default the first. Earlier years are left as they are."""
    first = values["year"][0].item()
    years = values["year"] - (first if base_year is None else whole(base_year, "base_year", -1e6))
    return values / (1 + number(rate, "discount", 0, 1)) ** years.clip(min=0)


def years_lived(dying: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """From the chance of dying at each age: the share who reach it, and the years that they live
    there. The last age is open, at its own central rate."""
    alive = (1 - dying).cumprod("age", skipna=False).shift(age=1, fill_value=1)
    lived = alive * (1 - dying / 2)
    return alive, lived.where(dying["age"] < dying["age"][-1].item(), ratio(lived, dying))
