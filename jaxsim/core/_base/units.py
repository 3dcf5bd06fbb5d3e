"""Lengths of time. The engine counts in days; a month and a year are exact in binary."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, overload

import numpy as np

from jaxsim.core._base.errors import InputError

if TYPE_CHECKING:
    from jaxsim.core._base.unknowns import NotYetDrawn

YEAR = 365.25
MONTH = YEAR / 12
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": MONTH, "year": YEAR}
OLDEST = 130  # years: a greater age is likelier a code for 'unknown', or in another unit

# Added before rounding down, so that a time meant to lie on a boundary is not put before it.
SLACK = 1e-9
SAME_DATE = 1e-6  # days: dates that are nearer differ only by rounding


@dataclass(frozen=True, order=True)
class Duration:
    """A length of time. It is returned by `days`, `weeks`, `months` and `years`.

    Durations can be added, subtracted, compared, and multiplied or divided by a number. Dividing
    one by another gives a number.

    Attributes:
        days: the length in days.

    >>> import jaxsim as js
    >>> js.weeks(2) + 3 * js.days(1)
    Duration(days=17.0)
    >>> js.years(1) / js.months(1)
    12.0
    """

    days: float

    def __add__(self, other: Duration) -> Duration:
        length = as_duration(other)
        return NotImplemented if length is None else Duration(self.days + length.days)

    def __radd__(self, other: Duration | int) -> Duration:
        if type(other) is int and other == 0:  # from which `sum` starts
            return self
        length = as_duration(other)
        return NotImplemented if length is None else length + self

    def __sub__(self, other: Duration) -> Duration:
        length = as_duration(other)
        return NotImplemented if length is None else Duration(self.days - length.days)

    def __neg__(self) -> Duration:
        return Duration(-self.days)

    def __mul__(self, factor: float) -> Duration:
        return days(self.days * factor) if _is_number(factor) else NotImplemented

    @overload
    def __truediv__(self, by: Duration) -> float: ...
    @overload
    def __truediv__(self, by: float) -> Duration: ...
    def __truediv__(self, by: Duration | float) -> Duration | float:
        if isinstance(by, Real) and _is_number(by):
            return days(self.days / by)
        length = as_duration(by)
        return NotImplemented if length is None else self.days / length.days

    __rmul__ = __mul__


@dataclass(frozen=True)
class Date:
    """A date on the run's clock, for any argument that takes a moment, such as `start` or `end`.

    A `Duration` in the same place counts from the start of the run instead. So in a run from 2020,
    `Date(2025)` and `years(5)` are the same moment.

    Args:
        date: a number in the model's unit, or a calendar date as ISO text or a `datetime.date`.

    >>> import jaxsim as js
    >>> mid_2020 = js.Date(2020.5)  # in a model whose unit is the year
    >>> first_of_march = js.Date("2025-03-01")
    """

    date: float | str | datetime.date


def _is_number(value: object) -> bool:
    # NumPy counts its lengths of time among the integers.
    return isinstance(value, Real) and not isinstance(value, np.timedelta64)


def as_duration(length: object) -> Duration | None:
    """A `Duration`, also from a `timedelta` of Python, NumPy or pandas. Anything else is None."""
    if isinstance(length, datetime.timedelta):
        return Duration(length / datetime.timedelta(days=1))
    if isinstance(length, np.timedelta64) and not np.isnat(length):
        unit = np.datetime_data(length.dtype)[0]
        if unit in ("Y", "M"):
            return months(int(length.astype("m8[M]").astype(int)))
        return None if unit == "generic" else Duration(float(length / np.timedelta64(1, "D")))
    return length if isinstance(length, Duration) else None


def days(count: float | NotYetDrawn) -> Duration:
    """A length of time in days.

    Args:
        count: the number of days. It may be fractional, or an `Uncertain`.

    Returns:
        A `Duration`.

    >>> import jaxsim as js
    >>> js.days(14) == js.weeks(2)
    True
    """
    return _counted(count, "days", 1.0)


def weeks(count: float | NotYetDrawn) -> Duration:
    """A length of time in weeks of 7 days.

    Args:
        count: the number of weeks. It may be fractional, or an `Uncertain`.

    Returns:
        A `Duration`.

    >>> import jaxsim as js
    >>> js.weeks(2).days
    14.0
    """
    return _counted(count, "weeks", 7.0)


def months(count: float | NotYetDrawn) -> Duration:
    """A length of time in months, each a twelfth of a year, or 30.4375 days.

    In a run that starts on a calendar date, reports and moments that are given in whole months
    follow the calendar's own months. Ages and waiting times never do.

    Args:
        count: the number of months. It may be fractional, or an `Uncertain`.

    Returns:
        A `Duration`.

    >>> import jaxsim as js
    >>> js.months(6) == js.years(0.5)
    True
    """
    return _counted(count, "months", MONTH)


def years(count: float | NotYetDrawn) -> Duration:
    """A length of time in years of 365.25 days.

    In a run that starts on a calendar date, reports and moments that are given in whole years
    follow the calendar's own years. Ages and waiting times never do.

    Args:
        count: the number of years. It may be fractional, or an `Uncertain`.

    Returns:
        A `Duration`.

    >>> import jaxsim as js
    >>> js.years(2).days
    730.5
    """
    return _counted(count, "years", YEAR)


def _counted(count: object, unit: str, length: float) -> Duration:
    if hasattr(count, "_times_unit"):  # it is uncertain, and a constructor will get a `Duration`
        return count._times_unit(Duration(length))
    return Duration(number(count, unit) * length)


def unit_days(unit: str, where: str) -> float:
    """Look up the length of a unit of time.

    Args:
        unit: "day", "week", "month" or "year". Anything else raises `InputError`.
        where: what error messages call the argument.

    Returns:
        The length in days.
    """
    if not isinstance(unit, str) or unit not in _DAYS_IN:
        raise InputError(where, f"{unit!r} is not a unit of time", f"Use {', '.join(_DAYS_IN)}")
    return _DAYS_IN[unit]


def in_days(length: Duration, where: str, *, least: float = -math.inf) -> float:
    """Check a length of time that a user gave, and convert it to days.

    Args:
        length: a `Duration` or a `timedelta`. A bare number is refused, since it has no unit.
        where: what error messages call the argument.
        least: the shortest length allowed, in days. By default there is no limit.

    Returns:
        The length in days.
    """
    if (known := as_duration(length)) is None:
        cause = "has no unit" if _is_number(length) else "is not one fixed length of time"
        raise InputError(where, f"{length!r} {cause}", "Write days(n), months(n) or years(n)")
    length = known
    if not isinstance(length.days, Real) or math.isnan(length.days):
        raise InputError(where, f"{length.days!r} is not a number of days", "Write days(n)")
    if length.days < least:
        raise InputError(where, f"{length.days:g} days is too short", "Give a longer duration")
    return length.days


def number(value: object, where: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Check that a parameter is a finite number within bounds, or raise `InputError`.

    Args:
        value: what the user gave.
        where: what error messages call the argument.
        low, high: the least and greatest values allowed. By default there is no limit.

    Returns:
        The value as a float.
    """
    # NumPy counts its lengths of time among the integers.
    if hasattr(value, "_times_unit"):
        cause = "it cannot be uncertain, as it is no part of a model"
        raise InputError(where, cause, "Give a number, such as its `central` value")
    if not isinstance(value, Real) or isinstance(value, np.timedelta64) or not math.isfinite(value):
        raise InputError(where, f"{value!r} is not a finite number", "Give a number")
    if not low <= float(value) <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(where, f"{float(value):g} is out of range", f"Give a value {bounds}")
    return float(value)


def positive(value: object, where: str) -> float:
    """Check that a parameter is a finite number above zero, or raise `InputError`.

    Args:
        value: what the user gave.
        where: what error messages call the argument.

    Returns:
        The value as a float.
    """
    real = number(value, where)
    if real <= 0:
        raise InputError(where, f"{real:g} is not above zero", "Give a positive value")
    return real


def whole(value: object, where: str, low: float = 0, high: float = math.inf) -> int:
    """Check that a parameter is a whole number within bounds, or raise `InputError`.

    Args:
        value: what the user gave.
        where: what error messages call the argument.
        low, high: the least and greatest values allowed. By default, 0 and no limit.

    Returns:
        The value as an int.
    """
    if not number(value, where, low, high).is_integer():
        raise InputError(where, f"{value} is not a whole number", "Give a whole number")
    return int(value)  # type: ignore[call-overload]
