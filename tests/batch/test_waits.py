"""No wait is without a limit."""

import functools
import logging
import subprocess
import sys
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from jaxsim.core._base import timeouts
from jaxsim.core._compiler import executables
from jaxsim.core._parallel import cluster as _cluster
from jaxsim.core._parallel import lockstep
from jaxsim.core._parallel import workers as _workers
from tests.support import ROOT


def test_a_lock_that_another_thread_keeps_is_an_error(monkeypatch):
    monkeypatch.setattr(timeouts, "FOR_THE_COMPILER", 0.01)
    lock = timeouts.Lock("making a model")
    (holder := threading.Thread(target=lock.__enter__)).start()
    holder.join(60)
    with pytest.raises(TimeoutError, match="another thread has been making a model"), lock:
        pass


def test_a_compiler_that_never_ends_is_an_error(monkeypatch):
    monkeypatch.setattr(executables, "FOR_THE_COMPILER", 0.01)
    monkeypatch.setattr(executables, "_CODES", {})
    released = threading.Event()
    with pytest.raises(TimeoutError, match="has been compiling"):
        executables.Code("stuck", None, lambda: released.wait(60)).function()
    released.set()


def test_a_chunk_does_not_wait_for_good_for_another(monkeypatch):
    monkeypatch.setattr(lockstep, "FOR_A_STEP", 0.01)
    with pytest.raises(lockstep.OutOfStep):
        lockstep.Meeting(2).sums(0, np.zeros(1, int))


def test_a_run_that_does_not_halt_is_left(monkeypatch):
    monkeypatch.setattr(_workers, "FOR_A_STEP", 0.01)
    released, ended = threading.Event(), []
    tasks = _workers.Workers(None).finishing(lambda *_: ended.append(released.wait(60)), [1])
    with closing(tasks):
        assert next(tasks) is None
    assert not ended
    released.set()


@pytest.fixture
def client(monkeypatch):
    """Of a cluster within this process, which listens only on this machine."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(_cluster, "_PATIENCE", 0.05)
    local = {"processes": False, "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    local |= {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        distributed.LocalCluster(**local, scheduler_kwargs={"dashboard": False}) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def stalling(client, monkeypatch, times):
    """Leave the inputs' task waiting so many times, as Dask can after a worker's death."""
    submit, sent = functools.partial(type(client).submit, client), []

    def submitting(*call, key):
        sent.append(key.split("-")[1])
        stalls = sent[-1] == "inputs" and sent.count("inputs") <= times
        return submit(*call, key=key, resources={"absent": 1} if stalls else None)

    monkeypatch.setattr(client, "submit", submitting)
    return sent


def added(shared, task):
    return shared + task


@pytest.mark.slow
def test_tasks_that_no_worker_takes_up_are_sent_again(client, monkeypatch):
    sent = stalling(client, monkeypatch, 2)
    assert _workers.Workers(10, client).map(added, range(5)) == [10, 11, 12, 13, 14]
    assert sent.count("inputs") >= 3
    stalling(client, monkeypatch, 99)
    monkeypatch.setattr(_cluster, "_TRIES", 1)
    with pytest.raises(ConnectionError, match="has workers, but returned no run in 2 tries"):
        _workers.Workers(10, client).map(added, range(5))


@pytest.mark.slow
def test_a_long_run_is_waited_for_and_a_cluster_without_workers_is_not(client, monkeypatch):
    def slow(shared, task):
        time.sleep(task)
        return shared

    workers = _workers.Workers("done", client)
    workers.map(slow, [0])
    sent = stalling(client, monkeypatch, 0)
    assert workers.map(slow, [1.5]) == ["done"] and sent == ["run"]
    with pytest.raises(TimeoutError, match="the user's own"):
        workers.map(lambda *_: (_ for _ in ()).throw(TimeoutError("the user's own")), [0])
    client.cluster.scale(0)
    client.sync(client.cluster._correct_state)
    monkeypatch.setattr(_cluster, "_UNASKED", 0.1)
    with pytest.raises(ConnectionError, match="has had no worker"):
        workers.map(slow, [0])


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_fifty_kills_of_a_worker_at_random_moments_lose_nothing():
    pytest.importorskip("distributed")
    kills = [sys.executable, "-m", "tests.batch.killed_workers", "50"]
    done = subprocess.run(kills, cwd=ROOT, check=True, stdout=subprocess.PIPE, timeout=3600)
    assert int(done.stdout) == 50
