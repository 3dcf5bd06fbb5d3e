"""The ledgers' account case by case, from which the source of an infection is drawn.

A row is one person's stay in some pools while infectious. It is charged just as the ledgers are, so
each case is the source of what its own infectious time has caused, whatever the step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.epidemic._spread.ledger import part
from jaxsim.kit import Node
from jaxsim.kit.arrays import (
    add_at,
    in_batches,
    in_order,
    last_up_to,
    put,
    running_sum,
    sorted_prefix,
    take,
)

Pools = Sequence[Sequence[Array]]  # by route, each of the pools that people are in


class Cases(Node):
    """Rows from 1, and for each route an index of those that the step is charged for.

    Attributes:
        size: the rows in use, row 0 included.
        slot, person: [rows] the slot and the id.
        weight, owed, pools: by route, [rows] as in a `Ledger`; and each of the pools.
        entries: by route, the length of its index.
        keys: by route, [entries] the pool and then the row, in order. None without pools, where
            the entries are the rows.
        through: by route, [entries] the charges up to and including each.
    """

    keeps_arguments = False

    def __init__(self, rows: int, places: Sequence[int]) -> None:
        blank: Any = np.broadcast_to(np.int32(0), rows)
        self.size: Any = np.int32(1)
        self.slot = self.person = blank
        self.weight = [blank for _ in places]
        self.owed: list[Any] = [np.broadcast_to(np.int64(0), rows) for _ in places]
        self.pools = [[blank] * own for own in places]
        self.entries: list[Any] = [np.int32(0) for _ in places]
        self.through: list[Any] = [np.broadcast_to(np.int64(0), rows * max(n, 1)) for n in places]
        self.keys = [sums if n else None for sums, n in zip(self.through, places, strict=True)]

    def _written(self, rows: Array, **columns: Any) -> Cases:
        cells = jnp.where(rows > 0, rows, self.slot.size)

        def write(old: Array, new: Array) -> Array:
            return put(old, cells, new.astype(old.dtype))

        return self.replace(
            **{n: jax.tree.map(write, getattr(self, n), v) for n, v in columns.items()}
        )

    def moved(
        self,
        row: Array,
        who: tuple[Array, Array],
        weights: tuple[Sequence[Array], Sequence[Array]],
        pools: tuple[Pools, Pools],
        rest: Array,
    ) -> tuple[Cases, Array]:
        """As `Ledger.moved`, for people with these rows, slots and ids. Also returns their new
        rows, which are 0 unless they are infectious."""
        infectious = (who[0] > 0) & (sum(weight > 0 for weight in weights[1]) > 0)
        stays = infectious & (row > 0)
        for old, new in zip(*map(jax.tree.leaves, pools), strict=True):
            stays &= old == new
        joins = infectious & ~stays
        order = running_sum(joins)
        new_row = jnp.where(joins, self.size + order - 1, 0)
        kept = [weight * stays for weight in weights[1]]
        changes = (
            part(new, rest) - part(old, rest) for old, new in zip(weights[0], kept, strict=True)
        )
        owed = [
            add_at(own, (row,), change * (row > 0))
            for own, change in zip(self.owed, changes, strict=True)
        ]
        cases = self.replace(owed=owed, size=self.size + order[-1])._written(row, weight=kept)
        cases = cases._written(
            new_row,
            slot=who[0],
            person=who[1],
            weight=list(weights[1]),
            owed=[part(weight, rest) for weight in weights[1]],
            pools=[list(own) for own in pools[1]],
        )
        return cases, jnp.where(stays, row, new_row)

    def opened(
        self,
        width: int,
        cut: Callable[[Any, Array], Array],
        follow: Callable[[Any, Array, Array], Any],
        other: Any,
    ) -> tuple[Cases, Any]:
        """Charge a step, drop the rows that are settled, and index the rest.

        Args:
            cut: `(other, slots)`, the share of the step that is foreseen to be cut from each.
            follow: `(other, slots, rows) -> other`, to tell the infectious their new rows.
        """

        def batch(carry: tuple[Cases, Any], row: Array) -> tuple[Cases, Any]:
            cases, other = carry
            row = jnp.where(row + 1 < self.size, row + 1, 0)
            names = ("slot", "person", "weight", "owed", "pools")
            own = {
                n: jax.tree.map(lambda column: take(column, row), getattr(cases, n)) for n in names
            }
            cases, own = in_order((cases, own))
            share, live = cut(other, own["slot"]), sum(weight > 0 for weight in own["weight"]) > 0
            cuts = [part(weight, share) for weight in own["weight"]]
            # A debt is the pool's: one case cannot be the source of less than nothing.
            charges = [
                jnp.maximum(weight + owed - less, 0)
                for weight, owed, less in zip(own["weight"], own["owed"], cuts, strict=True)
            ]
            kept = (row > 0) & (live | (sum(charges) > 0))
            order = running_sum(kept)
            place = jnp.where(kept, cases.size + order - 1, 0)
            cases = cases._written(place, **own | {"owed": cuts})
            for k, charge in enumerate(charges):
                cases = cases._indexed(k, place, own["pools"][k], charge * kept)
            other = follow(other, own["slot"] * (live & kept & (place != row)), place)
            return cases.replace(size=cases.size + order[-1]), other

        emptied = self.replace(size=jnp.int32(1), entries=[jnp.int32(0) for _ in self.entries])
        cases, other = in_batches(self.size - 1, width, batch, (emptied, other))
        for k, keys in enumerate(cases.keys):
            cases = cases if keys is None else cases._sorted(k, width)
        return cases, other

    def _with(self, k: int, **parts: Any) -> Cases:
        """With other parts for one route."""
        own = {n: [*getattr(self, n)[:k], v, *getattr(self, n)[k + 1 :]] for n, v in parts.items()}
        return self.replace(**own)

    def _indexed(self, k: int, rows: Array, pools: Sequence[Array], charges: Array) -> Cases:
        keys, through, entries = self.keys[k], self.through[k], self.entries[k]
        cells = jnp.where(rows > 0, rows, through.size)
        if keys is None:
            sums = lax.optimization_barrier(take(through, self.size - 1) + jnp.cumsum(charges))
            return self._with(
                k, through=put(through, cells, sums), entries=jnp.maximum(entries, rows.max() + 1)
            )
        for pool in pools:
            order = running_sum(wanted := (charges > 0) & (pool > 0))
            place = jnp.where(wanted, entries + order - 1, keys.size)
            keys, entries = put(keys, place, jnp.int64(pool) << 32 | rows), entries + order[-1]
        # Until the keys are in order, it has each row's own charge.
        return self._with(k, keys=keys, through=put(through, cells, charges), entries=entries)

    def _sorted(self, k: int, width: int) -> Cases:
        entries, charges = self.entries[k], self.through[k]
        keys = sorted_prefix(jnp.asarray(self.keys[k]), entries)

        def batch(carry: tuple[Array, Array], place: Array) -> tuple[Array, Array]:
            own = jnp.where(place < entries, take(charges, take(keys, place).astype(jnp.int32)), 0)
            sums = carry[1] + jnp.cumsum(own)
            return put(carry[0], place, sums), sums[-1]

        through = in_batches(entries, width, batch, (jnp.zeros_like(charges), jnp.int64(0)))[0]
        return self._with(k, keys=keys, through=through)

    def source(self, k: int, pool: Array, point: Array) -> Array:
        """The id of one of each pool's cases on a route, chosen in proportion to their charges by
        a `point` from 0 to 1. It is 0 if the pool has none."""
        keys, entries = self.keys[k], self.entries[k]

        def before(entry: Array) -> Array:
            return jnp.where(entry > 0, take(self.through[k], entry - 1), 0)

        low, high = jnp.int64(0), before(entries)
        if keys is not None:
            ends = jnp.int64(pool + np.arange(2)[:, None]) << 32
            low, high = before(last_up_to(lambda n: take(keys, n - 1) < ends, entries, ends.shape))
        target = low + (point * (high - low)).astype(jnp.int64)
        entry = last_up_to(lambda n: before(n) <= target, entries, point.shape)
        row = entry if keys is None else take(keys, entry).astype(jnp.int32)
        return jnp.where(high > low, take(self.person, row), 0)
