"""Counts of kin for everyone alive at a date, and their means by age."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from jaxsim.demography._shared.plausibility import USUAL_LIMITS
from jaxsim.demography.kin._genealogy import Genealogy, ages_of, bounds_of, checked
from jaxsim.demography.kin._kinds import KINDS, WITHIN, Circle, checked_kinds
from jaxsim.demography.kin._links import NOBODY, Relation
from jaxsim.kit.inputs import caution, names_wrong_types, number
from jaxsim.kit.people import SEX
from jaxsim.kit.time import SLACK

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
    "living": "mean number alive in the population",
    "emigrated": "mean number who have emigrated",
    "none_living": "share with none alive, and none who emigrated",
    "only_emigrated": "share with none in the population, but some who emigrated",
    "lost": "mean number who have died in one's lifetime",
    "bereaved": "share who have lost one in their lifetime",
    "lost_last_year": "mean number who died in the past year",
}


@names_wrong_types
def relatives(genealogy: Genealogy, person: ArrayLike, kinds: Kinds = _BLOOD) -> pd.DataFrame:
    """A person's kin at the end of the run, dead or alive: a row for each kind and relative.

    Args:
        person: an id. With a list of ids, the further column `person` says whose kin a row is.
    """
    names, links = checked_kinds(kinds, "relatives(kinds=)"), checked(genealogy, "relatives")._links
    egos = pd.unique(links.ids.chosen(person, "relatives(person=)"))
    circle = Circle(links, egos, lambda: genealogy._spouses(genealogy.end))
    pairs = [circle[name].nonzero() for name in names]
    ego, row = np.concatenate(pairs, axis=1)
    kind = np.repeat(np.arange(len(names)), [rows.size for _, rows in pairs])
    order = np.lexsort((row, kind, ego))
    table = described(genealogy, row[order])
    table.insert(0, "kin", np.take(names, kind[order]))
    if np.iterable(person):
        table.insert(0, "person", links.ids.values[egos[ego[order]]])
    return table


def described(genealogy: Genealogy, rows: NDArray[np.intp]) -> pd.DataFrame:
    """The id, sex, dates and parents of the people in some rows."""
    links = genealogy._links
    ids = np.append(links.ids.values, 0)

    def dated(dates: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(np.isinf(dates[rows]), np.nan, dates[rows])

    columns = {
        "id": ids[rows],
        "sex": np.take(SEX.labels, links.female[rows]),
        "birth": genealogy._birth[rows],
        "death": dated(genealogy._death),
        "mother": ids[links.mother[rows]],
        "father": ids[links.father[rows]],
        "immigrated": dated(genealogy._immigrated),
        "emigrated": dated(genealogy._emigrated),
    }
    return pd.DataFrame(columns)


@names_wrong_types
def living_kin(genealogy: Genealogy, year: float, kinds: Kinds = _BLOOD) -> xr.DataArray:
    """[person, kin] the living kin of everyone alive at a date.

    Its coordinates give each person's `age` and `sex`, the further kin who have `emigrated`, and
    whether a count is `complete`: it is not if it could depend on births before the run or abroad.
    """
    names = _countable(genealogy, kinds, "living_kin")
    date = genealogy._date(year, "living_kin(year=)")
    links, egos = genealogy._links, np.flatnonzero(genealogy._present(date))
    counts, away = _living(genealogy, date, egos, names)
    about = {
        "age": ("person", date - genealogy._birth[egos]),
        "sex": ("person", np.take(SEX.labels, links.female[egos])),
        "emigrated": (("person", "kin"), away),
        "complete": (("person", "kin"), _complete(genealogy, date, egos, names)),
    }
    labels = {"person": links.ids.values[egos], "kin": names, "year": date}
    return xr.DataArray(counts, labels | about, ("person", "kin"), "living_kin")


@names_wrong_types
def census(genealogy: Genealogy, years: Years, ages: Sequence[float] = _AGES) -> xr.DataArray:
    """[year, sex, age] the people alive at each date. `ages` are lower bounds; the last is open."""
    return _by_age(genealogy, "census", years, ages, True, {}, lambda *_: {})["people"]


@names_wrong_types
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

    Kin who have `emigrated` are neither `living` nor `lost`, since their fate is unknown.

    Args:
        years: dates; 2020 is the first moment of that year.
        ages: the lower bounds of bands. The last is open.
        by_sex: add an axis for people's own sex.
        complete: a mean is NaN unless this share of its people have kin of that kind who could
            not have been born before the run or abroad.
    """
    names = _countable(genealogy, kinds, "kin_by_age")

    def measure(date: float, egos: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        alive, gone = genealogy._present(date), genealogy._emigrated <= date + SLACK
        living, away, lost, lately = np.zeros((4, egos.size, len(names)), np.int32)
        for part, column, kin in _relations(genealogy, date, egos, names):
            death = genealogy._death[kin.indices]
            born = np.repeat(genealogy._birth[egos[part]], np.diff(kin.indptr))
            mourned = (death >= born) & (death <= date + SLACK)
            living[part, column] = _count(kin, alive[kin.indices])
            away[part, column] = _count(kin, gone[kin.indices])
            lost[part, column] = _count(kin, mourned)
            lately[part, column] = _count(kin, mourned & (death > date + SLACK - 1))
        none, only_away = (living == 0) & (away == 0), (living == 0) & (away > 0)
        values = (living, away, none, only_away, lost, lost > 0, lately)
        return dict(zip(_MEANS, values, strict=True)) | {
            "complete": _complete(genealogy, date, egos, names),
            "father_known": genealogy._links.father[egos] != NOBODY,
        }

    means = _by_age(genealogy, "kin_by_age", years, ages, by_sex, {"kin": names}, measure)
    return _where_complete(genealogy, means, _MEANS, complete)


@names_wrong_types
def kinlessness(
    genealogy: Genealogy,
    years: Years,
    kinds: Kinds = ("spouses", "children"),
    ages: Sequence[float] = _AGES,
    *,
    by_sex: bool = False,
    complete: float = 0.99,
) -> xr.Dataset:
    """[year, age] `kinless`, the share with nobody alive of any of `kinds`. See `kin_by_age`.

    Those whose only such kin have emigrated are not kinless, but `only_emigrated`.
    """
    names = _countable(genealogy, kinds, "kinlessness")

    def measure(date: float, egos: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        here, away = _living(genealogy, date, egos, names).sum(axis=2) > 0
        return {
            "kinless": ~here & ~away,
            "only_emigrated": ~here & away,
            "complete": _complete(genealogy, date, egos, names).all(axis=1),
        }

    means = _by_age(genealogy, "kinlessness", years, ages, by_sex, {}, measure)
    kinless = f"share with no living {', '.join(names)}"
    about = {"kinless": kinless, "only_emigrated": _MEANS["only_emigrated"]}
    return _where_complete(genealogy, means, about, complete)


@names_wrong_types
def orphanhood(
    genealogy: Genealogy, years: Years, ages: Sequence[float] = (0, 18), *, by_sex: bool = False
) -> xr.Dataset:
    """[year, age] the shares whose mother, father, both or either have died. See `kin_by_age`.

    `maternal` is among those whose mother is known, `paternal` among those whose father is, and
    `double` and `either` among those with both known. A parent who emigrated is not dead;
    `mother_emigrated` and `father_emigrated` are those shares.
    """

    def measure(date: float, egos: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        dead = np.append(genealogy._death <= date + SLACK, np.nan)  # NaN for NOBODY
        gone = np.append(genealogy._emigrated <= date + SLACK, np.nan)
        mother, father = dead[genealogy._links.mother[egos]], dead[genealogy._links.father[egos]]
        return {
            "maternal": mother,
            "paternal": father,
            "double": np.minimum(mother, father),
            "either": np.maximum(mother, father),
            "mother_emigrated": gone[genealogy._links.mother[egos]],
            "father_emigrated": gone[genealogy._links.father[egos]],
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
        cause = f"{unknown.mean():.0%} of births have no known father, whose kin are not counted"
        remedy = (
            f"Add RandomFathers({USUAL_LIMITS}) to the model, or `random_father 1` to a .sup file "
            "that has `marriage_eval preference`"
        )
        caution(where, cause, remedy)
    return names


def _relations(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp], names: Sequence[str]
) -> Iterator[tuple[slice, int, Relation]]:
    """Parts of `egos`, places in `names`, and those kin. All at once could take gigabytes."""
    spouses = functools.cache(lambda: genealogy._spouses(date))
    for first in range(0, egos.size, _EGOS_AT_ONCE):
        part = slice(first, first + _EGOS_AT_ONCE)
        circle = Circle(genealogy._links, egos[part], spouses)
        yield from ((part, column, circle[name]) for column, name in enumerate(names))


def _living(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp], names: Sequence[str]
) -> NDArray[np.int32]:
    """[2, egos, kinds] kin in the population at a date, and kin who have emigrated by then."""
    states = genealogy._present(date), genealogy._emigrated <= date + SLACK
    counts = np.zeros((2, egos.size, len(names)), np.int32)
    for part, column, kin in _relations(genealogy, date, egos, names):
        for place, state in enumerate(states):
            if state.any():
                counts[place, part, column] = _count(kin, state[kin.indices])
    return counts


def _count(kin: Relation, counted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """[egos] how many of each row's entries are `counted`."""
    return np.diff(np.append(0, np.cumsum(counted))[kin.indptr])


def _complete(
    genealogy: Genealogy, date: float, egos: NDArray[np.intp], names: Sequence[str]
) -> NDArray[np.bool_]:
    """[egos, kinds] whether all such kin are on record. In-laws need the spouses' record too."""
    depth, needed = genealogy._links.depth, np.array([KINDS[WITHIN[n]].depth for n in names])
    complete: NDArray[np.bool_] = depth[egos, None] >= needed
    if in_laws := [column for column, name in enumerate(names) if name.endswith("_in_law")]:
        spouses = genealogy._spouses(date)[egos]
        for column in in_laws:
            complete[:, column] &= _count(spouses, depth[spouses.indices] < needed[column] - 1) == 0
    return complete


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
    dates, bounds = bounds_of(years, f"{where}(years=)"), ages_of(ages, f"{where}(ages=)")
    for date in dates:
        checked(genealogy, where)._date(date, f"{where}(years=)")
    axes = ({"sex": list(SEX.labels)} if by_sex else {}) | {"age": bounds.tolist()}
    shape, size = [len(labels) for labels in axes.values()], bounds.size * (2 if by_sex else 1)
    parts = []
    for date in dates.tolist():
        age = date - genealogy._birth + SLACK
        egos = np.flatnonzero(genealogy._present(date) & (age >= bounds[0]))
        cell = np.searchsorted(bounds, age[egos], "right") - 1
        if by_sex:
            cell += bounds.size * genealogy._links.female[egos]
        found = {"people": (list(axes), np.bincount(cell, minlength=size).reshape(shape))}
        for name, values in measure(date, egos).items():
            means = pd.DataFrame(values).groupby(cell).mean().reindex(range(size)).to_numpy(float)
            own = [*axes, *last_axis][: len(axes) + values.ndim - 1]
            found[name] = (own, means.reshape(*shape, *values.shape[1:]))
        parts.append(xr.Dataset(found, axes | last_axis).expand_dims(year=[date]))
    return xr.concat(parts, "year")


def _where_complete(
    genealogy: Genealogy, means: xr.Dataset, about: dict[str, str], complete: float
) -> xr.Dataset:
    enough = means["complete"] >= number(complete, "complete", 0, 1)
    if np.isfinite(genealogy._immigrated).any() and (~enough & (means["people"] > 0)).any():
        cause = "some means are NaN, as immigrants' kin are not on record, which no run-in cures"
        caution("complete", cause, "`complete=0` gives the means of the kin who are on record")
    kept = {name: means[name].where(enough).assign_attrs(long_name=about[name]) for name in about}
    return means.assign(kept)
