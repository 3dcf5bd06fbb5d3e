"""When things happen to a run: `start`, `end`, `every` and `at`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core._base.calendar import Calendar, OnCalendar
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import SAME_DATE, SLACK, Duration, in_days
from jaxsim.core._builtin.moments import Moments, When
from jaxsim.core._builtin.threshold import Threshold
from jaxsim.core._model.extension import Needs
from jaxsim.core._model.keepers import Keeper, Kept, kept_in
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Outlook
from jaxsim.core._state.context import Context

At = When | Sequence[When] | None
Trigger = When | Threshold | None  # what starts or ends something


class Dates(NamedTuple):
    """A `Timetable` on a run's clock, in days.

    Attributes:
        at: [moments] infinity for one that waits for a threshold.
        start: before which moments are skipped; None if there is no such date.
        end: after which they are; infinity if there is none as yet.
        calendar: only if `every` is some of its own months.
    """

    at: Array
    every: Any
    start: Any
    end: Any
    calendar: Calendar | None = None

    @property
    def opens(self) -> Array:
        """When it starts."""
        return self.at.min() if self.start is None else self.start

    def first_from(self, least: Any, slack: Any = SAME_DATE) -> Array:
        """For each of some dates, the first moment that is no earlier; infinity if none is."""
        least = least if self.start is None else jnp.maximum(least, self.start - slack)
        dates = self.at
        if jnp.ndim(least):
            dates, least = dates[None, :], least[:, None]
        if self.calendar is not None:
            near = self._nearest_turn(least)
            turns = near + (self.calendar.later(dates, near * self.every) < least)
            dates = self.calendar.later(dates, turns * self.every)
        elif self.every is not None:
            dates += self.every * jnp.maximum(jnp.ceil((least - dates) / self.every), 0)
        return jnp.where((dates >= least) & (dates <= self.end + slack), dates, jnp.inf).min(-1)

    def last_until(self, most: Any, slack: Any) -> Array:
        """The last moment that is no later than a date; minus infinity if none is."""
        dates = self.at
        if self.calendar is not None:
            near = self._nearest_turn(most)
            turns = near - (self.calendar.later(dates, near * self.every) > most)
            dates = self.calendar.later(dates, jnp.maximum(turns, 0) * self.every)
        elif self.every is not None:
            dates += self.every * jnp.maximum(jnp.floor((most - dates) / self.every), 0)
        inside = dates <= most
        inside = inside if self.start is None else inside & (dates >= self.start - slack)
        return jnp.where(inside, dates, -jnp.inf).max()

    def _nearest_turn(self, date: Any) -> Array:
        """The calendar's months stray only a few days from even ones."""
        return jnp.maximum(jnp.round((date - self.at) / self.every), 0)


