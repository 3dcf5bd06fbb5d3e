"""The race between each person's risks: choosing, applying and drawing again, in batches."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core._agenda import CHANGED, LAPSE, NEVER, NEWCOMER
from jaxsim.core._arrays import count, in_batches, take
from jaxsim.core._component import Exposure, Plan, Risk
from jaxsim.core._context import Context
from jaxsim.core._events import Due
from jaxsim.core._mistakes import context_from
from jaxsim.core._model import is_shipped
from jaxsim.core._plans import MADE, PRIORITY, TIME
from jaxsim.core._table import Rows
from jaxsim.core._units import SLACK

_STRIDE = 2_147_483_647  # a prime above any list's length, so striding by it permutes the list


def apply_due(ctx: Context) -> Context:
    """Apply the earliest event of everyone on the list of those due, and empty it."""
    if ctx.model.risks:
        ctx = in_batches(ctx.agenda.due.lengths[0], ctx.width, _choose, ctx)
    for k in range(len(ctx.model.risks)):
        ctx = in_batches(ctx.agenda.events.lengths[k], ctx.width, functools.partial(_fire, k), ctx)
    agenda = ctx.agenda
    return ctx.replace(
        agenda=agenda.replace(due=agenda.due.cleared(), events=agenda.events.cleared())
    )


def review_changed(ctx: Context, when: Array) -> Context:
    """Review whoever has changed, and list those who are due again in this step."""
    total = ctx.agenda.changed.lengths[0]
    ctx = in_batches(total * when, ctx.width, _review, ctx)
    changed = ctx.agenda.changed.replace(lengths=(total * ~when)[None])
    return ctx.replace(agenda=ctx.agenda.replace(changed=changed))


def earliest(people: Rows, risks: list[Risk]) -> tuple[Array, Array]:
    """The time of each person's next event, and the index of its risk."""
    return _earliest(people, risks)[:2]


def _earliest(people: Rows, risks: list[Risk]) -> tuple[Array, Array, Array, Array]:
    """With its priority, and when it was planned; what is drawn counts as planned first."""
    time, cause = jnp.full(people.index.shape, jnp.inf), jnp.zeros_like(people.index)
    priority, made = jnp.zeros_like(cause), jnp.full(time.shape, -1.0)
    for k, risk in enumerate(risks):
        due, created = people[f"_due.{risk.name}"], jnp.float64(-1)
        first = due < time
        if isinstance(risk, Plan):
            created = people[f"_made.{risk.name}"]
            first |= (due == time) & (priority == risk.priority) & (created < made)
        time, cause = jnp.minimum(time, due), jnp.where(first, k, cause)
        priority, made = jnp.where(first, risk.priority, priority), jnp.where(first, created, made)
    return time, cause, priority, made


def _step_of(ctx: Context, time: Array) -> Array:
    steps = jnp.floor((time - ctx.start) / ctx.model.step + SLACK)
    return jnp.where(steps < NEVER, steps, NEVER).astype(jnp.int32)


def _choose(ctx: Context, position: Array) -> Context:
    risks, plan = ctx.model.risks, ctx._plans.next
    people = ctx.people[ctx.agenda.due.read(position)]
    time, cause, priority, made = _earliest(people, risks)
    ahead = (priority < plan[PRIORITY]) | ((priority == plan[PRIORITY]) & (made < plan[MADE]))
    goes = (people.index > 0) & ((time < plan[TIME]) | ((time == plan[TIME]) & ahead))
    goes &= _step_of(ctx, time) <= ctx.step
    links = {component.couples for component in ctx.model.components} - {None}
    people = people.only(goes)
    for link in links:
        # One of a couple acts per round, so that no batch holds both.
        other = ctx.people[people[link]]
        other_time, other_cause, other_priority, other_made = _earliest(other, risks)
        first = people["_id"] < other["_id"]
        keys = ((cause, other_cause), (made, other_made), (priority, other_priority))
        for mine, theirs in (*keys, (time, other_time)):
            first = (mine < theirs) | ((mine == theirs) & first)
        # A partner with a stale risk was chosen in an earlier batch.
        goes &= (other.index == 0) | (first & (other["_stale"] & ~CHANGED == 0))
    happens, spent = goes, {}
    for k, risk in enumerate(risks):
        this, due = goes & (cause == k), f"_due.{risk.name}"
        if not isinstance(risk, Plan | Exposure):
            happens &= ~(this & (people[f"_outcome.{risk.name}"] == LAPSE))
        if not isinstance(risk, Plan):
            spent[due] = jnp.where(this, jnp.inf, people[due])
    stale = jnp.where(goes, 1 << cause, 0) | jnp.where(happens, ctx.risks_reading(()), 0)
    ctx = ctx.marked(people, jnp.where(goes, time, -jnp.inf), stale, spent)
    events = ctx.agenda.events.push(jnp.where(happens, people.index, 0), cause)
    return ctx.replace(agenda=ctx.agenda.replace(events=events))


