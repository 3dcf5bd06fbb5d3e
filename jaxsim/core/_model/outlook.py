"""What is known of a run before it starts, so that components can refuse what could never apply."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxsim.core._base.calendar import Calendar, date_text
from jaxsim.core._base.column import Columns
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.units import SAME_DATE, unit_days

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model


@dataclass(frozen=True)
class Outlook:
    """What is known of a whole run before it starts, as seen from one of its segments.

    The engine makes it and passes it to `Extension.check_outlook`. Dates are in days.

    Args:
        unit: the model's unit of time, such as "year".
        start: the first date of the whole run.
        first: the date on which this segment takes over.
        end: the latest date on which the run can end.
        founders: the number of rows in the starting people table, or infinity if it cannot be read.
        people: the most people who are ever in the run, or infinity if any can be added.
        given: the names of the starting tables, and of the columns given for the people.
        calendar: converts between days and calendar dates.
    """

    unit: str
    start: float
    first: float
    end: float
    founders: float
    people: float
    given: Collection[str]
    calendar: Calendar

    @property
    def dated(self) -> bool:
        """Whether the run starts on a calendar date."""
        return self.calendar.dated

    def shown(self, date: float) -> str:
        """Write a date for a message, in the form in which the run's `start` was given.

        Args:
            date: the date, in days.

        Returns:
            A calendar date, or text such as "year 2020".
        """
        if self.dated and math.isfinite(date):
            return date_text(self.calendar.dates_of(date)[()])
        return f"{self.unit} {date / unit_days(self.unit, 'unit'):g}"

    def check_overlap(self, where: str, first: float, last: float) -> None:
        """Check that something which acts only between two dates can act during the run.

        If it is over before the run starts, `InputError` is raised, unless the run continues an
        earlier result. If it is over before its segment starts, there is a warning. If it begins
        after the run ends there is also only a warning, since a trial may well run a model for less
        than its usual time.

        Args:
            where: what the message calls it.
            first, last: the dates between which it acts, in days.
        """
        remedy = (
            f"Date(x) is in the model's unit, the {self.unit}, and days(n) counts from the start "
            "of the whole run. Correct the moment, or the run's `start` or length"
        )
        if last < self.start - SAME_DATE:
            if "next_event" in self.given:  # the people are from a result, which this run continues
                return
            cause = f"it is over by {self.shown(last)}, before the run starts"
            raise InputError(where, f"{cause} at {self.shown(self.start)}", remedy)
        if last < self.first - SAME_DATE:
            cause = f"it is over by {self.shown(last)}, before its segment starts"
            caution(where, f"{cause} at {self.shown(self.first)}", remedy)
        if first > self.end + SAME_DATE:
            cause = f"it does nothing before {self.shown(first)}, and the run ends"
            caution(where, f"{cause} at {self.shown(self.end)}", remedy)


@dataclass(frozen=True)
class Chunk:
    """One of the parts into which a large population is split, to run on several cores.

    The engine makes it and passes it to `Extension.for_chunk`.

    Args:
        which: the number of this chunk, counted from 0.
        count: the number of chunks.
        everyone: the starting population of all of the chunks, as the columns that were given.
        founders: the number of people in that population.
        start: the run's first date, in days.
        model: the model.
    """

    which: int
    count: int
    everyone: Columns
    founders: int
    start: float
    model: Model
