"""Vaccination, testing and treatment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model, Output, Rows
from jaxsim.epidemic._diseases.disease import DEFAULT, Disease
from jaxsim.epidemic._diseases.transition import Dwell
from jaxsim.epidemic._services.service import Service
from jaxsim.epidemic._services.tables import Parts, complement
from jaxsim.kit.inputs import by_label, listed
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
        resource: the `Resource` of which each takes a unit. Stock is handed out at the start of
            each step; a durable unit comes back when the care ends. Without one, nobody waits.
        priority: with a resource, a table or column. The lowest are served first, then those who
            waited longest. Services that share a resource take their turns in order of name.
        delay, lasts: from being given it to its effect, and the most that the effect lasts.
        repeats: it can be had again straight after `lasts` is over.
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
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Duration | None = None,
        lasts: Duration | None = None,
        repeats: bool = False,
        disease: str = DEFAULT,
        name: str = "treatment",
    ) -> None:
        self._setup(name, disease, among, after, (at, every, end, start), during, coverage)
        self._ration(resource, priority)
        self._act(effects, delay, lasts, repeats)


class Vaccination(Service):
    """One dose, for anyone eligible whatever their state. See `Treatment` for the rest.

    For a second dose, add another with `among={"vaccination": "active"}`.

    Args:
        efficacy: the share by which it lowers susceptibility. A table by `duration` makes it wane.
        takes: the probability that it works in a person at all. Use `takes=0.8, efficacy=1` for an
            all-or-nothing vaccine, and `efficacy=0.8` for a leaky one.
    """

    def __init__(
        self,
        efficacy: Numbers,
        *,
        takes: Numbers = 1.0,
        effects: Mapping[str, Numbers] | None = None,
        among: Among = None,
        after: Dwell | None = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        during: str | Sequence[str] = (),
        coverage: Numbers = 1.0,
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Duration | None = None,
        lasts: Duration | None = None,
        repeats: bool = False,
        disease: str = DEFAULT,
        name: str = "vaccination",
    ) -> None:
        self._setup(name, disease, among, after, (at, every, end, start), during, coverage)
        self._ration(resource, priority)
        self._takes = number_or_table(takes, "Vaccination(takes=)", 1)
        others = by_label(effects, "Vaccination(effects=)")
        left = Parts(
            [complement(efficacy, "Vaccination(efficacy=)"), others.get("susceptibility", 1)]
        )
        self._act({**others, "susceptibility": left}, delay, lasts, repeats)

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
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Duration | None = None,
        lasts: Duration | None = None,
        repeats: bool = True,
        disease: str = DEFAULT,
        name: str = "testing",
    ) -> None:
        self._setup(name, disease, among, after, (at, every, end, start), during, coverage)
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
