"""An index of the people who can be chosen, by sex, group and month of birth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, InputError, Rows
from jaxsim.demography._partners.age_gap_scores import OLDEST
from jaxsim.kit import Node
from jaxsim.kit.arrays import BitSets, add_at, arange, running_sum
from jaxsim.kit.time import MONTH, SAME_DATE, SLACK

_AGES = 16 * (OLDEST // 16 + 1)  # columns of the counts by age, a round number for the sums


def month_of(date: Array) -> Array:
    """The whole months from date 0."""
    return jnp.floor(date / MONTH + SLACK).astype(jnp.int32)


class Pools(Node):
    """One set of ids for each sex and group.

    Ids are given in order of birth, so a range of ages is a range of ranks in a set. The state,
    kept under the owning component's name, has the sets and their sizes by age in months.
    """

    static = ("owner", "sexes", "groups")

    def __init__(self, owner: str, sexes: int, groups: int | None) -> None:
        self.owner, self.sexes, self.groups = owner, sexes, groups

    @property
    def per_sex(self) -> int:
        return self.groups or 1

    @property
    def column(self) -> Column:
        """1 + the pool that lists a person, or 0."""
        return Column(f"_listed.{self.owner}", default=0)

    def columns(self) -> Sequence[Column]:
        return [self.column]

    def room(self, people: int, days: float) -> dict[str, int]:
        """The starting sizes of any state that no table's capacity settles."""
        return {}

    def check(self, step: float) -> None:
        if step > MONTH * (1 + SLACK):
            cause = "partners are matched by month of birth, and the step is longer than a month"
            remedy = "Use Model(step=months(1)) or less"
            raise InputError(f"component '{self.owner}'", cause, remedy)

    def blank(self, capacity: Mapping[str, int]) -> dict[str, Any]:
        return {
            "sets": BitSets.empty(self.sexes * self.per_sex, capacity["archive"]),
            "by_age": np.zeros((self.sexes * self.per_sex, _AGES), np.int32),
            "month": np.int32(0),
        }

    def aged(self, ctx: Context) -> Context:
        """Make everyone a month older if this step reaches into a new month."""
        state, month = ctx.states[self.owner], month_of(ctx.time + ctx.model.step - SAME_DATE)
        by_age, age = state["by_age"], arange(_AGES)
        older = jnp.pad(by_age[:, :-1], ((0, 0), (1, 0))) * (age <= OLDEST)
        older += by_age * (age == OLDEST)
        by_age = jnp.where(month > state["month"], older, by_age)
        return ctx.with_entries(self.owner, by_age=by_age, month=month)

    def admitted(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        """Refuse entrants whose ids would not follow the order of birth."""
        message = (
            f"'{self.owner}' was not made for people who enter after their birth. "
            "Add plugins.People() to the model"
        )
        return ctx.fail(wanted & (draft["birth"] < ctx.time - SAME_DATE), message)

    def age(self, ctx: Context, people: Rows) -> Array:
        """Ages in months, as the index counts them."""
        return jnp.clip(ctx.states[self.owner]["month"] - month_of(people["birth"]), 0, OLDEST)

    def group(self, people: Rows) -> Array:
        """Groups counted from 0, or all 0 if the index ignores groups."""
        return people["group"] - 1 if self.groups else jnp.zeros_like(people.index)

    def ranked(self, ctx: Context) -> tuple[Array, Callable[[Array, Array], Array]]:
        """[pools, months] counts of members that old or more, and a look-up of ids by rank."""
        state = ctx.states[self.owner]
        sizes, member = state["sets"].ranked()
        older = sizes[:, None] - running_sum(state["by_age"]) + state["by_age"]
        return lax.optimization_barrier(older), member

    def listing(self, ctx: Context, people: Rows, available: Array) -> Context:
        """List distinct people under their sex and group if `available`, and nowhere else."""
        group, real = self.group(people), people.index > 0
        if self.groups:
            message = f"this person's group is not among the `groups` given to '{self.owner}'"
            ctx = ctx.fail(real & ((group < 0) | (group >= self.groups)), message, people["_id"])
        old = people[self.column.name]
        new = jnp.where(available, people["sex"] * self.per_sex + group + 1, 0)
        differs = real & (old != new)
        sign = differs * jnp.stack([-jnp.minimum(old, 1), jnp.minimum(new, 1)])
        pool = jnp.maximum(jnp.stack([old, new]) - 1, 0)
        ctx = ctx.with_entries(
            self.owner,
            **self._recorded(ctx, people, pool, sign),
            by_age=add_at(ctx.states[self.owner]["by_age"], (pool, self.age(ctx, people)), sign),
        )
        table = ctx.people.set(people.only(differs).index, {self.column.name: new})
        return ctx.with_table("people", table)

    def _recorded(self, ctx: Context, people: Rows, pool: Array, sign: Array) -> dict[str, Any]:
        """New parts of the state, given [2, people] pools left and joined, and -1, 1 or 0."""
        return {"sets": ctx.states[self.owner]["sets"].toggled(pool, people["_id"], sign)}
