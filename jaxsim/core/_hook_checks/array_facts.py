"""What is known of each array in a hook, carried forward through its operations.

Two kinds of fault are found so. JAX answers an index past an array's end with the last value, and
that is a fault if the value is then used. And a table has spare rows, which a sum must leave out.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core._base.column import Column
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._hook_checks.operations import Operation, Operations, is_key

MASK = Column("a mask")  # whole numbers that were made from true and false
DATE, CHANCE, STATE = "date", "chance", "state"  # what an array can depend on, besides parameters

_LAYOUTS = {"broadcast_in_dim", "reshape", "squeeze", "transpose", "slice"}
_SAME_VALUES = {*_LAYOUTS, "convert_element_type", "copy", "gather", "dynamic_slice"}
# These give an array of their operand's shape, and yet move values between rows.
_ACROSS_ROWS = {"sort", "rev", "dynamic_slice", "dynamic_update_slice", "dot_general", "pad"}
_ACROSS_ROWS |= {"gather", "scatter", "cumsum", "cummax", "cummin", "cumprod", "cumlogsumexp"}
_ACROSS_ROWS |= {"while", "scan", "cond", "top_k"}
_QUANTILES = {"median", "quantile", "percentile", "nanmedian", "nanquantile", "nanpercentile"}
_EXTREMES = {"reduce_max": jnp.max, "reduce_or": jnp.max}
_EXTREMES |= {"reduce_min": jnp.min, "reduce_and": jnp.min}
_TAKES = ("_take", "take_along_axis")
_SPARE = "it takes in the table's spare rows, and the dead"
_LEAVE_OUT = (
    "Write (mask & people.alive).sum(), x.mean(where=people.alive), or "
    "jnp.nanmedian(jnp.where(people.alive, x, jnp.nan))"
)


@dataclass(frozen=True, eq=False)
class RowSet:
    """The rows that an array has one entry each for: all of a table's, or the hook's batch."""

    shape: tuple[int, ...]
    in_use: Callable[[], Array]
    is_table: bool


@dataclass(frozen=True)
class Facts:
    """Of one array.

    Attributes:
        column: whose values it holds, as for a label or a link.
        in_spare_rows: its value in the rows that are not in use, where that is known.
        inputs: among DATE, CHANCE and STATE.
        past_end: by a fault's message, the entries that came from past the end of an array.
        summed: if it is a total over all of a table's rows, their number.
    """

    column: Column | None = None
    rows: RowSet | None = None
    in_spare_rows: Any = None
    inputs: frozenset[str] = frozenset([STATE])
    past_end: Mapping[str, Array] = field(default_factory=dict)
    summed: int | None = None


class Dataflow:
    """Follows one call of a hook.

    Args:
        once: the hook is called only once in a run.

    Attributes:
        faults: each is wrong if any entry is true, with a message.
        row_sets: those that the hook has met.
    """

    def __init__(self, *, once: bool) -> None:
        self.operations, self._once = Operations(), once
        self.faults: list[tuple[Array, str]] = []
        self.row_sets: list[RowSet] = []
        self._facts: dict[int, tuple[Any, Facts]] = {}  # holding each, so that no id is reused
        self._needed: dict[int, Any] = {}
        self._is_busy = False

    def of(self, value: Any) -> Facts:
        self.catch_up()
        return self._known(value)

    def note(self, value: Any, **facts: Any) -> None:
        """Add what the engine knows of an array that it hands to the hook."""
        if isinstance(value, jax.Array) and not self._is_busy:
            identity = self.operations.identity(value)
            self._facts[id(identity)] = identity, replace(self.of(value), **facts)

    def start_from(self, values: Iterable[Any], inputs: frozenset[str]) -> None:
        """Say what some of the arrays from before the hook depend on."""
        for identity in map(self.operations.identity, values):
            self._facts[id(identity)] = identity, Facts(inputs=inputs)

    def needed_only(self, values: Any, where: Any) -> None:
        """Say which entries the engine will use of the arrays that it has just been given."""
        self.catch_up()
        for value in jax.tree.leaves(values):
            self._needed[id(self.operations.identity(value))] = where

    def fail(self, wrong: Any, message: str) -> None:
        if self.operations.is_current:
            self.faults.append((wrong, message))

    def catch_up(self) -> None:
        if self._is_busy:
            return
        self._is_busy = True
        try:
            for operation in self.operations.new():
                facts = self._after(operation)
                for result in operation.results:
                    self._facts[id(result)] = result, facts
        finally:
            self._is_busy = False

    def used(self, values: Iterable[Any]) -> None:
        """Raise a fault for what these arrays have from past an array's end, in rows that count."""
        for value in values:
            facts = self._known(value)
            for message, entries in facts.past_end.items():
                needed = self._needed.get(id(self.operations.identity(value)))
                if needed is None or np.shape(needed) not in (entries.shape, ()):
                    known = [facts.rows] if facts.rows else self.row_sets
                    fitting = [rows.in_use() for rows in known if rows.shape == entries.shape]
                    every = jnp.any(needed) if needed is not None else True
                    needed = fitting[0] & every if fitting else every
                self.fail(entries & needed, message)

    def summed(self, values: Any, place: str) -> None:
        """Raise a fault if spare rows would add to a total."""
        facts = self.of(values)
        if not self.operations.is_current:
            return
        if facts.rows and facts.rows.is_table and facts.in_spare_rows is None:
            self.fail(~facts.rows.in_use() & (values != 0), f"{place}: {_SPARE}. {_LEAVE_OUT}")

    def _known(self, value: Any) -> Facts:
        if found := self._facts.get(id(self.operations.identity(value))):
            return found[1]
        if isinstance(self.operations.original(value), jax.core.Tracer):
            return Facts()
        return Facts(in_spare_rows=self.operations.constant(value), inputs=frozenset())

    def _after(self, op: Operation) -> Facts:
        given = [self._known(operand) for operand in op.operands]
        inputs = frozenset().union(*(facts.inputs for facts in given))
        rows = _rows_of(op, given)
        if op.place is None or not op.results:
            self.used(op.operands)
            return Facts(rows=rows, inputs=inputs)
        self._check_key(op, given)
        self._check_spare_rows(op, given)
        column, spare = _column_of(op, given), _in_spare_rows(op, given)
        summed = None
        if op.name in _SAME_VALUES or op.name == "mul":
            summed = next((facts.summed for facts in given if facts.summed), None)
        if op.name == "reduce_sum" and given[0].rows and given[0].rows.is_table:
            summed = given[0].rows.shape[0]
        return Facts(column, rows, spare, inputs, _past_end(op, given), summed)

    def _check_key(self, op: Operation, given: list[Facts]) -> None:
        keys = [facts for value, facts in zip(op.operands, given, strict=True) if is_key(value)]
        if not keys or any(map(is_key, op.results)) or op.name == "random_unwrap":
            return
        remedy = "Use ctx.random('name', people).uniform(), or ctx.random_cells('name', shape)"
        if not (keys[0].inputs or self._once):
            cause = "this key never changes, so it gives the same numbers at every call"
            raise InputError(op.place, cause, remedy)
        if keys[0].inputs <= {DATE}:
            caution(op.place, "these random numbers are the same for every seed", remedy)

    def _check_spare_rows(self, op: Operation, given: list[Facts]) -> None:
        if op.name == "div" and given[0].summed and given[0].summed == given[1].in_spare_rows:
            raise InputError(op.place, f"in a mean over all rows, {_SPARE}", _LEAVE_OUT)
        if not (given and (rows := given[0].rows) and rows.is_table):
            return
        values, spare = op.operands[0], given[0].in_spare_rows
        if op.within in _QUANTILES and not (op.within[:3] == "nan" and spare is not None):
            raise InputError(op.place, f"in a quantile of all rows, {_SPARE}", _LEAVE_OUT)
        if op.name == "reduce_sum" and np.ndim(values) == 1:
            self.summed(values, str(op.place))
        elif op.name in _EXTREMES and np.ndim(values) == 1 and spare is None:
            extreme, in_use = _EXTREMES[op.name], rows.in_use()
            opposite = jnp.max(values) if extreme is jnp.min else jnp.min(values)
            wrong = extreme(values) != extreme(jnp.where(in_use, values, opposite))
            remedy = (
                "Write (mask & people.alive).any(), or x.min(where=people.alive, initial=jnp.inf)"
            )
            self.fail(wrong & ~jnp.isnan(opposite), f"{op.place}: {_SPARE}. {remedy}")


