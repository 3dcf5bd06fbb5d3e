"""One operation of a run's program, done for many runs along a first axis of lanes.

Reads and writes go to a table's lanes laid end to end, which keeps them as cheap as a single
run's, and lets a write leave a lane alone at no cost.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, jaxpr_as_fun

from jaxsim.core._compiler.passes.kernel import ELEMENTWISE, SERIAL
from jaxsim.core._compiler.passes.simplify import program_of
from jaxsim.core._kernels.arrays import put, take

_ARITHMETIC = (ELEMENTWISE | SERIAL) - {"gather", "dynamic_slice", "bitcast_convert_type"}
_Mode = lax.GatherScatterMode


class Value(NamedTuple):
    """A variable of the run's program.

    Attributes:
        array: [lanes, ...] if it `varies`; otherwise the one value that all lanes share.
        origin: stands for a loop's carried value, if this still equals that in the idle lanes.
    """

    array: Any
    varies: bool
    origin: object = None

    def spread(self, lanes: int) -> Array:
        """[lanes, ...] in either case."""
        return self.array if self.varies else lax.broadcast(self.array, (lanes,))


def chosen(active: Any, new: Array, old: Array) -> Array:
    """`new` in the active lanes, and `old` in the others."""
    return lax.select(_along(active, new.shape), new, old)


def _along(values: Array, shape: Sequence[int]) -> Array:
    """[lanes] repeated over the other axes of a shape."""
    return lax.broadcast_in_dim(values, shape, range(values.ndim))


def applied(eqn: JaxprEqn, operands: list[Value], lanes: int, active: Array | None) -> list[Value]:
    """The results of an equation that is no loop or choice.

    Args:
        active: [lanes] those in which it counts, if not all. In the others, a write to a loop's
            carried value is dropped.
    """
    name = eqn.primitive.name
    if not any(value.varies for value in operands):
        return [Value(array, False) for array in _plainly(eqn, *(v.array for v in operands))]
    origin = operands[0].origin
    if name.startswith("scatter") or name == "dynamic_update_slice":
        write = _scattered if name.startswith("scatter") else _with_slice
        return [Value(write(eqn, operands, lanes, active if origin else None), True, origin)]
    if name == "reshape" and not eqn.params["dimensions"]:
        array = lax.reshape(operands[0].array, (lanes, *eqn.outvars[0].aval.shape))
        return [Value(array, True, origin)]
    if name in _ARITHMETIC:
        return [Value(_arithmetic(eqn, operands, lanes), True)]
    if name == "gather":
        return [Value(_gathered(eqn, *operands, lanes=lanes), True)]
    if name == "dynamic_slice":
        return [Value(_sliced(eqn, operands, lanes), True)]
    axes = [0 if value.varies else None for value in operands]
    results = jax.vmap(lambda *arrays: _plainly(eqn, *arrays), axes)(*(v.array for v in operands))
    return [Value(array, True) for array in results]


def _plainly(eqn: JaxprEqn, *arrays: Any) -> list[Array]:
    if eqn.primitive.multiple_results:  # it may hold a program, which `bind` takes in another form
        return jaxpr_as_fun(program_of(eqn))(*arrays)
    return [eqn.primitive.bind(*arrays, **eqn.params)]


def _arithmetic(eqn: JaxprEqn, operands: list[Value], lanes: int) -> Array:
    shape = (lanes, *eqn.outvars[0].aval.shape)
    takes_scalars = eqn.primitive.name not in ("select_n", "clamp")

    def full(value: Value) -> Array:
        rank = np.ndim(value.array)
        if np.shape(value.array) == shape or (takes_scalars and not rank):
            return value.array
        first = 0 if value.varies else 1
        return lax.broadcast_in_dim(value.array, shape, range(first, first + rank))

    return eqn.primitive.bind(*map(full, operands), **eqn.params)


def _index_type(index: Array, cells: int) -> Any:
    fits = np.can_cast(index.dtype, np.int32) and cells < 2**31
    return np.int32 if fits else np.int64


def _lane_numbers(index: Array) -> Array:
    return lax.broadcasted_iota(index.dtype, (*index.shape[:-1], 1), 0)


def _shifted(axes: Sequence[int]) -> tuple[int, ...]:
    return tuple(axis + 1 for axis in axes)


def _gathered(eqn: JaxprEqn, table: Value, rows: Value, *, lanes: int) -> Array:
    params, numbers = eqn.params, eqn.params["dimension_numbers"]
    index, sizes, array = rows.spread(lanes), params["slice_sizes"], table.array
    numbers = numbers._replace(
        offset_dims=_shifted(numbers.offset_dims),
        start_indices_batching_dims=_shifted(numbers.start_indices_batching_dims),
    )
    if table.varies:
        index = index.astype(_index_type(index, array.size))
        by_row = numbers.start_index_map == (0,) and not numbers.operand_batching_dims
        if by_row and params["mode"] != _Mode.FILL_OR_DROP:
            length = array.shape[1]
            index = jnp.clip(index, 0, length - sizes[0]) + _lane_numbers(index) * length
            array = array.reshape(-1, *array.shape[2:])
            params = params | {"mode": _Mode.PROMISE_IN_BOUNDS}
        else:
            index, sizes = jnp.concatenate([_lane_numbers(index), index], -1), (1, *sizes)
            numbers = numbers._replace(
                start_index_map=(0, *_shifted(numbers.start_index_map)),
                collapsed_slice_dims=(0, *_shifted(numbers.collapsed_slice_dims)),
                operand_batching_dims=_shifted(numbers.operand_batching_dims),
            )
    own = {"dimension_numbers": numbers, "slice_sizes": sizes}
    unordered = {"indices_are_sorted": False, "unique_indices": False}
    return eqn.primitive.bind(array, index, **(params | own | unordered))


def _scattered(eqn: JaxprEqn, operands: list[Value], lanes: int, active: Array | None) -> Array:
    table, index, updates = (value.spread(lanes) for value in operands)
    numbers, shape = eqn.params["dimension_numbers"], table.shape
    index = index.astype(_index_type(index, table.size + 1))
    sizes = iter(updates.shape[axis + 1] for axis in numbers.update_window_dims)
    single = {*numbers.inserted_window_dims, *numbers.operand_batching_dims}
    room = [size - (1 if axis in single else next(sizes)) for axis, size in enumerate(shape[1:])]
    if eqn.params["mode"] == _Mode.CLIP:
        last = np.array([room[axis] for axis in numbers.scatter_dims_to_operand_dims], index.dtype)
        index = jnp.clip(index, 0, lax.broadcast(last, index.shape[:-1]))
    lane = _lane_numbers(index)
    if active is not None:  # a write to a lane past the last is dropped
        lane = chosen(active, lane, jnp.full_like(lane, lanes))
    numbers = numbers._replace(
        update_window_dims=_shifted(numbers.update_window_dims),
        scatter_indices_batching_dims=_shifted(numbers.scatter_indices_batching_dims),
    )
    if numbers.scatter_dims_to_operand_dims == (0,) and not numbers.operand_batching_dims:
        inside = (index >= 0) & (index <= room[0]) & (lane < lanes)
        index = jnp.where(inside, index + lane * shape[1], lanes * shape[1])
        table = table.reshape(-1, *shape[2:])
    else:
        index = jnp.concatenate([lane, index], -1)
        numbers = numbers._replace(
            scatter_dims_to_operand_dims=(0, *_shifted(numbers.scatter_dims_to_operand_dims)),
            inserted_window_dims=(0, *_shifted(numbers.inserted_window_dims)),
            operand_batching_dims=_shifted(numbers.operand_batching_dims),
        )
    own = {"dimension_numbers": numbers, "mode": _Mode.FILL_OR_DROP}
    unordered = {"indices_are_sorted": False, "unique_indices": False}
    written = eqn.primitive.bind(table, index, updates, **(eqn.params | own | unordered))
    return written.reshape(shape)


def _cells(table: Value, corner: list[Value], sizes: Sequence[int], lanes: int) -> Array:
    """[lanes, *sizes] each lane's own slice of a table, as places in the flat one."""
    shape, lengths = (lanes, *sizes), table.array.shape[table.varies :]
    kind = np.int32 if table.array.size < 2**31 else np.int64
    cells = lax.broadcasted_iota(kind, shape, 0) * (math.prod(lengths) * table.varies)
    for axis, start in enumerate(corner):
        first = start.spread(lanes)
        first = jnp.clip(first.astype(_index_type(first, 0)), 0, lengths[axis] - sizes[axis])
        place = _along(first.astype(kind), shape) + lax.broadcasted_iota(kind, shape, axis + 1)
        cells += place * math.prod(lengths[axis + 1 :])
    return cells


