"""How well a synthetic population matches survey records."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsim.core import Component, Model, simulate, years
from jaxsim.kit.inputs import listed, names_wrong_types, whole
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._lifecourse.lifecourse import Lifecourse
from jaxsim.ncd._synthpop.survey_fit import SurveyFactors
from jaxsim.ncd._synthpop.survey_records import as_frame, coded

_PERCENTILES, _TAIL = (0.1, 0.5, 0.9), 0.8


@dataclass(frozen=True, repr=False)
class Quality:
    """How well a synthetic population matches a survey.

    It is returned by `quality` and `cross_validate`.

    Attributes:
        table: a row for each statistic, with its value in the `survey`, in the `synthetic`
            population, and in one whose ranks are `independent` given age and sex. The column
            `check` gives its kind. A "margin" is the proportion above the survey's 10th, 50th or
            90th percentile. A "rank correlation" is of a pair of columns, and a "joint tail" is the
            proportion above the 80th percentile in both.
    """

    table: pd.DataFrame

    @property
    def errors(self) -> pd.DataFrame:
        """The root mean square difference from the survey, for each kind of check."""
        gaps = self.table[["synthetic", "independent"]].sub(self.table["survey"], axis=0)
        return (gaps**2).groupby(self.table["check"], sort=False).mean() ** 0.5

    def __repr__(self) -> str:
        gaps = (self.table["synthetic"] - self.table["survey"]).abs()
        worst = self.table.loc[gaps.groupby(self.table["check"], sort=False).idxmax()]
        parts = "Root mean square error", self.errors.round(4), "\nLargest errors"
        return "\n".join([*map(str, parts), worst.round(3).to_string(index=False)])


@names_wrong_types
def quality(
    factors: Component | Sequence[Component],
    records: pd.DataFrame,
    columns: Sequence[str],
    *,
    weight: str | None = "weight",
    year: int = 0,
    people: int = 60_000,
    seed: int = 0,
) -> Quality:
    """Compare simulated risk factors with survey records.

    It simulates people with the records' ages and sexes. Where a record lacks a value, so do the
    people who are made from it, so that both sides are comparable.

    Args:
        factors: the risk factors and any `Copula`, or a `SurveyFactors`.
        records: a DataFrame with `age`, `sex` and the columns to compare.
        columns: the names of those columns.
        weight: the column of survey weights, or None for equal weights. The default is "weight".
        year: the calendar year whose distributions are used. The default of 0 suits factors that do
            not vary by year.
        people: how many people to simulate. The default is 60,000.
        seed: the simulation's seed. The default is 0.

    Returns:
        A `Quality`, with margins, rank correlations and joint tails.

    >>> from jaxsim import ncd
    >>> def errors_of_fit(records):
    ...     fitted = ncd.SurveyFactors(records, ["bmi", "sbp"])
    ...     return ncd.quality(fitted, records, ["bmi", "sbp"]).errors
    """
    names, parts = listed(columns), listed(factors)
    ages = coded(records, (), weight, {}).age
    model = Model(Lifecourse((int(ages.min()), int(ages.max()))), *parts, step=years(1))
    labels = {name: own for name in names if (own := model.column(name, "columns").labels)}
    survey = coded(records, names, weight, labels)
    points = (np.arange(whole(people, "people", 100)) + 0.5) / people * survey.weight.sum()
    source = np.searchsorted(np.cumsum(survey.weight), points)
    apart = tuple(
        part.replace(_mixing=np.eye(len(part._order), dtype=np.float32))
        if isinstance(part, Copula)
        else part
        for part in model.components
    )
    real = _variables(survey.values, labels)
    surveyed = _statistics(real, survey.weight, real, survey.weight)
    table = pd.DataFrame(surveyed, columns=["check", "of", "survey"])
    for name, variant in (("synthetic", model), ("independent", model.replace(components=apart))):
        start = {"age": survey.age[source] + 0.5, "sex": survey.sex[source]}
        run = simulate(variant, start, years(1), start=year, seed=seed, progress=False)
        made, given = run.arrays("people"), survey.values.items()
        values = {n: np.where(np.isnan(v[source]), np.nan, made[n]) for n, v in given}
        found = _statistics(_variables(values, labels), np.ones(source.size), real, survey.weight)
        table[name] = [value for *_, value in found]
    return Quality(table)


class Fitting(TypedDict, total=False):
    """The options of `SurveyFactors`."""

    weight: str | None
    labels: Mapping[str, Sequence[str]] | None
    window: int
    persistence: float | Mapping[str, float]


@names_wrong_types
def cross_validate(
    records: pd.DataFrame,
    columns: Sequence[str],
    *,
    folds: int = 2,
    seed: int = 0,
    **fitting: Unpack[Fitting],
) -> Quality:
    """Measure the `quality` of `SurveyFactors` on records that it was not fitted to.

    The records are split at random into folds, and each is compared with a fit to the others.

    Args:
        records, columns: as for `SurveyFactors`.
        folds: how many folds to make. The default is 2.
        seed: the seed of the split and of the simulations. The default is 0.
        fitting: further arguments of `SurveyFactors`, such as `weight` or `window`.

    Returns:
        A `Quality`, whose table has the further column `fold`.

    >>> from jaxsim import ncd
    >>> def errors_by_window(records):
    ...     return {w: ncd.cross_validate(records, ["bmi"], window=w).errors for w in (5, 10)}
    """
    records, columns, folds = as_frame(records), listed(columns), whole(folds, "folds", 2)
    fold = np.random.default_rng(whole(seed, "seed")).permutation(len(records)) % folds
    weight, tables = fitting.get("weight", "weight"), []
    for k in range(folds):
        fitted = SurveyFactors(records[fold != k], columns, **fitting)
        held = quality(fitted, records[fold == k], columns, weight=weight, seed=seed + k)
        tables.append(held.table.assign(fold=k))
    return Quality(pd.concat(tables, ignore_index=True))


Variables = dict[tuple[str, str], NDArray[np.float32]]  # by column and own name


def _variables(values: Mapping[str, Any], labels: Mapping[str, Sequence[str]]) -> Variables:
    """In the engine's precision, with a column of 0 and 1 for each label but the first."""
    found = {(name, name): own for name, own in values.items() if name not in labels}
    for name, known in labels.items():
        missing = np.isnan(values[name])
        for code, label in enumerate(known[1:], 1):
            found[name, f"{name}.{label}"] = np.where(missing, np.nan, values[name] == code)
    return {key: own.astype(np.float32) for key, own in found.items()}


