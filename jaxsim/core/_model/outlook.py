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
    """A whole run, as seen from one of its segments. Dates are in days.

    Attributes:
        first: the date on which the segment takes over.
        end: the latest on which the run can end.
        founders: the rows of the people table, or infinity if it cannot be read.
        people: the most who are ever in the run; infinity if any can be added.
        given: the names of the starting tables, and of the people's columns.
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
        """A date as the run's `start` was given, for a message."""
        if self.dated and math.isfinite(date):
            return date_text(self.calendar.dates_of(date)[()])
        return f"{self.unit} {date / unit_days(self.unit, 'unit'):g}"

    def check_overlap(self, where: str, first: float, last: float) -> None:
        """For what acts only between two dates. One after the end is no error, since a trial may
        well run a model for less than its usual time."""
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
    """One of the parts into which a large population is dealt, to run on several cores.

    Attributes:
        which: from 0, of `count` chunks.
        everyone: the founders of all chunks, by the columns that were given.
        founders: how many those are.
        start: in days.
    """

    which: int
    count: int
    everyone: Columns
    founders: int
    start: float
    model: Model
