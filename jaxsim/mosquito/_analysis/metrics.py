"""How much transmission a model's mosquitoes can carry."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import Duration, InputError, Model
from jaxsim.kit.inputs import Frame, names_wrong_types
from jaxsim.kit.runs import steps_in
from jaxsim.kit.time import Start, start_date
from jaxsim.mosquito._analysis.day_matrices import Conditions, conditions
from jaxsim.mosquito._slots.part import LANDSCAPE


def _then(name: str, model: Model, people: Any, after: Duration | None, start: Start) -> Conditions:
    if isinstance(people, Duration):
        raise InputError(name, "its second argument is the people", "Write after=days(n)")
    days = 0 if after is None else steps_in(model, after, f"{name}(after=)", date=start_date(start))
    then = conditions(model, people, start, days, name, onward=name == "r0")
    if not days and not any(vector.adults.any() for vector in then.vectors.values()):
        remedy = "Give starting adults, Equilibrium, or `after` so that they can emerge"
        raise InputError(name, "there are no adult mosquitoes at the start", remedy)
    return then


@names_wrong_types
def vectorial_capacity(
    model: Model, people: int | Frame = 0, *, after: Duration | None = None, start: Start = 0.0
) -> xr.DataArray:
    """The infectious bites that end up in each patch, from all the mosquitoes that bite one fully
    infectious person in another for a day. Species add up.

    The adults and parameters, control included, are held as they are at the start or `after` so
    long a run. `people` and `start` are as in `simulate`.
    """
    then = _then("vectorial_capacity", model, people, after, start)
    bites = sum(vector.onward() for vector in then.vectors.values())
    patches = list(model.plugin(LANDSCAPE).places.patch)
    return xr.DataArray(
        (bites / np.where(then.available > 0, then.available, np.inf)).T,
        {"from_patch": patches, "to_patch": patches},
        name="vectorial_capacity",
        attrs={"units": "per day"},
    )


@names_wrong_types
def r0(
    model: Model, people: int | Frame = 0, *, after: Duration | None = None, start: Start = 0.0
) -> float:
    """The people infected by one, a generation later, where nobody else is. With vector control
    in the model it is the controlled number; `MassTreatment` does not count. The arguments are
    those of `vectorial_capacity`."""
    then = _then("r0", model, people, after, start)
    assert then.onward is not None
    if not np.isfinite(then.onward).all():
        return np.inf
    return float(abs(np.linalg.eigvals(then.onward[:, None] * then.onward_eir() * then.size)).max())
