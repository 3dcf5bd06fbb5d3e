"""Multipliers that differ between people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.column import Column, listed
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.labels import folded
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import number
from jaxsim.core._model.model import Model
from jaxsim.core._rates.lookup import Lookup
from jaxsim.core._tables.table import Rows

Factor = float | str | Lookup  # a string names a people column
Factors = Factor | Sequence[Factor]

# Labels whose codes, 0 and 1, are the factors that they stand for.
_SWITCHES = {("no", "yes"), ("off", "on"), ("false", "true"), ("closed", "open"), ("0", "1")}
_BY_PERSON = "For a value by group, give a Lookup; for each person's own, the name of a column"


def check_factor(column: Column, where: str, remedy: str) -> None:
    """Refuse to multiply by a column or property that holds no amounts."""
    coded = column.labels and tuple(map(folded, column.labels)) not in _SWITCHES
    if coded or column.link or column.is_time:
        kind = "labels" if coded else "ids" if column.link else "dates"
        raise InputError(where, f"'{column.name}' holds {kind}, which are no multipliers", remedy)


class Multiplier(Node):
    """A product of numbers, lookups, named columns, and whatever columns say they scale it."""

    static = ("named", "scaling")

    def __init__(self, factors: Factors, where: str) -> None:
        is_array = not isinstance(factors, list | tuple) and np.size(factors) > 1  # type: ignore[arg-type]
        if is_array or isinstance(factors, Mapping):
            raise InputError(where, "it is an array or a table of values", _BY_PERSON)
        given = listed(factors)
        self.named = tuple(factor for factor in given if isinstance(factor, str))
        self.scaling: tuple[str, ...] = ()
        self.lookups = [factor for factor in given if isinstance(factor, Lookup)]
        self.constant = 1.0
        for factor in given:
            if not isinstance(factor, str | Lookup):
                self.constant *= number(factor, where, 0)
        if len(given) > 1 and not (self.named or self.lookups):
            cause = f"the list's numbers are multiplied together, to {self.constant:g} for everyone"
            caution(where, cause, f"If that is meant, give the product. {_BY_PERSON}")

    def check(self, model: Model) -> None:
        """Refuse a named column that holds no amounts."""
        for column in (c for c in model.layout[0][1] if c.name in self.named):
            remedy = "Give a column of numbers, or a Lookup with a number for each label"
            check_factor(column, "a multiplier", remedy)

    def bound(self, model: Model, *targets: str) -> Multiplier:
        """With the columns that scale any of these targets."""
        self.check(model)
        scaling = [c for c in model.layout[0][1] if set(c.scales) & set(targets)]
        for column in scaling:
            check_factor(column, "Column(scales=)", "Give `scales` to a column of numbers")
        return self.replace(scaling=tuple(column.name for column in scaling))

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns that it depends on."""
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

    @property
    def largest(self) -> float:
        """The most that its numbers and lookups can come to."""
        return float(self.constant * np.prod([np.max(each._values) for each in self.lookups]))


class ServiceOrder(Multiplier):
    """An order of service, in which the lowest come first. Any column gives one."""

    def __init__(self, factors: Factors, where: str) -> None:
        super().__init__(factors, where)
        if bool(self.reads) == (self.constant == 0):
            cause = "it is the same for everyone, so it puts nobody first"
            raise InputError(where, cause, "Give a Lookup or the name of a column, or leave it out")
        if len(self.named) + len(self.lookups) > 1:
            cause = "its parts are multiplied together, not compared in turn"
            caution(where, cause, "Give one Lookup by several columns, or one column")

    def of(self, people: Rows) -> Array:
        if len(self.named) == 1 and not self.lookups:  # it may be negative, as dates of birth are
            return self.constant * people[self.named[0]].astype(jnp.float64)
        return super().of(people)
