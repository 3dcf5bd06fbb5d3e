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
    """The base class of components that act at the moments of a `Timetable`.

    Define `own_timetable` and `act_on_time`. The next action is planned afresh at every step, so a
    later segment of the run can change the timetable.

    Attributes:
        plan_priority: among plans for the same moment, the one with the lowest priority comes
            first. The default is 100.
    """

    plan_priority: ClassVar[int] = 100

    def own_timetable(self) -> Timetable | None:
        """Say when the component acts.

        Returns:
            Its timetable, or None if it never acts.
        """
        raise NotImplementedError

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        """Act at one of the timetable's moments.

        Args:
            ctx: the state of the run.
            call: has the date of this moment in `call.time`, in days.

        Returns:
            The context with the component's changes.
        """
        raise NotImplementedError

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if (timetable := self.own_timetable()) is not None:
            timetable.check_within(run, f"{type(self).__name__} '{self.name}'")

    def step(self, ctx: Context) -> Context:
        # An observer has had its turn for this moment, at the end of the step before.
        return self._planned(ctx, after=self.plan_priority == OBSERVER)

    def _planned(self, ctx: Context, *, after: bool) -> Context:
        if (timetable := self.own_timetable()) is None:
            return ctx
        date = timetable.next(ctx, after=after)
        return ctx.plan(self._turn, date, key=0, priority=self.plan_priority)

    def _turn(self, ctx: Context, call: Call) -> Context:
        return self._planned(self.act_on_time(ctx, call), after=True)
