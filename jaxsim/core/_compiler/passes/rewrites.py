"""Operations written in terms of others, which kernels can hold or XLA compiles more cheaply."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, jaxpr_as_fun

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._compiler.passes.ordered_sums import depends_on_order, in_fixed_order
from jaxsim.core._kernels.arrays import take

_LARGEST_GATHERED = 2**20  # entries; a transposed array's order is a constant of its size
_COMBINED = {"scatter": lambda old, new: new, "scatter-add": lax.add}


def rewritten(eqn: JaxprEqn) -> Callable[..., Any] | None:
    """A function of its operands to trace in its place, if there is a better one."""
    name = eqn.primitive.name
    if name == "transpose" and 0 < eqn.outvars[0].aval.size <= _LARGEST_GATHERED:
        return functools.partial(_transposed, eqn.params["permutation"])
    if name == "unstack":
        return functools.partial(_unstacked, eqn.params["axis"])
    if name == "polynomial":
        return _polynomial
    if name == "scan" and eqn.params["length"]:
        return functools.partial(_scanned, eqn)
    if name in _COMBINED and eqn.invars[1].aval.ndim == 1 and eqn.invars[2].aval.size:
        return functools.partial(_updated, eqn) if eqn.invars[0].aval.size else None
    if depends_on_order(eqn) and on_accelerator():
        return functools.partial(in_fixed_order, eqn)
    return None


def _transposed(permutation: tuple[int, ...], values: Array) -> Array:
    """As a gather. XLA would give the result another layout, which kernels cannot take."""
    cells = np.arange(values.size, dtype=np.int32).reshape(values.shape)
    return take(values.ravel(), cells.transpose(permutation))


def _unstacked(axis: int, values: Array) -> list[Array]:
    return [lax.index_in_dim(values, k, axis, keepdims=False) for k in range(values.shape[axis])]


def _polynomial(x: Array, *coefficients: Array) -> Array:
    """By Horner's rule; the constant term comes first."""
    total = jnp.broadcast_arrays(coefficients[-1], x)[0]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def parts_of(scan: JaxprEqn) -> tuple[slice, slice, slice]:
    """Which operands of a scan are its constants, its carry, and the arrays it goes through."""
    body = scan.params["jaxpr"].jaxpr

    def whole(outer: list[Any], inner: list[Any]) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    end, carried = whole(scan.invars, body.invars), whole(scan.outvars, body.outvars)
    return slice(end - carried), slice(end - carried, end), slice(end, None)


def _scanned(scan: JaxprEqn, *operands: Array) -> list[Array]:
    """The while loop that JAX would make of it, so that its parts can join the kernels."""
    length, body = scan.params["length"], jaxpr_as_fun(scan.params["jaxpr"])
    constants, first, arrays = (list(operands[part]) for part in parts_of(scan))
    along: dict[str, Any] = {"axis": 0, "allow_negative_indices": False}

    def turn(state: tuple[Any, list[Array], list[Array]]) -> tuple[Any, list[Array], list[Array]]:
        done, carry, stacks = state
        place = length - 1 - done if scan.params["reverse"] else done
        own = (lax.dynamic_index_in_dim(a, place, keepdims=False, **along) for a in arrays)
        results = body(*constants, *carry, *own)
        pairs = zip(stacks, results[len(carry) :], strict=True)
        stacks = [lax.dynamic_update_index_in_dim(a, row, place, **along) for a, row in pairs]
        return done + 1, results[: len(carry)], stacks

    stacks = [lax.full(var.aval.shape, 0, var.aval.dtype) for var in scan.outvars[len(first) :]]
    _, carry, stacks = lax.while_loop(lambda s: s[0] < length, turn, (np.int32(0), first, stacks))
    return [*carry, *stacks]


def _updated(scatter: JaxprEqn, array: Array, index: Array, values: Array) -> Array:
    """A scatter to one place, such as `array.at[:, k].set(values)`, as the update of a slice."""
    numbers, sizes = scatter.params["dimension_numbers"], iter(values.shape)
    inserted = numbers.inserted_window_dims
    shape = [1 if axis in inserted else next(sizes) for axis in range(array.ndim)]
    corner, inside = [jnp.zeros((), index.dtype)] * array.ndim, jnp.array(True)
    for k, axis in enumerate(numbers.scatter_dims_to_operand_dims):
        corner[axis] = index[k]
        inside &= (index[k] >= 0) & (index[k] <= array.shape[axis] - shape[axis])
    old = lax.dynamic_slice(array, corner, shape, allow_negative_indices=False)
    combine = jnp.logical_or if array.dtype == bool and "add" in scatter.primitive.name else None
    new = (combine or _COMBINED[scatter.primitive.name])(old, values.reshape(shape))
    if scatter.params["mode"] != lax.GatherScatterMode.CLIP:
        new = jnp.where(inside, new, old)
    return lax.dynamic_update_slice(array, new, corner, allow_negative_indices=False)
