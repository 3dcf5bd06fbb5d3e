"""Fixed-capacity tables. Row 0 is nobody: it reads as zeros and ignores writes."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._base.column import Column, DenseColumn, ScannedColumn, listed
from jaxsim.core._base.errors import InputError, did_you_mean
from jaxsim.core._base.pytree import Node
from jaxsim.core._base.units import YEAR
from jaxsim.core._hook_checks.authorship import is_called_by_user
from jaxsim.core._hook_checks.returned_values import must_use
from jaxsim.core._hook_checks.watch import watching
from jaxsim.core._kernels.arrays import add_at, arange, put, running_sum, take

# Columns that a table may leave unstored, as they follow from the row's number and whether it
# is in use. An ageless population has no `birth` at all.
_IMPLIED = {
    "_id": lambda index, used: index,
    "_slot": lambda index, used: index,
    "_identity_low": lambda index, used: index,
    "_identity_high": lambda index, used: index * 0,
    "_alive": lambda index, used: used,
    "death": lambda index, used: index * np.nan,
}
_AGE_TICKS = 2.0**30  # in a year: an age is rounded to them, so that it is whole on a birthday


def no_ages() -> InputError:
    cause = "it has no column 'birth' or 'age', and the model uses ages"
    return InputError("people table", cause, "Add it")


class Rows:
    """Some rows of a table, such as a batch of people. `rows["sex"]` has one value for each row.

    It is returned by `ctx.people[slots]` and `ctx.people.all()`, and is passed to a risk's `draw`.
    A column with labels holds their integer codes, but can be compared with a label, as in
    `rows["sex"] == "male"`. Rows are read-only: change people with `Context.update`.

    A batch has unused places, which read as zeros, and `ctx.people.all()` also has spare rows and
    the dead. Use `alive` when you choose or count people.

    Attributes:
        index: [rows] each row's number in its table, which for people is their slot. It is 0 at an
            unused place, and can be given as `who`.

    >>> def older_smokers(ctx):
    ...     people = ctx.people.all()
    ...     chosen = people.alive & (people.age >= 65) & people.has("smoking", "current")
    ...     return chosen.sum()
    """

    # Without a dict, so that `people.sex = ...` is an error.
    __slots__ = ("_blocks", "_new", "_rows", "_table", "index")
    __iter__ = None

    def __init__(self, table: Table, index: Array, blocks: Sequence[Any]) -> None:
        self.index, self._table, self._blocks = index, table, blocks
        self._rows = index
        self._new: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str):
            raise InputError("Rows", "it takes a column's name", "Choose rows with rows.only(mask)")
        if name in ("age", "id") and name not in self:
            return getattr(self, name)
        # Not kept: a value first read inside a loop or branch cannot be used outside it.
        values = self._new[name] if name in self._new else self._stored(name)
        if watch := watching():
            watch.note_read(self.index, self.column(name), values)
        return values

    def __contains__(self, name: str) -> bool:
        return name in self._table

    def _stored(self, name: str) -> Array:
        column, table = self.column(name), self._table
        if name in table.implied:
            if name not in _IMPLIED:
                raise no_ages()
            if name == "_identity_low" and table.numbering is not None:
                return table.numbering[0] + (self._rows - 1) * table.numbering[1]
            return _IMPLIED[name](self._rows, (self._rows > 0) & (self._rows < table.size))
        block, position = table.place(name)
        values = self._blocks[block]
        if isinstance(values, list):
            values = values[position or 0]
        elif position is not None:
            values = lax.index_in_dim(values, position, -1, keepdims=False)
            if self._blocks is table.blocks:  # or a later write would have to copy the whole block
                values = lax.optimization_barrier(values)
        return column.cast(values, values.shape)

    @property
    def alive(self) -> Array:
        """[rows] True for each of these rows of the people table that holds a living person."""
        alive = self["_alive"] & (self.index > 0)
        if self._is_all and (watch := watching()):
            watch.note_read(self.index, self.column("_alive"), alive, spare=False)
        return alive

    @property
    def id(self) -> Array:
        """[rows] the rows' ids, which are what a link to them holds.

        A result shows the user's own ids in their place.
        """
        return self["_id"] if "_id" in self._table else self.index

    @property
    def age(self) -> Array:
        """[rows] each person's exact age in years. The dead keep their age at death.

        For the people of an event it is their age at the time of the event, and in a risk's `draw`
        it is their age at `now`. Otherwise it is their age at `ctx.time`.
        """
        watch = watching()
        if watch is None or (now := watch.moment(self)) is None:
            cause = "it is known only inside a component's hooks"
            raise InputError("Rows.age", cause, "Write (date - rows['birth']) / 365.25")
        years = jnp.maximum(jnp.fmin(now, self["death"]) - self["birth"], 0) / YEAR
        return jnp.where(self._exists, jnp.round(years * _AGE_TICKS) / _AGE_TICKS, 0)

    @property
    def _exists(self) -> Array:
        return self.index > 0

    @property
    def _is_all(self) -> bool:
        return self._blocks is self._table.blocks

    def has(self, name: str, *values: ArrayLike | str) -> Array:
        """Test whether a column holds any of some values, as in `people.has("state", "E", "I")`.

        Args:
            name: the name of the column.
            values: one or more values or labels, or lists of them. An array is instead compared row
                by row.

        Returns:
            [rows] bool, which is False at unused places.
        """
        given = [each for value in values for each in _options(value)]
        if not given:
            raise InputError(f"has('{name}')", "it is given no value", "Give one or more")
        found = (self[name] == self.column(name).code_of(value) for value in given)
        return functools.reduce(jnp.logical_or, found) & self._exists

    @must_use
    def only(self, kept: Array) -> Rows:
        """Mark some of the rows as unused, without changing the shape of the batch.

        Args:
            kept: [rows] True for the rows to keep.

        Returns:
            Rows with the same values, whose `index` is 0 outside `kept`, so that writes to those
            places are ignored.
        """
        rows = copy.copy(self)
        rows.index = jnp.where(kept, self.index, 0)
        if watch := watching():
            watch.flow.note(rows.index, column=watch.flow.of(self.index).column)
        return rows

    @must_use
    def changed(self, values: Mapping[str, ArrayLike]) -> Rows:
        """Give the rows as they would be with other values. The table itself is not changed.

        Args:
            values: by column name, one value for all or an array with a value for each row.

        Returns:
            Rows that read as those values.
        """
        rows = copy.copy(self)
        new = {n: self.column(n).cast(v, self.index.shape) for n, v in values.items()}
        rows._new = self._new | new
        return rows

    def cut(self, cut: Callable[[Array], Array]) -> Rows:
        """Take one stretch of the rows of a whole table, inside `jaxsim.kit.arrays.in_stretches`.

        Args:
            cut: the function that `in_stretches` passes to its action.

        Returns:
            The rows in that stretch. Call it only on the rows from a table's `all()`.
        """
        return Rows(self._table, cut(self.index), [cut(block) for block in self._blocks])

    def column(self, name: str) -> Column:
        """Look up the declaration of a column, which has its type and labels.

        Args:
            name: the name of the column.

        Returns:
            The `Column`.
        """
        return self._table.column(name)


def _options(value: Any) -> tuple[Any, ...]:
    """A list holds several. An array has a value for each row."""
    return listed(value) if isinstance(value, list | tuple | set | range) else (value,)


@functools.cache
def _layout(
    columns: tuple[Column, ...], by_column: bool, implied: tuple[str, ...]
) -> tuple[list[Any], dict[str, tuple[int, int | None]]]:
    """Each block's type, and each stored column's block and position (None if it is alone)."""
    kinds: list[Any] = [np.int32, np.float64]
    places: dict[str, tuple[int, int | None]] = {}
    stamps = {column.since for column in columns}
    for column in (column for column in columns if column.name not in implied):
        real, dense = column.dtype is float, isinstance(column, DenseColumn)
        apart = dense or isinstance(column, ScannedColumn)
        if apart or (by_column and column.name[0] != "_" and column.name not in stamps):
            small = column.dtype is bool or (column.checked and 0 < len(column.labels) < 128)
            places[column.name] = (len(kinds), None)
            whole = np.int8 if small else np.int32
            kinds.append((np.float32 if dense else np.float64) if real else whole)
        else:
            places[column.name] = (int(real), sum(block == real for block, _ in places.values()))
    return kinds, places


class Table(Node):
    """Rows in one block of integers and one of reals, so that a row is read at once. With
    `by_column`, only working state is, and each other column is an array that is quick to scan.

    `size` counts the rows in use, row 0 included. It goes on counting past the capacity, and
    so is the overflow flag that stays set.
    """

    keeps_arguments = False
    static = ("columns", "by_column", "implied")
    __iter__ = None

    def __init__(
        self,
        columns: Sequence[Column],
        capacity: int,
        *,
        by_column: bool = False,
        implied: Sequence[str] = (),
    ) -> None:
        self.columns, self.by_column, self.implied = tuple(columns), by_column, tuple(implied)
        kinds, places = _layout(self.columns, self.by_column, self.implied)
        blocks: list[Any] = []
        for which, kind in enumerate(kinds):
            held = [self.column(name) for name, place in places.items() if place[0] == which]
            if which > 1:
                fill = held[0].default if isinstance(held[0], DenseColumn) else 0
                blocks.append(np.broadcast_to(kind(fill), (capacity,)))
            else:
                blocks.append(np.broadcast_to(kind(0), (capacity, len(held))))
        self.blocks = tuple(blocks)  # views that take no memory until they are filled
        self.size: Any = np.int32(1)
        # In a chunk of the people, the first of the implied identities and the gap between them.
        self.numbering: Any = None

    @property
    def capacity(self) -> int:
        return self.blocks[0].shape[0]

    def __contains__(self, name: str) -> bool:
        ageless = name == "birth" and name in self.implied
        return not ageless and any(column.name == name for column in self.columns)

    def column(self, name: str) -> Column:
        """The declaration of a column."""
        for column in self.columns:
            if column.name == name:
                return column
        known = (column.name for column in self.columns if column.name[0] != "_")
        remedy = did_you_mean(name, known, "Declare it in a component")
        if name == "age":
            remedy = "It follows from 'birth': read rows.age, and set the date of birth in days"
        raise InputError(f"column '{name}'", "the model has no such column", remedy)

    def place(self, name: str) -> tuple[int, int | None]:
        """The block that holds a column, and its position there unless it is alone."""
        return _layout(self.columns, self.by_column, self.implied)[1][self.column(name).name]

    def reordered(self, columns: tuple[Column, ...]) -> Table:
        """With its columns in another order, which those that share a block must keep."""
        table, blocks = self.replace(columns=columns), list(self.blocks)
        for name, (block, position) in _layout(columns, self.by_column, self.implied)[1].items():
            assert position == self.place(name)[1]
            blocks[block] = self.blocks[self.place(name)[0]]
        return table.replace(blocks=tuple(blocks))

    def __getitem__(self, index: Array) -> Rows:
        if is_called_by_user():
            index = self._users_index(index)
        return Rows(self, index, _gathered(self.blocks, index, self.by_column))

    def _users_index(self, index: Any) -> Array:
        if isinstance(index, str | slice | tuple) or jnp.asarray(index).dtype.kind not in "iu":
            remedy = (
                "For everyone, take rows = table.all(), and then rows['name'] or rows.only(mask)"
            )
            raise InputError("a table's index", "it must hold the numbers of rows", remedy)
        if watch := watching():
            watch.check_index(self, jnp.asarray(index))
        return jnp.asarray(index)

    def read(self, index: Array, name: str) -> Array:
        """One column of some rows: cheaper than whole rows when nothing else is wanted."""
        if is_called_by_user():
            return self[index][name]
        if name in self.implied:
            return Rows(self, index, ())[name]
        block, position = self.place(name)
        cell = (index,) if position is None else (index, position)
        values = lax.optimization_barrier(take(self.blocks[block], *cell))
        return self.column(name).cast(values, values.shape)

    def all(self) -> Rows:
        """Every row, used or not. Reading a column this way costs the whole capacity."""
        rows = Rows(self, lax.iota(np.int32, self.capacity), self.blocks)
        if watch := watching():
            are_people = "_alive" in self

            def in_use() -> Array:
                return rows.alive if are_people else rows._exists & (rows.index < self.size)

            watch.note_all(rows, in_use, are_people=are_people)
        return rows

    @must_use
    def set(self, index: Array, values: Mapping[str, ArrayLike]) -> Table:
        """Write columns of distinct rows."""
        rows = jnp.where(index > 0, index, self.capacity)
        parts: dict[int, dict[Any, Array]] = {}
        for name in (name for name in values if name not in self.implied):
            which, position = self.place(name)
            value = self.column(name).cast(values[name], index.shape)
            parts.setdefault(which, {})[position] = value.astype(self.blocks[which].dtype)
        blocks = list(self.blocks)
        for which, part in sorted(parts.items()):
            blocks[which] = _scattered(blocks[which], rows, dict(sorted(part.items())))
        return self.replace(blocks=tuple(blocks))

    def add(self, index: Array, name: str, amounts: Array) -> Table:
        """Add to a column, at rows that may repeat."""
        which, position = self.place(name)
        cell = (index,) if position is None else (index, position)
        block = add_at(self.blocks[which], cell, jnp.where(index > 0, amounts, 0))
        return self.replace(blocks=(*self.blocks[:which], block, *self.blocks[which + 1 :]))

    def distinct(self, index: Array, scratch: str) -> tuple[Table, Array]:
        """The rows, with 0 in place of each that has come before. It borrows an integer column
        that is never negative, and puts it back."""
        which, position = self.place(scratch)
        marks, kept = arange(index.size) - index.size, self.read(index, scratch)
        row = jnp.where(index > 0, index, self.capacity)
        cells = (row,) if position is None else (row, position)
        block = self.blocks[which].at[cells].min(marks, mode="drop", wrap_negative_indices=False)
        table = self.replace(blocks=(*self.blocks[:which], block, *self.blocks[which + 1 :]))
        first = jnp.where(table.read(index, scratch) == marks, index, 0)
        return table.set(first, {scratch: kept}), first

    def with_dense(self, name: str, values: Array) -> Table:
        """Replace the whole of a `DenseColumn`."""
        which = self.place(name)[0]
        return self.replace(blocks=(*self.blocks[:which], values, *self.blocks[which + 1 :]))

    def complete(self, values: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """The values of new rows, with defaults for the columns not given."""
        whole: dict[str, Any] = dict(values)
        for column in self.columns:
            if column.name not in whole:
                if column.default is None:
                    remedy = "Give the column a default, make it inherited, or set it in `enter`"
                    raise InputError(f"column '{column.name}'", "new rows get no value", remedy)
                whole[column.name] = column.default
        return whole

    def append(self, wanted: Array, values: Mapping[str, ArrayLike]) -> tuple[Table, Array]:
        """Add a row wherever `wanted`; also returns the new rows' ids, 0 elsewhere."""
        order = running_sum(wanted)
        index = jnp.where(wanted, self.size + order - 1, 0)
        return self.set(index, self.complete(values)).replace(size=self.size + order[-1]), index

    def host_column(self, name: str) -> NDArray[Any]:
        """A NumPy view of a column's rows in use."""
        if name in self.implied:
            index = np.arange(int(self.size), dtype=np.int32)
            return _IMPLIED[name](index, index > 0)
        block, position = self.place(name)
        rows = np.asarray(self.blocks[block])[: int(self.size)]
        return rows if position is None else rows[:, position]


@functools.partial(jax.jit, static_argnums=2)
def _gathered(blocks: tuple[Array, ...], index: Array, by_column: bool) -> list[Any]:
    # The barrier makes the read happen now. Otherwise XLA may fuse it into code that runs
    # after a write, and then has to copy the whole table to keep the old values.
    def read(block: Array, *position: int) -> Array:
        return lax.optimization_barrier(take(block, index, *position))

    # Wide batches pay less for kernels than for arithmetic on interleaved columns. Those that
    # nothing uses are never read.
    return [
        [read(block, k) for k in range(block.shape[1])]
        if block.ndim == 2 and (by_column or not block.size)
        else read(block)
        for block in blocks
    ]


def _scattered(block: Array, rows: Array, part: Mapping[Any, Array]) -> Array:
    if None in part:
        return put(block, rows, part[None])
    # As cells of a flat array: a third of the cost of pairs of indices.
    first = rows.astype(jnp.int32 if block.size < 2**30 else jnp.int64) * block.shape[1]
    cells = first + np.array(list(part), np.int32)[:, None]
    return put(block, cells, jnp.concatenate(list(part.values())))
