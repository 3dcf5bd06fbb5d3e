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
    """As `Scaled`, with names such as "chd.incidence" and "chd.fatality".

    Attributes:
        scaling: the component that applies them. Later years keep the last one's factors.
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
    """Find a factor for each hazard, year, sex and age band, with the central parameters.

    Args:
        model, people, years: as for `jaxsim.ncd.compare`.
        incidence, mortality: by disease or cause, new cases or deaths in the year per person
            alive at its start. A table by year may end before the run does.
        seed: of the first round. Judge the result on other seeds.
    """
    run, targets, scaling = scaling_problem(
        model, people, years, incidence=incidence, mortality=mortality, band=band, seed=seed
    )
    found = scale_iteratively(run, targets, rounds=rounds)
    return CalibratedDiseases(found.factors, found.errors, scaling(found.factors))
