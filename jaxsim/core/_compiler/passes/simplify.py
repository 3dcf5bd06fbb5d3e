"""A traced program without its dead and repeated code, before XLA sees it.

Components hand whole contexts to loops and read whole rows, so most of a trace is unused. XLA
would find that out too, but by one level of loops for each round of its passes, which takes longer
than generating the code.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend import source_info_util
from jax.extend.core import (
    ClosedJaxpr,
    DebugInfo,
    Jaxpr,
    JaxprEqn,
    Literal,
    Var,
    jaxpr_as_fun,
    primitives,
)
from numpy.typing import NDArray

from jaxsim.core._base.hashed_text import CODE, numbers_of, refuse_clashes
from jaxsim.core._compiler.passes.folding import constant, identity
from jaxsim.core._compiler.passes.liveness import BARRIER, CALLS, Bits, Liveness, members
from jaxsim.core._compiler.passes.rewrites import parts_of, rewritten
from jaxsim.core._compiler.passes.scalars import Scalars

Atom = Any  # a Var or a Literal

_NOWHERE = source_info_util.new_source_info()  # lines of source only slow the lowering down
_UNNAMED = DebugInfo("jit", "step", None, None)
_TEXTS = 128  # in a table
_REDUCTIONS = ("reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum")
_RESHAPES = ("broadcast_in_dim", "convert_element_type", "reshape", "slice", "squeeze")


def simplified(program: Any, *, keep_texts: bool = False) -> tuple[Any, list[str]]:
    """A closed jaxpr with the same results, and the texts that it mentions.

    Unless it is to keep the texts themselves, it takes their `text_tables` after its other inputs.
    It has lost its custom derivatives.
    """
    if program.effects:  # a user's `jax.debug.print`, say
        return program, []
    block = _Scope(_Shared(keep_texts), None)
    inputs = [Var(var.aval) for var in program.jaxpr.invars]
    outputs = block.inlined(program, inputs, _all(program.jaxpr.outvars))
    return closed([*inputs, *block.shared.tables], block.eqns, outputs), list(block.shared.texts)


def text_tables(texts: Sequence[str]) -> list[NDArray[np.uint32]]:
    """Each is [texts, numbers], for so many texts."""
    refuse_clashes(texts)
    tables = np.zeros((-(-len(texts) // _TEXTS), _TEXTS, CODE + 1), np.uint32)
    numbers = np.reshape([*map(numbers_of, texts)], (-1, CODE + 1))
    tables.reshape(-1, CODE + 1)[: len(texts)] = numbers
    return list(tables)


def closed(inputs: Sequence[Var], eqns: list[JaxprEqn], outputs: Sequence[Atom]) -> Any:
    """A closed jaxpr of those equations that the outputs need."""
    used, kept = {atom for atom in outputs if type(atom) is not Literal}, []
    for eqn in reversed(eqns):
        if not used.isdisjoint(eqn.outvars):
            kept.append(eqn)
            used.update(atom for atom in eqn.invars if type(atom) is not Literal)
    return ClosedJaxpr(Jaxpr((), inputs, outputs, kept[::-1], debug_info=_UNNAMED), ())


def with_programs(eqn: JaxprEqn, change: Callable[[Any], Any]) -> JaxprEqn:
    """A loop or a choice with its programs changed. Any other equation stays as it is."""
    name, params = eqn.primitive.name, eqn.params
    if name == "cond":
        return eqn.replace(params=params | {"branches": tuple(map(change, params["branches"]))})
    keys = ("cond_jaxpr", "body_jaxpr") if name == "while" else ()
    return eqn.replace(params=params | {key: change(params[key]) for key in keys})


def program_with(program: Any, constants: dict[Var, Any], inputs: Sequence[Var]) -> Any:
    """A closed jaxpr, with another choice of which of its variables are constants."""
    own = program.jaxpr
    jaxpr = Jaxpr(list(constants), inputs, own.outvars, own.eqns, own.effects, _UNNAMED)
    return ClosedJaxpr(jaxpr, list(constants.values()))


def program_of(eqn: JaxprEqn) -> Any:
    """A closed jaxpr of one equation, with an input for each of its operands."""
    inputs: list[Atom] = [Var(atom.aval) for atom in eqn.invars]
    eqns = [eqn.replace(invars=inputs)]
    return ClosedJaxpr(Jaxpr((), inputs, eqn.outvars, eqns, eqn.effects, _UNNAMED), ())


def _expanded(eqn: JaxprEqn) -> Any:
    """The program of a primitive that JAX defines by others, and would expand before lowering."""
    function = jaxpr_as_fun(program_of(eqn))
    shapes = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in eqn.invars]
    return jax.jit(lambda *operands: function(*operands)).trace(*shapes).lojax.jaxpr


@dataclass
class _Shared:
    """What the blocks of one program have in common.

    Attributes:
        home: the block that makes each variable.
        fixed: the equation of each variable that only lays constants out.
        values: those of the constants, by their identity, and as one number where they repeat it.
        texts: each with its place in the `tables`.
    """

    keeps_texts: bool
    needs: Liveness = field(default_factory=Liveness)
    home: dict[Var, _Scope] = field(default_factory=dict)
    literals: dict[Any, Literal] = field(default_factory=dict)
    fixed: dict[Var, JaxprEqn] = field(default_factory=dict)
    values: dict[int, Any] = field(default_factory=dict)
    texts: dict[str, int] = field(default_factory=dict)
    tables: list[Var] = field(default_factory=list)


class _Scope:
    """A new program, or the test, body or branch of one, as it is written.

    Attributes:
        captured: by each variable of the blocks around it that it reads, its own input for that.
    """

    def __init__(self, shared: _Shared, outer: _Scope | None) -> None:
        self.shared, self.outer = shared, outer
        self.eqns: list[JaxprEqn] = []
        self.captured: dict[Var, Var] = {}
        self._earlier: dict[Any, list[Var]] = {}
        self._scalars = Scalars(self)

    def variable(self, aval: Any) -> Var:
        var = Var(aval)
        self.shared.home[var] = self
        return var

    def literal(self, value: Any, aval: Any) -> Literal:
        """One object for equal constants, so that equations on them are seen to be the same."""
        if not isinstance(aval.dtype, np.dtype):  # a user's random key
            return Literal(value, aval)
        value = np.asarray(value, aval.dtype)
        key = (value.tobytes(), value.dtype, value.shape)
        if key not in self.shared.literals:
            self.shared.literals[key] = literal = Literal(value, aval.update(weak_type=False))
            self.shared.values[id(literal)] = _compact(value)
        return self.shared.literals[key]

    def is_outside(self, atom: Atom) -> bool:
        return self.outer is not None and self.shared.home.get(atom) is not self

    def local(self, atom: Atom) -> Atom:
        """What stands here for a value that may be of a block around this one."""
        if type(atom) is Literal or not self.is_outside(atom):
            return atom
        if eqn := self.shared.fixed.get(atom):  # cheaper to make again than to pass in
            return self.applied(eqn, eqn.invars)[0]
        if atom not in self.captured:
            self.captured[atom] = self.variable(atom.aval)
        return self.captured[atom]

    def inlined(self, program: Any, inputs: Sequence[Atom], wanted: Bits) -> list[Atom]:
        """Write out a program. Outputs that are not wanted, and the inputs of those, are None."""
        jaxpr = program.jaxpr
        values: dict[Var, Atom] = dict(zip(jaxpr.invars, inputs, strict=True))
        for var, value in zip(jaxpr.constvars, program.consts, strict=True):
            values[var] = self.literal(value, var.aval)

        def read(atom: Atom) -> Atom:
            return self.literal(atom.val, atom.aval) if type(atom) is Literal else values.get(atom)

        for eqn, used in self.shared.needs.live(program, wanted):
            operands, name = [read(atom) for atom in eqn.invars], eqn.primitive.name
            if name in CALLS:
                results = self.inlined(eqn.params[CALLS[name]], operands, used)
            elif name == BARRIER:
                results = self._barrier(eqn, operands, used)
            elif name == "while":
                results = self._loop(eqn, operands, used)
            elif name == "cond":
                results = self._branches(eqn, operands, used)
            elif name == "text" and not self.shared.keeps_texts:
                results = self._text(eqn)
            elif name == "scan" and _unrolls(eqn, operands):
                results = self._unrolled(eqn, operands)
            elif (function := rewritten(eqn)) and not _keeps_entries(eqn):
                shapes = [jax.ShapeDtypeStruct(a.aval.shape, a.aval.dtype) for a in operands]
                results = self.inlined(jax.make_jaxpr(function)(*shapes), operands, used)
            elif eqn.primitive.is_high(*(atom.aval for atom in eqn.invars), **eqn.params):
                results = self.inlined(_expanded(eqn), operands, used)
            else:
                results = self.operation(eqn, operands)
            values.update(zip(eqn.outvars, results, strict=True))
        return [read(atom) if wanted >> k & 1 else None for k, atom in enumerate(jaxpr.outvars)]

    def applied(self, eqn: JaxprEqn, operands: Sequence[Atom]) -> list[Var]:
        """The results of an equation on these operands, written only if it is new here."""
        key = (eqn.primitive, *map(id, operands), *eqn.params.items())
        if key not in self._earlier:
            self._earlier[key] = results = self._written(eqn, operands, eqn.outvars, eqn.params)
            if eqn.primitive.name in ("iota", *_RESHAPES) and all(map(self._is_constant, operands)):
                self.shared.fixed[results[0]] = eqn.replace(invars=list(operands))
        return self._earlier[key]

    def _written(
        self, eqn: JaxprEqn, operands: Sequence[Atom], like: Sequence[Var], params: dict[str, Any]
    ) -> list[Var]:
        inputs, outputs = [self.local(a) for a in operands], [self.variable(v.aval) for v in like]
        self.eqns.append(eqn.replace(inputs, outputs, params=params, source_info=_NOWHERE))
        if len(outputs) == 1 and (
            eqn.primitive.name == BARRIER or not eqn.primitive.multiple_results
        ):
            self._scalars.note(outputs[0], self.eqns[-1], operands)
        return outputs

    def operation(self, eqn: JaxprEqn, operands: Sequence[Atom]) -> list[Atom]:
        """The results of an equation that holds no program: constants or operands, if they are."""
        if eqn.primitive.multiple_results:
            return self.applied(eqn, operands)
        aval = eqn.outvars[0].aval
        if (scalar := self._scalars.instead(eqn, operands)) is not None:
            eqn, operands = reshape(eqn, scalar, eqn.outvars[0]), [scalar]
        if _keeps_entries(eqn):
            if operands[0].aval.shape == aval.shape:
                return [operands[0]]
            eqn, operands = reshape(eqn, operands[0], eqn.outvars[0]), operands[:1]
        values = [self.shared.values.get(id(atom)) for atom in operands]
        found = constant(eqn, values)
        found = identity(eqn, operands, values) if found is None else found
        if isinstance(found, Var | Literal):
            return [found] if found.aval.shape == aval.shape else self.applied(eqn, operands)
        if found is None:
            return self.applied(eqn, operands)
        value = _compact(np.asarray(found, aval.dtype))
        if value.ndim and eqn.primitive.name not in ("iota", "broadcast_in_dim"):
            return [self.literal(np.broadcast_to(value, aval.shape), aval)]
        if not value.ndim:
            operands = [self.literal(value, aval.update(shape=()))]
            if not aval.shape:
                return operands
            params = {"shape": aval.shape, "broadcast_dimensions": (), "sharding": None}
            eqn = eqn.replace(primitive=primitives.broadcast_in_dim_p, params=params)
        [result] = self.applied(eqn, operands)
        self.shared.values[id(result)] = value
        return [result]

    def _barrier(self, eqn: JaxprEqn, operands: list[Atom], used: Bits) -> list[Atom]:
        # Nothing writes to a constant, or to what a loop is only shown.
        held = [k for k in members(used) if not self._is_constant(operands[k])]
        key = (eqn.primitive, *(id(operands[k]) for k in held))
        if held and key not in self._earlier:
            inputs, like = [operands[k] for k in held], [eqn.outvars[k] for k in held]
            self._earlier[key] = self._written(eqn, inputs, like, eqn.params)
        return _merged(operands, held, self._earlier.get(key, ()))

    def _is_constant(self, atom: Atom) -> bool:
        return type(atom) is Literal or atom in self.shared.fixed

    def _text(self, eqn: JaxprEqn) -> list[Atom]:
        texts, tables = self.shared.texts, self.shared.tables
        table, row = divmod(texts.setdefault(eqn.params["text"], len(texts)), _TEXTS)
        aval, first = eqn.outvars[0].aval, (row, eqn.params["which"])
        if table == len(tables):
            tables.append(Var(aval.update(shape=(_TEXTS, CODE + 1))))
        params = {"start_indices": first, "limit_indices": (row + 1, first[1] + 1), "strides": None}
        cut = eqn.replace([], [Var(aval.update(shape=(1, 1)))], primitives.slice_p, params)
        [cell] = self.applied(cut, [tables[table]])
        return self.applied(reshape(eqn, cell, eqn.outvars[0]), [cell])

    def _unrolled(self, scan: JaxprEqn, operands: list[Atom]) -> list[Atom]:
        body, (constants, carry, arrays) = scan.params["jaxpr"], parts_of(scan)
        results = operands[carry]
        for turn in range(scan.params["length"]):
            pairs = zip(operands[arrays], body.jaxpr.invars[arrays], strict=True)
            own = [self.literal(array.val[turn], var.aval) for array, var in pairs]
            results = self.inlined(body, [*operands[constants], *results, *own], _all(results))
        return results

    def _loop(self, eqn: JaxprEqn, operands: list[Atom], used: Bits) -> list[Atom]:
        params = eqn.params
        split, first = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        carry, unchanged = operands[first:], self.shared.needs.unchanged(eqn)
        if not used & ~unchanged:
            return carry
        wanted = self.shared.needs.carried(eqn, used & ~unchanged) & ~unchanged
        kept = list(members(wanted))

        def part(program: Any, constants: list[Atom], wanted: Bits) -> tuple[Any, list[Var]]:
            block = _Scope(self.shared, self)
            own = [block.variable(eqn.outvars[k].aval) for k in kept]
            outputs = block.inlined(program, constants + _merged(carry, kept, own), wanted)
            outputs = [block.local(outputs[k]) for k in members(wanted)]
            inputs = [*block.captured.values(), *own]
            return closed(inputs, block.eqns, outputs), list(block.captured)

        test, for_test = part(params["cond_jaxpr"], operands[:split], 1)
        body, for_body = part(params["body_jaxpr"], operands[split:first], wanted)
        params = params | {"cond_jaxpr": test, "cond_nconsts": len(for_test)}
        params |= {"body_jaxpr": body, "body_nconsts": len(for_body)}
        inputs = [*for_test, *for_body, *(carry[k] for k in kept)]
        results = self._written(eqn, inputs, [eqn.outvars[k] for k in kept], params)
        return _merged(carry, kept, results)

    def _branches(self, eqn: JaxprEqn, operands: list[Atom], used: Bits) -> list[Atom]:
        kept, parts = list(members(used)), []
        for program in eqn.params["branches"]:
            block = _Scope(self.shared, self)
            outputs = block.inlined(program, operands[1:], used)
            parts.append((program, block, [block.local(outputs[k]) for k in kept]))
        shared = list(dict.fromkeys(var for _, block, _ in parts for var in block.captured))
        branches = tuple(
            closed([block.local(var) for var in shared], block.eqns, outputs)
            for program, block, outputs in parts
        )
        like, params = [eqn.outvars[k] for k in kept], eqn.params | {"branches": branches}
        results = self._written(eqn, [operands[0], *shared], like, params)
        return _merged([None] * len(eqn.outvars), kept, results)


def _unrolls(scan: JaxprEqn, operands: Sequence[Atom]) -> bool:
    """Whether it is to be written out and goes through constants only, as in JAX's polynomials."""
    params, (_, carry, arrays) = scan.params, parts_of(scan)
    whole = not params["unroll"] or params["unroll"] >= params["length"]
    constant = all(type(array) is Literal for array in operands[arrays])
    only_carries = len(operands[carry]) == len(scan.outvars)
    return whole and constant and only_carries and not params["reverse"]


