"""The pure step. The order of its phases is written here and nowhere else.

`_advance` opens the step, goes through rounds until nothing is left in it, and closes it. `_round`
reviews whoever changed, lists those who are due, applies their events, and calls the run's next
plan. docs/architecture.md goes through them.

A run without people, plans or queued events has no rounds and no loop, and so has a gradient.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.units import SLACK
from jaxsim.core._builtin.until import Ending
from jaxsim.core._compiler.passes.lanes import with_lanes
from jaxsim.core._hook_checks.authorship import users_function
from jaxsim.core._hook_checks.returned_values import context_from
from jaxsim.core._kernels.arrays import when
from jaxsim.core._model.attribution import as_shown
from jaxsim.core._model.component import Component
from jaxsim.core._model.model import Model
from jaxsim.core._model.risk import Exposure
from jaxsim.core._state.callbacks import Tracing, drain
from jaxsim.core._state.context import Context
from jaxsim.core._state.plans import MADE, TIME, comes_in_step, start_next
from jaxsim.core._state.read_outputs import population, reported
from jaxsim.core._step.competing_risks import (
    ENDLESS,
    MAX_ROUNDS,
    apply_due,
    review_changed,
    turn_wheel,
    warn_of_unlisted_reads,
)
from jaxsim.core._step.competing_risks_fused import sweep

MAX_PLANS = 100_000
_CROWDED = (
    f"{MAX_PLANS:,} plans for the run came in one step. Look for one that keeps planning for the "
    "same moment, or shorten the step"
)


def step(model: Model, ctx: Context) -> Context:
    """Advance a run by one time step.

    This is the pure function beneath `simulate`, so it can be compiled with `core.jit`, scanned and
    vmapped. Call it inside `jax.enable_x64()`. Unlike `simulate`, it neither grows a full table nor
    raises a run's errors, so its result is right only while `ctx.sound` is True.

    Args:
        model: the model.
        ctx: the state of the run, from `init` or an earlier `step`.

    Returns:
        The state one step later. A run that has ended is returned unchanged.

    >>> import jax
    >>> from jaxsim import core
    >>> def history(model, ctx):
    ...     def advance(ctx, _):
    ...         ctx = core.step(model, ctx)
    ...         return ctx, core.report(model, ctx)["population"]
    ...
    ...     ctx, alive = jax.lax.scan(advance, ctx, length=20)
    ...     return alive, ctx.sound
    >>> compiled = core.jit(history)
    """
    if not ctx._storage.empty:
        # It has loops, and so no gradient to lose.
        return (_of_people if _is_uncompiled() else with_lanes(_of_people))(model, ctx)
    ctx = bound_to(model, ctx)

    def chosen(old: Array, new: Array) -> Array:
        return old if new is old else jnp.where(ctx.ended, old, new)

    return jax.tree.map(chosen, unbound(ctx), unbound(_advance(ctx)))


def _of_people(model: Model, ctx: Context) -> Context:
    ctx = bound_to(model, ctx)
    return unbound(when(~ctx.ended, _advance, ctx))


def running_step(model: Model, ctx: Context) -> Context:
    """Advance a run by one step as `step` does, but without testing whether it has ended.

    Args:
        model: the model.
        ctx: the state of a run that is known not to have ended.

    Returns:
        The state one step later.
    """
    return unbound(_advance(bound_to(model, ctx)))


def _advance(ctx: Context) -> Context:
    needs_rounds = _init_leaves_work(ctx)
    ctx, leaves_work = _open_step(ctx)
    if needs_rounds or leaves_work or _has_callbacks(ctx):
        zero, no = jnp.int32(0), jnp.array(False)
        end = lax.while_loop(_is_unfinished, _round, _Progress(ctx, zero, zero, no, no))
        return _close_step(end.ctx, cut_short=(end.ctx.ended & ~end.moved) | end.ctx._waits)
    return _close_step(ctx, cut_short=ctx.ended)


def _init_leaves_work(ctx: Context) -> bool:
    """Whether the run has people, or its start can have planned, queued or changed anything.

    Tracing each `init` again also makes its callbacks known to this step.
    """
    found = [not ctx._storage.empty]

    def trace(name: str, ctx: Context) -> None:
        found.append(_leaves_work(ctx, context_from(ctx.plugin(name).init, ctx, once=True)))

    if not _is_uncompiled():
        for component in ctx.model.components:
            if type(component).init is not Component.init:
                jax.eval_shape(functools.partial(trace, component.name), ctx)
        ctx._tracing.written.clear()
    return any(found)


def _open_step(ctx: Context) -> tuple[Context, bool]:
    """Call each component's `step`. Also tells whether any of them can leave work for a round."""
    found = []

    def opened(ctx: Context) -> Context:
        ctx = ctx if ctx._storage.empty else turn_wheel(ctx)
        # A report cannot raise a fault, so those of a user's are looked for here. Unless there
        # can be any, none of this is compiled.
        for component in ctx.model.components:
            if users_function(component.report):
                ctx = reported(component, ctx)[0]
        before = ctx
        for component in ctx.model.components:
            ctx = context_from(component.step, ctx)
        found.append(_leaves_work(before, ctx))
        return ctx

    return _unless_resumed(opened, ctx), any(found)


