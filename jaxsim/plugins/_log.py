"""A table with a row for each event."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from jaxsim.core import Column, Component, Context, Event, InputError, Model, Notice, On
from jaxsim.core._model.events import happened
from jaxsim.kit import Extension, Needs
from jaxsim.kit._by_label import matching
from jaxsim.kit.inputs import listed, text
from jaxsim.kit.people import time_column


class EventLog(Extension):
    """Record every event of one class in a table, which `result.table(name)` returns.

    The rows are in order of time. The columns are `time`, `person` (an id, if the event concerns a
    person), the event's own array fields, and any of `columns`.

    Args:
        name: the name of the component and of the table.
        of: the class of event, such as `core.Left` or `core.Changed`.
        match: record only the events whose fields have these values, as in `core.On`. Each field
            takes a value, a label or a list of them. By default all events are recorded. If the
            event has a field `name`, match exactly one name: it decides the other fields' types.
        columns: people columns to record too, as they are just after the event. By default none.

    >>> from jaxsim import core, plugins
    >>> deaths = plugins.EventLog("deaths_log", core.Left, columns=["region"])
    >>> moves = plugins.EventLog("moves", core.Changed, match={"name": "region"})
    """

    independent = True
    static = ("_kind", "_match", "_wanted", "_fields", "_recorded")
    order = -1000  # before any handler can change the person again

    def __init__(
        self,
        name: str,
        of: type[Event] | type[Notice],
        *,
        match: Mapping[str, Any] | None = None,
        columns: Sequence[str] = (),
    ) -> None:
        self.name, self._kind, self._wanted = text(name, "EventLog(name=)"), of, listed(columns)
        self._match: Any = matching(match, f"EventLog '{name}', match")
        self._fields: tuple[Column, ...] = ()
        self._recorded: tuple[Column, ...] = ()

    def engine_needs(self) -> Needs:
        return Needs(events="rare", logs={self.name: ["time"]})

    def handlers(self) -> Sequence[On]:
        return [On(self._kind, self._log, immediate=True, **dict(self._match))]

    def bind_to(self, model: Model) -> EventLog:
        where, match = f"EventLog '{self.name}'", dict(self._match)
        self.handlers()[0]._check(model, where)
        fields = dataclasses.fields(self._kind)[2:]
        if "name" in [field.name for field in fields] and len(match.get("name", ())) != 1:
            cause = "it would mix events of several names"
            raise InputError(where, cause, "Give match={'name': ...}")
        if self._wanted and not issubclass(self._kind, Event):
            raise InputError(where, "these events concern no person", "Leave out `columns`")
        [name] = match.get("name", [None])
        arrays = [field.name for field in fields if field.type not in (str, "str")]
        typed = {n: self._kind.field_column(model, name, n) or Column(n, float) for n in arrays}
        recorded = {name: model.column(name, where) for name in self._wanted}
        if both := recorded.keys() & {*typed, "time", "person"}:
            cause = f"'{min(both)}' is both a field and a column"
            raise InputError(where, cause, "Leave the column out")
        return self.replace(_fields=_plain(typed), _recorded=_plain(recorded))

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        # A column may have got its labels only as its owner was bound, as causes of death do.
        again = self.bind_to(model)
        is_current = (again._fields, again._recorded) == (self._fields, self._recorded)
        return None if is_current else model.components

    def tables(self) -> Mapping[str, Sequence[Column]]:
        of_people = isinstance(self._kind, type) and issubclass(self._kind, Event)
        person = [Column("person", link="people")] if of_people else []
        return {self.name: [time_column("time"), *person, *self._fields, *self._recorded]}

    def _log(self, ctx: Context, event: Event | Notice) -> Context:
        values = {"time": event.time, **{c.name: getattr(event, c.name) for c in self._fields}}
        if isinstance(event, Event):
            people = ctx.people[event.who]
            values |= {"person": people["_id"], **{c.name: people[c.name] for c in self._recorded}}
        table = ctx.tables[self.name].append(jnp.atleast_1d(happened(event)), values)[0]
        return ctx.with_table(self.name, table)


def _plain(columns: Mapping[str, Column]) -> tuple[Column, ...]:
    return tuple(c.recorded_as(name) for name, c in columns.items())
