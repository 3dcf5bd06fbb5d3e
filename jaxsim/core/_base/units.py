"""Lengths of time. The engine counts in days; a month and a year are exact in binary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from jaxsim.core._base.errors import InputError

YEAR = 365.25
MONTH = YEAR / 12
_DAYS_IN = {"day": 1.0, "week": 7.0, "month": MONTH, "year": YEAR}
OLDEST = 130  # years: a greater age is likelier a code for 'unknown', or in another unit

# Added before rounding down, so that a time meant to lie on a boundary is not put before it.
SLACK = 1e-9
SAME_DATE = 1e-6  # days: dates that are nearer differ only by rounding


@dataclass(frozen=True, order=True)
class Duration:
    """A length of time. Make one with `days`, `months` or `years`. They add and scale."""

    days: float

    def __add__(self, other: Duration) -> Duration:
        return Duration(self.days + other.days) if isinstance(other, Duration) else NotImplemented

    def __sub__(self, other: Duration) -> Duration:
        return Duration(self.days - other.days) if isinstance(other, Duration) else NotImplemented

    def __mul__(self, factor: float) -> Duration:
        return days(self.days * factor) if isinstance(factor, Real) else NotImplemented

    def __truediv__(self, factor: float) -> Duration:
        return days(self.days / factor) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__


@dataclass(frozen=True)
class Date:
    """A moment given as `start` is, in the model's unit: `Date(2020.5)`.

    Where a component takes a moment, a `Duration` counts from the start of the run instead.
    """

    date: float


def days(count: float) -> Duration:
    """`count` days."""
    return Duration(number(count, "days"))


def months(count: float) -> Duration:
    """`count` months, each a twelfth of a year."""
    return Duration(number(count, "months") * MONTH)


def years(count: float) -> Duration:
    """`count` years of 365.25 days."""
    return Duration(number(count, "years") * YEAR)


def unit_days(unit: str, where: str) -> float:
    """The length in days of a named unit."""
    if not isinstance(unit, str) or unit not in _DAYS_IN:
        raise InputError(where, f"{unit!r} is not a unit of time", f"Use {', '.join(_DAYS_IN)}")
    return _DAYS_IN[unit]


def in_days(length: Duration, where: str, *, least: float = -math.inf) -> float:
    """The days in a duration. A bare number is refused, since it could be in any unit."""
    if not isinstance(length, Duration):
        is_bare = isinstance(length, Real) and not isinstance(length, np.timedelta64)
        cause = "has no unit" if is_bare else "is not one fixed length of time"
        raise InputError(where, f"{length!r} {cause}", "Write days(n), months(n) or years(n)")
    if not isinstance(length.days, Real) or math.isnan(length.days):
        raise InputError(where, f"{length.days!r} is not a number of days", "Write days(n)")
    if length.days < least:
        raise InputError(where, f"{length.days:g} days is too short", "Give a longer duration")
    return length.days


def number(value: object, where: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real parameter between two inclusive bounds."""
    # NumPy counts its lengths of time among the integers.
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
