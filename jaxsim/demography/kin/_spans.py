"""Kin over a span of time: the years that they share, and the deaths that end them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography.kin._by_age import ratio
from jaxsim.demography.kin._counts import Kinds, countable, on_record, relations
from jaxsim.demography.kin._genealogy import Lives, checked
from jaxsim.demography.kin._kinds import KINDS, WITHIN
from jaxsim.demography.kin._runs import for_each_run
from jaxsim.demography.kin._strata import By, strata
from jaxsim.kit.inputs import did_you_mean, listed, names_wrong_types, number

_CLOSE = ("parents", "grandparents", "siblings", "children", "grandchildren")
Span = tuple[float, float]
Rows = NDArray[np.intp]


class _Followed:
    """Those who spent any of a span in the population, below an age.

    Args:
        spouses: whether they are among the kinds that can be followed.

    Attributes:
        egos: their rows.
        since, until: [egos] when each is followed.
    """

    def __init__(
        self,
        genealogy: Lives,
        where: str,
        kinds: Kinds,
        between: Span | None,
        under: float | None,
        by: By,
        *,
        spouses: bool,
    ) -> None:
        self.lives = lives = checked(genealogy, where)
        self.names = countable(lives, kinds, where)
        for name in self.names:
            if KINDS[WITHIN[name]].by_union and not (spouses and WITHIN[name] == "spouses"):
                cause = f"one's {name} change as unions begin and end"
                raise InputError(f"{where}(kinds=)", cause, "Count them at dates, with kin_by_age")
        at = f"{where}(between=)"
        dates = (lives.start, lives.end) if between is None else between
        if np.shape(dates) == (2,):
            dates = listed(dates)  # by place, whatever the index of a Series
        if np.shape(dates) != (2,) or lives._date(dates[0], at) >= lives._date(dates[1], at):
            raise InputError(at, f"{dates!r} is no span", "Give a date and a later one")
        self.start, self.end = map(float, dates)
        self.groups = strata(lives, by, where, self.start)
        oldest = np.inf if under is None else number(under, f"{where}(under=)", 0)
        self.entered = np.maximum(lives._birth, lives._immigrated)
        since = np.maximum(self.entered, self.start)
        until = np.minimum(np.minimum(lives._followed_until, lives._birth + oldest), self.end)
        self.egos = np.flatnonzero((until > since) & (self.groups.cell >= 0))
        if not self.egos.size:
            raise InputError(where, "nobody of those ages lived in the span", "Widen `under`")
        self.since, self.until = since[self.egos], until[self.egos]

    def pairs(self) -> Iterator[tuple[int, Rows, Rows]]:
        """In parts: a kind's place, places among the egos, and the rows of their relatives."""
        for part, column, found in relations(self.lives, self.end, self.egos, self.names):
            ego, kin = found.nonzero()
            yield column, part.start + ego.astype(np.intp), kin

    def losses(self) -> Iterator[tuple[int, Rows, Rows]]:
        """The `pairs` in which the relative died while the ego was followed."""
        for column, ego, kin in self.pairs():
            death = self.lives._death[kin]
            felt = (death >= self.since[ego]) & (death < self.until[ego])
            yield column, ego[felt], kin[felt]

    def complete(self) -> NDArray[np.bool_]:
        return on_record(self.lives, self.end, self.egos, self.names)

    def coordinates(self) -> dict[str, Any]:
        return {
            "person": self.lives._links.ids.values[self.egos],
            "kin": self.names,
            "birth": ("person", self.lives._birth[self.egos]),
            "years": ("person", self.until - self.since),
            "complete": (("person", "kin"), self.complete()),
            **self.groups.labels_of(self.egos),
        }


@names_wrong_types
@for_each_run
def kin_years(
    genealogy: Lives,
    kinds: Kinds = _CLOSE,
    *,
    between: Span | None = None,
    under: float | None = None,
    by: By = None,
) -> xr.DataArray:
    """The years in which each person and their blood relatives were both in the population.

    Args:
        genealogy: a `Genealogy`, or a result, batch or people table to make one from.
        kinds: of kin. By default, grandparents, parents, siblings, children and grandchildren.
        between: two dates, in years. By default, the whole run.
        under: count only the time below this age, in years. By default all of it counts.
        by: columns to add as coordinates, as for `kin_by_age`.

    Returns:
        Years by `person` and `kin`, summed over the relatives. The coordinates are each person's
        `birth`, their own `years` in the span, and whether a sum is `complete`, as in `living_kin`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.kin_years(lives, "parents", under=18).sel(person=3).item()
    33.0
    """
    people = _Followed(genealogy, "kin_years", kinds, between, under, by, spouses=False)
    shared = np.zeros((people.egos.size, len(people.names)))
    for column, ego, kin in people.pairs():
        first = np.maximum(people.since[ego], people.entered[kin])
        last = np.minimum(people.until[ego], people.lives._followed_until[kin])
        np.add.at(shared[:, column], ego, np.maximum(last - first, 0))
    axes = ("person", "kin")
    return xr.DataArray(shared, people.coordinates(), axes, "kin_years", {"units": "years"})


