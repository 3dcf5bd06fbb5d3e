"""Risk factors that follow a distribution, or follow from other columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from jaxsim.core import Column, InputError, Model
from jaxsim.kit import Node
from jaxsim.kit.arrays import take
from jaxsim.kit.inputs import caution, listed, number
from jaxsim.ncd._exposures.categorical import Counts, in_given_order, labels_or_values
from jaxsim.ncd._exposures.continuous import Margin
from jaxsim.ncd._exposures.copula import Factor, Rank
from jaxsim.ncd._part import checked_name, own_column
from jaxsim.ncd._tables.compiled import singles
from jaxsim.ncd._tables.lives import Lives
from jaxsim.ncd._tables.value_ranges import Span, check_limit, extremes

Slopes = Mapping[str, float | tuple[float, float]] | None


class Effects(Node):
    """A sum over columns of slope * (value - reference)."""

    def __init__(self, slopes: Slopes, where: str) -> None:
        if not isinstance(slopes, Mapping | None):
            raise InputError(where, "it is no mapping", "Write {'bmi': (slope, reference)}")
        self.terms = {}
        for name, given in (slopes or {}).items():
            pair = [number(value, f"{where}, '{name}'") for value in listed(given)]
            if len(pair) not in (1, 2):
                raise InputError(where, f"'{name}' has {len(pair)} numbers", "Give one or two")
            self.terms[name] = singles([*pair, 0][:2])

    def of(self, lives: Lives) -> Any:
        terms = self.terms.items()
        return sum(t[0] * (lives[name].astype(jnp.float32) - t[1]) for name, t in terms)


def checked_margin(given: Any, where: str) -> Margin:
    if not isinstance(given, Margin):
        remedy = "Use Normal, BoxCox, Percentiles, Binary, Ordered, Counts or AgePeriodCohort"
        raise InputError(where, f"{given!r} is no distribution", remedy)
    return given


class RiskFactor(Factor):
    """Adds a people column whose value each year is a quantile of a distribution.

    Each person has a rank, which they keep or drift from, while the distribution changes with age
    and year.

    Args:
        name: the column's name.
        distribution: a `Normal`, `BoxCox`, `Percentiles`, `AgePeriodCohort`, `Binary`, `Ordered`,
            `Counts` or other `Margin`.
        persistence: Spearman's correlation between a person's ranks in successive years. With the
            default of 1, they keep their rank for life.
        lasting: the proportion of the variance of a person's normal score that is fixed for life.
            `persistence` then applies to the rest. The default is 0.
        effects: how other columns shift it: by column, a slope or (slope, reference). `slope *
            (value - reference)` is added to the value or, for `Binary` and `Ordered`, to the log
            odds of a higher category. By default there are none.

    >>> from jaxsim import ncd
    >>> ldl = ncd.RiskFactor(
    ...     "ldl", ncd.Normal(120, 30), persistence=0.99, effects={"bmi": (1.5, 23)}
    ... )
    """

    _is_ranked = True

    def __init__(
        self,
        name: str,
        distribution: Margin,
        *,
        persistence: float = 1.0,
        lasting: float = 0.0,
        effects: Slopes = None,
    ) -> None:
        self.name = checked_name(name, "RiskFactor(name=)")
        self._margin = self._named(checked_margin(distribution, self._at("distribution")))
        self._ranks = [Rank(name, persistence, lasting)]
        self._effects = Effects(effects, self._at("effects"))
        if lasting and persistence == 1:
            cause = "it has no effect, as with a persistence of 1 all of the rank is for life"
            caution(self._at("lasting"), cause, "Give the rest a `persistence` below 1")

    @property
    def _continuous(self) -> bool:
        return not (self._margin._discrete or isinstance(self._margin, Counts))

    def _shown(self) -> Sequence[Column]:
        return [self._margin._column(self.name)]

    def reads(self) -> Sequence[str]:
        return [*super().reads(), *self._effects.terms]

    def _as_numbers(self) -> Mapping[str, str]:
        return dict.fromkeys(self._effects.terms, "effects")

    def _span_of(self, name: str, score: float, of: Callable[[str], Span]) -> Span | None:
        if self._margin._discrete:
            return self._margin._span(score)
        low, high = self._margin._span(score)
        for other, (slope, reference) in self._effects.terms.items():
            if slope:
                ends = sorted(float(slope) * (end - float(reference)) for end in of(other))
                low, high = low + ends[0], high + ends[1]
        return low, high

    def _may_trend(self) -> bool:
        return super()._may_trend() or self._margin._reads_year

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        score, shift = scores[self.name], self._effects.of(lives)
        if not self._margin._discrete:
            put(self.name, self._margin.value(lives, score) + shift)
            return
        if self._effects.terms:
            odds = special.log_ndtr(score) - special.log_ndtr(-score) + shift
            score = -jnp.sign(odds) * special.ndtri(jax.nn.sigmoid(-abs(odds)))
            lives._refuse(jnp.isnan(odds), f"{self._at('effects')}: someone lacks a value")
        put(self.name, self._margin.value(lives, score))


class Derived(Factor):
    """Adds a people column that your own function computes each year.

    Args:
        name: the column's name.
        function: takes `Lives` and returns a number for each person. Write it with `jax.numpy`.
        reads: the other columns that the function uses. They are computed before it.

    >>> from jaxsim import ncd
    >>> pulse = ncd.Derived("pulse", lambda lives: lives["sbp"] - lives["dbp"], ["sbp", "dbp"])
    """

    static = ("_function", "_reads")

    def __init__(self, name: str, function: Callable[[Lives], Any], reads: Sequence[str]) -> None:
        self.name = checked_name(name, "Derived(name=)")
        if not callable(function):
            raise InputError(self._at("function"), "it is no function", "Write lambda lives: ...")
        self._function, self._reads = function, listed(reads)

    def reads(self) -> Sequence[str]:
        return self._reads

    def _may_trend(self) -> bool:
        return True

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        seen = lives._seeing([self.name, *self._reads], self._at("reads"))
        put(self.name, seen._given_to(self._function))


class Banded(Factor):
    """Adds a people column for the band in which another column's value lies.

    Args:
        name: the column's name.
        of: the column to divide into bands.
        edges: the lower bound of each band but the first, in rising order.
        values: each band's number or label. The default is 0, 1, 2 and so on.

    >>> from jaxsim import ncd
    >>> weight = ncd.Banded("weight", "bmi", [25, 30], ["normal", "overweight", "obese"])
    """

    static = ("_of", "_labels")
    _is_ranked = True

    def __init__(
        self,
        name: str,
        of: str,
        edges: Sequence[float],
        values: Sequence[float | str] | None = None,
    ) -> None:
        self.name, self._of = checked_name(name, "Banded(name=)"), str(of)
        self._edges = singles([number(edge, self._at("edges")) for edge in listed(edges)])
        values = range(self._edges.size + 1) if values is None else values
        given = in_given_order(values, self._at("values"))
        if len(given) != self._edges.size + 1 or (np.diff(self._edges) <= 0).any():
            remedy = "Give rising edges, and one value more than edges"
            raise InputError(self._at("edges"), "they do not make one band for each value", remedy)
        self._labels, self._values = labels_or_values(given, self._at("values"))

    def _shown(self) -> Sequence[Column]:
        return [own_column(self.name, int if self._labels else float, self._labels)]

    def reads(self) -> Sequence[str]:
        return [self._of]

    def _as_numbers(self) -> Mapping[str, str]:
        return {self._of: "of"}

    def _span_of(self, name: str, score: float, of: Callable[[str], Span]) -> Span | None:
        return None if self._labels else extremes(self._values)

    def check_dates(self, model: Model, start: float, end: float) -> None:
        super().check_dates(model, start, end)
        if self._edges.size:  # or everyone would be in the first band, or in the last
            for sign in (">=", "<"):
                check_limit(model, self._of, sign, extremes(self._edges), self._at("edges"))

    def _advance(self, lives: Lives, scores: Mapping[str, Array], put: Any) -> None:
        value = lives[self._of].astype(jnp.float32)
        lives._refuse(jnp.isnan(value), f"{self._at('of')}: someone lacks a value")
        band: Any = sum((value >= edge).astype(jnp.int32) for edge in self._edges)
        put(self.name, band if self._labels else take(self._values, band))
