"""Adding, changing and removing people, and telling whoever follows them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core._base.errors import InputError
from jaxsim.core._hook_checks.returned_values import context_from
from jaxsim.core._hook_checks.watch import Subjects, Watch, watching
from jaxsim.core._kernels.arrays import (
    arange,
    count,
    differ,
    in_batches,
    in_order,
    running_sum,
    take,
)
from jaxsim.core._kernels.bitset import packed, positions
from jaxsim.core._model.events import Changed, Entered, Event, Leaving, Left
from jaxsim.core._model.extension import Extension
from jaxsim.core._model.model import IDENTITY
from jaxsim.core._model.work_lists import CHANGED, NEWCOMER
from jaxsim.core._tables.cause_of_death import CAUSE, UNSTATED
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context


def for_distinct(
    ctx: Context,
    who: Any,
    action: Callable[..., Context],
    *values: Any,
    repeats: bool = False,
    written: Mapping[str, Any] | None = None,
) -> Context:
    """Apply a function to some people, in batches in which nobody appears twice.

    A mask or a long batch is packed first, so that the cost follows the number of people chosen.

    Args:
        ctx: the state of the run.
        who: a batch of slots, or a mask over `ctx.people.all()`.
        action: a function `(ctx, slots, *values) -> ctx`.
        values: further arguments for it. Arrays with an entry for each place of `who` are cut to
            match each batch.
        repeats: if True, a slot that is given twice gets two turns. By default it gets one.
        written: those of the values that are for columns, by column name, so that a user's can be
            checked. By default, none.

    Returns:
        The context after the last batch.
    """
    is_marked = ctx._tracing.is_marked(who)
    who = as_meant(ctx, who, values, written)
    if is_marked and who.size <= 8 * ctx.width:
        return action(ctx, who, *values)
    is_mask = who.dtype == bool

    def act(ctx: Context, slots: Array, *values: Any) -> Context:
        def turn(carry: tuple[Context, Array]) -> tuple[Context, Array]:
            ctx, left = carry
            people, once = ctx.people.distinct(left, "_stale")
            return action(ctx.with_table("people", people), once, *values), left - once

        if is_mask:
            return action(ctx, slots, *values)
        inside = (slots >= 0) & (slots < ctx.people.capacity)
        ctx = ctx.fail(~inside, "`who` holds a number that is no slot. Use 0 for nobody")
        first = ctx, jnp.where(inside, slots, 0).astype(jnp.int32)
        if repeats:
            return lax.while_loop(lambda carry: carry[1].any(), turn, in_order(first))[0]
        return turn(first)[0]

    if not is_mask and who.size <= 8 * ctx.width:
        return act(ctx, who, *values)
    total, find = positions(packed(who & (arange(who.size) > 0) if is_mask else who != 0))
    given, structure = jax.tree.flatten(values)
    ctx, total, arrays = in_order((ctx, total, [v if _each(v) else None for v in given]))
    ordered = [old if new is None else new for old, new in zip(given, arrays, strict=True)]
    values = jax.tree.unflatten(structure, ordered)

    def batch(ctx: Context, rank: Array) -> Context:
        place = find(rank)
        picked = jax.tree.map(lambda v: take(v, place) if _each(v) else v, values)
        return act(ctx, place if is_mask else jnp.where(rank < total, take(who, place), 0), *picked)

    return in_batches(total, ctx.width, batch, ctx)


def slots_of(ctx: Context, who: Any) -> Array:
    """Slots as they are, or for a mask of everyone each slot in its place, with 0 for the rest."""
    who = jnp.asarray(who)
    if watch := watching():
        who = watch.chosen(ctx, who, (), {})
    if who.dtype == bool and who.shape != (ctx.people.capacity,):
        raise InputError("who", "it is a mask of a batch", "Write jnp.where(condition, who, 0)")
    return jnp.where(who, arange(who.size), 0) if who.dtype == bool else who


def as_meant(
    ctx: Context, who: Any, values: Any = (), written: Mapping[str, Any] | None = None
) -> Array:
    """`who` as slots or as a mask of everyone, checked with the values that go with it."""
    if isinstance(who, Rows):
        raise InputError("who", "it is rows", "Give their `index`, or for everyone their `alive`")
    who = who if isinstance(who, Array) and who.ndim else jnp.atleast_1d(jnp.asarray(who))
    is_everyone = who.shape == (ctx.people.capacity,)
    if who.ndim != 1 or not (is_everyone if who.dtype == bool else who.dtype.kind in "iu"):
        cause = f"it is {who.dtype} of shape {who.shape}, neither slots nor a mask of everyone"
        remedy = "Write values != 0" if is_everyone else "Write jnp.where(condition, who, 0)"
        raise InputError("who", cause, remedy)
    if watch := watching():
        _check_lengths(who, values)
        who = watch.chosen(ctx, who, values, written or {})
    return who


def _check_lengths(who: Array, values: Any) -> None:
    for value in filter(_each, jax.tree.leaves(values)):
        if len(value) not in (1, who.size):
            cause = f"it has {who.size} places, and an array that goes with it has {len(value)}"
            remedy = (
                "Give one value, or one for each place. Start from a column, as the table has "
                "spare rows and its order is not that of the input"
            )
            raise InputError("who", cause, remedy)


def _each(value: Any) -> bool:
    return not isinstance(value, str) and jnp.ndim(value) > 0


def _is_firing(ctx: Context, who: Any) -> bool:
    return ctx._tracing.firing is not None and who is ctx._tracing.firing.who


def marked(
    ctx: Context, people: Rows, time: ArrayLike, stale: ArrayLike, values: Mapping[str, Any]
) -> Context:
    """Write columns and stale bits, and list for review those not yet listed."""
    marks = {
        "_stale": people["_stale"] | stale | CHANGED,
        "_changed_at": jnp.maximum(people["_changed_at"], time),
    }
    changed = ctx.agenda.changed
    if not ctx._tracing.is_marked(people._rows):
        changed = changed.push(jnp.where(people["_stale"] == 0, people.index, 0))
    ctx = ctx.with_table("people", ctx.people.set(people.index, {**values, **marks}))
    return ctx.replace(agenda=ctx.agenda.replace(changed=changed))


def write(ctx: Context, who: Array, time: Any, values: Mapping[str, Any]) -> Context:
    """Change distinct living people's columns."""
    before = ctx.people[who]
    before = before.only(before["_alive"])
    values = stamped(before, time, values)
    stale = ctx._risks_reading(values)
    if _is_firing(ctx, who) and time is ctx._tracing.firing.time:
        # They are listed for review, and dated, already.
        stale &= ~ctx._tracing.spent
        marks = {"_stale": before["_stale"] | stale} if stale else {}
        ctx = ctx.with_table("people", ctx.people.set(before.index, values | marks))
    else:
        # A change that no risk depends on must not put off the person's earlier events.
        matters = stale or any(name.startswith("_") for name in values)
        ctx = marked(ctx, before, time if matters else -jnp.inf, stale, values)
    return announced(ctx, before, values, time)


