"""Risk factors and their copula, fitted to weighted survey records."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e
from numpy.typing import NDArray
from scipy import optimize, special

from jaxsim.core import Component, InputError, Tabulated
from jaxsim.kit import Bundle
from jaxsim.kit.inputs import listed, whole
from jaxsim.kit.people import SEX
from jaxsim.ncd._exposures.categorical import Binary, Ordered
from jaxsim.ncd._exposures.continuous import SCORES, Margin, Percentiles
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._exposures.risk_factor import RiskFactor
from jaxsim.ncd._exposures.smoking import CURRENT, STATES, Smoking
from jaxsim.ncd._synthpop.survey_records import Records, coded

_CATEGORIES = 12  # with more distinct values than this, a column is continuous
_TERMS = 24  # of the series for the correlation of two stepped scores
_FEWEST = 10  # records in a window, or with both of a pair
_STRONGEST = 0.98
_SHARES = special.ndtr(SCORES)


class SurveyFactors(Bundle):
    """Risk factors with a survey's distributions by age and sex, and the copula of their ranks.

    A column of 0 and 1 becomes `Binary`, one of up to 12 values `Ordered`, and any other
    `Percentiles`. One named `smoking`, of never, former and current, becomes a `Smoking`.

    Args:
        records: a table with `age`, `sex` and the columns. Empty cells are passed over.
        weight: the column of survey weights, or None.
        labels: for a column of text, its labels in rising order.
        window: each age's distribution is from the records less than this many years away,
            weighted by nearness. Beyond the survey's ages it is that of the nearest.
        persistence: as for `RiskFactor`: one for all, or by column.

    Attributes:
        components: what it stands for.
        correlations: those of the latent normal scores, within age and sex.
    """

    def __init__(
        self,
        records: pd.DataFrame,
        columns: Sequence[str],
        *,
        weight: str | None = "weight",
        labels: Mapping[str, Sequence[str]] | None = None,
        window: int = 10,
        persistence: float | Mapping[str, float] = 1.0,
    ) -> None:
        names, known = listed(columns), {"smoking": STATES, **(labels or {})}
        each = (
            persistence if isinstance(persistence, Mapping) else dict.fromkeys(names, persistence)
        )
        if extra := {*each, *(labels or {})} - set(names):
            raise InputError("SurveyFactors", f"'{min(extra)}' is not among its columns", "List it")
        if isinstance(persistence, Mapping) and "smoking" in persistence:
            cause = "smoking's ranks are for life"
            raise InputError("SurveyFactors", cause, "Give it no persistence")
        survey = coded(records, names, weight, known)
        variables = dict(survey.values)
        if smoking := "smoking" in variables and known["smoking"] == STATES:
            state = variables["smoking"]
            variables["smoking"] = np.where(np.isnan(state), np.nan, state == CURRENT)
            variables["smoking_former"] = np.where(state == CURRENT, np.nan, state)
        if not names:
            raise InputError("SurveyFactors(columns=)", "there is none", "Name some")
        width = whole(window, "SurveyFactors(window=)", 1)
        fits = {name: _fitted(survey, values, width, name) for name, values in variables.items()}
        self.correlations = _correlations(survey, fits)
        self.components: list[Component] = [Copula(self.correlations, of="scores")]
        if smoking:
            shares = (fits.pop(name).share() for name in ("smoking", "smoking_former"))
            self.components.append(Smoking(*shares))
        for name, fit in fits.items():
            margin = fit.margin(known.get(name))
            self.components.append(RiskFactor(name, margin, persistence=each.get(name, 1.0)))


@dataclass(frozen=True)
class _ColumnFit:
    """One column's distribution by sex and age.

    Attributes:
        levels: the column's distinct values.
        cumulative: [sexes, ages, levels] the share at or below each.
        scores: [records] the mean normal score in each one's step, or NaN.
        series: [records, terms] that stepped score's Hermite coefficients at their age and sex.
    """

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
        places = np.apply_along_axis(np.searchsorted, -1, self.cumulative, _SHARES)
        quantiles = self.levels[places.clip(max=self.levels.size - 1)]
        return Percentiles(self._table(quantiles, quantile=_SHARES))


def _fitted(survey: Records, values: NDArray[Any], window: int, name: str) -> _ColumnFit:
    known, ages = ~np.isnan(values), np.arange(survey.age.min(), survey.age.max() + 1)
    levels, level = np.unique(values[known], return_inverse=True)
    age, sex, weight = survey.age[known], survey.sex[known], survey.weight[known]
    cumulative = np.zeros((2, ages.size, levels.size))
    scores, series = np.zeros(level.size), np.zeros((level.size, _TERMS))
    for code, (place, centre) in itertools.product(range(2), enumerate(ages)):
        near = weight * (sex == code) * np.maximum(window - abs(age - centre), 0)
        if np.count_nonzero(near) < _FEWEST:
            where = f"records, '{name}' at sex={SEX.labels[code]}, age={centre}"
            remedy = "Widen `window`, or give more records of that sex"
            raise InputError(where, f"fewer than {_FEWEST} are near", remedy)
        sums = np.cumsum(np.bincount(level, near, levels.size))
        cumulative[code, place] = sums / sums[-1]
        own = (sex == code) & (age == centre)
        means, series[own] = _stepped(cumulative[code, place])
        scores[own] = means[level[own]]
    everyone = np.full(values.size, np.nan), np.zeros((values.size, _TERMS))
    everyone[0][known], everyone[1][known] = scores, series
    return _ColumnFit(ages, levels, cumulative, *everyone)


def _stepped(cumulative: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The mean of a normal score within each step, and that function's Hermite coefficients."""
    edges = special.ndtri(np.append(0, cumulative)).clip(-9, 9)
    ends = hermite_e.hermevander(edges, _TERMS - 1) * np.exp(-(edges[:, None] ** 2) / 2)
    within = -np.diff(ends, axis=0) / math.sqrt(2 * math.pi)
    means = within[:, 0] / np.maximum(np.diff(cumulative, prepend=0), 1e-15)
    return means, means @ within / np.sqrt(special.factorial(np.arange(1, _TERMS + 1)))


