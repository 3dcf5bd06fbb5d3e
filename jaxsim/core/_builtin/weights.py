"""A simulated population that stands for a real one."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.argument_types import Frame
from jaxsim.core._base.column import Column, Columns, listed
from jaxsim.core._base.errors import InputError, caution, did_you_mean, refuse_rows
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._base.units import number
from jaxsim.core._kernels.arrays import add_in, take
from jaxsim.core._model.attribution import Follower, kinds_of, owner_of, parts_of
from jaxsim.core._model.extension import Extension, Needs
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Chunk
from jaxsim.core._model.output import WEIGHTED, Output, OutputKind
from jaxsim.core._rates.cells import cells_from
from jaxsim.core._rates.filling import check_counts
from jaxsim.core._rates.lookup import Lookup
from jaxsim.core._rates.tabulated import Tabulated
from jaxsim.core._state.context import Context
from jaxsim.core._state.read_outputs import population
from jaxsim.core._tables.table import Rows

WEIGHT = "person_weight"
_SIMULATED = "simulated_population"
_MOST_MISSED = 1e-3  # of the real population, in cells without a simulated person


class Weights(Follower):
    """A component that scales outputs up to a real population, of which the simulated is a sample.

    Counts of people, events and person-time are weighted, and their units then begin with
    "weighted". Shares, rates, flags and stocks are not. The run itself is unchanged, so give
    thresholds, stocks and numbers of cases in simulated people, but calibration's targets in real
    people.

    In a model of individuals it adds the people column `person_weight`, and the output
    `simulated_population`, which is the unweighted number alive. A newborn has its mother's weight,
    and any other newcomer has the starting population's mean weight.

    Give one of `total`, `each` and `counts`, or a `column` alone.

    Args:
        total: optional; the size of the real population at the start.
        each: optional; the number of real people for whom each simulated person stands. A model of
            counts, such as `Compartments`, takes only this.
        counts: optional; the real population at the start by age, sex or other columns, in any form
            that `Lookup` takes. The simulated people in each cell share its count.
        column: an optional people column of survey weights. Alone, it holds the number of real
            people for whom each person stands. With `total` or `counts`, the weights are rescaled
            to add up to those. With `each`, they are multiplied by it.
        scaled: outputs to weight although their units are not those of a count, such as a cost of
            your own. None by default.
        unscaled: outputs to leave as they were simulated. None by default.

    With illustrative populations:

    >>> import jaxsim as js
    >>> country = js.Weights(56e6)
    >>> real = js.Lookup(sex={"male": 27.5e6, "female": 28.5e6})
    >>> by_sex = js.Weights(counts=real, column="survey_weight")
    """

    static = ("_column", "_asked", "_own", "_weighted", "_traced")
    not_in_metadata = ("_own", "_traced", "_chunk_share")
    order = -900  # its `init` comes before any other's, which may count something

    def __init__(
        self,
        total: float | None = None,
        *,
        each: float | None = None,
        counts: Frame | Tabulated | Lookup | None = None,
        column: str | None = None,
        scaled: str | Sequence[str] = (),
        unscaled: str | Sequence[str] = (),
    ) -> None:
        sizes = sum(given is not None for given in (total, each, counts))
        if sizes > 1 or not (sizes or column):
            remedy = "Give one of `total`, `each` and `counts`, or a `column` of weights"
            raise InputError("Weights", "the size of the real population is unclear", remedy)
        if not isinstance(column, str | None):
            raise InputError("Weights(column=)", "it is no name", "Name a column of the people")
        self.name, self._column = "weights", column
        self._total = None if total is None else number(total, "Weights(total=)", 1e-9, 1e15)
        self._each = None if each is None else number(each, "Weights(each=)", 1e-9, 1e15)
        if counts is not None:
            check_counts(cells_from(counts, "Weights(counts=)"), "Weights(counts=)")
        self._counts = counts if isinstance(counts, Lookup | None) else Lookup(counts)
        if dated := set(getattr(self._counts, "_clocks", ())) - {"age"}:
            cause = f"it varies by {min(dated)}, and weights are set once"
            raise InputError("Weights(counts=)", cause, "Give only the counts at the run's start")
        self._asked = listed(scaled), listed(unscaled)
        if both := set(self._asked[0]) & set(self._asked[1]):
            cause = f"{min(both)!r} is both `scaled` and `unscaled`"
            raise InputError("Weights", cause, "Keep one")
        self._own: tuple[Column, ...] = ()
        self._weighted: tuple[str, ...] = ()
        self._traced: tuple[tuple[str, int], ...] = ()  # summed person by person, with their cells
        self._chunk_share = np.float64(1)  # of the living founders

    @property
    def is_unequal(self) -> bool:
        """Whether people's weights can differ."""
        return self._counts is not None or self._column is not None

    @property
    def independent(self) -> bool:  # type: ignore[override]
        return not self.is_unequal

    def engine_needs(self) -> Needs:
        return Needs(events="rare", deterministic=True)

    def bind_to(self, model: Model) -> Self:
        others = model.replace(components=tuple(c for c in model.components if c is not self))
        if others._has_no_people:
            if self._each is None or self._column:
                cause = "the model has counts and no people to weight"
                remedy = "Give only `each`, the real people for each one in its counts"
                raise InputError("Weights", cause, remedy)
            return self
        declared = {c.name for c in model.layout[0][1]} - {c.name for c in self._own}
        own = [Column(WEIGHT, float, default=0.0, least=0, inherited=True)]
        if self._column not in (None, WEIGHT, *declared):
            own.append(Column(str(self._column), float, default=np.nan, inherited=True))
        return self.replace(_own=tuple(own))

    def columns(self) -> Sequence[Column]:
        return self._own

    def reads(self) -> Sequence[str]:
        return self._counts.reads if self._counts is not None else ()

    def follow(self, model: Model) -> Self:
        kinds: dict[str, OutputKind] = {"population": "by person"}
        kinds |= {name: kind for c in model.components for name, kind in kinds_of(c).items()}
        known, (scaled, unscaled) = [*model.outputs, *kinds], self._asked
        for name in (name for name in (*scaled, *unscaled) if name not in known):
            remedy = did_you_mean(str(name), known, f"Use {', '.join(dict.fromkeys(known))}")
            raise InputError("Weights", f"the model has no output {name!r}", remedy)
        splits = [each for each in model.components_of(Follower) if each is not self]
        unscaled += tuple(each.name for each in splits if any(map(each.follows, unscaled)))
        weighted = [name for name in dict.fromkeys([*kinds, *scaled]) if name not in unscaled]
        traced = []
        for name in weighted if self.is_unequal else ():
            hook = getattr(type(owner_of(model, name)), "weighted_output", None)
            if hook not in (None, Extension.weighted_output):
                continue
            if kinds.get(name) != "by person":
                cause = f"people's weights differ, and '{name}' cannot be traced to single people"
                raise InputError("Weights", cause, f"Give unscaled=['{name}'], or equal weights")
            traced.append((name, math.prod(map(len, model.outputs[name].coords.values()))))
        return self.replace(_weighted=tuple(weighted), _traced=tuple(traced))

    def check_model(self, model: Model) -> None:
        if self._column and ((own := model.column(self._column)).labels or own.link or own.is_time):
            cause = f"'{self._column}' holds labels, links or dates"
            raise InputError("Weights(column=)", cause, "Name a column of numbers")

    def check_takeover(self, before: Self) -> None:
        if not are_equal(self, before):
            cause = "they are set at the start of the run, and cannot change later"
            raise InputError("Weights", cause, "Give every segment and scenario the same")

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        people, name = tables["people"], self._column
        if self._own and WEIGHT in people and name != WEIGHT:
            cause = f"the people have a '{WEIGHT}' already, as from an earlier run"
            remedy = f"To go on with it, write Weights(column='{WEIGHT}'); or drop that column"
            raise InputError("Weights", cause, remedy)
        if name in people:
            given, alive = people[name][1:], np.isnan(people["death"][1:])
            wrong = alive & ~(np.isfinite(given) & (given >= 0))
            refuse_rows("people", wrong, f"{name} is {{w}}", "Give a weight from 0 up", w=given)
        elif any(column.name == name for column in self._own):
            raise InputError("Weights(column=)", f"the people have no '{name}'", "Give them it")

    def for_chunk(self, chunk: Chunk) -> Self | None:
        if self.is_unequal:
            return None
        alive = np.isnan(chunk.everyone.get("death", np.full(chunk.founders, np.nan)).astype(float))
        share = alive[chunk.which :: chunk.count].sum() / max(alive.sum(), 1)
        return self.replace(_chunk_share=np.float64(share))

    def state(self, capacity: Mapping[str, int]) -> Any:
        # The founders' mean weight; their weight for each unit of `column`; and the share missed.
        numbers = dict.fromkeys(["mean", "scale", "missed"], np.float64(0))
        return numbers | {"sums": {name: np.zeros(cells) for name, cells in self._traced}}

    def init(self, ctx: Context) -> Context:
        if not self._own:
            return ctx.with_entries(self.name, mean=jnp.float64(self._each))
        people = ctx.people.all()
        given = people[self._column].astype(float) if self._column else jnp.float64(1)
        given = jnp.where(people.alive, given, 0)
        message = "a founder's weight is negative or missing. Give a number from 0 up"
        ctx = ctx.fail(~(given >= 0), message, people["_id"])
        if self._counts is not None:
            ctx, weights = self._by_cell(ctx, people, given)
        elif self._total is not None:
            weights = given * (self._total * self._chunk_share / given.sum())
        else:
            weights = given * (1.0 if self._each is None else self._each)
        real = weights.sum()
        mean = real / population(ctx) if self.is_unequal else weights.max()
        mean = mean if self._each is None or self._column else jnp.float64(self._each)
        message = "no founder has any weight. Start with people, or give Weights(each=)"
        ctx = ctx.fail(~(mean > 0) & (self._chunk_share > 0), message)
        ctx = ctx.with_entries(self.name, mean=jnp.nan_to_num(mean), scale=real / given.sum())
        if not ctx._storage.closed and self._column != WEIGHT:
            dead = ctx.archive.all()
            dead = dead.only(~jnp.isnan(dead["death"]) & (dead.index < ctx.archive.size))
            ctx = ctx.with_table("archive", ctx.archive.set(dead.index, {WEIGHT: mean}))
        return ctx.update(people.alive, ctx.time, **{WEIGHT: weights})

    def _by_cell(self, ctx: Context, people: Rows, given: Array) -> tuple[Context, Array]:
        """Weights in proportion to those `given`, which add up to each cell's count."""
        counts: Any = self._counts
        real = jnp.asarray(counts._values)  # NaN at ages that it does not cover
        places = jnp.where(jnp.isnan(real), jnp.nan, jnp.arange(real.size))
        place = counts._with(_values=places).of(people, ctx.time)
        message = "a founder is in no cell of Weights(counts=). Give counts for everyone"
        ctx = ctx.fail(people.alive & jnp.isnan(place), message, people["_id"])
        cell = jnp.where(people.alive, jnp.nan_to_num(place, nan=-1), -1).astype(jnp.int32)
        simulated, real = add_in(jnp.zeros(real.size), cell, given), jnp.nan_to_num(real)
        factors = jnp.where(simulated > 0, real / simulated, 0)
        ctx = ctx.with_entries(self.name, missed=(real * (simulated == 0)).sum() / real.sum())
        return ctx, given * take(factors, cell)

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        state = ctx.states[self.name]
        if self._own and WEIGHT not in draft:
            own = draft.get(self._column or "")
            draft[WEIGHT] = state["mean"] if own is None else own * state["scale"]
        return ctx

    def follows(self, output: str) -> bool:
        return output in dict(self._traced)

    def _with_sums(self, ctx: Context, output: str, sums: Array) -> Context:
        return ctx.with_entries(self.name, sums={**ctx.states[self.name]["sums"], output: sums})

    def credit(
        self, ctx: Context, output: str, people: Rows, amounts: Array, cell: Array
    ) -> Context:
        sums = ctx.states[self.name]["sums"][output]
        return self._with_sums(ctx, output, add_in(sums, cell, amounts * people[WEIGHT]))

    def restart(self, ctx: Context, output: str) -> Context:
        return self._with_sums(ctx, output, jnp.zeros(dict(self._traced)[output]))

    def described(self, name: str, output: Output) -> Output:
        if name not in self._weighted:
            return output
        return dataclasses.replace(output, units=f"{WEIGHTED}{output.units}".strip())

    def shown(self, ctx: Context, name: str, value: Array) -> Array:
        state = ctx.states[self.name]
        if name not in self._weighted:
            return value
        if not self.is_unequal:
            return value * state["mean"]
        if not self.follows(name):
            return owner_of(ctx.model, name).weighted_output(ctx, name).reshape(jnp.shape(value))
        sums, people = state["sums"][name], ctx.people.all()
        if parts := parts_of(ctx, name, people):
            sums = add_in(sums, parts[0], parts[1] * people[WEIGHT])
        return sums.reshape(jnp.shape(value))

    def outputs(self) -> Mapping[str, Output]:
        output = Output("people alive in the simulation", "simulated people")
        return {_SIMULATED: output} if self._own else {}

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {_SIMULATED: population(ctx)} if self._own else {}

    def final_outputs(self, ctx: Context, records: Mapping[str, Any]) -> Mapping[str, Any]:
        if (missed := float(ctx.states[self.name]["missed"])) > _MOST_MISSED:
            cause = f"{missed:.1%} of its people are in cells with no founder, so totals are short"
            caution("Weights(counts=)", cause, "Simulate more people, or use wider cells")
        return {}
