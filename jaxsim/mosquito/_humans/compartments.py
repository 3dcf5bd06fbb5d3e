"""Residents as counts by stratum and state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Model, Output, Probability, Rate
from jaxsim.kit.arrays import stack_rows
from jaxsim.kit.tables import AnyRate
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlace, PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import Starting, Varying, chance, per_day, share, within_a_day
from jaxsim.mosquito._slots.interfaces import Bites, Humans, Residents
from jaxsim.mosquito._slots.part import MosquitoPart

RECOVERY = Rate(1 / 200, per="day")
_QUICK_RECOVERY = Rate(1 / 5, per="day")
_DAILY_RECOVERY, _DAILY_WANING = Probability(1 / 200, per="day"), Probability(1 / 32, per="day")


def usual_outputs(part: MosquitoPart, states: tuple[str, ...]) -> dict[str, Output]:
    """Those of a human model whose people have these states."""
    incidence = part._output("infections that day", "infections", "stratum", daily=True)
    return {
        "humans": part._output("residents", "people", "stratum", status=states),
        "human_prevalence": part._output("share of residents infected", "1", "stratum"),
        "human_incidence": incidence,
        "human_infections": part._output("infections", "infections", "stratum", tally=True),
    }


class Counted(Humans):
    """A human model with the usual outputs. Its state holds `incidence` and `infections`."""

    _states: tuple[str, ...]
    _has_outputs = True

    def _by_state(self, ctx: Context) -> Array:
        """[states, strata] the people."""
        raise NotImplementedError

    def infected(self, ctx: Context) -> Array:
        return self._infected_in(self._by_state(ctx))

    def _infected_in(self, counts: Array) -> Array:
        return counts[1]

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"incidence": self._zeros("stratum"), "infections": self._zeros("stratum")}

    def outputs(self) -> Mapping[str, Output]:
        return usual_outputs(self, self._states)

    def report(self, ctx: Context) -> Mapping[str, Array]:
        counts, own = self._by_state(ctx), self._own(ctx)
        return {
            "humans": counts.T,
            "human_prevalence": share(self._infected_in(counts), counts.sum(0)),
            "human_incidence": own["incidence"],
            "human_infections": own["infections"],
        }

    def _noting(self, ctx: Context, new: Array, **values: Any) -> Context:
        infections = self._own(ctx)["infections"] + new
        return ctx.with_entries(self.name, incidence=new, infections=infections, **values)


class Chain(Counted):
    """People who each day leave their state by one of a few exits, or stay."""

    def _set_up(self, size: Any, weight: Any, infectiousness: Any, **starting: Any) -> None:
        self._size = self._starting(size, "size", "stratum")
        self._start = [self._starting(values, name, "stratum") for name, values in starting.items()]
        self._weight = Varying(weight, self._at("biting_weight"), "stratum")
        self._infectiousness = chance(infectiousness, self._at("infectiousness"), "stratum")
        self._settled: Starting | None = None

    @property
    def _targets(self) -> Any:
        """[exits, states] where each exit leads."""
        raise NotImplementedError

    @property
    def _treated(self) -> Any:
        """[states] where a drug that works leads."""
        raise NotImplementedError

    def _exits(self, ctx: Context, force: Array) -> list[Array]:
        """[exits][states, strata] today's chances."""
        raise NotImplementedError

    def check_model(self, model: Model) -> None:
        left = self._size.counts
        for given in self._start:
            given._within(left, "what is left of `size`")
            left = left - given.counts

    def check_takeover(self, before: Self) -> None:
        super().check_takeover(before)
        if not np.array_equal(self._size.counts, before._size.counts):
            cause = (
                "it differs from the segment before, and residents are counted only at the start"
            )
            raise InputError(self._at("size"), cause, "Keep it, or use Individuals")

    def _first(self) -> Array:
        others = jnp.stack([given.counts for given in self._start])
        return jnp.vstack([jnp.maximum(self._size.counts - others.sum(0), 0), others])

    def state(self, capacity: Mapping[str, int]) -> Any:
        counts = np.zeros((len(self._treated), len(self.places.stratum)))
        return super().state(capacity) | {"counts": counts}

    def init(self, ctx: Context) -> Context:
        counts = self._first() if self._settled is None else self._settled.table.T
        return ctx.with_entries(self.name, counts=counts)

    def _by_state(self, ctx: Context) -> Array:
        return self._own(ctx)["counts"]

    def residents(self, ctx: Context) -> Residents:
        size = sum(self._by_state(ctx))
        infectiousness = self._infectiousness.today(ctx) * share(self.infected(ctx), size)
        return Residents(size, self._weight.today(ctx), infectiousness)

    def _moved(
        self, ctx: Context, stream: str, chances: list[Array], targets: Any
    ) -> tuple[Array, Any]:
        """The new counts, and the flows that led to them."""
        counts, shares = self._own(ctx)["counts"], [*chances, jnp.maximum(1 - sum(chances), 0)]
        if self.stochastic:
            draws = ctx.random_cells(f"{self.name} {stream}", counts.shape)
            *flows, staying = draws.multinomial(counts, shares)
        else:
            *flows, staying = (counts * each for each in shares)
        return staying + self._arriving(flows, targets), flows

    def _arriving(self, flows: list[Array], targets: Any) -> Any:
        state = np.arange(len(self._treated))[:, None]
        ways = zip(flows, targets, strict=True)
        return sum(flow[k] * (state == to) for flow, way in ways for k, to in enumerate(way))

    def _infections(self, flows: list[Array]) -> Any:
        return sum(flow[0] for flow in flows)

    def advance(self, ctx: Context, bites: Bites) -> Context:
        counts, flows = self._moved(ctx, "day", self._exits(ctx, bites.force), self._targets)
        return self._noting(ctx, self._infections(flows), counts=counts)

    def treat(self, ctx: Context, cured: Array) -> Context:
        counts, _ = self._moved(ctx, "drug", [cured], [self._treated])
        return ctx.with_entries(self.name, counts=counts)

    def _onward(self, ctx: Context) -> Array:
        exits = self._exits(ctx, jnp.zeros(len(self.places.stratum)))
        return self._infectiousness.today(ctx) / sum(way[1] for way in exits)

    def _odds(self, exits: list[Array]) -> Array:
        """[states, strata] in proportion to the steady shares."""
        # Every state is entered from the first and left for it, so each pair of flows balances.
        entering = jnp.stack([way[0] for way in exits])
        others = entering / jnp.maximum(exits[0][1:], 1e-300)
        return jnp.vstack([jnp.ones_like(others[0]), others])

    def _balance(self, ctx: Context, force: Array) -> tuple[Array, Array, Array]:
        odds = self._odds(self._exits(ctx, force))
        shares = odds / odds.sum(0)
        prevalence = self.infected(ctx.with_entries(self.name, counts=shares))
        return shares.T, prevalence, prevalence * self._infectiousness.today(ctx)

    def _starting_as(self, shares: Any) -> Chain:
        counts = shares * self._size.counts[:, None]
        return self.replace(_settled=self._size._set(counts, self.places, whole=self.stochastic))


