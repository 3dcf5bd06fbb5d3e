"""Arithmetic on yearly counts by sex and age."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.kit.inputs import (
    caution,
    did_you_mean,
    listed,
    names_wrong_types,
    number,
    real_array,
    whole,
)
from jaxsim.ncd._tables.compiled import StepTable
from jaxsim.ncd._tables.tabulated import CELLS, Dense, aligned, dense

BASELINE = "baseline"
PERCENTILES = (2.5, 10, 50, 90, 97.5)
_OWN_AXES = ("scenario", "draw", "disease", "cause", "exposure", "cost", "duration")
_STEEP = 0.25  # a yearly discount


@names_wrong_types
def interval(values: xr.DataArray, percentiles: Sequence[float] = PERCENTILES) -> xr.DataArray:
    """Percentiles of a result over its draws.

    To compare scenarios, take their `difference` first, so that it is within each draw.

    Args:
        values: a result with the axis `draw`.
        percentiles: numbers from 0 to 100. The default is 2.5, 10, 50, 90 and 97.5.

    Returns:
        The values with the axis `percentile` in place of `draw`.

    >>> import xarray as xr
    >>> from jaxsim import ncd
    >>> cases = xr.DataArray([90.0, 100, 130], dims="draw")
    >>> ncd.interval(cases, [0, 50, 100]).values.tolist()
    [90.0, 100.0, 130.0]
    """
    where, given = "interval(percentiles=)", listed(percentiles)
    levels = real_array(given, where)
    if levels.ndim != 1 or not (levels.size and ((levels >= 0) & (levels <= 100)).all()):
        raise InputError(where, f"they are {percentiles!r:.60}", "Give numbers from 0 to 100")
    if 0 < levels.max() < 1:
        caution(where, "all are below 1 per cent", "For a 95% interval write [2.5, 97.5]")
    if "draw" not in values.dims:
        raise InputError("interval", "the values have no axis 'draw'", "Keep all of the draws")
    found = values.quantile(levels / 100, "draw", skipna=False, keep_attrs=True)
    return found.rename(quantile="percentile").assign_coords(percentile=list(given))


@names_wrong_types
def difference(values: xr.DataArray) -> xr.DataArray:
    """Subtract the first scenario, which is the baseline, from each other one within each draw.

    Args:
        values: a result with the axis `scenario`.

    Returns:
        The differences, with the same axes and without the first scenario.

    >>> import xarray as xr
    >>> from jaxsim import ncd
    >>> cases = xr.DataArray([100, 92], {"scenario": ["baseline", "less salt"]})
    >>> ncd.difference(cases).item()
    -8
    """
    if values.sizes.get("scenario", 0) < 2:
        raise InputError("difference", "there is only one scenario", "Run one beside the baseline")
    doubt_order(values["scenario"].values.tolist())
    return values.isel(scenario=slice(1, None)) - values.isel(scenario=0, drop=True)


def doubt_order(scenarios: Sequence[Any]) -> None:
    if BASELINE in scenarios[1:]:
        cause = f"the first, '{scenarios[0]}', serves as the baseline, not the one of that name"
        caution("scenarios", cause, f"Put '{BASELINE}' first, or rename it")


def columns_in(values: xr.DataArray) -> list[str]:
    """The axes that it has from a `Split`."""
    return [str(axis) for axis in values.dims if axis not in (*CELLS, *_OWN_AXES)]


def summed(values: xr.DataArray, by: str | Sequence[str], band: int) -> xr.DataArray:
    """Sums over the cells that `by` leaves out, with ages in bands named by their first."""
    kept = listed(by)
    if unknown := [axis for axis in kept if axis not in (*CELLS, *columns_in(values))]:
        otherwise = "Use year, sex or age, or a column that is in Lifecourse(by=)"
        remedy = did_you_mean(str(unknown[0]), CELLS, otherwise)
        raise InputError("by", f"there is no axis {unknown[0]!r}", remedy)
    others = [a for a in (*CELLS, *columns_in(values)) if a not in kept and a in values.dims]
    values = values.sum(others, skipna=False)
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
    if not np.isscalar(label) or label not in known:
        names = list(map(str, known))
        near = [] if axis == "year" else names
        remedy = did_you_mean(str(label), near, f"Use {', '.join(names)}")
        raise InputError("Burden", f"it has no {axis} {label!r}", remedy)
    return values.sel({axis: label}, drop=True)


def ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """NaN where there is nobody."""
    return top / bottom.where(bottom > 0)


def on_cells(
    given: Any, where: str, like: xr.DataArray | xr.Dataset, *, counts: bool = False
) -> xr.DataArray:
    """A user's table on the years, sexes and ages of a result."""
    oldest = like["age"][-1].item() if counts else None
    table = given if isinstance(given, Dense) else dense(given, where, counts=oldest)
    table.within(0 if counts else -np.inf)
    if others := table.ends.keys() - set(CELLS):
        raise InputError(where, f"it varies by '{min(others)}'", "Use only year, sex and age")
    cells = {str(axis): like[axis].to_numpy() for axis in table.array.dims}
    blank = xr.DataArray(np.zeros([len(labels) for labels in cells.values()]), cells, list(cells))
    found = aligned(table, Dense(blank, table.ends, where))[0]
    found = found.having(found.array.sel(cells))
    if len(missing := np.argwhere(np.isnan(found.array.to_numpy()))):
        place = missing[0]
        cell = {str(d): cells[str(d)][k] for d, k in zip(found.array.dims, place, strict=True)}
        remedy = StepTable(table).remedy(cell, counts=counts)
        raise InputError(found.cell(place), "the cell is missing", remedy)
    if "year" in cells:
        StepTable(table).doubt_years(range(cells["year"][0], cells["year"][-1] + 1))
    return found.array


