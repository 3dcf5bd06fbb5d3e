"""Choosing the first few of very many, without sorting them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._kernels.arrays import add_in, count, in_stretches, running_sum, take, when

# From its number, a word [entries] of uint32. Each is worked out only if those before leave ties.
Word = Callable[[Array], Array]
_State = tuple[Array, Array, Array]  # those chosen, those still open, and what is left by pool


def ordered_bits(values: Array) -> Array:
    """uint32 words in the same order as the values, to the 24 bits of a float32."""
    bits = lax.bitcast_convert_type(values.astype(jnp.float32) + 0.0, jnp.uint32)
    return jnp.where(values < 0, ~bits, bits | np.uint32(2**31))


def first_by(wanted: Array, pool: Array | None, quota: Array, word: Word, words: int) -> Array:
    """Choose the entries with the lowest keys, up to a quota for each pool, without sorting them.

    Entries that tie on every key at the edge of the quota are all left out, so end with random
    keys.

    Args:
        wanted: [entries] True for the candidates.
        pool: [entries] the pool of each, counted from 0, or None if there is only one pool.
        quota: [pools] the most to choose from each pool.
        word: a function from k to the k-th sort key, as [entries] uint32. A key is worked out only
            if the earlier ones leave ties.
        words: the number of keys.

    Returns:
        [entries] True for those chosen.
    """
    quota = quota.astype(jnp.int32)

    def own(values: Array) -> Array:
        return values[0] if pool is None else take(values, pool)

    def by_word(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        which, (chosen, open_, left) = carry
        bits = lax.optimization_barrier(word(which))
        if pool is None:
            edge, left = _edge_of_one(bits, open_, left)
        else:
            edge, left = _edges(bits, open_, pool, left)
        chosen |= open_ & (bits < own(edge))
        return which + 1, (chosen, open_ & (bits == own(edge)) & own(left > 0), left)

    def undecided(carry: tuple[Array, _State]) -> Array:
        return (carry[0] < words) & carry[1][1].any()

    sizes = count(wanted)[None] if pool is None else _counted(wanted, pool, quota.size)
    enough = own(sizes <= quota)
    first = (wanted & enough, wanted & ~enough & own(quota > 0), quota)
    return lax.while_loop(undecided, by_word, (jnp.int32(0), first))[1][0]


def _edges(bits: Array, open_: Array, pool: Array, left: Array) -> tuple[Array, Array]:
    """By pool, the word of the first open entry that does not fit, and what those before it leave.

    Each pass counts one digit of the word, and goes on with the one that straddles the quota.
    """
    digit_bits = 8 if left.size <= 4096 else 4

    def by_digit(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        edge, left = carry
        shift = jnp.uint32(32 - digit_bits * (turn + 1))
        digit = (bits >> shift) - (take(edge, pool) >> shift)  # large, unless those before agree
        cell = pool * 2**digit_bits + digit.astype(jnp.int32)
        sizes = _counted(open_ & (digit < 2**digit_bits), cell, left.size * 2**digit_bits)
        sizes = sizes.reshape(left.size, -1)
        fits = running_sum(sizes) <= left[:, None]
        digit = jnp.minimum(count(fits, 1), 2**digit_bits - 1).astype(jnp.uint32)
        return edge | digit << shift, left - jnp.sum(sizes * fits, 1, jnp.int32)

    first = jnp.zeros(left.shape, jnp.uint32), left
    return lax.fori_loop(np.int32(0), np.int32(32 // digit_bits), by_digit, first)


def _edge_of_one(bits: Array, open_: Array, left: Array) -> tuple[Array, Array]:
    """`_edges` for a single pool, by bisection: counts vectorise, and are a tenth of the code."""

    def by_bit(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        probe = carry[0] | np.uint32(2**31) >> jnp.uint32(turn)
        below = count(open_ & (bits < probe))
        return jnp.where(below <= left, probe, carry[0]), jnp.where(below <= left, below, carry[1])

    first = jnp.zeros(1, jnp.uint32), jnp.zeros(1, jnp.int32)
    edge, taken = lax.fori_loop(np.int32(0), np.int32(32), by_bit, first)
    return edge, left - taken


def _counted(mask: Array, cell: Array, cells: int) -> Array:
    """[cells] how many of each are true."""

    def stretch(sizes: Array, cut: Any, first: Array) -> Array:
        own = jnp.where(cut(mask), cut(cell), -1)
        return when(cut(mask).any(), lambda sizes: add_in(sizes, own, 1), sizes)

    return in_stretches(mask.size, mask.size, stretch, jnp.zeros(cells, jnp.int32))
