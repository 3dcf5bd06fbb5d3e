"""The outputs that a user's own human model does not declare."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import Context, Model, Output
from jaxsim.mosquito._day.biting import asked
from jaxsim.mosquito._humans.compartments import usual_outputs
from jaxsim.mosquito._inputs.varying import share
from jaxsim.mosquito._slots.interfaces import Humans
from jaxsim.mosquito._slots.part import MosquitoPart, only, parts

_LEVELS, _FLOWS = ("humans", "human_prevalence"), ("human_incidence", "human_infections")


class UsualOutputs(MosquitoPart):
    """`Landscape` adds it. Its state is the infections of the last day, and of all days."""

    static = ("_names",)
    _slot = "usual_outputs"

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names

    @classmethod
    def lacking_in(cls, model: Model) -> tuple[str, ...]:
        """Those that it can add, and whose names and axes are free."""
        humans = only(model, Humans)
        if humans is None or humans._has_outputs:
            return ()
        others = [c.outputs() for c in model.components if not isinstance(c, cls)]
        taken = {name for own in others for name in own}
        axes = {axis for own in others for output in own.values() for axis in output.coords}
        taken |= axes | ({"humans"} if "status" in taken | axes else set())
        counts = type(humans).infections_today is not Humans.infections_today
        return tuple(name for name in (*_LEVELS, *_FLOWS * counts) if name not in taken)

    def outputs(self) -> Mapping[str, Output]:
        usual = usual_outputs(self, ("uninfected", "infected"))
        return {name: usual[name] for name in self._names}

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {name: self._zeros("stratum") for name in _FLOWS if name in self._names}

    def _note(self, ctx: Context, humans: Humans) -> Context:
        if not (own := self._own(ctx)):
            return ctx
        ctx, new = asked(ctx, humans, "infections_today", "stratum")
        today = dict(zip(_FLOWS, (new, own.get(_FLOWS[1], 0) + new), strict=True))
        return ctx.with_state(self.name, {name: today[name] for name in own})

    def report(self, ctx: Context) -> Mapping[str, Array]:
        [humans], strata = parts(ctx.model, Humans), (len(self.places.stratum),)
        size, infected = (
            jnp.broadcast_to(jnp.float64(values), strata)
            for values in (humans.residents(ctx).size, humans.infected(ctx))
        )
        levels = jnp.column_stack([size - infected, infected]), share(infected, size)
        values = dict(zip(_LEVELS, levels, strict=True)) | self._own(ctx)
        return {name: values[name] for name in self._names}
