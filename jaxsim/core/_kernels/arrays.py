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
from numpy.typing import NDArray

from jaxsim.core._base.device import on_accelerator

T = TypeVar("T")

_STRETCH = 2**16
_FEW_CELLS = 8  # up to which a vectorised sum for each is quicker than a scatter
_UNROLLED = 12  # halvings
_SHORT = 64  # entries, up to which each of their sums is simply added up afresh


def padded(table: NDArray[Any], fill: float, axis: int = -1) -> NDArray[Any]:
    """A table filled up to 8, 32, 128 or a higher power of two along an axis, unless it has one
    entry there. A shape is compiled in, and so there should be few."""
    size, widths = table.shape[axis], [(0, 0)] * table.ndim
    bits = (size - 1).bit_length()
    widths[axis] = (0, 2 ** (bits if bits > 7 or size == 1 else max(bits | 1, 3)) - size)
    return np.pad(table, widths, constant_values=fill)


def arange(width: int) -> Array:
    """0, 1, ... width - 1 as int32."""
    return lax.iota(np.int32, width)


def stack_rows(*values: ArrayLike) -> Array:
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
    *lead, size = values.shape
    if values.dtype == bool and size % 32 == 0 and size <= 4096:
        # As bits, a batch's mask is summed by two short kernels.
        bits = values.reshape(*lead, -1, 32).astype(jnp.uint32) << lax.iota(np.uint32, 32)
        words = lax.optimization_barrier(jnp.sum(bits, -1, jnp.uint32))
        before = _sums_before(ones_in(words))
        word = arange(math.prod(values.shape)).reshape(values.shape) >> 5
        own = take(words.ravel(), word) << (31 - (lax.iota(np.uint32, size) & 31))
        return take(before.ravel(), word) + ones_in(own)
    values = values.astype(jnp.int32)
    if size <= _SHORT:
        return _sums_before(values) + values
    # In runs of 16, which vectorises: ten times quicker than XLA's own scan on a CPU.
    filled = jnp.pad(values, [(0, 0)] * len(lead) + [(0, -size % 16)])
    runs, place = lax.optimization_barrier(filled.reshape(*lead, -1, 16)), arange(16)
    totals = lax.optimization_barrier(jnp.sum(runs, -1, jnp.int32))
    short = totals.shape[-1] <= _SHORT
    before = (
        _sums_before(totals) if short else lax.optimization_barrier(running_sum(totals) - totals)
    )
    terms = (jnp.where(place >= j, runs[..., j : j + 1], 0) for j in range(16))
    sums = lax.optimization_barrier(sum(terms, before[..., None]))
    return sums.reshape(filled.shape)[..., :size]


def _sums_before(values: Array) -> Array:
    """Exclusive sums along a short last axis, as one reduction."""
    size = values.shape[-1]
    if size == 1:
        return jnp.zeros_like(values)
    terms = jnp.where(arange(size)[:, None] < arange(size), values[..., None], 0)
    return lax.optimization_barrier(jnp.sum(terms, -2, jnp.int32))


def _flat(table: Array, index: Sequence[ArrayLike]) -> Array:
    """One index for the leading axes. It fuses with its arithmetic, as a stack would not."""
    kind = np.int32 if table.size < 2**31 else np.int64
    flat = None
    for part, size in zip(index, table.shape, strict=False):
        inside = lax.clamp(kind(0), lax.convert_element_type(part, kind), kind(size - 1))
        flat = inside if flat is None else flat * kind(size) + inside
    return jnp.asarray(kind(0) if flat is None else flat)


@jax.jit
def take(table: Array, *index: ArrayLike) -> Array:
    """`table[index]` for broadcast integer indices into the leading axes, clamped to bounds."""
    flat, rest = _flat(table, index), table.shape[len(index) :]
    rows = table.reshape(-1, *rest)
    dims = lax.GatherDimensionNumbers(tuple(range(1, rows.ndim + 1)), (), (0,))
    found = lax.gather(rows, flat.reshape(-1, 1), dims, (1, *rest), mode="promise_in_bounds")
    return found.reshape(flat.shape + rest)


