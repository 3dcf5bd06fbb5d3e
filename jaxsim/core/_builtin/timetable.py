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
    """When a component acts, from its arguments `at`, `every`, `start` and `end`.

    It is a list of moments, called rounds, or a continuous period. A `Threshold` is tested as each
    step begins, and takes effect the first time that it holds. As an `end`, it is tested only once
    the timetable has started.

    Args:
        where: what error messages call the component.
        at: the moment of each round or, with `every`, of the first. With None, it is `start`.
        every: the interval between rounds, or None if they do not repeat.
        end: a moment or `Threshold` after which there is no round, or None.
        start: a moment or `Threshold` before which there is no round. By default, the run's start.
        lasting: without `at` and `every`, cover the whole period from `start` to `end`. By default
            there is then one round, at `start`.

    Attributes:
        in_rounds: True for separate moments, and False for a continuous period.
        thresholds: whichever of "start" and "end" are a `Threshold`, by that name.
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
        """Find the date of a later round, in a timetable that has `every`.

        Args:
            first: the date of the first round, in days.
            turns: the number of intervals since the first round.

        Returns:
            The date in days.
        """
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
        """Refuse or warn if none of the rounds falls within a run.

        Args:
            run: what is known of the run.
            where: what the message calls the component.
            outlasts: whether a round has a lasting effect, so that one before the run makes sense.
                False by default.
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
        """Place the timetable on a run's clock.

        Args:
            start: the date on which the run starts, in days.
            unit: the model's unit.
            watched: the current value of each name in `watches`.

        Returns:
            A `Dates`, with `at`, `every`, `start` and `end` in days.
        """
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
        """Place the timetable on the clock of the current run, inside a step.

        Args:
            ctx: the state of the run.

        Returns:
            The same as `dates`.
        """
        return self.dates(ctx.start, ctx.model.unit, ctx.states)

    def next(self, ctx: Context, *, after: bool) -> Array:
        """Find the date of the next round.

        Args:
            ctx: the state of the run.
            after: whether to skip a round that is at the present moment.

        Returns:
            The date in days, or infinity if no round is left.
        """
        slack = SLACK * ctx.model.step
        return self.dates_in(ctx).first_from(ctx.time + (2 * slack if after else -slack), slack)

    def latest(self, ctx: Context) -> Array:
        """Find the date of the last round before the current step ends.

        Args:
            ctx: the state of the run.

        Returns:
            The date in days, or minus infinity if there is no such round.
        """
        slack = SLACK * ctx.model.step
        most, dates = ctx._step_end - slack, self.dates_in(ctx)
        return dates.last_until(jnp.minimum(most, dates.end + slack) if self.ends else most, slack)

    @property
    def ends(self) -> bool:
        """Whether it was given an `end`."""
        return self.end is not None or "end" in self.thresholds

    def in_step(self, ctx: Context) -> Array:
        """Say whether a round falls in the current step.

        Args:
            ctx: the state of the run.

        Returns:
            A boolean scalar.
        """
        return self.latest(ctx) >= ctx.time - SLACK * ctx.model.step

    def now(self, ctx: Context) -> Array:
        """Say which of the moments in `at` is the present one.

        Args:
            ctx: the state of the run.

        Returns:
            [moments] True for those at the present moment. With `every`, it is always True.
        """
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
