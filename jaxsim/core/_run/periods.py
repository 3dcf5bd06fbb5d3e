"""Lengths of time as numbers of steps, and the steps at which a run reports.

A length must be a whole number of steps, with one exception. Months and years are no whole number
of days, so with a step of a week or less they end at the nearest step; or, in a tie, the earlier.
In a run that starts on a calendar date they are the calendar's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsim.core._base.calendar import months_after
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import MONTH, YEAR, Duration, as_duration, in_days
from jaxsim.core._builtin.moments import Moments, When, check_on_clock
from jaxsim.core._model.model import Model
from jaxsim.core._run.dates import Start, start_date, start_in_days

MAX_STEPS = 10**9
SHORT_STEP = 7  # days
_MAX_YEARS = 3_000_000
_DRIFT = 90  # days, by which the calendar's months may stray from even ones in 10,000 years


def is_whole(count: Any) -> Any:
    return abs(count - np.round(count)) <= 1e-6


def nearest_step(days: Any, step: float) -> Any:
    """The number of the step at which so many days end."""
    return np.ceil(days / step - 0.5 - 1e-9).astype(np.int64)


@dataclass(frozen=True)
class Periods:
    """Equal periods from a run's start: each of some `steps`, or else of some `months`.

    Attributes:
        step: in days.
        date: the start, if the months are the calendar's.
    """

    steps: int = 0
    months: int = 0
    step: float = 0.0
    date: np.datetime64 | None = None

    @classmethod
    def of(
        cls, model: Model, length: Duration, where: str, date: np.datetime64 | None, least: int = 0
    ) -> Periods:
        """For a run from a calendar date, or from None. Any unfit length is refused."""
        days, step = in_days(length, where), float(model.step)
        if where != "report_every":  # which may be far longer than the run, to report only its end
            check_length(days, where)
        steps, months = days / step, days / MONTH
        if least - 1e-6 <= steps <= MAX_STEPS + 1e-6:
            # A step such as years(1 / 365) divides even years, and not the calendar's.
            is_real = date is not None and (is_whole(step) or is_whole(1 / step))
            in_months = step <= SHORT_STEP and round(months) > 0 and is_whole(months)
            if in_months and (is_real or not is_whole(steps)):
                return cls(months=round(months), step=step, date=date)
            if is_whole(steps):
                return cls(round(steps))
        remedy = f"Give a whole number of steps from {least} to {MAX_STEPS:,}"
        if step <= SHORT_STEP:
            remedy += ", or whole months or years"
        raise InputError(where, f"it is {steps:g} steps long", remedy)

    def __str__(self) -> str:
        return f"those of {self.months} months" if self.months else str(self.steps)

    @property
    def fewest(self) -> int:
        """No period has fewer steps."""
        return self.steps or max(int(28 * self.months / self.step) - 1, 1)

    def end_of(self, periods: Any) -> Any:
        """The step at which so many have passed."""
        if not self.months:
            return periods * self.steps
        days = periods * self.months * MONTH
        if self.date is not None:
            later = months_after(self.date, periods * self.months)
            days = (later - self.date) / np.timedelta64(1, "D")
        return nearest_step(days, self.step)

    def between(self, first: int, last: int) -> NDArray[np.int64]:
        """The steps from `first`, and before `last`, at which a period begins."""
        if not self.months:
            return np.arange(-(-first // self.steps) * self.steps, last, self.steps)
        days = np.array([max(first * self.step - _DRIFT, 0), last * self.step + _DRIFT])
        low, high = (days // (self.months * MONTH)).astype(int)
        steps = self.end_of(np.arange(low, high + 1))
        return steps[(steps >= first) & (steps < last)]

    def ends_at(self, step: int) -> bool:
        return bool(self.between(step, step + 1).size)


def steps_in(
    model: Model, length: Duration, where: str, *, least: int = 0, date: np.datetime64 | None = None
) -> int:
    """Convert a length of time to a whole number of the model's steps.

    With a step of a week or less, whole months and years end at the nearest step. Any other length
    that is not a whole number of steps is refused.

    Args:
        model: the model.
        length: the length of time.
        where: what error messages call the argument.
        least: the fewest steps allowed, 0 by default.
        date: the calendar date from which the length counts. By default there is none, and all
            months are equally long.

    Returns:
        The number of steps.
    """
    return int(Periods.of(model, length, where, date, least).end_of(1))


def steps_until(model: Model, moment: When, start: Start, where: str) -> int:
    """From a run's start to a later moment, which must lie between two steps."""
    if (length := as_duration(moment)) is not None:
        return steps_in(model, length, where, least=1, date=start_date(start))
    begins, placed = start_in_days(model, start), Moments([moment], where).on(model.calendar)
    check_on_clock(placed, model, begins, where)
    steps = float(placed.values[0] * model.calendar.unit - begins) / float(model.step)
    if not (is_whole(steps) and 1 <= round(steps) <= MAX_STEPS):
        remedy = "Give a later date on which a step begins, or a length such as years(5)"
        raise InputError(where, f"it is {steps:g} steps after the start", remedy)
    return round(steps)


def steps_in_turn(
    model: Model, lengths: Sequence[Duration], date: np.datetime64 | None
) -> list[int]:
    """Of segments. Months count on through them, so that four of a year are as long as one of
    four years."""
    found: list[int] = []
    months = 0  # since `date`
    for length in lengths:
        own = Periods.of(model, length, "duration", date)
        each = Periods(months=1, step=float(model.step), date=date)
        found.append(int(each.end_of(months + own.months) - each.end_of(months)) + own.steps)
        months += own.months
        if own.steps and date is not None:
            seconds = round((each.end_of(months) + own.steps) * each.step * 86_400)
            date, months = date + np.timedelta64(seconds, "s"), 0
    return found


def check_length(days: float, where: str) -> None:
    if not abs(days) <= _MAX_YEARS * YEAR:
        remedy = f"Check its unit, and give at most {_MAX_YEARS:,} years"
        raise InputError(where, f"it is {days / YEAR:,.10g} years long", remedy)
