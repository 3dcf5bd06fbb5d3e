"""The index of people who can be chosen, in a model where some enter after their birth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, Rows
from jaxsim.demography._partners.age_gap_scores import OLDEST
from jaxsim.demography._partners.pools import Pools, month_of
from jaxsim.kit.arrays import add_at, arange, count, last_true, running_sum, take
from jaxsim.kit.time import MONTH

_COHORTS, _SEATS = "entrant cohorts", "entrant seats"  # their names among the capacities


def seats_for(monthly_entries: float) -> dict[str, int]:
    """The starting capacity. Over its life, a cohort gains about one month's entrants."""
    return {_SEATS: _doubled_to(max(2 * monthly_entries, 64))}


def _doubled_to(size: float) -> int:
    return 2 ** int(np.ceil(np.log2(size)))


class OpenPools(Pools):
    """Entrants' ids say nothing of their age, so they are kept apart from the sets: each has a
    seat for life in the row of their cohort, a month of birth. The counts by age hold everyone.
    """

    @property
    def _seat(self) -> str:
        """The column with an entrant's seat, from 1. It is 0 for everyone else."""
        return f"_seat.{self.owner}"

    def columns(self) -> Sequence[Column]:
        return [self.column, Column(self._seat, default=0)]

    def room(self, people: int, days: float) -> dict[str, int]:
        # Unless `Immigration` knows better, for yearly entries of 1% of the population.
        return {_COHORTS: _doubled_to(OLDEST + days / MONTH + 2), **seats_for(people / 1200)}

    def blank(self, capacity: Mapping[str, int]) -> dict[str, Any]:
        cohorts, seats = capacity[_COHORTS], capacity[_SEATS]
        return {
            **super().blank(capacity),
            "taken": np.zeros(cohorts, np.int32),
            "seated_id": np.zeros((cohorts, seats), np.int32),
            "seated_pool": np.zeros((cohorts, seats), np.int8),  # as in `column`
            "by_cohort": np.zeros((self.sexes * self.per_sex, cohorts), np.int32),
        }

    def admitted(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        if draft["birth"] is draft["_changed_at"]:  # they are born as they enter
            return super().admitted(ctx, wanted, draft)
        taken = ctx.states[self.owner]["taken"]
        cohort = jnp.where(wanted, _cohort(ctx, month_of(draft["birth"])), -1)
        order = jnp.argsort(cohort)
        ahead = arange(order.size) - jnp.searchsorted(cohort[order], cohort[order])
        seat = take(taken, cohort) + jnp.zeros_like(cohort).at[order].set(ahead) + 1
        draft[self._seat] = seat = lax.optimization_barrier(seat * wanted)
        # Cohorts are always over half in use, and would otherwise grow whenever a table does.
        beyond = jnp.where(cohort >= taken.size, cohort + 1, 0)
        ctx = ctx.using(_COHORTS, beyond.max()).using(_SEATS, seat.max())
        return ctx.with_entries(self.owner, taken=add_at(taken, (cohort,), wanted))

    def _recorded(self, ctx: Context, people: Rows, pool: Array, sign: Array) -> dict[str, Any]:
        state, seat = ctx.states[self.owner], people[self._seat]
        cohort = _cohort(ctx, month_of(people["birth"]))
        row = jnp.where((seat > 0) & sign.any(axis=0), cohort, len(state["taken"]))

        def seated(name: str, values: Array) -> Array:
            cells = state[name].at[row, seat - 1]
            return cells.set(values.astype(state[name].dtype), mode="drop")

        return {
            **super()._recorded(ctx, people, pool, sign * (seat == 0)),
            "seated_id": seated("seated_id", people["_id"]),
            "seated_pool": seated("seated_pool", (pool[1] + 1) * sign[1]),
            "by_cohort": add_at(state["by_cohort"], (pool, cohort), sign * (seat > 0)),
        }

    def ranked(self, ctx: Context) -> tuple[Array, Callable[[Array, Array], Array]]:
        """Within a month of age, entrants rank first."""
        state = ctx.states[self.owner]
        older, native = super().ranked(ctx)
        through = running_sum(state["by_cohort"])  # [pools, cohorts]
        counts = older + through[:, -1:], through - state["by_cohort"]
        older, before = lax.optimization_barrier(counts)

        def member(pool: Array, rank: Array) -> Array:
            def entrants_from(age: Array) -> Array:
                return take(through, pool, _cohort(ctx, state["month"] - age)) * (age <= OLDEST)

            age = last_true(lambda a: take(older, pool, a) > rank, OLDEST + 1, rank.shape)
            own = entrants_from(age + 1) + rank - take(older, pool, age + 1)
            cohort = last_true(lambda c: take(before, pool, c) <= own, before.shape[1], rank.shape)
            pools = lax.optimization_barrier(take(state["seated_pool"], cohort))
            within = own - take(before, pool, cohort)
            seat = count(running_sum(pools == pool[:, None] + 1) <= within[:, None], axis=1)
            entrant = lax.optimization_barrier(take(state["seated_id"], cohort, seat))
            passed = entrants_from(age)
            return jnp.where(own < passed, entrant, native(pool, rank - passed))

        return older, member


def _cohort(ctx: Context, month: Array) -> Array:
    """The row of a month of birth. The first is for all who were of the oldest age at the start."""
    return jnp.maximum(month - month_of(ctx.start) + OLDEST, 0)
