"""What a step would cost an A100, with no card: python -m tests.benchmarks.gpu [CASE ...]

Each case's chunk of steps is compiled for the card, which gives every loop's kernels and what they
write. The same program then runs on the CPU, which gives every loop's turns. These are counts, not
timings. It needs what `compile_for_gpu.py` does. The last line printed is JSON.
"""

import argparse
import functools
import itertools
import json
import math
import os
import re
import tempfile
from collections import Counter
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"

from tests.reference.speed.compile_for_gpu import A100, compiled_for_gpu  # isort: skip

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, jaxpr_as_fun

import jaxsim as js
from jaxsim.core._base.device import shaped_for
from jaxsim.core._compiler import xla
from jaxsim.core._compiler.lowering import traced
from jaxsim.core._compiler.passes.simplify import program_of, text_tables
from jaxsim.core._parallel.runner import Runner
from jaxsim.core._run import loop as _loop
from jaxsim.core._run import side_by_side as _lanes
from jaxsim.core._run.segments import Course
from tests.reference.speed.workloads import WORKLOADS

# The workload, its people or patches, the lanes (0 for a run alone) and the steps counted.
CASES = {
    "sir": ("sir", 10_000, 0, 200),
    "sir_10m": ("sir", 10_000_000, 0, 200),
    "sir_1000": ("sir", 10_000, 1000, 200),
    "own_64": ("own", 10_000, 64, 200),
    "town_64": ("town", 10_000, 64, 200),
    "kinship_64": ("kinship", 10_000, 64, 120),
    "malaria_1000": ("malaria", 10, 1000, 100),
    "chronic_64": ("chronic", 10_000, 64, 20),
}
# With a driver's version, or XLA takes it to be too old for loops in a command buffer.
CARD = A100.replace("core_count", 'runtime_version: "13.0.0" driver_version: "13.0.0" core_count')
_INSTRUCTION = re.compile(r"\s+(ROOT )?%(\S+) = (\(.*?\)|\S+) ([a-z\-]+)\((.*?)\)(.*)")
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}


def chunk_of(workload, size, lanes, steps):
    """The traced chunk, and a function that gives its arguments at the start of the runs."""
    model, people, _ = WORKLOADS[workload](size=size)
    course = Course.of(model, js.days(steps * float(model.step)), None, None)
    setup = course.setup(people, None, 0.0, 1, lanes=lanes)
    programs, blank = _lanes._PROGRAMS[False] if lanes else _loop.ALONE, setup.blank()
    if lanes:
        runs = [Runner().prepared(course, setup, seed) for seed in range(lanes)]
        side_by_side = _lanes.Lanes(runs, lanes, None, varied=False)
        blank = side_by_side._point.ctx
    stops = np.append(np.arange(steps + 1), -1).astype(np.int32)
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (model, blank, stops))
    trace = traced(programs.advance._function, shapes, 1)

    def arguments():
        ctx = side_by_side._contexts() if lanes else setup.first_context()
        ctx, _ = programs.begin(model, ctx)
        return [*jax.tree.leaves((model, ctx, stops)), *text_tables(trace.texts)]

    return trace, arguments, max(lanes, 1) * setup.capacities.rows["people"]


def careless():
    """As `chunk_of`, with the faults that a step must not have."""

    def turn(carry):
        table, rows = carry
        after = table.at[rows].add(1.0)
        return after, (after[rows] - table[after[rows].astype(int)]).astype(rows.dtype)

    def loop(table, rows):
        return lax.while_loop(lambda carry: carry[0][0] < 9, turn, (table, rows))

    shapes = jax.ShapeDtypeStruct((2**19,), "f4"), jax.ShapeDtypeStruct((99,), "i4")
    with shaped_for("cpu"):
        return traced(loop, shapes, 0), None, 2**19


def numbered(program, arguments, numbers, turns=None):
    """A program's results, with each loop and choice in a scope that has its number. If `turns`
    is an array, it adds there how often each body or branch is entered."""
    values = dict(zip(program.jaxpr.invars, arguments, strict=True))

    def read(atom):
        return atom.val if type(atom) is Literal else values[atom]

    def entered(number, inner, arguments, turns):
        return numbered(
            inner, arguments, numbers, None if turns is None else turns.at[number].add(1)
        )

    def loop(eqn, given, turns):
        number, split, first = next(numbers), eqn.params["cond_nconsts"], -len(eqn.outvars)
        test, body = jaxpr_as_fun(eqn.params["cond_jaxpr"]), eqn.params["body_jaxpr"]
        with jax.named_scope(f"loop_{number}"):
            return lax.while_loop(
                lambda state: test(*given[:split], *state[0])[0],
                lambda state: entered(number, body, given[split:first] + state[0], state[1]),
                (given[first:], turns),
            )

    def choice(eqn, given, turns):
        branches = [functools.partial(entered, next(numbers), b) for b in eqn.params["branches"]]
        with jax.named_scope(f"loop_{branches[0].args[0]}"):
            return lax.switch(given[0], branches, given[1:], turns)

    for eqn in program.jaxpr.eqns:
        given = list(map(read, eqn.invars))
        if nested := {"while": loop, "cond": choice}.get(eqn.primitive.name):
            results, turns = nested(eqn, given, turns)
        else:
            results = jaxpr_as_fun(program_of(eqn))(*given)
        values.update(zip(eqn.outvars, results, strict=True))
    return [jnp.asarray(read(atom)) for atom in program.jaxpr.outvars], turns


