"""The search for a partner, for a batch of searchers at once. See docs/architecture.md."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Context, Draws, InputError, Model, Rows, years
from jaxsim.demography._fertility import Fertility
from jaxsim.demography._partners.age_gap_scores import BINS, Scoring
from jaxsim.demography._partners.kin_rules import barred
from jaxsim.demography._partners.open_pools import OpenPools
from jaxsim.demography._partners.pool_choice import Search, choose, first_true
from jaxsim.demography._partners.pools import Pools, month_of
from jaxsim.demography._shared.columns import FATHER, FEMALE, GROUP, MAX_GROUPS, MOTHER, Demographic
from jaxsim.demography._shared.plausibility import doubt
from jaxsim.kit import Extension, Needs
from jaxsim.kit.arrays import arange, take
from jaxsim.kit.inputs import number, whole
from jaxsim.kit.people import SEX, next_date
from jaxsim.kit.time import MONTH, SLACK

MIN_AGE = years(15)  # of a husband or father, as in SOCSIM
_SURE = 1 - 2.0**-53  # its hazard is finite, and no less than any threshold
_GOING_ON = -1
_MAX_RETRIES = 100  # after these a repeated candidate counts as a new one, so that searches end
_ENDLESS = 1e12  # draws, when the sample is the whole queue


class _Searching(NamedTuple):
    """Where each search stands between waves. All are [searcher] reals."""

    partner: Array  # a slot; 0 if the search failed; _GOING_ON until then
    passed: Array  # the weight ruled out so far
    level_end: Array  # the weight up to the end of the level last reached
    spent: Array  # the weight of that level's refused candidates
    refusals: Array  # candidates who turned out not to be allowed
    retries: Array  # proposals lost to another searcher, or of someone already refused
    # The latest ids refused, newest first.
    refused0: Array
    refused1: Array
    refused2: Array
    refused3: Array


class Market(Demographic):
    """A component whose people search pools of the other sex.

    A search has the outcome of sampling `sample_size` of the pool, dropping those not allowed
    and choosing the best scorer, without making the sample.
    """

    exclusive: ClassVar[bool]  # whether a candidate can be chosen only once

    def __init__(
        self,
        scoring: Scoring,
        *,
        sexes: int,
        groups: int | None,
        endogamy: float,
        sample_size: int | None,
        youngest_man: float,  # days
    ) -> None:
        where = type(self).__name__
        endogamy = number(endogamy, f"{where}(endogamy=)", -1, 1)
        if groups is not None:
            groups = whole(groups, f"{where}(groups=)", 1, MAX_GROUPS)
        elif endogamy:
            raise InputError(where, "endogamy needs the number of groups", "Pass `groups`")
        if groups == 1 and endogamy not in (0, 1):
            cause = "there is one group, so it only bars pairs at random"
            doubt(f"{where}(endogamy=)", cause, "Give more `groups`, or leave it out")
        self.pools, self.scoring = Pools(self.name, sexes, groups), scoring
        # The chances that a pair within a group, and across groups, is allowed.
        self.within = 1.0 if endogamy == 0 else endogamy if endogamy > 0 else 1 + endogamy
        self.across = 1.0 if endogamy == 0 else 1 - self.within
        self.sample_size = np.inf
        if sample_size is not None:
            self.sample_size = float(whole(sample_size, f"{where}(sample_size=)", 1))
        self.youngest_man = youngest_man

    def engine_needs(self) -> Needs:
        return Needs(events="rare", searches=True)

    def reads(self) -> Sequence[str]:
        return ["birth"]

    def columns(self) -> Sequence[Column]:
        return [SEX, *([GROUP] if self.pools.groups else []), MOTHER, FATHER, *self.pools.columns()]

    def bind_to(self, model: Model) -> Self:
        others = (c for c in model.components_of(Extension) if not isinstance(c, Fertility))
        if any(c.engine_needs().adds for c in others):
            return self.replace(pools=OpenPools(self.name, self.pools.sexes, self.pools.groups))
        return self

    def starting_capacity(self, used: Mapping[str, int], days: float) -> Mapping[str, int]:
        return self.pools.room(used["people"], days)

    def check(self, step: float) -> None:
        self.pools.check(step)

    def state(self, capacity: Mapping[str, int]) -> Any:
        unions = np.zeros((self.pools.per_sex, BINS), np.int32)  # by wife's group and age gap
        return {**self.pools.blank(capacity), "unions": unions}

    def step(self, ctx: Context) -> Context:
        return self.pools.aged(ctx)

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        return self.pools.admitted(ctx, wanted, draft)

    def _counted(self, ctx: Context, one: Rows, other: Rows, formed: Array) -> Context:
        is_woman = one["sex"] == FEMALE
        gap = month_of(one["birth"]) - month_of(other["birth"])
        group = jnp.where(is_woman, self.pools.group(one), self.pools.group(other))
        unions = ctx.states[self.name]["unions"]
        unions = self.scoring._counted(unions, group, jnp.where(is_woman, gap, -gap), formed)
        return ctx.with_entries(self.name, unions=unions)

    def _search(
        self,
        ctx: Context,
        who: Array,
        window: tuple[Array, Array],
        draws: Draws,
        is_free: Callable[[Rows], Array],
        failures_wait: Any = None,
    ) -> tuple[Context, Array]:
        """The slot that each searcher chooses, or 0.

        `window` holds the dates of the searches, and the latest on which each could be met.
        Searches run in waves. Each takes the first unfinished ones, half a batch: wider waves
        waste more places on the last few searches.
        """
        width = max(who.size // 2, min(who.size, 32))

        def wave(carry: tuple[Context, Array]) -> tuple[Context, Array]:
            ctx, progress = carry
            places = lax.optimization_barrier(first_true(progress[:, 0] == _GOING_ON, width))
            slots, times, own_draws = jax.tree.map(lambda a: take(a, places), (who, window, draws))
            state = _Searching(*lax.optimization_barrier(take(progress, places)).T)
            searcher = ctx.people[jnp.where(places < who.size, slots, 0)]
            ctx, state = self._wave(ctx, searcher, times, own_draws, state, is_free, failures_wait)
            rows = jnp.stack(state, axis=1)
            return ctx, progress.at[places].set(rows, mode="drop", wrap_negative_indices=False)

        def unfinished(carry: tuple[Context, Array]) -> Array:
            return (carry[1][:, 0] == _GOING_ON).any() & carry[0].sound

        is_open = (who > 0)[:, None] & (arange(len(_Searching._fields)) == 0)
        start = jnp.where(is_open, _GOING_ON, 0.0)
        ctx, end = lax.while_loop(unfinished, wave, (ctx, start))
        return ctx, jnp.maximum(end[:, 0], 0).astype(jnp.int32)

    def _wave(
        self,
        ctx: Context,
        searcher: Rows,
        window: tuple[Array, Array],
        draws: Draws,
        state: _Searching,
        is_free: Callable[[Rows], Array],
        failures_wait: Any,
    ) -> tuple[Context, _Searching]:
        pools, real = self.pools, searcher.index > 0
        older, member = pools.ranked(ctx)
        searches, pick = self._searches(ctx, searcher, draws, state, older)
        unions, youngest = ctx.states[self.name]["unions"], self._youngest
        choice = choose(self.scoring, searches, older, unions, youngest, failures_wait)
        proposed, rank = real & choice.found, choice.rank
        if failures_wait is not None:
            # Those who join a queue may have been chosen from it later in the same wave.
            joins = real & ~proposed & failures_wait
            ctx = pools.listing(ctx, searcher.only(joins), joins)
            older, member = pools.ranked(ctx)
            first, end = (take(older, choice.pool, choice.age + k) for k in (1, 0))
            rank = first + (pick * (end - first)).astype(jnp.int32)
        ids = jnp.where(proposed, member(choice.pool, rank), 0)
        candidate = ctx.living(ids)
        allowed = proposed & is_free(candidate) & self._allowed(ctx, searcher, candidate, window)
        wins = allowed = lax.optimization_barrier(allowed)
        if self.exclusive:
            claims, lane = lax.optimization_barrier(ids * allowed), arange(ids.size)
            first = jnp.where(claims[:, None] == claims, lane, ids.size).min(axis=1)
            wins &= lax.optimization_barrier(first) == lane
            ctx = self._counted(ctx, searcher, candidate, wins)
            ctx = pools.listing(ctx, candidate.only(wins), jnp.zeros_like(wins))
        memory = state[-4:]
        repeated = (jnp.stack(memory) == ids).any(axis=0) & (state.retries < _MAX_RETRIES)
        refused = proposed & ~allowed & ~repeated
        attempts = state.refusals + 1, state.retries
        then = state.partner, *choice.if_refused, *attempts, ids, *memory[:-1]
        otherwise = state._replace(
            partner=jnp.where(wins, candidate.index, jnp.where(proposed, _GOING_ON, 0)),
            retries=state.retries + proposed,
        )
        pairs = zip(then, otherwise, strict=True)
        return ctx, _Searching(*(jnp.where(refused, *pair) for pair in pairs))

    def _allowed(
        self, ctx: Context, searcher: Rows, candidate: Rows, window: tuple[Array, Array]
    ) -> Array:
        allowed = candidate["_alive"] & ~barred(ctx, searcher, candidate)
        if ctx.model.whole_steps:
            return allowed
        # With exact times, there must be a moment at which both rows hold as they stand.
        time = jnp.maximum(window[0], candidate["_changed_at"])
        current = time <= jnp.minimum(window[1], next_date(ctx, candidate))
        man = jnp.where(searcher["sex"] == FEMALE, candidate["birth"], searcher["birth"])
        return allowed & current & (time - man >= self.youngest_man)

    @property
    def _youngest(self) -> Array:
        return jnp.ceil(self.youngest_man / MONTH - SLACK).astype(jnp.int32)

    def _searches(
        self, ctx: Context, searcher: Rows, draws: Draws, state: _Searching, older: Array
    ) -> tuple[Search, Array]:
        """Each search's next attempt, and a uniform number to spare."""
        groups, own = arange(self.pools.per_sex), self.pools.group(searcher)
        is_woman, age = searcher["sex"] == FEMALE, self.pools.age(ctx, searcher)
        pools = (1 - searcher["sex"])[:, None] * groups.size + groups

        # The sample is treated as `turns` independent draws with the same mean and variance in
        # the number of any set's members that it holds. That is exact for one draw and for all.
        queue, size = jnp.sum(take(older, pools, 0), axis=1).astype(float), self.sample_size
        sampled = jnp.minimum(size / jnp.maximum(queue, 1), 1.0)
        turns = jnp.where(size < queue, size * (queue - 1) / (queue - size), _ENDLESS)
        chance = sampled[:, None] * jnp.where(groups == own[:, None], self.within, self.across)
        able = (is_woman | (age >= self._youngest)) & (state.refusals < size)
        chance = jnp.minimum(chance, _SURE) * able[:, None]
        weights = -turns[:, None] * jnp.expm1(jnp.log1p(-chance) / turns[:, None])
        tries = 4 * (state.refusals + state.retries)
        places = jnp.stack([4 * state.refusals, tries + 1, tries + 2, tries + 3])
        luck, spin, pick, spare = draws.uniform(places)
        ahead = -jnp.expm1(jnp.log(luck) / jnp.maximum(turns - state.refusals, 1))
        threshold = state.passed + (turns - state.passed) * ahead
        spent = jnp.where(threshold < state.level_end, state.spent, 0.0)
        person = (searcher.index > 0, age, is_woman, own)
        return Search(*person, chance, weights, threshold, spent, spin, pick), spare