def _cut(values: NDArray[Any], weight: NDArray[Any], share: float) -> float:
    """A point between two of the values, with about this share below it."""
    known = ~np.isnan(values)
    levels, level = np.unique(values[known], return_inverse=True)
    if levels.size < 2:
        return float(levels.sum())
    below = np.cumsum(np.bincount(level, weight[known]))[:-1] / weight[known].sum()
    place = abs(below - share).argmin()
    return float(levels[place : place + 2].mean())


def _ranks(values: NDArray[Any], weight: NDArray[Any]) -> NDArray[Any]:
    level = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(level, weight)
    return (np.cumsum(sizes) - sizes / 2)[level]


def _statistics(
    own: Variables, weight: NDArray[Any], real: Variables, real_weight: NDArray[Any]
) -> Iterator[tuple[str, str, float]]:
    for key, values in own.items():
        known = ~np.isnan(values)
        for cut in sorted({_cut(real[key], real_weight, share) for share in _PERCENTILES}):
            above = np.average(values[known] > cut, weights=weight[known])
            yield "margin", f"{key[1]} > {cut:g}", above
    tails = {key: values > _cut(real[key], real_weight, _TAIL) for key, values in own.items()}
    for one, other in itertools.combinations(own, 2):
        both, pair = ~np.isnan(own[one] + own[other]), f"{one[1]}, {other[1]}"
        if one[0] != other[0] and (~np.isnan(real[one] + real[other])).sum() > 1:
            ranks = [_ranks(own[key][both], weight[both]) for key in (one, other)]
            moments = np.cov(ranks, aweights=weight[both])
            spread = max(moments[0, 0] * moments[1, 1], 1e-300) ** 0.5
            yield "rank correlation", pair, moments[0, 1] / spread
            joint = tails[one] & tails[other]
            yield "joint tail", pair, np.average(joint[both], weights=weight[both])
