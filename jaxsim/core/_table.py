"""Fixed-capacity tables. Row 0 is nobody: it reads as zeros and ignores writes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxsim.core._arrays import running_sum, take
from jaxsim.core._errors import InputError, did_you_mean
from jaxsim.core._node import Node

Columns = dict[str, NDArray[Any]]  # a table on the host


@dataclass(frozen=True)
class Column:
    """A column of a table. Names that start with `_` are working state, left out of results.

    Args:
        name: its name in tables, rates and results.
        dtype: `int` (32 bits), `float` (64 bits) or `bool`.
        default: the value of a row that is given none. If None, a value is required.
        labels: the names of an integer column's codes 0, 1, ...
        least: the smallest value that a starting table may hold.
        is_time: a date, held in days and shown in the model's unit. NaN is "never".
        link: the table whose ids it holds, such as "people". 0 is "none".
        inherited: a newborn takes its mother's value.
    """

    name: str
    dtype: type = int
    _: KW_ONLY
    default: float | None = None
    labels: tuple[str, ...] = ()
    least: float = -math.inf
    is_time: bool = False
    link: str | None = None
    inherited: bool = False

    def __post_init__(self) -> None:
        if self.dtype not in (int, float, bool):
            cause = f"{self.dtype!r} is not a column type"
            raise InputError(f"column '{self.name}'", cause, "Use int, float or bool")
        object.__setattr__(self, "labels", tuple(self.labels))
        if self.default is not None and math.isnan(self.default):
            # One NaN object, so that equal declarations compare equal.
            object.__setattr__(self, "default", math.nan)


def time_column(name: str, *, required: bool = False) -> Column:
    """A column of dates, "never" by default."""
    return Column(name, float, default=None if required else math.nan, is_time=True)


class Rows:
    """Some rows of a table, read together: `rows["sex"]` is an array with one value each."""

    def __init__(self, table: Table, index: Array, blocks: Sequence[Array]) -> None:
        self.index, self._table, self._blocks = index, table, blocks
        self._read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._read:
            block, position = self._table.place(name)
            values = lax.index_in_dim(self._blocks[block], position, -1, keepdims=False)
            self._read[name] = values != 0 if self.column(name).dtype is bool else values
        return self._read[name]

    def only(self, kept: Array) -> Rows:
        """The same values, with an index of 0 (so that writes are ignored) outside `kept`."""
        return Rows(self._table, jnp.where(kept, self.index, 0), self._blocks)

    def column(self, name: str) -> Column:
        """The declaration of a column."""
        return self._table.column(name)


class Table(Node):
    """Rows in two blocks, one of integers and one of reals, so that a row is read at once.

    `size` counts the rows in use, row 0 included. It goes on counting past the capacity, and
    so is the overflow flag that stays set.
    """

    static = ("columns",)

    def __init__(self, columns: Sequence[Column], capacity: int) -> None:
        self.columns = tuple(columns)
        reals = sum(column.dtype is float for column in columns)
        self.blocks: tuple[Any, ...] = (
            np.zeros((capacity, max(len(columns) - reals, 1)), np.int32),
            np.zeros((capacity, max(reals, 1)), np.float64),
        )
        self.size: Any = np.int32(1)

    @property
    def capacity(self) -> int:
        return self.blocks[0].shape[0]

    def __contains__(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    def column(self, name: str) -> Column:
        """The declaration of a column."""
        for column in self.columns:
            if column.name == name:
                return column
        remedy = did_you_mean(name, (c.name for c in self.columns), "Declare it in a component")
        raise InputError(f"column '{name}'", "the model has no such column", remedy)

    def place(self, name: str) -> tuple[int, int]:
        """The block that holds a column, and its position there."""
        real = self.column(name).dtype is float
        return int(real), [c.name for c in self.columns if (c.dtype is float) == real].index(name)

    def __getitem__(self, index: Array) -> Rows:
        # The barrier makes the read happen now. Otherwise XLA may fuse it into code that runs
        # after a write, and then has to copy the whole table to keep the old values.
        return Rows(self, index, [lax.optimization_barrier(take(b, index)) for b in self.blocks])

    def read(self, index: Array, name: str) -> Array:
        """One column of some rows: cheaper than whole rows when nothing else is wanted."""
        block, position = self.place(name)
        values = lax.optimization_barrier(take(self.blocks[block], index, position))
        return values != 0 if self.column(name).dtype is bool else values

    def all(self) -> Rows:
        """Every row, used or not. Reading a column this way costs the whole capacity."""
        return Rows(self, lax.iota(np.int32, self.capacity), self.blocks)

    def set(self, index: Array, values: Mapping[str, ArrayLike]) -> Table:
        """Write columns of distinct rows."""
        rows = jnp.where(index > 0, index, self.capacity)[:, None]
        blocks = list(self.blocks)
        for which, block in enumerate(self.blocks):
            places = {self.place(name): value for name, value in values.items()}
            chosen = sorted(position for owner, position in places if owner == which)
            if not chosen:
                continue
            parts = [jnp.asarray(places[which, p]).astype(block.dtype) for p in chosen]
            update = jnp.stack([jnp.broadcast_to(part, index.shape) for part in parts], -1)
            if chosen[-1] - chosen[0] == len(chosen) - 1:
                where = jnp.concatenate([rows, jnp.full_like(rows, chosen[0])], -1)
                dims = lax.ScatterDimensionNumbers((1,), (0,), (0, 1))
            else:
                where = jnp.stack(jnp.broadcast_arrays(rows, np.array([chosen], np.int32)), -1)
                dims = lax.ScatterDimensionNumbers((), (0, 1), (0, 1))
            blocks[which] = lax.scatter(block, where, update, dims, mode="drop")
        return self.replace(blocks=tuple(blocks))

    def complete(self, values: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """The values of new rows, with defaults for the columns not given."""
        whole = dict(values)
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
        block, position = self.place(name)
        return np.asarray(self.blocks[block])[: int(self.size), position]
