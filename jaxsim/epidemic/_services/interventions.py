"""Vaccination, testing and treatment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model, Output, Rows
from jaxsim.epidemic._diseases.disease import DEFAULT, Disease
from jaxsim.epidemic._diseases.transition import Dwell
from jaxsim.epidemic._services.service import Acceptance, Service
from jaxsim.epidemic._services.status import ACTIVE, GIVEN, OVER
from jaxsim.epidemic._services.tables import Parts, complement
from jaxsim.kit import Needs
from jaxsim.kit.inputs import by_label, is_traced, listed, text
from jaxsim.kit.people import Among, Factors
from jaxsim.kit.tables import Numbers, columns_read, extremes_of, looked_up, number_or_table
from jaxsim.kit.time import At, Trigger


class Treatment(Service):
    """Treatment or other care, which acts for as long as a person stays eligible.

    A person who becomes eligible again, as in a later infection, can be treated again.

    The people column `<name>` holds each person's status. It goes from "no" through "waiting" (for
    stock) and "given" (until the `delay` is over) to "active" and "over", or else to "declined".
    The column `<name>_since` is the date of its last change, and `<name>_times` counts the times
    that it was given. The outputs are `<name>_status`, the living people by status, and
    `<name>_given`, the people served since the previous report.

    Args:
        among: who is eligible, as in `{"state": "severe", "age": ">= 65"}`.
        effects: a dict of multipliers that apply while it is active. Each key is "susceptibility",
            "infectiousness", "<route>.infectiousness", or a transition such as "I->dead". A
            multiplier may be a table, in which `duration` is the time since it became active.
        after: the time from becoming eligible to seeking it, in any form that `after` takes in a
            `Transition`. By default people seek it at once.
        start, end: the moments or `Threshold`s between which it is offered. By default, the whole
            run.
        every, at: offer it only in rounds, to those who are eligible at that moment. `every` is the
            interval, and `at` is the moment of each round or, with `every`, of the first. `after`
            then counts from the round. By default it is offered continuously.
        during: the names of policies or global properties. Each multiplies the rate of seeking it,
            and nobody is served while one is 0 or False. By default there are none.
        coverage: the probability that an eligible person accepts it. By default 1. If it is a
            table, those who declined are offered it again when their coverage rises.
        acceptance: with "life", the default, each person decides once, so the same people accept
            every time. With "episode" they decide afresh at each round, at each repeat, and on
            becoming eligible again.
        resource: the name of a `plugins.Resource`, of which each person takes one unit. Stock is
            handed out at the start of each step, and a durable unit is returned when the care ends.
            Without a resource, nobody waits.
        priority: the order in which people get the resource, as a table or the name of a people
            column. The lowest values are served first, and ties go to those who have waited
            longest. By default everyone is equal. Services that share a resource take their turns
            in order of name.
        delay: the time from being given it to its taking effect. It is a duration, or a `Rate` or
            distribution from which each person's is drawn. By default there is none.
        lasts: the longest that the effect lasts, in the same forms. By default there is no limit.
        repeats: if True, it can be had again as soon as `lasts` is over. By default False.
        disease: the name of the disease that it acts on, or a list of names. By default "state".
            With several, an effect applies to each, unless it names one, as in
            "rubella.susceptibility".
        name: the name of the component and its column. By default "treatment".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> antivirals = ep.Treatment(
    ...     among={"state": "I"},
    ...     effects={"infectiousness": 0.5, "I->R": 2},
    ...     after=js.days(2),
    ...     coverage=0.6,
    ... )
    """

    _for_episode = _while_eligible = True

    def __init__(
        self,
        *,
        among: Mapping[str, Any],
        effects: Mapping[str, Numbers],
        after: Dwell | None = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        during: str | Sequence[str] = (),
        coverage: Numbers = 1.0,
        acceptance: Acceptance = "life",
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Dwell | None = None,
        lasts: Dwell | None = None,
        repeats: bool = False,
        disease: str | Sequence[str] = DEFAULT,
        name: str = "treatment",
    ) -> None:
        self._setup(
            name, disease, among, after, (at, every, end, start), during, coverage, acceptance
        )
        self._ration(resource, priority)
        self._act(effects, delay, lasts, repeats)


class Vaccination(Service):
    """One dose of a vaccine, offered to everyone eligible, whatever their disease state.

    For a course of doses, give one `Vaccination` for each, and join them by `follows`. The columns
    and outputs are as for `Treatment`.

    Args:
        efficacy: the proportion by which it lowers susceptibility, from 0 to 1. Give a table by
            `duration` for protection that wanes. With several diseases, it can be a dict by their
            names.
        takes: the probability that it works in a person at all. By default 1. Use
            `takes=0.8, efficacy=1` for an all-or-nothing vaccine, and `efficacy=0.8` for a leaky
            one. With several diseases it is drawn once, for all of them.
        follows: the name of the previous dose, if given. Only those who have had that dose are
            eligible, and `after` counts from it. If this dose takes, it replaces the earlier ones,
            so its `efficacy` is that of the whole course so far.
        effects: further multipliers, as for `Treatment`, such as `{"I->dead": 0.2}` for protection
            against death. By default there are none.
        among: who is eligible, as in `{"age": "9 months"}`. By default, everyone.
        lasts: how long it protects, in the forms of `delay`. By default, for life.
        repeats: if True, a person can be vaccinated again once `lasts` is over. By default each
            person gets the dose once.
        after, start, end, every, at, during, coverage, acceptance: as for `Treatment`.
        resource, priority, delay, disease: as for `Treatment`.
        name: the name of the component and its column. By default "vaccination".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> first = ep.Vaccination(0.85, among={"age": "9 months"}, coverage=0.9, name="first")
    >>> second = ep.Vaccination(0.97, follows="first", after=js.months(6), name="second")
    """

    static = ("_follows",)
    _follows: str | None = None

    def __init__(
        self,
        efficacy: Numbers,
        *,
        takes: Numbers = 1.0,
        follows: str | None = None,
        effects: Mapping[str, Numbers] | None = None,
        among: Among = None,
        after: Dwell | None = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        during: str | Sequence[str] = (),
        coverage: Numbers = 1.0,
        acceptance: Acceptance = "life",
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Dwell | None = None,
        lasts: Dwell | None = None,
        repeats: bool = False,
        disease: str | Sequence[str] = DEFAULT,
        name: str = "vaccination",
    ) -> None:
        if follows is not None:
            self._follows = text(follows, "Vaccination(follows=)")
            if isinstance(among, Mapping | None):
                among = {follows: ["given", "active", "over"], **(among or {})}
        self._setup(
            name, disease, among, after, (at, every, end, start), during, coverage, acceptance
        )
        self._ration(resource, priority)
        takes = takes if is_traced(takes) else number_or_table(takes, "Vaccination(takes=)", 1)
        self._takes: Any = takes
        given = by_label(effects, "Vaccination(effects=)")
        for target, own in self._efficacies(efficacy).items():
            given[target] = Parts([complement(own, "Vaccination(efficacy=)"), given.get(target, 1)])
        self._act(given, delay, lasts, repeats)

    def _efficacies(self, efficacy: Any) -> dict[str, Any]:
        """By what each scales."""
        diseases = {self._disease, *self._others}
        if not (self._others and isinstance(efficacy, Mapping) and diseases & efficacy.keys()):
            return {"susceptibility": efficacy}
        if diseases != efficacy.keys():
            remedy = f"Give one for each of {', '.join(sorted(diseases))}"
            raise InputError("Vaccination(efficacy=)", "its diseases are not the vaccine's", remedy)
        return {f"{name}.susceptibility": own for name, own in efficacy.items()}

    def _earlier(self, model: Model) -> list[Vaccination]:
        """The doses before it, from the latest."""
        doses = [self]
        while (name := doses[-1]._follows) is not None:
            if name in (dose.name for dose in doses):
                cause = f"'{name}' follows itself"
                raise InputError("Vaccination(follows=)", cause, "Give each dose its own `name`")
            doses.append(model.plugin(name, Vaccination, "Vaccination(follows=)"))
        return doses[1:]

    def engine_needs(self) -> Needs:
        return replace(super().engine_needs(), writes=[self._follows] if self._follows else [])

    def bind_to(self, model: Model) -> Self:
        self._earlier(model)
        return super().bind_to(model)

    def _takes_effect(
        self, ctx: Context, who: Array, given: Array, works: Array
    ) -> tuple[Context, Array]:
        for dose in self._earlier(ctx.model):
            replaced = given & works & ctx.people[who].has(dose.name, GIVEN, ACTIVE)
            time = ctx.people[who]["_changed_at"]
            ctx = dose._stop(ctx, ctx.part_of(who, replaced), time, OVER)
        return ctx, given

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *columns_read(self._takes)]

    def _chance(self, ctx: Context, people: Rows, time: Array) -> tuple[Context, Any]:
        return looked_up(ctx, self._takes, people, time)


class Testing(Service):
    """Diagnostic testing, with isolation or other effects for those who test positive.

    The columns and outputs are as for `Treatment`. A person with a positive result has the status
    "active", and is counted in the further output `<name>_positive`.

    Args:
        after: the time from becoming eligible to seeking a test, such as a `Rate` of testing. By
            default people seek one at once.
        sensitivity: the probability of a positive result in a state that the test `detects`. By
            default 1. It may be a table, in which `duration` is the time in the present state.
        specificity: the probability of a negative result in any other state. By default 1. It may
            be a table in the same way.
        detects: the states that the test should find. By default, the infectious ones.
        effects: multipliers for those who test positive, as for `Treatment`, such as
            `{"infectiousness": 0.2}` for isolation. By default there are none.
        among: who is eligible, as in `{"state": "I"}`. By default, everyone.
        delay: the time from the test to its result. By default there is none.
        lasts: how long a positive person stays "active". By default it is for good, even after they
            recover.
        repeats: by default, people can be tested again after a negative result, or once `lasts` is
            over. If False, they are tested once in each spell of being eligible.
        start, end, every, at, during, coverage, acceptance: as for `Treatment`.
        resource, priority: as for `Treatment`.
        disease: the name of the one disease that it tests for. By default "state".
        name: the name of the component and its column. By default "testing".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> test_and_isolate = ep.Testing(
    ...     js.Rate(0.2, per="day"),
    ...     among={"state": "I"},
    ...     sensitivity=0.8,
    ...     delay=js.days(1),
    ...     effects={"infectiousness": 0.2},
    ...     lasts=js.days(10),
    ... )
    """

    static = ("_detects",)
    _for_episode = _can_fail = True

    def __init__(
        self,
        after: Dwell | None = None,
        *,
        sensitivity: Numbers = 1.0,
        specificity: Numbers = 1.0,
        detects: str | Sequence[str] | None = None,
        effects: Mapping[str, Numbers] | None = None,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        during: str | Sequence[str] = (),
        coverage: Numbers = 1.0,
        acceptance: Acceptance = "life",
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Dwell | None = None,
        lasts: Dwell | None = None,
        repeats: bool = True,
        disease: str = DEFAULT,
        name: str = "testing",
    ) -> None:
        text(disease, "Testing(disease=)")
        self._setup(
            name, disease, among, after, (at, every, end, start), during, coverage, acceptance
        )
        self._ration(resource, priority)
        self._act(effects, delay, lasts, repeats)
        self._detects = None if detects is None else tuple(map(str, listed(detects)))
        self._sensitivity = number_or_table(sensitivity, "Testing(sensitivity=)", 1)
        self._specificity = number_or_table(specificity, "Testing(specificity=)", 1)

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        disease: Disease = model.plugin(self._disease)
        sought = disease._infectious if self._detects is None else map(disease._code, self._detects)
        if not (found := set(sought)):
            raise InputError("Testing(detects=)", "there is no state to find", "Name one or more")
        tested = disease._living & self._among.codes(disease._column)
        at_once = self._fixed_wait == self._delay == 0 and self._resource is None
        at_once &= not self._timetable.in_rounds
        misses, errs = (extremes_of(c)[0] < 1 for c in (self._sensitivity, self._specificity))
        if at_once and self._repeats and (misses or tested - found):
            cause = "with no `after` or `delay`, a negative is tested again at once until positive"
            raise InputError("Testing", cause, "Give repeats=False, or a time between tests")
        if misses and not tested & found:
            cause = (
                "it never applies, as nobody `among` those tested is in a state that it `detects`"
            )
            raise InputError("Testing(sensitivity=)", cause, "Give those states as `detects`")
        if errs and tested <= found:
            cause = "it never applies, as all `among` those tested are in a state that it `detects`"
            raise InputError("Testing(specificity=)", cause, "Widen `among`, or leave it out")

    def outputs(self) -> Mapping[str, Output]:
        positive = Output("positive results since the previous report", tally=True)
        return {**super().outputs(), f"{self.name}_positive": positive}

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *columns_read(self._sensitivity, self._specificity)]

    def _chance(self, ctx: Context, people: Rows, time: Array) -> tuple[Context, Any]:
        states = self._detects or ctx.plugin(self._disease)._infectious
        is_case = people.has(self._disease, *states)
        since = people[f"{self._disease}_since"]
        ctx, found = looked_up(ctx, self._sensitivity, people, time, since=since, needed=is_case)
        ctx, cleared = looked_up(ctx, self._specificity, people, time, since=since, needed=~is_case)
        return ctx, jnp.where(is_case, found, 1 - cleared)

    def _takes_effect(
        self, ctx: Context, who: Array, given: Array, works: Array
    ) -> tuple[Context, Array]:
        return ctx.tally(f"{self.name}_positive", given & works, who=who), given & works
