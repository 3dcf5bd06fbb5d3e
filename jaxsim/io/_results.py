"""The runs of several seeds as one Dataset, and as one NetCDF file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsim.core import InputError, Result

if TYPE_CHECKING:
    import xarray as xr

RUN_FORMAT = 1
_ENDINGS = {"end": np.nan, "ended_by": ""}  # with the value for a run that has none
RESERVED = ("seed", *_ENDINGS)


def combine(results: Iterable[Result]) -> xr.Dataset:
    """The runs' series along a `seed` dimension, with the attributes that all of them share.

    A run has NaN at the times when it did not report, such as after its end. Its attributes
    `end` and `ended_by` become variables. Given a generator, only the series are held.
    """
    import xarray as xr

    seeds, runs = [], []
    for result in results:
        seeds.append(result.seed)
        runs.append(result.series)
        del result  # or its tables would stay in memory during the next run
    _check_alike(seeds, runs)
    stacked = xr.concat(
        runs,
        xr.DataArray(np.array(seeds, np.int64), dims="seed", name="seed"),
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        combine_attrs="override",
    )
    stacked.attrs = {
        name: value
        for name, value in runs[0].attrs.items()
        if name not in RESERVED
        and all(name in run.attrs and np.array_equal(run.attrs[name], value) for run in runs)
    }
    for name, absent in _ENDINGS.items():
        if any(name in run.attrs for run in runs):
            stacked[name] = ("seed", [run.attrs.get(name, absent) for run in runs])
    return stacked


def _check_alike(seeds: list[int], runs: list[xr.Dataset]) -> None:
    if not runs:
        raise InputError("combine", "it was given no results", "Give at least one")
    [(seed, uses)] = Counter(seeds).most_common(1)
    if uses > 1:
        raise InputError("combine", f"seed {seed} comes {uses} times", "Give each seed once")
    for name in RESERVED:
        if name in runs[0].variables:
            raise InputError("combine", f"an output or axis is named '{name}'", "Rename it")
    frames = [(set(run.variables), run["time"].attrs.get("units")) for run in runs]
    for seed, frame in zip(seeds, frames, strict=True):
        if frame != frames[0]:
            cause = f"seeds {seeds[0]} and {seed} differ in their outputs or unit of time"
            raise InputError("combine", cause, "Combine runs of one model")


def write_runs(
    path: Path, results: Iterable[Result], attributes: Mapping[str, Any], *, people: bool
) -> xr.Dataset:
    """Write the combined series, which it returns, and each table as a group `seed_N/NAME`."""

    def stored() -> Iterator[Result]:
        for result in results:
            _write_tables(path, result, people)
            yield result
            del result

    series = combine(stored())
    series.attrs |= {"jaxsim_run_format": RUN_FORMAT, **attributes}
    _append(path, series)
    return series


def _write_tables(path: Path, result: Result, people: bool) -> None:
    import xarray as xr

    others = [name for name in result.tables if name != "people"]
    for name in ["people"] * people + others:
        columns = {}
        for label, column in result.table(name).items():
            values = column.to_numpy()
            if column.dtype == "category":
                # The code -1, for no label, picks the last.
                values = np.array([*column.cat.categories, ""], str)[column.cat.codes]
            columns[label] = ("row", values)
        _append(path, xr.Dataset(columns), f"seed_{result.seed}/{name}")


def _append(path: Path, data: xr.Dataset, group: str | None = None) -> None:
    data.to_netcdf(path, mode="a" if path.exists() else "w", group=group, engine="h5netcdf")
