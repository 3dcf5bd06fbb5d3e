"""Who receives what comes in rounds, where the same people tend to be reached each time."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxsim.kit.inputs import number


def correlation_of(given: Any, where: str) -> float:
    return number(given, where, 0, 1)


def luck_in_round(lifelong: Array, fresh: Array, correlation: Any) -> Array:
    """From two uniform numbers, one below which a coverage reaches the person. Its normal scores in
    two rounds have this correlation, as in malariasimulation."""
    return ndtr(jnp.sqrt(correlation) * ndtri(lifelong) + jnp.sqrt(1 - correlation) * ndtri(fresh))