class HumanSIS(Chain):
    """Residents as counts of susceptible and infected people. Infection leaves no immunity.

    Each parameter is a number or a table by stratum and day. It adds the outputs `humans` (by
    `status`), `human_prevalence`, `human_incidence` (infections on the day of a report) and
    `human_infections` (infections since the previous report), all by stratum.

    Args:
        size: the number of people in each stratum.
        infected: how many of them are infected at the start. The default is 0.
        recovery: the `Rate` or `Probability` of recovery. The default is a rate of 1/200 per day.
        infection_chance: the probability that an infectious bite infects a person. The default is
            0.55.
        infectiousness: the probability that a bite on an infected person infects the mosquito. The
            default is 0.15.
        biting_weight: how much each person is bitten, relative to others in the same patch. The
            default is 1.
        time_at_risk: [strata, patches] the share of each stratum's time at risk of bites that it
            spends in each patch. By default each stays in the patch of the same label or position.
        stochastic: True holds whole counts and draws their changes at random. By default it follows
            the expected values.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> humans = mq.HumanSIS([2000, 1500], infected=[600, 150], recovery=js.Rate(2, per="year"))
    """

    _states = ("susceptible", "infected")
    _targets, _treated = ((1, 0),), (0, 0)

    def __init__(
        self,
        size: PerPlace,
        *,
        infected: PerPlace = 0,
        recovery: AnyRate = RECOVERY,
        infection_chance: PerPlaceAndDay = 0.55,
        infectiousness: PerPlaceAndDay = 0.15,
        biting_weight: PerPlaceAndDay = 1.0,
        time_at_risk: FromTo = None,
        stochastic: bool = False,
    ) -> None:
        super().__init__(time_at_risk=time_at_risk, infection_chance=infection_chance)
        self._kind(stochastic)
        self._set_up(size, biting_weight, infectiousness, infected=infected)
        self._recovery = per_day(recovery, self._at("recovery"), "stratum", certain=True)

    def _exits(self, ctx: Context, force: Array) -> list[Array]:
        return [stack_rows(within_a_day(force), within_a_day(self._recovery.today(ctx)))]


