"""People by stratum: which cell each is in, and counts kept current."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsim.core._base.column import Column, listed, one_code
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.units import YEAR
from jaxsim.core._builtin.ages import age_groups, ages_reached
from jaxsim.core._builtin.among import Selection
from jaxsim.core._kernels.arrays import add_in, move_in, take
from jaxsim.core._model.bands import band_column
from jaxsim.core._model.model import Model
from jaxsim.core._tables.table import Rows

MAX_STRATA = 1_000_000

By = str | Sequence[str] | Mapping[str, Any]
_Values = tuple[tuple[str, tuple[Any, ...] | None], ...]


@dataclass(frozen=True)
class Strata:
    """A cross-classification of people by their columns and age. It is returned by `Strata.of`.

    Attributes:
        where: what error messages call the component.
        by: each column with its values. None stands for all of them, until `bound` lists them.
        bounds: the ages, in days, at which anyone changes group.
        groups: the group of someone who has reached each number of `bounds`, or -1 for no group.
        band: the name of the column that counts how many of the `bounds` each person has reached.
    """

    where: str
    by: _Values
    bounds: tuple[float, ...] = ()
    groups: tuple[int, ...] = ()
    band: str | None = None

    @classmethod
    def of(cls, where: str, by: By = ()) -> Strata:
        """Read a component's `by` argument.

        Args:
            where: what error messages call the component.
            by: the names of columns, or a dict from them to the values wanted. For "age", those are
                the lower bounds of groups in years, or bands such as "15-49". By default everyone
                is in one stratum.

        Returns:
            The `Strata`, on which to call `bound` once the model is known.
        """
        given = by if isinstance(by, Mapping) else dict.fromkeys(listed(by))
        axes = {name: None if values is None else listed(values) for name, values in given.items()}
        if "age" not in axes:
            return cls(where, tuple(axes.items()))
        if not axes["age"]:
            remedy = "Give their lower bounds, as in by={'age': [0, 15, 65]}"
            raise InputError(f"{where}, by", "it does not say what the groups of age are", remedy)
        bands = age_groups(axes["age"], f"{where}, by, 'age'")
        edges = sorted({age for band in bands.values() for age in band} - {0, math.inf})
        places = {low: place for place, (low, _) in enumerate(bands.values())}
        groups, bounds = (places.get(age, -1) for age in (0, *edges)), [a * YEAR for a in edges]
        band = band_column("age", bounds) if bounds else None
        axes["age"] = tuple(bands)
        return cls(where, tuple(axes.items()), tuple(bounds), tuple(groups), band)

    def bound(self, model: Model) -> Strata:
        """Check every column's values against the model.

        Args:
            model: the model that declares the columns.

        Returns:
            A copy that lists each column's values, spelt as the column spells them.
        """
        by = (
            (name, given if name == "age" else self._values(model.column(name, self.where), given))
            for name, given in self.by
        )
        strata = replace(self, by=tuple(by))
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
        names = (self.band if name == "age" else name for name, _ in self.by)
        return tuple(filter(None, names))

    def column(self, name: str, people: Any) -> Column:
        """Get the declaration of one axis.

        Args:
            name: the name of a column, or "age".
            people: the people table or some of its rows.

        Returns:
            The `Column`. For "age", its labels are the groups of age.
        """
        return Column(name, labels=self.coords[name]) if name == "age" else people.column(name)

    def cell(self, people: Rows, among: Selection | None = None, *, dead: bool = False) -> Array:
        """Find each person's stratum.

        Args:
            people: rows of people.
            among: a selection to which to keep. By default, everyone.
            dead: whether the dead have a stratum too. False by default.

        Returns:
            [people] indices into the flattened `shape`, with -1 for anyone who is left out.
        """
        inside = people.index > 0 if among is None else among.passes(people)
        inside = inside if dead else inside & people["_alive"]
        cell = jnp.zeros_like(people.index)
        for name, values in self.coords.items():
            if name == "age":
                reached = ages_reached(people, self.bounds, self.band)
                place = take(np.array(self.groups, np.int32), reached)
            else:
                place = place_among(people.column(name), values, people[name])
            cell, inside = cell * len(values) + place, inside & (place >= 0)
        return jnp.where(inside, cell, -1)


def place_among(column: Column, values: Sequence[Any], codes: Any) -> Array:
    """Find the positions of a column's values in a list of some of them.

    Args:
        column: the column's declaration.
        values: the labels or whole numbers to search.
        codes: an array of the column's codes, or one label.

    Returns:
        The position of each code in `values`, or -1 if it is not there.
    """
    known = np.array([column.code_of(value) for value in values], np.int32)
    codes = jnp.asarray(column.code_of(codes)).astype(jnp.int32)
    if np.array_equal(known, np.arange(known.size) + known[0]):
        return jnp.where((codes >= known[0]) & (codes <= known[-1]), codes - known[0], -1)
    order = np.argsort(known).astype(np.int32)
    near = take(order, jnp.searchsorted(known[order], codes, method="scan_unrolled"))
    return jnp.where(take(known, near) == codes, near, -1)


def moved(
    totals: Array, cell: Callable[[Rows], Array], before: Rows | None, after: Rows, values: Any = 1
) -> Array:
    """Flat totals, once people have taken their values from one cell to another."""
    if before is not None:
        totals = add_in(totals, cell(before), -values)
    return add_in(totals, cell(after), values)


def recounted(counts: Array, column: str, before: Rows | None, after: Rows) -> Array:
    """Update the counts of the living by one column, after some people have changed.

    Args:
        counts: [codes] the number alive with each code.
        column: the name of a column that is `checked`, so that all its codes are valid.
        before: those people's rows before the change, or None if they were not yet counted.
        after: their rows after the change.

    Returns:
        [codes] the updated counts.
    """
    new = jnp.where(after.alive, after[column], -1)
    if before is None:
        return add_in(counts, new, 1)
    return move_in(counts, jnp.where(before.alive, before[column], -1), new, 1, 1)
