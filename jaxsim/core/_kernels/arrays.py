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
    """Make the whole numbers from 0 to `width - 1`.

    Args:
        width: how many, as a Python integer.

    Returns:
        [width] int32.
    """
    return lax.iota(np.int32, width)


def stack_rows(*values: ArrayLike) -> Array:
    """Stack arrays along a first axis, in a way that XLA fuses with the arithmetic around it.

    Args:
        values: two or more numbers or arrays that broadcast together.

    Returns:
        [values, ...] the arrays, one to a row.
    """
    row = np.arange(len(values)).reshape(-1, *[1] * max(map(jnp.ndim, values)))
    stacked = jnp.asarray(values[0])
    for k, value in enumerate(values[1:], 1):
        stacked = jnp.where(row == k, value, stacked)
    return stacked


def count(mask: Array, axis: int | None = None) -> Array:
    """Count the True entries of a mask.

    Args:
        mask: a boolean array.
        axis: the axis to count along. By default, the whole array is counted.

    Returns:
        The count, as int32.
    """
    return jnp.sum(mask, axis=axis, dtype=jnp.int32)


def differ(old: Array, new: Array) -> Array:
    """Where a value has changed. One that stays missing has not."""
    return (old != new) & ~(jnp.isnan(old) & jnp.isnan(new))


def ones_in(words: Array) -> Array:
    """The number of set bits in each word, as int32."""
    return lax.population_count(words).astype(jnp.int32)


@jax.jit
def running_sum(values: Array) -> Array:
    """Take cumulative sums along the last axis, each of which includes its own entry.

    Args:
        values: whole numbers or booleans.

    Returns:
        int32 sums, of the same shape.
    """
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
    """Read `table[index]`, with indices that are out of bounds moved to the nearest end.

    Args:
        table: any array.
        index: integers or integer arrays that broadcast together, one for each leading axis.

    Returns:
        An array with the shape of the indices, followed by the table's remaining axes.
    """
    flat, rest = _flat(table, index), table.shape[len(index) :]
    rows = table.reshape(-1, *rest)
    dims = lax.GatherDimensionNumbers(tuple(range(1, rows.ndim + 1)), (), (0,))
    found = lax.gather(rows, flat.reshape(-1, 1), dims, (1, *rest), mode="promise_in_bounds")
    return found.reshape(flat.shape + rest)


@jax.jit
def add_at(table: Array, index: Sequence[ArrayLike], values: Array) -> Array:
    """Add values to cells of an array. A cell may be named more than once.

    Args:
        table: any array.
        index: an integer array for each of its axes. They broadcast together, and those out of
            bounds are moved to the nearest end.
        values: the amounts to add.

    Returns:
        The array with the amounts added.
    """
    flat, values = jnp.broadcast_arrays(_flat(table, index), values.astype(table.dtype))
    dims = lax.ScatterDimensionNumbers((), (0,), (0,))
    added = lax.scatter_add(table.ravel(), flat.reshape(-1, 1), values.ravel(), dims, mode="drop")
    return added.reshape(table.shape)


@jax.jit
def put(table: Array, cells: Array, values: Array) -> Array:
    """Set distinct cells of an array.

    Args:
        table: any array.
        cells: positions in the flattened array. Those outside it are ignored.
        values: a value for each of the cells.

    Returns:
        The array with those cells set.
    """
    dims = lax.ScatterDimensionNumbers((), (0,), (0,))
    flat = lax.scatter(table.ravel(), cells.reshape(-1, 1), values.ravel(), dims, mode="drop")
    return flat.reshape(table.shape)


def add_in(totals: Array, cell: Array, values: ArrayLike) -> Array:
    """Add values to totals by group, as a weighted `bincount` does.

    Args:
        totals: [cells] the totals so far.
        cell: [entries] the position of each entry's total, or -1 to leave the entry out.
        values: the amount that each entry adds: one number, or [entries].

    Returns:
        [cells] the totals with the amounts added.
    """
    counts = isinstance(values, int) or jnp.issubdtype(jnp.result_type(values), bool)
    values = jnp.where(cell >= 0, values, 0).astype(jnp.int32 if counts else totals.dtype)
    if totals.size <= _FEW_CELLS:
        sums = jnp.sum(_by_cell(totals, cell, values), -1, values.dtype)
        return totals + sums.astype(totals.dtype)
    return add_at(totals, (cell,), values)


