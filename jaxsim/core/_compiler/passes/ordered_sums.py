"""Sums of floats by scatter, with the same result on every run.

A GPU adds a scatter's entries in whatever order its threads arrive, and floats round differently
in each. Whole numbers do not, so there the entries are added as those. That takes passes over the
table; for one far larger than the batch, they are sorted instead and each cell is written once.
"""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

from jaxsim.core._kernels.arrays import take

_LARGER = 8  # times the batch, from which a table is not worth passing over


def depends_on_order(eqn: JaxprEqn) -> bool:
    is_sum = eqn.primitive.name in ("scatter-add", "scatter-sub")
    is_float = is_sum and jnp.issubdtype(eqn.outvars[0].aval.dtype, jnp.floating)
    return is_float and not eqn.params["unique_indices"] and all(a.aval.size for a in eqn.invars)


def in_fixed_order(scatter: JaxprEqn, table: Array, index: Array, values: Array) -> Array:
    cells = _cells(scatter, table, index, values.shape).ravel()
    values = -values if scatter.primitive.name == "scatter-sub" else values
    add = _as_whole_numbers if table.size < _LARGER * values.size else _sorted
    return add(table.ravel(), cells, values.ravel()).reshape(table.shape)


def _as_whole_numbers(table: Array, cells: Array, values: Array) -> Array:
    """Each value is two words of a fixed-point number, scaled to the largest in its cell. They
    hold more digits than a float64, and no sum of them overflows."""
    values, zeros = values.astype(np.float64), jnp.zeros(table.size, np.float64)
    top, bottom = zeros.at[cells].max(values, mode="drop"), zeros.at[cells].min(values, mode="drop")
    exponent, bits = jnp.frexp(jnp.maximum(top, -bottom))[1], 62 - values.size.bit_length()
    scaled = jnp.ldexp(values, bits - take(exponent, cells))
    words = jnp.trunc(scaled), jnp.round((scaled - jnp.trunc(scaled)) * 2.0**bits)
    high, low = (
        zeros.astype(np.int64).at[cells].add(word.astype(np.int64), mode="drop") for word in words
    )
    sums = jnp.ldexp(high + low * 2.0**-bits, exponent - bits)
    return table + jnp.where(jnp.isfinite(top + bottom), sums, top + bottom).astype(table.dtype)


def _sorted(table: Array, cells: Array, values: Array) -> Array:
    cells, sums = lax.sort((cells, values), is_stable=True)
    place = lax.iota(cells.dtype, cells.size)

    def doubled(turn: Array, sums: Array) -> Array:
        """Each entry takes in those of its cell that are up to twice as far before it."""
        earlier = place - (1 << turn).astype(place.dtype)
        same = (earlier >= 0) & (take(cells, earlier) == cells)
        return jnp.where(same, take(sums, earlier) + sums, sums)

    sums = lax.fori_loop(np.int32(0), np.int32((cells.size - 1).bit_length()), doubled, sums)
    is_last = (place == cells.size - 1) | (take(cells, place + 1) != cells)
    targets = jnp.where(is_last & (cells < table.size), cells, table.size + place)
    return table.at[targets].add(sums, mode="drop", unique_indices=True)


def _cells(scatter: JaxprEqn, table: Array, index: Array, shape: tuple[int, ...]) -> Array:
    """The place in the flat table of each value of this shape; past the last, if it is dropped."""
    numbers = scatter.params["dimension_numbers"]
    kind = np.int32 if table.size + math.prod(shape) < 2**31 else np.int64
    windows = iter(numbers.update_window_dims)
    cells, inside = jnp.zeros(shape, kind), jnp.ones(shape, bool)
    across = [axis for axis in range(len(shape)) if axis not in numbers.update_window_dims]
    dims = numbers.operand_batching_dims, numbers.scatter_indices_batching_dims
    batched = dict(zip(*dims, strict=True))
    for axis, length in enumerate(table.shape):
        place, size = jnp.zeros(shape, kind), 1
        if axis in batched:
            place = lax.broadcasted_iota(kind, shape, across[batched[axis]])
        elif axis not in numbers.inserted_window_dims:
            window = next(windows)
            place, size = lax.broadcasted_iota(kind, shape, window), shape[window]
        if axis in numbers.scatter_dims_to_operand_dims:
            given = index[..., numbers.scatter_dims_to_operand_dims.index(axis)].astype(np.int64)
            start = jnp.clip(given, 0, length - size)
            if scatter.params["mode"] != lax.GatherScatterMode.CLIP:
                inside &= lax.broadcast_in_dim(start == given, shape, across)
            place += lax.broadcast_in_dim(start.astype(kind), shape, across)
        cells = cells * length + place
    return jnp.where(inside, cells, table.size)
