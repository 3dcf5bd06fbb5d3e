"""Sets of small integers as bits, with counting and selection by rank."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._arrays import count, lanes, last_true, running_sum, take

_WORDS = 8  # a block is one cache line
BLOCK = 64 * _WORDS


def empty_sets(sets: int, size: int) -> NDArray[np.uint64]:
    """Bits for `sets` empty sets of integers up to `size`: [sets, blocks, words]."""
    return np.zeros((sets, size // BLOCK + 1, _WORDS), np.uint64)


def toggled(bits: Array, which: Array, member: Array, sign: Array) -> Array:
    """Add (sign 1) or remove (-1) members, which must be absent or present; 0 does nothing."""
    value = sign.astype(jnp.int64) << (member & 63).astype(jnp.int64)
    place = (which, member >> 9, (member >> 6) & (_WORDS - 1))
    return bits.at[place].add(value.astype(jnp.uint64), mode="drop", wrap_negative_indices=False)


def _ones(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)


class Ranked:
    """Sets of integers with the running totals that answer queries by rank."""

    def __init__(self, bits: Array) -> None:
        self._bits = bits
        sizes = jnp.sum(_ones(bits), axis=-1, dtype=jnp.int32)
        through = running_sum(sizes)
        self._before = through - sizes  # [sets, blocks]
        self.sizes = through[:, -1]  # [sets]

    def below(self, which: ArrayLike, bound: Array) -> Array:
        """How many members of a set are less than `bound`."""
        block = bound >> 9
        kept = (bound & (BLOCK - 1))[..., None] - 64 * lanes(_WORDS)
        part = (np.uint64(1) << (kept & 63).astype(jnp.uint64)) - np.uint64(1)
        mask = jnp.where(kept >= 64, ~np.uint64(0), jnp.where(kept > 0, part, np.uint64(0)))
        inside = _ones(take(self._bits, which, block) & mask)
        return take(self._before, which, block) + jnp.sum(inside, axis=-1, dtype=jnp.int32)

    def member(self, which: ArrayLike, rank: Array) -> Array:
        """The member of a set that has `rank` smaller ones."""
        block = last_true(
            lambda b: take(self._before, which, b) <= rank, self._before.shape[1], rank.shape
        )
        rank = rank - take(self._before, which, block)
        sizes = _ones(take(self._bits, which, block))
        passed = running_sum(sizes) <= rank[..., None]
        word = count(passed, axis=-1)
        rank = rank - jnp.sum(sizes * passed, axis=-1, dtype=jnp.int32)
        bits = take(self._bits, which, block, word)[..., None]
        lower = bits << (63 - lax.iota(np.uint64, 64))
        return block * BLOCK + word * 64 + count(_ones(lower) <= rank[..., None], axis=-1)
