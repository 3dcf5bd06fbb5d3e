"""A vaccine against infection with falciparum."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Duration, InputError, Output, Rows, months
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import caution, did_you_mean, folded, listed, whole
from jaxsim.kit.people import Among, PlannedColumn, time_column, write_dense
from jaxsim.kit.tables import (
    Numbers,
    cells_from,
    columns_read,
    is_table,
    looked_up,
    number_or_table,
)
from jaxsim.kit.time import SLACK, At, Timetable, Trigger, in_days
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._control.receipt import correlation_of, luck_in_round
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.by_person import PersonalChance
from jaxsim.mosquito._malaria.antibodies import PUBLISHED, mean_efficacy, on_curve
from jaxsim.mosquito._malaria.person import MalariaPeople
from jaxsim.mosquito._malaria.programme import Programme
from jaxsim.mosquito._slots.part import parts

_MOST_DOSES = 20  # in the course, and again as boosters
_LIFETIME = 100  # years
_INFANTS = {"age": "5-17 months"}
_MONTH, _YEAR_ON = months(1), months(12)


class Vaccine(Programme):
    """A vaccine against infection with `Falciparum`, given as a course of doses and then boosters.

    Protection begins with the course's last dose, and a person who misses a dose gets no later one.
    The output `<name>_given` counts each dose, and `<name>_protected` is the sum of everyone's
    current efficacy. The people columns are `<name>_doses` (how many a person has had),
    `<name>_dosed` (the date of the latest) and `<name>_next` (the date of the next).

    Args:
        efficacy: "RTS,S" or "R21", for that vaccine's published efficacy and waning. Or give the
            share of infections that it prevents, as a number or a table. A table's `duration` axis
            is the time since the latest dose.
        coverage: the share of eligible people who begin the course. It can vary by stratum, the
            calendar, age and people's columns.
        half_life: the time in which an `efficacy` of your own halves. By default it does not decay.
        booster_efficacy: replaces an `efficacy` of your own after a booster. By default a booster
            restores `efficacy`.
        doses: the number of doses in the course, up to 20. The default is 3.
        gap: the time between those doses. The default is a month.
        completion: the probability that a person returns for each later dose of the course. The
            default is 1.
        boosters: the time of each booster after the course's last dose, or () for none. By default
            there is one, after 12 months.
        booster_coverage: the probability that a person who had the dose before takes a booster, or
            a list with one for each booster. The default is 1.
        among: who can begin the course. By default it is children aged 5 to 17 months.
        start, end: the moments or thresholds between which people begin the course, as soon as they
            are eligible. By default they are the run's start and end. Courses that have begun
            continue after `end`.
        every, at: the interval between rounds, and the moment of each or of the first. Courses then
            begin only in rounds, for people who have had no dose. By default there are no rounds.
        correlation: how strongly the same people are reached in each round, from 0 (independent
            rounds, the default) to 1 (always the same people).
        name: tells several apart. The default is "vaccine".

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> published = mq.Vaccine("R21", coverage=0.8, start="2026-01-01")
    >>> own = mq.Vaccine(0.7, coverage=0.8, half_life=js.years(2), doses=2, boosters=())
    """

    static = ("_course", "_boosters")
    _slot = "vaccine"
    _instead = "For an epidemic.Disease, there is epidemic.Vaccination"
    _curves: Any = None  # of a published vaccine
    _correlation: Any = None

    def __init__(
        self,
        efficacy: Numbers,
        *,
        coverage: PerPlaceAndDay,
        half_life: Duration | None = None,
        booster_efficacy: Numbers | None = None,
        doses: int = 3,
        gap: Duration = _MONTH,
        completion: PerPlaceAndDay = 1.0,
        boosters: Duration | Sequence[Duration] = _YEAR_ON,
        booster_coverage: PerPlaceAndDay | Sequence[float] = 1.0,
        among: Among = _INFANTS,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        correlation: float | None = None,
        name: str | None = None,
    ) -> None:
        self._call(name)
        self._coverage = PersonalChance(coverage, self._at("coverage"))
        self._among = Chosen(among, "Vaccine")
        self._rounds = Timetable("Vaccine", at, every, end, start, lasting=True)
        if correlation is not None:
            if not self._rounds.in_rounds:
                remedy = "Give `every` or `at`, or leave it out"
                raise InputError(self._at("correlation"), "it is between rounds", remedy)
            self._correlation = correlation_of(correlation, self._at("correlation"))
        self._schedule(doses, gap, boosters)
        each = (
            booster_coverage if isinstance(booster_coverage, list | tuple) else [booster_coverage]
        )
        if len(each) not in (1, self._boosters):
            cause = f"it has {len(each)} values, and there are {self._boosters} boosters"
            raise InputError(self._at("booster_coverage"), cause, "Give one, or one for each")
        # For the course, and then for each booster; the last is for all later ones too.
        self._returns = [PersonalChance(completion, self._at("completion"))]
        self._returns += [PersonalChance(own, self._at("booster_coverage")) for own in each]
        self._protect(efficacy, booster_efficacy, half_life)
        idle = {
            "completion": self._course == 1 and not _is_one(completion),
            "gap": self._course == 1 and gap != _MONTH,
            "booster_coverage": not self._boosters and not _is_one(booster_coverage),
            "booster_efficacy": not self._boosters and booster_efficacy is not None,
        }
        for argument in (argument for argument, is_idle in idle.items() if is_idle):
            caution(
                self._at(argument), "there is no such dose, so it has no effect", "Leave it out"
            )

    def _schedule(self, doses: int, gap: Duration, boosters: Any) -> None:
        where = self._at("boosters")
        self._course = whole(doses, self._at("doses"), 1, _MOST_DOSES)
        later = np.diff([0, *(in_days(each, where, least=1) for each in listed(boosters))])
        if later.size > _MOST_DOSES or (later < 1).any():
            remedy = f"Give up to {_MOST_DOSES} in order, each counted from the course's last dose"
            raise InputError(where, "they are too many, or not a day or more apart", remedy)
        self._boosters = later.size
        # By the doses that one has had, the days to the next.
        between = [in_days(gap, self._at("gap"), least=1)] * (self._course - 1)
        self._waits = np.array([0, *between, *later, np.nan])

    def _protect(self, efficacy: Any, boosted: Any, half_life: Duration | None) -> None:
        self._efficacies: list[Any] = []  # after the course, and after a booster
        self._waning = 0.0  # per day
        if isinstance(efficacy, str) and not is_table(efficacy):
            known = {folded(name).replace(",", ""): name for name in PUBLISHED}
            if (name := known.get(folded(efficacy).replace(",", ""))) is None:
                remedy = did_you_mean(efficacy, PUBLISHED, "Give 'RTS,S', 'R21' or a share")
                raise InputError(
                    self._at("efficacy"), f"there is no vaccine {efficacy!r:.60}", remedy
                )
            if boosted is not None or half_life is not None:
                remedy = "Leave out `half_life` and `booster_efficacy`, or give a share"
                raise InputError(self._at("efficacy"), f"{name} has its own waning", remedy)
            self._curves = mean_efficacy(name)
            return
        first = number_or_table(efficacy, self._at("efficacy"), 1)
        later = (
            first if boosted is None else number_or_table(boosted, self._at("booster_efficacy"), 1)
        )
        self._efficacies = [first, later]
        for own in (cells_from(each, "").labels for each in (efficacy, boosted) if is_table(each)):
            if np.max(own.get("duration", 0)) > _LIFETIME:
                cause = "its durations are years, and nobody lives so long"
                caution(self._at("efficacy"), cause, "For days, write days(180)")
        if half_life is not None:
            self._waning = math.log(2) / in_days(half_life, self._at("half_life"), least=1e-6)

    def columns(self) -> Sequence[Column]:
        return [
            Column(f"{self.name}_doses", default=0, least=0),
            time_column(f"{self.name}_dosed"),
            PlannedColumn(f"{self.name}_next", float, default=np.nan, is_time=True),
        ]

    def reads(self) -> Sequence[str]:
        returns = (name for each in self._returns for name in each.reads)
        return [*super().reads(), *returns, *columns_read(*self._efficacies)]

    def outputs(self) -> Mapping[str, Output]:
        labels = [f"dose {k + 1}" for k in range(self._course)]
        labels += [f"booster {k + 1}" for k in range(self._boosters)]
        axis: Any = {f"{self.name}_dose": labels}
        protected = "people, each counted by the vaccine's present efficacy in them"
        return {
            f"{self.name}_given": self._output("doses", "doses", "stratum", tally=True, **axis),
            f"{self.name}_protected": self._output(protected, "people", "stratum"),
        }

    def report(self, ctx: Context) -> Mapping[str, Array]:
        [humans] = parts(ctx.model, MalariaPeople)
        [protected] = humans._totals(ctx, 1, lambda people: [self._efficacy_in(ctx, people)[1]])
        return {f"{self.name}_protected": protected}

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, Array] | None:
        if output != f"{self.name}_protected":
            return None
        stratum = parts(ctx.model, MalariaPeople)[0]._stratum(people)
        return stratum, jnp.float64(self._efficacy_in(ctx, people)[1])

    def _efficacy_in(self, ctx: Context, people: Rows) -> tuple[Context, Array]:
        """Float32: the share of each one's infections that it prevents now."""
        doses, dosed = people[f"{self.name}_doses"], people[f"{self.name}_dosed"]
        dosed = jnp.where(jnp.isnan(dosed), ctx.start, dosed)  # where the starting table has none
        days, is_boosted = jnp.maximum(ctx.time - dosed, 0), doses > self._course
        if self._curves is not None:
            efficacy = on_curve(self._curves, is_boosted, days)
        else:
            efficacy = jnp.zeros_like(days)
            for own, holds in zip(
                self._efficacies, (doses == self._course, is_boosted), strict=True
            ):
                ctx, value = looked_up(ctx, own, people, ctx.time, since=dosed, needed=holds)
                efficacy = jnp.where(holds, value * jnp.exp(-days * self._waning), efficacy)
        return ctx, jnp.float32(jnp.where(doses >= self._course, efficacy, 0))

    def _luck(self, ctx: Context, people: Rows) -> Array:
        """Below which a coverage has each begin the course."""
        lifelong = ctx.draws("access to vaccines", people, 0).uniform()
        if not self._rounds.in_rounds:
            return lifelong
        fresh = ctx.random(self.name, people).uniform()
        return (
            fresh
            if self._correlation is None
            else luck_in_round(lifelong, fresh, self._correlation)
        )

    def _give(self, ctx: Context) -> Context:
        """Today's doses."""
        [humans] = parts(ctx.model, MalariaPeople)
        doses, dosed, due = (column.name for column in self.columns())

        def is_due(people: Rows) -> Array:
            return people[due] < ctx.time + 1 - SLACK

        def near(people: Rows) -> Array:
            is_new = people[doses] == 0
            coverage = self._coverage_of(ctx, people, humans._stratum(people), is_new)[1]
            # In rounds, only the closer look needs the luck.
            luck = 0 if self._rounds.in_rounds else self._luck(ctx, people)
            return is_due(people) | (is_new & ~(luck >= coverage))

        def give(ctx: Context, who: Array) -> Context:
            people = ctx.people[who]
            had, stratum, returning = people[doses], humans._stratum(people), is_due(people)
            ctx, coverage = self._coverage_of(ctx, people, stratum, had == 0)
            takes = (had == 0) & (self._luck(ctx, people) < coverage)
            luck = ctx.draws(f"{self.name} return", people, had).uniform()
            stage = jnp.clip(had + 1 - self._course, 0, len(self._returns) - 1)
            for k, each in enumerate(self._returns):
                is_stage = (stage == k) & (had < self._waits.size - 1)
                ctx, chance = each.of(ctx, people, stratum, returning & is_stage)
                takes |= returning & is_stage & (luck < chance)
            takes &= people.alive
            cell: Any = {"who": people, "stratum": stratum, f"{self.name}_dose": had * takes}
            ctx = ctx.tally(f"{self.name}_given", takes, **cell)
            # From the date planned, so that rounding to days does not add up.
            following = jnp.where(returning, people[due], ctx.time) + take(self._waits, had + 1)
            values = {
                doses: had + takes,
                dosed: jnp.where(takes, ctx.time, people[dosed]),
                due: jnp.where(takes, following, jnp.nan),
            }
            return write_dense(ctx, people, values)

        return ctx.each(humans._found(ctx, near), give)


def _is_one(chance: Any) -> bool:
    return not is_table(chance) and bool(np.all(chance == 1))
