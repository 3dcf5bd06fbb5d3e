"""Independent runs, shared out over this machine's devices or a Dask cluster."""

from __future__ import annotations

import functools
import itertools
import math
import os
import pickle
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.extras import extra
from jaxsim.core._base.timeouts import FOR_A_STEP, HEARTBEAT, Lock
from jaxsim.core._compiler.program import as_part_of, current_job
from jaxsim.core._compiler.sources import source_digest
from jaxsim.core._parallel.cluster import Cluster

T = TypeVar("T")
Work = Callable[[Any, T], Any]  # (shared, task) -> outcome

_thread = threading.local()
_received: dict[str, Any] = {}  # on a Dask worker: what the latest jobs share
_receiving = Lock("reading a job")


class Halted(Exception):
    """A run gave way, because whoever started it was interrupted."""


def halting() -> bool:
    """Whether the run on this thread should stop at the next chance."""
    return hasattr(_thread, "halt") and _thread.halt.is_set()


def cores() -> int:
    """Those that this process may use, within any limit of Slurm's or a container's."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        count = min(count or 1, math.ceil(int(quota) / int(period)))
    return count or 1


def at_once() -> int:
    """How many tasks this thread could have under way together."""
    return 1 if hasattr(_thread, "halt") else len(seats(None))


def seats(devices: Sequence[Any] | None) -> list[Any]:
    """A device for each run that can go at once. A lone CPU device seats one on each core."""
    if devices is None:
        chosen = jax.config.values["jax_default_device"]
        devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
        is_lone_cpu = len(devices) == 1 and devices[0].platform == "cpu"
        return list(devices) * cores() if is_lone_cpu else list(devices)
    if not (isinstance(devices, Sequence) and devices) or not all(
        isinstance(device, jax.Device) for device in devices
    ):
        raise InputError("devices", "it is no list of devices", "Give some of jax.devices()")
    return list(devices)


def checked_client(client: Any) -> Any:
    if client is not None and not isinstance(client, extra("distributed").Client):
        raise InputError("client", "it is no Dask client", "Give a dask.distributed.Client")
    return client


class Workers:
    """Calls `work(shared, task)` for many tasks: on a thread for each seat, or through a Dask
    client, which is sent `shared` once.

    Args:
        most: at once on this machine, for want of memory.
    """

    def __init__(
        self,
        shared: Any,
        client: Any = None,
        devices: Sequence[Any] | None = None,
        most: int | None = None,
    ) -> None:
        checked_client(client)
        if client is not None and devices is not None:
            raise InputError("devices", "a Dask worker uses its own", "Give `client` or `devices`")
        self._shared, self.seats = shared, [] if client else seats(devices)[:most]
        function = functools.partial(_on_worker, source_digest()) if client else None
        self._cluster = function and Cluster(client, function, functools.partial(_as_bytes, shared))

    @property
    def count(self) -> int:
        """How many tasks go at once."""
        return max(self._cluster.threads(), 1) if self._cluster else len(self.seats)

    def map(
        self,
        work: Work[T],
        tasks: Sequence[T],
        bar: Any = None,
        worth: Callable[[Any], int] = lambda _: 1,
    ) -> list[Any]:
        """The outcomes in order; the first error is raised. A task moves the bar by its `worth`."""
        found: dict[int, Any] = {}
        nested, job = hasattr(_thread, "halt"), current_job()
        if self.seats and (min(len(tasks), len(self.seats)) < 2 or nested):
            for place, task in enumerate(tasks):
                with nullcontext() if nested else _on(self.seats[0]), as_part_of(job):
                    found[place] = work(self._shared, task)
                if bar is not None:
                    bar.update(worth(task))
            return list(found.values())
        with closing(self.finishing(functools.partial(_numbered, work), enumerate(tasks))) as ends:
            for (place, _), outcome in filter(None, ends):
                if isinstance(outcome, Exception):
                    raise outcome
                found[place] = outcome
                if bar is not None:
                    bar.update(worth(tasks[place]))
        return [found[place] for place in range(len(tasks))]

    def finishing(self, work: Work[T], tasks: Iterable[T]) -> Any:
        """A generator of each task with its outcome or error, as it ends; and of None while none
        does. Only a few are under way at a time. Closing it halts those."""
        if self._cluster:
            return self._cluster.finishing(iter(tasks), lambda task: _as_bytes((work, task)))
        return self._on_threads(work, iter(tasks))

    def _on_threads(self, work: Work[T], tasks: Iterator[T]) -> Iterator[tuple[T, Any] | None]:
        halt, free, job = threading.Event(), self.seats[::-1], current_job()

        def call(task: T) -> Any:
            _thread.halt, device = halt, free.pop()
            try:
                with _on(device), as_part_of(job):
                    return work(self._shared, task)
            finally:
                free.append(device)

        pool, under_way = ThreadPoolExecutor(len(free), "jaxsim"), dict[Future[Any], T]()
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        try:
            while True:
                for task in itertools.islice(tasks, 2 * len(self.seats) - len(under_way)):
                    under_way[future := pool.submit(call, task)] = task
                    future.add_done_callback(ended.put)
                if not under_way:
                    return
                try:
                    future = ended.get(timeout=HEARTBEAT)
                except queue.Empty:
                    yield None
                    continue
                yield under_way.pop(future), _outcome(future)
        finally:
            halt.set()
            begun = [future for future in under_way if not future.cancel()]
            # Those that have begun save their state as they halt.
            pool.shutdown(wait=not wait(begun, FOR_A_STEP).not_done)


def _on(device: Any) -> Any:
    """Naming the usual device would only make JAX compile again what it has for it."""
    usual = jax.config.values["jax_default_device"] or jax.local_devices()[0]
    return nullcontext() if device == usual else jax.default_device(device)


def _numbered(work: Work[T], shared: Any, numbered: tuple[int, T]) -> Any:
    return work(shared, numbered[1])


def _outcome(future: Any) -> Any:
    try:
        return future.result(0)
    except Exception as error:
        return error


def _as_bytes(value: Any) -> bytes:
    return extra("cloudpickle").dumps(value)


def _on_worker(source: str, key: str, inputs: bytes, call: bytes) -> Any:
    if source != source_digest():
        remedy = "Install the same version on every machine, and restart the workers"
        raise InputError("Dask worker", "its jaxsim differs from the client's", remedy)
    with _receiving:
        if key not in _received:
            for old in list(_received)[:-1]:
                del _received[old]
            # Dask's own way of moving work, between machines that already trust each other.
            _received[key] = pickle.loads(inputs)
        shared = _received[key]
    work, task = pickle.loads(call)
    _thread.halt = threading.Event()
    with as_part_of(key):
        return work(shared, task)
