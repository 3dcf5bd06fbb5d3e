"""Each person's own kin: as counts, and as tables of relatives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from jaxsim.demography.kin._counts import (
    BLOOD,
    Kinds,
    circle_of,
    countable,
    living,
    on_record,
    relations,
)
from jaxsim.demography.kin._genealogy import Genealogy, Lives, checked
from jaxsim.demography.kin._kinds import checked_kinds
from jaxsim.demography.kin._runs import for_each_run
from jaxsim.demography.kin._strata import By, column_of, strata
from jaxsim.kit.inputs import listed, names_wrong_types
from jaxsim.kit.people import SEX
from jaxsim.kit.time import SLACK

_STATES = ["living", "dead", "emigrated"]


@names_wrong_types
@for_each_run
def living_kin(
    genealogy: Lives, year: float, kinds: Kinds = BLOOD, *, by: By = None
) -> xr.DataArray:
    """The number of living kin of each kind, for everyone alive at a date.

    Args:
        genealogy: a `Genealogy`, or a result, batch or people table to make one from.
        year: the date, where 2020 is the first moment of that year.
        kinds: of kin. By default, blood relatives from grandparents to grandchildren and cousins.
        by: columns to add as coordinates, as for `kin_by_age`.

    Returns:
        Counts by `person` and `kin`. The coordinates give each person's `age` and `sex`, the
        further kin who have `emigrated`, and whether a count is `complete`: it is not if it could
        depend on births before the run or abroad.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.living_kin(lives, 1990, ["parents", "children"]).sel(person=3).values.tolist()
    [2, 0]
    """
    lives = checked(genealogy, "living_kin")
    names, date = countable(lives, kinds, "living_kin"), lives._date(year, "living_kin(year=)")
    groups = strata(lives, by, "living_kin", date)
    links, egos = lives._links, np.flatnonzero(lives._present(date) & (groups.cell >= 0))
    counts, away = living(lives, date, egos, names)
    about = {
        "age": ("person", date - lives._birth[egos]),
        "sex": ("person", np.take(SEX.labels, links.female[egos])),
        "emigrated": (("person", "kin"), away),
        "complete": (("person", "kin"), on_record(lives, date, egos, names)),
        **groups.labels_of(egos),
    }
    labels = {"person": links.ids.values[egos], "kin": names, "year": date}
    return xr.DataArray(counts, labels | about, ("person", "kin"), "living_kin")


@names_wrong_types
@for_each_run
def kin_pairs(
    genealogy: Lives, year: float, kinds: Kinds = BLOOD, *, columns: str | Sequence[str] = ()
) -> pd.DataFrame:
    """A row for everyone alive at a date and each of their relatives who has been born by then.

    Args:
        genealogy, year, kinds: as for `living_kin`.
        columns: further people columns to give for both, as `NAME` and `relative_NAME`. By default
            there are none.

    Returns:
        A table of `person`, `age`, `sex`, `kin`, `relative`, `relative_age`, `relative_sex`,
        `state` and `complete`. The state is "living", "dead" or "emigrated", and the age of a
        relative who has died or left is their age then. People with no such kin have no row.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.kin_pairs(lives, 2000, "parents")[["person", "relative", "state"]]
       person  relative   state
    0       3         1  living
    1       3         2    dead
    """
    lives = checked(genealogy, "kin_pairs")
    names, date = countable(lives, kinds, "kin_pairs"), lives._date(year, "kin_pairs(year=)")
    asked = dict.fromkeys(["sex", *listed(columns)])
    own = {name: column_of(lives, name, "kin_pairs(columns=)", date).array for name in asked}
    if "cohort" in own and "cohort" not in lives._table():
        own["cohort"] = pd.array(np.floor(own["cohort"].to_numpy()).astype(int))
    present = lives._present(date)
    egos, has_left = np.flatnonzero(present), lives._followed_until <= date + SLACK
    pairs = [np.zeros((3, 0), np.intp)]
    for part, column, found in relations(lives, date, egos, names):
        place, row = found.nonzero()
        pair = np.stack([part.start + place, np.full(row.size, column), row])
        pairs.append(pair[:, (present | has_left)[row]])
    joined = np.concatenate(pairs, axis=1)
    place, kind, row = joined[:, np.lexsort(joined[::-1])]
    ego, ids = egos[place], lives._links.ids.values
    age = np.minimum(lives._followed_until, date) - lives._birth
    state: Any = has_left[row] * np.where(np.isinf(lives._emigrated[row]), 1, 2)
    table = {
        "person": ids[ego],
        "age": age[ego],
        **{name: values[ego] for name, values in own.items()},
        "kin": pd.Categorical.from_codes(kind, pd.Index(names)),
        "relative": ids[row],
        "relative_age": age[row],
        **{f"relative_{name}": values[row] for name, values in own.items()},
        "state": pd.Categorical.from_codes(state, pd.Index(_STATES)),
        "complete": on_record(lives, date, egos, names)[place, kind],
    }
    return pd.DataFrame(table)


@names_wrong_types
@for_each_run
def relatives(genealogy: Lives, person: ArrayLike, kinds: Kinds = BLOOD) -> pd.DataFrame:
    """A person's kin at the end of the run, dead or alive.

    Args:
        genealogy, kinds: as for `living_kin`.
        person: an id. With a list of ids, the further column `person` says whose kin a row is.

    Returns:
        A row for each kind and relative, with their id, sex, parents and dates.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.relatives(lives, 3, "parents")["id"].tolist()
    [1, 2]
    """
    lives, names = checked(genealogy, "relatives"), checked_kinds(kinds, "relatives(kinds=)")
    egos = pd.unique(lives._links.ids.chosen(person, "relatives(person=)"))
    circle = circle_of(lives, egos, lambda: lives._spouses(lives.end))
    pairs = [circle[name].nonzero() for name in names]
    ego, row = np.concatenate(pairs, axis=1)
    kind = np.repeat(np.arange(len(names)), [rows.size for _, rows in pairs])
    order = np.lexsort((row, kind, ego))
    table = described(lives, row[order])
    table.insert(0, "kin", np.take(names, kind[order]))
    if np.iterable(person):
        table.insert(0, "person", lives._links.ids.values[egos[ego[order]]])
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
