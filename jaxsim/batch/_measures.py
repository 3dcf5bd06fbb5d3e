"""Values that a user's functions work out from each run's whole result."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import xarray as xr

from jaxsim.core import InputError, Result

Measures = Mapping[str, Callable[[Result], xr.DataArray | float]]


def check_measures(measures: Any, taken: Collection[str], chunks: int | None) -> None:
    if not (isinstance(measures, Mapping) and all(map(callable, measures.values()))):
        remedy = "Write {'name': function}, where the function takes a Result"
        raise InputError("measures", "they are not functions by name", remedy)
    for name in measures:
        if not isinstance(name, str) or name in taken:
            raise InputError("measures", f"the name {name!r} is taken, or is no text", "Rename it")
    if (chunks or 1) > 1:
        raise InputError("measures", "they need each run's people together", "Leave out `chunks`")


def with_measures(result: Result, measures: Measures, reserved: Collection[str]) -> xr.Dataset:
    """A run's series, and beside them each measure on its own axes."""
    series = result.series.copy()
    for name, measure in measures.items():
        where, value = f"measures, '{name}'", measure(result)
        if not isinstance(value, xr.DataArray | float | int) and getattr(value, "ndim", 1):
            remedy = "Return a number or a DataArray"
            raise InputError(where, f"it returns a {type(value).__name__}", remedy)
        array = xr.DataArray(value).reset_coords(drop=True)
        if array.dtype.kind not in "biuf":
            raise InputError(where, "its values are not numbers", "Return numbers")
        for axis in array.dims:
            shared = axis in series.dims and set(array[axis].values) <= set(series[axis].values)
            if not shared and (axis in reserved or axis in series.variables or axis == name):
                cause = f"its axis '{axis}' has the name of another, with other labels"
                raise InputError(where, cause, f"Rename it, as in .rename({axis}='other')")
        series[name] = array
    return series
