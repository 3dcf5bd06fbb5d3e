"""One column of a survey, by sex and age and perhaps within the levels of another."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import NDArray
from scipy import special

from jaxsim.core import InputError, Tabulated
from jaxsim.kit.people import SEX
from jaxsim.ncd._exposures.categorical import Binary, Ordered
from jaxsim.ncd._exposures.continuous import SCORES, Margin, Percentiles
from jaxsim.ncd._synthpop.survey_records import Records

FEWEST = 10  # records in a window, or with both of a pair
_CATEGORIES = 12  # with more distinct values than this, a column is continuous
_TERMS = 24  # of the series for the correlation of two stepped scores
_SHARES = special.ndtr(SCORES)
_GRID = np.linspace(-4, 4, 161)  # normal scores at which distributions are compared
_POINTS = 32  # in a level's stretch of latent scores
# A misfit is beyond chance at 1 in 1,000, by Kolmogorov's test, and this large as a share.
_UNLIKELY, _MATTERS = 1.95, 0.02


@dataclass(frozen=True)
class ColumnFit:
    """One column's distribution by sex and age.

    Attributes:
        values: [records] the column.
        levels: its distinct values.
        cumulative: [sexes, ages, levels] the share at or below each.
        scores: [records] the mean normal score in each one's step, or NaN.
        series: [records, terms] that stepped score's Hermite coefficients at their age and sex.
    """

    values: NDArray[Any]
    ages: NDArray[Any]
    levels: NDArray[Any]
    cumulative: NDArray[Any]
    scores: NDArray[Any]
    series: NDArray[Any]

    def _table(self, values: NDArray[Any], **axis: Any) -> Tabulated:
        return Tabulated(values, sex=SEX.labels, age=self.ages, fill={"age": "nearest"}, **axis)

    def share(self) -> Tabulated:
        return self._table((1 - self.cumulative[..., self.levels == 0].sum(-1)).clip(0, 1))

    def margin(self, labels: Sequence[str] | None) -> Margin:
        if labels is not None:
            places = np.searchsorted(self.levels, np.arange(len(labels) - 1), "right")
            below = np.pad(self.cumulative, [(0, 0), (0, 0), (1, 0)])[..., places]
            return Ordered(self._table(below, level=range(len(labels) - 1)), labels)
        if np.isin(self.levels, (0, 1)).all():
            return Binary(self.share())
        if 1 < self.levels.size <= _CATEGORIES:
            cumulative = self._table(self.cumulative[..., :-1], level=self.levels[:-1])
            return Ordered(cumulative, self.levels.tolist())
        return Percentiles(self._table(self.quantiles(), quantile=_SHARES))

    @property
    def is_continuous(self) -> bool:
        return self.levels.size > _CATEGORIES

    def quantiles(self) -> NDArray[Any]:
        """[sexes, ages, shares]"""
        places = np.apply_along_axis(np.searchsorted, -1, self.cumulative, _SHARES)
        return self.levels[places.clip(max=self.levels.size - 1)]


def fitted(
    survey: Records, values: NDArray[Any], window: int, name: str, *, widens: bool = False
) -> ColumnFit:
    known, ages = ~np.isnan(values), np.arange(survey.age.min(), survey.age.max() + 1)
    levels, level = np.unique(values[known], return_inverse=True)
    age, sex, weight = survey.age[known], survey.sex[known], survey.weight[known]
    cumulative = np.zeros((2, ages.size, levels.size))
    scores, series = np.zeros(level.size), np.zeros((level.size, _TERMS))
    for code, (place, centre) in itertools.product(range(2), enumerate(ages)):
        alike, width = sex == code, window
        if widens:
            alike = alike | (alike.sum() < FEWEST)
            width = max(window, np.sort(abs(age - centre)[alike])[FEWEST - 1] + 1)
        near = weight * alike * np.maximum(width - abs(age - centre), 0)
        if np.count_nonzero(near) < FEWEST:
            where = f"records, '{name}' at sex={SEX.labels[code]}, age={centre}"
            remedy = "Widen `window`, or give more records of that sex"
            raise InputError(where, f"fewer than {FEWEST} are near", remedy)
        sums = np.cumsum(np.bincount(level, near, levels.size))
        cumulative[code, place] = sums / sums[-1]
        own = (sex == code) & (age == centre)
        means, series[own] = _stepped(cumulative[code, place])
        scores[own] = means[level[own]]
    everyone = np.full(values.size, np.nan), np.zeros((values.size, _TERMS))
    everyone[0][known], everyone[1][known] = scores, series
    return ColumnFit(values, ages, levels, cumulative, *everyone)


def _stepped(cumulative: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean of a normal score within each step, and that function's Hermite coefficients."""
    edges = special.ndtri(np.append(0, cumulative)).clip(-9, 9)
    ends = hermite_e.hermevander(edges, _TERMS - 1) * np.exp(-(edges[:, None] ** 2) / 2)
    within = -np.diff(ends, axis=0) / math.sqrt(2 * math.pi)
    means = within[:, 0] / np.maximum(np.diff(cumulative, prepend=0), 1e-15)
    return means, means @ within / np.sqrt(special.factorial(np.arange(1, _TERMS + 1)))


