"""Routes of infection between people who know each other."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, Draws, InputError, Model, Rows
from jaxsim.epidemic._routes.mixing import AN_AMOUNT, Route, Scale
from jaxsim.kit import Outlook
from jaxsim.kit.arrays import add_at, arange, in_batches, in_order, take
from jaxsim.kit.inputs import caution, did_you_mean, number, text
from jaxsim.kit.people import IDENTITY, Columns, check_factor, refuse
from jaxsim.kit.tables import AnyRate
from jaxsim.plugins import Groups

T = TypeVar("T")
_EDGES_AT_ONCE = 8192
_LAST_PLACE = np.int64(2**31 - 1) << 32  # in a race, with nobody as the source


class _Edges(NamedTuple):
    """All are [edges]. `source` and `target` are ids."""

    row: Array
    source: Array
    target: Array
    weight: Array


class InGroups(Route):
    """A route of infection within groups, such as households or schools.

    In each of a person's groups, the force of infection is `rate * I / (size - 1) ** dilution`,
    where I is the sum of the members' infectiousness.

    Args:
        groups: the name of a `plugins.Groups` or `demography.Households` in the model.
        rate: the rate at which one case infects one other member, before dilution. It may be a
            table, as for `Mixing`.
        dilution: from 0 to 1. With 0, the default, transmission is density-dependent: the rate for
            a pair is the same in a group of any size. With 1 it is frequency-dependent: a case's
            total rate is the same in a group of any size.
        weight: the name of a property of the groups that multiplies the rate, such as a flag for
            being open. By default there is none.
        name: the route's name, as for `Mixing`. By default it is that of the groups.
        scale: as for `Mixing`.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> home = ep.InGroups("household", js.Rate(0.1, per="day"))
    >>> school = ep.InGroups("school", js.Rate(0.3, per="day"), dilution=1)
    """

    static = ("_groups", "_held", "_weighted")

    def __init__(
        self,
        groups: str,
        rate: AnyRate,
        *,
        dilution: float = 0.0,
        weight: str | None = None,
        name: str | None = None,
        scale: Scale = (),
    ) -> None:
        self._groups = text(groups, "InGroups(groups=)")
        self._setup(name or groups, rate, scale)
        self._weighted = None if weight is None else text(weight, "InGroups(weight=)")
        self._held: tuple[str, ...] = ()
        self._dilution = number(dilution, "InGroups(dilution=)", 0, 1)

    def _bound(self, model: Model) -> Route:
        groups = model.plugin(self._groups, Groups, f"route '{self.name}'")
        if self._weighted:
            weight = groups.declared_property(self._weighted)
            check_factor(weight, f"route '{self.name}', weight", AN_AMOUNT)
        return super()._bound(model).replace(_held=groups.membership_columns())

    def check_outlook(self, model: Model, run: Outlook) -> None:
        groups, members = model.plugin(self._groups), f"{self._groups}_members"
        stays = groups.engine_needs().sees == "nothing" and not model.may_write(self._groups)
        if stays and not {*self._held, members} & set(run.given):
            remedy = f"Give the people a column '{self._groups}', or give the table '{members}'"
            raise InputError(f"route '{self.name}'", "nobody is in any of its groups", remedy)

    def _reads(self) -> Sequence[str]:
        return self._held

    def _places(self) -> int:
        return len(self._held)

    def _size(self, capacity: Mapping[str, int]) -> int:
        return capacity[self._groups]

    def _pools(self, people: Rows) -> list[Array]:
        return [people[name] for name in self._held]

    def _per_case(self, groups: Rows) -> Array:
        others = jnp.maximum(groups["size"] - 1, 1).astype(jnp.float32)
        share = lax.cond(
            (self._dilution == 0) | (self._dilution == 1),  # which need no power, the costly part
            lambda: jnp.where(self._dilution == 0, 1, 1 / others),
            lambda: others ** -jnp.float32(self._dilution),
        )
        return self._rate * jnp.where(groups.index > 0, share, 0)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        return infectious * self._per_case(ctx.tables[self._groups].all())

    def _weight(self, ctx: Context) -> Any:
        return ctx.tables[self._groups].all()[self._weighted] if self._weighted else 1.0

    def _own_hazard(self, ctx: Context, pool: Array) -> Array:
        groups = ctx.tables[self._groups][pool]
        return self._per_case(groups) * (groups[self._weighted] if self._weighted else 1)

    def _contacts(self, ctx: Context, dates: Array) -> tuple[Array, Array]:
        size, pools = ctx.tables[self._groups].capacity, self._pools(ctx.people.all())
        counts, firsts = jnp.zeros(size, jnp.int32), jnp.full(size, jnp.inf)
        for pool in pools:
            counts, firsts = _noted(counts, firsts, pool, dates)
        counts = jnp.where(self._weight(ctx) > 0, counts, 0)
        others = (jnp.maximum(take(counts, pool) - (dates < jnp.inf) * 1, 0) for pool in pools)
        earliest = functools.reduce(jnp.minimum, (take(firsts, pool) for pool in pools))
        return functools.reduce(jnp.add, others), earliest


def _noted(counts: Array, firsts: Array, cells: Array, dates: Array) -> tuple[Array, Array]:
    """With these dates counted in their cells, and the earliest kept. Cell 0 is nobody's."""
    cells = jnp.where((cells > 0) & (dates < jnp.inf), cells, counts.size)
    return counts.at[cells].add(1, mode="drop"), firsts.at[cells].min(dates, mode="drop")


