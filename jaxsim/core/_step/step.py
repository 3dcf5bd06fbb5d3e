"""The pure step. The order of its phases is written here and nowhere else:

1. each component's `step`;
2. in rounds, until nothing is left in the step:
   a. whoever changed is reviewed: components update their indexes, the dead are archived, the
      rest draw again, and those due once more within the step are listed;
   b. at first, and after each plan for the run, everyone due in the step is listed and the
      couplings between people are refreshed, once the events of that very moment are over;
   c. each listed person's earliest event is chosen, unless their partner's or the run's next
      plan comes first, and the events are applied risk by risk;
   d. if nobody had one, the clock advances to the run's next plan, which is called;
   e. the callback queue is emptied;
3. the conditions for ending the run are tested.

A run without people, plans or queued events has no phase 2 and no loop, and so has a gradient.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._base.units import SLACK
from jaxsim.core._builtin.until import Ending
from jaxsim.core._compiler.passes.lanes import with_lanes
from jaxsim.core._hook_checks.authorship import users_function
from jaxsim.core._hook_checks.returned_values import context_from, value_from
from jaxsim.core._hook_checks.watch import Subjects, Watch
from jaxsim.core._kernels.arrays import in_batches, when
from jaxsim.core._model.component import Component
from jaxsim.core._model.model import Model
from jaxsim.core._model.risk import Exposure
from jaxsim.core._model.work_lists import CHANGED
from jaxsim.core._state.callbacks import Tracing, drain
from jaxsim.core._state.context import Context
from jaxsim.core._state.people import announced, tracked_in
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


def stale_risks(before: Model | None, after: Model) -> int:
    """Stale bits for everyone when one segment follows another.

    A waiting time whose hazard is the same stays valid, so only components that changed redraw.
    """
    old = {component.name: component for component in before.components} if before else {}
    changed = [c for c in after.components if not are_equal(c, old.get(c.name))]
    names = {risk.name for component in changed for risk in component.risks()}
    bits = sum(1 << k for k, risk in enumerate(after.risks) if risk.name in names)
    return bits | CHANGED if changed or before is None else 0


def begin(model: Model, ctx: Context, stale: Array | int, *, first: bool) -> Context:
    """Start a segment, given its `stale_risks`. The `first` also runs the components' `init`."""

    def everyone(action: Any, ctx: Context) -> Context:
        def batch(ctx: Context, slot: Array) -> Context:
            return action(ctx, jnp.where(slot < ctx.people.size, slot, 0))

        return in_batches(ctx.people.size, 8 * ctx.width, batch, ctx)

    def found(ctx: Context, who: Array) -> Context:
        for component in model._extensions:
            values = component.founder_values(ctx, ctx.people[who])
            ctx = ctx.with_table("people", ctx.people.set(who, values))
        return tracked_in(ctx, who, ctx.time)

    def found_dead(ctx: Context, ids: Array) -> Context:
        rows = ctx.archive[ids * (ids < ctx.archive.size)]
        rows = rows.only(~jnp.isnan(rows["death"]))
        values = {
            n: v
            for c in model._extensions
            for n, v in c.founder_values(ctx, rows).items()
            if n in rows
        }
        return ctx.with_table("archive", ctx.archive.set(rows.index, values))

    def start(ctx: Context) -> Context:
        for component in model._extensions:
            ctx = context_from(component.prime_state, ctx)
        if ctx._storage.empty:
            return _each(ctx, "init")
        if not ctx._storage.closed:
            ctx = in_batches(ctx.archive.size, 8 * ctx.width, found_dead, ctx)
        return _each(everyone(found, ctx), "init")

    def mark(ctx: Context, who: Array) -> Context:
        people = ctx.people[who]
        values: dict[str, Any] = {}
        batch = Subjects(who, ctx.time)

        def check(watch: Watch, own: Any) -> None:
            watch.check_values(ctx, own, people.alive)

        for component in model.components:
            ctx, own = value_from(component.begin, ctx, people, batch=batch, then=check)
            values |= {name: people.column(name).code_of(value) for name, value in own.items()}
        bits = jnp.broadcast_to(stale, who.shape)
        for name, value in values.items():
            bits |= jnp.where(people[name] != value, ctx._risks_reading([name]) | CHANGED, 0)
        people = people.only(people["_alive"] & (bits != 0))
        return announced(ctx._marked(people, ctx.time, bits, values), people, values, ctx.time)

    ctx = bound_to(model, ctx)
    if first:
        ctx = start(ctx)
    sets = any(type(component).begin is not Component.begin for component in model.components)
    # The founders are listed for review already, with every risk stale.
    return _unbound(everyone(mark, ctx) if (sets or not first) and not ctx._storage.empty else ctx)


