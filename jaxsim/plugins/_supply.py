"""Deliveries of a resource."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from jaxsim.core import Call, Context, Duration, InputError, Model
from jaxsim.kit import Needs, Timed
from jaxsim.kit.inputs import text
from jaxsim.kit.time import At, Timetable, Trigger
from jaxsim.plugins._resources import Resource, placed, unplaced


class Supply(Timed):
    """Deliver units of a resource at given moments, or at regular intervals.

    A moment is a date, or a duration since the start of the run.

    Args:
        resource: the name of a `Resource` in the model.
        units: the size of each delivery. Give a list or a mapping with a number for each region, or
            a single number, which every region gets in full.
        start: a moment or a `Threshold`, before which nothing is delivered. By default the start of
            the run.
        end: a moment or a `Threshold`, after which nothing is delivered. By default there is none.
        every: the interval between deliveries. By default they do not repeat.
        at: the moment of each delivery or, with `every`, of the first. By default `start`.
        expires: whether a delivery replaces the stock that is left, as with a day's appointments.
            By default it is added to the stock.
        name: the component's name. By default `<resource>_supply`.

    Weekly deliveries from day 30, with illustrative numbers:

    >>> import jaxsim as js
    >>> from jaxsim import plugins
    >>> weekly = plugins.Supply("doses", 500, start=js.days(30), every=js.weeks(1))
    >>> model = js.Model(plugins.Resource("doses", 0), weekly, step=js.days(1))
    """

    static = ("_resource", "_keys")
    not_taken = dict.fromkeys(("among", "coverage"), "Give it to the Allocation or the service")

    def __init__(
        self,
        resource: str,
        units: int | Sequence[int] | Mapping[str, int],
        *,
        start: Trigger = None,
        end: Trigger = None,
        every: Duration | None = None,
        at: At = None,
        expires: bool = False,
        name: str | None = None,
    ) -> None:
        self.name = text(name or f"{resource}_supply", "Supply(name=)")
        self._resource = text(resource, "Supply(resource=)")
        self._expires = bool(expires)
        self._keys, self._units = unplaced(units, "Supply(units=)")
        self._timetable = Timetable("Supply", at, every, end, start)

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def bind_to(self, model: Model) -> Supply:
        regions = model.plugin(self._resource, Resource, "Supply").bind_to(model)._regions
        if regions is None and self._keys is None and np.size(self._units) > 1:
            remedy = "For amounts that differ, add a Supply with its own `name` for each moment"
            raise InputError("Supply(units=)", "it is a list, but there are no regions", remedy)
        units = placed(regions, self._keys, self._units, "Supply(units=)")
        return self.replace(_keys=None, _units=units)

    def own_timetable(self) -> Timetable:
        return self._timetable

    def act_on_time(self, ctx: Context, call: Call) -> Context:
        resource = ctx.plugin(self._resource)
        units = self._units * self._timetable.now(ctx).sum()
        expired = jnp.where(self._expires, resource.available(ctx), 0)
        return resource.supply(ctx, call.time, units - expired)
