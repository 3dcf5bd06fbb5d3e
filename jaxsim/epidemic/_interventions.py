"""Vaccination, testing and treatment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, Model, Output, Rows
from jaxsim.core._column import listed
from jaxsim.core._factors import Factors
from jaxsim.core._moments import When
from jaxsim.core._strata import Among
from jaxsim.core._units import number
from jaxsim.epidemic._disease import DEFAULT, Disease
from jaxsim.epidemic._service import Service
from jaxsim.epidemic._transition import Dwell


class Treatment(Service):
    """Care for as long as a person is eligible.

    The people column `name` goes from "no" through "waiting" (for stock) and "given" (until the
    `delay` is over) to "active" and "over"; or to "declined". `<name>_times` counts the times
    given. The outputs are `<name>_status` and `<name>_given`.

    Args:
        among: the values that make people eligible, as in `{"state": "severe"}`.
        effects: multipliers while it is active: of "susceptibility", "infectiousness",
            "<route>.infectiousness", or a transition such as "I->dead".
        after: from becoming eligible to seeking it, as in `Transition`. By default, at once.
        start: the moment from which it is offered.
        during: policies or global properties. Each multiplies the rate of seeking it, and at 0
            or False nobody is served.
        coverage: the share who accept it. The others always decline.
        resource: the `Resource` of which each takes a unit. Stock is handed out at the start of
            each step; a durable unit comes back when the care ends. Without one, nobody waits.
        priority: a `Lookup` or column. The lowest are served first, then those who waited longest.
        delay, lasts: from being given it to its effect, and the most that the effect lasts.
        repeats: it can be had again straight after it ends.
    """

    _for_episode = _while_eligible = True

    def __init__(
        self,
        *,
        among: Mapping[str, Any],
        effects: Mapping[str, float],
        after: Dwell | None = None,
        start: When | None = None,
        during: str | Sequence[str] = (),
        coverage: float = 1.0,
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Duration | None = None,
        lasts: Duration | None = None,
        repeats: bool = False,
        disease: str = DEFAULT,
        name: str = "treatment",
    ) -> None:
        self._setup(name, disease, among, after, start, during, coverage)
        self._ration(resource, priority)
        self._act(effects, delay, lasts, repeats)


class Vaccination(Service):
    """One dose, for anyone eligible whatever their state. See `Treatment` for the rest.

    For a second dose, add another with `among={"vaccination": "active"}`.

    Args:
        efficacy: the share by which it lowers susceptibility.
        takes: the share of people in whom it has any effect.
    """

    def __init__(
        self,
        efficacy: float,
        *,
        takes: float = 1.0,
        effects: Mapping[str, float] | None = None,
        among: Among = None,
        after: Dwell | None = None,
        start: When | None = None,
        during: str | Sequence[str] = (),
        coverage: float = 1.0,
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Duration | None = None,
        lasts: Duration | None = None,
        repeats: bool = False,
        disease: str = DEFAULT,
        name: str = "vaccination",
    ) -> None:
        self._setup(name, disease, among, after, start, during, coverage)
        self._ration(resource, priority)
        self._takes, others = number(takes, "Vaccination(takes=)", 0, 1), dict(effects or {})
        left = (1 - number(efficacy, "Vaccination(efficacy=)", 0, 1)) * others.get(
            "susceptibility", 1
        )
        self._act({**others, "susceptibility": left}, delay, lasts, repeats)

    def _chance(self, ctx: Context, people: Rows) -> Any:
        return self._takes


class Testing(Service):
    """Tests, whose result comes after `delay`. Those who are positive become "active", with the
    `effects` of isolation, and are counted in `<name>_positive`. See `Treatment` for the rest.

    Args:
        detects: the states that a test should find. By default, the infectious ones.
        sensitivity, specificity: the chances of a right result, in those states and in others.
    """

    static = ("_detects",)
    _for_episode = True

    def __init__(
        self,
        after: Dwell,
        *,
        sensitivity: float = 1.0,
        specificity: float = 1.0,
        detects: str | Sequence[str] | None = None,
        effects: Mapping[str, float] | None = None,
        among: Among = None,
        start: When | None = None,
        during: str | Sequence[str] = (),
        coverage: float = 1.0,
        resource: str | None = None,
        priority: Factors = 0.0,
        delay: Duration | None = None,
        lasts: Duration | None = None,
        repeats: bool = True,
        disease: str = DEFAULT,
        name: str = "testing",
    ) -> None:
        self._setup(name, disease, among, after, start, during, coverage)
        self._ration(resource, priority)
        self._act(effects or {}, delay, lasts, repeats)
        self._detects = None if detects is None else listed(detects)
        self._sensitivity = number(sensitivity, "Testing(sensitivity=)", 0, 1)
        self._specificity = number(specificity, "Testing(specificity=)", 0, 1)

    def _verify(self, model: Model) -> None:
        for state in self._detects or ():
            model._plugin(self._disease, Disease, "Testing")._code(state)

    def outputs(self) -> Mapping[str, Output]:
        positive = Output("positive results since the previous report", tally=True)
        return {**super().outputs(), f"{self.name}_positive": positive}

    def _chance(self, ctx: Context, people: Rows) -> Any:
        states = self._detects or ctx.plugin(self._disease)._infectious
        return jnp.where(
            people.has(self._disease, *states), self._sensitivity, 1 - self._specificity
        )

    def _takes_effect(self, ctx: Context, given: Array, works: Array) -> tuple[Context, Array]:
        return ctx.tally(f"{self.name}_positive", given & works), given & works
