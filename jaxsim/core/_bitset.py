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
    return block * BLOCK + (found & -32) + _nth_bit(take(bits, which, block, found >> 5), found & 31)


def _nth_bit(word: Array, rank: Array) -> Array:
    bit = jnp.zeros_like(rank)
    for half in (16, 8, 4, 2, 1):
        below = ones_in(word << (32 - half - bit).astype(jnp.uint32))
        bit = lax.select(below <= rank, bit + half, bit)
    return bit


def positions(mask: Array) -> tuple[Array, Callable[[Array], Array]]:
    """How many entries of a long mask are true, and a function from a batch of successive ranks
    to their positions.

    Their order does not depend on the mask's length. A rank past the last gives 0.
    """
    # Bit b of word w of a block stands for its entry 16 b + w, so that reads are contiguous.
    bits = jnp.pad(mask, (0, -mask.size % BLOCK)).reshape(-1, 32, WORDS).astype(jnp.uint32)
    words = jnp.sum(bits << lax.iota(np.uint32, 32)[:, None], axis=1, dtype=jnp.uint32)
    words = lax.optimization_barrier(words).ravel()
    through = running_sum(ones_in(words))
    before, total = lax.optimization_barrier((through - ones_in(words), through[-1]))

    def find(rank: Array) -> Array:
        word = _word_of(before, jnp.minimum(rank, total - 1))
        bit = _nth_bit(*lax.optimization_barrier((take(words, word), rank - take(before, word))))
        found = (word >> 4) * BLOCK + bit * WORDS + (word & (WORDS - 1))
        return lax.optimization_barrier(jnp.where(rank < total, found, 0))

    return total, find


def _word_of(before: Array, rank: Array) -> Array:
    """For rising ranks, the last word that has no more than that many members before it."""
    # Every 16th is found by bisection, which leaves the rest little to search.
    marks = jnp.append(rank[::16], rank[-1])
    ends = last_true(lambda word: take(before, word) <= marks, before.size, marks.shape)

    def halve(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        stride, found = carry
        return stride >> 1, jnp.where(take(before, found + stride) <= rank, found + stride, found)

    stride = (1 << (32 - lax.clz(jnp.diff(ends).max()))) >> 1
    first = stride, jnp.repeat(ends[:-1], 16)
    return jnp.minimum(lax.while_loop(lambda carry: carry[0] > 0, halve, first)[1], before.size - 1)
