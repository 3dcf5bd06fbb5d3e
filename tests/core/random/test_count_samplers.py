"""The count samplers, against SciPy's distributions."""

import decimal
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxsim.core import Draws, InputError
from jaxsim.core._random import count_samplers
from tests.support import UNLIKELY

SIZE = 200_000
pytestmark = pytest.mark.usefixtures("x64")


def draws(size, counter=0):
    return Draws(
        jnp.array([7, 11], jnp.uint32), "counts", (jnp.arange(size), jnp.int32(0)), counter
    )


@jax.jit
def binomial(trials, chance, counter=0):
    return draws(trials.size, counter).binomial(trials, chance)


@jax.jit
def poisson(mean, counter=0):
    return draws(mean.size, counter).poisson(mean)


def assert_law(sample, cdf, mean, sd):
    """By chi-square on cells out to the far tails, and with odd and even values alike."""
    sample = np.asarray(sample)
    assert (sample == np.floor(sample)).all()
    edges = np.unique(np.floor(mean + sd * np.linspace(-4.5, 4.5, 91)))
    edges = edges[
        (np.diff(cdf(edges), prepend=0) > 0)
        & (np.minimum(cdf(edges), 1 - cdf(edges)) * sample.size > 5)
    ]
    expected = np.diff(cdf(edges), prepend=0, append=1) * sample.size
    found = np.bincount(np.searchsorted(edges, sample), minlength=expected.size)
    assert expected.size > 1 and stats.chisquare(found, expected).pvalue > UNLIKELY
    assert abs(sample.mean() - mean) < 4 * sd / sample.size**0.5
    if sd > 3:
        assert abs((sample % 2).mean() - 0.5) < 2 / sample.size**0.5


def normal_cdf(mean, sd):
    """For an sd above 1e4, it is within 1e-5 of either law, where SciPy's own lose digits."""
    return lambda k: stats.norm.cdf(k + 0.5, mean, sd)


BINOMIALS = [
    (1, 0.5),
    (2, 0.9),
    (40, 0.06),
    (19, 0.5),
    (20, 0.5),
    (21, 0.52),
    (99, 0.1),
    (100, 0.1),
]
BINOMIALS += [(100, 0.95), (1500, 0.9), (2**24 + 1, 0.3), (1e8, 0.3), (1e8, 1e-6), (1e12, 0.3)]
BINOMIALS += [(1e12, 9.9e-12), (1e12, 1.2e-11), (1e12, 1 - 2**-36), (1e12, 2e-15), (1e15, 0.5)]


@pytest.mark.parametrize(("trials", "chance"), BINOMIALS)
def test_binomial(trials, chance):
    sample = binomial(np.full(SIZE, float(trials)), chance, BINOMIALS.index((trials, chance)))
    if chance > 0.99:
        sample, chance = trials - sample, 1 - chance
    mean, sd = trials * chance, (trials * chance * (1 - chance)) ** 0.5
    law = stats.poisson(mean) if chance < 1e-10 else stats.binom(int(trials), chance)
    assert_law(sample, normal_cdf(mean, sd) if sd > 1e4 else law.cdf, mean, sd)


@pytest.mark.parametrize("mean", [0.002, 0.7, 9.99, 10, 14.05, 300, 1e6, 1e8, 1e12, 1e15])
def test_poisson(mean):
    cdf = normal_cdf(mean, mean**0.5) if mean > 1e8 else stats.poisson(mean).cdf
    assert_law(poisson(np.full(SIZE, float(mean)), int(mean) % 997), cdf, mean, mean**0.5)


def test_edges_are_exact_and_nonsense_is_nan():
    cases = [
        (0, 0.3, 0),
        (0, 0, 0),
        (0, 1, 0),
        (7, 0, 0),
        (7, 1, 7),
        (1e12, 0, 0),
        (1e12 + 1, 1, 1e12 + 1),
    ]
    wrong = [
        (5, 1.000001),
        (5, -1e-9),
        (-1, 0.5),
        (2.5, 0.5),
        (np.nan, 0.5),
        (50, np.nan),
        (np.inf, 0.5),
    ]
    trials, chance, expected = np.resize(cases + [(*c, np.nan) for c in wrong], (SIZE, 3)).T
    np.testing.assert_array_equal(binomial(trials, chance), expected)
    means = np.resize([0, -1, np.nan, np.inf, 1e16], SIZE)
    np.testing.assert_array_equal(poisson(means), np.where(means == 0, 0, np.nan))


