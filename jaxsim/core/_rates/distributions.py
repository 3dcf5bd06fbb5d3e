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
    """The base class of waiting-time distributions, such as `Weibull` and `Gompertz`.

    A hazard is a function of a clock in days. The component that takes it says what the clock
    measures: age for `Mortality`, for example, or the time in a state for a disease. To define your
    own, write a subclass with `cumulative` and `inverse`.
    """

    def __repr__(self) -> str:
        return call(self)

    def cumulative(self, clock: Array) -> Array:
        """The cumulative hazard, which is minus the logarithm of survival.

        Args:
            clock: times on the hazard's clock, in days.

        Returns:
            The integral of the hazard from 0 to each time.
        """
        raise NotImplementedError

    def inverse(self, total: Array) -> Array:
        """The inverse of `cumulative`.

        Args:
            total: values of the cumulative hazard.

        Returns:
            The time in days at which each is reached, or infinity if it never is.
        """
        raise NotImplementedError

    def event_at(self, clock: Array, exposure: Array) -> Array:
        """Find when each person has the event, given that they have not had it yet.

        Args:
            clock: each person's present time on the hazard's clock, in days.
            exposure: the further cumulative hazard at which each has the event. Draw it from an
                exponential distribution with mean 1. Dividing it by m multiplies the hazard by m.

        Returns:
            The time of each event on the same clock, in days, or infinity if it never happens.
        """
        return jnp.maximum(self.inverse(self.cumulative(clock) + exposure), clock)


class Exponential(Hazard):
    """Waiting times with an exponential distribution, that is, a constant hazard.

    Args:
        rate: a `Rate` or `Probability` of one number. The mean wait is one over the hazard.

    An illustrative wait with a mean of five days:

    >>> import jaxsim as js
    >>> recovery = js.Exponential(js.Rate(0.2, per="day"))
    """

    def __init__(self, rate: Rate | Probability) -> None:
        self.rate: Any = single_hazard(rate, "Exponential(rate=)") * np.float64(1)  # per day

    def cumulative(self, clock: Array) -> Array:
        return self.rate * clock

    def inverse(self, total: Array) -> Array:
        return total / self.rate

    def event_at(self, clock: Array, exposure: Array) -> Array:
        return clock + exposure * (1 / self.rate)


class Weibull(Hazard):
    """Waiting times with a Weibull distribution, whose survival is exp(-(t / scale) ** shape).

    Args:
        shape: a number above 0. The hazard rises with time if it is above 1, and falls if below.
        scale: the length of time by which 63% have had the event.

    An illustrative length of protection:

    >>> import jaxsim as js
    >>> protection = js.Weibull(shape=2, scale=js.days(40))
    """

    def __init__(self, shape: float, scale: Duration) -> None:
        self.shape = np.float64(positive(shape, "Weibull(shape=)"))
        self.scale = np.float64(positive(in_days(scale, "Weibull(scale=)"), "Weibull(scale=)"))

    def cumulative(self, clock: Array) -> Array:
        return (clock / self.scale) ** self.shape

    def inverse(self, total: Array) -> Array:
        return self.scale * total ** (1 / self.shape)


class Gompertz(Hazard):
    """The Gompertz hazard, level * exp(slope * t), which is often used for adult mortality.

    Args:
        level: the hazard at t = 0, as a `Rate` of one number.
        slope: the rise in the logarithm of the hazard in each period of `level`: per year if
            `level` is per year. With a negative slope some people never have the event.

    An illustrative death rate that doubles with every 7.7 years of age:

    >>> import jaxsim as js
    >>> from jaxsim.demography import Mortality
    >>> deaths = Mortality(js.Gompertz(js.Rate(5e-5, per="year"), slope=0.09))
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
    """Waiting times with a gamma distribution.

    Args:
        shape: a number from 0.05 to 1,000. The standard deviation is mean / sqrt(shape). A shape of
            1 is the exponential distribution, and a whole number k is the Erlang with k stages.
        mean: the mean wait, such as `days(5)`.

    An illustrative latent period with a mean of 5 days and a standard deviation of 2.5:

    >>> import jaxsim as js
    >>> latent = js.Gamma(shape=4, mean=js.days(5))
    """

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
        """Draw whole waiting times, from a clock of 0, by rejection (Marsaglia and Tsang 2000).

        That takes about a thirtieth of the work of inverting the cumulative hazard.

        Args:
            draws: the random numbers of the people who wait.
            first: the index of the first random number to use. Later ones are used as needed.

        Returns:
            [people] the waiting times in days.
        """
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
    """Waiting times with a log-normal distribution.

    Args:
        mean: the mean of the waiting time itself, not of its logarithm, such as `days(5)`.
        sd: the standard deviation of the waiting time, also as a length of time.

    An illustrative incubation period:

    >>> import jaxsim as js
    >>> incubation = js.LogNormal(mean=js.days(5), sd=js.days(2))
    """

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
    """Waiting times with any distribution, given by points on its cumulative distribution function.

    The points are joined by straight lines.

    Args:
        times: two or more lengths of time, in increasing order.
        shares: the probability that the event has happened by each time, from 0 at the first to 1
            at the last. By default they are evenly spaced, so two times give a uniform
            distribution.

    An illustrative stay of 1 to 21 days with a median of 4, and a uniform delay:

    >>> import jaxsim as js
    >>> stay = js.Quantiles([js.days(1), js.days(4), js.days(10), js.days(21)], [0, 0.5, 0.9, 1])
    >>> delay = js.Quantiles([js.days(2), js.days(6)])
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
    """A waiting time that is the same for everyone.

    A multiplier of 0 prevents the event. No other multiplier has any effect.

    Args:
        length: the waiting time.
        where: what error messages call the argument.
    """

    def __init__(self, length: Duration, where: str) -> None:
        self.length = np.float64(in_days(length, where, least=0))

    def event_at(self, clock: Array, exposure: Array) -> Array:
        return jnp.where(exposure == jnp.inf, jnp.inf, jnp.maximum(self.length, clock))
