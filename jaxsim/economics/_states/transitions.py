"""People who move between states once a cycle."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core import (
    Column,
    Context,
    Duration,
    InputError,
    Model,
    Output,
    Probability,
    Rate,
    Rows,
)
from jaxsim.economics._states.entries import ROUNDING, entries_of
from jaxsim.economics._states.matrix import TransitionMatrix
from jaxsim.economics._states.rows import KindRows
from jaxsim.kit import Extension, Needs, Outlook
from jaxsim.kit.arrays import arange, count, take, when
from jaxsim.kit.inputs import by_code, caution, listed, number, ordered_labels, text
from jaxsim.kit.people import (
    Columns,
    OutputKind,
    Stretch,
    credited,
    is_alive,
    over_everyone,
    refuse,
    time_column,
    write_dense,
)
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import YEAR, in_days, later

MOST_STATES = 100
ByState = Mapping[str, Mapping[str, Numbers | Rate | Probability]]
Matrix = Sequence[Sequence[float]]


class StateTransitions(Extension):
    """A state-transition model, in which each person may change state at the end of each cycle.

    It adds the people columns `<name>` and `<name>_since`. Its outputs are `prevalence` (living
    people in each state), `entries` (moves into each state) and `transitions` (moves by
    `from_state` and `to_state`). Unless the name is "state", each output has the prefix `<name>_`.

    Args:
        transitions: the probabilities of moving in one cycle. Give a dict such as `{"well": {"ill":
            0.1}}`, in which everyone else stays; a square matrix; or a table with the columns
            `from`, `to` and any others. In a dict, each may be a table by age, `duration` in the
            state, the calendar and people columns, as they are at the cycle's start. It may also be
            a `Probability`, which is converted to the cycle's length, or a `Rate`, which competes
            with the state's other rates.
        cycle: the length of a cycle, which must be a whole number of the model's steps.
        states: all the states in order, of which there can be 100. By default they are in order of
            mention.
        initial: the state that people start in, or a dict of the proportion in each. The default is
            the first state, unless the people's table has the column.
        fatal: the states whose entry is death. The default is any named "dead" or "death".
        given_survival: whether the probabilities of moving between living states are conditional on
            surviving the cycle. The default is False.
        age: everyone's age at the start, in years. It is optional, for people whose table has no
            ages.
        name: the name of the column. The default is "state".

    >>> import jaxsim as js
    >>> from jaxsim import economics as ec
    >>> moves = {"well": {"ill": 1}, "ill": {"dead": 1}}
    >>> model = js.Model(ec.StateTransitions(moves, cycle=js.years(1)), step=js.years(1))
    >>> js.simulate(model, 10, js.years(2)).series["prevalence"].values.tolist()
    [[10, 0, 0], [0, 10, 0], [0, 0, 0]]
    """

    independent = True
    static = ("_column", "_steps", "_is_shared", "_unreached")

    def __init__(
        self,
        transitions: ByState
        | pd.DataFrame
        | xr.DataArray
        | NDArray[Any]
        | Array
        | Matrix
        | PathLike[str]
        | str,
        *,
        cycle: Duration,
        states: Sequence[str] | None = None,
        initial: str | Mapping[str, float] | None = None,
        fatal: str | Sequence[str] | None = None,
        given_survival: bool = False,
        age: float | None = None,
        name: str = "state",
    ) -> None:
        self.name, where = text(name, self._at("name")), self._at("transitions")
        entries = entries_of(transitions, states, where)
        named = dict.fromkeys([*(old for old, _ in entries), *(new for _, new in entries)])
        labels = ordered_labels(named if states is None else states, self._at("states"))
        if not 1 < len(labels) <= MOST_STATES:
            remedy = f"Give from 2 to {MOST_STATES}. For tunnel states, give a table by `duration`"
            raise InputError(where, f"it has {len(labels)} states", remedy)
        self._column = Column(name, labels=labels, default=0, checked=True, since=self._since)
        if fatal is None:
            fatal = [label for label in labels if label.lower() in ("dead", "death")]
        self._cycle = in_days(cycle, self._at("cycle"), least=1e-6)
        self._matrix = TransitionMatrix(
            entries, self._column, listed(fatal), self._cycle, given_survival, where
        )
        if states is None:
            self._doubt_dead_ends({self._column.code_of(old) for old, _ in entries})
        self._initial = None if initial is None else self._shares(initial)
        entered = {self._column.code_of(new) for old, new in entries if old != new}
        is_implied = states is None and initial is None
        self._unreached = tuple(
            n for k, n in enumerate(labels) if is_implied and k not in {0, *entered}
        )
        self._age = None if age is None else number(age, self._at("age"), 0, 130)
        self._steps = 1  # in a cycle
        self._is_shared = False  # everyone in a state has the same chances

    def _at(self, argument: str) -> str:
        return f"StateTransitions({argument}=)"

    def _doubt_dead_ends(self, with_rows: set[int]) -> None:
        for code, label in enumerate(self._column.labels):
            if code not in with_rows and code not in self._matrix.fatal:
                cause = f"nobody leaves '{label}', and it is not death"
                remedy = (
                    f"Correct its spelling, name it in `fatal`, or give it a row: '{label}': {{}}"
                )
                caution(self._at("transitions"), cause, remedy)

    def _shares(self, initial: Any) -> Any:
        where, shares = self._at("initial"), np.zeros(len(self._column.labels))
        given = by_code(self._column, {initial: 1} if isinstance(initial, str) else initial, where)
        for code, share in given.items():
            shares[code] = number(share, where, 0, 1)
        if abs(shares.sum() - 1) > ROUNDING or shares[list(self._matrix.fatal)].any():
            cause = f"the shares add up to {shares.sum():g}, or some start dead"
            raise InputError(where, cause, "Give shares of living states that make 1")
        return shares

    @property
    def _since(self) -> str:
        return f"{self.name}_since"

    def _named(self, word: str) -> str:
        return word if self.name == "state" else f"{self.name}_{word}"

    def engine_needs(self) -> Needs:
        scans = ["id", self.name, self._since, *self.reads()]
        return Needs(removes=bool(self._matrix.fatal), events="frequent", scans=scans)

    def _steps_in(self, model: Model) -> int:
        steps = round(float(self._cycle / model.step))
        if not steps or abs(steps * model.step - self._cycle) > ROUNDING * self._cycle:
            cause = f"it is {self._cycle / model.step:.4g} of the model's steps"
            raise InputError(self._at("cycle"), cause, "Give the model that step, or a part of it")
        if self._initial is None and 0 in self._matrix.fatal:
            raise InputError(self._at("states"), "the first is death", "Put another first")
        return steps

    def bind_to(self, model: Model) -> StateTransitions:
        clocks = self._matrix.clocks
        is_one_age = "age" not in clocks or (self._age is not None and not model.grows)
        by_column = set(self._matrix.reads) - {"birth"}
        is_shared = is_one_age and not by_column and "duration" not in clocks
        return self.replace(_steps=self._steps_in(model), _is_shared=is_shared)

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if self._initial is not None and self.name in run.given:
            cause = f"the people have a '{self.name}' of their own"
            raise InputError(self._at("initial"), cause, "Leave out one of them")
        for label in self._unreached if self.name not in run.given else ():
            cause = f"nobody starts in '{label}' or moves to it"
            caution(self._at("transitions"), cause, "Correct the spelling, or give `initial`")

    def columns(self) -> Sequence[Column]:
        return [self._column, time_column(self._since)]

    def reads(self) -> Sequence[str]:
        return self._matrix.reads

    def causes(self) -> Sequence[str]:
        return [self.name] if self._matrix.fatal else []

    def amend_tables(self, tables: dict[str, Columns], count: int | None, start: float) -> None:
        if self._age is None:
            return
        if {"age", "birth"} & (people := tables["people"]).keys():
            raise InputError(self._at("age"), "the people have their own", "Leave out one of them")
        size = max(map(len, people.values()), default=0) if count is None else count
        people["age"] = np.full(size, self._age)

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        if self.name in (people := tables["people"]):
            undead = np.isin(people[self.name], self._matrix.fatal) & is_alive(people)
            refuse("people", undead, f"{self.name} is fatal", "Give a `death`, or drop the row")

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, Array]:
        if self._initial is None:
            return {}
        return {self.name: ctx.draws(f"{self.name} start", people, 0).choice(self._initial)}

    def _outputs(self, kind: Any = Output, **axes: Sequence[Any]) -> dict[str, Output]:
        """With any further axes."""
        labels, since = self._column.labels, "since the previous report"
        states, pairs = (
            {self.name: labels},
            {f"{end}_{self.name}": labels for end in ("from", "to")},
        )
        outputs = {
            "prevalence": Output("living people in each state", coords=states | axes),
            "entries": kind(f"moves into each state {since}", coords=states | axes, tally=True),
            "transitions": kind(f"moves between states {since}", coords=pairs | axes, tally=True),
        }
        return {self._named(word): output for word, output in outputs.items()}

    def outputs(self) -> Mapping[str, Output]:
        return self._outputs()

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "by person")

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, int] | None:
        return (people[self.name], 1) if output == self._named("prevalence") else None

    def report(self, ctx: Context) -> Mapping[str, Array]:
        people, states = ctx.people.all(), arange(len(self._column.labels))[:, None]
        living = count(people.alive & (people[self.name] == states), -1)
        entries = ctx.tallies[self._named("transitions")].sum(0)
        return {self._named("prevalence"): living, self._named("entries"): entries}

    def _began(self, ctx: Context) -> Array:
        """The date on which the cycle began whose last step this is."""
        return (
            ctx.time
            if self._steps == 1
            else later(ctx.model, ctx.time, (1 - self._steps) * ctx.model.step)
        )

    def step(self, ctx: Context) -> Context:
        if self._steps == 1:
            return self._cycled(ctx)
        return when((ctx.step + 1) % self._steps == 0, self._cycled, ctx)

    def _thresholds(self, ctx: Context, rows: Any, state: Array, since: Any) -> list[Array]:
        """[states][rows] the chances summed in the order of `_order`."""
        chances = self._matrix.chances(rows, state, self._began(ctx), since)
        return list(itertools.accumulate(chances[new] for new in self._order))

    @property
    def _order(self) -> list[int]:
        """Death is first, so that a scenario which changes other chances has the same deaths."""
        return sorted(
            range(len(self._column.labels)), key=lambda new: new not in self._matrix.fatal
        )

    def _cycled(self, ctx: Context) -> Context:
        states, shared = arange(len(self._column.labels)), None
        if self._is_shared:
            birth = ctx.start - (0 if self._age is None else self._age) * YEAR
            shared = self._thresholds(ctx, KindRows(states + 1, {"birth": birth}), states, None)
            shared = lax.optimization_barrier(shared)

        def move(ctx: Context, stretch: Stretch) -> Context:
            people, old = stretch.people, stretch.people[self.name]
            if shared is None:
                thresholds = self._thresholds(ctx, people, old, people[self._since])
            else:
                thresholds = [take(each, old) for each in shared]
            ctx = self._matrix.checked(ctx, thresholds[-1], people.alive, people["_id"])
            luck, new = ctx.draws(self.name, people, ctx.step).uniform(), old
            for target, threshold in reversed(list(zip(self._order, thresholds, strict=True))):
                new = jnp.where(luck < threshold, target, new)
            new = lax.optimization_barrier(jnp.where(people.alive, new, old))
            pair: Any = {"who": people, f"from_{self.name}": old, f"to_{self.name}": new}
            ctx = ctx.tally(self._named("transitions"), new != old, **pair)
            ctx = credited(ctx, self._named("entries"), people, new != old, new)
            since = jnp.where(new != old, ctx._step_end, people[self._since])
            return write_dense(ctx, stretch, {self.name: new, self._since: since})

        ctx = over_everyone(ctx, move)
        if not self._matrix.fatal:
            return ctx
        everyone = ctx.people.all()
        dying = everyone.alive & everyone.has(self.name, *self._matrix.fatal)
        return ctx.remove(dying, ctx.time, self.name)