def _shared(corner: list[Value]) -> list[Any] | None:
    """A slice's corner, with the axis of lanes, if it is the same in all of them."""
    if any(start.varies for start in corner):
        return None
    return [np.zeros((), corner[0].array.dtype), *(start.array for start in corner)]


def _sliced(eqn: JaxprEqn, operands: list[Value], lanes: int) -> Array:
    (table, *corner), sizes = operands, eqn.params["slice_sizes"]
    if not corner:
        return table.array
    if starts := _shared(corner):
        return lax.dynamic_slice(table.array, starts, (lanes, *sizes), allow_negative_indices=False)
    return take(table.array.ravel(), _cells(table, corner, sizes, lanes))


def _with_slice(eqn: JaxprEqn, operands: list[Value], lanes: int, active: Array | None) -> Array:
    table, new = (value.spread(lanes) for value in operands[:2])
    if not (corner := operands[2:]):
        return new if active is None else chosen(active, new, table)
    if starts := _shared(corner):
        if active is not None:
            old = lax.dynamic_slice(table, starts, new.shape, allow_negative_indices=False)
            new = chosen(active, new, old)
        return lax.dynamic_update_slice(table, new, starts, allow_negative_indices=False)
    cells = _cells(Value(table, True), corner, new.shape[1:], lanes)
    if active is not None:
        cells = chosen(active, cells, jnp.full_like(cells, table.size))
    return put(table, cells, new)
