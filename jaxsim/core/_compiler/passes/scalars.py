"""A number that comes from tiny arrays, worked out from their entries alone.

Each shape is a loop, and so a kernel, of its own, and so is each sum. As scalars they join the
arithmetic around them, and an array that nothing else needs is dropped.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Literal, Var

from jaxsim.core._compiler.passes.liveness import BARRIER

Atom = Any

_TINY = 8  # entries
_ENTRYWISE = frozenset(
    "abs add and ceil clamp convert_element_type div eq floor ge gt le lt max min mul ne neg not "  # noqa: SIM905
    "or rem select_n shift_left shift_right_arithmetic sub xor".split()
)
_COMBINED: dict[str, Callable[..., Any]] = {
    "reduce_and": lax.bitwise_and,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
    "reduce_sum": lax.add,
}


def _chosen(index: Any, *entries: Any) -> Any:
    found = entries[0]
    for k, entry in enumerate(entries[1:], 1):
        found = lax.select(index >= k, entry, found)
    return found


def _picked(k: int, array: Any) -> Any:
    return lax.reshape(lax.slice(lax.reshape(array, (array.size,)), (k,), (k + 1,)), ())


def _read(numbers: Any, table: Any, index: Any) -> Any:
    index = lax.reshape(index, (1, 1))
    return lax.reshape(lax.gather(table, index, numbers, (1,), mode="promise_in_bounds"), ())


@functools.lru_cache(1024)
def _program(function: Callable[..., Any], settings: tuple[Any, ...], *avals: Any) -> Any:
    with jax.enable_x64(True):
        return jax.make_jaxpr(functools.partial(function, *settings))(*avals)


class Scalars:
    """For one block of a program that is being written."""

    def __init__(self, block: Any) -> None:
        self._block = block
        self._made: dict[Var, tuple[JaxprEqn, Sequence[Atom]]] = {}
        self._entries: dict[tuple[Var, int], Atom] = {}

    def note(self, result: Var, eqn: JaxprEqn, operands: Sequence[Atom]) -> None:
        if 1 < result.aval.size <= _TINY:
            self._made[result] = eqn, operands

    def instead(self, eqn: JaxprEqn, operands: Sequence[Atom]) -> Atom | None:
        """The scalar that is an equation's result, if that is one number from a tiny array."""
        is_one = eqn.outvars[0].aval.size == 1 and bool(operands)
        if is_one and type(operands[0]) is not Literal and operands[0] in self._made:
            return self._worked_out(eqn, operands, 0)
        return None

    def _called(self, function: Any, settings: tuple[Any, ...], *operands: Atom) -> Atom:
        avals = (jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in operands)
        return self._block.inlined(_program(function, settings, *avals), operands, 1)[0]

    def _entry(self, atom: Atom, k: int) -> Atom:
        if not atom.aval.shape:
            return atom
        if type(atom) is Literal:
            return self._block.literal(np.ravel(atom.val)[k], atom.aval.update(shape=()))
        if (atom, k) not in self._entries:
            made = self._made.pop(atom, None)  # or picking it would come back here
            found = made and self._worked_out(*made, k)
            self._entries[atom, k] = self._called(_picked, (k,), atom) if found is None else found
            if made:
                self._made[atom] = made
        return self._entries[atom, k]

    def _worked_out(self, eqn: JaxprEqn, operands: Sequence[Atom], k: int) -> Atom | None:
        name, params, aval = eqn.primitive.name, eqn.params, eqn.outvars[0].aval
        if name == "gather":
            return self._gathered(eqn, *operands, k=k)
        if not operands or any(atom.aval.size > _TINY for atom in operands):
            return None
        places = [np.arange(atom.aval.size).reshape(atom.aval.shape) for atom in operands]
        if name in _ENTRYWISE:
            own = (int(np.broadcast_to(each, aval.shape).flat[k]) for each in places)
            scalar = eqn.replace(outvars=[Var(aval.update(shape=()))])
            return self._block.operation(scalar, list(map(self._entry, operands, own)))[0]
        if name in _COMBINED:
            axes = list(params["axes"])
            terms = np.moveaxis(places[0], axes, range(len(axes))).reshape(-1, aval.size)[:, k]
            if not terms.size:
                return None
            if aval.dtype.kind == "f" and name == "reduce_sum" and terms.size > 2:
                return None  # another order would round otherwise
            entries = (self._entry(operands[0], term) for term in terms.tolist())
            return functools.reduce(functools.partial(self._called, _COMBINED[name], ()), entries)
        # With `_TINY` times its operand's number added, a place says where it came from.
        moved = _moved(eqn, [each + _TINY * number for number, each in enumerate(places)])
        if moved is None:
            return None
        number, place = divmod(int(moved.flat[k]), _TINY)
        return self._entry(operands[number], place)

    def _gathered(self, eqn: JaxprEqn, table: Atom, index: Atom, *, k: int) -> Atom | None:
        numbers = eqn.params["dimension_numbers"]
        is_plain = table.aval.ndim == 1 and numbers.offset_dims == (1,) and index.aval.ndim == 2
        if not is_plain or eqn.params["slice_sizes"] != (1,) or numbers.operand_batching_dims:
            return None
        if eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP:
            return None
        if type(table) is Literal or table not in self._made:
            return self._called(_read, (numbers,), table, self._entry(index, k))
        entries = [self._entry(table, place) for place in range(table.aval.size)]
        return self._called(_chosen, (), self._entry(index, k), *entries)


def _moved(eqn: JaxprEqn, arrays: list[Any]) -> Any:
    """The result of an equation that only moves entries about; None for any other."""
    name, params, shape = eqn.primitive.name, eqn.params, eqn.outvars[0].aval.shape
    if name in ("squeeze", BARRIER) or (name == "reshape" and not params["dimensions"]):
        return arrays[0]
    if name == "slice":
        strides = params["strides"] or [1] * len(shape)
        window = map(slice, params["start_indices"], params["limit_indices"], strides)
        return arrays[0][tuple(window)]
    if name == "concatenate":
        return np.concatenate(arrays, params["dimension"])
    if name == "stack":
        return np.stack(arrays, params["axis"])
    if name == "rev":
        return np.flip(arrays[0], params["dimensions"])
    axes = list(params.get("broadcast_dimensions", ()))
    if name == "broadcast_in_dim" and axes == sorted(axes):
        others = tuple(axis for axis in range(len(shape)) if axis not in axes)
        return np.broadcast_to(np.expand_dims(arrays[0], others), shape)
    return None
