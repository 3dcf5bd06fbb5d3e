"""The run loop: compiled chunks of steps, with checks and growth between them."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core._compiler.lowering import without_collection
from jaxsim.core._compiler.program import Program, wait_for
from jaxsim.core._compiler.xla import default_device, on_device
from jaxsim.core._context import Context
from jaxsim.core._errors import SimulationError
from jaxsim.core._final import user_ids
from jaxsim.core._model import Model
from jaxsim.core._segments import Course
from jaxsim.core._setup import Setup
from jaxsim.core._state import fault_text
from jaxsim.core._step import begin_first, begin_later, report, running_step, stale_risks
from jaxsim.core._units import unit_days

_STOPS = 256  # reports per chunk, at most
_CELLS = 2**22  # in all the reports of a chunk
_FEW = 2**16  # rows of people
CHUNK_SECONDS = 0.3

Records = dict[str, Any]  # by output, [reports, ...]


@dataclass(frozen=True)
class Place:
    """A point that a run has reached, or can go back to."""

    ctx: Context
    segment: int = 0
    step: int = 0
    begun: bool = False
    records: tuple[Records, ...] = ()


def cells_in(model: Model) -> int:
    """The numbers in one report."""
    return sum(math.prod(map(len, output.coords.values())) for output in model.outputs.values())


def most_stops(setup: Setup, runs: int = 1) -> int:
    # Each chunk clears and copies its records, and one with people holds only a few steps.
    cells = cells_in(setup.model) * runs * (1 if setup.storage.empty else 16)
    return min(max(_CELLS // cells, 4), _STOPS)


def places(
    setup: Setup,
    course: Course,
    saved: Place | None = None,
    pause: int | None = None,
    device: Any = None,
) -> Iterator[Place]:
    """Each place that a run reaches from its start or from `saved`, whose arrays are the host's,
    up to its end or the step `pause`. Asking for the next consumes a place's context.

    Args:
        device: one from `device_for_one_run`, in place of the default.
    """
    ends, every = course.ends, course.every
    most = most_stops(setup)
    # Before the tables are filled, so that the compiler's memory does not add to theirs.
    ready = _programs(setup, course, saved or Place(setup.blank()), most, device)
    place = resumed(setup, saved, device)
    if place.segment == len(ends) or place.step == pause:
        yield place
    # Once for each segment: handing hundreds of tables over is much of a short chunk.
    handed = functools.lru_cache(1)(lambda k: on_device(course.models[k], device))
    # Without people, a step costs about as much as its outputs are large.
    chunk = max(_CELLS // max(cells_in(setup.model), 1024) * setup.storage.empty, 4)
    filling = False
    while place.segment < len(ends) and place.step != pause:
        if filling:
            # A chunk consumes its context, so keep a copy when an overflow looks likely. An
            # unforeseen one goes further back, which costs time and changes nothing.
            saved = replace(place, ctx=jax.tree.map(np.array, place.ctx))
        until = min(place.step + min(chunk, every * (most - 2)), ends[place.segment])
        until = min(until, pause or until)
        stops, kept = stops_of(place, until, every, ends[-1])
        before, clock = _sizes(place.ctx), time.perf_counter()
        padded = np.pad(stops, (0, most - stops.size), constant_values=-1)
        ready = ready or _programs(setup, course, place, most, device)
        (start, advance), model, ctx = ready, handed(place.segment), place.ctx
        if not place.begun:
            ctx, _ = start(model, ctx, *stale_at(course, place))
        ctx, records = advance(model, ctx, padded)
        sizes, rows = _sizes(ctx), setup.capacities.rows
        if any(sizes[name] > rows[name] for name in sizes):
            setup.grow(sizes, int(ctx.step))
            del ctx, place
            place, filling, ready = resumed(setup, saved, device), False, None
            continue
        _raise_fault(setup, ctx)
        speed = max(until - place.step, 1) / (time.perf_counter() - clock)
        longer = int(np.clip(speed * CHUNK_SECONDS, 1, 8 * chunk))
        pace = 1.5 * longer / max(until - place.step, 1)
        filling = any(sizes[n] + pace * (sizes[n] - before[n]) > rows[n] for n in sizes)
        chunk, ended = longer, int(until == ends[place.segment])
        if int(ctx._ending):
            kept, ended = np.append(kept, stops.size - 1), len(ends) - place.segment
        new = {name: np.asarray(values)[kept] for name, values in records.items()}
        place = Place(ctx, place.segment + ended, until, not ended, (*place.records, new))
        ready = None if ended else ready
        yield place


def _programs(setup: Setup, course: Course, place: Place, most: int, device: Any = None) -> Any:
    if place.segment == len(course.ends):
        return None
    model, blank = course.models[place.segment], setup.blank()
    with without_collection():
        functions = _ALONE.for_segment(model, blank, course, place, most, device)
        if not place.segment and len(course.ends) > 1:  # so that it is ready in its turn
            _compiled(_ALONE.begin_later, device, course.models[1], blank, np.int32(0))
    wait_for(*functions)
    return functions


class Programs(NamedTuple):
    """What begins a run, begins a later segment, and goes through a chunk of steps."""

    begin: Program
    begin_later: Program
    advance: Program

    def for_segment(
        self, model: Any, ctx: Context, course: Course, place: Place, most: int, device: Any = None
    ) -> tuple[Any, Any]:
        """The function that begins a place's segment, or None if it has begun, and the one that
        advances it. The one is compiled while the other is traced."""
        begin, stale = self.begin_later if place.segment else self.begin, stale_at(course, place)
        start = None if place.begun else _compiled(begin, device, model, ctx, *stale)
        return start, _compiled(self.advance, device, model, ctx, np.zeros(most, np.int32))


def _compiled(program: Program, device: Any, model: Any, ctx: Context, *others: Any) -> Any:
    few = ctx.agenda.wheel.shape[-1] <= _FEW  # so compiling takes longer than running
    return program.compiled(model, ctx, *others, device=device, quickly=few)


def begun(model: Model, ctx: Context) -> Context:
    """A first context, which it consumes, after the start of the run."""
    return _compiled(_ALONE.begin, None, model, ctx)(model, ctx)[0]


def stale_at(course: Course, place: Place) -> list[np.int32]:
    """What the start of a place's segment takes beside the model and the context."""
    k = place.segment
    return [np.int32(stale_risks(course.models[k - 1], course.models[k]))] if k else []


