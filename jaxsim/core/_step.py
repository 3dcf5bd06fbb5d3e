"""The pure step. The order of its phases is written here and nowhere else:

1. each component's `step`, and a review (as in 3c) of whoever that changed;
2. everyone whose next event falls in the step is listed;
3. in rounds, until nobody is due:
   a. each listed person's earliest event is chosen, unless their partner's comes first;
   b. the events are applied risk by risk, in batches and in a shuffled order;
   c. whoever changed is reviewed: components update their indexes, the dead are archived,
      the rest draw again, and those due once more within the step are listed.
"""

from __future__ import annotations

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._agenda import CHANGED, LAPSE, NEVER, NEWCOMER
from jaxsim.core._arrays import in_batches, when
from jaxsim.core._component import Risk
from jaxsim.core._context import Context
from jaxsim.core._errors import SimulationError
from jaxsim.core._events import Due
from jaxsim.core._model import Model
from jaxsim.core._table import Rows
from jaxsim.core._units import SLACK

MAX_ROUNDS = 10_000
_ENDLESS = (
    f"someone had {MAX_ROUNDS:,} events in one step. Look for an event that is certain and "
    "leaves the person at the same risk, or shorten the step"
)
_STRIDE = 2_147_483_647  # a prime above any list's length, so striding by it permutes the list


def stale_risks(before: Model | None, after: Model) -> int:
    """Stale bits for everyone when one segment follows another.

    A waiting time whose hazard is the same stays valid, so only components that changed redraw.
    """

    def differs(one: Any, other: Any) -> bool:
        both: Any = [jax.tree.flatten(component) for component in (one, other)]
        (leaves, structure), (others, other_structure) = both
        same = (np.array_equal(*pair, equal_nan=True) for pair in zip(leaves, others, strict=True))
        return structure != other_structure or not all(same)

    old = {component.name: component for component in before.components} if before else {}
    changed = [c for c in after.components if c.name not in old or differs(c, old[c.name])]
    names = {risk.name for component in changed for risk in component.risks()}
    bits = sum(1 << k for k, risk in enumerate(after.risks) if risk.name in names)
    return bits | CHANGED if changed or before is None else 0


def begin(model: Model, ctx: Context, stale: Array | int) -> Context:
    """Start a segment, given its `stale_risks`."""
    ctx = _bound(model, ctx)
    ctx = when(~ctx.started, lambda ctx: _each(ctx, "init"), ctx).replace(started=jnp.array(True))

    def mark(ctx: Context, slot: Array) -> Context:
        people = ctx.people[jnp.where(slot < ctx.people.size, slot, 0)]
        values = {name: v for c in model.components for name, v in c.begin(people).items()}
        bits = jnp.broadcast_to(stale, slot.shape)
        for name, value in values.items():
            bits |= jnp.where(people[name] != value, ctx.risks_reading([name]) | CHANGED, 0)
        return ctx.marked(people.only(people["_alive"] & (bits != 0)), ctx.time, bits, values)

    return in_batches(ctx.people.size, 8 * ctx.width, mark, ctx).replace(model=None)


def step(model: Model, ctx: Context) -> Context:
    """Advance one step. Pure: it can be jitted, scanned and vmapped, inside `jax.enable_x64`.

    The result is right only while `ctx.sound` holds; `simulate` checks that and grows tables.
    """
    ctx = _each(_bound(model, ctx), "step")

    def list_due(ctx: Context) -> Context:
        return ctx.replace(agenda=ctx.agenda.with_due(ctx.step, ctx.width))

    def next_round(carry: tuple[Array, Array, Context]) -> tuple[Array, Array, Context]:
        rounds, listed, ctx = carry
        # Changes made before the step's events get a round to themselves.
        settled = ctx.agenda.changed.lengths[0] == 0
        ctx = _round(when(settled & ~listed, list_due, ctx))
        return rounds + 1, listed | settled, ctx.fail(rounds >= MAX_ROUNDS, _ENDLESS)

    def busy(carry: tuple[Array, Array, Context]) -> Array:
        _, listed, ctx = carry
        return (~listed | (ctx.agenda.due.lengths[0] > 0)) & ctx.sound

    ctx = lax.while_loop(busy, next_round, (jnp.int32(0), jnp.array(False), ctx))[2]
    return ctx.replace(step=ctx.step + 1, model=None)


def report(model: Model, ctx: Context) -> dict[str, Array]:
    """The current value of every output. Tallies are totals since the start."""
    ctx = _bound(model, ctx)
    values = {"population": ctx.people.size - 1 - ctx.agenda.free.lengths[0], **ctx.tallies}
    for component in model.components:
        values.update(component.report(ctx))
    return {name: jnp.asarray(value) for name, value in values.items()}


def _bound(model: Model, ctx: Context) -> Context:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise SimulationError("Dates need float64. Call this inside `with jax.enable_x64():`.")
    return jax.tree.map(jnp.asarray, ctx.replace(model=model))


def _each(ctx: Context, hook: str) -> Context:
    for component in ctx.model.components:
        ctx = getattr(component, hook)(ctx)
    return ctx


