"""How a problem's model is run, and what is read from a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from calibration._problem.arrays import Floats
from calibration._problem.clock import Clock
from calibration._problem.labels import refusal
from calibration._problem.target_cells import OutputCells
from jaxsim.core import Duration, InputError, Model, Output, Result, simulate
from jaxsim.core._runner_interface import Periods, StartingPoint, date_text, recorded, time_axis
from jaxsim.kit import Recent
from jaxsim.kit.runs import steps_in
from jaxsim.kit.time import Start, for_start, start_date, unit_days

Source = str | Callable[[Result], Any]
_COUNTED = ("people", "person-years", "mosquitoes", "infections", "unions")


@dataclass
class RunSettings:
    """The arguments of `simulate`, but for the model and the seed."""

    people: Any
    duration: Duration
    start: Start
    tables: Mapping[str, Any] | None
    report_every: Duration | None

    def checked(self, model: Model) -> StartingPoint:
        """Refuse what `simulate` would."""
        model = for_start(model, self.start)
        return StartingPoint(model, self.people, self.tables, self.start, self.steps(model)[-1])

    def clock(self, model: Model, date: np.datetime64 | None) -> Clock:
        """For a run that starts on a calendar date, or whose first day is named `date`."""
        model = for_start(model, self.start)
        calendar, months = model.calendar if model.dated else None, self._every(model).months
        return Clock(
            model.unit, self.checked(model).date, date, float(model.step), calendar, months
        )

    def steps(self, model: Model) -> Any:
        """Those at which it reports."""
        total = steps_in(model, self.duration, "duration", least=1, date=start_date(self.start))
        return np.append(self._every(model).between(0, total), total)

    def _every(self, model: Model) -> Periods:
        if self.report_every is None:
            return Periods(1)
        return Periods.of(model, self.report_every, "report_every", start_date(self.start), least=1)

    def simulated(self, model: Model, seed: int) -> Result:
        return simulate(model, **vars(self), seed=seed, progress=False)


def _is_counted(units: str) -> bool:
    """Whether cells in these units add up, as all that `Weights` scales do."""
    return units in _COUNTED or units.startswith("weighted")


def layout_for(output: Output, reports: Floats) -> OutputCells:
    adds = output.tally or _is_counted(output.units)
    timing = "events" if output.tally else "recent" if isinstance(output, Recent) else "moment"
    return OutputCells(output.coords, reports, timing, adds, open_ended=True)


def read(result: Result, source: Source, where: str) -> xr.DataArray:
    """An output that the model does not declare, with any axis of time first."""
    if isinstance(source, str) and source not in result.series:
        raise refusal(where, "output", source, list(result.series.data_vars))
    if isinstance(source, str):
        axis, output, dates, _ = recorded(result, source)
        labels = {name: list(own) for name, own in output.coords.items()}
        return result.series[source].sel({axis: time_axis(result, dates), **labels})
    found = source(result)
    if not isinstance(found, xr.DataArray):
        if np.ndim(found):
            raise InputError(where, "its function returns no labels", "Return a DataArray")
        found = xr.DataArray(float(found))
    return found.transpose(*(axis for axis in found.dims if _is_time(axis)), ...)


def _is_time(axis: Any) -> bool:
    return axis == "time" or str(axis).startswith("time_")


def _labels(values: Any) -> list[Any]:
    return list(map(date_text, values)) if values.dtype.kind == "M" else values.tolist()


def layout_of(values: xr.DataArray, clock: Clock | None) -> OutputCells:
    """Without a clock, time is an axis like any other."""
    timed: Sequence[Any] = [axis for axis in values.dims[:1] if clock and _is_time(axis)]
    coords = {str(axis): _labels(values[axis].values) for axis in values.dims if axis not in timed}
    reports: Floats | None = None
    if timed and clock and values[timed[0]].dtype.kind == "M":
        reports = clock.days_to(values[timed[0]].to_numpy())
    elif timed and clock:
        reports = values[timed[0]].to_numpy() * unit_days(clock.unit, "unit") - clock.start
    adds = values.dtype.kind in "iu" or _is_counted(str(values.attrs.get("units")))
    return OutputCells(coords, reports, adds=adds)
