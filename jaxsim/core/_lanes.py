"""Several runs side by side in one compiled step, under `vmap`."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsim.core._compiler.program import Program, wait_for
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._context import Context
from jaxsim.core._loop import (
    CHUNK_SECONDS,
    Place,
    Programs,
    chunk_of_steps,
    most_stops,
    resumed,
    stale_at,
    stops_of,
)
from jaxsim.core._model import Model
from jaxsim.core._segments import Course
from jaxsim.core._setup import Setup
from jaxsim.core._step import begin_first, begin_later, stale_risks


def _side_by_side(function: Callable[..., Any], varied: bool, purpose: str) -> Program:
    """The program of a function over lanes, which each have a model of their own if `varied`."""

    def over_lanes(model: Model, ctx: Context, *shared: Array) -> Any:
        # All share the clock, so that what depends only on it is worked out once.
        clock = {"step": ctx.step[0], "start": ctx.start[0]}
        step = model.step[0] if varied else model.step

        def lane(model: Model, ctx: Context) -> Any:
            return function(model.replace(step=step), ctx.replace(**clock), *shared)

        return jax.vmap(lane, (0 if varied else None, 0))(model, ctx)

    return Program(
        over_lanes, f"{purpose} in lanes of {'many models' if varied else 'one'}", fuse=False
    )


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "the start of a run": begin_first,
    "the start of a later segment": begin_later,
    "the step": functools.partial(chunk_of_steps, blind=True),
}
_PROGRAMS = {
    varied: Programs(*(_side_by_side(each, varied, name) for name, each in _FUNCTIONS.items()))
    for varied in (False, True)
}


def stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def can_share(setups: Sequence[Setup], courses: Sequence[Course]) -> bool:
    """Whether these runs differ only in their numbers."""

    def form(setup: Setup, course: Course) -> Any:
        leaves, structure = jax.tree.flatten(course.models)
        shapes = [(np.shape(leaf), leaf.dtype) for leaf in leaves]
        pairs = zip(course.models, course.models[1:], strict=False)
        clock = float(setup.model.step), course.ends, [stale_risks(*pair) for pair in pairs]
        return structure, shapes, clock, setup.storage, setup.capacities.rows

    distinct = {id(course): (s, course) for s, course in zip(setups, courses, strict=True)}
    first, *others = (form(*each) for each in distinct.values())
    return not courses[0].may_stop and all(other == first for other in others)


def lanes_of(
    setups: Sequence[Setup],
    courses: Sequence[Course],
    saved: Sequence[Place | None],
    varied: bool,
    pause: int | None = None,
) -> Iterator[Place]:
    """As `places`, with the runs along a first axis. They must all be at one step.

    Args:
        varied: each has its own model, and not only its own seed.
    """
    course, most = courses[0], most_stops(setups[0], len(setups))
    ends, every = course.ends, course.every
    starts = [resumed(*each) for each in zip(setups, saved, strict=True)]
    records = [
        jax.tree.map(lambda *parts: np.concatenate(parts), *p.records or [{}]) for p in starts
    ]
    place = replace(
        starts[0],
        ctx=stacked([start.ctx for start in starts]),
        records=(stacked(records),) if starts[0].records else (),
    )
    del starts
    chunk, model = 16, None
    while place.segment < len(ends) and place.step != pause:
        k, ctx = place.segment, place.ctx
        if model is None or not place.begun:
            model = on_device(
                stacked([c.models[k] for c in courses]) if varied else course.models[k]
            )
            start, advance = _PROGRAMS[varied].for_segment(model, ctx, course, place, most)
            wait_for(start, advance)
            ctx = ctx if start is None else start(model, ctx, *stale_at(course, place))[0]
        until = min(place.step + min(chunk, every * (most - 2)), ends[k], pause or ends[k])
        stops, kept = stops_of(place, until, every, ends[-1])
        padded = np.pad(stops, (0, most - stops.size), constant_values=-1)
        clock = time.perf_counter()
        ctx, found = advance(model, ctx, padded)
        new = {name: np.asarray(values)[:, kept] for name, values in found.items()}
        speed = max(until - place.step, 1) / (time.perf_counter() - clock)
        chunk, ended = int(np.clip(speed * CHUNK_SECONDS, 1, 8 * chunk)), until == ends[k]
        place = Place(ctx, k + 1 if ended else k, until, not ended, (*place.records, new))
        yield place


def lane(place: Place, which: int) -> Place | None:
    """One run's own place, from one on the host. None if it overflowed, failed or was stopped, as
    it must then be run alone."""
    ctx, records = jax.tree.map(lambda leaf: leaf[which], (place.ctx, place.records))
    fits = [table.size <= table.capacity for table in ctx.tables.values()]
    fits += [ctx._needs[name] <= rows for name, rows in ctx._room]
    sound = all(fits) and not ctx.fault and not ctx._ending
    return replace(place, ctx=ctx, records=records) if sound else None