def _all(items: Sequence[Any]) -> Bits:
    return 2 ** len(items) - 1


def _compact(value: Any) -> Any:
    """One number in place of an array that repeats it."""
    first = value.reshape(-1)[:1]
    repeats = value.size and value.tobytes() == first.tobytes() * value.size
    return first.reshape(()) if repeats else value


def _keeps_entries(eqn: JaxprEqn) -> bool:
    """Whether its result holds just the entries of its first operand, in their order."""
    name, params = eqn.primitive.name, eqn.params
    if (
        name not in (*_RESHAPES, "pad", "concatenate", "stack", "transpose")
        and name not in _REDUCTIONS
    ):
        return False
    old, new = eqn.invars[0].aval, eqn.outvars[0].aval
    order = params.get("dimensions") if name == "reshape" else params.get("permutation")
    moved = [axis for axis in order or () if old.shape[axis] != 1]
    moves = moved != sorted(moved)
    pads = any(map(any, params.get("padding_config", ())))
    return (old.size, old.dtype) == (new.size, new.dtype) and not (moves or pads)


def reshape(like: JaxprEqn, operand: Atom, result: Var) -> JaxprEqn:
    params = {"new_sizes": result.aval.shape, "dimensions": None, "sharding": None}
    return like.replace([operand], [result], primitives.reshape_p, params)


def _merged(values: Sequence[Atom], places: Sequence[int], new: Sequence[Atom]) -> list[Atom]:
    merged = list(values)
    for place, value in zip(places, new, strict=True):
        merged[place] = value
    return merged
