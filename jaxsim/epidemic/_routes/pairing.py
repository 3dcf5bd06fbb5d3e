"""Drawing a step's new pairs: how many between each two classes, and then who is in them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Draws
from jaxsim.kit.arrays import (
    add_at,
    in_batches,
    in_order,
    last_true,
    last_up_to,
    packed,
    positions,
    put,
    sorted_prefix,
    take,
)

MOST_CLASSES = 256
_LOT_BITS, _SLOT_BITS = 23, 31  # of a key, below those of the stratum
_ONE, _FEW = 2**30, 4
# [slots] each person's stratum, their chance of entering a pair, and a lot from 0 to 1.
People = tuple[Array, Array, Array]
_MOST_TURNS, _SETTLED = 100, 1e-5


def balanced(odds: Array, one: Array, other: Array) -> Array:
    """[classes, classes] pairs with these odds ratios, whose sums are what each side's classes
    offer. Where the sides cannot agree, they meet at the geometric mean."""

    def pairs(scales: tuple[Array, Array]) -> Array:
        return scales[0][:, None] * odds * scales[1]

    def scaled(scale: Array, offered: Array, total: Array) -> Array:
        return scale * jnp.sqrt(offered / jnp.where(total > 0, total, jnp.inf))

    def turn(carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        turns, _, scales = carry
        old = pairs(scales)
        scales = scaled(scales[0], one, old.sum(1)), scaled(scales[1], other, old.sum(0))
        return turns + 1, jnp.any(abs(pairs(scales) - old) > _SETTLED * old.sum()), scales

    first = jnp.int32(0), jnp.array(True), (one, other)
    return pairs(lax.while_loop(lambda c: c[1] & (c[0] < _MOST_TURNS), turn, first)[2])


def summed(stratum: Array, chance: Array, strata: int) -> Array:
    """[strata] the sum of the chances in each. They are added as whole numbers, so in any order."""
    units = jnp.where(chance >= 0, chance * _ONE + 0.5, -1).astype(jnp.int32)
    if strata > _FEW:
        sums = add_at(jnp.zeros(strata, jnp.int64), (stratum,), units)
    else:
        sums = jnp.stack(
            [jnp.sum(jnp.where(stratum == k, units, 0), dtype=jnp.int64) for k in range(strata)]
        )
    return jnp.where(units.min() < 0, jnp.nan, sums / _ONE)


def matched(
    odds: Array, people: People, offers: Array, counts: Draws, width: int
) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
    """How many pairs form, and a function from their numbers to their two slots. Nobody is in two.
    A pair for which too few people are left has the slots 0.

    Args:
        offers: [strata] the `summed` chances. A stratum is a class; if there are two sides, those
            of the second come after.
        counts: [classes, classes] random numbers.
    """
    classes, offers = len(odds), jnp.nan_to_num(offers)
    sides = offers.size // classes
    expected = balanced(odds, offers[:classes], offers[-classes:]) * (sides / 2)
    pairs = counts.poisson(expected).astype(jnp.int32)
    # Each class lines up: the firsts of pairs, by the other's class; then the seconds.
    firsts, seconds = pairs.sum(1, dtype=jnp.int32), pairs.sum(0, dtype=jnp.int32)
    first_rank = jnp.cumsum(pairs, 1, dtype=jnp.int32) - pairs
    second_rank = jnp.cumsum(pairs, 0, dtype=jnp.int32) - pairs + (firsts if sides == 1 else 0)
    wanted = firsts + seconds if sides == 1 else jnp.concatenate([firsts, seconds])
    member = _lined_up(people, wanted, offers, width)
    through = jnp.cumsum(pairs.ravel(), dtype=jnp.int32)

    def slots(pair: Array) -> tuple[Array, Array]:
        cell = last_true(lambda c: take(through, c - 1) <= pair, through.size, pair.shape)
        place = pair - take(through, cell) + take(pairs.ravel(), cell)
        row, column = jnp.divmod(cell, classes)
        one = member(row, take(first_rank.ravel(), cell) + place)
        other = member(column + (sides - 1) * classes, take(second_rank.ravel(), cell) + place)
        is_made = (pair < through[-1]) & (one > 0) & (other > 0)
        return one * is_made, other * is_made

    return through[-1], slots


def _lined_up(
    people: People, wanted: Array, offers: Array, width: int
) -> Callable[[Array, Array], Array]:
    """A function from a stratum and a rank to a slot, or 0. People rank by their lot over their
    chance, so the first few are a sample in proportion to that. Only those who could be among the
    `wanted` are sorted."""
    spare = jnp.where(wanted > 0, wanted + 4 * jnp.sqrt(wanted) + 6, 0)
    reach = in_order(jnp.float32(spare / jnp.where(offers > 0, offers, 1)))
    stratum, chance, lots = people
    if reach.size > _FEW:
        own = take(reach, stratum)
    else:  # which needs no gather
        own = lax.select_n(stratum, *(jnp.broadcast_to(each, stratum.shape) for each in reach))
    limit = in_order(chance * own)
    total, find = positions(packed(lots < limit))

    def key(keys: Array, rank: Array) -> Array:
        slot = find(rank)
        lot = (take(lots, slot) / take(limit, slot) * (2**_LOT_BITS - 1)).astype(jnp.int64)
        return put(
            keys, rank, (jnp.int64(take(stratum, slot)) << _LOT_BITS | lot) << _SLOT_BITS | slot
        )

    keys = sorted_prefix(in_batches(total, width, key, jnp.zeros(lots.shape, jnp.int64)), total)
    lasts = (np.arange(wanted.size + 1, dtype=np.int64) << (_LOT_BITS + _SLOT_BITS)) - 1
    starts = last_up_to(lambda n: take(keys, n - 1) <= lasts, total, lasts.shape)

    def member(stratum: Array, rank: Array) -> Array:
        place = take(starts, stratum) + rank
        slot = (take(keys, place) & (2**_SLOT_BITS - 1)).astype(jnp.int32)
        return jnp.where(place < take(starts, stratum + 1), slot, 0)

    return member
