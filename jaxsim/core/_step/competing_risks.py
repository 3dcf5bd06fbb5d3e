"""The race between each person's risks: choosing, applying and drawing again, in batches."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.units import SLACK
from jaxsim.core._hook_checks.array_facts import CHANCE, DATE
from jaxsim.core._hook_checks.returned_values import context_from, with_faults
from jaxsim.core._hook_checks.watch import Subjects, Watch, watched
from jaxsim.core._kernels.arrays import count, in_batches, in_order, take, when
from jaxsim.core._model.events import Due, batch_of
from jaxsim.core._model.keepers import Keeper
from jaxsim.core._model.risk import Exposure, Plan, Risk, Shift
from jaxsim.core._model.work_lists import CHANGED, LAPSE, LATER, NEVER, NEWCOMER, TURN
from jaxsim.core._random.draws import Draws
from jaxsim.core._state.context import Context
from jaxsim.core._state.plans import MADE, PRIORITY, TIME
from jaxsim.core._step.likelihood_ratio import LOG_RATIO, drawn_with
from jaxsim.core._tables.table import Rows

MAX_ROUNDS = 10_000
ENDLESS = (
    f"someone had {MAX_ROUNDS:,} events in one step. Look for an event that is certain and "
    "leaves the person at the same risk, or shorten the step"
)
_STRIDE = 2_147_483_647  # a prime above any list's length, so striding by it permutes the list


def apply_due(ctx: Context) -> Context:
    """Apply the earliest event of everyone on the list of those due, and empty it."""
    if ctx.model.risks:
        ctx = _in_turns(ctx.agenda.due.lengths[0], _choose, ctx)
    for k, risk in enumerate(ctx.model.risks):
        width = ctx.width if isinstance(risk, Shift) else ctx._storage.width
        apply = functools.partial(_fire_listed, k)
        ctx = in_batches(ctx.agenda.events.lengths[k], width, apply, ctx)
    agenda = ctx.agenda
    emptied = agenda.replace(due=agenda.due.cleared(), events=agenda.events.cleared())
    return ctx.replace(agenda=emptied)


def review_changed(ctx: Context, ready: Array) -> Context:
    """Review whoever has changed, and list those who are due again in this step."""
    total = ctx.agenda.changed.lengths[0]

    def batch(ctx: Context, position: Array) -> Context:
        return review(ctx, ctx.people[ctx.agenda.changed.read(position)])

    ctx = _in_turns(total * ready, batch, ctx)
    changed = ctx.agenda.changed.replace(lengths=(total * ~ready)[None])
    return ctx.replace(agenda=ctx.agenda.replace(changed=changed))


def _in_turns(total: Array, action: Callable[[Context, Array], Context], ctx: Context) -> Context:
    """`in_batches` over a list. In a mixed model its last few go in narrow ones, which on a day
    without frequent events are all of it."""
    narrow, wide = ctx._storage.width, ctx.width
    if narrow == wide:
        return in_batches(total, wide, action, ctx)
    bulk = (total + max(wide - 2 * narrow, 1) - 1) // wide * wide
    ctx = in_batches(bulk, wide, action, ctx)
    return in_batches(total - bulk, narrow, lambda ctx, place: action(ctx, bulk + place), ctx)


def next_date(ctx: Context, people: Rows) -> Array:
    """Find the date of each person's next event, over all of the model's risks and plans.

    Args:
        ctx: the state of the run.
        people: the people's rows.

    Returns:
        [people] dates in days, with infinity for those who have no event ahead.
    """
    return _earliest(people, ctx.model.risks)[0]


def _earliest(people: Rows, risks: list[Risk]) -> tuple[Array, Array, Array, Array]:
    """Of each person's next event: the date, the index of its risk, its priority, and when it was
    planned. What is drawn counts as planned first."""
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


def _place_on_wheel(ctx: Context, time: Array) -> Array:
    steps = (time - ctx.start) / ctx.model.step + SLACK - (ctx.step - ctx.step % TURN)
    return jnp.where(time < jnp.inf, jnp.clip(steps, 0, LATER), NEVER).astype(jnp.int32)


def turn_wheel(ctx: Context) -> Context:
    """At the start of each turn, put on the wheel those whose events now fall in it."""

    def turn(ctx: Context) -> Context:
        everyone = ctx.people.all()
        places = _place_on_wheel(ctx, next_date(ctx, everyone)).astype(jnp.uint8)
        wheel = jnp.where(ctx.agenda.wheel == LATER, places, ctx.agenda.wheel)
        return ctx.replace(agenda=ctx.agenda.replace(wheel=wheel))

    return in_order(when((ctx.step > 0) & (ctx.step % TURN == 0), turn, ctx))


def is_now(ctx: Context, time: Array) -> Array:
    """Test whether dates have been reached, allowing for rounding.

    Args:
        ctx: the state of the run.
        time: dates, in days.

    Returns:
        True for each date that is no later than `ctx.time`.
    """
    return time <= ctx.time + SLACK * ctx.model.step


def next_event(ctx: Context, people: Rows) -> tuple[Rows, Array, Array, Array, Array]:
    """Those whose next event is in this step and before the run's next plan; and `_earliest`."""
    time, cause, priority, made = _earliest(people, ctx.model.risks)
    plan = ctx._plans.next
    ahead = (priority < plan[PRIORITY]) | ((priority == plan[PRIORITY]) & (made < plan[MADE]))
    goes = (time < plan[TIME]) | ((time == plan[TIME]) & ahead)
    goes &= ~ctx._holding | is_now(ctx, time)
    in_step = _place_on_wheel(ctx, time) <= ctx.step % TURN
    return people.only(goes & in_step), time, cause, priority, made


