"""`vmap` for a step: every loop has one test for all lanes, and no table is copied.

Under `jax.vmap`, a loop whose test differs by lane chooses between the old and the new value of
all that it carries, tables included, at every turn. Here a loop turns while any lane is active,
and its writes to a table are dropped in the idle lanes. Only what it works out afresh is chosen.
So any body is harmless in an idle lane, whoever wrote it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn, Literal, Var, jaxpr_as_fun

from jaxsim.core._base.device import on_accelerator
from jaxsim.core._compiler.passes.kernel import ELEMENTWISE, SERIAL, VIEWS
from jaxsim.core._compiler.passes.lane_rules import Value, applied, chosen
from jaxsim.core._compiler.passes.liveness import BARRIER, CALLS, Bits, Liveness
from jaxsim.core._compiler.passes.simplify import program_with, simplified
from jaxsim.core._kernels.arrays import when

F = TypeVar("F", bound=Callable[..., Any])

# Up to so much work, doing it in idle lanes is cheaper than asking whether all are idle.
_FEW_NUMBERS = 2048  # for each lane, on a CPU
_FEW_KERNELS = 12  # on an accelerator, where the answer must go to the host


def over_lanes(function: Callable[..., Any], arguments: Sequence[Any], varies: Any) -> Any:
    """As `jax.vmap(function)(*arguments)`. Every result has the axis of lanes.

    Args:
        varies: a prefix of the arguments' tree, true where they have a first axis of lanes.
    """
    leaves, structure = jax.tree.flatten(tuple(arguments))
    flags = jax.tree.leaves(jax.tree.broadcast(tuple(varies), tuple(arguments)))
    inputs = [Value(leaf, bool(flag)) for leaf, flag in zip(leaves, flags, strict=True)]
    [count] = {np.shape(value.array)[0] for value in inputs if value.varies}
    shapes = [jax.ShapeDtypeStruct(np.shape(a)[own:], jnp.result_type(a)) for a, own, _ in inputs]
    # A new function each time, as JAX would hand back its trace of one that it has seen.
    trace = jax.make_jaxpr(lambda *own: function(*own), return_shape=True)
    program, results = trace(*structure.unflatten(shapes))
    program, tracers = _without_tracers(program)
    program, _ = simplified(program, keep_texts=True)
    captured = [Value(tracer, False) for tracer in tracers]
    outputs = _LaneMap(count, Liveness()).run(program, [*inputs, *captured])
    return jax.tree.structure(results).unflatten([value.spread(count) for value in outputs])


def _without_tracers(program: Any) -> tuple[Any, list[Any]]:
    """A closed jaxpr that takes as its last inputs the tracers that it held; and those."""
    held = dict(zip(program.jaxpr.constvars, program.consts, strict=True))
    tracers = {var: value for var, value in held.items() if isinstance(value, jax.core.Tracer)}
    constants = {var: value for var, value in held.items() if var not in tracers}
    inputs = [*program.jaxpr.invars, *tracers]
    return program_with(program, constants, inputs), list(tracers.values())


def with_lanes(function: F) -> F:
    """The same function of trees of arrays, which `jax.vmap` maps by `over_lanes`."""
    mapped = jax.custom_batching.custom_vmap(function)

    @mapped.def_vmap
    def rule(_: int, varies: Any, *arguments: Any) -> Any:
        results = over_lanes(function, arguments, varies)
        return results, jax.tree.map(lambda _: True, results)

    return mapped  # type: ignore[return-value]


class _LaneMap:
    """Runs programs in so many lanes.

    Args:
        active: [lanes] those whose results count; by default all.
        surely: at least one of them does.
    """

    def __init__(
        self, count: int, needs: Liveness, active: Array | None = None, *, surely: bool = True
    ) -> None:
        self._count, self.needs, self._active, self._surely = count, needs, active, surely

    def run(self, program: Any, inputs: Sequence[Value]) -> list[Value]:
        jaxpr = program.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        values |= {v: Value(c, False) for v, c in zip(jaxpr.constvars, program.consts, strict=True)}
        read_later = {a for eqn in jaxpr.eqns for a in eqn.invars if isinstance(a, Var)}
        read_later |= {atom for atom in jaxpr.outvars if isinstance(atom, Var)}

        def read(atom: Any) -> Value:
            if type(atom) is not Literal:
                return values[atom]
            is_plain = isinstance(atom.aval.dtype, np.dtype)  # and no random key
            return Value(np.asarray(atom.val, atom.aval.dtype) if is_plain else atom.val, False)

        for eqn in jaxpr.eqns:
            name, operands = eqn.primitive.name, list(map(read, eqn.invars))
            if name == "while" and eqn.params["cond_jaxpr"].out_avals[0].shape:
                results = self.run(_with_one_test(eqn), operands)
            elif name == "while":
                results = self._loop(eqn, operands, [var in read_later for var in eqn.outvars])
            elif name == "cond":
                choice = self._uneven_choice if operands[0].varies else self._even_choice
                results = choice(eqn.params["branches"], operands[0].array, operands[1:])
            elif name in CALLS:
                results = self.run(eqn.params[CALLS[name]], operands)
            elif name == BARRIER:
                held = lax.optimization_barrier([value.array for value in operands])
                results = [v._replace(array=a) for v, a in zip(operands, held, strict=True)]
            else:
                results = applied(eqn, operands, self._count, self._active)
            values.update(zip(eqn.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _among(self, active: Array, *, surely: bool = True) -> _LaneMap:
        return _LaneMap(self._count, self.needs, active, surely=surely)

    def _within(self, holds: Value) -> Array:
        """[lanes] the active ones in which something holds."""
        each = holds.spread(self._count)
        return each if self._active is None else each & self._active

    def _arrays(self, values: Sequence[Value], varies: Sequence[bool]) -> list[Array]:
        pairs = zip(values, varies, strict=True)
        return [value.spread(self._count) if own else value.array for value, own in pairs]

    def _varying(self, program: Any, inputs: Sequence[bool]) -> list[bool]:
        """Which results of a program vary by lane, given which of its inputs do."""
        bits: Bits = sum(own << k for k, own in enumerate(inputs))
        return [bool(needs & bits) for needs in self.needs.of_outputs(program)]

    def _loop(self, eqn: JaxprEqn, operands: list[Value], used: list[bool]) -> list[Value]:
        test, body = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"]
        split, first = eqn.params["cond_nconsts"], len(operands) - len(eqn.outvars)
        for_test, for_body, carry = operands[:split], operands[split:first], operands[first:]

        def settled(varies: list[bool]) -> list[bool]:
            after = self._varying(body, [value.varies for value in for_body] + varies)
            either = [one or other for one, other in zip(varies, after, strict=True)]
            return varies if either == varies else settled(either)

        def holds(lanes: _LaneMap, carry: list[Value]) -> Value:
            return lanes.run(test, for_test + carry)[0]

        def turn(lanes: _LaneMap, carry: list[Value]) -> list[Value]:
            return lanes.run(body, for_body + carry)

        varies = settled([value.varies for value in carry])
        if not self._varying(test, [value.varies for value in for_test] + varies)[0]:
            return self._even_loop(holds, turn, carry, varies)
        if _turns_once(eqn):
            return self._once(self._within(holds(self, carry)), turn, carry, body)
        # A counter is the same in all the lanes that are still active. So unless it is read after
        # the loop it stays one number, and what it indexes stays a plain slice.
        varies = settled([own or read for own, read in zip(varies, used, strict=True)])
        return self._uneven_loop(holds, turn, carry, varies)

    def _even_loop(
        self, holds: Any, turn: Any, carry: list[Value], varies: list[bool]
    ) -> list[Value]:
        """One that turns equally often in every lane."""
        needed = self._surely or self._active is None or self._active.any()
        kept = [value.origin is not None for value in carry]

        def going(arrays: list[Array]) -> Array:
            return holds(self, list(map(Value, arrays, varies))).array & needed

        turned = functools.partial(self._turned, turn, varies=varies, kept=kept)
        arrays = lax.while_loop(going, turned, self._arrays(carry, varies))
        return list(map(Value, arrays, varies, (value.origin for value in carry)))

    def _uneven_loop(
        self, holds: Any, turn: Any, carry: list[Value], varies: list[bool]
    ) -> list[Value]:
        def turned(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            lanes = self._among(state[0])
            arrays = lanes._turned(turn, state[1], varies, kept=varies)
            return lanes._within(holds(lanes, list(map(Value, arrays, varies)))), arrays

        start = self._within(holds(self, carry)), self._arrays(carry, varies)
        arrays = lax.while_loop(lambda state: state[0].any(), turned, start)[1]
        return list(map(Value, arrays, varies, (value.origin for value in carry)))

    def _turned(
        self, turn: Any, arrays: list[Array], varies: list[bool], kept: list[bool]
    ) -> list[Array]:
        """A loop's carry after a turn. What is to be `kept` stays as it was in the idle lanes."""
        before = list(map(Value, arrays, varies, (object() if each else None for each in kept)))
        after = turn(self, before)
        return [
            chosen(self._active, array, old.array)
            if old.origin not in (None, new.origin)
            else array
            for old, new, array in zip(before, after, self._arrays(after, varies), strict=True)
        ]

    def _once(self, active: Array, turn: Any, carry: list[Value], program: Any) -> list[Value]:
        """One turn, in these lanes, of a loop whose body is this program."""
        varies, skips = [True] * len(carry), not _is_light(program.jaxpr)
        among = self._among(active, surely=skips)
        action = functools.partial(among._turned, turn, varies=varies, kept=varies)
        arrays = self._arrays(carry, varies)
        arrays = when(active.any(), action, arrays) if skips else action(arrays)
        return list(map(Value, arrays, varies, (value.origin for value in carry)))

    def _even_choice(self, branches: Any, index: Array, operands: list[Value]) -> list[Value]:
        """One at which every lane takes the same branch."""
        inputs = [value.varies for value in operands]
        each = [self._varying(branch, inputs) for branch in branches]
        varies, origins = list(map(any, zip(*each, strict=True))), []

        def taken(branch: Any) -> list[Array]:
            results = self.run(branch, operands)
            origins.append([value.origin for value in results])
            return self._arrays(results, varies)

        arrays = lax.switch(index, [functools.partial(taken, branch) for branch in branches])
        agreed = (own[0] if len(set(own)) == 1 else None for own in zip(*origins, strict=True))
        return list(map(Value, arrays, varies, agreed))

    def _uneven_choice(self, branches: Any, index: Array, operands: list[Value]) -> list[Value]:
        """Each branch in turn, in its own lanes. A table that they update goes through them all."""
        sources = _sources(branches)
        results = [
            Value(lax.full(aval.shape, 0, aval.dtype), False) if k is None else operands[k]
            for k, aval in zip(sources, branches[0].out_avals, strict=True)
        ]
        for number, branch in enumerate(branches):

            def turn(lanes: _LaneMap, carry: list[Value], branch: Any = branch) -> list[Value]:
                updated = dict(zip(sources, carry, strict=True))
                return lanes.run(branch, [updated.get(k, v) for k, v in enumerate(operands)])

            results = self._once(self._within(Value(index == number, True)), turn, results, branch)
        return results


