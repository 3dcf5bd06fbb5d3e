"""A batch's workers, and how much each may take on."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxsim.batch._dispatch import Running
from jaxsim.batch._memory_plan import MemoryNeeds, speeds
from jaxsim.batch._run_store import Memory, RunIns
from jaxsim.batch._worker_job import Job
from jaxsim.core import InputError, SimulationError
from jaxsim.core._parallel.workers import Workers
from jaxsim.core._run.memory import Room, allowed_on_host, room_of
from jaxsim.core._simulate import progress_bar
from jaxsim.core._simulate_many import gains_by_lanes, most_lanes


@dataclass
class BatchWorkers:
    """The other arguments are those of `batch.run`, with `memory` as a `budget` in bytes."""

    job: Job
    needs: MemoryNeeds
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
            shared = room.shared if self.client else min(self.budget, allowed_on_host())
            room = Room(room.platform, shared, own)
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
                self.job.use_lanes(self._lanes(workers, len(runs)))
                # Anew, so that a cluster's workers are sent the job as it is now.
                running.run(self._workers(len(runs)), runs)
                cramped = [run for run, record in running.failed.items() if record["outgrown"]]
                if cramped and len(workers.seats) > 1:
                    for run in cramped:
                        del running.failed[run]
                    self.job.runner.lanes = 0
                    running.run(self._workers(1), sorted(cramped))
        errors = {run: record["error"] for run, record in sorted(running.failed.items())}
        if len({run // design.shape[-1] for run in errors}) == math.prod(design.shape[:3]):
            first = next(iter(errors.values()))
            several = f"every run failed. The first: {first}"
            raise SimulationError(first if design.size == 1 else several)
        return errors

    def _workers(self, runs: int) -> Workers:
        most = int(min(self._left / self.needs.of_run(self.job.design.chunks), runs))
        workers = Workers(self.job, self.client, self.devices, 1 if self.job.runner.debug else most)
        room = self._room._replace(shared=self._left)
        self.job.runner.allowance = room.of_each(len(workers.seats))
        return workers

    def _lanes(self, workers: Workers, runs: int) -> int:
        """How many runs go side by side, or 0 for in turn."""
        job, method, platform = self.job, self.method, self.platform
        if method == "sequence" or job.runner.debug:
            return 0
        try:
            each, setup = math.ceil(runs / workers.count), job.prepared(0).setup
        except InputError:  # of the first chunk alone, which will be reported in its turn
            return 0
        most_alike = max(Counter(job.design.families).values()) * math.prod(job.design.shape[1:])
        each = min(each, most_alike)
        fit = job.runner.allowance / self.needs.of_run(job.design.chunks)
        if method == "auto" and not gains_by_lanes(setup, platform, each):
            return 0
        lanes = most_lanes(setup, platform, each, fit)
        if method == "vmap" or lanes < 2:
            return lanes * (method == "vmap")
        if method == "measure" or platform != "cpu":
            in_turn, side_by_side, lanes = workers.map(speeds, [lanes])[0]
            return lanes * (side_by_side > in_turn)
        return lanes
