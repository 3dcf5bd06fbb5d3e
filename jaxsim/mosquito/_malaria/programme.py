"""The base of what is offered to the people of `Falciparum`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, InputError, Model, Rows
from jaxsim.kit.arrays import take
from jaxsim.kit.people import OutputKind
from jaxsim.mosquito._humans.in_rounds import InRounds
from jaxsim.mosquito._inputs.by_person import PersonalChance
from jaxsim.mosquito._malaria.person import MalariaPeople
from jaxsim.mosquito._slots.part import only

_ROUNDING = 1e-3  # of a day


class Programme(InRounds):
    """It is offered in its rounds or, if it has none, on every day from its start to its end."""

    stochastic = True
    _coverage: PersonalChance
    _instead: str  # what serves other models

    def check_model(self, model: Model) -> None:
        if only(model, MalariaPeople) is None:
            remedy = f"Use that as the human model. {self._instead}"
            raise InputError(type(self).__name__, "it acts on Falciparum", remedy)
        super().check_model(model)

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *self._coverage.reads]

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "by person")

    def _is_offered(self, ctx: Context) -> Array:
        """Today. A moment belongs to the day in which it falls."""
        if self._rounds.in_rounds:
            return self._rounds.in_step(ctx)
        has_begun = self._rounds.latest(ctx) > -jnp.inf
        return has_begun & (ctx.time + 1 <= self._rounds.dates_in(ctx).end + _ROUNDING)

    def _coverage_of(
        self, ctx: Context, people: Rows, stratum: Array, needed: Array
    ) -> tuple[Context, Array]:
        """Each person's today; 0 for those to whom it is not offered."""
        is_chosen = self._is_offered(ctx) & self._among.people.bound(ctx.model).passes(
            people, ctx.time
        )
        is_chosen &= take(self._among.of(jnp.ones(len(self.places.stratum))), stratum) > 0
        ctx, coverage = self._coverage.of(ctx, people, stratum, needed & is_chosen)
        return ctx, jnp.where(is_chosen, coverage, 0)
