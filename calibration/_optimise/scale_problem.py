"""A problem's schedules, scaled cell by cell to its targets."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from calibration._optimise.iterative_scaling import SETTLED, Schedules, scale_iteratively
from calibration._optimise.trials import Trials
from calibration._problem.arrays import Floats
from calibration._problem.labels import band, keyed
from calibration._problem.parameters import Free
from calibration._problem.target_matrix import Aligned
from jaxsim.core import InputError


def _element_of(free: Free, target: Aligned) -> Any:
    """[rows] the element whose labels each row has."""
    element = np.zeros(target.seen.size, int)
    columns = {str(column).casefold(): column for column in target.labels}
    for axis in map(str, free.like.dims):
        if axis.casefold() not in columns:
            cause = f"it goes by {axis}, and target '{target.target.name}' does not"
            raise InputError(free.given._where, cause, "Give `by` only axes that the target has")
        own, places = list(free.like[axis].values), []
        key, numbers = keyed(own, axis), [float(each) for each in own if isinstance(each, Real)]
        known = {key(label): k for k, label in enumerate(own)}
        for label in target.labels[columns[axis.casefold()]]:
            words = key(label), key((band(label) or [label])[0])
            places.append(known.get(words[0], known.get(words[1], -1)))
            low, high = band(label) or (0, 0)
            if places[-1] < 0 or sum(low < each < high for each in numbers):
                cause = f"it has no one cell at {axis}={label} to scale"
                raise InputError(free.given._where, cause, "Give the model the target's bands")
        element = element * len(known) + places
    return element


def by_scaling(trials: Trials, start: Floats, steps: int) -> tuple[Floats, bool]:
    problem, space = trials.problem, trials.problem._space
    if len(space.free) != len(problem._targets) or not (space.start > 0).all():
        remedy = "List one for each target, in their order, with factors (`by`) if a rate is 0"
        raise InputError("method 'scaling'", "it needs a parameter above 0 for each target", remedy)
    pairs = zip(space.free.items(), problem._targets, strict=True)
    by_target = [_element_of(free, target) + space.slices[n].start for (n, free), target in pairs]
    element = np.concatenate(by_target)
    cells, first = np.unique(element), space.natural(start)

    def by_cell(rows: Floats) -> Schedules:
        return {"cells": xr.DataArray(np.bincount(element, rows)[cells], {"cell": cells})}

    def point(factors: Schedules) -> Floats:
        x = first.copy()
        x[cells] *= factors["cells"].to_numpy()
        return space.searched(x.clip(space.low, space.high))

    def run(factors: Schedules, turn: int) -> Schedules:
        return by_cell(trials.expected(point(factors), turn))

    found = scale_iteratively(run, by_cell(np.concatenate(problem._seen)), rounds=steps)
    return point(found.factors), bool(found.errors[-1].max() <= SETTLED)
