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
    """Offer one chunk's terms of sums that are taken over all chunks of the population.

    The chunk then leaves its step to wait for the sums, unless its clock is held.

    Args:
        ctx: the state of the chunk's run.
        terms: one-dimensional arrays of whole numbers, with no more entries in all than the
            component declared in `Needs(exchanges=)`.

    Returns:
        The context with the terms offered.
    """
    flat = jnp.concatenate([term.astype(jnp.int64) for term in terms])
    padded = jnp.pad(flat, (0, ctx._exchange.terms.size - flat.size))
    return ctx.replace(_exchange=ctx._exchange.replace(waiting=~ctx._holding, terms=padded))


def is_answered(ctx: Context) -> Array:
    """Test whether a chunk has come back to its step with the sums that it waited for.

    Args:
        ctx: the state of the chunk's run.

    Returns:
        A boolean scalar. If it is True, read the sums with `sums_for`.
    """
    return ctx._exchange.answered


def hold_clock(ctx: Context, when: Array) -> Context:
    """From an `Exposure`'s `couple`, have the events of this very moment applied first.

    `couple` is then called again, before the clock advances.

    Args:
        ctx: the state of the run.
        when: a boolean scalar, True to hold the clock.

    Returns:
        The context with the clock held or not.
    """
    return ctx.replace(_holding=when)


def may_advance(ctx: Context) -> Array:
    """Test whether the clock is free to advance.

    Args:
        ctx: the state of the run.

    Returns:
        A boolean scalar, which is False while the clock is held or a chunk is waiting for sums.
    """
    return ~ctx._holding & ~ctx._waits


def sums_for(ctx: Context, sizes: Sequence[int]) -> tuple[Context, list[Array]]:
    """Collect the sums over all chunks of the arrays that were `offered`.

    Args:
        ctx: the state of a chunk's run, for which `is_answered` is True.
        sizes: the length of each array that was offered.

    Returns:
        The context, with the answer marked as used, and an int64 array of sums for each.
    """
    bounds = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    sums = [ctx._exchange.terms[first:last] for first, last in bounds]
    return ctx.replace(_exchange=ctx._exchange.replace(answered=jnp.array(False))), sums
