"""Residents as the people of the people table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, InputError, Model, Rows
from jaxsim.kit import Needs
from jaxsim.kit.arrays import add_at, take
from jaxsim.kit.inputs import caution, is_series, number
from jaxsim.kit.people import Factors, Multiplier
from jaxsim.kit.tables import AnyRate, Numbers
from jaxsim.kit.time import SAME_DATE, YEAR
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._humans.compartments import RECOVERY
from jaxsim.mosquito._humans.people import SCALABLE, CountedPeople
from jaxsim.mosquito._inputs.aliases import FromTo, PerPlaceAndDay
from jaxsim.mosquito._inputs.by_person import ByPerson
from jaxsim.mosquito._inputs.varying import NEVER, chance, per_day, share, within_a_day
from jaxsim.mosquito._slots.interfaces import Bites, Residents
from jaxsim.mosquito._slots.part import EQUILIBRIUM, LANDSCAPE, is_yet_to_settle, parts

SUSCEPTIBLE, INFECTED, PROTECTED = range(3)
_RARE = 1e-30  # a chance a day that stands for 0


class Individuals(CountedPeople):
    """Residents who are individual people, each susceptible, infected or protected.

    By default they follow the model of `HumanSIS`, a day at a time. With `immune` they follow
    `HumanSIR`, and with `treated` and `waning` they follow `HumanSIP`. Their state is in the people
    column `infection`. Other components can add people, remove them and change that column. The
    outputs are those of `HumanSIS`.

    Each probability and rate can vary by stratum and day, or be a table by `age` or by people's
    columns.

    Args:
        home: the people column that holds each person's stratum. The default is "home". Unless
            another component declares the column, a newborn takes its mother's value.
        time_at_risk: as for `HumanSIS`.
        biting_by_age: the biting weight from each age in years on, such as
            `{0: 0.3, 5: 0.7, 15: 1}`. By default it is 1 at every age.
        biting_weight: a further multiplier of bites: a number, a table, a column's name, or a list
            of those. The default is 1.
        prevalence: the probability that a susceptible person among the starting people begins the
            run infected. The default is 0.
        recovery: as for `HumanSIS`.
        immune: True makes people protected when they recover. By default they become susceptible.
        treated: the share of new infections that lead to protection at once. The default is 0.
        waning: the `Rate` or `Probability` of losing protection. By default it lasts for life. If
            this is given, mass treatment also protects.
        infection_chance, infectiousness: as for `HumanSIS`.

    >>> from jaxsim import mosquito as mq
    >>> residents = mq.Individuals(prevalence=0.3, biting_by_age={0: 0.3, 5: 0.7, 15: 1})
    """

    static = ("_immune", "_wanes", "_nets")
    _states = ("susceptible", "infected", "protected")
    _status = Column("infection", labels=_states, default=0, checked=True)

    def __init__(
        self,
        *,
        home: str = "home",
        time_at_risk: FromTo = None,
        biting_by_age: Mapping[float, float] | None = None,
        biting_weight: Factors = 1.0,
        prevalence: Numbers = 0.0,
        recovery: AnyRate = RECOVERY,
        immune: bool = False,
        treated: PerPlaceAndDay = 0.0,
        waning: AnyRate | None = None,
        infection_chance: PerPlaceAndDay = 0.55,
        infectiousness: PerPlaceAndDay = 0.15,
    ) -> None:
        at, own = self._at, ByPerson()
        infection_chance = own.chance("catching", infection_chance, at("infection_chance"))
        infectiousness = own.chance("infecting", infectiousness, at("infectiousness"))
        prevalence = own.chance("prevalence", prevalence, at("prevalence"))
        treated = own.chance("treated", treated, at("treated"))
        recovery = own.rate("recovery", recovery, at("recovery"))
        waning = own.rate("waning", waning, at("waning"))
        super().__init__(time_at_risk=time_at_risk, infection_chance=infection_chance)
        self._personal = own
        self.stochastic, self._immune = True, bool(immune)
        self._wanes = waning is not None
        self._live_in(home)
        self._nets: str | None = None  # the column of the nets that people hold
        self._by_age = None if biting_by_age is None else _bands(biting_by_age, at("biting_by_age"))
        factors = biting_weight, 1, own.tables.pop("infecting", 1)
        self._factors = [Multiplier(given, at("biting_weight")) for given in factors]
        self._prevalence = chance(prevalence, at("prevalence"), "stratum")
        if self._prevalence._other:
            cause = "it varies in time, and only its value at the start is used"
            caution(at("prevalence"), cause, "Give it by stratum at most")
        self._recovery = per_day(recovery, at("recovery"), "stratum", certain=True)
        waning = NEVER if waning is None else waning
        self._waning = per_day(waning, at("waning"), "stratum", certain=True)
        self._treatment = chance(treated, at("treated"), "stratum")
        self._infectiousness = chance(infectiousness, at("infectiousness"), "stratum")

    def engine_needs(self) -> Needs:
        own = [self._home, "infection"]
        scans = ["id", *own, *self.reads()]
        return Needs(events="frequent", scans=scans, tracks=own, scalable=SCALABLE)

    def bind_to(self, model: Model) -> Individuals:
        bound = super().bind_to(model)
        factors = [
            f.bound(model, name, at_moments=True)
            for f, name in zip(self._factors, SCALABLE, strict=True)
        ]
        nets = next((nets._held for nets in parts(model, BedNets) if nets._held), None)
        return bound.replace(_factors=factors, _nets=nets)

    def columns(self) -> Sequence[Column]:
        return [self._status, *super().columns()]

    def reads(self) -> Sequence[str]:
        names = [name for factor in self._factors for name in factor.reads] + self._personal.reads
        if self._by_age is not None:
            names.append("birth")
        return [*names, self._nets] if self._nets else names

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if self._prevalence._is_set and is_yet_to_settle(model):
            cause = "it has no effect, as Equilibrium decides who starts infected"
            caution(self._prevalence._where, cause, "Leave one of them out")

    def state(self, capacity: Mapping[str, int]) -> Any:
        state = super().state(capacity) | {"counts": self._zeros("stratum", 3).astype(np.int32)}
        if self._nets:
            state["weights"] = self._zeros("stratum", 2, 2)
        return state

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, Array]:
        if fitted := ctx.states.get(EQUILIBRIUM):
            eir, weight = fitted["eir"], fitted["weight"]
            shares = self._steady(ctx, people, ctx.plugin(LANDSCAPE)._bites(ctx, eir, weight))
            return {"infection": ctx.draws(f"{self.name} start", people, 0).choice(shares)}
        chances = take(self._prevalence.today(ctx), self._stratum(people))
        chances = self._personal.times(chances, "prevalence", ctx, people)
        chosen = ctx.draws(f"{self.name} start", people, 0).uniform() < chances
        status = people["infection"]
        return {"infection": jnp.where(chosen & (status == SUSCEPTIBLE), INFECTED, status)}

    def init(self, ctx: Context) -> Context:
        """Stop the run if a table of prevalence lacks a founder."""
        return self._personal.checked(ctx, ctx.people.all(), "prevalence")

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        counts = self._own(ctx)["counts"]
        for rows, sign in ((before, -1), (after, 1)):
            if rows is not None:
                counts = add_at(counts, (self._stratum(rows), rows["infection"]), sign * rows.alive)
        return self._with_homes_checked(ctx, after).with_entries(self.name, counts=counts)

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, int] | None:
        if output != "humans":
            return None
        return self._stratum(people) * len(self._states) + people["infection"], 1

    def _by_state(self, ctx: Context) -> Array:
        return self._own(ctx)["counts"].T.astype(jnp.float64)

    def _weight(self, ctx: Context, people: Rows) -> Array:
        weight = self._factors[0].of(people, ctx.time)
        if self._by_age is None:
            return weight
        age, own = ctx.time - people["birth"] + SAME_DATE, self._by_age[1][0]
        for start, value in zip(*(part[1:] for part in self._by_age), strict=True):
            own = jnp.where(age >= start, value, own)
        return weight * own

    def _weights(self, ctx: Context) -> Array:
        """[strata, without and with a net, not infectious and infectious] biting weights."""

        def weights(people: Rows) -> Any:
            weight, infected = self._weight(ctx, people), people["infection"] == INFECTED
            first: Any = 2 * (people[self._nets] > 0) if self._nets else 0
            if not (self._factors[2].reads or self._factors[2].lookups):
                return [(first + infected if self._nets else infected, weight)]
            infectious = weight * infected * self._factors[2].of(people, ctx.time)
            return [(first + 1, infectious), (first, weight - infectious)]

        kinds = 2 if self._nets else 1
        return self._summed(ctx, 2 * kinds, weights).reshape(-1, kinds, 2)

    def _counted(self, ctx: Context) -> Context:
        if not self._nets:
            return ctx
        ctx = ctx.with_entries(self.name, weights=self._weights(ctx))
        averted = parts(ctx.model, BedNets)[0]._averted(ctx)
        message = "nets that people hold differ between patches. Give one value of each parameter"
        return ctx.fail(averted != averted.max(), message)

    def _covered(self, ctx: Context) -> Array:
        sums = self._own(ctx)["weights"].sum(2)
        return share(sums[:, 1], sums.sum(1))

    def _exposure(self, ctx: Context) -> Array:
        """[strata, without and with a net] bites on a person, over those on the stratum's mean."""
        averted = parts(ctx.model, BedNets)[0]._averted(ctx).max()
        mean = 1 - self._covered(ctx) * averted
        return jnp.stack([share(1, mean), share(1 - averted, mean)], 1)

    def residents(self, ctx: Context) -> Residents:
        weights = self._own(ctx)["weights"] if self._nets else self._weights(ctx)
        bitten = weights[..., 1] * self._exposure(ctx) if self._nets else weights[..., 1]
        total, size = weights.sum((1, 2)), self._by_state(ctx).sum(0)
        infectiousness = self._infectiousness.today(ctx) * share(bitten.sum(1), total)
        return Residents(size, share(total, size), infectiousness)

    def _onward(self, ctx: Context) -> Array:
        if self._nets:
            raise self._cannot("R0 under nets that people hold")
        if self._personal.tables.keys() & {"recovery", "treated"}:
            raise self._cannot("R0 where `recovery` or `treated` differs between people")

        # Those bitten most both catch and pass on more, so it goes with the weights' squares.
        def moments(people: Rows) -> Any:
            weight, (_, catches, passes) = self._weight(ctx, people), self._factors
            onward = weight**2 * catches.of(people, ctx.time) * passes.of(people, ctx.time)
            return [(0, weight), (1, self._personal.times(onward, "catching", ctx, people))]

        sums, size = self._summed(ctx, 2, moments), self._by_state(ctx).sum(0)
        each = self._infectiousness.today(ctx) * (1 - self._treatment.today(ctx))
        a_day = each * share(size * sums[:, 1], sums[:, 0] ** 2)
        return a_day / within_a_day(self._recovery.today(ctx))

    def advance(self, ctx: Context, bites: Bites) -> Context:
        ends = jnp.stack([self._recovery.today(ctx), self._waning.today(ctx)], 1)
        most, exposure = ends.max(0), self._exposure(ctx) if self._nets else None
        own = self._personal.times

        def near(people: Rows) -> Array:
            """Only the few whose number is below the highest hazard anywhere need a closer look."""
            status, weight = (
                people["infection"],
                own(self._weight(ctx, people), "catching", ctx, people),
            )
            at_home = 1.0 if exposure is None else exposure.max()
            highest = bites._most_on(weight, at_home) * self._factors[1].of(people, ctx.time)
            highest = jnp.where(
                status == SUSCEPTIBLE,
                highest,
                jnp.where(
                    status == INFECTED,
                    own(most[0], "recovery", ctx, people),
                    own(most[1], "waning", ctx, people),
                ),
            )
            # The day's uniform number rounded down to 24 bits, which is several times quicker.
            bits = ctx.random(self.name, people).bits(leading=True)
            rounded = (lax.optimization_barrier(bits) >> 8).astype(jnp.int32) * 2.0**-24
            return ~(rounded >= highest)

        def change(ctx: Context, who: Array) -> Context:
            people = ctx.people[who]
            status, stratum = people["infection"], self._stratum(people)
            weight = own(self._weight(ctx, people), "catching", ctx, people)
            at_home: Any = 1.0
            if self._nets:
                at_home = take(exposure, stratum, (people[self._nets] > 0).astype(jnp.int32))
            force = bites._force_on(stratum, weight, at_home) * self._factors[1].of(
                people, ctx.time
            )
            hazard = jnp.where(status == SUSCEPTIBLE, force, take(ends, stratum, status - 1))
            for state, name in enumerate(("catching", "recovery", "waning")):
                ctx = self._personal.checked(ctx, people, name, needed=status == state)
                if state != SUSCEPTIBLE and name in self._personal.tables:
                    hazard = jnp.where(status == state, own(hazard, name, ctx, people), hazard)
            message = "a multiplier of infection is negative or missing. Correct its column"
            ctx = ctx.fail(people.alive & jnp.isnan(hazard), message, people["_id"])
            point = ctx.random(self.name, people).uniform() / within_a_day(hazard)
            caught = people.alive & (point < 1) & (status == SUSCEPTIBLE)
            ctx = self._personal.checked(ctx, people, "treated", needed=caught)
            cured = point < own(take(self._treatment.today(ctx), stratum), "treated", ctx, people)
            new = jnp.where(caught, jnp.where(cured, PROTECTED, INFECTED), self._after(status))
            ctx = self._with_infections(ctx, people, caught)
            return ctx.write(jnp.where(point < 1, who, 0), ctx.time, infection=new)

        return self._changed_today(ctx, near, change)

    def _after(self, status: Array) -> Array:
        """Where recovery or waning leads."""
        return jnp.where(self._immune & (status == INFECTED), PROTECTED, SUSCEPTIBLE)

    def _is_infected(self, people: Rows) -> Array:
        return people["infection"] == INFECTED

    def _uncontrolled(self) -> Individuals:
        return self.replace(_nets=None)

    def _steady(self, ctx: Context, people: Rows, bites: Bites) -> list[Array]:
        """Each person's chance of each state under constant bites."""
        stratum, own = self._stratum(people), self._personal.times
        weight = own(self._weight(ctx, people), "catching", ctx, people)
        force = bites._force_on(stratum, weight) * self._factors[1].of(people, ctx.time)
        recovery, waning, treated = (
            own(take(given.today(ctx), stratum), name, ctx, people)
            for name, given in zip(
                ("recovery", "waning", "treated"),
                (self._recovery, self._waning, self._treatment),
                strict=True,
            )
        )
        caught, recovers, wanes = map(within_a_day, (force, recovery, waning))
        infected = caught * (1 - treated) / jnp.maximum(recovers, _RARE)
        protected = caught * jnp.where(self._immune, 1, treated) / jnp.maximum(wanes, _RARE)
        reached: Any = 1 / (1 + infected + protected)
        if any(needs.adds for needs in ctx.model.needs):  # the newborn take a while to catch up
            reached *= 1 - jnp.exp((people["birth"] - ctx.time) * (force + recovery))
        return [1 - (infected + protected) * reached, infected * reached, protected * reached]

    def _response(self, ctx: Context, bites: Bites) -> Array:
        def amounts(people: Rows) -> Any:
            infected, weight = self._steady(ctx, people, bites)[1], self._weight(ctx, people)
            infecting = weight * infected * self._factors[2].of(people, ctx.time)
            return enumerate([infected, 1.0, infecting, weight])

        infected, size, infecting, weight = self._summed(ctx, 4, amounts).T
        infectiousness = self._infectiousness.today(ctx) * share(infecting, weight)
        return jnp.stack([share(infected, size), size, infectiousness])

    def _check_balance(self) -> None:
        protects = self._immune or self._treatment._is_set
        if protects and not self._waning._is_set:
            cause = "Individuals have no steady infection, as protection lasts for life"
            raise InputError("Equilibrium", cause, "Give `waning`, or a starting `prevalence`")

    def treat(self, ctx: Context, cured: Array) -> Context:
        return self._treat_each(ctx, take(cured, self._stratum(ctx.people.all())))

    def _treat_each(self, ctx: Context, chances: Array) -> Context:
        """As `treat`, with a chance for each row of the people table."""
        everyone = ctx.people.all()
        chosen = everyone.alive & (ctx.random(f"{self.name} drug", everyone).uniform() < chances)
        return self._cured(ctx, chosen, everyone)

    def _dosed(self, ctx: Context, people: Rows, drug: Any, stream: str) -> Context:
        return self._cured(ctx, people.index, people)

    def _cured(self, ctx: Context, who: Array, people: Rows) -> Context:
        """`who` is a mask or slots, for these rows."""
        if self._wanes:
            return ctx.update(who, ctx.time, infection=PROTECTED)
        who *= self._is_infected(people)
        return ctx.update(who, ctx.time, infection=PROTECTED if self._immune else SUSCEPTIBLE)


def _bands(weights: Mapping[float, float], where: str) -> list[Any]:
    """The lower bounds in days, and the weights."""
    pairs = weights.items() if isinstance(weights, Mapping) or is_series(weights) else []
    table = np.array(sorted((number(age, where, 0), number(w, where, 0)) for age, w in pairs))
    if not 0 < len(table) <= 128 or table[0, 0] != 0:
        remedy = "Give up to 128 lower bounds in years, from 0, as in {0: 0.3, 5: 0.7, 15: 1}"
        raise InputError(where, "it does not give a weight for every age", remedy)
    if table[-1, 0] > 130:
        caution(where, f"nobody reaches the age of {table[-1, 0]:g}", "Give ages in years")
    return [table[:, 0] * YEAR, table[:, 1]]
