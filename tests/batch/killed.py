"""Run a field's batch, killing it again and again: python -m tests.batch.killed FIELD OUT

Each try is a fork, which saves importing. It prints what each kill left in the checkpoint.
"""

import json
import os
import random
import signal
import sys
import threading
from pathlib import Path

from jaxsim import batch
from tests.batch.making import field

SEEDS = [1, 2, 3]


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def doomed(how, chance):
    """Arrange this process's death: within a write, at a rename, or some time after a write."""
    fsync, replace = os.fsync, os.replace
    left = [2 + chance.randrange(1, 5)]  # the first two are the manifest's

    def due():
        left[0] -= 1
        return left[0] == 0

    def syncing(file):
        if how == "write" and due():
            os.ftruncate(file, chance.randrange(os.fstat(file).st_size))
            die()
        if how == "any time" and due():
            threading.Timer(chance.uniform(0, 0.03), die).start()
        fsync(file)

    def renaming(source, target):
        if how == "result" and str(target).endswith(".nc"):
            die()
        replace(source, target)

    os.fsync, os.replace = syncing, renaming


if __name__ == "__main__":
    name, out = sys.argv[1], Path(sys.argv[2])
    given, chance, left = field(name), random.Random(name), []
    for how in ["write", "any time", "write", "any time", "result", "never"]:
        chance.random()
        if not (child := os.fork()):
            doomed(how, chance)
            batch.run(**given, seeds=SEEDS, out=out, resume=True, checkpoint_seconds=0)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        left.append([status, [path.name for path in Path(f"{out}.checkpoint").glob("*")]])
    print(json.dumps(left))
