"""Components that act on a timetable."""

from __future__ import annotations

from typing import ClassVar

from jaxsim.core._builtin.timetable import Timetable
from jaxsim.core._model.extension import Extension
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Outlook
from jaxsim.core._state.callbacks import Call
from jaxsim.core._state.context import Context
from jaxsim.core._state.plans import OBSERVER


class Timed(Extension):
    """It plans its next turn afresh at every step, so a segment can change its timetable."""

    _priority: ClassVar[int] = 100
    _timetable: Timetable | None

    def _act(self, ctx: Context, call: Call) -> Context:
        raise NotImplementedError

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if self._timetable is not None:
            self._timetable.check_within(run, f"{type(self).__name__} '{self.name}'")

    def step(self, ctx: Context) -> Context:
        # An observer has had its turn for this moment, at the end of the step before.
        return self._planned(ctx, after=self._priority == OBSERVER)

    def _planned(self, ctx: Context, *, after: bool) -> Context:
        if self._timetable is None:
            return ctx
        date = self._timetable.next(ctx, after=after)
        return ctx.plan(self._turn, date, key=0, priority=self._priority)

    def _turn(self, ctx: Context, call: Call) -> Context:
        return self._planned(self._act(ctx, call), after=True)
