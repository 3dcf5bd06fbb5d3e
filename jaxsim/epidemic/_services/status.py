"""Where each person stands with a service: its people columns, and the outputs that count them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxsim.core import Column, Context, Model, Output, Rows
from jaxsim.epidemic._diseases.disease import part_of_everyone
from jaxsim.epidemic._services.tables import Followed, followed_columns, scaled_by
from jaxsim.kit import Extension, Reach
from jaxsim.kit.people import OutputKind, recounted, time_column
from jaxsim.kit.time import Timetable

STATUSES = ("no", "waiting", "given", "active", "over", "declined")
NO, WAITING, GIVEN, ACTIVE, OVER, DECLINED = range(len(STATUSES))


class Status(Extension):
    """The part of a `Service` that only keeps and reports."""

    static: ClassVar[tuple[str, ...]] = ("_disease", "_others", "_each_time")
    _disease: str
    _others: tuple[str, ...] = ()  # the further diseases that it acts on
    _each_time = False  # people decide afresh whenever it is offered
    _effects: dict[str, Followed]
    _timetable: Timetable

    def output_limit(
        self, model: Model, output: str, places: Sequence[Sequence[int]], people: float
    ) -> Reach | None:
        if output != f"{self.name}_status":
            return None
        part_of_everyone(output, places[0], range(len(STATUSES)))
        return Reach(people)

    @property
    def _since(self) -> str:
        return f"{self.name}_since"

    @property
    def _eligible(self) -> str:
        return f"_eligible.{self.name}"

    @property
    def _round(self) -> str:
        return f"_round.{self.name}"  # the last in which someone sought it

    @property
    def _works(self) -> str:
        return f"_works.{self.name}"  # whether it is in effect, where an effect is a table

    @property
    def _phase(self) -> str:
        return f"{self.name}_phase"

    @property
    def _offers(self) -> str:
        return f"_offers.{self.name}"  # how often they have decided, if they do so each time

    def _scaled(self, target: str) -> str:
        return scaled_by(target, self._disease, self._others)

    def _effect(self, target: str) -> str:
        return f"_{self.name}.{target}"

    def columns(self) -> Sequence[Column]:
        status = Column(self.name, labels=STATUSES, default=NO, checked=True, since=self._since)
        effects = [
            Column(self._effect(target), float, default=1.0, scales=(self._scaled(target),))
            for target in sorted(self._effects)
        ]
        if followed_columns(*self._effects.values()):
            effects.append(Column(self._works, bool, default=False))
        if self._each_time:
            effects.append(Column(self._offers, default=0))
        rounds = [self._round] if self._timetable.in_rounds else []
        dates = map(time_column, (self._since, self._eligible, *rounds))
        return [status, *dates, Column(f"{self.name}_times", default=0), *effects]

    def outputs(self) -> Mapping[str, Output]:
        return {
            f"{self.name}_status": Output("living people by status", coords={self.name: STATUSES}),
            f"{self.name}_given": Output("people served since the previous report", tally=True),
        }

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return dict.fromkeys(self.outputs(), "by person")

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, int] | None:
        return (people[self.name], 1) if output == f"{self.name}_status" else None

    def report(self, ctx: Context) -> Mapping[str, Array]:
        return {f"{self.name}_status": ctx.states[self.name]}

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros(len(STATUSES), np.int32)

    def track_change(self, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
        return ctx.with_state(self.name, recounted(ctx.states[self.name], self.name, before, after))
