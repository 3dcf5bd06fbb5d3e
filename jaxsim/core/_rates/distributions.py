"""Hazards over a clock, and waiting times drawn by inverting their integrals. All in days."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.reprs import call
from jaxsim.core._base.units import Duration, in_days, number, positive, unit_days
from jaxsim.core._kernels import gamma
from jaxsim.core._random.draws import Draws
from jaxsim.core._random.threefry import log
from jaxsim.core._rates.rate import Probability, Rate, single_hazard


class Hazard(Node):
    """A hazard as a function of a clock. A subclass gives its integral and the inverse."""

    def __repr__(self) -> str:
        return call(self)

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
        self.rate: Any = single_hazard(rate, "Exponential(rate=)") * np.float64(1)  # per day

    def cumulative(self, clock: Array) -> Array:
        return self.rate * clock

    def inverse(self, total: Array) -> Array:
        return total / self.rate

    def event_at(self, clock: Array, exposure: Array) -> Array:
        return clock + exposure * (1 / self.rate)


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
        return gamma.integral(self.shape, clock / self.scale)

    def inverse(self, total: Array) -> Array:
        return self.scale * gamma.reaching(self.shape, jnp.zeros_like(total), total)

    def event_at(self, clock: Array, exposure: Array) -> Array:
        """The clock at which the integral has risen by `exposure`, found in one search."""
        reached = gamma.reaching(self.shape, clock / self.scale, exposure)
        return jnp.maximum(self.scale * reached, clock)

    def sample_wait(self, draws: Draws, first: int | Array) -> Array:
        """Whole waiting times by rejection (Marsaglia and Tsang 2000), at a thirtieth of the cost
        of inversion. It uses the draws from `first` on."""
        small = self.shape < 1
        d = self.shape + small - 1 / 3

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            index, found = carry
            normal = lax.optimization_barrier(draws.normal(index))
            cube = jnp.maximum(1 + normal / jnp.sqrt(9 * d), 1e-100) ** 3
            accepted = -draws.exponential(index + 1) < normal**2 / 2 + d * (1 - cube + log(cube))
            return index + 2, jnp.where(jnp.isnan(found) & accepted, d * cube, found)

        boost = jnp.where(small, jnp.exp(-draws.exponential(first) / self.shape), 1)
        start = jnp.int32(first + 1), jnp.nan * boost

        def is_undecided(carry: tuple[Array, Array]) -> Array:
            return jnp.isnan(carry[1]).any() & (carry[0] < first + 100)

        return self.scale * boost * lax.while_loop(is_undecided, attempt, start)[1]


class LogNormal(Hazard):
    """Waiting times whose logarithm is normal, given by their own mean and standard deviation."""

    def __init__(self, mean: Duration, sd: Duration) -> None:
        average = positive(in_days(mean, "LogNormal(mean=)"), "LogNormal(mean=)")
        spread = positive(in_days(sd, "LogNormal(sd=)"), "LogNormal(sd=)")
        self.sigma = np.sqrt(np.log1p((spread / average) ** 2))
        self.mu = np.log(average) - self.sigma**2 / 2

    def cumulative(self, clock: Array) -> Array:
        return -special.log_ndtr((self.mu - jnp.log(clock)) / self.sigma, series_order=8)

    def inverse(self, total: Array) -> Array:
        share = jnp.where(total < 1, -jnp.expm1(-total), jnp.exp(-total))
        normal = jnp.where(total < 1, 1, -1) * special.ndtri(share)
        return jnp.exp(self.mu + self.sigma * normal)


class Quantiles(Hazard):
    """Any distribution of waiting times, by points of its distribution function joined linearly.

    Args:
        times: rising lengths of time.
        shares: how many have had the event by each, rising from 0 to 1. By default, evenly
            spaced, so that two times give a uniform distribution.
    """

    def __init__(self, times: Sequence[Duration], shares: Sequence[float] | None = None) -> None:
        self.times = np.array([in_days(time, "Quantiles(times=)", least=0) for time in times])
        even = np.linspace(0, 1, self.times.size)
        given = even if shares is None else [number(s, "Quantiles(shares=)") for s in shares]
        self.shares = np.array(given)
        if self.times.size < 2 or not np.all(np.diff(self.times) > 0):
            raise InputError("Quantiles(times=)", "they do not rise", "Give two or more, in order")
        rises = self.shares.size == even.size and np.all(np.diff(self.shares) >= 0)
        if not (rises and self.shares[0] == 0 and self.shares[-1] == 1):
            remedy = "Give one for each time, in order, with 0 first and 1 last"
            raise InputError("Quantiles(shares=)", "they do not rise from 0 to 1", remedy)

    def cumulative(self, clock: Array) -> Array:
        return -jnp.log1p(-jnp.minimum(jnp.interp(clock, self.times, self.shares), 1))

    def inverse(self, total: Array) -> Array:
        return jnp.interp(-jnp.expm1(-total), self.shares, self.times)

    def event_at(self, clock: Array, exposure: Array) -> Array:
        return jnp.where(exposure == jnp.inf, jnp.inf, super().event_at(clock, exposure))


class Fixed(Hazard):
    """A waiting time with no spread, which no multiplier but 0 can alter."""

    def __init__(self, length: Duration, where: str) -> None:
        self.length = np.float64(in_days(length, where, least=0))

    def event_at(self, clock: Array, exposure: Array) -> Array:
        return jnp.where(exposure == jnp.inf, jnp.inf, jnp.maximum(self.length, clock))
