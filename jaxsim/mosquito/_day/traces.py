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
    """Adult mosquitoes emerge in numbers that you give, however many eggs were laid.

    It adds the output `emergents`, by habitat.

    Args:
        daily_emergence: new adults per day, as a number or a table by habitat and day.
        stochastic: True draws Poisson counts with that mean. By default it is used as it is.
        species: the vector's name, in a model with several. It prefixes the outputs, as in
            `funestus_adults`. By default there is one species, without a name.

    >>> from jaxsim import mosquito as mq
    >>> larvae = mq.AquaticTrace({"habitat": {"pond": 300, "ditch": 100}})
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
    """Eggs are laid in numbers that you give, so that an aquatic model can be studied alone.

    These adults bite nobody, and have no outputs.

    Args:
        daily_eggs: eggs per day, as a number or a table by habitat and day.
        species: the vector's name, in a model with several. By default it has none.

    >>> from jaxsim import mosquito as mq
    >>> adults = mq.AdultTrace(5000)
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
    """Visitors in numbers that you give, who take a share of the bites and can infect mosquitoes.

    Each argument is a number or a table by patch and day.

    Args:
        availability: the visitors, counted in residents whose biting weight is 1. The default is 0.
        infectiousness: the probability that a bite on a visitor infects the mosquito. The default
            is 0.

    >>> from jaxsim import mosquito as mq
    >>> visitors = mq.VisitorTrace(availability=50, infectiousness=0.05)
    """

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
    """Livestock and other sources of blood, in numbers that you give.

    They divert bites from people if the adult model is `BehaviouralStates`. As in MicroMoB, they
    have no effect on `RossMacdonald`. Lower its `human_fraction` instead.

    Args:
        availability: the hosts, counted in residents whose biting weight is 1, as a number or a
            table by patch and day. The default is 0.

    >>> from jaxsim import mosquito as mq
    >>> cattle = mq.OtherHostTrace({"patch": {"river": 400, "hill": 100}})
    """

    def __init__(self, availability: PerPlaceAndDay = 0.0) -> None:
        self._availability = Varying(availability, self._at("availability"))

    def availability(self, ctx: Context) -> Array:
        return self._availability.today(ctx)
