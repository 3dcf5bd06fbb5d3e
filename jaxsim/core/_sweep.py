"""The race, a batch at a time from choice to review, while its rows are in the processor's cache.

It gives the results of `apply_due` and `review_changed` wherever no component can see the order
of different people's events, and touches memory far less.
"""

from __future__ import annotations

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core._agenda import CHANGED
from jaxsim.core._arrays import when
from jaxsim.core._component import Shift
from jaxsim.core._context import Context
from jaxsim.core._model import Model
from jaxsim.core._people import stamped, tracked
from jaxsim.core._race import ENDLESS, MAX_ROUNDS, due_batch, fire, next_event, review, taken_out
from jaxsim.core._table import Rows


def sweep(ctx: Context, fires: Array) -> Context:
    """Review whoever has changed and, if it `fires`, apply events until nobody is due."""

    def left(ctx: Context) -> Array:
        return ctx.agenda.due.lengths[0] * fires + ctx.agenda.changed.lengths[0]

    def turn(carry: tuple[Context, Array, Array]) -> tuple[Context, Array, Array]:
        ctx, fewest, rounds = carry
        ctx = _batch(ctx, fires & (ctx.agenda.due.lengths[0] > 0))
        rounds = jnp.where(left(ctx) < fewest, 0, rounds + 1)
        return ctx.fail(rounds >= MAX_ROUNDS, ENDLESS), jnp.minimum(left(ctx), fewest), rounds

    first = ctx, left(ctx), jnp.int32(0)
    return lax.while_loop(lambda carry: carry[0].sound & (left(carry[0]) > 0), turn, first)[0]


def _batch(ctx: Context, due: Array) -> Context:
    # Those due come first, so that nobody is on their list when a review would add them.
    due_list, listed = ctx.agenda.due.popped(ctx.width, due)
    changed_list, changed = ctx.agenda.changed.popped(ctx.width, ~due)
    ctx = ctx.replace(agenda=ctx.agenda.replace(due=due_list, changed=changed_list))
    people, risks = ctx.people[listed + changed], ctx.model.risks
    going, time, cause, *_ = next_event(ctx, people.only(due & (people["_stale"] == 0)))
    goes, cause = lax.optimization_barrier((going.index > 0, cause))
    happens, spent = taken_out(people.only(goes), risks, cause)
    stale = 1 << cause | jnp.where(happens, ctx._risks_reading(()), 0) | CHANGED
    marks = {
        "_stale": jnp.where(goes, stale, people["_stale"]),
        "_changed_at": jnp.maximum(people["_changed_at"], jnp.where(goes, time, -jnp.inf)),
    }
    people = people.changed(marks).only(goes | ~due)
    if _only_shifts(ctx.model):
        return _shifted(ctx, people.changed(spent), jnp.where(happens, cause, -1))
    ctx = ctx.with_table("people", ctx.people.set(people.index * goes, marks))
    for k in range(len(risks)):
        own = people.only(happens & (cause == k))
        ctx = when(own.index.any(), functools.partial(fire, k, own), ctx)
    return review(ctx, ctx.people[people.index].changed(spent))


def _only_shifts(model: Model) -> bool:
    listeners = [on for _, _, on in model._subscriptions]
    return all(
        isinstance(risk, Shift)
        and not any(on._hears(kind, name=name) for kind, name in risk.raises for on in listeners)
        for risk in model.risks
    )


def _shifted(ctx: Context, before: Rows, cause: Array) -> Context:
    """Apply the events to the rows in hand, so that the review alone writes to the table."""
    time, after, names = before["_changed_at"], before, {"_changed_at": None}
    for k, risk in enumerate(ctx.model.risks):
        own = before.only(cause == k)
        ctx, values = risk.change(ctx, own, due_batch(ctx, risk, own))
        values = stamped(own, time, values)
        values["_stale"] = own["_stale"] | ctx._risks_reading(values)
        after = after.changed({n: jnp.where(cause == k, v, after[n]) for n, v in values.items()})
        names |= dict.fromkeys(values)
    after = after.changed({name: lax.optimization_barrier(after[name]) for name in names})
    return review(tracked(ctx, before, after, names, time), after, names)
