"""A run that is under way, as a checkpoint holds it."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxsim.core._compiler.sources import source_digest
from jaxsim.core._loop import Place, joined
from jaxsim.core._setup import Setup

State = dict[str, Any]


def engine() -> str:
    """Only the code that saved a state knows what its arrays mean."""
    return source_digest()


def state_of(place: Place, setup: Setup) -> State:
    """Its arrays are the context's own, and last only until the run goes on."""
    return {
        "engine": engine(),
        "segment": place.segment,
        "step": place.step,
        "begun": place.begun,
        "rows": list(setup.capacities.rows.items()),
        "arrays": [np.asarray(leaf) for leaf in jax.tree.leaves(place.ctx)],
        "records": list(joined(place).items()),
    }


def place_of(state: State, setup: Setup) -> Place:
    """For a setup with at least the state's rows."""
    ctx = jax.tree.unflatten(jax.tree.structure(setup.blank()), state["arrays"])
    return Place(ctx, state["segment"], state["step"], state["begun"], (dict(state["records"]),))
