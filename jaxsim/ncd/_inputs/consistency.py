"""Whether a disease's incidence, prevalence and deaths fit together, by following each cohort."""

from __future__ import annotations

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError, Probability, Rate
from jaxsim.kit.inputs import caution, names_wrong_types, number, real_array
from jaxsim.kit.tables import Numbers, cells_from
from jaxsim.kit.time import YEAR, unit_days
from jaxsim.ncd._tables.tabulated import CELLS

Solved = Literal["remission", "incidence", "mortality"]
Counted = Literal["moment", "year", "start"]
Floats = NDArray[np.float64]
TOLERANCE = 0.15
_MOST_REMISSION = 0.99  # a chance a year
_OPEN_BAND = 5  # the years that an open band of age is taken to span


@names_wrong_types
def consistency(
    incidence: Numbers | Rate | Probability,
    prevalence: Numbers,
    mortality: Numbers | Rate | Probability = 0.0,
    *,
    remission: Numbers = 0.0,
    solve: Solved | None = None,
    prevalence_of: Counted = "moment",
    population: Numbers | None = None,
    tolerance: float = TOLERANCE,
) -> xr.Dataset:
    """Check whether a disease's rates lead to its prevalence, and find a rate under which they do.

    Each birth cohort starts at the given prevalence, in the first year or at the first age, and is
    followed under the rates. Tables without years are taken to have always held. Cases are assumed
    to be as likely as others to die of other causes. Age bands and skipped years are interpolated.

    Args:
        incidence: new cases in a year per head of the whole population, as a table by age and
            optionally sex and year.
        prevalence: the proportion who have the disease, as such a table.
        mortality: deaths from the disease in a year per head of the whole population. The default
            is 0.
        remission: the proportion of a year's surviving cases who are free of the disease by the
            next year. The default is 0.
        solve: the rate to replace so that the prevalence is met, as far as a value of 0 or more can
            do that: "remission", "incidence" or "mortality". By default none is replaced.
        prevalence_of: whom `prevalence` counts: the cases at a "moment" in mid-year, as in GBD,
            which is the default; all cases of the "year", as in a `Burden`; or those at the year's
            "start", as in `ChronicDisease`.
        population: counts by age, which weight the gaps. By default all ages count equally.
        tolerance: the largest `adjusted_gap` that gives no warning. The default is 0.15.

    Returns:
        By year, sex and single age: the four inputs, with the solved one replaced; the `implied`
        prevalence under the given rates and the `adjusted` one under the solved rates; and the
        `starting` prevalence for `ChronicDisease`. By year: `gap` and `adjusted_gap`, the relative
        excess of the implied and adjusted cases over the given ones.

    >>> import xarray as xr
    >>> from jaxsim import ncd
    >>> steady = xr.DataArray([0.1] * 20, {"age": range(40, 60)})
    >>> found = ncd.consistency(0.01, steady, solve="remission", prevalence_of="year")
    >>> round(float(found["remission"].mean()), 6)
    0.1
    """
    for name, word, known in [("solve", solve, Solved), ("prevalence_of", prevalence_of, Counted)]:
        if word not in get_args(known) and (word, name) != (None, "solve"):
            remedy = f"Use {', '.join(get_args(known))}"
            raise InputError(f"consistency({name}=)", f"it is {word!r}", remedy)
    tolerance = number(tolerance, "consistency(tolerance=)", 0)
    tables = {"incidence": incidence, "prevalence": prevalence, "mortality": mortality}
    arrays = {
        n: _by_single_age(own, n, 1) for n, own in (tables | {"remission": remission}).items()
    }
    found = xr.Dataset(dict(zip(arrays, xr.broadcast(*xr.align(*arrays.values())), strict=True)))
    if found.sizes.get("age", 0) < 2 or not found["prevalence"].size:
        cause = "the tables have no two ages, or no year or sex, in common"
        raise InputError("consistency", cause, "Give them by age, and for the same years")
    lacking = [axis for axis in CELLS if axis not in found.dims]
    found = found.expand_dims(lacking).transpose(*CELLS)
    rates = {
        name: found[name].to_numpy().copy() for name in ("incidence", "mortality", "remission")
    }
    given = found["prevalence"].to_numpy()
    # What the year's cases have beyond those whom the prevalence counts.
    later: Any = {"year": 0, "start": rates["incidence"]}.get(prevalence_of)
    later = (rates["incidence"] + rates["mortality"] * (1 - given)) / 2 if later is None else later
    implied = _followed(given + later, rates, None)
    adjusted = _followed(given + later, rates, solve) if solve else implied
    results = {"implied": implied - later, "adjusted": adjusted - later, **rates}
    results["starting"] = np.clip(adjusted - rates["incidence"], 0, 1)
    found = found.assign({name: (CELLS, own) for name, own in results.items()}).squeeze(lacking)
    people: Any = 1.0
    if population is not None:
        people = _by_single_age(population, "population", np.inf)
        people = people.reindex({a: found[a] for a in people.dims if a != "sex"}, method="nearest")
    others = [axis for axis in found.dims if axis != "year"]
    for name, own in [("gap", "implied"), ("adjusted_gap", "adjusted")]:
        found[name] = (found[own] * people).sum(others) / (found["prevalence"] * people).sum(
            others
        ) - 1
    gaps = found["adjusted_gap"].to_numpy().ravel()
    if abs(widest := gaps[np.nan_to_num(abs(gaps)).argmax()]) > tolerance:
        cause = f"the rates lead to {abs(widest):.0%} {'more' if widest > 0 else 'fewer'} cases"
        remedy = "Solve for another rate" if solve else "Give `solve` for a rate that mends that"
        caution("consistency", f"{cause} than the prevalence has", remedy)
    return found


