"""How a searcher ranks candidates by age gap: husband's age minus wife's, in whole months.

A scoring lines the candidates up from best to worst. Each has a weight, the hazard of being
both sampled and acceptable, and a search ends where the weights passed reach its threshold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Duration, InputError, months
from jaxsim.demography._shared.plausibility import doubt
from jaxsim.kit import Node
from jaxsim.kit.arrays import add_at, arange, count, take
from jaxsim.kit.inputs import listed, number, positive
from jaxsim.kit.time import MONTH, SLACK, in_days

OLDEST = 2400  # months; anyone older counts as this age
BINS = 2 * OLDEST // 12 + 3  # yearly bins of the gap, with one to spare at each end
_ZERO_BIN = BINS // 2
_BINS_IN_REACH = OLDEST // 12 + 2
_LEAST_DENSITY = 1e-4
# Reciprocals of the exponential distribution's quantiles, shuffled, for breaking ties.
_LOTS = np.random.RandomState(0).permutation(-1 / np.log((np.arange(2**14) + 0.5) / 2**14))

Limits = tuple[Duration, Duration]


class Candidates(NamedTuple):
    """The candidates as one searcher sees them."""

    older: Array  # [pools, months] the members of each pool of at least each age
    pools: Array  # [group] the pools searched
    weights: Array  # [group] of one candidate
    age: Array  # months
    is_woman: Array
    own_group: Array  # counted from 0
    youngest_man: Array  # months
    spin: Array  # a uniform number by which to break ties

    def up_to(self, gaps: Array) -> Array:
        """Candidates with a gap below each of [k] bounds, as [group, k].

        Only differences count. The absolute value is a rank in the pool, oldest first.
        """
        men_from = jnp.maximum(self.age + gaps, self.youngest_man)
        bound = jnp.where(self.is_woman, men_from, self.age - gaps + 1)
        older = take(self.older, self.pools[:, None], bound)
        return jnp.where(self.is_woman, -older, older)


class Level(NamedTuple):
    """The equally scored candidates among whom a search ends."""

    ahead: Array  # the weight of all better candidates
    weight: Array  # its own; 0 if the search passed everyone
    gaps: Array  # [4] two half-open ranges
    groups: Array  # [group] which groups belong to it


class Scoring(Node):
    """A ranking of candidates."""

    _learns: ClassVar[bool] = True  # whether each union changes the ranking

    def _level(self, seen: Candidates, threshold: Array, unions: Array) -> Level:
        """Where a search ends, given the [group, bin] counts of `unions` so far."""
        raise NotImplementedError

    def _counted(self, unions: Array, wife_group: Array, gap: Array, formed: Array) -> Array:
        """The counts after new unions."""
        return unions


class Windows(Scoring):
    """A fixed ranking, held as the range of gaps that is covered after each level."""

    _learns = False

    def __init__(self, lower: Sequence[int] | Any, upper: Sequence[int] | Any) -> None:
        self._lower, self._upper = np.array(lower, np.int32), np.array(upper, np.int32)

    def _level(self, seen: Candidates, threshold: Array, unions: Array) -> Level:
        def covered(levels: Array) -> Array:
            inside = seen.up_to(take(self._upper, levels)) - seen.up_to(take(self._lower, levels))
            return jnp.sum(inside * seen.weights[:, None], axis=0)

        # A coarse pass and a fine one. Past the last level, the same range is covered again.
        ways = math.isqrt(self._lower.size) + 1
        coarse = ways * (count(covered(ways * arange(ways)) <= threshold) - 1)
        passed = coarse + count(covered(coarse + arange(ways)) <= threshold) - 1
        levels = lax.optimization_barrier(passed) + arange(2)
        ahead, through = lax.optimization_barrier(covered(levels))
        gaps = jnp.concatenate([take(self._lower, levels[::-1]), take(self._upper, levels)])
        return Level(ahead, through - ahead, gaps, jnp.ones(seen.pools.shape, bool))


def gap_range(limits: Limits | None, where: str) -> tuple[int, int]:
    """Inclusive limits on the gap, as a half-open range of whole months."""
    if limits is None:
        return -OLDEST, OLDEST + 1
    if len(pair := listed(limits)) != 2:
        remedy = "Give the smallest and the largest gap, such as (years(-2), years(8))"
        raise InputError(where, "it is not a pair", remedy)
    low, high = (in_days(limit, where) / MONTH for limit in pair)
    low, high = np.clip([np.ceil(low - SLACK), np.floor(high + SLACK)], -OLDEST, OLDEST)
    if low > high:
        raise InputError(where, "the limits allow no age gap", "Give the smaller limit first")
    return int(low), int(high) + 1


_PEAK, _LIMITS = months(36), (months(-120), months(120))


class Preference(Windows):
    """A rule for `Unions`: take the candidate whose age gap is nearest a preferred one.

    A gap is the husband's age minus the wife's. The defaults are SOCSIM's.

    Args:
        peak: the preferred gap, as a duration. The default is 3 years.
        slope_ratio: how many times worse a gap below the peak is than one as far above it. The
            default is 2.
        limits: the smallest and largest gap allowed, or None for any. The default is 10 years
            either way.

    >>> import jaxsim as js
    >>> alike = Preference(js.years(1), limits=(js.years(-5), js.years(8)))
    """

    def __init__(
        self, peak: Duration = _PEAK, slope_ratio: float = 2.0, limits: Limits | None = _LIMITS
    ) -> None:
        gaps = np.arange(*gap_range(limits, "Preference(limits=)"))
        excess = gaps - in_days(peak, "Preference(peak=)") / MONTH
        if peak != _PEAK and (excess[0] >= 1 or excess[-1] <= -1):
            cause = f"it is outside the `limits`, {gaps[0] / 12:g} to {gaps[-1] / 12:g} years"
            doubt("Preference(peak=)", cause, "Widen them, or nobody has that age gap")
        ratio = number(slope_ratio, "Preference(slope_ratio=)", 0)
        loss = np.round(np.where(excess >= 0, excess, -excess * ratio), 8)
        level = np.unique(loss, return_inverse=True)[1] + 1
        # Room for every possible level, so that new limits compile nothing.
        lower, upper = np.full((2, 2 * OLDEST + 2), gaps[np.argmin(loss)])
        np.minimum.at(lower, level, gaps)
        np.maximum.at(upper, level, gaps + 1)
        super().__init__(np.minimum.accumulate(lower), np.maximum.accumulate(upper))


_MEAN, _SD = months(24), months(36)


class Distribution(Scoring):
    """A rule for `Unions`: choose partners so that age gaps follow a normal distribution.

    A searcher takes a candidate from the yearly bin of gap that is furthest below its share so far.
    Bins are truncated toward zero, as in SOCSIM, so the realised mean is a little further from zero
    than `mean`. The defaults are SOCSIM's.

    Args:
        mean: of the husband's age minus the wife's, as a duration; or a list with one for each
            wife's group. The default is 2 years.
        sd: the gap's standard deviation, in the same way. The default is 3 years.

    >>> import jaxsim as js
    >>> wide = Distribution(js.years(5), js.years(4))
    """

    def __init__(
        self, mean: Duration | Sequence[Duration] = _MEAN, sd: Duration | Sequence[Duration] = _SD
    ) -> None:
        centres = _in_years(mean, "Distribution(mean=)")
        spreads = _in_years(sd, "Distribution(sd=)")
        if 1 not in (centres.size, spreads.size) and centres.size != spreads.size:
            raise InputError("Distribution", "mean and sd differ in length", "Give one per group")
        positive(spreads.min(), "Distribution(sd=)")
        z = (np.arange(BINS) - _ZERO_BIN - centres) / spreads
        density = np.exp(-0.5 * z**2) / (spreads * np.sqrt(2 * np.pi))
        density[density < _LEAST_DENSITY] = 0
        if not density.any(axis=1).all():
            cause = "no yearly bin of age gap has a density of 0.0001"
            raise InputError("Distribution", cause, "Give a mean and sd of a few years")
        share = density / density.sum(axis=1, keepdims=True)
        self._target = np.where(density > 0, share, -1.0)  # [wife's group, bin]

    def _counted(self, unions: Array, wife_group: Array, gap: Array, formed: Array) -> Array:
        place = _ZERO_BIN + lax.div(gap, np.int32(12))
        return add_at(unions, (wife_group, place), formed)

    def _level(self, seen: Candidates, threshold: Array, unions: Array) -> Level:
        groups, bins = len(unions), _BINS_IN_REACH
        first = -lax.div(jnp.where(seen.is_woman, seen.age, OLDEST - seen.age), np.int32(12))
        reach = lax.optimization_barrier(seen.up_to(_lower_edge(first + arange(bins + 1))))
        weights = jnp.diff(reach) * seen.weights[:, None]
        if groups > 1:
            # Scores go by the wife's group, so a woman's candidates all count under her own.
            pooled = (arange(groups)[:, None] == seen.own_group) * weights.sum(axis=0)
            weights = jnp.where(seen.is_woman, pooled, weights)
        target, formed = (
            lax.dynamic_slice_in_dim(
                table, first + _ZERO_BIN, bins, 1, allow_negative_indices=False
            )
            for table in (jnp.broadcast_to(self._target, unions.shape), unions)
        )
        scores = target - formed / (1.0 + unions.sum(axis=1, keepdims=True))
        cell = arange(groups * bins).reshape(groups, bins)
        spin = (seen.spin * _LOTS.size).astype(jnp.int32)
        lots = weights * take(_LOTS, (cell + spin) & (_LOTS.size - 1))

        def next_best(walk: Array) -> Array:
            score, ahead, weight, _ = walk
            left = jnp.where((weights > 0) & (scores < score), scores, -jnp.inf)
            none = (-jnp.inf, 0.0, 0.0, np.int32(0))
            score, tied, _, best = lax.reduce((left, weights, lots, cell), none, _better, (0, 1))
            return jnp.stack([score, ahead + weight, jnp.where(score > -jnp.inf, tied, 0), best])

        def short(walk: Array) -> Array:
            return (walk[0] > -jnp.inf) & (walk[1] + walk[2] <= threshold)

        _, ahead, weight, best = lax.while_loop(short, next_best, jnp.array([jnp.inf, 0, 0, 0]))
        group, place = (f(best.astype(jnp.int32), np.int32(bins)) for f in (lax.div, lax.rem))
        gaps = _lower_edge(first + place + jnp.minimum(arange(4), 1))
        return Level(ahead, weight, gaps, seen.is_woman | (arange(groups) == group))


def _in_years(lengths: Duration | Sequence[Duration], where: str) -> Any:
    each = lengths if isinstance(lengths, Sequence) and lengths else [lengths]
    return np.array([[in_days(length, where) / (12 * MONTH)] for length in each])  # type: ignore[arg-type]


def _lower_edge(bins: Array) -> Array:
    return jnp.where(bins > 0, 12 * bins, 12 * bins - 11)


def _better(one: tuple[Array, ...], other: tuple[Array, ...]) -> tuple[Array, ...]:
    """Of two (score, weight, lot, cell), the higher score. Tied ones pool their weights.

    A lot is the weight over an exponential, so a tie goes to each in proportion to its weight.
    """
    tied = one[0] == other[0]
    first = (one[0] > other[0]) | (tied & (one[2] > other[2]))
    score, weight, *rest = (jnp.where(first, a, b) for a, b in zip(one, other, strict=True))
    return score, jnp.where(tied, one[1] + other[1], weight), *rest


class Either(Scoring):
    """One of two scorings, by a flag, so that segments can switch without compiling again."""

    def __init__(self, first: Scoring, second: Scoring, use_second: bool) -> None:
        self._first, self._second, self._use_second = first, second, use_second

    def _level(self, seen: Candidates, threshold: Array, unions: Array) -> Level:
        levels = (each._level(seen, threshold, unions) for each in (self._second, self._first))
        return jax.tree.map(lambda *both: jnp.where(self._use_second, *both), *levels)

    def _counted(self, unions: Array, wife_group: Array, gap: Array, formed: Array) -> Array:
        first = self._first._counted(unions, wife_group, gap, formed)
        second = self._second._counted(unions, wife_group, gap, formed)
        return jnp.where(self._use_second, second, first)