@jax.jit
def move_in(totals: Array, old: Array, new: Array, taken: ArrayLike, given: ArrayLike) -> Array:
    """Move whole-number amounts between totals by group, as when people change group.

    Args:
        totals: [cells] the totals so far.
        old, new: [entries] the cell that each entry leaves and the one it joins, or -1 for none.
        taken, given: the amount taken from `old` and that added to `new`: one number, or [entries].

    Returns:
        [cells] the totals after the moves.
    """
    taken, given = (jnp.broadcast_to(v, old.shape).astype(totals.dtype) for v in (taken, given))
    if totals.size <= _FEW_CELLS:
        change = _by_cell(totals, new, given) - _by_cell(totals, old, taken)
        return totals + jnp.sum(change, -1, totals.dtype)
    return add_in(totals, jnp.concatenate([old, new]), jnp.concatenate([-taken, given]))


def _by_cell(totals: Array, cell: Array, values: Array) -> Array:
    """[cells, entries] each value in the row of its cell."""
    return jnp.where(cell == arange(totals.size)[:, None], values, 0)


def last_true(holds: Callable[[Array], Array], size: int, shape: tuple[int, ...]) -> Array:
    """Find by bisection the last index at which a condition holds, for many searches at once.

    Args:
        holds: a function from an array of indices to booleans. In each search it must be True up to
            some index and False after it.
        size: the number of indices to search, as a Python integer.
        shape: the shape of the array of searches.

    Returns:
        int32 indices below `size`, of that shape. It is 0 where the condition never holds.
    """
    last, halvings = np.int32(size - 1), np.int32((size - 1).bit_length())

    def halve(turn: Array, found: Array) -> Array:
        probe = jnp.minimum(found + (1 << (halvings - 1 - turn)), last)
        return jnp.where(holds(probe), probe, found)

    # Written out, a few turns join the kernel around them.
    first, few = jnp.zeros(shape, jnp.int32), halvings <= _UNROLLED or on_accelerator()
    found = lax.fori_loop(np.int32(0), halvings, halve, first, unroll=bool(few))
    return lax.optimization_barrier(found)


def in_order(state: T) -> T:
    """Make XLA finish computing some values before it uses any of them.

    XLA copies a table that a loop writes to, unless it can tell that earlier reads are over. Pass
    the table and what was read from it through this function before the write.

    Args:
        state: any pytree of arrays.

    Returns:
        The same values.
    """
    return lax.optimization_barrier(state)


def when(condition: Array, action: Callable[[T], T], state: T) -> T:
    """Apply a function only if a condition holds. Unlike `lax.cond`, it copies no table.

    Args:
        condition: a boolean scalar.
        action: a function from the state to a state of the same shapes and types.
        state: any pytree of arrays, such as the context.

    Returns:
        `action(state)` if the condition is True, and otherwise `state`.
    """
    done = jnp.array(False)
    return lax.while_loop(lambda s: s[0], lambda s: (done, action(s[1])), (condition, state))[1]


def in_stretches(
    length: int, used: Any, action: Callable[[T, Callable[[Array], Array], Array], T], state: T
) -> T:
    """Go through long arrays in consecutive slices that fit the processor's cache.

    A short array is taken as one slice, and so is any array on an accelerator.

    Args:
        length: the length of the arrays, as a Python integer.
        used: how many entries at the start need a visit. The last slice may go past them.
        action: a function `(state, cut, first) -> state`. `cut(array)` gives the current slice of
            any array of that length, and `first` is the position at which the slice starts.
        state: any pytree of arrays, which is carried from one slice to the next.

    Returns:
        The state after the last slice.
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
    """Go through the positions from 0 up to a total, in batches of a fixed width.

    Args:
        total: the number of positions, which may be known only during the run.
        width: the positions in a batch, as a Python integer.
        action: a function `(state, positions) -> state`. The last batch can go past `total`, and
            the function must ignore those positions.
        state: any pytree of arrays, which is carried from one batch to the next.

    Returns:
        The state after the last batch.
    """

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        first, state = carry
        return first + width, action(state, first + arange(width))

    return lax.while_loop(lambda carry: carry[0] < total, turn, (jnp.int32(0), state))[1]
