"""One run, from its arguments to its result."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax
from tqdm import tqdm

from jaxsim.core._base.argument_types import Frame, names_wrong_types
from jaxsim.core._base.calendar import date_text
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import are_equal
from jaxsim.core._base.units import Duration
from jaxsim.core._builtin.moments import When, check_moments
from jaxsim.core._builtin.threshold import Threshold
from jaxsim.core._compiler.notice import progress_shown
from jaxsim.core._compiler.program import as_part_of
from jaxsim.core._compiler.xla import device_for_one_run
from jaxsim.core._hook_checks.returned_values import explained
from jaxsim.core._model.model import Model
from jaxsim.core._parallel.on_every_core import chunks_for, in_chunks
from jaxsim.core._parallel.workers import Halted, halting
from jaxsim.core._run.capacity import Capacity
from jaxsim.core._run.dates import Start, for_start, start_date
from jaxsim.core._run.loop import RunPoint, begun, run_points
from jaxsim.core._run.memory import check_room
from jaxsim.core._run.result import Result, finished
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._state.context import Context
from jaxsim.core._uncertainty.sampling import numbers_in, warn_of_central


@names_wrong_types
def simulate(
    model: Model | Sequence[tuple[Model, Duration]],
    people: int | Frame,
    duration: Duration | None = None,
    *,
    start: Start = 0.0,
    seed: int = 0,
    tables: Mapping[str, Frame] | None = None,
    report_every: Duration | None = None,
    capacity: Capacity = None,
    max_capacity: Capacity = None,
    progress: bool | None = None,
    until: Literal["idle"] | Threshold | When | Callable[[Context], Any] | None = None,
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
        duration: a whole number of steps. With a step of a week or less it can also be whole
            months or years, which end at the nearest step. It is not given with segments, and is
            optional with `until`.
        start: the first date: a number in the model's unit, or a calendar date such as
            "2025-03-01". With that, months and years are the calendar's, and the result has dates.
        seed: the same seed and inputs give the same result.
        tables: starting rows of the components' tables, by name.
        report_every: a length such as `duration` takes; by default one step. The start and end are
            always reported.
        capacity: starting rows, for every table or by table. It never changes the result.
        max_capacity: raise `CapacityError` instead of growing past this.
        progress: show a bar. By default, only in a terminal or a notebook.
        until: end sooner: at a moment; when "idle", with nothing left to happen; or after the
            first step that meets a `Threshold` or a function of the context.
        debug: run uncompiled, so that `print` and a debugger see real values. It is slow.
    """
    course = Course.of(model, duration, report_every, until, start)
    if numbers := numbers_in(course.models):
        warn_of_central(numbers)
    check_room(course, people, tables, start)
    course.foresee(people, tables, start)
    chunks = chunks_for(course, people, tables)
    if not debug and max_capacity is None and chunks.number > 1:
        counted = (course.ends[-1], "step") if chunks.in_step else (chunks.number, "chunk")
        with progress_bar(*counted, progress) as bar, progress_shown(progress), as_part_of():
            if result := in_chunks(course, people, start, seed, capacity, chunks, bar):
                return result
    setup = course.setup(people, tables, start, seed, capacity, max_capacity, debug=debug)
    bar = progress_bar(None if course.open_ended else course.ends[-1], "step", progress)
    uncompiled = jax.disable_jit() if debug else contextlib.nullcontext()
    end: list[RunPoint] = []
    with (
        jax.enable_x64(True),
        explained(),
        uncompiled,
        bar,
        progress_shown(progress),
        as_part_of(),
        device_for_one_run() as device,
    ):
        for point in run_points(setup, course, device=device):
            end[:] = [point]
            bar.update(point.step - bar.n)
            del point
            if halting():
                raise Halted
    return finished(setup, course, end)._compacted()


@names_wrong_types
def init(
    model: Model,
    people: int | Frame,
    *,
    start: Start = 0.0,
    seed: int = 0,
    tables: Mapping[str, Frame] | None = None,
    capacity: Capacity = None,
) -> Context:
    """The context from which to call the pure `step`. The arguments are those of `simulate`.

    To start on a calendar date, a model that holds dates or seasons must be
    `model.starting_on(date)`, both here and in `step`.
    """
    placed = for_start(model, start)
    if placed is not model and not are_equal(placed.components, model.components):
        date = date_text(start_date(start))
        cause = "the model holds dates or seasons, which `step` would place on another calendar"
        remedy = f"Write model = model.starting_on('{date}'), and give that to `init` and `step`"
        raise InputError("init(start=)", cause, remedy)
    setup = Setup([placed], people, tables, start, seed, capacity)
    check_moments(placed, setup.start)
    with jax.enable_x64(True), explained():
        ctx = begun(placed, setup.first_context())
    return ctx if placed is model else ctx.replace(_calendar=placed.calendar)


def progress_bar(total: int | None, unit: str, shown: bool | None, done: int = 0) -> Any:
    """By default it shows only in a terminal or a notebook."""
    hidden = outside_terminal() if shown is None else not shown
    return tqdm(total=total, initial=done, unit=unit, disable=hidden, leave=False)


def outside_terminal() -> bool | None:
    return False if "ipykernel" in sys.modules else None  # given None, tqdm looks for a terminal