def taken_out(people: Rows, risks: list[Risk], cause: Array) -> tuple[Array, dict[str, Array]]:
    """Whose event is real, not just the end of their rates; and the dates with it taken out."""
    happens, spent = people.index > 0, {}
    for k, risk in enumerate(risks):
        this, due = (people.index > 0) & (cause == k), f"_due.{risk.name}"
        if not isinstance(risk, Plan | Exposure):
            happens &= ~(this & (people[f"_outcome.{risk.name}"] == LAPSE))
        if not isinstance(risk, Plan):
            spent[due] = jnp.where(this, jnp.inf, people[due])
    return happens, spent


def _choose(ctx: Context, position: Array) -> Context:
    risks = ctx.model.risks
    people, time, cause, priority, made = next_event(ctx, ctx.people[ctx.agenda.due.read(position)])
    goes = people.index > 0
    for link in {component.couples for component in ctx.model.components} - {None}:
        # One of a couple acts per round, so that no batch holds both.
        other = ctx.people[people[link]]
        other_time, other_cause, other_priority, other_made = _earliest(other, risks)
        first = people["_id"] < other["_id"]
        keys = ((cause, other_cause), (made, other_made), (priority, other_priority))
        for mine, theirs in (*keys, (time, other_time)):
            first = (mine < theirs) | ((mine == theirs) & first)
        # The other with a stale risk was chosen in an earlier batch.
        goes &= (other.index == 0) | (first & (other["_stale"] & ~CHANGED == 0))
    happens, spent = taken_out(people.only(goes), risks, cause)
    stale = jnp.where(goes, 1 << cause, 0) | jnp.where(happens, ctx._risks_reading(()), 0)
    ctx = ctx._marked(people, jnp.where(goes, time, -jnp.inf), stale, spent)
    events = ctx.agenda.events.push(jnp.where(happens, people.index, 0), cause)
    return ctx.replace(agenda=ctx.agenda.replace(events=events))


def _fire_listed(k: int, ctx: Context, position: Array) -> Context:
    total = ctx.agenda.events.lengths[k]
    # Shuffled, so that nobody's slot gives them a lasting first pick of anything scarce.
    place = (position.astype(jnp.int64) + ctx.step) * _STRIDE + ctx.step
    place = jnp.where(position < total, lax.rem(place, total.astype(jnp.int64)), -1)
    return fire(k, ctx.people[ctx.agenda.events.read(place, k)], ctx)


