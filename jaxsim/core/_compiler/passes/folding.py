"""Constant folding: the results that follow from an operation's constant or repeated operands."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from numpy.typing import NDArray

Known = NDArray[Any] | None  # an operand's value, if it is constant; one number if it is uniform

_LARGEST = 4096  # entries in a constant that is worked out here
_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_BITWISE = {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert}
# Only those on which NumPy and XLA agree to the bit.
_EXACT: dict[str, Callable[..., Any]] = {
    **_COMPARISONS,
    **_BITWISE,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "clamp": lambda low, value, high: np.minimum(np.maximum(value, low), high),
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases, mode="clip"),
}
_SHIFTS = {"shift_left": np.left_shift, "shift_right_arithmetic": np.right_shift}


def constant(eqn: JaxprEqn, values: Sequence[Known]) -> Known:
    """Its result, where its operands are constants."""
    name, params, aval = eqn.primitive.name, eqn.params, eqn.outvars[0].aval
    known = [value for value in values if value is not None]
    if len(known) < len(values) or not aval.size or getattr(aval.dtype, "kind", "?") not in "biuf":
        return None
    uniform = bool(known) and all(value.ndim == 0 for value in known)
    if aval.size > _LARGEST and not uniform:
        return None
    with np.errstate(all="ignore"):
        if name in _EXACT:
            return _EXACT[name](*known)
        if name in _SHIFTS and aval.dtype.kind == "i":
            return _SHIFTS[name](*known) if ((known[1] >= 0) & (known[1] < 8)).all() else None
        if name == "convert_element_type":
            converted = known[0].astype(aval.dtype)
            return converted if (converted.astype(known[0].dtype) == known[0]).all() else None
    if name in ("broadcast_in_dim", "reshape", "slice", "squeeze") and uniform:
        return known[0]
    if name == "reshape" and not params["dimensions"]:
        return known[0].reshape(aval.shape)
    if name == "slice":
        strides = params["strides"] or [1] * aval.ndim
        window = map(slice, params["start_indices"], params["limit_indices"], strides)
        return known[0][tuple(window)]
    if name == "broadcast_in_dim":
        return _spread(known[0], params["broadcast_dimensions"], aval.shape)
    if name == "iota":
        axis = params["dimension"]
        return _spread(np.arange(aval.shape[axis]), (axis,), aval.shape)
    return None


def _spread(value: NDArray[Any], axes: Sequence[int], shape: tuple[int, ...]) -> Known:
    if list(axes) != sorted(axes):
        return None
    others = tuple(axis for axis in range(len(shape)) if axis not in axes)
    return np.broadcast_to(np.expand_dims(value, others), shape)


def identity(eqn: JaxprEqn, operands: Sequence[Any], values: Sequence[Known]) -> Any:
    """The operand that the result always equals, or the number that fills it; or None."""
    name = eqn.primitive.name
    numbers = [value if value is not None and not value.ndim else None for value in values]
    if name == "select_n" and len(operands) == 3:
        if numbers[0] is not None:
            return operands[1 + bool(numbers[0])]
        return operands[1] if operands[1] is operands[2] else None
    if len(operands) != 2 or getattr(operands[0].aval.dtype, "kind", "?") not in "biu":
        return None
    zero = np.zeros((), operands[0].aval.dtype)
    if operands[0] is operands[1]:
        if name in _COMPARISONS:
            return np.array(_COMPARISONS[name](0, 0))
        same = operands[0] if name in ("and", "or", "min", "max") else None
        return zero if name in ("xor", "sub") else same
    if name in ("add", "mul", "and", "or", "xor"):
        neutral = {"mul": 1, "and": ~zero}.get(name, zero)
        absorbing = {"mul": zero, "and": zero, "or": ~zero}.get(name)
        for number, other in zip(numbers, operands[::-1], strict=True):
            if number is not None and number in (neutral, absorbing):
                return other if number == neutral else number
    return None
