"""Parameters that vary by place and day, and starting values by place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Context, InputError, Model, Rate
from jaxsim.kit import Node, Outlook
from jaxsim.kit.arrays import count
from jaxsim.kit.inputs import caution, did_you_mean, is_traced, listed
from jaxsim.kit.rates import MAX_COUNT
from jaxsim.kit.tables import SEASON, at_dates, in_this_step, is_always
from jaxsim.kit.time import YEAR
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.named_arrays import (
    Named,
    check_range,
    hazards,
    named,
    numbers,
    over_the_year,
)
from jaxsim.mosquito._inputs.places import Labels, OwnLabels, Places

NEVER = Rate(0, per="day")
_CLOCKS = ("day", "day_of_year", "from_day", "date")


def days_gone(date: Any, start: Any, clock: Model | Outlook) -> Any:
    """The whole days before a date: since date 0 or, if dates are in months or years or on the
    calendar, since the first day of the year in which the run starts."""
    if clock.dated:
        origin = clock.calendar.start_of(clock.calendar.year_of(start))
    else:
        origin = (start / YEAR + 1e-12) // 1 * YEAR if clock.unit in ("month", "year") else 0
    return (date - origin + 1e-6) // 1


def days_so_far(ctx: Context) -> Array:
    return days_gone(ctx.time, ctx.start, ctx.model).astype(jnp.int32)


def _days_into_season(ctx: Context) -> Array:
    """On the calendar, the 366th day of a leap year repeats the 365th."""
    if not ctx.model.dated:
        return days_so_far(ctx) % SEASON
    return jnp.minimum(days_gone(ctx.time, ctx.time, ctx.model), SEASON - 1).astype(jnp.int32)


class ByPlace(Node):
    """Values as [other axis, places], of length 1 along an axis that they do not vary on."""

    static = ("_where", "_axis", "_other", "_labels", "_places")

    def _take(self, given: Named, where: str, by: Sequence[str], others: Sequence[str]) -> Any:
        """Keep the values. It returns the labels, or length, of the other axis."""
        values, axes, _ = given
        known = (*by, *others)
        if unknown := [axis for axis in axes if axis not in known]:
            remedy = did_you_mean(unknown[0], known, f"Use {', '.join(known)}")
            if unknown[0] in ("age", "duration", "sex"):
                remedy += (
                    ". To tell people apart, make strata of them, or give Individuals the table"
                )
            raise InputError(where, f"it cannot have the axis '{unknown[0]}'", remedy)
        place, other = ([axis for axis in axes if axis in some] for some in (by, others))
        if len(place) > 1 or len(other) > 1:
            cause = f"it has the axes {', '.join(axes)} at once"
            raise InputError(where, cause, "Keep one of a kind")
        self._where, self._axis = where, place[0] if place else by[0]
        self._other = other[0] if other else None
        self._labels: Labels | int | None = axes[place[0]] if place else None
        self._places = 0
        values = values.transpose([list(axes).index(axis) for axis in (*other, *place)])
        self._values = values.reshape(values.shape[0] if other else 1, -1)
        return axes[other[0]] if other else None

    def _put_in_order(self, labels: Any, first: int, *, gaps: bool = False) -> Any:
        """Sort the other axis by its labels, which count up from `first`."""
        if isinstance(labels, OwnLabels):
            labels = labels.on_clock(str(self._other), self._where)
        if isinstance(labels, int) and not gaps:
            return None
        marks = numbers(labels, f"{self._where}, axis '{self._other}'").ravel()
        order = np.argsort(marks)
        steps = np.diff(marks[order])
        regular = (steps >= 1).all() and (marks % 1 == 0).all() if gaps else (steps == 1).all()
        if isinstance(labels, int) or marks.min() != first or not regular:
            wanted = "rising whole numbers" if gaps else "whole numbers without a gap"
            cause = f"its axis '{self._other}' is not labelled with {wanted} from {first}"
            raise InputError(self._where, cause, "Correct the labels")
        self._values = self._values[order]
        return marks[order]

    def _bound(self, places: Places) -> Self:
        """In the landscape's order."""
        size = places.count(self._axis)
        if self._labels is None:
            return self.replace(_places=size)
        positions = places.positions(self._axis, self._labels, self._where)
        if (absent := np.setdiff1d(np.arange(size), positions)).size:
            cause = f"it has no value for {self._axis} {getattr(places, self._axis)[absent[0]]!r}"
            raise InputError(self._where, cause, "Add one")
        values = self._values[:, np.argsort(positions)]
        values = values if is_traced(values) else np.ascontiguousarray(values)
        return self.replace(_values=values, _labels=getattr(places, self._axis), _places=size)


