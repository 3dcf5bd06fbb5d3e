"""Nets that are each one person's: who gets them in a round, and who still uses them."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Rows
from jaxsim.kit.arrays import take, when
from jaxsim.kit.people import Stretch, over_everyone, write_dense
from jaxsim.mosquito._control.nets import ACCESS, BedNets
from jaxsim.mosquito._control.receipt import luck_in_round
from jaxsim.mosquito._control.rounds import day_of
from jaxsim.mosquito._humans.people import PeopleAtHome
from jaxsim.mosquito._slots.part import parts

_TOO_MANY = "the coverages of the nets handed out on one day add up to more than 1. Lower them"


def net_of(ctx: Context, kind: BedNets, people: Rows) -> tuple[Array, Array]:
    """Float32: whether each uses a net of this kind, and how much of its insecticide is left."""
    if kind._held:
        uses = jnp.float32((people[kind._held] > 0) * kind._left(ctx, "retention"))
        return uses, uses * jnp.float32(kind._left(ctx, "decay"))
    uses = people[kind.name]
    # A net that the starting table gives no date is new at the start.
    received = people[kind._received]
    age = jnp.maximum(ctx.time - jnp.where(jnp.isnan(received), ctx.start, received), 0)
    return jnp.float32(uses), uses * jnp.exp(jnp.float32(-age * kind._fading["decay"]))


def handed_out(ctx: Context) -> Context:
    """After today's rounds, and without the nets that have been given up."""
    [humans] = parts(ctx.model, PeopleAtHome)
    kinds = [kind for kind in parts(ctx.model, BedNets) if not kind._held]
    dates = [kind._rounds.latest(ctx) for kind in kinds]
    coverages = [_coverage(ctx, humans, kind) for kind in kinds]
    for k, kind in enumerate(kinds):
        own, date = kind._own(ctx), dates[k]
        is_together = (day_of(ctx, other) == day_of(ctx, date) for other in dates)
        shares = jnp.stack([c * same for c, same in zip(coverages, is_together, strict=True)])
        # Between rounds, a change of coverage applies to the latest one.
        span = jnp.stack([shares[:k].sum(0), shares[k]])
        is_due = (date > own["round"]) | ((date > -jnp.inf) & (span != own["span"]).any())
        for_all = np.array([[each._among.people.is_everyone] for each in kinds])
        most = jnp.maximum((shares * for_all).sum(0), shares.max(0))
        reached = functools.reduce(jnp.maximum, (n._own(ctx)["reached"] for n in kinds), most)
        reach = jnp.maximum(reached, _by_stratum(humans, kind, kind._reachable.today(ctx)))
        give = functools.partial(_round, humans, kinds, k, date, shares, reach)
        ctx = when(is_due, functools.partial(over_everyone, action=give), ctx)
        reached = jnp.where(is_due, reached, own["reached"])
        ctx = ctx.with_entries(kind.name, round=date, span=span, reached=reached)

    def kept(ctx: Context, stretch: Stretch) -> Context:
        people = stretch.people
        uses = {n.name: people[n.name] & ~(people[n._until] <= ctx.time) for n in kinds}
        return write_dense(ctx, stretch, uses)

    return over_everyone(ctx, kept) if kinds else ctx


def _by_stratum(humans: PeopleAtHome, kind: BedNets, shares: Array) -> Array:
    """Where the strata are the patches, a patch's nets go to those who live in it."""
    if kind._coverage._axis == "stratum" or kind.places.stratum == kind.places.patch:
        return shares
    return humans._time_at_risk.sparse.mean(shares)


def _coverage(ctx: Context, humans: PeopleAtHome, kind: BedNets) -> Array:
    return _by_stratum(humans, kind, kind._covered_today(ctx))


def _round(
    humans: PeopleAtHome,
    kinds: Sequence[BedNets],
    which: int,
    date: Array,
    shares: Array,
    reach: Array,
    ctx: Context,
    stretch: Stretch,
) -> Context:
    """One kind's round, in which a net replaces any older one.

    Args:
        shares: [kinds, strata] the coverages of that day's rounds. Each goes to the next stretch of
            luck, and so to other people.
    """
    people, day, kind = stretch.people, day_of(ctx, date).astype(jnp.int32), kinds[which]
    stratum, draws = humans._stratum(people), ctx.draws("nets", people, day)
    offered = [
        take(share, stratum) * each._among.people.bound(ctx.model).passes(people, date)
        for each, share in zip(kinds, shares, strict=True)
    ]
    before, total = sum(offered[:which]), sum(offered)
    ctx = ctx.fail(people.alive & (total > 1 + 1e-9), _TOO_MANY)
    drawn = ctx.draws("access to nets", people, 0).uniform()
    access = jnp.where(people[ACCESS] < 0, drawn, people[ACCESS])
    if kind._correlation is None:
        own = jnp.maximum(take(reach, stratum), total)
        luck = jnp.where(access < own, draws.uniform(0) * own, 1)
    else:
        luck = luck_in_round(access, draws.uniform(0), kind._correlation)
    gets = (luck >= before) & (luck < before + offered[which])
    for other in kinds:
        gets &= ~(people[other._received] > date)
    keeps = ~gets & kind._keeps & (people[kind._received] != date)
    values: dict[str, Any] = {other.name: people[other.name] & ~gets for other in kinds}
    rate = kind._fading["retention"]
    until = jnp.where(rate > 0, date + draws.exponential(1) / rate, jnp.nan)
    values |= {
        ACCESS: access,
        kind.name: gets | (keeps & people[kind.name]),
        kind._received: jnp.where(gets, date, people[kind._received]),
        kind._until: jnp.where(gets, until, people[kind._until]),
    }
    return write_dense(ctx, stretch, values)