def misfit(survey: Records, own: ColumnFit, category: ColumnFit, correlation: float) -> float:
    """How far a copula would be from a column's distribution in some level of a category: in units
    of what could be chance, or 0 if it is too little to matter."""
    worst, spread = 0.0, math.sqrt(1 - correlation**2)
    edges = np.pad(category.cumulative, [(0, 0), (0, 0), (1, 0)])
    cell = survey.sex * category.ages.size + survey.age - category.ages[0]
    for k, level in enumerate(category.levels):
        here = (category.values == level) & ~np.isnan(own.scores)
        if here.sum() < FEWEST:
            continue
        weights = survey.weight[here] / survey.weight[here].sum()
        low, high = (edges[..., end].reshape(-1, 1) for end in (k, k + 1))
        latent = special.ndtri(
            (low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS).clip(1e-12, 1 - 1e-12)
        )
        by_cell = special.ndtr((_GRID - correlation * latent[..., None]) / spread).mean(1)
        expected = np.bincount(cell[here], weights, len(by_cell)) @ by_cell
        # Ties have one score, so each is compared at the middle of its step.
        scores, step = np.unique(own.scores[here], return_inverse=True)
        shares = np.bincount(step, weights)
        gap = abs(np.cumsum(shares) - shares / 2 - np.interp(scores, _GRID, expected)).max()
        if gap > _MATTERS:
            worst = max(worst, gap / math.sqrt((weights**2).sum()) / _UNLIKELY)
    return worst


def within_levels(
    survey: Records, own: ColumnFit, category: ColumnFit, window: int, axis: dict[str, Any]
) -> tuple[ColumnFit, Margin]:
    """A column fitted in each level of a category, which is the one axis in `axis`.

    Where a level has few records, its window of ages widens until it has enough. A sex that has too
    few at any age takes the other's too; and a level that has, takes everyone's.
    """
    scores, series, quantiles = own.scores * np.nan, own.series.copy(), []
    [labels] = axis.values()
    for code in range(len(labels)) if isinstance(labels[0], str) else labels:
        values = np.where(category.values == code, own.values, np.nan)
        if np.count_nonzero(known := ~np.isnan(values)) < FEWEST:
            part = own
        else:
            part = fitted(survey, values, window, "", widens=True)
        scores[known], series[known] = part.scores[known], part.series[known]
        quantiles.append(part.quantiles())
    table = own._table(np.stack(quantiles, 2), **axis, quantile=_SHARES)
    return replace(own, scores=scores, series=series), Percentiles(table)
