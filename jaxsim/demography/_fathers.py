"""Fathers for children born outside a union."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Rows
from jaxsim.core._units import Duration
from jaxsim.demography._columns import MALE, Order
from jaxsim.demography._market import MIN_AGE, Market
from jaxsim.demography._scoring import Limits, Windows, gap_range


class RandomFathers(Market):
    """Give each fatherless newborn a living man, chosen uniformly among those allowed.

    He may be in a union, and none is made. The kin rules of `Unions` apply.

    Args:
        min_age: of the father. The default is SOCSIM's.
        limits: the smallest and largest age gap, his age minus the mother's; by default none.
        endogamy: as in `Unions`.
        groups: as in `Unions`.
    """

    name = "random_fathers"
    order = Order.FATHER
    exclusive = False

    def __init__(
        self,
        *,
        min_age: Duration = MIN_AGE,
        limits: Limits | None = None,
        endogamy: float = 0.0,
        groups: int | None = None,
    ) -> None:
        low, high = gap_range(limits, "RandomFathers(limits=)")
        super().__init__(
            Windows([low, low], [low, high]),
            sexes=1,
            groups=groups,
            endogamy=endogamy,
            sample_size=None,
            youngest_man=min_age,
        )
        self.enabled = True  # a parameter, so that a segment can turn it off

    def review(self, ctx: Context, people: Rows) -> Context:
        return self.pools.listing(ctx, people, people["_alive"] & (people["sex"] == MALE))

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        ctx = super().enter(ctx, wanted, draft)
        if "mother" not in draft:
            return ctx
        lacking = wanted & (draft["father"] == 0) & self.enabled
        mothers = ctx.living(draft["mother"]).only(lacking).index
        draws = ctx.draws(self.name, draft, 0)
        window = (draft["birth"], draft["birth"])
        ctx, men = self._search(ctx, mothers, window, draws, lambda men: men["_alive"])
        draft["father"] = jnp.where(lacking, ctx.people[men]["_id"], draft["father"])
        return ctx
