"""The run loop: compiled chunks of steps, with checks, growth and progress between them."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from tqdm import tqdm

from jaxsim.core._arrays import when
from jaxsim.core._capacity import Capacity
from jaxsim.core._compile import Program, jit
from jaxsim.core._context import Context
from jaxsim.core._ending import Ending
from jaxsim.core._errors import SimulationError
from jaxsim.core._final import user_ids
from jaxsim.core._mistakes import explained
from jaxsim.core._model import Model
from jaxsim.core._moments import Threshold
from jaxsim.core._result import Result
from jaxsim.core._segments import check_spans, segments_of, steps_in
from jaxsim.core._setup import Setup
from jaxsim.core._state import FAULTS
from jaxsim.core._step import begin, report, running_step, stale_risks
from jaxsim.core._units import SLACK, Date, Duration, unit_days

_OPEN_STEPS = 100_000  # the most that a run with no duration may take
_STOPS = 256  # reports per chunk, at most
_CELLS = 2**22  # in all the reports of a chunk
_CHUNK_SECONDS = 0.3
_BEGUN = -1  # in place of stale bits, for a chunk in the middle of a segment

Records = dict[str, Any]  # by output, [reports, ...]


def simulate(
    model: Model | Sequence[tuple[Model, Duration]],
    people: Any,
    duration: Duration | None = None,
    *,
    start: float = 0.0,
    seed: int = 0,
    tables: Mapping[str, Any] | None = None,
    report_every: Duration | None = None,
    capacity: Capacity = None,
    max_capacity: Capacity = None,
    progress: bool | None = None,
    until: Literal["idle"] | Threshold | Duration | Date | Callable[[Context], Any] | None = None,
    debug: bool = False,
) -> Result:
    """Run a model on a starting population.

    Args:
        model: a model, or segments to run in turn as (model, duration) pairs. Segments share
            their clock, columns and outputs. When one begins, people draw again for the
            risks of the components that changed.
        people: a DataFrame or dict of arrays with `age` in years, or `birth` as a date, and the
            model's columns. `id` and `death` are optional, and so are ages where nothing uses
            them. A number stands for that many people with every column at its default.
        duration: a whole number of steps; not given with segments, and optional with `until`.
        start: the first date, in the model's unit.
        seed: the same seed and inputs give the same result.
        tables: starting rows of the components' tables, such as "unions".
        report_every: a whole number of steps; by default one. The start and end are always
            reported.
        capacity: starting rows, for every table or by table. It never changes the result.
        max_capacity: raise `CapacityError` instead of growing past this.
        progress: show a bar. By default, only in a terminal or a notebook.
        until: end sooner: at a moment; when "idle", with nothing left to happen; or after the
            first step that meets a `Threshold` or a function of the context.
        debug: run uncompiled, so that `print` and a debugger see real values. It is slow.
    """
    open_ended = until is not None and duration is None and isinstance(model, Model)
    if open_ended and isinstance(model, Model):
        duration = Duration(_OPEN_STEPS * float(model.step))
    segments = segments_of(model, duration)
    if until is not None:
        segments = [(each._with(Ending(until)), steps) for each, steps in segments]
    models, total = [each for each, _ in segments], sum(steps for _, steps in segments)
    first, step = models[0], float(models[0].step)
    every = 1 if report_every is None else steps_in(first, report_every, "report_every", least=1)
    days = 0.0 if open_ended else total * step
    setup = Setup(models, people, tables, start, seed, capacity, max_capacity, days, debug=debug)
    check_spans(segments if until is None else [(first, 0)], setup.start)
    hidden = outside_terminal() if progress is None else not progress
    bar = tqdm(total=None if open_ended else total, unit="step", disable=hidden, leave=False)
    uncompiled = jax.disable_jit() if debug else contextlib.nullcontext()
    with jax.enable_x64(True), explained(), uncompiled, bar:
        end = _run(setup, segments, every, bar)
    if open_ended and not int(end.ctx._ending):
        remedy = "Give a `duration`, or an `until` that will be met"
        raise SimulationError(f"the run had not ended after {_OPEN_STEPS:,} steps. {remedy}.")
    last = max(setup.start + int(end.ctx.step) * step, float(end.ctx._clock))
    dates = setup.start + np.arange(0, total, every) * step
    dates = np.append(dates[dates < last - SLACK * step], last)
    records = {
        name: np.concatenate([np.concatenate(parts)[: dates.size - 1], parts[-1][-1:]])
        for name, parts in jax.tree.map(lambda *parts: parts, *end.records).items()
    }
    final = [end.ctx]
    del end  # so that each table is freed as the result takes it over
    return Result(models, setup, final, dates, records)


def init(
    model: Model,
    people: Any,
    *,
    start: float = 0.0,
    seed: int = 0,
    tables: Mapping[str, Any] | None = None,
    capacity: Capacity = None,
) -> Context:
    """The context from which to call the pure `step`. The arguments are those of `simulate`."""
    setup = Setup([model], people, tables, start, seed, capacity)
    with jax.enable_x64(True), explained():
        ctx, stale = setup.first_context(), stale_risks(None, model)
        if ctx._storage.empty:  # JAX refuses compiler options inside a user's `jit` or `grad`
            return _begin_empty(model, ctx, stale)
        return jit(begin)(model, ctx, stale)


@jax.jit
def _begin_empty(model: Model, ctx: Context, stale: Array) -> Context:
    return begin(model, ctx.replace(started=np.False_), stale)


@dataclass(frozen=True)
class _Place:
    """A point that a run has reached, or can go back to."""

    ctx: Context
    segment: int = 0
    step: int = 0
    begun: bool = False
    records: tuple[Records, ...] = ()


def _run(setup: Setup, segments: list[tuple[Model, int]], every: int, bar: Any) -> _Place:
    ends = np.cumsum([steps for _, steps in segments]).tolist()
    models: list[Any] = [None, *(model for model, _ in segments)]
    uncompiled = jax.config.values["jax_disable_jit"]
    cells = sum(math.prod(map(len, o.coords.values())) for o in models[1].outputs.values())
    # Each chunk clears and copies its records, and one with people holds only a few steps.
    most = min(max(_CELLS // cells // (1 if setup.storage.empty else 16), 4), _STOPS)
    if not (uncompiled or setup.storage.empty):
        # Before the tables are filled, so that the compiler's memory does not add to theirs.
        _advance.compiled(models[1], setup.blank(), np.int32(0), np.zeros(most, np.int32))
    place, saved = _Place(setup.first_context()), None
    # Once for each segment: handing hundreds of tables over is much of a short chunk.
    handed = functools.lru_cache(1)(lambda k: jax.device_put(models[k]))
    # Without people, a step costs about as much as its outputs are large.
    chunk, filling = max(_CELLS // max(cells, 1024) * setup.storage.empty, 4), False
    while place.segment < len(segments):
        if filling:
            # A chunk consumes its context, so keep a copy when an overflow looks likely. An
            # unforeseen one goes further back, which costs time and changes nothing.
            saved = replace(place, ctx=jax.tree.map(np.array, place.ctx))
        until = min(place.step + min(chunk, every * (most - 2)), ends[place.segment])
        stops, kept = _stops(place, until, every, ends[-1])
        before, clock = _sizes(place.ctx), time.perf_counter()
        padded = np.pad(stops, (0, most - stops.size), constant_values=-1)
        before_it, model = models[place.segment : place.segment + 2]
        stale = _BEGUN if place.begun else stale_risks(before_it, model)
        advance: Any = _chunk if uncompiled else _advance
        ctx, records = advance(
            model if not place.begun else handed(place.segment + 1),
            place.ctx,
            np.int32(stale),
            padded,
        )
        sizes, rows = _sizes(ctx), setup.capacities.rows
        if any(sizes[name] > rows[name] for name in sizes):
            setup.grow(sizes, int(ctx.step))
            del ctx, place
            place, filling = _resumed(setup, saved), False
            continue
        _raise_fault(setup, ctx)
        speed = max(until - place.step, 1) / (time.perf_counter() - clock)
        longer = int(np.clip(speed * _CHUNK_SECONDS, 1, 8 * chunk))
        pace = 1.5 * longer / max(until - place.step, 1)
        filling = any(sizes[n] + pace * (sizes[n] - before[n]) > rows[n] for n in sizes)
        chunk, ended = longer, int(until == ends[place.segment])
        if int(ctx._ending):
            kept, ended = np.append(kept, stops.size - 1), len(segments) - place.segment
        new = {name: np.asarray(values)[kept] for name, values in records.items()}
        place = _Place(ctx, place.segment + ended, until, not ended, (*place.records, new))
        bar.update(until - bar.n)
    return place


def _resumed(setup: Setup, saved: _Place | None) -> _Place:
    if saved is None:
        return _Place(setup.first_context())
    return replace(saved, ctx=setup.transplanted(saved.ctx))


def _stops(
    place: _Place, until: int, every: int, last: int
) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
    """The steps at which a chunk reports, and which of those reports the result keeps."""
    first = (place.step // every + 1) * every if place.records else 0
    stops = np.append(np.arange(first, until, every), until).astype(np.int32)
    is_new = (stops > place.step) | (not place.records)
    return stops, np.flatnonzero(is_new & ((stops % every == 0) | (stops == last)))


def _chunk(model: Model, ctx: Context, stale: Array, stops: Array) -> tuple[Context, Records]:
    """Step to each stop in turn and report there, up to the first negative one."""
    ctx = when(stale != _BEGUN, lambda ctx: begin(model, ctx, stale), ctx)
    shapes = jax.eval_shape(report, model, ctx)
    blank = {name: jnp.zeros((stops.size, *s.shape), s.dtype) for name, s in shapes.items()}

    def leg(carry: tuple[Array, Context, Records]) -> tuple[Array, Context, Records]:
        i, ctx, records = carry

        def going(ctx: Context) -> Array:
            return (ctx.step < stops[i]) & ctx.sound & ~ctx.ended

        ctx = lax.while_loop(going, lambda ctx: running_step(model, ctx), ctx)
        return i + 1, ctx, {n: records[n].at[i].set(v) for n, v in report(model, ctx).items()}

    return lax.while_loop(lambda carry: stops[carry[0]] >= 0, leg, (jnp.int32(0), ctx, blank))[1:]


_advance = Program(_chunk)


def _sizes(ctx: Context) -> dict[str, int]:
    sizes = {name: table.size for name, table in ctx.tables.items()} | ctx._needs
    return {name: int(size) for name, size in sizes.items()}


def _raise_fault(setup: Setup, ctx: Context) -> None:
    code, who = divmod(int(ctx.fault), 2**32)
    if code:
        model = setup.model
        date = (setup.start + max(int(ctx.step) - 1, 0) * model.step) / unit_days(model.unit, "")
        person = f", person {user_ids(setup.population, 'people', int(ctx.archive.size))[who]}"
        raise SimulationError(f"{model.unit} {date:g}{person if who else ''}: {FAULTS[code]}.")


def outside_terminal() -> bool | None:
    return False if "ipykernel" in sys.modules else None  # given None, tqdm looks for a terminal
