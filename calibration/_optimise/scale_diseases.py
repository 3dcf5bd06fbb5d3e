"""Calibrating a chronic-disease model's incidence and fatality to yearly rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from calibration._optimise.iterative_scaling import Scaled, scale_iteratively
from jaxsim.core import Model
from jaxsim.kit.inputs import Frame, names_wrong_types
from jaxsim.ncd import Scaling, Tabulated, scaling_problem

Numbers = float | Tabulated | pd.DataFrame | xr.DataArray


@dataclass(frozen=True, repr=False)
class CalibratedDiseases(Scaled):
    """The calibration factors of a chronic-disease model. It is returned by `calibrate_diseases`.

    Attributes:
        factors, errors: as for `Scaled`, under names such as "chd.incidence" and "chd.fatality".
        scaling: the `Scaling` component to add to the model, which applies the factors. Later years
            keep the factors of the last calibrated year.
    """

    scaling: Scaling


@names_wrong_types
def calibrate_diseases(
    model: Model,
    people: int | Frame,
    years: tuple[int, int],
    *,
    incidence: Mapping[str, Numbers] | None = None,
    mortality: Mapping[str, Numbers] | None = None,
    band: int = 5,
    rounds: int = 10,
    seed: int = 1000,
) -> CalibratedDiseases:
    """Scale a chronic-disease model's incidence and fatality until they give the observed rates.

    It finds a factor for each hazard, year, sex and age band by `scale_iteratively`, with uncertain
    parameters held at their central values.

    Args:
        model, people, years: as for `jaxsim.ncd.compare`. The model must not have a `Scaling`.
        incidence: by disease, the new cases in a year per person alive at its start. A table by
            year may end before the run does. By default no incidence is calibrated.
        mortality: by cause, the deaths in a year, as for `incidence`. Give at least one of the two.
        band: the width of the age bands, in years. By default, 5.
        rounds: the number of rounds, each of which is one run. By default, 10.
        seed: the seed of the first round, by default 1000. Each later round adds 1. Judge the
            result on other seeds.

    Returns:
        A `CalibratedDiseases`, whose `scaling` applies the factors.

    With an illustrative incidence, for a model that has a disease named "chd":

    >>> import calibration as cal
    >>> def calibrated(model):
    ...     found = cal.calibrate_diseases(model, 100_000, (2010, 2019), incidence={"chd": 0.004})
    ...     return model.with_components(found.scaling)
    """
    run, targets, scaling = scaling_problem(
        model, people, years, incidence=incidence, mortality=mortality, band=band, seed=seed
    )
    found = scale_iteratively(run, targets, rounds=rounds)
    return CalibratedDiseases(found.factors, found.errors, scaling(found.factors))
