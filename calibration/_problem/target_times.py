"""The time that each row of a target covers, in days from the start of the run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from calibration._problem.arrays import Floats
from calibration._problem.targets import Target
from jaxsim.core import InputError
from jaxsim.io.files import shown
from jaxsim.kit.time import YEAR, unit_days

TIME_COLUMNS = ("time", "date", "year")
_ISO = r"\d{4}[-/]\d{1,2}[-/]\d{1,2}(?:[ T]00:00(?::00)?)?"
_NEAR = 1e-5  # days


@dataclass(frozen=True)
class Clock:
    """What turns the labels of time in data into days from the start.

    Attributes:
        start: in days, as the engine has it.
        date: the day that begins then, if it is known.
    """

    unit: str
    start: float
    date: pd.Timestamp | None


def as_dates(labels: pd.Series[Any]) -> pd.Series[Any]:
    """NaT for anything but a whole day that is written year first."""
    words = labels.astype(str).str.strip()
    words = words.where(words.str.fullmatch(_ISO)).str.replace("/", "-").str[:10]
    return pd.to_datetime(words.str.extract(r"([\d-]+)")[0], format="%Y-%m-%d", errors="coerce")


def moments(target: Target, column: str, clock: Clock) -> tuple[Floats, str]:
    """Each row's label in days, and which of `TIME_COLUMNS` it is read as."""
    labels = target._labels[column]
    kind = "date" if labels.dtype.kind == "M" else column.strip().lower()
    if kind == "date":
        if clock.date is None:
            remedy = "Give Problem(start_date=), the day on which the run starts"
            raise InputError(target._where, "it has dates, and the run has none", remedy)
        days: Any = ((as_dates(labels) - clock.date) / pd.Timedelta(days=1)).to_numpy(float)
    elif labels.dtype.kind == "m" and kind == "time":
        days = labels.to_numpy() / np.timedelta64(1, "D")
    else:
        unit = YEAR if kind == "year" else unit_days(clock.unit, "unit")
        days = pd.to_numeric(labels, errors="coerce").to_numpy(float) * unit - clock.start
    if not (known := np.isfinite(days)).all():
        row, as_date = known.argmin(), "Write it as 2020-03-04, since 3/4 could be either"
        remedy = as_date if kind == "date" else "Give a number"
        raise InputError(target._place(row), f"its {column} is {shown(str(labels[row]))}", remedy)
    return days, kind


def span_of(target: Target, kind: str, days: Floats, timing: str, reports: Floats) -> float:
    """The days that a row covers; 0 for a moment."""
    if not timing and (target._over or kind != "time"):
        cause = "what a function's values cover is unknown, so they match only a `time` of theirs"
        raise InputError(target._where, cause, "Name an output, or sum within the function")
    tally = timing == "events" or (timing == "recent" and kind != "time")
    if target._ending and (kind != "date" or not (tally or target._over)):
        raise InputError(target._where, "`ending` is for dates that cover a time", "Leave it out")
    if target._over or not tally:
        return target._over or 0.0
    usual = {"date": 1.0, "year": YEAR}.get(kind, float(np.diff(reports).max(initial=0)))
    apart = np.diff(np.unique(days))
    if apart.size and apart.min() > usual + _NEAR:
        cause = f"its rows are {apart.min():g} days apart, so the time that each covers is unclear"
        raise InputError(target._where, cause, f"Give `over`, such as days({apart.min():g})")
    return usual


def weights(
    target: Target, rows: Any, first: Floats, last: Floats, reports: Floats, tally: bool
) -> sparse.csr_array:
    """[rows, reports] the sum of a tally between two moments; otherwise the value at one, or its
    mean at the reports after the first and up to the second."""
    places = []
    for days in (first, last):
        place = np.searchsorted(reports, days - _NEAR).clip(max=reports.size - 1)
        if (missed := abs(reports[place] - days) > _NEAR).any():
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
