"""What acts on any human model: uneven exposure, travel and surveys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Context, Duration, InputError, Model, Output, Rate, Tabulated
from jaxsim.kit.people import Among
from jaxsim.kit.tables import AnyRate
from jaxsim.kit.time import At, Trigger
from jaxsim.mosquito._control.chosen import Chosen
from jaxsim.mosquito._control.rounds import timetable
from jaxsim.mosquito._day.biting import offered
from jaxsim.mosquito._humans.in_rounds import InRounds, OnPeople
from jaxsim.mosquito._humans.people import PeopleAtHome
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import NEVER, Varying, chance, eir_of, per_day
from jaxsim.mosquito._slots.interfaces import Bites, Humans
from jaxsim.mosquito._slots.part import only


class UnevenExposure(OnPeople):
    """Spread each day's bites unevenly between people, by a negative binomial distribution.

    More of the bites then fall on the same people, which lowers the force of infection. It does not
    apply to `Falciparum` or `DiseaseHosts`.

    Args:
        size: the distribution's size (dispersion) parameter, as a number or a table by stratum and
            day. The smaller it is, the more uneven the bites are.

    >>> from jaxsim import mosquito as mq
    >>> uneven = mq.UnevenExposure(0.5)
    """

    _slot = "uneven_exposure"

    def __init__(self, size: PerPlaceAndDay) -> None:
        self._size = Varying(size, self._at("size"), "stratum", low=1e-9)

    def check_model(self, model: Model) -> None:
        super().check_model(model)
        if (humans := only(model, Humans)) and not humans._takes_force:
            cause = f"{type(humans).__name__} shares out the bites itself"
            raise InputError(
                "UnevenExposure", cause, "Leave it out, and give people a `biting_weight`"
            )


class Travel(OnPeople):
    """Residents are also infected while they are away. Their exposure at home stays as it is.

    Each argument can vary by stratum and day. If both kinds of exposure are given, they add up.

    Args:
        imported: the force of infection from elsewhere, as a `Rate`. The default is 0.
        time_away: the share of their time that residents spend away. By default it is 0.
        eir_away: the `Rate` of infectious bites per person while away. Give it with `time_away`. By
            default it is 0.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> travel = mq.Travel(time_away=0.05, eir_away=js.Rate(50, per="year"))
    """

    _slot = "travel"

    def __init__(
        self,
        imported: AnyRate = NEVER,
        *,
        time_away: PerPlaceAndDay | None = None,
        eir_away: Rate | Tabulated | None = None,
    ) -> None:
        if (time_away is None) != (eir_away is None):
            raise InputError("Travel", "it has only one of `time_away` and `eir_away`", "Give both")
        self._imported = per_day(imported, self._at("imported"), "stratum")
        self._away = chance(0 if time_away is None else time_away, self._at("time_away"), "stratum")
        self._eir = eir_of(NEVER if eir_away is None else eir_away, self._at("eir_away"))


def bites_on(ctx: Context, humans: Humans, eir: Array, weight: Array) -> Bites:
    uneven, travel = only(ctx.model, UnevenExposure), only(ctx.model, Travel)
    away = None
    if travel:
        away = travel._imported.today(ctx), travel._away.today(ctx) * travel._eir.today(ctx)
    evenness = uneven._size.today(ctx) if uneven else None
    return Bites(eir, weight, humans._infection_chance.today(ctx), evenness, away)


class Survey(InRounds):
    """Test a random sample of residents for infection at the end of a day, without treating them.

    The output `survey` counts the tests since the previous report, by `stratum`, by `truth`
    (infected or uninfected) and by `result` (positive or negative). Each probability is a number or
    a table by stratum and day.

    Args:
        tested: the probability that a person is tested on a day of the survey.
        sensitivity: the probability that an infected person tests positive. The default is 1.
        specificity: the probability that an uninfected person tests negative. The default is 1.
        among: the strata that are surveyed or, if the residents are individuals, the people. By
            default it is everyone.
        start, end: the moments or thresholds between which surveys take place. By default they are
            the run's start and end.
        every, at: the interval between surveys, and their days, each given as the moment at which
            it begins. By default there is a survey every day.
        name: the name of the component and its output. The default is "survey".

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> survey = mq.Survey(0.1, sensitivity=0.9, specificity=0.98, every=js.days(365))
    """

    _slot = "survey"
    not_taken: ClassVar = {"coverage": "Give it as `tested`"}

    def __init__(
        self,
        tested: PerPlaceAndDay,
        *,
        sensitivity: PerPlaceAndDay = 1.0,
        specificity: PerPlaceAndDay = 1.0,
        among: Among = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        name: str | None = None,
    ) -> None:
        self._call(name)
        self.stochastic = True
        daily = Duration(1.0) if at is None and every is None else every
        self._rounds = timetable("Survey", at, daily, end, start)
        self._among = Chosen(among, "Survey")
        self._tested = chance(tested, self._at("tested"), "stratum")
        self._sensitivity = chance(sensitivity, self._at("sensitivity"), "stratum")
        self._specificity = chance(specificity, self._at("specificity"), "stratum")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return self._zeros("stratum", 2, 2)

    def outputs(self) -> Mapping[str, Output]:
        axes: Any = {"truth": ("infected", "uninfected"), "result": ("positive", "negative")}
        return {self.name: self._output("tests", "people", "stratum", tally=True, **axes)}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self.name: self._own(ctx)}

    def _observe(self, ctx: Context, humans: Humans) -> Context:
        ctx, infected = offered(ctx, humans, "infected", "stratum", humans.infected(ctx))
        everyone = jnp.broadcast_to(humans.residents(ctx).size, infected.shape)
        both = jnp.column_stack([infected, everyone])
        # Rounded with one number, so that the infected are never more than everyone.
        lift = ctx.random_cells(f"{self.name} rounding", infected.shape).uniform()[:, None]
        both = jnp.floor(both) + (lift < both - jnp.floor(both))
        people = jnp.maximum(jnp.diff(both, prepend=0), 0)
        if isinstance(humans, PeopleAtHome) and not self._among.people.is_everyone:
            people = humans._chosen(ctx, self._among.people.bound(ctx.model))
        tested = (self._rounds.in_step(ctx) * self._among.of(self._tested.today(ctx)))[:, None]
        chances = self._sensitivity.today(ctx), 1 - self._specificity.today(ctx)
        positive = jnp.column_stack(chances)
        shares = [tested * positive, tested * (1 - positive), 1 - tested]
        draws = ctx.random_cells(self.name, people.shape)
        results = draws.multinomial(*lax.stop_gradient((people, shares)))[:2]
        return ctx.with_state(self.name, self._own(ctx) + jnp.moveaxis(results, 0, -1))