def begin_first(model: Model, ctx: Context) -> tuple[Context, None]:
    return begin(model, ctx, stale_risks(None, model), first=True), None


def begin_later(model: Model, ctx: Context, stale: Array) -> tuple[Context, None]:
    return begin(model, ctx, stale, first=False), None


def step(model: Model, ctx: Context) -> Context:
    """Advance one step. Pure: it can be jitted, scanned and vmapped, inside `jax.enable_x64`.

    The result is right only while `ctx.sound` holds; `simulate` checks that and grows tables.
    """
    if not ctx._storage.empty:
        # It has loops, and so no gradient to lose.
        uncompiled = jax.config.values["jax_disable_jit"]
        return (_of_people if uncompiled else with_lanes(_of_people))(model, ctx)
    ctx = bound_to(model, ctx)

    def chosen(old: Array, new: Array) -> Array:
        return old if new is old else jnp.where(ctx.ended, old, new)

    return jax.tree.map(chosen, _unbound(ctx), _unbound(_advance(ctx)))


def _of_people(model: Model, ctx: Context) -> Context:
    ctx = bound_to(model, ctx)
    return _unbound(when(~ctx.ended, _advance, ctx))


def running_step(model: Model, ctx: Context) -> Context:
    """`step`, for a run that is known not to have ended."""
    return _unbound(_advance(bound_to(model, ctx)))


class _Progress(NamedTuple):
    ctx: Context
    rounds: Array  # since the last plan for the run
    plans: Array
    listed: Array  # everyone due before the run's next plan is on the list, or awaits review
    moved: Array  # people's events have gone past `ctx.time`


def _advance(ctx: Context) -> Context:
    stirred = [not ctx._storage.empty]

    def hooked(hook: Callable[[Context], Context], before: Context) -> Context:
        after = hook(before)
        parts = ("tables", "agenda", "_plans", "_queue")
        stirred.append(any(getattr(after, part) is not getattr(before, part) for part in parts))
        return after

    uncompiled = jax.config.values["jax_disable_jit"]
    if not uncompiled:
        # Only to learn what the start of the run can have planned, queued or changed.
        for component in ctx.model.components:
            if type(component).init is not Component.init:
                jax.eval_shape(functools.partial(hooked, _init_of(component.name)), ctx)
        ctx._tracing.written.clear()

    def opened(ctx: Context) -> Context:
        ctx = ctx if ctx._storage.empty else turn_wheel(ctx)
        return hooked(lambda ctx: _each(ctx, "step"), _checked_reports(ctx))

    ctx = _unless_resumed(opened, ctx)
    if any(stirred) or uncompiled or ctx._tracing.targets:
        zero, no = jnp.int32(0), jnp.array(False)
        end = lax.while_loop(_unfinished, _round, _Progress(ctx, zero, zero, no, no))
        ctx, cut_short = end.ctx, (end.ctx.ended & ~end.moved) | end.ctx._waits
    else:
        cut_short = ctx.ended
    if any(needs.counts for needs in ctx.model.needs):
        cut_short = jnp.array(False)
    ctx = ctx.replace(step=ctx.step + ~cut_short)
    for ending in ctx.model.components_of(Ending):
        ctx = ending.after_step(ctx)
    warn_of_unlisted_reads(ctx)
    return ctx


def _init_of(name: str) -> Callable[[Context], Context]:
    return lambda ctx: context_from(ctx.plugin(name).init, ctx, once=True)


def _checked_reports(ctx: Context) -> Context:
    """A report cannot raise a fault, so those of a user's are looked for at each step. Unless
    there can be any, none of this is compiled."""
    for component in (c for c in ctx.model.components if users_function(c.report)):
        ctx = reported(component, ctx)[0]
    return ctx


