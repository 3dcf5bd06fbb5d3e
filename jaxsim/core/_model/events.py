"""Typed batches of events, and subscriptions to them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core._base.argument_types import Values, flag
from jaxsim.core._base.column import Column, listed
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._hook_checks.returned_values import value_from
from jaxsim.core._hook_checks.watch import Subjects
from jaxsim.core._random.draws import Draws

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model
    from jaxsim.core._state.context import Context
    from jaxsim.core._tables.table import Rows


class _Fields:
    """Fields that hold text describe the whole batch, and the others are arrays."""

    @classmethod
    def field_texts(cls, model: Model, field: str) -> Collection[str] | None:
        """What a text field can hold in a model, where that is known."""
        return None

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        """The type of an array field in the events of a name, where that is known."""
        return None


@dataclass(frozen=True)
class Event(_Fields):
    """A batch of events of one type. Subclass it, as a dataclass, to add fields.

    Attributes:
        who: [batch] slots in the people table; 0 marks an unused place.
        time: [batch] when each event happens, in days.
    """

    who: Array
    time: Array

    def rows_before(self, people: Rows) -> Rows:
        """Its people's rows, as they were while at risk of it."""
        return people


@dataclass(frozen=True)
class Notice(_Fields):
    """As `Event`, for what happens to something other than a person.

    Attributes:
        happened: [batch] False marks an unused place.
        time: [batch] in days.
    """

    happened: Array
    time: Array


def happened(event: Event | Notice) -> Array:
    """The places of a batch that are in use."""
    return event.who > 0 if isinstance(event, Event) else event.happened


def batch_of(event: Event | Notice) -> Subjects:
    who = event.who if isinstance(event, Event) else event.happened
    return Subjects(jnp.asarray(who), event.time)


@dataclass(frozen=True)
class Due(Event):
    """People whose waiting time for a risk has ended, or whose plan has come.

    Attributes:
        outcome: [batch] which of the risk's causes came first, or the plan's `data`.
        draws: random numbers that belong to this one event.
    """

    outcome: Array
    draws: Draws


@dataclass(frozen=True)
class Entered(Event):
    """People who have just been added."""


@dataclass(frozen=True)
class Leaving(Event):
    """People about to be removed. An immediate handler finds them still in every count."""


@dataclass(frozen=True)
class Left(Event):
    """People who have just died. Their rows can still be read, and are as in life."""


@dataclass(frozen=True)
class Changed(Event):
    """People whose column `name` has just gone from `old` to a different value, `new`."""

    name: str
    old: Array
    new: Array

    @classmethod
    def field_texts(cls, model: Model, field: str) -> Collection[str] | None:
        return [name for name in model.archived if name[0] != "_"] if field == "name" else None

    def rows_before(self, people: Rows) -> Rows:
        return people.changed({self.name: self.old})

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        return model.column(name) if name else None


class On:
    """A subscription to the events of a type, or of its subclasses.

    Args:
        handle: `(context, event) -> context`.
        immediate: run it at the change. By default it waits its turn in the callback queue.
        where: `(context, event) -> [batch] bool`, asked when the event is emitted.
        match: a value, label or list of them for any field, as in `name="state", new="I"`.
    """

    def __init__(
        self,
        kind: type[Event] | type[Notice],
        handle: Callable[[Context, Any], Context],
        *,
        immediate: bool = False,
        where: Callable[[Context, Any], Array] | None = None,
        **match: Values,
    ) -> None:
        if not (isinstance(kind, type) and issubclass(kind, Event | Notice)):
            raise InputError("On", f"{kind!r} is not a type of event", "Subclass Event or Notice")
        self._kind, self._handle, self._immediate, self._where = kind, handle, immediate, where
        flag(immediate, "On(immediate=)")
        self._match = {field: listed(values) for field, values in match.items()}

    def _check(self, model: Model, where: str) -> None:
        """Refuse a filter that could never match."""
        kind, fields = self._kind, [field.name for field in dataclasses.fields(self._kind)]
        if unknown := self._match.keys() - set(fields):
            field = min(unknown)
            remedy = did_you_mean(field, fields, f"Use {', '.join(fields)}")
            raise InputError(where, f"{kind.__name__} has no field '{field}'", remedy)
        hidden = [column.name for column in model.layout[0][1] if column.name[0] == "_"]
        for field, values in self._match.items():
            known = kind.field_texts(model, field)
            for value in (each for each in values if each not in hidden):
                if known is not None and value not in known:
                    remedy = did_you_mean(str(value), known, "Add the component that declares it")
                    raise InputError(where, f"no {kind.__name__} has the {field} {value!r}", remedy)
        for name in self._match.get("name", ()):
            for field in self._match.keys() - {"name", "owner"}:
                if column := kind.field_column(model, name, field):
                    for value in self._match[field]:
                        column.code_of(value)

    def _hears(self, kind: type, **text: str) -> bool:
        """Whether it could take an event of this type with these text fields."""
        if self._kind is Event and kind in (Leaving, Changed):
            return False  # every change raises these, so they go only to those who name them
        if kind is Changed and text.get("name", "").startswith("_") and "name" not in self._match:
            return False  # nor does working state go to anyone else
        wanted = (value in self._match.get(field, (value,)) for field, value in text.items())
        return issubclass(kind, self._kind) and all(wanted)

    def _filtered(self, ctx: Context, event: Any) -> tuple[Context, Any]:
        """The event, with the places that do not match marked unused."""
        tests = []
        if self._where:
            ctx, passes = value_from(self._where, ctx, ctx, event, batch=batch_of(event))
            tests.append(passes)
        for field, values in self._match.items():
            if not isinstance(actual := getattr(event, field), str):
                column = event.field_column(ctx.model, getattr(event, "name", None), field)
                codes = [(column or Column(field)).code_of(value) for value in values]
                tests.append(jnp.isin(actual, jnp.asarray(codes)))
        if not tests:
            return ctx, event
        kept = jnp.stack(jnp.broadcast_arrays(happened(event), *tests)).all(0)
        if isinstance(event, Event):
            return ctx, dataclasses.replace(event, who=ctx.part_of(event.who, kept))
        return ctx, dataclasses.replace(event, happened=kept)
