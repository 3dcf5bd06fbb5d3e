"""The callback queue: calls and batches of events that wait, in order, before time advances."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.hashed_text import code_for, text_of
from jaxsim.core._base.pytree import Node
from jaxsim.core._hook_checks.returned_values import context_from
from jaxsim.core._kernels.arrays import arange, count, put, running_sum, take, when
from jaxsim.core._model.events import Event, Notice, On, batch_of, happened
from jaxsim.core._state.people import slots_of

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context

QUEUE = "_queue"  # its name among the capacities
MAX_DEPTH = 1_000
_MAX_NESTING = 3
_MAX_WAITING = 2**18  # and 32 more for each person
_CODE, _TURN, _DEPTH, _WHO = range(4)


@dataclass(frozen=True)
class Call:
    """The second argument of a method that `Context.plan` or `Context.queue` has arranged to call.

    The engine makes it. Each of its fields is a scalar.

    Args:
        time: the date of the call, in days.
        data: the number that was given as `data`.
        key: the plan's `key`, or -1 if it has none.
    """

    time: Array
    data: Array
    key: Array


@dataclass(frozen=True)
class _Callee:
    """A component's method; or one of its subscriptions, with the form of the event it takes."""

    component: str
    method: str | int
    kind: Any = Call
    arrays: tuple[tuple[str, str], ...] = (("time", "f8"), ("data", "f8"), ("key", "i4"))
    text: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        doing = f"{self.method}()" if self.kind is Call else f"handler of {self.kind.__name__}"
        return f"the {doing} of component '{self.component}'"


# By their text, for an uncompiled run, which reads a code back and looks its target up.
_TARGETS: dict[str, _Callee] = {}


class Tracing:
    """What is learnt while one step is traced.

    Attributes:
        targets: those that the step can queue, and so must be able to run.
        nested: the immediate handlers now running, outermost first.
        firing: the batch of a risk being applied, whose people are known to be distinct.
        spent: that risk's stale bit, which they have already.
        marked: batches whose people are known to be distinct and listed for review. A change to
            them needs neither the search for repeats nor the list, which are most of its kernels.
        written: the names of columns that are set together, with the risks that then draw again.
        read: by risk's position, the columns that a user's `draw` reads, each with its line.
    """

    def __init__(self) -> None:
        self.targets: dict[str, _Callee] = {}
        self.nested: list[str] = []
        self.firing: Any = None
        self.spent = 0
        self.marked: list[Array] = []
        self.written: list[tuple[set[str], int]] = []
        self.read: dict[int, dict[str, str]] = {}

    @contextmanager
    def marking(self, who: Array) -> Iterator[None]:
        """Within, this batch and each `part_of` it count as marked."""
        before, self.marked = self.marked, [*self.marked, who]
        try:
            yield
        finally:
            self.marked = before

    def is_marked(self, who: Any) -> bool:
        return any(who is batch for batch in self.marked)

    def part_of(self, who: Array, kept: ArrayLike) -> Array:
        """A batch with nobody outside `kept`, which counts as marked if the whole does."""
        part = jnp.where(kept, who, who.dtype.type(0))  # a mask stays one
        if self.is_marked(who):
            self.marked.append(part)
        return part

    def code(self, target: _Callee) -> Array:
        _TARGETS[repr(target)] = self.targets[repr(target)] = target
        return code_for(repr(target))


class Queue(Node):
    """A ring of rows, empty between steps. Rows of one turn are one call or batch."""

    def __init__(self, capacity: int, kinds: Iterable[type]) -> None:
        self.heads: Any = np.zeros((capacity, 4), np.int32)  # code, turn, depth, who
        self.values: Any = np.zeros((max([3, *map(_most_fields, kinds)]), capacity))
        self.first: Any = np.int32(0)
        self.length: Any = np.int32(0)
        self.turns: Any = np.int32(0)
        self.depth: Any = np.int32(0)  # of the callback now running


def _most_fields(kind: Any) -> int:
    arrays = sum(field.type not in (str, "str") for field in dataclasses.fields(kind))
    return max([arrays - 1, *map(_most_fields, kind.__subclasses__())])


def target_code(ctx: Context, callback: Callable[..., Any]) -> Array:
    """The number that stands for a component's method."""
    owner, method = getattr(callback, "__self__", None), getattr(callback, "__name__", "")
    name = getattr(owner, "name", None)
    if name not in [c.name for c in ctx.model.components] or not hasattr(owner, method):
        cause = f"{callback!r} is not a method of one of the model's components"
        remedy = "Pass a method, as in self.close, and numbers as `data`"
        raise InputError("callback", cause, remedy)
    return ctx._tracing.code(_Callee(str(name), method))


def push(
    ctx: Context, code: ArrayLike, who: Array, values: Sequence[ArrayLike], *, calls: bool = False
) -> Context:
    """Queue a row wherever `who` is not 0: as one batch, or as separate `calls`."""
    queue, capacity = ctx._queue, np.int32(ctx._queue.heads.shape[0])
    order = running_sum(who > 0)
    rows = jnp.where(who > 0, lax.rem(queue.first + queue.length + order - 1, capacity), capacity)
    turn = queue.turns + (order if calls else 1)
    heads = jnp.stack(jnp.broadcast_arrays(code, turn, queue.depth + 1, who), -1)
    reals = jnp.stack([jnp.broadcast_to(jnp.float64(value), who.shape) for value in values])
    cells = jnp.where(who > 0, rows + capacity * arange(len(values))[:, None], -1)
    queue = queue.replace(
        heads=queue.heads.at[rows].set(heads.astype(jnp.int32), mode="drop"),
        values=put(queue.values, cells, reals),
        length=queue.length + order[-1],
        turns=queue.turns + order[-1],
    )
    limit = _MAX_WAITING + 32 * ctx.people.size.astype(jnp.int64)
    message = (
        f"the callback queue holds over {_MAX_WAITING:,} events and 32 for each person. Look for "
        "handlers that keep raising each other's events"
    )
    ctx = ctx.replace(_queue=queue).fail(queue.length > limit, message)
    return ctx.using(QUEUE, queue.length)


