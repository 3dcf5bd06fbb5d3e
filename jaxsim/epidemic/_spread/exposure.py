"""Each susceptible holds one exponential threshold, which the routes' hazards use up.

The column `left` is that threshold over the person's susceptibility, as it will stand at the end
of the step. Below 0, it gives the date of infection within the step.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core import Column, Component, Context, Model, Rows
from jaxsim.epidemic._diseases.disease import IMMIGRATED
from jaxsim.epidemic._policy import Policy, policy_factor, policy_ratios
from jaxsim.epidemic._routes.mixing import Route
from jaxsim.epidemic._spread.ledger import MAX_WEIGHT, Ledger, counted, part, uncounted
from jaxsim.kit import Chunk, DenseColumn, Extension
from jaxsim.kit.arrays import add_in, in_batches, in_stretches, packed, positions, take, when
from jaxsim.kit.coupling import (
    add_log_ratios,
    hold_clock,
    is_answered,
    is_listed,
    is_now,
    may_advance,
    offered,
    retimed,
    sums_for,
    unscored,
)
from jaxsim.kit.people import Multiplier, next_date
from jaxsim.kit.tables import in_this_step

_LAST = 1e-6  # of a step: an infection comes at least this long before its end
_MANY = 10  # cases in a pool, from which its growth in one step foretells that in the next
_UNUSABLE = f"someone's {{}} is negative, missing or over {MAX_WEIGHT:,}. Check its multipliers"

Pools = list[list[Array]]  # by route, each of the pools that people are in


class Exposing(Extension):
    """The workings of `Transmission`. Its state is the last step charged for, and the ledgers."""

    not_in_metadata = ("_keeps_debts",)
    static: ClassVar[tuple[str, ...]] = ("_disease", "_varies", "_relapses", "_competes", "_log")
    _disease: str
    _routes: list[Route]
    _susceptibility: Multiplier
    _infectiousness: list[Multiplier]  # by route
    _varies = False  # susceptibility differs between the susceptible
    _relapses = False  # a case can be susceptible at once, in a group that it has just exposed
    _competes: bool = False  # with another disease, for the same people
    _log: str | None = None  # the name of its `InfectionLog`
    _keeps_debts: Any  # in a chunk: whether it is the one that holds what all are owed

    def for_chunk(self, chunk: Chunk) -> Self | None:
        if self._competes or not all(route._in_chunks for route in self._routes):
            return None
        return self.replace(_keeps_debts=np.array(chunk.which == 0))

    def _own(self, word: str, route: Route | None = None) -> str:
        return f"_{word}.{self.name}" + (f".{route.name}" if route else "")

    def _pool_columns(self, route: Route) -> list[str]:
        return [self._own(f"pool {place}", route) for place in range(route._places())]

    def columns(self) -> Sequence[Column]:
        columns: list[Column] = [DenseColumn(self._own("left"), float, default=np.inf)]
        # What was last known of each person, so that it can be taken back.
        if self._varies:
            columns.append(DenseColumn(self._own("susceptibility"), float, default=0))
        if self._relapses:
            columns.append(Column(self._own("onset"), float, default=0))
        for route in self._routes:
            columns += [Column(self._own("weight", route), default=0)]
            columns += [DenseColumn(name, default=0) for name in self._pool_columns(route)]
            if route._by_person is not None:
                columns.append(DenseColumn(self._own("rate", route), float, default=0))
        return columns

    def state(self, capacity: Mapping[str, int]) -> Any:
        ledgers = [
            Ledger(
                r._size(capacity),
                counts_people=r._counts_people,
                ratios=r._ratios,
                anticipates=self._competes and r._in_chunks,
            )
            for r in self._routes
        ]
        return np.int32(-1), ledgers

    def _until(self, ctx: Context) -> Array:
        """The date up to which thresholds have been charged."""
        return ctx.start + (ctx.states[self.name][0] + 1) * ctx.model.step

    def _rest(self, ctx: Context, time: Array) -> Array:
        """The days from `time` to then."""
        return jnp.clip(self._until(ctx) - time, 0, ctx.model.step)

    def _stay(self, ctx: Context, people: Rows, cut: Any = lambda column: column) -> Array:
        """The days from now to then for which each is here. Immigrants enter the table early, at
        the start of the step in which they arrive."""
        if IMMIGRATED not in people:
            return self._rest(ctx, ctx.time)
        return self._rest(ctx, jnp.fmax(ctx.time, cut(people[IMMIGRATED])))

    def _held(self, people: Rows) -> Pools:
        return [[people[name] for name in self._pool_columns(route)] for route in self._routes]

    def _facing(self, people: Rows) -> Pools:
        """As `_held`, and last, for a route whose rate differs between people, each one's rate."""
        return [
            own if route._by_person is None else [*own, people[self._own("rate", route)]]
            for route, own in zip(self._routes, self._held(people), strict=True)
        ]

    def _forces(self, ctx: Context, pools: Pools, forces: Any = None) -> list[Array]:
        """By route, the hazard per day on people who are `_facing` these pools."""
        forces = forces or [ledger.force for ledger in ctx.states[self.name][1]]
        found = []
        for route, force, own in zip(self._routes, forces, pools, strict=True):
            own, rate = (own, None) if route._by_person is None else (own[:-1], own[-1])
            met = (
                sum((take(force, pool) for pool in own[1:]), take(force, own[0]))
                if own
                else force[0]
            )
            found.append(met if rate is None else met * rate.astype(met.dtype))
        return found

    def _force(self, ctx: Context, pools: Pools, forces: Any = None) -> Array:
        first, *others = self._forces(ctx, pools, forces)
        return sum(others, first)

    def revise_model(self, model: Model) -> Sequence[Component] | None:
        """For a score function: a route must be followed if a policy's factor on it is."""
        scaled = {n: r for policy in model.components_of(Policy) for n, r in policy._ratios.items()}
        if not scaled:
            return None
        routes = list(self._routes)
        for k, route in enumerate(routes):
            if route._ratios is None and route.name in scaled:
                routes[k] = route.replace(_ratios=np.ones_like(scaled[route.name]))
        revised = self.replace(_routes=routes)
        return [revised if c.name == self.name else c for c in model.components]

    def _weighed(
        self, ctx: Context, pools: Pools, days: Callable[[], Array], ledgers: Any = None
    ) -> Context:
        """For a score function: note that people escape these ledgers' forces for so many days
        each. By default they are the present ones."""
        ledgers = ledgers or ctx.states[self.name][1]
        for k, (route, ledger) in enumerate(zip(self._routes, ledgers, strict=True)):
            if ledger.ratios is not None:
                if self._relapses:
                    raise unscored(f"route '{route.name}'")
                force = self._forces(ctx, pools, [each.force for each in ledgers])[k]
                ctx = add_log_ratios(ctx, (1 - ledger.ratios) * (force * days()).sum())
        return ctx

    def _exposed(self, people: Rows) -> Array:
        """The susceptibility at which each is being charged."""
        charged = (people.index > 0) & (people[self._own("left")] < jnp.inf)
        return jnp.where(charged, people[self._own("susceptibility")] if self._varies else 1, 0.0)

    def _date(self, ctx: Context, left: Array, force: Array, now: Array) -> Array:
        """When the threshold runs out, if it does in this step."""
        date = self._until(ctx) + jnp.minimum(jnp.float64(left / force), -_LAST * ctx.model.step)
        return jnp.where(left < 0, jnp.maximum(date, now), jnp.inf)

    def _factor(self, ctx: Context, route: Route) -> Array:
        """What multiplies the whole of a route now."""
        factor = policy_factor(ctx, route.name)
        if route._by_time is not None:
            factor *= in_this_step(ctx, route._by_time)
        for name in route._scale:
            factor *= jnp.where(ctx.value(name) >= 0, ctx.value(name), jnp.nan)
        if self._varies:
            return factor
        highest = ctx.plugin(self._disease)._susceptibility.max()
        return factor * highest * self._susceptibility.constant

    def _couple(self, ctx: Context) -> Context:
        """Charge everyone for the rest of the step, or after a plan for what it has changed.

        So a plan that changes nothing here leaves every threshold as it was, to the last bit.
        """
        again = ctx.states[self.name][0] == ctx.step
        ctx = when(~again, self._open_step, ctx)
        return when(may_advance(ctx), functools.partial(self._charge, again), ctx)

    def _charge(self, again: Array, ctx: Context) -> Context:
        before, ledgers, changes = ctx.states[self.name][1], [], []
        for route, ledger in zip(self._routes, before, strict=True):
            weight = route._weight(ctx) * self._factor(ctx, route)
            force = ledger.hazard * weight.astype(np.float32)
            message = f"route '{route.name}' has a negative or missing weight or scale. Correct it"
            if route._by_time is not None:
                message += ", or add the run's dates to its table of rates"
            ctx = ctx.fail(~((weight >= 0) & (weight < jnp.inf)), message)
            if (ratios := route._ratios) is not None:
                ratios = ratios * policy_ratios(ctx, route.name)
            ledgers.append(ledger.replace(force=force, ratios=ratios))
            changes.append(force - ledger.force)
        ctx = ctx.with_state(self.name, (ctx.step, ledgers))
        name, listed = self._own("left"), ctx.agenda.due.lengths[0] * again

        def days() -> Array:
            everyone = ctx.people.all()
            return self._exposed(everyone) * everyone.alive * self._stay(ctx, everyone)

        # Even if no force has changed, its ratios may have: at a factor of 1, say.
        if any(ledger.ratios is not None for ledger in ledgers):
            held = self._facing(ctx.people.all())
            ctx = self._weighed(self._weighed(ctx, held, lambda: -days(), before), held, days)

        def charge(ctx: Context) -> Context:
            everyone = ctx.people.all()

            def stretch(carry: tuple[Array, Array], cut: Any, first: Array) -> tuple[Array, Array]:
                pools = [[cut(pool) for pool in own] for own in self._facing(everyone)]
                rest = jnp.float32(self._stay(ctx, everyone, cut))
                left = cut(carry[0]) - self._force(ctx, pools, changes) * rest
                left = lax.optimization_barrier(left)
                lefts = lax.dynamic_update_slice(carry[0], left, (first,))
                return lefts, lax.dynamic_update_slice(carry[1], packed(left < 0), (first // 32,))

            nobody = jnp.zeros_like(jax.eval_shape(packed, everyone[name] < 0))
            start = everyone[name], nobody
            left, crossed = in_stretches(ctx.people.capacity, ctx.people.size, stretch, start)
            total, find = positions(crossed)

            def date(ctx: Context, rank: Array) -> Context:
                # After a plan, those who were due may no longer be.
                who = jnp.where(rank < total, find(rank), ctx.agenda.due.read(rank - total))
                people = ctx.people[who * (rank < total + listed)]
                due = self._date(
                    ctx, people[name], self._force(ctx, self._facing(people)), ctx.time
                )
                was_listed = is_listed(ctx, who) | (rank >= total)
                return retimed(ctx, people, {f"_due.{self.name}": due}, was_listed)

            ctx = ctx.with_table("people", ctx.people.with_dense(name, left))
            return in_batches(total + listed, ctx.width, date, ctx)

        return when(jnp.stack([jnp.any(change != 0) for change in changes]).any(), charge, ctx)

    def _open_step(self, ctx: Context) -> Context:
        """Work out the step's hazards, unless someone has an event at its very start."""
        if self._keeps_debts is not None:
            return self._open_chunk(ctx)
        ctx, cuts = self._foreseen(ctx)
        return when(may_advance(ctx), lambda ctx: self._opened(ctx, self._terms(ctx, cuts)), ctx)

    def _open_chunk(self, ctx: Context) -> Context:
        """`_open_step` for a chunk of the people, which comes here twice: to offer its terms, and
        with their sums."""

        def offer(ctx: Context) -> Context:
            ctx, cuts = self._foreseen(ctx)
            return offered(ctx, self._terms(ctx, cuts))

        def open_(ctx: Context) -> Context:
            return self._opened(*sums_for(ctx, term_sizes(ctx.states[self.name][1])))

        answered = is_answered(ctx)
        return when(~answered, offer, when(answered, open_, ctx))

    def _foreseen(self, ctx: Context) -> tuple[Context, list[Array]]:
        """By route, [pools] the infectiousness that exits will cut from the step. The context is
        held if someone has an event now."""
        ledgers = ctx.states[self.name][1]
        exit_column = f"_due.{ctx.plugin(self._disease)._risk}"
        ahead = ctx.with_state(self.name, (ctx.step, ledgers))

        def foresee(carry: tuple[Array, list[Array]], position: Array) -> tuple[Array, list[Array]]:
            people, (holding, cuts) = ctx.people[ctx.agenda.due.read(position)], carry
            share = self._rest(ahead, people[exit_column]) / ctx.model.step
            for k, (route, pools) in enumerate(zip(self._routes, self._held(people), strict=True)):
                for pool in _cells(pools, people):
                    cuts[k] = add_in(cuts[k], pool, part(people[self._own("weight", route)], share))
            now = is_now(ctx, next_date(ctx, people)) & (people.index > 0)
            return holding | now.any(), cuts

        nothing = jnp.array(False), [jnp.zeros_like(ledger.level) for ledger in ledgers]
        holding, cuts = in_batches(ctx.agenda.due.lengths[0], ctx.width, foresee, nothing)
        return hold_clock(ctx, holding), cuts

    def _terms(self, ctx: Context, cuts: list[Array]) -> list[Array]:
        """All that a step's hazards depend on, as sums over people: for each route in turn, the
        infectiousness to be charged, its cuts, and the people."""
        terms = []
        for route, ledger, cut in zip(self._routes, ctx.states[self.name][1], cuts, strict=True):
            present = ledger.present if route._counts_people else ctx.value("population")[None]
            terms += [ledger.level + ledger.owed, cut, present]
        return terms

    def _opened(self, ctx: Context, terms: list[Array]) -> Context:
        before, ledgers, met = ctx.states[self.name][1], [], []
        strongest = ctx.plugin(self._disease)._infectiousness.max()
        for k, (route, ledger) in enumerate(zip(self._routes, before, strict=True)):
            total, cut, present = terms[3 * k : 3 * k + 3]
            enough = _MANY * strongest * self._infectiousness[k].constant
            ledger, infectious = ledger.opened(total, cut, enough)
            met.append((infectious, present))
            if self._keeps_debts is not None:
                ledger = ledger.replace(owed=ledger.owed * self._keeps_debts)
            hazard = route._hazard(ctx, infectious, present.astype(jnp.int32))
            ctx = route._passed_on(ctx, infectious)
            ledgers.append(ledger.replace(hazard=jnp.float32(hazard)))
        ctx = ctx.with_state(self.name, (ctx.step, ledgers))
        return ctx if self._log is None else ctx.plugin(self._log)._opened(ctx, met)

    def _review(self, ctx: Context, people: Rows, stale: Array) -> tuple[Context, dict[str, Any]]:
        """Move people in the ledgers, and charge them at their new hazard from their change on."""
        step, ledgers = ctx.states[self.name]
        share = self._rest(ctx, people["_changed_at"]) / ctx.model.step
        if IMMIGRATED in people:  # the step to come is charged for them from its start
            absent = people[IMMIGRATED] - jnp.maximum(self._until(ctx), ctx.time)
            share -= jnp.fmax(absent, 0) / ctx.model.step
        base = take(ctx.plugin(self._disease)._infectiousness, people[self._disease])
        ledgers = list(ledgers)
        values: dict[str, Array] = {}
        for k, (route, held) in enumerate(zip(self._routes, self._held(people), strict=True)):
            infectious = people.alive & (base > 0)
            weight = jnp.where(infectious, base * self._infectiousness[k].of(people), 0)
            if route._by_source is not None:
                weight *= jnp.where(infectious, route._by_source.of(people), 0)
            message = _UNUSABLE.format("infectiousness")
            ctx = ctx.fail(~(weight <= MAX_WEIGHT), message, people["_id"])
            name = self._own("weight", route)
            values[name] = weight = lax.optimization_barrier(counted(weight))
            pools = [pool * people.alive for pool in route._pools(people)]
            values.update(zip(self._pool_columns(route), pools, strict=True))
            if route._by_person is not None:
                rate = jnp.where(people.alive, route._by_person.of(people), 0)
                message = f"route '{route.name}' has no rate for someone. Add rows to its table"
                ctx = ctx.fail(jnp.isnan(rate), message, people["_id"])
                values[self._own("rate", route)] = jnp.float32(rate)
            weights = people[name], weight
            for move in zip(_cells(held, people), _cells(pools, people), strict=True):
                ledgers[k] = ledgers[k].moved(move, weights, share, route._counts_people)
        if self._log is not None:
            ctx, row = ctx.plugin(self._log)._moved(ctx, people, people.changed(values), share)
            values |= row
        ctx, threshold = self._threshold(ctx, people, people.changed(values))
        return ctx.with_state(self.name, (step, ledgers)), values | threshold

    def _threshold(self, ctx: Context, before: Rows, after: Rows) -> tuple[Context, dict[str, Any]]:
        disease, now = ctx.plugin(self._disease), before["_changed_at"]
        name, due, draws = self._own("left"), f"_due.{self.name}", f"_draws.{self.name}"
        values: dict[str, Any] = {}
        was = new = jnp.float32(1)
        exposed = disease._is_susceptible(before)
        if self._varies:
            own = take(disease._susceptibility, before[self._disease])
            own *= self._susceptibility.of(before)
            message = _UNUSABLE.format("susceptibility")
            ctx = ctx.fail(exposed & ~(own <= MAX_WEIGHT), message, before["_id"])
            was, new = before[self._own("susceptibility")], jnp.where(exposed, jnp.float32(own), 0)
            exposed, values[self._own("susceptibility")] = new > 0, new
        old_force, force = (self._force(ctx, self._facing(rows)) for rows in (before, after))
        left, rest = before[name], self._rest(ctx, now)
        fresh = exposed & ((left == jnp.inf) | ((left < 0) & (before[due] == jnp.inf)))
        numbers = ctx.draws(self.name, before, before[draws])
        threshold = lax.cond(fresh.any(), numbers.exponential, lambda: jnp.zeros(fresh.shape))
        unspent = jnp.where(fresh, threshold, (left + old_force * rest) * was) / new
        if self._relapses:
            credit, values[self._own("onset")] = self._own_share(ctx, before, after)
            unspent += credit
        same = ~fresh & (force == old_force) & (new == was)
        left = jnp.where(same, left, jnp.float32(unspent - force * rest))
        left = lax.optimization_barrier(jnp.where(exposed, left, jnp.inf))
        date = jnp.where(same & exposed, before[due], self._date(ctx, left, force, now))
        date = lax.optimization_barrier(date)
        ctx = self._weighed(ctx, self._facing(before), lambda: -self._exposed(before) * rest)
        ctx = self._weighed(
            ctx, self._facing(after), lambda: (exposed & (before.index > 0)) * new * rest
        )
        return ctx, {**values, name: left, due: date, draws: before[draws] + fresh}

    def _own_share(self, ctx: Context, before: Rows, after: Rows) -> tuple[Array, Array]:
        """The exposure that those who have just recovered would get from themselves; and the
        date on which each became infectious."""
        now, onset, step = before["_changed_at"], before[self._own("onset")], ctx.model.step
        opened = self._until(ctx) - step
        charged = now - jnp.where(onset > opened - step, onset, opened)
        days = jnp.where(onset > opened, now - onset, charged * self._rest(ctx, now) / step)
        credit, infectious = jnp.zeros_like(now), jnp.zeros(now.shape, bool)
        for route, pools in zip(self._routes, self._held(after), strict=True):
            weight = uncounted(before[self._own("weight", route)])
            infectious |= weight > 0
            if route._by_person is not None:
                weight *= after[self._own("rate", route)]
            for pool in pools:
                credit += route._own_hazard(ctx, pool) * self._factor(ctx, route) * weight * days
        return credit, jnp.where(infectious, onset, now)

    def may_yet_act(self, ctx: Context) -> Array:
        everyone = ctx.people.all()
        exposed = everyone[self._own("left")] < jnp.inf
        ledgers = ctx.states[self.name][1]
        # A rate that is a table may be 0 only for the present.
        tabled = [
            route._by_time is not None or route._by_person is not None for route in self._routes
        ]
        forces = [
            each.hazard if own else each.force for each, own in zip(ledgers, tabled, strict=True)
        ]
        pools = [
            own if route._by_person is None else [*own, jnp.ones(everyone.index.shape)]
            for route, own in zip(self._routes, self._held(everyone), strict=True)
        ]
        exposed &= self._force(ctx, pools, forces) > 0
        owed = [jnp.any(ledger.owed > 0) for ledger in ledgers]
        pairs = zip(self._routes, ledgers, strict=True)
        owed += [jnp.any(ledger.level > 0) for route, ledger in pairs if route._finds_new_people]
        return jnp.stack([exposed.any(), *owed]).any()


def term_sizes(ledgers: Sequence[Ledger]) -> list[int]:
    """Those of `Exposing._terms`."""
    return [part.size for own in ledgers for part in (own.level, own.level, own.present)]


def _cells(pools: Sequence[Array], people: Rows) -> list[Array]:
    """Places in a ledger, with -1 for none. A route without pools has one place for everyone."""
    used = people.index > 0
    return [jnp.where(used & (pool > 0), pool, -1) for pool in pools] or [jnp.where(used, 0, -1)]
