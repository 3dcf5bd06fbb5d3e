"""Reports of how many people there are, and of the sum of a column over them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model, Output, Rows
from jaxsim.core._builtin.strata import By, moved
from jaxsim.core._builtin.weights import WEIGHT
from jaxsim.core._model.output import OutputKind
from jaxsim.kit import Needs, Reach
from jaxsim.kit.arrays import add_in
from jaxsim.kit.inputs import text
from jaxsim.kit.people import Among
from jaxsim.kit.time import At, Trigger
from jaxsim.plugins._reports import Report

Include = Literal["living", "dead", "all"]


class _Stock(Report):
    independent = True
    static: ClassVar[tuple[str, ...]] = ("_include",)

    def _including(self, include: Include) -> None:
        self._include = include
        if include not in ("living", "dead", "all"):
            cause = f"it cannot include {include!r}"
            raise InputError(self._strata.where, cause, "Use living, dead or all")

    def _amounts(self, people: Rows) -> Any:
        """What each person adds."""
        return 1

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return {self.name: "by person" if self._include == "living" else "sum"}

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, Any]:
        return self._cell(people), self._amounts(people)

    def weighted_output(self, ctx: Context, output: str) -> Array:
        totals = jnp.zeros(self._strata.size)
        return self._summed(ctx, lambda rows: self._amounts(rows) * rows[WEIGHT], totals)

    def _summed(self, ctx: Context, value: Callable[[Rows], Any], totals: Array) -> Array:
        people, archive = ctx.people.all(), ctx.archive.all()
        parts = [] if self._include == "dead" else [people.only(people.alive)]
        if self._include != "living":
            unfiled = ~jnp.isnan(people["death"]) & (people["_stale"] != 0)
            filed = (archive.index < ctx.archive.size) & ~jnp.isnan(archive["death"])
            # The row of someone who has only just entered is not written yet.
            filed &= (archive["_identity_low"] | archive["_identity_high"]) != 0
            parts += [people.only(unfiled), archive.only(filed)]
        for rows in parts:
            totals = add_in(totals, self._cell(rows, dead=True), value(rows))
        return totals


class Count(_Stock):
    """Report the number of people by stratum.

    Args:
        name: the variable's name.
        by: columns with labels or flags; or a mapping of columns to the values to keep, in which
            "age" has the lower bounds of groups, as in `{"age": [0, 15, 65], "sex": None}`.
        among: who is counted, as in `{"state": "I", "age": ">= 65"}`.
        include: "living", "dead" (as they were at death, with any who emigrated) or "all".
        start, end, every, at: its own moments, as in `Supply`, on the axis `time_<name>`. By
            default it is reported with the other series.
    """

    def __init__(
        self,
        name: str,
        by: By = (),
        *,
        among: Among = None,
        include: Include = "living",
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
    ) -> None:
        self._setup(name, by, among, start, end, every, at)
        self._including(include)

    def engine_needs(self) -> Needs:
        tracks = self.reads() if self._include == "living" else None
        return Needs(events="rare", tracks=tracks)

    def _variables(self) -> dict[str, Output]:
        return {self.name: Output(f"people ({self._include})", coords=self._coords)}

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        return Reach(people)

    def _totals(self) -> dict[str, Any]:
        return {"counts": np.zeros(self._strata.size, np.int32)}

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        counts = moved(ctx.states[self.name]["counts"], self._cell, before, after)
        return ctx.with_entries(self.name, counts=counts)

    def _values(self, ctx: Context) -> dict[str, Array]:
        counts = ctx.states[self.name]["counts"]
        if self._include != "living":
            counts = self._summed(ctx, self._amounts, counts)
        return {self.name: counts}


class Total(_Stock):
    """Report the sum of a people column by stratum. The other arguments are those of `Count`."""

    static: ClassVar[tuple[str, ...]] = ("_column",)
    _is_whole = False

    def __init__(
        self,
        name: str,
        column: str,
        by: By = (),
        *,
        among: Among = None,
        include: Include = "living",
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
    ) -> None:
        self._setup(name, by, among, start, end, every, at)
        self._including(include)
        self._column = text(column, "Total(column=)")

    def check_model(self, model: Model) -> None:
        column = model.column(self._column, self._strata.where)
        if column.labels or column.link or column.is_time:
            cause = f"'{column.name}' holds labels, links or dates, which have no sum"
            raise InputError(self._strata.where, cause, "Use a Count, or a column of amounts")

    def _amounts(self, people: Rows) -> Any:
        return people[self._column]

    def _variables(self) -> dict[str, Output]:
        return {self.name: Output(f"sum of {self._column}", self._column, self._coords)}

    def _values(self, ctx: Context) -> dict[str, Array]:
        totals = jnp.zeros(self._strata.size)
        return {self.name: self._summed(ctx, self._amounts, totals)}
