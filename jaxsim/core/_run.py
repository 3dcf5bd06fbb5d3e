"""The run loop: compiled chunks of steps, with checks, growth and progress between them."""

from __future__ import annotations

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from tqdm import tqdm

from jaxsim.core._arrays import when
from jaxsim.core._capacity import Capacities, Capacity, batch_width, transplant
from jaxsim.core._compile import Program, jit
from jaxsim.core._context import FAULTS, Context
from jaxsim.core._errors import InputError, SimulationError
from jaxsim.core._model import Model
from jaxsim.core._population import Population, load, populate
from jaxsim.core._result import Result, user_ids
from jaxsim.core._step import begin, report, stale_risks, step
from jaxsim.core._units import Duration, in_days, number, unit_days, whole

MAX_SEED = 2**63 - 1
_MAX_STEPS = 10**9
_STOPS = 256  # reports per chunk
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
) -> Result:
    """Run a model on a starting population.

    Args:
        model: a model, or segments to run in turn as (model, duration) pairs. Segments share
            their clock, columns and outputs. When one begins, people draw again for the
            risks of the components that changed.
        people: a DataFrame or dict of arrays with `age` in years, or `birth` as a date, and the
            model's columns. `id` and `death` are optional.
        duration: a whole number of steps; not given with segments.
        start: the first date, in the model's unit.
        seed: the same seed and inputs give the same result.
        tables: starting rows of the components' tables, such as "unions".
        report_every: a whole number of steps; by default one. The start and end are always
            reported.
        capacity: starting rows, for every table or by table. It never changes the result.
        max_capacity: raise `CapacityError` instead of growing past this.
        progress: show a bar. By default, only in a terminal or a notebook.
    """
    segments = _segments(model, duration)
    first = segments[0][0]
    every = 1 if report_every is None else _steps(first, report_every, "report_every", least=1)
    setup = _Setup(first, people, tables, start, seed, capacity, max_capacity)
    total = sum(steps for _, steps in segments)
    hidden = _outside_terminal() if progress is None else not progress
    with jax.enable_x64(True), tqdm(total=total, unit="step", disable=hidden, leave=False) as bar:
        end = _run(setup, segments, every, bar)
    records = jax.tree.map(lambda *parts: np.concatenate(parts), *end.records)
    dates = setup.start + np.append(np.arange(0, total, every), total) * float(first.step)
    final = dict(end.ctx.tables)
    del end  # so that each table is freed as the result takes it over
    return Result(first, setup.population, final, setup.seed, dates, records)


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
    setup = _Setup(model, people, tables, start, seed, capacity, None)
    with jax.enable_x64(True):
        return jit(begin)(model, setup.first_context(), stale_risks(None, model))


class _Setup:
    """A run's checked inputs, from which its context can be built at any capacity."""

    def __init__(
        self,
        model: Model,
        people: Any,
        tables: Mapping[str, Any] | None,
        start: float,
        seed: int,
        capacity: Capacity,
        max_capacity: Capacity,
    ) -> None:
        self.model, self.seed = model, whole(seed, "seed", 0, MAX_SEED)
        self.start = number(start, "start") * unit_days(model.unit, "unit")
        self.population: Population = load(model, people, tables or {}, self.start)
        self.capacities = Capacities(self.population, capacity, max_capacity)
        self.width = batch_width(int(self.population.alive.sum()), float(model.step))

    def blank(self) -> Context:
        return Context(self.model, self.capacities.rows, self.width, self.seed, self.start)

    def first_context(self) -> Context:
        return jax.device_put(populate(self.blank(), self.population))


@dataclass(frozen=True)
class _Place:
    """A point that a run has reached, or can go back to."""

    ctx: Context
    segment: int = 0
    step: int = 0
    begun: bool = False
    records: tuple[Records, ...] = ()


