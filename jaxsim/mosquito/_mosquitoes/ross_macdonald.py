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
    """Adult mosquitoes that feed at a given rate, as in the Ross-Macdonald model.

    Each day some are infected, some die, and the survivors disperse. Each parameter is a number or
    a table by patch and day. It adds the outputs `adults`, `infected_adults` and
    `infectious_adults`, by patch, of which each is a part of the one before.

    Args:
        daily_survival: the probability that an adult survives a day.
        incubation_days: the extrinsic incubation period, in whole days.
        feeding: the `Rate` of blood meals per mosquito. The default is 0.3 per day.
        human_fraction: the share of meals that are taken from people. The default is 0.9.
        eggs_per_meal: the eggs laid for each meal. The default is 25.
        dispersal: [patches, patches] the share of each patch's survivors that go to each patch in a
            day. By default they stay.
        egg_placement: [patches, habitats] the share of each patch's eggs that are laid in each
            habitat. By default they go to the habitat of the same label or position.
        emergence: [habitats, patches] the share of each habitat's new adults that go to each patch.
            By default they go to the patch of the same label or position.
        adults: the number of adults at the start. The default is 0.
        infected: how many of those are infected. The default is 0.
        infectious: how many of the infected can already transmit. The default is 0.
        stochastic: True holds whole counts and draws their changes at random. By default it follows
            the expected values.
        species: the vector's name, in a model with several. It prefixes the outputs, as in
            `funestus_adults`. By default there is one species, without a name.

    >>> from jaxsim import mosquito as mq
    >>> adults = mq.RossMacdonald(
    ...     daily_survival=0.9, incubation_days=12, dispersal=[[0.95, 0.05], [0.1, 0.9]]
    ... )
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
