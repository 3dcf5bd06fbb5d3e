"""Households, schools, workplaces: typed groups and their members."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import (
    Changed,
    Column,
    Context,
    Entered,
    Event,
    InputError,
    Left,
    Model,
    Notice,
    On,
    Rows,
)
from jaxsim.core._model.extension import is_declared
from jaxsim.kit import Needs
from jaxsim.kit._by_label import truth
from jaxsim.kit.arrays import add_at, arange, take
from jaxsim.kit.inputs import Values, names_wrong_types, text, whole
from jaxsim.kit.people import Columns, for_distinct, snug_capacity, time_column
from jaxsim.kit.runs import must_use
from jaxsim.plugins._memberships import check_memberships, spread_memberships
from jaxsim.plugins._properties import Owner, check_properties

MAX_PER_PERSON = 64


class _OfGroups:
    """An event whose `name` is a type of group."""

    @classmethod
    def field_texts(cls, model: Model, field: str) -> Collection[str] | None:
        return model.names_of(Groups) if field == "name" else None

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        return Column(field, link=name)


@dataclass(frozen=True)
class MembershipChanged(_OfGroups, Event):
    """An event: people have joined or left groups. Entering or leaving the population counts too.

    Attributes:
        who: [batch] the people's slots, with 0 in unused places.
        time: [batch] the date of each change, in days.
        name: the type of group, which is the name of its `Groups`.
        old: [batch] the number of the group that each person left, or 0 for none.
        new: [batch] the number of the group that each person joined, or 0 for none.
    """

    name: str
    old: Array
    new: Array


@dataclass(frozen=True)
class GroupCreated(_OfGroups, Notice):
    """An event: `Groups.create` has just made groups.

    Attributes:
        happened: [batch] False in the unused places of the batch.
        time: [batch] the date of each creation, in days.
        name: the type of group, which is the name of its `Groups`.
        group: [batch] the groups' numbers.
    """

    name: str
    group: Array


@dataclass(frozen=True)
class GroupRemoved(_OfGroups, Notice):
    """An event: `Groups.remove` has just ended groups. Their members have already left, but their
    properties can still be read.

    Attributes:
        happened: [batch] False in the unused places of the batch.
        time: [batch] the date of each removal, in days.
        name: the type of group, which is the name of its `Groups`.
        group: [batch] the groups' numbers.
    """

    name: str
    group: Array


class Groups(Owner):
    """Keep one type of group, such as households or schools, and who belongs to each.

    It adds the people columns `<name>`, `<name>_2` and so on, which hold each person's groups. It
    also adds the table `<name>`, with a row for each group: its `size` (its living members), the
    dates when it was `created` and `removed`, and its properties. Give the starting memberships in
    those people columns, or in a table `<name>_members` with the columns `person` and `group`.

    During a run, a group's number is its row in the table. Numbers start at 1 and are never reused,
    and 0 means no group.

    Args:
        name: the name of the component, its table and its first column, such as "household".
        properties: a `Column` for each property of a group.
        per_person: the most groups of this type that a person can be in at once, up to 64. By
            default 1.
        inherited: whether a newborn joins its mother's groups. By default False.

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> homes = plugins.Groups("household", js.Column("rooms", int), inherited=True)
    >>> plugins.Groups("club", per_person=3).membership_columns()
    ('club', 'club_2', 'club_3')
    """

    static = ("_held", "_inherited")

    def __init__(
        self, name: str, *properties: Column, per_person: int = 1, inherited: bool = False
    ) -> None:
        most = whole(per_person, "Groups(per_person=)", 1, MAX_PER_PERSON)
        self.name, self._declared = text(name, "Groups(name=)"), properties
        self._inherited = bool(inherited)
        check_properties(f"Groups '{name}'", properties)
        names = ["id", "size", "created", "removed", *(column.name for column in properties)]
        if len(set(names)) < len(names):
            cause = "a property is named id, size, created or removed"
            raise InputError(f"Groups '{name}'", cause, "Rename it")
        self._held = (name, *(f"{name}_{place}" for place in range(2, most + 1)))

    def engine_needs(self) -> Needs:
        members = {f"{self.name}_members": (Column("person"), Column("group"))}
        sees: Any = "nothing" if is_declared(self) else "batches"  # by itself it makes no group
        return Needs(events="rare", sees=sees, tracks=self._held, other_tables=members)

    def membership_columns(self) -> tuple[str, ...]:
        """Name the people columns that hold each person's groups.

        Returns:
            `per_person` names: `<name>`, `<name>_2` and so on.
        """
        return self._held

    def columns(self) -> Sequence[Column]:
        return [Column(n, default=0, link=self.name, inherited=self._inherited) for n in self._held]

    def tables(self) -> Mapping[str, Sequence[Column]]:
        own = [Column("size", default=0), time_column("created"), time_column("removed")]
        return {self.name: [*own, *self._declared]}

    def handlers(self) -> Sequence[On]:
        return [
            On(Changed, self._on_change, immediate=True, name=self._held),
            On(Entered, self._on_entry_or_exit, immediate=True),
            On(Left, self._on_entry_or_exit, immediate=True),
        ]

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        spread_memberships(tables, self._held)

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        check_memberships(tables, self._held)
        tables[self.name].pop("size", None)  # counted afresh

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        return {self.name: snug_capacity(used[self.name] + min(used["people"], 4096))}

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        table, held = ctx.tables[self.name], self.of(after)
        for rows, sign in ((before, -1), (after, 1)):
            if rows is not None:
                table = table.add((self.of(rows) * rows.alive).ravel(), "size", jnp.int32(sign))
        wrong = (held != 0) & ~self.exists(ctx, held)
        repeats = (held[:, None] == held) & np.tri(len(held), k=-1, dtype=bool)[..., None]
        wrong |= repeats.any(1) & (held != 0)
        message = f"someone was put in a {self.name} that does not exist, or in the same one twice"
        return ctx.with_table(self.name, table).fail(wrong & after.alive, message, after["_id"])

    def _on_change(self, ctx: Context, change: Changed) -> Context:
        event = MembershipChanged(change.who, change.time, self.name, change.old, change.new)
        return ctx.emit(event)

    def _on_entry_or_exit(self, ctx: Context, event: Event) -> Context:
        for group in self.of(ctx.people[event.who]):
            pair = (0 * group, group) if isinstance(event, Entered) else (group, 0 * group)
            ctx = ctx.emit(MembershipChanged(event.who * (group > 0), event.time, self.name, *pair))
        return ctx

    @names_wrong_types
    def of(self, people: Rows) -> Array:
        """Find the groups that people belong to.

        Args:
            people: rows of the people table, such as `ctx.people[who]`.

        Returns:
            [per_person, people] the groups' numbers, with 0 for each membership that is not in use.
        """
        return jnp.stack([people[name] for name in self._held])

    def _rows(self, ctx: Context, groups: ArrayLike) -> Array:
        """Groups' numbers, from numbers or from a mask over their table."""
        groups = jnp.asarray(groups)
        if groups.dtype != bool:
            return groups
        if groups.shape != (ctx.tables[self.name].capacity,):
            remedy = "Write jnp.where(condition, groups, 0)"
            raise InputError(f"Groups '{self.name}'", "the mask is not over all groups", remedy)
        return arange(groups.size) * groups

    @names_wrong_types
    def exists(self, ctx: Context, groups: ArrayLike) -> Array:
        """Test whether groups exist.

        Args:
            ctx: the run's context.
            groups: the groups' numbers, or a mask over all the rows of their table.

        Returns:
            True for each group that has been created and not removed, in the shape of `groups`.
        """
        table, groups = ctx.tables[self.name], self._rows(ctx, groups)
        return (groups > 0) & (groups < table.size) & jnp.isnan(table.read(groups, "removed"))

    @names_wrong_types
    def get(self, ctx: Context, name: str, groups: ArrayLike) -> Array:
        """Read a property of groups.

        Args:
            ctx: the run's context.
            name: the property, or "size" for the number of living members.
            groups: the groups' numbers, or a mask over all the rows of their table.

        Returns:
            Each group's value, in the shape of `groups`.
        """
        return ctx.tables[self.name].read(self._rows(ctx, groups), name)

    @names_wrong_types
    def members(self, ctx: Context, groups: ArrayLike) -> Array:
        """Find the members of groups. Each call scans everyone, so ask about many groups at once.

        Args:
            ctx: the run's context.
            groups: the groups' numbers, or a mask over all the rows of their table.

        Returns:
            A mask over `ctx.people.all()`, which is True for the living members of any of them.
        """
        wanted, groups = jnp.zeros(ctx.tables[self.name].capacity, bool), self._rows(ctx, groups)
        existing = jnp.where(self.exists(ctx, groups), groups, 0)
        wanted = wanted.at[existing].set(True).at[0].set(False)
        people = ctx.people.all()
        found = (take(wanted, people[name]) for name in self._held)
        return people.alive & functools.reduce(jnp.logical_or, found)

    @names_wrong_types
    def total(self, ctx: Context, values: ArrayLike) -> Array:
        """Add up a value over the living members of every group.

        Args:
            ctx: the run's context.
            values: a number for each row of `ctx.people.all()`.

        Returns:
            The sums, indexed by group number. The entry at 0 is 0.
        """
        people = ctx.people.all()
        totals = jnp.zeros(ctx.tables[self.name].capacity)
        return add_at(totals, (self.of(people),), jnp.where(people.alive, values, 0)).at[0].set(0)

    @must_use
    @names_wrong_types
    def create(
        self, ctx: Context, time: ArrayLike, *, when: ArrayLike = True, **values: Values
    ) -> tuple[Context, Array]:
        """Make empty groups, and emit `GroupCreated`.

        Args:
            ctx: the run's context.
            time: the date in days: one for all the groups, or one for each.
            when: a mask, which makes one group for each True. By default one group is made.
            values: the groups' properties by name: one value for all, or one for each.

        Returns:
            The updated context, and the groups' numbers, with 0 where `when` is False.
        """
        if isinstance(when, int) and when > 1:
            remedy = f"For {when} groups, write when=jnp.ones({when}, bool)"
            raise InputError("Groups.create(when=)", "it is a mask, not a count", remedy)
        wanted, time = jnp.broadcast_arrays(jnp.atleast_1d(when := truth(when)), jnp.float64(time))
        row = {"created": time}
        for name, value in values.items():
            ctx, row[name] = self._typed(ctx, name, value, wanted)
        table, groups = ctx.tables[self.name].append(wanted, row)
        ctx = ctx.with_table(self.name, table).emit(GroupCreated(wanted, time, self.name, groups))
        return ctx, groups.reshape(jnp.shape(when)) if groups.size == 1 else groups

    def _distinct(self, ctx: Context, groups: ArrayLike) -> Array:
        """Existing groups, with 0 in place of the others and of repeats."""
        groups = self._rows(ctx, groups)
        groups = jnp.atleast_1d(jnp.where(self.exists(ctx, groups), groups, 0)).astype(jnp.int32)
        place = jnp.arange(groups.size, dtype=jnp.int32)
        capacity = ctx.tables[self.name].capacity
        first = jnp.full(capacity, groups.size, jnp.int32).at[groups].min(place)
        return jnp.where(take(first, groups) == place, groups, 0)

    @must_use
    @names_wrong_types
    def remove(self, ctx: Context, groups: ArrayLike, time: ArrayLike) -> Context:
        """End groups. Their members leave first, and then `GroupRemoved` is emitted.

        Args:
            ctx: the run's context.
            groups: the groups' numbers, or a mask over all the rows of their table.
            time: the date in days: one for all the groups, or one for each.

        Returns:
            The updated context.
        """
        groups = self._distinct(ctx, groups)
        time = jnp.broadcast_to(jnp.float64(time), groups.shape)
        ends = jnp.full(ctx.tables[self.name].capacity, -jnp.inf).at[groups].set(time)
        ends = ends.at[0].set(-jnp.inf)

        def leave(ctx: Context, who: Array) -> Context:
            people = ctx.people[who]
            dates = take(ends, self.of(people))
            kept = jnp.where(dates > -jnp.inf, 0, self.of(people))
            return ctx.write(who, dates.max(0), **dict(zip(self._held, kept, strict=True)))

        ctx = ctx.each(self.members(ctx, groups), leave)
        ctx = ctx.with_table(self.name, ctx.tables[self.name].set(groups, {"removed": time}))
        return ctx.emit(GroupRemoved(groups > 0, time, self.name, groups))

    @must_use
    @names_wrong_types
    def set(self, ctx: Context, groups: ArrayLike, time: ArrayLike, **values: Values) -> Context:
        """Set properties of groups. Each change emits `PropertyChanged`.

        Args:
            ctx: the run's context.
            groups: the groups' numbers, or a mask over all the rows of their table.
            time: the date in days: one for all the groups, or one for each.
            values: the properties by name: one value for all the groups, or one for each.

        Returns:
            The updated context.
        """
        groups = self._distinct(ctx, groups)
        for name, value in values.items():
            old = self.get(ctx, name, groups)
            ctx, new = self._typed(ctx, name, value, groups > 0)
            ctx = ctx.with_table(self.name, ctx.tables[self.name].set(groups, {name: new}))
            ctx = self._announced(ctx, name, time, groups, old, jnp.where(groups > 0, new, old))
        return ctx

    @must_use
    @names_wrong_types
    def join(self, ctx: Context, who: Array, time: ArrayLike, group: ArrayLike) -> Context:
        """Put people in groups. The run stops if anyone would be in more than `per_person`.

        Args:
            ctx: the run's context.
            who: the people's slots, or a mask over `ctx.people.all()`.
            time: the date in days: one for all the people, or one for each.
            group: a group's number for all the people, or one for each. Nothing happens if it is 0,
                or if the person is already a member.

        Returns:
            The updated context.
        """
        message = (
            f"someone would be in more than {len(self._held)} of the groups '{self.name}'. "
            "Have them leave one first, or raise `per_person`"
        )

        def join(ctx: Context, who: Array, time: Any, group: Any) -> Context:
            people = ctx.people[who]
            held = self.of(people)
            joins = people.alive & (group != 0) & (held != group).all(0)
            ctx = ctx.fail(joins & (held != 0).all(0), message, people["_id"])
            free = np.arange(len(held))[:, None] == jnp.argmax(held == 0, 0)
            new = zip(self._held, jnp.where(free, group, held), strict=True)
            return ctx.write(who * joins, time, **dict(new))

        return for_distinct(ctx, who, join, time, self._each(group), repeats=True)

    @must_use
    @names_wrong_types
    def leave(
        self, ctx: Context, who: Array, time: ArrayLike, group: ArrayLike | None = None
    ) -> Context:
        """Take people out of groups.

        Args:
            ctx: the run's context.
            who: the people's slots, or a mask over `ctx.people.all()`.
            time: the date in days: one for all the people, or one for each.
            group: a group's number for all the people, or one for each. Anyone who is not a member
                is unaffected. By default they leave all their groups of this type.

        Returns:
            The updated context.
        """

        def leave(ctx: Context, who: Array, time: Any, group: Any) -> Context:
            held = self.of(ctx.people[who])
            ended = (held != 0) & (True if group is None else held == group)
            new = zip(self._held, jnp.where(ended, 0, held), strict=True)
            return ctx.write(who * ended.any(0), time, **dict(new))

        group = None if group is None else self._each(group)
        return for_distinct(ctx, who, leave, time, group, repeats=True)

    def _each(self, group: ArrayLike) -> Array:
        """One group for all of some people, or one for each."""
        if (group := jnp.asarray(group)).dtype == bool:
            remedy = "Give the number of a group, or of each person's"
            raise InputError(f"Groups '{self.name}'", "`group` is True or False", remedy)
        return group
