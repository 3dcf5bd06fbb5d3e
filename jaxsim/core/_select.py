"""Choosing the first few of very many, without sorting them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._arrays import add_in, count, in_stretches, running_sum, take, when

Word = Callable[[], Array]  # [entries] uint32, worked out only if the words before leave ties
_State = tuple[Array, Array, Array]  # those chosen, those still open, and what is left by pool


def ordered_bits(values: Array) -> Array:
    """uint32 words in the same order as the values, to the 24 bits of a float32."""
    bits = lax.bitcast_convert_type(values.astype(jnp.float32) + 0.0, jnp.uint32)
    return jnp.where(values < 0, ~bits, bits | np.uint32(2**31))


def first_by(wanted: Array, pool: Array | None, quota: Array, words: Sequence[Word]) -> Array:
    """Of the `wanted` entries in each pool, the `quota` [pools] that come first by the words.

    Each pass counts one digit of a word by pool, takes the digits that fit, and goes on with the
    one that straddles the quota. Entries that tie on every word are left out.
    """
    digit_bits = 16 if quota.size == 1 else 8 if quota.size <= 4096 else 4
    digits, quota = 2**digit_bits, quota.astype(jnp.int32)

    def own(values: Array) -> Array:
        return values[0] if pool is None else take(values, pool)

    def counted(mask: Array, bins: int, digit: Callable[[Any], Any]) -> Array:
        def stretch(sizes: Array, cut: Any, first: Array) -> Array:
            cell = (0 if pool is None else cut(pool) * bins) + digit(cut)
            return when(
                cut(mask).any(), lambda s: add_in(s, jnp.where(cut(mask), cell, -1), 1), sizes
            )

        sizes = in_stretches(mask.size, mask.size, stretch, jnp.zeros(quota.size * bins, jnp.int32))
        return sizes.reshape(-1, bins)

    def by_word(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        which, state = carry
        bits = lax.switch(which, words)

        def by_digit(turn: Array, state: _State) -> _State:
            def digit(cut: Any = jnp.asarray) -> Array:
                shift = jnp.uint32(32 - digit_bits * (turn + 1))
                return ((cut(bits) >> shift) & np.uint32(digits - 1)).astype(jnp.int32)

            chosen, open_, left = state
            sizes = counted(open_, digits, digit)
            fits = running_sum(sizes) <= left[:, None]
            edge, left = own(count(fits, 1)), left - jnp.sum(sizes * fits, 1, jnp.int32)
            return (
                chosen | (open_ & (digit() < edge)),
                open_ & (digit() == edge) & own(left > 0),
                left,
            )

        return which + 1, lax.fori_loop(np.int32(0), np.int32(32 // digit_bits), by_digit, state)

    def undecided(carry: tuple[Array, _State]) -> Array:
        return (carry[0] < len(words)) & carry[1][1].any()

    enough = own(counted(wanted, 1, lambda cut: 0)[:, 0] <= quota)
    first = (wanted & enough, wanted & ~enough & own(quota > 0), quota)
    return lax.while_loop(undecided, by_word, (jnp.int32(0), first))[1][0]
