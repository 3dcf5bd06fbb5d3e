"""A model's incidence and fatality beside yearly rates, in the form that calibration scales."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core import InputError, Model, Tabulated
from jaxsim.kit.inputs import Frame
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._burden.compare import compare, years_in
from jaxsim.ncd._burden.summaries import band_starts, in_bands, on_cells, ratio
from jaxsim.ncd._lifecourse.lifecourse import Lifecourse
from jaxsim.ncd._part import DRIVER
from jaxsim.ncd._policy.interventions import Scaling
from jaxsim.ncd._synthpop.population import Population
from jaxsim.ncd._tables.tabulated import dense

Schedules = Mapping[str, xr.DataArray]

_OUTPUTS = {"incidence": ("expected_cases", "disease"), "fatality": ("expected_deaths", "cause")}


def scaling_problem(
    model: Model,
    people: int | Frame,
    years: tuple[int, int],
    *,
    incidence: Mapping[str, Numbers] | None = None,
    mortality: Mapping[str, Numbers] | None = None,
    band: int = 5,
    seed: int = 1000,
) -> tuple[Callable[[Schedules, int], Schedules], Schedules, Callable[[Schedules], Scaling]]:
    """Set up the calibration that `calibration.calibrate_diseases` solves, to solve it yourself.

    Args:
        model, people, years: as for `compare`. The model must have no `Scaling`.
        incidence, mortality: the targets, by disease or cause: tables of new cases or deaths in a
            year, per person alive at its start. Either is optional.
        band: the width in years of the age bands that share a factor. The default is 5.
        seed: the first round's seed. The default is 1000.

    Returns:
        The arguments `run` and `targets` of `calibration.scale_iteratively`, and a function that
        turns its factors into a `Scaling`.

    >>> from jaxsim import ncd
    >>> def fitted_scaling(model, observed):
    ...     import calibration
    ...
    ...     run, targets, scaling = ncd.scaling_problem(
    ...         model, 200_000, (2001, 2019), incidence={"chd": observed}
    ...     )
    ...     return scaling(calibration.scale_iteratively(run, targets).factors)
    """
    course, span = model.plugin(DRIVER, Lifecourse, "calibrate_diseases"), years_in(years)
    if model.components_of(Scaling) or not (incidence or mortality):
        cause = "the model has a Scaling already, or there is no target"
        raise InputError("calibrate_diseases", cause, "Give targets, and a model without one")
    labels = {"year": list(span), "sex": ["male", "female"], "age": list(course._ages)}
    cells = xr.Dataset(coords=labels)
    starts = band_starts(cells["age"], band)
    everyone = xr.ones_like(cells["year"] + cells["age"] + (cells["sex"] == ""), float)
    sizes = next((part._by_cell(span) for part in model.components_of(Population)), everyone)

    def banded(rates: xr.DataArray) -> xr.DataArray:
        """Both sides weight a band's ages alike, and leave out those that a run has nobody of."""
        parts = (rates * sizes).fillna(0), sizes * rates.notnull()
        return ratio(*(in_bands(part.transpose("year", "sex", "age"), starts) for part in parts))

    rates = {}
    for name, table in (incidence or {}).items():
        rates[f"{name}.incidence"] = _target(table, f"incidence of '{name}'", cells)
    for name, table in (mortality or {}).items():
        rates[f"{name}.fatality"] = _target(table, f"mortality of '{name}'", cells)
    targets = {key: banded(values) for key, values in rates.items()}
    certain = course.replace(_uncertainty=np.array(False))
    central = tuple(certain if part is course else part for part in model.components)

    def run(factors: Schedules, turn: int) -> Schedules:
        scaled = model.replace(components=central).with_components(_scaling(factors, span))
        burden = compare(scaled, people, years, seed=seed + turn)
        counts = burden.counts.isel(scenario=0, draw=0, drop=True)
        achieved = {}
        for key, target in targets.items():
            name, quantity = key.rsplit(".", 1)
            output, axis = _OUTPUTS[quantity]
            own = ratio(counts[output].sel({axis: name}, drop=True), counts["person_years"])
            own = own.sel(year=target["year"])
            achieved[key] = target * ratio(banded(own), banded(rates[key].where(own.notnull())))
            achieved[key] = achieved[key].where(target > 0, banded(own))
        return achieved

    return run, targets, lambda factors: _scaling(factors, span)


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
        every_year = values.reindex(year=years, method="ffill")
        tables[quantity][name] = Tabulated(every_year, fill="previous")
    return Scaling(**tables)
