"""Ending a run before its duration is up."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import SLACK
from jaxsim.core._builtin.moments import Moments, is_moment
from jaxsim.core._builtin.threshold import Threshold
from jaxsim.core._hook_checks.returned_values import value_from
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension, Needs
from jaxsim.core._model.model import Model
from jaxsim.core._model.outlook import Outlook
from jaxsim.core._model.work_lists import NEVER
from jaxsim.core._state.callbacks import Call
from jaxsim.core._state.context import Context

_BEFORE_OTHER_PLANS = -(2**30)


class Ending(Extension):
    """What `simulate(until=)` adds to a model."""

    static = ("idle", "function")
    name = "_until"

    def __init__(self, until: Any) -> None:
        self.idle = isinstance(until, str) and until == "idle"
        self.function = until if callable(until) else None
        self.threshold = until if isinstance(until, Threshold) else None
        self.moment = Moments(until, "until") if is_moment(until) else None
        if not (self.idle or self.function or self.threshold or self.moment):
            remedy = "Give 'idle', days(n), a date, a Threshold or a function of the context"
            raise InputError("until", f"{until!r} is not a way to end", remedy)

    def engine_needs(self) -> Needs:
        return Needs(events="rare", deterministic=True)

    def check_model(self, model: Model) -> None:
        if self.threshold:
            self.threshold.check(model, "until")

    def check_outlook(self, model: Model, run: Outlook) -> None:
        if self.threshold:
            self.threshold.check_reach(model, "until", run.people)

    def init(self, ctx: Context) -> Context:
        if self.moment is None:
            return ctx
        [date] = self.moment.days(ctx.start, ctx.model.unit)
        ctx = ctx.fail(date < ctx.start, "`until` is before the start. Give a later date")
        return self._if_reached(ctx).plan(self._stop, date, priority=_BEFORE_OTHER_PLANS)

    def _stop(self, ctx: Context, call: Call) -> Context:
        return ctx.stop()

    def _if_reached(self, ctx: Context) -> Context:
        """End between steps, as the plan would come only after the components' next `step`."""
        assert self.moment is not None
        [date] = self.moment.days(ctx.start, ctx.model.unit)
        return ctx.stop(ctx.time >= date - SLACK * ctx.model.step)

    def after_step(self, ctx: Context) -> Context:
        if self.moment is not None:
            return self._if_reached(ctx)
        if self.idle:
            return ctx._ended_by("idle", ~_is_busy(ctx))
        condition = self.threshold.holds if self.threshold else self.function
        if condition is None:
            return ctx
        ctx, holds = value_from(condition, ctx, ctx)
        return ctx._ended_by("condition", holds)


def _is_busy(ctx: Context) -> Array:
    busy = ctx._plans.any_acting | jnp.any(ctx.agenda.wheel < NEVER)
    for component in ctx.model.components:
        if isinstance(component, Extension):
            busy |= component.may_yet_act(ctx)
        elif type(component).step is not Component.step:
            cause = f"component '{component.name}' acts at every step, so the run is never idle"
            raise InputError("until", cause, "End on a condition, or use plans in place of `step`")
    return busy
