"""The year of a chronic-disease model, in order:

1. those already followed get this year's risk factors and conditions;
2. newcomers get a past, and the diseases that they bring;
3. diseases begin, each after those that it depends on, and are diagnosed;
4. the causes of death compete through the year, and the first is planned for its date;
5. everyone is counted, and their lagged columns are kept.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import (
    Column,
    Component,
    Context,
    Due,
    InputError,
    Left,
    Model,
    On,
    Output,
    Plan,
    Risk,
    Split,
)
from jaxsim.kit import Needs
from jaxsim.kit.arrays import (
    in_batches,
    in_order,
    on_accelerator,
    packed,
    positions,
    put,
    take,
    when,
)
from jaxsim.kit.inputs import whole
from jaxsim.kit.people import (
    AGED_OUT,
    CAUSE,
    SEX,
    CausesByName,
    OutputKind,
    Stretch,
    add_for_people,
    over_everyone,
    write_dense,
)
from jaxsim.kit.time import YEAR
from jaxsim.ncd._diseases import transitions
from jaxsim.ncd._diseases.chronic import ChronicDisease, Hazardous, OtherDeaths, lethal_parts
from jaxsim.ncd._diseases.condition import Condition, Illness
from jaxsim.ncd._diseases.relative_risk import MAX_LAG
from jaxsim.ncd._lifecourse.counts import ELSEWHERE, YearlyOutputs
from jaxsim.ncd._lifecourse.entrants import welcome
from jaxsim.ncd._lifecourse.year import CELL, Year, YearlyAction, years_begun
from jaxsim.ncd._part import (
    DRIVER,
    ROUNDING,
    YearlyPart,
    calendar_year,
    in_dependency_order,
    own_column,
)
from jaxsim.ncd._policy.interventions import factors_in_order
from jaxsim.ncd._policy.reach import age_range
from jaxsim.ncd._tables.lives import Lives

_FATE = "_fate"  # the cause's code, plus the share of the year at which it strikes
_PLAN = "chronic death"
_NEAR_DEATH = 128  # people in a batch
_LATEST = 0.9999  # of a year: float32 holds this beside any code
_NO_COLUMN = {
    "age": "Test it in `among`, let a table vary by age, or use lives.age in a function, "
    "as in the column Derived('years_old', lambda lives: lives.age, [])",
    "year": "Give an intervention `start` and `end`, let a table vary by year, or use lives.year "
    "in a function, as in the column Derived('calendar', lambda lives: lives.year, [])",
}


class Lifecourse(YearlyPart):
    """Advances a model's risk factors and chronic diseases once a year, from the start of the run.

    Every chronic-disease model needs one. It adds the column `sex`, and the outputs that a `Burden`
    reads, such as `person_years`, `new_cases`, `case_years` and `cause_deaths`. They are listed in
    docs/reference/ncd.md.

    Args:
        ages: the youngest and oldest age that are modelled, in years. The default is (30, 99).
            Younger people join when they are old enough.
        oldest: what happens after the oldest age. With "stay", the default, people keep that age's
            rates and are counted at that age. With "leave" they are removed at the end of that
            year, which is not counted as a death.
        uncertainty: whether each seed draws its own relative risks, lags, ideal levels and
            `Uncertain` inputs. The default is True.
        max_lag: the longest lag that can be drawn, in years. The default is the longest lag that
            any risk has, and a lag of that length is then the same in every draw.
        sample: how many people of each sex and age are in the reference sample from which baseline
            hazards are found. The default is 1,024.
        by: people columns, such as income, by which a `Burden` can also give its results. They are
            written as for `Split`, and one is added for each count. By default there are none.

    >>> from jaxsim import ncd
    >>> course = ncd.Lifecourse(ages=(40, 89), oldest="leave")
    """

    static: ClassVar[tuple[str, ...]] = ("_ledger", "_leaves", "_sample", "_borrowed")
    static += ("_given_lag", "_max_lag", "_run_in", "_lagged", "_by")
    _by: tuple[tuple[str, Any], ...] = ()
    order = 90  # before other components look at the year's diseases

    def __init__(
        self,
        ages: tuple[int, int] = (30, 99),
        *,
        oldest: Literal["stay", "leave"] = "stay",
        uncertainty: bool = True,
        max_lag: int | None = None,
        sample: int = 1024,
        by: str | Sequence[str] | Mapping[str, Sequence[Any] | None] = (),
    ) -> None:
        if oldest not in ("stay", "leave"):
            raise InputError("Lifecourse(oldest=)", f"it is {oldest!r}", "Use stay or leave")
        youngest, top = age_range(() if ages is None else ages, "Lifecourse(ages=)")
        self.name, self._ledger = DRIVER, YearlyOutputs(range(youngest, top + 1))
        self._leaves, self._uncertainty = oldest == "leave", np.bool_(uncertainty)
        where = "Lifecourse(max_lag=)"
        self._given_lag = None if max_lag is None else whole(max_lag, where, 0, MAX_LAG)
        self._sample = whole(sample, "Lifecourse(sample=)", 32, 2**15)
        self._max_lag = self._run_in = 0
        if by:
            self._by = Split("person_years", by)._by
        self._lagged: tuple[str, ...] = ()
        self._borrowed: tuple[str, ...] = ()
        self._last = np.float64(math.inf)  # the last year that every table has
        self._first_year: Any = np.nan  # in which a run must start, if its inputs are for one
        self._luck = np.uint32(0)  # sets apart the events of scenarios that are not paired

    def engine_needs(self) -> Needs:
        return Needs(scans=["id"], removes=self._removes)

    @property
    def _ages(self) -> range:
        return self._ledger.ages

    @property
    def independent(self) -> bool:  # type: ignore[override]
        """The reference sample takes the columns that others own from all the founders."""
        return not self._borrowed

    @property
    def _removes(self) -> bool:
        return bool(self._leaves or self._ledger.causes)

    def bind_to(self, model: Model) -> Lifecourse:
        parts, hazardous = model.components_of(YearlyPart), model.components_of(Hazardous)
        declared = {column.name for column in model.layout[0][1]}
        for part in parts:
            if undeclared := {"age", "year"} & set(part.reads()) - declared:
                name = min(undeclared)
                raise InputError(part._at(f"'{name}'"), "it is no column here", _NO_COLUMN[name])
        factors = factors_in_order(model)
        illnesses = in_dependency_order(model.components_of(Illness), "diseases")
        risks = [risk for part in hazardous for risk in part._all_risks()]
        lags = [(risk._mean_lag, risk.exposure) for risk in risks if risk._mean_lag]
        longest, exposure = max(lags, default=(0, ""))
        if self._given_lag is not None and longest > self._given_lag:
            cause = f"a relative risk of '{exposure}' has a lag of {longest}"
            raise InputError("Lifecourse(max_lag=)", cause, "Raise it, or shorten that lag")
        if sum(deaths._all_causes for deaths in model.components_of(OtherDeaths)) > 1:
            raise InputError("Model", "two OtherDeaths are of all causes", "Keep one")
        ledger = YearlyOutputs.of(model, self._ages)
        longest = longest and (self._given_lag or longest)
        if ELSEWHERE in ledger.causes:
            raise InputError("Model", f"the cause '{ELSEWHERE}' is reserved", "Rename it")
        read = {name for part in (*factors, *illnesses, *hazardous) for name in part.reads()}
        read -= {c.name for part in (*factors, *illnesses, self) for c in part.columns()}
        return self.replace(
            _ledger=ledger,
            _max_lag=longest,
            # Without a year before the first, nobody would be known to be a new case in it.
            _run_in=max(longest, any(isinstance(factor, Condition) for factor in factors)),
            _lagged=tuple(sorted({exposure for _, exposure in lags})),
            _borrowed=tuple(sorted(read)) if any(part._levelled() for part in hazardous) else (),
            _last=np.float64(min(part._last_year() for part in parts)),
        )

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        counts = (name for name in self.outputs() if self._by and not name.startswith("exp"))
        splits = (Split(name, dict(self._by)) for name in counts)
        lacking = [split for split in splits if split.name not in model.outputs]
        return [*model.components, *lacking] if lacking else None

    def columns(self) -> Sequence[Column]:
        causes = CausesByName(("none", *self._ledger.causes, AGED_OUT))
        deaths = [own_column(CAUSE, int, causes), own_column(_FATE)] if self._removes else []
        return [SEX, own_column(CELL, int), *deaths]

    def causes(self) -> Sequence[str]:
        return [AGED_OUT] if self._leaves else []

    def reads(self) -> Sequence[str]:
        return ["birth"]

    def prepare(self, tables: Mapping[str, Any]) -> None:
        """The sexes are the user's to give."""

    def check(self, step: float) -> None:
        if step > YEAR * (1 + ROUNDING):
            raise InputError("Model(step=)", "it is longer than a year", "Use years(1) or less")

    def check_dates(self, model: Model, start: float, end: float) -> None:
        if abs(calendar_year(start) - self._first_year) > 0:
            cause = f"the incidence was read for the design's first year, {self._first_year:.0f}"
            raise InputError("start", cause, "Start then, or change init_year_long")

    def state(self, capacity: Mapping[str, int]) -> Any:
        history = np.broadcast_to(np.float32(0), (self._max_lag, capacity["people"]))
        borrowed = np.zeros((2 * len(self._ages), self._sample))
        return {
            "seed": np.zeros(2, np.uint32),  # the first, so that reseeding redraws no parameter
            "history": dict.fromkeys(self._lagged, history),  # row: the year modulo the longest lag
            "borrowed": dict.fromkeys(self._borrowed, borrowed),
        }

    def outputs(self) -> Mapping[str, Output]:
        return self._ledger.outputs("leave" if self._leaves else "stay")

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "by person")

    def risks(self) -> Sequence[Risk]:
        return [Plan(_PLAN, self._die, priority=10)] if self._removes else []

    def handlers(self) -> Sequence[On]:
        return [On(Left, self._count_dead, immediate=True)]

    def prime_state(self, ctx: Context) -> Context:
        return ctx.with_entries(self.name, seed=ctx.seed)

    def step(self, ctx: Context) -> Context:
        before, now = (years_begun(steps, ctx.model.step) for steps in (ctx.step - 1, ctx.step))
        return when((now > before) | (ctx.step == 0), self._live, in_order(ctx))

    def _live(self, ctx: Context) -> Context:
        year, parts = Year(ctx, self), ctx.model.components_of(YearlyAction)
        message = "the run has passed the last year of a table. Extend it, or give it a filling "
        message += "rule, as in Tabulated(table, fill={'year': 'linear'})"
        ctx = ctx.fail(year.number > self._last, message)
        for part in parts:
            ctx = part._open_year(ctx, year)
        if year.factors:
            ctx = over_everyone(ctx, functools.partial(self._expose, year))
        diseases = ctx.model.components_of(Hazardous)
        needs_past = any(d._levelled() or getattr(d, "_prevalence", None) for d in diseases)
        if year.factors or self._lagged or needs_past:
            ctx = welcome(ctx, year)
        ctx = over_everyone(ctx, functools.partial(self._afflict, year))
        if self._removes:
            ctx = ctx.each(ctx.people.all()[_FATE] > 0, functools.partial(self._doom, year))
        for part in parts:
            ctx = part._close_year(ctx, year)
        return ctx

    def _expose(self, year: Year, ctx: Context, stretch: Stretch) -> Context:
        people = stretch.people.only(stretch.people[CELL] > 0)
        lives = year.lives(ctx, people, year.age(people))
        year.expose(lives)
        ctx = lives._raised(ctx, people.index > 0)
        return write_dense(ctx, Stretch(people, stretch.first), lives._values)

    def _afflict(self, year: Year, ctx: Context, stretch: Stretch) -> Context:
        age, history = year.age(stretch.people), ctx.states[self.name]["history"]
        stretch = Stretch(stretch.people.only(age >= self._ages.start), stretch.first)
        stretch.people.index, counted = in_order((stretch.people.index, stretch.people.index > 0))
        past = year.recalled(lambda name, row: stretch.cut(history[name], row))
        lives = year.lives(ctx, stretch.people, age, past=past)
        lives._seed ^= self._luck
        scale = functools.partial(year.scale, lives)
        for illness in year.illnesses:
            if isinstance(illness, ChronicDisease):
                transitions.grow_older(illness, lives)
                transitions.remit(illness, lives, scale, stretch.people[CELL] > 0)
                transitions.strike(illness, lives, scale)
            else:
                illness._follow(lives)
            illness._diagnose(lives, scale)
        chronic = (d for d in year.illnesses if isinstance(d, ChronicDisease))
        dying = {
            d.name: transitions.dying(d, lives, scale) for d in chronic if d._lethal or d._staged
        }
        dying |= {d.name: transitions.dying_otherwise(d, lives, scale) for d in year.others}
        lives._set(CELL, lives._cell + 1)
        if self._leaves:
            lives._refuse(age > self._ages[-1], "someone is past Lifecourse's ages. Widen them")
        if self._removes:
            lives._set(_FATE, self._fates(lives, counted, lethal_parts(ctx.model), dying))
        hazards = {name: threat.hazard for name, threat in dying.items()}
        ctx = self._ledger.count_living(lives._raised(ctx, counted), lives, counted, hazards)
        ctx, values, kept = in_order((ctx, lives._values, {name: lives[name] for name in history}))
        row, history = year.number % max(self._max_lag, 1), ctx.states[self.name]["history"]
        history = {name: stretch.put(rows, kept[name], row) for name, rows in history.items()}
        return write_dense(ctx.with_entries(self.name, history=history), stretch, values)

    def _fates(
        self,
        lives: Lives,
        counted: Array,
        causes: Sequence[Hazardous],
        threats: Mapping[str, transitions.Threat],
    ) -> Array:
        """Everyone's `_FATE`. Times are worked out only for the few who are near death."""
        near = self._leaves & (lives.age == self._ages[-1])
        near = functools.reduce(jnp.logical_or, (threats[c.name].near for c in causes), near)
        total, find = positions(packed(near & counted))

        def batch(fates: Array, rank: Array) -> Array:
            places = find(rank)
            some, times = lives._at(places), []
            for part in causes:
                hazard, _, time = threats[part.name]
                if time is None:
                    time = transitions.waited(part.name, some, take(hazard, places))
                else:
                    time = take(time, places)
                times.append((part._cause, time))
            return put(fates, jnp.where(rank < total, places, fates.size), self._fate(some, times))

        width = near.size if on_accelerator() else _NEAR_DEATH
        return in_batches(total, width, batch, jnp.zeros(near.size, jnp.float32))

    def _fate(self, lives: Lives, times: Sequence[tuple[Array, Array]]) -> Array:
        """From each cause's code and time. At a tie the lower code wins."""
        code = jnp.int32(len(times) + 1) * (self._leaves & (lives.age == self._ages[-1]))
        soonest = jnp.ones(lives.age.shape, jnp.float32)
        for cause, time in times:
            first = (time < soonest) | ((time == soonest) & (time < 1) & (cause < code))
            code, soonest = jnp.where(first, cause, code), jnp.fmin(time, soonest)
        return jnp.where(code > 0, code + jnp.minimum(soonest, _LATEST), 0)

    def _doom(self, year: Year, ctx: Context, who: Array) -> Context:
        code, share = jnp.divmod(ctx.people.read(who, _FATE).astype(jnp.float64), 1)
        date = jnp.maximum(year.date + share * YEAR, ctx.time)
        ctx = ctx.with_table("people", ctx.people.set(who, {_FATE: 0}))
        return add_for_people(ctx, _PLAN, who, date, 0.0, code)

    def _die(self, ctx: Context, due: Due) -> Context:
        cause = due.outcome
        if any(needs.causes for needs in ctx.model.needs):  # in a column that others share
            shared = ctx.people.column(CAUSE).code_of
            own = [(part._cause, part.name) for part in lethal_parts(ctx.model)]
            for code, label in (*own, *((len(own) + 1, way) for way in self.causes())):
                cause = jnp.where(due.outcome == code, shared(label), cause)
        ctx = ctx.write(due.who, due.time, **{CAUSE: cause})
        return ctx.remove(due.who, due.time)

    def _count_dead(self, ctx: Context, left: Left) -> Context:
        return self._ledger.count_dead(ctx, ctx.people[left.who])
