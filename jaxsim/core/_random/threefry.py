"""Counter-based random numbers: a pure function of seed, stream, identity and counter."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core._base.hashed_text import words_for

Words = tuple[Array, Array]  # the low and high halves of 64-bit values

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def _rounds(k0: Array, k1: Array, x0: Array, x1: Array) -> Words:
    keys = (k0, k1, k0 ^ k1 ^ _KEY_PARITY)
    x0, x1 = x0 + k0, x1 + k1
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            x0 = lax.add(x0, x1)
            left = lax.shift_left(x1, np.uint32(bits))
            right = lax.shift_right_logical(x1, np.uint32(32 - bits))
            x1 = lax.bitwise_xor(lax.bitwise_or(left, right), x0)
        x0 = lax.add(x0, keys[(group + 1) % 3])
        x1 = lax.add(lax.add(x1, keys[(group + 2) % 3]), np.uint32(group + 1))
    return x0, x1


def threefry(key: Sequence[ArrayLike], counter: Sequence[ArrayLike]) -> Words:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), elementwise.

    Unrolled here because JAX's own version runs as a loop on a CPU.
    """
    words = (jnp.asarray(word).astype(jnp.uint32) for word in (*key, *counter))
    return _rounds(*jnp.broadcast_arrays(*words))


def child_identity(parent: Words, birth_order: Array) -> Words:
    """Make the key of a newborn's random numbers, which no other birth in the population affects.

    Args:
        parent: the parent's own identity, as two [batch] arrays of 32-bit integers.
        birth_order: [batch] a number that differs between the children of one parent.

    Returns:
        Two [batch] int32 arrays, to give to `Context.add` as `identity`.
    """
    low, high = threefry(parent, (birth_order, 0))
    return low.astype(jnp.int32), high.astype(jnp.int32)


def entrant_identity(source: str, number: ArrayLike) -> Words:
    """Make the key of the random numbers of someone with no mother in the run, such as a migrant.

    Args:
        source: a name for where they come from, such as the component's name.
        number: [batch] a whole number that differs between all entrants from that source.

    Returns:
        Two [batch] int32 arrays, to give to `Context.add` as `identity`.
    """
    low, high = mixed(words_for(source), number)
    return low.astype(jnp.int32), high.astype(jnp.int32)


def mixed(key: Sequence[ArrayLike], number: ArrayLike) -> Words:
    """64 bits that stand for a key and a whole number together."""
    whole = jnp.asarray(number).astype(jnp.int64)
    return threefry(key, (whole, whole >> 32))


def fraction(words: Words) -> Array:
    """Random words as float64, uniform on (0, 1) with 52 bits."""
    low, high = words
    bits = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64)
    # The bits of a float in [1, 2); the offset centres it in its cell, away from 0 and 1.
    one_to_two = lax.bitcast_convert_type(bits | np.uint64(0x3FF << 52), jnp.float64)
    return one_to_two - (1.0 - 2.0**-53)


@jax.jit
def log(values: Array) -> Array:
    """The logarithm of positive, normal float64 values, to 2 units in the last place.

    XLA's own calls the C library for each, and this vectorises.
    """
    bits = lax.bitcast_convert_type(values, jnp.int64)
    power = (bits - np.float64(0.5**0.5).view(np.int64)) >> 52
    near_one = lax.bitcast_convert_type(bits - (power << 52), jnp.float64)
    return log_from(power, (near_one - 1) / (near_one + 1))


def log_from(power: Array, ratio: Array) -> Array:
    """The logarithm of `2**power * (1 + ratio) / (1 - ratio)`, for a ratio within 0.21 of 0."""
    series = jnp.float64(1 / 21)
    for odd in range(19, 0, -2):  # twice the inverse hyperbolic tangent of the ratio
        series = series * (ratio * ratio) + 1 / odd
    return power.astype(jnp.int32) * np.log(2) + 2 * ratio * series
