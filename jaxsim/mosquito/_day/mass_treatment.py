"""Rounds of a drug for people who have not asked for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model, Output, months, years
from jaxsim.kit import Needs
from jaxsim.kit.arrays import take, when
from jaxsim.kit.inputs import whole
from jaxsim.kit.people import Among, OutputKind
from jaxsim.kit.runs import context_from
from jaxsim.kit.time import SLACK, At, Trigger, in_days, later
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._control.drugs import Drug, drug_of
from jaxsim.mosquito._control.receipt import correlation_of, luck_in_round
from jaxsim.mosquito._control.rounds import timetable
from jaxsim.mosquito._humans.in_rounds import InRounds
from jaxsim.mosquito._humans.people import PeopleAtHome
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.by_person import ByPerson
from jaxsim.mosquito._inputs.varying import chance
from jaxsim.mosquito._slots.interfaces import Humans
from jaxsim.mosquito._slots.part import only, parts

_MOST_CYCLES = 24
_YOUNG_CHILDREN = {"age": "3-59 months"}
_MONTH, _YEAR = months(1), years(1)


class MassTreatment(InRounds):
    """Rounds of mass drug administration, which reach people whether or not they are infected.

    The drug is given at the start of a round's day. In `HumanSIP` it protects everyone in whom it
    works, and in `HumanSIR` the cured become immune. With `Falciparum`, or a `correlation`, the
    output `<name>_given` counts the doses. Give at least one of `start`, `every` and `at`.

    Args:
        coverage: the probability that a person takes the drug in a round. It can vary by stratum
            and day and, if the residents are individuals, by age and people's columns.
        efficacy: the probability that the drug works, in the same forms. The default is 1.
        among: the strata that are offered it or, if the residents are individuals, the people. By
            default it is everyone.
        start, end: the moments or thresholds between which rounds take place. By default they are
            the run's start and end.
        every: the interval between rounds. By default they do not repeat.
        at: the moment of each round or, with `every`, of the first. The default is `start`.
        drug: for `Falciparum` only, a `Drug` or its name. It also protects for a time, and its own
            efficacy multiplies `efficacy`. By default a dose cures people without protecting them.
        correlation: for individuals only, how strongly the same people are reached in each round,
            from 0 (independent rounds, the default) to 1 (always the same people).
        name: tells several apart. The default is "mass_treatment".

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> rounds = mq.MassTreatment(0.8, efficacy=0.95, at=[js.days(30), js.days(60), js.days(90)])
    """

    static = ("_is_personal",)
    _slot = "mass_treatment"
    _drug: Drug | None = None
    _correlation: Any = None
    _is_personal: bool = False  # it picks people one by one, and counts them

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        efficacy: PerPlaceAndDay = 1.0,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        drug: Drug | str | None = None,
        correlation: float | None = None,
        name: str | None = None,
    ) -> None:
        self._call(name)
        where = type(self).__name__
        self._rounds = timetable(where, at, every, end, start)
        self._among = Chosen(among, where)
        if at is None and every is None and start is None:
            raise InputError(where, "it has no round", "Give `at`, such as at=days(0)")
        self._personal = own = ByPerson()
        coverage = own.chance("coverage", coverage, self._at("coverage"))
        efficacy = own.chance("efficacy", efficacy, self._at("efficacy"))
        self._coverage = chance(coverage, self._at("coverage"), "stratum")
        self._efficacy = chance(efficacy, self._at("efficacy"), "stratum")
        if drug is not None:
            self._drug = drug_of(drug, self._at("drug"))
        if correlation is not None:
            self._correlation = correlation_of(correlation, self._at("correlation"))

    def bind_to(self, model: Model) -> Any:
        own, people = super().bind_to(model), only(model, PeopleAtHome)
        if people and (people._takes_drugs or self._correlation is not None):
            return own.replace(_is_personal=True)
        return own.replace(_is_personal=False) if self._is_personal else own

    def engine_needs(self) -> Needs:
        return replace(super().engine_needs(), deterministic=not self._is_personal)

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        people = only(model, PeopleAtHome)
        if self._drug is not None and not (people and people._takes_drugs):
            remedy = "Use Falciparum, or MassTreatment with only an `efficacy`"
            raise InputError(self._at("drug"), "the human model has no use for a drug", remedy)
        if self._correlation is not None and not people:
            cause = "the residents are counts, so nobody can be reached again"
            raise InputError(self._at("correlation"), cause, "Use Individuals, or leave it out")
        if self._personal.tables and not people:
            where, cause = self._at(min(self._personal.tables)), "it varies by person"
            raise InputError(where, cause, "Give it by `stratum`, or use Individuals")

    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        of_drug = () if self._drug is None else self._drug._efficacy.reads
        return [*super().reads(), *self._personal.reads, *of_drug]

    def outputs(self) -> Mapping[str, Output]:
        """The treatments that it has given."""
        doses = self._output("doses", "doses", "stratum", tally=True)
        return {f"{self.name}_given": doses} if self._is_personal else {}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "by person")

    def _is_today(self, ctx: Context) -> Array:
        return self._rounds.in_step(ctx)

    def _give(self, ctx: Context) -> Context:
        """A round, person by person."""
        [humans] = parts(ctx.model, PeopleAtHome)

        def give(ctx: Context, who: Array) -> Context:
            people, own = ctx.people[who], self._personal
            stratum, draws = humans._stratum(people), ctx.random(self.name, people)
            luck = draws.uniform(0)
            if self._correlation is not None:
                lifelong = ctx.draws("access to drugs", people, 0).uniform()
                luck = luck_in_round(lifelong, luck, self._correlation)
            coverage = take(self._among.of(self._coverage.today(ctx)), stratum)
            ctx = own.checked(ctx, people, "coverage", needed=coverage > 0)
            takes = people.alive & (luck < own.times(coverage, "coverage", ctx, people))
            ctx = own.checked(ctx, people, "efficacy", needed=takes)
            works = own.times(take(self._efficacy.today(ctx), stratum), "efficacy", ctx, people)
            if self._drug is not None:
                ctx, efficacy = self._drug._efficacy.of(ctx, people, stratum, takes)
                works *= efficacy
            ctx = ctx.tally(f"{self.name}_given", takes, who=people, stratum=stratum)
            cured = people.only(takes & (draws.uniform(1) < works))
            return humans._dosed(ctx, cured, self._drug, self.name)

        among = self._among.people.bound(ctx.model)
        return ctx.each(humans._found(ctx, lambda people: among.passes(people, ctx.time)), give)

    def _missed(self, ctx: Context) -> Array:
        """[strata] the share whom it does not cure today."""
        taking = self._is_today(ctx) * self._among.of(self._coverage.today(ctx))
        return 1 - taking * self._efficacy.today(ctx)


class Chemoprevention(MassTreatment):
    """Seasonal malaria chemoprevention for `Falciparum`: several cycles of a drug in each season.

    The output `<name>_given` counts the doses, by stratum.

    Args:
        coverage: the probability that an eligible child takes the drug in a cycle. It can vary by
            stratum, the calendar, age and people's columns.
        at: the moment of the first season's first cycle, or a list with one for each season.
        every: the interval between seasons. The default is a year. None gives only those of `at`.
        cycles: the number of doses in a season, up to 24. The default is 4.
        gap: the time between cycles. The default is a month.
        drug: a `Drug` or its name. The default is "SP-AQ".
        efficacy: a probability that multiplies the drug's own efficacy. The default is 1.
        among: who is eligible. By default it is children aged 3 to 59 months.
        start, end: seasons that begin outside these moments or thresholds are skipped. By default
            none is skipped.
        correlation: how strongly the same children are reached in each cycle, from 0 (independent
            cycles, the default) to 1 (always the same children).
        name: tells several apart. The default is "chemoprevention".

    >>> from jaxsim import mosquito as mq
    >>> seasonal = mq.Chemoprevention(0.8, at="2026-07-20", cycles=5)
    """

    _slot = "chemoprevention"

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        at: At,
        every: Duration | None = _YEAR,
        cycles: int = 4,
        gap: Duration = _MONTH,
        drug: Drug | str = "SP-AQ",
        efficacy: PerPlaceAndDay = 1.0,
        among: Among = _YOUNG_CHILDREN,
        start: Trigger = None,
        end: Trigger = None,
        correlation: float | None = None,
        name: str | None = None,
    ) -> None:
        times: dict[str, Any] = {"start": start, "end": end, "every": every, "at": at}
        super().__init__(
            coverage,
            efficacy=efficacy,
            among=among,
            drug=drug,
            correlation=correlation,
            name=name,
            **times,
        )
        self._cycles = whole(cycles, self._at("cycles"), 1, _MOST_CYCLES)
        self._gap = in_days(gap, self._at("gap"), least=1)
        if self._rounds.every is not None and (cycles - 1) * self._gap > self._rounds.every - 1:
            cause = "a season's last cycle comes after the next season has begun"
            raise InputError(self._at("cycles"), cause, "Give fewer, or a shorter `gap`")

    def _is_today(self, ctx: Context) -> Array:
        began = self._rounds.latest(ctx)
        first = jnp.where(began > -jnp.inf, began, ctx.time)
        cycle = jnp.clip(jnp.round((ctx.time + 0.5 - first) / self._gap), 0, self._cycles - 1)
        date = later(ctx.model, first, self._gap * cycle) + SLACK
        return (began > -jnp.inf) & (date >= ctx.time) & (date < ctx.time + 1)


def treated(ctx: Context, humans: Humans, rounds: Sequence[MassTreatment]) -> Context:
    """After today's rounds, which reach people independently."""
    for each in (each for each in rounds if each._is_personal):
        ctx = when(each._is_today(ctx), each._give, ctx)
    if not (rounds := [each for each in rounds if not each._is_personal]):
        return ctx
    cured = 1 - jnp.stack([each._missed(ctx) for each in rounds]).prod(0)

    def treat(ctx: Context) -> Context:
        own = ctx.plugin(humans.name)
        if all(each._among.people.is_everyone and not each._personal.tables for each in rounds):
            return context_from(own.treat, ctx, cured)
        everyone, missed = ctx.people.all(), jnp.float64(1)
        for each in rounds:
            passes = each._among.people.bound(ctx.model).passes(everyone, ctx.time)
            escapes = take(each._missed(ctx), own._stratum(everyone))
            for name in each._personal.tables:
                passes &= escapes < 1
                ctx = each._personal.checked(ctx, everyone, name, needed=passes)
                escapes = 1 - each._personal.times(1 - escapes, name, ctx, everyone)
            missed *= jnp.where(passes, escapes, 1)
        return own._treat_each(ctx, 1 - missed)

    # A loop has no gradient, and drawing on every day would waste time.
    return when((cured > 0).any(), treat, ctx) if humans.stochastic else treat(ctx)
