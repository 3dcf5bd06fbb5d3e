"""Whom an intervention reaches, and in which years."""

from __future__ import annotations

import math
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Duration, InputError, Model
from jaxsim.kit import Outlook
from jaxsim.kit.inputs import caution, listed, whole
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import At, Trigger
from jaxsim.ncd._part import DRIVER, YearlyPart, years_between
from jaxsim.ncd._policy.years import ALWAYS, Years
from jaxsim.ncd._tables.compiled import numbers, tables_in
from jaxsim.ncd._tables.criteria import Criteria, Tests
from jaxsim.ncd._tables.float32 import uniform32
from jaxsim.ncd._tables.lives import Lives


class Intervention(YearlyPart):
    """It acts in whole calendar years, and never before the run's first."""

    static: ClassVar[tuple[str, ...]] = ("_stream", "_open_ended")
    _start_is: ClassVar[str] = "start"  # the argument's name

    def __init__(
        self,
        name: str,
        start: Trigger,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        ages: tuple[int, int] | None = None,
        among: Tests | None = None,
        coverage: Numbers = 1.0,
    ) -> None:
        self.name = self._stream = str(name)
        self._on = np.True_  # scenarios share one compiled step, and differ in this
        where = {name: self._at(name) for name in ("end", "every", "at")}
        self._years = Years({"start": self._at(self._start_is), **where}, start, end, every, at)
        self._open_ended = not self._years.is_plain  # its last year is known only in a run
        self._ages: Any = np.array(age_range(ages, self._at("ages")), np.int32)
        self._among = Criteria(among, self._at("among"))
        self._coverage = numbers(coverage, self._at("coverage"), 0, 1)

    @property
    def order(self) -> int:  # type: ignore[override]
        """A scenario's, which `_behind_switch` renames, come after the model's own."""
        return YearlyPart.order + self._in_scenario

    @property
    def _in_scenario(self) -> bool:
        return self.name != self._stream

    @property
    def _is_null(self) -> bool:
        """Whether it was written to change nothing, as in a check of the method."""
        return not np.nansum(self._coverage.values)

    def _behind_switch(self, scenario: str, position: int, on: bool) -> Intervention:
        """As one of a scenario's, in a model that has those of every scenario."""
        return self.replace(name=f"{scenario} {position:03d}", _on=np.array(on))

    def bind_to(self, model: Model) -> Self:
        return super().bind_to(model).replace(_years=self._years.bound(model))

    def check_outlook(self, model: Model, run: Outlook) -> None:
        self._check_use(model, years_between(run.start, run.end))

    def _check_use(self, model: Model, years: range) -> None:
        """Refuse a scenario's if it cannot act in these years. A model's own gets a warning, as
        the model may be run for a part of its usual time."""
        if idle := self._why_idle(model, years):
            if self._in_scenario:
                raise InputError(*idle)
            caution(*idle)

    def _why_idle(self, model: Model, years: range) -> tuple[str, str, str] | None:
        """The place, the cause and the remedy, if it cannot act."""
        own, run = self._years.from_year(years[0]), f"the run's years, {years[0]}-{years[-1]}"
        first, last = own.numbers[:2]
        remedy = "Give it a calendar year of the run, or correct the run's `years` or `start`"
        if first > years[-1]:
            return self._at("start"), f"{first} is after {run}", remedy
        if last < years[0]:
            return self._at("end"), f"{last} is before {run}", remedy
        if last < first:
            return self._at("end"), f"{last} is before its `start`, {first}", "Give a later one"
        if not own.has(np.array(years)).any():
            return self._at("at"), f"none of its rounds is in {run}", remedy
        return None

    def _acts(self, lives: Lives) -> Array:
        return self._on & lives._acted_on & self._years.has(lives._year)

    def _reaches(self, lives: Lives) -> Array:
        """Whom it reaches this year. Those who take it up are the same people every year."""
        aged = (lives.age >= self._ages[0]) & (lives.age <= self._ages[1])
        coverage = self._coverage.of(lives)
        offered = self._acts(lives) & aged & self._among.met(lives)
        message = f"{self._at('coverage')} has no cell for someone"
        lives._refuse(offered & jnp.isnan(coverage), message)
        if self._open_ended and (last := super()._last_year()) < math.inf:
            message = f"{self._at('end')} is after the last year of a table. Extend that table"
            lives._refuse(offered & (lives._year > last), message)
        point = uniform32(lives.draws(f"{self._stream} uptake", for_life=True))
        return offered & (point < coverage)

    def _check_tables(self, model: Model, years: range | None) -> None:
        driver = model.plugin(DRIVER)
        early = driver._run_in if self._runs_in else 0
        youngest = max(driver._ages.start - early, int(self._ages[0]))
        ages = range(youngest, min(driver._ages.stop, int(self._ages[1]) + 1))
        if not ages:
            raise InputError(self._at("ages"), "nobody in the model has them", "Widen them")
        if (edges := self._among.ages) is not None:
            if not (passing := [age for age in ages if (age >= edges).sum() % 2]):
                raise InputError(
                    self._at("among"), "nobody in the model has its ages", "Widen them"
                )
            ages = range(passing[0], passing[-1] + 1)
        if years is not None:
            first, last = self._years.from_year(years.start).numbers[:2]
            years = range(max(years.start, first), min(years.stop, last + 1))
        for table in tables_in(vars(self)):
            table.check(model, ages, years or None)

    def _last_year(self) -> float:
        last = super()._last_year()
        return math.inf if self._open_ended or last >= self._years.numbers[1] else last


def age_range(ages: Any, where: str) -> tuple[int, int]:
    """The youngest and the oldest age, both included."""
    if ages is None:
        return 0, ALWAYS
    if len(ends := listed(ages)) != 2:
        remedy = "Give the youngest and the oldest age, as in (40, 74)"
        raise InputError(where, f"{ages!r} is no pair", remedy)
    youngest = whole(ends[0], where, 0, 200)
    return youngest, whole(ends[1], where, youngest, 200)


def as_of_now(ctx: Context) -> Model:
    """The model, with the calendar years that its interventions' moments and thresholds now stand
    for."""
    parts = (part for part in ctx.model.components_of(Intervention) if not part._years.is_plain)
    changed = {part.name: part.replace(_years=part._years.in_run(ctx)) for part in parts}
    if not changed:
        return ctx.model
    return ctx.model.replace(components=tuple(changed.get(c.name, c) for c in ctx.model.components))
