"""What a batch returns."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.batch._assembly import DATED_FORMAT, FAILED, UNFINISHED, Assembly, version_in
from jaxsim.batch._design import AXES
from jaxsim.batch._kept_tables import as_categories, frames, read_table
from jaxsim.batch._run_store import CheckpointFolder, Memory
from jaxsim.batch._scenarios import BASELINE
from jaxsim.core import InputError
from jaxsim.core._base.argument_types import names_wrong_types
from jaxsim.core._base.errors import did_you_mean
from jaxsim.core._base.reprs import Summarised, counted
from jaxsim.core._base.user_arrays import real_array
from jaxsim.io._files.atomic import check_format
from jaxsim.io._files.cf_times import decoded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FACTS = ("end", "ended_by", "error")


class Batch(Summarised):
    """The results of many runs. It is returned by `batch.run` and `Batch.open`.

    `runs["deaths"]` gives one output as a DataArray. Methods can be chained, as in
    `runs.totals().differences().quantiles("deaths")`.

    Attributes:
        series: a Dataset with every output over `seed`, and over `scenario` and `draw` where those
            were given. A run has NaN at times when it did not report. `end` and `ended_by` say when
            and why each run ended.
        tables: the names of the kept tables, for `table`.
    """

    def __init__(self, series: xr.Dataset, tables: dict[str, Callable[[], pd.DataFrame]]) -> None:
        self.series, self._tables, self.tables = series, tables, tuple(tables)

    @classmethod
    @names_wrong_types
    def open(cls, path: str | PathLike[str]) -> Batch:
        """Open a batch's result file. Each array is read only when it is used.

        Args:
            path: the `out` of `batch.run`.

        Returns:
            The `Batch`. If it is unfinished, this has the runs that are done so far.
        """
        path = Path(path)
        folder = CheckpointFolder(checkpoint_of(path))
        if not path.exists() and (manifest := folder.manifest()):
            return gathered(manifest, folder, {})
        try:
            as_stored: Any = {"decode_times": False, "decode_timedelta": False}
            series = xr.open_dataset(path, engine="h5netcdf", cache=False, **as_stored)
        except (OSError, ValueError) as error:
            cause = "it is not a whole NetCDF file" if path.exists() else "there is no such file"
            raise InputError(path, cause, "Give the `out` of a batch") from error
        try:
            if "jaxsim_run_format" not in series.attrs:
                raise InputError(path, "no batch wrote it", "Give the `out` of a batch")
            check_format(series.attrs["jaxsim_run_format"], DATED_FORMAT, path, "it")
        except InputError:
            series.close()
            raise
        series = decoded(series)
        return cls(series, {name: table.read for name, table in tables_of(path, series).items()})

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.series[self._names([name], [*self._outputs, *_FACTS])[0]]

    @property
    def _outputs(self) -> list[str]:
        return [str(name) for name in self.series.data_vars if name not in _FACTS]

    @property
    def _axes(self) -> list[str]:
        return [axis for axis in AXES if axis in self.series.dims]

    @property
    def _lost(self) -> xr.DataArray:
        return self.series["ended_by"].load().isin([FAILED, UNFINISHED])

    def _names(self, asked: Sequence[str], known: Sequence[str]) -> list[str]:
        for name in asked:
            if isinstance(name, list | tuple):
                remedy = 'Give them as separate arguments, as in totals("births", "deaths")'
                raise InputError("batch", f"{name!r} is a list of names", remedy)
            if not isinstance(name, str) or name not in known:
                choices = ", ".join(known) or "another model"
                remedy = did_you_mean(str(name), known, f"Use {choices}")
                raise InputError("batch", f"{name!r} is not among those that it has here", remedy)
        return list(asked or known)

    @property
    def failures(self) -> pd.DataFrame:
        """A DataFrame with a row for each run that failed or is unfinished, and its `error`."""
        state = self.series["ended_by"].reset_coords(drop=True)
        if "error" in self.series:
            state = self.series["error"].where(self.series["error"] != "", state)
        rows = state.reset_coords(drop=True).to_dataframe("error").reset_index()
        return rows[self._lost.to_numpy().ravel()].reset_index(drop=True)

    @property
    def versions(self) -> xr.DataArray:
        """The version of jaxsim that made each run, as a DataArray of text.

        A version such as "0.2.0+3fa9c2d1" is the release number and a digest of the source. A run
        lists several if it continued from another version's run-in or checkpoint.
        """
        like, attrs = self.series["ended_by"].transpose(*self._axes), self.series.attrs
        ran = np.full(like.shape, version_in(attrs), object)
        if "run_versions" in attrs:
            stretches = json.loads(attrs["run_versions"])
            names = like["scenario"].values if "scenario" in like.dims else [BASELINE]
            each = [text for name in names for text, runs in stretches[name] for _ in range(runs)]
            ran = np.array(each, object).reshape(like.shape)
        return like.copy(data=ran.astype(str)).where(~self._lost, "").rename("version")

    def table(self, name: str) -> pd.DataFrame:
        """One kept table, with the rows of every run.

        Args:
            name: a table that was named in `keep`, such as "people", or a log of events.

        Returns:
            A DataFrame whose first columns are the run's `scenario`, `draw` and `seed`, as far as
            the batch has them.
        """
        if not self.tables:
            remedy = f"Run it with keep=[{name!r}], and ask the `Batch` that `run` returns"
            raise InputError("batch", "it has kept no tables", remedy)
        return self._tables[self._names([name], self.tables)[0]]()

    def totals(self, *names: str) -> Batch:
        """Sum each tally over the whole run. A tally counts what happened since the last report.

        Args:
            *names: the tallies to sum, such as "deaths". By default, all of them.

        Returns:
            A `Batch` of the sums, which have no axis of time.
        """
        tallies = [name for name in self._outputs if _along(self.series[name])]
        sums = {}
        for name in self._names(names, tallies):
            own = self.series[name]
            text = own.attrs.get("long_name", name).replace(" since the previous report", "")
            total = own.sum(_along(own), min_count=1, keep_attrs=True)
            sums[name] = total.assign_attrs(long_name=f"{text}, over the whole run")
        return self._with(sums, self.series)

    def differences(self, *names: str, against: str = BASELINE) -> Batch:
        """Subtract one scenario from each of the others, within the same draw and seed.

        A tally counts as 0 after a run's end, and in a scenario that does not have it.

        Args:
            *names: the outputs to compare. By default, all of them.
            against: the scenario to subtract. By default, "baseline".

        Returns:
            A `Batch` of the paired differences for the other scenarios, in the outputs' units.
        """
        scenarios = self.series["scenario"].values.tolist() if "scenario" in self._axes else []
        if len(scenarios) < 2:
            remedy = "Run the batch with `scenarios`"
            raise InputError("differences", "there is one scenario", remedy)
        self._names([against], scenarios)
        others, lost = {"scenario": [name for name in scenarios if name != against]}, self._lost
        base_lost = lost.sel(scenario=against, drop=True)
        found = {}
        for name in self._names(names, self._outputs):
            own = self.series[name].load()
            own = own.astype(np.int64) if own.dtype.kind in "iu" else own  # or it could wrap round
            mine, base = own.sel(others), own.sel(scenario=against, drop=True)
            change = mine - base
            if "cell_methods" in own.attrs and own.dtype.kind == "f":
                change = _between_tallies(mine, base).where(~(lost.sel(others) | base_lost))
            text = f"{own.attrs.get('long_name', name)}, less {against}"
            found[name] = change.assign_attrs(own.attrs, long_name=text)
        facts = self.series[[name for name in _FACTS if name in self.series]].load()
        paired = facts.sel(others).where(~base_lost, facts.sel(scenario=against, drop=True))
        return self._with(found, paired.transpose(*self._axes, ...))

    def quantiles(self, *names: str, q: Sequence[float] = (0.025, 0.5, 0.975)) -> xr.Dataset:
        """Quantiles over the draws and seeds together, leaving out the runs that failed.

        A quantile is NaN wherever any other run has no value, such as after its end.

        Args:
            *names: the outputs to summarise. By default, all of them.
            q: probabilities from 0 to 1. By default, 0.025, 0.5 and 0.975.

        Returns:
            A Dataset with the axis `quantile` in place of `draw` and `seed`.
        """
        levels = np.atleast_1d(real_array(q, "quantiles(q=)"))
        if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("quantiles(q=)", f"it is {q}", "Give shares from 0 to 1")
        over, lost, found = [a for a in self._axes if a != "scenario"], self._lost, {}
        for name in self._names(names, self._outputs):
            own = self.series[name].load()
            kept = own.notnull().sum(over) == (~lost).sum(over)
            skips = bool(lost.any())
            each = own.where(kept | lost, 0) if skips else own
            found[name] = each.quantile(levels, over, skipna=skips, keep_attrs=True).where(kept)
        return xr.Dataset(found, attrs=self.series.attrs)

    def plot(self, *names: str, level: float = 0.9) -> Figure:
        """Plot each scenario's median over the draws and seeds, with a central interval.

        Args:
            *names: the outputs to draw, as for `jaxsim.plot.series`.
            level: the share of runs that the interval covers. By default, 0.9.

        Returns:
            A Matplotlib figure.
        """
        from jaxsim.plot import series

        return series(self.series, *names, level=level)

    def _with(self, outputs: dict[str, xr.DataArray], facts: xr.Dataset) -> Batch:
        own = {name: facts[name] for name in _FACTS if name in facts}
        return Batch(xr.Dataset(outputs | own, attrs=self.series.attrs), {})

    def _summary(self) -> tuple[str, dict[str, str]]:
        sizes, lost = self.series.sizes, int(self._lost.sum())
        runs = " x ".join(counted(sizes[axis], axis) for axis in self._axes)
        rows = {}
        if "scenario" in self._axes:
            rows["scenarios"] = ", ".join(self.series["scenario"].values)
        rows |= {"outputs": ", ".join(self._outputs), "tables": ", ".join(self.tables)}
        if lost:
            rows["without a result"] = f"{lost:,}; see `failures`"
        return f"Batch of {runs}", {name: text for name, text in rows.items() if text}


class StoredTable(NamedTuple):
    """A table beside a result file.

    Attributes:
        texts: the columns that hold text.
        dates: those that hold calendar dates.
    """

    path: Path
    sha256: str
    texts: list[str]
    dates: Sequence[str] = ()

    def check(self, remedy: str) -> None:
        if not self.path.is_file() or sha256_of(self.path) != self.sha256:
            cause = "it is missing, or is not the table that the batch wrote"
            raise InputError(self.path, cause, remedy)

    def read(self) -> pd.DataFrame:
        self.check("Put that file back, or read this one with pandas")
        return read_table(self.path, self.texts, self.dates)


def tables_of(result: Path, series: xr.Dataset) -> dict[str, StoredTable]:
    """Those that a result file lists, by name."""
    beside = result.absolute().with_name
    return {
        name: StoredTable(
            beside(Path(about["file"]).name), about["sha256"], about["text"], about.get("dates", ())
        )
        for name, about in json.loads(series.attrs.get("tables", "{}")).items()
    }


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checkpoint_of(out: Path) -> Path:
    return out.with_name(f"{out.name}.checkpoint")


def gathered(manifest: Any, store: Memory, errors: dict[int, str]) -> Batch:
    """A batch in memory."""
    assembly = Assembly(manifest, store, errors)

    def table(name: str) -> Callable[[], pd.DataFrame]:
        parts = list(frames(manifest, store, assembly.whole, name)) or [pd.DataFrame()]
        return as_categories(pd.concat(parts, ignore_index=True)).copy

    return Batch(assembly.in_memory(), {name: table(name) for name in manifest["keep"]})


def _between_tallies(one: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Their difference, with what one reported alone carried on to when both next do."""
    change = one.fillna(0) - other.fillna(0)
    if (axis := _along(one)) is None:
        return change
    backwards = {axis: slice(None, None, -1)}
    known = [
        t.notnull() | ~t.notnull()[backwards].cumsum(axis).astype(bool)[backwards]
        for t in (one, other)
    ]
    both = (known[0] & known[1]).transpose(*change.dims).to_numpy()
    values, along = change.to_numpy().copy(), change.get_axis_num(axis)
    rows, shown = (np.moveaxis(array, along, 0) for array in (values, both))
    for k in range(1, len(rows)):
        rows[k] += np.where(shown[k - 1], 0, rows[k - 1])
    return change.copy(data=np.where(both, values, np.nan))


def _along(output: xr.DataArray) -> str | None:
    """The axis of time over which a tally adds up."""
    axis = output.attrs.get("cell_methods", "").partition(":")[0]
    return axis if axis in output.dims else None
