"""What a fit and a posterior share: values for the model, notes, reprs and a file."""

from __future__ import annotations

import html
import json
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from calibration._problem.problem import Problem
from jaxsim.core._runner_interface import provenance
from jaxsim.io.files import staged_file
from jaxsim.kit.runs import inert

_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'  # or Jupyter reads dollar signs as such


def warned(notes: Iterable[str]) -> list[str]:
    kept = list(notes)
    for note in kept:
        warnings.warn(note, stacklevel=5)
    return kept


def failures(problem: Problem, failed: int, made: int) -> list[str]:
    if not failed:
        return []
    fault = problem._engine.commonest_fault()
    return [f"{failed:,} of {made:,} runs failed and were ruled out: {fault}."]


def _plain(name: str) -> str:
    """As NetCDF can hold it."""
    return re.sub(r"[\s/]", "_", name)


def observed(problem: Problem) -> xr.Dataset:
    """Each target's observations along its own rows, with their labels as text."""
    found = xr.Dataset()
    for target, seen in zip(problem._targets, problem._seen, strict=True):
        name = _plain(target.target.name)
        labels = {
            _plain(f"{name} {axis}"): (f"{name}_row", np.array(values, str))
            for axis, values in target.labels.items()
        }
        found[name] = xr.DataArray(seen, labels, [f"{name}_row"])
    return found


def _provenance(problem: Problem) -> dict[str, Any]:
    """What ran, with the model at the parameters' starting values, and digests of the inputs."""
    about = provenance(problem._engine.model, problem._engine.run.start)
    texts = {"components": about["components"], "inputs": problem._digests()}
    return about | {name: json.dumps(value) for name, value in texts.items()} | problem._sources


def write_groups(
    path: str | PathLike[str],
    problem: Problem,
    attributes: Mapping[str, Any],
    root: xr.Dataset,
    **groups: xr.Dataset,
) -> None:
    """One NetCDF file, whole or not at all."""
    with staged_file(path) as file:
        root = root.assign_attrs(_provenance(problem), **attributes)
        root.to_netcdf(file, engine="h5netcdf")
        for name, data in groups.items():
            data.to_netcdf(file, "a", group=name, engine="h5netcdf")


class Tabled:
    """Gives a result both reprs: a heading, its `summary` and its notes."""

    _DIGITS: ClassVar[int] = 5

    def summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def _words(self) -> tuple[str, Sequence[str]]:
        """The heading and the notes."""
        raise NotImplementedError

    def _layout(self) -> dict[str, Any]:
        return {"max_rows": 24, "float_format": f"{{:.{self._DIGITS}g}}".format}

    def __repr__(self) -> str:
        heading, notes = self._words()
        table = self.summary().rename(index=inert).to_string(**self._layout())
        return "\n".join([heading, table, *map(inert, notes)])

    def _repr_html_(self) -> str:
        heading, notes = self._words()
        table = self.summary().to_html(border=0, escape=True, **self._layout())
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<div {_NO_MATHS}><strong>{html.escape(heading)}</strong>{table}{below}</div>"