class Listing:
    """The optimised program of a card, as XLA prints it."""

    def __init__(self, text):
        self.computations = {}
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                own = self.computations["entry" if head[1] else head[2]] = {}
            elif found := _INSTRUCTION.match(line):
                root, name, shape, operation, operands, rest = found.groups()
                own[name] = shape, operation, re.findall(r"%([\w.\-]+)", operands), rest
                if root:
                    own["root"] = own[name]

    def results(self, computation, instruction):
        """The operation that gives each of its results, and the shape that it writes."""
        shape, operation, operands, rest = instruction
        own = self.computations[computation]
        if operation == "fusion":
            inner = re.search(r"calls=%([\w.\-]+)", rest)[1]
            return self.results(inner, self.computations[inner]["root"])
        if operation in ("tuple", "bitcast"):
            return [each for name in operands for each in self.results(computation, own[name])]
        if operation in ("scatter", "dynamic-update-slice"):  # in place
            shape = own[operands[2 if operation == "scatter" else 1]][0]
        return [(operation, each) for each in re.findall(r"(\w+)\[([\d,]*)\]", shape)]

    def costs(self, turns, computation="entry", times=1):
        """The kernels, waits for the host and bytes written, when it runs so many times."""
        total = Counter()
        for name, instruction in self.computations[computation].items():
            _, operation, _, rest = instruction
            if name == "root" or operation in _NO_KERNEL:
                continue
            if operation not in ("while", "conditional"):
                written = sum(_bytes(*shape) for _, shape in self.results(computation, instruction))
                total += Counter(kernels=times, bytes=times * written)
                continue
            fixed = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
            number = 0 if fixed else int(re.findall(r"loop_(\d+)/", rest)[-1])
            if operation == "conditional":
                names = re.search(r"branch_computations=\{(.*?)\}", rest)[1].split(", ")
                parts = [(name[1:], turns[number + k]) for k, name in enumerate(names)]
                total["waits"] += times
            else:
                test, body = re.search(r"condition=%(\S+), body=%([\w.\-]+)", rest).groups()
                own = times * int(fixed[1]) if fixed else turns[number]
                parts = [(body, own), *([] if fixed else [(test, own + times)])]
                total["waits"] += 0 if fixed else own + times
            for inner, own in parts:
                total += self.costs(turns, inner, own)
        return total

    def copies(self, rows):
        """The arrays of at least so many entries that are copied within loops."""
        fused = {
            name
            for own in self.computations.values()
            for *_, rest in own.values()
            for name in re.findall(r"calls=%([\w.\-]+)", rest)
        }
        return [
            f"{kind}[{sizes}]"
            for name, own in self.computations.items()
            if name != "entry" and name not in fused
            for key, instruction in own.items()
            if key != "root" and instruction[1] in ("copy", "fusion")
            for operation, (kind, sizes) in self.results(name, instruction)
            if operation in ("copy", "parameter") and _bytes("s8", sizes) >= rows
        ]

    def unordered_sums(self):
        """The scatters that add floats to cells which may repeat."""
        return sum(
            operation == "scatter"
            and shape.startswith("f")
            and "unique_indices=true" not in rest
            and self.computations[re.search(r"to_apply=%([\w.\-]+)", rest)[1]]["root"][1]
            in ("add", "subtract")
            for own in self.computations.values()
            for key, (shape, operation, _, rest) in own.items()
            if key != "root"
        )


def _bytes(kind, sizes):
    bits = 8 if kind == "pred" else int(kind[1:])
    return bits // 8 * math.prod(int(size) for size in sizes.split(",") if size)


def examined(case, *, counted):
    trace, arguments, rows = careless() if case == "careless" else chunk_of(*CASES[case])
    numbers = itertools.count()
    with tempfile.TemporaryDirectory() as folder:
        options = {}
        if xla.uses_command_buffers():
            options = xla._COMMAND_BUFFERS | {"xla_dump_to": folder, "xla_dump_hlo_as_text": True}
        executable = compiled_for_gpu(
            lambda *given: numbered(trace.program, given, numbers)[0],
            *(jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in trace.program.in_avals),
            spec=CARD,
            donate_argnums=trace.donated,
            compiler_options=options or None,
        )
        thunks = "".join(path.read_text() for path in Path(folder).glob("*thunk_sequence_after*"))
    listing, memory = Listing(executable.as_text()), executable.memory_analysis()
    found = {
        "copies": listing.copies(max(rows, 2**17)),
        "unordered_sums": listing.unordered_sums(),
        "command_buffers": thunks.count("kCommandBuffer"),
        "megabytes": (memory.argument_size_in_bytes + memory.temp_size_in_bytes) / 1e6,
    }
    if counted:
        zeros = np.zeros(next(numbers), np.int64)
        count = js.core.jit(
            lambda *given: numbered(trace.program, given, itertools.count(), jnp.asarray(zeros))[1]
        )
        costs = listing.costs(count(*xla.on_device(arguments())).tolist())
        found |= {name: costs[name] / CASES[case][-1] for name in ("kernels", "waits", "bytes")}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--compile-only", action="store_true", help="count no turns")
    given, table = parser.parse_args(), {}
    for case in given.cases:
        with shaped_for("gpu"), jax.enable_x64(True):
            table[case] = examined(case, counted=not given.compile_only)
        shown = (
            f"{name} {f'{v:,.0f}' if np.isscalar(v) else v}" for name, v in table[case].items()
        )
        print(f"{case:14}", *shown, sep="  ", flush=True)
    print(json.dumps(table))


if __name__ == "__main__":
    main()
