"""Random numbers that belong to no person."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxsim.core import Context, Draws
from jaxsim.core._random.threefry import mixed
from jaxsim.kit import Extension, Needs
from jaxsim.kit.arrays import arange
from jaxsim.kit.inputs import names_wrong_types, text, whole
from jaxsim.kit.rates import words_for
from jaxsim.kit.runs import must_use


class RandomStream(Extension):
    """Provide a sequence of random numbers that belong to no person, such as for the weather.

    The stream is independent of all others, and each call of `draw` moves it on.

    Args:
        name: the component's name, by which `ctx.plugin` finds it. The name and the run's seed
            determine the numbers.

    >>> import jaxsim as js
    >>> from jaxsim import core, plugins
    >>> class Weather(core.Component):
    ...     def step(self, ctx):
    ...         ctx, draws = ctx.plugin("sky").draw(ctx)
    ...         return ctx.plugin("globals").set(ctx, ctx.time, anomaly=draws.normal()[0])
    >>> parts = plugins.RandomStream("sky"), plugins.Globals(anomaly=0.0), Weather()
    >>> model = js.Model(*parts, step=js.months(1))
    """

    def __init__(self, name: str) -> None:
        self.name = text(name, "RandomStream(name=)")

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"turn": np.int64(0), "seed": np.zeros(2, np.uint32), "reseeded": np.False_}

    @must_use
    @names_wrong_types
    def draw(self, ctx: Context, size: int = 1) -> tuple[Context, Draws]:
        """Take the stream's next random numbers.

        Args:
            ctx: the run's context.
            size: how many numbers to take, as a plain Python integer. By default 1.

        Returns:
            The updated context, and a `Draws` whose methods, such as `uniform()`, give [size]
            numbers.
        """
        state, size = ctx.states[self.name], whole(size, "RandomStream.draw(size=)", 1)
        seed = jnp.where(state["reseeded"], state["seed"], ctx.seed)
        draws = Draws(seed, f"stream {self.name}", mixed((arange(size), 0), state["turn"]), 0)
        return ctx.with_entries(self.name, turn=state["turn"] + 1), draws

    @must_use
    @names_wrong_types
    def reseed(self, ctx: Context, seed: ArrayLike) -> Context:
        """Start the stream afresh from a seed of its own, whatever the run's seed is.

        Args:
            ctx: the run's context.
            seed: a whole number.

        Returns:
            The updated context.
        """
        own = jnp.stack(mixed(words_for("reseed"), seed))
        state = {"turn": jnp.int64(0), "seed": own, "reseeded": jnp.array(True)}
        return ctx.with_state(self.name, state)
