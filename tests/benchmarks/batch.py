"""Batches on every core, beside rsocsim and MicroMoB on every core; their memory; and runs in turn
beside runs under vmap. A peer is timed on one run for each core, three times, and scaled up."""

import contextlib
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from jaxsim.core._parallel.workers import cores
from tests.benchmarks import mosquito, socsim
from tests.benchmarks import mosquito_workload as workload
from tests.benchmarks.timing import (
    Cost,
    Row,
    chosen,
    seeded_process,
    typical,
    whole_process,
    with_cache,
)
from tests.reference.socsim import compare
from tests.reference.speed.workloads import WORKLOADS

HERE, CORES = Path(__file__).parent, cores()
JAXSIM = [sys.executable, "-m", "jaxsim"]
STREAMED = """format: 1
step: 1 day
unit: day
duration: 50 days
components:
  - Landscape: 10
  - AquaticTrace: 50
  - RossMacdonald: {daily_survival: 0.9, incubation_days: 5, stochastic: true}
  - HumanSIS: {size: 1000, infected: 100, stochastic: true}
  - Bloodmeal
"""


def run(scratch):
    rows, disagreements = [], []
    cases = {case.__name__: case for case in (kinship, mosquitoes, memory, methods)}
    for case in chosen(cases).values():
        print(case.__name__, file=sys.stderr)
        rows += case(scratch, disagreements)
    print(f"A peer's time is that of {CORES} runs at once, scaled to the whole batch.\n")
    return rows, disagreements


def at_once(function, items):
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(function, items))


def kinship(scratch, disagreements):
    if not socsim.MAKE.exists():
        sys.exit("This benchmark needs ../shared/socsim, which holds third-party rates.")
    folders = [scratch / f"sweden-{core}" for core in range(CORES)]
    for folder in folders:
        whole_process([sys.executable, socsim.MAKE, "sweden", "10000", folder])
    command = [*JAXSIM, "socsim", folders[0] / "case.sup", "--seeds", "1-64", "--out"]

    def theirs(folder, seed):
        whole_process(["Rscript", "-e", socsim.RSOCSIM, folder, str(seed)])
        return float((folder / "seconds").read_text())

    cache, ours, peer = with_cache(scratch / "cache"), [], []
    cold = whole_process([*command, scratch / "ours-0"], cache)
    for turn in (1, 2, 3):
        ours.append(whole_process([*command, scratch / f"ours-{turn}"], cache))
        if socsim.has_rsocsim():
            pairs = [(folder, turn * CORES + k) for k, folder in enumerate(folders)]
            peer.append(statistics.mean(at_once(lambda pair: theirs(*pair), pairs)) * 64 / CORES)
    case = compare.Case.read(folders[0])

    def summary(runs):
        read = (compare.Population.read(folder / "result") for folder in runs)
        return compare.summarise([compare.statistics(case, each) for each in read])

    if peer:
        found = summary(sorted((scratch / "ours-3").iterdir())[:16])
        expected = summary([run for folder in folders for run in folder.glob("sim_results_*")])
        for name, tolerance in socsim.AGREEMENT.items():
            # Those tolerances are for 3 runs of ten times as many people.
            if abs(found[name]["mean"] / expected[name]["mean"] - 1) > 2 * tolerance:
                disagreements.append(
                    f"socsim_64x10k: {name} is {found[name]}, not {expected[name]}"
                )
    seconds = statistics.median(peer) if peer else None
    return [
        Row("socsim_64x10k", "rsocsim", typical(ours), None, "15 times", seconds),
        Row("socsim_64x10k, cache empty", "rsocsim", cold, None, "", seconds),
    ]


def worker(scratch, *settings):
    command = [sys.executable, HERE / "batch_worker.py", *map(str, settings)]
    return seeded_process(command, with_cache(scratch / "cache"))


def mosquitoes(scratch, disagreements):
    with contextlib.ExitStack() as stack:
        turn = stack.enter_context(worker(scratch, 10, workload.DAYS, 256, "auto"))
        caches = [scratch / f"peer-{k}" for k in range(CORES * bool(mosquito.has_micromob()))]
        peers = [
            stack.enter_context(mosquito.worker("micromob", "ring", 10, True, c)) for c in caches
        ]
        first, ours, theirs = turn(0), [], []
        for seed in (1, 2, 3):
            ours.append(turn(seed))
            theirs += at_once(lambda k, s=seed: peers[k](s * CORES + k), range(len(peers)))
    for name, rounds, runs in (("jaxsim", ours, 3 * 256), ("micromob", theirs, len(theirs))):
        if rounds:
            sums = np.mean([each[3:] for each in rounds], 0)
            allowed = mosquito.SPREAD / (10 * runs) ** 0.5 + 0.005
            if not (abs(sums / workload.FINAL["ring", 10] - 1) <= allowed).all():
                disagreements.append(f"mosquito_256x10: {name} ends with L, M, Z, X = {sums}")
    seconds = statistics.median(each[0] for each in theirs) * 256 / CORES if theirs else None
    return [
        Row(
            "mosquito_256x10", "micromob", typical([o[:3] for o in ours]), None, "20 times", seconds
        ),
        Row("mosquito_256x10, compiling", "micromob", Cost(*first[:3]), None, "", seconds),
    ]


def memory(scratch, disagreements):
    (path := scratch / "streamed.yaml").write_text(STREAMED)

    def streamed(count):
        flags = ["--seeds", f"1-{count}", "--overwrite"]
        return whole_process([*JAXSIM, "run", path, *flags], with_cache(scratch / "cache"))

    _, few, many = (streamed(count) for count in (1000, 1000, 10_000))  # the first compiles
    size = path.with_suffix(".nc").stat().st_size / 1e6
    target = f"memory 1.3 times (is {many.megabytes / few.megabytes:.2f}; the file {size:.0f} MB)"
    return [
        Row("streamed_1k", "none", few, None, ""),
        Row("streamed_10k", "none", many, None, target),
    ]


def methods(scratch, disagreements):
    """The everyday models, with the two methods taking turns."""
    rows = []
    for name in WORKLOADS:
        with contextlib.ExitStack() as stack:
            turns = {
                m: stack.enter_context(worker(scratch, name, 0, 64, m))
                for m in ("sequence", "vmap")
            }
            rounds = [{m: turn(seed) for m, turn in turns.items()} for seed in range(4)][1:]
        for method in turns:
            cost = typical([each[method][:3] for each in rounds])
            rows.append(Row(f"{name}_64_{method}", "none", cost, None, ""))
        in_turn, in_lanes = ([each[method][3:] for each in rounds] for method in turns)
        if not np.allclose(in_turn, in_lanes, rtol=1e-9):
            disagreements.append(f"{name}: in turn gives {in_turn}, and vmap {in_lanes}")
    return rows
