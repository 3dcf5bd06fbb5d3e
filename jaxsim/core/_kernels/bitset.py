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

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._base.pytree import Node
from jaxsim.core._kernels.arrays import add_at, arange, count, last_true, ones_in, running_sum, take

WORDS = 16  # a block is one cache line
BLOCK = 32 * WORDS
_RUN = 2048  # words that `positions` goes through at a time
_SEARCHES = 512  # ranks in a batch, up to which it searches for each


class BitSets(Node):
    """Several sets of whole numbers, such as slots, stored as bits. Start from `BitSets.empty`.

    A member can be found by its rank, which gives a quick way to pick one at random.

    Args:
        bits: [sets, blocks, words] uint32, with one bit for each possible member.
        sizes: [sets, blocks] the number of members in each block.
    """

    def __init__(self, bits: Any, sizes: Any) -> None:
        self.bits, self.sizes = bits, sizes

    @classmethod
    def empty(cls, sets: int, bound: int) -> BitSets:
        """Make sets with no members.

        Args:
            sets: the number of sets.
            bound: every member will be less than this.

        Returns:
            The sets, held in NumPy arrays, as `Component.state` needs.
        """
        blocks = 16 * -(-bound // (16 * BLOCK))
        return cls(np.zeros((sets, blocks, WORDS), np.uint32), np.zeros((sets, blocks), np.int32))

    def toggled(self, which: Array, member: Array, sign: Array) -> BitSets:
        """Add and remove members.

        Args:
            which: [batch] the set to change, counted from 0.
            member: [batch] the number to add or remove.
            sign: [batch] 1 to add a member, which must be absent; -1 to remove one, which must be
                present; or 0 to do nothing.

        Returns:
            The changed sets.
        """
        block, word = member >> 9, (member >> 5) & (WORDS - 1)
        bits = add_at(self.bits, (which, block, word), sign << (member & 31))
        return BitSets(bits, add_at(self.sizes, (which, block), sign))

    def ranked(self) -> tuple[Array, Callable[[ArrayLike, Array], Array]]:
        """Prepare to look up members by their rank within a set.

        Returns:
            The [sets] size of each set, and a function `(which, ranks) -> members`. Rank 0 is the
            smallest member.
        """
        through = running_sum(self.sizes)
        before = lax.optimization_barrier(through - self.sizes)
        return through[:, -1], functools.partial(_member, self.bits, before)


@jax.jit
def _member(bits: Array, before: Array, which: Array, rank: Array) -> Array:
    block = last_true(lambda b: take(before, which, b) <= rank, before.shape[1], rank.shape)
    within = take(bits, which, block), rank - take(before, which, block)
    words, rank = lax.optimization_barrier(within)
    # Counts down through the words, holding the last 32 * word + rank that was not negative.
    found = rank
    for word in range(1, WORDS):
        rank = rank - ones_in(lax.index_in_dim(words, word - 1, 1, keepdims=False))
        found = lax.select(rank >= 0, rank + 32 * word, found)
    found = lax.optimization_barrier(found)
    word_start = block * BLOCK + (found & -32)
    return word_start + _nth_bit(take(bits, which, block, found >> 5), found & 31)


def _nth_bit(word: Array, rank: Array) -> Array:
    bit = jnp.zeros_like(rank)
    for half in (16, 8, 4, 2, 1):
        below = ones_in(word << (32 - half - bit).astype(jnp.uint32))
        bit = lax.select(below <= rank, bit + half, bit)
    return bit


@jax.jit
def packed(mask: Array) -> Array:
    """Pack a mask into bits, for `positions`.

    Args:
        mask: a one-dimensional boolean array.

    Returns:
        uint32 words, padded to whole blocks of 512 entries.
    """
    # Bit b of word w of a block stands for its entry 16 b + w, so that reads are contiguous.
    rows = jnp.pad(mask, (0, -mask.size % BLOCK)).reshape(-1, 32, WORDS)
    words = jnp.zeros((len(rows), WORDS), jnp.uint32)
    for bit in range(32):
        row = lax.index_in_dim(rows, bit, 1, keepdims=False)
        words = lax.select(row, lax.bitwise_or(words, np.uint32(1 << bit)), words)
    return lax.optimization_barrier(words).ravel()


def positions(words: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Find the True entries of a mask, a batch at a time.

    Args:
        words: the mask, from `packed`.

    Returns:
        The number of True entries, and a function from a batch of consecutive ranks, counted from
        0, to the entries' positions. A rank past the last gives 0. The positions do not come in
        rising order, but their order does not depend on the length of the mask.
    """
    through = lax.optimization_barrier(running_sum(ones_in(words)))

    def find(rank: Array) -> Array:
        word = _word_of(through, rank)
        bits, after = lax.optimization_barrier((take(words, word), take(through, word)))
        bit = _nth_bit(bits, rank - after + ones_in(bits))
        found = (word >> 4) * BLOCK + bit * WORDS + (word & (WORDS - 1))
        return lax.optimization_barrier(jnp.where(rank < through[-1], found, 0))

    return through[-1], find


def _word_of(through: Array, rank: Array) -> Array:
    """For successive ranks, how many words end at or before each: a running sum of where the
    words in their range end. That is a third of the cost of a search for each."""
    # Then a search is as quick, and needs no kernel; and on an accelerator, no wait for the host.
    if (through.size <= _RUN and rank.size <= _SEARCHES) or on_accelerator():
        return last_true(lambda word: take(through, word - 1) <= rank, through.size, rank.shape)
    run, last = _RUN, jnp.minimum(rank[-1], through[-1] - 1)
    first = count(through[run - 1 :: run] <= rank[0]) * run

    def tally(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        start, ends = carry
        word = start + arange(run)
        place = jnp.where(
            word < through.size, jnp.maximum(take(through, word) - rank[0], 0), rank.size
        )
        return start + run, ends.at[place].add(1, mode="drop", wrap_negative_indices=False)

    def within(carry: tuple[Array, Array]) -> Array:
        return (carry[0] == first) | (take(through, carry[0] - 1) <= last)

    return first + running_sum(lax.while_loop(within, tally, (first, jnp.zeros_like(rank)))[1])