def _fire(k: int, ctx: Context, position: Array) -> Context:
    risk, total = ctx.model.risks[k], ctx.agenda.events.lengths[k]
    if not (ctx._storage.by_column and all(map(is_shipped, ctx.model.components))):
        # Shuffled, so that nobody's slot gives them a lasting first pick of anything scarce.
        place = (position.astype(jnp.int64) + ctx.step) * _STRIDE + ctx.step
        position = jnp.where(position < total, lax.rem(place, total.astype(jnp.int64)), -1)
    people = ctx.people[ctx.agenda.events.read(position, k)]
    people, counter = people.only(people["_alive"]), f"_draws.{risk.name}"
    time = people["_changed_at"]
    if isinstance(risk, Plan):
        # Checked again, since an event earlier in the round may have moved or cancelled it.
        due, every = people[f"_due.{risk.name}"], people[f"_every.{risk.name}"]
        people = people.only(due <= time)
        again = {f"_due.{risk.name}": jnp.where(every > 0, due + every, jnp.inf)}
        table = ctx.people.set(people.index, {**again, counter: people[counter] + 1})
        ctx = ctx.with_table("people", table)
    outcome = jnp.zeros_like(people.index)
    outcome = outcome if isinstance(risk, Exposure) else people[f"_outcome.{risk.name}"]
    batch = Due(
        people.index, time, outcome, ctx.draws(f"{risk.name} event", people, people[counter])
    )
    ctx._tracing.firing, ctx._tracing.spent = batch, 1 << k
    try:
        return context_from(risk.fire, ctx, batch)
    finally:
        ctx._tracing.firing = None


def _review(ctx: Context, position: Array) -> Context:
    who = ctx.agenda.changed.read(position)
    people = ctx.people[who]
    for component in ctx.model.components:
        ctx = context_from(component.review, ctx, people)
    if not ctx._storage.closed:
        ctx = _file(ctx, people)
    values: dict[str, Any] = {"_stale": 0}
    for k, risk in enumerate(ctx.model.risks):
        stale = people["_alive"] & (people["_stale"] & (1 << k) != 0)
        if not isinstance(risk, Plan):
            redraw = risk.draw if isinstance(risk, Exposure) else functools.partial(_redraw, risk)
            ctx, redrawn = redraw(ctx, people, stale)
            values.update(redrawn)
    return retimed(ctx, people, values, jnp.array(False))


def retimed(ctx: Context, people: Rows, values: Mapping[str, Any], listed: Array) -> Context:
    """Write people's dates, and list those due in this step unless they are `listed` already."""
    soonest = earliest(people.changed(values), ctx.model.risks)[0]
    next_step = jnp.where(people.alive, _step_of(ctx, soonest), NEVER)
    due = ctx.agenda.due.push(jnp.where((next_step <= ctx.step) & ~listed, people.index, 0))
    agenda = ctx.agenda.with_next_step(people.index, next_step).replace(due=due)
    return ctx.with_table("people", ctx.people.set(people.index, values)).replace(agenda=agenda)


def is_listed(ctx: Context, who: Array) -> Array:
    """Whether people are on the list of those due, just after it has been drawn up."""
    return lax.optimization_barrier(take(ctx.agenda.next_step, who)) <= ctx.step


def _file(ctx: Context, people: Rows) -> Context:
    """Archive those who have entered or left, and free the slots of the latter."""
    who, alive = people.index, people["_alive"]
    gone = (who > 0) & ~alive
    filed = jnp.where(gone | (people["_stale"] & NEWCOMER != 0), people["_id"], 0)
    record = {name: people[name] for name in ctx.model.archived if name in people}
    ctx = ctx.with_table("archive", ctx.archive.set(filed, {**record, "_slot": who * alive}))
    agenda = ctx.agenda.replace(free=ctx.agenda.free.push(jnp.where(gone, who, 0)))
    return ctx.replace(agenda=agenda, _unfiled=ctx._unfiled - count(gone))


def _redraw(risk: Risk, ctx: Context, people: Rows, stale: Array) -> tuple[Context, dict[str, Any]]:
    due, draws, outcome = (f"{column}.{risk.name}" for column in ("_due", "_draws", "_outcome"))
    now = people["_changed_at"]
    # An event due before the change was not affected by it, and still happens.
    stale &= people[due] >= now
    watched = {name: ctx.start if name == "start" else ctx.value(name) for name in risk.watches}
    drawn = risk.draw(people, now, ctx.draws(risk.name, people, people[draws]), **watched)
    time, cause = drawn if isinstance(drawn, tuple) else (drawn, jnp.zeros_like(people.index))
    message = (
        f"risk '{risk.name}' has no rate for someone. Check that its table covers the first year "
        "and every group, and that no multiplier is negative or missing"
    )
    ctx = ctx.fail(stale & jnp.isnan(time), message, people["_id"])
    time = jnp.maximum(time, now)
    if ctx.model.whole_steps:
        steps = (time - ctx.start) / ctx.model.step
        steps = jnp.where(cause == LAPSE, jnp.ceil(steps - SLACK), jnp.floor(steps + SLACK))
        time = ctx.start + steps * ctx.model.step
    return ctx, {
        due: jnp.where(stale, time, people[due]),
        draws: people[draws] + stale,
        outcome: jnp.where(stale, cause, people[outcome]),
    }