@names_wrong_types
@for_each_run
def kin_lost(
    genealogy: Lives,
    kinds: Kinds = _CLOSE,
    *,
    between: Span | None = None,
    under: float | None = None,
    causes: str | Sequence[str] | None = None,
    by: By = None,
) -> xr.Dataset:
    """The relatives whom each person lost while they were themselves in the population.

    Args:
        genealogy, between, under, by: as for `kin_years`.
        kinds: as for `kin_years`, and spouses too.
        causes: count only deaths of these causes, in a model with `CausesOfDeath`. By default all
            count.

    Returns:
        By `person` and `kin`: the number of `losses`, and the person's `age_at_first_loss` in
        years, or NaN. The coordinates are those of `kin_years`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.kin_lost(lives, "fathers")["age_at_first_loss"].sel(person=3).item()
    15.0
    """
    people = _Followed(genealogy, "kin_lost", kinds, between, under, by, spouses=True)
    lives = people.lives
    named = lives._causes if causes is None else listed(causes)
    for name in (name for name in named if name not in lives._causes):
        remedy = f"Use {', '.join(lives._causes)}. A model records causes with CausesOfDeath"
        remedy = did_you_mean(str(name), lives._causes, remedy)
        raise InputError("kin_lost(causes=)", f"nobody can die of {name!r}", remedy)
    counts = np.isin(lives._causes, named)[lives._cause]
    losses = np.zeros((people.egos.size, len(people.names)), np.int32)
    first = np.full(losses.shape, np.inf)
    for column, ego, kin in people.losses():
        np.add.at(losses[:, column], ego[counts[kin]], 1)
        np.minimum.at(first[:, column], ego[counts[kin]], lives._death[kin[counts[kin]]])
    age = np.where(losses > 0, first - lives._birth[people.egos, None], np.nan)
    variables: Any = {
        "losses": (("person", "kin"), losses, {"long_name": "relatives lost"}),
        "age_at_first_loss": (("person", "kin"), age, {"units": "years"}),
    }
    return xr.Dataset(variables, people.coordinates())


@names_wrong_types
@for_each_run
def bereavement(
    genealogy: Lives,
    kinds: Kinds = (*_CLOSE, "spouses"),
    *,
    between: Span | None = None,
    under: float | None = None,
    by: By = None,
) -> xr.Dataset:
    """The kin whom people lost while they were themselves in the population, by cause of death.

    Args:
        genealogy, between: as for `kin_years`.
        kinds: by default those of `kin_years`, and spouses.
        under: the survivor's age, in years, below which a loss counts. By default all do.
        by: the survivors' columns, each of which becomes an axis, as for `kin_by_age`.

    Returns:
        By any columns, `cause_of_death` and `kin`: `losses`, one for each death and survivor; and
        the `bereaved`, who count once for each cause and kind. `deaths` are those in the span, by
        the columns of the dead. `people` are those followed, and `complete` is the share of them
        whose kin of a kind are all on record. Without `CausesOfDeath`, the one cause is "all".

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.bereavement(lives, "parents", under=18)["bereaved"].item()
    1
    """
    people = _Followed(genealogy, "bereavement", kinds, between, under, by, spouses=True)
    lives, groups = people.lives, people.groups
    cells, causes = math.prod(groups.shape), len(lives._causes)
    cell = groups.cell[people.egos]

    def by_cause(cell: Rows, cause: Rows) -> NDArray[np.intp]:
        return np.bincount(cell * causes + cause, minlength=cells * causes).reshape(cells, causes)

    losses, bereaved = np.zeros((2, cells, causes, len(people.names)), np.int64)
    for column, ego, kin in people.losses():
        losses[..., column] += by_cause(cell[ego], lives._cause[kin])
        once, cause = np.divmod(np.unique(ego * causes + lives._cause[kin]), causes)
        bereaved[..., column] += by_cause(cell[once], cause)
    died = (lives._death >= people.start) & (lives._death < people.end) & (groups.cell >= 0)
    followed = np.bincount(cell, minlength=cells)
    complete = np.stack([np.bincount(cell, own, cells) for own in people.complete().T], axis=1)

    def variable(axes: tuple[str, ...], values: NDArray[Any], **about: str) -> Any:
        return (*groups.axes, *axes), values.reshape((*groups.shape, *values.shape[1:])), about

    axes, deaths = ("cause_of_death", "kin"), by_cause(groups.cell[died], lives._cause[died])
    variables = {
        "losses": variable(axes, losses, long_name="relatives lost", units="losses"),
        "bereaved": variable(axes, bereaved, long_name="people who lost any", units="people"),
        "deaths": variable(axes[:1], deaths, long_name="deaths", units="people"),
        "people": variable((), followed, long_name="people followed", units="people"),
        "complete": variable(axes[1:], ratio(complete, followed[:, None])),
    }
    return xr.Dataset(variables, {**groups.axes, axes[0]: list(lives._causes), "kin": people.names})
