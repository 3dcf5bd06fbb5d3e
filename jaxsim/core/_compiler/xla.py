"""XLA's options for a step, and compiling, loading and calling its executables."""

from __future__ import annotations

import ctypes
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import jax
import numpy as np
from jaxlib import xla_client

from jaxsim.core._base.device import default_device
from jaxsim.core._base.errors import InputError
from jaxsim.core._base.timeouts import Lock

T = TypeVar("T")
Options = Mapping[str, Any]

# XLA's CPU defaults suit a few large kernels, and a step is hundreds of small ones.
# docs/architecture.md gives the reason for each option and pass.
_SKIPPED = (
    "small-while-loop-hoisting",
    "cse_barrier_expander",
    "cpu-parallel-task-assigner",
    "tree_reduction_rewriter",
)
_DONE_BY_FUSION = (
    "algsimp",
    "constant_folding",
    "cse",
    "fusion",
    "gather_expander",
    "layout-assignment",
    "reshape-mover",
    "scatter_expander",
    "simplify-conditional",
    "simplify-while-loops",
    "while-loop-constant-sinking",
    "while-loop-invariant-code-motion",
)
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": ",".join(_SKIPPED),
}
_TRIED = frozenset(CPU_OPTIONS)  # with each version in `_TAKE_KERNELS`
_PASSES = "xla_disable_hlo_passes"
_AGAINST_COPIES = ("xla_cpu_copy_insertion_use_region_analysis", _PASSES)
# For XLA's code generator, which passes over those that it does not know.
_EXTRA_OPTIONS = ("xla_cpu_disable_new_fusion_emitters", "xla_cpu_disable_loop_unrolling")
# XLA aborts the process if a kernel surprises it, so only versions that have been tried get them.
_TAKE_KERNELS = ("0.10.", "0.11.", "0.12.")
_ASKED = "JAXSIM_COMMAND_BUFFERS"
_COMMAND_BUFFERS = {"xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUSTOM_CALL,CONDITIONAL,WHILE"}
_THREADS = "PJRT_NPROC"
_OWN: dict[Any, bool] = {}  # the devices with a single thread, and whether a run has each
_MOST_OWN = 16  # each loads its own copy of a step, which takes hundreds of memory mappings
_LENDING = Lock("choosing a device")


@contextmanager
def device_for_one_run() -> Iterator[Any]:
    """The default device or, on a CPU, its like with a single thread, which no other run has.

    XLA passes a step's short kernels between the threads of its pool, which costs up to a quarter
    of a run. Runs keep the pool if the user has chosen a device or a number of threads.
    """
    device, own = default_device(), None
    with _LENDING:
        if (
            _is_tried(device)
            and jax.config.jax_default_device is None
            and _THREADS not in os.environ
        ):
            own = next((each for each, is_lent in _OWN.items() if not is_lent), None)
            if own is None and len(_OWN) < _MOST_OWN:
                own = _with_one_thread()
            if own is not None:
                _OWN[own] = True
    try:
        yield own or device
    finally:
        if own is not None:
            _OWN[own] = False


def _with_one_thread() -> Any:
    """The device of a new CPU client, so that JAX's stays as it is."""
    os.environ[_THREADS] = "1"  # a client reads it once, and takes no such argument
    try:
        return xla_client.make_cpu_client(asynchronous=False, num_devices=1).local_devices()[0]
    finally:
        del os.environ[_THREADS]


def _is_tried(device: Any) -> bool:
    return device.platform == "cpu" and jax.lib.__version__.startswith(_TAKE_KERNELS)


def has_older_emitter() -> bool:
    """Whether compiling `quickly` is known to use XLA's older code generator."""
    return jax.lib.__version__.startswith("0.10.")


def takes_kernels(device: Any) -> bool:
    return _is_tried(device) and _is_known(_PASSES, CPU_OPTIONS[_PASSES])


def uses_command_buffers() -> bool:
    """Whether the user has asked that a GPU run a step's loops without the host."""
    value = os.environ.get(_ASKED, "").strip().lower()
    if value not in ("", "off", "on"):
        raise InputError(_ASKED, f"it is {value!r}", "Set it to on or off")
    return value == "on"


