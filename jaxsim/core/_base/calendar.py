"""Where the calendar's days lie on a model's clock, which counts days from the start of year 0."""

from __future__ import annotations

import datetime
import re
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import MONTH, SAME_DATE, SLACK, YEAR

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?")
_A_DAY, _A_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_MEAN_MONTH = 365.2425 / 12
_JANUARY_AND_FEBRUARY = 60  # days, in year 0


def calendar_date(value: Any) -> np.datetime64 | None:
    """Read a value as a calendar date, if it is one.

    Args:
        value: ISO text, a `date`, a `datetime`, or the like from NumPy or pandas.

    Returns:
        The date to the second, in its own local time; or None if the value is not a date.
    """
    value = getattr(value, "start_time", value)  # of a pandas Period
    if isinstance(value, str) and _ISO.fullmatch(value.strip()):
        try:
            return np.datetime64(value.strip()).astype("M8[s]")
        except ValueError:  # such as 30 February
            return None
    if not isinstance(value, datetime.date | np.datetime64) or value != value:  # NaT
        return None
    local = value.replace(tzinfo=None) if isinstance(value, datetime.datetime) else value
    return np.datetime64(local).astype("M8[s]")


def year_number(date: np.datetime64) -> int:
    return 1970 + int(date.astype("M8[Y]").astype(int))


def date_text(date: Any) -> str:
    """An ISO date, with the time of day unless that is midnight."""
    return str(np.datetime64(date, "s")).removesuffix("T00:00:00")


