"""`birthtarget` and `transittarget`: exact numbers of events, shared out by the given rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Context, Draws, Due, Plan, Risk, Rows
from jaxsim.demography._shared.columns import Demographic
from jaxsim.kit.arrays import count, last_true, take, when
from jaxsim.kit.rates import Piecewise
from jaxsim.kit.time import MONTH, SLACK

# At rates this much higher, everyone at risk now has a date within the month. The order of those
# dates is a sample without replacement in proportion to the hazards.
_HASTE = 1e6
_INFINITY = 0x7F800000  # as the bits of a float32, which sort as the numbers do


class Targets(Demographic):
    """Each month, plan the event for as many people as keeps each target on course.

    Args:
        rates: the segment's own, for all groups.
        targets: a group, a destination (0 for births) and a number. Spare places hold 0.
        months: those of the segment.
    """

    priority: ClassVar[int]  # ahead of death, or a target could be missed in its last month

    def __init__(self, rates: Piecewise, targets: Sequence[Sequence[int]], months: range) -> None:
        self.rates = rates.replace(factor=rates.factor * _HASTE)
        self.group, self.to, self.number = np.array(targets, np.int64).T
        self.first, self.length = months.start, len(months)

    def state(self, capacity: Mapping[str, int]) -> Any:
        return np.zeros(self.number.size, np.int64)  # events so far in the segment

    def risks(self) -> Sequence[Risk]:
        return [Plan(self.name, self._fire, priority=self.priority)]

    def step(self, ctx: Context) -> Context:
        month = jnp.round(ctx.time / MONTH).astype(jnp.int64) - self.first
        met = ctx.states[self.name] * (month > 0)
        quotas = (self.number * (month + 1) + self.length // 2) // self.length - met

        def fill(k: Array, ctx: Context) -> Context:
            return when(quotas[k] > 0, lambda ctx: self._choose(ctx, k, quotas[k]), ctx)

        ctx = lax.fori_loop(0, quotas.size, fill, ctx.with_state(self.name, met))
        message = (
            f"a {self.name} cannot be met, as too few of its group are at risk. Lower it, or "
            "give rates that cover more people"
        )
        return ctx.fail((month + 1 == self.length) & (ctx.states[self.name] < self.number), message)

    def _choose(self, ctx: Context, k: Array, quota: Array) -> Context:
        people = ctx.people.all()
        draws, now = ctx.random(self.name, people), jnp.full(people.index.shape, ctx.time)
        wait = jnp.maximum(self._date(ctx, people, now, draws, self.to[k]) - now, 0)
        able = people.alive & (people["group"] == self.group[k]) & (wait < MONTH * (1 - SLACK))
        able &= jnp.isinf(people[f"_due.{self.name}"])
        # The second term parts those for whom the event is certain.
        key = jnp.where(able, wait + 1e-10 * draws.uniform(-1), jnp.inf).astype(jnp.float32)
        bits = lax.optimization_barrier(lax.bitcast_convert_type(key, jnp.int32))
        bound = last_true(lambda b: count(bits < b) <= quota, _INFINITY + 1, ())
        # Of several who tie at the bound, the first in the table make up the number.
        tied = (bits == bound) & (bound < _INFINITY)
        chosen = (bits < bound) | (tied & (jnp.cumsum(tied) <= quota - count(bits < bound)))
        ctx = ctx.with_state(self.name, ctx.states[self.name].at[k].add(count(chosen)))
        return ctx.plan(self.name, ctx.time, who=chosen, data=k)

    def _date(self, ctx: Context, people: Rows, now: Array, draws: Draws, to: Array) -> Array:
        raise NotImplementedError

    def _fire(self, ctx: Context, due: Due) -> Context:
        raise NotImplementedError


class BirthTargets(Targets):
    name, priority = "birthtarget", 1

    def _date(self, ctx: Context, people: Rows, now: Array, draws: Draws, to: Array) -> Array:
        return ctx.plugin("fertility").replace(rates=self.rates)._draw(people, now, draws)[0]

    def _fire(self, ctx: Context, due: Due) -> Context:
        return ctx.plugin("fertility")._give_birth(ctx, due)


class TransitTargets(Targets):
    name, priority = "transittarget", 2

    def _date(self, ctx: Context, people: Rows, now: Array, draws: Draws, to: Array) -> Array:
        since, exposure = jnp.fmax(people["_last_move"], people["birth"]), draws.exponential(to)
        place = (to - 1).astype(jnp.int32)
        return self.rates.next_event(people, now, exposure, since=since, fixed={"to": place})[0]

    def _fire(self, ctx: Context, due: Due) -> Context:
        moving = replace(due, outcome=take(self.to, due.outcome))
        return ctx.plugin("moves")._move(ctx, moving)


def without_targets(rates: Piecewise, targets: Sequence[Sequence[int]]) -> Piecewise:
    """The rates with no hazard, which is curve 0, wherever a target takes their place."""
    curve = rates.curve.reshape([len(axis.labels) for axis in rates.axes]).copy()
    for group, to, number in targets:
        if number:
            curve[group - 1, ..., to - 1 if to else slice(None)] = 0
    return rates.replace(curve=curve.reshape(rates.curve.shape))
