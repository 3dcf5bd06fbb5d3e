"""Distributions of risk factors that are categories or counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from scipy import special

from jaxsim.core import Column, InputError
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import distinct_labels, listed, number, plain_array
from jaxsim.kit.tables import Numbers
from jaxsim.ncd._exposures.continuous import SCORES, Margin, at_scores, interpolated, levelled
from jaxsim.ncd._part import own_column
from jaxsim.ncd._tables.compiled import StepTable, singles
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.tabulated import aligned, dense
from jaxsim.ncd._tables.value_ranges import ANY, Span, extremes

_FAR = 1e3  # a normal score that nobody has
_EXACT = 32  # means below this keep every step of their distribution
_MOST = 100_000


def _as_scores(chances: Any) -> Any:
    return np.clip(special.ndtri(np.clip(chances, 0, 1)), -_FAR, _FAR)


def _passed(cuts: StepTable, lives: Lives, score: Array) -> Array:
    """How many of a table's rising levels lie below each score, by bisection."""
    cell, size = cuts.cell(lives), cuts.axes[-1].size
    if cuts.reads:
        remedy = "Give it one for every value of the columns that it varies by"
        lives._refuse(~cell[1], f"{cuts.where} has no cell for someone. {remedy}")
    if size == 1:
        return (cuts.at(cell) < score).astype(jnp.int32)
    found = jnp.zeros(score.shape, jnp.int32)
    for bit in reversed(range(size.bit_length())):
        probe = found + (1 << bit)
        passes = (probe <= size) & (cuts.at(cell, jnp.minimum(probe, size) - 1) < score)
        # In kernels of their own, the probes of different people overlap.
        found = lax.optimization_barrier(jnp.where(passes, probe, found))
    return found


def in_given_order(values: Any, where: str) -> list[Any]:
    """A list of categories. A set has no order, and is refused."""
    plain_array(values, where)
    return list(listed(values))


def labels_or_values(given: Sequence[Any], where: str) -> tuple[tuple[str, ...], Any]:
    """Categories' labels, if any is text, or else their numbers. The other is empty."""
    if any(isinstance(value, str) for value in given):
        return distinct_labels(given, where), singles([])
    return (), singles([number(value, where) for value in given])


class Binary(Margin):
    """The distribution of a true-or-false risk factor. It is true for people of the highest ranks.

    Args:
        share: the proportion of people for whom it is true: a number or a table.

    >>> from jaxsim import ncd
    >>> inactive = ncd.RiskFactor("inactive", ncd.Binary({"sex": {"male": 0.3, "female": 0.35}}))
    """

    _discrete = True

    def __init__(self, share: Numbers) -> None:
        table = dense(share, "Binary(share=)").within(0, 1)
        self._cuts = at_scores(table, -_as_scores(table.array.to_numpy())[..., None])

    def _column(self, name: str) -> Column:
        return own_column(name, bool)

    def value(self, lives: Lives, score: Array) -> Array:
        return _passed(self._cuts, lives, score) > 0


class Ordered(Margin):
    """The distribution of a risk factor that has ordered categories.

    Args:
        cumulative: the proportion of people in each category or a lower one, as a table with an
            axis `level`. Leave out the last category, whose cumulative proportion is 1.
        values: each category's number or label, from the lowest. The default is 0, 1, 2 and so on.

    >>> import jaxsim as js
    >>> from jaxsim import ncd
    >>> activity = ncd.Ordered(js.Tabulated([0.5, 0.8], level=[0, 1]), ["low", "medium", "high"])
    """

    static = ("_labels",)
    _discrete = True

    def __init__(self, cumulative: Numbers, values: Sequence[float | str] | None = None) -> None:
        where = "Ordered(values=)"
        given = [] if values is None else in_given_order(values, where)
        names = list(map(str, given))
        table = levelled(cumulative, "Ordered(cumulative=)", "level", rising=True, labels=names)
        self._cuts = at_scores(table, _as_scores(table.within(0, 1).array.to_numpy()))
        size = table.array.shape[-1] + 1
        given = list(range(size)) if values is None else given
        if len(given) != size:
            cause = f"it has {len(given)} values, and `cumulative` makes {size} categories"
            raise InputError(where, cause, "Give one for each; leave the last level's 1 out")
        self._labels, self._values = labels_or_values(given, where)

    def _column(self, name: str) -> Column:
        return own_column(name, int, self._labels) if self._labels else own_column(name)

    def value(self, lives: Lives, score: Array) -> Array:
        category = _passed(self._cuts, lives, score)
        return category if self._labels else take(self._values, category)

    def _span(self, score: float) -> Span:
        return ANY if self._labels else extremes(self._values)


