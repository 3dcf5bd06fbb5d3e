"""From a Python function to a module for XLA: traced, simplified and, where it can be, fused."""

from __future__ import annotations

import functools
import gc
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
from jax.extend.core import jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import mlir

from jaxsim.core._compiler import xla
from jaxsim.core._compiler.passes.fusion import fused
from jaxsim.core._compiler.passes.kernel import Unfit, can_fuse
from jaxsim.core._compiler.passes.simplify import simplified


@dataclass(frozen=True)
class Trace:
    """A function of flat arrays, followed by the tables of its texts' numbers.

    Attributes:
        program: a closed jaxpr.
        donated: the places of the inputs that it consumes.
        texts: in the order of their numbers.
        results: the function's results, with each array's place among the program's in its stead.
    """

    name: str
    program: Any
    donated: tuple[int, ...]
    texts: list[str]
    results: Any

    @functools.cached_property
    def primitives(self) -> frozenset[str]:
        return frozenset(_primitives(self.program.jaxpr))

    @property
    def calls_back(self) -> bool:
        """Whether it calls Python as it runs, for a user's `jax.debug.print` say."""
        return bool(self.program.effects) or any("callback" in name for name in self.primitives)

    def jitted(self, **options: Any) -> Any:
        return _jitted(self.program, self.name, self.donated, **options)

    def module(self, device: Any, *, fuse: bool, quickly: bool = True) -> tuple[bytes, xla.Options]:
        """Its MLIR, which is the same for the same computation; and XLA's options for it."""
        fuse = fuse and xla.takes_kernels(device) and can_fuse(self.program.jaxpr)
        older = fuse and quickly and xla.has_older_emitter()
        program = fused(self.program, older=older) if fuse else self.program
        inputs = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in program.in_avals]
        traced = _jitted(program, self.name, self.donated).trace(*inputs)
        # As `jax.export` does. Otherwise JAX 0.12 turns large constants into further arguments.
        whole = mlir.LoweringParameters(hoist_constants_as_args=False)
        try:
            lowered = traced.lower(lowering_platforms=(device.platform,), _private_parameters=whole)
        except Unfit:
            return self.module(device, fuse=False)
        text = io.BytesIO()
        lowered.compiler_ir().operation.print(file=text, binary=True, assume_verified=True)
        return text.getvalue(), xla.options_for(device, fused=fuse)


def _primitives(jaxpr: Any) -> Iterator[str]:
    for eqn in jaxpr.eqns:
        yield eqn.primitive.name
        if eqn.primitive.multiple_results:
            for inner in jaxprs_in_params(eqn.params):
                yield from _primitives(inner)


def _jitted(program: Any, name: str, donated: tuple[int, ...], **options: Any) -> Any:
    def flat(*leaves: Any) -> Any:
        return jaxpr_as_fun(program)(*leaves)

    flat.__name__ = name
    return jax.jit(flat, donate_argnums=donated, keep_unused=True, **options)


def traced(function: Callable[..., Any], arguments: Sequence[Any], consumed: int | None) -> Trace:
    """Of arguments that are trees of shapes, one of which it may consume."""
    # A new function each time, as JAX would hand back its trace of one that it has seen.
    program, shapes = jax.make_jaxpr(lambda *own: function(*own), return_shape=True)(*arguments)
    program, texts = simplified(program)
    owners = [k for k, argument in enumerate(arguments) for _ in jax.tree.leaves(argument)]
    donated = tuple(place for place, owner in enumerate(owners) if owner == consumed)
    structure = jax.tree.structure(shapes)
    name = getattr(getattr(function, "func", function), "__name__", "function")
    return Trace(name, program, donated, texts, structure.unflatten(range(structure.num_leaves)))


@contextmanager
def without_collection() -> Iterator[None]:
    """Tracing makes many objects and little garbage, and searching them takes a fifth of it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
