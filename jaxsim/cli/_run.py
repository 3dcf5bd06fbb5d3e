"""`jaxsim run`: a model file in, one NetCDF file out."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from jaxsim.core import InputError
from jaxsim.io import ModelFile
from jaxsim.io._atomic import check_writable, staged
from jaxsim.io._results import RESERVED, write_runs
from jaxsim.io._text import printable

if TYPE_CHECKING:
    import xarray as xr


def run_model(
    path: Path,
    seeds: list[int] | None,
    out: Path | None,
    *,
    people: bool,
    overwrite: bool,
    check: bool,
    debug: bool,
) -> str:
    """Check a model file, run it unless `check`, write the result and return a summary."""
    file = ModelFile(path)
    _check_names(file)
    if check:
        file.check()
        return f"{path} is valid."
    out = out or path.with_suffix(".nc")
    _check_output(out, file, overwrite)
    seeds = list(dict.fromkeys(seeds or file.seeds))
    sources = {
        "model_file": file.text,
        "input_sha256": "".join(f"{digest}  {name}\n" for name, digest in file.digests.items()),
    }
    hidden = True if len(seeds) == 1 else None  # given None, tqdm looks for a terminal
    with (
        staged(out.parent) as scratch,
        tqdm(seeds, unit="seed", disable=hidden, leave=False) as bar,
    ):
        results = (file.simulate(seed, debug=debug) for seed in bar)
        series = write_runs(scratch / out.name, results, sources, people=people)
        _check_output(out, file, overwrite)  # another run may have written it meanwhile
    runs = f"seed {seeds[0]}" if len(seeds) == 1 else f"{len(seeds):,} seeds"
    lines = [f"{path}, {runs}", file.description.strip(), *_summary(series, file), f"Wrote {out}"]
    return printable("\n".join(filter(None, lines)))


def _check_names(file: ModelFile) -> None:
    """Refuse now the names that would fail only when the finished runs are written."""
    outputs, layout = file.model.outputs, dict(file.model.layout)
    axes = [axis for output in outputs.values() for axis in output.coords]
    columns = [column.name for table in layout.values() for column in table]
    for name in (*outputs, *axes, *layout, *columns):
        if not name or "/" in name or (name in RESERVED and name in (*outputs, *axes)):
            remedy = f"Use a name without '/', and for outputs none of {', '.join(RESERVED)}"
            raise InputError(file.path, f"a result file cannot hold the name {name!r}", remedy)


def _check_output(out: Path, file: ModelFile, overwrite: bool) -> None:
    check_writable(out.parent)
    if out.is_dir():
        raise InputError(out, "it is a folder", "Give --out the name of a file")
    inputs = (file.path.parent / name for name in file.digests)
    if out.exists() and any(source.exists() and out.samefile(source) for source in inputs):
        raise InputError(out, "it is one of the model's inputs", "Choose another with --out")
    if os.path.lexists(out) and not overwrite:
        raise InputError(out, "it already exists", "Pass --overwrite, or choose another --out")


def _summary(series: xr.Dataset, file: ModelFile) -> list[str]:
    """A line for each output that is one number at a time, or a count that adds up to one."""
    lines = []
    for name, output in file.model.outputs.items():
        counts_only = file.model._has_no_people
        adds_up = counts_only and output.units in ("mosquitoes", "infections")
        if not (series[name].ndim == 2 or adds_up) or (counts_only and name == "population"):
            continue
        totals = series[name].sum(list(output.coords), min_count=1) if adds_up else series[name]
        runs = [run[~np.isnan(run)] for run in totals.transpose("seed", ...).to_numpy()]
        values = [float(run.sum() if output.tally else run[-1]) for run in runs if run.size]
        if values:
            line = f"  {name} {'in all' if output.tally else 'at the end'}: "
            mean, low, high = (
                f"{v:,.7g}" for v in (sum(values) / len(values), min(values), max(values))
            )
            lines.append(line + (mean if low == high else f"mean {mean}, from {low} to {high}"))
    return lines
