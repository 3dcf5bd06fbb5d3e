"""Kin over a span of time: the years that they share, and the deaths that end them."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography.kin._counts import Kinds, _complete, _countable, _relations
from jaxsim.demography.kin._genealogy import Genealogy
from jaxsim.demography.kin._kinds import WITHIN
from jaxsim.kit.inputs import listed, names_wrong_types, number

_CLOSE = ("parents", "grandparents", "siblings", "children", "grandchildren")
Span = tuple[float, float]


@names_wrong_types
def kin_years(
    genealogy: Genealogy,
    kinds: Kinds = _CLOSE,
    *,
    between: Span | None = None,
    under: float | None = None,
) -> xr.DataArray:
    """[person, kin] the years in which each person and each of their blood relatives were both
    in the population, summed over the relatives.

    Its coordinates are each person's `birth`, their own `years` in the span, and whether a sum is
    `complete`, as in `living_kin`.

    Args:
        between: two dates; by default, the whole run.
        under: count only the time below this age, in years.
    """
    names = _countable(genealogy, kinds, "kin_years")
    _refuse_changing(names, "kin_years", ("spouses", "_in_law"))
    egos, since, until, end = _followed(genealogy, between, under, "kin_years")
    entered = np.maximum(genealogy._birth, genealogy._immigrated)
    shared = np.zeros((egos.size, len(names)))
    for part, column, found in _relations(genealogy, end, egos, names):
        ego, kin = found.nonzero()
        first = np.maximum(since[part][ego], entered[kin])
        last = np.minimum(until[part][ego], genealogy._followed_until[kin])
        shared[part, column] = np.bincount(ego, np.maximum(last - first, 0), egos[part].size)
    about = {
        "person": genealogy._links.ids.values[egos],
        "kin": names,
        "birth": ("person", genealogy._birth[egos]),
        "years": ("person", until - since),
        "complete": (("person", "kin"), _complete(genealogy, end, egos, names)),
    }
    return xr.DataArray(shared, about, ("person", "kin"), "kin_years", {"units": "years"})


@names_wrong_types
def bereavement(
    genealogy: Genealogy,
    kinds: Kinds = (*_CLOSE, "spouses"),
    *,
    between: Span | None = None,
    under: float | None = None,
) -> xr.Dataset:
    """[cause_of_death, kin] the kin whom people lost while they were themselves in the population.

    `losses` counts each pair of a death and a survivor, and `bereaved` each survivor once for
    each cause and kind. `deaths` are those in the span, and `complete` is the share of the people
    followed whose kin of a kind are all on record. Without `CausesOfDeath`, the one cause is
    "all". The arguments are those of `kin_years`; `under` is the survivor's age.
    """
    names = _countable(genealogy, kinds, "bereavement")
    _refuse_changing(names, "bereavement", ("_in_law",))
    egos, since, until, end = _followed(genealogy, between, under, "bereavement")
    causes, cause, death = genealogy._causes, genealogy._cause, genealogy._death
    losses, bereaved = np.zeros((2, len(causes), len(names)), np.int64)
    for part, column, found in _relations(genealogy, end, egos, names):
        ego, kin = found.nonzero()
        felt = (death[kin] >= since[part][ego]) & (death[kin] < until[part][ego])
        pairs = ego[felt].astype(np.int64) * len(causes) + cause[kin[felt]]
        for counts, counted in ((losses, pairs), (bereaved, np.unique(pairs))):
            counts[:, column] += np.bincount(counted % len(causes), minlength=len(causes))
    start = genealogy.start if between is None else listed(between)[0]
    deaths = np.bincount(cause[(death >= start) & (death < end)], minlength=len(causes))
    axes = ("cause_of_death", "kin")
    variables: Any = {
        "losses": (axes, losses, {"long_name": "relatives lost", "units": "losses"}),
        "bereaved": (axes, bereaved, {"long_name": "people who lost any", "units": "people"}),
        "deaths": (axes[0], deaths, {"long_name": "deaths", "units": "people"}),
        "complete": (axes[1], _complete(genealogy, end, egos, names).mean(axis=0)),
    }
    return xr.Dataset(variables, {axes[0]: list(causes), axes[1]: names})


def _refuse_changing(names: list[str], where: str, unfit: tuple[str, ...]) -> None:
    if changing := [name for name in names if WITHIN[name].endswith(unfit)]:
        cause = f"one's {changing[0]} change as unions begin and end"
        raise InputError(f"{where}(kinds=)", cause, "Count them at dates, with kin_by_age")


def _followed(
    genealogy: Genealogy, between: Span | None, under: float | None, where: str
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64], float]:
    """Who spent any of the span in the population below the age, from when, and until when; and
    the span's end."""
    at = f"{where}(between=)"
    dates = (genealogy.start, genealogy.end) if between is None else between
    if np.shape(dates) == (2,):
        dates = listed(dates)  # by place, whatever the index of a Series
    if np.shape(dates) != (2,) or genealogy._date(dates[0], at) >= genealogy._date(dates[1], at):
        raise InputError(at, f"{dates!r} is no span", "Give a date and a later one")
    oldest = np.inf if under is None else number(under, f"{where}(under=)", 0)
    since = np.maximum(np.maximum(genealogy._birth, genealogy._immigrated), dates[0])
    until = np.minimum(np.minimum(genealogy._followed_until, genealogy._birth + oldest), dates[1])
    egos = np.flatnonzero(until > since)
    if not egos.size:
        raise InputError(where, "nobody of those ages lived in the span", "Widen `under`")
    return egos, since[egos], until[egos], float(dates[1])
