"""Calibrating a chronic-disease model's incidence and fatality to yearly rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from calibration._optimise.iterative_scaling import Scaled, Schedules, scale_iteratively
from jaxsim.core import InputError, Model
from jaxsim.kit.inputs import names_wrong_types
from jaxsim.ncd import Lifecourse, Population, Scaling, Tabulated, compare
from jaxsim.ncd._burden.compare import years_in
from jaxsim.ncd._burden.summaries import band_starts, in_bands, on_cells, ratio
from jaxsim.ncd._parts.part import DRIVER, parts_of
from jaxsim.ncd._tables.tabulated import Numbers, dense

_OUTPUTS = {"incidence": ("expected_cases", "disease"), "fatality": ("expected_deaths", "cause")}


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
    people: Any,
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
    course, span = model.plugin(DRIVER, Lifecourse, "calibrate_diseases"), years_in(years)
    if parts_of(model, Scaling) or not (incidence or mortality):
        cause = "the model has a Scaling already, or there is no target"
        raise InputError("calibrate_diseases", cause, "Give targets, and a model without one")
    cells = xr.Dataset(
        coords={"year": list(span), "sex": ["male", "female"], "age": list(course._ages)}
    )
    starts = band_starts(cells["age"], band)
    real = next((part._by_cell(span) for part in parts_of(model, Population)), None)
    sizes = (
        xr.ones_like(cells["year"] + cells["age"] + (cells["sex"] == ""), float)
        if real is None
        else real
    )

    def banded(rates: xr.DataArray) -> xr.DataArray:
        """Both sides weight a band's ages alike, and leave out those that a run has nobody of."""
        return ratio(
            *(
                in_bands(part.transpose("year", "sex", "age"), starts)
                for part in ((rates * sizes).fillna(0), sizes * rates.notnull())
            )
        )

    rates = {
        f"{name}.{quantity}": _target(table, f"{argument} of '{name}'", cells)
        for quantity, argument, given in (
            ("incidence", "incidence", incidence),
            ("fatality", "mortality", mortality),
        )
        for name, table in (given or {}).items()
    }
    targets = {key: banded(values) for key, values in rates.items()}
    central = [
        c.replace(_uncertainty=np.array(False)) if c is course else c for c in model.components
    ]

    def run(factors: Schedules, turn: int) -> Schedules:
        scaled = model.replace(components=tuple(central)).with_components(_scaling(factors, span))
        counts = compare(scaled, people, years, seed=seed + turn).counts.isel(
            scenario=0, draw=0, drop=True
        )
        achieved = {}
        for key, target in targets.items():
            name, quantity = key.rsplit(".", 1)
            output, axis = _OUTPUTS[quantity]
            own = ratio(counts[output].sel({axis: name}, drop=True), counts["person_years"])
            own = own.sel(year=target["year"])
            achieved[key] = target * ratio(banded(own), banded(rates[key].where(own.notnull())))
            achieved[key] = achieved[key].where(target > 0, banded(own))
        return achieved

    found = scale_iteratively(run, targets, rounds=rounds)
    return CalibratedDiseases(found.factors, found.errors, _scaling(found.factors, span))


def _target(table: Any, where: str, cells: xr.Dataset) -> xr.DataArray:
    given = dense(table, where).within(0, 1)
    if "year" in given.ends and not given.ends["year"][1]:
        last = max(given.array["year"][-1].item(), cells["year"][0].item())
        cells = cells.sel(year=slice(None, last))
    return on_cells(table, where, cells).broadcast_like(cells)


def _scaling(factors: Schedules, years: range) -> Scaling:
    tables: dict[str, dict[str, Any]] = {quantity: {} for quantity in _OUTPUTS}
    for key, values in factors.items():
        name, quantity = key.rsplit(".", 1)
        tables[quantity][name] = Tabulated(
            values.reindex(year=years, method="ffill"), fill="previous"
        )
    return Scaling(**tables)
