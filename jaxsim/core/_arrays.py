"""Array and loop idioms that XLA compiles well."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

T = TypeVar("T")


def lanes(width: int) -> Array:
    """0, 1, ... width - 1 as int32."""
    return lax.iota(np.int32, width)


def count(mask: Array, axis: int | None = None) -> Array:
    """The number of true entries, as int32."""
    return jnp.sum(mask, axis=axis, dtype=jnp.int32)


def running_sum(values: Array) -> Array:
    """Inclusive int32 sums along the last axis."""
    return lax.cumsum(values.astype(jnp.int32), axis=values.ndim - 1)


def take(table: ArrayLike, *index: ArrayLike) -> Array:
    """`table[index]` for broadcast integer indices into the leading axes, clamped to bounds.

    Several times quicker to trace than NumPy-style indexing, and free of its sign handling.
    """
    table = jnp.asarray(table)
    parts = jnp.broadcast_arrays(*(jnp.asarray(i).astype(jnp.int32) for i in index))
    rank, leading = parts[0].ndim, tuple(range(len(parts)))
    rest = table.shape[len(parts) :]
    dims = lax.GatherDimensionNumbers(tuple(range(rank, rank + len(rest))), leading, leading)
    sizes = (1,) * len(parts) + rest
    return lax.gather(table, jnp.stack(parts, -1), dims, sizes, mode="clip")


def last_true(holds: Callable[[Array], Array], size: int, shape: tuple[int, ...]) -> Array:
    """By bisection, the last index below `size` at which a falling predicate holds, else 0."""
    halvings = (size - 1).bit_length()

    def halve(turn: Array, found: Array) -> Array:
        probe = jnp.minimum(found + (1 << (halvings - 1 - turn)).astype(jnp.int32), size - 1)
        return jnp.where(holds(probe), probe, found)

    start = jnp.zeros(shape, jnp.int32)
    return lax.fori_loop(0, halvings, halve, start) if halvings else start


def when(condition: Array, action: Callable[[T], T], state: T) -> T:
    """Apply `action` if a scalar condition holds. Unlike `lax.cond`, it copies no table."""
    return lax.while_loop(lambda s: s[0], lambda s: (False, action(s[1])), (condition, state))[1]


def in_batches(total: Array, width: int, action: Callable[[T, Array], T], state: T) -> T:
    """Call `action(state, positions)` on successive [width] runs of positions up to `total`.

    The last run goes past `total`; the action must ignore those positions.
    """

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        return first + width, action(state, first + lanes(width))

    return lax.while_loop(lambda carry: carry[0] < total, turn, (jnp.int32(0), state))[1]
