"""Distributions of continuous risk factors, given age, sex, year and earlier factors."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array, lax
from numpy.typing import NDArray
from scipy import special

from jaxsim.core import Column, InputError
from jaxsim.kit import Node
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import caution, number
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._part import own_column
from jaxsim.ncd._tables.compiled import LEVEL, StepTable, numbers
from jaxsim.ncd._tables.float32 import log1p, normal_score
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.tabulated import Dense, aligned, dense, matched
from jaxsim.ncd._tables.value_ranges import ANY, Span, extremes

SCORES = np.linspace(-4.5, 4.5, 73)  # the normal scores at which quantiles are kept
_SHAPES, _REACH, _PER_SCORE = 64, 5.5, 32  # the grid of a Box-Cox family's standard quantiles
_WIDEST = 3.0  # a spread on the log scale, beyond which it must be in the values' own unit
_PACKAGE = __name__.partition("._")[0] + "."


class Margin(Node, ABC):
    """The base class of risk factors' distributions. Subclass it and define `value` to add one.

    >>> from jaxsim import ncd
    >>> class Exponential(ncd.Margin):
    ...     def value(self, lives, score):
    ...         from jax.scipy.special import log_ndtr
    ...
    ...         return -2.0 * log_ndtr(-score)
    >>> exposure = ncd.RiskFactor("exposure", Exponential())
    """

    # Whether its values are categories, so that effects act on their log odds.
    _discrete: ClassVar[bool] = False

    @property
    def _reads_year(self) -> bool:
        """Whether it may change with the year otherwise than by its tables, as a user's may."""
        return not type(self).__module__.startswith(_PACKAGE)

    @abstractmethod
    def value(self, lives: Lives, score: Array) -> Array:
        """The distribution's quantile at each person's rank.

        Args:
            lives: the people, whose age, sex, year and columns the distribution may depend on.
            score: [people] each person's rank, as a standard normal score.

        Returns:
            [people] values, in the risk factor's unit.
        """

    def _column(self, name: str) -> Column:
        return own_column(name)

    def _span(self, score: float) -> Span:
        """Bounds, over all cells, on the values of those whose score is within this of 0."""
        return ANY


def doubt_spread(spread: Any, where: str) -> None:
    if (widest := extremes(spread)[1]) > _WIDEST:
        cause = f"it is {widest:g}, but is relative to the median"
        caution(where, cause, "Divide a standard deviation by the median")


class Normal(Margin):
    """A normal distribution for a risk factor.

    Args:
        mean, sd: its mean and standard deviation, in the risk factor's unit. Each is a number or a
            table.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> means = js.Tabulated([120, 140], age=[30, 70], fill="linear")  # mmHg
    >>> sbp = ncd.RiskFactor("sbp", ncd.Normal(means, 16))
    """

    def __init__(self, mean: Numbers, sd: Numbers) -> None:
        self._mean, self._sd = numbers(mean, "Normal(mean=)"), numbers(sd, "Normal(sd=)", 0)

    def value(self, lives: Lives, score: Array) -> Array:
        return self._mean.of(lives) + self._sd.of(lives) * score

    def _span(self, score: float) -> Span:
        (low, high), reach = extremes(self._mean.values), score * extremes(self._sd.values)[1]
        return low - reach, high + reach


