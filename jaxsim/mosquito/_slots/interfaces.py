"""The five slots of a mosquito-borne model, and what passes between them.

A model of your own derives from one of these. It declares `state`, `outputs` and `report` as any
component does, and `Landscape` calls the methods here in the day's order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Context, Model
from jaxsim.kit.arrays import take
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlaceAndDay
from jaxsim.mosquito._inputs.matrix import Matrix
from jaxsim.mosquito._inputs.varying import chance, share
from jaxsim.mosquito._slots.part import MosquitoPart

# Of a feeding cycle, the share spent searching: 0.68 days in 3 (Le Menach et al. 2007).
_SEARCHING = 0.68 / 3


class Feeding(NamedTuple):
    """[patches] each: meals a day, the share of them taken from people, and daily survival."""

    rate: Any
    human_fraction: Any
    survival: Any


class Residents(NamedTuple):
    """[strata] each: the people, their mean biting weight, and the chance that a bite on them
    infects the mosquito."""

    size: Any
    biting_weight: Any
    infectiousness: Any


@dataclass(frozen=True)
class Bites:
    """What people are exposed to today.

    Attributes:
        eir: [strata] infectious bites per person.
    """

    eir: Array
    _weight: Array
    _chance: Array
    _evenness: Array | None
    _away: tuple[Array, Array] | None  # an imported force, and the bites received elsewhere
    # Where people hold nets: [strata] the bites on someone without one, and then what each of the
    # nets' terms adds to them.
    _by_net: tuple[Array, ...] = ()

    @property
    def force(self) -> Array:
        """[strata] the force of infection per day, with uneven exposure and travel."""
        return self._force(lambda values: values, 1.0)

    def _force_on(self, stratum: Array, weight: Array, at_home: ArrayLike = 1.0) -> Array:
        """The force on people who each have a biting weight of their own. `at_home` multiplies
        their bites in the landscape, and not those of travel."""
        relative = weight * take(share(1, self._weight), stratum)
        return self._force(lambda values: take(values, stratum), relative, at_home)

    def _most_on(self, weight: Array, at_home: ArrayLike = 1.0) -> Array:
        """An upper bound on that, whatever their strata."""
        return self._force(jnp.max, weight * share(1, self._weight).max(), at_home)

    def _force(self, own: Any, relative: ArrayLike, at_home: ArrayLike = 1.0) -> Array:
        def infecting(bites: Array) -> Array:
            if self._evenness is None:
                return bites
            size = own(self._evenness)
            return size * jnp.log1p(bites / size)

        force = infecting(relative * at_home * own(self._chance * self.eir))
        if self._away is not None:
            force += own(self._away[0]) + infecting(relative * own(self._chance * self._away[1]))
        return force


class Aquatic(MosquitoPart, ABC):
    """Immature mosquitoes, by habitat."""

    _slot = "aquatic"

    @abstractmethod
    def advance(self, ctx: Context, eggs: Array, control: Array) -> Context:
        """Run a day, given [habitats] eggs and the factor by which larval control scales them."""

    @abstractmethod
    def emergents(self, ctx: Context) -> ArrayLike:
        """[habitats] the adults that emerged in the day just run."""

    def _supply(self) -> Any:
        """The `Varying` that sets how many emerge."""
        raise self._cannot("an equilibrium")

    def _steady(self, emergents: Any, eggs: Any) -> Aquatic:
        """A copy that turns these [habitats] eggs into these emergents, day after day."""
        raise self._cannot("an equilibrium")


class Adults(MosquitoPart, ABC):
    """Adult female mosquitoes, by patch."""

    _slot = "adults"
    _bites: ClassVar[bool] = True

    @abstractmethod
    def feeding(self, ctx: Context, humans: Array, others: Array) -> Feeding:
        """Today's behaviour without control, given the [patches] availability of hosts."""

    @abstractmethod
    def infectious(self, ctx: Context) -> ArrayLike:
        """[patches] those that can transmit."""

    @abstractmethod
    def eggs(self, ctx: Context, feeding: Feeding) -> ArrayLike:
        """[habitats] the eggs laid today."""

    @abstractmethod
    def advance(self, ctx: Context, feeding: Feeding, kappa: Array, emergents: Array) -> Context:
        """Run a day. `feeding` is as control left it, survival included; `kappa` is the [patches]
        chance that a bite on a person infects; `emergents` are by habitat."""

    def hindered(self, feeding: Feeding, fed: Array, repelled: Array) -> Feeding:
        """Behaviour when a try at a person ends in a meal, in being repelled, or else in death.

        By default it follows the feeding cycle of Le Menach et al. (2007).
        """
        rate, human, survival = feeding
        succeeds, returns = 1 - human * (1 - fed), human * repelled
        # Over a cycle's length, with every 0 kept away from logarithms and divisions.
        pace = (1 - returns) / (1 - returns * (1 - _SEARCHING))
        lives = (survival > 0) & (succeeds > 0) & (rate > 0)
        log_survival = jnp.log(jnp.where(survival > 0, survival, 1))
        again = returns * jnp.exp(_SEARCHING * log_survival / jnp.where(lives, rate, 1))
        passes = jnp.where(lives, succeeds, 1) / jnp.where(lives, 1 - again, 1)
        survival = jnp.where(
            lives,
            jnp.minimum(jnp.exp(pace * (log_survival + rate * jnp.log(passes))), 1),
            jnp.where((rate > 0) & (returns < 1), 0, survival),
        )
        return Feeding(rate * pace, share(human * fed, succeeds), survival)

    def _linear(self, ctx: Context, feeding: Feeding) -> Any:
        """Today's step as a `Linear`."""
        raise self._cannot("an equilibrium or R0")


