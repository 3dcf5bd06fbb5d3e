"""`simulate` for many models and seeds, on every core, and side by side where that is quicker."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.units import Duration
from jaxsim.core._compiler.notice import progress_shown
from jaxsim.core._parallel.runner import End, Runner, give_way
from jaxsim.core._parallel.workers import Workers
from jaxsim.core._run.capacity import Capacity
from jaxsim.core._run.dates import Start
from jaxsim.core._run.memory import bytes_in, check_room, estimate, room_of, runs_that_fit
from jaxsim.core._run.result import Result, finished
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._run.side_by_side import Run
from jaxsim.core._simulate import progress_bar

T = TypeVar("T")

_MOST_LANES = 1024
# On a CPU. docs/performance.md has the timings behind these.
_LANES_OF_COUNTS, _LANES_OF_PEOPLE = 32, 8
_FEWEST_LANES = 8
_FEW_COUNTS = 2**12  # bytes of state, up to which a model of counts is quicker side by side
_FEW_PEOPLE, _FEW_COLUMNS = 2**13, 6
_REPAYING = 512  # runs of people, whose gain repays the longer wait for the compiler


def most_lanes(setup: Setup, platform: str, runs: int, fit: float) -> int:
    """For a worker that has so many runs to make, of which so many fit its memory."""
    on_cpu = _LANES_OF_COUNTS if setup.storage.empty else _LANES_OF_PEOPLE
    most = int(min(on_cpu if platform == "cpu" else _MOST_LANES, fit, runs))
    return most and math.ceil(runs / math.ceil(runs / most))  # so that few lanes are idle


def gains_by_lanes(setup: Setup, platform: str, runs: int, rounds: int = 1) -> bool:
    """Whether a worker's runs, so many in each of so many rounds, are sure to be quicker side by
    side. On a CPU that takes short kernels, whose launches the lanes then share."""
    if platform != "cpu" or runs < _FEWEST_LANES:
        return platform != "cpu" and runs > 1
    if setup.storage.empty:
        return bytes_in(setup.blank().states) <= _FEW_COUNTS
    passes = [needs.scans for needs in setup.model.needs if "id" in needs.scans]
    is_small = setup.storage.any_width and setup.population.living <= _FEW_PEOPLE
    if passes:  # a model that is only one short pass compiles as soon in lanes as alone
        is_short = len(setup.model.needs) == 1 and len(passes[0]) <= _FEW_COLUMNS
        return is_small and is_short and runs * rounds >= _REPAYING // 8
    return is_small and runs * rounds >= _REPAYING


@dataclass
class Simulations:
    """Many runs that share the arguments of `simulate` other than the model and the seed.

    Call `workers` and then `map`, with a function that calls `read`. Put this object in what the
    workers share, so that it reaches them.

    Args:
        people, duration, start, tables, report_every, capacity, max_capacity: as for `simulate`.
        progress: whether `read` shows a progress bar, with None for only in a terminal or a
            notebook. False by default.
    """

    people: Any
    duration: Duration | None = None
    start: Start = 0.0
    tables: Mapping[str, Any] | None = None
    report_every: Duration | None = None
    capacity: Capacity = None
    max_capacity: Capacity = None
    progress: bool | None = False

    def __post_init__(self) -> None:
        self._runner = Runner()
        self._latest: tuple[Any, ...] = (None,)  # a model, with its course and setup

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": (None,)}

    @property
    def lanes(self) -> int:
        """How many runs are vectorised to go side by side, or 0 if each runs alone."""
        return self._runner.lanes

    def workers(
        self, shared: Any, client: Any, model: Any, runs: int, *, varied: bool, rounds: int = 1
    ) -> Workers:
        """Set up as many workers as memory allows, and decide whether to vectorise their runs.

        Args:
            shared: what every task needs. It is sent to the workers once.
            client: a Dask client, or None to use this machine.
            model: a model like those to be run, from which to estimate their memory.
            runs: the number of runs that will be asked for at a time.
            varied: whether the runs have different models.
            rounds: about how many times that many runs will be asked for, 1 by default.

        Returns:
            The `Workers` to give to `map`.
        """
        course = Course.of(model, self.duration, self.report_every, None, self.start)
        check_room(course, self.people, self.tables, self.start)
        need = estimate(course, self.people, self.tables, self.start) if runs > 1 else 1
        workers = Workers(shared, client, most=None if client else runs_that_fit(need))
        each, self._runner, self._latest = math.ceil(runs / workers.count), Runner(), (None,)
        if each > 1:
            room = Workers(client is not None, client).map(room_of, [None])[0]
            setup, share = self._checked(model)[1], room.of_each(len(workers.seats))
            if gains_by_lanes(setup, room.platform, each, rounds):
                lanes = most_lanes(setup, room.platform, each, share / need)
                self._runner = Runner(lanes * (lanes > 1), varied=varied, allowance=share)
                self._latest = (None,)
        return workers

    def map(
        self,
        workers: Workers,
        work: Callable[[Any, Sequence[T]], list[Any]],
        tasks: Sequence[T],
        bar: Any = None,
    ) -> list[Any]:
        """Share tasks among the workers, in blocks of as many as are run side by side.

        Args:
            workers: those that `workers` returned.
            work: a function of what the workers share and a block of tasks, which returns a list
                with an outcome for each task.
            tasks: the tasks.
            bar: an optional progress bar, which advances by one for each task.

        Returns:
            The outcome of each task, in order.
        """
        size = max(self._runner.lanes, 1)
        blocks = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        return [outcome for block in workers.map(work, blocks, bar, len) for outcome in block]

    def read(
        self, runs: Sequence[tuple[Any, int]], reader: Callable[[int, Result | SimulationError], T]
    ) -> list[T]:
        """Run some models, and keep only what a function extracts from each result.

        Args:
            runs: a (model, seed) pair for each run.
            reader: a function of a run's position in `runs` and its `Result`, or the
                `SimulationError` that ended it.

        Returns:
            What `reader` returned for each run, in order.
        """
        prepared = (self._runner.prepared(*self._checked(model), int(seed)) for model, seed in runs)
        places = {run: place for place, run in enumerate(prepared)}
        found = {}
        for run, end in self._ends(list(places)):
            if isinstance(end, MemoryError):
                raise end
            place = places[run]
            result = finished(run.setup, run.course, end) if isinstance(end, list) else end
            found[place] = reader(place, result)
        return [found[place] for place in range(len(runs))]

    def _ends(self, runs: list[Run]) -> Iterator[tuple[Run, End]]:
        if self.progress is False:
            yield from self._runner.ends(runs)
            return
        bar = progress_bar(runs[0].course.ends[-1], "step", self.progress)

        def watch(under_way: Any) -> None:
            bar.update(max(place.step for place in under_way().values()) - bar.n)
            give_way(under_way)

        with bar, progress_shown(self.progress):
            ends = list(self._runner.ends(runs, watch=watch))
        yield from ends

    def _checked(self, model: Any) -> tuple[Course, Setup]:
        latest = self._latest  # another thread may replace it
        if latest[0] is not model:
            course = Course.of(model, self.duration, self.report_every, None, self.start)
            given = self.people, self.tables, self.start, 0, self.capacity, self.max_capacity
            latest = self._latest = model, course, course.setup(*given, lanes=self._runner.lanes)
        return latest[1], latest[2]