@jax.jit
def add_at(table: Array, index: Sequence[ArrayLike], values: Array) -> Array:
    """Add values to cells of a table; indices broadcast and are clamped."""
    flat, values = jnp.broadcast_arrays(_flat(table, index), values.astype(table.dtype))
    dims = lax.ScatterDimensionNumbers((), (0,), (0,))
    added = lax.scatter_add(table.ravel(), flat.reshape(-1, 1), values.ravel(), dims, mode="drop")
    return added.reshape(table.shape)


@jax.jit
def put(table: Array, cells: Array, values: Array) -> Array:
    """Set distinct cells of a table, numbered as if it were flat. Those outside it are dropped."""
    dims = lax.ScatterDimensionNumbers((), (0,), (0,))
    flat = lax.scatter(table.ravel(), cells.reshape(-1, 1), values.ravel(), dims, mode="drop")
    return flat.reshape(table.shape)


def add_in(totals: Array, cell: Array, values: ArrayLike) -> Array:
    """Add values to flat cells, passing over those of -1."""
    counts = isinstance(values, int) or jnp.issubdtype(jnp.result_type(values), bool)
    values = jnp.where(cell >= 0, values, 0).astype(jnp.int32 if counts else totals.dtype)
    if totals.size <= _FEW_CELLS:
        sums = jnp.sum(_by_cell(totals, cell, values), -1, values.dtype)
        return totals + sums.astype(totals.dtype)
    return add_at(totals, (cell,), values)


@jax.jit
def move_in(totals: Array, old: Array, new: Array, taken: ArrayLike, given: ArrayLike) -> Array:
    """`add_in` of whole numbers that leave the `old` cells and others that come to the `new`."""
    taken, given = (jnp.broadcast_to(v, old.shape).astype(totals.dtype) for v in (taken, given))
    if totals.size <= _FEW_CELLS:
        change = _by_cell(totals, new, given) - _by_cell(totals, old, taken)
        return totals + jnp.sum(change, -1, totals.dtype)
    return add_in(totals, jnp.concatenate([old, new]), jnp.concatenate([-taken, given]))


def _by_cell(totals: Array, cell: Array, values: Array) -> Array:
    """[cells, entries] each value in the row of its cell."""
    return jnp.where(cell == arange(totals.size)[:, None], values, 0)


def last_true(holds: Callable[[Array], Array], size: int, shape: tuple[int, ...]) -> Array:
    """By bisection, the last index below `size` at which a falling predicate holds, else 0."""
    last, halvings = np.int32(size - 1), np.int32((size - 1).bit_length())

    def halve(turn: Array, found: Array) -> Array:
        probe = jnp.minimum(found + (1 << (halvings - 1 - turn)), last)
        return jnp.where(holds(probe), probe, found)

    # Written out, a few turns join the kernel around them.
    first, few = jnp.zeros(shape, jnp.int32), halvings <= _UNROLLED or on_accelerator()
    found = lax.fori_loop(np.int32(0), halvings, halve, first, unroll=bool(few))
    return lax.optimization_barrier(found)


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

    It calls `action(state, cut, first)`, where `cut` gives that stretch of any such array. A short
    array is one stretch, and so is any on an accelerator.
    """
    size = math.gcd(length, _STRETCH)
    if size < 512 or length <= _STRETCH or on_accelerator():
        return action(state, lambda array: array, jnp.int32(0))

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        cut = functools.partial(lax.dynamic_slice_in_dim, start_index=first, slice_size=size)
        return first + size, action(state, cut, first)

    return lax.while_loop(lambda carry: carry[0] < used, turn, (jnp.int32(0), state))[1]


def in_batches(total: Array, width: int, action: Callable[[T, Array], T], state: T) -> T:
    """Call `action(state, positions)` on successive [width] runs of positions up to `total`.

    The last run goes past `total`; the action must ignore those positions.
    """

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        return first + width, action(state, first + arange(width))

    return lax.while_loop(lambda carry: carry[0] < total, turn, (jnp.int32(0), state))[1]
