"""The array idioms, against NumPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim.core._kernels.arrays import last_true, running_sum
from jaxsim.core._kernels.bitset import BitSets
from jaxsim.demography._partners.pool_choice import first_true

SEEDS = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("shape", [(1,), (17,), (3, 64), (2, 2416)])
@pytest.mark.parametrize("dtype", [bool, np.int32])
def test_running_sum(x64, shape, dtype):
    values = np.random.default_rng(0).integers(3, size=shape).astype(dtype)
    np.testing.assert_array_equal(running_sum(values), np.cumsum(values, axis=-1))


def test_first_true(x64):
    assert jax.jit(first_true, static_argnums=1)(np.arange(64) % 30 == 2, 4).tolist() == [
        2,
        32,
        62,
        64,
    ]


@pytest.mark.parametrize("size", [1, 2, 9, 16])
def test_last_true(x64, size):
    bounds = np.arange(-1, size + 2)
    found = last_true(lambda index: index <= bounds, size, bounds.shape)
    np.testing.assert_array_equal(found, np.clip(bounds, 0, size - 1))


@jax.jit
def members_after(sets, members, added, removed):
    sizes, member = sets.toggled(1, members, added).toggled(1, members, -removed).ranked()
    return sizes, member(1, np.arange(members.size, dtype=np.int32))


@given(seed=SEEDS, added=st.floats(0, 1), removed=st.floats(0, 1))
def test_bit_sets_list_their_members_in_order(seed, added, removed):
    random = np.random.default_rng(seed)
    members = random.permutation(2000).astype(np.int32)
    joins = random.random(2000) <= added
    leaves = joins & (random.random(2000) < removed)
    with jax.enable_x64(True):
        signs = (joins.astype(np.int32), leaves.astype(np.int32))
        sizes, found = members_after(BitSets.empty(2, 2000), members, *signs)
    expected = np.sort(members[joins & ~leaves])
    assert sizes.tolist() == [0, expected.size]
    np.testing.assert_array_equal(np.asarray(found)[: expected.size], expected)
