"""How a searcher ranks candidates by age gap: husband's age minus wife's, in whole months.

A scoring lines the candidates up from best to worst. Each has a weight, the hazard of being
both sampled and acceptable, and a search ends where the weights passed reach its threshold.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import InputError
from jaxsim.core._arrays import add_at, first_true, lanes, last_true, running_sum, take
from jaxsim.core._node import Node
from jaxsim.core._units import MONTH, SLACK, Duration, in_days, months, number, positive

OLDEST = 2400  # months; anyone older counts as this age
BINS = 2 * OLDEST // 12 + 3  # yearly bins of the gap, with one to spare at each end
_ZERO_BIN = BINS // 2
_BINS_IN_REACH = OLDEST // 12 + 2
_LEAST_DENSITY = 1e-4
_LOTS = 16384  # shuffled quantiles of the exponential distribution, for breaking ties

Limits = tuple[Duration, Duration]


class Outlook(NamedTuple):
    """The candidates as a batch of searchers sees them."""

    older: Array  # [pools, months] the members of each pool of at least each age
    pools: Array  # [searcher, group] the pools searched
    weights: Array  # [searcher, group] of one candidate
    age: Array  # [searcher] months
    is_woman: Array  # [searcher]
    own_group: Array  # [searcher] counted from 0
    youngest_man: Array  # months
    spin: Array  # [searcher] uniform numbers by which to break ties

    def up_to(self, gap: Array) -> Array:
        """Candidates with a gap below [searcher, k] bounds, as [searcher, group, k].

        Only differences count. The absolute value is a rank in the pool, oldest first.
        """
        age, is_woman = self.age[:, None], self.is_woman[:, None]
        bound = jnp.where(is_woman, jnp.maximum(age + gap, self.youngest_man), age - gap + 1)
        older = take(self.older, self.pools[:, :, None], bound[:, None, :])
        return jnp.where(is_woman[..., None], -older, older)


class Level(NamedTuple):
    """The equally scored candidates among whom each search ends."""

    found: Array  # [searcher]
    ahead: Array  # [searcher] the weight of all better candidates
    weight: Array  # [searcher] of the level itself
    gaps: Array  # [searcher, 4] two half-open ranges
    groups: Array  # [searcher, group] which groups belong to it


class Scoring(Node):
    """A ranking of candidates."""

    def _level(self, seen: Outlook, threshold: Array, active: Array, unions: Array) -> Level:
        """Where each search ends, given the [group, bin] counts of `unions` so far."""
        raise NotImplementedError

    def _counted(self, unions: Array, wife_group: Array, gap: Array, formed: Array) -> Array:
        """The counts after new unions."""
        return unions


class Windows(Scoring):
    """A fixed ranking, held as the range of gaps that is covered after each level."""

    def __init__(self, lower: Sequence[int] | Any, upper: Sequence[int] | Any) -> None:
        self._lower, self._upper = np.array(lower, np.int32), np.array(upper, np.int32)
        self._levels = np.int32(np.argmax(self._upper - self._lower) + 1)  # the rest is padding

    def _level(self, seen: Outlook, threshold: Array, active: Array, unions: Array) -> Level:
        def covered(level: Array) -> Array:
            ends = seen.up_to(jnp.stack([take(self._lower, level), take(self._upper, level)], -1))
            return jnp.sum((ends[..., 1] - ends[..., 0]) * seen.weights, axis=-1)

        levels = self._levels
        passed = last_true(lambda level: covered(level) <= threshold, levels, threshold.shape)
        ranges = [(self._lower, 1), (self._lower, 0), (self._upper, 0), (self._upper, 1)]
        gaps = jnp.stack([take(bounds, passed + step) for bounds, step in ranges], -1)
        ahead, through = jax.vmap(covered)(jnp.stack([passed, passed + 1]))
        everyone = jnp.ones(seen.pools.shape, bool)
        return Level(passed < levels - 1, ahead, through - ahead, gaps, everyone)


def gap_range(limits: Limits | None, where: str) -> tuple[int, int]:
    """Inclusive limits on the gap, as a half-open range of whole months."""
    if limits is None:
        return -OLDEST, OLDEST + 1
    low, high = (in_days(limit, where) / MONTH for limit in limits)
    low, high = np.clip([np.ceil(low - SLACK), np.floor(high + SLACK)], -OLDEST, OLDEST)
    if low > high:
        raise InputError(where, "the limits allow no age gap", "Give the smaller limit first")
    return int(low), int(high) + 1


_PEAK, _LIMITS = months(36), (months(-120), months(120))


class Preference(Windows):
    """Choose the age gap nearest a peak. The defaults are SOCSIM's.

    Args:
        peak: the best gap, husband's age minus wife's.
        slope_ratio: how much worse a gap below the peak is than one as far above.
        limits: the smallest and largest gap allowed.
    """

    def __init__(
        self, peak: Duration = _PEAK, slope_ratio: float = 2.0, limits: Limits | None = _LIMITS
    ) -> None:
        gaps = np.arange(*gap_range(limits, "Preference(limits=)"))
        excess = gaps - in_days(peak, "Preference(peak=)") / MONTH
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
    """Choose the yearly bin of age gap that is furthest behind a normal distribution.

    Bins are truncated toward zero, as in SOCSIM, so the realised mean is a little further from
    zero than `mean`. The defaults are SOCSIM's.

    Args:
        mean: of the gap, husband's age minus wife's; or a list with one for each wife's group.
        sd: its standard deviation, likewise.
    """

    def __init__(
        self, mean: Duration | Sequence[Duration] = _MEAN, sd: Duration | Sequence[Duration] = _SD
    ) -> None:
        centres, spreads = (
            _in_years(mean, "Distribution(mean=)"),
            _in_years(sd, "Distribution(sd=)"),
        )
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

    def _level(self, seen: Outlook, threshold: Array, active: Array, unions: Array) -> Level:
        target = jnp.broadcast_to(self._target, unions.shape)
        group, chosen, ahead, weight = _allot(target, unions, seen, threshold, active)
        low, high = _lower_edge(chosen), _lower_edge(chosen + 1)
        within = seen.is_woman[:, None] | (lanes(len(unions)) == group[:, None])
        return Level(group >= 0, ahead, weight, jnp.stack([low, high, high, high], -1), within)


def _in_years(lengths: Duration | Sequence[Duration], where: str) -> Any:
    each = lengths if isinstance(lengths, Sequence) and lengths else [lengths]
    return np.array([[in_days(length, where) / (12 * MONTH)] for length in each])  # type: ignore[arg-type]


def _lower_edge(bins: Array) -> Array:
    return jnp.where(bins > 0, 12 * bins, 12 * bins - 11)


def _allot(
    target: Array, unions: Array, seen: Outlook, threshold: Array, active: Array
) -> tuple[Array, Array, Array, Array]:
    """Each searcher's wife's group (-1 for none), bin, and the weights ahead of and tied with it.

    Every union moves the scores, so this one part of a search takes the searchers in turn. An
    iteration tries one searcher's best remaining bin.
    """
    (width, groups), bins = seen.pools.shape, _BINS_IN_REACH
    order, searcher = running_sum(active), first_true(active, width)
    cell = lanes(groups * bins).reshape(groups, bins)
    first = -lax.div(jnp.where(seen.is_woman, seen.age, OLDEST - seen.age), np.int32(12))
    spin = (seen.spin * _LOTS).astype(jnp.int32)
    lots = np.random.RandomState(0).permutation(-1 / np.log((np.arange(_LOTS) + 0.5) / _LOTS))
    own = {
        name: getattr(seen, name) for name in ("pools", "weights", "age", "is_woman", "own_group")
    }
    by_turn = jax.tree.map(lambda array: take(array, searcher), (own, first, spin, threshold))
    unions = jnp.concatenate([unions, unions.sum(axis=1, keepdims=True)], axis=1).astype(float)

    def window(array: Array, start: Array, size: int, axis: int = 0) -> Array:
        return lax.dynamic_slice_in_dim(array, start, size, axis, allow_negative_indices=False)

    # The loop's scalars share one vector, which keeps an iteration to a handful of kernels.
    def try_best(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (turn, ceiling, passed, *_), unions, chosen = carry
        turn = turn.astype(jnp.int32)
        own, [first], [spin], [threshold] = jax.tree.map(lambda a: window(a, turn, 1), by_turn)
        one = seen._replace(**own)
        reach = lax.optimization_barrier(one.up_to(_lower_edge(first + lanes(bins + 1))[None]))
        weights = (jnp.diff(reach) * one.weights[..., None])[0]
        if groups > 1:
            # Scores go by the wife's group, so a woman's candidates all count under her own.
            pooled = (lanes(groups)[:, None] == one.own_group) * weights.sum(axis=0)
            weights = jnp.where(one.is_woman, pooled, weights)
        share = window(unions, first + _ZERO_BIN, bins, 1) / (1 + unions[:, -1:])
        score = window(target, first + _ZERO_BIN, bins, 1) - share
        score = jnp.where((weights > 0) & (score < ceiling), score, -jnp.inf)
        lot = weights * take(lots, (cell + spin) & (_LOTS - 1))
        top, mass, _, best = lax.reduce(
            (score, weights, lot, cell), (-jnp.inf, 0.0, 0.0, np.int32(0)), _better, (0, 1)
        )
        done = (top == -jnp.inf) | (passed + mass > threshold)
        group = jnp.where(done & (top > -jnp.inf), lax.div(best, np.int32(bins)), -1)
        going_on = (turn + done, jnp.where(done, jnp.inf, top), jnp.where(done, 0.0, passed + mass))
        outcome = (turn, group, first + lax.rem(best, np.int32(bins)), passed, mass)
        state = lax.optimization_barrier(jnp.stack([*going_on, *outcome]))
        turn, group, place = state[3:6].astype(jnp.int32)
        counted = (lanes(BINS + 1) == place + _ZERO_BIN) | (lanes(BINS + 1) == BINS)
        unions += (lanes(groups)[:, None] == group) & counted
        return state, unions, lax.dynamic_update_index_in_dim(chosen, state, turn, 0)

    start = (jnp.array([0, jnp.inf, 0, 0, 0, 0, 0, 0]), unions, jnp.zeros((width, 8)))
    chosen = take(lax.while_loop(lambda c: c[0][0] < order[-1], try_best, start)[2], order - 1)
    group, place = chosen[:, 4].astype(jnp.int32), chosen[:, 5].astype(jnp.int32)
    return jnp.where(active, group, -1), place, chosen[:, 6], chosen[:, 7]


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

    def _level(self, seen: Outlook, threshold: Array, active: Array, unions: Array) -> Level:
        first = self._first._level(seen, threshold, active, unions)
        second = self._second._level(seen, threshold, active & self._use_second, unions)
        return Level(
            *(jnp.where(self._use_second, b, a) for a, b in zip(first, second, strict=True))
        )

    def _counted(self, unions: Array, wife_group: Array, gap: Array, formed: Array) -> Array:
        first = self._first._counted(unions, wife_group, gap, formed)
        second = self._second._counted(unions, wife_group, gap, formed)
        return jnp.where(self._use_second, second, first)