def resumed(setup: Setup, saved: Place | None, device: Any = None) -> Place:
    with jax.default_device(device or default_device()):
        if saved is None:
            return Place(setup.first_context())
        return replace(saved, ctx=setup.transplanted(saved.ctx))


def stops_of(
    place: Place, until: int, every: int, last: int
) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """The steps at which a chunk reports, and which of those reports the result keeps."""
    first = (place.step // every + 1) * every if place.records else 0
    stops = np.append(np.arange(first, until, every), until).astype(np.int32)
    is_new = (stops > place.step) | (not place.records)
    return stops, np.flatnonzero(is_new & ((stops % every == 0) | (stops == last)))


def chunk_of_steps(
    model: Model, ctx: Context, stops: Array, *, blind: bool = False
) -> tuple[Context, Records]:
    """Step to each stop in turn and report there, up to the first negative one.

    If `blind` it goes on past a fault or an end, so that runs side by side share one loop.
    """
    shapes = jax.eval_shape(report, model, ctx)
    blank = {name: jnp.zeros((stops.size, *s.shape), s.dtype) for name, s in shapes.items()}

    def leg(carry: tuple[Array, Context, Records]) -> tuple[Array, Context, Records]:
        i, ctx, records = carry

        def going(ctx: Context) -> Array:
            return (ctx.step < stops[i]) & (blind or ctx.sound & ~ctx.ended)

        def stepped(ctx: Context) -> Context:
            after = running_step(model, ctx)
            return after.replace(step=ctx.step + 1) if blind else after

        ctx = lax.while_loop(going, stepped, ctx)
        put = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
        return i + 1, ctx, {n: put(records[n], v, i, 0) for n, v in report(model, ctx).items()}

    return lax.while_loop(lambda carry: stops[carry[0]] >= 0, leg, (jnp.int32(0), ctx, blank))[1:]


_ALONE = Programs(
    Program(begin_first, "the start of a run"),
    Program(begin_later, "the start of a later segment"),
    Program(chunk_of_steps, "the step"),
)


def _sizes(ctx: Context) -> dict[str, int]:
    sizes = {name: table.size for name, table in ctx.tables.items()} | ctx._needs
    return {name: int(size) for name, size in sizes.items()}


def _raise_fault(setup: Setup, ctx: Context) -> None:
    if fault := int(ctx.fault):
        model, who = setup.model, fault % 2**32
        date = (setup.start + max(int(ctx.step) - 1, 0) * model.step) / unit_days(model.unit, "")
        person = f", person {user_ids(setup.population, 'people', int(ctx.archive.size))[who]}"
        raise SimulationError(f"{model.unit} {date:g}{person if who else ''}: {fault_text(fault)}.")