def _close_step(ctx: Context, *, cut_short: Array) -> Context:
    """Count the step, unless the run ended or left it before the clock moved; and test `until`."""
    if any(needs.counts for needs in ctx.model.needs):
        cut_short = jnp.array(False)
    ctx = ctx.replace(step=ctx.step + ~cut_short)
    for ending in ctx.model.components_of(Ending):
        ctx = ending.after_step(ctx)
    warn_of_unlisted_reads(ctx)
    return ctx


class _Progress(NamedTuple):
    """How far a step has come. All but the context are scalars."""

    ctx: Context
    rounds: Array  # since the last plan for the run
    plans: Array  # for the run, so far in this step
    listed: Array  # everyone due before the run's next plan is on the list, or awaits review
    moved: Array  # people's events have gone past `ctx.time`


class _Horizon(NamedTuple):
    """What no person's event may pass in a round."""

    plan: Array  # the date, priority and order of the run's next plan
    date: Array  # that date or the end of the step, whichever is first


def _is_unfinished(progress: _Progress) -> Array:
    ctx = progress.ctx
    left = ~progress.listed | comes_in_step(ctx)
    going = ctx.sound & ~ctx._waits
    return going & (~_is_settled(ctx) | (left & (progress.moved | ~ctx.ended)))


def _round(progress: _Progress) -> _Progress:
    progress = _review_changes(progress)
    progress, horizon = _list_those_due(progress)
    progress = _apply_events(progress)
    if _has_callbacks(progress.ctx):
        progress = _call_next_plan(progress, horizon)
    ctx = progress.ctx.fail(progress.rounds >= MAX_ROUNDS, ENDLESS)
    return progress._replace(ctx=ctx, rounds=progress.rounds + 1)


def _review_changes(progress: _Progress) -> _Progress:
    """Once no callback waits: components update their indexes, the dead are archived, and the rest
    draw again. A sweep does this itself, batch by batch."""
    ctx = progress.ctx
    if ctx._storage.sweeps:
        return progress
    return progress._replace(ctx=review_changed(ctx, ctx._queue.length == 0))


def _list_those_due(progress: _Progress) -> tuple[_Progress, _Horizon]:
    """At first, and after each plan for the run: list everyone who is due in the step. If the
    clock is about to advance, refresh what people do to each other."""
    ctx, _, _, listed, moved = progress
    plan = ctx._plans.next[: MADE + 1]
    lists = ~listed & (moved | ~ctx.ended) & _is_settled(ctx)
    slack, until = SLACK * ctx.model.step, jnp.minimum(plan[TIME], ctx._step_end)
    advances = lists & ~moved & (until > ctx.time + slack)

    def draw_up(ctx: Context) -> Context:
        ctx = _unless_resumed(lambda c: c.replace(agenda=c.agenda.with_due(c.step, c.width)), ctx)
        for risk in ctx.model.risks:
            if isinstance(risk, Exposure):
                ctx = when(advances & ~ctx._holding & ~ctx._waits, risk.couple, ctx)
        return ctx

    ctx = when(lists, draw_up, ctx)
    # What has still to be settled comes first, and those due are then listed afresh.
    listed, moved = (listed | lists) & _is_settled(ctx), moved | (advances & ~ctx._holding)
    due = ctx.agenda.due.replace(lengths=ctx.agenda.due.lengths * listed)
    ctx = ctx.replace(agenda=ctx.agenda.replace(due=due))
    progress = progress._replace(ctx=ctx, listed=listed & ~ctx._waits, moved=moved)
    return progress, _Horizon(plan, until)


