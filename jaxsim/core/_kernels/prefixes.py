"""Sorting and searching the used part of a long array, at a cost that follows that part."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._kernels.arrays import arange, when

_SHORTEST = 256
_HALVINGS = 4  # in a turn of the loop


def sorted_prefix(keys: Array, used: Array) -> Array:
    """Sort the first entries of a long array, at a cost that follows their number.

    Args:
        keys: a one-dimensional array of integers.
        used: how many entries to sort, which may be known only during the run.

    Returns:
        An array of the same length, with the first `used` entries in rising order. The rest may
        have any value.
    """

    def sort(length: int, keys: Array) -> Array:
        own = jnp.where(arange(length) < used, keys[:length], np.iinfo(keys.dtype).max)
        return lax.dynamic_update_slice(keys, lax.sort(own, is_stable=False), (0,))

    # A sort's length is compiled in, so there is one for each doubling.
    shorter, length = 1, _SHORTEST
    while shorter < keys.size:
        action = functools.partial(sort, min(length, keys.size))
        keys = when((used > shorter) & (used <= length), action, keys)
        shorter, length = length, 2 * length
    return keys


def last_up_to(holds: Callable[[Array], Array], last: Array, shape: tuple[int, ...]) -> Array:
    """Search as `last_true` does, up to a last index that is known only during the run.

    Args:
        holds, shape: as for `last_true`.
        last: the highest index to consider.

    Returns:
        The last index at which the condition holds in each search, or 0 where it never does.
    """

    def halve(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        stride, found = carry
        for _ in range(_HALVINGS):  # written out, they make one kernel
            probe = jnp.minimum(found + stride, last)
            stride, found = stride >> 1, jnp.where((stride > 0) & holds(probe), probe, found)
        return stride, found

    last = jnp.int32(last)
    first = (np.uint32(2**31) >> lax.clz(jnp.uint32(last))).astype(jnp.int32) * (last > 0)
    return lax.while_loop(lambda carry: carry[0] > 0, halve, (first, jnp.zeros(shape, jnp.int32)))[
        1
    ]
