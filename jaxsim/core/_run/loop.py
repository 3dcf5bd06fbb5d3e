"""The run loop: compiled chunks of steps, with checks and growth between them."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core._base.device import default_device, on_accelerator
from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.units import unit_days
from jaxsim.core._compiler.lowering import without_collection
from jaxsim.core._compiler.passes.lanes import over_lanes
from jaxsim.core._compiler.program import Program, wait_for
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._model.model import Model
from jaxsim.core._run.final_tables import user_ids
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._state.context import Context
from jaxsim.core._state.state import fault_text
from jaxsim.core._step.step import begin_first, begin_later, report, running_step

_STOPS = 256  # reports per chunk, at most
_CELLS = 2**22  # in all the reports of a chunk
_FEW = 2**16  # rows of people
CHUNK_SECONDS = 0.3

Records = dict[str, Any]  # by output, [reports, ...]


@dataclass(frozen=True)
class RunPoint:
    """A point that a run has reached, or can go back to."""

    ctx: Context
    segment: int = 0
    step: int = 0
    begun: bool = False
    records: tuple[Records, ...] = ()


def joined(place: RunPoint, axis: int = 0) -> Records:
    """All of its reports so far."""
    parts = place.records
    return {
        n: np.concatenate([part[n] for part in parts], axis) for n in (parts[0] if parts else ())
    }


def most_stops(setup: Setup, runs: int = 1) -> int:
    # Each chunk clears and copies its records, and one with people holds only a few steps.
    cells = setup.cells * runs * (1 if setup.storage.empty else 16)
    return min(max(_CELLS // cells, 4), _STOPS)


def places(
    setup: Setup,
    course: Course,
    saved: RunPoint | None = None,
    pause: int | None = None,
    device: Any = None,
    programs: Programs | None = None,
) -> Iterator[RunPoint]:
    """Each place that a run reaches from its start or from `saved`, whose arrays are the host's,
    up to its end or the step `pause`. Asking for the next consumes a place's context.

    Args:
        device: one from `device_for_one_run`, in place of the default.
    """
    ends, every = course.ends, course.every
    most = most_stops(setup)
    compiled = functools.partial(_programs, programs or ALONE, setup, course, most, device)
    # Before the tables are filled, so that the compiler's memory does not add to theirs.
    ready = compiled(saved or RunPoint(setup.blank()))
    place = resumed(setup, saved, device)
    if place.segment == len(ends) or place.step == pause:
        yield place
    # Once for each segment: handing hundreds of tables over is much of a short chunk.
    handed = functools.lru_cache(1)(
        lambda k: setup.for_all_seeds((k, device), lambda: on_device(course.models[k], device))
    )
    # Without people, a step costs about as much as its outputs are large.
    chunk = max(_CELLS // max(setup.cells, 1024) * setup.storage.empty, 4)
    lengths = setup.for_all_seeds("chunks", dict[int, int])  # by segment, in the latest run
    chunk, filling = lengths.get(place.segment, chunk), False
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
        ready = ready or compiled(place)
        (start, advance), model, ctx = ready, handed(place.segment), place.ctx
        if not place.begun:
            ctx, _ = start(model, ctx, *_stale_at(course, place))
        ctx, records = advance(model, ctx, padded)
        sizes, rows = _sizes(ctx), setup.capacities.rows
        if any(sizes[name] > rows[name] for name in sizes):
            setup.grow(sizes, int(ctx.step))
            del ctx, place
            place, filling, ready = resumed(setup, saved, device), False, None
            continue
        if error := fault_of(setup, ctx):
            raise error
        speed = max(until - place.step, 1) / (time.perf_counter() - clock)
        longer = int(np.clip(speed * CHUNK_SECONDS, 1, 8 * chunk))
        pace = 1.5 * longer / max(until - place.step, 1)
        filling = any(sizes[n] + pace * (sizes[n] - before[n]) > rows[n] for n in sizes)
        lengths[place.segment] = longer
        chunk, ended = longer, int(until == ends[place.segment])
        if int(ctx._ending):
            kept, ended = np.append(kept, stops.size - 1), len(ends) - place.segment
        new = {name: np.asarray(values)[kept] for name, values in records.items()}
        place = RunPoint(ctx, place.segment + ended, until, not ended, (*place.records, new))
        ready = None if ended else ready
        yield place


def _programs(
    programs: Programs, setup: Setup, course: Course, most: int, device: Any, place: RunPoint
) -> Any:
    if place.segment == len(course.ends):
        return None

    def compiled() -> Any:
        model, blank = course.models[place.segment], replace(place, ctx=setup.blank())
        with without_collection():
            functions = programs.for_segment(model, blank, _stale_at(course, place), most, device)
            if not place.segment and len(course.ends) > 1:  # so that it is ready in its turn
                _compiled(programs.begin_later, device, course.models[1], blank.ctx, np.int32(0))
        wait_for(*functions)
        return functions

    return setup.for_all_seeds((place.segment, place.begun, device), compiled)


class Programs(NamedTuple):
    """What begins a run, begins a later segment, and goes through a chunk of steps."""

    begin: Program
    begin_later: Program
    advance: Any  # a `Program`, or its like

    def for_segment(
        self, model: Any, place: RunPoint, stale: list[Any], most: int, device: Any
    ) -> tuple[Any, Any]:
        """The function that begins a place's segment, or None if it has begun, and the one that
        advances it. The one is compiled while the other is traced."""
        begin, ctx = self.begin_later if stale else self.begin, place.ctx
        start = None if place.begun else _compiled(begin, device, model, ctx, *stale)
        return start, _compiled(self.advance, device, model, ctx, np.zeros(most, np.int32))


def _compiled(program: Program, device: Any, model: Any, ctx: Context, *others: Any) -> Any:
    few = ctx.agenda.wheel.shape[-1] <= _FEW  # so compiling takes longer than running
    return program.compiled(model, ctx, *others, device=device, quickly=few)


def begun(model: Model, ctx: Context) -> Context:
    """A first context, which it consumes, after the start of the run."""
    return _compiled(ALONE.begin, None, model, ctx)(model, ctx)[0]


def _stale_at(course: Course, place: RunPoint) -> list[np.int32]:
    """What the start of a place's segment takes beside the model and the context."""
    return [course.stale[place.segment]] if place.segment else []


