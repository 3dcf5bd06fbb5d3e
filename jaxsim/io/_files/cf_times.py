"""The dates of a batch on the calendar: in memory, and in a file as the CF conventions have them.

xarray's own coding would need cftime for years that nanoseconds cannot hold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core._base.calendar import as_axis

_SECONDS_IN = {"days": 86_400, "seconds": 1}
_CODING = ("units", "calendar")


def from_seconds(frame: xr.Dataset, axes: Iterable[str]) -> xr.Dataset:
    """With dates in place of seconds since 1970, along these axes and in `end`."""
    return _changed(frame, ["end", *axes], lambda own: (_dates(own.values), {}))


def encoded(frame: xr.Dataset) -> xr.Dataset:
    """With numbers in place of any dates: of days since the start if all are whole, or else of
    seconds."""

    def numbers(own: xr.DataArray) -> tuple[Any, dict[str, str]]:
        start = frame.attrs["start_date"]
        seconds = (own.values.astype("M8[s]") - np.datetime64(start)) / np.timedelta64(1, "s")
        unit = "seconds" if np.nan_to_num(seconds % _SECONDS_IN["days"]).any() else "days"
        units = f"{unit} since {start.replace('T', ' ')}"
        return seconds / _SECONDS_IN[unit], {"units": units, "calendar": "proleptic_gregorian"}

    dated = (name for name in ("end", *frame.dims) if frame[name].dtype.kind == "M")
    return _changed(frame, dated, numbers)


def decoded(series: xr.Dataset) -> xr.Dataset:
    """The reverse of `encoded`, for an open file."""

    def dates(own: xr.DataArray) -> tuple[Any, dict[str, str]]:
        unit, _, start = own.attrs["units"].partition(" since ")
        first = np.datetime64(start).astype("M8[s]").astype(np.int64)
        return _dates(first + own.values * _SECONDS_IN[unit]), {}

    if "start_date" not in series.attrs:
        return series
    coded = (name for name in ("end", *series.dims) if "calendar" in series[name].attrs)
    changed = _changed(series, coded, dates)
    changed.set_close(series.close)
    return changed


def _dates(seconds: Any) -> Any:
    known = np.isfinite(seconds)
    dates = np.where(known, seconds, 0).astype(np.int64).astype("M8[s]")
    return as_axis(np.where(known, dates, np.datetime64("NaT", "s")))


def _changed(
    frame: xr.Dataset,
    names: Iterable[Any],
    change: Callable[[xr.DataArray], tuple[Any, dict[str, str]]],
) -> xr.Dataset:
    """With other values and coding for some variables."""
    for name in list(names):
        values, coding = change(own := frame[name])
        attrs = {key: value for key, value in own.attrs.items() if key not in _CODING} | coding
        frame = frame.assign({name: (own.dims, values, attrs)})
    return frame
