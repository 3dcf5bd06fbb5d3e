"""Residents who can carry several infections at once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, InputError, Output
from jaxsim.kit.inputs import caution, is_traced, whole
from jaxsim.kit.tables import AnyRate
from jaxsim.mosquito._humans.compartments import RECOVERY, Chain
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlace, PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import Varying, per_day, share, within_a_day
from jaxsim.mosquito._slots.interfaces import Bites

MAX_RUNGS = 2000
_CROWDED = 1e-6  # the share of a stratum on the top rung at which the ladder is too short


class HumanMOI(Chain):
    """Residents as counts by multiplicity of infection (MOI), which allows superinfection.

    Each infection adds a brood of parasites, and broods clear one at a time. To the outputs of
    `HumanSIS` it adds `carrying`, the people by stratum and `moi`, and `mean_moi`, by stratum.

    Args:
        size: the number of people in each stratum. Without it, give `carrying`.
        infected: how many of them start with one brood. The default is 0.
        carrying: [strata, moi] the people who start with 0, 1, 2, ... broods. By default `size` and
            `infected` set the start.
        recovery: the `Rate` at which a single brood clears. The default is 1/200 per day.
        clearance_power: a person with m broods loses one at `recovery` times m to this power. With
            the default of 1, broods clear independently.
        rungs: how many values of the MOI are held, from 0 up. The default is 64. Nobody goes above
            the last, and there is a warning if people reach it.
        infection_chance, infectiousness, biting_weight, time_at_risk, stochastic: as for
            `HumanSIS`.

    >>> from jaxsim import mosquito as mq
    >>> humans = mq.HumanMOI(carrying=[[700, 200, 100]], rungs=32)
    """

    static = ("_rungs",)
    _states = ("susceptible", "infected")

    def __init__(
        self,
        size: PerPlace | None = None,
        *,
        infected: PerPlace = 0,
        carrying: PerPlace | None = None,
        recovery: AnyRate = RECOVERY,
        clearance_power: PerPlaceAndDay = 1.0,
        rungs: int = 64,
        infection_chance: PerPlaceAndDay = 0.55,
        infectiousness: PerPlaceAndDay = 0.15,
        biting_weight: PerPlaceAndDay = 1.0,
        time_at_risk: FromTo = None,
        stochastic: bool = False,
    ) -> None:
        super().__init__(time_at_risk=time_at_risk, infection_chance=infection_chance)
        self._kind(stochastic)
        at = self._at
        if (size is None) == (carrying is None) or (size is None and np.any(infected)):  # type: ignore[arg-type]
            cause = "it is unclear who starts with how many broods"
            raise InputError("HumanMOI", cause, "Give `size` and `infected`, or only `carrying`")
        self._set_up(0 if size is None else size, biting_weight, infectiousness, infected=infected)
        self._rungs = whole(rungs, at("rungs"), 2, MAX_RUNGS)
        self._recovery = per_day(recovery, at("recovery"), "stratum")
        self._power = Varying(clearance_power, at("clearance_power"), "stratum", high=10)
        if carrying is not None:
            given = self._starting(carrying, "carrying", "stratum", "moi")
            if given._other is None or len(given._values) > self._rungs:
                remedy = "Give a row for each stratum, with a column for each rung up to `rungs`"
                raise InputError(at("carrying"), f"it does not fit {self._rungs} rungs", remedy)
            ladder = (jnp if is_traced(given._values) else np).pad
            values = ladder(given._values, [(0, self._rungs - len(given._values)), (0, 0)])
            self._settled = given.replace(_values=values)
            self._size = given.replace(_values=values.sum(0, keepdims=True))

    @property
    def _targets(self) -> Any:
        return np.arange(self._rungs) + np.array([[1], [-1]])

    @property
    def _treated(self) -> Any:
        return (0,) * self._rungs

    def _first(self) -> Array:
        return jnp.pad(super()._first(), [(0, self._rungs - 2), (0, 0)])

    def _arriving(self, flows: list[Array], targets: Any) -> Array:
        if len(targets) == 1:
            return flows[0].sum(0) * (np.arange(self._rungs) == 0)[:, None]
        return jnp.roll(flows[0], 1, 0) + jnp.roll(flows[1], -1, 0)  # the ends have no such exit

    def _infections(self, flows: list[Array]) -> Array:
        return flows[0].sum(0)

    def _exits(self, ctx: Context, force: Array) -> list[Array]:
        broods = np.arange(self._rungs)[:, None]
        growth = jnp.exp(self._power.today(ctx) * np.log(np.maximum(broods, 1)))
        up, down = force * (broods < broods[-1]), self._recovery.today(ctx) * growth * (broods > 0)
        if self.stochastic:
            return [within_a_day(up + down) * share(way, up + down) for way in (up, down)]
        up, down = within_a_day(up), within_a_day(down)
        return [way / jnp.maximum(up + down, 1) for way in (up, down)]

    def _odds(self, exits: list[Array]) -> Array:
        steps = jnp.log(exits[0][:-1]) - jnp.log(jnp.maximum(exits[1][1:], 1e-300))
        return jax.nn.softmax(jnp.pad(jnp.cumsum(steps, 0), [(1, 0), (0, 0)]), 0)

    def _by_state(self, ctx: Context) -> Array:
        counts = self._own(ctx)["counts"]
        return jnp.stack([counts[0], counts[1:].sum(0)])

    def state(self, capacity: Mapping[str, int]) -> Any:
        return super().state(capacity) | {"most_on_top": np.float64(0)}

    def advance(self, ctx: Context, bites: Bites) -> Context:
        ctx = super().advance(ctx, bites)
        own = self._own(ctx)
        on_top = share(own["counts"][-1], own["counts"].sum(0)).max()
        return ctx.with_entries(self.name, most_on_top=jnp.maximum(own["most_on_top"], on_top))

    def outputs(self) -> Mapping[str, Output]:
        rungs = tuple(range(self._rungs))
        return {
            **super().outputs(),
            "carrying": self._output("residents by broods carried", "people", "stratum", moi=rungs),
            "mean_moi": self._output("broods per resident", "broods", "stratum"),
        }

    def report(self, ctx: Context) -> Mapping[str, Array]:
        counts = self._own(ctx)["counts"].T
        mean = share((counts * np.arange(self._rungs)).sum(1), counts.sum(1))
        return {**super().report(ctx), "carrying": counts, "mean_moi": mean}

    def final_outputs(self, ctx: Context, records: Mapping[str, Any]) -> Mapping[str, Any]:
        if (most := float(self._own(ctx)["most_on_top"])) > _CROWDED:
            cause = f"a share of {most:.2g} reached the last of {self._rungs} rungs"
            caution("HumanMOI", f"{cause}, so broods are too few", "Raise `rungs`")
        return {}
