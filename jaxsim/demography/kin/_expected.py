"""Expected kin by the matrix method, with two sexes and rates that vary over time.

The method moves each kind of kin on as a population: k(x+1, t+1) = U(t) k(x, t) + b(x, t), where
U is survival and b the births to the kind above. Along a birth cohort U is one number a step, so
the recursion can be solved: a kind's living members are those of each cohort who are ever born,
times the cohort's survivorship. Those ever born are then products of two matrices between cohorts:
who is whose parent, and who bears whom. docs/demography-method.md has the sources.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from jaxsim.core import Duration, InputError, Probability, Rate, Tabulated
from jaxsim.core import years as in_years
from jaxsim.demography._shared.columns import FEMALE, MALE
from jaxsim.demography.kin._by_age import Years, ratio
from jaxsim.demography.kin._cohort_rates import (
    STEP,
    ByAge,
    Reals,
    by_age,
    by_year,
    overlaps,
    people_in_cells,
)
from jaxsim.demography.kin._counts import BLOOD, Kinds
from jaxsim.demography.kin._genealogy import ages_of, bounds_of
from jaxsim.demography.kin._kinds import KINDS, WITHIN, checked_kinds
from jaxsim.demography.kin._means import AGES, MEANS, OF_AGES
from jaxsim.kit.inputs import names_wrong_types, number
from jaxsim.kit.people import SEX
from jaxsim.kit.tables import Numbers
from jaxsim.kit.time import YEAR, in_days

Table = xr.DataArray | Rate | Probability | Tabulated

_WHERE = "expected_kin"
_NO_GAP = in_years(0)
_OLDEST = 250  # years: the most for which an ego is followed
_OLDEST_PARENT = 100
_RAREST = 1e-7  # of births: those who survive to the oldest age that is followed
_LONGEST = 1500  # years from the earliest cohort to the last date
_DESCENDANTS = {"grandchildren": "children", "great_grandchildren": "grandchildren"}
_DESCENDANTS |= {"niblings": "siblings", "cousins": "aunts_uncles"}
_ANCESTORS = ("parents", "grandparents", "great_grandparents")
_THEIR_SIBLINGS = ("siblings", "aunts_uncles", "great_aunts_uncles")


@names_wrong_types
def expected_kin(
    deaths: Table,
    births: Table,
    years: Years,
    kinds: Kinds = BLOOD,
    ages: Sequence[float] = AGES,
    *,
    by_sex: bool = False,
    kin_ages: Sequence[float] | None = None,
    male_share: Numbers = 0.5112,
    male_births: Table | None = None,
    age_gap: Duration = _NO_GAP,
    random_fathers: bool = False,
    female_line: bool = False,
    population: xr.DataArray | None = None,
) -> xr.Dataset:
    """The mean numbers of blood relatives that some rates lead to, with no simulation.

    Everyone of an age and sex has the same rates, and nobody migrates. The first year's rates have
    held for ever before it, and the last year's hold after.

    Args:
        deaths: rates by `age`, and perhaps by `year` and `sex`: a DataArray per year, as `Country`
            gives, or a `Rate` or `Probability`.
        births: women's rates, in the same way, ending in a band of 0.
        years, kinds, ages, by_sex, kin_ages: as for `kin_by_age`.
        male_share: the share of births that are boys, or a table of it by `year`. The default is
            0.5112, as for `Fertility`.
        male_births: men's rates. Only their pattern by age counts, since men have as many children
            as women do. By default it is the women's.
        age_gap: without `male_births`, how much older that pattern is for men. By default it is no
            older, which makes fathers younger than they really are.
        random_fathers: every birth has its own father, as with `RandomFathers`, so that there are
            as many half siblings again through him. By default siblings are the mother's children,
            as they are if couples never part.
        female_line: follow links only through women. The daughters, sisters and other women of a
            woman are then those of the one-sex method.
        population: people by `age`, and perhaps by `year` and `sex`, from whom the parents of each
            year's births are drawn. By default they are those that the rates lead to.

    Returns:
        `living`, `lost` and `lost_last_year` as `kin_by_age` has them, and any variables of
        `kin_ages`. `people` is each band's share of the population.

    >>> from jaxsim.demography.rates import Country
    >>> japan = Country("Japan")
    >>> kin = expected_kin(japan.death_rates(), japan.birth_rates(), 2020, "children", [70, 75])
    >>> round(kin["living"].sel(age=70).item(), 1)
    1.9
    """
    names = checked_kinds(kinds, f"{_WHERE}(kinds=)")
    known = ("children", *_DESCENDANTS, *_ANCESTORS, *_THEIR_SIBLINGS)
    for name in (name for name in names if WITHIN[name] not in known):
        cause = f"{name} depend on unions, which the rates say nothing of"
        raise InputError(f"{_WHERE}(kinds=)", cause, "Simulate them, and use kin_by_age")
    dates, bounds = bounds_of(years, f"{_WHERE}(years=)"), ages_of(ages, f"{_WHERE}(ages=)")
    bands = None if kin_ages is None else ages_of(kin_ages, f"{_WHERE}(kin_ages=)")
    gap = number(in_days(age_gap, f"{_WHERE}(age_gap=)") / YEAR, f"{_WHERE}(age_gap=)", -10, 30)
    if gap and male_births is not None:
        raise InputError(f"{_WHERE}(age_gap=)", "`male_births` sets men's ages", "Give one of them")
    dying = by_age(deaths, "death", f"{_WHERE}(deaths=)")
    mothers = by_age(births, "birth", f"{_WHERE}(births=)", "female")
    fathers = mothers
    if male_births is not None:
        fathers = by_age(male_births, "birth", f"{_WHERE}(male_births=)", "male")
    cohorts = BirthCohorts(dying, (fathers, mothers), gap, male_share, population, dates)
    circle = ExpectedCircle(cohorts, random_fathers=random_fathers, female_line=female_line)

    parts = []
    for date in dates.tolist():
        step, later = divmod((date - cohorts.first) / STEP - 1, 1)
        sums = _sums(circle, names, round(step), bounds, bands)
        if later:  # between two steps' ends
            after = _sums(circle, names, round(step) + 1, bounds, bands)
            sums = {name: (1 - later) * own + later * after[name] for name, own in sums.items()}
        parts.append(_means(sums if by_sex else {n: own.sum(axis=0) for n, own in sums.items()}))
    axes = {"year": dates.tolist(), **({"sex": list(SEX.labels)} if by_sex else {})}
    axes |= {"age": bounds.tolist(), "kin": names}
    axes |= {} if bands is None else {"kin_age": bands.tolist()}
    about, variables = MEANS | OF_AGES | {"people": "share of the population"}, {}
    for name in parts[0]:
        values = np.stack([part[name] for part in parts])
        variables[name] = (list(axes)[: values.ndim], values, {"long_name": about[name]})
    return xr.Dataset(variables, axes)


class BirthCohorts:
    """Birth cohorts from far enough back that the oldest ego's great-grandparents are among them.

    Step j is the half year in which cohort j is born.

    Attributes:
        first: the date at which the first step begins.
        egos: the cohorts who are alive at any of the dates.
        sexes: [sex, cohort] the shares of its births.
        at_middle, at_end: [sex, cohort, step] the share who are alive then; 1 before their birth.
        fertility: [sex, cohort, step] a survivor's births.
        parents: [child's cohort, sex, cohort] the chance that its parent of that sex is of it.
    """

    def __init__(
        self,
        deaths: ByAge,
        births: tuple[ByAge, ByAge],
        gap: float,
        male_share: Numbers,
        population: xr.DataArray | None,
        dates: Reals,
    ) -> None:
        if not 0 < births[FEMALE].last_age <= _OLDEST_PARENT:
            remedy = "Give some births, and a band of 0 at the age where childbearing ends"
            raise InputError(f"{_WHERE}(births=)", "they never begin or never end", remedy)
        generation = min(max(births[MALE].last_age + gap, births[FEMALE].last_age), _OLDEST_PARENT)
        lowest = deaths.in_cells(round(_OLDEST / STEP)).min(axis=(0, 1))
        oldest = STEP * (np.count_nonzero(STEP * lowest.cumsum() < -math.log(_RAREST)) + 1)
        changes = [own.periods[1] for own in (deaths, *births) if own.periods.size > 1]
        self.first = math.floor(
            min(dates[0] - oldest - 2 * generation, *changes, math.inf) - generation
        )
        if dates[-1] - self.first > _LONGEST:
            cause = f"with the ancestors, it would span over {_LONGEST:,} years"
            raise InputError(
                f"{_WHERE}(years=)", cause, "Give calendar years near those of the rates"
            )
        size = math.ceil((dates[-1] - self.first) / STEP) + 1
        self._middles = self.first + STEP * (np.arange(size) + 0.5)
        self.egos = np.arange(int((dates[0] - oldest - self.first) / STEP), size)
        self._population = population
        boys = by_year(male_share, self._middles, f"{_WHERE}(male_share=)")
        self.sexes = np.stack([boys, 1 - boys])

        hazard = deaths.along_cohorts(self._middles)
        self.at_end = np.exp(-hazard.cumsum(axis=-1))
        self.at_middle = np.exp(hazard / 2 - hazard.cumsum(axis=-1))
        pairs = zip(births, (gap, 0.0), strict=True)
        self.fertility = np.stack(
            [own.along_cohorts(self._middles, shift)[0] for own, shift in pairs]
        )
        self._born = self._renewed(math.ceil(generation / STEP))
        people = self._born[..., None] * self.at_middle
        if population is not None:
            cells = np.pad(self._counted(self._middles), ((0, 0), (0, 0), (2, 0)))
            age = np.maximum(np.arange(size) - np.arange(size)[:, None] + 1, 0)
            people = ((cells[..., 1:] + cells[..., :-1]) / 2)[:, np.arange(size), age]
        borne = people * self.fertility
        totals = borne.sum(axis=1, keepdims=True)
        if ((totals[MALE] == 0) & (totals[FEMALE] > 0))[0, math.ceil(generation / STEP) :].any():
            raise InputError(f"{_WHERE}(male_births=)", "some births have no father", "Give rates")
        self.fertility[MALE] *= np.nan_to_num(ratio(totals[FEMALE], totals[MALE]))
        self.parents = np.nan_to_num(ratio(borne, totals)).transpose(2, 0, 1)

    def _counted(self, dates: Reals) -> Reals:
        assert self._population is not None
        return people_in_cells(
            self._population, dates, self._middles.size, f"{_WHERE}(population=)"
        )

    def _renewed(self, stable: int) -> Reals:
        """[sex, cohort] births, of which the first cohorts' are those of a stable population."""
        daughters = self.sexes[FEMALE, :, None] * self.at_middle[FEMALE] * self.fertility[FEMALE]
        ages = STEP * np.arange(stable + 1)
        if not daughters[0, : stable + 1].any():
            raise InputError(f"{_WHERE}(births=)", "the first year has none", "Begin with some")
        growth = brentq(lambda rate: daughters[0, : stable + 1] @ np.exp(-rate * ages) - 1, -2, 2)
        born = np.zeros(len(daughters))
        born[:stable] = np.exp(growth * ages[:-1])
        for step in range(stable, born.size):
            born[step] = born[:step] @ daughters[:step, step]
        return self.sexes * born

    def alive(self, step: int) -> Reals:
        """[sex, egos] the people at the end of a step."""
        age = step - self.egos
        if self._population is None:
            people = self._born[:, self.egos] * self.at_end[:, self.egos, step]
        else:
            people = self._counted(self._middles[[step]] + STEP / 2)[:, 0, np.maximum(age, 0)]
        return people * (age >= 0) / people[:, age >= 0].sum()


class ExpectedCircle:
    """`circle[kind]` is [ego's sex, egos, sex, cohort] that kind's members who are ever born; or
    for ancestors, so many that the right number survive to their child's birth."""

    def __init__(self, cohorts: BirthCohorts, *, random_fathers: bool, female_line: bool) -> None:
        self.cohorts, self._found = cohorts, dict[str, Reals]()
        self._lines = [FEMALE] if female_line else [MALE, FEMALE]
        self._shared_parents = self._lines if random_fathers else [FEMALE]
        self._borne = cohorts.at_middle * cohorts.fertility  # by each one born
        survived = cohorts.at_middle.transpose(2, 0, 1)
        self._parents_born = np.nan_to_num(ratio(cohorts.parents, survived))

    def __getitem__(self, kind: str) -> Reals:
        if kind not in self._found:
            self._found[kind] = self._find(kind)
        return self._found[kind]

    def _find(self, kind: str) -> Reals:
        cohorts = self.cohorts
        if kind in _ANCESTORS:
            return np.tensordot(self._above(_ANCESTORS.index(kind)), self._parents_born, 1)[None]
        if kind == "children":
            born = cohorts.fertility[:, cohorts.egos]
        elif kind in _THEIR_SIBLINGS:
            born = (self._above(_THEIR_SIBLINGS.index(kind)) @ self._siblings)[None]
        else:
            elders = self[_DESCENDANTS[kind]]
            born = np.sum([elders[:, :, sex] @ self._borne[sex] for sex in self._lines], axis=0)
        return born[:, :, None] * cohorts.sexes

    def _above(self, generations: int) -> Reals:
        """[egos, cohort] their ancestors so many generations back."""
        cohorts = self.cohorts
        found = np.eye(len(cohorts.parents))[cohorts.egos]
        for _ in range(generations):
            found = found @ cohorts.parents[:, self._lines].sum(axis=1)
        return found

    @functools.cached_property
    def _siblings(self) -> Reals:
        """[cohort, sibling's cohort] the parent was alive for the older ones' births, and has to
        survive for the younger ones'."""
        cohorts, total = self.cohorts, np.zeros(self._borne.shape[1:])
        for sex in self._shared_parents:
            total += np.tril(cohorts.parents[:, sex] @ cohorts.fertility[sex])
            total += np.triu(self._parents_born[:, sex] @ self._borne[sex], 1)
        return total


def _sums(
    circle: ExpectedCircle, names: list[str], step: int, bounds: Reals, bands: Reals | None
) -> dict[str, Reals]:
    """[ego's sex, band, ...] sums over the population at the end of a step."""
    cohorts, year = circle.cohorts, round(1 / STEP)
    age = step - np.arange(len(cohorts.parents))  # in whole steps
    edges = STEP * np.arange(step + 2)

    def shares_in(bounds: Reals) -> Reals:
        return overlaps(edges, bounds)[np.maximum(age, 0)]

    alive = cohorts.at_end[..., step] * (age >= 0)  # [sex, cohort]
    # [egos, sex, cohort] the share who die after the ego's birth, and who do so in the past year
    at_birth = cohorts.at_middle[..., cohorts.egos].transpose(2, 0, 1)
    lost = np.maximum(at_birth - alive, 0) * (age >= 0)
    lately = np.minimum(lost, cohorts.at_end[..., step - year] - alive)
    people = cohorts.alive(step)[..., None] * shares_in(bounds)[cohorts.egos]  # [sex, egos, band]
    columns: dict[str, list[Reals]] = {}
    for name in names:
        kind = KINDS[WITHIN[name]]
        sexes = np.array([name != kind.women, name != kind.men])[:, None]
        born = circle[WITHIN[name]] * sexes
        living = (born * alive).sum(axis=2)
        each = {"living": living.sum(axis=2), "lost": (born * lost).sum(axis=(2, 3))}
        each["lost_last_year"] = (born * lately).sum(axis=(2, 3))
        if bands is not None:
            middle = STEP * (age + 0.5)
            each |= {"living_by_age": living @ shares_in(bands), "mean_age": living @ middle}
            each["sd_age"] = living @ (middle**2 + STEP**2 / 12)
        for measure, values in each.items():
            both = np.broadcast_to(values, (2, *values.shape[1:]))
            columns.setdefault(measure, []).append(np.einsum("seb,se...->sb...", people, both))
    return {"people": people.sum(axis=1)} | {n: np.stack(own, 2) for n, own in columns.items()}


def _means(sums: dict[str, Any]) -> dict[str, Reals]:
    people = sums["people"]
    means = {name: ratio(own.T, people.T).T for name, own in sums.items()} | {"people": people}
    if "mean_age" in sums:
        mean, square = (ratio(sums[name], sums["living"]) for name in ("mean_age", "sd_age"))
        means |= {"mean_age": mean, "sd_age": np.sqrt(np.maximum(square - mean**2, 0))}
    return means
