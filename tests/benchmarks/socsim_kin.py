"""Kin, reading and writing, on one result of about 250,000 people and on copies of it stacked.

Run as a module with a case and the result's folder, this is the process that is timed.
"""

import math
import os
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import Cost, Row, seeded_process, serve_seeds, typical

ROOT = Path(__file__).parents[2]
EGOS, LIVING, COPIES = 10_000, 1_000_000, 12
EXTRAS = ["gunclesaunts", "unclesaunts", "firstcousins", "niblings", "inlaws"]
FURTHER = ("full", "half", "step", "children_in")  # kinds that are left out
CASES = ("kin_10k", "kin_1m", "kin_by_group_1m", "write_250k", "write_3m", "read_250k", "read_3m")
RSOCSIM = f"""
a <- commandArgs(TRUE); library(rsocsim)
opop <- read_opop(fn = file.path(a[1], "result.opop"), quiet = TRUE)
omar <- read_omar(fn = file.path(a[1], "result.omar"), quiet = TRUE)
extras <- c({", ".join(f'"{extra}"' for extra in EXTRAS)})
took <- system.time(kin <- retrieve_kin(opop, omar, tail(opop$pid, {EGOS}), extras, TRUE))[[3]]
cat("\\n", took, sum(sapply(kin$firstcousins, function(k) length(setdiff(k, c(0, NA))))), "\\n")
"""


def run(folder, with_peer):
    costs, answers, faults = {}, {}, []
    for case in CASES:
        command = [sys.executable, "-m", "tests.benchmarks.socsim_kin", case, folder]
        with seeded_process(command, os.environ | {"PYTHONPATH": str(ROOT)}) as turn:
            turns = [turn(seed) for seed in range(3)]
        costs[case], answers[case] = typical([Cost(*each[:3]) for each in turns]), turns[0][3:]
        if answers[case][0] != answers[case][1]:
            faults.append(f"{case}: we count {answers[case][0]}, not {answers[case][1]}")
    peer = None
    if with_peer:
        command = ["Rscript", "-e", RSOCSIM, folder]
        runs = [subprocess.check_output(command, text=True).split()[-2:] for _ in range(3)]
        peer = statistics.median(float(seconds) for seconds, _ in runs)
        if float(runs[0][1]) != answers["kin_10k"][2]:
            faults.append(f"kin_10k: {answers['kin_10k'][2]} cousins, and the peer {runs[0][1]}")
    targets = {"kin_10k": "10 times (rsocsim took 4.9 s)", "kin_1m": "under 30 s and 4 GB"}
    ratio = costs["kin_by_group_1m"].wall / costs["kin_1m"].wall
    targets["kin_by_group_1m"] = f"at most twice kin_1m (is {ratio:.1f})"
    for job in ("write", "read"):
        growth = costs[f"{job}_3m"].wall / costs[f"{job}_250k"].wall
        targets[f"{job}_3m"] = f"about {COPIES} times our 250k (is {growth:.1f})"
    rows = [
        Row(case, "rsocsim", cost, peer if case == "kin_10k" else None, targets.get(case, ""))
        for case, cost in costs.items()
    ]
    return rows, faults


def job_of(case, folder):
    """What is timed, and a function of its result that gives one count worked out in two ways."""
    from jaxsim.demography import kin, rsocsim
    from jaxsim.demography.socsim._reading.starting_population import OTX
    from jaxsim.demography.socsim._writing.population_files import FinalTables

    def read(stem, copies=1):
        readers = {"opop": rsocsim.read_opop, "omar": rsocsim.read_omar}
        offset = len(opop) if copies > 1 else 1  # ids as dense as one large run's
        return [
            f(fn=[folder / f"{stem}.{kind}"] * copies, id_offset=offset)
            for kind, f in readers.items()
        ]

    opop, omar = read("result")
    if case == "kin_10k":
        egos = opop["pid"].to_numpy()[-EGOS:]
        known = int(np.count_nonzero(opop[["mom", "pop"]][-EGOS:]))
        return (
            lambda: rsocsim.retrieve_kin(opop, omar, egos, EXTRAS, kin_by_sex=True),
            lambda k: [len(k["parents"].to_frame()), known, len(k["firstcousins"].to_frame())],
        )
    if case.startswith("kin"):
        opop, omar = read("result", math.ceil(LIVING / (opop["dod"] == 0).sum()))
        living = opop[opop["dod"] == 0]
        mothers = int(living["mom"].isin(living["pid"]).sum())
        kinds = ["mothers", *(k for k in kin._kinds.KINDS if not k.startswith(FURTHER))]
        if case == "kin_by_group_1m":
            opop["group"] = 1 + opop["pid"] % 10
            options = {"by": "group", "by_sex": True, "complete": 0}
            return (
                lambda: kin.kin_by_age(
                    kin.Genealogy(opop, omar, final_year=2099), 2100, kinds, **options
                ),
                lambda m: [
                    round(float((m["living"] * m["people"]).sel(kin="mothers").sum())),
                    mothers,
                ],
            )
        return (
            lambda: kin.living_kin(kin.Genealogy(opop, omar, final_year=2099), 2100, kinds),
            lambda counts: [int(counts.sel(kin="mothers").sum()), mothers],
        )
    job, stem = case.split("_")
    copies = COPIES if stem == "3m" else 1
    rows = copies * len(opop)
    if job == "read":
        return lambda: read(stem), lambda tables: [len(tables[0]), rows]
    tables = [{name: t[name].to_numpy() for name in t} for t in read("result", copies)]
    output = FinalTables(*tables, dict.fromkeys(OTX, np.zeros(0, int)))

    def lines(_):
        with (folder / f"{stem}.opop").open("rb") as file:
            return [sum(1 for _ in file), rows]

    return lambda: output.write(folder, stem), lines


if __name__ == "__main__":
    timed, answers = job_of(sys.argv[1], Path(sys.argv[2]))
    serve_seeds(lambda _: timed, answers)
