"""Seasons from rainfall."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.kit.inputs import Values, is_series, names_wrong_types, number, real_array, whole
from jaxsim.kit.tables import SEASON

_WHERE = "seasons_from_rainfall(rainfall=)"
_DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_OF_DAY = np.repeat(np.arange(12), _DAYS_IN_MONTH)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FORMS = "Give 12 monthly totals, 365 daily ones, or a Series of days or months by date"


@names_wrong_types
def seasons_from_rainfall(
    rainfall: Values, *, harmonics: int = 3, floor: float = 0.05
) -> xr.DataArray:
    """Turn rainfall into a smooth seasonal curve, by which to multiply capacity or emergence.

    The curve is the first terms of the Fourier series of a typical year's daily rainfall, as in
    malariasimulation.

    Args:
        rainfall: in any unit, 12 monthly totals from January or 365 daily totals. Or give daily or
            monthly totals for any number of years, as a Series or DataArray by date, in which NaN
            marks a missing value.
        harmonics: the number of Fourier terms, up to 182. With more, the curve follows the rain
            more closely. The default is 3.
        floor: the curve's least value before it is rescaled, as a share of the mean. It stands for
            water that lasts through the dry season. The default, 0.05, is illustrative.

    Returns:
        A DataArray [day_of_year] of 365 multipliers, whose mean is 1.

    >>> from jaxsim import mosquito as mq
    >>> seasons = mq.seasons_from_rainfall([0, 0, 5, 20, 70, 110, 180, 230, 140, 35, 2, 0])
    >>> int(seasons.idxmax()), round(float(seasons.mean()), 6)
    (222, 1.0)
    """
    harmonics = whole(harmonics, "seasons_from_rainfall(harmonics=)", 1, SEASON // 2)
    floor = number(floor, "seasons_from_rainfall(floor=)", 0, 1)
    daily = _typical_year(rainfall)
    if not daily.any():
        raise InputError(_WHERE, "it never rains", "Give some, or leave out the seasons")
    waves = np.fft.rfft(daily / daily.mean())[: harmonics + 1]
    curve = np.maximum(np.fft.irfft(waves, SEASON), floor)
    return xr.DataArray(curve / curve.mean(), {"day_of_year": np.arange(1, SEASON + 1)})


def _typical_year(rainfall: Any) -> NDArray[np.float64]:
    """[days of the year] the mean rain."""
    labels = list(rainfall) if isinstance(rainfall, Mapping) else None
    values = real_array(rainfall if labels is None else list(rainfall.values()), _WHERE)
    if values.ndim != 1:
        raise InputError(_WHERE, f"it has the shape {values.shape}", _FORMS)
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        cause = f"entry {wrong[0] + 1} is {values[wrong[0]]:g}"
        raise InputError(_WHERE, cause, "Give amounts from 0, and NaN for one that is missing")
    if isinstance(rainfall, xr.DataArray):
        rainfall = rainfall.to_series()
    if is_series(rainfall):
        index = rainfall.index
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        if index.dtype.kind == "M":
            return _from_dates(np.asarray(index.tz_localize(None), "M8[D]"), values)
        labels = list(index)
    if values.size not in (12, SEASON):
        raise InputError(_WHERE, f"it has {values.size} values, and no dates", _FORMS)
    if np.isnan(values).any():
        raise InputError(_WHERE, f"entry {np.isnan(values).argmax() + 1} is missing", "Fill it in")
    values = values if labels is None else values[_in_order(labels)]
    return values if values.size == SEASON else (values / _DAYS_IN_MONTH)[_MONTH_OF_DAY]


def _in_order(labels: list[Any]) -> NDArray[np.intp]:
    """The positions of the year's months or days, from their numbers or the months' names."""
    months = {name: k for k, name in enumerate(_MONTHS)}
    places = [months.get(x.strip().lower()[:3], x) if isinstance(x, str) else x for x in labels]
    if not any(set(places) == set(range(first, first + len(labels))) for first in (0, 1)):
        cause = f"its labels, such as {labels[0]!r:.40}, are not a year's months or days"
        raise InputError(
            _WHERE, cause, "Number them from 1, or convert dates by pandas.to_datetime"
        )
    return np.argsort(places)


def _from_dates(dates: NDArray[np.datetime64], values: NDArray[np.float64]) -> NDArray[np.float64]:
    if np.isnat(dates).any() or np.unique(dates).size < dates.size:
        raise InputError(_WHERE, "a date is missing or repeats", "Give one total for each day")
    months = dates.astype("M8[M]")
    month, day = months.astype(int) % 12, (dates - months).astype(int)
    if np.unique(months).size == months.size:
        lengths = (months + np.timedelta64(1, "M")).astype("M8[D]") - months.astype("M8[D]")
        return _means(month, values / lengths.astype(int), 12, "month")[_MONTH_OF_DAY]
    if np.median(np.diff(np.sort(dates)).astype(int)) > 1:
        cause = "its totals are neither of days nor of months"
        raise InputError(_WHERE, cause, "Sum them by month, as in rainfall.resample('MS').sum()")
    first = np.cumsum(_DAYS_IN_MONTH) - _DAYS_IN_MONTH
    return _means(first[month] + np.minimum(day, _DAYS_IN_MONTH[month] - 1), values, SEASON, "day")


def _means(places: Any, values: NDArray[np.float64], size: int, unit: str) -> NDArray[np.float64]:
    known = ~np.isnan(values)
    counts = np.bincount(places[known], minlength=size)
    if not counts.all():
        cause = f"no year has a value for {unit} {counts.argmin() + 1} of the year"
        raise InputError(_WHERE, cause, "Give at least a whole year, with 0 where it was dry")
    return np.bincount(places[known], values[known], size) / counts
