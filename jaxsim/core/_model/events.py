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
        """List the values that a text field can hold, so that `On` can refuse a misspelt one.

        Args:
            model: the model in which the event is used.
            field: the name of the field.

        Returns:
            The possible values, or None if they are not known.
        """
        return None

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        """Give the type of an array field, so that `On` can match its values by label.

        Args:
            model: the model in which the event is used.
            name: the event's own `name` field, or None if it has none.
            field: the name of the array field.

        Returns:
            A column with the field's type and labels, or None if they are not known.
        """
        return None


@dataclass(frozen=True)
class Event(_Fields):
    """The base class of events that happen to people. One object holds a whole batch of them.

    To define your own type, subclass it as a frozen dataclass and add any fields. A field that
    holds text describes the whole batch, and any other is an array with a value for each place.
    Send it with `Context.emit`, and subscribe to it with `On`.

    Attributes:
        who: [batch] the people's slots in the people table. 0 marks an unused place.
        time: [batch] the date of each event, in days.

    >>> from dataclasses import dataclass
    >>> import jax
    >>> from jaxsim import core
    >>> @dataclass(frozen=True)
    ... class Diagnosed(core.Event):
    ...     stage: jax.Array
    >>> def diagnose(ctx, due):
    ...     return ctx.emit(Diagnosed(due.who, due.time, stage=due.outcome))
    """

    who: Array
    time: Array

    def rows_before(self, people: Rows) -> Rows:
        """Give the rows of the event's people as they were just before it, while still at risk.

        Override it in a type of event that changes columns.

        Args:
            people: their rows after the event.

        Returns:
            The rows with their earlier values. By default, the same rows.
        """
        return people


@dataclass(frozen=True)
class Notice(_Fields):
    """The base class of events that happen to something other than a person, such as a place.

    Subclass, emit and subscribe to it as you would an `Event`.

    Attributes:
        happened: [batch] True where there is an event. False marks an unused place.
        time: [batch] the date of each event, in days.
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
    """An event of people whose date for a `Risk` or a `Plan` has come. Its `fire` is given one.

    Attributes:
        who: [batch] the people's slots. 0 marks an unused place.
        time: [batch] the date of each person's event, in days.
        outcome: [batch] for a risk, the outcome that its `draw` returned, such as which of several
            causes came first. For a plan, its `data`.
        draws: random numbers that belong to this one event of each person.
    """

    outcome: Array
    draws: Draws


@dataclass(frozen=True)
class Entered(Event):
    """An event of people who have just been added to the population, as by birth or immigration.

    Their columns have already been set, by `Context.add` and each `Component.enter`.

    Attributes:
        who: [batch] the people's slots. 0 marks an unused place.
        time: [batch] the date on which each entered, in days.
    """


@dataclass(frozen=True)
class Leaving(Event):
    """An event of people who are about to be removed from the population.

    A handler with `immediate=True` finds them still alive and in every count.

    Attributes:
        who: [batch] the people's slots. 0 marks an unused place.
        time: [batch] the date on which each leaves, in days.
    """


@dataclass(frozen=True)
class Left(Event):
    """An event of people who have just died, or been removed in another way.

    Their rows can still be read, and hold the values that they had in life.

    Attributes:
        who: [batch] the people's slots. 0 marks an unused place.
        time: [batch] the date on which each left, in days.
    """


@dataclass(frozen=True)
class Changed(Event):
    """An event of people whose value in a column has just changed.

    An update that leaves a person's value as it was raises no event for them.

    Attributes:
        who: [batch] the people's slots. 0 marks an unused place.
        time: [batch] the date of each change, in days.
        name: the name of the column.
        old, new: [batch] the values before and after. For a column with labels, they are codes.
    """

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
    """A subscription to the events of one type. Return it from `Component.handlers`.

    Args:
        kind: a subclass of `Event` or `Notice`. Events of its own subclasses are included, except
            that a subscription to `Event` itself leaves out `Changed` and `Leaving`.
        handle: a function `(ctx, event) -> ctx`, which is called with each batch of events. Places
            that do not pass the filters below are marked unused.
        immediate: if True, the handler runs inside the change that raised the event. By default it
            waits its turn in the callback queue, which is emptied before time advances.
        where: a function `(ctx, event) -> [batch] bool` that chooses the events to handle. It is
            evaluated when the event is emitted. By default, all are handled.
        match: for any field of the event, the value or label that it must have, or a list of them,
            as in `name="state", new="I"`.

    This component records the age at which each person becomes infectious.

    >>> import jaxsim as js
    >>> from jaxsim import core
    >>> class AgeAtOnset(core.Component):
    ...     def columns(self):
    ...         return [js.Column("onset_age", float, default=float("nan"))]
    ...
    ...     def handlers(self):
    ...         return [core.On(core.Changed, self.record, name="state", new="I")]
    ...
    ...     def record(self, ctx, event):
    ...         return ctx.update(event.who, event.time, onset_age=ctx.people[event.who].age)
    >>> len(AgeAtOnset().handlers())
    1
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
