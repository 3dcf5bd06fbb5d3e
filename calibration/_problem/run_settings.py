"""How a problem's model is run, and what is read from a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from calibration._problem.arrays import Floats
from calibration._problem.labels import refusal
from calibration._problem.target_cells import OutputCells
from calibration._problem.target_times import Clock
from jaxsim.core import Duration, InputError, Model, Output, Result, simulate
from jaxsim.core._runner_interface import StartingPoint, recorded
from jaxsim.kit import Recent
from jaxsim.kit.runs import steps_in
from jaxsim.kit.time import unit_days

Source = str | Callable[[Result], Any]
_COUNTED = ("people", "person-years", "mosquitoes", "infections", "unions")


@dataclass
class RunSettings:
    """The arguments of `simulate`, but for the model and the seed."""

    people: Any
    duration: Duration
    start: float
    tables: Mapping[str, Any] | None
    report_every: Duration | None

    def checked(self, model: Model) -> StartingPoint:
        """Refuse what `simulate` would."""
        return StartingPoint(model, self.people, self.tables, self.start, self.steps(model)[-1])

    def steps(self, model: Model) -> Any:
        """Those at which it reports."""
        total, every = steps_in(model, self.duration, "duration", least=1), self.report_every
        stride = 1 if every is None else steps_in(model, every, "report_every", least=1)
        return np.append(np.arange(0, total, stride), total)

    def simulated(self, model: Model, seed: int) -> Result:
        return simulate(model, **vars(self), seed=seed, progress=False)


def layout_for(output: Output, reports: Floats) -> OutputCells:
    adds = output.tally or output.units in _COUNTED
    timing = "events" if output.tally else "recent" if isinstance(output, Recent) else "moment"
    return OutputCells(output.coords, reports, timing, adds, open_ended=True)


def read(result: Result, source: Source, where: str) -> xr.DataArray:
    """An output that the model does not declare, with any axis of time first."""
    if isinstance(source, str) and source not in result.series:
        raise refusal(where, "output", source, list(result.series.data_vars))
    if isinstance(source, str):
        axis, output, dates, _ = recorded(result, source)
        labels = {name: list(own) for name, own in output.coords.items()}
        return result.series[source].sel({axis: dates, **labels})
    found = source(result)
    if not isinstance(found, xr.DataArray):
        if np.ndim(found):
            raise InputError(where, "its function returns no labels", "Return a DataArray")
        found = xr.DataArray(float(found))
    return found.transpose(*(axis for axis in found.dims if _is_time(axis)), ...)


def _is_time(axis: Any) -> bool:
    return axis == "time" or str(axis).startswith("time_")


def layout_of(values: xr.DataArray, clock: Clock | None) -> OutputCells:
    """Without a clock, time is an axis like any other."""
    timed: Sequence[Any] = [axis for axis in values.dims[:1] if clock and _is_time(axis)]
    coords = {str(axis): values[axis].values.tolist() for axis in values.dims if axis not in timed}
    reports: Floats | None = None
    if timed and clock:
        reports = values[timed[0]].to_numpy() * unit_days(clock.unit, "unit") - clock.start
    adds = values.dtype.kind in "iu" or values.attrs.get("units") in _COUNTED
    return OutputCells(coords, reports, adds=adds)
