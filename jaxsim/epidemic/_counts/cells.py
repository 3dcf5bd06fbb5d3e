"""A population as cells of people who are alike, which tables and an `among` read as people."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Column, InputError, Model
from jaxsim.kit import Node
from jaxsim.kit.arrays import arange
from jaxsim.kit.inputs import SEX_WORDS, is_traced, number, position_of, real_array
from jaxsim.kit.people import Multiplier, Selection
from jaxsim.kit.rates import AGE as BY_AGE
from jaxsim.kit.rates import Piecewise
from jaxsim.kit.tables import cells_from, check_shared_bands, is_table
from jaxsim.kit.time import YEAR
from jaxsim.plugins import AgeGroups

AGE = "age"
MOST_CELLS, _MOST_BANDS = 100_000, 200
_JUST_PAST = 1e-4  # days, by which a cell's people are older than its band's start


class HeadCount(Node):
    """Counts by some axes, as the user labelled them. Ages are lower bounds in years.

    Attributes:
        counts: [*axes]
    """

    keeps_arguments = False
    static = ("axes", "where")

    def __init__(self, given: Any, where: str) -> None:
        self.where = where
        self.axes: tuple[tuple[str, tuple[Any, ...]], ...] = ()
        if not is_table(given):
            self.counts: Any = given if is_traced(given) else number(given, where, 1)
            return
        cells = cells_from(given, where)
        cells.check(where, 0, np.inf)
        if odd := {"year", "date", "day_of_year", "duration"} & cells.labels.keys():
            raise InputError(where, f"it varies by {min(odd)}", "Give the people at the start")
        if cells.period or cells.rules:
            raise InputError(where, "it is a rate, or has `fill`", "Give plain counts")
        if AGE in cells.ends:
            check_shared_bands(cells, where)
        found = {axis: np.unique(own, return_inverse=True) for axis, own in cells.labels.items()}
        self.axes = tuple((axis, tuple(own[0].tolist())) for axis, own in found.items())
        if (bands := len(dict(self.axes).get(AGE, ()))) > _MOST_BANDS:
            cause = f"it has {bands:,} ages, and so seems to list people and not their counts"
            raise InputError(where, cause, f"Give the count in each of up to {_MOST_BANDS} bands")
        shape = tuple(len(labels) for _, labels in self.axes)
        check_size(math.prod(shape), where)
        place = np.ravel_multi_index([own[1] for own in found.values()], shape)
        if (uses := np.bincount(place)).max() > 1:
            at = cells.place(where, np.argmax(uses[place] > 1))
            raise InputError(at, "it is given twice", "Give one count for each group of people")
        row = np.zeros(math.prod(shape), np.intp)
        row[place] = np.arange(place.size) + 1
        xp: Any = jnp if is_traced(cells.values) else np
        self.counts = xp.append(0.0, xp.asarray(cells.values, float))[row].reshape(shape)


def check_size(cells: int, where: str) -> None:
    if cells > MOST_CELLS:
        cause = f"it makes {cells:,} compartments, and the limit is {MOST_CELLS:,}"
        raise InputError(where, cause, "Use wider bands or fewer columns, or simulate people")


def lower_ages(labels: Sequence[str]) -> tuple[float, ...]:
    """In years, of bands such as "15-49"."""
    bands = cells_from({AGE: dict.fromkeys(labels, 1.0)}, AGE)
    return tuple(real_array(bands.labels[AGE], AGE).tolist())


@dataclass(frozen=True)
class Layout:
    """The axes whose product is the cells.

    Attributes:
        axes: each with its values: a column's codes or numbers, or lower bounds of age in years.
        columns: those of the model's people.
        groups: each `AgeGroups`, with its lower bounds.
    """

    axes: tuple[tuple[str, tuple[float, ...]], ...]
    columns: tuple[Column, ...]
    groups: tuple[tuple[str, tuple[float, ...]], ...]
    where: str

    @classmethod
    def of(cls, population: HeadCount, model: Model) -> tuple[Layout, Any]:
        """Also returns the counts, [*axes]."""
        groups = {each.name: lower_ages(each.labels) for each in model.components_of(AgeGroups)}
        axes: list[tuple[str, tuple[float, ...]]] = []
        counts, where = population.counts, population.where
        for position, (name, labels) in enumerate(population.axes):
            values = _values(model, name, labels, where)
            if name in groups:
                name, values = AGE, [groups[name][int(code)] for code in values]
            if name in dict(axes) or len(set(values)) < len(values):
                raise InputError(where, f"it gives '{name}' in two ways", "Keep one")
            counts = counts.take(np.argsort(values), position)
            axes.append((name, tuple(sorted(values))))
        return cls(tuple(axes), dict(model.layout)["people"], tuple(groups.items()), where), counts

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for _, values in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def with_axis(self, name: str, size: int) -> Layout:
        return replace(self, axes=(*self.axes, (name, tuple(range(size)))))

    def without(self, name: str) -> Layout:
        return replace(self, axes=tuple(axis for axis in self.axes if axis[0] != name))

    def position(self, name: str) -> int:
        return list(dict(self.axes)).index(name)

    def along(self, name: str) -> NDArray[Any]:
        """[cells] each one's value on an axis."""
        if name not in dict(self.axes):
            remedy = f"Give its counts by '{name}' too"
            raise InputError(self.where, f"the model depends on '{name}', which it lacks", remedy)
        place = np.indices(self.shape)[self.position(name)].ravel()
        return np.array(dict(self.axes)[name])[place]

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def values(self, name: str) -> NDArray[Any]:
        """[cells] those of a people column. One that is no axis has its default."""
        column = self.column(name)
        if bounds := dict(self.groups).get(name):
            self.check_ages(bounds, f"'{name}'")
            return np.searchsorted(bounds, self.along(AGE) + 1e-9, "right").astype(np.int32) - 1
        has_default = column.default is not None and float(column.default) >= 0
        values = (
            np.full(self.size, column.default)
            if has_default and name not in dict(self.axes)
            else self.along(name)
        )
        return values.astype({int: np.int32, float: np.float64, bool: np.bool_}[column.dtype])

    def check_ages(self, bounds: Sequence[float], user: str) -> None:
        """Refuse an age, in years, at which something changes inside a band."""
        for bound in (bound for bound in bounds if 0 < bound < np.inf):
            ages = self.along(AGE)
            if bound > ages.min() and abs(ages - bound).min() > 1e-6:
                cause = f"{user} has a change at the age of {bound:.4g}, inside one of its bands"
                raise InputError(self.where, cause, "Give it a band that starts at that age")

    def ready(self, part: Any, model: Model) -> Any:
        """A component, with its tables made ready for cells, which have no columns of bands."""

        def is_tabled(node: Any) -> bool:
            return isinstance(node, Multiplier | Selection | Piecewise)

        def made_ready(node: Any) -> Any:
            user = f"'{part.name}'"
            if isinstance(node, Selection) and node.ages is not None:
                self.check_ages(node.ages, user)
            if (
                isinstance(node, Piecewise)
                and BY_AGE in node.clocks
                and not is_traced(node.curves.edges)
            ):
                self.check_ages(node.curves.edges / YEAR, user)
            if not isinstance(node, Multiplier):
                return node
            if node.bounds_along("duration"):
                cause = f"{user} has a table by `duration`, and counts and R0 hold no dates"
                raise InputError(self.where, cause, "Give each stretch of time a state of its own")
            self.check_ages([days / YEAR for days in node.bounds_along(AGE)], user)
            return node.bound(model, at_moments=True).replace(scaling=node.scaling)

        return jax.tree.map(made_ready, part, is_leaf=is_tabled)


