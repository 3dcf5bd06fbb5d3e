"""Numbers that differ between people and over time, looked up in the step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.calendar import Calendar, OnCalendar
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import SAME_DATE, YEAR
from jaxsim.core._base.user_arrays import real_array
from jaxsim.core._hook_checks.watch import watching
from jaxsim.core._kernels.arrays import take
from jaxsim.core._model.bands import band_column
from jaxsim.core._rates.axis import Axis, stratum_of
from jaxsim.core._rates.cells import (
    MAX_CELLS,
    Cells,
    Fill,
    HoldsCells,
    cell_name,
    cells_from,
    is_traced,
)
from jaxsim.core._rates.filling import bounds_on, completed, doubt_ages, rule_for, time_axes_of
from jaxsim.core._rates.rate import daily_hazards
from jaxsim.core._rates.strata_labels import strata_of
from jaxsim.core._rates.tabulated import Tabulated, keep_long
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model
    from jaxsim.core._state.context import Context

_OF_A_PERSON = ("age", "duration")
_MOST_SAMPLES = 366  # of the days in one step


class Lookup(OnCalendar, HoldsCells):
    """A number of 0 or more that varies with people's columns, their age or the time.

    Use it for what has no period, such as a relative risk, a share or a cost. Its axes are those of
    a `Rate`. A run stops if it needs a value that the table lacks, such as one before its first
    age.

    Args:
        values: the numbers, in any form that `Rate` takes. It is optional if the only axis is given
            as a dict or Series of values by label.
        value, out_of, fill, columns, across: as for `Tabulated`.
        axes: for an array, the labels along each of its axes, as keywords in the axes' order.

    Illustrative relative risks by age, and by sex and age:

    >>> import jaxsim as js
    >>> by_age = js.Lookup(age={"0-17": 0.5, "18+": 1.0})
    >>> by_both = js.Lookup([[1, 2], [1, 3]], sex=["male", "female"], age=[0, 65])
    >>> by_both.reads
    ('sex', 'birth')
    """

    static = ("_axes", "_clocks", "_band_columns", "_samples", "_where")
    # Those of a table by people columns alone:
    _where = "Lookup"
    _clocks: tuple[str, ...] = ()  # its axes of time, which come after `_axes`
    _band_columns: tuple[str, ...] = ()  # for each, a column that has people's places on it
    _samples = 1  # the moments over which `_for_all` takes its mean
    _bounds: Sequence[Any] = ()  # for each, in days: where its bands begin, but for the first
    _given: Sequence[Any] = ()  # the same as they were given; dates in seconds since 1970
    _calendar: Calendar

    def __init__(
        self,
        values: Values | Tabulated | Lookup | None = None,
        *,
        value: str | None = None,
        out_of: float | None = None,
        fill: Fill = None,
        columns: Sequence[str] | Mapping[str, str] | None = None,
        across: str | None = None,
        **axes: Values,
    ) -> None:
        layout: Any = {"value": value, "columns": columns, "across": across}
        cells = _cells_of(values, out_of=out_of, fill=fill, **layout, **axes)
        if cells.period:
            raise InputError("Lookup", "it is no rate and has no period", "Give plain numbers")
        self._lay_out(cells, cells.source or "Lookup")
        keep_long(self, values, layout)

    @property
    def _table(self) -> Cells:
        args, keywords = self.given_arguments()
        if not (args or keywords):
            raise InputError("Lookup", "it is a changed copy", "Give it as Lookup(...) returned it")
        return _cells_of(*args, **keywords)

    @classmethod
    def _of_cells(cls, cells: Cells, where: str, *, lapses: bool = True) -> Lookup:
        """From a table in any form, which errors then call `where`. A rate gives its hazards per
        day. Outside its ages and durations they are 0 if it `lapses`, and otherwise unknown."""
        lookup = object.__new__(cls)
        lookup._lay_out(cells, where, lapses=lapses)
        lookup._where = where
        return lookup

    def _lay_out(self, cells: Cells, where: str, *, lapses: bool = True) -> None:
        cells, tops = completed(cells, where)
        if cells.period:
            cells = replace(cells, values=daily_hazards(cells))
            tops.pop("year", None)
        values = cells.values if is_traced(cells.values) else real_array(cells.values, where)
        if not (is_traced(values) or np.all(np.isfinite(values) & (values >= 0))):
            raise InputError(where, "a value is missing or negative", "Give numbers from 0 up")
        times = {axis: bounds_on(cells, axis, where) for axis in time_axes_of(cells)}
        others = {axis: own for axis, own in cells.labels.items() if axis not in times}
        labels, cell = strata_of(others, values.size, where, times.values())
        rules = {axis: rule_for(cells, axis) for axis in labels}
        self._axes = tuple(Axis(axis, own, fill=rules[axis]) for axis, own in labels.items())
        for axis, own in times.items():
            if np.isnan(own).any():
                raise InputError(where, f"a row has no {axis}", "Give every row one")
            bounds, place = np.unique(own, return_inverse=True)
            labels[axis], cell = tuple(bounds.tolist()), cell * bounds.size + place
        _check_complete(cell, labels, where)
        self._values = values[np.argsort(cell)]
        if times:
            starts = {axis: np.array(labels[axis]) for axis in times}
            doubt_ages(starts.get("age", np.zeros(0)), where)
            self._add_clocks(starts, tops, is_rate=lapses and bool(cells.period))

    def _add_clocks(self, starts: Mapping[str, Any], tops: Any, *, is_rate: bool) -> None:
        """Give each axis of time a further band on either side, where it has no value."""
        xp: Any = jnp if is_traced(self._values) else np
        values, given = self._values.reshape(-1, *map(len, starts.values())), []
        for position, (axis, bounds) in enumerate(starts.items(), 1):
            order, missing = list(range(bounds.size)), bounds.size
            if axis == "day_of_year":  # the last season goes on into the next year
                order = order if bounds[0] == 1 else [order[-1], *order]
                bounds = bounds[bounds > 1] - 1
            elif axis in _OF_A_PERSON and bounds[0] == 0:
                bounds = bounds[1:]
            else:
                order = [missing, *order]
            if axis in tops:
                order, bounds = [*order, missing], np.append(bounds, tops[axis])
            outside = 0 if is_rate and axis in _OF_A_PERSON else np.nan
            blank = xp.full_like(values.take(np.array([0]), position), outside)
            values = xp.concatenate([values, blank], position).take(np.array(order), position)
            given.append(np.round(bounds * 86_400).astype(np.int64) if axis == "date" else bounds)
        self._clocks, self._given, self._values = tuple(starts), given, values.ravel()
        vars(self).update(vars(self.on(Calendar("even"))))

    def on(self, calendar: Calendar) -> Self:
        if not self._clocks:
            return self
        bounds = [on_clock(calendar, *pair) for pair in zip(self._clocks, self._given, strict=True)]
        return self._with(_calendar=calendar, _bounds=bounds)

    def _with(self, **attributes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **attributes)
        return copy

    @property
    def reads(self) -> tuple[str, ...]:
        """The people columns that it depends on, which a component that uses it must also read."""
        ages = ["birth"] if "age" in self._clocks and not self._band_columns else []
        return (*(axis.name for axis in self._axes), *ages, *filter(None, self._band_columns))

    def of(self, people: Rows, time: ArrayLike | None = None, since: Array | None = None) -> Array:
        """Look up each person's value, inside a step.

        Args:
            people: the rows of the people table to look up.
            time: the date in days, for a table by age or time. In a component's hook it is by
                default the date of the event.
            since: [people] the dates, in days, from which a `duration` axis counts. It is not
                needed without that axis.

        Returns:
            [people] the values, with NaN for anyone whom the table does not cover.
        """
        cell, _, unknown = stratum_of(self._axes, people, self._where)
        for k, (axis, bounds) in enumerate(zip(self._clocks, self._bounds, strict=True)):
            if self._band_columns:
                place = people[name] if (name := self._band_columns[k]) else 0
                place = (place - 1) % (bounds.size + 1) if axis == "day_of_year" else place
            else:
                time = self._now(people) if time is None else time
                origin = people["birth"] if axis == "age" else since if axis == "duration" else 0
                if origin is None:
                    raise InputError(self._where, "it has no duration to go by", "Drop that axis")
                place = self._place(axis, bounds, time - origin)
            cell = cell * (bounds.size + 1) + place
        return jnp.where(unknown, jnp.nan, take(self._values, cell))

    def _now(self, people: Rows) -> Array:
        if (watch := watching()) is None or (now := watch.moment(people)) is None:
            raise InputError(self._where, "it varies with time", "Give `of` the date, in days")
        return now

    def _place(self, axis: str, bounds: Any, clock: Any) -> Any:
        clock = self._calendar.days_into_year(clock) if axis == "day_of_year" else clock
        if not bounds.size:
            return 0
        return jnp.searchsorted(bounds, clock + SAME_DATE, "right", method="scan_unrolled")

    def _followed(self, since: str | None = None) -> Self:
        """For a hazard's multiplier: a copy that reads its age and time from columns, so that a
        risk which `reads` them draws again whenever its value changes.

        Args:
            since: the people column from whose last change a `duration` counts.
        """
        if "duration" in self._clocks and since is None:
            raise InputError(self._where, "it has no duration to go by", "Drop that axis")
        clocks = {"age": "age", "duration": f"since {since}", "day_of_year": "season"}
        names = []
        for axis, bounds in zip(self._clocks, self._bounds, strict=True):
            edges = [0, *bounds] if axis == "day_of_year" else bounds
            names.append(band_column(clocks.get(axis, "date"), edges) if bounds.size else "")
        return self._with(_band_columns=tuple(names)) if names else self

    def _unfollowed(self) -> Self:
        """The reverse of `_followed`."""
        return self._with(_band_columns=()) if self._band_columns else self

    @property
    def _is_of_time(self) -> bool:
        """Whether it varies only with the calendar, and so is the same for everyone."""
        return not self._axes and not set(self._clocks) & set(_OF_A_PERSON)

    def _by_step(self, model: Model) -> Self:
        """A copy that is ready for `_for_all`."""
        samples = min(math.ceil(float(model.step)), _MOST_SAMPLES)
        return self._with(_samples=samples) if self._clocks else self

    def _for_all(self, ctx: Context) -> Array:
        """If it `_is_of_time`: its mean over the days of this step; NaN if it lacks one of them."""
        middles = (np.arange(self._samples) + 0.5) / self._samples
        return self._at(ctx.start + (ctx.step + middles) * ctx.model.step).mean()

    def _at(self, times: Array) -> Array:
        """If it `_is_of_time`: its values at some dates."""
        cell = jnp.zeros(jnp.shape(times), jnp.int32)
        for axis, bounds in zip(self._clocks, self._bounds, strict=True):
            cell = cell * (bounds.size + 1) + self._place(axis, bounds, times)
        return take(self._values, cell)

    @property
    def _extremes(self) -> tuple[float, float]:
        return float(np.nanmin(self._values)), float(np.nanmax(self._values))


def _cells_of(values: Any = None, **keywords: Any) -> Cells:
    options = {n: keywords.pop(n, None) for n in ("value", "out_of", "fill", "columns", "across")}
    if values is None and len(keywords) == 1 and hasattr(next(iter(keywords.values())), "items"):
        values, keywords = keywords, {}
    return cells_from(values, "Lookup", keywords, **options)


def _check_complete(cell: Any, labels: Mapping[str, Sequence[Any]], where: str) -> None:
    shape = tuple(map(len, labels.values()))
    if 0 < cell.size == np.unique(cell).size == math.prod(shape):
        return
    cause = "a value is missing or given twice"
    if shape and 0 < math.prod(shape) <= MAX_CELLS:
        rows = np.bincount(cell, minlength=math.prod(shape))
        places = zip(labels.items(), np.unravel_index(np.argmax(rows != 1), shape), strict=True)
        wrong = {axis: own[int(place)] for (axis, own), place in places}
        if "date" in wrong:  # in days since 1970
            wrong["date"] = np.datetime64(round(wrong["date"] * 86_400), "s")
        where = cell_name(where, wrong)
        cause += f": this cell has {rows[np.argmax(rows != 1)]} rows"
    raise InputError(where, cause, f"Give one for each combination of {', '.join(labels)}")


def on_clock(calendar: Calendar, axis: str, given: Any) -> Any:
    """The bounds of a time axis, in days."""
    if axis == "date":
        return calendar.days_of(given.astype("M8[s]"))
    if axis == "year" and calendar.kind == "real":
        return calendar.start_of(given // 1) + given % 1 * YEAR
    return given if axis == "day_of_year" else given * YEAR
