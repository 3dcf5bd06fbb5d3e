"""The labels on a table's axes of age, duration and the calendar."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.age_bands import WrittenBand, written_band
from jaxsim.core._base.calendar import calendar_date
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.user_arrays import in_years

IN_YEARS = ("age", "duration", "year")
Floats = NDArray[np.float64]


def on_time_axes(
    keys: Mapping[str, NDArray[Any]], where: str
) -> tuple[dict[str, NDArray[Any]], dict[str, Floats]]:
    """Each cell's labels, with dates as datetime64 and bands as their lower bounds in years; and
    for each axis that was in bands, where each cell's ends."""
    labels, ends = dict(keys), {}
    for name in (name for name in IN_YEARS if name in keys):
        own, at = keys[name], f"{where}, axis '{name}'"
        if own.dtype.kind in "OU" and any(map(_is_band, distinct := _distinct(own))):
            bounds = dict(zip(distinct, _bounds(distinct, at), strict=True))
            pairs = [bounds.get(label, (np.nan, np.nan)) for label in own.tolist()]
            labels[name], ends[name] = np.array(pairs).T.copy()
        elif own.dtype.kind in "mMO" and not any(isinstance(label, str) for label in own):
            labels[name] = in_years(own, at, dates=name == "year")
    if "date" in keys and keys["date"].dtype.kind in "MOU":
        labels["date"] = _dates(keys["date"], f"{where}, axis 'date'")
    if is_dated(labels) and labels.keys() & {"year", "day_of_year"}:
        raise InputError(where, "it has `date` beside `year` or `day_of_year`", "Keep only `date`")
    return labels, ends


def is_dated(labels: Mapping[str, NDArray[Any]]) -> bool:
    """Whether it has an axis of calendar dates, as against a people column of that name."""
    return "date" in labels and labels["date"].dtype.kind == "M"


def _distinct(labels: NDArray[Any]) -> list[Any]:
    """Without those that are missing."""
    known = dict.fromkeys(labels.tolist())
    return [own for own in known if str(own).strip() not in ("", "nan", "None", "<NA>")]


def _number(label: Any) -> float | None:
    try:
        return float(label)
    except (TypeError, ValueError):
        return None


def _is_band(label: Any) -> bool:
    return hasattr(label, "closed") or (isinstance(label, str) and _number(label) is None)


def _bounds(labels: list[Any], where: str) -> Floats:
    """[labels, 2] in years. A plain number among bands starts one that lasts until the next."""
    bands = []
    for label in labels:
        number = None if _is_band(label) else _number(label)
        if (band := written_band(label) if number is None else WrittenBand(number, np.nan)) is None:
            remedy = (
                "Give lower bounds as numbers of years, or bands such as '50-54', '80+' and '<1'. "
                "Drop rows of totals, and give pd.cut right=False"
            )
            raise InputError(where, f"'{str(label)[:60]}' is neither a number nor a band", remedy)
        bands.append((band.first, band.end, band.last, *band.units))
    starts, ends, lasts, first_units, last_units = np.array(bands).T
    order = np.argsort(starts)
    after = np.searchsorted(starts[order], starts, "right")
    following = np.append(starts[order], np.inf)[after]
    # In "0-5", "5-10" each ends where the next begins, as in the UN's periods.
    ranges = lasts > starts
    inner = ranges & np.isfinite(following)
    if inner.any() and np.isin(lasts[inner], starts).all():
        ends = np.where(ranges, lasts, ends)
    # Days, weeks and months do not quite meet: "0-27 days" is followed by "1-11 months".
    other_unit = last_units != np.append(first_units[order], 0)[after]
    meets = np.isnan(ends) | (other_unit & np.isclose(ends, following, 0, 0.01))
    return np.stack([starts, np.where(meets, following, ends)], 1)


def _dates(labels: NDArray[Any], where: str) -> NDArray[Any]:
    """Labels of which none looks like a date are left as they are."""
    items = list(labels) if labels.dtype.kind == "M" else labels.tolist()
    dates = {label: calendar_date(label) for label in dict.fromkeys(items)}
    wrong = [str(label) for label, date in dates.items() if date is None]
    if len(wrong) == len(dates) and not any(word[:1].isdigit() for word in wrong):
        return labels
    if wrong:
        remedy = "Write it as year-month-day, such as 2025-03-01"
        raise InputError(where, f"'{wrong[0][:60]}' is no ISO date", remedy)
    return np.array([dates[label] for label in items], "M8[s]")
