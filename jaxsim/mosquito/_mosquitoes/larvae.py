"""Larvae that compete for their habitat."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Output
from jaxsim.mosquito._inputs.aliases import PerPlace, PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import Varying, chance, share
from jaxsim.mosquito._slots.interfaces import Aquatic


class BevertonHolt(Aquatic):
    """Larvae that compete for their habitat, so that their survival falls as it fills.

    Each parameter is a number or a table by habitat and day. It adds the outputs `larvae` and
    `emergents`, by habitat.

    Args:
        capacity: the number of larvae at which competition halves their daily survival.
        daily_survival: the probability that a larva survives a day without competition.
        daily_molt_chance: the probability that a surviving larva emerges as an adult that day.
        larvae: the number of larvae at the start, by habitat. The default is 0.
        stochastic: True holds whole counts and draws their changes at random. By default it follows
            the expected values.
        species: the vector's name, in a model with several. It prefixes the outputs, as in
            `funestus_adults`. By default there is one species, without a name.

    >>> from jaxsim import mosquito as mq
    >>> larvae = mq.BevertonHolt(5000, daily_survival=0.9, daily_molt_chance=0.1, larvae=1000)
    """

    def __init__(
        self,
        capacity: PerPlaceAndDay,
        *,
        daily_survival: PerPlaceAndDay,
        daily_molt_chance: PerPlaceAndDay,
        larvae: PerPlace = 0,
        stochastic: bool = False,
        species: str | None = None,
    ) -> None:
        self._kind(stochastic, species)
        self._capacity = Varying(capacity, self._at("capacity"), "habitat")
        self._survival = chance(daily_survival, self._at("daily_survival"), "habitat")
        self._molting = chance(daily_molt_chance, self._at("daily_molt_chance"), "habitat")
        self._larvae = self._starting(larvae, "larvae", "habitat")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"larvae": self._zeros("habitat"), "emergents": self._zeros("habitat")}

    def init(self, ctx: Context) -> Context:
        return ctx.with_entries(self.name, larvae=self._larvae.counts)

    def outputs(self) -> Mapping[str, Output]:
        larvae = self._output("immature mosquitoes", "mosquitoes", "habitat")
        new = self._output("adults that emerged that day", "mosquitoes", "habitat", daily=True)
        return {self._named("larvae"): larvae, self._named("emergents"): new}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self._named(name): values for name, values in self._own(ctx).items()}

    def advance(self, ctx: Context, eggs: Array, control: Array) -> Context:
        larvae, capacity = self._own(ctx)["larvae"], self._capacity.today(ctx) * control
        lives = self._survival.today(ctx) * jnp.minimum(share(capacity, larvae + capacity), 1)
        molts = self._molting.today(ctx)
        fates = [lives * molts, lives * (1 - molts), 1 - lives]
        if self.stochastic:
            draws = ctx.random_cells(self.name, larvae.shape)
            emerged, stayed, _ = draws.multinomial(larvae, fates)
        else:
            emerged, stayed = larvae * fates[0], larvae * fates[1]
        return ctx.with_entries(self.name, larvae=stayed + eggs, emergents=emerged)

    def emergents(self, ctx: Context) -> Array:
        return self._own(ctx)["emergents"]

    def _supply(self) -> Varying:
        return self._capacity

    def _steady(self, emergents: Any, eggs: Any) -> BevertonHolt:
        molts, lives = (each._typical()._values[0] for each in (self._molting, self._survival))
        with np.errstate(all="ignore"):
            larvae = np.where(emergents > 0, emergents * (1 / molts - 1), 0) + eggs
            spare = larvae * molts * lives - emergents
            capacity = np.where(emergents > 0, emergents * larvae / spare, 0)
        if (short := (emergents > 0) & ~(spare > 0)).any():
            habitat = self.places.habitat[short.argmax()]
            cause = f"too few eggs are laid in habitat {habitat!r} to keep it up"
            remedy = "Raise `eggs_per_meal`, or the larvae's survival"
            raise InputError("Equilibrium", cause, remedy)
        return self.replace(
            _capacity=self._capacity._scaled_to(capacity, self.places),
            _larvae=self._larvae._set(larvae[:, None], self.places, whole=self.stochastic),
        )
