"""The partners and children who come along when someone moves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context
from jaxsim.demography._partners.couples import spouse_and_prior
from jaxsim.demography._shared.columns import COHABITANT_DEATH, DEATH, MALE, OPEN, PARTNER, SINGLE
from jaxsim.kit.arrays import in_order, take
from jaxsim.kit.people import for_distinct
from jaxsim.kit.time import SLACK, YEAR

# Set until the person's next review: a move that they drew in their old group no longer holds.
CARRIED = Column("_carried", bool, default=False)
# Whoever a target has chosen makes that move, or the target would fall short.
_CHOSEN = "_due.transittarget"
_GROWN_UP = 22 * YEAR  # SOCSIM's

Chains = dict[str, Array]  # by id: a mother's "latest" child, and a child's "elder" sibling
Move = Callable[..., Context]


def no_chains(capacity: Mapping[str, int]) -> dict[str, Any]:
    """Each mother's children as a linked list, which runs through the dead too."""
    return {name: np.zeros(capacity["archive"], np.int32) for name in ("latest", "elder")}


def chained(chains: Chains, children: Array, mothers: Array) -> Chains:
    """Add children, by id, to their mothers' lists."""
    keys = jnp.sort(mothers.astype(jnp.int64) << 32 | children)
    mothers, children = (keys >> 32).astype(jnp.int32), keys.astype(jnp.int32)
    same, nowhere = mothers[1:] == mothers[:-1], chains["elder"].size
    chains, previous = in_order((chains, take(chains["latest"], mothers)))
    elder = jnp.where(jnp.append(False, same), jnp.roll(children, 1), previous)
    last = jnp.where(jnp.append(~same, True) & (mothers > 0), mothers, nowhere)
    known = jnp.where(mothers > 0, children, nowhere)
    return {
        "latest": chains["latest"].at[last].set(children, mode="drop"),
        "elder": chains["elder"].at[known].set(elder, mode="drop"),
    }


def led(ctx: Context, who: Array) -> Array:
    """Which movers have their partner among these movers too, as only polygamy allows."""
    partners = ctx.people.read(who, PARTNER.name)
    return (partners > 0) & jnp.isin(partners, who)


def follow(ctx: Context, chains: Chains, who: Array, time: Array, to: Array, move: Move) -> Context:
    """Call `move(ctx, slots, time, to)` for the households of people who have just moved."""
    movers = ctx.people[who]

    def carry_along(ctx: Context, slots: Array, time: Array, to: Array) -> Context:
        return move(ctx, slots, time, to, _carried=True)

    def turn(carry: tuple[Context, Array, Array]) -> tuple[Context, Array, Array]:
        # Each mover looks at one child or, at the end of a list of them, at one union.
        ctx, child, index = carry
        union, on_union = ctx.tables["unions"][index], (child == 0) & (index > 0)
        spouse, prior = spouse_and_prior(union, movers)
        is_open = on_union & (union["ending"] == OPEN)
        bereaved = on_union & jnp.isin(union["ending"], np.array([DEATH, COHABITANT_DEATH]))
        person = ctx.living(jnp.where(is_open, spouse, child))
        minor = (time - person["birth"] < _GROWN_UP - SLACK) & (person["union"] == 0)
        comes = is_open | (minor & (person["status"] == SINGLE))
        if _CHOSEN in person:
            comes &= jnp.isinf(person[_CHOSEN])
        slots = person.only(comes & person["_alive"] & (person["group"] != to)).index
        hers = take(chains["latest"], spouse) * ((is_open | bereaved) & (movers["sex"] == MALE))
        child = jnp.where(on_union, hers, take(chains["elder"], child))
        ctx = for_distinct(ctx, slots, carry_along, time, to)
        return ctx, child, jnp.where(on_union, prior, index)

    real = who > 0
    start = in_order((ctx, take(chains["latest"], movers["_id"]) * real, movers["union"] * real))
    return lax.while_loop(lambda carry: (carry[1] | carry[2]).any(), turn, start)[0]