def _correlations(survey: Records, fits: Mapping[str, _ColumnFit]) -> pd.DataFrame:
    """For each pair, the latent correlation under which the stepped scores would correlate as
    they do. Ties and categories then do not weaken it."""
    names = list(fits)
    matrix = np.eye(len(names))
    for (i, one), (j, other) in itertools.combinations(enumerate(fits.values()), 2):
        both = ~np.isnan(one.scores + other.scores)
        if both.sum() < _FEWEST or {names[i], names[j]} == {"smoking", "smoking_former"}:
            continue
        shares = survey.weight[both] / survey.weight[both].sum()
        seen = np.cov(one.scores[both], other.scores[both], aweights=shares, bias=True)
        if seen[0, 0] * seen[1, 1] < 1e-12:
            continue
        # A stepped score's variance is its first coefficient.
        spread = math.sqrt((shares @ one.series[both, 0]) * (shares @ other.series[both, 0]))
        terms = shares @ (one.series[both] * other.series[both]) / spread
        gap = np.polynomial.Polynomial([-seen[0, 1] / math.sqrt(seen[0, 0] * seen[1, 1]), *terms])
        if gap(-_STRONGEST) * gap(_STRONGEST) < 0:
            matrix[i, j] = matrix[j, i] = optimize.brentq(gap, -_STRONGEST, _STRONGEST)
        else:
            matrix[i, j] = matrix[j, i] = math.copysign(_STRONGEST, seen[0, 1])
    values, vectors = np.linalg.eigh(matrix)
    matrix = vectors * np.maximum(values, 1e-3) @ vectors.T  # pairs are fitted apart, and may clash
    matrix /= np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return pd.DataFrame(matrix.clip(-1, 1), names, names)
