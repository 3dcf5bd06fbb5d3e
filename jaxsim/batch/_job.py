"""What a worker does with its share of a batch's runs."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsim.batch._branching import branched
from jaxsim.batch._chunks import chunk_of, with_own_ids
from jaxsim.batch._design import Design
from jaxsim.batch._states import State, place_of, state_of
from jaxsim.core import CapacityError, InputError, Result, SimulationError
from jaxsim.core._lanes import can_share, lane, lanes_of
from jaxsim.core._loop import Place, places
from jaxsim.core._memory import as_text, run_bytes
from jaxsim.core._mistakes import explained
from jaxsim.core._run import finished
from jaxsim.core._segments import Course
from jaxsim.core._setup import Setup
from jaxsim.core._workers import Halted, halting

Record = dict[str, Any]  # a run's number, with its error, its state, or its series and tables
_NOTING = threading.Lock()
_SECONDS = 60  # between a run's checkpoints, or ten times as long as one takes


class Task(NamedTuple):
    """Runs that a worker is given at once.

    Attributes:
        runs: their numbers.
        states: from which each goes on, if it has begun.
        branches: those states are the run-in's.
        width: the lanes of the compiled step, or 0 to run them in turn.
        pauses: they stop at the end of the run-in.
    """

    runs: Sequence[int]
    states: Sequence[State | None]
    branches: bool = False
    width: int = 0
    pauses: bool = False


class Outgrown(CapacityError):
    """A run's tables grew past its share of the memory."""