def fire(k: int, people: Rows, ctx: Context) -> Context:
    risk = ctx.model.risks[k]
    people, counter = people.only(people["_alive"]), f"_draws.{risk.name}"
    time = people["_changed_at"]
    if isinstance(risk, Plan):
        # Checked again, since an event earlier in the round may have moved or cancelled it.
        due, every = people[f"_due.{risk.name}"], people[f"_every.{risk.name}"]
        people = people.only(due <= time)
        again = {f"_due.{risk.name}": jnp.where(every > 0, due + every, jnp.inf)}
        table = ctx.people.set(people.index, {**again, counter: people[counter] + 1})
        ctx = ctx.with_table("people", table)
    batch = due_batch(ctx, risk, people)
    ctx._tracing.firing, ctx._tracing.spent = batch, 1 << k
    try:
        with ctx._tracing.marking(batch.who):
            return context_from(risk.fire, ctx, batch, batch=batch_of(batch))
    finally:
        ctx._tracing.firing = None


def due_batch(ctx: Context, risk: Risk, people: Rows) -> Due:
    outcome = people.index * 0 if isinstance(risk, Exposure) else people[f"_outcome.{risk.name}"]
    draws = ctx.draws(f"{risk.name} event", people, people[f"_draws.{risk.name}"])
    return Due(people.index, people["_changed_at"], outcome, draws)


def review(ctx: Context, people: Rows, unwritten: Collection[str] = ()) -> Context:
    """Bring everything up to date for a batch, some of whose columns the table may yet lack."""
    batch = Subjects(people.index, people["_changed_at"])
    for component in ctx.model.components:
        ctx = context_from(component.review, ctx, people, batch=batch)
    if not ctx._storage.closed:
        ctx = _file(ctx, people)
    drawing = _redraw_if_any if ctx.model._mixed and LOG_RATIO not in ctx.tallies else _redraw
    values: dict[str, Any] = {**{name: people[name] for name in unwritten}, "_stale": 0}
    for k, risk in enumerate(ctx.model.risks):
        stale = people["_alive"] & (people["_stale"] & (1 << k) != 0)
        if not isinstance(risk, Plan):
            redraw = risk.draw if isinstance(risk, Exposure) else functools.partial(drawing, risk)
            ctx, redrawn = redraw(ctx, people, stale)
            values.update(redrawn)
    return retimed(ctx, people, values, jnp.array(False))


def retimed(ctx: Context, people: Rows, values: Mapping[str, Any], listed: Array) -> Context:
    """Write the dates of people's events, and put those who are due in this step on its list.

    Args:
        ctx: the state of the run.
        people: the rows of a batch of people.
        values: the columns to write, by name. A risk's date, in days, is in the column `_due.RISK`,
            where RISK is its name.
        listed: True for those who are on the list already, as `is_listed` tells.

    Returns:
        The context with the dates written.
    """
    soonest = next_date(ctx, people.changed(values))
    place = lax.optimization_barrier(jnp.where(people.alive, _place_on_wheel(ctx, soonest), NEVER))
    places = ctx.agenda.wheel.at[people.index]
    wheel = places.set(place.astype(jnp.uint8), wrap_negative_indices=False)
    joining = lax.optimization_barrier(people.index * ((place <= ctx.step % TURN) & ~listed))
    agenda = ctx.agenda.replace(wheel=wheel, due=ctx.agenda.due.push(joining))
    return ctx.with_table("people", ctx.people.set(people.index, values)).replace(agenda=agenda)


def is_listed(ctx: Context, who: Array) -> Array:
    """Test whether people are on the list of those with an event in this step.

    The answer is right only just after the list has been drawn up, as in an `Exposure`'s `couple`.

    Args:
        ctx: the state of the run.
        who: [batch] the people's slots.

    Returns:
        [batch] bool.
    """
    return lax.optimization_barrier(take(ctx.agenda.wheel, who)) <= ctx.step % TURN


