"""The run loop: compiled legs of some steps each, with checks and growth between them."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core._base.device import default_device
from jaxsim.core._base.errors import SimulationError
from jaxsim.core._compiler.lowering import without_collection
from jaxsim.core._compiler.program import Program, wait_for
from jaxsim.core._compiler.xla import on_device
from jaxsim.core._model.model import Model
from jaxsim.core._run.dates import date_shown
from jaxsim.core._run.final_tables import user_ids
from jaxsim.core._run.programs import START, alone
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._state.context import Context
from jaxsim.core._state.state import fault_text
from jaxsim.core._step.start import begin_later
from jaxsim.core._step.step import report, running_step

_STOPS = 256  # reports per leg, at most
_CELLS = 2**22  # in all the reports of a leg
_FEW = 2**16  # rows of people
LEG_SECONDS = 0.3

Records = dict[str, Any]  # by output, [reports, ...]


@dataclass(frozen=True)
class RunPoint:
    """A point that a run has reached, or can go back to."""

    ctx: Context
    segment: int = 0
    step: int = 0
    begun: bool = False
    records: tuple[Records, ...] = ()


def joined(point: RunPoint, axis: int = 0) -> Records:
    """All of its reports so far."""
    parts = point.records
    names = parts[0] if parts else ()
    return {name: np.concatenate([part[name] for part in parts], axis) for name in names}


def most_stops(setup: Setup, runs: int = 1) -> int:
    # Each leg clears and copies its records, and one with people holds only a few steps.
    cells = setup.cells * runs * (1 if setup.storage.empty else 16)
    return min(max(_CELLS // cells, 4), _STOPS)


class Leg(NamedTuple):
    """The steps of one call to the compiled program.

    Attributes:
        until: the step at which it ends.
        stops: the steps at which it reports, padded with -1.
        kept: the positions of the reports that the result keeps.
        last: the position of the last report.
    """

    until: int
    stops: NDArray[np.int32]
    kept: NDArray[np.intp]
    last: int

    @classmethod
    def of(cls, course: Course, point: RunPoint, steps: int, most: int, pause: int | None) -> Leg:
        """From a point, with no more than so many steps and `most` stops."""
        every, end = course.every, course.ends[point.segment]
        until = min(point.step + min(steps, every.fewest * (most - 2)), end, pause or end)
        first = point.step + 1 if point.records else 0
        stops = np.append(every.between(first, until), until).astype(np.int32)
        is_new = (stops > point.step) | (not point.records)
        is_report = (stops < until) | (every.ends_at(until) or until == course.ends[-1])
        kept = np.flatnonzero(is_new & is_report)
        padded = np.pad(stops, (0, most - stops.size), constant_values=-1)
        return cls(until, padded, kept, stops.size - 1)


def next_length(length: int, steps: int, began: float) -> int:
    """The steps for the next leg, after one of this `length` took so many from a time."""
    speed = max(steps, 1) / (time.perf_counter() - began)
    return int(np.clip(speed * LEG_SECONDS, 1, 8 * length))


def run_points(
    setup: Setup,
    course: Course,
    saved: RunPoint | None = None,
    pause: int | None = None,
    device: Any = None,
    programs: Programs | None = None,
) -> Iterator[RunPoint]:
    """Each point that a run reaches from its start or from `saved`, whose arrays are the host's,
    up to its end or the step `pause`. Asking for the next consumes a point's context.

    Args:
        device: one from `device_for_one_run`, in place of the default.
    """
    run = _RunLoop(setup, course, saved, device, programs or ALONE)
    if run.is_over(pause):
        yield run.point
    while not run.is_over(pause):
        run.save_if_filling()
        if run.go_one_leg(pause):
            yield run.point
        else:
            run.go_back()


class _RunLoop:
    """One run under way: the point that it has reached, and the last that it can go back to."""

    def __init__(
        self, setup: Setup, course: Course, saved: RunPoint | None, device: Any, programs: Programs
    ) -> None:
        self._setup, self._course, self._saved, self._device = setup, course, saved, device
        self._most, self._is_filling = most_stops(setup), False
        self._compile = functools.partial(_programs, programs, setup, course, self._most, device)
        # Before the tables are filled, so that the compiler's memory does not add to theirs.
        self._ready = self._compile(saved or RunPoint(setup.blank()))
        self.point = resumed(setup, saved, device)
        self._model: Any = None  # the present segment's, on the device
        self._lengths = setup.for_all_seeds("legs", dict[int, int])  # by segment, in the last run
        # Without people, a step costs about as much as its outputs are large.
        usual = max(_CELLS // max(setup.cells, 1024) * setup.storage.empty, 4)
        self._length = self._lengths.get(self.point.segment, usual)

    def is_over(self, pause: int | None) -> bool:
        return self.point.segment == len(self._course.ends) or self.point.step == pause

    def save_if_filling(self) -> None:
        """A leg consumes its context, so keep a copy when an overflow looks likely. An unforeseen
        one goes further back, which costs time and changes nothing."""
        if self._is_filling:
            self._saved = replace(self.point, ctx=jax.tree.map(np.array, self.point.ctx))

    def go_one_leg(self, pause: int | None) -> bool:
        """False if a table overflowed. It has then been given more rows."""
        setup, point = self._setup, self.point
        leg = Leg.of(self._course, point, self._length, self._most, pause)
        before, began = _sizes(point.ctx), time.perf_counter()
        ctx, records = self._run(leg)
        sizes, rows = _sizes(ctx), setup.capacities.rows
        if any(sizes[name] > rows[name] for name in sizes):
            setup.grow(sizes, int(ctx.step))
            return False
        if error := fault_of(setup, ctx):
            raise error
        steps = max(leg.until - point.step, 1)
        self._length = self._lengths[point.segment] = next_length(self._length, steps, began)
        pace = 1.5 * self._length / steps
        self._is_filling = any(sizes[n] + pace * (sizes[n] - before[n]) > rows[n] for n in sizes)
        self._arrive(leg, ctx, records)
        return True

    def go_back(self) -> None:
        """To the saved point or the start, in the larger tables."""
        del self.point  # first, or both sets of tables would be held
        self.point = resumed(self._setup, self._saved, self._device)
        self._is_filling, self._ready, self._model = False, None, None

    def _run(self, leg: Leg) -> tuple[Context, Records]:
        point, ctx, device = self.point, self.point.ctx, self._device
        start, advance = self._ready = self._ready or self._compile(point)
        if self._model is None:  # handing hundreds of tables over is much of a short leg
            hand_over = functools.partial(on_device, self._course.models[point.segment], device)
            self._model = self._setup.for_all_seeds((point.segment, device), hand_over)
        if not point.begun:
            ctx, _ = start(self._model, ctx, *_stale_at(self._course, point))
        return advance(self._model, ctx, leg.stops)

    def _arrive(self, leg: Leg, ctx: Context, records: Records) -> None:
        """Keep a leg's reports, and go on to the next segment if this one is over."""
        segment, kept, ends = self.point.segment, leg.kept, self._course.ends
        if int(ctx._ending):
            segment, kept = len(ends), np.append(kept, leg.last)
        elif leg.until == ends[segment]:
            segment += 1
        if not (goes_on := segment == self.point.segment):
            self._ready = self._model = None
        new = {name: np.asarray(values)[kept] for name, values in records.items()}
        self.point = RunPoint(ctx, segment, leg.until, goes_on, (*self.point.records, new))


