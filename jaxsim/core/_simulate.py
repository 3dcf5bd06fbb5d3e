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
    """Run a model once on a starting population.

    The first run of each kind of model compiles it. A run with another seed or other values of the
    parameters usually reuses the compiled code. An `Uncertain` number takes its central value, with
    a warning. To run many seeds, scenarios or draws, use `jaxsim.batch.run`.

    Args:
        model: a `Model`; or a list of (model, duration) pairs, called segments, to run one after
            another on the same people. Segments share their clock, columns and outputs. When a
            segment begins, people's waiting times are drawn again for the components that changed.
        people: the starting population, as a DataFrame or a dict of arrays with a row for each
            person. It has `age` in years, or `birth` as a date, and the model's columns that have
            no default. `id` and `death` are optional, and so are ages if nothing uses them. A
            number stands for that many people with every column at its default.
        duration: how long to run, such as `years(10)`. It must be a whole number of steps, except
            that with a step of a week or less, whole months or years end at the nearest step. It is
            optional with `until`, and is not given with segments.
        start: the first date, 0 by default. It is a number in the model's unit, such as 2020.5, or
            a calendar date such as "2025-03-01". With a calendar date, months and years are those
            of the calendar, and the result has calendar dates.
        seed: the seed of the random numbers, 0 by default. The same seed and inputs give the same
            result.
        tables: the starting rows of the components' own tables, such as "unions", by name. By
            default none are given.
        report_every: the time between reports of the outputs, under the same rule as `duration`. By
            default it is one step. The start and the end are always reported.
        capacity: the rows to allocate at first, as one number for every table or a dict by table.
            By default they are chosen from the size of the population. Tables grow as needed, and
            their capacity never changes the result.
        max_capacity: the most rows that a table may grow to, in the same form. A run that needs
            more raises `CapacityError`. By default no limit is set.
        progress: whether to show a progress bar. By default, only in a terminal or a notebook.
        until: an optional reason to end early. It is a moment, such as `days(30)` or a date;
            "idle", to end when nothing is left to happen; or a `Threshold` or a function of the
            `Context`, to end after the first step at which it is true. Without a `duration`, it
            must be met within 100,000 steps.
        debug: run without compiling, so that `print` and a debugger see real values in your own
            components. It is slow. False by default.

    Returns:
        A `Result`. Its `series` has every output by `time`, and its `people` has a row for everyone
        who lived.

    Follow 1,000 people for ten years from age 60, at an illustrative death rate:

    >>> import jaxsim as js
    >>> from jaxsim.demography import Mortality
    >>> model = js.Model(Mortality(js.Rate(0.02, per="year")), step=js.years(1))
    >>> result = js.simulate(model, {"age": [60] * 1000}, js.years(10), start=2020, seed=1)
    >>> survivors = result.series["population"].sel(time=2030)
    >>> int(survivors + result.series["deaths"].sum())
    1000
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
    """Build the starting state of a run, so that you can call `step` on it yourself.

    To start on a calendar date with a model that holds dates or seasons, first write `model =
    model.starting_on(date)`, and give that model both to `init` and to `step`.

    Args:
        model: the `Model` to run.
        people, start, seed, tables, capacity: as for `simulate`. `step` does not grow a table, so
            the capacity must be enough for the whole run.

    Returns:
        The `Context` at the start of the run, before any step.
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
    """Make a progress bar that disappears when it is closed.

    Args:
        total: the count at which it is full, or None if that is unknown.
        unit: what it counts, such as "step" or "run".
        shown: whether to show it. With None, it shows only in a terminal or a notebook.
        done: the count to start from, 0 by default.

    Returns:
        A `tqdm` bar, to use in a `with` statement.
    """
    hidden = outside_terminal() if shown is None else not shown
    return tqdm(total=total, initial=done, unit=unit, disable=hidden, leave=False)


def outside_terminal() -> bool | None:
    return False if "ipykernel" in sys.modules else None  # given None, tqdm looks for a terminal
