"""Exact binomial, Poisson and multinomial counts, each a function of one uniform number.

A small mean is inverted. A large one goes through Hörmann's transformed rejection (1993), whose
tries are keyed by that number. So a count never depends on the others drawn with it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core._base.errors import InputError
from jaxsim.core._kernels.arrays import arange, running_sum, stack_rows, take
from jaxsim.core._random.threefry import fraction, log_from, threefry

MAX_COUNT = 1e15
_LARGE = 10.0  # the least mean for which the rejection's envelope holds
_TERMS = 48  # below that mean, larger counts together are rarer than a uniform's last bit
_FIRST_TERMS, _MANY_CELLS = 14, 1024  # so many cells first see whether the other terms are needed
_FEW_LANES, _MANY_LANES = 32, 128

# From uniforms on (-1/2, 1/2) and (0, 1), and the parameters: a count, and the log of its chance to
# be kept over that second number.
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

    # XLA may merge this division with one that made the shares, and then round to above 1.
    chances = jnp.minimum(shares / jnp.where(later > 0, later, 1), 1)
    left, taken = lax.scan(split, trials, (arange(len(shares) - 1), chances[:-1]))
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

    def propose(centred: Array, height: Array, trials: Array, chance: Array) -> tuple[Array, Array]:
        counts, keep = _propose_binomial(centred, height, trials, rarer(chance))
        return oriented(counts, trials, chance), keep

    p = rarer(chance)
    none, odds = jnp.exp(trials * _log_of_rest(p)), p / (1 - p)
    most = (trials + 1) * odds
    few = _inverted(uniform, none, lambda k: lax.mul(most, 1 / k) - odds, trials * p < _LARGE)
    few = jnp.minimum(few, trials)
    few = jnp.where(trials * p >= _LARGE, -1, oriented(few, trials, chance))
    counts = jnp.where(_is_count(trials) & (p >= 0), few, jnp.nan)
    return _by_rejection(counts, propose, uniform, trials, chance)


@jax.jit
def _poisson(uniform: Array, mean: Array) -> Array:
    few = _inverted(uniform, jnp.exp(-mean), lambda k: mean * (1 / k), mean < _LARGE)
    is_valid = (mean >= 0) & (mean <= MAX_COUNT)
    counts = jnp.where(is_valid, jnp.where(mean >= _LARGE, -1, few), jnp.nan)
    return _by_rejection(counts, _propose_poisson, uniform, mean)


def _inverted(uniform: Array, mass: Array, ratio: Callable[[float], Array], wanted: Array) -> Array:
    """The count at which the chances pass `uniform`, given that of 0 and each one's ratio to the
    one before; right only where it is `wanted`. Without a loop, it vectorises."""

    def through(terms: range, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        uniform, mass, counts = state
        for k in terms:
            uniform = lax.sub(uniform, mass)
            counts = lax.select(uniform > 0, lax.full_like(counts, k), counts)
            mass = lax.mul(mass, ratio(k))
        return uniform, mass, counts

    terms, first = range(1, _TERMS + 1), (uniform, mass, jnp.zeros_like(uniform))
    if uniform.size < _MANY_CELLS:
        return through(terms, first)[2]
    # Counts that have been split many times are all small.
    state = through(terms[:_FIRST_TERMS], first)
    rest = functools.partial(through, terms[_FIRST_TERMS:])
    return lax.cond(jnp.any((state[0] > 0) & wanted), lambda: rest(state)[2], lambda: state[2])


def _by_rejection(counts: Array, propose: Proposal, uniform: Array, *parameters: Array) -> Array:
    """Replace each count of -1 with its first accepted try.

    A few are all tried at once. Of many, those cells are listed and dealt to lanes, each of which
    tries one until it is accepted.
    """
    shape, size = counts.shape, counts.size
    counts = lax.optimization_barrier(counts).ravel()
    if not size:
        return counts.reshape(shape)
    inputs = [array.ravel() for array in (uniform, *parameters)]

    def tried(tries: Array, uniform: Array, *parameters: Array) -> Array:
        key, pair = lax.bitcast_convert_type(uniform, jnp.uint64), np.arange(2)[:, None]
        words = threefry((key, key >> 32), (tries, pair))
        place, height = lax.optimization_barrier(fraction(words))
        found, keep = propose(place - 0.5, height, *parameters)
        return jnp.where(keep >= 0, found, -1)

    if size <= _MANY_LANES:

        def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            # Tied to the loop, or XLA lifts a dozen small kernels out of it and compiles each.
            (counts, tries), own = lax.optimization_barrier((carry, inputs))
            return jnp.where(counts < 0, tried(tries, *own), counts), tries + 1

        ended = lax.while_loop(lambda c: (c[0] < 0).any(), again, (counts, jnp.int32(0)))
        return ended[0].reshape(shape)

    width = _FEW_LANES if size <= 1024 else _MANY_LANES
    rank = running_sum(counts < 0)
    listed = jnp.full(size + 1, size, jnp.int32)
    listed = listed.at[jnp.where(counts < 0, rank - 1, size + 1)].set(arange(size), mode="drop")

    def turn(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        counts, place, tries = carry
        cell = take(listed, place)
        own = lax.optimization_barrier([take(array, cell) for array in inputs])
        found = lax.optimization_barrier(tried(tries, *own))
        done = found >= 0
        counts = counts.at[cell].set(found, mode="drop", wrap_negative_indices=False)
        return counts, place + width * done.astype(jnp.int32), jnp.where(done, 0, tries + 1)

    first = counts, arange(width), jnp.zeros(width, jnp.int32)
    return lax.while_loop(lambda c: c[1].min() < rank[-1], turn, first)[0].reshape(shape)


def _transformed(centred: Array, a: Array, b: Array, centre: Array) -> tuple[Array, Array]:
    """The count that a uniform stands for, and the transformation's slope there."""
    edge, whole = 1 / (0.5 - abs(centred)), jnp.floor(centre)
    counts = whole + jnp.floor((2 * a * edge + b) * centred + (centre - whole))
    return counts, a * edge * edge + b


