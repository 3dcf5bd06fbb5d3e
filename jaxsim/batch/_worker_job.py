"""What a worker does with its share of a batch's runs."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.batch._branching import branched
from jaxsim.batch._chunks import chunk_of, with_own_ids
from jaxsim.batch._design import RESERVED, Design
from jaxsim.batch._measures import Measures, with_measures
from jaxsim.batch._saved_states import State, contents_of, place_of, state_of, versions_after
from jaxsim.core import InputError, Result, SimulationError
from jaxsim.core._parallel.runner import End, Outgrown, Runner, Watch
from jaxsim.core._parallel.workers import Halted, halting
from jaxsim.core._run.loop import RunPoint
from jaxsim.core._run.result import finished
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._run.side_by_side import Run

Record = dict[str, Any]  # a run's number, with its error, its state, or its series and tables
DATES = "dates"  # in place of a column's labels: it holds seconds since 1970
_SECONDS = 60  # between a run's checkpoints, or ten times as long as one takes


class Task(NamedTuple):
    """Runs that a worker is given at once.

    Attributes:
        runs: their numbers.
        states: from which each goes on, if it has begun.
        branches: those states are the run-in's.
        pauses: they stop at the end of the run-in.
    """

    runs: Sequence[int]
    states: Sequence[State | None]
    branches: bool = False
    pauses: bool = False


class Job:
    """What all of a batch's tasks share, and the doing of one.

    Attributes:
        every: the seconds between savings of a run that is under way, if the user chose them.
        store: where a run that is under way is saved, if anywhere.
    """

    def __init__(self, design: Design, every: float | None, debug: bool) -> None:
        self.design, self.every, self.runner = design, every, Runner(debug=debug)
        self.store: Any = None
        self._lanes, self._spans_scenarios = 0, False
        self._contents: dict[tuple[int, int, int], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {n: value for n, value in vars(self).items() if n != "_inputs"} | {"_contents": {}}

    def use_lanes(self, lanes: int) -> None:
        """From now on, run so many side by side; or for 0, in turn."""
        design, runner = self.design, self.runner
        few = math.prod(design.shape[1:]) < lanes
        self._spans_scenarios = few and len(set(design.families)) < len(design.families)
        runner.varied = self._spans_scenarios or design.draws is not None or design.shape[-1] > 1
        if lanes != self._lanes:  # their tables and batches have other sizes
            vars(self).pop("_inputs", None)
            runner.rows = {}
        runner.lanes = self._lanes = lanes

    def group(self, number: int) -> int:
        """Runs with the same one can go side by side."""
        scenario = self.design.run(number).scenario
        return self.design.families[scenario] if self._spans_scenarios else scenario

    @functools.cached_property
    def _inputs(self) -> Any:
        @functools.lru_cache(2)  # workers are seldom further apart
        def inputs(scenario: int, draw: int, chunk: int) -> tuple[Course, Setup]:
            design = self.design
            whole = design.course(scenario, draw) if draw else design.firsts[scenario]
            course, people = chunk_of(design, whole, chunk)
            given = people, design.tables, design.start, 0
            return course, course.setup(*given, debug=self.runner.debug, lanes=self._lanes)

        return inputs

    def contents(self, number: int) -> Any:
        """What a run's states hold, or None if its model is refused."""
        scenario, draw, _, chunk = self.design.run(number)
        if (key := (scenario, draw, chunk)) not in self._contents:
            try:
                self._contents[key] = contents_of(self._inputs(*key)[1])
            except InputError:  # of this draw alone, which will be reported in its turn
                self._contents[key] = None
        return self._contents[key]

    def prepared(self, number: int, state: State | None = None, *, branches: bool = False) -> Run:
        scenario, draw, seed, chunk = self.design.run(number)
        self.runner.note(state["capacity"] if state else {})
        course, setup = self._inputs(scenario, draw, chunk)
        run = self.runner.prepared(course, setup, self.design.seed(draw, seed))
        if state is not None:
            place = place_of(state, run.setup)
            run.saved = branched(place, run.course) if branches else place
        return run

    def do(self, task: Task) -> list[Record]:
        numbers, records = {}, []
        versions = dict(zip(task.runs, map(versions_after, task.states), strict=True))
        for number, state in zip(task.runs, task.states, strict=True):
            try:
                numbers[self.prepared(number, state, branches=task.branches)] = number
            except InputError as error:  # of this draw alone, as the first has been checked
                records.append(failure(number, error))
        pause = self.design.pause if task.pauses else None
        for run, end in self.runner.ends(list(numbers), pause, self._saving(numbers, versions)):
            number = numbers[run]
            records.append(self._record(number, run, end, task.pauses, versions[number]))
        return records

    def _saving(self, numbers: Mapping[Run, int], versions: Mapping[int, list[str]]) -> Watch:
        """It saves the runs that are under way now and then, and when they are halted."""
        due = time.monotonic() + (_SECONDS if self.every is None else self.every)

        def watch(under_way: Callable[[], Mapping[Run, RunPoint]]) -> None:
            nonlocal due
            halted, now = halting(), time.monotonic()
            if self.store is not None and (halted or now >= due):
                for run, place in under_way().items():
                    number = numbers[run]
                    self.store.save_state(number, state_of(place, run.setup, versions[number]))
                usual = max(_SECONDS, 10 * (time.monotonic() - now))
                due = time.monotonic() + (usual if self.every is None else self.every)
            if halted:
                raise Halted

        return watch

    def _record(self, number: int, run: Run, end: End, pauses: bool, versions: list[str]) -> Record:
        if not isinstance(end, list):
            return failure(number, end)
        if pauses:
            return {"run": number, "state": state_of(end.pop(), run.setup, versions)}
        try:
            result = finished(run.setup, run.course, end)
        except SimulationError as error:
            return failure(number, error)
        kept = [name for name in self.design.keep if name in result.tables]
        tables = [self._table(number, run.setup, result, name) for name in kept]
        return {
            "run": number,
            "versions": versions,
            "end": _plain(result._shown(result._dates[-1:])).item(),
            "ends_short": result._ends_short,
            "ended_by": result.metadata["ended_by"],
            **_series_of(result, self.design.measures),
            "tables": tables if self.design.keep else None,
        }

    def _table(self, number: int, setup: Setup, result: Result, name: str) -> list[Any]:
        """Its name, and each column's name, labels and values or codes."""
        columns, declared = result.arrays(name), result.declared_columns(name)
        if self.design.shape[-1] > 1:
            last, chunk = int(setup.population.ids["people"].max()), self.design.run(number).chunk
            with_own_ids(self.design, chunk, last, name, columns, declared)
        labels = {column.name: column.labels for column in declared} | {"next_event": result._risks}
        kinds: dict[str, Any] = {n: list(labels.get(n, ())) for n in columns}
        for n in (
            c.name for c in declared if setup.model.dated and c.is_time and c.name in columns
        ):
            kinds[n], columns[n] = DATES, _plain(result._shown(columns[n]))
        return [name, [[n, kinds[n], values] for n, values in columns.items()]]