class _AlongEdges(Route):
    """Each person is a pool of their own, by id, and is exposed along their edges."""

    _sources = "trail"

    def _over_edges(self, ctx: Context, action: Callable[[T, _Edges], T], state: T) -> T:
        """Call `action` on batches that together hold each edge, once for each direction."""
        raise NotImplementedError

    def _places(self) -> int:
        return 1

    def _size(self, capacity: Mapping[str, int]) -> int:
        return max(capacity["archive"], capacity["people"])

    def _pools(self, people: Rows) -> list[Array]:
        return [people["_id"]]

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        def add(met: Array, edges: _Edges) -> Array:
            return add_at(met, (edges.target,), take(infectious, edges.source) * edges.weight)

        return self._rate * self._over_edges(ctx, add, jnp.zeros_like(infectious))

    def _blank_trail(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros(self._size(capacity), np.int64)

    def _trail(self, ctx: Context, infectious: Array, present: Array) -> Any:
        """[ids] in its low half, who would be each person's source: the winner of a race between
        their edges, each at the rate of its hazard."""

        def race(winners: Array, edges: _Edges) -> Array:
            hazard = in_order(take(infectious, edges.source) * edges.weight)
            # An edge infects only one way at a time, so both ways can share its number.
            identity = dict.fromkeys(IDENTITY, edges.row)
            lot = ctx.draws(f"{self.name} source", identity, ctx.step).bits()
            point = (jnp.float32(jnp.int32(lot >> 9)) + 0.5) * 2.0**-23
            wait = in_order(-jnp.log(point)) / jnp.float32(hazard)
            bits = lax.bitcast_convert_type(wait, jnp.int32).astype(jnp.int64)
            target = jnp.where(hazard > 0, edges.target, winners.size)
            return winners.at[target].min(bits << 32 | edges.source, mode="drop")

        return self._over_edges(ctx, race, jnp.full(infectious.shape, _LAST_PLACE))

    def _origin(self, trail: Any, pools: Sequence[Array], force: Array, draws: Draws) -> Array:
        return take(trail, pools[0]).astype(jnp.int32)

    def _contacts(self, ctx: Context, dates: Array) -> tuple[Array, Array]:
        def note(found: tuple[Array, Array], edges: _Edges) -> tuple[Array, Array]:
            one, other = (ctx.living(ids).index for ids in (edges.source, edges.target))
            found = _noted(*found, other * (edges.weight > 0), take(dates, one))
            # Tracing goes either way along an edge, even if infection does not.
            return (
                _noted(*found, one * (edges.weight > 0), take(dates, other))
                if is_one_way
                else found
            )

        is_one_way = getattr(self, "_directed", False)
        nobody = jnp.zeros(dates.shape, jnp.int32), jnp.full(dates.shape, jnp.inf)
        return self._over_edges(ctx, note, nobody)


class Network(_AlongEdges):
    """A route of infection along the edges of a contact network.

    The edges are the rows of the table `<name>`, which you give in `simulate(tables=)`. Its columns
    are the people's ids `source` and `target`, and an optional `weight` that multiplies the rate.
    Components may append rows. Diseases share a network by giving it the same name.

    Args:
        rate: the rate at which a case infects along an edge of weight 1. It may be a table, as for
            `Mixing`.
        directed: if True, infection passes only from `source` to `target`. By default it passes
            both ways, so list each pair once.
        name: the name of the table and of the route. By default "edges".
        scale: as for `Mixing`.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> route = ep.Network(js.Rate(0.1, per="day"))
    >>> tables = {"edges": {"source": [1, 2, 3], "target": [2, 3, 4], "weight": [1, 1, 0.5]}}
    """

    static = ("_directed",)

    def __init__(
        self,
        rate: AnyRate,
        *,
        directed: bool = False,
        name: str = "edges",
        scale: Scale = (),
    ) -> None:
        self._setup(name, rate, scale)
        self._directed = bool(directed)

    def _tables(self) -> Mapping[str, Sequence[Column]]:
        ends = [Column(name, link="people") for name in ("source", "target")]
        return {self.name: [*ends, Column("weight", float, default=1.0, least=0)]}

    def _prepare(self, tables: Mapping[str, Columns]) -> None:
        source, target = tables[self.name]["source"], tables[self.name]["target"]
        if source.size == 1:
            remedy = f"Give tables={{'{self.name}': ...}} with `source` and `target`"
            raise InputError(f"route '{self.name}'", "it has no edges", remedy)
        wrong = (source == target) | (source == 0) | (target == 0)
        refuse(self.name, wrong, "the edge does not join two people", "Correct it, or drop it")
        if not self._directed and source.sum() == target.sum():  # which spares most lists a sort
            there, back = np.int64(source) << 32 | target, np.int64(target) << 32 | source
            if np.array_equal(np.sort(there), np.sort(back)):
                cause = "every edge is listed in both directions, so it counts twice"
                caution(f"route '{self.name}'", cause, "Give directed=True, or list each pair once")

    def _over_edges(self, ctx: Context, action: Callable[[T, _Edges], T], state: T) -> T:
        edges, forward = ctx.tables[self.name].all(), ("source", "target")
        for one, other in [forward] if self._directed else [forward, forward[::-1]]:
            state = action(state, _Edges(edges.index, edges[one], edges[other], edges["weight"]))
        return state


class InPartnerships(_AlongEdges):
    """A route of infection between current partners.

    Args:
        partnerships: the name of a `Partnerships`, or "unions" for those of `demography.Unions`. It
            can name any table with two links to people and the dates `start` and `end`.
        rate: the rate at which a case infects one partner. It may be a table by the age and columns
            of the partner who is exposed.
        name: the route's name, as for `Mixing`. By default it is that of the partnerships.
        scale: as for `Mixing`.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> route = ep.InPartnerships("partnerships", js.Rate(6, per="year"))
    """

    static = ("_table", "_ends")
    _finds_new_people = True

    def __init__(
        self, partnerships: str, rate: AnyRate, *, name: str | None = None, scale: Scale = ()
    ) -> None:
        self._table = text(partnerships, "InPartnerships(partnerships=)")
        self._setup(name or partnerships, rate, scale)
        self._ends: tuple[str, ...] = ()

    def _bound(self, model: Model) -> Route:
        known = {
            name: tuple(column.name for column in columns if column.link == "people")
            for name, columns in model.layout
            if {"start", "end"} <= {column.name for column in columns if column.is_time}
        }
        known = {name: ends for name, ends in known.items() if len(ends) == 2}
        if self._table not in known:
            remedy = f"Add Partnerships(..., name='{self._table}')"
            remedy = did_you_mean(self._table, known, remedy)
            cause = f"the model has no partnerships named {self._table!r}"
            raise InputError(f"route '{self.name}'", cause, remedy)
        return super()._bound(model).replace(_ends=known[self._table])

    def _over_edges(self, ctx: Context, action: Callable[[T, _Edges], T], state: T) -> T:
        table, step = ctx.tables[self._table], ctx.model.step
        opens = ctx.start + ctx.step * step

        size = min(_EDGES_AT_ONCE, table.capacity)

        def batch(state: T, rows: Array) -> T:
            first = jnp.minimum(rows[0], table.capacity - size)  # the last may overlap
            pairs = table.all().cut(lambda own: lax.dynamic_slice_in_dim(own, first, size))
            row = first + arange(size)
            # The share of the step that each lasts for, as far as is known.
            lasts = jnp.fmin(pairs["end"], opens + step) - jnp.fmax(pairs["start"], opens)
            is_new = (row >= jnp.maximum(rows[0], 1)) & (row < table.size)
            weight = jnp.float32(jnp.where(is_new, jnp.maximum(lasts, 0) * (1 / step), 0))
            weight, one, other = in_order((weight, *(pairs[name] for name in self._ends)))
            state = action(state, _Edges(row, one, other, weight))
            return action(state, _Edges(row, other, one, weight))

        return in_batches(table.size, size, batch, state)

    def _hazard(self, ctx: Context, infectious: Array, present: Array) -> Array:
        # At half the size, what the edges reach into stays in the processor's cache.
        return super()._hazard(ctx, in_order(jnp.float32(infectious)), present)

    def _trail(self, ctx: Context, infectious: Array, present: Array) -> Any:
        return super()._trail(ctx, in_order(jnp.float32(infectious)), present)
