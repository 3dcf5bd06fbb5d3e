"""Well-mixed SIR beside laser-generic and Starsim, taking turns; a town of ten million; SIS in
partnerships beside Starsim; and what a log of infections costs.

The peers run in this Python, or in the one that JAXSIM_PEER_PYTHON names.
"""

import contextlib
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks.epidemic_peers import SEEDED
from tests.benchmarks.timing import (
    PEER_PYTHON,
    Cost,
    Row,
    chosen,
    installed,
    seeded_process,
    typical,
    with_cache,
)

WORKER = Path(__file__).with_name("epidemic_worker.py")
PEERS = {"laser": "laser.generic", "starsim": "starsim", "starsim_pairs": "starsim"}
OURS = ("sir", "sir_logged", "town", "pairs", "pairs_logged")
PAIRS_APART = 0.03  # in prevalence after five years, between two first-order weekly steps
# Each is the limit for that simulator's own way of stepping. Ours is the continuous-time one.
FINAL_SIZES = {"sir": 0.797154, "sir_logged": 0.797154, "laser": 0.8064, "starsim": 0.8077}
CASES = {
    "sir_100k": ("sir", 100_000, {"laser": "", "starsim": ""}),
    "sir_1m": ("sir", 1_000_000, {"laser": "4 times", "starsim": "15 times"}),
    "sir_10m": ("sir", 10_000_000, {"laser": "3 times, under 1,500 MB"}),
    "town_10m": ("town", 10_000_000, {}),
    "pairs_100k": ("pairs", 100_000, {"starsim_pairs": "10 times"}),
    "pairs_log": ("pairs_logged", 100_000, {"pairs": "0.67 times"}),
    "sir_log": ("sir_logged", 100_000, {"sir": "0.67 times"}),
}


class Turn(NamedTuple):
    imports: float
    setup: float
    run: float
    cpu: float
    megabytes: float
    final_size: float

    @property
    def cost(self):
        return Cost(self.setup + self.run, self.cpu, self.megabytes)


@contextlib.contextmanager
def worker(name, size, scratch):
    """A function from a seed to a `Turn`. Each simulator has its defaults."""
    ours = name in OURS
    environment = with_cache(scratch / f"{name}-{size}")
    command = [sys.executable if ours else PEER_PYTHON, WORKER, name, str(size)]
    with seeded_process(command, environment) as turn:
        yield lambda seed: Turn(*turn(seed))


def whole_process(name, size, scratch):
    start = time.perf_counter()
    with worker(name, size, scratch) as turn:
        cost = turn(1).cost
    return cost._replace(wall=time.perf_counter() - start)


def run(scratch):
    rows, disagreements = [], []
    present = [peer for peer, module in PEERS.items() if installed(module)] + list(OURS)
    print(" " * 21 + "import s set-up s  run s first s  CPU s peak MB  final size")
    for case, (ours, size, targets) in chosen(CASES).items():
        names = [ours, *(peer for peer in targets if peer in present)]
        with contextlib.ExitStack() as stack:
            workers = {name: stack.enter_context(worker(name, size, scratch)) for name in names}
            rounds = [{name: turn(seed) for name, turn in workers.items()} for seed in range(1, 5)]
        warm = {name: typical([each[name].cost for each in rounds[1:]]) for name in names}
        for name in names:
            first, *later = turns = [each[name] for each in rounds]
            setup, running = (statistics.median(turn[k] for turn in later) for k in (1, 2))
            size_found = statistics.mean(turn.final_size for turn in turns)
            label = f"{case:10}{'jaxsim' if name == ours else name[:9]:10}"
            times = f"{first.imports:9.2f}{setup:9.2f}{running:7.2f}{first.cost.wall:8.1f}"
            use = f"{warm[name].cpu:7.2f}{warm[name].megabytes:8.0f}"
            print(f"{label}{times}{use}  {size_found:.4f}", flush=True)
            # Four standard errors, and the rounding of the limit. A town must have its epidemic.
            error = (
                abs(size_found - FINAL_SIZES[name])
                if name in FINAL_SIZES
                else size_found < 100 * SEEDED
            )
            if error > 4 * 0.911 / (4 * size) ** 0.5 + 5e-5:
                disagreements.append(f"{case}: {name} has a final size of {size_found:.4f}")
        ends = [statistics.mean(each[name].final_size for each in rounds) for name in names]
        if ours.startswith("pairs") and max(ends) - min(ends) > PAIRS_APART:
            disagreements.append(f"{case}: the prevalences are {ends}")
        for peer, target in (targets or {"none": "under 6,000 MB"}).items():
            seconds = warm[peer].wall if peer in warm else None
            rows.append(
                Row(case, peer, warm[ours], seconds, target, first_s=rounds[0][ours].cost.wall)
            )
        if case == "sir_1m":
            cached, cold = (
                whole_process(ours, size, folder) for folder in (scratch, scratch / "empty")
            )
            rows += [
                Row(f"{case} process, cache {state}", "none", cost, None, "")
                for state, cost in (("filled", cached), ("empty", cold))
            ]
    print()
    return rows, disagreements
