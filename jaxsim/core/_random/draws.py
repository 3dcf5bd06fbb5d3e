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
    """The random numbers of a batch of people, in one stream and at one value of its counter."""

    def __init__(self, seed: Array, stream: str, identity: Words, counter: ArrayLike) -> None:
        words = zip(identity, seed, words_for(stream), strict=True)
        self._key = tuple(own.astype(jnp.uint32) ^ (run ^ name) for own, run, name in words)
        self._counter = jnp.broadcast_to(counter, self._key[0].shape)

    def uniform(self, index: ArrayLike = 0) -> Array:
        """Each person's `index`-th number, uniform on (0, 1) with 52 bits: [people] float64.

        `index` broadcasts, so one of shape [k, 1] gives k numbers each, as [k, people].
        """
        watch = watching()
        if watch and is_called_by_user():
            watch.check_draw(self, index)
        values = fraction(threefry(self._key, (self._counter, index)))
        if watch:
            watch.flow.note(values, inputs=frozenset([CHANCE, STATE]))
        return values

    def where(self, mask: Array, other: Draws) -> Draws:
        """These numbers where the mask holds, and elsewhere those of another stream."""
        pairs = zip(self._key, other._key, strict=True)
        return self.replace(_key=tuple(jnp.where(mask, *pair) for pair in pairs))

    def bits(self, index: ArrayLike = 0, *, leading: bool = False) -> Array:
        """As `uniform`, but 32 random bits; if `leading`, the first 32 of that very number."""
        return threefry(self._key, (self._counter, index))[leading]

    def exponential(self, index: ArrayLike = 0) -> Array:
        """As `uniform`, but exponential with mean 1."""
        return -log(lax.optimization_barrier(self.uniform(index)))

    def normal(self, index: ArrayLike = 0) -> Array:
        """As `uniform`, but standard normal."""
        return special.ndtri(self.uniform(index))

    def choice(self, weights: Sequence[ArrayLike] | Array, index: ArrayLike = 0) -> Array:
        """Each person's pick, from 0, among options weighted by numbers or [people] arrays."""
        totals = list(itertools.accumulate(jnp.float64(weight) for weight in weights))
        point = self.uniform(index) * totals[-1]
        passed = ((total < point).astype(jnp.int32) for total in totals[:-1])
        return sum(passed, jnp.zeros(point.shape, jnp.int32))

    def binomial(self, trials: ArrayLike, chance: ArrayLike, index: ArrayLike = 0) -> Array:
        """As `uniform`, but the successes among up to 1e15 trials: whole numbers in float64.

        It is NaN where the trials are no count or the chance is outside 0 to 1.
        """
        return count_samplers.binomial(self.uniform(index), trials, chance)

    def poisson(self, mean: ArrayLike, index: ArrayLike = 0) -> Array:
        """As `binomial`, but Poisson."""
        return count_samplers.poisson(self.uniform(index), mean)

    def multinomial(
        self, trials: ArrayLike, shares: Sequence[ArrayLike] | Array, index: ArrayLike = 0
    ) -> Array:
        """[options, people] each one's trials, split by shares that are numbers or [people].

        It is NaN where the shares do not sum to 1, and uses an index for each option.
        """
        shape = self._counter.shape
        stacked = jnp.stack([jnp.broadcast_to(jnp.float64(share), shape) for share in shares])
        left = jnp.broadcast_to(jnp.float64(trials), shape)
        return count_samplers.multinomial(lambda k: self.uniform(index + k), left, stacked)
