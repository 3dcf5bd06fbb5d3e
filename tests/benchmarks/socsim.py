"""`jaxsim socsim` beside rsocsim, where R has it. Inputs come from ../shared/socsim.

With JAXSIM_CASES=kin in the environment, only the cases of kin and of reading and writing run.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from tests.benchmarks import socsim_kin
from tests.benchmarks.timing import Row, typical, warm_process, whole_process, with_cache
from tests.reference.socsim import compare

ROOT = Path(__file__).parents[2]
MAKE = ROOT.parent / "shared" / "socsim" / "make_benchmark.py"
SEEDS = (1, 2, 3)
CASES = {
    "sweden_10k": ("sweden", 10_000),
    "sweden_100k": ("sweden", 100_000),
    "two_queue_100k": ("two_queue", 100_000),
    "sweden_1m": ("sweden", 1_000_000),
}
# rsocsim crashes on two queues. With that fault corrected it took this share of its sweden time.
TWO_QUEUE_SHARE = 0.65
TARGETS = {
    "sweden_100k": "40 times",
    "sweden_100k_process_cached": "8 times",
    "sweden_100k_process_cold": "3 times",
    "sweden_10k_process_cached": "faster",
    "two_queue_100k": f"12 times {TWO_QUEUE_SHARE} of the peer's sweden_100k",
}
# Relative tolerances: several times the spread between seeds at 100,000 founders.
AGREEMENT = {
    "births_count": 0.03,
    "deaths_count": 0.01,
    "unions_count": 0.03,
    "mother_age_years": 0.005,
    "age_gap_years": 0.02,
    "age_gap_sd_years": 0.02,
    "grandparents_alive_mean": 0.02,
}
RSOCSIM = """
a <- commandArgs(TRUE); library(rsocsim)
took <- system.time(done <- suppressMessages(socsim(a[1], "case.sup", seed = a[2])))[[3]]
stopifnot(!is.null(done)); writeLines(format(took), file.path(a[1], "seconds"))
"""


def has_rsocsim():
    probe = ["Rscript", "-e", "library(rsocsim)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def run(scratch):
    if not MAKE.exists():
        sys.exit("This benchmark needs ../shared/socsim, which holds third-party rates.")
    only_kin = {"": False, "kin": True}[os.environ.get("JAXSIM_CASES", "")]
    for name, (kind, founders) in CASES.items():
        if not only_kin or name == "sweden_100k":
            whole_process([sys.executable, MAKE, kind, str(founders), scratch / name])
    with_peer, cached = has_rsocsim(), with_cache(scratch / "cache")
    ours, peer = defaultdict(list), defaultdict(list)

    def arguments(name, seed):
        return [
            "socsim",
            scratch / name / "case.sup",
            "--seeds",
            str(seed),
            "--out",
            scratch / name / "ours",
        ]

    def process(name, seed, environment):
        return whole_process([sys.executable, "-m", "jaxsim", *arguments(name, seed)], environment)

    result = scratch / "sweden_100k" / "ours" / f"sim_results_case.sup_{SEEDS[0]}_"
    if only_kin:
        process("sweden_100k", SEEDS[0], cached)
        return socsim_kin.run(result, with_peer)
    with ExitStack() as stack:
        warm = {name: stack.enter_context(warm_process(cached)) for name in CASES}
        for name in CASES:
            warm[name](arguments(name, 0))
        # Ours and the peer's alternate, so that a busy spell of the machine falls on both.
        for seed in SEEDS:
            print(f"round {seed} of {len(SEEDS)}", file=sys.stderr)
            for name in CASES:
                ours[name].append(warm[name](arguments(name, seed)))
                if name in ("sweden_10k", "sweden_100k"):
                    ours[f"{name}_process_cached"].append(process(name, seed, cached))
                    empty = with_cache(scratch / f"empty-{name}-{seed}")
                    ours[f"{name}_process_cold"].append(process(name, seed, empty))
                    if with_peer:
                        cost = whole_process(["Rscript", "-e", RSOCSIM, scratch / name, str(seed)])
                        peer[name].append(float((scratch / name / "seconds").read_text()))
                        peer[f"{name}_process_cached"].append(cost.wall)
                        peer[f"{name}_process_cold"].append(cost.wall)
            shutil.rmtree(scratch / "sweden_1m" / "ours")

    scaled = {"two_queue_100k": TWO_QUEUE_SHARE * statistics.median(peer["sweden_100k"] or [0])}
    growth = typical(ours["sweden_1m"]).wall / typical(ours["sweden_100k"]).wall
    targets = TARGETS | {"sweden_1m": f"at most 13 times our 100k (is {growth:.1f}), under 2 GB"}
    rows = [
        Row(
            case,
            "rsocsim",
            typical(costs),
            statistics.median(peer[case]) if peer[case] else None,
            targets.get(case, ""),
            scaled.get(case) or None,
        )
        for case, costs in ours.items()
    ]
    kin_rows, kin_faults = socsim_kin.run(result, with_peer)
    return rows + kin_rows, [*disagreements(scratch, with_peer), *kin_faults]


def disagreements(scratch, with_peer):
    """Check structure, then statistics: against the peer's runs, or its stored small case."""

    def summary(name, folder, seeds):
        case = compare.Case.read(scratch / name)
        runs = [
            compare.Population.read(folder / f"sim_results_case.sup_{s}_" / "result") for s in seeds
        ]
        faults = [fault for run in runs for fault in compare.faults(case, run)]
        return compare.summarise([compare.statistics(case, run) for run in runs]), faults

    sweden, faults = summary("sweden_100k", scratch / "sweden_100k" / "ours", SEEDS)
    two_queue, more = summary("two_queue_100k", scratch / "two_queue_100k" / "ours", SEEDS[:1])
    yield from faults + more
    stored = ROOT / "tests/reference/socsim/cases/two_queue_divorce/reference.json"
    scale_free = {"mother_age_years": 0.01, "duration_at_divorce_years": 0.02}
    pairs = [
        ("two_queue_100k", two_queue, json.loads(stored.read_text())["statistics"], scale_free)
    ]
    if with_peer:
        pairs.append(
            (
                "sweden_100k",
                sweden,
                summary("sweden_100k", scratch / "sweden_100k", SEEDS)[0],
                AGREEMENT,
            )
        )
    for name, found, expected, tolerances in pairs:
        for statistic, tolerance in tolerances.items():
            mine, theirs = found[statistic]["mean"], expected[statistic]["mean"]
            if abs(mine / theirs - 1) > tolerance:
                yield f"{name}: {statistic} is {mine}, and the peer's is {theirs}"