def _with_one_test(loop: JaxprEqn) -> Any:
    """As a program, a loop that a `jax.vmap` within the step has left with an array of tests."""
    test, body = (jaxpr_as_fun(loop.params[name]) for name in ("cond_jaxpr", "body_jaxpr"))
    split, first = loop.params["cond_nconsts"], len(loop.invars) - len(loop.outvars)

    def plainly(*operands: Array) -> list[Array]:
        def going(carry: list[Array]) -> Array:
            return test(*operands[:split], *carry)[0]

        def turn(carry: list[Array]) -> list[Array]:
            pairs = zip(body(*operands[split:first], *carry), carry, strict=True)
            return [chosen(going(carry), new, old) for new, old in pairs]

        return lax.while_loop(lambda carry: going(carry).any(), turn, list(operands[first:]))

    return jax.make_jaxpr(plainly)(*(atom.aval for atom in loop.invars))


def _turns_once(loop: JaxprEqn) -> bool:
    """Whether its test is a carried flag that its body clears, as in `when`."""
    test, body = loop.params["cond_jaxpr"].jaxpr, loop.params["body_jaxpr"].jaxpr
    carried = zip(test.invars[loop.params["cond_nconsts"] :], body.outvars, strict=True)
    return any(
        flag is test.outvars[0] and type(after) is Literal and not after.val
        for flag, after in carried
    )


