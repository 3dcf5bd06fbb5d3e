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
    """The vectorial capacity between each pair of patches, summed over species.

    It is the number of infectious bites that will be given in one patch by all the mosquitoes that
    bite one fully infectious person in another patch on one day. The adults and parameters,
    including vector control, are held as they are at one moment. The model must be made of this
    package's own components.

    Args:
        model: a model with adult mosquitoes, residents and a bloodmeal.
        people: the starting people, as for `simulate`. The default, 0, is for residents who are
            counts.
        after: how long to run the model first, with seed 0. By default it is taken at the start.
        start: the date at which the run starts, as for `simulate`. The default is 0.

    Returns:
        A DataArray [from_patch, to_patch], in infectious bites per day.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=12, adults=2000)
    >>> parts = mq.Landscape(1), adults, mq.HumanSIS(1000), mq.Bloodmeal()
    >>> round(mq.vectorial_capacity(js.Model(*parts, step=js.days(1))).item(), 2)
    0.37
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
    """The basic reproduction number, from person to person through mosquitoes.

    It is the number of people whom one infected person infects where nobody else is infected. With
    vector control in the model, it is the reproduction number under that control. `MassTreatment`
    does not count. It is not available for `Falciparum`, and for `DiseaseHosts` there is
    `epidemic.r0`.

    Args:
        model, people, after, start: as for `vectorial_capacity`.

    Returns:
        The spectral radius of the next-generation matrix, which is infinite if people never
        recover.

    >>> import jaxsim as js
    >>> from jaxsim import mosquito as mq
    >>> adults = mq.RossMacdonald(daily_survival=0.9, incubation_days=12, adults=2000)
    >>> parts = mq.Landscape(1), adults, mq.HumanSIS(1000), mq.Bloodmeal()
    >>> round(mq.r0(js.Model(*parts, step=js.days(1))), 1)
    6.1
    """
    then = _then("r0", model, people, after, start)
    assert then.onward is not None
    if not np.isfinite(then.onward).all():
        return np.inf
    return float(abs(np.linalg.eigvals(then.onward[:, None] * then.onward_eir() * then.size)).max())
