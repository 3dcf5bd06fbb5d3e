"""A tally's count over the last so many steps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.reprs import some
from jaxsim.core._model.keepers import Keeper
from jaxsim.core._model.model import Model
from jaxsim.core._state.context import Context
from jaxsim.core._state.read_outputs import places_of

MOST_STEPS = 100_000


class Window(Keeper):
    """Keeps a tally's total at the start of each recent step, in a ring."""

    static = ("_output", "_cell", "_days", "_steps")
    order = Keeper.order - 1  # before any threshold is tested

    def __init__(self, name: str, output: str, cell: tuple[Any, ...], days: float) -> None:
        self.name, self._output, self._cell, self._days, self._steps = name, output, cell, days, 0

    def bind_to(self, model: Model) -> Window:
        step = float(model.step)
        steps = self._days / step
        if abs(steps - round(steps)) > 1e-6 or not 1 <= round(steps) <= MOST_STEPS:
            remedy = f"Give a whole number of steps of {step:g} days, from 1 to {MOST_STEPS:,}"
            raise InputError(self._where, f"it is {steps:g} steps long", remedy)
        return self.replace(_steps=round(steps))

    @property
    def _where(self) -> str:
        return f"Threshold('{self._output}', over=)"

    def check_model(self, model: Model) -> None:
        places_of(model, self._output, dict(self._cell))
        if not model.outputs[self._output].tally:
            tallies = some([f"'{name}'" for name, each in model.outputs.items() if each.tally])
            remedy = f"Leave out `over`, or use a count of events ({tallies})"
            raise InputError(self._where, "the output is a level, which has no sum", remedy)

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"totals": np.zeros(self._steps + 1), "step": np.int32(-1)}

    def _total(self, ctx: Context) -> Array:
        return ctx.value(self._output, **dict(self._cell)).astype(jnp.float64)

    def step(self, ctx: Context) -> Context:
        totals = ctx.states[self.name]["totals"]
        totals = totals.at[ctx.step % totals.size].set(self._total(ctx))
        return ctx.with_entries(self.name, totals=totals, step=ctx.step.astype(jnp.int32))

    def count(self, ctx: Context) -> tuple[Array, Array]:
        """The count in the steps before this one, and whether there have been enough of them."""
        state, size = ctx.states[self.name], self._steps + 1
        # Other components may have added to it since the step began.
        now = jnp.where(
            state["step"] == ctx.step, state["totals"][ctx.step % size], self._total(ctx)
        )
        return now - state["totals"][(ctx.step + 1) % size], ctx.step >= self._steps
