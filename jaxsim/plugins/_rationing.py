"""Who is served when there is not enough: by priority, then by date, then by lot.

All arrays have one entry for each request, but `free`, which is [pools].
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core._kernels.top_k import ordered_bits
from jaxsim.kit.arrays import add_in, arange, first_by, take

Lot = Callable[[Any], Array]  # each request's i-th random word


def served_in_batch(
    wanted: Array, pool: Array, free: Array, priority: Any, date: Any, lot: Lot, *, units: Any
) -> Array:
    units = jnp.where(wanted, units, 0).astype(jnp.int64)
    demand = add_in(jnp.zeros(free.shape, jnp.int64), pool, units)

    def rationed() -> Array:
        keys = jnp.broadcast_arrays(pool, priority, date, lot(0), arange(pool.size))
        *_, order = lax.sort(keys, num_keys=len(keys))
        earlier_pools = jnp.cumsum(demand) - demand
        fits = jnp.cumsum(units[order]) <= take(earlier_pools + free, pool[order])
        return wanted & jnp.zeros_like(wanted).at[order].set(fits)

    return lax.cond(jnp.all(demand <= free), lambda: wanted, rationed)


def served_of_everyone(
    wanted: Array, pool: Array, free: Array, priority: Any, date: Any, lot: Lot
) -> Array:
    keys = [jnp.broadcast_to(key, wanted.shape) for key in (priority, date) if jnp.ndim(key)]

    def word(number: Array) -> Array:
        given = [functools.partial(ordered_bits, values) for values in keys]
        return lax.switch(number, [*given, lambda: lot(number - len(keys))])

    return first_by(wanted, pool if free.size > 1 else None, free, word, len(keys) + 2)
