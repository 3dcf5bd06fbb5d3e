"""Tasks on a Dask cluster, whose workers may die at any moment.

Dask makes lost work again, but can leave a task waiting for good. So nothing here blocks on a
future: their states are polled, and tasks that no worker is busy with are sent again.
"""

from __future__ import annotations

import itertools
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from jaxsim.core._base.errors import SimulationError
from jaxsim.core._base.extras import extra
from jaxsim.core._base.timeouts import HEARTBEAT

T = TypeVar("T")

# In seconds.
_ANSWER = 300.0  # for the scheduler to answer
_PATIENCE = 5.0  # for a result to arrive, or for idle workers to begin. It doubles at each try
_TRIES = 8
# For a first worker or another: if none has been asked for, if none is known to have been, and if
# one may be in a job scheduler's queue.
_UNASKED, _UNKNOWN, _QUEUED = 60.0, 300.0, 24 * 3600.0
_BYTES_A_SECOND = 1e7  # on a slow network
_NO_WORKERS = "distributed.scheduler.no-workers-timeout"
_AGAIN = "Start it again; a batch with `out` then goes on by resume"


class Cluster:
    """Calls `function(name, inputs, task)` on a client's workers, who are sent the inputs once.

    Args:
        inputs: gives their bytes. The `name` is the same for as long as those are.
    """

    def __init__(
        self, client: Any, function: Callable[..., Any], inputs: Callable[[], bytes]
    ) -> None:
        self._client, self._function, self._inputs = client, function, inputs
        self._name, self._patience = uuid.uuid4().hex, _PATIENCE
        self._sent: Any = None

    def threads(self) -> int:
        """Of all the workers that it has now."""
        try:
            if self._client.status == "running":
                return sum(self._client.nthreads(callback_timeout=_ANSWER).values())
        except OSError:
            pass
        raise ConnectionError(f"the Dask scheduler no longer answers. {_AGAIN}.")

    def finishing(
        self, tasks: Iterator[T], as_bytes: Callable[[T], bytes]
    ) -> Iterator[tuple[T, Any] | None]:
        """As `Workers.finishing`."""
        under_way: dict[Any, T] = {}
        woken, threads = threading.Event(), self.threads()
        had_workers, tries = threads > 0, 0
        staffed = active = time.monotonic()  # when it last had workers, and last had busy ones

        def send(task: T) -> None:
            under_way[future := self._submitted(as_bytes(task))] = task
            future.add_done_callback(lambda _: woken.set())

        try:
            while True:
                for task in itertools.islice(tasks, max(2 * max(threads, 1) - len(under_way), 0)):
                    send(task)
                if not under_way:
                    return
                woken.clear()
                if future := next((f for f in under_way if f.done()), None):
                    outcome = _outcome(future, self._patience * 2**tries)
                    if outcome is not _LATE:
                        yield under_way.pop(future), outcome
                        staffed, active, tries = time.monotonic(), time.monotonic(), 0
                    else:
                        tries = _one_more(tries)
                    continue
                if woken.wait(HEARTBEAT):
                    continue
                yield None
                threads, now = self.threads(), time.monotonic()
                if not threads:
                    self._check_wait_for_workers(now - staffed, had_workers)
                    active = now
                    continue
                had_workers, staffed = True, now
                if now - active > self._patience * 2**tries:
                    if self._is_idle() and not any(future.done() for future in under_way):
                        tries, stuck, self._sent = _one_more(tries), list(under_way), None
                        for future in stuck:
                            future.release()
                            send(under_way.pop(future))
                    active = time.monotonic()
        finally:
            for future in under_way:
                future.release()

    def _submitted(self, task: bytes) -> Any:
        def sent(kind: str, *call: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(*call, key=f"jaxsim-{kind}-{uuid.uuid4().hex}")

        if self._sent is None or self._sent.status in ("error", "cancelled"):
            inputs = self._inputs()
            self._patience = _PATIENCE + len(inputs) / _BYTES_A_SECOND
            # As a task, not scattered: the scheduler can then make it again if a worker dies.
            self._sent = sent("inputs", bytes, inputs)
        return sent("run", self._function, self._name, self._sent, task)

    def _is_idle(self) -> bool:
        """By the workers' own account. One that does not answer is busy, or else the scheduler
        will drop it."""
        client = self._client
        try:
            return not client.sync(client.scheduler.call_stack, keys=None, callback_timeout=_ANSWER)
        except OSError:
            return False

    def _check_wait_for_workers(self, seconds: float, had_workers: bool) -> None:
        dask = extra("dask")
        if self._client.cluster is None:
            usual = _UNKNOWN if had_workers else _QUEUED
        else:
            usual = _QUEUED if getattr(self._client.cluster, "requested", True) else _UNASKED
        if seconds > (dask.utils.parse_timedelta(dask.config.get(_NO_WORKERS, None)) or usual):
            cause = f"the Dask cluster has had no worker for {seconds:,.0f} seconds"
            raise ConnectionError(f"{cause}. {_AGAIN}. To wait longer, set Dask's {_NO_WORKERS}.")


_LATE = object()  # a result that is on its way, or was lost with its worker


def _outcome(future: Any, seconds: float) -> Any:
    try:
        return future.result(seconds)
    except Exception as error:
        if future.cancelled():
            return ConnectionError(f"the Dask scheduler dropped a run ({error}). {_AGAIN}.")
        if type(error).__name__ == "KilledWorker":
            return SimulationError("every Dask worker that tried it died. Give them more memory.")
        return _LATE if isinstance(error, TimeoutError) and future.status != "error" else error


def _one_more(tries: int) -> int:
    if tries == _TRIES:
        cause = f"the Dask cluster has workers, but returned no run in {tries + 1} tries"
        raise ConnectionError(f"{cause}. See the workers' logs. {_AGAIN}.")
    return tries + 1
