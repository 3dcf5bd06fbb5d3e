"""Admission to care."""

import numpy as np
from jax import Array

import jaxsim as js
from jaxsim import core, kit
from jaxsim.kit.inputs import number
from jaxsim.kit.people import recounted
from jaxsim.kit.time import Timetable
from jaxsim_care.dependency import Dependency


class Assessments(kit.Timed):
    """Rounds that admit the dependent to care, for life. It owns the column `in_care`.

    Args:
        share: in each round, the chance of admission of a dependent person who is not in care.
        every: the time between rounds.
        at: the first round; by default the start of the run.
    """

    independent = True

    def __init__(
        self, share: float, *, every: core.Duration, at: core.Duration | js.Date | None = None
    ) -> None:
        self.share = number(share, "Assessments(share=)", 0, 1)
        self.timetable = Timetable("Assessments", at, every, None)

    def engine_needs(self) -> kit.Needs:
        return kit.Needs(tracks=["in_care"], scans=["id", "dependent", "in_care"])

    def check_model(self, model: js.Model) -> None:
        if not model.components_of(Dependency):
            raise js.InputError("Assessments", "nobody can be dependent", "Add a Dependency")

    def columns(self) -> list[js.Column]:
        return [js.Column("in_care", labels=("no", "yes"), default="no", checked=True)]

    def state(self, capacity: object) -> np.ndarray:
        return np.zeros(2, np.int32)  # the living, by `in_care`

    def track_change(
        self, ctx: core.Context, before: core.Rows | None, after: core.Rows, time: Array
    ) -> core.Context:
        return ctx.with_state(self.name, recounted(ctx.states[self.name], "in_care", before, after))

    def own_timetable(self) -> Timetable:
        return self.timetable

    def act_on_time(self, ctx: core.Context, call: core.Call) -> core.Context:
        people = ctx.people.all()
        waiting = people.alive & people.has("dependent", "yes") & people.has("in_care", "no")
        admitted = waiting & (ctx.random("assessments", people, call.time).uniform() < self.share)
        return ctx.update(admitted, call.time, in_care="yes").tally("admissions", admitted)

    def outputs(self) -> dict[str, core.Output]:
        return {
            "in_care": core.Output("the living who are in care"),
            "admissions": core.Output("people admitted to care", tally=True),
        }

    def report(self, ctx: core.Context) -> dict[str, Array]:
        return {"in_care": ctx.states[self.name][1]}