def standard_shares(standard: Any, ages: Any, open_ended: bool = True) -> xr.DataArray:
    """For each age of a result: its band's share of a standard population, with the band's first
    age as the coordinate `band`. A band that the ages cut counts in proportion, unless the
    oldest age is `open_ended` and so stands for all above it."""
    # It is in bands already, and filling would copy them.
    table = dense(standard, "standard", as_given=True).within(0).array
    if table.dims != ("age",):
        remedy = "Give each band's first age and size"
        raise InputError("standard", "it is not by age alone", remedy)
    table = table.dropna("age")
    starts = table["age"].to_numpy()
    if ages[0] < starts[0]:
        raise InputError(f"standard at age={ages[0]}", "the cell is missing", "Add its band")
    place = np.searchsorted(starts, ages, "right") - 1
    end = 2 * starts[-1] - starts[-2] if starts.size > 1 else ages[-1] + 1
    widths = np.diff(starts, append=end)
    held = np.bincount(place, minlength=starts.size)
    sizes = table.to_numpy() * np.minimum(held / widths, 1)
    if open_ended:
        sizes[place[-1]], sizes[place[-1] + 1 :] = table[place[-1] :].sum(), 0
    if not sizes.sum() > 0:
        raise InputError("standard", "it has nobody of the model's ages", "Add them")
    labels = {"age": ages, "band": ("age", starts[place])}
    return xr.DataArray((sizes / sizes.sum())[place], labels, ["age"])


def discounted(values: xr.DataArray, rate: float, base_year: int | None) -> xr.DataArray:
    """At their worth in `base_year`, by default the first. Earlier years are left as they are."""
    first, last = values["year"].values[[0, -1]]
    base = first if base_year is None else whole(base_year, "base_year", -1e6)
    if number(rate, "discount", 0, 1) > _STEEP:
        caution("discount", f"it is {rate:.0%} a year", "Give a share, such as 0.03 for 3%")
    if rate and not first - 100 <= base <= last:
        cause = f"{base} is {'after' if base > last else 'long before'} the years {first}-{last}"
        cause += f", so {'nothing' if base > last else 'nearly all'} would be discounted"
        raise InputError("base_year", cause, "Give a calendar year, such as the first")
    return values / (1 + rate) ** (values["year"] - base).clip(min=0)


def years_lived(dying: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """From the chance of dying at each age: the share who reach it, and the years that they live
    there. The last age is open, at its own central rate."""
    alive = (1 - dying).cumprod("age", skipna=False).shift(age=1, fill_value=1)
    lived = alive * (1 - dying / 2)
    return alive, lived.where(dying["age"] < dying["age"][-1].item(), ratio(lived, dying))