def _followed(wanted: Floats, rates: dict[str, Floats], solve: Solved | None) -> Floats:
    """[years, sexes, ages] the share who are cases in the year. It changes the rate that it solves.

    Other deaths take cases and the rest alike, and so cancel out of that share.
    """
    cases, (new, dying, remitting) = wanted.copy(), rates.values()
    now = slice(1, None) if len(cases) > 1 else slice(None)
    before = slice(None, -1) if len(cases) > 1 else slice(None)
    for age in range(1, cases.shape[2]):
        then, here = (before, slice(None), age - 1), (now, slice(None), age)
        carried = np.maximum(wanted[here] - new[here], 0)
        if solve == "mortality":
            left = np.minimum(carried / (1 - remitting[then]), cases[then])
            dying[then] = (cases[then] - left) / np.maximum(1 - left, 1e-12)
        left = np.maximum(cases[then] - dying[then], 0) / np.maximum(1 - dying[then], 1e-12)
        if solve == "remission":
            remitting[then] = np.clip(
                (left - carried) / np.maximum(left, 1e-300), 0, _MOST_REMISSION
            )
        left = left * (1 - remitting[then])
        if solve == "incidence":
            new[here] = np.maximum(wanted[here] - left, 0)
        cases[here] = np.minimum(left + new[here], 1)
    if solve in ("mortality", "remission"):  # nothing follows the last age and year, to solve by
        solved = rates[solve]
        solved[..., -1] = solved[..., -2]
        solved[-1] = solved[before][-1]
    return cases


def _by_single_age(given: Any, name: str, most: float) -> xr.DataArray:
    where = f"consistency({name}=)"
    cells = cells_from(given, where)
    if others := cells.labels.keys() - set(CELLS):
        raise InputError(where, f"it varies by '{min(others)}'", "Use only year, sex and age")
    cells.check(where, 0, np.inf if cells.period else most)
    values = real_array(cells.values, where)
    values = values * YEAR / unit_days(cells.period[1], "per") if cells.period else values
    if not cells.labels:
        return xr.DataArray(values.item())
    rows = pd.Series(values, pd.MultiIndex.from_frame(pd.DataFrame(cells.labels)))
    if rows.index.has_duplicates or (array := rows.to_xarray()).isnull().any():
        raise InputError(where, "a cell is missing or given twice", "Give one for each")
    if "year" in array.dims:
        years = array["year"].to_numpy()
        array = _interpolated(array, "year", years, np.arange(int(years[0]), int(years[-1]) + 1))
    if "age" not in array.dims:
        return array
    starts = array["age"].to_numpy().astype(float)
    width = starts[-1] - starts[-2] if starts.size > 1 else 1
    top = np.max(cells.ends["age"]) if "age" in cells.ends else starts[-1] + width
    ends = np.append(
        starts[1:], top if np.isfinite(top) else starts[-1] + min(_OPEN_BAND, max(width, 1))
    )
    if most == np.inf:  # counts, which are shared out
        array = array / xr.DataArray(ends - starts, dims="age")
    ages = np.arange(int(starts[0]), int(np.ceil(ends[-1])))
    return _interpolated(array, "age", (starts + ends) / 2 - 0.5, ages)


def _interpolated(array: xr.DataArray, axis: str, known: Any, wanted: Any) -> xr.DataArray:
    along = array.dims.index(axis)
    values = np.apply_along_axis(lambda own: np.interp(wanted, known, own), along, array.to_numpy())
    return xr.DataArray(
        values, {**{d: array[d].values for d in array.dims}, axis: wanted}, array.dims
    )