def test_a_count_does_not_depend_on_those_drawn_with_it():
    trials = np.resize([3, 1500, 40, 1e9, 0, 77, 22], SIZE)
    whole = binomial(trials, 0.4)
    np.testing.assert_array_equal(binomial(trials[:50], 0.4), whole[:50])
    np.testing.assert_array_equal(binomial(np.where(trials == 77, 77, 0.0), 0.4)[5::7], whole[5::7])


@jax.jit
def multinomial(trials, shares):
    return draws(20_000).multinomial(trials, shares)


def test_multinomial_has_binomial_margins_and_their_covariance():
    shares = np.array([0.2, 0, 0.001, 0.799])
    sample = np.asarray(multinomial(3000.0, shares))
    for counts, share in zip(sample[shares > 0], shares[shares > 0], strict=True):
        law = stats.binom(3000, share)
        assert_law(counts, law.cdf, law.mean(), law.std())
    law = stats.binom(3000, 0.201)
    assert_law(sample[0] + sample[2], law.cdf, law.mean(), law.std())
    assert np.isnan(multinomial(5.0, np.array([0.5, 0.4, 0, 0]))).all()


@given(st.integers(0, 10**15), st.lists(st.integers(0, 9), min_size=4, max_size=4).filter(any))
def test_multinomial_keeps_its_total(trials, weights):
    with jax.enable_x64(True):
        sample = np.asarray(multinomial(float(trials), np.divide(weights, sum(weights))))
    assert (sample.sum(0) == trials).all() and (sample >= 0).all()
    assert not sample[np.equal(weights, 0)].any()


def test_the_envelopes_are_never_below_the_distributions():
    centred, one = np.linspace(-0.49999, 0.49999, 40_001), np.ones(40_001)
    of_poisson = jax.jit(lambda mean: count_samplers._propose_poisson(centred, one, mean)[1].max())
    of_binomial = jax.jit(
        lambda n, p: count_samplers._propose_binomial(centred, one, n, p)[1].max()
    )
    means = np.r_[np.arange(10, 30, 0.15), np.geomspace(30, 1e14, 40)]
    assert -0.03 < max(of_poisson(mean) for mean in means) < 0
    assert (
        -0.03
        < max(of_binomial(np.ceil(m / p), p) for m in means[::3] for p in (0.5, 0.3, 0.1, 1e-3))
        < 0
    )


def test_the_chance_of_acceptance_keeps_its_digits_at_a_trillion():
    def log_factorial(k):
        k = decimal.Decimal(int(k))
        return (k + decimal.Decimal("0.5")) * k.ln() - k + 1 / (12 * k)

    n, p, centred = 10**12, 0.25, np.array([-0.45, 0.1, 0.48])
    counts, keep = jax.jit(count_samplers._propose_binomial)(centred, np.ones(3), float(n), p)
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    slope = (-0.0873 + 0.0248 * b + 0.01 * p) / (0.5 - abs(centred)) ** 2 + b
    with decimal.localcontext(prec=50):
        exact = [
            log_factorial(n // 4)
            + log_factorial(n - n // 4)
            - log_factorial(k)
            - log_factorial(n - k)
            - (int(k) - n // 4) * decimal.Decimal(3).ln()
            for k in np.asarray(counts)
        ]
    envelope = np.log(slope / ((2.83 + 5.1 / b) * spread))
    np.testing.assert_allclose(keep, np.array(exact, float) + envelope, rtol=0, atol=1e-8)


def test_a_gradient_is_refused_and_not_zero():
    with pytest.raises(InputError, match="random count has none"):
        jax.grad(lambda chance: draws(3).binomial(5, chance).sum())(0.3)


def test_shares_that_are_normalised_in_the_step_still_split_everything(x64):
    weights = np.random.default_rng(0).random((3, 500)) * [[1], [1], [0]]

    def split(weights):
        shares = weights / weights.sum(0)
        return count_samplers.multinomial(lambda _: jnp.full(500, 0.3), jnp.full(500, 7.0), shares)

    counts = jax.jit(split)(weights)
    assert (counts.sum(0) == 7).all() and not counts[2].any()
