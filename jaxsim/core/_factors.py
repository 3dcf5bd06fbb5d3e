"""Multipliers that differ between people."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxsim.core._column import listed
from jaxsim.core._model import Model
from jaxsim.core._node import Node
from jaxsim.core._strata import Lookup
from jaxsim.core._table import Rows
from jaxsim.core._units import number

Factor = float | str | Lookup  # a string names a people column
Factors = Factor | Sequence[Factor]


class Multiplier(Node):
    """A product of numbers, lookups, named columns, and whatever columns say they scale it."""

    static = ("named", "scaling")

    def __init__(self, factors: Factors, where: str) -> None:
        given = listed(factors)
        self.named = tuple(factor for factor in given if isinstance(factor, str))
        self.scaling: tuple[str, ...] = ()
        self.lookups = [factor for factor in given if isinstance(factor, Lookup)]
        self.constant = 1.0
        for factor in given:
            if not isinstance(factor, str | Lookup):
                self.constant *= number(factor, where, 0)

    def bound(self, model: Model, *targets: str) -> Multiplier:
        """With the columns that scale any of these targets."""
        scaling = (c.name for c in model.layout[0][1] if set(c.scales) & set(targets))
        return self.replace(scaling=tuple(scaling))

    @property
    def reads(self) -> tuple[str, ...]:
        looked_up = (axis.name for lookup in self.lookups for axis in lookup._axes)
        return (*self.named, *self.scaling, *looked_up)

    def of(self, people: Rows) -> Array:
        """Each person's multiplier; NaN if any part is negative or missing."""
        product = jnp.broadcast_to(self.constant, people.index.shape)
        for name in (*self.named, *self.scaling):
            product *= jnp.where(people[name] >= 0, people[name], jnp.nan)
        for lookup in self.lookups:
            product *= lookup.of(people)
        return product