def _round(ctx: Context) -> Context:
    if ctx.model.risks:
        ctx = in_batches(ctx.agenda.due.lengths[0], ctx.width, _choose, ctx)
    for k in range(len(ctx.model.risks)):
        ctx = in_batches(ctx.agenda.events.lengths[k], ctx.width, functools.partial(_fire, k), ctx)
    agenda = ctx.agenda
    ctx = ctx.replace(
        agenda=agenda.replace(due=agenda.due.cleared(), events=agenda.events.cleared())
    )
    ctx = in_batches(ctx.agenda.changed.lengths[0], ctx.width, _review, ctx)
    return ctx.replace(agenda=ctx.agenda.replace(changed=ctx.agenda.changed.cleared()))


def earliest(people: Rows, risks: list[Risk]) -> tuple[Array, Array]:
    """The time of each person's next event, and the index of its risk."""
    time, cause = jnp.full(people.index.shape, jnp.inf), jnp.zeros_like(people.index)
    for k, risk in enumerate(risks):
        due = people[f"_due.{risk.name}"]
        time, cause = jnp.minimum(time, due), jnp.where(due < time, k, cause)
    return time, cause


def _choose(ctx: Context, position: Array) -> Context:
    risks = ctx.model.risks
    people = ctx.people[ctx.agenda.due.read(position)]
    time, cause = earliest(people, risks)
    goes = people.index > 0
    for link in {component.couples for component in ctx.model.components} - {None}:
        # One of a couple acts per round, so that no batch holds both.
        other = ctx.people[people[link]]
        other_time, other_cause = earliest(other, risks)
        wins_tie = (cause < other_cause) | ((cause == other_cause) & (people["_id"] < other["_id"]))
        first = (time < other_time) | ((time == other_time) & wins_tie)
        # A partner with a stale risk was chosen in an earlier batch.
        goes &= (other.index == 0) | (first & (other["_stale"] & ~CHANGED == 0))
    happens, spent = goes, {}
    for k, risk in enumerate(risks):
        this, due = goes & (cause == k), f"_due.{risk.name}"
        happens &= ~(this & (people[f"_outcome.{risk.name}"] == LAPSE))
        spent[due] = jnp.where(this, jnp.inf, people[due])
    stale = jnp.where(goes, 1 << cause, 0) | jnp.where(happens, ctx.risks_reading(()), 0)
    ctx = ctx.marked(people, jnp.where(goes, time, -jnp.inf), stale, spent)
    events = ctx.agenda.events.push(jnp.where(happens, people.index, 0), cause)
    return ctx.replace(agenda=ctx.agenda.replace(events=events))


def _fire(k: int, ctx: Context, position: Array) -> Context:
    risk, total = ctx.model.risks[k], ctx.agenda.events.lengths[k]
    # Shuffled, so that nobody's slot gives them a lasting first pick of anything scarce.
    place = (position.astype(jnp.int64) + ctx.step) * _STRIDE + ctx.step
    place = jnp.where(position < total, lax.rem(place, total.astype(jnp.int64)), -1)
    people = ctx.people[ctx.agenda.events.read(place, k)]
    due = Due(
        jnp.where(people["_alive"], people.index, 0),
        people["_changed_at"],
        people[f"_outcome.{risk.name}"],
        ctx.draws(f"{risk.name} event", people, people[f"_draws.{risk.name}"]),
    )
    return risk.fire(ctx, due)


def _review(ctx: Context, position: Array) -> Context:
    who = ctx.agenda.changed.read(position)
    people = ctx.people[who]
    for component in ctx.model.components:
        ctx = component.review(ctx, people)
    alive = people["_alive"]
    gone = (who > 0) & ~alive
    filed = jnp.where(gone | (people["_stale"] & NEWCOMER != 0), people["_id"], 0)
    record = {name: people[name] for name in ctx.model.archived}
    ctx = ctx.with_table("archive", ctx.archive.set(filed, {**record, "_slot": who * alive}))

    values: dict[str, Any] = {"_stale": 0}
    soonest = jnp.full(who.shape, jnp.inf)
    for k, risk in enumerate(ctx.model.risks):
        ctx, redrawn = _redraw(ctx, people, k, risk)
        values.update(redrawn)
        soonest = jnp.minimum(soonest, redrawn[f"_due.{risk.name}"])
    steps = jnp.floor((soonest - ctx.start) / ctx.model.step + SLACK)
    next_step = jnp.where(alive & (steps < NEVER), steps, NEVER).astype(jnp.int32)
    agenda = ctx.agenda.replace(
        next_step=ctx.agenda.next_step.at[who].set(next_step, wrap_negative_indices=False),
        due=ctx.agenda.due.push(jnp.where(next_step <= ctx.step, who, 0)),
        free=ctx.agenda.free.push(jnp.where(gone, who, 0)),
    )
    return ctx.with_table("people", ctx.people.set(who, values)).replace(agenda=agenda)


def _redraw(ctx: Context, people: Rows, k: int, risk: Risk) -> tuple[Context, dict[str, Array]]:
    due, draws, outcome = (f"{column}.{risk.name}" for column in ("_due", "_draws", "_outcome"))
    now = people["_changed_at"]
    # An event due before the change was not affected by it, and still happens.
    stale = people["_alive"] & (people["_stale"] & (1 << k) != 0) & (people[due] >= now)
    drawn = risk.draw(people, now, ctx.draws(risk.name, people, people[draws]))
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
