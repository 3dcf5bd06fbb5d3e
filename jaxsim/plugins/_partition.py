"""An index of the living by stratum, kept current at every change."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Context, InputError, Model, Rows
from jaxsim.core._builtin.strata import By, moved
from jaxsim.core._state.people import slots_of
from jaxsim.kit import Extension, Needs
from jaxsim.kit._by_label import codes_of, truth
from jaxsim.kit.arrays import BitSets, in_batches, last_true, running_sum, take
from jaxsim.kit.inputs import Values, did_you_mean, names_wrong_types, text
from jaxsim.kit.people import Among, Selection, Strata, place_among
from jaxsim.kit.runs import must_use

MAX_BITS = 2**34  # strata times rows: 2 GiB


class Partition(Extension):
    """Index the living by stratum, so that a component can count, list or sample them quickly.

    The index is updated at every change, so it is correct inside any handler. It adds no output:
    use `Count` for a report.

    Args:
        name: the component's name, by which `ctx.plugin` finds it.
        by, among: the strata, and who is included, as for `Count`.
        active: whether the index is kept from the start, as it is by default. With False it stays
            empty until `add` is called.

    >>> from jaxsim import plugins
    >>> adults = plugins.Partition("adults", by="region", among={"age": ">= 18"})
    >>> def adults_in_the_north(ctx):
    ...     return ctx.plugin("adults").count(ctx, region="north")
    """

    static = ("_strata",)
    not_taken = dict.fromkeys(
        ("start", "end", "every", "at", "coverage"),
        "It is always current. Use its `add` and `remove`, or a Count for a report",
    )

    def __init__(self, name: str, by: By = (), *, among: Among = None, active: bool = True) -> None:
        self.name, self._active = text(name, "Partition(name=)"), bool(active)
        self._strata = Strata.of(f"Partition('{name}')", by)
        self._among = Selection(among, self._strata.where, kept=True)

    def engine_needs(self) -> Needs:
        return Needs(events="rare", tracks=(*self._strata.reads, *self._among.reads))

    def bind_to(self, model: Model) -> Partition:
        return self.replace(_strata=self._strata.bound(model), _among=self._among.bound(model))

    def _cell(self, people: Rows) -> Array:
        return self._strata.cell(people, self._among)

    def state(self, capacity: Mapping[str, int]) -> Any:
        cells, rows = self._strata.size, capacity["people"]
        if cells * rows > MAX_BITS:
            cause = f"{cells:,} strata of {rows:,} rows need more than the limit of 2 GiB"
            raise InputError(self._strata.where, cause, "Use fewer strata, or a Count")
        return np.False_, np.zeros(cells, np.int32), BitSets.empty(cells, rows)

    def prime_state(self, ctx: Context) -> Context:
        return ctx.with_state(self.name, (self._active, *ctx.states[self.name][1:]))

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        active, counts, bits = ctx.states[self.name]
        before, after = before and before.only(active), after.only(active)
        for rows, sign in ((before, -1), (after, 1)):
            if rows is not None:
                cell = self._cell(rows)
                bits = bits.toggled(cell, rows.index, jnp.where(cell >= 0, sign, 0))
        return ctx.with_state(self.name, (active, moved(counts, self._cell, before, after), bits))

    @must_use
    @names_wrong_types
    def add(self, ctx: Context, when: ArrayLike = True) -> Context:
        """Switch the index on, and build it from the people as they are. It does nothing if the
        index is already on.

        Args:
            ctx: the run's context.
            when: a condition. If it is an array, one True is enough. By default True.

        Returns:
            The updated context.
        """
        (active, *rest), when = ctx.states[self.name], truth(when).any()
        ctx = ctx.with_state(self.name, (active | when, *rest))

        def batch(ctx: Context, slot: Array) -> Context:
            people = ctx.people[slot * (slot < ctx.people.size)]
            return self.track_change(ctx, None, people, ctx.time)

        return in_batches(ctx.people.size * (when & ~active), ctx.width, batch, ctx)

    @must_use
    @names_wrong_types
    def remove(self, ctx: Context, when: ArrayLike = True) -> Context:
        """Switch the index off and empty it. Until `add`, `count` gives -1 and `sample` gives 0.

        Args:
            ctx: the run's context.
            when: a condition. If it is an array, one True is enough. By default True.

        Returns:
            The updated context.
        """
        state = ctx.states[self.name]
        emptied = jax.tree.map(lambda a: jnp.where(truth(when).any(), jnp.zeros_like(a), a), state)
        return ctx.with_state(self.name, emptied)

    def _selection(self, ctx: Context, cell: Mapping[str, Any]) -> tuple[Array, Array, Any]:
        """Each question's row in a table of flat cells, whether it has one, and that table."""
        coords = self._strata.coords
        if unknown := cell.keys() - coords.keys():
            remedy = did_you_mean(min(unknown), coords, f"Use {', '.join(coords)}")
            raise InputError(self._strata.where, f"it is not by '{min(unknown)}'", remedy)
        row, inside = jnp.int32(0), jnp.array(True)
        for name, value in cell.items():
            column = self._strata.column(name, ctx.people)
            kept = [column.code_of(label) for label in coords[name]]
            for label in value if isinstance(value, list | tuple) else [value]:
                if isinstance(label, str | int) and column.code_of(label) not in kept:
                    remedy = f"Use one of {', '.join(map(str, coords[name]))}, or add it to `by`"
                    raise InputError(self._strata.where, f"it leaves out {label!r}", remedy)
            place = place_among(column, coords[name], codes_of(column, value))
            row, inside = row * len(coords[name]) + place, inside & (place >= 0)
        cells = np.arange(self._strata.size, dtype=np.int32).reshape(self._strata.shape)
        cells = np.moveaxis(cells, [list(coords).index(name) for name in cell], range(len(cell)))
        return row, inside, cells.reshape(math.prod(cells.shape[: len(cell)]), -1)

    @names_wrong_types
    def count(self, ctx: Context, **cell: Values) -> Array:
        """Count the people in some strata.

        Args:
            ctx: the run's context.
            cell: the strata, by column, as in `region="north"`. A list of labels or an array of
                codes makes a separate query for each entry. A column that is not named may have any
                of the values that `by` keeps.

        Returns:
            The number of people for each query, or -1 while the index is switched off.
        """
        active, counts, _ = ctx.states[self.name]
        row, inside, cells = self._selection(ctx, cell)
        return jnp.where(active, take(counts[cells].sum(1, jnp.int32), row) * inside, -1)

    @names_wrong_types
    def members(self, ctx: Context, **cell: Values) -> Array:
        """Find the people in some strata. Each call scans everyone.

        Args:
            ctx: the run's context.
            cell: the strata, as for `count`.

        Returns:
            A mask over `ctx.people.all()`, which is True for anyone who matches any of the queries.
        """
        row, inside, cells = self._selection(ctx, cell)
        wanted = jnp.zeros(self._strata.size + 1, bool)
        wanted = wanted.at[jnp.where(inside[..., None], take(cells, row) + 1, 0)].set(True)
        own = self._cell(ctx.people.all())
        return ctx.states[self.name][0] & (own >= 0) & take(wanted, own + 1)

    @names_wrong_types
    def sample(
        self, ctx: Context, uniform: Array, *, but: Array | None = None, **cell: Values
    ) -> Array:
        """Draw people from some strata, with equal probability and with replacement.

        Args:
            ctx: the run's context.
            uniform: a random number from 0 to 1 for each draw, as from `ctx.random(...).uniform()`.
            but: for each draw, a slot that must not be drawn, such as that of the person who is
                choosing. By default nobody is excluded.
            cell: the strata, as for `count`: one query for all the draws, or one for each.

        Returns:
            The slots of the people drawn, in the shape of `uniform`. 0 means that there was nobody.
        """
        if not jnp.issubdtype(jnp.result_type(uniform), jnp.floating):
            remedy = "Give a number from 0 to 1 for each draw, as ctx.random(...).uniform() does"
            where = f"{self._strata.where}.sample"
            raise InputError(where, "`uniform` is not a real number", remedy)
        _, counts, bits = ctx.states[self.name]
        row, inside, cells = self._selection(ctx, cell)
        shape, uniform = jnp.shape(uniform), jnp.atleast_1d(uniform)
        row = jnp.broadcast_to(row, uniform.shape)
        through, member = running_sum(counts[cells]), bits.ranked()[1]
        before, total = through - counts[cells], take(through[:, -1], row) * inside

        def at(rank: Array) -> Array:
            part = last_true(lambda p: take(before, row, p) <= rank, cells.shape[1], rank.shape)
            return member(take(cells, row, part), rank - take(before, row, part))

        spared: Any = False
        if but is not None:
            but = jnp.atleast_1d(slots_of(ctx, but))
            rows_of_cells = np.argsort(cells.ravel()) // cells.shape[1]
            own = self._cell(ctx.people[but])
            spared = (own >= 0) & (take(rows_of_cells, own) == row)
        found = at((uniform * (total - spared)).astype(jnp.int32))
        if but is not None:
            found = jnp.where(found == but, at(total - 1), found)
        return jnp.where(total - spared > 0, found, 0).reshape(shape)
