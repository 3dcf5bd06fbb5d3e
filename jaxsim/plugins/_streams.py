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
    """A named stream, independent of all others, that keeps its own place."""

    def __init__(self, name: str) -> None:
        self.name = text(name, "RandomStream(name=)")

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def state(self, capacity: Mapping[str, int]) -> Any:
        return {"turn": np.int64(0), "seed": np.zeros(2, np.uint32), "reseeded": np.False_}

    @must_use
    @names_wrong_types
    def draw(self, ctx: Context, size: int = 1) -> tuple[Context, Draws]:
        """The stream's next numbers, as for a batch of `size` people."""
        state, size = ctx.states[self.name], whole(size, "RandomStream.draw(size=)", 1)
        seed = jnp.where(state["reseeded"], state["seed"], ctx.seed)
        draws = Draws(seed, f"stream {self.name}", mixed((arange(size), 0), state["turn"]), 0)
        return ctx.with_entries(self.name, turn=state["turn"] + 1), draws

    @must_use
    @names_wrong_types
    def reseed(self, ctx: Context, seed: ArrayLike) -> Context:
        """Start the stream afresh from a whole number, whatever the run's seed."""
        own = jnp.stack(mixed(words_for("reseed"), seed))
        state = {"turn": jnp.int64(0), "seed": own, "reseeded": jnp.array(True)}
        return ctx.with_state(self.name, state)