class Timetable(Kept, OnCalendar):
    """The moments `at`, or one `every` so often from the first; none before `start` or after `end`.

    Without `at`, the first moment is `start`, which by default is the run's. A `Threshold` is
    tested as each step begins, and counts the first time that it holds: as `end`, only once the
    timetable has started.

    Args:
        lasting: without `at` and `every`, it is the whole time from `start` to `end`.

    Attributes:
        in_rounds: whether it is some moments, and not such a stretch of time.
        thresholds: those of "start" and "end" that are one.
    """

    static = ("_where", "in_rounds", "_from_start", "_keeper")
    not_in_metadata = ("_calendar",)
    _calendar: Calendar | None = None  # only if `every` is some of its own months

    def __init__(
        self,
        where: str,
        at: At,
        every: Duration | None,
        end: Trigger,
        start: Trigger = None,
        *,
        lasting: bool = False,
    ) -> None:
        self._where, self._from_start = where, at is None
        self._keeper: str | None = None
        self.in_rounds = not (lasting and at is None and every is None)
        given = {"start": start, "end": end}
        self.thresholds = {role: v for role, v in given.items() if isinstance(v, Threshold)}
        self.start, self.end = (
            None if v is None or isinstance(v, Threshold) else Moments([v], f"{where}({role}=)")
            for role, v in given.items()
        )
        self.at = Moments(Duration(0.0) if at is None else at, f"{where}(at=)")
        if at is None and self.start is not None:
            self.at, self.start = self.start, None
        self.every = None if every is None else in_days(every, f"{where}(every=)", least=1e-6)
        if every is not None and self.at.values.size > 1:
            cause = "it has both `every` and several moments"
            raise InputError(where, cause, "Give only the first")
        if end is not None and self.in_rounds and every is None and self.at.values.size == 1:
            remedy = "Give `every` to repeat it up to then, or leave out `end`"
            raise InputError(f"{where}(end=)", "it acts only once, so nothing ends", remedy)
        if self.end is not None and (self.at.dated == self.end.dated).all():
            _check_order(where, self.at.values, self.end.values[0])

    def on(self, calendar: Calendar) -> Self:
        given = {"at": self.at, "start": self.start, "end": self.end}
        own = self.replace(**{k: v.on(calendar) for k, v in given.items() if v is not None})
        if self.every is not None and calendar.counts_in_months(self.every):
            return own.replace(_calendar=calendar)
        return own if own._calendar is None else own.replace(_calendar=None)

    def after_turns(self, first: Any, turns: Any) -> Any:
        """The date of the round that comes so many after the first, which is on this date."""
        length = self.every * turns
        return first + length if self._calendar is None else self._calendar.later(first, length)

    def kept_as(self, name: str) -> tuple[Self, Sequence[Keeper]]:
        if not self.thresholds:
            return self, ()
        kept = {role: each.kept_as(name) for role, each in self.thresholds.items()}
        copy = self.replace(_keeper=name, thresholds={role: own[0] for role, own in kept.items()})
        return copy, [Triggers(name), *(window for _, own in kept.values() for window in own)]

    @property
    def watches(self) -> tuple[str, ...]:
        """What a `Risk` that follows it must watch, besides "start"."""
        return () if self._keeper is None else (self._keeper,)

    def check_within(self, run: Outlook, where: str, *, outlasts: bool = False) -> None:
        """Refuse or warn if none of its moments is in a run.

        Args:
            outlasts: what it does goes on acting, and so may well come before the run.
        """
        dates = self.at.within(run)
        start = -math.inf if self.start is None else self.start.within(run)[0]
        end = math.inf if self.end is None else self.end.within(run)[0]
        _check_order(where, dates, end)
        if not self.in_rounds or (self._from_start and "start" in self.thresholds):
            if end < dates[0] + SAME_DATE:
                raise InputError(where, "its `end` is not after its `start`", _LATER)
            return run.check_overlap(where, dates[0], math.inf if outlasts else end)
        if self.every is not None:  # those on either side of the start, and of the segment's
            turns = [max(first - dates[0], 0) // self.every for first in (run.first, start)]
            near = [max(turn + shift, 0) for turn in turns for shift in (-1, 0, 1, 2)]
            dates = self.after_turns(dates[0], np.array([0, *near]))
        dates = dates[(dates >= start - SAME_DATE) & (dates <= end + SAME_DATE)]
        if not dates.size:
            remedy = "Give an earlier `start` or a later `end`, or leave them out"
            raise InputError(where, "none of its moments is between `start` and `end`", remedy)
        if outlasts:
            return run.check_overlap(where, dates.min(), math.inf)
        coming = dates[dates >= run.first - SAME_DATE]
        nearest = coming.min() if coming.size else dates.max() if self.every is None else end
        return run.check_overlap(where, nearest, nearest)

    def dates(self, start: Any, unit: str, watched: Mapping[str, Any]) -> Dates:
        """In a run from `start`. `watched` has the values of its `watches`."""
        at = self.at.days(start, unit)
        first = None if self.start is None else self.start.days(start, unit)[0]
        end: Any = jnp.inf if self.end is None else self.end.days(start, unit)[0]
        if "start" in self.thresholds:
            met = watched[str(self._keeper)]["start"]
            at, first = (met[None], None) if self._from_start else (at, met)
        if "end" in self.thresholds:  # it is met before anything happens at that moment
            end = watched[str(self._keeper)]["end"] - _JUST_BEFORE
        return Dates(at, self.every, first, end, self._calendar)

    def dates_in(self, ctx: Context) -> Dates:
        """As `dates`, in a run."""
        return self.dates(ctx.start, ctx.model.unit, ctx.states)

    def next(self, ctx: Context, *, after: bool) -> Array:
        """The first date from now on, or `after` now; infinity if there is none."""
        slack = SLACK * ctx.model.step
        return self.dates_in(ctx).first_from(ctx.time + (2 * slack if after else -slack), slack)

    def latest(self, ctx: Context) -> Array:
        """The last date before this step ends; minus infinity if there is none."""
        slack = SLACK * ctx.model.step
        most, dates = ctx._step_end - slack, self.dates_in(ctx)
        return dates.last_until(jnp.minimum(most, dates.end + slack) if self.ends else most, slack)

    @property
    def ends(self) -> bool:
        """Whether it was given an `end`."""
        return self.end is not None or "end" in self.thresholds

    def in_step(self, ctx: Context) -> Array:
        """Whether one of them falls in this step."""
        return self.latest(ctx) >= ctx.time - SLACK * ctx.model.step

    def now(self, ctx: Context) -> Array:
        """[moments] which of them it is now. All, if they are regular."""
        near = abs(self.dates_in(ctx).at - ctx.time) <= 2 * SLACK * ctx.model.step
        return near | (self.every is not None)


_JUST_BEFORE = 1e-4  # days: more than any slack, and less than any step that is likely
_LATER = "Give a later `end`. As days(n) it counts from the start of the run, not from `at`"


def _check_order(where: str, dates: NDArray[Any], end: float) -> None:
    if end < dates.min() - SAME_DATE:
        raise InputError(where, "its `end` is before its first moment", _LATER)


class Triggers(Keeper):
    """Keeps the dates on which a timetable's thresholds were met; infinity until they are."""

    def __init__(self, name: str) -> None:
        self.name = name

    def engine_needs(self) -> Needs:
        return replace(super().engine_needs(), watchable=[self.name])

    def _owner(self, model: Model) -> tuple[Any, Timetable]:
        """The timetable, and the component that holds it."""
        parts = ((component, part) for component in model.components for part in kept_in(component))
        return next((c, p) for c, p in parts if isinstance(p, Timetable) and p._keeper == self.name)

    def check_model(self, model: Model) -> None:
        timetable = self._owner(model)[1]
        for role, threshold in timetable.thresholds.items():
            threshold.check(model, f"{timetable._where}({role}=)", starts=role == "start")

    def check_outlook(self, model: Model, run: Outlook) -> None:
        timetable = self._owner(model)[1]
        for role, threshold in timetable.thresholds.items():
            threshold.check_reach(model, f"{timetable._where}({role}=)", run.people)

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"start": np.float64(np.inf), "end": np.float64(np.inf)}

    def _met(self, ctx: Context) -> dict[str, Array]:
        """By role, whether its threshold is met now for the first time."""
        timetable, state = self._owner(ctx.model)[1], ctx.states[self.name]
        started = timetable.dates_in(ctx).opens < ctx.time - SAME_DATE
        return {
            role: (state[role] == jnp.inf) & threshold.holds(ctx) & (started | (role == "start"))
            for role, threshold in timetable.thresholds.items()
        }

    def may_yet_act(self, ctx: Context) -> Any:
        return self._met(ctx).get("start", False)

    def step(self, ctx: Context) -> Context:
        met, state = self._met(ctx), ctx.states[self.name]
        dates = {role: jnp.where(now, ctx.time, state[role]) for role, now in met.items()}
        ctx = ctx.with_entries(self.name, **dates)
        # A report must look before any other component's `step` has changed what it sees.
        if "start" in met and hasattr(owner := self._owner(ctx.model)[0], "_look_on_starting"):
            ctx = owner._look_on_starting(ctx, met["start"])
        return ctx.redraw(self.name, ctx.time, jnp.stack(list(met.values())).any())
