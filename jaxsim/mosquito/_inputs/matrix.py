"""Matrices of where mosquitoes go and people spend their time, as users give them."""

from __future__ import annotations

from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np

from jaxsim.core import InputError
from jaxsim.io.files import read_table
from jaxsim.kit import Node
from jaxsim.kit.inputs import folded, is_traced
from jaxsim.kit.tables import cells_from, is_table
from jaxsim.mosquito._inputs.named_arrays import (
    as_written,
    check_once,
    named,
    numbers,
    with_own_labels,
)
from jaxsim.mosquito._inputs.places import Labels, Places
from jaxsim.mosquito._inputs.sparse import Sparse

_ROUNDING = 1e-6  # what a row's sum may be off by, as it is in float32


class Matrix(Node):
    """Shares from each place of one axis to those of another. None is "stay where you are"."""

    static = ("where", "axes", "labels")

    def __init__(self, values: Any, where: str, source: str, target: str) -> None:
        self.where, self.axes = where, (source, target)
        self.labels: tuple[Labels | int, ...] | None = None
        self.entries: Any = None  # rows, columns and shares; until it is bound
        self.sparse: Any = None
        if values is None:
            return
        names = ("row", "column")
        if isinstance(values, PathLike) or (isinstance(values, str) and is_table(values)):
            values = read_table(values).frame
        if hasattr(values, "tocoo"):
            cells = values.tocoo(copy=True)
            cells.sum_duplicates()
            self.labels, entries = tuple(map(int, cells.shape)), (cells.row, cells.col, cells.data)
        elif hasattr(values, "columns") or hasattr(values, "to_frame"):
            names, entries = self._from_table(values)
        else:
            entries = self._from_array(values)
        rows, columns, shares = *entries[:2], numbers(entries[2], where)
        if not is_traced(shares):
            if (wrong := ~((shares >= 0) & (shares <= 1 + _ROUNDING))).any():
                k = wrong.argmax()
                ends = zip(names, self.labels or (), (rows[k], columns[k]), strict=True)
                at = ", ".join(f"{n} {i + 1 if isinstance(v, int) else v[i]}" for n, v, i in ends)
                cause = f"it holds {shares[k]:g} at {at}"
                raise InputError(where, cause, "Give shares from 0 to 1")
            rows, columns, shares = (part[shares > 0] for part in (rows, columns, shares))
        self.entries = rows, columns, shares

    def _order(self, names: Any) -> tuple[str, str]:
        """The names of the axes that it goes from and to."""
        source, target = self.axes
        pairs = [("from", "to"), (f"from_{source}", f"to_{target}")]
        if source != target:
            pairs.append(self.axes)
        for pair in pairs:
            if sorted(pair) == sorted(names):
                return pair
        remedy = f"Name them '{pairs[-1][0]}' and '{pairs[-1][1]}'"
        remedy += "; a table has a row for each pair, with those two columns and then the share"
        raise InputError(self.where, f"it has the axes {list(names)}", remedy)

    def _from_table(self, table: Any) -> tuple[Any, ...]:
        cells = cells_from(_as_pairs(table), self.where)
        keys = {name.strip().lower(): column for name, column in cells.labels.items()}
        names = self._order(keys)
        ends = [as_written({name: keys[name]}, self.where) for name in names]
        self.labels = tuple(labels for axes, _ in ends for labels in axes.values())
        rows, columns = (index for _, index in ends)
        check_once(keys, rows * (columns.max(initial=0) + 1) + columns, self.where)
        return names, (rows, columns, cells.values)

    def _from_array(self, array: Any) -> tuple[Any, ...]:
        values, axes, _ = named(array, self.where)
        if values.ndim != 2:
            remedy = "Give a row for each {} and a column for each {}".format(*self.axes)
            raise InputError(self.where, f"it has the shape {values.shape}", remedy)
        if axes:
            order = self._order(axes)
            self.labels = tuple(axes[name] for name in order)
            values = values if order == tuple(axes) else values.T
        else:
            self.labels = tuple(with_own_labels(array, self.where)[1])
        rows, columns = np.nonzero(np.ones(values.shape) if is_traced(values) else values)
        return rows, columns, values[rows, columns]

    def _bound(self, places: Places) -> Matrix:
        """In the landscape's order, with every row checked."""
        height, width = map(places.count, self.axes)
        if self.labels is None:
            if width not in (1, height):
                cause = f"there are {height} by {self.axes[0]} and {width} by {self.axes[1]}"
                raise InputError(self.where, f"it has no default, as {cause}", "Give the matrix")
            own, targets = np.arange(height), np.arange(height) % width
            with suppress(InputError):  # namesakes belong together, in whatever order
                targets = places.positions(self.axes[1], getattr(places, self.axes[0]), self.where)
            return self.replace(sparse=Sparse(own, targets, np.ones(height), (height, width)))
        old = self.sparse
        *ends, shares = self.entries or (old.rows, old.columns, old.shares)
        rows, columns = (
            places.positions(axis, labels, self.where)[end]
            for axis, labels, end in zip(self.axes, self.labels, ends, strict=True)
        )
        if not is_traced(shares):
            shares = shares / self._sums(places, rows, columns, shares)[rows]
        order = np.lexsort((columns, rows))
        sparse = Sparse(rows[order], columns[order], shares[order], (height, width))
        labels = tuple(getattr(places, axis) for axis in self.axes)
        return self.replace(labels=labels, entries=None, sparse=sparse)

    def _sums(self, places: Places, rows: Any, columns: Any, shares: Any) -> Any:
        sums = np.bincount(rows, shares, places.count(self.axes[0]))
        if (wrong := abs(sums - 1) > _ROUNDING).any():
            row = wrong.argmax()
            label = getattr(places, self.axes[0])[row]
            cause = f"the row of {self.axes[0]} {label!r} sums to {sums[row]:.9g}"
            remedy = "Make each row sum to 1"
            if shares.size and np.allclose(np.bincount(columns, shares), 1):
                remedy += ". Its columns do, so transpose it"
            raise InputError(self.where, cause, remedy)
        return np.where(abs(sums - 1) < 1e-14, 1, sums)  # so that binding twice changes no bit


def _as_pairs(table: Any) -> Any:
    """A square table, with the same places down its side and along its top, by `from` and `to`."""
    if not hasattr(table, "columns") or table.columns.name is not None or table.columns.empty:
        return table
    for square in (table, table.set_index(table.columns[0])):
        sides = [sorted(folded(str(label)) for label in axis) for axis in square.axes]
        if sides[0] == sides[1] and not all(label.isdecimal() for label in sides[0]):
            return square.rename_axis(index="from", columns="to").stack()
    return table
