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
    """Report the number of people in each stratum.

    Args:
        name: the name of the component and of its output.
        by: the columns that define the strata, each labelled or Boolean. Give a name, a list of
            names, or a mapping from each column to the values to keep (None keeps all). In a
            mapping, "age" takes the lower bounds of age groups in years, as in `{"age": [0, 15,
            65], "sex": None}`. By default there is a single count.
        among: who is counted, as in `{"state": "I", "age": ">= 65"}`. By default everyone.
        include: "living" (the default), "dead" or "all". The dead are counted as they were at
            death, and include anyone who emigrated.
        start, end, every, at: a timetable for this report alone, as for `Supply`. The output then
            has the axis `time_<name>`. By default it is reported with the other series.

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> by_age = plugins.Count("residents", by={"age": [0, 15, 65]})
    >>> older = plugins.Count("older_people", among={"age": ">= 65"}, every=js.years(5))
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
    """Report the sum of a people column in each stratum.

    Args:
        name: the name of the component and of its output, which is in the column's own unit.
        column: the people column to add up. It cannot hold labels, links or dates.
        by, among, include, start, end, every, at: as for `Count`.

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> pensions = plugins.Total("pensions", "income", among={"age": ">= 65"})
    >>> model = js.Model(pensions, columns=[js.Column("income", float)], step=js.years(1))
    """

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
