"""A state's small arrays as two, for a program that is called at every step. Each array that a
call returns costs the host as much as a small kernel."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_SMALL = 64  # entries
_KINDS = (np.int64, np.float64)  # which hold any whole number and any float exactly


class Packing:
    """Between some arrays and their packed form: the large ones, then one for each of `_KINDS`."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._forms = [(np.shape(array), array.dtype) for array in arrays]
        small = [k for k, (shape, _) in enumerate(self._forms) if math.prod(shape) <= _SMALL]
        self._large = [k for k in range(len(arrays)) if k not in small]
        reals = [k for k in small if self._forms[k][1].kind == "f"]
        self._by_kind = [[k for k in small if k not in reals], reals]

    def packed(self, arrays: Sequence[Any], numpy: Any = np) -> list[Any]:
        joined = [
            numpy.concatenate([numpy.asarray(arrays[k], kind).ravel() for k in places])
            for kind, places in zip(_KINDS, self._by_kind, strict=True)
        ]
        return [*(arrays[k] for k in self._large), *joined]

    def unpacked(self, packed: Sequence[Any], numpy: Any = np) -> list[Any]:
        arrays = dict(zip(self._large, packed, strict=False))
        for joined, places in zip(map(numpy.asarray, packed[-2:]), self._by_kind, strict=True):
            first = 0
            for k in places:
                shape, kind = self._forms[k]
                arrays[k] = joined[first : first + math.prod(shape)].reshape(shape).astype(kind)
                first += math.prod(shape)
        return [arrays[k] for k in range(len(arrays))]


def with_packed_state(
    function: Callable[..., Any], arguments: Sequence[Any]
) -> tuple[Callable[..., Any], list[Any]]:
    """A `Program`'s function and the shapes of its arguments, for a state that is packed."""
    model, state, *others = arguments
    leaves, structure = jax.tree.flatten(state)
    packing = Packing(leaves)

    def packed(model: Any, state: list[Any], *others: Any) -> Any:
        after, results = function(model, structure.unflatten(packing.unpacked(state, jnp)), *others)
        return packing.packed(jax.tree.leaves(after), jnp), results

    return packed, [model, jax.eval_shape(lambda own: packing.packed(own, jnp), leaves), *others]
