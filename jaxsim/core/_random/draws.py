"""Random numbers as components draw them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special
from jax.typing import ArrayLike

from jaxsim.core._base.hashed_text import words_for
from jaxsim.core._base.pytree import Node
from jaxsim.core._hook_checks.array_facts import CHANCE, STATE
from jaxsim.core._hook_checks.authorship import is_called_by_user
from jaxsim.core._hook_checks.watch import watching
from jaxsim.core._random import count_samplers
from jaxsim.core._random.threefry import Words, fraction, log, threefry


class Draws(Node):
    """Random numbers for a batch of people, from one named stream.

    It is returned by `Context.random` and `Context.draws`, is passed to a risk's `draw`, and comes
    with each event as `Due.draws`. Unlike a NumPy generator, it does not advance: each person has a
    fixed sequence of numbers, and a method's `index` chooses one of them. All of the methods
    transform the same sequence, so use a different `index` for each independent draw.

    Two independent draws for each person in an event, with illustrative parameters:

    >>> def infect(ctx, due):
    ...     is_severe = due.draws.uniform(0) < 0.1
    ...     log_viral_load = 6 + 1.5 * due.draws.normal(1)
    ...     return ctx.update(due.who, due.time, severe=is_severe, load=log_viral_load)
    """

    def __init__(self, seed: Array, stream: str, identity: Words, counter: ArrayLike) -> None:
        words = zip(identity, seed, words_for(stream), strict=True)
        self._key = tuple(own.astype(jnp.uint32) ^ (run ^ name) for own, run, name in words)
        self._counter = jnp.broadcast_to(counter, self._key[0].shape)

    def uniform(self, index: ArrayLike = 0) -> Array:
        """Draw from the uniform distribution on (0, 1), with 52 random bits.

        Args:
            index: which of each person's numbers to use. The default is 0, the first. It
                broadcasts, so an array of shape [k, 1] gives k numbers for each person.

        Returns:
            [people] float64, or [k, people] for an `index` of shape [k, 1].
        """
        watch = watching()
        if watch and is_called_by_user():
            watch.check_draw(self, index)
        values = fraction(threefry(self._key, (self._counter, index)))
        if watch:
            watch.flow.note(values, inputs=frozenset([CHANCE, STATE]))
        return values

    def where(self, mask: Array, other: Draws) -> Draws:
        """Choose, for each person, between this stream and another.

        Args:
            mask: [people] True for those who keep this stream.
            other: the same people's draws from another stream, at the same counter.

        Returns:
            Draws from this stream where `mask` is True, and from the other elsewhere.
        """
        pairs = zip(self._key, other._key, strict=True)
        return self.replace(_key=tuple(jnp.where(mask, *pair) for pair in pairs))

    def bits(self, index: ArrayLike = 0, *, leading: bool = False) -> Array:
        """Draw 32 random bits.

        Args:
            index: as for `uniform`.
            leading: if True, give the first 32 bits of the number that `uniform(index)` gives, so
                that they sort in the same order. The default is False.

        Returns:
            [people] uint32.
        """
        return threefry(self._key, (self._counter, index))[leading]

    def exponential(self, index: ArrayLike = 0) -> Array:
        """Draw from the exponential distribution with mean 1.

        Divide it by a constant hazard per day to get a waiting time in days.

        Args:
            index: as for `uniform`.

        Returns:
            [people] float64.
        """
        return -log(lax.optimization_barrier(self.uniform(index)))

    def normal(self, index: ArrayLike = 0) -> Array:
        """Draw from the standard normal distribution.

        Args:
            index: as for `uniform`.

        Returns:
            [people] float64.
        """
        return special.ndtri(self.uniform(index))

    def choice(self, weights: Sequence[ArrayLike] | Array, index: ArrayLike = 0) -> Array:
        """Pick one of several options for each person, with probability proportional to weight.

        Args:
            weights: for each option, a number or a [people] array. They need not sum to 1.
            index: as for `uniform`.

        Returns:
            [people] int32, the position of the chosen option, counted from 0.
        """
        totals = list(itertools.accumulate(jnp.float64(weight) for weight in weights))
        point = self.uniform(index) * totals[-1]
        passed = ((total < point).astype(jnp.int32) for total in totals[:-1])
        return sum(passed, jnp.zeros(point.shape, jnp.int32))

    def binomial(self, trials: ArrayLike, chance: ArrayLike, index: ArrayLike = 0) -> Array:
        """Draw from the binomial distribution.

        Args:
            trials: the number of trials, up to 1e15: a number or a [people] array.
            chance: the probability of success in each trial: a number or a [people] array.
            index: as for `uniform`.

        Returns:
            [people] the number of successes, as whole numbers in float64. It is NaN where `trials`
            is not a count or `chance` is outside 0 to 1.
        """
        return count_samplers.binomial(self.uniform(index), trials, chance)

    def poisson(self, mean: ArrayLike, index: ArrayLike = 0) -> Array:
        """Draw from the Poisson distribution.

        Args:
            mean: the expected count, up to 1e15: a number or a [people] array.
            index: as for `uniform`.

        Returns:
            [people] whole numbers in float64. It is NaN where the mean is negative or missing.
        """
        return count_samplers.poisson(self.uniform(index), mean)

    def multinomial(
        self, trials: ArrayLike, shares: Sequence[ArrayLike] | Array, index: ArrayLike = 0
    ) -> Array:
        """Draw from the multinomial distribution.

        Args:
            trials: the number of trials: a number or a [people] array.
            shares: the probability of each option: a number or a [people] array for each.
            index: the first index to use, by default 0. One is used for each option, so give later
                draws an index of at least `index + len(shares)`.

        Returns:
            [options, people] the trials that fall to each option, as whole numbers in float64. It
            is NaN where the shares do not sum to 1.
        """
        shape = self._counter.shape
        stacked = jnp.stack([jnp.broadcast_to(jnp.float64(share), shape) for share in shares])
        left = jnp.broadcast_to(jnp.float64(trials), shape)
        return count_samplers.multinomial(lambda k: self.uniform(index + k), left, stacked)
