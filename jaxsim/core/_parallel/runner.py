"""Taking many runs to their ends, side by side or in turn, within a share of the memory."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import jax

from jaxsim.core._base.errors import CapacityError, SimulationError
from jaxsim.core._base.timeouts import Lock
from jaxsim.core._compiler.xla import device_for_one_run
from jaxsim.core._hook_checks.returned_values import explained
from jaxsim.core._parallel.workers import Halted, halting
from jaxsim.core._run.loop import ALONE, Programs, RunPoint, run_points
from jaxsim.core._run.memory import as_text, run_bytes
from jaxsim.core._run.segments import Course
from jaxsim.core._run.setup import Setup
from jaxsim.core._run.side_by_side import Lanes, Outcome, Overflow, Run, can_share

# A run's last point, in a list from which `finished` can take it; or why it has none.
End = list[RunPoint] | SimulationError | MemoryError
# Called after each leg, with a function that gives the point of each run under way.
Watch = Callable[[Callable[[], Mapping[Run, RunPoint]]], None]

_NOTING = Lock("noting the sizes of tables")


class Outgrown(CapacityError):
    """A run's tables grew past its share of the memory."""


def give_way(_: Any) -> None:
    """A `Watch` that only stops a run whose caller has been interrupted."""
    if halting():
        raise Halted


class Runner:
    """What the workers of a batch or a study learn as they go, and the making of their runs.

    Args:
        lanes: how many go side by side, or 0 for in turn. It falls if so many do not fit.
        varied: the runs that are given at once may differ in their models.
        allowance: the bytes that one worker may take.
        programs: for a run that goes alone.

    Attributes:
        rows: the largest that each table has had to be, so that later runs need not grow.
    """

    def __init__(
        self,
        lanes: int = 0,
        *,
        varied: bool = False,
        allowance: float = math.inf,
        debug: bool = False,
        programs: Programs = ALONE,
    ) -> None:
        self.lanes, self.varied, self.allowance, self.debug = lanes, varied, allowance, debug
        self._programs = programs
        self.rows: dict[str, int] = {}

    def prepared(self, course: Course, setup: Setup, seed: int) -> Run:
        self.note(setup.capacities.rows)
        own = setup.seeded(seed, self.rows)
        own.on_growth = functools.partial(self._grown, course)
        return Run(course, own)

    def note(self, rows: Mapping[str, int]) -> None:
        with _NOTING:  # and a new dict, as other threads are reading the old one
            self.rows = self.rows | {n: k for n, k in rows.items() if k > self.rows.get(n, 0)}

    def _grown(self, course: Course, setup: Setup) -> None:
        if (need := run_bytes(setup, course)) > self.allowance:
            raise Outgrown(
                f"its tables grew to need about {as_text(need)}, and it may use "
                f"{as_text(self.allowance)}. Allow more `memory`, or start with fewer people."
            )
        self.note(setup.capacities.rows)

    def ends(
        self, runs: Sequence[Run], pause: int | None = None, watch: Watch = give_way
    ) -> Iterator[tuple[Run, End]]:
        """Each run, in no set order, with where it is at its end or at the step `pause`."""
        waiting, alone = list(runs), list[Run]()
        while waiting and (width := self.lanes):
            block = waiting[:width]
            for run in block:
                run.setup.capacities.enlarge(self.rows)
            if not can_share(block):
                alone, waiting = alone + block, waiting[width:]
            elif (outcomes := self._side_by_side(block, width, pause, watch)) is not None:
                again = []
                for run in block:
                    if (end := _end_of(run, outcomes.pop(0))) is None:
                        again.append(run)
                    else:
                        yield run, end
                # A few that have outgrown the others would leave most lanes empty.
                if 4 * len(again) <= len(block):
                    alone, again = alone + again, []
                waiting = again + waiting[width:]
        for run in alone + waiting:
            yield run, self._alone(run, pause, watch)

    @contextmanager
    def _running(self) -> Iterator[Any]:
        """It gives the device, and raises `MemoryError` if that runs out."""
        uncompiled = jax.disable_jit() if self.debug else nullcontext()
        with jax.enable_x64(True), explained(), uncompiled, device_for_one_run() as device:
            try:
                yield device
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                raise MemoryError from None

    def _side_by_side(
        self, runs: list[Run], width: int, pause: int | None, watch: Watch
    ) -> list[Outcome] | None:
        """None if they do not fit, and there are then fewer `lanes`."""
        try:
            with self._running() as device:
                lanes = Lanes(runs, width, device, varied=self.varied)
                on_device, on_host = lanes.bytes_needed()
                need = on_device + on_host * (device.platform == "cpu")
                if need > self.allowance:
                    self.lanes = min(self.lanes, int(width * self.allowance / need))
                    return None

                def under_way() -> dict[Run, RunPoint]:
                    pairs = zip(runs, lanes.outcomes(), strict=True)
                    return {run: own for run, own in pairs if isinstance(own, RunPoint)}

                for _ in lanes.steps(pause):
                    watch(under_way)
                return lanes.outcomes()
        except MemoryError:
            self.lanes = min(self.lanes, width // 2)
            return None

    def _alone(self, run: Run, pause: int | None, watch: Watch) -> End:
        end: list[RunPoint] = []
        run.setup.capacities.enlarge(self.rows)
        try:
            with self._running() as device:
                given = run.setup, run.course, run.saved, pause, device, self._programs
                for point in run_points(*given):
                    end[:] = [point]
                    del point  # or the next leg could not reuse its arrays
                    watch(lambda: {run: end[0]})
        except (SimulationError, MemoryError) as error:
            return error.with_traceback(None)  # which would hold the tables
        return end


def _end_of(run: Run, outcome: Outcome) -> End | None:
    """None if it must be made again, in the larger tables that it then has."""
    if not isinstance(outcome, Overflow):
        return [outcome] if isinstance(outcome, RunPoint) else outcome
    try:
        run.setup.grow(*outcome)
    except CapacityError as error:
        return error
    return None
