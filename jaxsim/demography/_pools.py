"""An index of the people who can be chosen, by sex, group and month of birth."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, InputError, Rows
from jaxsim.core._arrays import lanes, last_true
from jaxsim.core._bitset import Ranked, empty_sets, toggled
from jaxsim.core._node import Node
from jaxsim.core._units import MONTH, SLACK
from jaxsim.demography._scoring import OLDEST


def month_of(date: Array) -> Array:
    """The whole months from date 0."""
    return jnp.floor(date / MONTH + SLACK).astype(jnp.int32)


class Pools(Node):
    """One set of ids for each sex and group.

    Ids are given in order of birth, so a range of ages is a range of ids. The state, kept under
    the owning component's name, has the sets and, for each age in months, the first id younger.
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

    def check(self, step: float) -> None:
        if step > MONTH * (1 + SLACK):
            cause = "partners are matched by month of birth, and the step is longer than a month"
            raise InputError(
                f"component '{self.owner}'", cause, "Use Model(step=months(1)) or less"
            )

    def blank(self, capacity: Mapping[str, int]) -> dict[str, Any]:
        return {
            "sets": empty_sets(self.sexes * self.per_sex, capacity["archive"]),
            "younger": np.zeros(OLDEST + 2, np.int32),
            "month": np.int32(0),
        }

    def changed(self, ctx: Context, **parts: Array) -> Context:
        return ctx.with_state(self.owner, {**ctx.states[self.owner], **parts})

    def started(self, ctx: Context) -> Context:
        """Find the age boundaries among the starting population."""
        month, archive = month_of(ctx.time), ctx.archive
        age = lanes(OLDEST + 2)

        def old_enough(ids: Array) -> Array:
            return (ids < archive.size) & (month_of(archive[ids]["birth"]) <= month - age)

        younger = last_true(old_enough, archive.capacity, age.shape) + 1
        return self.changed(ctx, younger=younger, month=month)

    def aged(self, ctx: Context) -> Context:
        """Move the age boundaries on if a new month has begun."""
        state, month = ctx.states[self.owner], month_of(ctx.time)
        moved = jnp.concatenate([jnp.full(2, ctx.archive.size), state["younger"][1:-1]])
        younger = jnp.where(month > state["month"], moved, state["younger"])
        return self.changed(ctx, younger=younger, month=month)

    def admitted(self, ctx: Context, wanted: Array, draft: Mapping[str, Any]) -> Context:
        """Refuse entrants whose ids would not follow the order of birth."""
        message = f"'{self.owner}' cannot index people who enter after their birth"
        return ctx.fail(wanted & (draft["birth"] < ctx.time - 1e-6), message)

    def age(self, ctx: Context, people: Rows) -> Array:
        """Ages in months, as the index counts them."""
        return jnp.clip(ctx.states[self.owner]["month"] - month_of(people["birth"]), 0, OLDEST)

    def group(self, people: Rows) -> Array:
        """Groups counted from 0, or all 0 if the index ignores groups."""
        return people["group"] - 1 if self.groups else jnp.zeros_like(people.index)

    def ranked(self, ctx: Context) -> tuple[Ranked, Array]:
        """The sets ready for selection, and [pools, months] counts of members that old or more."""
        state, age = ctx.states[self.owner], lanes(OLDEST + 2)
        sets = Ranked(state["sets"])
        bound = jnp.where(age == 0, ctx.archive.size, jnp.where(age > OLDEST, 0, state["younger"]))
        return sets, sets.below(lanes(self.sexes * self.per_sex)[:, None], bound[None])

    def listing(self, ctx: Context, people: Rows, available: Array) -> Context:
        """List distinct people under their sex and group if `available`, and nowhere else."""
        group, real = self.group(people), people.index > 0
        if self.groups:
            message = f"this person's group is not among the `groups` given to '{self.owner}'"
            ctx = ctx.fail(real & ((group < 0) | (group >= self.groups)), message, people["_id"])
        old = people[self.column.name]
        new = jnp.where(available, people["sex"] * self.per_sex + group + 1, 0)
        differs = real & (old != new)
        sign = jnp.stack([-1 * (differs & (old > 0)), 1 * (differs & (new > 0))])
        pool = jnp.maximum(jnp.stack([old, new]) - 1, 0)
        ctx = self.changed(
            ctx, sets=toggled(ctx.states[self.owner]["sets"], pool, people["_id"], sign)
        )
        table = ctx.people.set(people.only(differs).index, {self.column.name: new})
        return ctx.with_table("people", table)
