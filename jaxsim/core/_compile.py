"""How steps are compiled: XLA's options, and traced programs kept between processes."""

from __future__ import annotations

import ctypes
import functools
import gc
import hashlib
import json
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsim.core._state import FAULTS

F = TypeVar("F", bound=Callable[..., Any])

# XLA's CPU defaults suit a few large kernels, and a step is hundreds of small ones.
# docs/architecture.md gives the reason for each.
_SKIPPED_PASSES = (
    "small-while-loop-hoisting",
    "cse_barrier_expander",
    "cpu-parallel-task-assigner",
    "tree_reduction_rewriter",
)
_CPU_OPTIONS = {
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
}
_PROGRAMS: weakref.WeakSet[Program] = weakref.WeakSet()
_COMPILING = threading.RLock()  # so that runs on several threads compile a program once


def jit(function: F, **options: Any) -> F:
    """`jax.jit`, with the compiler options under which a step updates its tables in place.

    Under plain `jax.jit` a step gives the same result, but copies whole tables for each batch.
    """
    make_room_for_code()
    on_cpu = _platform() == "cpu"
    return jax.jit(function, compiler_options=_CPU_OPTIONS if on_cpu else None, **options)  # type: ignore[return-value]


def _platform() -> str:
    device = jax.config.values["jax_default_device"]
    return getattr(device, "platform", device) or jax.default_backend()


def make_room_for_code() -> None:
    """Forget all compiled code once it takes half of the memory mappings that Linux allows.

    A model's kernels take thousands, JAX keeps them for good, and at the limit XLA aborts.
    """
    if _share_of_mappings_used() > 0.5:
        for program in _PROGRAMS:
            program._variants.clear()
        jax.clear_caches()
        gc.collect()


def _share_of_mappings_used() -> float:
    with suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    return 0.0


class Program:
    """A jitted `function(model, state, ...) -> (state, dict)` that consumes its state.

    JAX's persistent cache saves compiling, but a process must still trace the function to find
    its entry, which takes longer than a small run. So where that cache is on, the trace is kept
    beside it. Only models made wholly of this package's classes qualify, as only their code
    can be told from the key.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._variants: dict[Any, Callable[..., Any]] = {}
        _PROGRAMS.add(self)

    def __call__(self, *args: Any) -> Any:
        return self.compiled(*args)(*args)

    def compiled(self, *args: Any) -> Callable[..., Any]:
        """The program for arguments like these, which need hold no data."""
        leaves, structure = jax.tree.flatten(args)
        signature = (structure, tuple((np.shape(leaf), leaf.dtype) for leaf in leaves))
        key = (signature, jax.config.values["jax_default_device"] or jax.local_devices()[0])
        if program := self._variants.get(key):
            return program
        with _COMPILING:
            if program := self._variants.get(key):
                return program
            path = _path_for(self._function.__name__, *signature)
            args = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype), args)
            # Compiled ahead, or the placement of its own outputs would make it compile once more.
            jitted: Any = jit(
                self._function if path is None else self._stored(path, args), donate_argnums=1
            )
            program = self._variants[key] = jitted.lower(*args).compile()
            _release_free_memory()
            return program

    def _stored(self, path: Path, args: Any) -> Callable[..., Any]:
        structure, state = jax.tree.structure(args), jax.tree.structure(args[1])

        def flat(*leaves: Any) -> Any:
            new_state, rest = self._function(*jax.tree.unflatten(structure, leaves))
            return jax.tree.leaves(new_state), rest

        exported = _read(path)
        if exported is None:
            exported = jax.export.export(jax.jit(flat))(*jax.tree.leaves(args))
            # Use what a later process will read, so that it finds this one's compiled code.
            exported = jax.export.deserialize(_write(path, exported.serialize()))

        def call(*args: Any) -> Any:
            leaves, rest = exported.call(*jax.tree.leaves(args))
            return jax.tree.unflatten(state, leaves), rest

        return call


def _release_free_memory() -> None:
    """Compiling leaves some 300 MB with the C library, which large arrays never reuse."""
    with suppress(AttributeError, OSError, TypeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)


def _path_for(name: str, structure: Any, shapes: Any) -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in folder or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    if _platform() != jax.default_backend():  # a trace is stored for the default one
        return None
    nodes = list(_nodes(structure))
    for kind, static in nodes:
        package = kind.__module__.partition(".")[0]
        if package not in ("jaxsim", "builtins") or jax.config.values["jax_disable_jit"]:
            return None
        if package == "jaxsim" and any(callable(value) for _, value in static[1]):
            return None
    versions = (jax.__version__, np.__version__, _platform(), source_digest())
    key = hashlib.sha256(repr((name, versions, nodes, str(structure), shapes)).encode()).hexdigest()
    return Path(folder) / f"jaxsim-{key}"


def _nodes(structure: Any) -> Iterator[tuple[type, Any]]:
    if structure.node_data() is not None:
        yield structure.node_data()
        for child in structure.children():
            yield from _nodes(child)


@functools.cache
def source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def _read(path: Path) -> Any:
    """The stored program, or None if it is absent or damaged."""
    with suppress(OSError, ValueError):
        digest, content = path.read_bytes().split(b"\n", 1)
        if digest.decode() == hashlib.sha256(content).hexdigest():
            faults, program = content.split(b"\n", 1)
            FAULTS.update(json.loads(faults))
            return jax.export.deserialize(bytearray(program))
    return None


def _write(path: Path, program: bytearray) -> bytearray:
    content = json.dumps(list(FAULTS.items())).encode() + b"\n" + program
    partial = path.with_name(f"partial-{uuid.uuid4().hex}")
    with suppress(OSError):  # an unwritable cache only makes the next start slower
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
        partial.replace(path)
    return program
