"""Kill a Dask worker at a random moment of each of some batches, and print how many ended right:
python -m tests.batch.killed_workers KILLS
"""

import logging
import multiprocessing.forkserver
import os
import random
import signal
import sys
import threading
import time

import dask
import distributed
import xarray as xr

import jaxsim as js
from jaxsim import batch
from jaxsim.cli._runtime import RESTARTING, local_cluster
from tests.batch.making import pond

GIVEN = {"model": pond(), "duration": js.days(30), "seeds": range(12), "method": "sequence"}


def survived(client, expected, moment, chance):
    """Whether the kill came before the batch's end."""
    victim = chance.choice(sorted(client.run(os.getpid).values()))
    killing = threading.Timer(moment, os.kill, (victim, signal.SIGKILL))
    killing.start()
    found = batch.run(**GIVEN, client=client)
    came = killing.finished.is_set()
    killing.cancel()
    killing.join(60)
    xr.testing.assert_equal(found.series, expected)
    return came


def wait_for_both(client):
    for _ in range(600):
        if len(client.run(os.getpid, on_error="ignore")) == 2:
            return
        time.sleep(0.1)
    raise TimeoutError("a worker was not started again")


def seconds_of_a_batch(client):
    """Once both workers have made one."""
    wait_for_both(client)
    batch.run(**GIVEN, client=client)
    clock = time.monotonic()
    batch.run(**GIVEN, client=client)
    return time.monotonic() - clock


if __name__ == "__main__":
    # A new worker is then a fork, which saves importing.
    multiprocessing.set_forkserver_preload(["__main__", "distributed", "jaxsim.batch"])
    multiprocessing.forkserver.ensure_running()
    dask.config.set(RESTARTING | {"distributed.worker.multiprocessing-method": "forkserver"})
    logging.disable()
    expected, chance, kills = batch.run(**GIVEN).series, random.Random(1), 0
    with local_cluster(2) as cluster, distributed.Client(cluster) as client:
        while kills < int(sys.argv[1]):
            moment = chance.uniform(0, seconds_of_a_batch(client))
            kills += survived(client, expected, moment, chance)
    print(kills)
