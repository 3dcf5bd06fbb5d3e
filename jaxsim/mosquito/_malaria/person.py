"""What `Falciparum` holds of each person, and what follows from that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Rows
from jaxsim.kit import DenseColumn
from jaxsim.kit.people import Multiplier, PlannedColumn
from jaxsim.kit.time import SAME_DATE, YEAR
from jaxsim.mosquito._control.drugs import Drug
from jaxsim.mosquito._humans.people import CountedPeople
from jaxsim.mosquito._inputs.by_person import PersonalChance
from jaxsim.mosquito._malaria.parameters import MalariaParameters

STATUS, BITING, PROTECTED_UNTIL = "malaria", "relative_biting", "protected_until"
STATES = ("susceptible", "clinical", "asymptomatic", "subpatent", "treated", "protected")
SUSCEPTIBLE, CLINICAL, ASYMPTOMATIC, SUBPATENT, TREATED, PROTECTED = range(6)
DOSED_INFECTIOUSNESS = "_dosed_infectiousness"
_OFFSET = 0.5
UNSET = -1.0  # in a column that was not given: it is filled in as the person enters


class Acquired(NamedTuple):
    """An immunity's column, and its parameters: the gap between boosts, and its mean life."""

    column: str
    gap: str
    lasts: str

    @property
    def ready(self) -> str:
        """The column of the step from which it can be boosted again."""
        return f"_ready.{self.column}"


class Maternal(NamedTuple):
    """A newborn's immunity: its column, the mother's, the share passed on, and its mean life."""

    column: str
    source: Acquired
    passed: str
    lasts: str


BITES, CASES, DETECTION, SEVERE = ACQUIRED = (
    Acquired("bite_immunity", "ub", "db"),
    Acquired("clinical_immunity", "uc", "dc"),
    Acquired("detection_immunity", "ud", "dd"),
    Acquired("severe_immunity", "uv", "dv"),
)
MATERNAL_CASES, MATERNAL_SEVERE = MATERNAL = (
    Maternal("maternal_clinical_immunity", CASES, "PM", "dm"),
    Maternal("maternal_severe_immunity", SEVERE, "PVM", "dvm"),
)
IMMUNITIES: tuple[Acquired | Maternal, ...] = (*ACQUIRED, *MATERNAL)


class MalariaPeople(CountedPeople):
    """The columns of `Falciparum`. Arrays of people are float32."""

    _states = STATES
    _parameters: MalariaParameters
    _factors: list[Multiplier]  # of biting, susceptibility and infectiousness
    _treatment: PersonalChance
    _drug: Drug | None

    def columns(self) -> Sequence[Column]:
        amounts = BITING, *(each.column for each in IMMUNITIES), DOSED_INFECTIOUSNESS
        return [
            Column(STATUS, labels=STATES, default=0, checked=True),
            *(DenseColumn(name, float, default=UNSET, least=0) for name in amounts),
            *(DenseColumn(each.ready, default=0) for each in ACQUIRED),
            PlannedColumn(PROTECTED_UNTIL, float, default=np.nan, is_time=True),
            *super().columns(),
        ]

    def _age(self, ctx: Context, people: Rows) -> Array:
        """In days."""
        return jnp.float32(jnp.maximum(ctx.time - people["birth"], 0))

    def _is_aged(self, ctx: Context, people: Rows, least: float, below: float) -> Array:
        """In years."""
        age = ctx.time - people["birth"] + SAME_DATE
        return (age >= least * YEAR) & (age < below * YEAR)

    def _factor(self, ctx: Context, people: Rows, which: int) -> Array:
        return jnp.float32(self._factors[which].of(people, ctx.time))

    def _typical_weight(self, ctx: Context, people: Rows) -> Array:
        """Bites on them over those on an average adult, but for their own relative biting."""
        by_age = self._parameters.single.biting_by_age(self._age(ctx, people))
        return by_age * self._factor(ctx, people, 0)

    def _weight(self, ctx: Context, people: Rows) -> Array:
        return self._typical_weight(ctx, people) * people[BITING]

    def _is_infected(self, people: Rows) -> Array:
        return (people[STATUS] != SUSCEPTIBLE) & (people[STATUS] != PROTECTED)

    def _detectability(self, ctx: Context, people: Rows) -> Array:
        p = self._parameters.single
        return p.detectability(people[DETECTION.column], self._age(ctx, people))

    def _by_microscopy(self, ctx: Context, people: Rows) -> Array:
        """The chance that it finds each of them."""
        return by_state(people, 1, self._detectability(ctx, people), 0, 1)

    def _by_pcr(self, ctx: Context, people: Rows) -> Array:
        chances = self._parameters.single.found_by_pcr(self._detectability(ctx, people))
        return by_state(people, 1, *chances, 1)

    def _infectiousness(self, ctx: Context, people: Rows) -> Array:
        """The chance that each infects a mosquito, before any multiplier."""
        p, dosed = self._parameters.single, people[DOSED_INFECTIOUSNESS]
        usual = p["cT"] if self._drug is None else p["cD"] * jnp.float32(self._drug._infectiousness)
        carrier = p.asymptomatic_infectiousness(self._detectability(ctx, people))
        return by_state(people, p["cD"], carrier, p["cU"], jnp.where(dosed < 0, usual, dosed))


def with_offset(immunity: Array) -> Array:
    """Against severe disease, as it acts in one person. That immunity is half won by a single
    infection, so individuals would have up to 40% more cases than the mean equations, to which the
    parameters were fitted. The offset is malariasimulation's."""
    return immunity + jnp.minimum(immunity, _OFFSET)


def without_offset(immunity: Array) -> Array:
    return immunity - jnp.minimum(immunity / 2, _OFFSET)


def by_state(people: Rows, *values: Any) -> Array:
    """The value of each one's state, from `CLINICAL` on; 0 in the others."""
    own = jnp.float32(0)
    for state, value in enumerate(values, CLINICAL):
        own = jnp.where(people[STATUS] == state, jnp.float32(value), own)
    return own
