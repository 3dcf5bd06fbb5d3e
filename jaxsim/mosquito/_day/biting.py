"""Who is bitten today, worked out from the five interfaces alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, InputError
from jaxsim.kit.arrays import take
from jaxsim.kit.runs import value_from
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._control.protection import Protection, protection
from jaxsim.mosquito._control.rounds import acting
from jaxsim.mosquito._control.vector_control import IndoorSpraying, SprayContact
from jaxsim.mosquito._inputs.varying import share
from jaxsim.mosquito._slots.interfaces import (
    Adults,
    Feeding,
    Humans,
    OtherHosts,
    Residents,
    Visitors,
)
from jaxsim.mosquito._slots.part import LANDSCAPE, MosquitoPart, is_built_in, only

_ANY = 1e300
_UNPROTECTED = Protection(1.0, 1.0, 0.0)
# With their parameters checked, our own models can fail only in these: by counts that outgrow the
# samplers, or by a person's missing weight.
_AT_RISK = ("emergents", "infectious", "biting_weight")
_CHANCES = ("human_fraction", "survival", "infectiousness")


class Hosts(NamedTuple):
    """What there is to bite.

    Attributes:
        time: the residents' time at risk as a `Sparse`, or None if there are none.
        visitors, others: [patches] availability.
        visiting: [patches] the visitors' infectiousness.
        exposed: [strata] the biting weight of the person whom an EIR is of.
    """

    residents: Residents
    time: Any
    visitors: Array
    visiting: Array
    others: Array
    exposed: Any

    def present(self, counted: Any = 1.0) -> Array:
        """[patches] the availability of residents, with each stratum counted so many times."""
        if self.time is None:
            return jnp.zeros_like(self.visitors)
        return self.time.flow(self.residents.size * self.residents.biting_weight * counted)

    def bitten(self, terms: list[Protection], resident: Any = 1.0, visitor: Any = 1.0) -> Array:
        """[patches] as `present`, for all the people whom a try would end in a meal from."""
        # Visitors have what covers the patch, and none of what is given by stratum.
        own = sum(term.fed * self.present(term.holders * resident) for term in terms)
        return jnp.maximum(own + terms[0].fed * self.visitors * visitor, 0)


class Biting(NamedTuple):
    """One species' bites.

    Attributes:
        each: [patches] the share of bites on people that a unit of availability gets.
    """

    hosts: Hosts
    feeding: Feeding
    terms: list[Protection]
    each: Array

    def kappa(self, infectiousness: Any) -> Array:
        """[patches] from the residents' [strata] infectiousness, and the visitors'."""
        terms = [t if t.infecting is None else t._replace(holders=t.infecting) for t in self.terms]
        infecting = self.hosts.bitten(terms, infectiousness, self.hosts.visiting)
        return jnp.minimum(infecting * self.each, 1)

    def eir(self, infectious: Array) -> Array:
        """[strata] from [patches] infectious adults."""
        if self.hosts.time is None:
            return jnp.zeros_like(self.hosts.residents.size)
        each = zip(self.terms, self.by_term(infectious), strict=True)
        return self.hosts.exposed * jnp.maximum(sum(t.holders * own for t, own in each), 0)

    def by_term(self, infectious: Array) -> list[Array]:
        """[terms][strata] what each adds to the bites on a holder whose biting weight is 1."""
        bites = self.feeding.rate * self.feeding.human_fraction * infectious * self.each
        return [self.hosts.time.mean(term.fed * bites) for term in self.terms]

    def beta(self) -> tuple[Array, Array, Array]:
        """Patches, strata, and one resident's share of that patch's bites on people."""
        time, weight = self.hosts.time, self.hosts.residents.biting_weight
        own = (
            take(t.holders * weight, time.rows) * take(t.fed * self.each, time.columns)
            for t in self.terms
        )
        return time.columns, time.rows, time.shares * sum(own)


def offered(
    ctx: Context, part: MosquitoPart, what: str, axis: str, values: Any
) -> tuple[Context, Array]:
    """What a model handed over, with its shape checked now and its values during the run."""
    size, is_chance = part.places.count(axis), what in _CHANCES
    if values is None or jnp.shape(values) not in ((), (size,)):
        cause = f"its {what} has the shape {None if values is None else jnp.shape(values)}"
        raise InputError(type(part).__name__, cause, f"Return one value for each {axis}: {size}")
    values = jnp.broadcast_to(jnp.float64(values), (size,))
    if is_built_in(part) and not (part.stochastic and what in _AT_RISK):
        return ctx, values
    wrong = ~((values >= 0) & (values <= (1 + 1e-12 if is_chance else _ANY)))
    fault = "is not from 0 to 1" if is_chance else "is negative, infinite or not a number"
    message = f"{type(part).__name__}'s {what} {fault}. Check its code, or keep counts below 1e15"
    return ctx.fail(wrong, message), values


def asked(ctx: Context, part: MosquitoPart, method: str, axis: str) -> tuple[Context, Array]:
    """As `offered`, for what one of its methods returns."""
    ctx, values = value_from(getattr(part, method), ctx, ctx)
    return offered(ctx, part, method, axis, values)


def _all_offered(
    ctx: Context, part: MosquitoPart, axis: str, given: Any, kind: Any
) -> tuple[Context, Any]:
    if not isinstance(given, kind):
        cause = f"it returned {type(given).__name__}"
        raise InputError(type(part).__name__, cause, f"Return {kind.__name__}{kind._fields}")
    checked = {}
    for what, values in given._asdict().items():
        ctx, checked[what] = offered(ctx, part, what, axis, values)
    return ctx, kind(**checked)


def hosts_of(ctx: Context) -> tuple[Context, Hosts]:
    model = ctx.model
    places = model.plugin(LANDSCAPE).places
    visitors = visiting = others = jnp.zeros(len(places.patch))
    residents, time = Residents(*jnp.zeros((3, len(places.stratum)))), None
    if humans := only(model, Humans):
        ctx = humans._counted(ctx)
        ctx, given = value_from(humans.residents, ctx, ctx)
        ctx, residents = _all_offered(ctx, humans, "stratum", given, Residents)
        time = humans._time_at_risk.sparse
    if guests := only(model, Visitors):
        ctx, visitors = asked(ctx, guests, "availability", "patch")
        ctx, visiting = asked(ctx, guests, "infectiousness", "patch")
    if animals := only(model, OtherHosts):
        ctx, others = asked(ctx, animals, "availability", "patch")
    exposed = 1.0 if humans and humans._eir_per_weight else residents.biting_weight
    return ctx, Hosts(residents, time, visitors, visiting, others, exposed)


def biting_of(ctx: Context, adults: Adults, hosts: Hosts) -> tuple[Context, Biting]:
    people = bitten = hosts.present() + hosts.visitors
    terms = [_UNPROTECTED]
    ctx, given = value_from(adults.feeding, ctx, ctx, people, hosts.others)
    ctx, feeding = _all_offered(ctx, adults, "patch", given, Feeding)
    if acting(ctx.model, BedNets | IndoorSpraying, adults.species):
        ctx, terms = protection(ctx, adults.species)
        bitten = hosts.bitten(terms)
        turned = hosts.bitten([t._replace(fed=t.repelled) for t in terms])
        fed = jnp.where(people > 0, share(bitten, people), terms[0].fed)
        repelled = jnp.where(people > 0, share(turned, people), terms[0].repelled)
        feeding = adults.hindered(feeding, jnp.clip(fed, 0, 1), jnp.clip(repelled, 0, 1))
    for spray in acting(ctx.model, SprayContact, adults.species):
        deaths = feeding.rate * feeding.human_fraction * spray._contact.today(ctx)
        feeding = feeding._replace(survival=feeding.survival * jnp.exp(-deaths))
    return ctx, Biting(hosts, feeding, terms, share(1, bitten))