def _propose_binomial(centred: Array, height: Array, n: Array, p: Array) -> tuple[Array, Array]:
    spread, mode = jnp.sqrt(n * p * (1 - p)), jnp.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    k, slope = _transformed(centred, -0.0873 + 0.0248 * b + 0.01 * p, b, n * p + 0.5)
    # The chance of k over the mode's, as ratios: factorials of 1e12 cancel to the last digit.
    keep = _sum_of_logs(
        (mode + 0.5, mode + 1, k + 1),
        (n - mode + 0.5, n - mode + 1, n - k + 1),
        (k - mode, p * (n - k + 1), (1 - p) * (k + 1)),
        (1.0, slope * b, (2.83 * b + 5.1) * spread * height),
        stirling=(2, 2),
    )
    return k, jnp.where((k >= 0) & (k <= n), keep, -jnp.inf)


def _propose_poisson(centred: Array, height: Array, mean: Array) -> tuple[Array, Array]:
    root = jnp.sqrt(mean)
    b = 0.931 + 2.53 * root
    k, slope = _transformed(centred, -0.059 + 0.02483 * b, b, mean + 0.43)
    # A hundredth above the published one, which the chances pass by up to 0.6% for means near 14.
    envelope = 1.01 * (1.1239 * (b - 3.4) + 1.1328) * math.sqrt(2 * math.pi) * root
    terms = (k + 0.5, mean, k + 1), (1.0, slope * (b - 3.4), envelope * height)
    return k, jnp.where(k >= 0, k + 1 - mean + _sum_of_logs(*terms, stirling=(0, 1)), -jnp.inf)


def _sum_of_logs(*terms: tuple[Any, Array, Array], stirling: tuple[int, int]) -> Array:
    """The sum of `weight * log(above / below)`, with `_stirling` of the first so many `above` added
    and of the first so many `below` taken off.

    The terms are rows of one array with one division, as XLA makes a kernel of each.
    """
    row = np.arange(len(terms))[:, None]
    weight, above, below = (stack_rows(*part) for part in zip(*terms, strict=True))
    above, below = lax.optimization_barrier((above, below))
    power, near = _near(above, below)
    inverse = 1 / (above * below * (above + near))
    values = weight * log_from(power, (above - near) * (above * below * inverse))
    lower = _stirling(below, above * (above + near) * inverse, small=True)
    values -= jnp.where(row < stirling[1], lower, 0)
    if stirling[0]:
        values += jnp.where(
            row < stirling[0], _stirling(above, below * (above + near) * inverse), 0
        )
    return sum(lax.optimization_barrier(values), jnp.float64(0))


def _near(target: Array, value: Array) -> tuple[Array, Array]:
    """The power of 2 that brings a value within a factor of 1.51 of the target, and the result."""
    bits, wanted = (lax.bitcast_convert_type(v, jnp.int64) for v in (value, target))
    power = (wanted - bits + 2**51) >> 52
    return power, lax.bitcast_convert_type(bits + (power << 52), jnp.float64)


def _log_of_rest(p: Array) -> Array:
    """`log(1 - p)` for p up to 1/2, with every digit of a small one."""
    halved = p > 0.3
    return log_from(
        -halved.astype(jnp.int32),
        jnp.where(halved, 1 - 2 * p, -p) / jnp.where(halved, 3 - 2 * p, 2 - p),
    )


def _stirling(z: Array, inverse: Array, *, small: bool = False) -> Array:
    """What Stirling's formula leaves of log Γ(z), to 1e-14: from 8 up or, if `small`, from 1."""
    series = jnp.float64(-691 / 360360)
    for coefficient in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * (inverse * inverse) + coefficient
    values = series * inverse
    if not small:
        return values
    for whole in range(1, 8):
        formula = (whole - 0.5) * math.log(whole) - whole + math.log(2 * math.pi) / 2
        values = jnp.where(z == whole, math.lgamma(whole) - formula, values)
    return values