class HumanSIR(Chain):
    """Residents as counts of susceptible, infected and recovered people. Immunity lasts for life.

    People who are cured by `MassTreatment` become immune too. The outputs are those of `HumanSIS`.

    Args:
        size, infected: as for `HumanSIS`.
        recovered: how many people in each stratum are immune at the start. The default is 0.
        recovery: the `Rate` or `Probability` of recovery. The default is a rate of 1/5 per day.
        infection_chance, infectiousness, biting_weight, time_at_risk, stochastic: as for
            `HumanSIS`.

    >>> from jaxsim import mosquito as mq
    >>> humans = mq.HumanSIR(10_000, infected=10, recovered=2000, stochastic=True)
    """

    _states = ("susceptible", "infected", "recovered")
    _targets, _treated = ((1, 2, 2),), (0, 2, 2)

    def __init__(
        self,
        size: PerPlace,
        *,
        infected: PerPlace = 0,
        recovered: PerPlace = 0,
        recovery: AnyRate = _QUICK_RECOVERY,
        infection_chance: PerPlaceAndDay = 0.55,
        infectiousness: PerPlaceAndDay = 0.15,
        biting_weight: PerPlaceAndDay = 1.0,
        time_at_risk: FromTo = None,
        stochastic: bool = False,
    ) -> None:
        super().__init__(time_at_risk=time_at_risk, infection_chance=infection_chance)
        self._kind(stochastic)
        self._set_up(size, biting_weight, infectiousness, infected=infected, recovered=recovered)
        self._recovery = per_day(recovery, self._at("recovery"), "stratum", certain=True)

    def _exits(self, ctx: Context, force: Array) -> list[Array]:
        return [stack_rows(within_a_day(force), within_a_day(self._recovery.today(ctx)), 0.0)]

    def _odds(self, exits: list[Array]) -> Array:
        cause = "HumanSIR has no steady infection, as nobody becomes susceptible again"
        raise InputError("Equilibrium", cause, "Give the starting counts instead")


class HumanSIP(Chain):
    """Residents as counts of susceptible, infected and protected people.

    A share of new infections is treated at once, and the drug then protects until it wanes. As in
    MicroMoB, the force of infection is used as the daily probability of infection, up to 1. The
    outputs are those of `HumanSIS`.

    Args:
        size, infected: as for `HumanSIS`.
        protected: how many people in each stratum are protected at the start. The default is 0.
        recovery: the `Rate` or `Probability` of recovery. The default is a probability of 1/200 per
            day.
        treated: the share of new infections that are treated. The default is 0.07.
        waning: the `Rate` or `Probability` of losing protection. The default is a probability of
            1/32 per day.
        infection_chance, infectiousness, biting_weight, time_at_risk, stochastic: as for
            `HumanSIS`.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> humans = mq.HumanSIP(2000, infected=400, treated=0.3, waning=js.Rate(1 / 25, per="day"))
    """

    _states = ("susceptible", "infected", "protected")
    _targets, _treated = ((1, 0, 0), (2, 1, 2)), (2, 2, 2)

    def __init__(
        self,
        size: PerPlace,
        *,
        infected: PerPlace = 0,
        protected: PerPlace = 0,
        recovery: AnyRate = _DAILY_RECOVERY,
        treated: PerPlaceAndDay = 0.07,
        waning: AnyRate = _DAILY_WANING,
        infection_chance: PerPlaceAndDay = 0.55,
        infectiousness: PerPlaceAndDay = 0.15,
        biting_weight: PerPlaceAndDay = 1.0,
        time_at_risk: FromTo = None,
        stochastic: bool = False,
    ) -> None:
        super().__init__(time_at_risk=time_at_risk, infection_chance=infection_chance)
        self._kind(stochastic)
        self._set_up(size, biting_weight, infectiousness, infected=infected, protected=protected)
        self._recovery = per_day(recovery, self._at("recovery"), "stratum", certain=True)
        self._waning = per_day(waning, self._at("waning"), "stratum", certain=True)
        self._treatment = chance(treated, self._at("treated"), "stratum")

    def _exits(self, ctx: Context, force: Array) -> list[Array]:
        new, treated = jnp.minimum(force, 1), self._treatment.today(ctx)
        ends = [within_a_day(hazard.today(ctx)) for hazard in (self._recovery, self._waning)]
        return [stack_rows(new * (1 - treated), *ends), stack_rows(new * treated, 0.0, 0.0)]

    def _onward(self, ctx: Context) -> Array:
        return super()._onward(ctx) * (1 - self._treatment.today(ctx))
