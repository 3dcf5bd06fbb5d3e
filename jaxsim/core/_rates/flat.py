"""A table that does not vary, as its one number.

Such a table may still lack a label or begin too late, so the model is left a note to check that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import Node, being_made
from jaxsim.core._base.units import SAME_DATE
from jaxsim.core._model.extension import Bundle, Needs
from jaxsim.core._model.keepers import Keeper, Kept
from jaxsim.core._rates.axis import Axis
from jaxsim.core._rates.cells import is_traced
from jaxsim.core._rates.lookup import Lookup, on_clock

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model

_DATED = ("year", "date")


def simplest(table: Lookup) -> float | Lookup:
    """Its one number, if it has the same wherever it may be needed; or else itself."""
    if is_traced(table._values) or np.subtract(*table._extremes):
        return table
    values = table._values.reshape(-1, *(bounds.size + 1 for bounds in table._bounds))
    begun = values[:, *(slice(int(axis in _DATED), None) for axis in table._clocks)]
    # Which whole numbers a column will hold is known only in the run.
    if np.isnan(begun).any() or not all(isinstance(a.labels[0], str) for a in table._axes):
        return table
    if table._axes or begun.size < values.size:
        owner = being_made()
        if not isinstance(owner, Node) or isinstance(owner, Bundle):
            return table
        vars(owner)["_flat_tables"] = [*vars(owner).get("_flat_tables", ()), _Flattened(table)]
    return table._extremes[0]


class _Extent(NamedTuple):
    """What a table covers. It holds no arrays, so the compiled code is that of a plain number.

    Attributes:
        firsts: each axis of years or dates, with its first bound as the table has it.
    """

    where: str
    axes: tuple[Axis, ...]
    firsts: tuple[tuple[str, float], ...]


class _Flattened(Kept):
    keeps_arguments = False
    static = ("_reach",)

    def __init__(self, table: Lookup) -> None:
        clocks = zip(table._clocks, table._given, strict=True)
        firsts = tuple((axis, float(given[0])) for axis, given in clocks if axis in _DATED)
        self._reach = _Extent(table._where, tuple(table._axes), firsts)

    def kept_as(self, name: str) -> tuple[Self, Sequence[Keeper]]:
        return self, [_Covers(name, self._reach)]


class _Covers(Keeper):
    """It does nothing in a step."""

    static = ("_reach",)

    def __init__(self, name: str, reach: _Extent) -> None:
        self.name, self._reach = name, reach

    def engine_needs(self) -> Needs:
        return Needs(events="rare", deterministic=True, same_in_chunks=True)

    def check_model(self, model: Model) -> None:
        where, axes, _ = self._reach
        for axis in () if model._has_no_people else axes:
            axis._places_of(model.column(axis.name, where), f"{where}, axis '{axis.name}'")

    def check_dates(self, model: Model, start: float, end: float) -> None:
        for axis, first in self._reach.firsts:
            if start + SAME_DATE < on_clock(model.calendar, axis, np.array(first)):
                cause = f"its first {axis} is after the run's start"
                raise InputError(self._reach.where, cause, "Add a row for the time before it")
