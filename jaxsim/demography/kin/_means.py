"""The kin of the living, as means and shares by age."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxsim.core import InputError
from jaxsim.demography.kin._by_age import (
    Coverage,
    LivingAt,
    Measures,
    Years,
    by_age,
    ratio,
    with_sex,
)
from jaxsim.demography.kin._counts import BLOOD, Kinds, countable, counted, living, relations
from jaxsim.demography.kin._genealogy import Genealogy, Lives, ages_of, checked
from jaxsim.demography.kin._links import NOBODY, Relation
from jaxsim.demography.kin._runs import for_each_run
from jaxsim.demography.kin._strata import By
from jaxsim.kit.inputs import names_wrong_types, number
from jaxsim.kit.time import SLACK

AGES = range(0, 105, 5)
MEANS = {
    "living": "mean number alive in the population",
    "emigrated": "mean number who have emigrated",
    "none_living": "share with none alive, and none who emigrated",
    "only_emigrated": "share with none in the population, but some who emigrated",
    "lost": "mean number who have died in one's lifetime",
    "bereaved": "share who have lost one in their lifetime",
    "lost_last_year": "mean number who died in the past year",
}
OF_AGES = {
    "living_by_age": "mean number alive in the population, by their own age",
    "mean_age": "mean age of the living kin, in years",
    "sd_age": "standard deviation of the living kin's ages, in years",
}


@names_wrong_types
@for_each_run
def census(
    genealogy: Lives, years: Years, ages: Sequence[float] = AGES, *, by: By = None
) -> xr.DataArray:
    """The number of simulated people alive at each date.

    Args:
        genealogy, years, ages, by: as for `kin_by_age`.

    Returns:
        Counts by `year`, `sex`, any columns and `age`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.census(lives, 2000, ages=[0, 40]).sel(sex="female").values
    array([[1, 1]])
    """
    lives = checked(genealogy, "census")
    return by_age(lives, "census", years, ages, with_sex(by, True), lambda _: {})["people"]


@names_wrong_types
@for_each_run
def kin_by_age(
    genealogy: Lives,
    years: Years,
    kinds: Kinds = BLOOD,
    ages: Sequence[float] = AGES,
    *,
    by_sex: bool = False,
    complete: float = 0.99,
    by: By = None,
    kin_ages: Sequence[float] | None = None,
) -> xr.Dataset:
    """The kin that the living have, and have lost, on average.

    Kin who have `emigrated` are neither `living` nor `lost`, since their fate is unknown.

    Args:
        genealogy: a `Genealogy`, or a result, batch or people table to make one from.
        years: one or more dates, where 2020 is the first moment of that year.
        kinds: of kin. By default, blood relatives from grandparents to grandchildren and cousins.
        ages: the lower bounds of bands of age, in years. The last band is open. By default they are
            five years wide, up to 100.
        by_sex: add an axis for people's own sex.
        complete: the share of a mean's people who must have all such kin on record, by default
            0.99. If too few have, the mean leaves out those whose record is cut by immigration, and
            `covered` says what share is left. If still too few have, it is NaN. With 0, every mean
            is of everyone's kin on record.
        by: people's own columns, each of which becomes an axis: a name, a list, or a dict with the
            values wanted or, for real numbers, the lower bounds of bands. "cohort" is the year of
            birth, and "immigrant" says who was born abroad. A column is read as it was at death or
            at the end of the run. By default there are none.
        kin_ages: the lower bounds of bands of the relatives' own ages. They add `living_by_age`,
            `mean_age` and `sd_age`, which by default are left out.

    Returns:
        By `year`, any columns, `age` and `kin`: the means `living`, `emigrated`, `lost` and
        `lost_last_year`; the shares `none_living`, `only_emigrated` and `bereaved`; the number of
        `people`; and the shares `complete`, `covered` and `father_known`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.kin_by_age(lives, 2000, "parents", ages=[0, 40])["living"].sel(age=0).item()
    1.0
    """
    lives = checked(genealogy, "kin_by_age")
    names = countable(lives, kinds, "kin_by_age")
    bands = None if kin_ages is None else ages_of(kin_ages, "kin_by_age(kin_ages=)")

    def measure(at: LivingAt) -> Measures:
        cover = Coverage(lives, at, names, complete, together=False)
        alive, gone = lives._present(at.date), lives._emigrated <= at.date + SLACK
        here, away, lost, lately = np.zeros((4, len(names), at.egos.size), np.int32).swapaxes(1, 2)
        aged = None if bands is None else _KinAges(lives, at, cover, bands, len(names))
        for part, column, kin in relations(lives, at.date, at.egos, names):
            death = lives._death[kin.indices]
            born = np.repeat(lives._birth[at.egos[part]], np.diff(kin.indptr))
            mourned = (death >= born) & (death <= at.date + SLACK)
            here[part, column] = counted(kin, alive[kin.indices])
            away[part, column] = counted(kin, gone[kin.indices]) if gone.any() else 0
            lost[part, column] = counted(kin, mourned)
            lately[part, column] = counted(kin, mourned & (death > at.date + SLACK - 1))
            if aged is not None:
                aged.add(part, column, kin, alive)
        none, only_away = (here == 0) & (away == 0), (here == 0) & (away > 0)
        values = zip(MEANS, (here, away, none, only_away, lost, lost > 0, lately), strict=True)
        return {
            **{name: (("kin",), cover.means(own)) for name, own in values},
            **({} if aged is None else aged.measures()),
            **cover.shares(("kin",)),
            "father_known": ((), at.shares(lives._links.father[at.egos] != NOBODY)),
        }

    labels = {"kin": names} | ({} if bands is None else {"kin_age": bands.tolist()})
    by = with_sex(by, by_sex)
    return by_age(lives, "kin_by_age", years, ages, by, measure, labels, MEANS | OF_AGES)


class _KinAges:
    """The ages of the living kin of those whom the means cover, summed by cell and kind."""

    def __init__(
        self,
        lives: Genealogy,
        at: LivingAt,
        cover: Coverage,
        bands: NDArray[np.float64],
        kinds: int,
    ) -> None:
        self._at, self._cover, self._age = at, cover, at.date - lives._birth
        self._band = np.searchsorted(bands, self._age + SLACK, "right")  # 0 is below the first
        self._counts = np.zeros((at.people.size, kinds, bands.size + 1))
        self._powers = np.zeros((2, at.people.size, kinds))

    def add(self, part: slice, column: int, kin: Relation, alive: NDArray[np.bool_]) -> None:
        ego, row = kin.nonzero()
        kept, included = alive[row], self._cover.included
        kept = kept if included is None else kept & included[part, column][ego]
        cell, row = self._at.cell[part][ego[kept]], row[kept]
        cells, _, bands = self._counts.shape
        flat = np.bincount(cell * bands + self._band[row], minlength=cells * bands)
        self._counts[:, column] += flat.reshape(cells, bands)
        for power in (1, 2):
            self._powers[power - 1, :, column] += np.bincount(cell, self._age[row] ** power, cells)

    def measures(self) -> Measures:
        people = self._cover.people
        mean, square = ratio(self._powers, self._counts.sum(axis=2) * (people > 0))
        return {
            "living_by_age": (("kin", "kin_age"), ratio(self._counts[..., 1:], people[..., None])),
            "mean_age": (("kin",), mean),
            "sd_age": (("kin",), np.sqrt(np.maximum(square - mean**2, 0))),
        }


@names_wrong_types
@for_each_run
def kinlessness(
    genealogy: Lives,
    years: Years,
    kinds: Kinds = ("spouses", "children"),
    ages: Sequence[float] = AGES,
    *,
    by_sex: bool = False,
    complete: float = 0.99,
    by: By = None,
) -> xr.Dataset:
    """The share of the living who have nobody alive of any of some kinds of kin.

    Args:
        genealogy, years, ages, by_sex, complete, by: as for `kin_by_age`.
        kinds: by default, spouses and children.

    Returns:
        By `year`, any columns and `age`: the share `kinless`; the share whose only such kin have
        emigrated, `only_emigrated`; and `people`, `complete` and `covered`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.kinlessness(lives, 2000, "children", ages=[0, 40])["kinless"].sel(age=0).item()
    1.0
    """
    lives = checked(genealogy, "kinlessness")
    names = countable(lives, kinds, "kinlessness")

    def measure(at: LivingAt) -> Measures:
        cover = Coverage(lives, at, names, complete, together=True)
        here, away = living(lives, at.date, at.egos, names).sum(axis=2) > 0
        shares = {"kinless": ~here & ~away, "only_emigrated": ~here & away}
        return {name: ((), cover.means(own)) for name, own in shares.items()} | cover.shares(())

    about = MEANS | {"kinless": f"share with no living {', '.join(names)}"}
    return by_age(lives, "kinlessness", years, ages, with_sex(by, by_sex), measure, about=about)


@names_wrong_types
@for_each_run
def sandwich_generation(
    genealogy: Lives,
    years: Years,
    ages: Sequence[float] = AGES,
    *,
    young: Kinds = "children",
    under: float = 18,
    old: Kinds = "parents",
    over: float | None = None,
    dying_within: float | None = None,
    by_sex: bool = False,
    complete: float = 0.99,
    by: By = None,
) -> xr.Dataset:
    """The share of the living who have both a young and an old relative to care for.

    Args:
        genealogy, years, ages, by_sex, complete, by: as for `kin_by_age`.
        young: the kinds of young kin, such as "grandchildren". The default is "children".
        under: the age, in years, below which they need care. The default is 18.
        old: the kinds of old kin, such as ["parents", "parents_in_law"]. The default is "parents".
        over: the age from which they need care. By default it is 65, or 0 with `dying_within`.
        dying_within: count only old kin who will die within so many years. The run must go on for
            that long after each date. By default all count.

    Returns:
        By `year`, any columns and `age`: the shares `sandwiched`, `with_young` and `with_old`;
        and `people`, `complete` and `covered`.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> shares = kin.sandwich_generation(lives, 2020, ages=[30, 50]).sel(age=30)
    >>> shares["with_old"].item(), shares["sandwiched"].item()
    (1.0, 0.0)
    """
    where = "sandwich_generation"
    lives = checked(genealogy, where)
    younger, older = (countable(lives, kinds, where) for kinds in (young, old))
    under = number(under, f"{where}(under=)", 0)
    left = np.inf if dying_within is None else number(dying_within, f"{where}(dying_within=)", 0)
    over = (
        (65 if dying_within is None else 0) if over is None else number(over, f"{where}(over=)", 0)
    )

    def measure(at: LivingAt) -> Measures:
        if dying_within is not None and at.date + left > lives.end + SLACK:
            cause = f"the run ends in {lives.end:g}, before those deaths are known"
            raise InputError(
                f"{where}(dying_within=)", cause, f"Give dates to {lives.end - left:g}"
            )
        alive, age = lives._present(at.date), at.date - lives._birth + SLACK
        needy = age < under, (age >= over) & (lives._death <= at.date + left)
        has = np.zeros((2, at.egos.size), bool)
        for part, column, kin in relations(lives, at.date, at.egos, [*younger, *older]):
            side = int(column >= len(younger))
            has[side, part] |= counted(kin, needy[side][kin.indices] & alive[kin.indices]) > 0
        cover = Coverage(lives, at, [*younger, *older], complete, together=True)
        shares = {"sandwiched": has.all(axis=0), "with_young": has[0], "with_old": has[1]}
        return {name: ((), cover.means(own)) for name, own in shares.items()} | cover.shares(())

    about = {"sandwiched": "share with both young and old kin to care for"}
    return by_age(lives, where, years, ages, with_sex(by, by_sex), measure, about=about)


@names_wrong_types
@for_each_run
def orphanhood(
    genealogy: Lives,
    years: Years,
    ages: Sequence[float] = (0, 18),
    *,
    by_sex: bool = False,
    by: By = None,
) -> xr.Dataset:
    """The shares of the living whose mother, father, both or either have died.

    Args:
        genealogy, years, by_sex, by: as for `kin_by_age`.
        ages: by default children under 18, and adults.

    Returns:
        By `year`, any columns and `age`: `maternal`, among those whose mother is known; `paternal`,
        among those whose father is; and `double` and `either`, among those with both known. The
        shares `mother_known` and `father_known` of the `people` say whom they cover. A parent who
        emigrated is not dead: `mother_emigrated` and `father_emigrated` are those shares.

    >>> import pandas as pd
    >>> from jaxsim.demography import kin
    >>> family = pd.DataFrame({"id": [1, 2, 3], "sex": ["female", "male", "female"]})
    >>> family["birth"], family["death"] = [1950, 1948, 1980], [None, 1995, None]
    >>> family["mother"], family["father"] = [0, 0, 1], [0, 0, 2]
    >>> lives = kin.Genealogy(family, start=1980, end=2020)
    >>> kin.orphanhood(lives, [1990, 1996])["paternal"].sel(age=0).values
    array([0., 1.])
    """
    lives = checked(genealogy, "orphanhood")

    def measure(at: LivingAt) -> Measures:
        dead = np.append(lives._death <= at.date + SLACK, np.nan)  # NaN for NOBODY
        gone = np.append(lives._emigrated <= at.date + SLACK, np.nan)
        mother, father = lives._links.mother[at.egos], lives._links.father[at.egos]
        values = {
            "maternal": dead[mother],
            "paternal": dead[father],
            "double": np.minimum(dead[mother], dead[father]),
            "either": np.maximum(dead[mother], dead[father]),
            "mother_emigrated": gone[mother],
            "father_emigrated": gone[father],
            "mother_known": (mother != NOBODY).astype(float),
            "father_known": (father != NOBODY).astype(float),
        }
        return {name: ((), at.known_means(own)) for name, own in values.items()}

    return by_age(lives, "orphanhood", years, ages, with_sex(by, by_sex), measure)
