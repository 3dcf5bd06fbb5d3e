"""Handing out a resource in rounds."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp

from jaxsim.core import Call, Context, Duration, Model
from jaxsim.kit import Needs, Timed
from jaxsim.kit.arrays import when
from jaxsim.kit.inputs import text
from jaxsim.kit.people import Among, Factors, ServiceOrder, Strata
from jaxsim.kit.time import Timetable, When
from jaxsim.plugins._resources import Resource


class Allocation(Timed):
    """In each round, give a unit of a resource to those who have none, while the stock lasts.

    Args:
        among: the values that make people eligible. Holders of a durable resource who no longer
            are give it back first.
        priority: a `Lookup` or column. The lowest are served first, and ties go by lot.
        at, every, end: the rounds, as in `Supply`. A delivery at the same moment comes first.
    """

    static = ("_resource", "_among")
    plan_priority = 200

    def __init__(
        self,
        resource: str,
        *,
        among: Among = None,
        priority: Factors = 0.0,
        at: When | Sequence[When] | None = None,
        every: Duration | None = None,
        end: When | None = None,
        name: str | None = None,
    ) -> None:
        self._resource = text(resource, "Allocation(resource=)")
        self.name = text(name or f"{resource}_allocation", "Allocation(name=)")
        self._among = Strata.of("Allocation", (), among)
        self._rank = ServiceOrder(priority, "Allocation(priority=)")
        self._timetable = Timetable("Allocation", at, every, end)

    def engine_needs(self) -> Needs:
        return Needs(events="rare", scans=[self._resource, *self._among.reads, *self._rank.reads])

    def bind_to(self, model: Model) -> Allocation:
        model.plugin(self._resource, Resource, "Allocation")
        return self.replace(_among=self._among.bound(model))

    def reads(self) -> Sequence[str]:
        return self._rank.reads

    def own_timetable(self) -> Timetable:
        return self._timetable

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        resource, people = ctx.plugin(self._resource), ctx.people.all()
        if resource.durable and self._among.reads:
            lapsed = people.alive & (people[self._resource] > 0) & ~self._among.passes(people)
            ctx = resource.release(ctx, lapsed, call.time)

        def serve(ctx: Context) -> Context:
            people = ctx.people.all()
            waiting = self._among.passes(people) & (people[self._resource] == 0)
            priority = self._rank.of(people) if self._rank.reads else 0
            return resource.request(ctx, waiting, call.time, priority=priority)[0]

        return when(jnp.any(resource.available(ctx) > 0), serve, ctx)
