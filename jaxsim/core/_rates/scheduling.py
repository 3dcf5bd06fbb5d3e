"""From what a user gave for a risk to its schedule, with any dates and seasons."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.calendar import Calendar, OnCalendar
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import SAME_DATE, YEAR
from jaxsim.core._hook_checks.watch import watching
from jaxsim.core._kernels.arrays import last_true, padded, take
from jaxsim.core._model.work_lists import LAPSE
from jaxsim.core._rates.axis import Axis
from jaxsim.core._rates.distributions import Hazard
from jaxsim.core._rates.grid import AGE, DURATION, Grid, as_grid
from jaxsim.core._rates.piecewise import Curves
from jaxsim.core._rates.rate import Probability, Rate
from jaxsim.core._rates.schedule import Parametric, Piecewise, Schedule
from jaxsim.core._rates.tabulated import Tabulated
from jaxsim.core._tables.table import Rows

_FURTHER = ("day_of_year", "age")  # stratum axes that are clocks, and no people columns


Rates = Rate | Probability | Tabulated | Hazard | Schedule


def schedule(
    rates: Rates | Grid,
    where: str,
    *,
    clock: str = "age",
    open_top: Collection[str] = (),
    optional: Mapping[str, tuple[str, ...] | bool] | None = None,
) -> Schedule:
    """Turn the rates that a user gave for a risk into a schedule from which to draw event dates.

    Call it in your component's constructor, and call the schedule's `next_event` in the risk's
    `draw`.

    Args:
        rates: a `Rate`, a `Probability`, a `Tabulated` that holds one, a `Hazard` such as
            `Weibull`, or a `Grid`. A `Schedule` is returned unchanged.
        where: what error messages call the argument.
        clock: what the time of a `Hazard` measures: "age", which is the default, or "duration".
        open_top: the axes on which the greatest whole number also serves all above it, as for
            parity. None by default.
        optional: for each axis, the labels that the table may leave out, or True for any. They get
            a rate of 0. By default every label is needed.

    Returns:
        A `Schedule`. Its `reads` lists the people columns that it varies by.

    With illustrative rates:

    >>> import jaxsim as js
    >>> from jaxsim.core import schedule
    >>> rates = js.Rate([0.03, 0.04], per="year", sex=["male", "female"])
    >>> schedule(rates, "Quitting(rates=)").reads
    ('sex',)
    """
    if clock not in ("age", "duration"):
        raise InputError("schedule(clock=)", f"{clock!r} is no clock", "Use 'age' or 'duration'")
    if isinstance(rates, Schedule):
        return rates
    if isinstance(rates, Hazard):
        return Parametric(rates, where, {"age": AGE, "duration": DURATION}[clock])
    grid = _without_idle_season(rates if isinstance(rates, Grid) else as_grid(rates, where))
    axes = [
        Axis(
            name,
            labels,
            name in open_top,
            (optional or {}).get(name, ()),
            fill=grid.fills.get(name),
        )
        for name, labels in grid.axes.items()
    ]
    hazards = grid.hazards.reshape(-1, grid.edges.size)
    curves, clocks = Curves(grid.edges, hazards), np.unique(grid.clocks).tolist()
    dates: Any = {"periods": grid.periods, "origin": grid.origin}
    plain = Piecewise(where, axes, curves, np.arange(len(hazards)), grid.clocks, clocks, **dates)
    return _on_clocks(plain, grid) if grid.dated or grid.axes.keys() & _FURTHER else plain


def _without_idle_season(grid: Grid) -> Grid:
    if "day_of_year" not in grid.axes:
        return grid
    place = list(grid.axes).index("day_of_year")
    if (grid.hazards != grid.hazards.take([0], place)).any():
        return grid
    parts: Any = {n: getattr(grid, n).take(0, place) for n in ("clocks", "hazards", "given")}
    return replace(
        grid, axes={n: own for n, own in grid.axes.items() if n != "day_of_year"}, **parts
    )


class _OnClocks(Piecewise, OnCalendar):
    """Hazards that also vary by season, by calendar date, or by both age and duration.

    A hazard has no memory, so a wait that outlasts its season or its band of age is drawn again.
    """

    not_in_metadata = ("_dates",)
    _calendar: Calendar
    _bounds: dict[str, Any]  # by further clock: [bands + 1] days, with infinity last
    _dates: Any  # the periods' or bands' first days, in seconds since 1970; None without dates

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes if axis.name not in _FURTHER)

    def on(self, calendar: Calendar) -> Self:
        if self._dates is None:
            return self.replace(_calendar=calendar)
        days = calendar.days_of(self._dates.astype("M8[s]"))
        if self.periods is not None:
            return self.replace(_calendar=calendar, periods=padded(np.append(days, np.inf), np.inf))
        old = self.curves
        rates = np.where(old.certain_at == old.edges, np.inf, old.rates)[:, : days.size]
        curves = Curves(days - days[0], rates)
        return self.replace(_calendar=calendar, curves=curves, origin=np.float64(days[0]))

    def _bands(self, people: Rows, now: Array) -> tuple[dict[str, Array], Array, Array]:
        """Each one's place on the further clocks, when that changes, and who is too young."""
        places, ends, early = {}, jnp.full(now.shape, jnp.inf), jnp.zeros(now.shape, bool)
        for name, bounds in self._bounds.items():
            year = self._calendar.year_of(now)
            origin = people["birth"] if name == "age" else self._calendar.start_of(year)
            clock = now - origin + SAME_DATE
            place = last_true(lambda b: take(bounds, b) <= clock, bounds.size, now.shape)  # noqa: B023
            before = clock < bounds[0]
            ends = jnp.minimum(ends, origin + take(bounds, jnp.where(before, 0, place + 1)))
            if name == "age":
                early = before
            else:  # the last season goes on into the next year
                place = jnp.where(before, bounds.size - 2, place)
                ends = jnp.minimum(ends, self._calendar.start_of(year + 1))
            places[name] = place
        return places, ends, early

    def _placed(self, people: Rows, now: Array, since: Any, fixed: Any) -> tuple[Array, ...]:
        places, _, early = self._bands(people, now)
        *placed, exempt, unknown = super()._placed(people, now, since, {**(fixed or {}), **places})
        return *placed, exempt | early, unknown

    def next_event(
        self,
        people: Rows,
        now: Array,
        exposure: Array,
        *,
        since: Array | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[Array, Array]:
        time, outcome = super().next_event(people, now, exposure, since=since, fixed=fixed)
        if not self._bounds:
            return time, outcome
        if watch := watching():
            watch.may_lapse = True
        # Those who are not at risk at all come with an exposure of infinity.
        ends = jnp.where(exposure < jnp.inf, self._bands(people, now)[1], jnp.inf)
        lapses = (time >= ends) & (ends < jnp.inf)
        return jnp.where(lapses, ends, time), jnp.where(lapses, LAPSE, outcome)


def _on_clocks(plain: Piecewise, grid: Grid) -> _OnClocks:
    bounds = {
        name: np.append(np.array(own) * YEAR if name == "age" else np.array(own) - 1.0, np.inf)
        for name, own in grid.axes.items()
        if name in _FURTHER
    }
    clocked, dates = object.__new__(_OnClocks), grid.dates if grid.dated else None
    vars(clocked).update(vars(plain), _bounds=bounds, _dates=dates, _calendar=Calendar("even"))
    return clocked
