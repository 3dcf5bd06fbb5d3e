"""The wait for a first result in six everyday models, with SIR in Starsim and LASER beside ours.

Each figure comes from a new process with the library's defaults and an empty home folder, and
leaves out importing the simulator. A warm run also stands beside one with the settings that the
command line makes. Run as a script, this is one such process.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
SIZE = 10_000
MODULES = {"laser": "laser.generic", "starsim": "starsim"}
STAGES = ("first", "restart", "warm")
TUNED = "command line"


def costs(name, home):
    """A run's cost and final size (0 unless it is SIR) with the home folder empty, after a restart,
    later in that process, and as much later in one that is `TUNED`."""
    from tests.benchmarks.epidemic import PEER_PYTHON

    own = ("JAX", "XLA", "PJRT", "XDG")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(own)}
    environment |= {"HOME": str(home), "NUMBA_CACHE_DIR": str(home / "numba")}
    words = [PEER_PYTHON if name in MODULES else sys.executable, __file__, name]
    home.mkdir()

    def process(*options):
        printed = subprocess.check_output([*words, *options], env=environment, cwd=home)
        return json.loads(printed.splitlines()[-1])

    first, again = process(), process()
    found = dict(zip(STAGES, (first[0], again[0], min(again[1:])), strict=True))
    return found if name in MODULES else found | {TUNED: min(process(TUNED)[1:])}


def run(scratch):
    from tests.benchmarks.epidemic import FINAL_SIZES, installed
    from tests.benchmarks.timing import Cost, Row, typical
    from tests.reference.speed.workloads import WORKLOADS

    names = [*WORKLOADS, *filter(installed, MODULES)]
    rounds = [{name: costs(name, scratch / f"{name}-{k}") for name in names} for k in range(3)]
    cost = {
        (name, stage): typical([Cost(*each[name][stage][:3]) for each in rounds])
        for name in names
        for stage in rounds[0][name]
    }
    rows = [
        Row(f"{name} {stage}", peer, cost[name, stage], wall and wall.wall, "")
        for name in WORKLOADS
        for stage in STAGES
        for peer in (MODULES if name == "sir" else ["none"])
        for wall in [cost.get((peer, stage))]
    ]
    rows += [
        Row(f"{name} warm", TUNED, cost[name, "warm"], cost[name, TUNED].wall, "")
        for name in WORKLOADS
    ]
    disagreements = []
    for name in FINAL_SIZES.keys() & set(names):
        found = statistics.mean(each[name]["first"][3] for each in rounds)
        if abs(found - FINAL_SIZES[name]) > 4 * 0.911 / SIZE**0.5:  # four standard deviations
            disagreements.append(f"{name} has a final size of {found:.4f}")
    return rows, disagreements


def _runner(name):
    """A function from a seed to the final size, with whatever it needs imported."""
    if name in MODULES:
        importlib.import_module(MODULES[name])
        peers = importlib.import_module("tests.benchmarks.epidemic_peers")
        return lambda seed: getattr(peers, name)(SIZE, seed)()
    for package in ("demography", "epidemic", "mosquito", "ncd"):
        importlib.import_module(f"jaxsim.{package}")
    from jaxsim import simulate
    from tests.reference.speed.workloads import WORKLOADS

    def final_size(seed):
        result = simulate(*WORKLOADS[name](), seed=seed)
        return 1 - result._variables["prevalence"][3][-1, 0] / SIZE if name == "sir" else 0

    return final_size


def _measure(name, tuned=False):
    from tests.benchmarks.timing import peak_megabytes

    if tuned:
        from jaxsim.cli import _runtime

        _runtime.keep_freed_memory()
    runner, found = _runner(name), []
    for seed in range(1, 9):
        wall, cpu = time.perf_counter(), time.process_time()
        size = float(runner(seed))
        found.append(
            [time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes(), size]
        )
    print(json.dumps(found))


if __name__ == "__main__":
    sys.path[0] = str(ROOT)
    _measure(sys.argv[1], TUNED in sys.argv)
