"""What the human models on the people table share: homes, and sums by stratum."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, InputError, Model, Rows
from jaxsim.kit.arrays import add_at, arange, in_stretches
from jaxsim.kit.people import (
    Columns,
    OutputKind,
    Selection,
    credited,
    is_alive,
    place_among,
    refuse,
    restarted,
)
from jaxsim.mosquito._humans.compartments import Counted
from jaxsim.mosquito._slots.interfaces import Bites, Humans
from jaxsim.mosquito._slots.part import LANDSCAPE

SCALABLE = ("humans.biting_weight", "humans.susceptibility", "humans.infectiousness")
_FEW_STRATA = 4  # up to which a sum for each is quicker than a scatter


class PeopleAtHome(Humans):
    """Residents who are the people of the people table. A column holds each one's stratum."""

    static: ClassVar[tuple[str, ...]] = ("_home", "_own_home")
    _takes_drugs: ClassVar[bool] = False  # it knows what to do with a `Drug`

    def _live_in(self, home: str) -> None:
        self._home = str(home)
        self._own_home: Column | None = None  # if no other component declares it

    def _home_column(self, model: Model) -> Column | None:
        """The declaration that it has to make."""
        if self._own_home is None and any(c.name == self._home for c in model.layout[0][1]):
            return None
        strata = model.plugin(LANDSCAPE).places.stratum
        labels = strata if isinstance(strata[0], str) else ()
        only = None if len(strata) > 1 else 0 if labels else strata[0]
        return Column(self._home, labels=labels, default=only, inherited=True)

    def bind_to(self, model: Model) -> Any:
        return super().bind_to(model).replace(_own_home=self._home_column(model))

    def check_model(self, model: Model) -> None:
        column, strata = model.column(self._home), self.places.stratum
        known = [label.lower() for label in column.labels]
        has_all = all(str(stratum).lower() in known for stratum in strata)
        fits = has_all if known else not isinstance(strata[0], str)
        if column.dtype is not int or not fits:
            cause = f"the values of column '{self._home}' are not the landscape's strata"
            raise InputError(self._at("home"), cause, "Give both the same names")

    def columns(self) -> Sequence[Column]:
        return [] if self._own_home is None else [self._own_home]

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        people, column = tables["people"], self._own_home
        if column is not None and not column.labels and self._home in people:
            lost = ~np.isin(people[self._home], self.places.stratum) & is_alive(people)
            remedy = f"Use the landscape's strata, such as {self.places.stratum[0]}"
            refuse("people", lost, f"{self._home} is {{v}}", remedy, v=people[self._home])

    def _stratum(self, people: Rows) -> Array:
        return self._stratum_of(people.column(self._home), people[self._home])

    def _stratum_of(self, column: Column, homes: Array) -> Array:
        """Positions among the strata, or -1."""
        strata = self.places.stratum
        return place_among(column, tuple(map(str, strata)) if column.labels else strata, homes)

    def _with_homes_checked(self, ctx: Context, people: Rows) -> Context:
        message = f"'{self._home}' is none of the landscape's strata. Add that stratum"
        return ctx.fail(people.alive & (self._stratum(people) < 0), message, people["_id"])

    def _summed(self, ctx: Context, size: int, values: Any) -> Array:
        """[strata, size] sums over the living of the columns and amounts of `values(people)`."""
        everyone = ctx.people.all()

        def add(sums: Array, cut: Any, first: Array) -> Array:
            people = everyone.cut(cut)
            for column, amounts in values(people):
                cell = self._stratum(people), column
                sums = add_at(sums, cell, jnp.where(people.alive, amounts, 0))
            return sums

        sums = jnp.asarray(self._zeros("stratum", size))
        return in_stretches(ctx.people.capacity, ctx.people.size, add, sums)

    def _totals(self, ctx: Context, size: int, values: Callable[[Rows], Sequence[Any]]) -> Array:
        """[size, strata] as `_summed`, where everyone has an amount for each column."""
        everyone, strata = ctx.people.all(), len(self.places.stratum)

        def add(sums: Array, cut: Any, first: Array) -> Array:
            people = everyone.cut(cut)
            own = [jnp.where(people.alive, each, 0).astype(jnp.float32) for each in values(people)]
            stratum, own = lax.optimization_barrier((self._stratum(people), own))
            # In float64, sums of float32 are all but exact, and so the same in any order.
            if strata > _FEW_STRATA:
                return sums.at[jnp.maximum(stratum, 0)].add(jnp.stack(own, 1).astype(sums.dtype))
            here = (stratum == arange(strata)[:, None]) | (strata == 1)
            return sums + jnp.stack([jnp.where(here, a, 0).sum(1, sums.dtype) for a in own], 1)

        sums = jnp.asarray(self._zeros("stratum", size))
        return in_stretches(ctx.people.capacity, ctx.people.size, add, sums).T

    def _found(self, ctx: Context, test: Callable[[Rows], Array]) -> Array:
        """[capacity] which of the living pass a test."""
        everyone = ctx.people.all()

        def stretch(found: Array, cut: Any, first: Array) -> Array:
            people = everyone.cut(cut)
            return lax.dynamic_update_slice(found, people.alive & test(people), (first,))

        if not ctx.model.grows:
            return lax.optimization_barrier(everyone.alive & test(everyone))
        nobody = jnp.zeros(ctx.people.capacity, bool)  # about half of the rows are spare
        found = in_stretches(ctx.people.capacity, ctx.people.size, stretch, nobody)
        return lax.optimization_barrier(found)

    def _is_infected(self, people: Rows) -> Array:
        """Whom a perfect test would find."""
        raise self._cannot("a Survey")

    def _chosen(self, ctx: Context, among: Selection) -> Array:
        """[strata, infected and not] the people who pass some tests."""

        def passing(people: Rows) -> Any:
            is_well = (~self._is_infected(people)).astype(jnp.int32)
            return [(is_well, among.passes(people, ctx.time) * 1.0)]

        return self._summed(ctx, 2, passing)

    def _dosed(self, ctx: Context, people: Rows, drug: Any, stream: str) -> Context:
        """Once a drug has worked in a batch of people. Without a `Drug`, it only cures."""
        raise self._cannot("`treat`, which MassTreatment needs")

    # For `Equilibrium`.

    def _uncontrolled(self) -> Any:
        """A copy for a model without control, in which no draw of the founders' counts."""
        return self

    def _check_balance(self) -> None:
        """Refuse settings under which nothing settles."""

    def _response(self, ctx: Context, bites: Bites) -> Array:
        """[3, strata] under constant bites: the prevalence that an equilibrium is fitted to, the
        people whom that is among, and the residents' infectiousness."""
        raise self._cannot("an equilibrium")


class CountedPeople(Counted, PeopleAtHome):
    """People with the usual outputs, who change a day at a time."""

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(["humans", "human_incidence", "human_infections"], "by person")

    def _changed_today(
        self,
        ctx: Context,
        near: Callable[[Rows], Array],
        change: Callable[[Context, Array], Context],
    ) -> Context:
        """Run a day: a quick test of everyone, and then a closer look at those who pass it."""
        ctx = ctx.with_entries(self.name, incidence=jnp.asarray(self._zeros("stratum")))
        ctx = restarted(ctx, "human_incidence").each(self._found(ctx, near), change)
        return self._noting(ctx, self._own(ctx)["incidence"])

    def _with_infections(self, ctx: Context, people: Rows, caught: Array) -> Context:
        """Count them, within `_changed_today`."""
        stratum = self._stratum(people)
        incidence = add_at(self._own(ctx)["incidence"], (stratum,), caught)
        ctx = ctx.with_entries(self.name, incidence=incidence)
        for output in ("human_incidence", "human_infections"):
            ctx = credited(ctx, output, people, caught, stratum)
        return ctx
