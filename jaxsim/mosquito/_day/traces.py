"""Models that replay given values, whatever else happens."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Output
from jaxsim.kit.inputs import caution
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import Varying, chance
from jaxsim.mosquito._slots.interfaces import Adults, Aquatic, Feeding, OtherHosts, Visitors


class AquaticTrace(Aquatic):
    """Adults emerge at a given pace, or as Poisson counts with that mean. Eggs are ignored.

    Args:
        daily_emergence: by habitat.
    """

    def __init__(
        self,
        daily_emergence: PerPlaceAndDay,
        *,
        stochastic: bool = False,
        species: str | None = None,
    ) -> None:
        self._kind(stochastic, species)
        self._emergence = Varying(daily_emergence, self._at("daily_emergence"), "habitat")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"emergents": self._zeros("habitat")}

    def outputs(self) -> Mapping[str, Output]:
        output = self._output("adults that emerged that day", "mosquitoes", "habitat", daily=True)
        return {self._named("emergents"): output}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self._named("emergents"): self.emergents(ctx)}

    def advance(self, ctx: Context, eggs: Array, control: Array) -> Context:
        mean = self._emergence.today(ctx) * control
        draws = ctx.random_cells(self.name, mean.shape)
        emergents = draws.poisson(mean) if self.stochastic else mean
        return ctx.with_entries(self.name, emergents=emergents)

    def emergents(self, ctx: Context) -> Array:
        return self._own(ctx)["emergents"]

    def _supply(self) -> Varying:
        return self._emergence

    def _steady(self, emergents: Any, eggs: Any) -> AquaticTrace:
        return self.replace(_emergence=self._emergence._scaled_to(emergents, self.places))


class AdultTrace(Adults):
    """Eggs are laid at a given pace. These adults bite nobody.

    Args:
        daily_eggs: by habitat.
    """

    _bites = False

    def __init__(self, daily_eggs: PerPlaceAndDay, *, species: str | None = None) -> None:
        self._kind(False, species)
        self._eggs = Varying(daily_eggs, self._at("daily_eggs"), "habitat")

    def feeding(self, ctx: Context, humans: Array, others: Array) -> Feeding:
        return Feeding(0.0, 0.0, 1.0)

    def infectious(self, ctx: Context) -> Array:
        return jnp.float64(0)

    def eggs(self, ctx: Context, feeding: Feeding) -> Array:
        return self._eggs.today(ctx)

    def advance(self, ctx: Context, feeding: Feeding, kappa: Array, emergents: Array) -> Context:
        return ctx


class VisitorTrace(Visitors):
    """Visitors as given, by patch. The arguments are what the methods of `Visitors` return."""

    def __init__(
        self, availability: PerPlaceAndDay = 0.0, infectiousness: PerPlaceAndDay = 0.0
    ) -> None:
        self._availability = Varying(availability, self._at("availability"))
        self._infectiousness = chance(infectiousness, self._at("infectiousness"))
        args, keywords = self.given_arguments()
        if not args and list(keywords) == ["infectiousness"] and self._infectiousness._is_set:
            cause = "it has no effect, as by default there are no visitors"
            caution(self._at("infectiousness"), cause, "Give their `availability`")

    def availability(self, ctx: Context) -> Array:
        return self._availability.today(ctx)

    def infectiousness(self, ctx: Context) -> Array:
        return self._infectiousness.today(ctx)


class OtherHostTrace(OtherHosts):
    """Other hosts as given, by patch, in residents of biting weight 1.

    They draw bites from `BehaviouralStates`. As in MicroMoB, they have no effect on
    `RossMacdonald`, whose `human_fraction` is given: lower that in their place.
    """

    def __init__(self, availability: PerPlaceAndDay = 0.0) -> None:
        self._availability = Varying(availability, self._at("availability"))

    def availability(self, ctx: Context) -> Array:
        return self._availability.today(ctx)
