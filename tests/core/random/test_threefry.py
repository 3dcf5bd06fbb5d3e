import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxsim.core import Draws
from jaxsim.core._base.hashed_text import hashed
from jaxsim.core._random.threefry import child_identity, log, threefry
from tests.support import UNLIKELY, assert_follows

pytestmark = pytest.mark.usefixtures("x64")


# Random123's known answers for threefry2x32 with 20 rounds.
@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF, 0xFFFFFFFF), (0xFFFFFFFF, 0xFFFFFFFF), (0x1CB996FC, 0xBB002BE7)),
        ((0x243F6A88, 0x85A308D3), (0x13198A2E, 0x03707344), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_matches_published_vectors(counter, key, expected):
    assert tuple(map(int, threefry(np.uint32(key), np.uint32(counter)))) == expected


def test_threefry_matches_jax():
    words = np.random.default_rng(0).integers(2**32, size=(2, 1000), dtype=np.uint32)
    key = np.uint32([12345, 4_000_000_000])
    np.testing.assert_array_equal(threefry(key, words), threefry_2x32(key, words))


def draws(seed=1, stream="a", counter=0, people=range(1, 50_001)):
    ids = jnp.array(np.array(people), jnp.int32)
    return Draws(jnp.asarray(hashed(f"seed {seed}")), stream, (ids, 0 * ids), counter)


def test_numbers_are_uniform_and_exponential():
    assert_follows(draws().uniform(), stats.uniform.cdf)
    assert_follows(draws().exponential(), stats.expon.cdf)


def test_seeds_streams_counters_and_neighbours_are_independent():
    base = np.asarray(draws().uniform())
    others = [d.uniform() for d in (draws(seed=2), draws(stream="b"), draws(counter=1))]
    for other in (*others, draws().uniform(1), np.roll(base, 1)):
        assert stats.pearsonr(base, other).pvalue > UNLIKELY


def test_a_person_draws_the_same_in_any_batch():
    everyone = np.asarray(draws().uniform())
    np.testing.assert_array_equal(draws(people=[700, 3]).uniform(), everyone[[699, 2]])


def test_children_have_distinct_identities():
    mothers, orders = (a.ravel() for a in np.meshgrid(np.arange(1, 50_001), np.arange(1, 5)))
    words = np.stack(child_identity((mothers, 0 * mothers), orders), axis=1)
    assert len(np.unique(words, axis=0)) == mothers.size


def test_the_vectorised_logarithm_matches_the_c_librarys(x64):
    random = np.random.default_rng(0)
    values = np.concatenate(
        [random.random(10**5), 10 ** random.uniform(-300, 300, 10**5), [2**-53, 1 - 2**-53, 1]]
    )
    np.testing.assert_array_max_ulp(np.asarray(log(values)), np.log(values), 2)
