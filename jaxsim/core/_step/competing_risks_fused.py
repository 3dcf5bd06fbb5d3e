"""The race, a batch at a time from choice to review, while its rows are in the processor's cache.

It gives the results of `apply_due` and `review_changed` wherever no component can see the order
of different people's events, and touches memory far less.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxsim.core._kernels.arrays import when
from jaxsim.core._model.events import Changed
from jaxsim.core._model.model import Model
from jaxsim.core._model.risk import Shift
from jaxsim.core._model.work_lists import CHANGED
from jaxsim.core._state.context import Context
from jaxsim.core._state.people import announced, stamped, tracked
from jaxsim.core._step.competing_risks import (
    ENDLESS,
    MAX_ROUNDS,
    due_batch,
    fire,
    next_event,
    review,
    taken_out,
)
from jaxsim.core._tables.table import Rows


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
    cause = jnp.where(happens, cause, -1)
    if len(_shifts(ctx.model)) == len(risks):
        # The events apply to the rows in hand, so that the review alone writes to the table.
        before = people.changed(spent)
        ctx, values = _shifted(range(len(risks)), ctx, before, cause)
        after = before.changed(values)
        ctx = tracked(ctx, before, after, values, before["_changed_at"])
        return review(ctx, after, ["_changed_at", *values])
    ctx = ctx.with_table("people", ctx.people.set(people.index * goes, marks))
    # One write serves all of these, so that those who follow a column are compiled once.
    together = _shifts(ctx.model, but=Changed)
    for k in range(len(risks)):
        if k not in together:
            own = people.only(cause == k)
            ctx = when(own.index.any(), functools.partial(fire, k, own), ctx)
        elif k == together[0]:
            who = jnp.where(sum(cause == j for j in together) > 0, people.index, 0)
            ctx = when(who.any(), functools.partial(_fire_shifts, together, who, cause), ctx)
    return review(ctx, ctx.people[people.index].changed(spent))


def _shifts(model: Model, but: type | None = None) -> list[int]:
    """The places of the `Shift`s whose events nobody listens to, but for those of one type."""
    listeners = [on for _, _, on in model._subscriptions]

    def is_heard(risk: Shift) -> bool:
        raised = [(kind, name) for kind, name in risk.raises if kind is not but]
        return any(on._hears(kind, name=name) for kind, name in raised for on in listeners)

    risks = enumerate(model.risks)
    return [k for k, risk in risks if isinstance(risk, Shift) and not is_heard(risk)]


def _shifted(
    shifts: Sequence[int], ctx: Context, before: Rows, cause: Array
) -> tuple[Context, dict[str, Array]]:
    """The columns that these risks' events set, as they are after each person's `cause`."""
    after, names = before, dict[str, None]()
    for k in shifts:
        risk, own = ctx.model.risks[k], before.only(cause == k)
        ctx, values = risk.change(ctx, own, due_batch(ctx, risk, own))
        values = stamped(own, before["_changed_at"], values)
        values["_stale"] = own["_stale"] | ctx._risks_reading(values)
        after = after.changed({n: jnp.where(cause == k, v, after[n]) for n, v in values.items()})
        names |= dict.fromkeys(values)
    return ctx, {name: lax.optimization_barrier(after[name]) for name in names}


def _fire_shifts(shifts: Sequence[int], who: Array, cause: Array, ctx: Context) -> Context:
    before = ctx.people[who]
    before = before.only(before["_alive"])
    ctx, values = _shifted(shifts, ctx, before, cause)
    ctx = ctx.with_table("people", ctx.people.set(before.index, values))
    return announced(ctx, before, values, before["_changed_at"])