def failure(number: int, error: BaseException) -> Record:
    text = str(error) or "it ran out of memory."
    return {"run": number, "error": text, "outgrown": isinstance(error, Outgrown | MemoryError)}


def _series_of(result: Result, measures: Measures | None) -> dict[str, list[Any]]:
    """The labels of its axes, and its variables. A Dataset takes longer than a small run."""
    parts, coords = result._labelled()
    if coords is None or measures:
        series = with_measures(result, measures or {}, RESERVED)
        coords = {str(axis): series[axis].values for axis in series.dims}
        parts = {str(n): (v.values, v.dims, v.attrs) for n, v in series.data_vars.items()}
    return {
        "labels": [[axis, _plain(np.asarray(labels))] for axis, labels in coords.items()],
        "dated": [
            axis
            for axis, own in coords.items()
            if isinstance(own, np.ndarray) and own.dtype.kind == "M"
        ],
        "variables": [[n, tuple(axes), about, v] for n, (v, axes, about) in parts.items()],
    }


def _plain(labels: Any) -> Any:
    """As a checkpoint can hold them. Dates are seconds since 1970."""
    if labels.dtype.kind == "M":
        return labels.astype("M8[s]").astype(np.int64)
    return labels if labels.dtype.kind in "biuf" else np.array(labels.tolist(), str)