class Varying(ByPlace):
    """A parameter of your own mosquito component, which can vary by place and by day.

    It accepts every form that the package's own parameters do, with the time axis `date`, `year`,
    `day_of_year`, `day` or `from_day`. Keep it as an attribute of the component, and it is put in
    the order of the landscape's places.

    Args:
        values: a number, a table in any form, or a mapping such as `{"patch": [0.9, 0.8]}`.
        where: how error messages name the parameter, such as "Delayed(hatching=)".
        by: its axis of place, which is "patch" (the default), "habitat" or "stratum". Give a list
            to allow any one of several.
        low: the least value allowed. The default is 0.
        high: the greatest value allowed. The default is 1e15.
        whole: True allows only whole numbers. By default fractions are allowed.

    >>> from jaxsim import mosquito as mq
    >>> hatching = mq.Varying({"habitat": [0.2, 0.1]}, "Delayed(hatching=)", "habitat", high=1)
    """

    _periods: Any = None  # as in `Named`

    def __init__(
        self,
        values: PerPlaceAndDay,
        where: str,
        by: str | Sequence[str] = "patch",
        *,
        low: float = 0.0,
        high: float = MAX_COUNT,
        whole: bool = False,
    ) -> None:
        if not listed(by) or not set(listed(by)) <= {"patch", "habitat", "stratum"}:
            remedy = "Give 'patch', 'habitat' or 'stratum'"
            raise InputError("Varying(by=)", f"it is {by!r}", remedy)
        given = named(values, where, listed(by)[0])
        if given.values.ndim and not given.axes:
            remedy = f"Give a DataArray, or write {{'{listed(by)[0]}': values}} with its axis"
            raise InputError(where, "its axes have no names, and could be places or days", remedy)
        check_range(given, where, low, high, whole=whole)
        given = _without_idle_time(over_the_year(given, where))
        labels = self._take(given, where, listed(by), _CLOCKS)
        if self._other == "date":
            if given.periods is None:
                raise InputError(where, "its dates have no labels", "Give {'date': {date: value}}")
            self._periods, labels = given.periods, len(self._values)
        changes = self._other and self._put_in_order(labels, 1, gaps=self._other == "from_day")
        self._changes: Any = changes if self._other == "from_day" else None
        if self._other == "day_of_year" and len(self._values) != SEASON:
            cause = f"its axis 'day_of_year' has {len(self._values)} entries"
            raise InputError(where, cause, f"Give {SEASON}, or name the axis 'day'")

    def today(self, ctx: Context) -> Array:
        """Look up the values for the day that is being run.

        Args:
            ctx: the state of the run.

        Returns:
            An array [places], which is NaN if its `day` or `date` axis does not cover that day.
        """
        day: Any = 0 if self._other is None else days_so_far(ctx)
        if self._other == "day_of_year":
            day = _days_into_season(ctx)
        elif self._other == "from_day":
            day = jnp.maximum(count(self._changes <= day + 1) - 1, 0)
        elif self._other == "date":
            period = in_this_step(ctx, self._periods)
            day = jnp.nan_to_num(period).astype(jnp.int32)
        values = lax.dynamic_index_in_dim(self._values, day, keepdims=False).astype(jnp.float64)
        if self._other == "day":
            values = jnp.where(self._is_past(ctx), jnp.nan, values)
        elif self._other == "date":
            values = jnp.where(jnp.isnan(period), jnp.nan, values)
        return jnp.broadcast_to(values, (self._places,))

    def _check_dates(self, start: float, end: float) -> None:
        """Refuse a run between two dates, in days, that its periods do not cover."""
        if self._other != "date":
            return
        with jax.enable_x64(True):
            ends = at_dates(self._periods, jnp.array([start, max(start, end - 1)]) + 0.5)
        if np.isnan(ends).any():
            cause = f"it has no value for the run's {'first' if np.isnan(ends[0]) else 'last'} day"
            raise InputError(self._where, cause, "Add one, or give the run a date as its `start`")

    def _is_past(self, ctx: Context) -> Array:
        return (days_so_far(ctx) < 0) | (days_so_far(ctx) >= self._days)

    @property
    def _is_set(self) -> bool:
        """Whether it is known to be above 0 somewhere."""
        return not is_traced(self._values) and bool(self._values.any())

    def _doubt(self, most: float, unit: str, remedy: str) -> Self:
        """Itself, with a warning if its mean is higher than can be meant."""
        if not is_traced(self._values) and (mean := self._values.mean()) > most:
            caution(self._where, f"it comes to {mean:.3g} {unit}", remedy)
        return self

    @property
    def _days(self) -> float:
        """How many days it has values for."""
        return len(self._values) if self._other == "day" else math.inf

    def _typical(self, start: float | None = None) -> Varying:
        """Held at its mean over the first year or, if it goes `from_day`, at its first value.

        Args:
            start: the run's first date in days, if it is known.
        """
        if self._other == "date" and start is not None:
            with jax.enable_x64(True):
                periods = np.asarray(at_dates(self._periods, start + 0.5 + jnp.arange(SEASON)))
            values = self._values[periods[~np.isnan(periods)].astype(int)].mean(0, keepdims=True)
            return self.replace(_values=values, _other=None, _periods=None)
        if self._other == "date":
            cause = "it goes by the calendar, and so has no value that is typical of any run"
            raise InputError(
                self._where, cause, "For an equilibrium, use `day_of_year` or `from_day`"
            )
        values = self._values[: 1 if self._other == "from_day" else SEASON].mean(0, keepdims=True)
        return self.replace(_values=values, _other=None, _changes=None)

    def _scaled_to(self, typical: Any, places: Places) -> Varying:
        """With each place's values scaled, so that they are typically these."""
        values = self._values * self._factor_to(typical)
        return self.replace(_values=values, _labels=getattr(places, self._axis))

    def _factor_to(self, typical: Any) -> Any:
        """[places] what would scale it so."""
        now = self._typical()._values[0] + np.zeros_like(typical)
        # A place that is empty at first may fill later, and then follows the others.
        return np.where(now > 0, typical / np.where(now > 0, now, 1), typical.sum() / now.sum())