def _shape(op: Operation) -> tuple[int, ...]:
    return getattr(op.results[0].aval, "shape", ()) if op.results else ()


def _is_entrywise(op: Operation) -> bool:
    shapes = {np.shape(operand) for operand in op.operands}
    moves = op.name.partition("-")[0] in _ACROSS_ROWS or op.params.get("name") == "take"
    return not moves and shapes <= {_shape(op), (), (1,) * len(_shape(op))}


def _rows_of(op: Operation, given: list[Facts]) -> RowSet | None:
    if op.name == "gather":  # a look-up has an entry for each index
        given = given[1:]
    elif op.name == "broadcast_in_dim" and _shape(op)[1:] == (1,):
        return given[0].rows  # as the indices of a gather
    elif not _is_entrywise(op):
        return None
    found = (facts.rows for facts in given if facts.rows and facts.rows.shape == _shape(op))
    return next(found, None)


def _column_of(op: Operation, given: list[Facts]) -> Column | None:
    is_whole = jnp.issubdtype(getattr(op.results[0].aval, "dtype", bool), jnp.integer)
    if op.name == "convert_element_type" and op.operands[0].dtype == bool:
        return MASK if is_whole else None
    if op.name in _SAME_VALUES:
        return given[0].column
    if op.name in ("and", "or", "xor"):
        return MASK if is_whole and any(facts.column is MASK for facts in given) else None
    if op.name not in ("select_n", "mul"):
        return None
    # Of what is kept or set to a constant, as in `jnp.where(mask, who, 0)` or `who * mask`.
    options = given[1:] if op.name == "select_n" else [f for f in given if f.column is not MASK]
    columns = [facts.column for facts in options if facts.inputs or facts.column]
    if op.name == "mul" and len(options) != 1:
        return None if options else MASK
    kinds = {column and (column.labels, column.link, column is MASK) for column in columns}
    return columns[0] if len(kinds) == 1 else None


