"""The ending of unions where a person can have several at once.

`_partner` and the clock of divorce are those of a person's latest open union. The others are
found through each union's link to the one before it.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Context, Rows
from jaxsim.demography._partners.couples import parting, spouse_and_prior
from jaxsim.demography._shared.columns import COHABITING, MARRIED, OPEN, PARTNER
from jaxsim.kit.arrays import in_order
from jaxsim.kit.people import for_distinct


def part(ctx: Context, who: Array, time: Array, *, by_death: bool) -> Context:
    """Close all the open unions of the dying, or the latest of those who separate."""
    one = ctx.people[who]
    one = one.only(one[PARTNER.name] > 0)
    ending, after = parting(one, one["status"] == COHABITING, by_death=by_death)

    def close(ctx: Context, index: Array) -> tuple[Context, Array]:
        union = ctx.tables["unions"][index]
        spouse, prior = spouse_and_prior(union, one)
        closes = (index > 0) & (union["ending"] == OPEN)
        table = ctx.tables["unions"].set(index * closes, {"end": time, "ending": ending})
        left = [ctx.living(spouse).index, *([] if by_death else [one.index])]
        slots = jnp.concatenate([rows * closes for rows in left])
        values = (jnp.tile(jnp.broadcast_to(v, who.shape), len(left)) for v in (time, after))
        # Two people of one batch may leave the same spouse.
        return for_distinct(ctx.with_table("unions", table), slots, _settle, *values), prior

    if not by_death:
        return close(ctx, _latest_open(ctx, one))[0]
    start = in_order((ctx, one["union"] * (one.index > 0)))
    return lax.while_loop(lambda carry: carry[1].any(), lambda carry: close(*carry), start)[0]


def _latest_open(ctx: Context, people: Rows) -> Array:
    def back(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        union = ctx.tables["unions"][carry[0]]
        closed = (carry[0] > 0) & (union["ending"] != OPEN)
        return jnp.where(closed, spouse_and_prior(union, people)[1], carry[0]), closed.any()

    start = (people["union"] * (people.index > 0), jnp.array(True))
    return lax.while_loop(lambda carry: carry[1], back, start)[0]


def _settle(ctx: Context, who: Array, time: Array, after: Array) -> Context:
    """People who have lost a union stay married if they have another."""
    people = ctx.people[who]
    union = ctx.tables["unions"][_latest_open(ctx, people)]
    married = union.index > 0
    alone = jnp.where(people["status"] == COHABITING, people["_unwed_status"], after)
    return ctx.write(
        who,
        time,
        status=jnp.where(married, MARRIED, alone),
        _partner=ctx.living(spouse_and_prior(union, people)[0]).index,
        _union_changed=jnp.where(married, union["start"], time),
    )
