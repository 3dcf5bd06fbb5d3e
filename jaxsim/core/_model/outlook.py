"""What is known of a run before it starts, so that components can refuse what could never apply."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._base.units import SAME_DATE, number, unit_days
from jaxsim.core._base.user_arrays import named_levels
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

    def shown(self, date: float) -> str:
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


def check_outlook(
    segments: Sequence[tuple[Model, float]], people: Any, tables: Any, start: float
) -> None:
    """Show each component the run, from the arguments of `simulate` and the segments' steps.

    It takes the whole population, and so is not for a chunk or a sample of it.
    """
    unit, step = segments[0][0].unit, float(segments[0][0].step)
    first = start = number(start, "start") * unit_days(unit, "unit")
    end = start + step * sum(steps for _, steps in segments)
    columns = list(people.keys()) if hasattr(people, "keys") else []
    sizes: Any = [people] if isinstance(people, Real) else [np.size(people[c]) for c in columns[:1]]
    founders = float(sizes[0]) if sizes and sizes[0] >= 0 else math.inf
    most = math.inf if any(model._grows for model, _ in segments) else founders
    given = {*columns, *named_levels(people), *(tables if isinstance(tables, Mapping) else ())}
    before: dict[str, Any] = {}
    for model, steps in segments:
        outlook = Outlook(unit, start, first, end, founders, most, given)
        for extension in model._extensions:
            if not are_equal(extension, before.get(extension.name)):
                extension._foresee(model, outlook)
        before, first = {c.name: c for c in model.components}, first + step * steps