class Counts(Margin):
    """An overdispersed distribution of whole numbers, optionally with extra zeros.

    Apart from the extra zeros, its variance is `mean + dispersion * mean**2`. If any mean is 32 or
    more, the quantiles are interpolated and rounded.

    Args:
        mean: the mean before the extra zeros: a number or a table, up to 5,000.
        dispersion: a number or a table, up to 20. With 0 the distribution is Poisson.
        zeros: the probability of an extra zero: a number or a table. The default is 0.
        family: how the Poisson mean varies between people. The default, "gamma", gives the negative
            binomial. The other is "inverse gaussian".

    >>> from jaxsim import ncd
    >>> drinks = ncd.RiskFactor("drinks", ncd.Counts(8, 0.6, zeros=0.25))
    """

    static = ("_exact",)

    def __init__(
        self,
        mean: Numbers,
        dispersion: Numbers,
        *,
        zeros: Numbers = 0.0,
        family: Literal["gamma", "inverse gaussian"] = "gamma",
    ) -> None:
        if family not in ("gamma", "inverse gaussian"):
            cause = f"{family!r} is no family"
            raise InputError("Counts(family=)", cause, "Use gamma or inverse gaussian")
        tables = aligned(
            dense(mean, "Counts(mean=)").within(0, _MOST / 20),
            dense(dispersion, "Counts(dispersion=)").within(0, 20),
            dense(zeros, "Counts(zeros=)").within(0, 1),
        )
        mu, sigma, extra = (table.array.to_numpy().ravel() for table in tables)
        self._exact = bool(np.nanmax(mu) < _EXACT)
        levels = _count_levels(mu, np.maximum(sigma, 1e-9), extra, family, self._exact)
        levels[np.isnan(mu + sigma + extra)] = np.nan
        self._table = at_scores(tables[0], levels.reshape(*tables[0].array.shape, -1))

    def value(self, lives: Lives, score: Array) -> Array:
        if self._exact:
            return _passed(self._table, lives, score).astype(jnp.float32)
        return jnp.round(interpolated(self._table, lives, score))

    def _span(self, score: float) -> Span:
        return 0.0, np.inf


def _count_levels(mu: Any, sigma: Any, extra: Any, family: str, exact: bool) -> NDArray[Any]:
    """[cells, levels] the score of each count's cumulative chance, or the count at `SCORES`."""
    if family == "gamma":
        chances = [np.exp(-np.log1p(sigma * mu) / sigma)]
    else:
        chances = [np.exp(-2 * mu / (1 + np.sqrt(1 + 2 * sigma * mu)))]
    if (chances[0] < 1e-300).any():
        raise InputError("Counts", "its counts are too large for their spread", "Use Normal")
    total, totals = extra + (1 - extra) * chances[0], []
    targets = np.append(special.ndtr(SCORES), np.inf)
    quantiles, passed = np.zeros((mu.size, SCORES.size)), np.zeros(mu.size, np.intp)
    for count in range(1, _MOST):
        if exact:
            totals.append(total)
        while (cells := np.flatnonzero(total >= targets[passed])).size:
            quantiles[cells, passed[cells]] = count - 1
            passed[cells] += 1
        if not (total < targets[-2]).any():
            return _as_scores(np.stack(totals, -1)) if exact else quantiles
        if family == "gamma":
            chance = chances[-1] * (1 + sigma * (count - 1)) / count * mu / (1 + sigma * mu)
        elif count == 1:
            chance = chances[0] * mu / np.sqrt(1 + 2 * sigma * mu)
        else:
            near = 2 * sigma * mu * (1 - 1.5 / count) * chances[-1]
            chance = (near + mu**2 / (count * (count - 1)) * chances[-2]) / (1 + 2 * sigma * mu)
        chances, total = [chances[-1], chance], total + (1 - extra) * chance
    raise InputError("Counts", f"its counts pass {_MOST:,}", "Use BoxCox")
