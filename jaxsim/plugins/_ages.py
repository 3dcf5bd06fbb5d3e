"""Age groups as a column that is always current."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core import Changed, Column, Context, Draws, Due, Duration, InputError, Risk, Rows
from jaxsim.kit import Extension, Needs, Shift
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import caution, number, text
from jaxsim.kit.time import OLDEST, SLACK, YEAR, in_years


class AgeGroups(Extension):
    """A labelled column that changes on the very birthday, for strata, partitions and contacts.

    Args:
        bounds: lower bounds, rising from 0: numbers of years, or lengths of time.

    >>> AgeGroups([0, 18, 65]).labels
    ('0-17', '18-64', '65+')
    """

    independent = True
    static = ("labels",)
    order = -1000  # so that every other component finds it in a newcomer's draft

    def __init__(self, bounds: Sequence[float | Duration], *, name: str = "age_group") -> None:
        where, name = "AgeGroups(bounds=)", text(name, "AgeGroups(name=)")
        ages = [number(age, where) for age in in_years(list(bounds), where, dates=False).tolist()]
        if not ages or ages[0] != 0 or not np.all(np.diff(ages) > 0):
            remedy = "List each group's lower bound in order, with 0 first"
            raise InputError(where, "they do not rise from 0", remedy)
        if ages[-1] > OLDEST:
            remedy = (
                "Give lower bounds in years, or as days(n) or months(n). The last group is open"
            )
            caution(where, f"nobody reaches the age of {ages[-1]:g}", remedy)
        whole = all(age.is_integer() for age in ages)
        closed = [f"{low:g}-{high - whole:g}" for low, high in itertools.pairwise(ages)]
        self.name, self.labels = name, (*closed, f"{ages[-1]:g}+")
        self._ends = np.append(ages[1:], np.inf) * YEAR  # days

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def columns(self) -> Sequence[Column]:
        return [Column(self.name, labels=self.labels, default=-1, checked=True)]

    def risks(self) -> Sequence[Risk]:
        risk = self.name, self._birthday, self._grow, [self.name], 0
        return [Shift(*risk, change=self._older, raises=[(Changed, self.name)])]

    def reads(self) -> Sequence[str]:
        return ["birth"]

    def _group(self, age: Array) -> Array:
        return jnp.searchsorted(self._ends, age + SLACK * YEAR, "right", method="scan_unrolled")

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, ArrayLike]:
        return {self.name: self._group(jnp.fmin(people["death"], ctx.start) - people["birth"])}

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        """Give newcomers the group of their age on entry."""
        draft[self.name] = self._group(jnp.asarray(draft["_changed_at"] - draft["birth"]))
        return ctx

    def _birthday(self, people: Rows, now: Array, draws: Draws) -> Array:
        return people["birth"] + take(self._ends, people[self.name])

    def _older(self, ctx: Context, people: Rows, due: Due) -> tuple[Context, dict[str, Array]]:
        return ctx, {self.name: people[self.name] + 1}

    def _grow(self, ctx: Context, due: Due) -> Context:
        return ctx.write(due.who, due.time, **self._older(ctx, ctx.people[due.who], due)[1])