class Job:
    """What all of a batch's tasks share, and the doing of one.

    Attributes:
        every: the seconds between savings of a run that is under way, if the user chose them.
        allowance: the bytes that one task may take.
        store: where a run that is under way is saved, if anywhere.
        rows: the largest that each table has had to be, so that later runs need not grow.
    """

    def __init__(self, design: Design, every: float | None, debug: bool) -> None:
        self.design, self.every, self.debug = design, every, debug
        self.allowance = math.inf
        self.store: Any = None
        self.rows: dict[str, int] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_inputs"}

    @functools.cached_property
    def _inputs(self) -> Any:
        @functools.lru_cache(1)
        def inputs(scenario: int, draw: int, chunk: int) -> tuple[Course, Setup]:
            design = self.design
            whole = design.course(scenario, draw) if draw else design.firsts[scenario]
            course, people = chunk_of(design, whole, chunk)
            return course, course.setup(people, design.tables, design.start, 0, debug=self.debug)

        return inputs

    def prepared(self, number: int, state: State | None = None) -> tuple[Course, Setup]:
        run = self.design.run(number)
        course, setup = self._inputs(run.scenario, run.draw, run.chunk)
        self._note(setup.capacities.rows)
        self._note(dict(state["rows"]) if state else {})
        own = setup.seeded(self.design.seeds[run.seed], self.rows)
        own.on_growth = functools.partial(self._grown, course)
        return course, own

    def _note(self, rows: dict[str, int]) -> None:
        with _NOTING:  # and a new dict, as other threads are reading the old one
            self.rows = self.rows | {
                n: size for n, size in rows.items() if size > self.rows.get(n, 0)
            }

    def _grown(self, course: Course, setup: Setup) -> None:
        if (need := run_bytes(setup, course)) > self.allowance:
            raise Outgrown(
                f"its tables grew to need about {as_text(need)}, and it may use "
                f"{as_text(self.allowance)}. Allow more `memory`, or start with fewer people."
            )
        self._note(setup.capacities.rows)

    def do(self, task: Task) -> list[Record]:
        uncompiled = jax.disable_jit() if self.debug else contextlib.nullcontext()
        with jax.enable_x64(True), explained(), uncompiled:
            done = self._side_by_side(task) if task.width else {}
            pairs = zip(task.runs, task.states, strict=True)
            return [done.get(run) or self._alone(run, state, task) for run, state in pairs]

    def _alone(self, number: int, state: State | None, task: Task) -> Record:
        try:
            course, setup = self.prepared(number, state)
        except InputError as error:  # of this draw alone, as the first has been checked
            return failure(number, error)
        try:
            saved = _origin(state, setup, course, task)
            reached = places(setup, course, saved, self.design.pause if task.pauses else None)
            end = self._followed(reached, lambda place: {number: state_of(place, setup)})
            if task.pauses:
                return {"run": number, "state": state_of(end.pop(), setup)}
            return self._record(number, setup, finished(setup, course, end))
        except (SimulationError, MemoryError) as error:
            return failure(number, error)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            return failure(number, MemoryError())

    def _followed(
        self, reached: Iterator[Place], states: Callable[[Place], dict[int, State]]
    ) -> list[Place]:
        """The last place, having saved one now and then, and when halted."""
        due = time.monotonic() + (_SECONDS if self.every is None else self.every)
        end: list[Place] = []
        for place in reached:
            end[:] = [place]
            halted, now = halting(), time.monotonic()
            if self.store is not None and (halted or now >= due):
                for run, state in states(place).items():
                    self.store.save_state(run, state)
                    del state  # or the next chunk could not reuse its arrays
                usual = max(_SECONDS, 10 * (time.monotonic() - now))
                due = time.monotonic() + (usual if self.every is None else self.every)
            del place
            if halted:
                raise Halted
        return end

    def lanes(self, task: Task) -> tuple[list[Course], list[Setup], Iterator[Place]] | None:
        """Its runs side by side, with the last repeated to fill the width; if they can be."""
        filled = np.minimum(np.arange(task.width), len(task.runs) - 1)
        runs, states = [task.runs[k] for k in filled], [task.states[k] for k in filled]
        try:
            pairs = [self.prepared(*each) for each in zip(runs, states, strict=True)]
        except InputError:
            return None
        courses = [course for course, _ in pairs]
        rows = self.rows
        setups = [setup.seeded(setup.seed, rows) for _, setup in pairs]
        saved = [_origin(*each, task) for each in zip(states, setups, courses, strict=True)]
        origins = {(place.segment, place.step) if place else None for place in saved}
        fits = task.width * run_bytes(setups[0], courses[0]) <= self.allowance
        if len(origins) > 1 or not fits or not can_share(setups, courses):
            return None
        varied = self.design.draws is not None or self.design.shape[-1] > 1
        pause = self.design.pause if task.pauses else None
        return courses, setups, lanes_of(setups, courses, saved, varied, pause)

    def _side_by_side(self, task: Task) -> dict[int, Record]:
        """The records of the runs that went well."""
        if (found := self.lanes(task)) is None:
            return {}
        courses, setups, reached = found

        def sound(place: Place) -> list[tuple[int, Course, Setup, Place]]:
            place = replace(place, ctx=jax.device_get(place.ctx))
            each = ((k, run, lane(place, k)) for k, run in enumerate(task.runs))
            return [(run, courses[k], setups[k], own) for k, run, own in each if own]

        def states(place: Place) -> dict[int, State]:
            return {run: state_of(own, setup) for run, _, setup, own in sound(place)}

        if not (end := self._followed(reached, states)):
            return {}
        if task.pauses:
            return {run: {"run": run, "state": state} for run, state in states(end[0]).items()}
        return {
            run: self._record(run, setup, finished(setup, course, [own]))
            for run, course, setup, own in sound(end[0])
        }

    def _record(self, number: int, setup: Setup, result: Result) -> Record:
        series = result.series
        own = series.variables.items()
        variables = [[n, v.dims, v.attrs, v.values] for n, v in own if n not in series.dims]
        kept = [name for name in self.design.keep if name in result.tables]
        tables = [self._table(number, setup, result, name) for name in kept]
        return {
            "run": number,
            "end": result.metadata["end"],
            "ended_by": result.metadata["ended_by"],
            "labels": [[axis, _plain(series.variables[axis].values)] for axis in series.dims],
            "variables": variables,
            "tables": tables if self.design.keep else None,
        }

    def _table(self, number: int, setup: Setup, result: Result, name: str) -> list[Any]:
        """Its name, and each column's name, labels and values or codes."""
        columns, declared = result.arrays(name), result._declared[name]
        if self.design.shape[-1] > 1:
            last, chunk = int(setup.population.ids["people"].max()), self.design.run(number).chunk
            with_own_ids(self.design, chunk, last, name, columns, declared)
        labels = {column.name: column.labels for column in declared} | {"next_event": result._risks}
        return [name, [[n, list(labels.get(n, ())), values] for n, values in columns.items()]]


def failure(number: int, error: BaseException) -> Record:
    text = str(error) or "it ran out of memory."
    return {"run": number, "error": text, "outgrown": isinstance(error, Outgrown | MemoryError)}


def _origin(state: State | None, setup: Setup, course: Course, task: Task) -> Place | None:
    if state is None:
        return None
    place = place_of(state, setup)
    return branched(place, course) if task.branches else place


def _plain(labels: Any) -> Any:
    return labels if labels.dtype.kind in "biuf" else np.array(labels.tolist(), str)