class Calendar(Node):
    """A model's years. `Model.calendar` gives it.

    Args:
        kind: "months" if its step is a whole number of months, each then a twelfth of a year;
            "real" in any other run that starts on a calendar date, whose years have 365 or 366
            days; and otherwise "even".
        length: the days in a year, unless they are real.
        first: the real year whose 1 January is at `first` times 365.25 days, so that a run from
            that day is the very run from that number. Only a run that starts on a calendar date
            has one, and its calendar is then `dated`.
        unit: the days in the model's unit.
    """

    keeps_arguments = False
    static = ("kind", "dated")

    def __init__(
        self,
        kind: Literal["months", "real", "even"],
        length: float = YEAR,
        first: int = 0,
        unit: float = YEAR,
    ) -> None:
        self.kind, self.dated = kind, first > 0
        self.length, self.unit = np.float64(length), np.float64(unit)
        self.offset = np.float64(first * YEAR - _days_before(first))

    def days_of(self, dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
        """Calendar dates on the clock, in days."""
        if self.kind == "months":
            month = dates.astype("M8[M]")
            gone = (dates - month.astype("M8[s]")) / _A_DAY
            return (1970 * 12 + month.astype(int)) * MONTH + _stretched(
                gone, _days_in(month), MONTH
            )
        year = dates.astype("M8[Y]")
        gone = (dates - year.astype("M8[s]")) / _A_DAY
        return self.start_of(1970 + year.astype(int)) + gone

    def dates_of(self, days: ArrayLike) -> NDArray[np.datetime64]:
        """The reverse of `days_of`, to the second. NaN and infinity give NaT."""
        known = np.isfinite(days)
        time = np.where(known, days, 0.0)
        if self.kind == "months":
            whole = np.floor(time / MONTH)
            month = (whole.astype(np.int64) - 1970 * 12).astype("M8[M]")
            begins = month.astype("M8[s]")
            gone = _stretched(time - whole * MONTH, MONTH, _days_in(month))
        else:
            year = self.year_of(time)
            begins = (year.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[s]")
            gone = time - self.start_of(year)
        dates = begins + np.round(gone * 86_400).astype("m8[s]")
        return np.where(known, dates, np.datetime64("NaT", "s"))

    def start_of(self, year: Any) -> Any:
        """The date on which a whole year begins, in days. It works on the host and in a step."""
        return self.offset + _days_before(year) if self.kind == "real" else year * self.length

    def year_of(self, time: Any) -> Any:
        """The whole year in which a date in days lies."""
        if self.kind != "real":
            return (time + SAME_DATE) // self.length
        year = (time - self.offset + 2) // 365.2425  # at most one too many
        return year - 1.0 * (time + SAME_DATE < self.start_of(year))

    def days_into_year(self, time: Any) -> Any:
        """From 0 as the year begins, with the fraction."""
        return time - self.start_of(self.year_of(time))

    def counts_in_months(self, length: Any) -> Any:
        """Whether a length in days stands for some of its own months, whose lengths differ."""
        if self.kind != "real":
            return np.False_
        xp = _numpy_for(length)
        months = xp.where(xp.isfinite(length), length, 0.0) / MONTH
        return (xp.round(months) != 0) & (abs(months - xp.round(months)) < SLACK)

    def later(self, time: Any, length: Any) -> Any:
        """The date so many days after another. Whole months end as in `months_after`. It works on
        the host and in a step."""
        if self.kind != "real":
            return time + length
        xp = _numpy_for(time, length, self.offset)
        in_months = self.counts_in_months(length) & xp.isfinite(time)
        days = xp.where(in_months, time - self.offset - _JANUARY_AND_FEBRUARY, 0.0)
        month = xp.floor((days + 15) / _MEAN_MONTH)  # at most one too many
        month = month - (days + SAME_DATE < _month_begins(month, xp))
        gone = days - _month_begins(month, xp)
        month = month + xp.round(xp.where(in_months, length, 0.0) / MONTH)
        begins, ends = _month_begins(month, xp), _month_begins(month + 1, xp)
        too_many = xp.maximum(xp.floor(gone + SAME_DATE) + 1 - (ends - begins), 0)
        return time + xp.where(in_months, begins + gone - too_many - days, length)


def _numpy_for(*values: Any) -> Any:
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def _month_begins(month: Any, xp: Any) -> Any:
    """Months and days both count from 1 March of year 0, so that a leap day ends its year."""
    year = xp.floor((month + 0.5) / 12)
    leaps = xp.floor(year / 4) - xp.floor((year + 0.5) / 100) + xp.floor((year + 0.5) / 400)
    return 365 * year + leaps + xp.floor(30.6 * (month - 12 * year) + 0.5)


def _days_in(month: Any) -> Any:
    return ((month + _A_MONTH).astype("M8[D]") - month.astype("M8[D]")) / _A_DAY


def _stretched(gone: Any, length: Any, other: Any) -> Any:
    """The days into a month, in one of another length. Only its end stretches, so that a monthly
    step keeps its day of the month up to the 28th."""
    return np.minimum(gone, 27) + np.maximum(gone - 27, 0) * (other - 27) / (length - 27)


def months_after(date: np.datetime64, months: Any) -> Any:
    """The same day and time so many calendar months later; in a shorter month, its last day."""
    month, day = date.astype("M8[M]"), date.astype("M8[D]")
    later = month + np.asarray(months).astype("m8[M]")
    last = (later + _A_MONTH).astype("M8[D]") - _A_DAY
    return np.minimum(later.astype("M8[D]") + (day - month), last) + (date - day)


def as_axis(dates: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """In nanoseconds, which every version of xarray holds, if they reach that far."""
    return dates.astype("M8[ns]") if fits_nanoseconds(dates) else dates


def fits_nanoseconds(dates: NDArray[np.datetime64]) -> bool:
    return not ((dates < np.datetime64("1678")) | (dates >= np.datetime64("2262"))).any()


def _days_before(year: Any) -> Any:
    """From the start of year 0, in the Gregorian calendar."""
    return 365 * year + (year + 3) // 4 - (year + 99) // 100 + (year + 399) // 400


class OnCalendar(Node):
    """A part of a component that may hold calendar dates or seasons."""

    def on(self, calendar: Calendar) -> Self:
        """With those placed on a model's clock. A model calls it for every such part, before
        `bind_to`, and may call it again with another calendar."""
        raise NotImplementedError
