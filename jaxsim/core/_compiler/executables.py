"""Machine code, by what it computes: loaded or compiled in the background, and shared."""

from __future__ import annotations

import functools
import gc
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsim.core._base.timeouts import FOR_THE_COMPILER, too_long
from jaxsim.core._compiler import notice, store, xla
from jaxsim.core._compiler.lowering import Trace, traced, without_collection
from jaxsim.core._compiler.passes.simplify import text_tables

F = TypeVar("F", bound=Callable[..., Any])
Flat = Callable[[list[Any]], list[Any]]

_CODES: dict[str, Code] = {}  # by their keys
_FORGETTERS: list[Callable[[], None]] = [_CODES.clear]


class Unloadable(Exception):
    """XLA refused an entry of the store."""


class Code:
    """An executable that is on its way.

    Args:
        key: its name in the store.
        make: loads or compiles it. XLA releases Python's lock, so the caller can trace meanwhile.
    """

    def __init__(self, key: str, device: Any, make: Callable[[], Any]) -> None:
        self.key, self.device = key, device
        self._made: Future[Any] = Future()
        self._by_device = {device: self}

        def work() -> None:
            try:
                self._made.set_result(make())
            except BaseException as error:
                _CODES.pop(key, None)
                self._made.set_exception(error)

        _CODES.setdefault(key, self)
        threading.Thread(target=work, name="jaxsim compiler").start()

    @property
    def executable(self) -> Any:
        if self._made.done():
            return self._made.result()
        with notice.compiling():
            return self._awaited()

    def _awaited(self) -> Any:
        if wait([self._made], FOR_THE_COMPILER).not_done:
            raise too_long("compiling")
        return self._made.result()

    def function(self) -> Flat:
        return functools.partial(xla.call, self.executable, self.device)

    @functools.cached_property
    def bytes_needed(self) -> int:
        return xla.bytes_needed(self.executable)

    def on(self, device: Any) -> Code:
        """The same code for the like device of another client, without compiling it again."""

        def load() -> Any:
            stored = store.read(self.key) or xla.serialised(self._awaited(), self.device)
            return xla.loaded(stored, device)

        if device not in self._by_device:
            self._by_device[device] = Code(self.key, device, load)
        return self._by_device[device]


class _Jitted(Code):
    """For a program that calls back into Python, which only JAX itself can run."""

    def __init__(self, trace: Trace) -> None:
        self.key, self.device = "", xla.default_device()
        self.bytes_needed = 0  # unknown until it is called
        self._jitted = trace.jitted(compiler_options=xla.options_for(self.device) or None)

    def function(self) -> Flat:
        return lambda leaves: self._jitted(*xla.on(self.device, leaves))

    def on(self, device: Any) -> Code:
        return self


def of_key(key: str, device: Any) -> Code | None:
    """The code of this name, if it is in memory, or else in the store and then for this device."""
    if key in _CODES or (stored := store.read(key)) is None:
        return _CODES.get(key)

    def load() -> Any:
        try:
            return xla.loaded(stored, device)
        except jax.errors.JaxRuntimeError as error:
            raise Unloadable from error

    return Code(key, device, load)


def of_trace(trace: Trace, device: Any, fuse: bool, *, quickly: bool = True) -> Code:
    if trace.calls_back:
        return _Jitted(trace)
    module, options = trace.module(device, fuse=fuse, quickly=quickly)
    key, x64 = store.key_of(device, module, options, quickly), jax.config.jax_enable_x64

    def make() -> Any:
        with suppress(jax.errors.JaxRuntimeError):
            if (stored := store.read(key)) is not None:
                return xla.loaded(stored, device)
        try:
            executable = xla.compiled(module, device, options, quickly=quickly)
        except jax.errors.JaxRuntimeError:
            if options == xla.options_for(device):
                raise
            # XLA refuses a kernel with an operand that it has found to make no difference.
            with jax.enable_x64(x64):
                unfused, plain = trace.module(device, fuse=False)
            executable = xla.compiled(unfused, device, plain, quickly=quickly)
        with suppress(jax.errors.JaxRuntimeError):  # not every backend can serialise
            if store.location() is not None:
                store.write(key, xla.serialised(executable, device))
        xla.release_free_memory()
        return executable

    return _CODES.get(key) or Code(key, device, make)


def kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jit` for a function of arrays, whose code is kept between processes. It is traced once
    for each kind of arguments, and cannot be differentiated."""
    known: dict[Any, tuple[Code, Trace]] = {}

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves]
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        key = structure, shapes, (device := xla.default_device())
        if key not in known:
            with notice.compiling(), without_collection():
                make_room()
                trace = traced(function, structure.unflatten(shapes), None)
                known[key] = of_trace(trace, device, fuse=False), trace
        code, trace = known[key]
        results = code.on(device).function()([*leaves, *text_tables(trace.texts)])
        return jax.tree.map(results.__getitem__, trace.results)

    return call


def jit(function: F, **options: object) -> F:
    """Compile a function as `jax.jit` does, with the options that let a step update tables in
    place.

    Under plain `jax.jit` a step gives the same result, but copies whole tables for each batch. Like
    `jax.jit`, and unlike `simulate`, it does not notice a change to a global variable that the
    function reads, and it keeps no compiled code between processes.

    Args:
        function: a function that calls `step`.
        options: further arguments for `jax.jit`, such as `static_argnums`.

    Returns:
        The function, which is compiled when it is first called.

    >>> from jaxsim import core
    >>> compiled_step = core.jit(core.step)
    """
    make_room()
    own = dict(xla.options_for(xla.default_device())) or None
    return jax.jit(function, compiler_options=own, **options)  # type: ignore[call-overload]


def on_forgetting(*actions: Callable[[], None]) -> None:
    _FORGETTERS.extend(actions)


def forget() -> None:
    """Drop all the code in memory. The store keeps its own."""
    for action in _FORGETTERS:
        action()


def make_room() -> None:
    """Forget all compiled code once it takes half of the memory mappings that Linux allows.

    A model's kernels take thousands, JAX keeps them for good, and at the limit XLA aborts.
    """
    if _share_of_mappings_used() > 0.5:
        forget()
        jax.clear_caches()
        gc.collect()


def _share_of_mappings_used() -> float:
    with suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    return 0.0
