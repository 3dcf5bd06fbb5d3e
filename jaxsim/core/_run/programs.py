"""The compiled programs of a run that goes alone, and not side by side with others."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._compiler.passes.lanes import over_lanes
from jaxsim.core._compiler.program import Program
from jaxsim.core._model.model import Model
from jaxsim.core._state.context import Context
from jaxsim.core._step.start import begin_first


def alone(function: Callable[..., Any], purpose: str, *, takes_step: bool = False) -> Program:
    """On an accelerator a run goes as the one lane of a batch, which does a little work under a
    mask where asking whether to do it would wait for the host.

    Args:
        takes_step: as a lane, the function is given the step that all lanes share, as `now`.
    """

    @functools.wraps(function)
    def shaped(model: Model, ctx: Context, *others: Array) -> Any:
        if not on_accelerator() or jax.config.values["jax_disable_jit"]:
            return function(model, ctx, *others)
        own = {"now": ctx.step} if takes_step else {}
        lane = jax.tree.map(lambda leaf: leaf[None], ctx)
        results = over_lanes(lambda ctx: function(model, ctx, *others, **own), [lane], [True])
        return jax.tree.map(lambda leaf: leaf[0], results)

    return Program(shaped, purpose)


START = alone(begin_first, "the start of a run")
