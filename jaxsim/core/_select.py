"""Choosing the first few of very many, without sorting them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._arrays import add_in, count, running_sum, take, when

Word = Callable[[], Array]  # [entries] uint32, worked out only if the words before leave ties
_State = tuple[Array, Array, Array]  # those chosen, those still open, and what is left by pool


def ordered_bits(values: Array) -> Array:
    """uint32 words in the same order as the values, to the 24 bits of a float32."""
    bits = lax.bitcast_convert_type(values.astype(jnp.float32) + 0.0, jnp.uint32)
    return jnp.where(values < 0, ~bits, bits | np.uint32(2**31))


def first_by(wanted: Array, pool: Array, quota: Array, words: Sequence[Word]) -> Array:
    """Of the `wanted` entries in each pool, the `quota` [pools] that come first by the words.

    Each pass counts one digit of a word by pool, takes the digits that fit, and goes on with the
    one that straddles the quota. Entries that tie on every word are left out.
    """
    digit_bits = 16 if quota.size == 1 else 8 if quota.size <= 4096 else 4
    digits, quota = 2**digit_bits, quota.astype(jnp.int32)
    asking = add_in(jnp.zeros_like(quota), jnp.where(wanted, pool, -1), 1)
    chosen = wanted & take(asking <= quota, pool)
    state = (chosen, wanted & ~chosen & take(quota > 0, pool), quota)

    def split(digit: Array, state: _State) -> _State:
        chosen, open_, left = state
        cell = jnp.where(open_, pool * digits + digit, -1)
        sizes = add_in(jnp.zeros(left.size * digits, jnp.int32), cell, 1).reshape(-1, digits)
        fits = running_sum(sizes) <= left[:, None]
        edge, left = take(count(fits, 1), pool), left - jnp.sum(sizes * fits, 1, jnp.int32)
        return (
            chosen | (open_ & (digit < edge)),
            open_ & (digit == edge) & take(left > 0, pool),
            left,
        )

    def by_word(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        which, state = carry
        bits = lax.switch(which, words)

        def by_digit(turn: Array, state: _State) -> _State:
            shift = (32 - digit_bits * (turn + 1)).astype(jnp.uint32)
            digit, open_ = ((bits >> shift) & np.uint32(digits - 1)).astype(jnp.int32), state[1]
            differs = jnp.where(open_, digit, 0).max() > jnp.where(open_, digit, digits).min()
            return when(differs, functools.partial(split, digit), state)

        return which + 1, lax.fori_loop(np.int32(0), np.int32(32 // digit_bits), by_digit, state)

    def undecided(carry: tuple[Array, _State]) -> Array:
        return (carry[0] < len(words)) & carry[1][1].any()

    return lax.while_loop(undecided, by_word, (jnp.int32(0), state))[1][0]
