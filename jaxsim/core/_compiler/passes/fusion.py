"""Kernel fusion: a simplified program's arithmetic, gathered into few kernels with many results.

On a CPU, XLA makes a kernel for each array that is kept, and repeats in every one the arithmetic
that they share. Here all that can be worked out for a batch at one time becomes one loop over it,
and all the scalar bookkeeping of that time becomes another.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from typing import Any

from jax.extend.core import JaxprEqn, Literal, Var

from jaxsim.core._compiler.passes.dataflow import Graph, Vertex, extent, is_bitcast
from jaxsim.core._compiler.passes.kernel import kernel_p
from jaxsim.core._compiler.passes.simplify import Atom, closed, reshape, with_programs

_SHORT = 8192  # entries, up to which a copy costs less than a loop that is not vectorised
_VECTORS = 64  # entries, from which a loop gains by the vector registers


def fused(program: Any, *, older: bool = False) -> Any:
    """The same closed jaxpr, as kernels and the operations that no kernel can hold.

    Args:
        older: it is for XLA's older code generator.
    """
    writer = _Writer(Graph(program.jaxpr), program.jaxpr.invars, older)
    for nodes in _schedule(writer.graph.nodes):
        writer.write(nodes)
    for atom in program.jaxpr.outvars:
        writer.show(atom)
    return closed(program.jaxpr.invars, writer.eqns, program.jaxpr.outvars)


def _schedule(nodes: list[Vertex]) -> list[list[Vertex]]:
    """The nodes in an order in which they can run, with those of one kernel together."""
    waits = {node: len(node.needs) for node in nodes}  # of those still to run
    ready: dict[Any, list[Vertex]] = defaultdict(list)  # by loop
    for node in nodes:
        if not node.needs:
            ready[node.loop].append(node)

    def largest_kernel(loop: Any) -> list[Vertex]:
        members, met = list(ready[loop]), defaultdict[Vertex, int](int)
        for member in members:  # it grows meanwhile
            for user in member.users:
                met[user] += user.needs[member]
                if met[user] == waits[user]:
                    members.append(user)
        return sorted(members, key=lambda node: node.place)

    def urgency(kernel: list[Vertex]) -> tuple[float, ...]:
        """What nothing waits for comes last, when more can join it. Otherwise scalars come
        first, as a further kernel of those costs least."""
        own = set(kernel)
        waiting = (user.place for node in kernel for user in node.users if user not in own)
        first = min(waiting, default=math.inf)
        return first == math.inf, bool(extent(kernel[0].eqn.outvars[0])), first

    def chosen() -> list[Vertex]:
        for node in ready[None]:
            if not any(reader in waits for reader in node.readers):
                return [node]
        kernels = [largest_kernel(loop) for loop, own in ready.items() if own and loop is not None]
        if not kernels:
            return [min(ready[None], key=lambda node: node.place)]
        return _least_to_store(min(kernels, key=urgency))

    order = []
    while waits:
        order.append(done := chosen())
        for node in done:
            del waits[node]
        ready[done[0].loop] = [node for node in ready[done[0].loop] if node in waits]
        for user in (user for node in done for user in node.users if user in waits):
            waits[user] -= 1
            if not waits[user]:
                ready[user.loop].append(user)
    return order


def _least_to_store(kernel: list[Vertex]) -> list[Vertex]:
    """A kernel; or, if it then has fewer results, without what only a later one of the same loop
    needs. Those nodes join that kernel instead."""
    members, needed = set(kernel), set[Vertex]()
    for node in reversed(kernel):
        joins = (user not in needed and user.needs[node] for user in node.users)
        if node.returned or not all(joins):
            needed.add(node)

    def stored(nodes: set[Vertex]) -> int:
        return sum(node.returned or not nodes.issuperset(node.users) for node in nodes)

    return [n for n in kernel if n in needed] if 0 < stored(needed) < stored(members) else kernel


def _with_flat_indices(eqn: JaxprEqn) -> list[JaxprEqn]:
    """The newer code generator needs a gather's indices along one axis, and lanes give it a
    second. The older one would write out all that leads to them again for each such reshape."""
    if eqn.primitive.name != "gather" or eqn.invars[1].aval.ndim == 2:
        return [eqn]
    (table, index), [result] = eqn.invars, eqn.outvars
    flat = Var(index.aval.update(shape=(index.aval.size, 1)))
    rows = Var(result.aval.update(shape=(index.aval.size, *eqn.params["slice_sizes"])))
    window = tuple(range(1, rows.aval.ndim))
    numbers = eqn.params["dimension_numbers"]._replace(offset_dims=window)
    read = eqn.replace([table, flat], [rows], params=eqn.params | {"dimension_numbers": numbers})
    return [reshape(eqn, index, flat), read, reshape(eqn, rows, result)]


class _Writer:
    """The new program's equations, in the order that they are given."""

    def __init__(self, graph: Graph, inputs: list[Var], older: bool) -> None:
        self.graph, self._older = graph, older
        self.eqns: list[JaxprEqn] = []
        self._shown: set[Var] = set()
        # Those whose memory XLA may reuse: a loop's short arrays, and kernels' sole results.
        self._reused = {var for var in inputs if var.aval.size <= _SHORT}

    def write(self, nodes: list[Vertex]) -> None:
        if nodes[0].in_kernel:
            return self._kernel(nodes)
        for atom in nodes[0].eqn.invars:
            self.show(atom)
        self.eqns.append(with_programs(nodes[0].eqn, functools.partial(fused, older=self._older)))

    def show(self, atom: Atom) -> None:
        """Make a value available outside the kernels, where it may be another in a new shape."""
        if type(atom) is not Literal and atom in self.graph.inlined and atom not in self._shown:
            eqn = self.graph.inlined[atom]
            assert is_bitcast(eqn)
            self.show(eqn.invars[0])
            self.eqns.append(reshape(eqn, eqn.invars[0], atom))
            self._shown.add(atom)

    def _would_be_overwritten(self, var: Var, node: Vertex, results: list[Var]) -> bool:
        """Whether XLA may put a result of a node's kernel in this operand's memory. The loop would
        then see that they overlap, and go an entry at a time. In another shape it is left alone."""
        kinds = [(result.aval.shape, result.aval.dtype) for result in results]
        alike = (var.aval.shape, var.aval.dtype) in kinds
        vectorised = node.loop is not None and not node.loop.serial and var.aval.size >= _VECTORS
        return alike and vectorised and var in self._reused

    def _kernel(self, nodes: list[Vertex]) -> None:
        members, like = set(nodes), nodes[0].eqn
        eqns: list[JaxprEqn] = []
        inputs: list[Var] = []
        known: set[Var] = set()

        tables: dict[int, tuple[Literal, Var]] = {}  # constant arrays are passed in too

        def inside(atom: Atom) -> Atom:
            if type(atom) is Literal:
                own = (atom, Var(atom.aval)) if atom.aval.shape else None
                return tables.setdefault(id(atom), own)[1] if own else atom
            if atom not in known:
                if inlined := self.graph.inlined.get(atom):
                    add(inlined)
                else:
                    inputs.append(atom)
                    known.add(atom)
            return atom

        def add(eqn: JaxprEqn) -> None:
            operands = [inside(atom) for atom in eqn.invars]
            own = eqn.replace(operands)
            eqns.extend([own] if self._older else _with_flat_indices(own))
            known.update(eqn.outvars)

        for node in nodes:
            add(node.eqn)
        kept = [n.eqn.outvars[0] for n in nodes if n.returned or not members.issuperset(n.users)]
        shape = extent(kept[0])  # the results of one loop must have one shape
        results = [v if v.aval.shape == shape else Var(v.aval.update(shape=shape)) for v in kept]
        pairs = [(v, result) for v, result in zip(kept, results, strict=True) if v is not result]
        eqns += [reshape(like, var, result) for var, result in pairs]
        for k, var in enumerate(inputs):
            if self._would_be_overwritten(var, nodes[0], results):
                inputs[k] = Var(var.aval.update(shape=(1, *var.aval.shape)))
                self.eqns.append(reshape(like, var, inputs[k]))
                eqns.insert(0, reshape(like, inputs[k], var))
        self._reused.update(results if len(results) == 1 else ())
        body = closed([*inputs, *(var for _, var in tables.values())], eqns, results)
        operands: list[Atom] = [*inputs, *(literal for literal, _ in tables.values())]
        self.eqns.append(like.replace(operands, results, kernel_p, {"body": body}))
        self.eqns += [reshape(like, result, var) for var, result in pairs]
