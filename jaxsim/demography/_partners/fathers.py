"""Fathers for children born outside a union."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model, Rows
from jaxsim.demography._partners.age_gap_scores import Limits, Scoring, Windows, gap_range
from jaxsim.demography._partners.father_ages import ByWeight, MaleRates, normal_gaps
from jaxsim.demography._partners.market import MIN_AGE, Market
from jaxsim.demography._shared.columns import MALE, Order, is_newborn
from jaxsim.demography._shared.plausibility import USUAL_LIMITS, doubt, doubt_without_births
from jaxsim.kit.rates import Rates
from jaxsim.kit.time import in_days


class RandomFathers(Market):
    """Give each newborn whose mother has no partner a living man as its father.

    He may be in a union, and none is made. The kin rules of `Unions` apply. He is chosen by
    men's birth `rates`, or by an `age_gap`, or else evenly among those within the `limits`.

    Args:
        rates: men's birth rates, by `age` and perhaps by `year`. A man's chance of being chosen is
            in proportion to his rate, so only their pattern counts: women's set the births. By
            default there are none.
        age_gap: the mean and the standard deviation of his age minus the mother's, as durations.
            Gaps are normal, however many men there are of each age. By default there is no such
            rule.
        min_age: of the father. The default is SOCSIM's, 15 years.
        limits: the smallest and largest age gap, his age minus the mother's. By default there are
            none. With no other rule and no limits, fathers are as old as all men are, near 50 on
            average in an aged population, and a warning says so. SOCSIM's are 10 years either way.
        endogamy: as in `Unions`.
        groups: as in `Unions`.

    >>> from jaxsim import years
    >>> fathers = RandomFathers(limits=(years(-2), years(8)))
    >>> older = RandomFathers(age_gap=(years(3), years(4)))
    """

    name = "random_fathers"
    order = Order.FATHER
    exclusive = False
    _male_rates: MaleRates | None = None

    def __init__(
        self,
        *,
        rates: Rates | None = None,
        age_gap: Limits | None = None,
        min_age: Duration = MIN_AGE,
        limits: Limits | None = None,
        endogamy: float = 0.0,
        groups: int | None = None,
    ) -> None:
        low, high = gap_range(limits, "RandomFathers(limits=)")
        scoring: Scoring = Windows([low, low], [low, high])
        if rates is not None and age_gap is not None:
            raise InputError("RandomFathers", "it has both `rates` and `age_gap`", "Give one")
        if rates is not None:
            self._male_rates = MaleRates(rates)
            scoring = ByWeight(*self._male_rates.first, (low, high), of_gap=False)
        elif age_gap is not None:
            scoring = ByWeight(*normal_gaps(age_gap), (low, high), of_gap=True)
        elif limits is None:
            cause = "without `limits` a man of 90 is as likely a father as one of 30"
            remedy = f"Give the age gaps allowed, such as {USUAL_LIMITS}, or wide ones for any"
            doubt("RandomFathers", cause, remedy)
        super().__init__(
            scoring,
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
        if not is_newborn(draft):
            return ctx
        lacking = wanted & (draft["father"] == 0) & self.enabled
        mothers = ctx.living(draft["mother"]).only(lacking).index
        draws = ctx.draws(self.name, draft, 0)
        window = (draft["birth"], draft["birth"])
        market = self
        if self._male_rates is not None:
            ctx, rates = self._male_rates.now(ctx)
            market = self.replace(scoring=self.scoring.replace(_weights=rates))
        ctx, men = market._search(ctx, mothers, window, draws, lambda men: men["_alive"])
        draft["father"] = jnp.where(lacking, ctx.people[men]["_id"], draft["father"])
        return ctx
