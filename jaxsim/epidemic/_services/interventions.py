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
    """Care for as long as a person is eligible.

    The people column `name` goes from "no" through "waiting" (for stock) and "given" (until the
    `delay` is over) to "active" and "over"; or to "declined". `<name>_times` counts the times
    given. The outputs are `<name>_status` and `<name>_given`.

    Args:
        among: who is eligible, as in `{"state": "severe", "age": ">= 65"}`.
        effects: multipliers while it is active: of "susceptibility", "infectiousness",
            "<route>.infectiousness", or a transition such as "I->dead". In a table, `duration` is
            the time since it became active.
        after: from becoming eligible to seeking it, as in `Transition`. By default, at once.
        start, end: the moments or thresholds between which it is offered.
        every, at: offer it only in rounds, to those who are eligible at that moment: the interval,
            and the moments or the first of them. `after` then counts from the round.
        during: policies or global properties. Each multiplies the rate of seeking it, and at 0
            or False nobody is served.
        coverage: the share who accept it. The others decline until, in a table, their share rises.
        acceptance: "life" if each person decides once, so that the same ones accept every time.
            With "episode" they decide at each round, each repeat, and on becoming eligible again.
        resource: the `Resource` of which each takes a unit. Stock is handed out at the start of
            each step; a durable unit comes back when the care ends. Without one, nobody waits.
        priority: with a resource, a table or column. The lowest are served first, then those who
            waited longest. Services that share a resource take their turns in order of name.
        delay, lasts: from being given it to its effect, and the most that the effect lasts. Each
            is a duration, or is drawn for each person, as `after` in a `Transition`.
        repeats: it can be had again straight after `lasts` is over.
        disease: that which it acts on, or several. An effect is then on each, unless it is written
            as "rubella.susceptibility".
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
    """One dose, for anyone eligible whatever their state. See `Treatment` for the rest.

    Args:
        efficacy: the share by which it lowers susceptibility. A table by `duration` makes it wane.
            For several diseases, it can be a dict by their names.
        takes: the probability that it works in a person at all. Use `takes=0.8, efficacy=1` for an
            all-or-nothing vaccine, and `efficacy=0.8` for a leaky one.
        follows: the name of the dose before. Only those who have had it are eligible, and `after`
            counts from then. Where this dose takes, it ends the earlier ones, so its `efficacy` is
            that of the course so far.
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
    """Tests, whose result comes after `delay`. Those who are positive become "active", with the
    `effects` of isolation, and are counted in `<name>_positive`. They stay so for `lasts`, or
    else for good, even once they have recovered. See `Treatment` for the rest.

    Args:
        detects: the states that a test should find. By default, the infectious ones.
        sensitivity, specificity: the chances of a right result, in those states and in others. In
            a table, `duration` is the time in the present state.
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
