"""Sets of small integers as bits, with selection by rank."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core._arrays import add_at, last_true, ones_in, running_sum, take
from jaxsim.core._node import Node

WORDS = 16  # a block is one cache line
BLOCK = 32 * WORDS


class BitSets(Node):
    """Sets of integers below a bound.

    Args:
        bits: [sets, blocks, words].
        sizes: [sets, blocks] the members in each block.
    """

    def __init__(self, bits: Any, sizes: Any) -> None:
        self.bits, self.sizes = bits, sizes

    @classmethod
    def empty(cls, sets: int, bound: int) -> BitSets:
        blocks = 16 * -(-bound // (16 * BLOCK))
        return cls(np.zeros((sets, blocks, WORDS), np.uint32), np.zeros((sets, blocks), np.int32))

    @classmethod
    def of(cls, bits: Array) -> BitSets:
        return cls(bits, jnp.sum(ones_in(bits), axis=-1, dtype=jnp.int32))

    def toggled(self, which: Array, member: Array, sign: Array) -> BitSets:
        """Add (sign 1) or remove (-1) members, which must be absent or present; 0 does nothing."""
        block, word = member >> 9, (member >> 5) & (WORDS - 1)
        bits = add_at(self.bits, (which, block, word), sign << (member & 31))
        return BitSets(bits, add_at(self.sizes, (which, block), sign))

    def ranked(self) -> tuple[Array, Callable[[ArrayLike, Array], Array]]:
        """Each set's size, and a function from a set and ranks to the members of those ranks."""
        through = running_sum(self.sizes)
        before = lax.optimization_barrier(through - self.sizes)
        return through[:, -1], functools.partial(_member, self.bits, before)


@jax.jit
def _member(bits: Array, before: Array, which: Array, rank: Array) -> Array:
    block = last_true(lambda b: take(before, which, b) <= rank, before.shape[1], rank.shape)
    words, rank = lax.optimization_barrier(
        (take(bits, which, block), rank - take(before, which, block))
    )
    # Counts down through the words, holding the last 32 * word + rank that was not negative.
    found = rank
    for word in range(1, WORDS):
        rank = rank - ones_in(lax.index_in_dim(words, word - 1, 1, keepdims=False))
        found = lax.select(rank >= 0, rank + 32 * word, found)
    found = lax.optimization_barrier(found)
    chosen, rank, bit = take(bits, which, block, found >> 5), found & 31, jnp.zeros_like(rank)
    for half in (16, 8, 4, 2, 1):
        below = ones_in(chosen << (32 - half - bit).astype(jnp.uint32))
        bit = lax.select(below <= rank, bit + half, bit)
    return block * BLOCK + (found & -32) + bit


def positions(mask: Array) -> tuple[Array, Callable[[Array], Array]]:
    """How many entries of a long mask are true, and a function from ranks to their positions.

    Their order does not depend on the mask's length. A rank past the last gives 0.
    """
    # Bit b of word w of a block stands for its entry 16 b + w, so that reads are contiguous.
    bits = jnp.pad(mask, (0, -mask.size % BLOCK)).reshape(1, -1, 32, WORDS).astype(jnp.uint32)
    words = jnp.sum(bits << lax.iota(np.uint32, 32)[:, None], axis=2, dtype=jnp.uint32)
    [total], member = BitSets.of(lax.optimization_barrier(words)).ranked()

    def find(rank: Array) -> Array:
        bit = member(0, rank)
        found = (bit & -BLOCK) | (bit & 31) * WORDS | (bit >> 5) & (WORDS - 1)
        return jnp.where(rank < total, found, 0)

    return total, find
