"""People by stratum: which cell each is in, and counts kept current."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.column import Column, listed, one_code
from jaxsim.core._base.errors import InputError
from jaxsim.core._kernels.arrays import add_in, move_in, take
from jaxsim.core._model.model import Model
from jaxsim.core._tables.table import Rows

MAX_STRATA = 1_000_000

By = str | Sequence[str] | Mapping[str, Any]
Among = Mapping[str, Any] | None
_Values = tuple[tuple[str, tuple[Any, ...] | None], ...]


@dataclass(frozen=True)
class Strata:
    """Cells made by crossing the values of columns, for the living who pass a filter.

    Attributes:
        by: each column, with its values; None for all of them until `bound`.
        among: the values that people must have in other columns.
    """

    where: str
    by: _Values
    among: _Values

    @classmethod
    def of(cls, where: str, by: By = (), among: Among = None) -> Strata:
        """From columns' names, or from a mapping of them to the values wanted."""
        axes = by if isinstance(by, Mapping) else dict.fromkeys(listed(by))
        if among is not None and not isinstance(among, Mapping):
            raise InputError(f"{where}, among", "it is not a mapping", "Write {'column': values}")

        def values(given: Mapping[str, Any]) -> _Values:
            return tuple((name, None if v is None else listed(v)) for name, v in given.items())

        return cls(where, values(axes), values(among or {}))

    def bound(self, model: Model) -> Strata:
        """With every column's values checked and listed, as the column spells them."""

        def values(given: _Values) -> _Values:
            return tuple((n, self._values(model.column(n, self.where), v)) for n, v in given)

        strata = replace(self, by=values(self.by), among=values(self.among))
        if strata.size > MAX_STRATA:
            cause = f"it has {strata.size:,} strata and the limit is {MAX_STRATA:,}"
            raise InputError(self.where, cause, "Use fewer columns or values")
        return strata

    def _values(self, column: Column, given: tuple[Any, ...] | None) -> tuple[Any, ...]:
        where = f"{self.where}, column '{column.name}'"
        known = column.labels or ((False, True) if column.dtype is bool else ())
        if column.dtype is float or not (known or given) or column.link:
            remedy = "Use a column with labels, or list its whole numbers, as in {'parity': [0, 1]}"
            raise InputError(where, "its values cannot be listed", remedy)
        codes = range(len(known)) if given is None else [one_code(column, v) for v in given]
        whole = all(isinstance(code, int | np.integer | np.bool_) for code in codes)
        if not (whole and 0 < len(set(codes)) == len(codes)) or (
            known and not set(codes) <= set(range(len(known)))
        ):
            raise InputError(where, f"{given} are not distinct values of it", "List each once")
        return tuple(known[int(code)] if known else int(code) for code in codes)

    @property
    def coords(self) -> dict[str, tuple[Any, ...]]:
        """The labels along each axis, as an `Output` takes them."""
        return {name: values or () for name, values in self.by}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns that it depends on."""
        return tuple(name for name, _ in (*self.by, *self.among))

    def passes(self, people: Rows) -> Array:
        """Which people the filter admits, dead or alive."""
        passes = people.index > 0
        for name, values in self.among:
            passes &= people.has(name, *values or ())
        return passes

    def cell(self, people: Rows, *, dead: bool = False) -> Array:
        """Each person's flat cell, or -1 for those in none."""
        inside = self.passes(people) if dead else self.passes(people) & people["_alive"]
        cell = jnp.zeros_like(people.index)
        for name, values in self.coords.items():
            place = place_among(people.column(name), values, people[name])
            cell, inside = cell * len(values) + place, inside & (place >= 0)
        return jnp.where(inside, cell, -1)


def place_among(column: Column, values: Sequence[Any], codes: Any) -> Array:
    """Where a column's codes, or a label, stand among some of its values; -1 if nowhere."""
    known = np.array([column.code_of(value) for value in values], np.int32)
    codes = jnp.asarray(column.code_of(codes)).astype(jnp.int32)
    if np.array_equal(known, np.arange(known.size) + known[0]):
        return jnp.where((codes >= known[0]) & (codes <= known[-1]), codes - known[0], -1)
    order = np.argsort(known).astype(np.int32)
    near = take(order, jnp.searchsorted(known[order], codes, method="scan_unrolled"))
    return jnp.where(take(known, near) == codes, near, -1)


def moved(
    totals: Array, strata: Strata, before: Rows | None, after: Rows, values: Any = 1
) -> Array:
    """Flat totals, once people have taken their values from one cell to another."""
    if before is not None:
        totals = add_in(totals, strata.cell(before), -values)
    return add_in(totals, strata.cell(after), values)


def recounted(counts: Array, column: str, before: Rows | None, after: Rows) -> Array:
    """As `moved`, for the living by the codes of one checked column."""
    new = jnp.where(after.alive, after[column], -1)
    if before is None:
        return add_in(counts, new, 1)
    return move_in(counts, jnp.where(before.alive, before[column], -1), new, 1, 1)
