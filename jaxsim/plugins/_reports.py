"""What reports share: strata, and a place in the time series or a timetable of their own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Call, Component, Context, Duration, Model, Output, Rows
from jaxsim.core._builtin.strata import By
from jaxsim.core._model.attribution import as_shown
from jaxsim.core._model.output import OutputKind
from jaxsim.core._state.plans import OBSERVER
from jaxsim.kit import Needs, Timed
from jaxsim.kit.inputs import text
from jaxsim.kit.people import Among, Selection, Strata
from jaxsim.kit.time import SLACK, At, Timetable, Trigger

_FEWEST_ROWS = 16


class Report(Timed):
    static: ClassVar[tuple[str, ...]] = ("_strata", "_age_axis")
    order = 1000  # its first look comes after everyone else's `init`
    plan_priority = OBSERVER
    _is_whole: ClassVar[bool] = True  # what it has in people or events is a count
    not_taken: ClassVar = {"coverage": "It counts everyone. For a sample, give `among`"}

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def _setup(
        self,
        name: str,
        by: By,
        among: Among,
        start: Trigger,
        end: Trigger,
        every: Duration | None,
        at: At,
    ) -> None:
        where = f"{type(self).__name__} '{name}'"
        self.name = text(name, f"{type(self).__name__}(name=)")
        self._strata = Strata.of(where, by)
        self._among, self._age_axis = Selection(among, where, kept=True), "age"
        is_timed = any(given is not None for given in (start, end, every, at))
        self._timetable = Timetable(where, at, every, end, start) if is_timed else None

    def bind_to(self, model: Model) -> Report:
        return self.replace(_strata=self._strata.bound(model), _among=self._among.bound(model))

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        """Take an axis of age of its own, if another output has other groups on the usual one."""
        if "age" not in self._coords:
            return None
        axes = [output.coords for output in model.outputs.values()]
        axes += [report._strata.coords for report in model.components_of(Report)]
        if all(tuple(own["age"]) == self._coords["age"] for own in axes if "age" in own):
            return None
        apart = self.replace(_age_axis=f"age_{self.name}")
        return [apart if component is self else component for component in model.components]

    @property
    def _coords(self) -> dict[str, tuple[Any, ...]]:
        axes = self._strata.coords.items()
        return {self._age_axis if name == "age" else name: labels for name, labels in axes}

    def reads(self) -> Sequence[str]:
        """The people columns that it depends on."""
        return (*self._strata.reads, *self._among.reads)

    def _cell(self, people: Rows, *, dead: bool = False) -> Array:
        return self._strata.cell(people, self._among, dead=dead)

    def _variables(self) -> dict[str, Output]:
        raise NotImplementedError

    def _values(self, ctx: Context) -> dict[str, Array]:
        """Each variable by flat cell; for a tally, its total since the start."""
        raise NotImplementedError

    def _totals(self) -> dict[str, Any]:
        """What it keeps current, at the start."""
        return {}

    def outputs(self) -> Mapping[str, Output]:
        return {} if self._timetable else self._variables()

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self._variables(), "sum")

    def report(self, ctx: Context) -> Mapping[str, Array]:
        values = {} if self._timetable else self._values(ctx)
        return {name: flat.reshape(self._strata.shape) for name, flat in values.items()}

    @property
    def _pool(self) -> str:
        return f"_report {self.name}"

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        if self._timetable is None:
            return {}
        every, moments = self._timetable.every, self._timetable.at.values.size
        rows = moments if every is None else days / float(every) + 2 if days else 1024
        # With few cells, one size serves most timetables.
        fewest = 1024 if self._strata.size <= 1024 else _FEWEST_ROWS
        return {self._pool: max(4 ** int(np.ceil(np.log2(rows) / 2)), fewest)}

    def state(self, capacity: Mapping[str, int]) -> Any:
        if self._timetable is None:
            return self._totals()
        shape = (capacity[self._pool], self._strata.size)
        records = {name: np.zeros(shape) for name in self._variables()}
        own = {"taken": np.int32(0), "dates": np.zeros(shape[0]), "records": records}
        return self._totals() | own

    def init(self, ctx: Context) -> Context:
        if self._timetable is None:
            return ctx
        return self._look_on_starting(ctx, True)

    def _look_on_starting(self, ctx: Context, starts: Any) -> Context:
        """Its other turns come as a step ends, which is too late for one at the very start."""
        assert self._timetable is not None
        now = self._timetable.next(ctx, after=False) <= ctx.time + 2 * SLACK * ctx.model.step
        return self._recorded(ctx, now & starts)

    def own_timetable(self) -> Timetable | None:
        return self._timetable

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        return self._recorded(ctx, jnp.array(True))

    def _recorded(self, ctx: Context, kept: Array) -> Context:
        state = ctx.states[self.name]
        row, values, earlier = state["taken"], self._values(ctx), state["records"]
        values = {name: as_shown(ctx, name, value) for name, value in values.items()}
        records = {n: rows.at[row].set(values[n].astype(float)) for n, rows in earlier.items()}
        taken, dates = row + kept, state["dates"].at[row].set(ctx.time)
        ctx = ctx.with_entries(self.name, taken=taken, dates=dates, records=records)
        return ctx.using(self._pool, row + kept)

    def final_outputs(
        self, ctx: Context, records: Mapping[str, Any]
    ) -> dict[str, tuple[Output, Any, Any]]:
        if self._timetable is None:
            return {}
        state = jax.tree.map(np.asarray, ctx.states[self.name])
        taken, found = int(state["taken"]), {}
        for name, output in self._variables().items():
            values = state["records"][name][:taken].reshape(taken, *self._strata.shape)
            is_count = self._is_whole and output.units in ("people", "events")
            kind = np.int64 if is_count and not (values % 1).any() else float  # or it is weighted
            found[name] = output, state["dates"][:taken], values.astype(kind)
        return found
