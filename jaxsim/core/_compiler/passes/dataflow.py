"""A simplified program as a graph: what each operation waits for, and which can share a loop."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import JaxprEqn, Literal, Var

from jaxsim.core._compiler.passes.kernel import ALONE, SERIAL, VIEWS, fits_a_kernel
from jaxsim.core._compiler.passes.liveness import BARRIER
from jaxsim.core._compiler.passes.simplify import Atom, reshape

_IN_PLACE = ("scatter", "dynamic_update_slice", "while", BARRIER)
_CHEAP = ("convert_element_type", "reshape", "eq", "ne", "lt", "le", "gt", "ge", "not")
_FAR = 2**19  # entries in a table
_SHORT = 2048  # entries; so few are not worth a second kernel for the narrower numbers
_CACHED = 2**16  # entries; a longer array that is only summed is not worth keeping


def extent(atom: Atom) -> tuple[int, ...]:
    """What a loop over a value runs through: its axes, but for those of length 1."""
    return tuple(size for size in atom.aval.shape if size != 1)


def is_bitcast(eqn: JaxprEqn) -> bool:
    """Whether it only gives its operand another shape, which takes no work."""
    return eqn.primitive.name == "reshape" and not eqn.params["dimensions"]


class Loop(NamedTuple):
    """Its extent, and what would keep the rest of a kernel from filling the vector registers.

    Attributes:
        far: the type of a table that it reads and that is too large for the cache. In a short
            loop for each such table, many reads wait for memory at once.
    """

    extent: tuple[int, ...]
    serial: bool
    wide: bool
    far: Any = None


@dataclass(eq=False)
class Vertex:
    """An equation whose results are worked out once.

    Attributes:
        place: in the program's order.
        loop: nodes with the same one can share a kernel. None for a node that stays alone.
        needs: the nodes whose results it reads, each with whether it could be in their kernel.
        readers: those that read an array that it overwrites. Unless they come first, XLA copies it.
        returned: the program returns its result.
    """

    eqn: JaxprEqn
    place: int
    in_kernel: bool
    loop: Loop | None
    needs: dict[Vertex, bool] = field(default_factory=dict)
    users: list[Vertex] = field(default_factory=list)
    readers: list[Vertex] = field(default_factory=list)
    returned: bool = False


class Graph:
    """The nodes of a jaxpr, in its order.

    Attributes:
        inlined: by its result, each equation that is instead repeated in the kernels that use it.
    """

    def __init__(self, jaxpr: Any) -> None:
        self.nodes: list[Vertex] = []
        self.inlined: dict[Var, JaxprEqn] = {}
        self._makers: dict[Var, Vertex] = {}
        self._readers: dict[Var, list[Vertex]] = defaultdict(list)
        # By inlined value: those that it comes from, each with whether it has the same entries.
        self._sources: dict[Var, dict[Var, bool]] = {}
        repeated = _repeated(jaxpr)
        for eqn in jaxpr.eqns:
            if _is_mark(eqn):
                eqn = reshape(eqn, eqn.invars[0], eqn.outvars[0])
            if eqn.outvars[0] in repeated:
                self.inlined[eqn.outvars[0]] = eqn
                self._sources[eqn.outvars[0]] = self._operands(eqn)
            else:
                self._add(eqn)
        for source in (source for atom in jaxpr.outvars for source in self._sources_of(atom)):
            if source in self._makers:
                self._makers[source].returned = True
        for node in self.nodes:
            tables = (table for atom in _overwritten(node.eqn) for table in self._sources_of(atom))
            node.readers = [r for table in tables for r in self._readers[table] if r is not node]

    def _sources_of(self, atom: Atom) -> dict[Var, bool]:
        return {} if type(atom) is Literal else self._sources.get(atom, {atom: True})

    def _operands(self, eqn: JaxprEqn) -> dict[Var, bool]:
        """The values that it reads, each with whether an entry reads only its counterpart."""
        found: dict[Var, bool] = {}
        name, own = eqn.primitive.name, extent(eqn.outvars[0])
        for position, atom in enumerate(eqn.invars):
            indexed = position == 0 and name in ("gather", "dynamic_slice")
            alike = extent(atom) == own and not indexed and name not in ALONE
            for source, same in self._sources_of(atom).items():
                found[source] = found.get(source, True) and same and alike
        return found

    def _add(self, eqn: JaxprEqn) -> None:
        name, in_kernel = eqn.primitive.name, fits_a_kernel(eqn)
        shares = in_kernel and name not in ALONE
        node = Vertex(eqn, len(self.nodes), in_kernel, _loop_of(eqn) if shares else None)
        for source, same in self._operands(eqn).items():
            self._readers[source].append(node)
            if maker := self._makers.get(source):
                if maker not in node.needs:
                    maker.users.append(node)
                together = shares and same and maker.loop == node.loop
                node.needs[maker] = node.needs.get(maker, True) and together
        self.nodes.append(node)
        self._makers |= dict.fromkeys(eqn.outvars, node)


def _loop_of(eqn: JaxprEqn) -> Loop:
    result = eqn.outvars[0]
    is_far = eqn.primitive.name == "gather" and eqn.invars[0].aval.size >= _FAR
    if is_far and result.aval.size >= _SHORT // 2:
        return Loop(extent(result), serial=False, wide=False, far=eqn.invars[0].aval)
    inline = eqn.primitive.name in ("exp", "log") and result.aval.dtype == np.float32
    serial = eqn.primitive.name in SERIAL and bool(extent(result)) and not inline
    # A whole number that is only cast or compared is seldom stored, and only what is stored counts.
    kinds = "f" if eqn.primitive.name in _CHEAP else "fiu"
    dtypes = (atom.aval.dtype for atom in (*eqn.invars, result))
    wide = any(dtype.itemsize > 4 and dtype.kind in kinds for dtype in dtypes)
    return Loop(extent(result), serial, wide and result.aval.size > _SHORT)


def _is_mark(eqn: JaxprEqn) -> bool:
    """Whether it is a barrier on one value, which asks only that the value be worked out once."""
    return eqn.primitive.name == BARRIER and len(eqn.invars) == 1


def _repeated(jaxpr: Any) -> set[Var]:
    """The values that are not kept: views and slices that only kernels use, and wide arrays that
    only go into reductions."""
    repeated, read_off = set(), _read_off(jaxpr)
    stored = {atom for atom in jaxpr.outvars if type(atom) is not Literal}  # needed in memory
    reused = set(stored)  # needed by more than reductions
    for eqn in reversed(jaxpr.eqns):
        name, result = eqn.primitive.name, eqn.outvars[0]
        operands = [atom for atom in eqn.invars if type(atom) is not Literal]
        if _is_mark(eqn):
            stores = repeats = True
        elif is_bitcast(eqn):
            stores, repeats = result in stored, True
        elif not fits_a_kernel(eqn):
            stores, repeats = True, False
        else:
            wide = len(extent(result)) > 1 or result.aval.size > _CACHED
            summed = wide and result not in reused and name not in ALONE
            cheap = name in VIEWS or summed or result in read_off or _widens(eqn)
            stores, repeats = False, result not in stored and cheap
        if repeats:
            repeated.add(result)
        if stores:
            stored.update(operands)
        if stores or (result in reused if repeats else not name.startswith("reduce")):
            reused.update(operands)
    return repeated


def _widens(eqn: JaxprEqn) -> bool:
    """Whether it casts a long array to 64 bits. A loop that stored those would take half as many
    entries at a time, in all that it does."""
    if eqn.primitive.name != "convert_element_type":
        return False
    given, result = eqn.invars[0].aval, eqn.outvars[0].aval
    return given.dtype.itemsize < result.dtype.itemsize == 8 and result.size > _SHORT


def _read_off(jaxpr: Any) -> set[Var]:
    """Columns and long slices of them, and what follows from one alone by casts and comparisons.
    Reading the column again costs no more than reading a copy."""
    found = {var for var in jaxpr.invars if var.aval.size >= _CACHED}
    for eqn in jaxpr.eqns:
        name, arrays = eqn.primitive.name, [atom for atom in eqn.invars if extent(atom)]
        is_slice = name == "dynamic_slice" and eqn.outvars[0].aval.size >= _SHORT
        follows = name in _CHEAP and len(arrays) == 1 and type(arrays[0]) is not Literal
        if is_slice or (follows and arrays[0] in found):
            found.add(eqn.outvars[0])
    return found


def _overwritten(eqn: JaxprEqn) -> list[Atom]:
    """The arrays whose memory its results take over."""
    if not eqn.primitive.name.startswith(_IN_PLACE):
        return []
    operands = eqn.invars[-len(eqn.outvars) :] if eqn.primitive.multiple_results else eqn.invars[:1]
    return [atom for atom in operands if extent(atom)]
