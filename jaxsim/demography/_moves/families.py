"""Whose family each person belongs to."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Context
from jaxsim.demography._shared.columns import MALE, PARTNER
from jaxsim.kit.arrays import in_batches, packed, positions, take
from jaxsim.kit.time import SLACK


def family_heads(ctx: Context, grown_up: Any) -> tuple[Array, Array]:
    """[slots] the slot of each one's head; and who is a child with nobody to live with.

    A man's head is his partner. That of a child, younger than `grown_up` days and without a
    partner, is the head of the first who is alive of its parents and grandparents.
    """
    people, archive = ctx.people.all(), ctx.archive
    partner = people[PARTNER.name] if PARTNER.name in people else 0 * people.index
    child = people.alive & (partner == 0)
    child &= ctx.time - people["birth"] < grown_up - SLACK
    guardian = jnp.where(child, archive.read(people["mother"] * child, "_slot"), 0)
    total, find = positions(packed(child & (guardian == 0)))

    def next_of_kin(guardian: Array, rank: Array) -> Array:
        who = find(rank)
        parents = [ctx.people.read(who, side) for side in ("mother", "father")]
        elders = [archive.read(one, side) for one in parents for side in ("mother", "father")]
        found = jnp.zeros_like(who)
        for relative in (parents[1], *elders):
            found = jnp.where(found > 0, found, archive.read(relative, "_slot"))
        return guardian.at[who].set(found * (who > 0))

    guardian = in_batches(total, 8 * ctx.width, next_of_kin, guardian)
    head = jnp.where(guardian > 0, guardian, people.index)
    head = jnp.where(people.alive & (partner > 0) & (people["sex"] == MALE), partner, head)
    # The longest chain is from a baby to a parent and a grandparent who are children too,
    # and on to a guardian's partner.
    for _ in range(2):
        head = lax.optimization_barrier(take(head, head))
    return head, child & (guardian == 0)
