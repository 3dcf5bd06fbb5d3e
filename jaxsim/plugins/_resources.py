"""Things in limited supply: beds that come back, and doses that do not."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Changed, Column, Context, InputError, Left, Model, Notice, On, Output, Rows
from jaxsim.core._state.people import as_meant
from jaxsim.kit import Reach
from jaxsim.kit.arrays import add_at, add_in
from jaxsim.kit.inputs import (
    Values,
    by_label,
    caution,
    did_you_mean,
    has_labels,
    names_wrong_types,
    plain_array,
    text,
)
from jaxsim.kit.people import credited, for_distinct
from jaxsim.kit.runs import must_use
from jaxsim.plugins._properties import FixedOwner, by_place, in_places, latest, places_in, read_at
from jaxsim.plugins._rationing import served_in_batch, served_of_everyone

UNITS = Column("units", least=0)
_CHANGE = Column("units")
_AS_SLOTS = "For more, give slots: jnp.where(mask, ctx.people.all().index, 0)"
_EXPIRES = "For stock that runs out, give `expires` to its Supply"


@dataclass(frozen=True)
class StockChanged(Notice):
    """An event: the number of free units of a `Resource` has just changed.

    Attributes:
        happened: [regions] False where the stock did not change.
        time: [regions] the date of the change, in days.
        name: the name of the resource.
        region: [regions] the region's code; 0 if there is a single stock.
        old: [regions] the free units before the change.
        new: [regions] the free units after it.
    """

    name: str
    region: Array
    old: Array
    new: Array

    @classmethod
    def field_texts(cls, model: Model, field: str) -> Collection[str] | None:
        return model.names_of(Resource) if field == "name" else None

    @classmethod
    def field_column(cls, model: Model, name: str | None, field: str) -> Column | None:
        axis = model.plugin(name)._regions if name and field == "region" else None
        return axis or Column(field)


class Resource(FixedOwner):
    """Keep a limited stock that people draw on, such as hospital beds or doses of vaccine.

    It adds the people column `<name>`, which holds each person's units and emits `Changed`. Its
    outputs are `<name>_free` (units in stock), `<name>_given` (units given since the previous
    report) and `<name>_<property>`.

    Args:
        name: the name of the component and of its column.
        stock: the units that are free at the start. With `by`, give a list or a mapping with a
            number for each region, or a single number, which every region gets in full.
        columns, properties: properties of the resource as a whole, as for `Globals`.
        durable: whether units return to the stock when they are released or their holder dies. By
            default they are used up.
        by: a labelled people column, such as "region", with a separate stock for each label.
            Durable units return to the stock that they came from. By default there is one stock.

    With illustrative numbers:

    >>> from jaxsim import plugins
    >>> doses = plugins.Resource("doses", 10_000)
    >>> beds = plugins.Resource("beds", {"north": 40, "south": 90}, durable=True, by="region")
    """

    static = ("durable", "by", "_regions", "_keys")

    def __init__(
        self,
        name: str,
        stock: int | Sequence[int] | Mapping[str, int],
        *columns: Column,
        durable: bool = False,
        by: str | None = None,
        **properties: bool | float | str,
    ) -> None:
        self.name, self.durable = text(name, "Resource(name=)"), bool(durable)
        self.by = None if by is None else text(by, "Resource(by=)")
        for word in properties:
            remedy = _EXPIRES if word == "expires" else did_you_mean(word, ["durable"], "")
            if remedy and isinstance(properties[word], bool):
                caution(f"Resource '{name}'", f"`{word}` is only kept as a property", remedy)
        self._regions: Column | None = None
        self._keys, self._stock = unplaced(stock, f"Resource('{name}', stock=)")
        self._declare(f"Resource '{name}'", columns, properties)

    def bind_to(self, model: Model) -> Resource:
        where = f"Resource('{self.name}')"
        regions = None if self.by is None else model.column(self.by, where)
        if regions and not regions.labels:
            cause = f"column '{self.by}' has no labels"
            raise InputError(where, cause, "Use the column of Regions")
        stock = placed(regions, self._keys, self._stock, f"Resource('{self.name}', stock=)")
        return self.replace(_regions=regions, _keys=None, _stock=stock)

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        return Reach() if output == f"{self.name}_free" else None

    def _check_region(self, region: Any) -> None:
        if region is not None and self._regions is None:
            cause = "it has one stock for everyone, so `region` has no effect"
            remedy = "Give the Resource `by`, or leave `region` out"
            caution(f"resource '{self.name}'", cause, remedy)

    @property
    def _source(self) -> str:
        return f"_from.{self.name}"

    def columns(self) -> Sequence[Column]:
        source = [Column(self._source, default=0)] if self.durable and self.by else []
        return [Column(self.name, default=0, least=0), *source]

    def handlers(self) -> Sequence[On]:
        return [On(Left, self._on_death, immediate=True)] if self.durable else []

    def outputs(self) -> Mapping[str, Output]:
        coords = {self._regions.name: self._regions.labels} if self._regions else {}
        free = Output("units in stock", "units", coords)
        given = Output("units given since the previous report", "units", coords, True)
        return {f"{self.name}_free": free, f"{self.name}_given": given, **super().outputs()}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {f"{self.name}_free": self.available(ctx), **super().report(ctx)}

    def state(self, capacity: Mapping[str, int]) -> Any:
        blank = np.zeros(self._stock.shape, np.int32)
        return {**super().state(capacity), "free": blank, "stock": blank}

    def prime_state(self, ctx: Context) -> Context:
        return super().prime_state(ctx).with_entries(self.name, free=self._stock, stock=self._stock)

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        return {self._source: people[self.by]} if self.durable and self.by else {}

    def step(self, ctx: Context) -> Context:
        # A segment with another stock adds or withdraws the difference.
        more = self._stock - ctx.states[self.name]["stock"]
        ctx = super().step(ctx).with_entries(self.name, stock=self._stock)
        return self.supply(ctx, ctx.time, more)

    @names_wrong_types
    def get(self, ctx: Context, name: str) -> Array:
        """Read a property of the resource.

        Args:
            ctx: the run's context.
            name: the property.

        Returns:
            Its current value, as a scalar. A label is given as its integer code.
        """
        return self._get(ctx, name, None)

    @must_use
    @names_wrong_types
    def set(
        self, ctx: Context, time: ArrayLike, *, when: ArrayLike = True, **values: Values
    ) -> Context:
        """Set properties of the resource. Each one that changes emits `PropertyChanged`.

        Args:
            ctx: the run's context.
            time: the date of the change, in days.
            when: a condition. If it is an array, one True is enough. By default True.
            values: each property's new value or label, by name.

        Returns:
            The updated context.
        """
        return self._set(ctx, time, values, None, when)

    @names_wrong_types
    def available(self, ctx: Context, region: ArrayLike | str | None = None) -> Array:
        """Count the units in stock.

        Args:
            ctx: the run's context.
            region: a label, or an array of codes. By default all regions.

        Returns:
            The free units in each region that was asked for, or a scalar if there is a single
            stock.
        """
        free = ctx.states[self.name]["free"]
        self._check_region(region)
        if region is None or self._regions is None:
            return free if self._regions else free[0]
        return read_at(free, self._regions, region)

    def available_to(self, ctx: Context, people: Rows) -> Array:
        """Count the units in the stock that each person would draw on.

        Args:
            ctx: the run's context.
            people: rows of the people table, such as `ctx.people[who]`.

        Returns:
            [people] the free units.
        """
        return jnp.atleast_1d(self.available(ctx))[self._pool(people)]

    def _stocked(self, ctx: Context, time: Array, free: Array) -> Context:
        old = ctx.states[self.name]["free"]
        region, time = jnp.arange(free.size, dtype=jnp.int32), jnp.broadcast_to(time, free.shape)
        event = StockChanged(free != old, time, self.name, region, old, free)
        return ctx.with_entries(self.name, free=free).emit(event)

    @must_use
    @names_wrong_types
    def supply(
        self,
        ctx: Context,
        time: ArrayLike,
        units: ArrayLike,
        region: ArrayLike | str | None = None,
        *,
        when: ArrayLike = True,
    ) -> Context:
        """Add units to the stock, or withdraw them. A change emits `StockChanged`.

        Args:
            ctx: the run's context.
            time: the date of the delivery, in days.
            units: a whole number for every chosen region, or one for each. A negative number
                withdraws free units, and stops when none are left.
            region: labels, codes or a mask over the regions. By default all regions.
            when: a condition: one for all those regions, or one for each. By default True.

        Returns:
            The updated context.
        """
        self._check_region(region)
        units = jnp.asarray(in_places(self._regions, _CHANGE, units, region, f"'{self.name}'"))
        ctx, index, used = places_in(ctx, self._regions, region, when)
        free = ctx.states[self.name]["free"].astype(jnp.float64)
        free = jnp.maximum(add_at(free, (index,), jnp.where(used, units, 0)), 0)
        message = f"the stock of '{self.name}' is not a whole number below 2**31. Check the supply"
        ctx = ctx.fail(UNITS.misfits(free), message)
        return self._stocked(ctx, latest(time, used), free.astype(jnp.int32))

    def _pool(self, people: Rows) -> Array:
        """Where each person's units come from: while they hold any, where those did."""
        if self.by is None:
            return jnp.zeros_like(people.index)
        if not self.durable:
            return people[self.by]
        return jnp.where(people[self.name] > 0, people[self._source], people[self.by])

    @must_use
    @names_wrong_types
    def request(
        self,
        ctx: Context,
        who: Array,
        time: ArrayLike,
        units: ArrayLike = 1,
        *,
        priority: ArrayLike = 0,
        asked: ArrayLike | None = None,
    ) -> tuple[Context, Array]:
        """Ask for units on people's behalf, and give them out while the stock lasts.

        Requests are served in order of `priority`, then of `asked`, and then at random. In each
        region, serving stops at the first request that the stock cannot meet in full. A request
        that is not served is not remembered.

        Args:
            ctx: the run's context.
            who: the people's slots, or a mask over `ctx.people.all()`.
            time: the date in days: one for all the people, or one for each.
            units: how many each person asks for. By default 1, which a mask requires.
            priority: a number for each person. The lowest is served first. By default all are 0.
            asked: the date when each person began to wait, in days. By default `time`.

        Returns:
            The updated context, and a mask in the shape of `who` that is True for those served.
        """
        who = as_meant(ctx, who, (time, units, priority, asked))
        everyone, free = who.dtype == bool, ctx.states[self.name]["free"]
        if everyone and not (isinstance(units, int) and units == 1):
            raise InputError(f"resource '{self.name}'", "a mask asks for one unit each", _AS_SLOTS)
        people = ctx.people.all().only(who) if everyone else ctx.people[who]
        wait, pool = (time if asked is None else asked) - ctx.time, self._pool(people)
        wrong = UNITS.misfits(jnp.asarray(units)) | jnp.isnan(priority) | jnp.isnan(wait)
        message = f"a request for '{self.name}' lacks a whole number of units, a priority or a date"
        ctx = ctx.fail(people.alive & wrong, message, people["_id"])

        def lot(index: int) -> Array:
            return ctx.random(f"{self.name} lot", people).bits(index)

        serve = served_of_everyone if everyone else functools.partial(served_in_batch, units=units)
        served = serve(people.alive, pool, free, priority, wait, lot)
        given = add_in(jnp.zeros_like(free), jnp.where(served, pool, -1), units)
        ctx = self._stocked(ctx, latest(time, served), free - given)
        output = f"{self.name}_given"
        totals = ctx.tallies[output] + given.reshape(ctx.tallies[output].shape)
        ctx = ctx.replace(tallies={**ctx.tallies, output: totals})
        ctx = credited(ctx, output, people, units, jnp.where(served, pool, -1))

        def hand(ctx: Context, who: Array, time: Any, units: Any, pool: Array) -> Context:
            source = {self._source: pool} if self.durable and self.by else {}
            held = ctx.people.read(who, self.name) + units
            return ctx.write(who, time, **{self.name: held}, **source)

        takers = served if everyone else who * served
        return for_distinct(ctx, takers, hand, time, units, pool, repeats=True), served

    @must_use
    @names_wrong_types
    def release(
        self, ctx: Context, who: Array, time: ArrayLike, units: ArrayLike | None = None
    ) -> Context:
        """Take units back from people. The units of a durable resource return to the stock.

        Args:
            ctx: the run's context.
            who: the people's slots, or a mask over `ctx.people.all()`.
            time: the date in days: one for all the people, or one for each.
            units: the most to take from each person. By default all that they hold.

        Returns:
            The updated context.
        """

        def release(ctx: Context, who: Array, time: Any, units: Any) -> Context:
            people = ctx.people[who]
            held = people[self.name] * people.alive
            if not (units is None or (isinstance(units, int) and units >= 0)):
                message = f"the units of '{self.name}' to release are not a whole number from 0"
                wrong = people.alive & UNITS.misfits(jnp.asarray(units))
                ctx = ctx.fail(wrong, message, people["_id"])
            taken = held if units is None else jnp.clip(units, 0, held).astype(jnp.int32)
            holders = ctx.part_of(who, taken > 0)
            ctx = ctx.write(holders, time, **{self.name: held - taken})
            return self._returned(ctx, people, time, taken) if self.durable else ctx

        return for_distinct(ctx, who, release, time, units, repeats=True)

    def _returned(self, ctx: Context, people: Rows, time: Any, units: Array) -> Context:
        free = add_in(ctx.states[self.name]["free"], self._pool(people), units)
        return self._stocked(ctx, latest(time, units > 0), free)

    def _on_death(self, ctx: Context, left: Left) -> Context:
        people = ctx.people[left.who]
        held, holders = people[self.name], ctx.part_of(left.who, people[self.name] > 0)
        ctx = ctx.with_table("people", ctx.people.set(holders, {self.name: 0}))
        ctx = self._returned(ctx, people, left.time, held)
        return ctx.emit(Changed(holders, left.time, self.name, held, 0 * held))


def unplaced(units: Any, where: str) -> tuple[tuple[str, ...] | None, Any]:
    """Units by region as names and numbers, until the model says which regions there are."""
    labelled = by_label(units, where) if has_labels(units) else None
    keys = tuple(labelled) if labelled else None
    numbers = plain_array(list(labelled.values()) if labelled else units, where)
    if numbers.dtype.kind not in "iuf":
        raise InputError(where, "it is not a number of units", "Give whole numbers")
    return keys, numbers


def placed(regions: Column | None, keys: tuple[str, ...] | None, units: Any, where: str) -> Any:
    """[regions] checked units."""
    if keys and regions is None:
        cause = "it is by region, but the resource is not"
        raise InputError(where, cause, "Give the resource `by`")
    given = dict(zip(keys, units, strict=True)) if keys else np.asarray(units).tolist()
    return by_place(regions, UNITS, given, where)
