"""`start`, `end`, `every` and `at` for what acts in whole calendar years."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxsim.core import Context, Date, Duration, InputError, Model, Threshold
from jaxsim.kit import Node
from jaxsim.kit.inputs import caution, listed, whole
from jaxsim.kit.time import YEAR, At, Moments, Timetable, Trigger, calendar_date, in_days, unit_days
from jaxsim.ncd._part import ROUNDING, calendar_year

ALWAYS = 10**6
_PLAIN, _COUNTED, _DATED = range(3)  # a calendar year; years since the run's first; a `Date`


class Years(Node):
    """A moment stands for the year that holds it, and a bare number is that year. A threshold
    counts from the next year to begin.

    Args:
        where: how errors name each of the four arguments.

    Attributes:
        numbers: the first year, the last, and those `at` which it acts. Unless it `is_plain`, they
            are calendar years only in the copy that `from_year` or `in_run` gives.
    """

    keeps_arguments = False
    static = ("_where",)

    def __init__(
        self, where: Mapping[str, str], start: Trigger, end: Trigger, every: Duration | None, at: At
    ) -> None:
        self._where = where["start"], where["end"], where["at"]
        self.every = None if every is None else np.int32(_whole_years(every, where["every"]))
        rounds = () if at is None else listed(at) or [at]
        if every is not None and len(rounds) > 1:
            cause = "it has both `every` and several moments"
            raise InputError(where["at"], cause, "Give only the first")
        if end is not None and every is None and len(rounds) == 1:
            remedy = "Give `every` to repeat it up to then, or leave out `end`"
            raise InputError(where["end"], "it acts only once, so nothing ends", remedy)
        given = {"start": start, "end": end}
        self.thresholds = {role: v for role, v in given.items() if isinstance(v, Threshold)}
        self._triggers: Timetable | None = None
        if "start" in self.thresholds or (start is None and every is not None and at is None):
            start = Duration(0.0)
        first = -ALWAYS if start is None else start
        last = ALWAYS if end is None or "end" in self.thresholds else end
        moments = enumerate([first, last, *rounds])
        read = [_year(moment, self._at(place), place != 1) for place, moment in moments]
        kinds, values = map(np.array, zip(*read, strict=True))
        self.numbers: Any = np.where(kinds == _DATED, 0, values).astype(np.int32)
        self._counted = kinds == _COUNTED if _COUNTED in kinds else None
        self._dates = np.where(kinds == _DATED, values, np.nan) if _DATED in kinds else None
        if kinds[0] == kinds[1]:
            whole(int(values[1]), where["end"], int(values[0]))

    def _at(self, place: int) -> str:
        return self._where[min(place, 2)]

    @property
    def is_plain(self) -> bool:
        """Whether its years are known without a model or a run."""
        return self._counted is None and self._dates is None and not self.thresholds

    def in_unit(self, unit: str) -> Self:
        """With each `Date` as its year, in a model whose dates are in this unit."""
        if self._dates is None:
            return self
        numbers = self.numbers.copy()
        for place in np.flatnonzero(~np.isnan(self._dates)).tolist():
            years = self._dates[place] * unit_days(unit, "unit") / YEAR
            numbers[place] = _begun(years, self._at(place), place != 1)
        return self.replace(numbers=numbers, _dates=None)

    def bound(self, model: Model) -> Self:
        """As `in_unit`, and with a timetable whose thresholds the model will follow."""
        own = self.in_unit(model.unit)
        if not self.thresholds:
            return own
        place = 0 if own.numbers[0] > -ALWAYS or own.numbers.size == 2 else 2
        days = max(float(own.numbers[place]), 0) * YEAR
        is_counted = not days or (own._counted is not None and own._counted[place])
        opens = Duration(days) if is_counted else Date(days / unit_days(model.unit, "unit"))
        start, end = self.thresholds.get("start", opens), self.thresholds.get("end")
        owner = self._where[0].rpartition(",")[0]
        return own.replace(_triggers=Timetable(owner, None, None, end, start, lasting=True))

    def from_year(self, first: Any) -> Self:
        """In a run that starts in this year, as if `start` were met at once and `end` never."""
        if self._counted is None:
            return self
        return self.replace(numbers=self.numbers + self._counted * first, _counted=None)

    def in_run(self, ctx: Context) -> Self:
        """As `from_year`, with the thresholds that have been met so far."""
        own = self.from_year(first := calendar_year(ctx.start))
        if self._triggers is None:
            return own
        dates, numbers = self._triggers.dates_in(ctx), jnp.asarray(own.numbers)
        gone = {
            "start": jnp.ceil((dates.opens - ctx.start) / YEAR - ROUNDING),
            "end": jnp.floor((dates.end - ctx.start) / YEAR),
        }
        for place, role in enumerate(gone):
            if role in self.thresholds:
                year = jnp.minimum(first + gone[role], ALWAYS)
                numbers = numbers.at[place].set(year.astype(numbers.dtype))
        return own.replace(numbers=numbers)

    def has(self, year: Any) -> Any:
        """Whether it acts in a year, or in each of several. It works on the host and in a step."""
        first, last, *rounds = (self.numbers[k] for k in range(self.numbers.size))
        acts = (year >= first) & (year <= last)
        if self.every is not None:
            since = year - (rounds[0] if rounds else first)
            return acts & (since >= 0) & (since % self.every == 0)
        return acts & (sum(year == each for each in rounds) > 0) if rounds else acts


def _whole_years(length: Duration, where: str) -> int:
    years = in_days(length, where) / YEAR
    if not 0.5 < years < ALWAYS or abs(years - round(years)) > ROUNDING:
        cause = f"it is {years:g} years, and the model acts once a year"
        raise InputError(where, cause, "Give a whole number of years, such as years(5)")
    return round(years)


def _year(moment: Any, where: str, begins: bool) -> tuple[int, float]:
    """Its kind, and its value. `begins` if something starts then."""
    if isinstance(moment, Real) and not isinstance(moment, np.timedelta64):
        return _PLAIN, whole(moment, where, -ALWAYS, ALWAYS)
    read = Moments([moment], where)
    if (date := calendar_date(moment.date if isinstance(moment, Date) else moment)) is not None:
        year = date.astype("M8[Y]")
        return _PLAIN, _begun(1970 + year.astype(int) + 0.5 * (date > year), where, begins)
    if read.dated[0]:
        return _DATED, read.values[0]
    return _COUNTED, _begun(read.values[0] / YEAR, where, begins)


def _begun(years: float, where: str, begins: bool) -> int:
    """The year that holds a moment."""
    year = whole(np.floor(years + ROUNDING), where, -ALWAYS, ALWAYS)
    if begins and years - year > ROUNDING:
        cause = "it is part of the way through a year, and counts from the beginning of that year"
        caution(where, cause, "Give the beginning of the first year that is meant")
    return year
