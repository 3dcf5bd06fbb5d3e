"""Larvae, adults and SIS on a ring of patches beside MicroMoB and NumPy, taking turns; and
100,000 individuals. MicroMoB must be installed in the R that `Rscript` starts."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from tests.benchmarks import mosquito_workload as workload
from tests.benchmarks.timing import Cost, Row, chosen, seeded_process, typical, with_cache

HERE = Path(__file__).parent
BOTH = {"micromob": "", "numpy": ""}
CASES = {
    "det_1": ("jaxsim", "ring", 1, False, BOTH),
    "det_10": ("jaxsim", "ring", 10, False, BOTH),
    "det_100": ("jaxsim", "ring", 100, False, BOTH | {"micromob": "100 times"}),
    "det_1000": ("jaxsim", "ring", 1000, False, {"numpy": ""}),
    "det_dense_10": ("jaxsim", "dense", 10, False, {"numpy": ""}),
    "det_dense_100": ("jaxsim", "dense", 100, False, BOTH),
    "sto_1": ("jaxsim", "ring", 1, True, BOTH),
    "sto_10": ("jaxsim", "ring", 10, True, BOTH | {"micromob": "10 times"}),
    "sto_100": ("jaxsim", "ring", 100, True, BOTH | {"micromob": "25 times"}),
    "sto_1000": ("jaxsim", "ring", 1000, True, {"numpy": "faster"}),
    "sto_dense_10": ("jaxsim", "dense", 10, True, {"numpy": ""}),
    "sto_dense_100": ("jaxsim", "dense", 100, True, {"numpy": "as fast"}),
    "individuals_100k": ("individuals", "ring", 100, False, {}),
    "individuals_100k_vital": ("individuals", "ring", 100, True, {}),
}
# Five standard deviations of one patch's final sums in 40 NumPy runs, as shares of their means.
SPREAD = np.array([0.17, 0.19, 0.70, 0.17])


def has_micromob():
    loads = ["Rscript", "-e", "library(MicroMoB)"]
    return shutil.which("Rscript") and not subprocess.run(loads, capture_output=True).returncode


def worker(name, coupling, patches, stochastic, cache):
    if name != "micromob":
        settings = [name, coupling, str(patches), str(int(stochastic))]
        command = [sys.executable, HERE / "mosquito_worker.py", *settings]
        return seeded_process(command, with_cache(cache))
    given = {k: v for k, v in vars(workload).items() if k.isupper() and k != "FINAL"}
    arrays = (array.tolist() for array in workload.inputs(coupling, patches))
    given |= zip(("capacity", "size", "psi", "theta"), arrays, strict=True)
    path = cache.with_suffix(".json")
    path.write_text(json.dumps(given | {"patches": patches, "stochastic": stochastic}))
    return seeded_process(["Rscript", HERE / "mosquito_peer.R", path])


def whole_process(settings, cache):
    start = time.perf_counter()
    with worker(*settings, cache) as turn:
        cost = Cost(*turn(1)[:3])
    return cost._replace(wall=time.perf_counter() - start)


def run(scratch):
    rows, disagreements = [], []
    present = ["numpy", *["micromob"] * bool(has_micromob())]
    for case, (ours, *settings, targets) in chosen(CASES).items():
        names = [ours, *(peer for peer in targets if peer in present)]
        with contextlib.ExitStack() as stack:
            turns = {n: stack.enter_context(worker(n, *settings, scratch / case)) for n in names}
            first = turns[ours](0)
            rounds = [{name: turn(seed) for name, turn in turns.items()} for seed in (1, 2, 3)]
        warm = {name: typical([each[name][:3] for each in rounds]) for name in names}
        print(case, file=sys.stderr)
        coupling, patches, stochastic = settings
        for name in names if targets else ():
            sums = np.mean([each[name][3:] for each in rounds], 0)
            allowed = SPREAD / (3 * patches) ** 0.5 + 0.005 if stochastic else 1e-9
            if not (abs(sums / workload.FINAL[coupling, patches] - 1) <= allowed).all():
                disagreements.append(f"{case}: {name} ends with L, M, Z, X = {sums}")
        for peer, target in (targets or {"none": ""}).items():
            seconds = warm[peer].wall if peer in warm else None
            rows.append(Row(case, peer, warm[ours], seconds, target, first_s=first[0]))
        if case in ("det_100", "sto_100"):
            for state, cache in (("filled", case), ("empty", f"{case}-empty")):
                cost = whole_process((ours, *settings), scratch / cache)
                rows.append(Row(f"{case} process, cache {state}", "none", cost, None, ""))
    return rows, disagreements
