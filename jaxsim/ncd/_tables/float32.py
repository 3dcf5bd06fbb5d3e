"""float32 functions and draws, good to 6 digits, that take half the time of XLA's own on a CPU."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core import Draws

_SMALL = 2.0**-4
# Giles (2012), "Approximating the erfinv function": the centre's polynomial, and the tails'.
_CENTRE = (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087)
_CENTRE_END = (-0.00125372503, -0.00417768164, 0.246640727, 1.50140941)
_TAILS = (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773)
_TAILS_END = (-0.0076224613, 0.00943887047, 1.00167406, 2.83297682)


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    value = jnp.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@jax.jit
def log1p(x: Array) -> Array:
    """log(1 + x)."""
    series = x * _polynomial((1 / 5, -1 / 4, 1 / 3, -1 / 2, 1.0), x)
    return jnp.where(abs(x) < _SMALL, series, jnp.log(1 + x))


@jax.jit
def chance_of(hazard: Array) -> Array:
    """1 - exp(-hazard)."""
    series = hazard * _polynomial((-1 / 24, 1 / 6, -1 / 2, 1.0), hazard)
    return jnp.where(hazard < _SMALL, series, 1 - jnp.exp(-hazard))


@jax.jit
def normal_score(centred: Array) -> Array:
    """The standard normal quantile at (1 + centred) / 2."""
    w = -jnp.log((1 - centred) * (1 + centred))
    near = _polynomial(_CENTRE + _CENTRE_END, w - 2.5)
    far = _polynomial(_TAILS + _TAILS_END, jnp.sqrt(w) - 3)
    return 2**0.5 * centred * jnp.where(w < 5, near, far)


def uniform32(draws: Draws, index: ArrayLike = 0) -> Array:
    """`Draws.uniform` in float32: from 31 bits, so that small chances keep their digits."""
    high = lax.optimization_barrier(draws.bits(index, leading=True))
    point = ((high >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    return jnp.minimum(point, 1 - 2.0**-24)


def exponential32(draws: Draws, index: ArrayLike = 0) -> Array:
    """Exponential with mean 1. It rises with `uniform32`."""
    return lax.optimization_barrier(-log1p(-uniform32(draws, index)))


def normal32(draws: Draws, index: ArrayLike = 0) -> Array:
    """Standard normal, within 5.4 of 0."""
    odd = (lax.optimization_barrier(draws.bits(index)).astype(jnp.int32) >> 7) | 1
    return lax.optimization_barrier(normal_score(odd.astype(jnp.float32) * 2.0**-24))
