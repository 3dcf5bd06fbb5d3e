"""What turns the labels of time in data into days from the start of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration._problem.arrays import Floats
from jaxsim.core._runner_interface import SHORT_STEP, Calendar, Periods, is_whole, nearest_step
from jaxsim.kit.time import MONTH

NEAR = 1e-5  # days
_EVEN = Calendar("months")


@dataclass(frozen=True)
class Clock:
    """With a short step, months differ in their steps. Rows that go by months or years are then
    laid out in `even` time, in which they do not, and matched with the reports at last.

    Attributes:
        start: in days, as the engine has it.
        date: the day that begins then, if it is known.
        step: in days.
        calendar: the run's, if it starts on a calendar date.
        months: those between its reports, if their steps differ.
    """

    unit: str
    start: float
    date: np.datetime64 | None
    step: float = math.inf
    calendar: Calendar | None = None
    months: int = 0

    @property
    def has_uneven_months(self) -> bool:
        return self.step <= SHORT_STEP

    @property
    def _real(self) -> Calendar | None:
        return self.calendar if self.has_uneven_months else None

    @property
    def even_start(self) -> float:
        return float(_EVEN.days_of(np.asarray(self.date))) if self._real else self.start

    def days_to(self, dates: Any) -> Floats:
        """From the start to calendar dates; NaN for NaT."""
        dates = np.asarray(dates, "M8[s]")
        if self.calendar is None:
            return (dates - self.date) / np.timedelta64(1, "D")
        known = ~np.isnat(dates)
        days = self.calendar.days_of(np.where(known, dates, np.datetime64(0, "s")))
        return np.where(known, days - self.start, np.nan)

    def even(self, days: Floats, *, of_reports: bool = False) -> Floats:
        """Days from the start, in even time.

        Args:
            of_reports: each is the time of a report, which may stand for the end of a month.
        """
        even = days
        if self._real:
            even = _EVEN.days_of(self._real.dates_of(self.start + days)) - self.even_start
        months = np.round(even / MONTH)
        is_end = abs(self._end_of(months) - days) < NEAR
        return np.where(is_end & of_reports, months * MONTH, even)

    def uneven(self, even: Floats) -> Floats:
        """The reverse of `even`."""
        return self.days_to(_EVEN.dates_of(self.even_start + even)) if self._real else even

    def at_steps(self, even: Floats, reports: Floats) -> Floats:
        """Even times, as the days to the nearest step. A component's own reports can lie between
        steps, and are kept to."""
        days = nearest_step(self.uneven(even), self.step) * self.step
        days = np.where(is_whole(even / MONTH), self._end_of(np.round(even / MONTH)), days)
        is_own = _among(even, reports) & ~is_whole(even / self.step) & ~_among(days, reports)
        return np.where(is_own, even, days)

    def _end_of(self, months: Floats) -> Floats:
        each = Periods(months=1, step=self.step, date=self.date if self._real else None)
        return each.end_of(months.astype(np.int64)) * self.step


def _among(days: Floats, reports: Floats) -> Any:
    place = np.searchsorted(reports, days - NEAR).clip(max=reports.size - 1)
    return abs(reports[place] - days) <= NEAR
