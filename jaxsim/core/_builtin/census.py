"""Counts of the living, by their columns and age."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.argument_types import Values
from jaxsim.core._base.column import Bounds, listed
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.units import OLDEST, SLACK, YEAR
from jaxsim.core._base.user_arrays import in_years, plain_array
from jaxsim.core._model.extension import Extension, Needs
from jaxsim.core._model.output import Output, OutputKind
from jaxsim.core._rates.axis import Axis
from jaxsim.core._rates.strata_labels import as_labels
from jaxsim.core._state.context import Context
from jaxsim.core._tables.table import Rows


def _in_years(ages: Any) -> list[float]:
    """Whole numbers stay so, as they label an axis."""
    given = plain_array(listed(ages), "Census(age=)")
    years = given if given.dtype.kind in "iu" else in_years(given, "Census(age=)", dates=False)
    if years.ndim != 1 or np.isnan(years).any():
        remedy = "Give the lower bound of each band, as in [0, 15, 65]"
        raise InputError("Census(age=)", "a bound is not a number", remedy)
    if np.sum(years > OLDEST) > 1:  # one may be meant to close the last band
        caution("Census(age=)", f"it goes up to {years.max():g} years", "Give ages in years")
    return years.tolist()


class Census(Extension):
    """A component that counts the living at each report, by age and by their columns.

    It adds one output, with an axis for each column in `by` and then `age`. People whose values are
    not listed, or who are younger than the first age, are not counted.

    Args:
        name: the name of the output.
        age: the lower bounds of bands of age, in years. The last band is open. By default the count
            is not split by age.
        by: the values to count, as a keyword for each people column.

    >>> import jaxsim as js
    >>> pyramid = js.Census("pyramid", sex=["male", "female"], age=range(0, 105, 5))
    >>> list(pyramid.outputs()["pyramid"].coords)
    ['sex', 'age']
    """

    not_in_metadata = ("_bounds",)
    independent = True
    static = ("axes", "ages")

    def __init__(self, name: str, *, age: Sequence[float] | None = None, **by: Values) -> None:
        self.name, self.ages = name, Bounds(() if age is None else _in_years(age))
        self._bounds = np.array(self.ages, np.float64)  # years
        labels = {n: as_labels(listed(own), f"Census({n}=)").tolist() for n, own in by.items()}
        axes = (Axis(n, tuple(own), optional=True, as_written=True) for n, own in labels.items())
        self.axes = tuple(axes)
        if age is not None and not (self.ages and np.all(np.diff(self.ages) > 0)):
            raise InputError("Census(age=)", "the bounds do not rise", "List them in order")
        for axis in self.axes:
            if not 0 < len(set(axis.labels)) == len(axis.labels):
                cause = "its values are missing or repeated"
                raise InputError(f"Census({axis.name}=)", cause, "List each once")

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def reads(self) -> Sequence[str]:
        return [axis.name for axis in self.axes]

    def outputs(self) -> Mapping[str, Output]:
        coords = {axis.name: axis.labels for axis in self.axes}
        coords |= {"age": self.ages} if self.ages else {}
        return {self.name: Output("people alive", coords=coords)}

    def output_kinds(self) -> Mapping[str, OutputKind]:
        return {self.name: "by person"}

    def person_parts(self, ctx: Context, output: str, people: Rows) -> tuple[Array, int]:
        cell, counted = self._cells(ctx, people)
        return jnp.where(counted, cell, -1), 1

    @property
    def _shape(self) -> list[int]:
        return [len(labels) for labels in self.outputs()[self.name].coords.values()]

    def _cells(self, ctx: Context, people: Rows) -> tuple[Array, Array]:
        """Each person's flat cell, and whether they are in one."""
        places = [axis.index(people, f"Census '{self.name}'") for axis in self.axes]
        if self.ages:
            age = (ctx.time - people["birth"]) / YEAR + SLACK
            places.append(jnp.searchsorted(self._bounds, age, "right", method="scan_unrolled") - 1)
        cell, counted = jnp.zeros_like(people.index), people["_alive"]
        for place, size in zip(places, self._shape, strict=True):
            cell, counted = cell * size + place, counted & (place >= 0)
        return cell, counted

    def report(self, ctx: Context) -> Mapping[str, Array]:
        cell, counted = self._cells(ctx, ctx.people.all())
        cells = jnp.zeros(math.prod(self._shape), jnp.int32)
        counts = cells.at[jnp.where(counted, cell, cells.size)].add(1, mode="drop")
        return {self.name: counts.reshape(self._shape)}