def emit(ctx: Context, event: Event | Notice) -> Context:
    """Queue the event for those who wait, then run the immediate handlers."""
    if not isinstance(event, Event | Notice):
        raise InputError("emit", f"{event!r} is not an event", "Subclass Event or Notice")
    fields = {field.name: getattr(event, field.name) for field in dataclasses.fields(event)}
    text = {name: value for name, value in fields.items() if isinstance(value, str)}
    heard = [entry for entry in ctx.model._subscriptions if entry[2]._hears(type(event), **text)]
    for component, position, on in sorted(heard, key=lambda entry: entry[2]._immediate):
        ctx, taken = on._filtered(ctx, event)
        if on._immediate:
            ctx = _at_once(ctx, component, on, taken)
            continue
        arrays = {name: jnp.asarray(fields[name]) for name in list(fields)[1:] if name not in text}
        form = tuple((name, values.dtype.name) for name, values in arrays.items())
        target = _Callee(component, position, type(event), form, tuple(text.items()))
        who = slots_of(ctx, taken.who) if isinstance(taken, Event) else happened(taken)
        who = jnp.atleast_1d(who).astype(jnp.int32)
        ctx = push(ctx, ctx._tracing.code(target), who, list(arrays.values()))
    return ctx


def _at_once(ctx: Context, component: str, on: On, event: Event | Notice) -> Context:
    nested, what = ctx._tracing.nested, type(event).__name__
    if nested.count(f"{component} {what} {getattr(event, 'name', '')}") >= _MAX_NESTING:
        cause = f"its immediate handler of {what} leads back to itself, so it would never settle"
        remedy = "Narrow it with On(..., name=), or queue it by leaving out `immediate`"
        raise InputError(f"component '{component}'", cause, remedy)
    nested.append(f"{component} {what} {getattr(event, 'name', '')}")
    try:
        return context_from(on._handle, ctx, event, batch=batch_of(event))
    finally:
        nested.pop()


def drain(ctx: Context) -> Context:
    """Run whatever waits, and whatever that queues, until nothing is left."""
    ctx = lax.while_loop(lambda ctx: (ctx._queue.length > 0) & ctx.sound, _next_turn, ctx)
    zero = jnp.int32(0)
    return ctx.replace(_queue=ctx._queue.replace(first=zero, turns=zero, depth=zero))


def _next_turn(ctx: Context) -> Context:
    queue, capacity = ctx._queue, np.int32(ctx._queue.heads.shape[0])
    place = arange(min(ctx.width, int(capacity)))
    rows = lax.rem(queue.first + place, capacity)
    fields = arange(len(queue.values))[:, None]
    waiting = take(queue.heads, rows), take(queue.values, fields, rows)
    heads, values = lax.optimization_barrier(waiting)
    inside = (place < queue.length) & (heads[:, _TURN] == heads[0, _TURN])
    taken, wanted = count(inside), heads[0, _CODE]
    first, length = lax.rem(queue.first + taken, capacity), queue.length - taken
    ctx = ctx.replace(_queue=queue.replace(first=first, length=length, depth=heads[0, _DEPTH]))
    who = jnp.where(inside, heads[:, _WHO], 0)
    if jax.config.values["jax_disable_jit"]:
        return _run(_TARGETS[text_of(int(wanted))], who, values, ctx)
    # A target may queue others, so the list can lengthen as it is traced.
    targets, known, done = ctx._tracing.targets, jnp.array(False), set()
    while text := next((text for text in targets if text not in done), None):
        this = wanted == code_for(text)
        ctx = when(this, functools.partial(_run, targets[text], who, values), ctx)
        known |= this
        done.add(text)
    message = "a plan has come for a callback that this segment's components do not have"
    return ctx.fail(~known, message)


def _run(target: _Callee, who: Array, values: Array, ctx: Context) -> Context:
    message = (
        f"callbacks have raised each other {MAX_DEPTH:,} times without settling, among them "
        f"{target}. Give them a condition under which they stop"
    )
    ctx = ctx.fail(ctx._queue.depth > MAX_DEPTH, message)
    rows = zip(target.arrays, values, strict=False)
    fields = {name: row.astype(kind) for (name, kind), row in rows}
    if isinstance(target.method, str):
        callback = getattr(ctx.model.plugin(target.component), target.method)
        return context_from(callback, ctx, Call(**{name: row[0] for name, row in fields.items()}))
    key = (target.component, target.method)
    [on] = [entry[2] for entry in ctx.model._subscriptions if entry[:2] == key]
    first = who if issubclass(target.kind, Event) else who > 0
    event = target.kind(first, **fields, **dict(target.text))
    return context_from(on._handle, ctx, event, batch=batch_of(event))