def _values(model: Model, name: str, labels: Sequence[Any], where: str) -> list[float]:
    column = None if name == AGE else model.column(name, where)
    if column is None or not column.labels:
        return real_array(np.array(labels), f"{where}, '{name}'").tolist()
    known, texts = [*map(str, column.labels)], [str(label) for label in labels]
    if name == "sex":
        texts = [
            own if position_of(own, known) is not None else SEX_WORDS.get(own.lower(), own)
            for own in texts
        ]
    return [Column(name, labels=tuple(known)).code_of(text) for text in texts]


class CellRows:
    """Cells in the guise of `Rows`. Everyone is as old as their band's start.

    Args:
        derived: further columns, each a function of the rows.
        copies: of all the cells, one after another.
    """

    def __init__(
        self,
        layout: Layout,
        time: Any,
        derived: Mapping[str, Callable[[Any], Any]],
        copies: int = 1,
    ) -> None:
        self._layout, self.time, self._derived, self._copies = layout, time, derived, copies
        self.index = arange(layout.size * copies) + 1
        self.alive = self.index > 0

    def fixing(self, name: str, value: int) -> Any:
        """With one value of a column for all."""
        derived = {**self._derived, name: lambda rows: jnp.full_like(rows.index, value)}
        return CellRows(self._layout, self.time, derived, self._copies)

    def __contains__(self, name: str) -> bool:
        if name == "birth":
            return AGE in dict(self._layout.axes)
        return name[0] != "_" and any(column.name == name for column in self._layout.columns)

    def column(self, name: str) -> Column:
        return self._layout.column(name)

    def __getitem__(self, name: str) -> Array:
        if name in self._derived:
            return self._derived[name](self)
        if name in ("_alive", "death"):
            return self.alive if name == "_alive" else self.index * np.nan
        if name == "birth":
            return self.time - jnp.tile(self._layout.along(AGE) * YEAR + _JUST_PAST, self._copies)
        return jnp.tile(self._layout.values(name), self._copies)
