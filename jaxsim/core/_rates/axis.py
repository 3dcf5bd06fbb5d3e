"""Where people stand along a table's axes of people columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.labels import SEX_WORDS, position_of
from jaxsim.core._kernels.arrays import take
from jaxsim.core._tables.table import Rows

_MAX_SPAN = 1_000_000


@dataclass(frozen=True)
class Axis:
    """One axis of a table, whose labels are values of a people column.

    Args:
        name: the name of the people column.
        labels: the column's labels or whole numbers, in the table's order.
        open_top: whether whole numbers above the greatest label use that label. False by default.
        optional: the column's labels that the table may leave out, in lower case, or True for any.
            None by default.
        as_written: whether the labels have kept their letter case. By default they are taken to
            have lost it, as those read from a table do.
        fill: the table's optional rule for filling gaps, which places numbers that are not labels.
    """

    name: str
    labels: tuple[Any, ...]
    open_top: bool = False
    optional: tuple[str, ...] | bool = ()
    as_written: bool = False
    fill: str | None = field(default=None, repr=False)

    def index(self, people: Rows, where: str) -> Array:
        """Find each person's position on the axis.

        Args:
            people: rows of people.
            where: what error messages call the table.

        Returns:
            [people] positions in `labels`, with -1 for anyone who has none.
        """
        column, values = people.column(self.name), people[self.name].astype(jnp.int32)
        where = f"{where}, axis '{self.name}'"
        if column.labels:
            return take(self._places_of(column, where), values)
        if isinstance(self.labels[0], str) or (column.dtype is float and not self.fill):
            remedy = "Use a column of whole numbers, or one with labels"
            if column.dtype is float:
                remedy += f". For bands of this one, give fill={{'{self.name}': 'previous'}}"
            raise InputError(where, "its labels cannot be matched with that column", remedy)
        low, high = min(self.labels), max(self.labels)
        if high - low > _MAX_SPAN:
            raise InputError(where, f"its labels span more than {_MAX_SPAN:,}", "Renumber them")
        places = np.full(high - low + 3, -1, np.int32)
        places[np.array(self.labels) - low + 1] = np.arange(len(self.labels))
        if self.open_top or self.fill:
            places[-1] = places[-2]
        if self.fill in ("nearest", "linear"):
            places[0] = places[1]
        if column.dtype is not float:
            return take(places, values - (low - 1))
        whole = jnp.floor(people[self.name] + (0 if self.fill == "previous" else 0.5))
        place = take(places, (jnp.clip(whole, low - 1, high + 1) - (low - 1)).astype(jnp.int32))
        return jnp.where(jnp.isnan(whole), -1, place)

    def _places_of(self, column: Column, where: str) -> NDArray[np.int32]:
        """For each of the column's codes, the place of its label."""
        if not self.as_written:
            column.check_case(self.labels, where)
        known, places = [*map(str, column.labels)], np.full(len(column.labels), -1, np.int32)
        for place, label in enumerate(self.labels):
            if self.name == "sex" and position_of(str(label), known) is None:
                label = SEX_WORDS.get(str(label).lower(), label)
            if (code := position_of(str(label), known)) is None:
                raise InputError(where, f"{label!r} is unknown", f"Use {', '.join(known)}")
            if places[code] >= 0:
                raise InputError(where, f"'{known[code]}' is given twice", "Keep one spelling")
            places[code] = place
        for label in (known[code] for code in np.flatnonzero(places < 0)):
            if self.optional is not True and label.lower() not in (self.optional or ()):
                raise InputError(where, f"'{label}' is missing", "Add its rows, if only of 0")
        return places


def stratum_of(
    axes: Sequence[Axis], people: Rows, where: str, fixed: Mapping[str, ArrayLike] | None = None
) -> tuple[Array, Array, Array]:
    """Find each person's stratum in a table with several axes.

    Args:
        axes: the table's axes, in order.
        people: rows of people.
        where: what error messages call the table.
        fixed: optional positions, by name, on axes that are not to be read from people's columns.

    Returns:
        Three arrays [people]: the index into the flattened strata; whether an `optional` axis lacks
        the person's value; and whether any other axis lacks it.
    """
    stratum = jnp.zeros_like(people.index)
    left_out = unknown = jnp.zeros(stratum.shape, bool)
    for axis in axes:
        index = fixed[axis.name] if fixed and axis.name in fixed else axis.index(people, where)
        if axis.optional:
            left_out |= jnp.less(index, 0)
        else:
            unknown |= jnp.less(index, 0)
        stratum = stratum * len(axis.labels) + jnp.maximum(index, 0)
    return stratum, left_out, unknown