def resumed(setup: Setup, saved: RunPoint | None, device: Any = None) -> RunPoint:
    with jax.default_device(device or default_device()):
        if saved is None:
            return RunPoint(setup.first_context())
        return replace(saved, ctx=setup.transplanted(saved.ctx))


def stops_of(
    place: RunPoint, until: int, every: int, last: int
) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """The steps at which a chunk reports, and which of those reports the result keeps."""
    first = (place.step // every + 1) * every if place.records else 0
    stops = np.append(np.arange(first, until, every), until).astype(np.int32)
    is_new = (stops > place.step) | (not place.records)
    return stops, np.flatnonzero(is_new & ((stops % every == 0) | (stops == last)))


def chunk_of_steps(
    model: Model, ctx: Context, stops: Array, *, now: Array | None = None
) -> tuple[Context, Records]:
    """Step to each stop in turn and report there, up to the first negative one.

    Args:
        now: for lanes, the step of all those that are still going. Counted apart from their own,
            it stays one number.
    """
    shapes = jax.eval_shape(report, model, ctx)
    blank = {name: jnp.zeros((stops.size, *s.shape), s.dtype) for name, s in shapes.items()}

    def leg(carry: tuple[Array, Any, Context, Records]) -> tuple[Array, Any, Context, Records]:
        i, now, ctx, records = carry

        def going(state: tuple[Any, Context]) -> Array:
            now, ctx = state
            early = (ctx.step if now is None else now) < stops[i]
            return early & ctx.sound & ~ctx.ended & ~ctx._waits

        def stepped(state: tuple[Any, Context]) -> tuple[Any, Context]:
            now, ctx = state
            if now is None:
                return None, running_step(model, ctx)
            return now + 1, running_step(model, ctx.replace(step=now))

        _, ctx = lax.while_loop(going, stepped, (now, ctx))
        put = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
        records = {n: put(records[n], v, i, 0) for n, v in report(model, ctx).items()}
        return i + 1, None if now is None else stops[i], ctx, records

    first = jnp.int32(0), now, ctx, blank
    return lax.while_loop(lambda carry: stops[carry[0]] >= 0, leg, first)[2:]


def _alone(function: Callable[..., Any], purpose: str) -> Program:
    """On an accelerator a run goes as the one lane of a batch, which does a little work under a
    mask where asking whether to do it would wait for the host."""

    @functools.wraps(function)
    def shaped(model: Model, ctx: Context, *others: Array) -> Any:
        if not on_accelerator() or jax.config.values["jax_disable_jit"]:
            return function(model, ctx, *others)
        own = {"now": ctx.step} if function is chunk_of_steps else {}
        lane = jax.tree.map(lambda leaf: leaf[None], ctx)
        results = over_lanes(lambda ctx: function(model, ctx, *others, **own), [lane], [True])
        return jax.tree.map(lambda leaf: leaf[0], results)

    return Program(shaped, purpose)


ALONE = Programs(
    _alone(begin_first, "the start of a run"),
    _alone(begin_later, "the start of a later segment"),
    _alone(chunk_of_steps, "the step"),
)


def sizes_in(ctx: Context) -> dict[str, Any]:
    """The rows that each table and queue has had to hold."""
    return {name: table.size for name, table in ctx.tables.items()} | ctx._needs


def _sizes(ctx: Context) -> dict[str, int]:
    return {name: int(size) for name, size in sizes_in(ctx).items()}


def fault_of(setup: Setup, ctx: Context) -> SimulationError | None:
    if not (fault := int(ctx.fault)):
        return None
    model, who = setup.model, fault % 2**32
    date = (setup.start + max(int(ctx.step) - 1, 0) * model.step) / unit_days(model.unit, "")
    person = f", person {user_ids(setup.population, 'people', int(ctx.archive.size))[who]}"
    return SimulationError(f"{model.unit} {date:g}{person if who else ''}: {fault_text(fault)}.")
