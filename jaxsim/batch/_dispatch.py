"""Handing a batch's runs to its workers, and keeping what comes back."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from jaxsim.batch._run_store import CheckpointFolder, Memory, RunIns
from jaxsim.batch._worker_job import Job, Record, Task, failure
from jaxsim.core import SimulationError
from jaxsim.core._parallel.workers import Workers


class Running:
    """A batch under way: first any run-ins that are missing, and then its runs.

    Attributes:
        failed: the record of each run that failed, by its number.
    """

    def __init__(self, job: Job, store: Memory, run_ins: RunIns | None, bar: Any) -> None:
        self._job, self._design, self._store = job, job.design, store
        self._run_ins, self._bar = run_ins, bar
        self.failed: dict[int, Record] = {}

    def run(self, workers: Workers, runs: Sequence[int]) -> None:
        if self._run_ins is not None:
            each = self._design.run_ins
            wanted = sorted({run % each for run in runs})
            missing = [k for k in wanted if not self._run_ins.has(k)]
            self._bar.total += len(missing)
            self._do(workers, self._tasks(missing, pauses=True), self._run_ins)
            lost = {k: self.failed.pop(k) for k in missing if k in self.failed}
            for run in (run for run in runs if run % each in lost):
                error = f"in the run-in, {lost[run % each]['error']}"
                self.failed[run] = lost[run % each] | {"run": run, "error": error}
            runs = [run for run in runs if run % each not in lost]
        self._do(workers, self._tasks(runs, pauses=False), self._store)

    def _tasks(self, runs: Iterable[int], *, pauses: bool) -> Iterator[Task]:
        """Runs that can go side by side together, with those under way apart from the others."""
        under_way = self._run_ins if pauses else self._store
        origin = None if pauses else self._run_ins
        assert under_way is not None
        for _, same in itertools.groupby(sorted(runs, key=self._job.group), self._job.group):
            while block := list(itertools.islice(same, max(self._job.runner.lanes, 1))):
                going = {run: state for run in block if (state := under_way.state(run))}
                fresh = [run for run in block if run not in going]
                if going:
                    yield Task(list(going), list(going.values()), False, pauses)
                if fresh:
                    each = self._design.run_ins
                    states = [origin.read(run % each) if origin else None for run in fresh]
                    yield Task(fresh, states, origin is not None, pauses)

    def _do(self, workers: Workers, tasks: Iterator[Task], store: Memory) -> None:
        # A Dask worker may not share this disk.
        saves = workers.seats and isinstance(store, CheckpointFolder)
        self._job.store = store if saves else None
        try:
            with closing(workers.finishing(Job.do, tasks)) as ends:
                for ended in ends:
                    if ended:
                        self._keep(_records(*ended), store)
                    store.flush(when_due=True)
        finally:
            store.flush()

    def _keep(self, records: list[Record], store: Memory) -> None:
        for record in records:
            if "error" in record:
                self.failed[record["run"]] = record
            else:
                store.add(record)
            self._bar.update()


def _records(task: Task, outcome: Any) -> list[Record]:
    if isinstance(outcome, SimulationError):
        return [failure(run, outcome) for run in task.runs]
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