class BoxCox(Margin):
    """A skewed distribution of positive values, from the Box-Cox families of GAMLSS.

    `((y / mu)**nu - 1) / (nu * sigma)` has a normal, t or power exponential distribution. With only
    `mu` and `sigma`, y is log-normal. The first four arguments are numbers or tables.

    Args:
        mu: approximately the median, in the risk factor's unit.
        sigma: approximately the coefficient of variation.
        nu: the power that sets the skewness. The default, 0, is the logarithm.
        tau: the degrees of freedom of a t distribution, or the exponent of a power exponential one.
            By default there is none, and the distribution is normal.
        family: which of those `tau` describes: "t", the default, or "power".
        low, high: the values at which it is truncated. The defaults are 0 and infinity.

    >>> from jaxsim import ncd
    >>> bmi = ncd.RiskFactor("bmi", ncd.BoxCox(25, 0.15, nu=-0.8, tau=12, low=12, high=70))
    """

    def __init__(
        self,
        mu: Numbers,
        sigma: Numbers,
        nu: Numbers = 0.0,
        tau: Numbers | None = None,
        *,
        family: Literal["t", "power"] = "t",
        low: float = 0.0,
        high: float = math.inf,
    ) -> None:
        if family not in ("t", "power"):
            raise InputError("BoxCox(family=)", f"{family!r} is no family", "Use t or power")
        if not 0 <= number(low, "BoxCox(low=)", 0) < high:
            raise InputError("BoxCox(high=)", "it is not above `low`", "Correct one of them")
        is_normal = tau is None
        if is_normal and family != "t":
            caution("BoxCox(family=)", "it has no effect without `tau`", "Give that too")
        family, tau = ("power", 2.0) if tau is None else (family, tau)
        tables = aligned(
            dense(mu, "BoxCox(mu=)").within(0, above=True),
            dense(sigma, "BoxCox(sigma=)").within(0, above=True),
            dense(nu, "BoxCox(nu=)").within(-math.inf),
            dense(tau, "BoxCox(tau=)").within(0.5),
        )
        middle, spread, power, shape = (table.array for table in tables)
        power = power.where(~(abs(power) < 1e-6), 1e-6)  # in place of the limit at 0
        with np.errstate(divide="ignore", over="ignore"):
            below, above = (
                _tail(family, sign * ((edge / middle) ** power - 1) / (power * spread), shape)
                for sign, edge in ((1, low), (-1, high))
            )
        doubt_spread(spread, "BoxCox(sigma=)")
        outside = (below + above).transpose(*middle.dims).to_numpy()
        cause = f"hardly any of it lies between `low` and `high`, {low:g} and {high:g}"
        tables[0].refuse(outside > 0.9999, cause, "Give them in the same unit")
        inverse = 1 / shape
        grid = np.linspace(float(inverse.min()), float(inverse.max()) + 1e-9, _SHAPES)
        place = (inverse - grid[0]) / (grid[1] - grid[0])
        self._mu, self._sigma, self._nu = map(StepTable, [*tables[:2], tables[2].having(power)])
        self._shape, self._below, self._above = (
            StepTable(tables[3].having(array)) for array in (place, below, above)
        )
        self._stretch = None if is_normal else _stretch(family, tuple(1 / grid))
        self._bounds = np.array([low, min(high, 1e30)], np.float32)

    def value(self, lives: Lives, score: Array) -> Array:
        cell = self._mu.cell(lives)
        below, above = self._below.at(cell), self._above.at(cell)
        centred = below - above + lax.erf(score * 0.5**0.5) * (1 - below - above)
        standard = lax.optimization_barrier(normal_score(jnp.clip(centred, -1 + 1e-7, 1 - 1e-7)))
        if self._stretch is not None:
            row, column = self._shape.at(cell), abs(standard) * _PER_SCORE
            i, j = jnp.minimum(row.astype(jnp.int32), _SHAPES - 2), column.astype(jnp.int32)
            near, far = (
                take(self._stretch, k, j) * (j + 1 - column)
                + take(self._stretch, k, j + 1) * (column - j)
                for k in (i, i + 1)
            )
            standard *= jnp.exp(lax.optimization_barrier(near + (far - near) * (row - i)))
        nu = self._nu.at(cell)
        bent = log1p(jnp.maximum(nu * self._sigma.at(cell) * standard, -1))
        return jnp.clip(self._mu.at(cell) * jnp.exp(bent / nu), *self._bounds)

    def _span(self, score: float) -> Span:
        if self._stretch is not None:
            column = int(min(score, _REACH) * _PER_SCORE)
            score *= math.exp(extremes(self._stretch[:, column])[1])
        mu, sigma, nu = (np.float64(table.values) for table in (self._mu, self._sigma, self._nu))
        with np.errstate(divide="ignore", over="ignore"):
            ends = [mu * np.maximum(1 + nu * sigma * z, 0) ** (1 / nu) for z in (-score, score)]
        return extremes(np.clip(ends, *self._bounds))


def _scale(tau: Any) -> Any:
    """What gives a power exponential variable a variance of 1."""
    return np.exp((special.gammaln(1 / tau) - special.gammaln(3 / tau)) / 2)


def _tail(family: str, point: Any, tau: Any) -> Any:
    """The chance that the standard variable is below a point."""
    if family == "t":
        return special.stdtr(tau, point)
    beyond = special.gammaincc(1 / tau, abs(point / _scale(tau)) ** tau) / 2
    return beyond.where(point < 0, 1 - beyond)