def _apply_events(progress: _Progress) -> _Progress:
    """Apply each listed person's earliest event. If the clock was held for the events of this very
    moment and they are over, release it, and have everyone listed again."""
    ctx = progress.ctx
    ctx = sweep(ctx, progress.listed) if ctx._storage.sweeps else apply_due(ctx)
    released = ctx._holding & _is_settled(ctx)
    ctx = ctx.replace(_holding=ctx._holding & ~released)
    return progress._replace(ctx=ctx, listed=progress.listed & ~released)


def _call_next_plan(progress: _Progress, horizon: _Horizon) -> _Progress:
    """If nobody had an event, advance the clock to the run's next plan and call it. Then empty the
    callback queue. Whatever moves the horizon has everyone listed again."""
    ctx, rounds, plans, listed, moved = progress
    calls = listed & _is_settled(ctx) & comes_in_step(ctx)
    # A plan within rounding of either end of the step leaves the clock exactly there.
    is_at_end = horizon.date > ctx._step_end - SLACK * ctx.model.step
    date = jnp.where(is_at_end, ctx._step_end, horizon.date)
    ctx = ctx.replace(_clock=jnp.where(calls & moved, date, ctx._clock))
    ctx = when(calls & ~ctx.ended, start_next, ctx)
    ctx = drain(ctx.fail(plans >= MAX_PLANS, _CROWDED))
    listed &= ~calls & jnp.all(horizon.plan == ctx._plans.next[: MADE + 1])
    return _Progress(ctx, rounds * ~calls, plans + calls, listed, moved & ~calls)


def _is_settled(ctx: Context) -> Array:
    """Whether nobody awaits review, and no callback waits."""
    return (ctx.agenda.changed.lengths[0] == 0) & (ctx._queue.length == 0)


def _leaves_work(before: Context, after: Context) -> bool:
    parts = ("tables", "agenda", "_plans", "_queue")
    return any(getattr(after, part) is not getattr(before, part) for part in parts)


def _has_callbacks(ctx: Context) -> bool:
    """Whether anything traced so far plans or queues. Uncompiled, there is no telling."""
    return bool(ctx._tracing.targets) or _is_uncompiled()


def _is_uncompiled() -> bool:
    return jax.config.values["jax_disable_jit"]


def _unless_resumed(action: Callable[[Context], Context], ctx: Context) -> Context:
    """Skip what a chunk has done already if it is taking up a step that it left."""
    return action(ctx) if ctx._exchange is None else when(~ctx._exchange.answered, action, ctx)


def report(model: Model, ctx: Context) -> dict[str, Array]:
    """Read the current value of every output of a run. Call it inside `jax.enable_x64()`.

    Args:
        model: the model.
        ctx: the state of the run, from `init` or `step`.

    Returns:
        An array for each output, by name, including "population". Tallies are totals since the
        start of the run. If the model has `Weights`, counts are of the real population.
    """
    ctx = bound_to(model, ctx)
    values = {"population": population(ctx), **ctx.tallies}
    for component in model.components:
        values.update(reported(component, ctx)[1])
    return {name: as_shown(ctx, name, jnp.asarray(value)) for name, value in values.items()}


def bound_to(model: Model, ctx: Context) -> Context:
    """Attach a model to a context, so that components' methods can be called outside a step.

    Call it inside `jax.enable_x64()`.

    Args:
        model: the model.
        ctx: the state of the run, from `init` or `step`.

    Returns:
        The context as components see it inside a step, with `ctx.model` set.
    """
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise SimulationError("Dates need float64. Call this inside `with jax.enable_x64():`.")
    if ctx._calendar is not None:
        model = model.replace(_calendar=ctx._calendar)
    return jax.tree.map(jnp.asarray, ctx.replace(model=model, _tracing=Tracing()))


def unbound(ctx: Context) -> Context:
    return ctx.replace(model=None, _tracing=None)
