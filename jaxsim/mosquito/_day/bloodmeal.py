"""How infection passes between mosquitoes and people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, InputError, Model, Output, Rate, Tabulated
from jaxsim.kit.inputs import caution
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._day.biting import Biting, asked
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import chance, eir_of
from jaxsim.mosquito._slots.interfaces import Adults, Humans, OtherHosts, Visitors
from jaxsim.mosquito._slots.part import (
    EQUILIBRIUM,
    MosquitoPart,
    is_yet_to_settle,
    of_species,
    only,
    parts,
)

_BY_PATCH = {
    "kappa": ("chance that a bite on a person infected the mosquito that day", "1"),
    "feeding_rate": ("meals per mosquito that day", "per day"),
    "human_fraction": ("share of that day's meals taken from people", "1"),
    "adult_survival": ("chance that a feeding adult survived that day", "1"),
}


class Meal(MosquitoPart):
    """What gives each species its kappa and people their EIR, and reports them."""

    static = ("_species", "_has_humans")
    _slot = "bloodmeal"
    _species: tuple[str | None, ...]
    _has_humans: bool

    def bind_to(self, model: Model) -> Any:
        species = tuple(adults.species for adults in parts(model, Adults) if adults._bites)
        has_humans = bool(parts(model, Humans))
        return super().bind_to(model).replace(_species=species, _has_humans=has_humans)

    def _exchange(self, ctx: Context, adults: Adults, biting: Biting) -> tuple[Context, Array, Any]:
        """One species' [patches] kappa and [strata] EIR."""
        raise NotImplementedError

    def _other_eir(self, ctx: Context) -> Any:
        return jnp.zeros(len(self.places.stratum))

    def _by_net(self, ctx: Context, bitings: Mapping[str, Biting]) -> tuple[Array, ...]:
        """As in `Bites`."""
        return ()

    def outputs(self) -> Mapping[str, Output]:
        outputs = {
            of_species(species, name): self._output(*words, "patch", daily=True)
            for species in self._species
            for name, words in _BY_PATCH.items()
        }
        if self._has_humans:
            bites = "infectious bites per person"
            eir = self._output(f"{bites} that day", "per day", "stratum", daily=True)
            outputs |= {of_species(species, "eir"): eir for species in (None, *self._species)}
            outputs["infectious_bites"] = self._output(bites, "bites", "stratum", tally=True)
        return outputs

    def state(self, capacity: Mapping[str, int]) -> Any:
        outputs = self.outputs().items()
        return {name: self._zeros(next(iter(output.coords))) for name, output in outputs}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return self._own(ctx)

    def _serve(
        self, ctx: Context, bitings: Mapping[str, Biting]
    ) -> tuple[Context, dict[str, Array], Array]:
        """Kappa by the name of each adult model, and the EIR of all together."""
        values: dict[str, Any] = {}
        kappas, total = {}, self._other_eir(ctx)
        for adults in parts(ctx.model, Adults):
            if adults._bites:
                biting = bitings[adults.name]
                ctx, kappas[adults.name], eir = self._exchange(ctx, adults, biting)
                by_patch = kappas[adults.name], *biting.feeding
                values |= zip(map(adults._named, _BY_PATCH), by_patch, strict=True)
                values[adults._named("eir")], total = eir, total + eir
        own = self._own(ctx)
        values |= {"eir": total, "infectious_bites": own.get("infectious_bites", 0) + total}
        return ctx.with_state(self.name, {name: values[name] for name in own}), kappas, total


class Bloodmeal(Meal):
    """Pass infection between mosquitoes and people, by sharing out each patch's bites.

    Residents and visitors are bitten in proportion to their availability. It adds the outputs `eir`
    and `infectious_bites`, by stratum. By patch, it adds `feeding_rate`, `human_fraction`,
    `adult_survival` and `kappa`, which is the probability that a bite on a person infects the
    mosquito.

    >>> from jaxsim import mosquito as mq
    >>> meal = mq.Bloodmeal()
    """

    def __init__(self) -> None:
        pass

    def check_model(self, model: Model) -> None:
        if not self._species or not (self._has_humans or parts(model, Visitors)):
            cause = "it needs adults that bite, which AdultTrace's do not, and people to be bitten"
            raise InputError(type(self).__name__, cause, "Add them, or use Forcing in its place")

    def _exchange(self, ctx: Context, adults: Adults, biting: Biting) -> tuple[Context, Array, Any]:
        ctx, infectious = asked(ctx, adults, "infectious", "patch")
        return ctx, biting.kappa(biting.hosts.residents.infectiousness), biting.eir(infectious)

    def _by_net(self, ctx: Context, bitings: Mapping[str, Biting]) -> tuple[Array, ...]:
        each = [
            bitings[adults.name].by_term(asked(ctx, adults, "infectious", "patch")[1])
            for adults in parts(ctx.model, Adults)
            if adults._bites
        ]
        return tuple(sum(term[1:], term[0]) for term in zip(*each, strict=True))


class SimpleBloodmeal(Bloodmeal):
    """A `Bloodmeal` for a model whose only hosts are its residents.

    It has the same outputs, and refuses a model that has visitors or other hosts.

    >>> from jaxsim import mosquito as mq
    >>> meal = mq.SimpleBloodmeal()
    """

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if only(model, Visitors) or only(model, OtherHosts):
            cause = "it would ignore the model's visitors or other hosts"
            raise InputError("SimpleBloodmeal", cause, "Use Bloodmeal, or leave them out")


class Forcing(Meal):
    """Give the exposure of mosquitoes or of people directly, in place of a `Bloodmeal`.

    Mosquitoes and people then do not infect each other, so either can be studied alone. It has the
    outputs of `Bloodmeal`, for whichever of the two the model has.

    Args:
        kappa: the probability that a bite on a person infects the mosquito, by patch and day. By
            default no mosquito is infected.
        eir: a `Rate` of infectious bites per person, by stratum and day. With `Falciparum` it is
            per average adult. By default it is 0, except that individual people who start at an
            `Equilibrium` keep that equilibrium's EIR.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> exposure = mq.Forcing(eir=js.Rate(20, per="year"))
    """

    def __init__(
        self, *, kappa: PerPlaceAndDay | None = None, eir: Rate | Tabulated | None = None
    ) -> None:
        self._kappa = None if kappa is None else chance(kappa, self._at("kappa"))
        self._eir = None if eir is None else eir_of(eir, self._at("eir"))

    def check_model(self, model: Model) -> None:
        uses = {"kappa": (self._kappa, self._species), "eir": (self._eir, self._has_humans)}
        for name, (given, used) in uses.items():
            if given is not None and not used:
                raise InputError(self._at(name), "nothing in the model takes it", "Leave it out")
        is_exposed = self._eir is not None or is_yet_to_settle(model)
        if is_exposed and any(nets._is_personal for nets in parts(model, BedNets)):
            cause = "the EIR is given, so the nets protect nobody"
            caution("Forcing", cause, "Use Bloodmeal in its place")

    def _exchange(self, ctx: Context, adults: Adults, biting: Biting) -> tuple[Context, Array, Any]:
        kappa = jnp.zeros_like(biting.each) if self._kappa is None else self._kappa.today(ctx)
        return ctx, kappa, jnp.zeros_like(biting.hosts.residents.size)

    def _other_eir(self, ctx: Context) -> Any:
        if self._eir is not None:
            return self._eir.today(ctx)
        held = ctx.states.get(EQUILIBRIUM)
        return held["eir"] if held else super()._other_eir(ctx)
