"""Net migration of either sign, by whole families."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import (
    Call,
    Column,
    Context,
    Duration,
    InputError,
    Lookup,
    Model,
    Output,
    Rate,
    years,
)
from jaxsim.demography._moves.arriving_families import (
    GROWN_UP,
    WITH_FATHER,
    Flows,
    Reals,
    likelihoods,
)
from jaxsim.demography._moves.families import family_heads
from jaxsim.demography._moves.migration import Immigration, departed
from jaxsim.demography._shared.age_structure import by_age_and_sex
from jaxsim.demography._shared.columns import EMIGRATED, IMMIGRATED
from jaxsim.demography._shared.plausibility import doubt
from jaxsim.kit import Needs, Timed
from jaxsim.kit.arrays import add_in, in_order, take, when
from jaxsim.kit.inputs import caution, real_array
from jaxsim.kit.people import EMIGRATION, Columns, is_alive
from jaxsim.kit.rates import Grid
from jaxsim.kit.tables import Numbers, cells_from, tabulated
from jaxsim.kit.time import YEAR, Timetable, in_days, unit_days

_WHERE = "NetMigration(net=)"
_YEARLY = years(1)
_CHILDREN_EACH = 2.5  # the most that the migrant women of any age bring or take, on average
_RAKING_TURNS, _SCALING_TURNS = 4, 2
_MOST_RAKED = 5.0  # the logarithm of a factor
_LEAST_RATE = 0.02  # of the mean rate: so that one member's age never keeps a whole family back
_MOST_SHORT = 0.02  # of the departures, before a warning
_OLDEST_PARENT = 65 * YEAR


class NetMigration(Immigration, Timed):
    """Families arrive where net migration is positive, and leave where it is negative.

    They arrive as with `Immigration(families=True)`. They leave in rounds, as couples with their
    children under 18, and are chosen so that those who leave have nearly the table's ages and
    sexes. Where the table has children moving without enough adults, further adults both arrive
    and leave, which changes no net number. The columns are `immigrated` and `emigrated`, and the
    outputs are `immigrants` and `emigrants`.

    Args:
        net: arrivals less departures, in simulated people and not per head. It is a table in any
            form by `sex` and `age`, and may be by `year` and by further people columns. Its last
            band of age must be 0. As with a `Rate`, the last year's numbers hold for ever.
        per: the period that those numbers are for: "day", "week", "month" or "year".
        every: the time between rounds of departures, by default a year. A round comes in the
            middle of each such interval, and takes a pass over everyone.

    >>> from jaxsim import Tabulated
    >>> flows = [[-10, -60, 5, 0], [-10, -45, 5, 0]]
    >>> ages = ["0-17", "18-39", "40-64", "65+"]
    >>> leaving = NetMigration(Tabulated(flows, sex=["male", "female"], age=ages), per="year")
    """

    name = "migration"

    def __init__(self, net: Numbers, *, per: str, every: Duration = _YEARLY) -> None:
        unit_days(per, "NetMigration(per=)")
        self._every = in_days(every, "NetMigration(every=)", least=1e-6)
        self._rounds = Timetable("NetMigration", Duration(self._every / 2), every, None)
        grid = _signed(net, per)
        moving = np.abs(np.moveaxis(grid.hazards, -2, 0)).reshape(grid.hazards.shape[-2], -1).sum(1)
        if 0 < (yearly := moving.max() * YEAR) < 0.5:
            cause = f"only {yearly:.2g} people move in a year, in all"
            doubt(_WHERE, cause, "If these are rates per head, multiply them by the people")
        self._lay_out(grid)
        axes, edges, people = Flows(grid.axes, grid.edges, grid.hazards).by_year_and_sex()
        arrivals, departures = np.maximum(people, 0), np.maximum(-people, 0)
        turnover = np.maximum(*(_adults_lacking(own, edges) for own in (arrivals, departures)))
        vars(self).update(self._in_families(Flows(axes, edges, arrivals + turnover)))
        # Departures are chosen by the table's own bands, with one more bound at coming of age.
        bounds = np.union1d(grid.edges, [GROWN_UP * YEAR])
        leaving = np.add.reduceat(departures + turnover, np.searchsorted(edges, bounds), -1)
        self._departures = Flows(axes, bounds, leaving).by_period()
        places = np.arange(self._departures.shape[1]).reshape(*leaving.shape[:-2], -1)
        labels: Any = {name: list(own) for name, own in axes.items()}
        self._cells = Lookup(places, **labels, age=bounds / YEAR)

    def engine_needs(self) -> Needs:
        return Needs(events="rare", adds=True, removes=True, sees="batches")

    def columns(self) -> Sequence[Column]:
        return [*super().columns(), EMIGRATED]

    def causes(self) -> Sequence[str]:
        return [EMIGRATION]

    def outputs(self) -> Mapping[str, Output]:
        emigrants = Output("departures since the previous report", tally=True)
        return {**super().outputs(), "emigrants": emigrants}

    def state(self, capacity: Mapping[str, int]) -> Any:
        # The departures so far, as expected; and where the last round's raking ended.
        totals = dict.fromkeys(["wanted", "found"], np.float64(0))
        return totals | {"raked": np.zeros(self._departures.shape[1])}

    def check_model(self, model: Model) -> None:
        for other in model.components_of(Immigration):
            if other is not self:
                cause = "the model has another component of arrivals"
                raise InputError("NetMigration", cause, "Add those to `net`")
        super().check_model(model)

    def prepare(self, tables: Mapping[str, Columns]) -> None:
        founders = int(is_alive(tables["people"]).sum())
        moving = np.median(self._totals + self._departures.sum(axis=1)) * YEAR
        if moving > founders > 0:
            cause = f"{moving:,.0f} people a year join or leave a population of {founders:,}"
            caution(_WHERE, cause, "Scale a real population's flows by the share that is simulated")

    def own_timetable(self) -> Timetable:
        return self._rounds

    def step(self, ctx: Context) -> Context:
        return Timed.step(self, Immigration.step(self, ctx))

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        first, last = ctx.time - self._every / 2, ctx.time + self._every / 2
        days = jnp.diff(jnp.clip(self._periods, first, last))
        wanted = days @ self._departures
        return when(wanted.sum() > 0, lambda ctx: self._depart(ctx, wanted), in_order(ctx))

    def _depart(self, ctx: Context, wanted: Array) -> Context:
        """A round, in which the [cells] people `wanted` are expected to leave."""
        people = ctx.people.all()
        head, is_alone = family_heads(ctx, GROWN_UP * YEAR)
        # This step's immigrants are in the table before they arrive.
        is_here = people.alive & ~(people[IMMIGRATED.name] > ctx.time)
        cell = self._cells.of(people, ctx.time)
        message = "a person is in no stratum of NetMigration(net=). Add it, if only with 0"
        ctx = ctx.fail(is_here & jnp.isnan(cell), message, people["_id"])
        cell = jnp.where(is_here, jnp.nan_to_num(cell), -1).astype(jnp.int32)
        state = ctx.states[self.name]
        chance, raked = _family_chances(wanted, cell, head, is_alone, state["raked"])
        leaves = is_here & take(ctx.random("departures", people).uniform() < chance, head)
        found = jnp.sum(take(chance, head) * is_here)
        sums = {"wanted": state["wanted"] + wanted.sum(), "found": state["found"] + found}
        ctx, leaves = in_order((ctx.with_entries(self.name, raked=raked, **sums), leaves))
        return ctx.each(leaves, lambda ctx, who: departed(ctx, who, jnp.full(who.shape, ctx.time)))

    def final_outputs(self, ctx: Context, records: Mapping[str, Any]) -> Mapping[str, Any]:
        wanted, found = (float(ctx.states[self.name][name]) for name in ("wanted", "found"))
        if wanted - found > max(_MOST_SHORT * wanted, 1):
            cause = f"too few people were there to leave, so {1 - found / wanted:.0%} fewer did"
            caution(_WHERE, cause, "Check that its numbers are scaled to the simulated people")
        return {}


def _signed(net: Numbers, per: str) -> Grid:
    """People per day. A `Rate` cannot be negative, so each sign is laid out on its own."""
    cells = cells_from(net, _WHERE)
    if cells.period:
        raise InputError(_WHERE, "it has a period of its own", "Give plain numbers, and `per`")
    values = real_array(cells.values, _WHERE)
    cells.check(_WHERE, -np.inf, np.inf)
    parts = (replace(cells, values=np.maximum(s * values, 0), period=(Rate, per)) for s in (1, -1))
    arrivals, departures = (by_age_and_sex(tabulated(part), _WHERE) for part in parts)
    if "day_of_year" in arrivals.axes:
        raise InputError(_WHERE, "it varies by season", "Give it by `year` or by `date`")
    if arrivals.hazards[..., -1].any() or departures.hazards[..., -1].any():
        cause = "its last age band is open and not 0, so migrants would have no oldest age"
        raise InputError(_WHERE, cause, "Add a row of 0 at the age where migration ends")
    grid = replace(arrivals, hazards=arrivals.hazards - departures.hazards)
    if grid.edges[-1] >= _OLDEST_PARENT:
        return grid
    # Room for the parents of any children.
    hazards = np.append(grid.hazards, grid.hazards[..., -1:], axis=-1)
    return replace(grid, edges=np.append(grid.edges, _OLDEST_PARENT), hazards=hazards)


def _adults_lacking(flows: Reals, edges: Reals) -> Reals:
    """[..., sex, periods, bands] the further adults whom the children among some flows need."""
    mothers, partners = likelihoods(edges)
    mothers = mothers * np.append(np.diff(edges), 0)[:, None]
    mothers /= np.maximum(mothers.sum(axis=0), 1e-300)
    women = flows.sum(axis=-3) @ mothers.T / _CHILDREN_EACH
    men = WITH_FATHER * women @ partners
    return np.maximum(np.stack([men, women], axis=-3) - flows, 0)


def _family_chances(
    wanted: Array, cell: Array, head: Array, is_alone: Array, raked: Array
) -> tuple[Array, Array]:
    """[slots] at each head, the chance that the family leaves; and [cells] the logarithm of each
    factor over the plain rate, from which the next round goes on as this one does from `raked`.

    Each cell has a factor, and a family's chance is the geometric mean of its members'. The
    factors are raked until the people expected to leave are those `wanted`. A child who has no
    family keeps its cell's plain rate, or orphans would make up for any lack of children.
    """
    is_here, nobody = cell >= 0, jnp.zeros_like(wanted)
    present = add_in(nobody, cell, 1.0)
    least = _LEAST_RATE * wanted.sum() / jnp.maximum(present.sum(), 1)
    plain = jnp.log(jnp.clip(wanted / jnp.maximum(present, 1), least, 1))
    members = jnp.maximum(jnp.zeros(head.size).at[head].add(is_here), 1)

    def chances(factors: Array) -> Array:
        own = jnp.where(is_alone, take(plain, cell), take(factors, cell)) * is_here
        return jnp.exp(jnp.minimum(jnp.zeros(head.size).at[head].add(own) / members, 0))

    def rake(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        factors, _ = carry
        chance = chances(factors)
        expected = add_in(nobody, cell, take(chance, head))
        # The last turns see to the total alone, in case the cells cannot all be met.
        by_cell = jnp.maximum(wanted, 1e-300) / jnp.maximum(expected, 1e-300)
        ratio = jnp.where(turn < _RAKING_TURNS, by_cell, wanted.sum() / expected.sum())
        scaled = jnp.minimum(chance * jnp.nan_to_num(wanted.sum() / expected.sum()), 1)
        return jnp.clip(factors + jnp.log(ratio), plain - _MOST_RAKED, plain + _MOST_RAKED), scaled

    start = plain + raked, jnp.zeros(head.size)
    factors, chance = lax.fori_loop(0, _RAKING_TURNS + _SCALING_TURNS, rake, start)
    return chance, factors - plain