def _programs(
    programs: Programs, setup: Setup, course: Course, most: int, device: Any, point: RunPoint
) -> Any:
    if point.segment == len(course.ends):
        return None

    def compiled() -> Any:
        model, blank = course.models[point.segment], replace(point, ctx=setup.blank())
        with without_collection():
            functions = programs.for_segment(model, blank, _stale_at(course, point), most, device)
            if not point.segment and len(course.ends) > 1:  # so that it is ready in its turn
                _compiled(programs.begin_later, device, course.models[1], blank.ctx, np.int32(0))
        wait_for(*functions)
        return functions

    return setup.for_all_seeds((point.segment, point.begun, device), compiled)


class Programs(NamedTuple):
    """What begins a run, begins a later segment, and goes through a leg."""

    begin: Program
    begin_later: Program
    advance: Any  # a `Program`, or its like

    def for_segment(
        self, model: Any, point: RunPoint, stale: list[Any], most: int, device: Any
    ) -> tuple[Any, Any]:
        """The function that begins a point's segment, or None if it has begun, and the one that
        advances it. The one is compiled while the other is traced."""
        begin, ctx = self.begin_later if stale else self.begin, point.ctx
        start = None if point.begun else _compiled(begin, device, model, ctx, *stale)
        return start, _compiled(self.advance, device, model, ctx, np.zeros(most, np.int32))


def _compiled(program: Program, device: Any, model: Any, ctx: Context, *others: Any) -> Any:
    few = ctx.agenda.wheel.shape[-1] <= _FEW  # so compiling takes longer than running
    return program.compiled(model, ctx, *others, device=device, quickly=few)


def begun(model: Model, ctx: Context) -> Context:
    """A first context, which it consumes, after the start of the run."""
    return _compiled(ALONE.begin, None, model, ctx)(model, ctx)[0]


def _stale_at(course: Course, point: RunPoint) -> list[np.int32]:
    """What the start of a point's segment takes beside the model and the context."""
    return [course.stale[point.segment]] if point.segment else []


def resumed(setup: Setup, saved: RunPoint | None, device: Any = None) -> RunPoint:
    with jax.default_device(device or default_device()):
        if saved is None:
            return RunPoint(setup.first_context())
        return replace(saved, ctx=setup.transplanted(saved.ctx))


def leg_of_steps(
    model: Model, ctx: Context, stops: Array, *, now: Array | None = None
) -> tuple[Context, Records]:
    """Step to each stop in turn and report there, up to the first negative one.

    Args:
        now: for lanes, the step of all those that are still going. Counted apart from their own,
            it stays one number.
    """
    shapes = jax.eval_shape(report, model, ctx)
    blank = {name: jnp.zeros((stops.size, *s.shape), s.dtype) for name, s in shapes.items()}

    def to_stop(carry: tuple[Array, Any, Context, Records]) -> tuple[Array, Any, Context, Records]:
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
    return lax.while_loop(lambda carry: stops[carry[0]] >= 0, to_stop, first)[2:]


ALONE = Programs(
    START,
    alone(begin_later, "the start of a later segment"),
    alone(leg_of_steps, "the step", takes_step=True),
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
    date = date_shown(model, setup.start + max(int(ctx.step) - 1, 0) * model.step)
    person = f", person {user_ids(setup.population, 'people', int(ctx.archive.size))[who]}"
    return SimulationError(f"{date}{person if who else ''}: {fault_text(fault)}.")