def _in_spare_rows(op: Operation, given: list[Facts]) -> Any:
    known = [facts.in_spare_rows for facts in given]
    if op.name in ("convert_element_type", "copy", "broadcast_in_dim", "reshape"):
        return known[0]
    if op.name in ("and", "mul") and 0 in known:
        return 0
    if op.name == "or" and True in known:
        return True
    if op.name == "select_n" and known[0] is not None:
        return known[1 + int(known[0])]
    if op.name in ("not", "ne") and None not in known:
        return not known[0] if op.name == "not" else known[0] != known[1]
    return None


def _past_end(op: Operation, given: list[Facts]) -> dict[str, Array]:
    shape, found = _shape(op), {}
    for message in {message: None for facts in given for message in facts.past_end}:
        each = [facts.past_end.get(message, False) for facts in given]
        found[message] = jnp.broadcast_to(_carried(op, each), shape)
    if (outside := _outside(op)) is not None:
        message = (
            f"{op.place}: an index is past the end of an array of shape {op.operands[0].shape}. "
            "Give it more values, or repeat the last with jnp.minimum(index, len(values) - 1)"
        )
        found[message] = jnp.broadcast_to(outside, shape) | found.get(message, False)
    return found if len(op.results) == 1 else {m: jnp.any(e) for m, e in found.items()}


def _carried(op: Operation, each: list[Any]) -> Any:
    """Which entries of a result owe something to these entries of its operands."""
    if op.name in _LAYOUTS:
        return op.primitive.bind(jnp.broadcast_to(each[0], op.operands[0].shape), **op.params)
    if op.name.startswith("reduce_") and "axes" in op.params:
        return jnp.any(jnp.broadcast_to(each[0], op.operands[0].shape), op.params["axes"])
    if op.name == "gather" and each[0] is False:
        return _over_results(op, jnp.any(each[1], -1))
    if not _is_entrywise(op):
        return functools.reduce(jnp.logical_or, map(jnp.any, each))
    if op.name == "select_n" and len(each) == 3:
        return each[0] | jnp.where(op.operands[0], each[2], each[1])
    if op.name in ("and", "mul", "or"):
        # An operand of 0, or for `or` of true, decides the result whatever the other is.
        matters = [value == 0 if op.name == "or" else value != 0 for value in op.operands]
        return (each[0] & (each[1] | matters[1])) | (each[1] & matters[0])
    return functools.reduce(jnp.logical_or, each)


def _outside(op: Operation) -> Array | None:
    """Where a look-up is outside its array, unless the user has said what should happen there."""
    if op.name == "dynamic_slice" and op.within is None:
        room = np.subtract(op.operands[0].shape, op.params["slice_sizes"]).tolist()
        pairs = zip(op.operands[1:], room, strict=True)
        return functools.reduce(jnp.logical_or, ((at < 0) | (at > most) for at, most in pairs))
    if op.name != "gather":
        return None
    mode, fill = op.params["mode"], op.params["fill_value"]
    is_indexing = mode == lax.GatherScatterMode.PROMISE_IN_BOUNDS and op.within is None
    is_take = mode == lax.GatherScatterMode.FILL_OR_DROP and op.within in _TAKES
    if not (is_indexing or (is_take and (fill is None or not math.fabs(fill) < 2**30))):
        return None
    table, indices = op.operands
    axes = list(op.params["dimension_numbers"].start_index_map)
    room = np.subtract(table.shape, op.params["slice_sizes"])[axes]
    most = jnp.broadcast_to(room.astype(indices.dtype), indices.shape)
    return _over_results(op, jnp.any((indices < 0) | (indices > most), -1))


def _over_results(op: Operation, by_index: Array) -> Array:
    """From a value for each index of a gather, one for each of its results."""
    whole = op.params["dimension_numbers"].offset_dims
    axes = [axis for axis in range(len(_shape(op))) if axis not in whole]
    return lax.broadcast_in_dim(by_index, _shape(op), axes)
