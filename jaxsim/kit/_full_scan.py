"""Changing everyone at once, for what is not rare: a year's exposures, say."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._kernels.arrays import differ, in_order
from jaxsim.core._model.component import Component
from jaxsim.core._model.events import Changed
from jaxsim.core._model.extension import is_declared
from jaxsim.core._model.model import Model
from jaxsim.core._state.context import Context
from jaxsim.core._tables.table import Rows

# People at a time. Some tens of columns then stay in the processor's cache, and as it is no power
# of two, they do not compete for the same sets of it.
_STRETCH = 4096 + 96
_ACCELERATOR_STRETCH = 2**20

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Stretch:
    """A block of consecutive slots of the people table, which `over_everyone` passes to its action.

    Args:
        people: the slots' rows. Their `index` is 0 for all but the living, and for anyone who was
            in the previous stretch.
        first: the first slot.
    """

    people: Rows
    first: Array

    def cut(self, array: Array, *row: Any) -> Array:
        """Read this stretch of an array that has an entry for every slot.

        Args:
            array: [capacity], or [rows, capacity].
            row: for a two-dimensional array, the row to read.

        Returns:
            A value for each slot of the stretch.
        """
        sizes = (*[1] * len(row), self.people.index.size)
        return lax.dynamic_slice(array, self._corner(row), sizes).ravel()

    def put(self, array: Array, values: Array, *row: Any) -> Array:
        """Write this stretch of an array that has an entry for every slot.

        Args:
            array: [capacity], or [rows, capacity].
            values: a value for each slot of the stretch. Only those of the living are written.
            row: for a two-dimensional array, the row to write.

        Returns:
            The array with those values.
        """
        kept = jnp.where(self.people.index > 0, values.astype(array.dtype), self.cut(array, *row))
        kept = in_order(kept)  # or in lanes, a GPU would read the old values as it writes
        return lax.dynamic_update_slice(array, kept.reshape(*[1] * len(row), -1), self._corner(row))

    def _corner(self, row: tuple[Any, ...]) -> tuple[Array, ...]:
        return (*map(jnp.int32, row), self.first)


def over_everyone(ctx: Context, action: Callable[[Context, Stretch], Context]) -> Context:
    """Apply a function to every living person once, in blocks of consecutive slots.

    Use it for a change that most people have at the same time, such as a year's risk factors.

    Args:
        ctx: the state of the run.
        action: a function `(ctx, stretch) -> ctx`, which is given each `Stretch` in turn.

    Returns:
        The context after the last stretch.
    """
    capacity = ctx.people.capacity
    size = min(_ACCELERATOR_STRETCH if on_accelerator() else _STRETCH, capacity)

    def turn(carry: tuple[Array, Context]) -> tuple[Array, Context]:
        done, ctx = carry
        first = jnp.minimum(done, capacity - size)  # the last may overlap the one before
        rows = ctx.people.all().cut(lambda a: lax.dynamic_slice_in_dim(a, first, size))
        index = first + lax.iota(jnp.int32, size)
        rows.index = rows._rows = index
        rows = rows.only(rows.alive & (index >= done))
        rows.index = in_order(rows.index)
        return done + size, action(ctx, Stretch(rows, first))

    used = jnp.minimum(ctx.people.size, capacity)
    return lax.while_loop(lambda carry: carry[0] < used, turn, (jnp.int32(0), in_order(ctx)))[1]


def write_dense(ctx: Context, people: Rows | Stretch, values: Values) -> Context:
    """Set `DenseColumn`s of living people, at `ctx.time`.

    A column that no risk, count or handler depends on is written directly, without the cost of
    `Context.update`.

    Args:
        ctx: the state of the run.
        people: a `Stretch`, or the rows of distinct living people.
        values: by column name, one value for all or an array with a value for each row.

    Returns:
        The context with the columns set.
    """
    rows = people.people if isinstance(people, Stretch) else people
    new = {n: rows.column(n).cast(v, rows.index.shape) for n, v in values.items()}
    followed = [name for name in new if _is_followed(ctx.model, name)]
    differs = jnp.zeros(rows.index.shape, bool)
    for name in followed:
        differs |= differ(rows[name], new[name])
    # Every read of the old values comes before the first write, or XLA copies their columns.
    ctx, new, differs = in_order((ctx, new, differs))
    table, quiet = ctx.people, {name: v for name, v in new.items() if name not in followed}
    if isinstance(people, Stretch):
        for name, value in quiet.items():
            block = table.blocks[table.place(name)[0]]
            table = table.with_dense(name, people.put(block, value))
    else:
        table = table.set(rows.index, quiet)
    ctx = ctx.with_table("people", table)
    if not followed:
        return ctx
    return ctx.write(rows.index * differs, ctx.time, **{name: new[name] for name in followed})


def _is_followed(model: Model, name: str) -> bool:
    if name[0] == "_":
        return False
    reviewers = (c for c in model.components if type(c).review is not Component.review)
    return (
        any(name in risk.reads for risk in model.risks)
        or any(name in c.reads() or not is_declared(c) for c in reviewers)
        or any(name in (needs.tracks or ()) for needs in model.needs)
        or any(on._hears(Changed, name=name) for _, _, on in model._subscriptions)
    )