def _run(setup: _Setup, segments: list[tuple[Model, int]], every: int, bar: Any) -> _Place:
    ends = np.cumsum([steps for _, steps in segments]).tolist()
    models: list[Any] = [None, *(model for model, _ in segments)]
    place, saved = _Place(setup.first_context()), None
    chunk, filling = 4, False
    while place.segment < len(segments):
        if filling:
            # A chunk consumes its context, so keep a copy when an overflow looks likely. An
            # unforeseen one goes further back, which costs time and changes nothing.
            saved = replace(place, ctx=jax.tree.map(np.array, place.ctx))
        until = min(place.step + min(chunk, every * (_STOPS - 2)), ends[place.segment])
        stops, kept = _stops(place, until, every, ends[-1])
        before, clock = _sizes(place.ctx), time.perf_counter()
        padded = np.pad(stops, (0, _STOPS - stops.size), constant_values=-1)
        before_it, model = models[place.segment : place.segment + 2]
        stale = _BEGUN if place.begun else stale_risks(before_it, model)
        ctx, records = _advance(model, place.ctx, np.int32(stale), padded)
        sizes, rows = _sizes(ctx), setup.capacities.rows
        if any(sizes[name] > rows[name] for name in sizes):
            setup.capacities.grow(sizes, int(ctx.step))
            del ctx, place
            place, filling = _resumed(setup, saved), False
            continue
        _raise_fault(setup, ctx)
        speed = max(until - place.step, 1) / (time.perf_counter() - clock)
        longer = int(np.clip(speed * _CHUNK_SECONDS, 1, 8 * chunk))
        pace = 1.5 * longer / max(until - place.step, 1)
        filling = any(sizes[n] + pace * (sizes[n] - before[n]) > rows[n] for n in sizes)
        chunk, ended = longer, until == ends[place.segment]
        new = {name: np.asarray(values)[kept] for name, values in records.items()}
        place = _Place(ctx, place.segment + ended, until, not ended, (*place.records, new))
        bar.update(until - bar.n)
    return place


def _resumed(setup: _Setup, saved: _Place | None) -> _Place:
    if saved is None:
        return _Place(setup.first_context())
    return replace(saved, ctx=transplant(saved.ctx, setup.blank()))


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
    blank = {name: jnp.zeros((_STOPS, *s.shape), s.dtype) for name, s in shapes.items()}

    def leg(carry: tuple[Array, Context, Records]) -> tuple[Array, Context, Records]:
        i, ctx, records = carry
        ctx = lax.while_loop(lambda c: (c.step < stops[i]) & c.sound, lambda c: step(model, c), ctx)
        return i + 1, ctx, {n: records[n].at[i].set(v) for n, v in report(model, ctx).items()}

    return lax.while_loop(lambda carry: stops[carry[0]] >= 0, leg, (jnp.int32(0), ctx, blank))[1:]


_advance = Program(_chunk)


def _sizes(ctx: Context) -> dict[str, int]:
    return {name: int(table.size) for name, table in ctx.tables.items()}


def _raise_fault(setup: _Setup, ctx: Context) -> None:
    code, who = divmod(int(ctx.fault), 2**32)
    if code:
        model = setup.model
        date = (setup.start + max(int(ctx.step) - 1, 0) * model.step) / unit_days(model.unit, "")
        person = f", person {user_ids(setup.population, 'people', int(ctx.archive.size))[who]}"
        raise SimulationError(f"{model.unit} {date:g}{person if who else ''}: {FAULTS[code]}.")


def _outside_terminal() -> bool | None:
    return False if "ipykernel" in sys.modules else None  # given None, tqdm looks for a terminal


def _steps(model: Model, length: Duration, where: str, *, least: int = 0) -> int:
    steps = in_days(length, where) / float(model.step)
    if abs(steps - round(steps)) > 1e-6 or not least <= round(steps) <= _MAX_STEPS:
        remedy = f"Give a whole number of steps from {least} to {_MAX_STEPS:,}"
        raise InputError(where, f"it is {steps:g} steps long", remedy)
    return round(steps)


def _segments(
    model: Model | Sequence[tuple[Model, Duration]], duration: Duration | None
) -> list[tuple[Model, int]]:
    if isinstance(model, Model) == (duration is None):
        remedy = "Give a model and a duration, or only a list of (model, duration) pairs"
        raise InputError("simulate", "the length of the run is unclear", remedy)
    pairs: Any = [(model, duration)] if isinstance(model, Model) else list(model)
    if not pairs or not all(isinstance(p, tuple) and isinstance(p[0], Model) for p in pairs):
        raise InputError("simulate", "it was given no model", "Pass Model(...) or such pairs")

    def frame(m: Model) -> tuple[Any, ...]:
        states = {c.name: c.state(dict.fromkeys(dict(m.layout), 1)) for c in m.components}
        arrays, structure = jax.tree.flatten(states)
        shapes = [np.shape(array) for array in arrays]
        return m.unit, m.whole_steps, m.step, m.layout, m.outputs, structure, shapes

    shared = frame(pairs[0][0])
    for position, (later, _) in enumerate(pairs[1:], 2):
        if frame(later) != shared:
            cause = "its clock, components, columns or outputs differ from the first segment's"
            remedy = "Keep the same components and change their parameters, to 0 if need be"
            raise InputError(f"segment {position}", cause, remedy)
    segments = [(m, _steps(m, length, "duration")) for m, length in pairs]
    whole(sum(steps for _, steps in segments), "the run's steps", 0, _MAX_STEPS)
    return segments
