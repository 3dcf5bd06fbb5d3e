"""One calendar year of a model: its parts in order, with the run's draw of their parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Rows
from jaxsim.kit.time import YEAR
from jaxsim.ncd._diseases.chronic import Hazardous, OtherDeaths
from jaxsim.ncd._diseases.condition import Illness
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._part import ROUNDING, Sampler, YearlyPart, calendar_year, in_dependency_order
from jaxsim.ncd._policy.interventions import Change, HeldAt, Prevention, Scaling, factors_in_order
from jaxsim.ncd._policy.reach import as_of_now
from jaxsim.ncd._tables.lives import Lives

if TYPE_CHECKING:
    from jaxsim.ncd._lifecourse.lifecourse import Lifecourse

CELL = "_cell"  # a person's sex and age this year, from 1; 0 until the model follows them


def years_begun(steps: Array, step: Array) -> Array:
    """Up to and at the start of the step that follows so many, each of `step` days."""
    return jnp.floor(steps * step / YEAR + ROUNDING).astype(jnp.int32) + 1


class YearlyAction(YearlyPart):
    """A part that acts on the whole run before or after a year is lived."""

    def _open_year(self, ctx: Context, year: Year) -> Context:
        return ctx

    def _close_year(self, ctx: Context, year: Year) -> Context:
        return ctx


class Year:
    """The model in the year that is about to be lived.

    Attributes:
        date: its first day.
        done: the years that the run has had before it.
        number: its calendar year.
    """

    def __init__(self, ctx: Context, course: Lifecourse) -> None:
        own, self.model, self.course = ctx.states[course.name], as_of_now(ctx), course
        # By the clock, so that runs side by side share it and all that depends only on it.
        self.done, self.seed = years_begun(ctx.step, ctx.model.step) - 1, ctx.seed
        self.date = ctx.start + self.done * YEAR
        self.number = calendar_year(ctx.start) + self.done
        self.factors = factors_in_order(ctx.model)
        illnesses = in_dependency_order(ctx.model.components_of(Illness), "diseases")

        def drawn(sampler: Sampler) -> list[list[Any]]:
            groups: Any = illnesses, ctx.model.components_of(OtherDeaths)
            return [[p._drawn(sampler, self.number, course._max_lag) for p in g] for g in groups]

        noting = Sampler(own["seed"], course._uncertainty)
        jax.eval_shape(lambda: drawn(noting))
        both = drawn(Sampler(own["seed"], course._uncertainty, noting.names))
        self.illnesses: list[Illness] = both[0]
        self.others: list[OtherDeaths] = both[1]

    def age(self, people: Rows) -> Array:
        return jnp.floor((self.date - people["birth"]) * (1 / YEAR) + ROUNDING).astype(jnp.int32)

    def lives(self, ctx: Context, people: Rows, age: Array, ago: Any = 0, **options: Any) -> Lives:
        """People of these ages this year, as they are now or were some years ago."""
        ages = self.course._ages
        number, age = self.number - ago, jnp.clip(age - ago, 0, ages[-1])
        lives = Lives(people, self.seed, number, age, **options)
        lives._cell = lives.sex * len(ages) + jnp.maximum(lives.age - ages.start, 0)
        lives._levels = {name: ctx.states[name] for name in self.model.names_of(Hazardous)}
        return lives

    def recalled(self, read: Callable[[str, Array], Array]) -> Callable[[str, Array], Array]:
        """From a reader of the rows of history to one of lags."""
        return lambda name, lag: read(name, (self.number - lag) % self.course._max_lag)

    def expose(self, lives: Lives) -> None:
        """Work out the year's risk factors, each as policies leave it."""
        scores = {rank.name: rank.advanced(lives) for f in self.factors for rank in f._ranks}
        for copula in self.model.components_of(Copula):
            scores = copula._mixed(scores)

        last_years = {c.name: lives[c.name] for part in self.illnesses for c in part.columns()}

        def put(name: str, values: Array) -> None:
            lives._set(name, values)
            for change in self.model.components_of(Change):
                if change._factor == name:
                    known = {n: last_years[n] for n in change.reads() if n in last_years}
                    lives._set(name, change._applied(lives._supposing(**known)))
            if lives.column(name).dtype is float:
                message = "Check that its tables cover every value of the columns that they vary by"
                lives._refuse(~jnp.isfinite(lives[name]), f"someone gets no '{name}'. {message}")

        for factor in self.factors:
            own = lives
            for held in self.model.components_of(HeldAt):
                own = own._in_year(held._year_for(factor.name, own))
            factor._advance(own, scores, put)

    def scale(self, lives: Lives, name: str, quantity: str, hazard: Array) -> Array:
        """A hazard, times its calibration, its policies and the columns that scale it."""
        parts: list[Scaling | Prevention]
        parts = [*self.model.components_of(Scaling), *self.model.components_of(Prevention)]
        for part in parts:
            ratio = part._ratio(lives, name, quantity)
            hazard = hazard if ratio is None else hazard * ratio
        for column in self.model.layout[0][1]:
            if f"{name}.{quantity}" in column.scales:
                ratio = lives[column.name].astype(jnp.float32)
                hazard *= jnp.where(ratio >= 0, ratio, jnp.nan)
        return hazard
