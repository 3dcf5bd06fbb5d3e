"""Fathers for children born outside a union."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, Model, Rows
from jaxsim.demography._partners.age_gap_scores import Limits, Windows, gap_range
from jaxsim.demography._partners.market import MIN_AGE, Market
from jaxsim.demography._shared.columns import MALE, Order
from jaxsim.demography._shared.plausibility import USUAL_LIMITS, doubt, doubt_without_births
from jaxsim.kit.time import in_days


class RandomFathers(Market):
    """Give each fatherless newborn a living man, chosen uniformly among those allowed.

    He may be in a union, and none is made. The kin rules of `Unions` apply.

    Args:
        min_age: of the father. The default is SOCSIM's.
        limits: the smallest and largest age gap, his age minus the mother's. Without them fathers
            are as old as all men are, near 50 on average in an aged population, and a warning
            says so. SOCSIM's are 10 years either way.
        endogamy: as in `Unions`.
        groups: as in `Unions`.

    >>> from jaxsim import years
    >>> fathers = RandomFathers(limits=(years(-2), years(8)))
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
        if limits is None:
            cause = "without `limits` a man of 90 is as likely a father as one of 30"
            remedy = f"Give the age gaps allowed, such as {USUAL_LIMITS}, or wide ones for any"
            doubt("RandomFathers", cause, remedy)
        super().__init__(
            Windows([low, low], [low, high]),
            sexes=1,
            groups=groups,
            endogamy=endogamy,
            sample_size=None,
            youngest_man=in_days(min_age, "RandomFathers(min_age=)", least=0),
        )
        self.enabled = True  # a parameter, so that a segment can turn it off

    def check_model(self, model: Model) -> None:
        doubt_without_births(model, "RandomFathers")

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
