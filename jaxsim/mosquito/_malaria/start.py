"""The immunity and infections with which founders and the newborn enter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core import Context, Rows
from jaxsim.kit.arrays import take, when
from jaxsim.mosquito._inputs.varying import share
from jaxsim.mosquito._malaria.person import (
    ACQUIRED,
    BITING,
    IMMUNITIES,
    MATERNAL,
    PROTECTED,
    PROTECTED_UNTIL,
    SEVERE,
    STATUS,
    SUSCEPTIBLE,
    TREATED,
    UNSET,
    MalariaPeople,
    without_offset,
)
from jaxsim.mosquito._malaria.steady import MOTHERS_AGE, SteadyTables, interpolated
from jaxsim.mosquito._slots.interfaces import Bites
from jaxsim.mosquito._slots.part import EQUILIBRIUM, LANDSCAPE

BITING_GROUPS = 12  # of relative biting: each half a standard deviation wide, and the ends open
_MOTHERS = 15, 25  # the ages, in years, of those who stand for a woman of 20
_RECOUNTED = 30  # days between counts of their immunity
_BORROWED = 0.01  # the weight of the next group, so that an empty one is filled in
_NEARNESS = _BORROWED ** abs(np.subtract.outer(*[np.arange(BITING_GROUPS)] * 2))


class MalariaStart(MalariaPeople):
    """Its state has `mothers`: [strata, biting groups, kinds] the immunity that is passed on."""

    _steady: SteadyTables | None = None  # only with an `Equilibrium`

    def _drawn_biting(self, ctx: Context, people: Any) -> Array:
        score = ctx.draws("relative biting", people, 0).normal()
        return self._parameters.relative_biting(score)

    def founder_values(self, ctx: Context, people: Rows) -> Mapping[str, Array]:
        if BITING not in people:
            return {}
        biting = jnp.where(people[BITING] < 0, self._drawn_biting(ctx, people), people[BITING])
        values: dict[str, Any] = dict.fromkeys((each.column for each in IMMUNITIES), 0.0)
        if self._steady is not None:
            values = self._settled(ctx, people, biting)
        for name in (each.column for each in IMMUNITIES):
            values[name] = jnp.where(people[name] < 0, values[name], people[name])
        return values | {BITING: biting}

    def _settled(self, ctx: Context, people: Rows, biting: Array) -> dict[str, Array]:
        """Each one's mean immunity at the equilibrium, and a state drawn from its shares."""
        assert self._steady is not None
        p, age, fitted = self._parameters, self._age(ctx, people), ctx.states[EQUILIBRIUM]
        bites = ctx.plugin(LANDSCAPE)._bites(ctx, fitted["eir"], fitted["weight"])
        cured, exposure = self._cured(ctx, people), biting * self._exposure(ctx, people, bites)
        own, mothers = (
            interpolated(self._steady.person, cured, exposure, at)
            for at in (age, 0 * age + MOTHERS_AGE)
        )
        values = {each.column: own[k] for k, each in enumerate(ACQUIRED)}
        values[SEVERE.column] = without_offset(values[SEVERE.column])
        for each in MATERNAL:
            at_birth = p[each.passed] * mothers[ACQUIRED.index(each.source)]
            values[each.column] = at_birth * jnp.exp(-age / p[each.lasts])
        ways = 1 - cured, 1, 1, cured, cured
        shares = [way * each for way, each in zip(ways, own[len(ACQUIRED) :], strict=True)]
        draws = ctx.draws(f"{self.name} start", people, 0)
        status = draws.choice([jnp.maximum(1 - sum(shares), 0), *shares])
        # Someone who comes with an infection or with immunity, as from an earlier run, keeps it.
        is_new = (people[STATUS] == SUSCEPTIBLE) & (people[ACQUIRED[0].column] < 0)
        values[STATUS] = jnp.where(is_new, status, people[STATUS])
        if self._drug is not None:
            days = draws.exponential(1) * self._steady.protected + (status == TREATED) / p["rT"]
            is_dosed = is_new & ((status == TREATED) | (status == PROTECTED))
            values[PROTECTED_UNTIL] = jnp.where(is_dosed, ctx.time + days, people[PROTECTED_UNTIL])
        return values

    def _cured(self, ctx: Context, people: Rows) -> Array:
        """The share of each one's cases that the standing treatment cures."""
        chances = [self._treatment, *([] if self._drug is None else [self._drug._efficacy])]
        cured: Any = 1.0
        for each in chances:
            cured *= jnp.nan_to_num(each.unchecked(ctx, people, self._stratum(people)))
        return cured

    def _from_elsewhere(self, bites: Bites) -> Any:
        """[strata] the EIR of travel. An imported force is that on an adult without immunity."""
        if bites._away is None:
            return 0.0
        return share(bites._away[0], self._parameters["b0"]) + bites._away[1]

    def _exposure(self, ctx: Context, people: Rows, bites: Bites) -> Array:
        """As in the steady state, for a relative biting of 1. A susceptibility counts as bites."""
        eir = take(bites.eir + self._from_elsewhere(bites), self._stratum(people))
        return eir * self._factor(ctx, people, 0) * self._factor(ctx, people, 1)

    def _response(self, ctx: Context, bites: Bites) -> Array:
        def amounts(people: Rows) -> Any:
            assert self._steady is not None
            given = self._cured(ctx, people), self._exposure(ctx, people, bites)
            found, infecting = interpolated(self._steady.average, *given, self._age(ctx, people))
            weight, is_child = self._typical_weight(ctx, people), self._is_aged(ctx, people, 2, 10)
            infecting *= weight * self._factor(ctx, people, 2)
            return found * is_child, is_child, infecting, weight

        found, children, infecting, weight = self._totals(ctx, 4, amounts)
        return jnp.stack([share(found, children), children, share(infecting, weight)])

    def _group(self, biting: Array) -> Array:
        spread = self._parameters["s2"]
        score = share(jnp.log(jnp.maximum(biting, 1e-30)) + spread / 2, jnp.sqrt(spread))
        return jnp.clip(2 * score + BITING_GROUPS / 2, 0, BITING_GROUPS - 1).astype(jnp.int32)

    def _with_mothers_counted(self, ctx: Context) -> Context:
        def amounts(people: Rows) -> Any:
            counts, first = self._is_aged(ctx, people, *_MOTHERS), 3 * self._group(people[BITING])
            own: list[Any] = [1.0, *(people[each.source.column] for each in MATERNAL)]
            return [(first + k, counts * each) for k, each in enumerate(own)]

        def count(ctx: Context) -> Context:
            sums = self._summed(ctx, 3 * BITING_GROUPS, amounts).reshape(-1, 1, BITING_GROUPS, 3)
            sums += _BORROWED**BITING_GROUPS * sums.sum(0)  # for a stratum that has none of them
            near = (sums * _NEARNESS[..., None]).sum(2)
            return ctx.with_entries(self.name, mothers=share(near[..., 1:], near[..., :1]))

        return when(ctx.step % _RECOUNTED == 0, count, ctx)

    def enter(self, ctx: Context, wanted: Array, draft: dict[str, Any]) -> Context:
        """Draw a newcomer's relative biting, and give the newborn their mothers' immunity."""
        p, column = self._parameters, ctx.people.column(self._home)
        given = draft.get(BITING, UNSET)
        draft[BITING] = jnp.where(given < 0, self._drawn_biting(ctx, draft), given)
        home = jnp.broadcast_to(draft.get(self._home, column.default or 0), wanted.shape)
        stratum = self._stratum_of(column, home)
        mothers = take(self._own(ctx)["mothers"], stratum, self._group(draft[BITING]))
        age = jnp.maximum(ctx.time - draft["birth"], 0)
        own: dict[str, Any] = {each.column: 0.0 for each in ACQUIRED}
        for k, each in enumerate(MATERNAL):
            own[each.column] = p[each.passed] * mothers[:, k] * jnp.exp(-age / p[each.lasts])
        for name, value in own.items():
            draft[name] = jnp.where((given := draft.get(name, UNSET)) < 0, value, given)
        return ctx
