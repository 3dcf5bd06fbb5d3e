"""Several runs side by side in one compiled step, each in a lane of its arrays."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.pytree import stacked
from jaxsim.core._compiler.passes.lanes import over_lanes
from jaxsim.core._compiler.program import Program, wait_for
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._model.model import Model
from jaxsim.core._run.loop import (
    Leg,
    Programs,
    RunPoint,
    fault_of,
    joined,
    leg_of_steps,
    most_stops,
    next_length,
    sizes_in,
)
from jaxsim.core._run.memory import bytes_in, series_bytes
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._state.context import Context
from jaxsim.core._state.state import seed_words
from jaxsim.core._step.start import begin_first, begin_later


@dataclass(eq=False)
class Run:
    """One to be made, from its start or from a `saved` point whose arrays are the host's."""

    course: Course
    setup: Setup
    saved: RunPoint | None = None


class Overflow(NamedTuple):
    """The sizes that a lane's tables needed at a step."""

    sizes: dict[str, int]
    step: int


Outcome = RunPoint | Overflow | SimulationError


def _programs(*, varied: bool) -> Programs:
    """For lanes that each have a model of their own if `varied`, and otherwise only a seed."""

    def in_lanes(function: Callable[..., Any], model: Model, ctx: Context, *own: Array) -> Any:
        # All share the clock, so that what depends only on it is worked out once.
        def lane(model: Model, ctx: Context, step: Array, start: Array, *own: Array) -> Any:
            return function(model.replace(step=step), ctx.replace(start=start), *own)

        arguments = model, ctx, model.step[0] if varied else model.step, ctx.start[0], *own
        return over_lanes(lane, arguments, (varied, True, False, False, *[True] * len(own)))

    def begin_lanes(model: Model, ctx: Context) -> Any:
        return in_lanes(begin_first, model, ctx)

    def begin_later_lanes(model: Model, ctx: Context, stale: Array) -> Any:
        return in_lanes(begin_later, model, ctx, stale)

    def leg_of_lanes(model: Model, ctx: Context, stops: Array) -> Any:
        now = ctx.step.max()  # a lane that is behind is over
        return in_lanes(lambda model, ctx: leg_of_steps(model, ctx, stops, now=now), model, ctx)

    where = f"in lanes of {'many models' if varied else 'one'}"
    return Programs(
        Program(begin_lanes, f"the start of a run {where}"),
        Program(begin_later_lanes, f"the start of a later segment {where}"),
        Program(leg_of_lanes, f"the step {where}"),
    )


_PROGRAMS = {varied: _programs(varied=varied) for varied in (False, True)}


def can_share(runs: Sequence[Run]) -> bool:
    """Whether these runs differ only in their numbers, and are at one step."""
    forms = ((run.course.form, run.setup.storage, run.setup.capacities.rows) for run in runs)
    first, *others = zip(forms, (_origin(run.saved) for run in runs), strict=True)
    return all(other == first for other in others)


def _origin(point: RunPoint | None) -> Any:
    return point and (point.segment, point.step, point.begun)


