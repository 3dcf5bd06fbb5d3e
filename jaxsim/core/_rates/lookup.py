"""Numbers that differ between people and over time."""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node
from jaxsim.core._kernels.arrays import take
from jaxsim.core._rates.rate import as_cells, strata_of
from jaxsim.core._rates.schedule import Axis, stratum_of
from jaxsim.core._tables.table import Rows


class Lookup(Node):
    """A number of 0 or more that depends on people's columns. Made as a `Rate` is, without `per`
    and time axes; or, for one column, from a mapping or Series.

    >>> by_age = Lookup(age_group={"0-17": 0.5, "18+": 1.0})
    """

    static = ("_axes",)

    def __init__(
        self, values: Values | None = None, *, value: str | None = None, **axes: Values
    ) -> None:
        name, only = next(iter(axes.items()), ("", None))
        if values is None and len(axes) == 1 and hasattr(only, "items"):
            pairs = list(only.items())  # type: ignore[union-attr]
            values, axes = [value for _, value in pairs], {name: [label for label, _ in pairs]}
        keys, cells = as_cells("Lookup", values, value, axes)
        if keys.keys() & {"age", "duration", "year"}:
            raise InputError("Lookup", "it cannot vary with time", "Use the column of AgeGroups")
        numbers = np.asarray(cells)
        if numbers.dtype.kind not in "biuf" or not np.all(np.isfinite(numbers) & (numbers >= 0)):
            raise InputError("Lookup", "a value is missing or negative", "Give numbers from 0 up")
        labels, cell = strata_of(keys, numbers.size, "Lookup")
        if not 0 < numbers.size == np.unique(cell).size == math.prod(map(len, labels.values())):
            remedy = f"Give one for each combination of {', '.join(labels)}"
            raise InputError("Lookup", "a value is missing or given twice", remedy)
        self._axes = tuple(Axis(name, known) for name, known in labels.items())
        self._values = numbers[np.argsort(cell)].astype(np.float64)

    def of(self, people: Rows) -> Array:
        """Each person's number; NaN for anyone that it does not cover."""
        cell, _, unknown = stratum_of(self._axes, people, "Lookup")
        return jnp.where(unknown, jnp.nan, take(self._values, cell))