def _file(ctx: Context, people: Rows) -> Context:
    """Archive those who have entered or left, and free the slots of the latter."""
    who, alive = people.index, people["_alive"]
    gone = (who > 0) & ~alive
    filed = jnp.where(gone | (people["_stale"] & NEWCOMER != 0), people["_id"], 0)
    record = {name: people[name] for name in ctx.model.archived if name in people}
    ctx = ctx.with_table("archive", ctx.archive.set(filed, {**record, "_slot": who * alive}))
    agenda = ctx.agenda.replace(free=ctx.agenda.free.push(jnp.where(gone, who, 0)))
    return ctx.replace(agenda=agenda, _unfiled=ctx._unfiled - count(gone))


def _redraw_if_any(
    risk: Risk, ctx: Context, people: Rows, stale: Array
) -> tuple[Context, dict[str, Any]]:
    """As `_redraw`, for a model in which most batches hold nobody who is stale for this risk."""

    def redrawn() -> Any:
        after, values = _redraw(risk, ctx, people, stale)
        return after.fault, values

    kept = {f"{c}.{risk.name}": people[f"{c}.{risk.name}"] for c in ("_due", "_draws", "_outcome")}
    fault, values = lax.cond(stale.any(), redrawn, lambda: (ctx.fault, kept))
    return ctx.replace(fault=fault), values


def _drawn(risk: Risk, ctx: Context, people: Rows, now: Array, draws: Draws) -> tuple[Any, Any]:
    """What a risk's `draw` returns, and the faults of a user's."""

    def check(watch: Watch, drawn: Any) -> None:
        time = drawn[0] if isinstance(drawn, tuple) else drawn
        if time is None:
            raise InputError(watch.place, "it returns nothing", "Return each person's date")
        if watch.may_lapse and time is drawn:
            cause = "it drops the outcome, so the end of each period of the rates is an event"
            caution(watch.place, cause, "Return (time, outcome), as `next_event` gives them")
        ctx._tracing.read[ctx.model._risk_names.index(risk.name)] = watch.columns_read
        inputs = watch.flow.of(time).inputs
        if CHANCE in inputs and DATE not in inputs:
            message = (
                f"{watch.place}: it returns a date in the past, which looks like a waiting time. "
                "Return now + wait; or, for an event that may be overdue, jnp.maximum(date, now)"
            )
            watch.flow.fail((people.index > 0) & (time < now), message)

    values = {name: _watched_value(ctx, name) for name in risk.watches}
    draw = functools.partial(risk.draw, **values)
    return watched(draw, (people, now, draws), ctx, Subjects(people.index, now), then=check)


def _watched_value(ctx: Context, name: str) -> Any:
    """The run's first date, the state of a `Keeper`, or an output."""
    if name == "start":
        return ctx.start
    return ctx.states[name] if name in ctx.model.names_of(Keeper) else ctx.value(name)


def warn_of_unlisted_reads(ctx: Context) -> None:
    """Once a step has been traced: of a column that a user's `draw` uses and does not follow."""
    for k, read in ctx._tracing.read.items():
        missed = {n for names, redrawn in ctx._tracing.written if ~redrawn >> k & 1 for n in names}
        for name in sorted(n for n in missed & read.keys() if n[0] != "_" and n != "death"):
            cause = (
                f"'{name}' changes during the run, and dates that were drawn from it would stand"
            )
            caution(read[name], cause, f"List it in Risk('{ctx.model._risk_names[k]}', reads=)")


def _redraw(risk: Risk, ctx: Context, people: Rows, stale: Array) -> tuple[Context, dict[str, Any]]:
    due, draws, outcome = (f"{column}.{risk.name}" for column in ("_due", "_draws", "_outcome"))
    now = people["_changed_at"]
    # An event due before the change was not affected by it, and still happens.
    stale &= people[due] >= now
    draw = functools.partial(_drawn, risk, ctx, people.only(stale), now)
    ctx, (drawn, faults) = drawn_with(ctx, ctx.draws(risk.name, people, people[draws]), draw)
    ctx = with_faults(ctx, faults)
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
        due: lax.optimization_barrier(jnp.where(stale, time, people[due])),
        draws: people[draws] + stale,
        outcome: jnp.where(stale, cause, people[outcome]),
    }
