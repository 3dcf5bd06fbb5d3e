"""Array and loop idioms that XLA compiles well."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

T = TypeVar("T")

_STRETCH = 2**16


def lanes(width: int) -> Array:
    """0, 1, ... width - 1 as int32."""
    return lax.iota(np.int32, width)


def rows(*values: ArrayLike) -> Array:
    """[values, ...] stacked by selection, which fuses with its arithmetic as `stack` does not."""
    row = np.arange(len(values)).reshape(-1, *[1] * max(map(jnp.ndim, values)))
    stacked = jnp.asarray(values[0])
    for k, value in enumerate(values[1:], 1):
        stacked = jnp.where(row == k, value, stacked)
    return stacked


def count(mask: Array, axis: int | None = None) -> Array:
    """The number of true entries, as int32."""
    return jnp.sum(mask, axis=axis, dtype=jnp.int32)


def differ(old: Array, new: Array) -> Array:
    """Where a value has changed. One that stays missing has not."""
    return (old != new) & ~(jnp.isnan(old) & jnp.isnan(new))


def ones_in(words: Array) -> Array:
    """The number of set bits in each word, as int32."""
    return lax.population_count(words).astype(jnp.int32)


@jax.jit
def running_sum(values: Array) -> Array:
    """Inclusive int32 sums along the last axis."""
    size = values.shape[-1]
    if values.dtype == bool and size % 32 == 0 and size <= 4096:
        # As bits, a batch's mask is summed by two kernels instead of five.
        bit = lax.iota(np.uint32, 32)
        words = jnp.sum(
            values.reshape(*values.shape[:-1], -1, 32).astype(jnp.uint32) << bit, -1, jnp.uint32
        )
        words = lax.optimization_barrier(words)
        earlier = np.tri(size // 32, k=-1, dtype=np.int32)
        before = jnp.sum(ones_in(words)[..., None, :] * earlier, axis=-1, dtype=jnp.int32)
        return (before[..., None] + ones_in(words[..., None] << (31 - bit))).reshape(values.shape)
    values = values.astype(jnp.int32)
    if size <= 16:
        return _sums_within(values)
    # In runs of 16, which vectorises: ten times quicker than XLA's own scan on a CPU.
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -size % 16)])
    runs = _sums_within(padded.reshape(*values.shape[:-1], -1, 16))
    before = lax.optimization_barrier(running_sum(runs[..., -1]) - runs[..., -1])
    return (runs + before[..., None]).reshape(padded.shape)[..., :size]


def _sums_within(runs: Array) -> Array:
    runs, place = lax.optimization_barrier(runs), lanes(runs.shape[-1])
    terms = (lax.slice_in_dim(runs, j, j + 1, axis=-1) * (place >= j) for j in range(place.size))
    return lax.optimization_barrier(functools.reduce(lax.add, terms))


def _flat(table: Array, index: Sequence[ArrayLike]) -> Array:
    """One index for the leading axes. It fuses with its arithmetic, as a stack would not."""
    kind = jnp.int32 if table.size < 2**31 else jnp.int64
    flat = kind(0)
    for part, size in zip(index, table.shape, strict=False):
        flat = flat * size + jnp.clip(jnp.asarray(part).astype(kind), 0, size - 1)
    return flat


@jax.jit
def take(table: Array, *index: ArrayLike) -> Array:
    """`table[index]` for broadcast integer indices into the leading axes, clamped to bounds."""
    flat, rest = _flat(table, index), table.shape[len(index) :]
    dims = lax.GatherDimensionNumbers(tuple(range(flat.ndim, flat.ndim + len(rest))), (0,), (0,))
    rows = table.reshape(-1, *rest)
    return lax.gather(rows, flat[..., None], dims, (1, *rest), mode="promise_in_bounds")


@jax.jit
def add_at(table: Array, index: Sequence[ArrayLike], values: Array) -> Array:
    """Add values to cells of a table; indices broadcast and are clamped."""
    flat, values = jnp.broadcast_arrays(_flat(table, index), values.astype(table.dtype))
    dims = lax.ScatterDimensionNumbers((), (0,), (0,))
    added = lax.scatter_add(table.ravel(), flat.reshape(-1, 1), values.ravel(), dims, mode="drop")
    return added.reshape(table.shape)


def add_in(totals: Array, cell: Array, values: ArrayLike) -> Array:
    """Add values to flat cells, passing over those of -1."""
    counts = isinstance(values, int) or jnp.issubdtype(jnp.result_type(values), bool)
    values = jnp.where(cell >= 0, values, 0).astype(jnp.int32 if counts else totals.dtype)
    if totals.size <= 4:  # a few vectorised sums are quicker than a scatter
        own = cell == np.arange(totals.size, dtype=np.int32)[:, None]
        return totals + jnp.sum(jnp.where(own, values, 0), -1, values.dtype).astype(totals.dtype)
    return add_at(totals, (cell,), values)


def first_true(mask: Array, size: int) -> Array:
    """The positions of a batch's first `size` true entries, padded with the batch's length."""
    return count(lax.optimization_barrier(running_sum(mask)) <= lanes(size)[:, None], axis=1)


def last_true(holds: Callable[[Array], Array], size: int, shape: tuple[int, ...]) -> Array:
    """By bisection, the last index below `size` at which a falling predicate holds, else 0."""
    last, halvings = np.int32(size - 1), np.int32((size - 1).bit_length())

    def halve(turn: Array, found: Array) -> Array:
        probe = jnp.minimum(found + (1 << (halvings - 1 - turn)), last)
        return jnp.where(holds(probe), probe, found)

    return lax.fori_loop(np.int32(0), halvings, halve, jnp.zeros(shape, jnp.int32))


def in_order(state: T) -> T:
    """The same state, none of which can be used until all of it has been worked out.

    XLA copies a table that a loop writes, unless it can tell that earlier reads are over.
    """
    return lax.optimization_barrier(state)


def when(condition: Array, action: Callable[[T], T], state: T) -> T:
    """Apply `action` if a scalar condition holds. Unlike `lax.cond`, it copies no table."""
    done = jnp.array(False)
    return lax.while_loop(lambda s: s[0], lambda s: (done, action(s[1])), (condition, state))[1]


def in_stretches(
    length: int, used: Any, action: Callable[[T, Callable[[Array], Array], Array], T], state: T
) -> T:
    """Go through the first `used` of `length` entries in stretches that fit the processor's cache.

    It calls `action(state, cut, first)`, where `cut` gives that stretch of any such array.
    """
    size = math.gcd(length, _STRETCH)
    size = size if size >= 512 else length

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        return first + size, action(
            state, lambda a: lax.dynamic_slice_in_dim(a, first, size), first
        )

    return lax.while_loop(lambda carry: carry[0] < used, turn, (jnp.int32(0), state))[1]


def in_batches(total: Array, width: int, action: Callable[[T, Array], T], state: T) -> T:
    """Call `action(state, positions)` on successive [width] runs of positions up to `total`.

    The last run goes past `total`; the action must ignore those positions.
    """

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        return first + width, action(state, first + lanes(width))

    return lax.while_loop(lambda carry: carry[0] < total, turn, (jnp.int32(0), state))[1]
