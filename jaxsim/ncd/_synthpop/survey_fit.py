"""Risk factors and their copula, fitted to weighted survey records."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from jaxsim.core import Component, InputError
from jaxsim.kit import Bundle
from jaxsim.kit.inputs import listed, whole
from jaxsim.ncd._exposures.copula import Copula
from jaxsim.ncd._exposures.risk_factor import RiskFactor
from jaxsim.ncd._exposures.smoking import CURRENT, STATES, Smoking
from jaxsim.ncd._synthpop.survey_margins import FEWEST, ColumnFit, fitted, misfit, within_levels
from jaxsim.ncd._synthpop.survey_records import Records, coded

_STRONGEST = 0.98


class SurveyFactors(Bundle):
    """Risk factors and their copula, fitted by age and sex to weighted survey records.

    Put it in a `Model`. A column of 0 and 1 becomes `Binary`, one with up to 12 values `Ordered`,
    and any other `Percentiles`. A column `smoking` of "never", "former" and "current" becomes a
    `Smoking`.

    Args:
        records: a DataFrame with `age`, `sex` and the columns to fit. Empty cells are ignored.
        columns: the names of those columns.
        weight: the column of survey weights, or None for equal weights. The default is "weight".
        labels: for each column of text, its labels in rising order. By default only `smoking` has
            any.
        window: each age's distribution comes from the records less than this many years away,
            weighted by nearness. The default is 10. Ages beyond the survey's take the nearest age's
            distribution.
        persistence: as for `RiskFactor`: one number for all, or a dict by column. The default is 1.
        within: for continuous columns, a categorical column within whose levels each is fitted, as
            in `{"hba1c": "diabetes"}`. A change of category then moves the value too. By default
            this is done wherever the copula alone would clearly miss a level's distribution.

    Attributes:
        components: the components that it adds to a model.
        correlations: the correlations of the latent normal scores, within age and sex.
        within: the dict that was given or chosen.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from jaxsim import ncd
    >>> rng = np.random.default_rng(1)
    >>> records = pd.DataFrame({"age": rng.integers(40, 60, 800), "sex": ["male", "female"] * 400})
    >>> records["bmi"] = rng.normal(26, 4, 800)
    >>> records["sbp"] = rng.normal(100 + records["bmi"], 15)
    >>> factors = ncd.SurveyFactors(records, ["bmi", "sbp"], weight=None)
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
        within: Mapping[str, str] | None = None,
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
        fits = {name: fitted(survey, values, width, name) for name, values in variables.items()}
        self.correlations = _correlations(survey, fits)
        categories = _categories(fits, known)
        if smoking:
            states = fitted(survey, survey.values["smoking"], width, "smoking")
            del categories["smoking_former"]
        self.within = (
            _misfits(survey, fits, categories, self.correlations)
            if within is None
            else dict(within)
        )
        margins = {}
        for name, category in self.within.items():
            if category not in categories or name not in fits.keys() - categories.keys():
                cause = (
                    f"'{name}' is not a continuous column of its own, or '{category}' no category"
                )
                remedy = f"Its categories are: {', '.join(categories) or 'none'}"
                raise InputError("SurveyFactors(within=)", cause, remedy)
            levels = states if smoking and category == "smoking" else fits[category]
            axis = {category: categories[category]}
            fits[name], margins[name] = within_levels(survey, fits[name], levels, width, axis)
        if self.within:
            self.correlations = _correlations(survey, fits)
        self.components: list[Component] = [Copula(self.correlations, of="scores")]
        if smoking:
            shares = (fits.pop(name).share() for name in ("smoking", "smoking_former"))
            self.components.append(Smoking(*shares))
        for name, fit in fits.items():
            margin = margins[name] if name in margins else fit.margin(known.get(name))
            self.components.append(RiskFactor(name, margin, persistence=each.get(name, 1.0)))


def _categories(
    fits: Mapping[str, ColumnFit], known: Mapping[str, Sequence[str]]
) -> dict[str, list[Any]]:
    """The columns that a table can vary by, each with its labels or whole numbers."""
    found: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        if name in known:
            found[name] = list(known[name])
        elif np.isin(fit.levels, (0, 1)).all():
            found[name] = [0, 1]
        elif not (fit.is_continuous or (fit.levels % 1).any()):
            found[name] = fit.levels.astype(int).tolist()
    return found


def _misfits(
    survey: Records, fits: Mapping[str, ColumnFit], categories: Iterable[str], correlations: Any
) -> dict[str, str]:
    """For each continuous column that needs it, the category in which the copula fits it worst."""
    found = {}
    for name in (n for n, fit in fits.items() if fit.is_continuous and n not in categories):
        each = {
            own: misfit(
                survey,
                fits[name],
                fits[own],
                np.clip(correlations.loc[name, own], -_STRONGEST, _STRONGEST),
            )
            for own in categories
        }
        if max(each.values(), default=0) > 1:
            found[name] = max(each, key=each.__getitem__)
    return found


def _correlations(survey: Records, fits: Mapping[str, ColumnFit]) -> pd.DataFrame:
    """For each pair, the latent correlation under which the stepped scores would correlate as
    they do. Ties and categories then do not weaken it."""
    names = list(fits)
    matrix = np.eye(len(names))
    for (i, one), (j, other) in itertools.combinations(enumerate(fits.values()), 2):
        both = ~np.isnan(one.scores + other.scores)
        if both.sum() < FEWEST or {names[i], names[j]} == {"smoking", "smoking_former"}:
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
