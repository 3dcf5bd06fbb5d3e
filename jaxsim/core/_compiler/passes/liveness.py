"""Which parts of a traced program its results depend on.

JAX's own dead-code elimination stops at a while loop, and a step is loops within loops.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from jax.extend.core import JaxprEqn, Var

Bits = int  # a set of positions among a program's inputs or outputs

# For each primitive that only calls a program, the parameter that holds it.
CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
BARRIER = "optimization_barrier"


def members(bits: Bits) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _union(sets: Sequence[Bits], chosen: Bits) -> Bits:
    found = 0
    for position in members(chosen):
        found |= sets[position]
    return found


class Liveness:
    """Answers for the closed jaxprs of one program, each of which is analysed once."""

    def __init__(self) -> None:
        self._inputs: dict[Any, list[Bits]] = {}
        self._by_loop: dict[JaxprEqn, list[Bits]] = {}
        self._live: dict[tuple[Any, Bits], list[tuple[JaxprEqn, Bits]]] = {}
        self._passed: dict[Any, list[int | None]] = {}

    def live(self, program: Any, wanted: Bits) -> list[tuple[JaxprEqn, Bits]]:
        """The equations that these outputs need, in order, each with its outputs that are used."""
        if (program, wanted) not in self._live:
            outputs = (program.jaxpr.outvars[k] for k in members(wanted))
            used = {atom for atom in outputs if isinstance(atom, Var)}
            found = []
            for eqn in reversed(program.jaxpr.eqns):
                if own := sum(1 << k for k, var in enumerate(eqn.outvars) if var in used):
                    found.append((eqn, own))
                    operands = eqn.invars
                    if (by_output := self._operands(eqn)) is not None:
                        operands = [operands[k] for k in members(_union(by_output, own))]
                    used.update(atom for atom in operands if isinstance(atom, Var))
            self._live[program, wanted] = found[::-1]
        return self._live[program, wanted]

    def carried(self, loop: JaxprEqn, wanted: Bits) -> Bits:
        """The places in a while loop's carry that must be kept up for these to come out right."""
        first = len(loop.invars) - len(loop.outvars)
        return _union(self._of_loop(loop), wanted) >> first

    def unchanged(self, loop: JaxprEqn) -> Bits:
        """The places in a while loop's carry that its body hands back as they came."""
        first, sources = loop.params["body_nconsts"], self._passed_on(loop.params["body_jaxpr"])
        return sum(1 << k for k, source in enumerate(sources) if source == first + k)

    def of_outputs(self, program: Any) -> list[Bits]:
        """For each output, the inputs that it depends on."""
        if program not in self._inputs:
            known: dict[Any, Bits] = {var: 1 << k for k, var in enumerate(program.jaxpr.invars)}
            for eqn in program.jaxpr.eqns:
                given = [known.get(atom, 0) if isinstance(atom, Var) else 0 for atom in eqn.invars]
                if (by_output := self._operands(eqn)) is None:
                    everything = 0
                    for bits in given:
                        everything |= bits
                    for var in eqn.outvars:
                        known[var] = everything
                else:
                    for var, operands in zip(eqn.outvars, by_output, strict=True):
                        known[var] = _union(given, operands)
            outputs = program.jaxpr.outvars
            self._inputs[program] = [known.get(a, 0) if isinstance(a, Var) else 0 for a in outputs]
        return self._inputs[program]

    def _operands(self, eqn: JaxprEqn) -> list[Bits] | None:
        """For each output, the operands that it depends on; None if every one needs them all."""
        name = eqn.primitive.name
        if name in CALLS:
            return self.of_outputs(eqn.params[CALLS[name]])
        if name == BARRIER:
            return [1 << k for k in range(len(eqn.outvars))]
        if name == "while":
            return self._of_loop(eqn)
        if name == "cond":  # the first operand chooses the branch
            branches = [self.of_outputs(branch) for branch in eqn.params["branches"]]
            return [_union(own, 2 ** len(own) - 1) << 1 | 1 for own in zip(*branches, strict=True)]
        return None

    def _of_loop(self, loop: JaxprEqn) -> list[Bits]:
        """A loop's operands are its test's constants, its body's constants, and then its carry."""
        if loop not in self._by_loop:
            of_test, of_body = loop.params["cond_nconsts"], loop.params["body_nconsts"]
            first = of_test + of_body
            [test] = self.of_outputs(loop.params["cond_jaxpr"])
            test = test & (2**of_test - 1) | test >> of_test << first
            turn = [bits << of_test for bits in self.of_outputs(loop.params["body_jaxpr"])]

            def closure(bits: Bits, known: Bits) -> Bits:
                while new := bits & ~known:
                    known, bits = known | new, _union(turn, new >> first)
                return known

            always = closure(test, 0)
            self._by_loop[loop] = [closure(1 << first + k, always) for k in range(len(turn))]
        return self._by_loop[loop]

    def _passed_on(self, program: Any) -> list[int | None]:
        """For each output, the input that it simply is, if any."""
        if program not in self._passed:
            source: dict[Any, int | None] = {v: k for k, v in enumerate(program.jaxpr.invars)}
            for eqn in program.jaxpr.eqns:
                name = eqn.primitive.name
                if name == BARRIER:
                    pairs: Any = zip(eqn.outvars, eqn.invars, strict=True)
                elif name == "while":
                    carry = eqn.invars[len(eqn.invars) - len(eqn.outvars) :]
                    pairs = ((eqn.outvars[k], carry[k]) for k in members(self.unchanged(eqn)))
                else:
                    continue
                source |= {var: source.get(atom) for var, atom in pairs if isinstance(atom, Var)}
            outputs = program.jaxpr.outvars
            self._passed[program] = [source.get(a) if isinstance(a, Var) else None for a in outputs]
        return self._passed[program]