def options_for(device: Any, *, fused: bool = False) -> Options:
    """Those of the options that this XLA knows."""
    if device.platform != "cpu":
        return dict(_COMMAND_BUFFERS) if device.platform == "gpu" and uses_command_buffers() else {}
    options = {name: value for name, value in CPU_OPTIONS.items() if _is_known(name, value)}
    if fused:
        options[_PASSES] = ",".join([options[_PASSES], *_DONE_BY_FUSION])
    return options


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    if jax.lib.__version__.startswith(_TAKE_KERNELS) and name in _TRIED:
        return True
    options = xla_client.CompileOptions()
    options.env_option_overrides = [(name, value)]
    try:
        _compiled("func.func @main() { return }", jax.local_devices(backend="cpu")[0], options)
    except jax.errors.JaxRuntimeError:
        if name in _AGAINST_COPIES:
            warnings.warn(
                f"JAX {jax.__version__} lacks the compiler option {name}, so steps may copy their "
                "tables and be many times slower. Their results are the same. Install JAX 0.12.",
                stacklevel=2,
            )
        return False
    return True


def compiled(module: bytes, device: Any, options: Options, *, quickly: bool = True) -> Any:
    """The executable for an MLIR module.

    Args:
        quickly: by the older code generator, whose long loops can take twice as long to run.
    """
    # The extra options are a map, which only the serialised form can set. The numbers are those
    # of the fields in XLA's CompileOptionsProto, ExecutableBuildOptionsProto and DebugOptions.
    extra = [_field(500, _field(1, name.encode()) + _field(2, b"")) for name in _EXTRA_OPTIONS]
    message = xla_client.CompileOptions().SerializeAsString()
    if quickly and device.platform == "cpu":
        message += _field(3, _field(3, b"".join(extra)))
    settings = xla_client.CompileOptions.ParseFromString(message)
    settings.env_option_overrides = list(options.items())
    return _compiled(module, device, settings)


def _compiled(module: bytes | str, device: Any, settings: Any) -> Any:
    settings.device_assignment = xla_client.DeviceAssignment.create(np.array([[device.id]]))
    return device.client.compile_and_load(module, xla_client.DeviceList((device,)), settings)


def _field(number: int, content: bytes) -> bytes:
    """A protocol buffer's field that holds text or a message."""

    def varint(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)

    return varint(number << 3 | 2) + varint(len(content)) + content


def bytes_needed(executable: Any) -> int:
    """A result that takes over an argument's memory counts once."""
    own = executable.get_compiled_memory_stats()
    results = own.output_size_in_bytes - own.alias_size_in_bytes
    return own.argument_size_in_bytes + results + own.temp_size_in_bytes


def serialised(executable: Any, device: Any) -> bytes:
    return device.client.serialize_executable(executable)


def loaded(code: bytes, device: Any) -> Any:
    return device.client.deserialize_executable(code, xla_client.DeviceList((device,)), None)


def on(device: Any, leaves: Sequence[Any]) -> list[Any]:
    """Arrays on a device. For a hundred small ones it takes a fifth of `jax.device_put`'s time."""
    sharding = _sharding(device)

    def placed(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array):
            return leaf if leaf.sharding == sharding else jax.device_put(leaf, device)
        leaf = np.asarray(leaf)
        aval = _aval(leaf.shape, leaf.dtype)
        return xla_client.batched_device_put(aval, sharding, [leaf], [device], enable_x64=True)

    return list(map(placed, leaves))


def on_device(tree: T, device: Any = None) -> T:
    """Put arrays on a device, as `jax.device_put` does, but more quickly for many small ones.

    Args:
        tree: any pytree of arrays.
        device: a JAX device. By default, JAX's default device.

    Returns:
        The same structure, with JAX arrays on that device.
    """
    leaves, structure = jax.tree.flatten(tree)
    return structure.unflatten(on(device or default_device(), leaves))


_aval: Callable[..., Any] = functools.lru_cache(4096)(jax.core.ShapedArray)


@functools.cache
def _sharding(device: Any) -> Any:
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.int32(0), device).sharding


def call(executable: Any, device: Any, leaves: Sequence[Any]) -> list[Any]:
    return execute(executable, on(device, leaves))


def execute(executable: Any, arrays: Sequence[Any]) -> list[Any]:
    """`call`, for arrays that are on its device already."""
    results = executable.execute_sharded(arrays)
    return [array for [array] in results.disassemble_into_single_device_arrays()]


def release_free_memory() -> None:
    """Compiling leaves some 300 MB with the C library, which large arrays never reuse."""
    with suppress(AttributeError, OSError, TypeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)
