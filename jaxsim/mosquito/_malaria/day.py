"""A day of `Falciparum`. Each rate of the model is taken as a chance a day."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Context, Rows
from jaxsim.kit.arrays import arange, take
from jaxsim.kit.people import Stretch, over_everyone, write_dense
from jaxsim.mosquito._control.drugs import Drug
from jaxsim.mosquito._control.nets import BedNets
from jaxsim.mosquito._inputs.varying import share
from jaxsim.mosquito._malaria.case_treatment import CaseTreatment
from jaxsim.mosquito._malaria.held_nets import net_of
from jaxsim.mosquito._malaria.parameters import LONGEST_LAG
from jaxsim.mosquito._malaria.person import (
    ACQUIRED,
    ASYMPTOMATIC,
    BITES,
    CASES,
    CLINICAL,
    DOSED_INFECTIOUSNESS,
    IMMUNITIES,
    MATERNAL_CASES,
    MATERNAL_SEVERE,
    PROTECTED,
    PROTECTED_UNTIL,
    SEVERE,
    STATUS,
    SUBPATENT,
    SUSCEPTIBLE,
    TREATED,
    UNSET,
    by_state,
    with_offset,
)
from jaxsim.mosquito._malaria.start import MalariaStart
from jaxsim.mosquito._malaria.vaccine import Vaccine
from jaxsim.mosquito._slots.interfaces import Bites, Residents
from jaxsim.mosquito._slots.part import EQUILIBRIUM, parts

REMEMBERED_DAYS = LONGEST_LAG + 2
_UNUSABLE = "a multiplier of infection is negative or missing. Correct its column or table"


class _Luck(NamedTuple):
    """[people] uniform numbers, each for one thing that can follow a bite."""

    clinical: Array
    severe: Array
    treated: Array
    cured: Array
    protection: Array
    gap: Array


class MalariaDay(MalariaStart):
    """Its state has [days ago, strata] `eirs` and `infectiousness`, and today's `residents`."""

    _is_averaged: bool = False  # everyone's relative biting is taken as 1

    def _uncontrolled(self) -> Any:
        return self.replace(_is_averaged=True)

    def _counted(self, ctx: Context) -> Context:
        nets = parts(ctx.model, BedNets)

        def amounts(people: Rows) -> Any:
            weight = (self._typical_weight if self._is_averaged else self._weight)(ctx, people)
            infecting = weight * self._infectiousness(ctx, people) * self._factor(ctx, people, 2)
            own = [1.0, weight, infecting]
            for uses, strength in (net_of(ctx, kind, people) for kind in nets):
                own += [uses, uses * weight, strength * weight]
                own += [uses * infecting, strength * infecting]
            return own

        sums = self._totals(ctx, 3 + 5 * len(nets), amounts)
        size, weight, infecting = sums[:3]
        for kind, own in zip(nets, sums[3:].reshape(-1, 5, size.size), strict=True):
            wholes = jnp.stack([size, weight, weight, infecting, infecting])
            ctx = ctx.with_entries(kind.name, shares=share(own, wholes))
        past = self._own(ctx)["infectiousness"]
        past = _remembered(ctx, past, share(infecting, weight), share(infecting, weight))
        lagged = _ago(past, self._parameters["tl"])
        residents = jnp.stack([size, share(weight, size), jnp.minimum(lagged, 1)])
        ctx = ctx.fail(jnp.isnan(sums[:3]), _UNUSABLE)
        return ctx.with_entries(self.name, infectiousness=past, residents=residents)

    def residents(self, ctx: Context) -> Residents:
        return Residents(*self._own(ctx)["residents"])

    def _net_shares(self, ctx: Context, name: str) -> Array:
        return ctx.states[name]["shares"]

    def advance(self, ctx: Context, bites: Bites) -> Context:
        before = fitted["eir"] if (fitted := ctx.states.get(EQUILIBRIUM)) else bites.eir
        eirs = _remembered(ctx, self._own(ctx)["eirs"], bites.eir, before)
        ctx = self._with_mothers_counted(ctx.with_entries(self.name, eirs=eirs))
        # The bites that take effect today, shared out among people as today's are.
        acting, by_net = _ago(eirs, self._parameters["dE"]), bites._by_net or (bites.eir,)
        eir = [share(acting, bites.eir) * term for term in by_net]
        eir[0] = jnp.where(bites.eir > 0, eir[0], acting) + self._from_elsewhere(bites)
        eir = [jnp.float32(term) for term in eir]

        def near(people: Rows) -> Array:
            luck, moves_on = self._daily_draw(ctx, people)
            most = jnp.maximum(self._parameters.single["b0"] * self._factor(ctx, people, 1), 1)
            return moves_on | ~(luck >= self._bites_on(ctx, people, eir) * most)

        ctx = self._changed_today(ctx, near, lambda ctx, who: self._change(ctx, who, eir))
        return over_everyone(ctx, self._waned)

    def _bites_on(self, ctx: Context, people: Rows, eir: list[Array]) -> Array:
        """Infectious bites a day. `eir` is by stratum, as `Bites._by_net`."""
        stratum = self._stratum(people)
        own = take(eir[0], stratum)
        for kind, old, new in zip(parts(ctx.model, BedNets), eir[1::2], eir[2::2], strict=False):
            uses, strength = net_of(ctx, kind, people)
            own += (uses - strength) * take(old, stratum) + strength * take(new, stratum)
        return own * self._weight(ctx, people)

    def _daily_draw(self, ctx: Context, people: Rows) -> tuple[Array, Array]:
        """A uniform number for bites; and who leaves their state, unless they are infected.

        Those come from the two ends of one number. So they exclude each other, and the steady state
        is that of the equations.
        """
        p, until = self._parameters.single, people[PROTECTED_UNTIL]
        bits = lax.optimization_barrier(ctx.random(self.name, people).bits())
        low, high = (
            ((own >> 1).astype(jnp.int32) + jnp.float32(0.5)) * 2.0**-31 for own in (bits, ~bits)
        )
        ends = jnp.where(jnp.isnan(until), p["rP"], 2 * (until <= ctx.time + 1))
        return low, high < by_state(people, p["rD"], p["rA"], p["rU"], p["rT"], ends)

    def _change(self, ctx: Context, who: Array, eir: list[Array]) -> Context:
        p, people = self._parameters.single, ctx.people[who]
        status, until, stratum = people[STATUS], people[PROTECTED_UNTIL], self._stratum(people)
        point, moves_on = self._daily_draw(ctx, people)
        bites = self._bites_on(ctx, people, eir)
        force = bites * p.infection_chance(people[BITES.column]) * self._factor(ctx, people, 1)
        ctx = ctx.fail(people.alive & jnp.isnan(force), _UNUSABLE, people["_id"])
        for vaccine in parts(ctx.model, Vaccine):
            ctx, efficacy = vaccine._efficacy_in(ctx, people)
            force *= 1 - efficacy
        infected = people.alive & (point < force) & ~(until > ctx.time)
        caught = infected & (
            (status == SUSCEPTIBLE) | (status == ASYMPTOMATIC) | (status == SUBPATENT)
        )

        draws = ctx.random(f"{self.name} outcome", people)
        luck = _Luck(*draws.uniform(arange(len(_Luck._fields))[:, None]))
        immunity = people[CASES.column] + people[MATERNAL_CASES.column]
        is_case = caught & (luck.clinical < p.clinical_chance(immunity))
        immunity = with_offset(people[SEVERE.column]) + people[MATERNAL_SEVERE.column]
        is_severe = caught & (luck.severe < p.severe_chance(immunity, self._age(ctx, people)))
        counted = {
            "clinical_cases": is_case,
            "clinical_cases_under_5": is_case & self._is_aged(ctx, people, 0, 5),
            "severe_cases": is_severe,
        }
        for output, happened in counted.items():
            ctx = ctx.tally(output, happened, who=people, stratum=stratum)
        ctx = self._with_infections(ctx, people, caught)
        ctx, is_cured, values = self._treated(ctx, people, is_case, luck)

        after_cure = jnp.where(until <= ctx.time + 1, SUSCEPTIBLE, PROTECTED)
        following = by_state(people, ASYMPTOMATIC, SUBPATENT, SUSCEPTIBLE, after_cure)
        new = jnp.where(moves_on, following.astype(jnp.int32), status)
        new = jnp.where(caught, jnp.where(is_case, CLINICAL, ASYMPTOMATIC), new)
        values[STATUS] = jnp.where(is_cured, TREATED, new)
        for each in ACQUIRED:
            boosts = (point < bites if each is BITES else infected) & (
                people[each.ready] <= ctx.step
            )
            # Whole days, whose mean is the gap, after the day of the boost.
            ready = ctx.step + 1 + (p[each.gap] + luck.gap).astype(jnp.int32)
            values[each.column] = people[each.column] + boosts
            values[each.ready] = jnp.where(boosts, ready, people[each.ready])
        return write_dense(ctx, people, values)

    def _treated(
        self, ctx: Context, people: Rows, is_case: Array, luck: _Luck
    ) -> tuple[Context, Array, dict[str, Array]]:
        """Whose case is cured, and the columns that the drug sets.

        One number decides, so each `CaseTreatment` goes first to those who would be treated anyway.
        """
        stratum, untreated, taken = self._stratum(people), is_case, jnp.float64(0)
        offers: list[tuple[Array, Drug | None]] = []
        for each in parts(ctx.model, CaseTreatment):
            ctx, coverage = each._coverage_of(ctx, people, stratum, is_case)
            taken += coverage
            given = untreated & (luck.treated < taken)
            ctx = ctx.tally(f"{each.name}_given", given, who=people, stratum=stratum)
            offers, untreated = [*offers, (given, each._drug)], untreated & ~given
        if len(offers) > 1:
            message = "the coverages of the CaseTreatments add up to more than 1. Lower them"
            ctx = ctx.fail(is_case & (taken > 1 + 1e-9), message, people["_id"])
        ctx, standing = self._treatment.of(ctx, people, stratum, is_case)
        offers.append((untreated & (luck.treated < standing), self._drug))
        is_treated = is_case & (~untreated | offers[-1][0])
        ctx = ctx.tally("treated_cases", is_treated, who=people, stratum=stratum)

        is_cured = jnp.zeros_like(is_case)
        until, infectiousness = people[PROTECTED_UNTIL], people[DOSED_INFECTIOUSNESS]
        for works, drug in offers:
            lasts, left = jnp.float64(jnp.nan), jnp.float64(UNSET)
            if drug is not None:
                ctx, efficacy = drug._efficacy.of(ctx, people, stratum, works)
                works &= luck.cured < efficacy
                lasts = drug._days(-jnp.log(luck.protection))
                left = self._parameters["cD"] * drug._infectiousness
            is_cured |= works
            until = jnp.where(works, ctx.time + lasts, until)
            infectiousness = jnp.where(works, left, infectiousness)
        return ctx, is_cured, {PROTECTED_UNTIL: until, DOSED_INFECTIOUSNESS: infectiousness}

    def _waned(self, ctx: Context, stretch: Stretch) -> Context:
        p, people = self._parameters, stretch.people
        values = {}
        for each in IMMUNITIES:  # less a loss, as float32 would round the share that is left
            loss = jnp.float32(1 - jnp.exp(-1 / p[each.lasts]))
            values[each.column] = people[each.column] - loss * people[each.column]
        return write_dense(ctx, stretch, values)

    def treat(self, ctx: Context, cured: Array) -> Context:
        def is_chosen(people: Rows) -> Array:
            luck = ctx.random(f"{self.name} drug", people).uniform()
            return luck < take(cured, self._stratum(people))

        return ctx.each(
            self._found(ctx, is_chosen),
            lambda ctx, who: self._dosed(ctx, ctx.people[who], None, ""),
        )

    def _dosed(self, ctx: Context, people: Rows, drug: Drug | None, stream: str) -> Context:
        status = people[STATUS]
        if drug is None:
            is_cleared = (status != TREATED) & (status != PROTECTED)
            return write_dense(ctx, people, {STATUS: jnp.where(is_cleared, SUSCEPTIBLE, status)})
        # Parasites that microscopy would find take as long to clear as a case's.
        draws = ctx.random(f"{stream} dose", people)
        is_patent = draws.uniform(0) < self._by_microscopy(ctx, people)
        values = {
            STATUS: jnp.where(is_patent, TREATED, PROTECTED),
            PROTECTED_UNTIL: ctx.time + drug._days(draws.exponential(1)),
            DOSED_INFECTIOUSNESS: self._infectiousness(ctx, people) * drug._infectiousness,
        }
        return write_dense(ctx, people, values)


def _remembered(ctx: Context, past: Array, today: Array, before: Array) -> Array:
    """[days ago, strata] with today's first. `before` stands for the days before the run."""
    return jnp.vstack([today, jnp.where(ctx.step == 0, before, past[:-1])])


def _ago(past: Array, days: Array) -> Array:
    whole = days.astype(jnp.int32)
    later, earlier = lax.dynamic_slice_in_dim(past, whole, 2)
    return later + (days - whole) * (earlier - later)
