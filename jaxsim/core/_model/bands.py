"""Bands of age or of time as a column that is always current.

What varies with time can then be treated as what varies by a column: counts are kept by it, and a
risk that reads it draws again when it changes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.calendar import Calendar, OnCalendar
from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import SLACK, YEAR
from jaxsim.core._kernels.arrays import take
from jaxsim.core._model.events import Changed, Due, On
from jaxsim.core._model.extension import Extension, Needs
from jaxsim.core._model.risk import Risk, Shift
from jaxsim.core._random.draws import Draws
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model
    from jaxsim.core._state.context import Context

_PREFIX = "_passed "


def band_column(clock: str, bounds: Sequence[float]) -> str:
    """The name of a column that holds how many of these rising bounds each person has passed. A
    model adds it by itself, once a component lists it among what it reads, tracks or scans.

    Args:
        clock: "age"; "date"; "season", on which the count goes on rising from year to year; or
            "since" and a people column, for the time since that last changed.
        bounds: in days.
    """
    return f"{_PREFIX}{clock}:{','.join(repr(float(bound)) for bound in bounds)}"


def bands_named(name: str) -> Bands | None:
    """The component that keeps a `band_column`. Any other name gives None."""
    if not (isinstance(name, str) and name.startswith(_PREFIX)):
        return None
    clock, _, listed = name.removeprefix(_PREFIX).rpartition(":")
    bounds = np.array(listed.split(","), np.float64)
    if clock.startswith("since "):
        return _DurationBands(name, bounds, clock.removeprefix("since "))
    return {"age": Bands, "date": _DateBands, "season": _Seasons}[clock](name, bounds)


class Bands(Extension):
    """Keeps a column of how many `bounds` of age, in days, each person has passed."""

    independent = True
    order = -1000  # so that every other component finds it in a newcomer's draft

    def __init__(self, name: str, bounds: ArrayLike) -> None:
        self.name, self._ends = name, np.append(bounds, np.inf)

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def columns(self) -> Sequence[Column]:
        return [Column(self.name, default=0)]

    def risks(self) -> Sequence[Risk]:
        risk = self.name, self._next_bound, self._move_on, [self.name], 0
        return [Shift(*risk, change=self._next_band, raises=[(Changed, self.name)])]

    def reads(self) -> Sequence[str]:
        return ["birth"]

    def _origin(self, people: Any) -> Any:
        """The date from which the bounds count, of rows or of a draft."""
        return people["birth"]

    def _passed(self, clock: Array) -> Array:
        return jnp.searchsorted(self._ends, clock + SLACK * YEAR, "right", method="scan_unrolled")

    def _band(self, people: Any, time: Array) -> Array:
        return self._passed(jnp.asarray(time - self._origin(people)))

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        return {self.name: self._band(people, jnp.fmin(people["death"], ctx.start))}

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        """Give newcomers the band that they are in on entry."""
        draft[self.name] = self._band(draft, draft["_changed_at"])
        return ctx

    def _next_bound(self, people: Rows, now: Array, draws: Draws) -> Array:
        return self._origin(people) + take(self._ends, people[self.name])

    def _next_band(self, ctx: Context, people: Rows, due: Due) -> tuple[Context, dict[str, Array]]:
        return ctx, {self.name: people[self.name] + 1}

    def _move_on(self, ctx: Context, due: Due) -> Context:
        return ctx.write(due.who, due.time, **self._next_band(ctx, ctx.people[due.who], due)[1])


class _DateBands(Bands):
    def reads(self) -> Sequence[str]:
        return ()

    def _origin(self, people: Any) -> Any:
        return 0.0

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        return {self.name: self._band(people, ctx.start)}


class _Seasons(_DateBands, OnCalendar):
    """The bounds count from the start of each year, and the first is 0."""

    _calendar: Calendar

    def engine_needs(self) -> Needs:
        return Needs()

    def on(self, calendar: Calendar) -> _Seasons:
        return self.replace(_calendar=calendar)

    def _band(self, people: Any, time: Array) -> Array:
        year, within = self._calendar.year_of(time), self._calendar.days_into_year(time)
        return jnp.asarray(year * (self._ends.size - 1)).astype(jnp.int32) + self._passed(within)

    def _next_bound(self, people: Rows, now: Array, draws: Draws) -> Array:
        year, place = jnp.divmod(people[self.name], self._ends.size - 1)
        start, following = (self._calendar.start_of(year + k * jnp.float64(1)) for k in (0, 1))
        return jnp.minimum(start + take(self._ends, place), following)  # a year may lack day 366


class _DurationBands(Bands):
    static = ("_of", "_since")

    def __init__(self, name: str, bounds: ArrayLike, of: str) -> None:
        super().__init__(name, bounds)
        self._of, self._since = of, ""

    def engine_needs(self) -> Needs:
        return Needs()

    def bind_to(self, model: Model) -> _DurationBands:
        if (since := model.column(self._of).since) is None:
            cause = "nothing records when it changes, so it has no duration"
            raise InputError(f"column '{self._of}'", cause, "Declare it with `since`")
        return self.replace(_since=since)

    def reads(self) -> Sequence[str]:
        return [self._of]

    def risks(self) -> Sequence[Risk]:
        return [Risk(self.name, self._next_bound, self._move_on, [self.name, self._of], 0)]

    def handlers(self) -> Sequence[On]:
        # The date is also set alone, when someone enters the same state again.
        return [On(Changed, self._restart, immediate=True, name=[self._of, self._since])]

    def _origin(self, people: Any) -> Any:
        return people[self._since]

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        return {self.name: self._band(people, ctx.start)}

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        return ctx

    def _restart(self, ctx: Context, change: Changed) -> Context:
        return ctx.write(change.who, change.time, **{self.name: 0})
