"""Counts, sums and rates by stratum, with the time series or on a timetable of their own."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Call, Context, Duration, Event, InputError, Model, On, Output, Rows
from jaxsim.core._arrays import add_in
from jaxsim.core._column import listed
from jaxsim.core._moments import Timetable, When
from jaxsim.core._plans import OBSERVER
from jaxsim.core._strata import Among, By, Strata, moved
from jaxsim.core._timed import Timed
from jaxsim.core._units import SLACK, unit_days

Include = Literal["living", "dead", "all"]
Moments = When | Sequence[When] | None
_FEWEST_ROWS = 16


class _Report(Timed):
    static: ClassVar[tuple[str, ...]] = ("_strata",)
    order = 1000  # its first look comes after everyone else's `init`
    _priority = OBSERVER
    _slow = True

    def _setup(self, name: str, by: By, among: Among, at: Moments, every: Duration | None) -> None:
        where = f"{type(self).__name__} '{name}'"
        self.name, self._strata = name, Strata.of(where, by, among)
        self._timetable = (
            None if at is None and every is None else Timetable(where, at, every, None)
        )

    def _bind(self, model: Model) -> _Report:
        return self.replace(_strata=self._strata.bound(model))

    def _variables(self) -> dict[str, Output]:
        raise NotImplementedError

    def _values(self, ctx: Context) -> dict[str, Array]:
        """Each variable by flat cell; for a tally, its total since the start."""
        raise NotImplementedError

    def _totals(self) -> dict[str, Any]:
        """What it keeps current, at the start."""
        return {}

    def outputs(self) -> Mapping[str, Output]:
        return {} if self._timetable else self._variables()

    def report(self, ctx: Context) -> Mapping[str, Array]:
        values = {} if self._timetable else self._values(ctx)
        return {name: flat.reshape(self._strata.shape) for name, flat in values.items()}

    @property
    def _pool(self) -> str:
        return f"_report {self.name}"

    def _room(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        if self._timetable is None:
            return {}
        every, moments = self._timetable.every, self._timetable.at.values.size
        rows = moments if every is None else days / float(every) + 2 if days else 1024
        few_cells = 1024 * (self._strata.size <= 1024)  # so that one size serves most timetables
        return {self._pool: max(4 ** int(np.ceil(np.log2(rows) / 2)), few_cells, _FEWEST_ROWS)}

    def state(self, capacity: Mapping[str, int]) -> Any:
        if self._timetable is None:
            return self._totals()
        shape = (capacity[self._pool], self._strata.size)
        records = {name: np.zeros(shape) for name in self._variables()}
        return {
            **self._totals(),
            "taken": np.int32(0),
            "dates": np.zeros(shape[0]),
            "records": records,
        }

    def _with(self, ctx: Context, **parts: Any) -> Context:
        return ctx.with_state(self.name, {**ctx.states[self.name], **parts})

    def init(self, ctx: Context) -> Context:
        if self._timetable is None:
            return ctx
        now = self._timetable.next(ctx, after=False) <= ctx.time + 2 * SLACK * ctx.model.step
        return self._recorded(ctx, now)

    def _act(self, ctx: Context, call: Call) -> Context:
        return self._recorded(ctx, jnp.array(True))

    def _recorded(self, ctx: Context, kept: Array) -> Context:
        state = ctx.states[self.name]
        row, values = state["taken"], self._values(ctx)
        records = {
            n: rows.at[row].set(values[n].astype(float)) for n, rows in state["records"].items()
        }
        ctx = self._with(
            ctx, taken=row + kept, dates=state["dates"].at[row].set(ctx.time), records=records
        )
        return ctx._needing(self._pool, row + kept)

    def _series(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> dict[str, tuple[Output, Any, Any]]:
        if self._timetable is None:
            return {}
        state = jax.tree.map(np.asarray, ctx.states[self.name])
        taken, found = int(state["taken"]), {}
        for name, output in self._variables().items():
            values = state["records"][name][:taken].reshape(taken, *self._strata.shape)
            whole = output.units in ("people", "events")
            found[name] = (
                output,
                state["dates"][:taken],
                values.astype(np.int64 if whole else float),
            )
        return found


class _Snapshot(_Report):
    static: ClassVar[tuple[str, ...]] = ("_include",)

    def _including(self, include: Include) -> None:
        self._include = include
        if include not in ("living", "dead", "all"):
            cause = f"it cannot include {include!r}"
            raise InputError(self._strata.where, cause, "Use living, dead or all")

    def _summed(self, ctx: Context, value: Callable[[Rows], Any], totals: Array) -> Array:
        people, archive = ctx.people.all(), ctx.archive.all()
        parts = [] if self._include == "dead" else [people.only(people.alive)]
        if self._include != "living":
            unfiled = ~jnp.isnan(people["death"]) & (people["_stale"] != 0)
            filed = (archive.index < ctx.archive.size) & ~jnp.isnan(archive["death"])
            # The row of someone who has only just entered is not written yet.
            filed &= (archive["_identity_low"] | archive["_identity_high"]) != 0
            parts += [people.only(unfiled), archive.only(filed)]
        for rows in parts:
            totals = add_in(totals, self._strata.cell(rows, dead=True), value(rows))
        return totals


class Count(_Snapshot):
    """Report the number of people by stratum.

    Args:
        name: the variable's name.
        by: columns with labels or flags; or a mapping of columns to the values to keep.
        among: the values that people must have in other columns.
        include: "living", "dead" (as they were at death) or "all".
        at, every: its own moments, or interval and first moment, on the axis `time_<name>`.
            By default it is reported with the other series.
    """

    def __init__(
        self,
        name: str,
        by: By = (),
        *,
        among: Among = None,
        include: Include = "living",
        at: Moments = None,
        every: Duration | None = None,
    ) -> None:
        self._setup(name, by, among, at, every)
        self._including(include)

    def _variables(self) -> dict[str, Output]:
        return {self.name: Output(f"people ({self._include})", coords=self._strata.coords)}

    def _totals(self) -> dict[str, Any]:
        return {"counts": np.zeros(self._strata.size, np.int32)}

    def _tracked(self) -> Sequence[str] | None:
        return self._strata.reads if self._include == "living" else None

    def _track(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        return self._with(
            ctx, counts=moved(ctx.states[self.name]["counts"], self._strata, before, after)
        )

    def _values(self, ctx: Context) -> dict[str, Array]:
        counts = ctx.states[self.name]["counts"]
        return {
            self.name: counts
            if self._include == "living"
            else self._summed(ctx, lambda _: 1, counts)
        }


class Total(_Snapshot):
    """Report the sum of a people column by stratum. The other arguments are those of `Count`."""

    static: ClassVar[tuple[str, ...]] = ("_column",)

    def __init__(
        self,
        name: str,
        column: str,
        by: By = (),
        *,
        among: Among = None,
        include: Include = "living",
        at: Moments = None,
        every: Duration | None = None,
    ) -> None:
        self._setup(name, by, among, at, every)
        self._including(include)
        self._column = column

    def _verify(self, model: Model) -> None:
        column = model._column(self._column, self._strata.where)
        if column.labels or column.link or column.is_time:
            cause = f"'{column.name}' holds labels, links or dates, which have no sum"
            raise InputError(self._strata.where, cause, "Use a Count, or a column of amounts")

    def _variables(self) -> dict[str, Output]:
        return {self.name: Output(f"sum of {self._column}", self._column, self._strata.coords)}

    def _values(self, ctx: Context) -> dict[str, Array]:
        totals = jnp.zeros(self._strata.size)
        return {self.name: self._summed(ctx, lambda rows: rows[self._column], totals)}


class EventRate(_Report):
    """Report events per person-time since the previous report, by the stratum that people were
    in just before. Its parts are `<name>_events` and the exact `<name>_person_time`.

    Args:
        of: the type of event, such as `Left` or `Changed`.
        per: the unit of person-time: "day", "week", "month" or "year".
        match: a value, label or list of them for any field of the events, as in `On`.

    The other arguments are those of `Count`.
    """

    static: ClassVar[tuple[str, ...]] = ("_kind", "_match", "_per")

    def __init__(
        self,
        name: str,
        of: type[Event],
        by: By = (),
        *,
        per: str,
        among: Among = None,
        at: Moments = None,
        every: Duration | None = None,
        match: Mapping[str, Any] | None = None,
    ) -> None:
        self._setup(name, by, among, at, every)
        unit_days(per, f"{self._strata.where}(per=)")
        if not (isinstance(of, type) and issubclass(of, Event)):
            raise InputError(self._strata.where, f"{of!r} is not a type of Event", "Use one")
        self._kind, self._per = of, per
        self._match: Any = tuple((field, listed(values)) for field, values in (match or {}).items())

    def handlers(self) -> Sequence[On]:
        return [On(self._kind, self._count, immediate=True, **dict(self._match))]

    def _variables(self) -> dict[str, Output]:
        coords, since = self._strata.coords, "since the previous report"
        return {
            f"{self.name}_events": Output(f"events {since}", "events", coords, True),
            f"{self.name}_person_time": Output(
                f"time lived {since}", f"person-{self._per}s", coords, True
            ),
        }

    def _totals(self) -> dict[str, Any]:
        counts = np.zeros(self._strata.size, np.int64)
        # Days lived are the count times the days elapsed, less these dates of entry net of exit.
        return {"counts": counts, "events": counts, "entries": np.zeros(self._strata.size)}

    def _tracked(self) -> Sequence[str]:
        return self._strata.reads

    def _track(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        state = ctx.states[self.name]
        return self._with(
            ctx,
            counts=moved(state["counts"], self._strata, before, after),
            entries=moved(state["entries"], self._strata, before, after, time - ctx.start),
        )

    def _count(self, ctx: Context, event: Event) -> Context:
        cell = self._strata.cell(event._as_before(ctx.people[event.who]), dead=True)
        return self._with(ctx, events=add_in(ctx.states[self.name]["events"], cell, 1))

    def _values(self, ctx: Context) -> dict[str, Array]:
        state = ctx.states[self.name]
        lived = (state["counts"] * (ctx.time - ctx.start) - state["entries"]) / unit_days(
            self._per, ""
        )
        return {f"{self.name}_events": state["events"], f"{self.name}_person_time": lived}

    def _series(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> dict[str, tuple[Output, Any, Any]]:
        own = super()._series(ctx, records)
        parts = [own.get(name) or (None, None, records[name]) for name in self._variables()]
        events, lived = (np.diff(values, axis=0, prepend=0) for _, _, values in parts)
        rate = np.divide(events, lived, out=np.full(lived.shape, np.nan), where=lived > 1e-9)
        output = Output("events per person-time", f"per person-{self._per}", self._strata.coords)
        return {**own, self.name: (output, parts[0][1], rate)}
