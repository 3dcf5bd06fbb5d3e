"""Process-wide settings. The command line owns its process; the library sets none."""

from __future__ import annotations

import ctypes
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from jaxsim.core import InputError
from jaxsim.core._base.extras import extra

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as malloc.h numbers them
# Dask otherwise gives up for good on a worker that is not back 15 seconds after a death.
RESTARTING = {"distributed.deploy.lost-worker-timeout": "1h"}


def keep_freed_memory() -> None:
    """Let each run take over the last one's tables. Otherwise glibc returns them to the system,
    which must then clear every page again."""
    with suppress(AttributeError, OSError, TypeError):  # only glibc has this
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 2**25)
        library.mallopt(_TRIM_THRESHOLD, 2**28)


@contextmanager
def interruptible() -> Iterator[None]:
    """Take SIGTERM, which a job scheduler sends before it kills, as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A Dask client, or None if neither is given."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers", "it starts a cluster, and --scheduler names one", "Give one")
    dask = extra("distributed")
    with ExitStack() as stack:
        stack.enter_context(extra("dask").config.set(RESTARTING))
        address = scheduler or stack.enter_context(local_cluster(workers or 1))
        try:
            client = dask.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            remedy = "Give the address that `dask scheduler` printed, such as tcp://HOST:8786"
            raise InputError("--scheduler", f"it cannot be reached ({error})", remedy) from None
        yield stack.enter_context(client)


def local_cluster(workers: int) -> Any:
    """Processes that listen only on this machine, with no dashboard."""
    # On a GPU, the first process would otherwise take most of its memory.
    settings = {"PJRT_NPROC": "1", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    return extra("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        death_timeout=600,  # seconds for each to start
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # of its status pages, which cannot be turned off
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
        env=settings,
    )
