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
    """Deliver units of a resource at some moments, or at regular intervals.

    Args:
        units: in each delivery: one number, which every region gets; or one for each region.
        start, end: moments or thresholds. No delivery comes before the one or after the other.
        every, at: the interval, and the moments or the first of them. By default that is `start`.
        expires: a delivery replaces what is left, as with a day's appointments.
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
