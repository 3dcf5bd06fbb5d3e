"""100,000 people for ten years beside malariasimulation, which must be installed in the R that
`Rscript` starts. The peer takes about half an hour in all."""

import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.malaria_site import CAMPAIGNS, MEASURES, SITE, misses
from tests.benchmarks.timing import Row, chosen, seeded_process, typical, with_cache

HERE = Path(__file__).parent
PEER = "malariasim"
LARGE = SITE | {"people": 100_000, "years": 10}
SEASONS = [365 * year + 30 * cycle for year in range(2, 10) for cycle in range(4)]
CASES = CAMPAIGNS | {"chemoprevention": {"drug_days": SEASONS}}


def has_peer():
    loads = ["Rscript", "-e", "library(malariasimulation)"]
    return shutil.which("Rscript") and not subprocess.run(loads, capture_output=True).returncode


def run(scratch):
    rows, disagreements = [], []
    commands = {"ours": [sys.executable, HERE / "malaria_site.py"]}
    commands |= {PEER: ["Rscript", HERE / "malaria_peer.R"]} if has_peer() else {}
    for case, campaign in chosen(CASES).items():
        (path := scratch / f"{case}.json").write_text(json.dumps(LARGE | campaign))
        with contextlib.ExitStack() as stack:
            turns = {
                name: stack.enter_context(
                    seeded_process([*words, path], with_cache(scratch / case))
                )
                for name, words in commands.items()
            }
            first = typical([turns["ours"](0)[:3]])
            rounds = [{name: turn(seed) for name, turn in turns.items()} for seed in (1, 2, 3)]
        warm = {name: typical([each[name][:3] for each in rounds]) for name in turns}
        peer = warm[PEER].wall if PEER in warm else None
        rows.append(Row(f"{case}", PEER, warm["ours"], peer, "10 times", first_s=first.wall))
        if peer:
            means = [
                np.mean([each[name][3:] for each in rounds], 0).reshape(3, -1) for name in turns
            ]
            for k, year in np.argwhere(misses(*means)):
                ours, theirs = (own[k, year + 1] for own in means)
                where = f"{case}: {MEASURES[k]} in year {year + 2}"
                disagreements.append(f"{where} is {ours:.3g}, and the peer's {theirs:.3g}")
    return rows, disagreements
