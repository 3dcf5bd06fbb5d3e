"""Five simple diseases beside neworder, taking turns; and the whole Japan model, against
neworder's time for as many person-years. neworder runs in this Python, or in JAXSIM_PEER_PYTHON."""

import contextlib
import sys
import time
from pathlib import Path

import numpy as np

from tests.benchmarks import ncd_workload as workload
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

HERE = Path(__file__).parent
DATA = HERE.parents[2] / "shared" / "ncd" / "data"
# Ours and its people; the peer's people; the target.
CASES = {
    "simple_100k": ("jaxsim", 100_000, 100_000, ""),
    "simple_1m": ("jaxsim", 1_000_000, 1_000_000, "5 times"),
    "japan": ("japan", 200_000, 1_000_000, "as fast"),
}
SPREAD = np.array([8.0, 0.5])  # above the sd of one person's years lived, and of their surviving


def worker(name, size, cache):
    python = PEER_PYTHON if name == "neworder" else sys.executable
    command = [python, HERE / "ncd_worker.py", name, str(size), *[DATA] * (name == "japan")]
    return seeded_process(command, with_cache(cache))


def whole_process(name, size, cache):
    start = time.perf_counter()
    with worker(name, size, cache) as turn:
        cost = Cost(*turn(1)[:3])
    return cost._replace(wall=time.perf_counter() - start)


def run(scratch):
    rows, disagreements, exact = [], [], np.array(workload.exact())
    has_peer = installed("neworder")
    for case, (ours, size, peers, target) in chosen(CASES).items():
        if ours == "japan" and not DATA.exists():
            print(f"{case:24}not run: ../shared/ncd/data is absent")
            continue
        sizes = {ours: size} | ({"neworder": peers} if has_peer else {})
        with contextlib.ExitStack() as stack:
            turns = {n: stack.enter_context(worker(n, k, scratch / case)) for n, k in sizes.items()}
            first = turns[ours](0)
            rounds = [{name: turn(seed) for name, turn in turns.items()} for seed in (1, 2, 3)]
        warm = {name: typical([each[name][:3] for each in rounds]) for name in sizes}
        totals = {name: np.mean([each[name][3:] for each in rounds], 0) for name in sizes}
        print(case, file=sys.stderr)
        for name in sizes.keys() - {"japan"}:
            if (
                abs(totals[name] / sizes[name] - exact) > 5 * SPREAD / (3 * sizes[name]) ** 0.5
            ).any():
                disagreements.append(
                    f"{case}: {name} has person-years and survivors {totals[name]}"
                )
        peer = warm["neworder"].wall if has_peer else None
        if ours == "japan":  # which neworder has not run
            scaled = peer and peer * totals[ours][0] / totals["neworder"][0]
            rows.append(Row(case, "neworder", warm[ours], None, target, scaled, first[0]))
        else:
            rows.append(Row(case, "neworder", warm[ours], peer, target, first_s=first[0]))
        if target:
            for state, cache in (("filled", case), ("empty", f"{case}-empty")):
                cost = whole_process(ours, size, scratch / cache)
                rows.append(Row(f"{case} process, cache {state}", "none", cost, None, ""))
    if DATA.exists() and "japan" in chosen(CASES):
        cost = whole_process("japan", 2_000_000, scratch / "large")
        rows.append(Row("japan_2m process, cache empty", "none", cost, None, "under 4 GB"))
    return rows, disagreements
