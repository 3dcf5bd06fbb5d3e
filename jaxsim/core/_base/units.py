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
    """A length of time. Make one with `days`, `weeks`, `months` or `years`.

    Durations add, subtract and scale, and one divides by another to give a number.

    >>> weeks(2) + 3 * days(1)
    Duration(days=17.0)
    >>> years(1) / months(1)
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
    """A moment on the run's clock: a number in the model's unit, as in `Date(2020.5)`, or a
    calendar date, as in `Date("2025-03-01")`.

    Where a component takes a moment, a `Duration` counts from the start of the run instead.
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
    """`count` days."""
    return _counted(count, "days", 1.0)


def weeks(count: float | NotYetDrawn) -> Duration:
    """`count` weeks of 7 days."""
    return _counted(count, "weeks", 7.0)


def months(count: float | NotYetDrawn) -> Duration:
    """`count` months, each a twelfth of a year."""
    return _counted(count, "months", MONTH)


def years(count: float | NotYetDrawn) -> Duration:
    """`count` years of 365.25 days."""
    return _counted(count, "years", YEAR)


def _counted(count: object, unit: str, length: float) -> Duration:
    if hasattr(count, "_times_unit"):  # it is uncertain, and a constructor will get a `Duration`
        return count._times_unit(Duration(length))
    return Duration(number(count, unit) * length)


def unit_days(unit: str, where: str) -> float:
    """The length in days of a named unit."""
    if not isinstance(unit, str) or unit not in _DAYS_IN:
        raise InputError(where, f"{unit!r} is not a unit of time", f"Use {', '.join(_DAYS_IN)}")
    return _DAYS_IN[unit]


def in_days(length: Duration, where: str, *, least: float = -math.inf) -> float:
    """The days in a duration. A bare number is refused, since it could be in any unit."""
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
    """A finite real parameter between two inclusive bounds."""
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
    """A finite real parameter above zero."""
    real = number(value, where)
    if real <= 0:
        raise InputError(where, f"{real:g} is not above zero", "Give a positive value")
    return real


def whole(value: object, where: str, low: float = 0, high: float = math.inf) -> int:
    """A whole-number parameter between two inclusive bounds."""
    if not number(value, where, low, high).is_integer():
        raise InputError(where, f"{value} is not a whole number", "Give a whole number")
    return int(value)  # type: ignore[call-overload]