class Humans(MosquitoPart, ABC):
    """Residents, by stratum.

    A model of your own gets the outputs `humans` and `human_prevalence`, unless it declares them.
    If it defines `infections_today`, it also gets `human_incidence` and `human_infections`.

    Args:
        time_at_risk: [strata, patches] how each divides the time in which it can be bitten.
        infection_chance: that an infectious bite infects.
    """

    _slot = "humans"
    _has_outputs: ClassVar[bool] = False  # it chooses them all itself
    _takes_force: ClassVar[bool] = True  # of its `Bites`, and not only their EIR
    _holds_nets: ClassVar[bool] = False  # each net is one person's
    _eir_per_weight: ClassVar[bool] = False  # an EIR is that of someone whose biting weight is 1

    def __init__(
        self, *, time_at_risk: FromTo = None, infection_chance: PerPlaceAndDay = 0.55
    ) -> None:
        self._time_at_risk = Matrix(time_at_risk, self._at("time_at_risk"), "stratum", "patch")
        self._infection_chance = chance(infection_chance, self._at("infection_chance"), "stratum")

    @abstractmethod
    def residents(self, ctx: Context) -> Residents:
        """As they are now."""

    @abstractmethod
    def infected(self, ctx: Context) -> ArrayLike:
        """[strata] those whom a perfect test would find."""

    @abstractmethod
    def advance(self, ctx: Context, bites: Bites) -> Context:
        """Run a day."""

    def infections_today(self, ctx: Context) -> ArrayLike:
        """[strata] the new infections of the day just run. Only the outputs need it."""
        raise self._cannot("`infections_today`")

    def treat(self, ctx: Context, cured: Array) -> Context:
        """Give a drug that works to the [strata] share `cured`. Only `MassTreatment` needs it."""
        raise self._cannot("`treat`, which MassTreatment needs")

    def bind_to(self, model: Model) -> Any:
        own = self.replace()
        if "_time_at_risk" not in vars(own):
            Humans.__init__(own)
        return MosquitoPart.bind_to(own, model)

    def _counted(self, ctx: Context) -> Context:
        """Work out, once a day, what `residents` and `_covered` both need."""
        return ctx

    def _covered(self, ctx: Context) -> Array:
        """[strata] the share of biting weight that belongs to people who hold a net."""
        raise self._cannot("nets that people hold")

    def _net_shares(self, ctx: Context, name: str) -> Array:
        """[5, strata] where it `_holds_nets`, those who use a kind of net, as a share of: the
        people; the biting weight; that again, times the insecticide's strength; and both of those
        again, for the weight times infectiousness."""
        raise self._cannot("nets that people hold")

    def _beside(self, ctx: Context, adults: Adults, biting: Any, emergents: Array) -> Context:
        """Run a species' day for any further pathogens that it carries."""
        return ctx

    def _onward(self, ctx: Context) -> Array:
        """[strata] the infectiousness of one infection, summed over the days that it lasts."""
        raise self._cannot("R0")

    def _balance(self, ctx: Context, force: Array) -> tuple[Array, Array, Array]:
        """Under a constant force: the share in each state, prevalence and infectiousness."""
        raise self._cannot("an equilibrium")


class Visitors(MosquitoPart, ABC):
    """People from elsewhere, who are bitten and may infect."""

    _slot = "visitors"

    @abstractmethod
    def availability(self, ctx: Context) -> ArrayLike:
        """[patches] today, in residents of biting weight 1."""

    @abstractmethod
    def infectiousness(self, ctx: Context) -> ArrayLike:
        """[patches] the chance that a bite on them infects the mosquito."""


class OtherHosts(MosquitoPart, ABC):
    """Livestock and other sources of blood."""

    _slot = "other_hosts"

    @abstractmethod
    def availability(self, ctx: Context) -> ArrayLike:
        """[patches] today, in residents of biting weight 1."""
