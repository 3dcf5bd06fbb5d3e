"""How a batch fits the memory, and whether its runs go in turn or side by side."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import jax

from jaxsim.batch._chunks import FOUNDER_BYTES, count_of, obstacle
from jaxsim.batch._design import Design
from jaxsim.batch._job import Job, Task
from jaxsim.core import InputError, SimulationError
from jaxsim.core._extras import extra
from jaxsim.core._loop import Place, places
from jaxsim.core._memory import as_text, bytes_in, estimate, free_on, free_on_host, series_bytes
from jaxsim.core._mistakes import explained

METHODS = ("auto", "sequence", "vmap", "measure")
# docs/performance.md has the timings behind these three.
_CPU_LANES, _FEWEST_LANES = 32, 8
_CPU_COUNTS = 2**12  # bytes of state, up to which a model of counts is quicker side by side
_MOST_LANES = 1024
_TRIAL_SECONDS = 0.5


class Room(NamedTuple):
    """What a worker has.

    Attributes:
        shared: bytes for all the tasks on its machine.
        own: bytes for one task.
    """

    platform: str
    shared: float
    own: float

    @property
    def for_one(self) -> float:
        """The bytes for a task that has the machine to itself."""
        return min(self.shared, self.own)


def room_of(on_dask: bool, _: Any) -> Room:
    """Asked on the worker itself."""
    device = jax.config.values["jax_default_device"] or jax.local_devices()[0]
    shared, own = free_on_host(), free_on(device)
    if on_dask:
        worker = extra("distributed").get_worker()
        limit = 0.8 * (worker.memory_manager.memory_limit or math.inf)
        own = min(own, shared, limit) / worker.state.nthreads
    return Room(device.platform, shared, own)


class Needs:
    """The bytes that a batch takes. Making this checks every scenario's inputs."""

    def __init__(self, design: Design, *, in_memory: bool) -> None:
        self._design, given = design, (design.people, design.tables, design.start)
        self._whole = max(estimate(course, *given) for course in design.firsts)
        replicates = math.prod(design.shape[:3])
        self._series = max(map(series_bytes, design.firsts)) * replicates if in_memory else 0

    def of_run(self, chunks: int) -> float:
        people = self._design.people
        founders = FOUNDER_BYTES * count_of(people) if isinstance(people, Real) else 0
        return self._whole if chunks == 1 else self._whole / chunks + founders

    def _of_results(self, chunks: int) -> float:
        """Once for each chunk as the runs come, and once put together."""
        return self._series * (chunks + 1)

    def fitted(self, room: Room) -> tuple[int, float]:
        """The chunks, and the bytes that are left for runs; or the refusal."""
        design = self._design
        choices = [design.chunks or 1]
        if design.chunks is None and self._whole > room.for_one / 2 and not obstacle(design):
            choices = [2**k for k in range(14) if 2**k <= count_of(design.people)] or choices
        for chunks in choices:
            left = room.shared - self._of_results(chunks)
            if self.of_run(chunks) <= min(left, room.own):
                return chunks, left
        need = min(map(self.of_run, choices))
        cause = f"a run needs about {as_text(need)}"
        remedy = "Start with fewer people, report less often, or allow more `memory`"
        if need <= room.for_one:
            cause += f" and the results {as_text(self._of_results(choices[0]))}"
            remedy = "Give `out`, so that results go to the disk as they come"
        raise InputError("batch", f"{cause}, and there is {as_text(room.for_one)}", remedy)


def width_for(method: str, platform: str, job: Job, most: int) -> int:
    """The lanes to use or to try, of at most so many; 0 for runs in turn."""
    if method == "sequence" or job.debug or job.design.until is not None:
        return 0
    most = min(most, _CPU_LANES if platform == "cpu" else _MOST_LANES)
    if method == "auto" and platform == "cpu":
        if most < _FEWEST_LANES or not job.design.firsts[0].models[0]._has_no_people:
            return 0
        if bytes_in(job.prepared(0)[1].blank().states) > _CPU_COUNTS:
            return 0
    return most if most > 1 or method == "vmap" else 0


def speeds(job: Job, width: int) -> tuple[float, float]:
    """Steps a second, in turn and side by side, timed on the start of the first runs."""

    def in_turn() -> Iterator[Place]:
        course, setup = job.prepared(0)
        return places(setup, course)

    def side_by_side() -> Iterator[Place]:
        runs = [k % math.prod(job.design.shape[1:]) for k in range(width)]
        found = job.lanes(Task(runs, [None] * width, width=width))
        return found[-1] if found else iter(())

    with jax.enable_x64(True), explained():
        return _speed(in_turn), width * _speed(side_by_side)


def _speed(start: Callable[[], Iterator[Place]]) -> float:
    steps, clock = 0, time.perf_counter()
    with suppress(SimulationError):
        list(itertools.islice(start(), 1))  # to compile
        clock = time.perf_counter()
        for place in start():
            steps = place.step
            if time.perf_counter() - clock > _TRIAL_SECONDS:
                break
    return steps / (time.perf_counter() - clock)