class Lanes:
    """Runs that `can_share`, under way. A lane that ends, fails or overflows goes idle.

    Args:
        width: the lanes of the compiled step. Those without a run repeat the last.
        varied: compile the step for a model in each lane even if these runs share one, as others
            will not.
    """

    def __init__(self, runs: Sequence[Run], width: int, device: Any, *, varied: bool) -> None:
        self._count, self._runs = len(runs), [*runs, *[runs[-1]] * (width - len(runs))]
        varied |= len({tuple(map(id, run.course.models)) for run in runs}) > 1
        self._device, self._varied, self._programs = device, varied, _PROGRAMS[varied]
        self._course, self._most = runs[0].course, most_stops(runs[0].setup, width)
        self._over: dict[int, Outcome] = {}  # by lane
        one = runs[0].setup.blank()
        blank = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (width, *np.shape(leaf))), one)
        saved = runs[0].saved or RunPoint(blank)
        earlier = [joined(run.saved) for run in self._runs if run.saved]
        records = (stacked(earlier),) if saved.records else ()
        self._point = replace(saved, ctx=blank, records=records)
        self._ready: Any = None

    def compiled(self) -> tuple[Any, Any, Model, list[Any]]:
        """For the present segment: the function that begins it, or None; the one that advances
        it; its model; and what else its start takes."""
        if self._ready is None:
            point, k = self._point, min(self._point.segment, len(self._course.ends) - 1)
            models = [run.course.models[k] for run in self._runs]
            model = on_device(stacked(models) if self._varied else models[0], self._device)
            stale = [np.array([run.course.stale[k] for run in self._runs])] if k else []
            functions = self._programs.for_segment(model, point, stale, self._most, self._device)
            wait_for(*functions)
            self._ready = *functions, model, stale
        return self._ready

    def bytes_needed(self) -> tuple[int, int]:
        """On the device, by the compiled step's own account; and beside that on the host, which
        holds the tables while it fills or reads them, and the series."""
        start, advance, *_ = self.compiled()
        on_host = bytes_in(self._point.ctx) + len(self._runs) * series_bytes(self._course)
        return max(each.bytes_needed() for each in (start, advance) if each), on_host

    def steps(self, pause: int | None = None) -> Iterator[int]:
        """Go on to the end or to the step `pause`, and give the step after each leg."""
        ends, length = self._course.ends, 16
        self._point = replace(self._point, ctx=on_device(self._contexts(), self._device))
        while (point := self._point).segment < len(ends) and point.step != pause:
            if len(self._over) == self._count:
                return
            (start, advance, model, stale), ctx = self.compiled(), point.ctx
            if not point.begun:
                ctx, _ = start(model, ctx, *stale)
            leg, began = Leg.of(self._course, point, length, self._most, pause), time.perf_counter()
            ctx, found = advance(model, ctx, leg.stops)
            found = {name: np.asarray(values) for name, values in found.items()}
            length = next_length(length, leg.until - point.step, began)
            records = (*point.records, {name: own[:, leg.kept] for name, own in found.items()})
            goes_on = leg.until < ends[point.segment]
            self._point = RunPoint(ctx, point.segment + (not goes_on), leg.until, goes_on, records)
            self._ready = self._ready if goes_on else None
            self._note_those_over({name: own[:, [leg.last]] for name, own in found.items()})
            yield leg.until

    def _contexts(self) -> Context:
        if self._runs[0].saved:
            saved = ((run.setup, run.saved.ctx) for run in self._runs if run.saved)
            return stacked([setup.transplanted(ctx, on_host=True) for setup, ctx in saved])
        # The seeds of one model share their population, and all else but their seed.
        setups = {id(run.setup.population): run.setup for run in self._runs}
        firsts = {key: setup.first_context(on_host=True) for key, setup in setups.items()}
        seeds = np.array([seed_words(run.setup.seed, run.setup.start) for run in self._runs])
        return stacked([firsts[id(run.setup.population)] for run in self._runs]).replace(seed=seeds)

    def _note_those_over(self, last: dict[str, Any]) -> None:
        """Take out the lanes that have just gone idle, given the leg's last report."""
        ctx, rows = self._point.ctx, self._runs[0].setup.capacities.rows
        sizes = {name: np.asarray(size) for name, size in sizes_in(ctx).items()}
        full = np.any([size > rows[name] for name, size in sizes.items()], 0)
        idle = full | (np.asarray(ctx.fault) != 0) | (np.asarray(ctx._ending) != 0)
        lanes = [k for k in np.flatnonzero(idle[: self._count]).tolist() if k not in self._over]
        for k, point in zip(lanes, self._points(lanes, copied=True), strict=True):
            if full[k]:
                own = {name: int(size[k]) for name, size in sizes.items()}
                self._over[k] = Overflow(own, int(point.ctx.step))
            else:
                records = (*point.records, {name: values[k] for name, values in last.items()})
                ended = RunPoint(point.ctx, len(self._course.ends), point.step, False, records)
                self._over[k] = fault_of(self._runs[k].setup, point.ctx) or ended

    def _points(self, lanes: Sequence[int], *, copied: bool = False) -> Iterator[RunPoint]:
        """Unless they are `copied`, their arrays last only until the next leg."""
        if not lanes:
            return
        leaves, structure = jax.tree.flatten(self._point.ctx)
        leaves, records = list(map(np.asarray, leaves)), joined(self._point, axis=1)
        for k in lanes:
            arrays = [leaf[k].copy() if copied else leaf[k] for leaf in leaves]
            ctx = jax.tree.unflatten(structure, arrays)
            own = {name: values[k] for name, values in records.items()}
            yield replace(self._point, ctx=ctx, records=(own,))

    def outcomes(self) -> list[Outcome]:
        """Where each run is now, or what stopped it."""
        going = [k for k in range(self._count) if k not in self._over]
        found = self._over | dict(zip(going, self._points(going), strict=True))
        return [found[k] for k in range(self._count)]
