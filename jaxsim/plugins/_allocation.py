"""Handing out a resource in rounds."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp

from jaxsim.core import Call, Context, Duration, Model
from jaxsim.kit import Needs, Timed
from jaxsim.kit.arrays import when
from jaxsim.kit.inputs import text
from jaxsim.kit.people import Among, Factors, Selection, ServiceOrder
from jaxsim.kit.tables import Numbers, columns_read, looked_up, number_or_table
from jaxsim.kit.time import At, Timetable, Trigger
from jaxsim.plugins._resources import Resource


class Allocation(Timed):
    """Hand out a resource in rounds: one unit to each eligible person who has none, while the stock
    lasts.

    Args:
        resource: the name of a `Resource` in the model.
        among: who is eligible, as in `{"age": "< 5"}`. By default everyone. At the start of a
            round, holders of a durable resource who have ceased to be eligible give it back.
        priority: a table or the name of a column. People with the lowest values are served first,
            and ties are broken at random. By default everyone has the same priority.
        coverage: the probability that an eligible person accepts a unit, as a number or a table. By
            default all accept. Someone who declines does so in every round, unless their
            probability rises.
        start, end, every, at: when the rounds take place, as for `Supply`. A delivery that is due
            at the same moment arrives before the round.
        name: the component's name. By default `<resource>_allocation`.

    Yearly rounds of nets for small children, with illustrative numbers:

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> nets = plugins.Resource("nets", 500, durable=True)
    >>> rounds = plugins.Allocation("nets", among={"age": "< 5"}, coverage=0.8, every=js.years(1))
    >>> model = js.Model(nets, rounds, step=js.months(1))
    """

    static = ("_resource",)
    plan_priority = 200

    def __init__(
        self,
        resource: str,
        *,
        among: Among = None,
        priority: Factors = 0.0,
        coverage: Numbers | None = None,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        name: str | None = None,
    ) -> None:
        self._resource = text(resource, "Allocation(resource=)")
        self.name = text(name or f"{resource}_allocation", "Allocation(name=)")
        self._among = Selection(among, "Allocation")
        self._coverage = (
            None if coverage is None else number_or_table(coverage, "Allocation(coverage=)", 1)
        )
        self._rank = ServiceOrder(priority, "Allocation(priority=)")
        self._timetable = Timetable("Allocation", at, every, end, start)

    def engine_needs(self) -> Needs:
        return Needs(events="rare", scans=[self._resource, *self._among.reads, *self._rank.reads])

    def bind_to(self, model: Model) -> Allocation:
        model.plugin(self._resource, Resource, "Allocation")
        return self.replace(_among=self._among.bound(model))

    def reads(self) -> Sequence[str]:
        shares = [] if self._coverage is None else columns_read(self._coverage)
        return [*self._among.reads, *self._rank.reads, *shares]

    def own_timetable(self) -> Timetable:
        return self._timetable

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        resource, people = ctx.plugin(self._resource), ctx.people.all()
        if resource.durable and self._among.reads:
            lapsed = (
                people.alive & (people[self._resource] > 0) & ~self._among.passes(people, call.time)
            )
            ctx = resource.release(ctx, lapsed, call.time)

        def serve(ctx: Context) -> Context:
            people = ctx.people.all()
            waiting = self._among.passes(people, call.time) & (people[self._resource] == 0)
            if self._coverage is not None:
                ctx, share = looked_up(ctx, self._coverage, people, call.time, needed=waiting)
                waiting &= ctx.draws(f"{self.name} coverage", people, 0).uniform() < share
            priority = self._rank.of(people, call.time) if self._rank.reads else 0
            return resource.request(ctx, waiting, call.time, priority=priority)[0]

        return when(jnp.any(resource.available(ctx) > 0), serve, ctx)
