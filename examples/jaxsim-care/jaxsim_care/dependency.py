"""Losing and regaining independence."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxsim as js
from jaxsim import core, kit
from jaxsim.kit.inputs import number
from jaxsim.kit.people import Multiplier, recounted, time_column

Rates = js.Rate | js.Probability | core.Hazard
UNSET, SINCE = -1, "dependent_since"


class Dependency(kit.Extension):
    """People become dependent, and recover. It owns the column `dependent`, "no" or "yes".

    A duration counts from the last change, or else from the start of the run.

    Args:
        onset: the rate of losing independence. Columns can scale it as "dependency.onset".
        recovery: the rate of regaining it. Columns can scale it as "dependency.recovery".
        initial: the chance that a founder starts dependent, unless their table says which they are.
    """

    independent = True

    def __init__(self, onset: Rates, recovery: Rates, *, initial: float = 0.0) -> None:
        self.onset = core.schedule(onset, "Dependency(onset=)")
        self.recovery = core.schedule(recovery, "Dependency(recovery=)")
        self.initial = number(initial, "Dependency(initial=)", 0, 1)
        self.frailty = Multiplier(1.0, "Dependency")
        self.resilience = Multiplier(1.0, "Dependency")

    def engine_needs(self) -> kit.Needs:
        scalable = ["dependency.onset", "dependency.recovery"]
        return kit.Needs(events="rare", tracks=["dependent"], scalable=scalable)

    def bind_to(self, model: js.Model) -> Self:
        return self.replace(
            frailty=self.frailty.bound(model, "dependency.onset"),
            resilience=self.resilience.bound(model, "dependency.recovery"),
        )

    def columns(self) -> list[js.Column]:
        own = {"labels": ("no", "yes"), "default": UNSET, "checked": True, "since": SINCE}
        return [js.Column("dependent", **own), time_column(SINCE)]

    def founder_values(self, ctx: core.Context, people: core.Rows) -> dict[str, Array]:
        drawn = ctx.random("dependency.initial", people).uniform() < self.initial
        return {"dependent": jnp.where(people["dependent"] == UNSET, drawn, people["dependent"])}

    def enter(self, ctx: core.Context, wanted: Array, draft: dict[str, Any]) -> core.Context:
        draft.setdefault("dependent", 0)
        return ctx

    def state(self, capacity: object) -> np.ndarray:
        return np.zeros(2, np.int32)  # the living, by `dependent`

    def track_change(
        self, ctx: core.Context, before: core.Rows | None, after: core.Rows, time: Array
    ) -> core.Context:
        counts = recounted(ctx.states[self.name], "dependent", before, after)
        return ctx.with_state(self.name, counts)

    def risks(self) -> list[core.Risk]:
        onset = ["dependent", *self.onset.reads, *self.frailty.reads]
        recovery = ["dependent", *self.recovery.reads, *self.resilience.reads]
        return [
            core.Risk("dependency.onset", self.draw_onset, self.decline, onset),
            core.Risk("dependency.recovery", self.draw_recovery, self.recover, recovery),
        ]

    def draw_onset(self, people: core.Rows, now: Array, draws: core.Draws) -> tuple[Array, Array]:
        exposure = draws.exponential() / self.frailty.of(people)
        time, outcome = self.onset.next_event(people, now, exposure, since=people[SINCE])
        return jnp.where(people.has("dependent", "no"), time, jnp.inf), outcome

    def draw_recovery(
        self, people: core.Rows, now: Array, draws: core.Draws
    ) -> tuple[Array, Array]:
        exposure = draws.exponential() / self.resilience.of(people)
        time, outcome = self.recovery.next_event(people, now, exposure, since=people[SINCE])
        return jnp.where(people.has("dependent", "yes"), time, jnp.inf), outcome

    def decline(self, ctx: core.Context, due: core.Due) -> core.Context:
        return ctx.update(due.who, due.time, dependent="yes").tally("onsets", due.who > 0)

    def recover(self, ctx: core.Context, due: core.Due) -> core.Context:
        return ctx.update(due.who, due.time, dependent="no")

    def outputs(self) -> dict[str, core.Output]:
        return {
            "dependent": core.Output("the living who are dependent"),
            "onsets": core.Output("losses of independence", tally=True),
        }

    def report(self, ctx: core.Context) -> dict[str, Array]:
        return {"dependent": ctx.states[self.name][1]}
