"""Partnerships that form and end."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Column, Context, InputError, Model, Output, Rows
from jaxsim.epidemic._diseases.disease import IMMIGRATED
from jaxsim.epidemic._diseases.transition import Dwell, drawn_date, waiting
from jaxsim.epidemic._routes.matrices import as_matrix, in_label_order
from jaxsim.epidemic._routes.pairing import MOST_CLASSES, matched, summed
from jaxsim.kit import Extension, Needs
from jaxsim.kit.arrays import count, in_batches, in_order, packed, positions, put, running_sum, take
from jaxsim.kit.inputs import Values, by_label, number, text, whole
from jaxsim.kit.people import (
    SEX,
    Among,
    Columns,
    Multiplier,
    OutputKind,
    PlannedColumn,
    Selection,
    Strata,
    for_distinct,
    refuse,
    snug_capacity,
    time_column,
    write_dense,
)
from jaxsim.kit.tables import AnyRate, Numbers, extremes_of, hazard_or_table, number_or_table

_USUAL = "partnerships"
_ONE_A_STEP = "Shorten the step, as nobody enters two pairs in one"
_ENDS = ("first", "second")
_COLUMNS = (
    *(Column(name, link="people", least=1) for name in _ENDS),
    time_column("start"),
    PlannedColumn("end", float, default=np.nan, is_time=True),
    Column("_open", bool, default=True),  # it is counted among its people's partners
)


class Partnerships(Extension):
    """Partnerships that form and end, such as sexual partnerships.

    Pairs form at the start of each step, and end after their `duration` or when a partner dies. Any
    number of diseases can spread in them, by the route `InPartnerships`.

    The table `<name>` holds the pairs: the partners' ids `first` and `second`, the date `start`,
    and the date `end`, which is drawn when the pair forms. It can also be given as a starting
    table. The people columns `partners` and `partners_ever` count each person's partners, with the
    prefix `<name>_` unless the name is "partnerships". The outputs are `<name>`, the number of
    pairs in the last step, and `<name>_formed`, the number formed since the previous report.

    Args:
        formation: the rate at which a single person forms a partnership, at most 1 per step. It may
            be a table by age, sex or any column. If men and women seek different numbers of
            partnerships in total, the number formed is the geometric mean of the two.
        duration: how long a partnership lasts, in any form that `after` takes in a `Transition`. A
            table is read for the partner who is `first`.
        among: who can form one, as in `{"age": "15-49"}`. By default, anyone.
        opposite_sexes: by default, `first` is a man and `second` a woman. If False, any two people
            can pair, and the column `sex` is not needed.
        concurrency: a multiplier of `formation` for people who already have a partner. It may be a
            table. The default of 0 is serial monogamy.
        most: the most partners that a person can have at once. By default there is no limit.
        mixing: assortative mixing, as a dict by labelled column, such as "age_group". Each value
            says how many times likelier two people are to pair if they are alike in that column, or
            is a matrix of such odds whose rows are the `first`. It changes who pairs with whom, but
            not how often people pair. By default, mixing is proportionate.
        initial: the share of the eligible who pair in the first step. By default that step is like
            any other.
        history: if True, ended pairs stay in the table, which slows every step. By default they are
            dropped.
        name: the name of the component and its table. By default "partnerships".

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> steady = ep.Partnerships(js.Rate(1, per="year"), js.years(3), mixing={"age_group": 10})
    """

    static = ("_sides", "_history", "_strata", "_labels")
    not_taken = dict.fromkeys(
        ("start", "end", "every", "at"), "Give `formation` as a table by date"
    )
    not_taken |= {"coverage": "Give `among`, or `formation` as a table by a column"}

    def __init__(
        self,
        formation: AnyRate,
        duration: Dwell,
        *,
        among: Among = None,
        opposite_sexes: bool = True,
        concurrency: Numbers = 0.0,
        most: int | None = None,
        mixing: Mapping[str, float | Values] | None = None,
        initial: float | None = None,
        history: bool = False,
        name: str = _USUAL,
    ) -> None:
        self.name, self._history = text(name, "Partnerships(name=)"), bool(history)
        self._sides = 2 if opposite_sexes else 1
        where = "Partnerships(formation=)"
        self._formation = Multiplier(hazard_or_table(formation, where), where)  # per day
        self._duration = waiting(duration, "Partnerships(duration=)")
        self._among = Selection(among, "Partnerships")
        further = number_or_table(concurrency, where := "Partnerships(concurrency=)")
        self._concurrency = Multiplier(further, where)
        self._most = 2**30 if most is None else whole(most, "Partnerships(most=)", 1, 2**30)
        if most is not None and most > 1 and not extremes_of(further)[1]:
            remedy = "Give `concurrency` above 0, or leave it out"
            raise InputError("Partnerships(most=)", "nobody seeks a second partner", remedy)
        self._initial = -1.0 if initial is None else number(initial, "Partnerships(initial=)", 0, 1)
        given = by_label(mixing, "Partnerships(mixing=)")
        self._strata = Strata.of("Partnerships(mixing=)", _without_age(list(given)))
        read = [_odds(own, f"Partnerships(mixing=), '{column}'") for column, own in given.items()]
        self._labels, self._odds = tuple(own[0] for own in read), [own[1] for own in read]

    def engine_needs(self) -> Needs:
        scans = ["id", self._count, *self.reads()]
        return Needs(sees="nothing", scans=scans, scalable=[f"{self.name}.formation"])

    @property
    def _count(self) -> str:
        return "partners" if self.name == _USUAL else f"{self.name}_partners"

    def bind_to(self, model: Model) -> Partnerships:
        strata, odds = self._strata.bound(model), []
        if strata.size > MOST_CLASSES:
            cause = f"it has {strata.size:,} classes and the limit is {MOST_CLASSES}"
            raise InputError(strata.where, cause, "Use fewer columns or labels")
        for (name, wanted), labels, own in zip(
            strata.coords.items(), self._labels, self._odds, strict=True
        ):
            where = f"{strata.where}, '{name}'"
            if not np.ndim(own):
                own = np.where(np.eye(len(wanted)), own, 1)
            odds.append(own := in_label_order(own, labels, name, wanted, where))
            if self._sides == 1 and not np.allclose(own, own.T):
                remedy = "Make it equal to its transpose, or give opposite_sexes=True"
                raise InputError(
                    where, "with one sex, the rows and columns are the same people", remedy
                )
        return self.replace(
            _formation=self._formation.bound(model, f"{self.name}.formation", at_moments=True),
            _concurrency=self._concurrency.bound(model, at_moments=True),
            _among=self._among.bound(model),
            _strata=strata,
            _labels=(None,) * len(odds),
            _odds=odds,
        )

    def check(self, step: float) -> None:
        if (most := self._formation.largest * max(self._concurrency.largest, 1) * step) > 1:
            raise InputError("Partnerships(formation=)", f"it is {most:.3g} in a step", _ONE_A_STEP)

    def columns(self) -> Sequence[Column]:
        counts = [Column(name, default=0, least=0) for name in (self._count, f"{self._count}_ever")]
        return [*counts, SEX] if self._sides == 2 else counts

    def reads(self) -> Sequence[str]:
        parts = self._formation, self._concurrency, self._among, self._strata, self._duration
        return [*(name for part in parts for name in part.reads), *[SEX.name] * (self._sides - 1)]

    def tables(self) -> Mapping[str, Sequence[Column]]:
        return {self.name: _COLUMNS}

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        # A guess that depends on no rate, so that a batch's runs share their compiled step.
        each = 4 if self._history else 0.6
        return {self.name: snug_capacity(used[self.name] + each * used["people"])}

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        pairs = tables[self.name]
        first, second = (pairs[name] for name in _ENDS)
        refuse(self.name, first == second, "it does not join two people", "Correct it, or drop it")
        if "start" in pairs and "end" in pairs:
            wrong = pairs["end"] < pairs["start"]
            refuse(self.name, wrong, "it ends before it starts", "Correct the dates")

    def outputs(self) -> Mapping[str, Output]:
        return {
            self.name: Output("pairs in the last step", "pairs"),
            f"{self.name}_formed": Output(
                "pairs formed since the previous report", "pairs", tally=True
            ),
        }

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "sum")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.int32(0)  # the pairs that are open

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {self.name: ctx.states[self.name]}

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, Any]:
        """They are counted afresh from the starting table."""
        return {self._count: jnp.where(jnp.isnan(people["death"]), 0, people[self._count])}

    def init(self, ctx: Context) -> Context:
        def batch(ctx: Context, row: Array) -> Context:
            table = ctx.tables[self.name]
            pairs = table[jnp.where(row + 1 < table.size, row + 1, 0)]
            start = jnp.where(jnp.isnan(pairs["start"]), ctx.start, pairs["start"])
            first = ctx.living(pairs[_ENDS[0]] * jnp.isnan(pairs["end"]))
            draws = ctx.draws(f"{self.name} given", first, pairs.index)
            ctx, drawn = self._drawn_end(ctx, first, start, draws)
            end = jnp.where(jnp.isnan(pairs["end"]), drawn, pairs["end"])
            is_open = (pairs.index > 0) & (end > ctx.start)
            values = {"start": start, "end": end, "_open": is_open}
            ctx = ctx.with_table(self.name, ctx.tables[self.name].set(pairs.index, values))
            return self._recounted(ctx, pairs.only(is_open), 1)

        return in_batches(ctx.tables[self.name].size - 1, ctx.width, batch, ctx)

    def _drawn_end(
        self, ctx: Context, first: Rows, start: Any, draws: Any
    ) -> tuple[Context, Array]:
        since = jnp.broadcast_to(start, first.index.shape)
        end = drawn_date(self._duration, first, ctx.time, since, draws)
        message = "Partnerships(duration=) has no value for someone. Add rows to its table"
        return ctx.fail((first.index > 0) & jnp.isnan(end), message, first["_id"]), end

    def _recounted(self, ctx: Context, pairs: Rows, change: int) -> Context:
        """With these pairs added to their people's partners, or taken off."""

        def recount(ctx: Context, who: Array) -> Context:
            people = ctx.people[who]
            now, ever = people[self._count] + change, f"{self._count}_ever"
            return write_dense(
                ctx, people, {self._count: now, ever: jnp.maximum(people[ever], now)}
            )

        ids = jnp.concatenate([pairs[name] * (pairs.index > 0) for name in _ENDS])
        ctx = ctx.with_state(self.name, ctx.states[self.name] + change * count(pairs.index > 0))
        return for_distinct(ctx, ctx.living(ids).index, recount, repeats=True)

    def step(self, ctx: Context) -> Context:
        return self._formed(self._ended(ctx))

    def _ended(self, ctx: Context) -> Context:
        table = ctx.tables[self.name]
        pairs = table.all()
        over = pairs["end"] <= ctx.time
        if ctx.model.grows or any(needs.removes for needs in ctx.model.needs):
            over |= ~(ctx.living(pairs[_ENDS[0]]).alive & ctx.living(pairs[_ENDS[1]]).alive)
        over &= pairs["_open"] if self._history else pairs.index > 0
        total, find = positions(packed(in_order(over & (pairs.index < table.size))))
        size = table.size - total  # without them

        def batch(carry: tuple[Context, Array, Array], rank: Array) -> tuple[Context, Array, Array]:
            ctx, holes, found = carry
            pairs = ctx.tables[self.name][find(rank)]
            deaths = (ctx.archive[pairs[name]]["death"] for name in _ENDS)
            end = functools.reduce(jnp.fmin, deaths, jnp.minimum(pairs["end"], ctx.time))
            table = ctx.tables[self.name].set(pairs.index, {"end": end, "_open": False})
            ctx = self._recounted(ctx.with_table(self.name, table), pairs.only(pairs["_open"]), -1)
            order = running_sum(is_hole := (pairs.index > 0) & (pairs.index < size))
            holes = put(holes, jnp.where(is_hole, found + order - 1, holes.size), pairs.index)
            return ctx, holes, found + order[-1]

        nothing = ctx, jnp.zeros(table.capacity, jnp.int32), jnp.int32(0)
        ctx, holes, _ = in_batches(total, ctx.width, batch, nothing)
        return ctx if self._history else self._closed_up(ctx, holes, size)

    def _closed_up(self, ctx: Context, holes: Array, size: Array) -> Context:
        """Cut the table to this size, with the open rows beyond it moved into the holes."""

        def batch(carry: tuple[Any, Array], place: Array) -> tuple[Any, Array]:
            table, filled = carry
            moved = table[jnp.where(size + place < table.size, size + place, 0)]
            order = running_sum(is_open := (moved.index > 0) & moved["_open"])
            values = {column.name: moved[column.name] for column in _COLUMNS}
            return table.set(take(holes, filled + order - 1) * is_open, values), filled + order[-1]

        table = ctx.tables[self.name]
        table = in_batches(table.size - size, ctx.width, batch, (table, jnp.int32(0)))[0]
        # A table that has overflowed must stay so.
        return ctx.with_table(self.name, table.replace(size=jnp.where(ctx.sound, size, table.size)))

    def _chances(self, ctx: Context, everyone: Rows) -> Array:
        """[slots] float32, that each enters a pair now; NaN if the rate is missing or too high."""
        partners, step = everyone[self._count], ctx.model.step
        free = everyone.alive & self._among.passes(everyone, ctx.time) & (partners < self._most)
        if IMMIGRATED in everyone:
            free &= ~(everyone[IMMIGRATED] > ctx.time)
        single = jnp.float32(self._formation.of(everyone, ctx.time) * step)
        further = single * jnp.float32(self._concurrency.of(everyone, ctx.time))
        now = jnp.where(free, jnp.where(partners > 0, further, single), 0)
        # On average, people have been free for half a step before they can pair.
        chance = now / (1 + (now - jnp.where(partners + 1 < self._most, further, 0)) / 2)
        is_first = (ctx.step == 0) & (self._initial >= 0)
        chance = jnp.where(is_first, jnp.float32(self._initial), chance)
        return jnp.where(now <= 1, jnp.where(now > 0, chance, 0), jnp.nan)

    def _formed(self, ctx: Context) -> Context:
        everyone, classes = ctx.people.all(), self._strata.size
        stratum = jnp.maximum(self._strata.cell(everyone), 0) if classes > 1 else 0 * everyone.index
        stratum += everyone[SEX.name] * classes if self._sides == 2 else 0
        chance, stratum = in_order((self._chances(ctx, everyone), stratum))
        offers = summed(stratum, chance, self._sides * classes)
        message = f"someone's rate of entering '{self.name}' is missing, or is above 1 in a step"
        ctx = ctx.fail(jnp.isnan(offers), f"{message}. Add rows to its table, or shorten the step")
        lots = jnp.float32(jnp.int32(ctx.random(self.name, everyone).bits() >> 1)) * 2.0**-31
        odds = functools.reduce(jnp.kron, self._odds, jnp.ones((1, 1)))
        counts = ctx.random_cells(self.name, odds.shape)
        total, slots = matched(odds, (stratum, chance, in_order(lots)), offers, counts, ctx.width)

        def batch(ctx: Context, pair: Array) -> Context:
            both = slots(pair)
            first, second = (ctx.people[who] for who in both)
            draws = ctx.random(f"{self.name} duration", first)
            ctx, end = self._drawn_end(ctx, first, ctx.time, draws)
            values = {"first": first["_id"], "second": second["_id"], "start": ctx.time, "end": end}
            ctx = ctx.with_table(self.name, ctx.tables[self.name].append(both[0] > 0, values)[0])
            ctx = ctx.with_state(self.name, ctx.states[self.name] + count(both[0] > 0))
            people, names = ctx.people[jnp.concatenate(both)], (self._count, f"{self._count}_ever")
            ctx = write_dense(ctx, people, {name: people[name] + 1 for name in names})
            return ctx.tally(f"{self.name}_formed", both[0] > 0)

        return in_batches(total, ctx.width, batch, ctx)


def _without_age(columns: Sequence[str]) -> Sequence[str]:
    if "age" in columns:
        remedy = "Add plugins.AgeGroups, and name its column 'age_group'"
        raise InputError("Partnerships(mixing=)", "'age' has no classes", remedy)
    return columns


def _odds(given: Any, where: str) -> tuple[Any, Any]:
    """A matrix's labels and values; or no labels, and the odds for those who are alike."""
    return (
        (None, number(given, where, 0, 1e9)) if isinstance(given, Real) else as_matrix(given, where)
    )
