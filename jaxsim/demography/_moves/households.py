"""Households that follow from who is whose partner, parent and grandparent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Duration, InputError, Model, months, years
from jaxsim.demography._moves.families import family_heads
from jaxsim.demography._moves.groups import Moves
from jaxsim.demography._shared.columns import FATHER, GROUP, MOTHER, STATUSES
from jaxsim.kit import Needs
from jaxsim.kit.arrays import in_order, take, when
from jaxsim.kit.inputs import listed
from jaxsim.kit.people import CAUSE, SEX, snug_capacity
from jaxsim.kit.time import YEAR, Timetable, in_days
from jaxsim.plugins import AgeGroups, Groups, Resource

_GROWN_UP, _MONTHLY = years(18), months(1)
_NOBODY = np.iinfo(np.int32).max
# So that small runs share one compiled step. An epidemic looks at every row in each step.
_FEWEST_ROWS, _FEWEST_MIXED = 2**16, 2**14
_FIRST, _YEARLY = 0.55, 0.04  # rows to allow for each person: at the start, and in each year


class Households(Groups):
    """`Groups` whose members follow from kinship, and are brought up to date at intervals.

    A man lives with his partner. A child who has none lives with the first who is alive of its
    mother, its father, her parents and his parents, and failing them stays where it is. Everyone
    else heads a household. Where two heads are under one roof, the one who entered the run later
    gets a new one. A newborn joins its mother at once, and a death ends a membership at once.
    An immigrant has no household until the next update.

    Args:
        name: of the people column and of the table of households. The default is "household".
        leaving_age: the age from which a child has a household of its own. The default is 18 years.
        every: the time between updates, from the start of the run. The default is a month.
        together: columns, such as "region", in which members take their head's value. By default
            there are none.

    >>> import jaxsim as js
    >>> homes = Households(leaving_age=js.years(21), together="region")
    """

    static = ("_together", "_fewest")
    order = 80  # before anything that a step does with them

    def __init__(
        self,
        name: str = "household",
        *,
        leaving_age: Duration = _GROWN_UP,
        every: Duration = _MONTHLY,
        together: str | Sequence[str] = (),
    ) -> None:
        super().__init__(name, inherited=True)
        self._fewest = _FEWEST_ROWS
        self._leaving_age = in_days(leaving_age, "Households(leaving_age=)", least=0)
        self._rounds, self._together = Timetable("Households", None, every, None), listed(together)

    def engine_needs(self) -> Needs:
        return replace(super().engine_needs(), sees="batches")

    def columns(self) -> Sequence[Column]:
        return [*super().columns(), SEX, MOTHER, FATHER]

    def reads(self) -> Sequence[str]:
        return ["birth", *self._together]

    def bind_to(self, model: Model) -> Households:
        needs = model.needs
        mixed = any(n.searches for n in needs) and any(n.events == "frequent" for n in needs)
        return self.replace(_fewest=_FEWEST_MIXED if mixed else _FEWEST_ROWS)

    def check_model(self, model: Model) -> None:
        where = "Households(together=)"
        # A copy of any of these would disagree with the stock, date or table that it stands for.
        own = {SEX.name, CAUSE, "parity", *model.names_of(Resource), *model.names_of(AgeGroups)}
        if model.names_of(Moves):
            own.add(GROUP.name)
        for column in (model.column(name, where) for name in self._together):
            is_own = column.name in own or column.labels == STATUSES
            if is_own or column.dtype is float or column.link:
                cause = f"members cannot take their head's '{column.name}'"
                raise InputError(where, cause, "Name a column such as 'region'")

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        is_housed = used[self.name] > 1
        share = _YEARLY * days / YEAR + (0 if is_housed else _FIRST)
        rows = snug_capacity(used[self.name] + share * used["people"])
        return {self.name: max(rows, self._fewest)}

    def step(self, ctx: Context) -> Context:
        return when(self._rounds.in_step(ctx), self._regroup, in_order(ctx))

    def _regroup(self, ctx: Context) -> Context:
        people = ctx.people.all()
        head, stays = family_heads(ctx, self._leaving_age)
        home, heads = people[self.name], people.alive & (head == people.index)
        claim = jnp.where(heads & ~stays, people["_id"], _NOBODY)
        keeper = jnp.full(ctx.tables[self.name].capacity, _NOBODY).at[home].min(claim)
        leaves = heads & ((home == 0) | (~stays & (take(keeper, home) != claim)))
        shared = [self.name, *self._together]
        moves = leaves | take(leaves, head)
        for name in shared:
            moves |= people[name] != take(people[name], head)
        ctx, head, leaves, moves = in_order((ctx, head, leaves, moves & people.alive))

        def build(ctx: Context, who: Array) -> Context:
            ctx, new = self.create(ctx, ctx.time, when=who > 0)
            return ctx.write(who, ctx.time, **{self.name: new})

        def follow(ctx: Context, who: Array) -> Context:
            values: Any = {name: ctx.people.read(take(head, who), name) for name in shared}
            return ctx.write(who, ctx.time, **values)

        return ctx.each(leaves, build).each(moves & ~leaves, follow)
