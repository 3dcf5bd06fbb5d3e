"""Selection without sorting, beside sorting."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim.core._kernels.arrays import arange
from jaxsim.core._kernels.bitset import packed, positions
from jaxsim.core._kernels.top_k import first_by, ordered_bits

SIZE = 1500


@jax.jit
def chosen(wanted, pool, quota, priority, lot):
    def word(number):
        return jax.lax.select(number == 0, ordered_bits(priority), lot)

    return first_by(wanted, pool if quota.size > 1 else None, quota, word, 2)


@pytest.mark.parametrize("pools", [1, 5])
@given(seed=st.integers(0, 2**32), most=st.sampled_from([1, 40, 2 * SIZE]), share=st.floats(0, 1))
def test_the_first_in_each_pool_are_those_that_sorting_gives(pools, seed, most, share):
    random = np.random.default_rng(seed)
    wanted, pool = random.random(SIZE) < share, random.integers(pools, size=SIZE, dtype=np.int32)
    priority = random.choice([-np.inf, -2.5, -0.0, 0.0, 1e-9, 3, 3.0001], SIZE)
    lot, quota = (
        random.permutation(SIZE).astype(np.uint32) * 2_000_003,
        random.integers(most + 1, size=pools),
    )
    order = np.lexsort((lot, priority))
    expected = [order[(wanted & (pool == k))[order]][:count] for k, count in enumerate(quota)]
    with jax.enable_x64():
        found = np.flatnonzero(chosen(wanted, pool, quota, priority, lot))
    assert found.tolist() == sorted(np.concatenate(expected))


@jax.jit
def listed(mask, first):
    total, find = positions(packed(mask))
    return total, find(first + arange(256))


@given(
    seed=st.integers(0, 2**32),
    share=st.sampled_from([0, 1e-5, 1e-3, 0.02]),
    skip=st.integers(0, 200_000),
)
def test_every_true_entry_is_found_once(seed, share, skip):
    mask = (np.random.default_rng(seed).random(200_001) < share) & (np.arange(200_001) > skip)
    found = np.concatenate(
        [listed(mask, np.int32(first))[1] for first in range(0, mask.sum() + 1, 256)]
    )
    assert listed(mask, np.int32(0))[0] == mask.sum() and not found[mask.sum() :].any()
    assert sorted(found[: mask.sum()]) == np.flatnonzero(mask).tolist()
