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
    """How adult mosquitoes feed and survive on one day. Each field is a number or [patches].

    An adult model returns it from `Adults.feeding`, and gets it back once vector control has acted.

    Args:
        rate: blood meals per mosquito per day.
        human_fraction: the share of those meals that are taken from people.
        survival: the probability that a mosquito survives the day.

    >>> from jaxsim import mosquito as mq
    >>> feeding = mq.Feeding(rate=0.3, human_fraction=0.9, survival=0.9)
    """

    rate: Any
    human_fraction: Any
    survival: Any


class Residents(NamedTuple):
    """What the bloodmeal needs to know of the residents. Each field is a number or [strata].

    A human model returns it from `Humans.residents`.

    Args:
        size: the number of people.
        biting_weight: their mean attractiveness to mosquitoes, relative to other people.
        infectiousness: the probability that a bite on one of them infects the mosquito. It is the
            mean over all of them, infected or not.

    >>> from jaxsim import mosquito as mq
    >>> residents = mq.Residents(size=1000, biting_weight=1, infectiousness=0.15 * 0.3)
    """

    size: Any
    biting_weight: Any
    infectiousness: Any


@dataclass(frozen=True)
class Bites:
    """The residents' exposure on one day, which `Landscape` passes to `Humans.advance`.

    A human model should use `force`, which includes the effects of `UnevenExposure` and `Travel`.

    Args:
        eir: [strata] the entomological inoculation rate, in infectious bites per person per day.

    >>> import jax.numpy as jnp
    >>> def new_infections(susceptible, bites):
    ...     return susceptible * (1 - jnp.exp(-bites.force))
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
    """The base class of models of immature mosquitoes, which live in habitats.

    To write your own, define `state`, `advance` and `emergents`. `self.places` has the labels of
    the places. docs/mosquito.md has an example.
    """

    _slot = "aquatic"

    @abstractmethod
    def advance(self, ctx: Context, eggs: Array, control: Array) -> Context:
        """Run one day.

        Args:
            ctx: the state of the run.
            eggs: [habitats] the eggs laid today.
            control: [habitats] the factor by which to scale the habitats' capacity or emergence.
                Larval control lowers it.

        Returns:
            The context with this model's state at the end of the day.
        """

    @abstractmethod
    def emergents(self, ctx: Context) -> ArrayLike:
        """Count the adults that emerged in the day just run.

        Args:
            ctx: the state of the run.

        Returns:
            [habitats] the number of new adults.
        """

    def _supply(self) -> Any:
        """The `Varying` that sets how many emerge."""
        raise self._cannot("an equilibrium")

    def _steady(self, emergents: Any, eggs: Any) -> Aquatic:
        """A copy that turns these [habitats] eggs into these emergents, day after day."""
        raise self._cannot("an equilibrium")


class Adults(MosquitoPart, ABC):
    """The base class of models of adult female mosquitoes, which bite in patches.

    To write your own, define `state`, `feeding`, `infectious`, `eggs` and `advance`.
    """

    _slot = "adults"
    _bites: ClassVar[bool] = True

    @abstractmethod
    def feeding(self, ctx: Context, humans: Array, others: Array) -> Feeding:
        """Describe how the adults would feed and survive today without vector control.

        Args:
            ctx: the state of the run.
            humans: [patches] the availability of residents and visitors, counted in people whose
                biting weight is 1.
            others: [patches] the availability of other hosts, in the same unit.

        Returns:
            A `Feeding`.
        """

    @abstractmethod
    def infectious(self, ctx: Context) -> ArrayLike:
        """Count the adults that can transmit the pathogen.

        Args:
            ctx: the state of the run.

        Returns:
            [patches] the number of infectious adults.
        """

    @abstractmethod
    def eggs(self, ctx: Context, feeding: Feeding) -> ArrayLike:
        """Count the eggs that are laid today.

        Args:
            ctx: the state of the run.
            feeding: today's feeding and survival, after vector control.

        Returns:
            [habitats] the number of eggs.
        """

    @abstractmethod
    def advance(self, ctx: Context, feeding: Feeding, kappa: Array, emergents: Array) -> Context:
        """Run one day.

        Args:
            ctx: the state of the run.
            feeding: today's feeding and survival, after vector control. Use its `survival`, or
                control will not kill these adults.
            kappa: [patches] the probability that a bite on a person infects the mosquito.
            emergents: [habitats] the adults that emerged today.

        Returns:
            The context with this model's state at the end of the day.
        """

    def hindered(self, feeding: Feeding, fed: Array, repelled: Array) -> Feeding:
        """Work out how nets and spraying change feeding and survival.

        An attempt to bite a person ends in a meal, in being repelled, or else in death. By default
        the effect follows the feeding cycle of Le Menach et al. (2007).

        Args:
            feeding: today's feeding and survival without control.
            fed: [patches] the probability that an attempt on a person ends in a meal.
            repelled: [patches] the probability that the mosquito is repelled.

        Returns:
            The `Feeding` under control.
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
    """The base class of models of the residents, who are grouped in strata.

    To write your own, define `state`, `residents`, `infected` and `advance`. It gets the outputs
    `humans` and `human_prevalence`, unless it declares them itself. If it defines
    `infections_today`, it also gets `human_incidence` and `human_infections`.

    Args:
        time_at_risk: [strata, patches] the share of each stratum's time at risk of bites that it
            spends in each patch. By default each stays in the patch of the same label or position.
        infection_chance: the probability that an infectious bite infects a person. The default is
            0.55.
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
        """Describe the residents as they are at this moment.

        Args:
            ctx: the state of the run.

        Returns:
            Their number, biting weight and infectiousness, as `Residents`.
        """

    @abstractmethod
    def infected(self, ctx: Context) -> ArrayLike:
        """Count the people whom a perfect test would find to be infected.

        Args:
            ctx: the state of the run.

        Returns:
            [strata] the number of infected people.
        """

    @abstractmethod
    def advance(self, ctx: Context, bites: Bites) -> Context:
        """Run one day.

        Args:
            ctx: the state of the run.
            bites: today's exposure. Use its `force`, or travel and uneven exposure have no effect.

        Returns:
            The context with this model's state at the end of the day.
        """

    def infections_today(self, ctx: Context) -> ArrayLike:
        """Count the new infections of the day just run. Only the outputs need this method.

        Args:
            ctx: the state of the run.

        Returns:
            [strata] the number of new infections.
        """
        raise self._cannot("`infections_today`")

    def treat(self, ctx: Context, cured: Array) -> Context:
        """Give a drug to a share of the residents. Only `MassTreatment` needs this method.

        Args:
            ctx: the state of the run.
            cured: [strata] the share of people who take the drug and in whom it works.

        Returns:
            The context with this model's state after treatment.
        """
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
    """The base class of models of visitors, who take a share of the bites and can infect
    mosquitoes.

    To write your own, define `availability` and `infectiousness`.
    """

    _slot = "visitors"

    @abstractmethod
    def availability(self, ctx: Context) -> ArrayLike:
        """Say how available visitors are to mosquitoes today.

        Args:
            ctx: the state of the run.

        Returns:
            [patches] their availability, counted in residents whose biting weight is 1.
        """

    @abstractmethod
    def infectiousness(self, ctx: Context) -> ArrayLike:
        """Say how infectious visitors are today.

        Args:
            ctx: the state of the run.

        Returns:
            [patches] the probability that a bite on a visitor infects the mosquito.
        """


class OtherHosts(MosquitoPart, ABC):
    """The base class of models of livestock and other sources of blood.

    To write your own, define `availability`.
    """

    _slot = "other_hosts"

    @abstractmethod
    def availability(self, ctx: Context) -> ArrayLike:
        """Say how available other hosts are to mosquitoes today.

        Args:
            ctx: the state of the run.

        Returns:
            [patches] their availability, counted in residents whose biting weight is 1.
        """
