"""How a batch fits the memory, and whether its runs go in turn or side by side."""

from __future__ import annotations

import math
import time
from numbers import Real
from typing import Any

from jaxsim.batch._chunks import FOUNDER_BYTES, obstacle
from jaxsim.batch._design import Design
from jaxsim.batch._worker_job import Job
from jaxsim.core import InputError
from jaxsim.core._parallel.chunks import count_of
from jaxsim.core._run.memory import Room, as_text, estimate, series_bytes

METHODS = ("auto", "sequence", "vmap", "measure")
_TRIAL_SECONDS = 0.5


class MemoryNeeds:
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


class _TrialOver(Exception):
    """The timing trial has gone on for long enough."""


def speeds(job: Job, lanes: int) -> tuple[float, float, int]:
    """Steps a second in turn and side by side, timed on the start of the first runs; and the
    lanes that there was room for."""
    in_turn, side_by_side = _speed(job, 0), _speed(job, lanes)
    return in_turn, side_by_side, job.runner.lanes


def _speed(job: Job, lanes: int) -> float:
    job.use_lanes(lanes)
    speed = 0.0
    for seconds in (0, _TRIAL_SECONDS):  # the first compiles
        clock = time.perf_counter()

        def watch(under_way: Any, clock: float = clock, seconds: float = seconds) -> None:
            if time.perf_counter() - clock > seconds:
                raise _TrialOver(sum(place.step for place in under_way().values()))

        count, steps = max(job.runner.lanes, 1), 0
        try:
            runs = [job.prepared(k % math.prod(job.design.shape[1:])) for k in range(count)]
            for _, end in job.runner.ends(runs, watch=watch):
                steps += int(end[0].ctx.step) if isinstance(end, list) else 0
        except _TrialOver as enough:
            steps += enough.args[0]
        except InputError:  # of some draw, which will be reported in its turn
            return 0.0
        speed = steps / (time.perf_counter() - clock)
    return speed
