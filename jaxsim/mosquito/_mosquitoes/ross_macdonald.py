"""Adults that feed at a given rate."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Model, Rate
from jaxsim.kit.tables import AnyRate
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlace, PerPlaceAndDay
from jaxsim.mosquito._inputs.matrix import Matrix
from jaxsim.mosquito._inputs.varying import Varying, chance, meals
from jaxsim.mosquito._mosquitoes.cohorts import UNINFECTED, Cohorts, Linear, entries
from jaxsim.mosquito._slots.interfaces import Feeding

_FEEDING = Rate(0.3, per="day")


class RossMacdonald(Cohorts):
    """Each day adults are infected, survive where they are, and then move. Arguments are by patch.

    Args:
        incubation_days: the extrinsic incubation period, in whole days.
        feeding: meals per mosquito.
        human_fraction: the share of meals taken from people.
        dispersal: [patches, patches] where survivors go. By default they stay.
        egg_placement: [patches, habitats] where eggs are laid.
        emergence: [habitats, patches] where new adults go.
        adults, infected, infectious: at the start; each is a part of the one before.
    """

    _sites = "patch"

    def __init__(
        self,
        *,
        daily_survival: PerPlaceAndDay,
        incubation_days: PerPlaceAndDay,
        feeding: AnyRate = _FEEDING,
        human_fraction: PerPlaceAndDay = 0.9,
        eggs_per_meal: PerPlaceAndDay = 25,
        dispersal: FromTo = None,
        egg_placement: FromTo = None,
        emergence: FromTo = None,
        adults: PerPlace = 0,
        infected: PerPlace = 0,
        infectious: PerPlace = 0,
        stochastic: bool = False,
        species: str | None = None,
    ) -> None:
        self._kind(stochastic, species)
        self._incubate(incubation_days)
        self._survival = chance(daily_survival, self._at("daily_survival"))
        self._feeding = meals(feeding, self._at("feeding"))
        self._human_fraction = chance(human_fraction, self._at("human_fraction"))
        self._eggs = Varying(eggs_per_meal, self._at("eggs_per_meal"))
        self._dispersal = Matrix(dispersal, self._at("dispersal"), "patch", "patch")
        self._placement = Matrix(egg_placement, self._at("egg_placement"), "patch", "habitat")
        self._emergence = Matrix(emergence, self._at("emergence"), "habitat", "patch")
        given = {"adults": adults, "infected": infected, "infectious": infectious}
        self._start = [self._starting(values, name, "patch") for name, values in given.items()]

    def check_model(self, model: Model) -> None:
        adults, infected, infectious = self._start
        infected._within(adults.counts, "`adults`")
        infectious._within(infected.counts, "`infected`")

    def _first(self, ctx: Context) -> Array:
        adults, infected, infectious = (given.counts for given in self._start)
        # As if infections had been steady: a cohort that is a day older has survived a day more.
        age = self._longest - np.arange(1, self._columns - 1)[:, None]
        survival = self._survival.today(ctx)
        older = jnp.where(
            survival > 0, jnp.where(survival > 0, survival, 1) ** jnp.maximum(age, 1), 0
        )
        shares = jnp.where(age > 0, older, age == 0)
        shares, incubating = shares / shares.sum(0), jnp.maximum(infected - infectious, 0)
        draws = ctx.random_cells(f"{self.name} start", survival.shape)
        cohorts = draws.multinomial(incubating, shares) if self.stochastic else incubating * shares
        return jnp.column_stack([jnp.maximum(adults - infected, 0), infectious, cohorts.T])

    def feeding(self, ctx: Context, humans: Array, others: Array) -> Feeding:
        parameters = self._feeding, self._human_fraction, self._survival
        return Feeding(*(each.today(ctx) for each in parameters))

    def eggs(self, ctx: Context, feeding: Feeding) -> Array:
        laid = self._eggs.today(ctx) * feeding.rate * self._own(ctx).sum(1)
        # Poisson counts that are shared out at random are Poisson again.
        return self._laid(ctx, self._placement.sparse.flow(laid))

    def advance(self, ctx: Context, feeding: Feeding, kappa: Array, emergents: Array) -> Context:
        counts = self._a_day_on(self._own(ctx))
        counts = self._with_infections(ctx, counts, feeding.rate * feeding.human_fraction * kappa)
        new = emergents[:, None]
        dispersal, emergence = self._dispersal.sparse, self._emergence.sparse
        if self.stochastic:
            counts = dispersal.scatter(ctx, f"{self.name} moves", counts, 1 - feeding.survival)
            new = new if emergence.is_identity else emergence.scatter(ctx, f"{self.name} new", new)
        else:
            counts, new = dispersal.flow(counts * feeding.survival[:, None]), emergence.flow(new)
        return ctx.with_state(self.name, counts + new * (np.arange(self._columns) == UNINFECTED))

    def _linear(self, ctx: Context, feeding: Feeding) -> Linear:
        moves = entries(self._dispersal.sparse, feeding.survival)
        return Linear(
            moves,
            moves,
            feeding.rate * feeding.human_fraction,
            entries(self._emergence.sparse),
            entries(self._placement.sparse, self._eggs.today(ctx) * feeding.rate),
            self._incubation.today(ctx),
            self._own(ctx).sum(1),
        )
