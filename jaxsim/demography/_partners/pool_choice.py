"""Which part of which pool each search ends in, worked out from counts alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.demography._partners.age_gap_scores import Candidates, Level, Scoring
from jaxsim.kit.arrays import arange, count, running_sum, take


class Search(NamedTuple):
    """One attempt by each searcher. All are [searcher], or [searcher, group] where marked."""

    real: Array
    age: Array  # months
    is_woman: Array
    own_group: Array  # counted from 0
    chance: Array  # by group: that a candidate is both sampled and passes endogamy
    weights: Array  # by group: that chance as a hazard
    threshold: Array
    spent: Array  # the weight already refused in the level that the threshold falls in
    spin: Array  # uniform
    pick: Array  # uniform


class Choice(NamedTuple):
    """Where each search ended. All are [searcher]."""

    found: Array
    pool: Array
    rank: Array  # in that pool, oldest first
    age: Array  # of the candidate of that rank, in months
    if_refused: tuple[Array, Array, Array]  # weights: passed, to the level's end, refused in it


def choose(
    scoring: Scoring, searches: Search, older: Array, unions: Array, youngest: Array, wait: Any
) -> Choice:
    """Choose for a wave of searchers.

    Searchers go in turn if one's outcome matters to the next: when unions move the scores, or
    when those who fail `wait` in a queue. Queues that are near empty, as those of a balanced
    market are, would otherwise swell by a wave at a time and give everyone too much choice.
    """
    groups = len(unions)

    def attempt(search: Search, older: Array, unions: Array) -> tuple[Choice, Array]:
        pools = jnp.where(search.is_woman, 0, groups) + arange(groups)
        person = (search.age, search.is_woman, search.own_group)
        seen = Candidates(older, pools, search.weights, *person, youngest, search.spin)
        level = scoring._level(seen, search.threshold, unions)
        left = jnp.maximum(level.weight - search.spent, 1e-300)
        through = jnp.clip((search.threshold - level.ahead - search.spent) / left, 0, 1)
        group, rank, gap = _within_level(seen, level, search, through)
        weight = take(search.weights, group)
        # A refused candidate takes away what is left of their own weight, and no one else's.
        passed = search.threshold + weight * (1 - through)
        if_refused = (passed, level.ahead + level.weight, search.spent + weight)
        return Choice(level.weight > 0, pools[0] + group, rank, search.age, if_refused), gap

    if wait is None and not scoring._learns:
        return jax.vmap(attempt, (0, None, None))(searches, older, unions)[0]

    # Inputs and outputs travel as rows of reals, which keeps a turn to a few kernels.
    width, order = searches.real.size, first_true(searches.real, searches.real.size)
    given = jnp.concatenate([field.reshape(width, -1).astype(float) for field in searches], axis=1)

    def turn(place: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        older, unions, chosen = carry
        lane = take(order, place)
        search = _unpacked(lax.optimization_barrier(take(given, lane)), searches)
        choice, gap = attempt(search, older, unions)
        row = lax.optimization_barrier(jnp.stack([*jax.tree.leaves(choice), gap]))
        found, pool, rank, _ = row[:4].astype(jnp.int32)
        wife_group = jnp.where(search.is_woman, search.own_group, pool - groups)
        unions = scoring._counted(unions, wife_group, row[-1].astype(jnp.int32), found)
        if wait is not None:
            own_pool = jnp.where(search.is_woman, groups, 0) + search.own_group
            pool = jnp.where(found, pool, own_pool)
            oldest = count(take(older, pool) > rank) - 1
            age = lax.optimization_barrier(jnp.where(found, oldest, search.age))
            change = jnp.where(found, -1, wait.astype(jnp.int32)) * (arange(len(older)) == pool)
            older += change[:, None] * (arange(older.shape[1]) <= age)
            row = jnp.where(arange(row.size) == 3, age, row)
        chosen = lax.dynamic_update_index_in_dim(chosen, row, lane, 0, allow_negative_indices=False)
        return older, unions, chosen

    start = (older, unions, jnp.zeros((width, 8)))
    chosen = lax.fori_loop(jnp.int32(0), count(searches.real), turn, start)[2].T
    found, pool, rank, age = chosen[:4].astype(jnp.int32)
    return Choice(found > 0, pool, rank, age, (chosen[4], chosen[5], chosen[6]))


def _unpacked(row: Array, like: Search) -> Search:
    fields, start = [], 0
    for field in like:
        size = field.size // len(field)
        fields.append(row[start : start + size].reshape(field.shape[1:]).astype(field.dtype))
        start += size
    return Search(*fields)


def _within_level(
    seen: Candidates, level: Level, search: Search, through: Array
) -> tuple[Array, Array, Array]:
    """The group and rank of the candidate met a share `through` into a level, and a gap of it."""
    ends = seen.up_to(level.gaps).reshape(-1, 2)  # [group and range, end]
    chance = jnp.repeat(search.chance * level.groups, 2)
    sizes = jnp.where(chance > 0, ends[:, 1] - ends[:, 0], 0)
    odds = jnp.ones_like(chance)
    if level.groups.size > 1:
        # Candidates come up in random order. At the point `met` of that order, the first to be
        # sampled and acceptable is of each group in proportion to its hazard there.
        mean = jnp.sum(sizes * chance) / jnp.maximum(sizes.sum(), 1)
        met = jnp.minimum(jnp.nan_to_num((1 - (1 - mean) ** through) / mean), 1)
        odds = jnp.where(sizes > 0, chance / (1 - chance * met), 0.0)
    reach = jnp.sum(sizes * odds * np.tri(sizes.size), axis=1)
    point = search.pick * reach[-1]
    run = count(reach <= point)
    from_end = jnp.floor((take(reach, run) - point) / take(odds, run)).astype(jnp.int32)
    rank = take(jnp.abs(ends).min(axis=1), run) + jnp.clip(from_end, 0, take(sizes, run) - 1)
    return run >> 1, rank, level.gaps[0]


def first_true(mask: Array, size: int) -> Array:
    """The positions of a batch's first `size` true entries, padded with the batch's length."""
    return count(lax.optimization_barrier(running_sum(mask)) <= arange(size)[:, None], axis=1)
