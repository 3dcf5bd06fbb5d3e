"""Results of any kind, as outputs by scenario, draw, seed and time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import InputError
from jaxsim.core._builtin.moments import Moments
from jaxsim.core._model.output import WEIGHTED
from jaxsim.economics._values.amounts import YEAR_AXIS, Axes, Floats
from jaxsim.kit.inputs import did_you_mean
from jaxsim.kit.time import YEAR, unit_days

RUNS = ("scenario", "draw", "seed")
BASELINE = "baseline"
_RESULTS = "Give a Result, a Batch, a Burden or a whole `series`"


class ValuedRuns:
    """Args:
        strategies: further scenarios, which have the first one's runs.

    Attributes:
        scenarios: with those.
        years: [times] since the start.
    """

    def __init__(self, runs: Any, strategies: Sequence[str]) -> None:
        series = runs._as_series() if hasattr(runs, "_as_series") else getattr(runs, "series", runs)
        if (
            not isinstance(series, xr.Dataset)
            or "time" not in series.dims
            or "unit" not in series.attrs
        ):
            raise InputError("runs", "they are no series over time", _RESULTS)
        if "real_population" in series:
            cause = "a chronic-disease model's series is not weighted to its Population"
            raise InputError("runs", cause, "Give ncd.Burden(series)")
        if "ended_by" in series and series["ended_by"].isin(["failed", "unfinished"]).any():
            cause = "some failed or are unfinished, and leaving them out would bias the rest"
            raise InputError("runs", cause, "See the batch's `failures`, and resume it")
        self.series = series
        own = series["scenario"].values.tolist() if "scenario" in series.dims else [BASELINE]
        for name in (name for name in strategies if name in own):
            cause = f"'{name}' has runs of its own"
            raise InputError("Valuation(strategies=)", cause, "Leave it out here")
        self.scenarios, self._sources = (
            [*own, *strategies],
            [*range(len(own)), *[0] * len(strategies)],
        )
        self.draws, self.seeds = (series.sizes.get(axis, 1) for axis in RUNS[1:])
        time, self._unit = series["time"].to_numpy(), unit_days(series.attrs["unit"], "unit")
        if time.size < 2:
            raise InputError("runs", "they have only one report", "Give the whole series")
        self._first = time[0]
        self.years = self._since_start(time)
        self.calendar_years = (
            time * self._unit / YEAR if time.dtype.kind != "M" else _in_years(time)
        )

    def _since_start(self, time: Any) -> Floats:
        if np.asarray(time).dtype.kind != "M":
            return (time - self._first) * self._unit / YEAR
        if self.series.attrs.get("step_days", 1) >= YEAR / 12:  # whose months are all alike
            return _in_years(time) - _in_years(self._first)
        return (time - self._first) / np.timedelta64(1, "D") / YEAR

    def years_to(self, moments: Moments, where: str) -> Floats:
        """[moments] since the start."""
        found, is_dated = [], self._first.dtype.kind == "M"
        for is_date, value, written in zip(
            moments.dated, moments.values, moments._written, strict=True
        ):
            if not is_date:
                found.append(value / YEAR)
            elif is_dated and np.isfinite(written):
                found.append(self._since_start(np.datetime64(int(written), "s")))
            elif np.isfinite(written):
                found.append(_in_years(np.datetime64(int(written), "s")) - self.calendar_years[0])
            else:
                found.append(value * self._unit / YEAR - self.calendar_years[0])
        if not -1e-6 <= min(found) <= max(found) <= self.years[-1] + 100:
            remedy = "Give a date within it, or years(n) for a time since its start"
            raise InputError(where, "it is before the run, or long after", remedy)
        return np.array(found, float)

    def candidates(self, output: str, where: str) -> list[xr.DataArray]:
        """An output, and then its splits from the smallest."""
        known = [str(name) for name, own in self.series.data_vars.items() if "time" in own.dims]
        if output not in known:
            remedy = did_you_mean(output, known, f"Use {', '.join(known[:20])}")
            raise InputError(where, f"the runs have no output {output!r} over time", remedy)
        splits = (self.series[name] for name in known if name.startswith(f"{output}_by_"))
        return [self.series[output], *sorted(splits, key=lambda own: own.size)]

    def axes_of(self, output: xr.DataArray) -> Axes:
        """Those that amounts can vary by. A tally is of the time since the report before."""
        years = self.calendar_years
        years = np.append(years[0], years[:-1]) if is_tally(output) else years
        own = {str(n): output[n].values.tolist() for n in output.dims if n not in (*RUNS, "time")}
        if YEAR_AXIS in own:
            raise InputError(str(output.name), "it has an axis 'year' of its own", "Rename that")
        return {"scenario": self.scenarios, YEAR_AXIS: years.tolist(), **own}

    def blocks(self, output: xr.DataArray) -> Iterator[tuple[slice, Floats]]:
        """Some draws at a time, as all may not fit in memory: [draws, seeds, *axes]."""
        stride = max(2**20 * self.draws // output.size, 1)
        for first in range(0, self.draws, stride):
            draws = slice(first, min(first + stride, self.draws))
            own = output.isel(draw=draws, missing_dims="ignore").variable
            order = ["draw", "seed", "scenario", "time"]
            order += [str(axis) for axis in own.dims if axis not in order]
            lacking = [axis for axis in order if axis not in own.dims]
            values: Any = own.values.astype(float).reshape(*own.shape, *[1] * len(lacking))
            values = values.transpose([[*own.dims, *lacking].index(axis) for axis in order])
            # A scenario without the component that has an output, or one of its labels, has none.
            values[np.broadcast_to(np.isnan(values).all(3, keepdims=True), values.shape)] = 0
            if np.isnan(values).any():
                cause = f"'{output.name}' is missing at some times, as the runs end or report apart"
                raise InputError("runs", cause, "Run every scenario for the same time")
            yield draws, values[:, :, self._sources]


def _in_years(dates: Any) -> Any:
    """On a calendar whose months are all alike."""
    months = dates.astype("M8[M]")
    length = (months + np.timedelta64(1, "M")).astype("M8[s]") - months.astype("M8[s]")
    return 1970 + (months.astype(int) + (dates - months) / length) / 12


def is_tally(output: xr.DataArray) -> bool:
    return str(output.attrs.get("cell_methods", "")).startswith("time:")


def years_in_each(output: xr.DataArray) -> float | None:
    """For a tally of people's time, the years in one of its units."""
    kind, _, unit = str(output.attrs.get("units", "")).removeprefix(WEIGHTED).partition("-")
    return unit_days(unit[:-1], "units") / YEAR if kind == "person" and is_tally(output) else None
