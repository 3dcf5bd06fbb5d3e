"""What acts on any human model: uneven exposure, travel, mass treatment and surveys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core import Context, Duration, InputError, Model, Output, Probability, Rate
from jaxsim.kit import Outlook
from jaxsim.kit.arrays import when
from jaxsim.kit.runs import context_from
from jaxsim.kit.time import When
from jaxsim.mosquito._control.rounds import timetable
from jaxsim.mosquito._day.biting import offered
from jaxsim.mosquito._inputs.aliases import PerPlaceAndDay
from jaxsim.mosquito._inputs.varying import NEVER, Varying, chance, eir_of, per_day
from jaxsim.mosquito._slots.interfaces import Bites, Humans
from jaxsim.mosquito._slots.part import MosquitoPart, only


class OnPeople(MosquitoPart):
    def check_model(self, model: Model) -> None:
        if only(model, Humans) is None:
            raise InputError(type(self).__name__, "the model has no humans", "Add a human model")


class UnevenExposure(OnPeople):
    """Bites fall on people as a negative binomial, so that fewer of them infect someone new.

    Args:
        size: the distribution's, by stratum. The smaller it is, the more uneven.
    """

    _slot = "uneven_exposure"

    def __init__(self, size: PerPlaceAndDay) -> None:
        self._size = Varying(size, self._at("size"), "stratum", low=1e-9)


class Travel(OnPeople):
    """Residents are also infected elsewhere. Their exposure at home stays as it is.

    Args:
        imported: a force of infection, by stratum.
        time_away, eir_away: or the share of time spent away, and the EIR there.
    """

    _slot = "travel"

    def __init__(
        self,
        imported: Rate | Probability = NEVER,
        *,
        time_away: PerPlaceAndDay | None = None,
        eir_away: Rate | None = None,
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


class MassTreatment(OnPeople):
    """Rounds of a drug for people at random, infected or not, at the start of their day.

    Args:
        coverage: the share who take it, by stratum.
        efficacy: the chance that it works.
        at, every, end: the rounds. Give `at` or `every`.
    """

    _slot = "mass_treatment"

    def __init__(
        self,
        coverage: PerPlaceAndDay,
        *,
        efficacy: PerPlaceAndDay = 1.0,
        at: When | Sequence[When] | None = None,
        every: Duration | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._call(name)
        self._rounds = timetable("MassTreatment", at, every, end)
        if at is None and every is None:
            raise InputError("MassTreatment", "it has no round", "Give `at`, such as at=days(0)")
        self._coverage = chance(coverage, self._at("coverage"), "stratum")
        self._efficacy = chance(efficacy, self._at("efficacy"), "stratum")

    def check_outlook(self, model: Model, run: Outlook) -> None:
        self._rounds.check_within(run, self._at("at"))

    def _missed(self, ctx: Context) -> Array:
        """[strata] the share whom it does not cure today."""
        return 1 - self._rounds.in_step(ctx) * self._coverage.today(ctx) * self._efficacy.today(ctx)


def treated(ctx: Context, humans: Humans, rounds: Sequence[MassTreatment]) -> Context:
    """After today's rounds, which reach people independently."""
    cured = 1 - jnp.stack([each._missed(ctx) for each in rounds]).prod(0)

    def treat(ctx: Context) -> Context:
        return context_from(ctx.plugin(humans.name).treat, ctx, cured)

    # A loop has no gradient, and drawing on every day would waste time.
    return when((cured > 0).any(), treat, ctx) if humans.stochastic else treat(ctx)


class Survey(OnPeople):
    """Test people at random at the end of a day. It changes nobody.

    The output `survey` counts the tests since the previous report, by stratum, truth and result.

    Args:
        tested: the share, by stratum.
        at, every, end: its days, each given as the moment at which it starts. By default, all.
    """

    _slot = "survey"

    def __init__(
        self,
        tested: PerPlaceAndDay,
        *,
        sensitivity: PerPlaceAndDay = 1.0,
        specificity: PerPlaceAndDay = 1.0,
        at: When | Sequence[When] | None = None,
        every: Duration | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._call(name)
        self.stochastic = True
        daily = Duration(1.0) if at is None and every is None else every
        self._days = timetable("Survey", at, daily, end)
        self._tested = chance(tested, self._at("tested"), "stratum")
        self._sensitivity = chance(sensitivity, self._at("sensitivity"), "stratum")
        self._specificity = chance(specificity, self._at("specificity"), "stratum")

    def check_outlook(self, model: Model, run: Outlook) -> None:
        self._days.check_within(run, self._at("at"))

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
        tested = (self._days.in_step(ctx) * self._tested.today(ctx))[:, None]
        chances = self._sensitivity.today(ctx), 1 - self._specificity.today(ctx)
        positive = jnp.column_stack(chances)
        shares = [tested * positive, tested * (1 - positive), 1 - tested]
        draws = ctx.random_cells(self.name, people.shape)
        results = draws.multinomial(*lax.stop_gradient((people, shares)))[:2]
        return ctx.with_state(self.name, self._own(ctx) + jnp.moveaxis(results, 0, -1))