def _unless_resumed(action: Callable[[Context], Context], ctx: Context) -> Context:
    """Do what a chunk has done already if it is taking up a step that it left."""
    return action(ctx) if ctx._exchange is None else when(~ctx._exchange.answered, action, ctx)


def _is_settled(ctx: Context) -> Array:
    return (ctx.agenda.changed.lengths[0] == 0) & (ctx._queue.length == 0)


def _unfinished(progress: _Progress) -> Array:
    ctx = progress.ctx
    left = ~progress.listed | comes_in_step(ctx)
    going = ctx.sound & ~ctx._waits
    return going & (~_is_settled(ctx) | (left & (progress.moved | ~ctx.ended)))


def _round(progress: _Progress) -> _Progress:
    ctx, rounds, plans, listed, moved = progress
    if not ctx._storage.sweeps:
        ctx = review_changed(ctx, ctx._queue.length == 0)
    horizon = ctx._plans.next[: MADE + 1]
    lists = ~listed & (moved | ~ctx.ended) & _is_settled(ctx)
    slack, until = SLACK * ctx.model.step, jnp.minimum(horizon[TIME], ctx._step_end)
    moves = lists & ~moved & (until > ctx.time + slack)
    ctx = when(lists, functools.partial(_list_due, moves), ctx)
    # What has still to be settled comes first, and those due are then listed afresh.
    listed, moved = (listed | lists) & _is_settled(ctx), moved | (moves & ~ctx._holding)
    due = ctx.agenda.due.replace(lengths=ctx.agenda.due.lengths * listed)
    ctx = ctx.replace(agenda=ctx.agenda.replace(due=due))
    listed &= ~ctx._waits
    ctx = sweep(ctx, listed) if ctx._storage.sweeps else apply_due(ctx)
    released = ctx._holding & _is_settled(ctx)
    ctx, listed = ctx.replace(_holding=ctx._holding & ~released), listed & ~released
    if ctx._tracing.targets or jax.config.values["jax_disable_jit"]:
        calls = listed & _is_settled(ctx) & comes_in_step(ctx)
        # A plan within rounding of either end of the step leaves the clock exactly there.
        until = jnp.where(until > ctx._step_end - slack, ctx._step_end, until)
        ctx = ctx.replace(_clock=jnp.where(calls & moved, until, ctx._clock))
        ctx = when(calls & ~ctx.ended, start_next, ctx)
        ctx = drain(ctx.fail(plans >= MAX_PLANS, _CROWDED))
        listed &= ~calls & jnp.all(horizon == ctx._plans.next[: MADE + 1])
        rounds, plans, moved = rounds * ~calls, plans + calls, moved & ~calls
    return _Progress(ctx.fail(rounds >= MAX_ROUNDS, ENDLESS), rounds + 1, plans, listed, moved)


def _list_due(moves: Array, ctx: Context) -> Context:
    ctx = _unless_resumed(lambda c: c.replace(agenda=c.agenda.with_due(c.step, c.width)), ctx)
    for risk in ctx.model.risks:
        if isinstance(risk, Exposure):
            ctx = when(moves & ~ctx._holding & ~ctx._waits, risk.couple, ctx)
    return ctx


def report(model: Model, ctx: Context) -> dict[str, Array]:
    """The current value of every output. Tallies are totals since the start."""
    ctx = bound_to(model, ctx)
    values = {"population": population(ctx), **ctx.tallies}
    for component in model.components:
        values.update(reported(component, ctx)[1])
    return {name: jnp.asarray(value) for name, value in values.items()}


def bound_to(model: Model, ctx: Context) -> Context:
    """The context as components see it inside a step."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise SimulationError("Dates need float64. Call this inside `with jax.enable_x64():`.")
    return jax.tree.map(jnp.asarray, ctx.replace(model=model, _tracing=Tracing()))


def _unbound(ctx: Context) -> Context:
    return ctx.replace(model=None, _tracing=None)


def _each(ctx: Context, hook: str) -> Context:
    for component in ctx.model.components:
        ctx = context_from(getattr(component, hook), ctx, once=hook == "init")
    return ctx
