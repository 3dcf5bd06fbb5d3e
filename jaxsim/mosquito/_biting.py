"""Who is bitten today, worked out from the five interfaces alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, InputError
from jaxsim.mosquito._control import (
    CONTRADICTION,
    BedNets,
    IndoorSpraying,
    SprayContact,
    acting,
    protection,
)
from jaxsim.mosquito._interfaces import Adults, Feeding, Humans, OtherHosts, Residents, Visitors
from jaxsim.mosquito._part import LANDSCAPE, Part, only
from jaxsim.mosquito._varying import share

_ANY = 1e300
_CHANCES = ("human_fraction", "survival", "infectiousness")


class Hosts(NamedTuple):
    """What there is to bite.

    Attributes:
        time: the residents' time at risk as a `Sparse`, or None if there are none.
        weight: [entries of `time`] the availability of one resident of that stratum in that patch.
        present, visitors, others: [patches] availability.
        visiting: [patches] the visitors' infectiousness.
    """

    residents: Residents
    time: Any
    weight: Any
    present: Array
    visitors: Array
    visiting: Array
    others: Array


class Biting(NamedTuple):
    """One species' bites.

    Attributes:
        beta: [entries of time at risk] one resident's share of the patch's bites on people.
        imported: [patches] the part of kappa that comes from visitors.
    """

    feeding: Feeding
    beta: Any
    imported: Array


def offered(ctx: Context, part: Part, what: str, axis: str, values: Any) -> tuple[Context, Array]:
    """What a model handed over, with its shape checked now and its values during the run."""
    size, is_chance = part.places.count(axis), what in _CHANCES
    if values is None or jnp.shape(values) not in ((), (size,)):
        cause = f"its {what} has the shape {None if values is None else jnp.shape(values)}"
        raise InputError(type(part).__name__, cause, f"Return one value for each {axis}: {size}")
    values = jnp.broadcast_to(jnp.float64(values), (size,))
    wrong = ~((values >= 0) & (values <= (1 + 1e-12 if is_chance else _ANY)))
    fault = "is not from 0 to 1" if is_chance else "is negative, infinite or not a number"
    message = f"{type(part).__name__}'s {what} {fault}. Check its code, or keep counts below 1e15"
    return ctx.fail(wrong, message), values


def _all_offered(ctx: Context, part: Part, axis: str, given: Any, kind: Any) -> tuple[Context, Any]:
    if not isinstance(given, kind):
        cause = f"it returned {type(given).__name__}"
        raise InputError(type(part).__name__, cause, f"Return {kind.__name__}{kind._fields}")
    checked = {}
    for what, values in given._asdict().items():
        ctx, checked[what] = offered(ctx, part, what, axis, values)
    return ctx, kind(**checked)


def hosts_of(ctx: Context) -> tuple[Context, Hosts]:
    model = ctx.model
    places = model._plugin(LANDSCAPE).places
    present = visitors = visiting = others = jnp.zeros(len(places.patch))
    residents, time, weight = Residents(*jnp.zeros((3, len(places.stratum)))), None, None
    if humans := only(model, Humans):
        ctx, residents = _all_offered(ctx, humans, "stratum", humans.residents(ctx), Residents)
        time = humans._time_at_risk.sparse
        weight = time.shares * time.rows.spread(residents.biting_weight)
        present = time.columns.of(weight * time.rows.spread(residents.size))
    if guests := only(model, Visitors):
        ctx, visitors = offered(ctx, guests, "availability", "patch", guests.availability(ctx))
        ctx, visiting = offered(ctx, guests, "infectiousness", "patch", guests.infectiousness(ctx))
    if animals := only(model, OtherHosts):
        ctx, others = offered(ctx, animals, "availability", "patch", animals.availability(ctx))
    return ctx, Hosts(residents, time, weight, present, visitors, visiting, others)


def biting_of(ctx: Context, adults: Adults, hosts: Hosts) -> tuple[Context, Biting]:
    time, weight, visitors = hosts.time, hosts.weight, hosts.visitors
    people = bitten = hosts.present + visitors
    given = adults.feeding(ctx, people, hosts.others)
    ctx, feeding = _all_offered(ctx, adults, "patch", given, Feeding)
    if acting(ctx.model, BedNets | IndoorSpraying, adults.species):
        # Visitors have what covers the patch, and none of what is given by stratum.
        outside = protection(ctx, adults.species, lambda values: values, lambda values: 0.0)
        ctx = ctx.fail(outside.wrong, CONTRADICTION)
        turned, visitors = visitors * outside.repelled, visitors * outside.fed
        bitten = visitors
        if time is not None:
            own = protection(ctx, adults.species, time.columns.spread, time.rows.spread)
            ctx, there = ctx.fail(own.wrong, CONTRADICTION), weight * time.rows.spread(hosts.residents.size)
            turned += time.columns.of(there * own.repelled)
            bitten, weight = bitten + time.columns.of(there * own.fed), weight * own.fed
        fed = jnp.where(people > 0, share(bitten, people), outside.fed)
        repelled = jnp.where(people > 0, share(turned, people), outside.repelled)
        feeding = adults.hindered(feeding, jnp.minimum(fed, 1), jnp.minimum(repelled, 1))
    for spray in acting(ctx.model, SprayContact, adults.species):
        deaths = feeding.rate * feeding.human_fraction * spray._contact.today(ctx)
        feeding = feeding._replace(survival=feeding.survival * jnp.exp(-deaths))
    beta = None if time is None else weight * time.columns.spread(share(1, bitten))
    return ctx, Biting(feeding, beta, share(visitors, bitten) * hosts.visiting)
