"""The exact expectation of a state-transition model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, InputError, Model, Output
from jaxsim.core._builtin.strata import By
from jaxsim.economics._states.entries import ROUNDING
from jaxsim.economics._states.rows import KindRows
from jaxsim.economics._states.transitions import StateTransitions
from jaxsim.kit import Amount, Extension, Needs, Outlook
from jaxsim.kit.arrays import arange
from jaxsim.kit.inputs import did_you_mean, listed, real_array
from jaxsim.kit.people import SEX, age_groups
from jaxsim.kit.tables import Numbers, cells_from, is_table, number_or_table
from jaxsim.kit.time import SAME_DATE, YEAR

_MOST_CELLS = 10**7  # of kinds of people, durations and pairs of states
_CLOCKS = ("age", "duration")


class Cohort(Extension):
    """The exact expected numbers of a closed cohort under `StateTransitions`: a Markov cohort
    model.

    It has the same outputs as `StateTransitions`, uses no random numbers, and can be
    differentiated. Run it with 0 people, in a model whose step is the cycle.

    Args:
        transitions: the `StateTransitions` to follow.
        population: how many people start: a number, or a table by age and any columns that the
            probabilities vary by. Everyone starts at the first age of their band. The default is 1,
            so that outputs are proportions.
        by: further axes for the outputs: columns of the population, and "age" or "duration" with
            the lower bounds of their bands in years, as in `{"sex": None, "age": [0, 65]}`. By
            default there are none.

    >>> import jaxsim as js
    >>> from jaxsim import economics as ec
    >>> course = ec.StateTransitions({"well": {"dead": 0.1}}, cycle=js.years(1))
    >>> model = js.Model(ec.Cohort(course), step=js.years(1))
    >>> js.simulate(model, 0, js.years(2)).series["prevalence"].sel(state="well").values
    array([1.  , 0.9 , 0.81])
    """

    static = ("_kinds", "_axes", "_durations")

    def __init__(
        self, transitions: StateTransitions, population: Numbers = 1.0, *, by: By = ()
    ) -> None:
        if not isinstance(transitions, StateTransitions):
            raise InputError("Cohort(transitions=)", "it is no StateTransitions", "Give one")
        self.name, self._course = transitions.name, transitions
        self._take_population(population)
        given = dict(by) if isinstance(by, Mapping) else dict.fromkeys(listed(by))
        self._bounds: dict[str, Any] = {}  # by clock, [bands, 2] in days
        self._axes = tuple((name, self._labels_of(name, own)) for name, own in given.items())
        tables = transitions._matrix.tables
        bounds = [
            b for t in tables for c, b in zip(t._clocks, t._bounds, strict=True) if c == "duration"
        ]
        bounds += [self._bounds["duration"].ravel()] if "duration" in self._bounds else []
        longest = max((float(own[np.isfinite(own)].max(initial=0)) for own in bounds), default=0)
        # The last stands for all longer ones.
        self._durations = math.ceil((longest - SAME_DATE) / transitions._cycle) + 1
        if self._sizes.size * self._durations * len(transitions._column.labels) ** 2 > _MOST_CELLS:
            cause = f"its people, durations and pairs of states make over {_MOST_CELLS:,} cells"
            raise InputError("Cohort", cause, "Use fewer, or simulate people")

    def _take_population(self, population: Any) -> None:
        where, course = "Cohort(population=)", self._course
        labels: dict[str, Any] = {}
        self._sizes: Any = np.array(
            [0.0 if is_table(population) else number_or_table(population, where)]
        )
        if is_table(population):
            (cells := cells_from(population, where)).check(where, 0, math.inf)
            labels, self._sizes = dict(cells.labels), real_array(cells.values, where)
        if ("age" in labels) and course._age is not None:
            raise InputError(
                where, "it has ages, and so do the transitions", "Leave out one of them"
            )
        self._ages = real_array(labels.pop("age"), where) if "age" in labels else course._age
        kinds, self._values = [], {}
        for name, own in labels.items():
            if name in (course.name, "duration", "year", "date"):
                remedy = "Give it by age and columns. For the starting states, give `initial`"
                raise InputError(where, f"it cannot be by '{name}'", remedy)
            names = SEX.labels if name == SEX.name else tuple(dict.fromkeys(own.tolist()))
            kinds.append(Column(name, labels=names if isinstance(names[0], str) else ()))
            self._values[name] = np.array(
                [kinds[-1].code_of(each) for each in own.tolist()], np.int32
            )
        self._kinds = tuple(kinds)
        # So that the order of the table's rows does not change the rounding.
        ages: list[Any] = [self._ages] if isinstance(self._ages, np.ndarray) else []
        order = np.lexsort([np.zeros(self._sizes.size), *ages, *self._values.values()])
        self._values = {name: codes[order] for name, codes in self._values.items()}
        self._sizes, self._ages = self._sizes[order], ages[0][order] if ages else self._ages
        for name in set(course.reads()) - {"birth", *labels}:
            raise InputError(where, f"the chances vary by '{name}'", "Give it that axis")
        if "birth" in course.reads():
            self._need_ages()

    def _need_ages(self) -> None:
        if self._ages is None:
            remedy = "Give StateTransitions(age=), or the population by age"
            raise InputError("Cohort", "it goes by age, and has none", remedy)

    def _labels_of(self, name: str, given: Any) -> tuple[Any, ...]:
        where = f"Cohort(by=), '{name}'"
        if name in _CLOCKS:
            if name == "age":
                self._need_ages()
            bands = age_groups(list(listed(() if given is None else given)), where)
            self._bounds[name] = np.array(list(bands.values())) * YEAR
            return tuple(bands)
        if name not in self._values:
            remedy = did_you_mean(str(name), self._values, "Give the population that axis")
            raise InputError(where, "it is no column of the population", remedy)
        if given is not None:
            raise InputError(where, "it takes all of the population's labels", "Give it None")
        column = next(column for column in self._kinds if column.name == name)
        return column.labels or tuple(np.unique(self._values[name]).tolist())

    def engine_needs(self) -> Needs:
        return Needs(counts=True, deterministic=True)

    def check_model(self, model: Model) -> None:
        if self._course._steps_in(model) != 1:
            raise InputError("Cohort", "its cycle is not the model's step", "Make it that")

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if 0 < run.founders < np.inf:
            remedy = "Give 0, and their number as Cohort(population=)"
            raise InputError("people", "with a Cohort they would take no part", remedy)
        self._course.check_outlook(model, run)

    def outputs(self) -> Mapping[str, Output]:
        return self._course._outputs(Amount, **dict(self._axes))

    def state(self, capacity: Mapping[str, int]) -> Any:
        """`counts` are [kinds of people, cycles in the state, states]."""
        states, cells = len(self._course._column.labels), [len(own) for _, own in self._axes]
        counts = np.zeros((self._sizes.size, self._durations, states))
        return {"counts": counts, "moves": np.zeros((states, states, *cells))}

    def init(self, ctx: Context) -> Context:
        counts, initial = ctx.states[self.name]["counts"], self._course._initial
        shares = arange(counts.shape[2]) == 0 if initial is None else initial
        return ctx.with_entries(
            self.name, counts=counts.at[:, 0].set(self._sizes[:, None] * shares)
        )

    def _clocks(self, ctx: Context) -> dict[str, Array]:
        """[kinds, durations] in days, now."""
        blank = jnp.zeros((self._sizes.size, self._durations))
        ages = jnp.reshape(0.0 if self._ages is None else self._ages * YEAR, (-1, 1))
        durations = arange(self._durations) * self._course._cycle
        return {"age": blank + ages + (ctx.time - ctx.start), "duration": blank + durations}

    def _by_cell(self, ctx: Context, amounts: Array) -> Array:
        """From [kinds, durations, ...] to [..., *axes]."""
        clocks, members = self._clocks(ctx), jnp.ones((*amounts.shape[:2], 1))
        for name, labels in self._axes:
            if name in _CLOCKS:
                now, (first, last) = clocks[name][..., None] + SAME_DATE, self._bounds[name].T
                inside = (now >= first) & (now < last)
            else:
                codes = np.arange(len(labels)) if isinstance(labels[0], str) else np.array(labels)
                inside = self._values[name][:, None, None] == codes
            members = (members[..., None] * inside[:, :, None]).reshape(*amounts.shape[:2], -1)
        sums = jnp.tensordot(amounts, members, ((0, 1), (0, 1)))
        return sums.reshape(*amounts.shape[2:], *(len(labels) for _, labels in self._axes))

    def step(self, ctx: Context) -> Context:
        own, matrix = ctx.states[self.name], self._course._matrix
        counts, clocks = own["counts"], self._clocks(ctx)
        size = counts.shape[2]

        def flat(values: Any) -> Array:
            return jnp.broadcast_to(values, counts.shape).ravel()

        values = {name: flat(codes[:, None, None]) for name, codes in self._values.items()}
        birth, since = (flat(ctx.time - clocks[name][..., None]) for name in _CLOCKS)
        rows = KindRows(arange(counts.size) + 1, values | {"birth": birth}, self._kinds)
        each = matrix.chances(rows, flat(arange(size)), ctx.time, since)
        chances = jnp.stack(each, -1).reshape(*counts.shape, size)
        is_usable = chances.sum(-1) <= 1 + ROUNDING
        ctx = matrix.checked(ctx, chances.sum(-1), counts > 0)
        moves = counts[..., None] * jnp.where(is_usable[..., None], chances, 0)
        staying = jnp.maximum(counts - moves.sum(-1), 0)
        arriving = moves.sum((1, 2)) * ~np.isin(np.arange(size), matrix.fatal)
        counts = (
            jnp.concatenate([arriving[:, None], staying[:, :-1]], 1).at[:, -1].add(staying[:, -1])
        )
        return ctx.with_state(
            self.name, {"counts": counts, "moves": own["moves"] + self._by_cell(ctx, moves)}
        )

    def report(self, ctx: Context) -> Mapping[str, Array]:
        own = ctx.states[self.name]
        values = self._by_cell(ctx, own["counts"]), own["moves"].sum(0), own["moves"]
        return dict(zip(self.outputs(), values, strict=True)) | {"population": own["counts"].sum()}
