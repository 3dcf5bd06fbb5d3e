"""`jaxsim run`: a model file in, one NetCDF file out."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxsim import batch
from jaxsim.batch._result import checkpoint_of
from jaxsim.batch._run import check_options, designed
from jaxsim.cli._economics import check_economics, check_free, summaries
from jaxsim.cli._runtime import cluster
from jaxsim.core import InputError
from jaxsim.core._files.text import printable
from jaxsim.core._model.output import WEIGHTED
from jaxsim.io import ModelFile

_CELLS = 2**20  # of a result, read at once


def check_model(path: Path, given: dict[str, Any]) -> str:
    check_options(given["method"], given["table_format"], given["memory"])
    file = ModelFile(path)
    _check_design(file, given)
    file.check()
    return f"{path} is valid."


def _check_design(file: ModelFile, given: dict[str, Any]) -> None:
    own = {name: given[name] for name in ("seeds", "draws", "keep")}
    design, _ = designed(file, own, in_memory=False)
    if file.economics is not None:
        check_economics(file, design)


def run_model(
    path: Path, out: Path | None, workers: int | None, scheduler: str | None, given: dict[str, Any]
) -> tuple[str, bool]:
    """A summary, and whether any replicate failed."""
    file, out = ModelFile(path), out or path.with_suffix(".nc")
    if file.economics is not None:
        _check_design(file, given)
        check_free(out, given)
    try:
        with cluster(workers, scheduler) as client:
            runs = batch.run(file, out=out, client=client, **given)
    except KeyboardInterrupt:
        if checkpoint_of(out).exists():
            saved = f"interrupted: {checkpoint_of(out)} has the work so far. Go on with --resume."
            print(saved, file=sys.stderr)
        raise
    except InputError as error:  # a label that a column lacks shows only when the step is traced
        raise file.in_a_table(error) or error from None
    with runs.series as series:
        one = f"seed {int(series['seed'][0])}" if series["end"].size == 1 else None
        lines = [f"{path}, {one or runs._summary()[0].lower()}", file.description.strip()]
        if "scenario" in series.dims:
            for name in series["scenario"].values:
                own = list(_summary(series.sel(scenario=name), file))
                lines += [f"{name}:", *own] if own else []
        else:
            lines += _summary(series, file)
        failed = len(runs.failures)
        lines.append(f"Wrote {out}" + "".join(f", with its {name} table" for name in runs.tables))
        if not failed:
            lines += summaries(file, series, out, replaces=given["overwrite"] or given["resume"])
    if failed:
        lines.append(f"{failed:,} failed; its variable `error` says why, and --resume tries again.")
    return printable("\n".join(filter(None, lines))), bool(failed)


def _summary(series: Any, file: ModelFile) -> Iterator[str]:
    """A line for each output that is one number at a time, or a count that adds up to one."""
    for name, output in file.model.outputs.items():
        counts_only = file.model._has_no_people
        units = output.units.removeprefix(WEIGHTED)
        adds_up = units == "cases" or (counts_only and units in ("mosquitoes", "infections"))
        adds_up &= "_by_" not in name
        if (output.coords and not adds_up) or (counts_only and name == "population"):
            continue
        values = np.concatenate([_ends(own, output) for own in _blocks(series[name])])
        if (values := values[~np.isnan(values)]).size:
            mark = ", weighted," * output.units.startswith(WEIGHTED.strip())
            line = f"  {name}{mark} {'in all' if output.tally else 'at the end'}: "
            mean, low, high = (f"{v:,.7g}" for v in (values.mean(), values.min(), values.max()))
            yield line + (mean if low == high else f"mean {mean}, from {low} to {high}")


def _blocks(output: Any) -> Iterator[Any]:
    """A few runs at a time, as all may not fit in memory."""
    axis = max({"draw", "seed"} & set(output.dims), key=output.sizes.get)
    stride = max(_CELLS * output.sizes[axis] // output.size, 1)
    for first in range(0, output.sizes[axis], stride):
        yield output.isel({axis: slice(first, first + stride)}).load()


def _ends(runs: Any, output: Any) -> Any:
    """Each run's total, or its last value."""
    totals = runs.sum(list(output.coords), min_count=1) if output.coords else runs
    if output.tally:
        return totals.sum("time", min_count=1).to_numpy().astype(float).ravel()
    rows = totals.to_numpy().astype(float).reshape(-1, totals.sizes["time"])[:, ::-1]
    return rows[np.arange(len(rows)), (~np.isnan(rows)).argmax(1)]
