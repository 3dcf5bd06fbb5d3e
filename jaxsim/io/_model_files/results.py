"""The runs of several seeds as one Dataset."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import InputError, Result
from jaxsim.core._base.errors import caution
from jaxsim.core._run.result import mark_short, short_periods

if TYPE_CHECKING:
    import xarray as xr

_ENDINGS = {"end": np.nan, "ended_by": ""}  # with the value for a run that has none
_RESERVED = ("seed", *_ENDINGS)


def combine(results: Iterable[Result]) -> xr.Dataset:
    """Join the time series of several runs of one model into one Dataset.

    Args:
        results: what `simulate` returned for each seed. If it is a generator, only the series are
            kept in memory, and not each run's tables.

    Returns:
        The series along a `seed` dimension, with the attributes that all of the runs share. A run
        has NaN at the times when it did not report, such as after its end. The runs' attributes
        `end` and `ended_by` become variables by seed.

    >>> import jaxsim as js
    >>> from jaxsim.io import combine
    >>> def mean_population(model, people):
    ...     runs = (js.simulate(model, people, js.years(10), seed=seed) for seed in range(20))
    ...     return combine(runs)["population"].mean("seed")
    """
    import xarray as xr

    seeds, runs = [], []
    for result in results if isinstance(results, Iterable) else [None]:
        if not (hasattr(result, "seed") and hasattr(result, "series")):
            given = type(results if result is None or isinstance(results, Mapping) else result)
            remedy = "Give a list of what `simulate` returns, for one model and several seeds"
            raise InputError("combine", f"it was given a {given.__name__}", remedy)
        seeds.append(result.seed)
        runs.append(result.series)
        del result  # or its tables would stay in memory during the next run
    _check_alike(seeds, runs)
    axis = xr.DataArray(np.array(seeds, np.int64), dims="seed", name="seed")
    rules: Any = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}
    stacked = xr.concat(runs, axis, combine_attrs="override", **rules)
    stacked.attrs = {
        name: value
        for name, value in runs[0].attrs.items()
        if name not in _RESERVED
        and all(name in run.attrs and np.array_equal(run.attrs[name], value) for run in runs)
    }
    for name, absent in _ENDINGS.items():
        if any(name in run.attrs for run in runs):
            stacked[name] = ("seed", [run.attrs.get(name, absent) for run in runs])
    mark_short(stacked, np.concatenate([r["time"].values[short_periods(r["time"])] for r in runs]))
    if all("end_date" in run.attrs for run in runs):
        ends = np.array([run.attrs["end_date"] for run in runs], stacked["time"].dtype)
        stacked["end"] = ("seed", ends)
        stacked.attrs.pop("end_date", None)
    elif "end" in stacked and "units" in stacked["time"].attrs:
        stacked["end"].attrs["units"] = stacked["time"].attrs["units"]
    return stacked


def _check_alike(seeds: list[int], runs: list[xr.Dataset]) -> None:
    if not runs:
        raise InputError("combine", "it was given no results", "Give at least one")
    [(seed, uses)] = Counter(seeds).most_common(1)
    if uses > 1:
        raise InputError("combine", f"seed {seed} comes {uses} times", "Give each seed once")
    for name in _RESERVED:
        if name in runs[0].variables:
            raise InputError("combine", f"an output or axis is named '{name}'", "Rename it")
    frames = [{name: own.attrs.get("units") for name, own in r.variables.items()} for r in runs]
    for seed, frame in zip(seeds, frames, strict=True):
        if frame != frames[0]:
            cause = f"seeds {seeds[0]} and {seed} differ in their outputs or unit of time"
            raise InputError("combine", cause, "Combine runs of one model")
    longest = max(range(len(runs)), key=lambda k: runs[k].sizes["time"])
    for seed, run in zip(seeds, runs, strict=True):
        # A run's last report is at its end, wherever that falls.
        times = run["time"].values[: max(run.sizes["time"] - 1, 1)]
        if not np.array_equal(times, runs[longest]["time"].values[: times.size]):
            cause = f"seeds {seeds[longest]} and {seed} report at different times, so their tallies"
            remedy = "Give every run the same `start` and `report_every`"
            return caution("combine", f"{cause} are of different periods", remedy)
