"""A log-normal risk factor whose median has effects of age, period and cohort."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from scipy import linalg

from jaxsim.core import InputError, Tabulated
from jaxsim.kit.inputs import names_wrong_types, whole
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._exposures.continuous import Margin, doubt_spread
from jaxsim.ncd._tables.compiled import numbers
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.tabulated import dense
from jaxsim.ncd._tables.value_ranges import Span


class AgePeriodCohort(Margin):
    """A log-normal distribution whose median has effects of age, period and cohort.

    The logarithm of a person's value is `log(by_age) + drift * (year - origin) + by_period +
    by_cohort + sd * z`, where z is their standard normal score. Each table may also vary by sex.

    Args:
        by_age: the median in the year `origin`, before the period and cohort effects, in the risk
            factor's unit: a number or a table by age.
        sd: the standard deviation of the logarithm.
        origin: the calendar year from which the drift is counted.
        drift: the change in the logarithm each year. The default is 0.
        by_period: what is added to the logarithm, as a table by `year`. The default is 0.
        by_cohort: the same, as a table by `born`, which is the year less the age. The default is 0.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> medians = js.Tabulated([24, 27], age=[30, 60], fill="linear")
    >>> bmi = ncd.RiskFactor("bmi", ncd.AgePeriodCohort(medians, 0.15, origin=2020, drift=0.002))
    """

    def __init__(
        self,
        by_age: Numbers,
        sd: Numbers,
        *,
        origin: int,
        drift: Numbers = 0.0,
        by_period: Numbers = 0.0,
        by_cohort: Numbers = 0.0,
    ) -> None:
        def at(argument: str) -> str:
            return f"AgePeriodCohort({argument}=)"

        self._by_age = numbers(by_age, at("by_age"), 0, above=True)
        self._sd, self._drift = numbers(sd, at("sd"), 0), numbers(drift, at("drift"), -1, 1)
        doubt_spread(self._sd.values, at("sd"))
        self._origin = np.int32(whole(origin, at("origin"), -1e6, 1e6))
        self._by_period = numbers(by_period, at("by_period"))
        self._by_cohort = numbers(by_cohort, at("by_cohort"))

    def value(self, lives: Lives, score: Array) -> Array:
        trend = self._drift.of(lives) * (lives.year - self._origin)
        effects = self._by_period.of(lives) + self._by_cohort.of(lives)
        return self._by_age.of(lives) * jnp.exp(trend + effects + self._sd.of(lives) * score)

    @property
    def _reads_year(self) -> bool:
        return bool(np.any(self._drift.values))

    def _span(self, score: float) -> Span:
        return 0.0, np.inf

    @classmethod
    @names_wrong_types
    def fit(cls, medians: Numbers, sd: Numbers) -> AgePeriodCohort:
        """Fit the effects to observed medians, by least squares on their logarithms.

        Only one linear trend is identifiable, and it is assigned to the drift. The period and
        cohort effects therefore have no mean and no slope. Beyond the table, each keeps its nearest
        value.

        Args:
            medians: a table by year, age and optionally sex, with at least three years and ages.
            sd: the standard deviation of the logarithm, which is not fitted.

        Returns:
            The distribution, with the table's first year as its `origin`.
        """
        table = dense(medians, "AgePeriodCohort.fit").within(0, above=True).array
        axes = set(table.dims) - {"sex"}
        if axes != {"year", "age"} or min(table.sizes[axis] for axis in axes) < 3:
            cause = f"the table has the axes {dict(table.sizes)}"
            raise InputError("AgePeriodCohort.fit", cause, "Give 3 or more years and ages, and sex")
        if "sex" in table.dims:
            each = [_fitted(table.sel(sex=sex, drop=True)) for sex in table["sex"].values]
            effects = xr.concat(each, table["sex"])
        else:
            effects = _fitted(table)
        return cls(
            effects["by_age"],
            sd,
            origin=int(table["year"][0]),
            drift=effects["drift"],
            by_period=Tabulated(effects["by_period"], fill="nearest"),
            by_cohort=Tabulated(effects["by_cohort"], fill="nearest"),
        )


def _fitted(table: xr.DataArray) -> xr.Dataset:
    years, ages = table["year"].to_numpy(), table["age"].to_numpy()
    logs = np.log(table.transpose("year", "age").to_numpy())
    period, age = np.nonzero(~np.isnan(logs))
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    cohort = years[period] - ages[age] - born[0]
    for name, labels, seen in (("year", years, period), ("age", ages, age)):
        if (gaps := np.delete(labels, seen)).size:
            raise InputError(f"AgePeriodCohort.fit at {name}={gaps[0]}", "it is missing", "Add it")
    curved = [linalg.null_space(np.vander(np.arange(n), 2).T) for n in (years.size, born.size)]
    design = [np.eye(ages.size)[age], period[:, None], curved[0][period], curved[1][cohort]]
    solution = linalg.lstsq(np.hstack(design), logs[period, age])[0]
    by_age, drift, *bends = np.split(solution, np.cumsum([part.shape[1] for part in design])[:-1])
    effects = {
        "by_age": ("age", np.exp(by_age)),
        "drift": drift[0],
        "by_period": ("year", curved[0] @ bends[0]),
        "by_cohort": ("born", curved[1] @ bends[1]),
    }
    return xr.Dataset(effects, {"age": ages, "year": years, "born": born})