def _is_light(jaxpr: Any) -> bool:
    """Of a program without its inner loops and choices, which have tests of their own."""
    passed_over = {*VIEWS, "while", "cond", BARRIER}
    own = [eqn for eqn in jaxpr.eqns if eqn.primitive.name not in passed_over]
    if on_accelerator():
        return sum(eqn.primitive.name not in ELEMENTWISE | SERIAL for eqn in own) <= _FEW_KERNELS
    return sum(var.aval.size for eqn in own for var in eqn.outvars) <= _FEW_NUMBERS


def _sources(branches: Sequence[Any]) -> list[int | None]:
    """For each result of a choice, the operand that every branch only writes to, if any."""
    found: list[int | None] = []
    for own in zip(*(_written_to(branch.jaxpr) for branch in branches), strict=True):
        found.append(own[0] if len(set(own)) == 1 and own[0] not in found else None)
    return found


def _written_to(jaxpr: Any) -> list[int | None]:
    """For each result of a program, the input from which it comes by writes and loops, if any."""
    source: dict[Any, int | None] = {var: k for k, var in enumerate(jaxpr.invars)}
    for eqn in jaxpr.eqns:
        name, given = eqn.primitive.name, eqn.invars
        if name == "cond":
            given = [None if k is None else given[k + 1] for k in _sources(eqn.params["branches"])]
        elif name in ("while", BARRIER):
            given = given[len(given) - len(eqn.outvars) :]
        elif not name.startswith(("scatter", "dynamic_update_slice", "reshape")):
            continue
        pairs = zip(eqn.outvars, given, strict=False)
        source |= {var: source.get(atom) for var, atom in pairs if isinstance(atom, Var)}
    places = (source.get(atom) if isinstance(atom, Var) else None for atom in jaxpr.outvars)
    return [
        k if k is not None and jaxpr.invars[k].aval.shape == atom.aval.shape else None
        for k, atom in zip(places, jaxpr.outvars, strict=True)
    ]
