"""Cases and their deaths, by years since onset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, InputError, Left, Model, On, Output, Rows
from jaxsim.kit.arrays import add_at
from jaxsim.kit.inputs import whole
from jaxsim.kit.people import SEX, Stretch, credited, followers_of, over_everyone
from jaxsim.ncd._lifecourse.counts import Entry, YearlyOutputs, is_counted_death
from jaxsim.ncd._lifecourse.year import CELL, Year, YearlyAction


class Survival(YearlyAction):
    """Counts cases and their deaths from any cause by years since onset, for `Burden.survival`.

    It adds the outputs `followed_cases` and `followed_deaths`, by disease, sex and `duration`.

    Args:
        years: for how many years from onset cases are followed. The default is 10.

    >>> from jaxsim import ncd
    >>> five_years = ncd.Survival(5)
    """

    static = ("_span", "_diseases")

    def __init__(self, years: int = 10) -> None:
        self.name, self._span = "survival", whole(years, "Survival(years=)", 1, 200)
        self._diseases: tuple[Entry, ...] = ()

    def bind_to(self, model: Model) -> Survival:
        diseases = YearlyOutputs.of(model, range(0)).diseases
        if not diseases:
            raise InputError("Survival", "the model has no disease", "Add one, or leave this out")
        return self.replace(_diseases=diseases)

    def outputs(self) -> Mapping[str, Output]:
        labels = tuple(label for *_, label in self._diseases)
        axes = {"disease": labels, "sex": SEX.labels, "duration": tuple(range(self._span))}
        return {
            "followed_cases": Output("cases, by whole years since onset", "people", axes, True),
            "followed_deaths": Output("their deaths, of any cause", "people", axes, True),
        }

    def handlers(self) -> Sequence[On]:
        return [On(Left, self._count_dead, immediate=True)]

    def _added(self, ctx: Context, name: str, people: Rows, counted: Array) -> Context:
        tally = ctx.tallies[name]
        for row, (disease, code, _) in enumerate(self._diseases):
            has = people[disease] != 0 if code is None else people[disease] == code
            since = people[f"{disease}_years"] - 1
            cell = jnp.int32(row), people["sex"], since
            followed = counted & has & (since < self._span)
            tally = add_at(tally, cell, followed)
            if followers_of(ctx, name):
                flat = jnp.ravel_multi_index(cell, tally.shape, mode="clip")
                ctx = credited(ctx, name, people, followed, flat)
        return ctx.replace(tallies={**ctx.tallies, name: tally})

    def _close_year(self, ctx: Context, year: Year) -> Context:
        def count(ctx: Context, stretch: Stretch) -> Context:
            followed = (stretch.people.index > 0) & (stretch.people[CELL] > 0)
            return self._added(ctx, "followed_cases", stretch.people, followed)

        return over_everyone(ctx, count)

    def _count_dead(self, ctx: Context, left: Left) -> Context:
        people = ctx.people[left.who]
        return self._added(ctx, "followed_deaths", people, is_counted_death(people))