def stamped(before: Rows, time: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """New values, with the dates of those that a column records."""
    dates = {}
    for name, value in values.items():
        if since := before.column(name).since:
            same = before.changed({name: value})[name] == before[name]
            dates[since] = jnp.where(same, before[since], time)
    return {**dates, **values}


def checked(ctx: Context, who: Array, values: Mapping[str, Any]) -> Context:
    """Stop the run if a checked column is given a value that its type does not allow."""
    for name, value in values.items():
        if (column := ctx.people.column(name)).checked:
            wrong = (who > 0) & column.misfits(jnp.asarray(column.code_of(value)))
            message = f"'{name}' was set to a value that it cannot hold. Give {column.allowed()}"
            ctx = ctx.fail(wrong, message, ctx.people.read(who, "_id"))
    return ctx


def announced(ctx: Context, before: Rows, values: Mapping[str, Any], time: Any) -> Context:
    """Bring every count up to date with a change to people who have been `marked`, and only then
    raise its events."""
    after, time = before.changed(values), _dates(time, before.index)
    ctx = tracked(ctx, before, after, values, time)
    subscriptions = [on for _, _, on in ctx.model._subscriptions]
    for name in values:
        if any(on._hears(Changed, name=name) for on in subscriptions):
            old, new = before[name], after[name]
            who = jnp.where(differ(old, new), before.index, 0)
            ctx = _raised(ctx, Changed(who, time, name, old, new))
    return ctx


def _raised(ctx: Context, event: Event) -> Context:
    """Emit an event of distinct people who are listed for review."""
    with ctx._tracing.marking(event.who):
        return ctx.emit(event)


def tracked(ctx: Context, before: Rows, after: Rows, names: Iterable[str], time: Array) -> Context:
    """Tell the counts that follow any of these columns."""
    for component, needs in zip(ctx.model._extensions, ctx.model.needs, strict=True):
        if needs.tracks is not None and {"_alive", *needs.tracks}.intersection(names):
            ctx = _told(component, ctx, before, after, time)
    return ctx


def _told(who: Extension, ctx: Context, before: Rows | None, after: Rows, time: Array) -> Context:
    def check(watch: Watch, _: Any) -> None:
        known = {"birth", "death", *(who.engine_needs().tracks or ())}
        for name, place in watch.columns_read.items():
            if name not in known and name[0] != "_" and name in ctx.people:
                cause = f"`track_change` reads '{name}', and is not told when that changes"
                raise InputError(place, cause, "List it in Needs(tracks=)")

    return context_from(who.track_change, ctx, before, after, time, then=check)


def _dates(time: Any, who: Array) -> Array:
    return jnp.broadcast_to(jnp.float64(time), who.shape)


def tracked_in(ctx: Context, who: Array, time: Any) -> Context:
    """Tell the counts of people who are new to them."""
    following = [c for c in ctx.model._extensions if c.engine_needs().tracks is not None]
    people: Any = ctx.people[who] if following else None
    for component in following:
        ctx = _told(component, ctx, None, people, _dates(time, who))
    return ctx


def _refuse_if_closed(ctx: Context, verb: str) -> None:
    if ctx._storage.closed and not ctx.model._promised:
        remedy = f"Return Needs({verb}=True) from its `engine_needs`"
        raise InputError("Model", f"a component {verb} people, and has not declared it", remedy)
    if ctx._storage.closed:
        raise InputError("Model(closed=True)", f"a component {verb} people", "Leave `closed` out")


def add(
    ctx: Context, wanted: Array, time: Array, identity: tuple[Array, Array], values: dict[str, Any]
) -> tuple[Context, Array]:
    _refuse_if_closed(ctx, "adds")
    coded = {name: ctx.people.column(name).code_of(value) for name, value in values.items()}
    draft = {"birth": time, **coded, **dict(zip(IDENTITY, identity, strict=True))}
    draft["_changed_at"] = time
    for component in ctx.model.components:
        ctx = context_from(component.enter, ctx, wanted, draft, batch=Subjects(wanted, time))
    people, archive, free = ctx.people, ctx.archive, ctx.agenda.free
    order = running_sum(wanted)
    added, spare = order[-1], free.lengths[0]
    slot = jnp.where(order <= spare, free.read(spare - order), people.size + order - spare - 1)
    who = jnp.where(wanted & (slot < people.capacity), slot, 0)
    stale = CHANGED | NEWCOMER | ((1 << len(ctx.model.risks)) - 1)
    given = dict(draft)
    draft = {column.since: time for column in people.columns if column.since} | draft
    draft.update(_id=archive.size + order - 1, _stale=stale)
    people = people.set(who, people.complete(draft))
    people = people.replace(size=people.size + jnp.maximum(added - spare, 0))
    archive = archive.set(draft["_id"] * wanted, {"_slot": who}).replace(size=archive.size + added)
    tables = {"people": people, "archive": archive}
    free = free.replace(lengths=jnp.maximum(free.lengths - added, 0))
    agenda = ctx.agenda.replace(free=free, changed=ctx.agenda.changed.push(who))
    ctx = checked(ctx.replace(tables={**ctx.tables, **tables}, agenda=agenda), who, given)
    return _raised(tracked_in(ctx, who, time), Entered(who, _dates(time, who))), who


def remove(ctx: Context, who: Array, time: Any, cause: str | None = None) -> Context:
    """End the lives of distinct people."""
    _refuse_if_closed(ctx, "removes")
    time = _dates(time, who)
    if any(on._hears(Leaving) for _, _, on in ctx.model._subscriptions):
        ctx = ctx.emit(Leaving(ctx.part_of(who, ctx.people.read(who, "_alive")), time))
    who = ctx.part_of(who, ctx.people.read(who, "_alive"))
    ctx = ctx.replace(_unfiled=ctx._unfiled + count(who > 0))
    values = {"_alive": False, "death": time, **_recorded(ctx, who, cause)}
    return _raised(write(ctx, who, time, values), Left(who, time))


def _recorded(ctx: Context, who: Array, cause: str | None) -> dict[str, Any]:
    """The cause of these deaths, where the model keeps it."""
    if cause is not None and not any(cause in c.causes() for c in ctx.model.components):
        remedy = "Return it from your component's `causes`"
        raise InputError("remove(cause=)", f"no component lists the cause {cause!r}", remedy)
    if not ctx.model._keeps_causes:
        return {}
    if cause is not None:
        return {CAUSE: cause}
    # A component whose causes differ within a batch has just written them.
    written = ctx.people.read(who, CAUSE)
    return {CAUSE: jnp.where(written > 0, written, ctx.people.column(CAUSE).code_of(UNSTATED))}
