"""Counts of kin for everyone alive at a date, and their means by age."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core._column import SEX
from jaxsim.core._units import SLACK, number
from jaxsim.demography.kin._genealogy import Genealogy, bounds_of, checked
from jaxsim.demography.kin._kinds import KINDS, WITHIN, Circle, checked_kinds
from jaxsim.demography.kin._links import NOBODY, Relation

Years = float | Sequence[float]
Kinds = str | Iterable[str]

_EGOS_AT_ONCE = 2**16
_FEW_FATHERLESS = 0.05
_AGES = range(0, 105, 5)
_BLOOD = (
    *("parents", "grandparents", "siblings", "children", "grandchildren"),
    *("aunts_uncles", "cousins", "niblings"),
)
_MEANS = {
    "living": "mean number alive",
    "none_living": "share with none alive",
    "lost": "mean number who have died in one's lifetime",
    "bereaved": "share who have lost one in their lifetime",
    "lost_last_year": "mean number who died in the past year",
}


def relatives(genealogy: Genealogy, person: int, kinds: Kinds = _BLOOD) -> pd.DataFrame:
    """One person's kin at the end of the run, dead or alive: a row for each kind and relative."""
    names, links = checked_kinds(kinds, "relatives(kinds=)"), checked(genealogy, "relatives")._links
    ego = links.ids.chosen([person], "relatives(person=)")[:1]
    circle = Circle(links, ego, lambda: genealogy._spouses(genealogy.end))
    found = [np.sort(circle[name].indices) for name in names]
    table = described(genealogy, np.concatenate(found))
    table.insert(0, "kin", np.repeat(names, [rows.size for rows in found]))
    return table


def described(genealogy: Genealogy, rows: NDArray[np.intp]) -> pd.DataFrame:
    """The id, sex, dates and parents of the people in some rows."""
    links, death = genealogy._links, genealogy._death[rows]
    ids = np.append(links.ids.values, 0)
    return pd.DataFrame(
        {
            "id": ids[rows],
            "sex": np.take(SEX.labels, links.female[rows]),
            "birth": genealogy._birth[rows],
            "death": np.where(np.isinf(death), np.nan, death),
            "mother": ids[links.mother[rows]],
            "father": ids[links.father[rows]],
        }
    )


def living_kin(genealogy: Genealogy, year: float, kinds: Kinds = _BLOOD) -> xr.DataArray:
    """[person, kin] the living kin of everyone alive at a date.

    Its coordinates give each person's `age` and `sex`, and whether a count is `complete`: it is
    not if it could depend on births before the run.
    """
    names = _countable(genealogy, kinds, "living_kin")
    date = genealogy._date(year, "living_kin(year=)")
    links, egos = genealogy._links, np.flatnonzero(genealogy._alive(date))
    counts = _living(genealogy, date, egos, names)
    about = {
        "age": ("person", date - genealogy._birth[egos]),
        "sex": ("person", np.take(SEX.labels, links.female[egos])),
        "complete": (("person", "kin"), links.depth[egos, None] >= _depths(names)),
    }
    labels = {"person": links.ids.values[egos], "kin": names, "year": date}
    return xr.DataArray(counts, labels | about, ("person", "kin"), "living_kin")


def census(genealogy: Genealogy, years: Years, ages: Sequence[float] = _AGES) -> xr.DataArray:
    """[year, sex, age] the people alive at each date. `ages` are lower bounds; the last is open."""
    return _by_age(genealogy, "census", years, ages, True, {}, lambda *_: {})["people"]


