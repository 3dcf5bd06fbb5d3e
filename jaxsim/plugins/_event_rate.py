"""Reports of events per person-time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxsim.core import Changed, Context, Duration, Event, InputError, Model, On, Output, Rows
from jaxsim.core._builtin.strata import By, moved
from jaxsim.core._builtin.weights import WEIGHT, Weights
from jaxsim.kit import Needs, Recent
from jaxsim.kit._by_label import matching
from jaxsim.kit.arrays import add_in
from jaxsim.kit.people import Among
from jaxsim.kit.time import At, Trigger, unit_days
from jaxsim.plugins._reports import Report

_WEIGHTED = "weighted_"  # begins the keys of a second set of totals, where weights differ


class EventRate(Report):
    """Report the rate of an event per unit of person-time, in each stratum.

    There are three outputs, each for the period since the previous report: the rate `<name>`, its
    numerator `<name>_events`, and its exact denominator `<name>_person_time`. The rate is NaN where
    there was no person-time. An event counts in the stratum that the person was in just before it.

    Args:
        name: the name of the component and of the rate.
        of: the class of event to count, such as `core.Left` or `core.Changed`.
        per: the unit of person-time: "day", "week", "month" or "year".
        among: whose events and person-time count, as for `Count`. By default everyone's do, so use
            this to restrict the denominator to the people at risk.
        by, start, end, every, at: as for `Count`.
        match: count only the events whose fields have these values, as in `core.On`. Each field
            takes a value, a label or a list of them. By default all events count, but `Changed`
            needs the name of a column, as in `{"name": "state", "new": "I"}`.

    Death rates by age, in a model from which nobody emigrates:

    >>> from jaxsim import core, plugins
    >>> rates = plugins.EventRate("death_rate", core.Left, by={"age": [0, 15, 65]}, per="year")
    """

    static: ClassVar[tuple[str, ...]] = ("_kind", "_match", "_per", "_is_weighted")

    def __init__(
        self,
        name: str,
        of: type[Event],
        by: By = (),
        *,
        per: str,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        match: Mapping[str, Any] | None = None,
    ) -> None:
        self._setup(name, by, among, start, end, every, at)
        unit_days(per, f"{self._strata.where}(per=)")
        if not (isinstance(of, type) and issubclass(of, Event)):
            raise InputError(self._strata.where, f"{of!r} is not a type of Event", "Use one")
        self._kind, self._per, self._is_weighted = of, per, False
        self._match: Any = matching(match, f"{self._strata.where}(match=)")
        if of is Changed and "name" not in dict(self._match):
            cause = "it would count the changes of every column"
            raise InputError(self._strata.where, cause, "Name one, as in match={'name': 'state'}")

    def engine_needs(self) -> Needs:
        tracks = [*self.reads(), *[WEIGHT] * self._is_weighted]
        return Needs(events="rare", tracks=tracks, sees="nothing")

    def bind_to(self, model: Model) -> Any:
        is_weighted = any(weights.is_unequal for weights in model.components_of(Weights))
        return super().bind_to(model).replace(_is_weighted=is_weighted)

    def handlers(self) -> Sequence[On]:
        return [On(self._kind, self._count, immediate=True, **dict(self._match))]

    def _variables(self) -> dict[str, Output]:
        coords, since = self._coords, "since the previous report"
        events = Output(f"events {since}", "events", coords, True)
        lived = Output(f"time lived {since}", f"person-{self._per}s", coords, True)
        return {f"{self.name}_events": events, f"{self.name}_person_time": lived}

    def _totals(self) -> dict[str, Any]:
        counts, sums = np.zeros(self._strata.size, np.int64), np.zeros(self._strata.size)
        # Days lived are the count times the days elapsed, less these dates of entry net of exit.
        totals = {"counts": counts, "events": counts, "entries": sums}
        return totals | {f"{_WEIGHTED}{name}": sums for name in totals if self._is_weighted}

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        state = ctx.states[self.name]
        counts = moved(state["counts"], self._cell, before, after)
        entries = moved(state["entries"], self._cell, before, after, time - ctx.start)
        ctx = ctx.with_entries(self.name, counts=counts, entries=entries)
        for rows, sign in ((before, -1), (after, 1)):
            if self._is_weighted and rows is not None:
                cell, weights = self._cell(rows), sign * rows[WEIGHT]
                ctx = self._added(ctx, f"{_WEIGHTED}counts", cell, weights)
                ctx = self._added(ctx, f"{_WEIGHTED}entries", cell, weights * (time - ctx.start))
        return ctx

    def _added(self, ctx: Context, key: str, cell: Array, amounts: Any) -> Context:
        total = add_in(ctx.states[self.name][key], cell, amounts)
        return ctx.with_entries(self.name, **{key: total})

    def _count(self, ctx: Context, event: Event) -> Context:
        people = event.rows_before(ctx.people[event.who])
        cell = self._cell(people, dead=True)
        if self._is_weighted:
            ctx = self._added(ctx, f"{_WEIGHTED}events", cell, people[WEIGHT])
        return self._added(ctx, "events", cell, 1)

    def _values(self, ctx: Context, kind: str = "") -> dict[str, Array]:
        state = ctx.states[self.name]
        days = state[f"{kind}counts"] * (ctx.time - ctx.start) - state[f"{kind}entries"]
        lived = days / unit_days(self._per, "")
        return {f"{self.name}_events": state[f"{kind}events"], f"{self.name}_person_time": lived}

    def weighted_output(self, ctx: Context, output: str) -> Array:
        return self._values(ctx, _WEIGHTED)[output]

    def final_outputs(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> dict[str, tuple[Output, Any, Any]]:
        own = super().final_outputs(ctx, records)
        parts = [own.get(name) or (None, None, records[name]) for name in self._variables()]
        events, lived = (np.diff(values, axis=0, prepend=0) for _, _, values in parts)
        rate = np.divide(events, lived, out=np.full(lived.shape, np.nan), where=lived > 1e-9)
        output = Recent("events per person-time", f"per person-{self._per}", self._coords)
        return {**own, self.name: (output, parts[0][1], rate)}
