"""The time that each row of a target covers, in days from the start of the run."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibration._problem.arrays import Floats
from calibration._problem.clock import NEAR, Clock
from calibration._problem.targets import Target
from jaxsim.core import InputError
from jaxsim.core._runner_interface import is_whole
from jaxsim.io.files import shown
from jaxsim.kit.time import MONTH, YEAR, unit_days

TIME_COLUMNS = ("time", "date", "year")
_ISO = r"\d{4}[-/]\d{1,2}[-/]\d{1,2}(?:[ T]00:00(?::00)?)?"


def as_dates(labels: pd.Series[Any]) -> pd.Series[Any]:
    """NaT for anything but a whole day that is written year first."""
    words = labels.astype(str).str.strip()
    words = words.where(words.str.fullmatch(_ISO)).str.replace("/", "-").str[:10]
    return pd.to_datetime(words.str.extract(r"([\d-]+)")[0], format="%Y-%m-%d", errors="coerce")


def spans(
    target: Target, column: str, clock: Clock, timing: str, reports: Floats
) -> tuple[Floats, float, bool]:
    """When each row begins; the days that it covers, which are 0 for a moment; and whether both
    are in the clock's even time."""
    days, kind, is_number = _moments(target, column, clock)
    period = float(np.diff(reports).max(initial=0))
    if clock.months and abs(period - clock.months * MONTH) <= 3 + clock.step:
        period = clock.months * MONTH
    span = _span_of(target, kind, timing, period)
    days = days + target._ending  # the last day is over as the next begins
    is_in_years = kind == "year" or (is_number and clock.unit in ("month", "year"))
    by_months = is_whole(span / MONTH) if span else is_in_years and is_whole(days / MONTH).all()
    # Without the run on the calendar, dates cannot tell where its even months lie.
    is_even = clock.has_uneven_months and bool(kind != "date" or clock.calendar)
    is_even = is_even and bool(by_months or (kind == "year" and not span))
    if is_even and is_in_years and (clock.calendar or kind == "year"):
        days = days + clock.start - clock.even_start
    elif is_even:
        days = clock.even(days, of_reports=kind == "time")
    apart = np.diff(np.unique(days))
    if span and not target._over and apart.size and (gap := apart.min()) > span + NEAR:
        cause = f"its rows are {gap:g} days apart, so the time that each covers is unclear"
        length = "months(1)" if clock.calendar and 28 <= gap <= 31 else f"days({gap:g})"
        raise InputError(target._where, cause, f"Give `over`, such as {length}")
    return days - span * (kind == "time" or target._ending), span, is_even


def _moments(target: Target, column: str, clock: Clock) -> tuple[Floats, str, bool]:
    """Each row's label in days; which of `TIME_COLUMNS` it is read as; and whether it was given as
    a number."""
    labels, kind = target._labels[column], column.strip().lower()
    # On the calendar, a `time` is a report's, as in a result.
    is_report = kind == "time" and clock.calendar is not None
    is_date = labels.dtype.kind == "M" or kind == "date"
    is_date = is_date or (is_report and bool(as_dates(labels).notna().any()))
    is_length = labels.dtype.kind == "m" and kind == "time"
    if is_date:
        if clock.date is None:
            remedy = "Give `start` as a calendar date, or name its day with Problem(start_date=)"
            raise InputError(target._where, "it has dates, and the run has none", remedy)
        is_exact = is_report and labels.dtype.kind == "M"
        days = clock.days_to(labels.dt.tz_localize(None) if is_exact else as_dates(labels))
        kind = "time" if is_report else "date"
    elif is_length:
        days = labels.to_numpy() / np.timedelta64(1, "D")
    elif is_report and clock.unit in ("day", "week"):
        cause = "its times are numbers, and the run starts on a calendar date"
        raise InputError(target._where, cause, "Give dates, or lengths of time since the start")
    else:
        unit = YEAR if kind == "year" else unit_days(clock.unit, "unit")
        days = pd.to_numeric(labels, errors="coerce").to_numpy(float) * unit - clock.start
    if not (known := np.isfinite(days)).all():
        row, as_date = known.argmin(), "Write it as 2020-03-04, since 3/4 could be either"
        remedy = as_date if is_date else "Give a number"
        raise InputError(target._place(row), f"its {column} is {shown(str(labels[row]))}", remedy)
    return days, kind, not (is_date or is_length)


def _span_of(target: Target, kind: str, timing: str, period: float) -> float:
    if not timing and (target._over or kind != "time"):
        cause = "what a function's values cover is unknown, so they match only a `time` of theirs"
        raise InputError(target._where, cause, "Name an output, or sum within the function")
    tally = timing == "events" or (timing == "recent" and kind != "time")
    if target._ending and (kind != "date" or not (tally or target._over)):
        raise InputError(target._where, "`ending` is for dates that cover a time", "Leave it out")
    if target._over or not tally:
        return target._over or 0.0
    return {"date": 1.0, "year": YEAR}.get(kind, period)


def weights(
    target: Target, rows: Any, first: Floats, last: Floats, reports: Floats, tally: bool
) -> sparse.csr_array:
    """[rows, reports] the sum of a tally between two moments; otherwise the value at one, or its
    mean at the reports after the first and up to the second."""
    places = []
    for days in (first, last):
        place = np.searchsorted(reports, days - NEAR).clip(max=reports.size - 1)
        if (missed := abs(reports[place] - days) > NEAR).any():
            k, remedy = missed.argmax(), "Extend the run, or drop the row"
            cause = f"it needs a report {days[k]:g} days after the start, and the run has none"
            if reports[0] < days[k] < reports[-1]:
                remedy = "Shorten the step or `report_every`"
            raise InputError(target._place(rows[k]), cause, remedy)
        places.append(place)
    counts = np.maximum(places[1] - places[0], 1)
    row = np.repeat(np.arange(counts.size), counts)
    report = places[1][row] - (np.arange(row.size) - (np.cumsum(counts) - counts)[row])
    values = np.ones(row.size) if tally else 1 / counts[row]
    return sparse.csr_array((values, (row, report)), shape=(counts.size, reports.size))
