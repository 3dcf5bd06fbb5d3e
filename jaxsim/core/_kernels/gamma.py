"""The gamma distribution's integrated hazard at unit scale, and its inverse.

JAX's incomplete gamma functions would compile to sixteen loops for each waiting time. This is two.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special

_TINY, _HUGE = 1e-300, 1e300
_MOST_TERMS = 2000  # a shape of 1,000 takes about 300
_NEWTON_STEPS = 8


@jax.custom_jvp
def integral(shape: Array, x: Array) -> Array:
    """Minus the log of survival at `x`, accurate in both tails."""
    # Below the mean, the lower function's power series; above it, Legendre's continued fraction
    # for the upper one, by Steed's method. Both add a term to `total` until it stops changing.
    inside = jnp.clip(x, 0, _HUGE)
    low = inside < shape + 1
    first = jnp.where(low, shape, inside + 1 - shape)

    def add_term(carry: Any) -> Any:
        n, total, term, ratio = carry
        above, below = -n * (n - shape), first + 2 * n
        new_ratio = 1 / jnp.where(low, shape + n, below + above * ratio)
        term *= jnp.where(low, inside, -above * ratio) * new_ratio
        return n + 1, total + term, term, new_ratio

    def unsettled(carry: Any) -> Array:
        n, total, term, _ = carry
        return jnp.any(abs(term) > 2.0**-55 * total) & (n < _MOST_TERMS)

    start = 1 / first
    total = lax.while_loop(unsettled, add_term, (jnp.float64(1), start, start, start))[1]
    logged = shape * jnp.log(inside) - inside - special.gammaln(shape) + jnp.log(total)
    found = jnp.where(low, -jnp.log1p(-jnp.exp(logged)), -logged)
    return jnp.where(x > _HUGE, x, jnp.where(x < 0, jnp.nan, found))


@integral.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = integral(*primals)
    return value, jnp.exp(value) * jax.jvp(special.gammainc, primals, tangents)[1]


def reaching(shape: Any, start: Array, exposure: Array) -> Array:
    """Where the integral is `exposure` more than at `start`."""

    def turn(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # The first turn only finds the goal, so that the integral is compiled once.
        x, total = carry
        reached = integral(shape, x)
        total = jnp.where(step == 0, reached + exposure, total)
        goal = jnp.clip(total, _TINY, _HUGE)
        guess, improved = (lambda: _guess(shape, goal)), (lambda: _newton(shape, x, reached, goal))
        return jnp.maximum(lax.cond(step == 0, guess, improved), _TINY), total

    first = tuple(jnp.broadcast_arrays(jnp.float64(start), jnp.float64(exposure)))
    x, total = lax.fori_loop(0, _NEWTON_STEPS + 1, turn, first)
    return jnp.where(total > _HUGE, jnp.inf, x)


def _guess(k: Array, goal: Array) -> Array:
    """The best of the left tail's power law, Wilson-Hilferty, and the exponential right tail."""
    share = -jnp.expm1(-goal)
    left = jnp.exp((jnp.log(share) + special.gammaln(k) + jnp.log(k)) / k)
    normal = jnp.where(goal < 1, 1, -1) * special.ndtri(jnp.where(goal < 1, share, jnp.exp(-goal)))
    middle = k * (1 - 1 / (9 * k) + normal / (3 * jnp.sqrt(k))) ** 3
    return jnp.where(goal < 600, jnp.maximum(left, middle), goal + k)


def _newton(k: Array, x: Array, reached: Array, goal: Array) -> Array:
    """A step on log-log axes, on which the integral is nearly straight and has no inflection."""
    slope = jnp.exp(k * jnp.log(x) - x - special.gammaln(k) + reached) / reached
    return x * (goal / reached) ** (1 / jnp.where(x > 1e9, 1.0, slope))