def _without_idle_time(given: Named) -> Named:
    """Without its dates, if it has the same values at all of them."""
    if given.periods is None or is_traced(given.values):
        return given
    place = list(given.axes).index("date")
    if (given.values != given.values.take([0], place)).any() or not is_always(given.periods):
        return given
    axes = {axis: own for axis, own in given.axes.items() if axis != "date"}
    return Named(given.values.take(0, place), axes)


def chance(values: Any, where: str, by: str | Sequence[str] = "patch") -> Varying:
    return Varying(values, where, by, high=1)


def per_day(rate: Any, where: str, by: str = "patch", *, certain: bool = False) -> Varying:
    """The hazard of a `Rate` or `Probability`, which is infinite for one that is `certain`."""
    return Varying(hazards(rate, where), where, by, high=math.inf if certain else MAX_COUNT)


def eir_of(rate: Any, where: str) -> Varying:
    remedy = "If it is a yearly figure, give per='year'"
    return per_day(rate, where, "stratum")._doubt(20, "infectious bites a person a day", remedy)


def meals(rate: Any, where: str) -> Varying:
    remedy = "For a meal every 3 days, give Rate(1 / 3, per='day')"
    return per_day(rate, where)._doubt(2, "meals a mosquito a day", remedy)


def within_a_day(hazard: Array) -> Array:
    """The chance of an event that has this hazard."""
    # As a series where 1 - exp would lose digits: XLA's `expm1` does not vectorise.
    small, series = jnp.minimum(hazard, 0.125), jnp.float64(1)
    for k in range(11, 1, -1):
        series = 1 - series * small * (1 / k)
    return jnp.where(hazard < 0.125, small * series, 1 - jnp.exp(-hazard))


def share(part: Any, whole: Any) -> Array:
    """`part / whole`, or 0 where there is nothing to share. Its gradient is never NaN."""
    return jnp.where(whole == 0, 0, part / jnp.where(whole == 0, 1, whole))


def apportioned(amounts: Any, totals: Any) -> Any:
    """Rows rounded to whole totals, by largest remainder. Of equal ones, the first goes up."""
    floors = np.floor(amounts)
    rank = np.argsort(np.argsort(floors - amounts, axis=1, kind="stable"), axis=1)
    return floors + (rank < (totals - floors.sum(1))[:, None])


class Starting(ByPlace):
    """Counts by place, and perhaps by `other`, on day 0. With no days, axes need no names."""

    def __init__(
        self, values: Any, where: str, by: str, *, whole: bool, other: str | None = None
    ) -> None:
        given, names = named(values, where, by), (by, other) if other else (by,)
        if not given.axes:
            if given.values.ndim > len(names):
                cause = f"it has the shape {given.values.shape}"
                raise InputError(where, cause, f"Give values by {' and then '.join(names)}")
            given = Named(given.values, dict(zip(names, given.values.shape, strict=False)))
        labels = self._take(given, where, names[:1], names[1:])
        check_range(given, where, 0, MAX_COUNT, whole=whole)
        if self._other:
            self._put_in_order(labels, 0)

    @property
    def table(self) -> Any:
        """[places, other]"""
        return (self._values + np.zeros(self._places)).T

    @property
    def counts(self) -> Any:
        """[places]"""
        return self.table[:, 0]

    def _set(self, table: Any, places: Places, *, whole: bool) -> Starting:
        """With these [places, other] values; if `whole`, rounded so as to keep each place's sum."""
        values = apportioned(table, np.round(table.sum(1))) if whole else table
        return self.replace(_values=values.T, _labels=getattr(places, self._axis))

    def _within(self, other: Any, what: str) -> None:
        """Refuse counts above those that they are a part of."""
        over = self.counts - other * (1 + 1e-12)
        if not is_traced(over) and (over > 0).any():
            cause = f"it is above {what} at {self._axis} entry {np.argmax(over > 0) + 1}"
            raise InputError(self._where, cause, f"Give a count that is a part of {what}")
