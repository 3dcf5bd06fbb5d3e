"""Realised rates of first marriage."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxsim.core import InputError, Result
from jaxsim.demography._shared.columns import DIVORCED, WIDOWED
from jaxsim.demography._shared.plausibility import doubt_bands
from jaxsim.demography._shared.rounded_dates import centring
from jaxsim.kit.inputs import names_wrong_types
from jaxsim.kit.people import SEX
from jaxsim.kit.time import YEAR, in_years, unit_days

if TYPE_CHECKING:
    import xarray as xr


@names_wrong_types
def first_marriage_rates(
    result: Result, ages: Sequence[float], sex: Literal["male", "female"] = "female"
) -> xr.DataArray:
    """First marriages in the run per year lived by the never-married, cohabitants included.

    Only time in the population counts: after immigrating, and before emigrating.

    Args:
        result: a run of a model with `Unions`.
        ages: the bounds of the bands, in years: one more than there are bands. Each is labelled by
            its first, and is NaN if nobody was at risk in it.
        sex: whose rates. The default is "female".

    Returns:
        Rates per year, by `age`.

    As a measure of each run in a batch:

    >>> measures = {"weddings": lambda result: first_marriage_rates(result, [15, 25, 35, 50])}
    """
    import xarray as xr

    where = "first_marriage_rates(ages=)"
    if isinstance(sex, bool | np.bool_) or (code := SEX.code_of(sex)) not in (0, 1):
        raise InputError("first_marriage_rates(sex=)", f"it is {sex!r}", "Give 'male' or 'female'")
    edges = in_years(ages, where, dates=False)
    if edges.ndim != 1 or edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError(where, "they do not rise", "Give two or more")
    doubt_bands(edges[:-1], where)
    if "unions" not in result.tables:
        raise InputError("first_marriage_rates", "the run has no unions", "Add Unions to the model")
    people, unions, run = result.arrays("people"), result.arrays("unions"), result.metadata
    weddings, order = ~unions["cohabitation"], np.argsort(people["id"])
    ids = unions[("husband", "wife")[code]][weddings]
    spouse = np.searchsorted(people["id"], ids, sorter=order)
    married = np.full(order.size, np.inf)
    np.minimum.at(married, order[spouse], unions["start"][weddings])
    own = people["sex"] == code
    if unrecorded := np.isin(people["status"][own & np.isinf(married)], [DIVORCED, WIDOWED]).sum():
        cause = (
            f"{unrecorded:,} people are divorced or widowed with no marriage on record, "
            "so first marriages cannot be told from later ones"
        )
        remedy = "Give founders' past marriages in the unions table, and let immigrants come single"
        raise InputError("first_marriage_rates", cause, remedy)
    centred = centring(result)
    came_married = married <= people.get("immigrated", np.nan)
    married = centred(married)
    entry = np.fmax(np.maximum(people["birth"], run["start"]), people.get("immigrated", np.nan))
    own &= (married > run["start"]) & (entry < run["end"]) & ~came_married
    birth, married = people["birth"][own], married[own]
    # An emigrant's `death` is the date of leaving.
    dates = entry[own], np.fmin(np.minimum(married, run["end"]), centred(people["death"][own]))
    first, last = ((date - birth) * unit_days(run["unit"], "unit") / YEAR for date in dates)
    lived = np.diff([(np.minimum(last, edge) - first).clip(0).sum() for edge in edges])
    bands = np.searchsorted(edges, last[married < np.inf], "right")
    events = np.bincount(bands, minlength=edges.size + 1)
    rates = events[1:-1] / np.where(lived > 0, lived, np.nan)
    labels = given if (given := np.asarray(ages)).dtype.kind in "iu" else edges
    return xr.DataArray(rates, {"age": labels[:-1]}, name="first_marriage_rate")
