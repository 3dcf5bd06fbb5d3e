"""Sums over everyone, in a run whose people are split into chunks that keep in step.

A chunk that needs such a sum offers its own terms and leaves its compiled step. The host adds all
chunks' offers, and each takes up the step where it left off. The terms are whole numbers, so their
sum is that of the unsplit run.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.pytree import Node

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context


class Exchange(Node):
    """A chunk's dealings with the others.

    Attributes:
        waiting: it has left a step, in which it needs the sum of `terms` over all chunks.
        answered: `terms` holds that sum, and it has yet to be used.
        terms: [the most that a component exchanges] int64.
    """

    def __init__(self, terms: int) -> None:
        self.waiting: Any = np.False_
        self.answered: Any = np.False_
        self.terms: Any = np.zeros(terms, np.int64)

    def given(self, sums: Array) -> Exchange:
        """With these sums, if it was waiting for any."""
        return self.replace(waiting=jnp.array(False), answered=self.waiting, terms=sums)


def offered(ctx: Context, terms: Sequence[Array]) -> Context:
    """In a chunk, wait for the sums of these 1-D arrays of whole numbers, unless it is held."""
    flat = jnp.concatenate([term.astype(jnp.int64) for term in terms])
    padded = jnp.pad(flat, (0, ctx._exchange.terms.size - flat.size))
    return ctx.replace(_exchange=ctx._exchange.replace(waiting=~ctx._holding, terms=padded))


def is_answered(ctx: Context) -> Array:
    """Whether a chunk has come back to its step with the sums that it waited for."""
    return ctx._exchange.answered


def hold_clock(ctx: Context, when: Array) -> Context:
    """Have the events of this very moment applied first, and then be called again."""
    return ctx.replace(_holding=when)


def may_advance(ctx: Context) -> Array:
    """Whether the clock is neither held nor waiting for sums."""
    return ~ctx._holding & ~ctx._waits


def sums_for(ctx: Context, sizes: Sequence[int]) -> tuple[Context, list[Array]]:
    """The sums of the arrays that were offered, which had these sizes."""
    bounds = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    sums = [ctx._exchange.terms[first:last] for first, last in bounds]
    return ctx.replace(_exchange=ctx._exchange.replace(answered=jnp.array(False))), sums
