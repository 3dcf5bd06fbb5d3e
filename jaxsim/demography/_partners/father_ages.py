"""A father's age, drawn by men's birth rates or by a distribution of age gaps."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import special

from jaxsim.core import Context, InputError
from jaxsim.demography._partners.age_gap_scores import OLDEST, Candidates, Level, Limits, Scoring
from jaxsim.demography._shared.plausibility import checked
from jaxsim.kit import Node
from jaxsim.kit.arrays import count, take
from jaxsim.kit.inputs import SEX_WORDS, folded, listed, positive
from jaxsim.kit.rates import AGE, Grid, Rates
from jaxsim.kit.time import MONTH, SAME_DATE, in_days

_BINS, _REACH = 48, 4.0  # of age gap, and the standard deviations that they span on each side


class ByWeight(Scoring):
    """Draws a bin afresh for each attempt, and a man evenly within it.

    Args:
        edges: [bins + 1] in months.
        weights: [bins] of each man in a bin of his own age; or, if `of_gap`, of a whole bin of gap.
        limits: the half-open range of gaps that are allowed, in months.
    """

    static = ("_of_gap",)
    _learns = False

    def __init__(self, edges: Any, weights: Any, limits: tuple[int, int], *, of_gap: bool) -> None:
        self._edges, self._weights, self._of_gap = np.array(edges, np.int32), weights, of_gap
        self._limits = np.array(limits, np.int32)

    def _level(self, seen: Candidates, threshold: Array, unions: Array) -> Level:
        gaps = jnp.clip(self._edges - (0 if self._of_gap else seen.age), *self._limits)
        men = jnp.diff(seen.up_to(gaps)) * (self._weights > 0)  # [group, bin]
        allowed = jnp.sum(men * -jnp.expm1(-seen.weights)[:, None], axis=0)
        if self._of_gap:  # the part of each bin that is within the limits, if it holds anyone
            allowed = (allowed > 0) * jnp.diff(gaps) / jnp.maximum(jnp.diff(self._edges), 1)
        reach = jnp.cumsum(self._weights * allowed)
        chosen = count(reach <= seen.spin * reach[-1])
        # All are one level, so the search fails only once every man has been refused.
        whole = jnp.sum(men * seen.weights[:, None])
        ends = take(gaps, chosen + jnp.array([0, 1, 1, 1]))
        weight = jnp.where((threshold < whole) & (reach[-1] > 0), whole, 0)
        return Level(0 * weight, weight, ends, jnp.ones(seen.pools.shape, bool))


def normal_gaps(age_gap: Limits) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The edges of bins of gap, in months, and each bin's probability."""
    where = "RandomFathers(age_gap=)"
    if len(pair := listed(age_gap)) != 2:
        remedy = "Give the mean and the standard deviation, such as (years(3), years(4))"
        raise InputError(where, "it is not a pair", remedy)
    mean, sd = (in_days(length, where) / MONTH for length in pair)
    positive(sd, f"{where}, its standard deviation")
    edges = np.round(mean + max(sd, 1) * np.linspace(-_REACH, _REACH, _BINS + 1))
    edges = edges.clip(-OLDEST, OLDEST)
    return edges, np.diff(special.ndtr((edges - 0.5 - mean) / sd))


class MaleRates(Node):
    """Men's birth rates, by period and band of age."""

    def __init__(self, rates: Rates) -> None:
        where = "RandomFathers(rates=)"
        grid = checked(rates, "birth", where)
        if not isinstance(grid, Grid) or (grid.clocks != AGE).any() or set(grid.axes) - {"sex"}:
            raise InputError(where, "it is not by age", "Give a table by `age`, and perhaps `year`")
        sexes = [SEX_WORDS.get(folded(label)) for label in grid.axes.get("sex", ["male"])]
        if "male" not in sexes:
            raise InputError(where, "it has no rates for men", "Give men's, or leave out `sex`")
        self._rates = grid.hazards.reshape(-1, *grid.hazards.shape[-2:])[sexes.index("male")]
        if grid.edges.size < 2 or not (np.isfinite(self._rates).all() and self._rates.any(1).all()):
            remedy = "Give two or more bands of age, with a rate above 0 in every year"
            raise InputError(where, "it does not say which men are fathers", remedy)
        self._edges = np.append(np.round(grid.edges / MONTH), OLDEST + 1)
        self._periods = np.array([-np.inf]) if grid.periods is None else grid.periods

    @property
    def first(self) -> tuple[Any, Any]:
        """The bands' edges in months, and the first period's rates."""
        return self._edges, self._rates[0]

    def now(self, ctx: Context) -> tuple[Context, Array]:
        """[bands] those at the step's start."""
        period = count(jnp.asarray(self._periods) <= ctx.time + SAME_DATE) - 1
        message = "RandomFathers has no rates for this year. Add it to the table, or start later"
        return ctx.fail(period < 0, message), jnp.asarray(self._rates)[period]
