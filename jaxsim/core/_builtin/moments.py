"""Points in time, as users give them."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core._base.calendar import Calendar, OnCalendar, calendar_date, date_text
from jaxsim.core._base.column import listed
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import YEAR, Date, Duration, as_duration, in_days, number, unit_days
from jaxsim.core._builtin.threshold import Threshold
from jaxsim.core._model.outlook import Outlook

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model

# The text is an ISO date, and the number a date in the model's unit.
When = Duration | Date | datetime.date | np.datetime64 | str | float

FORMS = (
    "Write days(n) for n days after the start, Date(x) in the model's unit, or a calendar date "
    "such as '2025-03-01'"
)
_BARE, _OTHER = np.inf, -np.inf
_FAR = 1000  # years: no calendar year is taken to be less, nor a date meant to be further off


def is_moment(value: object) -> bool:
    """Whether a value is one point in time, in any form."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_date = isinstance(value, Date) or calendar_date(value) is not None
    return is_number or is_date or as_duration(value) is not None


class Moments(OnCalendar):
    """Points in time, each given as a date or as a time since the start of the run.

    Keep it anywhere among a component's attributes. The model then places any calendar dates on its
    clock, and a run refuses a moment that could be misread.

    Args:
        moments: one or several, each a `Duration`, a `Date`, a calendar date, or a number in the
            model's unit.
        where: what error messages call the argument.

    Attributes:
        dated: [moments] whether each is a date.
        values: [moments] a date in the model's unit, or else the days since the start. A calendar
            date is NaN until the component is in a model.
    """

    not_in_metadata = ("_written", "_calendar")
    _calendar: Calendar | None = None  # only if some are so many of its months after the start

    def __init__(self, moments: When | Sequence[When], where: str) -> None:
        given = [moments] if isinstance(moments, Mapping) else listed(moments)
        read = [_read(moment, where) for moment in given or [moments]]
        # `_written` is a calendar date in seconds since 1970, `_BARE` or `_OTHER`.
        self.dated, self.values, self._written = map(np.array, zip(*read, strict=True))

    def on(self, calendar: Calendar) -> Self:
        own = self
        if (known := np.isfinite(self._written)).any():
            dates = np.where(known, self._written, 0).astype(np.int64).astype("M8[s]")
            placed = calendar.days_of(dates) / calendar.unit
            own = self.replace(values=np.where(known, placed, self.values))
        if calendar.kind == "real" and calendar.counts_in_months(own.values[~own.dated]).any():
            return own.replace(_calendar=calendar)
        return own if own._calendar is None else own.replace(_calendar=None)

    def days(self, start: Any, unit: str) -> Array:
        """Place the moments on a run's clock, inside a step.

        Args:
            start: the date on which the run starts, in days.
            unit: the model's unit.

        Returns:
            [moments] the dates in days.
        """
        return jnp.where(self.dated, self.values * unit_days(unit, "unit"), self._after(start))

    def within(self, run: Outlook) -> NDArray[np.float64]:
        """Place the moments on a run's clock, before the run starts.

        Args:
            run: what is known of the run.

        Returns:
            [moments] the dates in days, as a NumPy array.
        """
        dates = self.values * unit_days(run.unit, "unit")
        return np.where(self.dated, dates, self._after(run.start))

    def _after(self, start: Any) -> Any:
        if self._calendar is None:
            return start + self.values
        return self._calendar.later(start, self.values)


def later(model: Model, time: Any, length: Any) -> Any:
    """Add a length of time to a date.

    If the run started on a calendar date, whole months and years are those of the calendar.

    Args:
        model: the model that is being run.
        time: the date, in days.
        length: the length of time, in days.

    Returns:
        The later date, in days.
    """
    return model.calendar.later(time, length) if model.dated else time + length


def _read(moment: Any, where: str) -> tuple[bool, float, float]:
    if isinstance(moment, Threshold):
        remedy = "Give a Threshold as `start` or `end`"
        raise InputError(where, "a Threshold is not a moment", remedy)
    if as_duration(moment) is not None:
        return False, in_days(moment, where, least=0), _OTHER
    value = moment.date if isinstance(moment, Date) else moment
    if (date := calendar_date(value)) is not None:
        return True, np.nan, float(date.astype(np.int64))
    if isinstance(value, str) or not is_moment(moment):
        raise InputError(where, f"{moment!r} is not a moment", FORMS)
    return True, number(value, where), _OTHER if isinstance(moment, Date) else _BARE


def check_moments(model: Model, start: float) -> None:
    """Refuse the moments that a run from `start` days could misread."""
    for component in model.components:
        name = component.name
        where = name[1:] if name.startswith("_") else f"{type(component).__name__} '{name}'"
        for part in jax.tree.leaves(component, lambda part: isinstance(part, Moments)):
            if isinstance(part, Moments) and not isinstance(part.dated, jax.core.Tracer):
                check_on_clock(part, model, start, where)


def check_on_clock(moments: Moments, model: Model, start: float, where: str) -> None:
    """As `check_moments`, for some that have been placed on the model's calendar."""
    unit = unit_days(model.unit, "unit")
    begins = f"the run starts at {model.unit} {start / unit:g}"
    for k in np.flatnonzero(moments.dated):
        value, written = float(moments.values[k]), float(moments._written[k])
        is_far = abs(value * unit - start) >= _FAR * YEAR
        if np.isfinite(written):
            if not model.dated and (is_far or not start or model.unit in ("day", "week")):
                date = date_text(np.datetime64(int(written), "s"))
                remedy = f"Start the run on a date, as with start='{date}', or write days(n)"
                raise InputError(where, f"{date} is a calendar date, but {begins}", remedy)
        elif written == _BARE and not _is_plain(value, model, start):
            cause = f"{value:g} has no unit, and could be a date or a time since the start"
            raise InputError(where, cause, FORMS)
        elif model.dated and is_far:
            cause = f"Date({value:g}) is in {model.unit}s since year 0, and so far from the run"
            raise InputError(where, cause, "Write a calendar date such as '2025-03-01', or days(n)")


def _is_plain(value: float, model: Model, start: float) -> bool:
    """Whether a bare number has one reading: it is a calendar year in a run that starts in one, or
    the date, the time since the start and the steps taken are all the same."""
    if start:
        return model.unit == "year" and min(value, start / YEAR) >= _FAR
    step, unit = float(model.step), unit_days(model.unit, "unit")
    return not value or step == unit or step < unit == 1
