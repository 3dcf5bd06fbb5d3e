"""Adults that search for blood and for water in turn."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Model
from jaxsim.kit.inputs import is_traced
from jaxsim.kit.tables import AnyRate
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlace, PerPlaceAndDay
from jaxsim.mosquito._inputs.matrix import Matrix
from jaxsim.mosquito._inputs.sparse import Sparse
from jaxsim.mosquito._inputs.varying import Varying, chance, meals, share, within_a_day
from jaxsim.mosquito._mosquitoes.cohorts import MAX_INCUBATION, UNINFECTED, Cohorts, Linear, entries
from jaxsim.mosquito._slots.interfaces import Feeding


class BehaviouralStates(Cohorts):
    """Adult mosquitoes that alternate between seeking blood in patches and laying eggs in habitats.

    This is MicroMoB's BQ model. A site is a patch or a habitat, and patches come first. Each
    parameter can vary by its place and by day. By default, each matrix leads to the place of the
    same label or position. It adds the outputs `adults`, `infected_adults` and `infectious_adults`,
    by site.

    Args:
        daily_survival: the probability that an adult in a patch survives a day.
        daily_survival_laying: the probability that an adult in a habitat survives a day.
        daily_laying_chance: the probability that a survivor in a habitat lays its eggs that day.
        incubation_days: the extrinsic incubation period in whole days, by patch.
        most_feeding: the `Rate` of feeding where hosts are plentiful, by patch.
        saturation: how quickly feeding rises with the availability of hosts, by patch. The rate is
            half of `most_feeding` where the availability is 1 / `saturation`.
        eggs_per_meal: the eggs in a batch, by habitat. The default is 25.
        after_failing_to_feed: [patches, patches] where adults go if they find no meal. See above
            for the default.
        after_feeding: [patches, habitats] where adults go to lay. See above for the default.
        after_laying: [habitats, patches] where adults go after laying, and where new adults go. See
            above for the default.
        after_failing_to_lay: [habitats, habitats] where adults go if they have not laid. See above
            for the default.
        uninfected: [sites] the uninfected adults at the start. The default is 0.
        infected: [sites, days_left] the infected adults at the start, by the days until they can
            transmit, or [sites] adults that already can. The default is 0.
        stochastic: True holds whole counts and draws their changes at random. By default it follows
            the expected values.
        species: the vector's name, in a model with several. It prefixes the outputs, as in
            `funestus_adults`. By default there is one species, without a name.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> adults = mq.BehaviouralStates(
    ...     daily_survival=0.9,
    ...     daily_survival_laying=0.9,
    ...     daily_laying_chance=0.5,
    ...     incubation_days=12,
    ...     most_feeding=js.Rate(1, per="day"),
    ...     saturation=0.01,
    ... )
    """

    _sites = "site"

    def __init__(
        self,
        *,
        daily_survival: PerPlaceAndDay,
        daily_survival_laying: PerPlaceAndDay,
        daily_laying_chance: PerPlaceAndDay,
        incubation_days: PerPlaceAndDay,
        most_feeding: AnyRate,
        saturation: PerPlaceAndDay,
        eggs_per_meal: PerPlaceAndDay = 25,
        after_failing_to_feed: FromTo = None,
        after_feeding: FromTo = None,
        after_laying: FromTo = None,
        after_failing_to_lay: FromTo = None,
        uninfected: PerPlace = 0,
        infected: PerPlace = 0,
        stochastic: bool = False,
        species: str | None = None,
    ) -> None:
        self._kind(stochastic, species)
        at = self._at
        self._uninfected = self._starting(uninfected, "uninfected", "site")
        self._infected = self._starting(infected, "infected", "site", "days_left")
        if len(self._infected._values) > MAX_INCUBATION + 1:
            raise InputError(at("infected"), "it has too many days", f"Give up to {MAX_INCUBATION}")
        self._incubate(incubation_days, len(self._infected._values) - 1)
        self._survival = chance(daily_survival, at("daily_survival"))
        where = at("daily_survival_laying")
        self._survival_laying = chance(daily_survival_laying, where, "habitat")
        self._laying = chance(daily_laying_chance, at("daily_laying_chance"), "habitat")
        self._most_feeding = meals(most_feeding, at("most_feeding"))
        self._saturation = Varying(saturation, at("saturation"))
        self._eggs = Varying(eggs_per_meal, at("eggs_per_meal"), "habitat")
        # Those who succeeded today by site, and then those who failed.
        self._after = [
            Matrix(after_feeding, at("after_feeding"), "patch", "habitat"),
            Matrix(after_laying, at("after_laying"), "habitat", "patch"),
            Matrix(after_failing_to_feed, at("after_failing_to_feed"), "patch", "patch"),
            Matrix(after_failing_to_lay, at("after_failing_to_lay"), "habitat", "habitat"),
        ]
        self._moves: Any = None

    def bind_to(self, model: Model) -> BehaviouralStates:
        bound = super().bind_to(model)
        patches, sites = len(bound.places.patch), len(bound.places.site)
        blocks = [matrix.sparse for matrix in bound._after]
        corners = (0, patches, sites, sites + patches), (patches, 0, 0, patches)
        rows = [block.rows + at for block, at in zip(blocks, corners[0], strict=True)]
        columns = [block.columns + at for block, at in zip(blocks, corners[1], strict=True)]
        shares = [block.shares for block in blocks]
        joined = (jnp if any(map(is_traced, shares)) else np).concatenate(shares)
        moves = Sparse(np.concatenate(rows), np.concatenate(columns), joined, (2 * sites, sites))
        return bound.replace(_moves=moves)

    def _first(self, ctx: Context) -> Array:
        return jnp.column_stack([self._uninfected.counts, self._infected.table])

    def feeding(self, ctx: Context, humans: Array, others: Array) -> Feeding:
        found = self._saturation.today(ctx) * (humans + others)
        rate = self._most_feeding.today(ctx) * found / (1 + found)
        return Feeding(rate, share(humans, humans + others), self._survival.today(ctx))

    def hindered(self, feeding: Feeding, fed: Array, repelled: Array) -> Feeding:
        """The cycle is explicit here, so those killed die and those repelled go on searching."""
        rate, human, survival = feeding
        succeeds, killed = 1 - human * (1 - fed), jnp.maximum(1 - fed - repelled, 0)
        survival = survival * jnp.exp(-rate * human * killed)
        return Feeding(rate * succeeds, share(human * fed, succeeds), survival)

    def eggs(self, ctx: Context, feeding: Feeding) -> Array:
        laying = self._own(ctx)[len(self.places.patch) :].sum(1)
        return self._laid(ctx, self._eggs.today(ctx) * self._laying.today(ctx) * laying)

    def _fates(self, ctx: Context, feeding: Feeding) -> Array:
        """[3, sites] the chances to succeed, to fail and to die."""
        lives = jnp.concatenate([feeding.survival, self._survival_laying.today(ctx)])
        feeds = within_a_day(feeding.rate * feeding.human_fraction)
        succeeds = jnp.concatenate([feeds, self._laying.today(ctx)])
        return jnp.stack([lives * succeeds, lives * (1 - succeeds), 1 - lives])

    def advance(self, ctx: Context, feeding: Feeding, kappa: Array, emergents: Array) -> Context:
        counts, fates = self._a_day_on(self._own(ctx)), self._fates(ctx, feeding)[..., None]
        draws = ctx.random_cells(f"{self.name} fates", counts.shape)
        flows = draws.multinomial(counts, fates) if self.stochastic else counts * fates
        succeeded, failed, _ = flows
        fed, laid = jnp.split(succeeded, [len(self.places.patch)])
        laid += emergents[:, None] * (np.arange(self._columns) == UNINFECTED)
        leaving = jnp.concatenate([self._with_infections(ctx, fed, kappa), laid, failed])
        if self.stochastic:
            arrived = self._moves.scatter(ctx, f"{self.name} moves", leaving)
            return ctx.with_state(self.name, arrived)
        return ctx.with_state(self.name, self._moves.flow(leaving))

    def _linear(self, ctx: Context, feeding: Feeding) -> Linear:
        patches, sites = len(self.places.patch), len(self.places.site)
        rows, columns, values = entries(self._moves, self._fates(ctx, feeding)[:2].ravel())
        habitats = jnp.arange(sites - patches)
        return Linear(
            (rows % sites, columns, values),
            (rows % sites, columns, values * (rows < patches)),
            jnp.ones(patches),
            entries(self._after[1].sparse),
            (patches + habitats, habitats, self._eggs.today(ctx) * self._laying.today(ctx)),
            self._incubation.today(ctx),
            self._own(ctx).sum(1),
        )
