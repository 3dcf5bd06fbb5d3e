"""Exact binomial, Poisson and multinomial counts, each a function of one uniform number.

A small mean is inverted. A large one goes through Hörmann's transformed rejection (1993), whose
tries are keyed by that number. So a count never depends on the others drawn with it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core._arrays import lanes, running_sum, take
from jaxsim.core._errors import InputError
from jaxsim.core._random import fraction, log, log_of_sum, threefry

MAX_COUNT = 1e15
_LARGE = 10.0  # the least mean for which the rejection's envelope holds
_TERMS = 48  # below that mean, larger counts together are rarer than a uniform's last bit
_LANES = 128

# From a uniform on (-1/2, 1/2) and the parameters: a count, and the log of its chance to be kept.
Proposal = Callable[..., tuple[Array, Array]]


def binomial(uniform: Array, trials: ArrayLike, chance: ArrayLike) -> Array:
    return _binomial(*_without_gradient(uniform, trials, chance))


def poisson(uniform: Array, mean: ArrayLike) -> Array:
    return _poisson(*_without_gradient(uniform, mean))


def multinomial(uniform: Callable[[Array], Array], trials: Array, shares: Array) -> Array:
    """[options, ...] counts from [options, ...] shares, given each option's uniform numbers."""
    # Summed from the end, so that the last option with a share takes exactly all that is left.
    total, later = lax.scan(lambda s, x: (s + x, s + x), 0 * shares[0], shares, reverse=True)
    valid = (abs(total - 1) < 1e-9) & (shares >= 0).all(0) & _is_count(trials)

    def split(left: Array, option: tuple[Array, Array]) -> tuple[Array, Array]:
        taken = binomial(uniform(option[0]), left, option[1])
        return left - taken, taken

    chances = shares / jnp.where(later > 0, later, 1)
    left, taken = lax.scan(split, trials, (lanes(len(shares) - 1), chances[:-1]))
    return jnp.where(valid, jnp.concatenate([taken, left[None]]), jnp.nan)


def _without_gradient(*arguments: ArrayLike) -> list[Array]:
    arrays = jnp.broadcast_arrays(*(jnp.asarray(a).astype(jnp.float64) for a in arguments))
    return _refusing(lax.optimization_barrier(arrays))


@jax.custom_jvp
def _refusing(arrays: list[Array]) -> list[Array]:
    return arrays


@_refusing.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise InputError("gradient", "a random count has none", "Use the deterministic model")


def _is_count(values: Array) -> Array:
    return (values >= 0) & (values <= MAX_COUNT) & (values == jnp.floor(values))


@jax.jit
def _binomial(uniform: Array, trials: Array, chance: Array) -> Array:
    def rarer(chance: Array) -> Array:
        return jnp.minimum(chance, 1 - chance)

    def oriented(counts: Array, trials: Array, chance: Array) -> Array:
        return jnp.where(chance > 0.5, trials - counts, counts)

    def propose(centred: Array, trials: Array, chance: Array) -> tuple[Array, Array]:
        counts, keep = _propose_binomial(centred, trials, rarer(chance))
        return oriented(counts, trials, chance), keep

    p = rarer(chance)
    none, odds = jnp.exp(trials * log_of_sum(jnp.float64(1), -p)), p / (1 - p)
    few = jnp.minimum(_inverted(uniform, none, lambda k: ((trials + 1) * (1 / k) - 1) * odds), trials)
    few = jnp.where(trials * p >= _LARGE, -1, oriented(few, trials, chance))
    counts = jnp.where(_is_count(trials) & (p >= 0), few, jnp.nan)
    return _by_rejection(counts, propose, uniform, trials, chance)


@jax.jit
def _poisson(uniform: Array, mean: Array) -> Array:
    few = _inverted(uniform, jnp.exp(-mean), lambda k: mean * (1 / k))
    counts = jnp.where((mean >= 0) & (mean <= MAX_COUNT), jnp.where(mean >= _LARGE, -1, few), jnp.nan)
    return _by_rejection(counts, _propose_poisson, uniform, mean)


def _inverted(uniform: Array, mass: Array, ratio: Callable[[float], Array]) -> Array:
    """The count at which the chances pass `uniform`, given that of 0 and each one's ratio to the
    one before. As one kernel without a loop, it vectorises."""
    counts = jnp.zeros_like(uniform)
    for k in range(1, _TERMS + 1):
        uniform = lax.sub(uniform, mass)
        counts = lax.select(uniform > 0, lax.full_like(counts, k), counts)
        mass = lax.mul(mass, ratio(k))
    return counts


