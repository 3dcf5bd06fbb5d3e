"""Reading a saved fit or posterior, and checking that it is of a given problem."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from calibration._problem.arrays import Floats
from calibration._problem.problem import Problem
from calibration._support.problem_file import ProblemFile
from calibration._support.result_files import observed
from jaxsim.core import InputError
from jaxsim.io.files import check_format

FilePath = str | PathLike[str]
_UNKNOWN = -1
_PARTS = {
    "model": "its model, at the parameters' starting values, differs",
    "data": "its observations differ",
    "run": "its people, tables, start or duration differ",
}


class Stored:
    """A file that `save` wrote.

    Args:
        kind: "fit" or "posterior".
        problem: the one that was solved, or its study file.

    Attributes:
        facts: what a fit and a posterior both record, as their constructors take it.
    """

    def __init__(self, path: FilePath, problem: Problem | FilePath, kind: str, newest: int) -> None:
        self._path, self._remedy = Path(path), f"Give a file that a {kind}'s `save` wrote"
        attrs: dict[str, Any] = {"inputs": "{}", "seed": _UNKNOWN}  # the earliest files lack both
        attrs |= self.group(None).attrs
        if (mark := f"jaxsim_{kind}_format") not in attrs:
            raise InputError(path, f"it is no saved {kind}", self._remedy)
        check_format(attrs[mark], newest, path, "it")
        self.problem = _as_problem(problem)
        try:
            digests = dict(json.loads(attrs["inputs"]))
            self.facts: dict[str, Any] = {n: int(attrs[n]) for n in ("runs", "failed", "seed")}
            self.facts |= {"method": str(attrs["method"]), "notes": attrs["notes"].splitlines()}
            self.facts |= {"loss": float(attrs["loss"])} if kind == "fit" else {}
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(path, f"its attributes are damaged ({error})", self._remedy) from None
        for part, own in self.problem._digests().items():
            if digests.get(part, own) != own:
                raise self._of_another(_PARTS[part])
        seen, given = self.group("observed_data"), observed(self.problem)
        if not all(np.array_equal(seen.get(name, []), given[name]) for name in given.data_vars):
            raise self._of_another(_PARTS["data"])

    def _of_another(self, difference: str) -> InputError:
        cause = f"it is of another problem than the one given: {difference}"
        return InputError(self._path, cause, "Give the problem as it was when it was solved")

    def group(self, name: str | None) -> xr.Dataset:
        as_stored: Any = {"decode_times": False, "decode_timedelta": False}
        try:
            return xr.load_dataset(self._path, engine="h5netcdf", group=name, **as_stored)
        except (OSError, ValueError):
            cause = "it is not a whole NetCDF file" if name is None else f"it has no group '{name}'"
            cause = cause if self._path.exists() else "there is no such file"
            raise InputError(self._path, cause, self._remedy) from None

    def vectors(self, values: xr.Dataset, *dims: str) -> Floats:
        """[*dims, elements] from values by parameter, which must be the problem's."""
        space, expected = self.problem._space, self.problem.starting_values
        if set(values.data_vars) != set(expected.data_vars):
            raise self._of_another(f"it has the parameters {', '.join(map(str, values.data_vars))}")
        parts = []
        for name, like in expected.data_vars.items():
            own = values[name]
            same_axes = own.dims == (*dims, *like.dims)
            if not (same_axes and all(np.array_equal(own[a], like[a]) for a in like.dims)):
                raise self._of_another(f"its parameter '{name}' has other axes or labels")
            parts.append(own.to_numpy().reshape(*own.shape[: len(dims)], -1))
        x = np.concatenate(parts, -1)
        if not ((space.low <= x) & (x <= space.high)).all():
            raise self._of_another("its values are not all within the bounds")
        return x


def _as_problem(given: Any) -> Problem:
    if isinstance(given, str | PathLike):
        return ProblemFile(Path(given)).problem
    if not isinstance(given, Problem):
        remedy = "Give the Problem that was solved, or its study file"
        raise InputError("problem", f"it is {type(given).__name__}", remedy)
    return given