def kin_by_age(
    genealogy: Genealogy,
    years: Years,
    kinds: Kinds = _BLOOD,
    ages: Sequence[float] = _AGES,
    *,
    by_sex: bool = False,
    complete: float = 0.99,
) -> xr.Dataset:
    """[year, age, kin] the kin that the living have, and have lost.

    Args:
        years: dates; 2020 is the first moment of that year.
        ages: the lower bounds of bands. The last is open.
        by_sex: add an axis for people's own sex.
        complete: a mean is NaN unless this share of its people have kin of that kind who could
            not have been born before the run.
    """
    names = _countable(genealogy, kinds, "kin_by_age")

    def measure(date: float, egos: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        alive, links = genealogy._alive(date), genealogy._links
        living, lost, lately = np.zeros((3, egos.size, len(names)), np.int32)
        for part, circle in _circles(genealogy, date, egos):
            for column, name in enumerate(names):
                kin = circle[name]
                death = genealogy._death[kin.indices]
                born = np.repeat(genealogy._birth[egos[part]], np.diff(kin.indptr))
                mourned = (death >= born) & (death <= date + SLACK)
                living[part, column] = _count(kin, alive[kin.indices])
                lost[part, column] = _count(kin, mourned)
                lately[part, column] = _count(kin, mourned & (death > date + SLACK - 1))
        return dict(zip(_MEANS, (living, living == 0, lost, lost > 0, lately), strict=True)) | {
            "complete": links.depth[egos, None] >= _depths(names),
            "father_known": links.father[egos] != NOBODY,
        }

    means = _by_age(genealogy, "kin_by_age", years, ages, by_sex, {"kin": names}, measure)
    return _where_complete(means, _MEANS, complete)


def kinlessness(
    genealogy: Genealogy,
    years: Years,
    kinds: Kinds = ("spouses", "children"),
    ages: Sequence[float] = _AGES,
    *,
    by_sex: bool = False,
    complete: float = 0.99,
) -> xr.Dataset:
    """[year, age] `kinless`, the share with nobody alive of any of `kinds`. See `kin_by_age`."""
    names = _countable(genealogy, kinds, "kinlessness")

    def measure(date: float, egos: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        return {
            "kinless": ~_living(genealogy, date, egos, names).any(axis=1),
            "complete": genealogy._links.depth[egos] >= _depths(names).max(),
        }

    means = _by_age(genealogy, "kinlessness", years, ages, by_sex, {}, measure)
    return _where_complete(means, {"kinless": f"share with no living {', '.join(names)}"}, complete)


def orphanhood(
    genealogy: Genealogy, years: Years, ages: Sequence[float] = (0, 18), *, by_sex: bool = False
) -> xr.Dataset:
    """[year, age] the shares whose mother, father, both or either have died. See `kin_by_age`.

    `maternal` is among those whose mother is known, `paternal` among those whose father is, and
    `double` and `either` among those with both known.
    """

    def measure(date: float, egos: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        dead = np.append(genealogy._death <= date + SLACK, np.nan)  # NaN for NOBODY
        mother, father = dead[genealogy._links.mother[egos]], dead[genealogy._links.father[egos]]
        return {
            "maternal": mother,
            "paternal": father,
            "double": np.minimum(mother, father),
            "either": np.maximum(mother, father),
            "mother_known": ~np.isnan(mother),
            "father_known": ~np.isnan(father),
        }

    return _by_age(genealogy, "orphanhood", years, ages, by_sex, {}, measure)


def _countable(genealogy: Genealogy, kinds: Kinds, where: str) -> list[str]:
    """The kinds' names, with a warning if many of the links that they need are unknown."""
    names, links = checked_kinds(kinds, f"{where}(kinds=)"), checked(genealogy, where)._links
    unknown = links.father[links.mother != NOBODY] == NOBODY
    needed = any(name != "mothers" and WITHIN[name] != "spouses" for name in names)
    if needed and unknown.sum() > _FEW_FATHERLESS * unknown.size:
        text = f"{unknown.mean():.0%} of births have no known father, and kin through them are not"
        warnings.warn(
            f"{text} counted. `RandomFathers` or `random_father 1` gives one", stacklevel=3
        )
    return names


def _circles(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp]
) -> Iterator[tuple[slice, Circle]]:
    """Parts of `egos` and their kin. All at once, cousins alone could take gigabytes."""
    spouses = functools.cache(lambda: genealogy._spouses(date))
    for first in range(0, egos.size, _EGOS_AT_ONCE):
        part = slice(first, first + _EGOS_AT_ONCE)
        yield part, Circle(genealogy._links, egos[part], spouses)


def _living(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp], names: Sequence[str]
) -> NDArray[np.int32]:
    """[egos, kinds] kin alive at a date."""
    alive, counts = genealogy._alive(date), np.zeros((egos.size, len(names)), np.int32)
    for part, circle in _circles(genealogy, date, egos):
        for column, name in enumerate(names):
            counts[part, column] = _count(circle[name], alive[circle[name].indices])
    return counts


def _count(kin: Relation, counted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """[egos] how many of each row's entries are `counted`."""
    return np.diff(np.append(0, np.cumsum(counted))[kin.indptr])


def _depths(names: Iterable[str]) -> NDArray[np.int64]:
    return np.array([KINDS[WITHIN[name]].depth for name in names])


def _by_age(
    genealogy: Genealogy,
    where: str,
    years: Years,
    ages: Sequence[float],
    by_sex: bool,
    last_axis: dict[str, list[str]],
    measure: Callable[[float, NDArray[np.intp]], dict[str, NDArray[Any]]],
) -> xr.Dataset:
    """The means of what `measure` gives for the living: [egos] or [egos, last axis], or NaN."""
    dates, bounds = bounds_of(years, f"{where}(years=)"), bounds_of(ages, f"{where}(ages=)")
    for date in dates:
        checked(genealogy, where)._date(date, f"{where}(years=)")
    axes = ({"sex": list(SEX.labels)} if by_sex else {}) | {"age": bounds.tolist()}
    shape, size = [len(labels) for labels in axes.values()], bounds.size * (1 + bool(by_sex))
    parts = []
    for date in dates.tolist():
        age = date - genealogy._birth + SLACK
        egos = np.flatnonzero(genealogy._alive(date) & (age >= bounds[0]))
        cell = np.searchsorted(bounds, age[egos], "right") - 1
        cell += bounds.size * bool(by_sex) * genealogy._links.female[egos]
        found = {"people": (list(axes), np.bincount(cell, minlength=size).reshape(shape))}
        for name, values in measure(date, egos).items():
            means = pd.DataFrame(values).groupby(cell).mean().reindex(range(size)).to_numpy(float)
            own = [*axes, *last_axis][: len(axes) + values.ndim - 1]
            found[name] = (own, means.reshape(*shape, *values.shape[1:]))
        parts.append(xr.Dataset(found, axes | last_axis).expand_dims(year=[date]))
    return xr.concat(parts, "year")


def _where_complete(means: xr.Dataset, about: dict[str, str], complete: float) -> xr.Dataset:
    enough = means["complete"] >= number(complete, "complete", 0, 1)
    return means.assign(
        {name: means[name].where(enough).assign_attrs(long_name=about[name]) for name in about}
    )