def _by_rejection(counts: Array, propose: Proposal, uniform: Array, *parameters: Array) -> Array:
    """Replace each count of -1 with its first accepted try.

    Those cells are listed and dealt to lanes, each of which tries one until it is accepted.
    """
    shape, size = counts.shape, counts.size
    counts = lax.optimization_barrier(counts).ravel()
    if not size:
        return counts.reshape(shape)
    inputs = [array.ravel() for array in (uniform, *parameters)]

    def tried(tries: Array, uniform: Array, *parameters: Array) -> Array:
        key, pair = lax.bitcast_convert_type(uniform, jnp.uint64), np.arange(2)[:, None]
        place, height = lax.optimization_barrier(fraction(threefry((key, key >> 32), (tries, pair))))
        found, keep = propose(place - 0.5, *parameters)
        return jnp.where(log(height) <= keep, found, -1)

    if size <= _LANES:

        def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            counts, tries = carry
            return jnp.where(counts < 0, tried(tries, *inputs), counts), tries + 1

        ended = lax.while_loop(lambda c: (c[0] < 0).any(), again, (counts, jnp.int32(0)))
        return ended[0].reshape(shape)

    rank = running_sum(counts < 0)
    listed = jnp.full(size + 1, size, jnp.int32)
    listed = listed.at[jnp.where(counts < 0, rank - 1, size + 1)].set(lanes(size), mode="drop")

    def turn(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        counts, place, tries = carry
        cell = take(listed, place)
        own = lax.optimization_barrier(take(jnp.stack(inputs), lanes(len(inputs))[:, None], cell))
        found = lax.optimization_barrier(tried(tries, *own))
        done = found >= 0
        counts = counts.at[cell].set(found, mode="drop", wrap_negative_indices=False)
        return counts, place + _LANES * done.astype(jnp.int32), jnp.where(done, 0, tries + 1)

    first = counts, lanes(_LANES), jnp.zeros(_LANES, jnp.int32)
    return lax.while_loop(lambda c: c[1].min() < rank[-1], turn, first)[0].reshape(shape)


def _transformed(centred: Array, a: Array, b: Array, centre: Array) -> tuple[Array, Array]:
    """The count that a uniform stands for, and the transformation's slope there."""
    edge, whole = 1 / (0.5 - abs(centred)), jnp.floor(centre)
    counts = whole + jnp.floor((2 * a * edge + b) * centred + (centre - whole))
    return counts, a * edge * edge + b


def _propose_binomial(centred: Array, n: Array, p: Array) -> tuple[Array, Array]:
    spread, mode = jnp.sqrt(n * p * (1 - p)), jnp.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    k, slope = _transformed(centred, -0.0873 + 0.0248 * b + 0.01 * p, b, n * p + 0.5)
    # The chance of k over the mode's. Written as ratios near 1, since factorials of 1e12 cancel
    # to the last digit.
    keep = (
        (mode + 0.5) * log_of_sum(k + 1, mode - k)
        + (n - mode + 0.5) * log_of_sum(n - k + 1, k - mode)
        + (k - mode) * log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        + (_stirling(mode) + _stirling(n - mode) - _remainder(k) - _remainder(n - k))
        + log(slope / ((2.83 + 5.1 / b) * spread))
    )
    return k, jnp.where((k >= 0) & (k <= n), keep, -jnp.inf)


def _propose_poisson(centred: Array, mean: Array) -> tuple[Array, Array]:
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    k, slope = _transformed(centred, -0.059 + 0.02483 * b, b, mean + 0.43)
    # A hundredth above the published one, which the chances pass by up to 0.6% for means near 14.
    envelope = 1.01 * (1.1239 + 1.1328 / (b - 3.4)) * jnp.sqrt(2 * np.pi * mean)
    gap = k + 1 - mean
    keep = gap - (k + 0.5) * log_of_sum(mean, gap) - _remainder(k) + log(slope / envelope)
    return k, jnp.where(k >= 0, keep, -jnp.inf)


def _stirling(k: Array) -> Array:
    """What Stirling's formula at k + 1 leaves of log k!, to 1e-14 for k from 7 up."""
    inverse, series = 1 / (k + 1), jnp.float64(-691 / 360360)
    for coefficient in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * (inverse * inverse) + coefficient
    return series * inverse


def _remainder(k: Array) -> Array:
    """`_stirling`, for any count."""
    values = _stirling(k)
    for small in range(7):
        formula = (small + 0.5) * math.log(small + 1) - small - 1 + math.log(2 * math.pi) / 2
        values = jnp.where(k == small, math.lgamma(small + 1) - formula, values)
    return values
