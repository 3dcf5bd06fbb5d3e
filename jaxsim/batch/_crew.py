"""A batch's workers, and how much each may take on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxsim.batch._job import Job
from jaxsim.batch._method import Needs, Room, room_of, speeds, width_for
from jaxsim.batch._running import Running
from jaxsim.batch._store import Memory, RunIns
from jaxsim.core import SimulationError
from jaxsim.core._run import progress_bar
from jaxsim.core._workers import Workers


@dataclass
class Crew:
    """The other arguments are those of `batch.run`, with `memory` as a `budget` in bytes."""

    job: Job
    needs: Needs
    client: Any
    devices: Sequence[Any] | None
    budget: float | None
    method: str

    def fit(self) -> None:
        """Settle the chunks, or refuse the batch."""
        asking = Workers(self.client is not None, self.client, self.devices)
        room = asking.map(room_of, [None])[0]
        if self.budget is not None:
            own = self.budget if self.client else min(room.own, self.budget)
            room = Room(room.platform, room.shared if self.client else self.budget, own)
        self._room = room
        self.job.design.chunks, self._left = self.needs.fitted(room)

    @property
    def platform(self) -> str:
        """That of the workers, which need not be this process's own."""
        return self._room.platform

    def run(
        self, store: Memory, run_ins: RunIns | None, done: set[int], progress: bool | None
    ) -> dict[int, str]:
        """Do the runs that are not `done`, and return the errors by run."""
        design = self.job.design
        runs = [run for run in range(design.size) if run not in done]
        with progress_bar(design.size, "run", progress, len(done)) as bar:
            running = Running(self.job, store, run_ins, bar)
            if runs:
                workers = self._workers(len(runs))
                running.run(workers, runs, self._width(workers, len(runs)))
                cramped = [run for run, record in running.failed.items() if record["outgrown"]]
                if cramped and len(workers.seats) > 1:
                    for run in cramped:
                        del running.failed[run]
                    running.run(self._workers(1), sorted(cramped), 0)
        errors = {run: record["error"] for run, record in sorted(running.failed.items())}
        if len({run // design.shape[-1] for run in errors}) == math.prod(design.shape[:3]):
            first = next(iter(errors.values()))
            raise SimulationError(
                first if design.size == 1 else f"every run failed. The first: {first}"
            )
        return errors

    def _workers(self, runs: int) -> Workers:
        most = int(min(self._left / self.needs.of_run(self.job.design.chunks), runs))
        workers = Workers(self.job, self.client, self.devices, 1 if self.job.debug else most)
        self.job.allowance = min(self._room.own, self._left / max(len(workers.seats), 1))
        return workers

    def _width(self, workers: Workers, runs: int) -> int:
        design, platform = self.job.design, self.platform
        each = min(math.ceil(runs / workers.count), math.prod(design.shape[1:]))
        fit = int(min(self.job.allowance / self.needs.of_run(design.chunks), each))
        width = width_for(self.method, platform, self.job, fit)
        if not width:
            return 0
        width = math.ceil(each / math.ceil(each / width))  # so that few lanes are idle
        if self.method == "measure" or (self.method == "auto" and platform != "cpu"):
            in_turn, side_by_side = workers.map(speeds, [width])[0]
            return width if side_by_side > in_turn else 0
        return width
