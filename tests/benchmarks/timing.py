"""Measuring commands, whole or warm. Run as a script, this is the warm process."""

import contextlib
import io
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

PEER_PYTHON = os.environ.get("JAXSIM_PEER_PYTHON", sys.executable)
_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


class Row(NamedTuple):
    case: str
    peer: str
    ours: Cost
    peer_s: float | None
    target: str
    scaled_s: float | None = None  # for a peer that was not run on this case, from another
    first_s: float | None = None  # our first run in a process, with an empty cache


def typical(costs):
    """The median times and the largest memory."""
    walls, cpus, memories = zip(*costs, strict=True)
    return Cost(statistics.median(walls), statistics.median(cpus), max(memories))


def chosen(cases):
    """Those that JAXSIM_CASES names, or all."""
    return {name: cases[name] for name in os.environ.get("JAXSIM_CASES", "").split() or cases}


def installed(module):
    """Whether the peers' Python has it."""
    return not subprocess.run(
        [PEER_PYTHON, "-c", f"import {module}"], capture_output=True
    ).returncode


def with_cache(folder):
    return os.environ | {"JAXSIM_CACHE": str(folder)}


def whole_process(arguments, environment=None):
    start = time.perf_counter()
    process = subprocess.Popen(arguments, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return Cost(wall, cpu, usage.ru_maxrss * _BYTES_PER_UNIT / 1e6)


@contextlib.contextmanager
def warm_process(environment):
    """A function that runs a `jaxsim` command in one long-lived process and returns its cost."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as process:

        def run(arguments):
            print(json.dumps([str(word) for word in arguments]), file=process.stdin, flush=True)
            return Cost(*json.loads(process.stdout.readline()))

        yield run


@contextlib.contextmanager
def seeded_process(command, environment=None):
    """A function that hands a long-lived process a seed, and returns the list that it prints."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:

        def turn(seed):
            print(seed, file=process.stdin, flush=True)
            while not (line := process.stdout.readline()).startswith("["):
                if not line:
                    raise RuntimeError(f"{command} stopped")
            return json.loads(line)

        yield turn


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_PER_UNIT / 1e6


def serve_seeds(prepare, answers=list):
    """The other end of `seeded_process`: time the function that `prepare(seed)` returns."""
    for line in sys.stdin:
        run = prepare(int(line))
        wall, cpu = time.perf_counter(), time.process_time()
        result = run()
        cost = time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes()
        print(json.dumps([*cost, *answers(result)]), flush=True)


def _serve():
    from jaxsim.cli import main

    for line in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                main(json.loads(line))
        except SystemExit as ended:
            if ended.code:
                raise
        peak = peak_megabytes()
        print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak]), flush=True)


if __name__ == "__main__":
    _serve()
