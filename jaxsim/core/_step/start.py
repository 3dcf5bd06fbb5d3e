"""The start of a run, and of each later segment."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core._base.pytree import are_equal
from jaxsim.core._hook_checks.returned_values import context_from, value_from
from jaxsim.core._hook_checks.watch import Subjects, Watch
from jaxsim.core._kernels.arrays import in_batches
from jaxsim.core._model.component import Component
from jaxsim.core._model.model import Model
from jaxsim.core._model.work_lists import CHANGED
from jaxsim.core._state.context import Context
from jaxsim.core._state.people import announced, tracked_in
from jaxsim.core._step.step import bound_to, unbound
from jaxsim.core._tables.table import Rows


def stale_risks(before: Model | None, after: Model) -> int:
    """Stale bits for everyone when one segment follows another.

    A waiting time whose hazard is the same stays valid, so only components that changed redraw.
    """
    old = {component.name: component for component in before.components} if before else {}
    changed = [c for c in after.components if not are_equal(c, old.get(c.name))]
    names = {risk.name for component in changed for risk in component.risks()}
    bits = sum(1 << k for k, risk in enumerate(after.risks) if risk.name in names)
    return bits | CHANGED if changed or before is None else 0


def begin_first(model: Model, ctx: Context) -> tuple[Context, None]:
    """Fill the components' state and the founders' columns, and call each `init` and `begin`."""
    ctx = bound_to(model, ctx)
    for extension in model._extensions:
        ctx = context_from(extension.prime_state, ctx)
    if not ctx._storage.empty:
        if not ctx._storage.closed:
            ctx = in_batches(ctx.archive.size, 8 * ctx.width, _found_the_dead, ctx)
        ctx = _for_everyone(_found_the_living, ctx)
    for component in model.components:
        ctx = context_from(component.init, ctx, once=True)
    # The founders are listed for review already, with every risk stale.
    if any(type(component).begin is not Component.begin for component in model.components):
        ctx = _begin_segment(ctx, stale_risks(None, model), is_later=False)
    return unbound(ctx), None


def begin_later(model: Model, ctx: Context, stale: Array) -> tuple[Context, None]:
    """Call each `takeover_values` and `begin`, and have people draw again for the `stale_risks`."""
    return unbound(_begin_segment(bound_to(model, ctx), stale, is_later=True)), None


def _for_everyone(action: Callable[[Context, Array], Context], ctx: Context) -> Context:
    def batch(ctx: Context, slot: Array) -> Context:
        return action(ctx, jnp.where(slot < ctx.people.size, slot, 0))

    return in_batches(ctx.people.size, 8 * ctx.width, batch, ctx)


def _values_from(hook: Callable[..., Any], ctx: Context, people: Rows) -> tuple[Context, Any]:
    """The codes that `founder_values` gives. A user's are checked, as they would be in `update`."""

    def check(watch: Watch, values: Any) -> None:
        watch.check_values(ctx, values, people.alive)
        for column in (c for c in map(people.column, values) if c.checked):
            wrong = people.alive & column.misfits(column.code_of(values[column.name]))
            cause = f"'{column.name}' is given a value that it cannot hold. Give {column.allowed()}"
            watch.flow.fail(wrong, f"{watch.place}: {cause}")

    batch = Subjects(people.index, ctx.time)
    ctx, values = value_from(hook, ctx, ctx, people, batch=batch, once=True, then=check)
    return ctx, {name: people.column(name).code_of(value) for name, value in values.items()}


def _found_the_living(ctx: Context, who: Array) -> Context:
    for extension in ctx.model._extensions:
        ctx, values = _values_from(extension.founder_values, ctx, ctx.people[who])
        ctx = ctx.with_table("people", ctx.people.set(who, values))
    return tracked_in(ctx, who, ctx.time)


def _found_the_dead(ctx: Context, ids: Array) -> Context:
    rows = ctx.archive[ids * (ids < ctx.archive.size)]
    rows = rows.only(~jnp.isnan(rows["death"]))
    given = (extension.founder_values(ctx, rows) for extension in ctx.model._extensions)
    values = {name: value for own in given for name, value in own.items() if name in rows}
    return ctx.with_table("archive", ctx.archive.set(rows.index, values))


def _begin_segment(ctx: Context, stale: Array | int, *, is_later: bool) -> Context:
    def begin(ctx: Context, who: Array) -> Context:
        people, batch = ctx.people[who], Subjects(who, ctx.time)
        values: dict[str, Any] = {}

        def check(watch: Watch, own: Any) -> None:
            watch.check_values(ctx, own, people.alive)

        later = ctx.model._extensions if is_later else ()
        hooks: list[tuple[Any, ...]] = [(each.takeover_values, ctx, people) for each in later]
        hooks += [(component.begin, people) for component in ctx.model.components]
        for hook, *arguments in hooks:
            ctx, own = value_from(hook, ctx, *arguments, batch=batch, then=check)
            values |= {name: people.column(name).code_of(value) for name, value in own.items()}
        bits = jnp.broadcast_to(stale, who.shape)
        for name, value in values.items():
            bits |= jnp.where(people[name] != value, ctx._risks_reading([name]) | CHANGED, 0)
        people = people.only(people["_alive"] & (bits != 0))
        return announced(ctx._marked(people, ctx.time, bits, values), people, values, ctx.time)

    return ctx if ctx._storage.empty else _for_everyone(begin, ctx)