@functools.lru_cache(maxsize=16)
def _stretch(family: str, shapes: tuple[float, ...]) -> NDArray[np.float32]:
    """[shapes, scores] the log of the standard variable's quantile over the normal's. It is so
    smooth that interpolating it is good to 4 digits."""
    score = np.maximum(np.arange(_REACH * _PER_SCORE + 2) / _PER_SCORE, 1e-4)
    tau, beyond = np.array(shapes)[:, None], special.ndtr(-score)
    if family == "t":
        quantile = -special.stdtrit(tau, beyond)
    else:
        quantile = _scale(tau) * special.gammainccinv(1 / tau, 2 * beyond) ** (1 / tau)
    return np.log(quantile / score).astype(np.float32)


class Percentiles(Margin):
    """A distribution that is given by its quantiles. No value lies beyond the outermost two.

    Args:
        values: a table in the risk factor's unit, with an axis `quantile` of two or more
            proportions strictly between 0 and 1. It may have further axes, such as age and sex.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> hba1c = ncd.Percentiles(js.Tabulated([4.8, 5.4, 7.5], quantile=[0.01, 0.5, 0.99]))
    """

    def __init__(self, values: Numbers) -> None:
        table = levelled(values, "Percentiles(values=)", "quantile", rising=True)
        shares = table.array[LEVEL].to_numpy()
        if not (shares.size > 1 and shares[0] > 0 and shares[-1] < 1):
            remedy = "Give two or more, as shares between 0 and 1"
            raise InputError(table.where, "its quantiles are not valid", remedy)
        place = np.interp(SCORES, special.ndtri(shares), np.arange(shares.size))
        below = np.minimum(place.astype(int), shares.size - 2)
        low, high = (table.array.to_numpy()[..., k] for k in (below, below + 1))
        self._quantiles = at_scores(table, low + (high - low) * (place - below))

    def value(self, lives: Lives, score: Array) -> Array:
        return interpolated(self._quantiles, lives, score)

    def _span(self, score: float) -> Span:
        return extremes(self._quantiles.values[..., abs(SCORES) <= score + 1e-9])


def levelled(
    given: Any, where: str, axis: str, *, rising: bool = False, labels: Sequence[str] | None = None
) -> Dense:
    """A table that has this axis, as its last and under the name that its owner indexes.

    Args:
        labels: the axis may hold text, which is then put in the order of any of these that it has.
    """
    table = dense(given, where, level=axis).within(-math.inf)
    if axis not in table.array.dims:
        raise InputError(where, f"it has no axis '{axis}'", "Add that column")
    table = table.having(table.array.transpose(..., axis))
    if table.array[axis].dtype.kind == "U":
        if labels is None:
            raise InputError(where, f"its '{axis}' holds text", "Give numbers")
        own = table.array[axis].values.tolist()
        places: list[Any] = [matched(label, own, labels) for label in labels[: len(own)]]
        if labels and None not in places:
            table = table.having(table.array.isel({axis: places}))
        elif any(matched(label, labels, own) is not None for label in own):
            cause = f"its {axis}s are not the first of `values`"
            raise InputError(where, cause, "Give one for each category but the last")
    if rising:
        falls = np.diff(table.array.to_numpy()) < 0
        table.refuse(falls, f"the next {axis}'s value is lower", "Correct it")
    ends = {name: own for name, own in table.ends.items() if name != axis}
    return Dense(table.array.rename({axis: LEVEL}), ends, where)


def at_scores(like: Dense, values: NDArray[Any]) -> StepTable:
    """A table with the cells of another, and the levels of the last axis of `values`."""
    dims = [dim for dim in like.array.dims if dim != LEVEL]
    coords = {dim: like.array[dim] for dim in dims} | {LEVEL: np.arange(values.shape[-1])}
    return StepTable(like.having(xr.DataArray(values, coords, [*dims, LEVEL])))


def interpolated(quantiles: StepTable, lives: Lives, score: Array) -> Array:
    """The value at each score, from a table of those at `SCORES`."""
    first, last = float(SCORES[0]), float(SCORES[-1])
    point = (jnp.clip(score, first, last) - first) * float(1 / (SCORES[1] - SCORES[0]))
    cell, below = quantiles.cell(lives), jnp.minimum(point.astype(jnp.int32), SCORES.size - 2)
    low, high = quantiles.at(cell, below), quantiles.at(cell, below + 1)
    return low + (high - low) * (point - below)
