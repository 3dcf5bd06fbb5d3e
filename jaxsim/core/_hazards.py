"""Hazards over a clock, and waiting times drawn by inverting their integrals. All in days."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._arrays import last_true, take
from jaxsim.core._errors import InputError
from jaxsim.core._node import Node
from jaxsim.core._rates import Probability, Rate, single_hazard
from jaxsim.core._units import SLACK, Duration, in_days, number, positive, unit_days


class Hazard(Node):
    """A hazard as a function of a clock. A subclass gives its integral and the inverse."""

    def cumulative(self, clock: Array) -> Array:
        """The integral of the hazard from 0 to `clock` days."""
        raise NotImplementedError

    def inverse(self, total: Array) -> Array:
        """The clock, in days, at which the integral reaches `total`; infinity if never."""
        raise NotImplementedError

    def event_at(self, clock: Array, exposure: Array) -> Array:
        """The clock at the event, for people at `clock` days who can bear `exposure` more.

        With exposures drawn from a unit exponential this is the waiting time's distribution,
        given no event so far. Dividing the exposure by m multiplies the hazard by m.
        """
        return jnp.maximum(self.inverse(self.cumulative(clock) + exposure), clock)


class Exponential(Hazard):
    """A constant hazard, given as a `Rate` or a `Probability`."""

    def __init__(self, rate: Rate | Probability) -> None:
        self.rate = np.float64(single_hazard(rate, "Exponential(rate=)"))  # per day

    def cumulative(self, clock: Array) -> Array:
        return self.rate * clock

    def inverse(self, total: Array) -> Array:
        return total / self.rate


class Weibull(Hazard):
    """Survival exp(-(t / scale) ** shape)."""

    def __init__(self, shape: float, scale: Duration) -> None:
        self.shape = np.float64(positive(shape, "Weibull(shape=)"))
        self.scale = np.float64(positive(in_days(scale, "Weibull(scale=)"), "Weibull(scale=)"))

    def cumulative(self, clock: Array) -> Array:
        return (clock / self.scale) ** self.shape

    def inverse(self, total: Array) -> Array:
        return self.scale * total ** (1 / self.shape)


class Gompertz(Hazard):
    """Hazard level * exp(slope * t), with `slope` per the period of `level`.

    With a negative slope some people never have the event.
    """

    def __init__(self, level: Rate, slope: float) -> None:
        if not isinstance(level, Rate):
            raise InputError("Gompertz(level=)", "it is not a rate", "Write Rate(x, per='year')")
        self.level = np.float64(single_hazard(level, "Gompertz(level=)"))  # per day
        self.slope = np.float64(number(slope, "Gompertz(slope=)") / unit_days(level.per, "per"))

    def cumulative(self, clock: Array) -> Array:
        slope = jnp.where(self.slope == 0, 1.0, self.slope)
        return self.level * jnp.where(self.slope == 0, clock, jnp.expm1(self.slope * clock) / slope)

    def inverse(self, total: Array) -> Array:
        slope, flat = jnp.where(self.slope == 0, 1.0, self.slope), total / self.level
        return jnp.where(self.slope == 0, flat, jnp.log1p(jnp.maximum(slope * flat, -1)) / slope)


class Gamma(Hazard):
    """Waiting times with a gamma distribution of this shape and mean."""

    def __init__(self, shape: float, mean: Duration) -> None:
        self.shape = np.float64(number(shape, "Gamma(shape=)", 0.05, 1000))
        self.scale = positive(in_days(mean, "Gamma(mean=)"), "Gamma(mean=)") / self.shape

    def cumulative(self, clock: Array) -> Array:
        return self._standard(clock / self.scale)

    def inverse(self, total: Array) -> Array:
        k, goal = self.shape, jnp.clip(total, 1e-300, 1e300)
        share = -jnp.expm1(-goal)
        # Start from the best of three guesses: the left tail's power law, Wilson-Hilferty, and
        # the exponential right tail.
        left = jnp.exp((jnp.log(share) + special.gammaln(k + 1)) / k)
        normal = jnp.where(goal < 1, special.ndtri(share), -special.ndtri(jnp.exp(-goal)))
        middle = k * (1 - 1 / (9 * k) + normal / (3 * jnp.sqrt(k))) ** 3
        start = jnp.maximum(jnp.where(goal < 600, jnp.maximum(left, middle), goal + k), 1e-300)

        def newton(_: Array, x: Array) -> Array:
            # On log-log axes the integral is nearly straight, with no inflection.
            reached = self._standard(x)
            slope = jnp.exp(k * jnp.log(x) - x - special.gammaln(k) + reached) / reached
            slope = jnp.where(x > 1e9, 1.0, slope)
            return jnp.maximum(x * (goal / reached) ** (1 / slope), 1e-300)

        return jnp.where(total > 1e300, jnp.inf, self.scale * lax.fori_loop(0, 8, newton, start))

    def _standard(self, x: Array) -> Array:
        """Minus the log of survival at unit scale, accurate in both tails."""
        k = self.shape
        ended, left = special.gammainc(k, x), special.gammaincc(k, x)
        # Where survival underflows, Legendre's continued fraction has converged in a few terms.
        fraction = x + 9 - k
        for i in (4, 3, 2, 1):
            fraction = x + 2 * i - 1 - k - i * (i - k) / fraction
        tail = x - k * jnp.log(x) + special.gammaln(k) + jnp.log(fraction)
        near = jnp.where(ended < 0.5, -jnp.log1p(-ended), -jnp.log(left))
        return jnp.where(left < 1e-250, tail, near)


class Curves(Node):
    """Piecewise-constant hazards on shared bands, the last of which is open.

    Args:
        edges: [bands] lower bounds in days, rising from 0.
        rates: [curves, bands] hazards per day. Infinity makes the event certain.
    """

    static = ("even",)

    def __init__(self, edges: NDArray[np.float64], rates: NDArray[np.float64]) -> None:
        widths = np.diff(edges)
        self.edges = edges
        self.even = bool(widths.size and np.all(widths == widths[0]))
        certain = np.isinf(rates)
        # Kept apart from the integral, where infinity would swamp the bands after it.
        onsets = np.where(certain, edges, np.inf)
        self.certain_at = np.minimum.accumulate(onsets[:, ::-1], axis=1)[:, ::-1].copy()
        self.rates = np.where(certain, 0.0, rates)
        self.totals = np.zeros_like(self.rates)  # the integral up to each band
        np.cumsum(self.rates[:, :-1] * widths, axis=1, out=self.totals[:, 1:])

    def event_at(self, curve: ArrayLike, clock: Array, exposure: Array) -> Array:
        """As `Hazard.event_at`, each person on their own curve."""
        bands = self.edges.shape[0]
        band: Any
        if self.even:
            band = jnp.clip(clock / self.edges[1] + SLACK, 0, bands - 1).astype(jnp.int32)
        else:
            band = last_true(lambda b: take(self.edges, b) <= clock + SLACK, bands, clock.shape)
        inside = clock - take(self.edges, band)
        goal = take(self.totals, curve, band) + take(self.rates, curve, band) * inside + exposure
        last = last_true(lambda b: take(self.totals, curve, b) <= goal, bands, goal.shape)
        rate = take(self.rates, curve, last)
        rest = jnp.where(rate > 0, (goal - take(self.totals, curve, last)) / rate, jnp.inf)
        found = jnp.minimum(take(self.edges, last) + rest, take(self.certain_at, curve, band))
        return jnp.maximum(found, clock)
